"""The relaxation time and the matrix polynomials of a model."""

from typing import Any

import sympy as sp

from qbdsym.algebra.formula import closed
from qbdsym.algebra.shorten import shortest
from qbdsym.chain.support import closed_class
from qbdsym.chain.system import System
from qbdsym.errors import ModelError
from qbdsym.measures import spectrum
from qbdsym.solvers.engine import Engine


def relaxation_time(system: System, digits: int | None) -> sp.Expr:
    """The gap is the distance from 0 to the real part of the next eigenvalue; in discrete time, from 1 to its size."""
    chain = system.chain
    if chain.top is None:
        raise ModelError("relaxation_time needs finitely many levels; give the level a range, such as 0..50")
    if digits is not None:
        system.need_values("relaxation_time(digits=...)")
    states = list(chain.states_to(chain.top))
    closed_class({state: chain.moves(state) for state in states}, chain.start)
    roots = [root for root in spectrum.eigenvalues(chain, states, digits and digits + 10) if root != 0]
    if not roots:
        return sp.S.Zero

    def real_part(root: sp.Expr) -> sp.Expr:
        if root.is_number:
            return sp.re(root)
        radicals = (x for x in root.atoms(sp.Pow) if x.exp == sp.S.Half)
        return root.xreplace(
            {x: sp.sqrt(sp.Max(x.base, 0, evaluate=False)) for x in radicals if _may_be_negative(x.base, system)}
        )

    if chain.discrete and not all(root.is_number or root.is_rational_function() for root in roots):
        system.need_values("the relaxation time of this chain")
    gaps = list(dict.fromkeys(1 - abs(1 + root) if chain.discrete else -real_part(root) for root in roots))
    if all(gap.is_number for gap in gaps):
        gap = min(gaps, key=lambda gap: gap.evalf(60))
        time = sp.oo if gap == 0 else shortest(1 / gap) if not gap.has(sp.Float) else 1 / gap
        return time if digits is None else time.evalf(digits)
    kept = [a for a in gaps if not any(a != b and _never_below(a - b, system) for b in gaps)]
    return closed(1 / (sp.Min(*kept, evaluate=False) if kept[1:] else kept[0]))


def _never_below(value: sp.Expr, system: System) -> bool:
    return bool(sp.expand(value.xreplace({s: sp.Dummy(positive=True) for s in system.parameters})).is_nonnegative)


def _may_be_negative(value: sp.Expr, system: System) -> bool:
    return not _never_below(value, system)


def passage_polynomial(system: System, level: int, s: sp.Expr) -> Any:
    chain = system.chain
    if level < chain.bottom or not chain.states(level):
        raise ModelError(f"the chain has no level {level}")
    engine = Engine(lambda numbers: numbers, system.region.where(parameters=s.free_symbols), None)
    return engine.matrix(lambda numbers: spectrum.passage_polynomial(numbers, chain, level, s))
