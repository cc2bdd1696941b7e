"""Named roots: algebraic functions of the parameters, each defined by its polynomial and its place."""

from itertools import combinations
from math import comb, prod
from typing import Any

import sympy as sp
from flint import acb, acb_poly, arb, arb_poly, ctx, fmpq, fmpq_poly

from qbdsym.algebra.precision import Ball, Imprecise, precision, precisions, to_fmpq, to_rational

_MOST_CONJUGATES = 300


class Root(sp.Expr):
    """`Root(count, order, c0, c1, ...)` speaks of the `count` roots nearest to 0 of c0 + c1 z + ...

    It is their elementary symmetric function of that `order`. For one root that is the root itself, and order -1
    says that it need not be positive. Order 0 stands for the largest real one among them. Inside the stable
    region these are the roots in the unit disc.
    """

    is_commutative = True

    @property
    def count(self) -> int:
        return int(self.args[0])

    @property
    def order(self) -> int:
        return int(self.args[1])

    @property
    def coefficients(self) -> tuple[sp.Expr, ...]:
        return self.args[2:]

    @property
    def is_single(self) -> bool:
        """Whether the value is itself a root of the polynomial."""
        return self.count == 1 or self.order == 0

    def with_order(self, order: int) -> "Root":
        return Root(self.args[0], sp.Integer(order), *self.coefficients)

    def ball(self, evaluate: Any) -> Ball:
        roots = smallest_roots([evaluate(c) for c in self.coefficients], self.count)
        if self.order == 0:
            return max((root.real for root in roots if root.imag.contains(0)), key=lambda x: x.mid())
        value = (
            roots[0] if self.count == 1 else acb_poly.from_roots(roots)[self.count - self.order] * (-1) ** self.order
        )
        return value.real if all(not isinstance(evaluate(c), acb) for c in self.coefficients) else value

    def in_radicals(self) -> sp.Expr | None:
        """The value as a rational number or with one square root, if the coefficients are rational and it is such."""
        if not all(c.is_Rational for c in self.coefficients):
            return None
        polynomial = fmpq_poly([to_fmpq(c) for c in self.coefficients]).numer()
        conjugates = comb(max(polynomial.degree(), 0), self.count)
        if not 0 < conjugates <= _MOST_CONJUGATES:
            return None
        for bits in precisions(64 + 2 * conjugates * (polynomial.height_bits() + 2), 0):
            with precision(bits):
                try:
                    value = self.ball(to_fmpq)
                except Imprecise:
                    continue
                annihilator = polynomial if self.is_single else self._annihilator(polynomial)
                if annihilator is None:
                    continue
                factors = [f for f, _ in annihilator.factor()[1] if arb_poly(f)(value).contains(0)]
                if len(factors) == 1:
                    return _quadratic_root(factors[0], value) if factors[0].degree() <= 2 else None
        return None

    def _annihilator(self, polynomial: Any) -> Any:
        """An integer polynomial whose roots are this symmetric function of every choice of `count` roots."""
        lead = polynomial.leading_coefficient()
        roots = [root for root, times in polynomial.complex_roots() for _ in range(times)]
        sums = [
            lead * sum(prod(part) for part in combinations(chosen, self.order))
            for chosen in combinations(roots, self.count)
        ]
        scaled = acb_poly.from_roots(sums).unique_fmpz_poly()
        return None if scaled is None else type(scaled)([c * lead**k for k, c in enumerate(scaled.coeffs())])


def _quadratic_root(factor: Any, near: arb) -> sp.Expr:
    c, b, *rest = map(int, factor.coeffs())
    if not rest:
        return sp.Rational(-c, b)
    centre = fmpq(-b, 2 * rest[0])
    return to_rational(centre) + (1 if near > centre else -1) * sp.sqrt(b * b - 4 * rest[0] * c) / abs(2 * rest[0])


def all_roots(coefficients: list[Ball]) -> list[acb]:
    """Certified roots with their multiplicities, nearest to 0 first."""
    if all(isinstance(c, fmpq) for c in coefficients):
        roots = [root for root, times in fmpq_poly(coefficients).complex_roots() for _ in range(times)]
    else:
        try:
            roots = acb_poly([acb(c) for c in coefficients]).roots(arb(2) ** (-2 * ctx.prec // 3), 4 * ctx.prec)
        except ValueError:
            raise Imprecise from None
    return sorted(roots, key=lambda root: abs(root).mid())


def smallest_roots(coefficients: list[Ball], count: int) -> list[acb]:
    roots = all_roots(coefficients)
    if len(roots) < count:
        raise Imprecise
    if roots[count:] and not abs(roots[count - 1]) < abs(roots[count]) and roots[count - 1] is not roots[count]:
        raise Imprecise
    return roots[:count]
