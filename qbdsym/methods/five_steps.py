"""G_h for the five steps of van Leeuwaarden, Squillante and Winands, in their three forms.

A path has s steps NW, u steps NE and t steps N, with s + u + t = h, and m steps up in all. The sum over m starts at
max(u, s - 1). It is left as it is (3.9), or is its first term times a Gauss function (4.12), (4.13), which is a
Legendre function of degree h - 1 (4.14).
"""

import sympy as sp

from qbdsym.algebra import named
from qbdsym.algebra.nodes import Legendre, Series
from qbdsym.chain.high_levels import Steps
from qbdsym.methods.path_sums import FIVE_STEPS, RISE, free_indices, path_sum, weight

FORMS = ("catalan", "hypergeometric", "legendre")


def refusal(steps: Steps) -> str | None:
    return None if steps.keys() <= set(FIVE_STEPS) else "a move raises the phase by more than one"


def general_term(shares: Steps, form: str) -> sp.Expr:
    """With `RISE` for h. A walk that lacks one of the level steps has finite sums, the same in every form."""
    if not {(1, 0), (-1, 0)} <= shares.keys():
        return path_sum(shares)
    indices = free_indices(shares, free_m=True)
    if indices is None:
        return sp.S.Zero
    s, u, t = indices[:3]
    x = 4 * named.name("omega", shares[1, 0] * shares[-1, 0])
    if form == "catalan":
        start = u if s == 0 else sp.Max(u, s - 1, evaluate=False)
        return indices.summed(Series(start, x, t / 2 + 1, (t + 1) / 2, 2 - s, 1 - u, indices.term(shares), indices.m))

    def from_first(s: sp.Expr, t: sp.Expr, m: sp.Expr, gap: sp.Expr) -> sp.Expr:
        count = sp.factorial(sp.expand(2 * m + t)) / sp.Mul(*map(sp.factorial, (s, t, u, gap)))
        uses = dict(zip(FIVE_STEPS, map(sp.expand, (m + 1 - s, s, t, u, m - u)), strict=True))
        rest = (_gauss if form == "hypergeometric" else _legendre)(sp.expand(m + (t + 1) / 2), gap, x)
        return count * weight(shares, uses) * rest

    if s == 0:
        return indices.summed(from_first(s, t, u, u + 1))
    falling = from_first(s, t, s - 1, sp.expand(s - u - 1))
    few = s if u != 0 else sp.S.Zero  # Without steps NE, s <= u means s = 0.
    rising = from_first(few, t.xreplace({s: few}), u, sp.expand(u - few + 1))
    return indices.summed(sp.Piecewise((falling, s > u), (rising, True)))


def _gauss(a: sp.Expr, gap: sp.Expr, x: sp.Expr) -> sp.Expr:
    """F(a, a + 1/2; gap + 1; x), as a power or an incomplete Beta function where it is one."""
    pair, c = (a, a + sp.S.Half), gap + 1
    if sp.expand(c - 2 * a - 1) == 0:
        return (2 / (1 + sp.sqrt(1 - x))) ** sp.expand(2 * a)
    for one, other in (pair, pair[::-1]):
        if sp.expand(c - one) == 0:
            return (1 - x) ** -other
        if sp.expand(c - one) == 1:
            scale = sp.factorial(gap) / sp.factorial(gap - 1) if one == gap else one  # so that gap! cancels
            return scale * x**-one * sp.betainc(one, 1 - other, 0, x)
    return sp.hyper(pair, [c], x)


def _legendre(a: sp.Expr, gap: sp.Expr, x: sp.Expr) -> sp.Expr:
    scale = 2**gap * sp.factorial(gap) * x ** (-gap / 2) * (1 - x) ** (-RISE / 2)
    return scale * Legendre(RISE - 1, gap, 1 / sp.sqrt(1 - x))
