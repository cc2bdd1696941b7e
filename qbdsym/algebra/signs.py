"""What is provably positive, given positive parameters and a few assumptions, and conditions in their short form."""

from collections.abc import Iterable
from contextlib import suppress

import sympy as sp

from qbdsym.algebra import named
from qbdsym.algebra.evaluate import Evaluator, sign
from qbdsym.algebra.field import Element, Field, Poly, TooLarge, factored
from qbdsym.algebra.precision import Imprecise, precision, precisions
from qbdsym.algebra.region import Region
from qbdsym.algebra.shorten import Shortener


def is_plainly_positive(value: sp.Expr) -> bool:
    """Whether the value is built from parameters and positive numbers without a minus sign."""
    if value.is_Rational:
        return value.p > 0
    if value.is_Pow:
        return is_plainly_positive(value.base)
    if isinstance(value, sp.Add | sp.Mul | sp.Min | sp.Max):
        return all(map(is_plainly_positive, value.args))
    return bool(value.is_Symbol)


def sign_of_number(value: sp.Expr) -> int:
    if value.is_Rational:
        return (value.p > 0) - (value.p < 0)
    for bits in precisions(64, 4096):
        with precision(bits), suppress(Imprecise):
            return sign(Evaluator({})(value))
    return 0


class Signs:
    """Reasoning under conditions such as p < 1."""

    def __init__(self, conditions: Iterable[sp.Basic] = (), field: Field | None = None) -> None:
        self.field = field or Field(20_000)
        self._positive: list[Poly] = []
        self._bounds: dict[int, Element] = {}
        self._shortener = Shortener(self.field, Region(()))
        for condition in conditions:
            for part in sp.And.make_args(condition):
                if isinstance(part, sp.Lt | sp.Gt | sp.Le | sp.Ge):
                    self.assume(part.gts - part.lts)

    def assume(self, positive: sp.Expr) -> None:
        num, den = self.field.parts(self.field.of(positive))
        self._positive.append((num * den).primitive()[1])
        used = self.field.used(num)
        if len(used) == 1 and num.total_degree() == 1 and den.is_constant() and num.leading_coefficient() < 0:
            low, high = self.field.coefficients(num, used[0])
            self._bounds.setdefault(used[0], self.field.cancel(low, -high))

    def sign(self, value: Element) -> int | None:
        """The sign, if it is provably the same for all values."""
        known, open_part = self.split(value)
        return known if open_part.is_one() else None

    def split(self, value: Element) -> tuple[int, Poly]:
        """A sign and a polynomial whose product has the sign of the value."""
        num, den = self.field.parts(value)
        rest, known = self.field.ring.constant(1), 1
        if num.is_zero():
            return 0, rest
        for poly in (num, den):
            if (whole := self._sign(poly)) is not None:
                known *= whole
                continue
            content, factors = factored(poly)
            known *= 1 if content > 0 else -1
            for factor, power in factors:
                if power % 2 and (single := self._sign(factor)) is not None:
                    known *= single
                elif power % 2:
                    rest *= factor
        return known, rest

    def positive(self, value: Element) -> sp.Basic:
        """The condition that the value is positive, as a person would write it: lambda < mu."""
        known, poly = self.split(value)
        if poly.is_one():
            return sp.true if known > 0 else sp.false
        poly, ring = poly * known, self.field.ring
        larger = ring.from_dict({powers: c for powers, c in poly.terms() if c > 0})
        sides = [(self.field.element(larger - poly), self.field.element(larger))]
        if len(larger) == 1 and len(poly) > 2 and larger.total_degree() > 1:
            sides.insert(0, (self.field.cancel(larger - poly, larger), self.field.of(sp.S.One)))
        written = [(self._shortener.best(left), self._shortener.best(right)) for left, right in sides]
        if len(sides) > 1 and len(poly) < 8:
            written.insert(0, (sp.expand(written[0][0]), sp.S.One))
        left, right = min(written, key=lambda pair: sum(map(named.operations, pair)))
        return sp.Lt(left, right) if not left.free_symbols | right.free_symbols else sp.Lt(left, right, evaluate=False)

    def _sign(self, poly: Poly) -> int | None:
        field = self.field
        forms = [poly]
        with suppress(TooLarge):
            for position, bound in self._bounds.items():  # p < b holds for p = b t / (1 + t) with any positive t.
                t = field.element(field.ring.gen(position))
                poly = field.substituted(poly, position, t * bound / (1 + t))[0]
            forms.append(poly)
        for direction in (1, -1):
            if any(field.plainly_positive(direction * form) for form in forms):
                return direction
            if any(field.adopt(known) == direction * forms[0] for known in self._positive):
                return direction
        return None
