"""Sums over the lattice paths of a walk whose phase never falls.

G_h is the sum of L_h(s, u, m) times the probability of such a path, over s, u and m (van Leeuwaarden, Squillante
and Winands, Theorem 2). R_h is the same sum with up and down exchanged. A step that the walk lacks must be taken
zero times, which is a linear equation in the indices: each missing step removes one sum.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import product
from math import comb, prod
from typing import Any, NamedTuple

import sympy as sp

from qbdsym import paths
from qbdsym.algebra.named import index
from qbdsym.chain.high_levels import Step

FIVE_STEPS: tuple[Step, ...] = ((-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0))
RISE = index("h")

_PROBE = 7  # The indices have coefficients of at most 2, so ranges that agree up to here agree everywhere.


def mirrored(steps: Mapping[Step, Any]) -> dict[Step, Any]:
    return {(-x, y): value for (x, y), value in steps.items()}


def _uses(s: Any, u: Any, t: Any, m: Any) -> dict[Step, Any]:
    """How often a path takes each step."""
    return dict(zip(FIVE_STEPS, (m + 1 - s, s, t, u, m - u), strict=True))


def counted_paths(steps: Mapping[Step, Any], rise: int) -> Iterator[tuple[int, dict[Step, int]]]:
    """The number of paths for each way to use the steps. The walk must lack (1, 0) or (-1, 0)."""
    for s in range(rise + 1 if (-1, 1) in steps else 1):
        for u in range(rise - s + 1 if (1, 1) in steps else 1):
            t, m = rise - s - u, u if (1, 0) not in steps else s - 1
            uses = _uses(s, u, t, m)
            if m >= 0 and all(times == 0 or (times > 0 and step in steps) for step, times in uses.items()):
                number = comb(2 * m, m) // (m + 1) * comb(m + 1, s) * comb(m, u) * comb(2 * m + t, t)
                yield number, {step: times for step, times in uses.items() if times}


def weight(steps: Mapping[Step, Any], uses: Mapping[Step, Any]) -> Any:
    return prod(steps[step] ** times for step, times in uses.items() if step in steps)


class Indices(NamedTuple):
    """The indices in terms of those that stay free, the ranges of these (innermost first), and when any path exists."""

    s: sp.Expr
    u: sp.Expr
    t: sp.Expr
    m: sp.Expr
    ranges: list[tuple[sp.Dummy, sp.Expr, sp.Expr]]
    exists: sp.Basic

    def term(self, steps: Mapping[Step, sp.Expr]) -> sp.Expr:
        count = paths.catalan(self.m) * _choose(self.m + 1, self.s) * _choose(self.m, self.u)
        return count * _choose(2 * self.m + self.t, self.t) * weight(steps, _uses(*self[:4]))

    def summed(self, term: sp.Expr) -> sp.Expr:
        total = sp.Sum(term, *self.ranges) if self.ranges else term
        return sp.Piecewise((total, self.exists), (0, True))


def _choose(top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
    return sp.S.One if bottom == 0 or sp.expand(top - bottom) == 0 else sp.binomial(sp.expand(top), bottom)


def free_indices(steps: Mapping[Step, Any], free_m: bool = False) -> Indices | None:
    """The sums that remain for a symbolic rise; None if there is no path at all.

    With `free_m`, the walk has both level steps, and the sum over m is left to the caller.
    """
    s, u, t, m = variables = [index(letter) for letter in "sutm"]
    uses = _uses(s, u, t, m)
    equations = [times for step, times in uses.items() if step not in steps] + [s + u + t - RISE]
    solved: dict[sp.Expr, sp.Expr] = {}
    exists = []
    # Eliminating in this order leaves the indices that the papers use.
    order = [t, u, s] if free_m else [m, *([u, s] if (1, 0) not in steps else [s, u]), t]
    for equation in equations:
        equation = sp.expand(equation.xreplace(solved))
        candidates = sorted((v for v in order if equation.has(v)), key=lambda v: abs(equation.coeff(v)))
        if not candidates:
            slope = equation.coeff(RISE)
            exists.append(sp.Eq(RISE, sp.expand(RISE - equation / slope)) if slope else sp.Eq(equation, 0))
            continue
        slope = equation.coeff(candidates[0])
        value = sp.expand(candidates[0] - equation / slope)
        if abs(slope) != 1:
            exists.append(sp.Eq(sp.Mod(RISE, 2), (2 * value).xreplace({RISE: sp.S.Zero}) % 2))
        solved = {v: sp.expand(x.xreplace({candidates[0]: value})) for v, x in solved.items()} | {candidates[0]: value}
    free = [v for v in order if v not in solved]
    bounds = [times.xreplace(solved) for times in ([s, u, t] if free_m else [m, *uses.values()])]
    if any(bound.is_number and bound < 0 for bound in bounds):
        return None
    ranges, conditions = _ranges([sp.expand(bound) for bound in bounds], free)
    exist = sp.And(*exists, *conditions)
    if not any(exist.xreplace({RISE: sp.Integer(h)}) for h in range(_PROBE)):
        return None
    s, u, t, m = (v.xreplace(solved) for v in variables)
    return Indices(s, u, t, m, ranges, exist)


def _ranges(bounds: list[sp.Expr], free: list[sp.Dummy]) -> tuple[list[Any], list[sp.Basic]]:
    """Ranges for the whole numbers that make every bound nonnegative, by Fourier-Motzkin elimination."""
    ranges = []
    for position, variable in enumerate(free):
        bounds = _needed(bounds, free[position:])
        ends = {bound: sp.expand(variable - bound / bound.coeff(variable)) for bound in bounds if bound.has(variable)}
        lower = [end for bound, end in ends.items() if bound.coeff(variable) > 0]
        upper = [end for bound, end in ends.items() if bound.coeff(variable) < 0]
        ranges.append((variable, _tightest(lower, sp.ceiling, sp.Max), _tightest(upper, sp.floor, sp.Min)))
        bounds = [bound for bound in bounds if bound not in ends] + [high - low for low in lower for high in upper]
    if free:
        return ranges, []  # An empty range already gives 0.
    return ranges, [(bound.as_numer_denom()[0] >= 0).canonical for bound in _needed(bounds, [])]


def _tightest(ends: list[sp.Expr], rounded: Callable[..., sp.Expr], extreme: type) -> sp.Expr:
    whole = [end if end.as_numer_denom()[1] == 1 else rounded(sp.together(end), evaluate=False) for end in ends]
    return extreme(*whole) if whole[1:] else whole[0]


def _needed(bounds: list[sp.Expr], free: list[sp.Dummy]) -> list[sp.Expr]:
    """The bounds without those that the others imply, the longest dropped first."""
    variables = [RISE, *free]
    grid = list(product(range(_PROBE), *[range(-2, _PROBE + 2)] * len(free)))
    failing = {}
    for bound in sorted(set(bounds), key=sp.default_sort_key):
        slopes, constant = [float(bound.coeff(v)) for v in variables], float(bound.as_coeff_Add()[0])
        failing[bound] = {p for p in grid if constant + sum(a * x for a, x in zip(slopes, p, strict=True)) < 0}
    for bound in sorted(failing, key=lambda bound: -sp.count_ops(bound)):
        if failing[bound] <= set().union(*(points for other, points in failing.items() if other != bound)):
            del failing[bound]
    return list(failing)


def path_sum(steps: Mapping[Step, sp.Expr]) -> sp.Expr:
    """G_h with `RISE` for h, as a finite sum. The walk must lack (1, 0) or (-1, 0)."""
    indices = free_indices(steps)
    return sp.S.Zero if indices is None else indices.summed(indices.term(steps))
