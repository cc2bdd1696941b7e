"""Formulas at a point, in mpmath: a second opinion beside the ball arithmetic that the solvers use."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import mpmath
import sympy as sp
from flint import arb
from mpmath import mpf

from qbdsym.algebra import named
from qbdsym.algebra.arithmetic import Arithmetic
from qbdsym.algebra.formula import opened
from qbdsym.algebra.numeric import accurate_value
from qbdsym.algebra.precision import precision, to_mpf
from qbdsym.algebra.roots import Root


class Floats(Arithmetic):
    """At the precision of mpmath that is in force."""

    exact = False
    zero = mpf(0)
    one = mpf(1)

    def __init__(self, point: Mapping[sp.Symbol, sp.Expr]) -> None:
        self.point = point
        self._known: dict[Any, Any] = {}

    def of(self, value: sp.Expr) -> mpf:
        if value not in self._known:
            body = opened(value)
            for step in named.all_steps([body], self._known.__contains__):
                self._known[step] = self._value(step.definition)
            self._known[value] = self._value(body)
        return self._known[value]

    def sum(self, values: Iterable[mpf]) -> mpf:
        return mpmath.fsum(values)

    def pivot_cost(self, value: mpf) -> float | None:
        return -float(mpmath.mag(value)) if value else None

    def _value(self, node: sp.Basic) -> mpf:
        if node in self._known:
            return self._known[node]
        if node.is_Rational:
            return mpf(node.p) / node.q
        if node.is_Number:
            return mpf(node._mpf_ if node.is_Float else float(node))
        if node.is_Symbol:
            return self._value(self.point[node])
        if node.is_Add or node.is_Mul:
            return (mpmath.fsum if node.is_Add else mpmath.fprod)(map(self._value, node.args))
        if node.is_Pow:
            return self._value(node.base) ** (int(node.exp) if node.exp.is_Integer else self._value(node.exp))
        if isinstance(node, Root):
            return self._root(node)
        if isinstance(node, sp.exp):
            return mpmath.exp(self._value(node.args[0]))
        if isinstance(node, sp.hyper):
            upper, lower = ([self._value(x) for x in row] for row in (node.ap, node.bq))
            return mpmath.hyper(upper, lower, self._value(node.argument))
        with precision(mpmath.mp.prec):  # Sums and cases are left to the balls.
            ball = arb(accurate_value(node, tuple(self.point.items()), mpmath.mp.prec))
            return mpf(to_mpf(ball)) if ball.is_finite() else mpmath.nan

    def _root(self, root: Root) -> mpf:
        if root.coefficients not in self._known:
            coefficients = [self._value(c) for c in reversed(root.coefficients)]
            self._known[root.coefficients] = sorted(mpmath.polyroots(coefficients, 2000, extraprec=200), key=abs)
        inner = self._known[root.coefficients][: root.count]
        if root.order == 0:
            return max(x.real for x in inner if not x.imag)
        return mpmath.fsum(map(mpmath.fprod, combinations(inner, abs(root.order)))).real
