"""Infinitely many phases that never fall: R and G are Toeplitz, and their generating functions are scalars.

Let up(z), down(z) and local(z) be the generating functions of the steps in the phase, and B(z) the total rate
minus local(z). Then G = down N and R = up N, where N = 2 / (B + sqrt(B^2 - 4 up down)) solves
up down N^2 - B N + 1 = 0.
"""

from functools import cached_property
from typing import Any

import sympy as sp

from qbdsym.algebra import named
from qbdsym.algebra.arithmetic import Arithmetic, Number
from qbdsym.algebra.nodes import Node
from qbdsym.algebra.precision import Ball
from qbdsym.algebra.series import PowerSeries
from qbdsym.algebra.shorten import shortest
from qbdsym.chain.high_levels import Steps
from qbdsym.methods.many_terms import many_terms


def coefficients(steps: Steps, direction: int) -> list[sp.Expr]:
    """Of up(z) or down(z), and for direction 0 of B(z)."""
    row = [steps.get((direction, y), sp.S.Zero) for y in range(max(y for _, y in steps) + 1)]
    return [sp.Add(*steps.values()), *(-rate for rate in row[1:])] if direction == 0 else row


def polynomials(steps: Steps, z: sp.Expr) -> list[sp.Expr]:
    """up(z), B(z) and down(z)."""
    return [sp.Add(*(c * z**y for y, c in enumerate(coefficients(steps, d)))) for d in (1, 0, -1)]


def closed_form(steps: Steps, z: sp.Expr) -> sp.Expr:
    """G(z)."""
    up, held, down = polynomials(steps, z)
    return down / held if up == 0 else 2 * down / (held + sp.sqrt(held**2 - 4 * up * down))


def recurrence(steps: Steps, term: Any, h: sp.Symbol) -> sp.Basic:
    """A linear recurrence for the terms of G, for all h above the longest step.

    The root S = B - 2 up G of D = B^2 - 4 up down satisfies 2 D S' = D' S.
    """
    z = sp.Dummy()
    up, held, down = polynomials(steps, z)
    if up == 0:
        left = sp.Add(*(c * term(h - y) for y, c in enumerate(coefficients(steps, 0))))
        return sp.Eq(left, 0, evaluate=False)
    weights: dict[int, sp.Expr] = {}
    for i, d in enumerate(sp.Poly(held**2 - 4 * up * down, z).all_coeffs()[::-1]):
        for y, rate in enumerate(coefficients(steps, 1)):
            weights[i + y] = weights.get(i + y, 0) + d * (2 * h - 3 * i) * rate
    common = sp.gcd_list(list(weights.values()))
    return sp.Eq(sp.Add(*(shortest(weight / common) * term(h - k) for k, weight in weights.items())), 0, evaluate=False)


class Expansion:
    """N, G and R in powers of z - point. At the point 1 the level must drift down."""

    def __init__(self, numbers: Arithmetic, steps: Steps, point: sp.Expr) -> None:
        self.numbers, self.steps, self.point = numbers, steps, point
        self.up, self.held, self.down = (self.polynomial(coefficients(steps, d)) for d in (1, 0, -1))
        self.G, self.R = self._solution(self.down, self.up, "G"), self._solution(self.up, self.down, "R")
        self.N = self.polynomial([sp.S.One]) / (self.held + -(self.up * self.G))

    def polynomial(self, row: list[sp.Expr]) -> PowerSeries:
        numbers = self.numbers
        return PowerSeries.polynomial(
            numbers, list(map(numbers.of, row)), numbers.of(self.point) if self.point else None
        )

    @cached_property
    def _root(self) -> Number:
        up, held, down = polynomials(self.steps, self.point)
        if self.point == 1 or up * down == 0:
            return self.numbers.of(down - up if self.point == 1 else held)
        radicand = held**2 - 4 * up * down
        return self.numbers.label(
            self.numbers.of(sp.sqrt(min(radicand, shortest(radicand), key=named.operations))), "D"
        )

    def _solution(self, first: PowerSeries, last: PowerSeries, letter: str) -> PowerSeries:
        """The smaller solution of first - B x + last x^2 = 0."""
        numbers = self.numbers

        def term(k: int) -> Number:
            if k == 0 and self.point == 1:
                return first[0] / self.down[0]
            if k == 0:
                return numbers.label(
                    2 * first[0] / (self.held[0] + self._root), letter.lower() if self.point else f"{letter}_0"
                )
            earlier = (
                last[0] * x.convolved(x, k, 1, k - 1) + last.convolved(square, k, 1) - self.held.convolved(x, k, 1)
            )
            return numbers.label((first[k] + earlier) / self._root, "" if self.point else f"{letter}_{k}")

        x = PowerSeries(numbers, term)
        square = x * x
        return x


class Coefficient(Node):
    """`Coefficient(h, *up, *B, *down)` is the coefficient of z^h in G(z)."""

    def _rows(self) -> list[tuple[sp.Expr, ...]]:
        size = len(self.args) // 3
        return [self.args[1 + i * size : 1 + (i + 1) * size] for i in range(3)]

    def ball(self, evaluate: Any) -> Ball:
        h = evaluate.whole(self.args[0])
        up, held, down = (list(map(evaluate, row)) for row in self._rows())
        return many_terms(up, held, down, h + 1)[h]

    def _shown(self) -> tuple[sp.Expr, sp.Expr]:
        z = named.index("z")
        up, held, down = (sp.Add(*(c * z**y for y, c in enumerate(row))) for row in self._rows())
        return z ** self.args[0], 2 * down / (held + sp.sqrt(held**2 - 4 * up * down))

    def _sympystr(self, printer: Any) -> str:
        return "coefficient({}, {})".format(*map(printer._print, self._shown()))

    def _latex(self, printer: Any) -> str:
        return r"\left[{}\right] {}".format(*map(printer._print, self._shown()))
