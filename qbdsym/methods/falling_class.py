"""Class 2 with a level that falls in the interior and rises in one end phase t, for any size.

R then has one row, x = u T^-1, where u holds the rates up, T = -A1 - sigma A2 is tridiagonal, and sigma = x_t. The
minors of T are continuants D(m) of its interior. With C = (-A1)^-1, N = C + C e_t (x - u C) / (u C e_t) and G = N A2.
"""

from collections.abc import Callable
from functools import partial

import sympy as sp

from qbdsym.algebra import named
from qbdsym.algebra.nodes import FixedPoint, sequence
from qbdsym.chain.high_levels import Steps
from qbdsym.methods.step_classes import ClassTwo, cases


class FallingClass:
    def __init__(self, kind: ClassTwo, last: sp.Expr) -> None:
        self.kind, self.last = kind, last
        self.turn, steps = (sp.S.Zero, kind.first) if kind.turns_first else (last, kind.end)
        self.rises = {self.turn + y: rate for (x, y), rate in steps.items() if x > 0}
        unknown = sp.Dummy("sigma", dummy_index=2)
        self.sigma = named.Named("sigma", FixedPoint(self._row(self.turn, unknown), unknown))

    def _by_phase(self, i: sp.Expr, value: Callable[[Steps], sp.Expr]) -> sp.Expr:
        kind = self.kind
        return cases(
            (self._same(i, 0), lambda: value(kind.first)),
            (self._same(i, self.last), lambda: value(kind.end)),
            (True, lambda: value(kind.inner)),
        )

    def _same(self, a: sp.Expr, b: sp.Expr | int) -> sp.Basic:
        """Positions at different ends differ, since small sizes are dealt with apart."""
        gap = sp.expand(a - b)
        return sp.Eq(a, b) if gap.free_symbols - self.last.free_symbols else sp.sympify(gap == 0)

    def _below(self, a: sp.Expr, b: sp.Expr) -> sp.Basic:
        gap = sp.expand(b - a)
        return (
            a < b
            if gap.free_symbols - self.last.free_symbols
            else gap.xreplace(dict.fromkeys(gap.free_symbols, 10**6)) > 0
        )

    def _row(self, k: sp.Expr, sigma: sp.Expr) -> sp.Expr:
        """x_k."""
        kind, last = self.kind, self.last
        (b0, p0, _), (b, p, q), (bh, _, qh) = (
            (
                sp.Add(*steps.values()) - sigma * steps.get((-1, 0), 0),
                steps.get((0, 1), 0) + sigma * steps.get((-1, 1), 0),
                sigma * steps.get((-1, -1), 0),
            )
            for steps in (kind.first, kind.inner, kind.end)
        )
        m, i = named.index("m"), named.index("l")
        terms = sp.Sum(sp.binomial(m - i, i) * b ** (m - 2 * i) * (-p * q) ** i, (i, 0, sp.floor(m / 2)))
        d = sequence("D", terms if p * q != 0 else sp.Piecewise((b**m, m >= 0), (0, True)), m)

        def minor(count: sp.Expr, corner: sp.Expr, link: sp.Expr) -> sp.Expr:
            """Of the first or the last rows."""
            return cases(
                (self._same(count, 0), lambda: sp.S.One), (True, lambda: corner * d(count - 1) - link * d(count - 2))
            )

        def inverse(a: sp.Expr) -> sp.Expr:
            def between(low: sp.Expr, high: sp.Expr, path: sp.Expr) -> sp.Expr:
                return path * minor(low, b0, p0 * q) * minor(last - high, bh, p * qh)

            return cases(
                (self._same(a, k), lambda: between(a, a, sp.S.One)),
                (self._below(a, k), lambda: between(a, k, (p0 if a == 0 else p) * p ** (k - a - 1))),
                (True, lambda: between(k, a, (qh if a == last else q) * q ** (a - k - 1))),
            )

        whole = bh * minor(last, b0, p0 * q) - p * qh * minor(last - 1, b0, p0 * q)
        return sp.Add(*(rate * inverse(a) for a, rate in self.rises.items())) / whole

    def _climb(self, start: sp.Expr, stop: sp.Expr) -> sp.Expr:
        """An entry of C."""

        def onward(steps: Steps) -> sp.Expr:
            return steps.get((0, 1), sp.S.Zero) / sp.Add(*steps.values())

        def passing() -> sp.Expr:
            return self._by_phase(start, onward) * onward(self.kind.inner) ** (stop - start - 1)

        stay = self._by_phase(stop, lambda steps: sp.Add(*steps.values()))
        return cases((self._same(start, stop), lambda: sp.S.One), (self._below(start, stop), passing)) / stay

    def entry(self, letter: str, j: sp.Expr, k: sp.Expr) -> sp.Expr:
        j, k = (self.last - j, self.last - k) if self.kind.flip else (j, k)
        if letter == "R":
            return cases((sp.Eq(j, self.turn), lambda: self._row(k, self.sigma)))

        def direct(m: sp.Expr) -> sp.Expr:
            return sp.Add(*(rate * self._climb(a, m) for a, rate in self.rises.items()))

        def falling(m: sp.Expr, y: int) -> sp.Expr:
            times = self._climb(j, m) + self._climb(j, self.turn) * (self._row(m, self.sigma) - direct(m)) / direct(
                self.turn
            )
            return times * self._by_phase(m, lambda steps: steps.get((-1, y), sp.S.Zero))

        kind = self.kind
        used = [y for y in (-1, 0, 1) if any((-1, y) in steps for steps in (kind.first, kind.inner, kind.end))]
        inside = {-1: k < self.last, 0: sp.true, 1: k > 0}
        return sp.Add(*(cases((inside[y], partial(falling, k - y, y))) for y in used))
