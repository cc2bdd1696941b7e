"""The ways to find R and G. `METHODS` is the one list of those for finitely many phases, in order of preference."""

from collections.abc import Sequence

from qbdsym.errors import ModelError, NoClosedForm, clip, suggest
from qbdsym.methods.ballot import Ballot
from qbdsym.methods.iterations import CyclicReduction, LogarithmicReduction, Substitution
from qbdsym.methods.problem import Method, Problem
from qbdsym.methods.rank_one import RankOne
from qbdsym.methods.triangular import Triangular
from qbdsym.methods.walk_forms import WalkForm
from qbdsym.methods.whole_spectrum import Spectral

SERIES_METHODS = ("generating_function", "catalan", "hypergeometric", "legendre")  # for a phase that never falls
METHODS: tuple[Method, ...] = (
    Ballot(),
    RankOne(),
    Triangular(),
    Spectral(),
    *map(WalkForm, SERIES_METHODS),
    CyclicReduction(),
    LogarithmicReduction(),
    Substitution(),
)
LEVEL_METHODS = ("elimination", "product_form")  # for finite and level-dependent chains


def check_name(name: str | None, applicable: Sequence[str], reason: str) -> None:
    """Refuse a method that does not exist, or that is for another kind of chain."""
    known = [*(method.name for method in METHODS), *LEVEL_METHODS]
    if name is not None and name not in known:
        raise ModelError(f"there is no method called {clip(repr(name))}. {suggest(str(name), known)}")
    if name is not None and name not in applicable:
        raise NoClosedForm(f"{name} does not apply: {reason}. Leave method out, or use {' or '.join(applicable)}.")


def choose(problem: Problem, name: str | None, exact: bool) -> Method:
    check_name(name, [method.name for method in METHODS], "the chain has finitely many phases, and its levels repeat")
    if name is None:
        return next(m for m in METHODS if m.exact == exact and m.refusal(problem) is None and m.suits(problem))
    method = next(method for method in METHODS if method.name == name)
    if exact and not method.exact:
        raise ModelError(f"{name} gives numbers, so it needs digits=, as in solve(method={name!r}, digits=30)")
    if method.refusal(problem) is not None:
        verdicts = (
            f"\n  {m.name}: {m.refusal(problem) or 'applies'}"
            for m in METHODS
            if m.exact and m is not method and m.name not in SERIES_METHODS
        )
        raise NoClosedForm(
            f"{name} does not apply: {method.refusal(problem)}. The exact methods:{''.join(verdicts)}\n"
            "Leave method out, or ask for numbers with solve(digits=30)."
        )
    return method
