"""Hypergeometric functions: their elementary cases, and their values in balls."""

from math import prod

import sympy as sp
from flint import acb, arb, ctx

from qbdsym.algebra.precision import Ball

_MOST_TERMS = 500_000


def hypergeometric(upper: list[sp.Expr], lower: list[sp.Expr], x: sp.Expr) -> sp.Expr:
    """pFq, as an exponential, a power, a logarithm or a Gauss sum where it is one."""
    upper, lower = list(upper), list(lower)
    for a in list(upper):
        if a in lower:
            upper.remove(a)
            lower.remove(a)
    if not lower and len(upper) < 2:
        return sp.together(1 - x) ** -upper[0] if upper else sp.exp(x)
    if len(upper) == 2 and len(lower) == 1:
        (a, b), (c,) = sorted(upper, key=lambda value: (not value.is_Integer, value != 1)), lower
        if x == 1 and a.is_Integer and a > 0:
            return sp.rf(c - a, a) / sp.rf(c - a - b, a)
        if x != 1 and a == 1 and b in range(1, 7) and c == b + 1:
            return -b / x**b * (sp.log(1 - x) + sp.Add(*(x**i / i for i in range(1, b))))
    return sp.hyper(upper, lower, x)


def value(upper: list[Ball], lower: list[Ball], x: Ball) -> Ball:
    """flint is very slow for large whole parameters, so an entire series of positive terms is summed as it stands."""
    is_real = not any(isinstance(a, acb) for a in (*upper, *lower, x))
    if is_real and len(upper) <= len(lower) and all(a > 0 for a in (*upper, *lower, x)):
        found = _summed(list(map(arb, upper)), sorted(map(arb, [*lower, 1]), key=arb.mid), arb(x))
        if found is not None:
            return found
    result = acb(x).hypgeom(list(map(acb, upper)), list(map(acb, lower)))
    return result.real if is_real else result


def _summed(upper: list[arb], lower: list[arb], x: arb) -> arb | None:
    """Each (a + k)/(b + k) moves steadily to 1, so `bound` holds for all later ratios, and the rest is geometric."""
    term, total, small = arb(1), arb(0), arb(2) ** -ctx.prec
    for k in range(_MOST_TERMS):
        falling = x / prod(b + k for b in lower[len(upper) :])
        paired = [(a + k) / (b + k) for a, b in zip(upper, lower, strict=False)]
        if term < total * small and (bound := falling * prod(ratio.max(1) for ratio in paired)) < 1:
            return total.union(total + term / (1 - bound))
        total, term = total + term, term * falling * prod(paired)
    return None
