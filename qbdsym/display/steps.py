"""A derivation that a reader can follow by hand, from the notes of the method that did the work."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import sympy as sp

from qbdsym.algebra.factors import Z
from qbdsym.checks.audit import Verification
from qbdsym.display import text, typeset
from qbdsym.display.lines import Line, Section
from qbdsym.display.report import blocks_section, sections
from qbdsym.errors import QBDError
from qbdsym.solvers.base import Solver

_KINDS = {
    "finite": "The chain has finitely many states.",
    "level-dependent": "The rates keep depending on the level.",
    "infinite-phase": "The chain has infinitely many phases.",
    "symbolic-size": "A size of the chain is left as a symbol.",
    "geometric": "The level rises in batches of a geometric size.",
}
_LEADS = {
    "stability": "The level must move down faster than up, on average over the phases (Neuts). ",
    "law": "Watched on the lowest levels only, the chain is finite, since $G$ says where each excursion above them "
    "ends. Solving that chain, and scaling the total to 1, gives",
    "means": "For a polynomial $f$, the equation $Q h = -f$ has a polynomial solution on the repeating levels. As the "
    "mean of $Q h$ is zero, the mean of $f$ is linear in the probabilities of the lowest levels:",
}


@dataclass(frozen=True)
class Derivation:
    """Prints as text, renders in a notebook, and has `latex()`."""

    parts: Sequence[Section]

    def __str__(self) -> str:
        return text.report(self.parts)

    __repr__ = __str__

    def latex(self, standalone: bool = False) -> str:
        body = typeset.fragment(self.parts, headings=True)
        return typeset.document(body, "Derivation") if standalone else body

    def _repr_markdown_(self) -> str:
        blocks: list[str] = []
        for part, display in typeset.displays(self.parts, "print the steps to see it all"):
            problem = re.sub(r"[^A-Za-z0-9 ]", lambda match: f"&#{ord(match[0])};", part.problem)
            lead = f"**{part.title}.** " if part.title else ""
            blocks += filter(None, [lead + (problem or part.text), display and f"$${display}$$", part.after])
        return "\n\n".join(blocks)


def _structure(solver: Solver) -> Section:
    system = solver.system
    words = _KINDS.get(system.kind)
    if words is None:
        count = len(system.chain.phases)
        words = (
            f"The chain has {count} phase{'s' * (count > 1)}, and repeats from level {system.chain.repeats_from} on."
        )
    with suppress(QBDError):
        blocks = blocks_section(system)
        return replace(blocks, title="Structure", text=f"{words} {blocks.text}")
    return Section("blocks", "Structure", text=words)


def _check(verification: Verification) -> Section:
    def shown(name: str) -> str:
        return re.sub(r"A([012])", r"A_\1", f"${name}$") if re.fullmatch(r"A[^a-z]*", name) else name

    sentences = []
    for status, lead in (("proved", "Proved exactly"), ("tested", "Tested in numbers"), ("failed", "FAILED")):
        if names := [shown(check.name) for check in verification.checks if check.status == status]:
            sentences.append(f"{lead}: {'; '.join(names)}.")
    return Section("check", "Check", text=" ".join(sentences))


def _quantity(name: str, value: sp.Expr, solver: Solver) -> Line:
    """A line of a note, with a left side such as `G_h` or `G(z)`. The variable z gives way to a parameter."""
    z = sp.Symbol("z'" if any(symbol.name == "z" for symbol in solver.system.parameters) else "z")
    if match := re.fullmatch(r"(\w+)\((\w+)\)", name):
        left = sp.Function(match[1])(z if match[2] == "z" else sp.Symbol(match[2]))
    else:
        left = sp.Integer(name) if name.isdigit() else z if name == "z" else sp.Symbol(name)
    return Line(left, value.xreplace({Z: z}))


def _parts(solver: Solver, verification: Verification) -> Iterator[Section]:
    leads = dict(_LEADS) if solver.system.kind == "repeating" else {}
    if leads and not solver.system.chain.repeating.classes:
        leads["stability"] = "A reset can happen from every phase. "
    stability, *results = (
        replace(part, text=leads.get(part.key, "") + part.text) if not part.problem else part
        for part in sections(solver, ["stability", "R", "G", "law", "means"])
    )
    yield from (_structure(solver), stability)
    for number, note in enumerate(solver.notes()):
        lines = [_quantity(name, value, solver) for name, value in note.quantities]
        yield Section("note", "" if number else "Method", lines, note.text)
    yield from (*results, _check(verification))


def derivation(solver: Solver, verification: Verification) -> Derivation:
    return Derivation(list(_parts(solver, verification)))
