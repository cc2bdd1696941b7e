"""Further kinds of expression: named sequences, positive series, Legendre functions, fixed points and slopes.

Each gives its value by `ball`, and where it has one, an elementary form by `written_out`.
"""

from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import arb, ctx, fmpq
from sympy.core.symbol import Str

from qbdsym.algebra import named
from qbdsym.algebra.numeric import accurate_value
from qbdsym.algebra.precision import Ball, Imprecise, is_zero, to_float


class Node(sp.Expr):
    is_commutative = True

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        return to_float(accurate_value(self, (), prec + 8), prec * 3 // 10 + 3)._evalf(prec)


class Binding(Node):
    """The last argument is a variable that is bound in the one before it."""

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        *outer, body, variable = self.args
        return (body.free_symbols - {variable}).union(*(arg.free_symbols for arg in outer))

    def body_at(self, value: sp.Expr) -> sp.Expr:
        return self.args[-2].xreplace({self.args[-1]: value})

    def _function(self, evaluate: Any) -> Callable[[Ball], Ball]:
        for step in named.steps_in(self):
            evaluate(step)
        return lambda value: evaluate.with_values({self.args[-1]: value})(self.args[-2])


class Member(Binding):
    """`Member(letter, index, general term, variable)` prints as q(3), with the general term in the "where" list."""

    def ball(self, evaluate: Any) -> Ball:
        return self._function(evaluate)(evaluate(self.args[1]))

    def written_out(self) -> sp.Expr | None:
        return self.body_at(self.args[1]) if self.args[1].is_Integer else None

    def general_term(self) -> tuple[sp.Expr, sp.Expr]:
        letter, _, body, variable = self.args
        return Member(letter, variable, variable, variable), body

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        letter, index, body, variable = self.args
        return Member(Str(f"{letter.name}'"), index, body.diff(symbol), variable)

    def _sympystr(self, printer: Any) -> str:
        return f"{self.args[0].name}({printer._print(self.args[1])})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return f"{self.args[0].name}_{{{printer._print(self.args[1])}}}" + (f"^{{{exp}}}" if exp else "")


def sequence(letter: str, body: sp.Expr, variable: sp.Dummy) -> Callable[[sp.Expr], sp.Expr]:
    """A function of the index. A short general term is written in place."""
    if body.has(sp.Sum, sp.hyper, Binding) or named.operations(body) > 30:
        return lambda index: Member(Str(letter), sp.expand(index), body, variable)
    return lambda index: body.xreplace({variable: sp.expand(index)})


class Series(Binding):
    """`Series(start, x, a, b, c, d, term, m)` is the sum from m = start on of positive terms with the ratio
    x (m + a) (m + b) / ((m + c) (m + d)), where x < 1. Each fraction is monotone, which bounds the tail."""

    def cut(self, evaluate: Any, count: int | None) -> tuple[Ball, Ball]:
        """The sum of so many terms, or of enough for the working precision, and a bound on the rest."""
        m, x, a, b, c, d = map(evaluate, self.args[:6])
        term, total, taken = arb(self._function(evaluate)(m)), arb(0), 0
        while True:
            first, second = (m + a) / (m + c), (m + b) / (m + d)
            ratio = arb(x) * max(first, 1) * max(second, 1)
            rest = term / (1 - ratio) if ratio < 1 else arb.pos_inf()
            if taken == count or is_zero(term) or (count is None and rest < total * arb(2) ** -ctx.prec):
                return total, rest
            if count is None and (taken > 2_000_000 or not term.is_finite()):
                raise Imprecise
            total, term, m, taken = total + term, term * x * first * second, m + 1, taken + 1

    def ball(self, evaluate: Any) -> Ball:
        total, rest = self.cut(evaluate, None)
        return total.union(total + rest)

    def _shown(self, printer: Any) -> str:
        return str(printer._print(sp.Sum(self.args[-2], (self.args[-1], self.args[0], sp.oo))))

    _sympystr = _latex = _shown


class Legendre(Node):
    """`Legendre(degree, k, x)` is the Legendre function of type 3 and order -k, for x > 1."""

    def ball(self, evaluate: Any) -> Ball:
        degree, k, x = map(evaluate, self.args)
        return arb(x).legendre_p(degree, -k, type=3)

    def written_out(self) -> sp.Expr | None:
        """For whole degrees the hypergeometric series at x = 1 ends, and all its terms are positive."""
        degree, k, x = self.args
        if not (degree.is_Integer and k.is_Integer):
            return None
        degree, f = max(degree, -1 - degree), sp.factorial
        terms = (f(degree + i) / (f(degree - i) * f(i) * f(k + i)) * ((x - 1) / 2) ** i for i in range(degree + 1))
        return ((x - 1) / (x + 1)) ** (k / 2) * sp.Add(*terms)

    def _sympystr(self, printer: Any) -> str:
        return f"legendre_p({', '.join(map(printer._print, (self.args[0], -self.args[1], self.args[2])))})"

    def _latex(self, printer: Any) -> str:
        degree, order, x = map(printer._print, (self.args[0], -self.args[1], self.args[2]))
        return rf"P_{{{degree}}}^{{{order}}}\left({x}\right)"


class FixedPoint(Binding):
    """`FixedPoint(f, z)` is the solution in (0, 1) of z = f, where f is convex and equals 1 at 1."""

    def ball(self, evaluate: Any) -> Ball:
        function = self._function(evaluate)
        below = (1 - fmpq(1, 2**k) for k in range(1, ctx.prec // 3))
        high = next((x for x in below if function(arb(x)) < x), None)
        if high is None:
            raise Imprecise
        return crossing(lambda x: x - function(x), arb(0), arb(high), ctx.prec * 2 // 3)

    def _sympystr(self, printer: Any) -> str:
        return f"the solution in (0, 1) of {printer._print(self.args[1])} = {printer._print(self.args[0])}"

    def _latex(self, printer: Any) -> str:
        return rf"\text{{the solution in (0, 1) of }} {printer._print(self.args[1])} = {printer._print(self.args[0])}"


class Slope(Binding):
    """`Slope(point, f, x)` is the derivative of f at a point, for an f that has none in closed form."""

    def ball(self, evaluate: Any) -> Ball:
        """By central differences; two step lengths give an estimate of the error."""
        function, x = self._function(evaluate), evaluate(self.args[0])
        steps = (x * fmpq(1, 2 ** (ctx.prec // 4 + k)) for k in (0, 1))
        coarse, fine = (arb(function(x + step) - function(x - step)) / (2 * step) for step in steps)
        return coarse.union(2 * fine - coarse)

    def _sympystr(self, printer: Any) -> str:
        return "derivative({1}, {2} = {0})".format(*map(printer._print, self.args))

    def _latex(self, printer: Any) -> str:
        point, body, variable = map(printer._print, self.args)
        return rf"\left.\frac{{d}}{{d {variable}}} \left({body}\right)\right|_{{{variable} = {point}}}"


def crossing(function: Callable[[arb], arb], low: arb, high: arb, bits: int) -> arb:
    """Where a function goes from negative to positive, by false position (Illinois), proved by its signs."""
    (a, fa), (b, fb) = ((x, arb(function(x)).mid()) for x in (low, high))
    for _ in range(20 * bits):
        x = (b - fb * (b - a) / (fb - fa)).mid()
        value, radius = arb(function(x)), abs(x) * arb(2) ** (-bits - 4)
        if abs(x - b) < radius / 4 or value.contains(0):
            if function((x - radius).mid()) < 0 < function((x + radius).mid()):
                return x + arb(0, (2 * radius).upper())
            break
        (a, fa), (b, fb) = (b, fb) if (value > 0) != (fb > 0) else (a, fa / 2), (x, value.mid())
    raise Imprecise
