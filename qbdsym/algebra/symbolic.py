"""Exact arithmetic that never blows up.

Each number remembers the operation that made it and, while that stays small, its canonical value in a field.
On the way out to sympy every part is written in whichever of the two ways is shorter, so a small result is
a canonical formula, with everything cancelled that can be, and a large one is a list of named steps.
"""

import operator
from collections.abc import Callable, Iterable
from itertools import count
from math import prod
from typing import Any

import sympy as sp
from flint import arb, fmpq

from qbdsym import progress
from qbdsym.algebra import named
from qbdsym.algebra.arithmetic import Arithmetic
from qbdsym.algebra.field import Element, Field, Quotient, TooLarge, size, terms
from qbdsym.algebra.named import Named
from qbdsym.algebra.numeric import accurate_value
from qbdsym.algebra.precision import SAMPLE_BITS, Ball, is_accurate, precision, to_rational
from qbdsym.algebra.region import Region
from qbdsym.algebra.roots import Root
from qbdsym.algebra.shorten import Shortener
from qbdsym.algebra.tidy import tidy

_MOST_TERMS = 3000  # A canonical value with more terms is dropped.
_BUDGET = 150_000  # the terms that one task may handle, after which only small values stay canonical
_SEARCHES = 20  # the intermediate results of one task whose shortest form is looked for
_SEARCHED_NODES = 120  # In a larger formula nobody would notice.
_SEARCH_EFFORT = 250
_SMALL_TERMS = 24
_COMPARE_TERMS = 250  # Beyond this a canonical value is never the shorter way to write a result.
_STEP_OPERATIONS = 7  # A longer intermediate result gets a name.

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": lambda *values: sum(values[1:], values[0]),
    "*": lambda *values: prod(values[1:], start=values[0]),
    "/": operator.truediv,
    "-": operator.neg,
    "=": lambda *values: values[0],
}


class Traced:
    """A number: its canonical `value` or None, and how it was made (`operation` on `inputs`, or a sympy `source`)."""

    __slots__ = ("arithmetic", "bulk", "inputs", "name", "operation", "sample", "serial", "source", "value")

    def __init__(
        self, arithmetic: "Symbolic", value: Element, operation: str = "", inputs: tuple["Traced", ...] = ()
    ) -> None:
        self.arithmetic, self.value, self.operation, self.inputs = arithmetic, value, operation, inputs
        self.serial = next(arithmetic.serials)
        self.source: sp.Expr | None = None
        self.sample: Ball = None
        self.name = ""
        self.bulk = 0  # about the number of operations needed to write it

    def is_zero(self) -> bool:
        return isinstance(self.value, fmpq) and not self.value

    def __add__(self, other: Any) -> "Traced":
        return self.arithmetic.sum((self, self.arithmetic.lift(other)))

    def __neg__(self) -> "Traced":
        return self.inputs[0] if self.operation == "-" else self.arithmetic.apply("-", self)

    def __sub__(self, other: Any) -> "Traced":
        return self + -other

    def __rsub__(self, other: Any) -> "Traced":
        return -self + other

    def __mul__(self, other: Any) -> "Traced":
        other = self.arithmetic.lift(other)
        for constant, rest in ((self, other), (other, self)):
            if isinstance(constant.value, fmpq) and constant.value in (0, 1):
                return rest if constant.value else constant
        return self.arithmetic.apply("*", self, other)

    def __truediv__(self, other: Any) -> "Traced":
        other = self.arithmetic.lift(other)
        if other.is_zero():
            raise ZeroDivisionError
        if self.is_zero() or (isinstance(other.value, fmpq) and other.value == 1):
            return self
        return self.arithmetic.one if self is other else self.arithmetic.apply("/", self, other)

    def __rtruediv__(self, other: Any) -> "Traced":
        return self.arithmetic.lift(other) / self

    def __pow__(self, exponent: int) -> "Traced":
        if exponent < 0:
            return 1 / self**-exponent
        return self.arithmetic.power([self.arithmetic.one], [[self]], exponent)[0]

    __radd__ = __add__
    __rmul__ = __mul__


class Symbolic(Arithmetic):
    exact = True

    def __init__(self, region: Region) -> None:
        self.region = region
        self.field = Field(_MOST_TERMS)
        self.shortener = Shortener(self.field, region)
        self.serials = count()
        self.zero, self.one = Traced(self, fmpq(0)), Traced(self, fmpq(1))
        self.begin_task()
        self._numbers: dict[sp.Expr, Traced] = {}
        self._written: dict[Traced, sp.Expr] = {}
        self._oversized: set[sp.Symbol] = set()

    def begin_task(self, cancels: bool = True) -> None:
        self._budget, self._searches = _BUDGET, _SEARCHES
        self._largest = float("inf") if cancels else _COMPARE_TERMS // 2

    def of(self, value: sp.Expr) -> Traced:
        if value not in self._numbers:
            number = Traced(self, None)
            number.source, number.bulk = value, named.operations(value)
            if self._oversized.isdisjoint(value.free_symbols) and (self._budget > 0 or not named.steps_in(value)):
                try:
                    number.value = self.field.of(value)
                    self._budget -= terms(number.value)
                except TooLarge:
                    self._oversized.update([value] if isinstance(value, Named) else [])
            self._numbers[value] = number
        return self._numbers[value]

    def lift(self, value: Any) -> Traced:
        return value if isinstance(value, Traced) else Traced(self, fmpq(value))

    def sum(self, values: Iterable[Traced]) -> Traced:
        filled = [value for value in values if not value.is_zero()]
        return self.apply("+", *filled) if filled[1:] else filled[0] if filled else self.zero

    def apply(self, operation: str, *inputs: Traced) -> Traced:
        progress.tick("operations", inputs[0].serial)
        values = [x.value for x in inputs]
        value = None
        if all(isinstance(x, fmpq) for x in values):
            return Traced(self, _OPERATIONS[operation](*values))
        if all(x is not None for x in values):
            sizes = [size(x) for x in values]
            if max(sizes) <= (self._largest if self._budget > 0 else _SMALL_TERMS):
                self._budget -= sum(sizes) if max(sizes) > _SMALL_TERMS else 0
                try:
                    value = self.field.sum(values) if operation == "+" else _OPERATIONS[operation](*values)
                except TooLarge:
                    self._budget -= _MOST_TERMS
        if isinstance(value, fmpq):
            return Traced(self, value)
        result = Traced(self, value, operation, inputs)
        result.bulk = min(len(inputs) - 1 + sum(x.bulk for x in inputs), 10_000)
        if value is not None and self._is_neat(value, result.bulk):
            result.operation, result.inputs, result.bulk = "", (), min(result.bulk, _weight(value))
        return result

    def _is_neat(self, value: Quotient, bulk: int) -> bool:
        """Whether the canonical form is so plainly the better one that the operations can be forgotten."""
        if (size if self.field.algebraic else terms)(value) > _SMALL_TERMS or _weight(value) > bulk:
            return False
        return self.field.is_rational(value) or not self.region.parameters

    def label(self, value: Traced, name: str) -> Traced:
        if value.name or not self.labels or isinstance(value.value, fmpq) or isinstance(value.source, Named):
            return value
        result = Traced(self, value.value, "=", (value,))
        result.name, result.bulk = name, min(value.bulk, _STEP_OPERATIONS)
        return result

    def pivot_cost(self, value: Traced) -> float | None:
        if value.value is not None and self.field.is_rational(value.value):
            return None if value.is_zero() else terms(value.value)
        if self.sample(value).is_zero():
            return None
        return 100 + (_MOST_TERMS if value.value is None else terms(value.value))

    def sample(self, value: Traced) -> Ball:
        """The value at the region's first point, in floating point: balls would widen too fast. A sum whose terms
        cancel to the last bits is zero."""
        with precision(SAMPLE_BITS):
            for node in _inputs_first([value], lambda node: node.sample is not None, lambda node: node.inputs):
                noise = arb(0)
                if node.inputs:
                    found = _OPERATIONS[node.operation](*(x.sample for x in node.inputs))
                    if node.operation == "+":
                        noise = max(abs(x.sample) for x in node.inputs) * arb(2) ** (-3 * SAMPLE_BITS // 4)
                elif node.source is not None:
                    found = arb(self.region.value(node.source))
                else:
                    num, den = self.field.parts(node.value)
                    found = arb(self.shortener.value_at(num)) / self.shortener.value_at(den)
                    if not is_accurate(found, SAMPLE_BITS - 32):  # Long coefficients may cancel.
                        point = tuple((s, to_rational(self.region.value(s))) for s in self._parameters(num, den))
                        found = arb(accurate_value(self.field.to_sympy(node.value), point, SAMPLE_BITS))
                node.sample = found.mid() if abs(found) > noise else arb(0)
        return value.sample

    def _parameters(self, *polys: Any) -> frozenset[sp.Symbol]:
        return frozenset().union(*(named.parameters_of(self.field.generators[i]) for i in self.field.used(*polys)))

    # The way out

    def export(self, value: Traced) -> sp.Expr:
        """The shortest form found, in parameters and named steps."""
        if value.name:
            written = self.reference(value)
            if isinstance(written, Named) and written.label == value.name:
                return written if isinstance(written.definition, Root) else written.definition
            return written
        return self._shortest(value)

    def reference(self, value: Traced) -> sp.Expr:
        """How the value appears inside other formulas: by a name, unless it is very short."""

        def inputs(node: Traced) -> tuple[Traced, ...]:
            return () if node.name and self._is_tiny(node) else node.inputs

        pending = _inputs_first([value], self._written.__contains__, inputs)
        if len(pending) > _SEARCHED_NODES:
            self._searches = 0
        for node in pending:
            definition = self._shortest(node.inputs[0], shared=True) if node.name else self._definition(node)
            is_probability = node.name.startswith("pi_") and not definition.is_Atom and named.steps_in(definition)
            if is_probability or named.operations(definition) > (2 if node.name else _STEP_OPERATIONS):
                definition = Named(node.name, definition)
            self._written[node] = definition
        return self._written[value]

    def _is_tiny(self, node: Traced) -> bool:
        return node.value is not None and terms(node.value) <= 6 and self.field.is_rational(node.value)

    def _definition(self, node: Traced) -> sp.Expr:
        if node.source is not None:
            return node.source
        if (
            isinstance(node.value, Quotient)
            and 4 < terms(node.value) <= 40
            and self._searches > 0
            and self.field.is_rational(node.value)
        ):
            self._searches -= 1
            best = self.shortener.best(node.value, _SEARCH_EFFORT)
            if not node.inputs or named.operations(best) <= node.bulk:
                return best
        if not node.inputs:
            return self.shortener.quick(node.value) if isinstance(node.value, Quotient) else to_rational(node.value)
        parts = [self.reference(x) for x in node.inputs]
        return tidy(sp.Add(*parts) if node.operation == "+" else _OPERATIONS[node.operation](*parts))

    def _shortest(self, node: Traced, shared: bool = False) -> sp.Expr:
        """For an entry that is `shared` with others, their names cost nothing: the reader has them anyway."""
        if isinstance(node.value, fmpq):
            return to_rational(node.value)
        value = self._simplest(node.value)
        if value is None or terms(value) > (_COMPARE_TERMS if node.inputs or node.source else _MOST_TERMS):
            return self._definition(node)
        if not node.inputs and node.source is None:
            return self.shortener.best(value)
        rational = self.field.is_rational(value)
        if rational and terms(value) <= 12:
            return self.shortener.best(value)
        steps = self._definition(node)
        # A formula that stands on its own may be a little longer than one with a list of steps.
        allowance = 1.5 * named.length(steps) + 4 if rational else named.length(steps, shared) + 4
        if terms(value) > 2 * allowance:
            return steps
        plan = self.shortener.plan(value)
        if plan.cost > 2 * allowance:
            return steps
        canonical = plan.build()
        return canonical if named.length(canonical, shared) <= allowance and (rational or plan.regular) else steps

    def _simplest(self, value: Element | None) -> Element | None:
        if value is None or not self.field.roots:
            return value
        try:
            return min(value, self.field.reduced(value), key=terms)
        except (TooLarge, ZeroDivisionError):
            return value


def _weight(value: Quotient) -> int:
    """A cheap guess at the operations in the canonical form."""
    if terms(value) == 2:
        return sum(1 for poly in (value.num, value.den) for power in poly.degrees() if power > 0) - 1
    return 2 * terms(value) - 4


def _inputs_first(
    starts: list[Traced], done: Callable[[Traced], bool], inputs: Callable[[Traced], tuple[Traced, ...]]
) -> list[Traced]:
    found: set[Traced] = set()
    while starts:
        node = starts.pop()
        if node not in found and not done(node):
            found.add(node)
            starts.extend(inputs(node))
    return sorted(found, key=lambda node: node.serial)
