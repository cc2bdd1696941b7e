"""The shortest way to write an element of a field: which form of it, and whether split into partial fractions."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import sympy as sp

from qbdsym.algebra.field import Element, Field, Poly, Quotient, TooLarge, factored, terms
from qbdsym.algebra.polynomials import EFFORT, Plan, PolynomialWriter, cheapest, summed
from qbdsym.algebra.precision import is_zero, to_rational
from qbdsym.algebra.region import Region
from qbdsym.algebra.tidy import tidy

_SINGULAR = 25  # the cost of a denominator that vanishes somewhere inside the region
_NEGATIVE = 4  # the cost of subtracting one fraction from another
_SPLIT_TERMS = 100
_SPLIT_DEPTH = 4
_REWRITE_TERMS = 150


class Shortener(PolynomialWriter):
    def quick(self, value: Element) -> sp.Expr:
        """Factored, with no search."""
        return self._quotient(value, search=False).build()

    def best(self, value: Element, effort: int = EFFORT) -> sp.Expr:
        return self.plan(value, effort).build()

    def plan(self, value: Element, effort: int = EFFORT) -> Plan:
        if not isinstance(value, Quotient):
            return self._quotient(value)
        key = (str(value.num), str(value.den), effort)
        if key not in self._plans:
            self.effort = effort
            self._plans[key] = self._plan(value)
        return self._plans[key]

    @cached_property
    def _plans(self) -> dict[tuple[str, str, int], Plan]:
        return {}

    def _plan(self, value: Quotient) -> Plan:
        forms = [(self.field.parts(value), 0)]
        if not self.field.is_rational(value) and terms(value) <= _REWRITE_TERMS:
            with suppress(TooLarge, ZeroDivisionError):
                forms.extend(self._other_forms(value))
        rough = sorted(((self._ratio(*parts, False).cost + extra, i) for i, (parts, extra) in enumerate(forms)))
        plans = []
        for cost, i in rough[:3]:
            if cost <= 1.6 * rough[0][0]:
                (num, den), extra = forms[i]
                canonical = self.field.square_roots.keys().isdisjoint(self.field.used(den))
                whole = self.field.cancel(self.field.adopt(num), self.field.adopt(den))
                plan = self._split(whole, _SPLIT_DEPTH) if canonical else self._ratio(num, den)
                plans.append(plan._replace(cost=plan.cost + extra))
        return cheapest(*plans)

    def _other_forms(self, value: Quotient) -> Iterator[tuple[tuple[Poly, Poly], int]]:
        """Equal values as a numerator and a denominator, each with the cost of what it needs defined."""
        field = self.field
        if field.roots:
            value = field.reduced(value)
            yield field.parts(value), 0
            if terms(value) < 60:
                yield from ((field.parts(form), 0) for form in field.balanced(value))
        if not self.region.parameters or field.is_rational(value):
            return
        radicals = field.square_roots.keys() & field.used(value.num)
        if radicals:
            yield field.parts(field.inverse(value))[::-1], 2
        relations = [self._polynomial(i, field.roots[i]) for i in field.roots.keys() & field.used(value.num, value.den)]
        if radicals and radicals <= field.aliases.keys():
            for position in radicals:
                value, relation = self._in_named_root(value, position)
                relations.append(relation)
            yield field.parts(value), 4
        elif radicals:
            return
        # A root's polynomial that is linear in a parameter gives that parameter in terms of the root.
        for relation in relations if len(relations) == 1 else ():
            for position in field.used(relation):
                if relation.degrees()[position] == 1:
                    low, high = field.coefficients(relation, position)
                    yield field.parts(field.at(value, position, field.cancel(-low, high))), 6

    def _polynomial(self, position: int, coefficients: list[Poly]) -> Poly:
        return sum(self.field.adopt(c) * self.field.ring.gen(position) ** k for k, c in enumerate(coefficients))

    def _in_named_root(self, value: Element, position: int) -> tuple[Element, Poly]:
        """The value with a square root written in terms of the root that it came from, and that root's polynomial."""
        field = self.field
        step, meaning = field.aliases[position]
        root = field.generator(step)
        num, den = field.parts(meaning)
        low, high = field.coefficients(num, position)
        radical = (root * field.element(den) - field.element(low)) / field.element(high)
        relation = field.substituted(self._polynomial(position, field.square_roots[position]), position, radical)[0]
        own = field.position(step)
        return field.at(value, position, radical), next(f for f, _ in factored(relation)[1] if f.degrees()[own] > 0)

    def _split(self, value: Element, depth: int) -> Plan:
        """Take off the partial fraction that helps most, and go on with both parts."""
        whole = self._quotient(value)
        if depth == 0 or whole.cost < 5 or self.effort < 0 or terms(value) > _SPLIT_TERMS:
            return whole
        positive = self._is_positive(value)

        def penalty(pair: tuple[Element, Element]) -> float:
            unsteady = (any(map(self.changes_sign, self.field.parts(part))) for part in pair)
            return 1 + _NEGATIVE * sum(self._is_positive(part) != positive for part in pair) + sum(unsteady) * 2

        with suppress(TooLarge, ZeroDivisionError):
            pairs = [(part, value - part) for part in self._fractions(value)]
            pairs = [pair for pair in pairs if not any(map(is_zero, pair))]
            costs = [sum(self._quotient(part, False).cost for part in pair) + penalty(pair) for pair in pairs]
            if pairs and min(costs) < 1.15 * self._quotient(value, False).cost + 2:
                part, rest = pair = pairs[costs.index(min(costs))]
                divided = summed([self._split(part, min(depth - 1, 1)), self._split(rest, depth - 1)])
                return cheapest(whole, divided._replace(cost=divided.cost * 1.05 + penalty(pair)))
        return whole

    def _is_positive(self, value: Element) -> bool:
        num, den = self.field.parts(value)
        signs = [self.field.plainly_positive(poly) or bool(self.value_at(poly) > 0) for poly in (num, den)]
        return signs[0] == signs[1]

    def _fractions(self, value: Quotient) -> Iterator[Element]:
        """For each generator, the polynomial part and the leading term at each linear factor of the denominator,
        as long as they bring no new denominator."""
        field = self.field
        num, den = field.parts(value)
        factors = factored(den)[1]
        candidates = []
        for position in field.used(num, den):
            degree = den.degrees()[position]
            if degree <= 0:
                candidates.append(field.cancel(num.subs({position: 0}), den))
            elif num.degrees()[position] >= degree:
                rest, scale = field.remainder(num, position, field.coefficients(den, position))
                candidates.append(field.cancel(num * scale - rest, den * scale))
            for factor, power in factors:
                if factor.degrees()[position] == 1:
                    low, high = field.coefficients(factor, position)
                    pole = field.element(factor**power)
                    candidates.append(field.at(value * pole, position, field.cancel(-low, high)) / pole)
        for candidate in candidates:
            own = field.parts(candidate)[1]
            if len(own / own.gcd(den)) == 1:
                yield candidate

    def _quotient(self, value: Element, search: bool = True) -> Plan:
        if not isinstance(value, Quotient):
            return Plan(value.q != 1, lambda: to_rational(value))
        return self._ratio(*self.field.parts(value), search)

    def _ratio(self, num: Poly, den: Poly, search: bool = True) -> Plan:
        if not self.field.plainly_positive(den) and len(den) < 200 and self.value_at(den) < 0:
            num, den = -num, -den
        over, under = self.product(num, search, True), self.product(den, search, True)
        singular = not self.field.is_plain(num, den) and self.changes_sign(den)
        cost = over.cost + under.cost + (not den.is_one()) + _SINGULAR * singular

        def build() -> sp.Expr:
            top, bottom = sp.Mul.make_args(over.build()), sp.Mul.make_args(under.build())
            found = sp.Mul(*top, *(1 / factor for factor in bottom))
            return found if self.field.is_plain(num, den) else tidy(found)

        return Plan(cost, build, not singular)


def shortest(value: sp.Expr, region: Region | None = None) -> sp.Expr:
    """An expression in its shortest form, for one that stands alone."""
    field = Field()
    return Shortener(field, region or Region(value.free_symbols)).best(field.of(value))
