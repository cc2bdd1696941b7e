"""The shortest way to write a polynomial: factored, collected, or in sums of parameters such as lambda + mu.

Candidates are compared as plans, a cost and a recipe, so that only the winner is built in sympy.
"""

from collections.abc import Callable, Iterator
from itertools import permutations
from typing import NamedTuple

import sympy as sp
from flint import fmpq

from qbdsym.algebra import named
from qbdsym.algebra.field import Field, Poly, factored
from qbdsym.algebra.precision import SAMPLE_BITS, Ball, precision, raised
from qbdsym.algebra.region import Region

_BRACKET = 1.2  # A bracket costs a reader more than an operation,
_MINUS = 0.6  # and a difference hides that the value is positive.
EFFORT = 2_500  # the terms that may be factored in the search for one short form
_COLLECT_TERMS = 120
_SHIFT_TERMS = 600
_SHIFT_VARIABLES = 8


class Plan(NamedTuple):
    cost: float
    build: Callable[[], sp.Expr]
    regular: bool = True  # whether no denominator vanishes inside the region


def summed(plans: list[Plan]) -> Plan:
    cost = sum(plan.cost for plan in plans) + len(plans) - 1
    return Plan(cost, lambda: sp.Add(*(plan.build() for plan in plans)), all(plan.regular for plan in plans))


def cheapest(*plans: Plan) -> Plan:
    return min(plans, key=lambda plan: plan.cost)


class PolynomialWriter:
    def __init__(self, field: Field, region: Region) -> None:
        self.field, self.region = field, region
        self._sums: dict[str, Plan] = {}
        self.effort = EFFORT
        self._costs: dict[int, float] = {}

    def value_at(self, poly: Poly, sample: int = 0) -> Ball:
        """The polynomial at a sample point of the region."""
        values = {i: self.region.value(self.field.generators[i], sample) for i in self.field.used(poly)}
        total = fmpq(0)
        with precision(SAMPLE_BITS):
            for powers, coefficient in poly.terms():
                term = fmpq(coefficient)
                for i, value in values.items():
                    if powers[i]:
                        term = term * raised(value, int(powers[i]))
                total = total + term
        return total

    def changes_sign(self, poly: Poly) -> bool:
        """Whether the sample points show both signs."""
        if self.field.plainly_positive(poly) or self.field.plainly_positive(-poly) or len(poly) > 500:
            return False
        return len({bool(self.value_at(poly, i) > 0) for i in range(len(self.region.points))}) > 1

    def product(self, poly: Poly, search: bool, outermost: bool = False) -> Plan:
        """A polynomial as a product of its factors, each turned so that it is positive in the region."""
        poly = self.field.adopt(poly)
        if len(poly) == 1:
            return self._written_out(poly)
        self.effort -= len(poly)
        content, factors = factored(poly)
        cost = len(factors) - (abs(content) == 1) + content.bit_length() // 16
        for factor, power in factors:
            alone = len(factors) == 1 and power == 1 and abs(content) == 1
            cost += self._irreducible(factor, search).cost + (power > 1) + _BRACKET * (len(factor) > 1 and not alone)

        def build() -> sp.Expr:
            scale, parts = sp.Integer(int(content)), []
            for factor, power in factors:
                if not self.field.plainly_positive(factor) and self.value_at(factor) < 0:
                    factor, scale = -factor, scale * (-1) ** int(power)
                    self.effort = max(self.effort, 50 * len(factor))  # The turned factor must come out as short.
                parts.append(self._irreducible(factor, search).build() ** int(power))
            if outermost and scale != 1 and len(parts) == 1 and parts[0].is_Add:
                return sp.Mul(scale, parts[0], evaluate=False)
            return sp.Mul(scale, *parts)

        return cheapest(Plan(cost, build), self._written_out(poly, extra=3))

    def _irreducible(self, poly: Poly, search: bool) -> Plan:
        for position, (radicand, _, _) in self.field.square_roots.items() if len(poly) > 2 else ():
            if self.field.generators[position].is_Pow and self.field.adopt(radicand) == -self.field.adopt(poly):
                return Plan(self._cost(position) / 2, lambda i=position: self.field.generators[i].base)  # type: ignore[misc]
        if not search or not 2 < len(poly) <= _SHIFT_TERMS:
            return self._written_out(poly)
        key = str(poly)
        if key not in self._sums:
            if self.effort < 0:
                return self._written_out(poly)
            shifted = list(self._shifted(poly))
            collected = self._collected(poly) if len(poly) <= (12 if shifted else _COLLECT_TERMS) else ()
            self._sums[key] = cheapest(self._written_out(poly), *collected, *shifted)
        return self._sums[key]

    def _collected(self, poly: Poly) -> Iterator[Plan]:
        poly, monomials = self.field.adopt(poly), poly.monoms()
        frequency = {i: sum(1 for powers in monomials if powers[i]) for i in self.field.used(poly)}
        order = sorted(
            frequency,
            key=lambda i: (self.field.generators[i].is_Symbol and i not in self.field.algebraic, -frequency[i]),
        )
        for position in order[: 4 if len(poly) <= 10 else 2 if len(poly) <= 30 else 1]:
            x = self.field.ring.gen(position)
            groups = [c * x**k for k, c in enumerate(self.field.coefficients(poly, position)) if not c.is_zero()]
            if 1 < len(groups) < len(poly):
                yield summed([self.product(group, True) for group in groups])
            if 2 < len(groups) <= 4 and len(poly) <= 8:
                yield summed([self.product(groups[0], True), self.product(poly - groups[0], True)])

    def _shifted(self, poly: Poly) -> Iterator[Plan]:
        """The polynomial in x + y, x - y or 1 - x instead of x, if that has far fewer terms."""
        field, poly = self.field, self.field.adopt(poly)
        used, gens = field.used(poly), list(field.ring.gens())
        if len(poly) < 5 or len(used) > _SHIFT_VARIABLES or poly.total_degree() < 2:
            return
        plain = [i for i in used if i not in field.algebraic]
        changes = [
            (i, gens[i] - sign * gens[j], field.generators[i] + sign * field.generators[j])
            for i, j in permutations(plain, 2)
            for sign in (1, -1)
        ]
        changes += [(i, 1 - gens[i], 1 - field.generators[i]) for i in used]
        trials = [(poly.compose(*gens[:i], image, *gens[i + 1 :]), i, meaning) for i, image, meaning in changes]
        fewer = [trial for trial in trials if len(trial[0]) <= 0.65 * len(poly)]
        for shifted, position, meaning in sorted(fewer, key=lambda trial: len(trial[0]))[:4]:
            if meaning not in field.generators and self.region.value(meaning) > 0:
                scratch = Field()
                for i, generator in enumerate(field.generators):
                    scratch.position(meaning if i == position else generator)
                scratch.square_roots = dict.fromkeys(field.square_roots, [scratch.ring.constant(0)] * 3)
                scratch.algebraic = set(field.algebraic)
                yield PolynomialWriter(scratch, self.region).product(shifted, True)
                return

    def _written_out(self, poly: Poly, extra: float = 0) -> Plan:
        cost, negative = len(poly) - 1 + extra, 0
        heavy = [(i, self._cost(i)) for i in self.field.used(poly) if not self.field.generators[i].is_Symbol]
        for powers, coefficient in poly.terms():
            present = [power for power in powers if power]
            cost += max(len(present) - (abs(coefficient) == 1), 0) + sum(power > 1 for power in present)
            cost += (coefficient.bit_length() - 1) / 16 + sum(weight for i, weight in heavy if powers[i])
            negative += coefficient < 0
        return Plan(cost + _MINUS * min(negative, len(poly) - negative), lambda: self.field.expanded(poly))

    def _cost(self, position: int) -> float:
        if position not in self._costs:
            self._costs[position] = named.operations(self.field.generators[position]) + _BRACKET
        return self._costs[position]
