"""The value of an expression at a point: exactly while it stays rational, and in balls from there on.

A step is worked out once, so the cost is the number of steps. A node of ours gives its value by a method
`ball(evaluate)`.
"""

from collections.abc import Mapping
from copy import copy
from functools import reduce
from operator import add, mul
from typing import Any

import sympy as sp
from flint import acb, arb, ctx, fmpq, fmpz

from qbdsym.algebra import hypergeometric
from qbdsym.algebra.named import Named, all_steps
from qbdsym.algebra.precision import Ball, Imprecise, is_zero, raised, to_fmpq, to_mpf, to_rational
from qbdsym.errors import ModelError, clip

_EXACT_BITS = 1 << 22
_BY_NAME = {sp.exp: "exp", sp.log: "log", sp.gamma: "gamma"}


class Evaluator:
    """`Evaluator(point)(expression)`, at the current working precision."""

    def __init__(self, point: Mapping[sp.Basic, Ball]) -> None:
        self.known: dict[Any, Any] = dict(point)

    def __call__(self, node: sp.Basic) -> Any:
        if node.is_Rational:
            return self.number(node)
        if node.is_Symbol:
            if node not in self.known:
                self._learn(node)
            return self.known[node]
        if node.is_Add or node.is_Mul:
            return reduce(add if node.is_Add else mul, map(self, node.args))
        if node.is_Pow:
            return self.power(self(node.base), self(node.exp))
        return self.special(node)

    def with_values(self, values: Mapping[sp.Basic, Ball]) -> "Evaluator":
        """An evaluator in which bound variables have values. Steps never depend on those."""
        other = copy(self)
        other.known = {**self.known, **values}
        return other

    def number(self, node: sp.Rational) -> Any:
        return fmpq(node.p, node.q)

    def power(self, base: Any, exponent: Any) -> Any:
        if isinstance(exponent, fmpq) and exponent.q == 1:
            if (
                isinstance(base, fmpq)
                and base.height_bits() * abs(exponent.p) > _EXACT_BITS
                and abs(base) not in (0, 1)
            ):
                base = arb(base)
            return raised(base, int(exponent.p))
        if isinstance(base, fmpq) and isinstance(exponent, fmpq) and exponent.q == 2 and base >= 0:
            root = fmpq(base.p.isqrt(), base.q.isqrt())
            if root * root == base:
                return root ** int(exponent.p)
        if isinstance(base, acb) or isinstance(exponent, acb) or base < 0:
            return acb(base) ** acb(exponent)
        return arb(base).sqrt() if exponent == fmpq(1, 2) else arb(base) ** arb(exponent)

    def whole(self, node: sp.Basic) -> int:
        value = self(node)
        if not isinstance(value, fmpq) or value.q != 1:
            raise ModelError(f"{clip(node)} must be a whole number, but is {clip(value)}")
        return int(value.p)

    def holds(self, condition: sp.Basic) -> bool:
        if isinstance(condition, sp.And | sp.Or):
            return (all if isinstance(condition, sp.And) else any)(map(self.holds, condition.args))
        if isinstance(condition, sp.Not):
            return not self.holds(condition.args[0])
        if not condition.is_Relational:
            return bool(condition)
        return bool(condition.func(sign(self(condition.lhs) - self(condition.rhs)), 0))

    def special(self, node: sp.Basic) -> Any:
        if hasattr(node, "ball"):
            return node.ball(self)
        if isinstance(node, sp.Sum):
            return self._sum(node.function, list(node.limits))
        if isinstance(node, sp.Piecewise):
            for value, condition in node.args:
                if self.holds(condition):
                    return self(value)
            return arb.nan()
        if isinstance(node, sp.hyper):
            upper, lower = ([self(x) for x in row] for row in (node.ap, node.bq))
            if self(node.argument) == 1 and len(upper) == len(lower) + 1 > 2:  # Balls cannot sum this series.
                return self._by_sympy(node, [])
            return hypergeometric.value(upper, lower, self(node.argument))
        if node in (sp.oo, -sp.oo):
            return arb.pos_inf() if node > 0 else arb.neg_inf()
        if node.is_Float:
            return to_fmpq(node)
        if node in (sp.I, sp.pi, sp.E):
            return acb(0, 1) if node == sp.I else arb.pi() if node == sp.pi else arb.const_e()
        return self._function(node, [self(arg) for arg in node.args])

    def _function(self, node: sp.Basic, args: list[Ball]) -> Ball:
        exact = all(isinstance(arg, fmpq) for arg in args)
        counts = [int(arg.p) for arg in args] if exact and all(arg.q == 1 and arg >= 0 for arg in args) else None
        if isinstance(node, sp.Min | sp.Max):
            if exact:
                return (min if isinstance(node, sp.Min) else max)(args)
            return reduce(arb.min if isinstance(node, sp.Min) else arb.max, map(arb, args))
        if exact and isinstance(node, sp.floor | sp.ceiling | sp.Mod):
            return self.number(node.func(*map(to_rational, args)))
        if isinstance(node, sp.Abs):
            return abs(args[0])
        if node.func in _BY_NAME:
            return getattr(args[0] if isinstance(args[0], acb) else arb(args[0]), _BY_NAME[node.func])()
        if counts and isinstance(node, sp.binomial):
            return fmpq(fmpz.bin_uiui(*counts))
        if counts and isinstance(node, sp.factorial):
            return fmpq(fmpz.fac_ui(*counts))
        if counts and isinstance(node, sp.catalan):
            return fmpq(fmpz.bin_uiui(2 * counts[0], counts[0]), counts[0] + 1)
        if isinstance(node, sp.rf) and isinstance(args[1], fmpq) and args[1].q == 1 and args[1] >= 0:
            if isinstance(args[0], fmpq) and args[1] < 500:
                return reduce(mul, (args[0] + k for k in range(int(args[1].p))), fmpq(1))
            return arb(args[0]).rising(int(args[1].p))
        if isinstance(node, sp.betainc):
            a, b, low, high = map(arb, args)
            return high.beta_lower(a, b) - (0 if is_zero(low) else low.beta_lower(a, b))
        return self._by_sympy(node, args)

    def _by_sympy(self, node: sp.Basic, args: list[Ball]) -> Ball:
        """Any other function, to the accuracy that sympy claims."""
        if not all(isinstance(x, fmpq) or x.is_finite() for x in args):
            return arb.nan()
        given = [
            sp.Rational(int(x.p), int(x.q)) if isinstance(x, fmpq) else sp.Float._new(to_mpf(arb(x)), ctx.prec)
            for x in args
        ]
        exact = {s: to_rational(x) for s, x in self.known.items() if isinstance(x, fmpq) and s in node.free_symbols}
        value = node.func(*given) if given else node.xreplace(exact)
        if value.is_Rational:
            return self.number(value)
        value = value.evalf(ctx.prec // 3 + 10)
        if not value.is_Float:
            raise ModelError(f"{clip(node)} has no real value at {given}")
        widest = min([ctx.prec, *(x.rel_accuracy_bits() for x in args if isinstance(x, arb))])
        return arb(to_fmpq(value)) * arb(1, arb(2) ** (16 - widest))

    def _sum(self, term: sp.Expr, ranges: list[Any]) -> Ball:
        if not ranges:
            return self(term)
        variable, low, high = ranges[-1]
        for step in all_steps([term], self.known.__contains__):
            self(step)
        inner, total = self.with_values({}), fmpq(0)
        for value in range(self.whole(low), self.whole(high) + 1):
            inner.known[variable] = fmpq(value)
            total += inner._sum(term, ranges[:-1])
        return total

    def _learn(self, symbol: sp.Symbol) -> None:
        if not isinstance(symbol, Named):
            raise ModelError(f"{symbol} has no value")
        for step in all_steps([symbol], self.known.__contains__):
            self.known[step] = self(step.definition)


def sign(value: Ball) -> int:
    """-1, 0 or 1. Raises `Imprecise` for a ball that may or may not be zero."""
    if isinstance(value, acb):
        raise Imprecise
    if value > 0 or value < 0:
        return 1 if value > 0 else -1
    if is_zero(value):
        return 0
    raise Imprecise
