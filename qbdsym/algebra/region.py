"""The set of parameter values on which a formula is meant to hold, and sample points inside it."""

import random
import zlib
from collections.abc import Iterable, Iterator
from functools import cached_property

import sympy as sp
from flint import arb, fmpq

from qbdsym.algebra.evaluate import Evaluator
from qbdsym.algebra.named import parameters_of
from qbdsym.algebra.precision import SAMPLE_BITS, Ball, Imprecise, precision

Point = dict[sp.Symbol, fmpq]

_SAMPLES = 8
_ATTEMPTS = 60
_CLIMB = 150


class Region:
    """Positive parameters, of which `sizes` are whole numbers, under further `conditions`."""

    def __init__(
        self, parameters: Iterable[sp.Symbol], conditions: Iterable[sp.Basic] = (), sizes: Iterable[sp.Symbol] = ()
    ) -> None:
        self.parameters = tuple(sorted(set(parameters), key=str))
        flat = (part for condition in conditions for part in sp.And.make_args(condition))
        self.conditions = tuple(dict.fromkeys(part for part in flat if part is not sp.true))
        self.sizes = frozenset(sizes)
        self._evaluators: dict[int, Evaluator] = {}

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Region, (self.parameters, self.conditions, self.sizes)

    def where(self, *conditions: sp.Basic, parameters: Iterable[sp.Symbol] = ()) -> "Region":
        return Region((*self.parameters, *parameters), (*self.conditions, *conditions), self.sizes)

    @cached_property
    def points(self) -> list[Point]:
        """Seeded points in general position, the first with rates of similar size. Empty if none was found."""
        found: list[Point] = []
        for point in self.search(seed=0):
            found.append(point)
            if len(found) == (_SAMPLES if self.parameters else 1):
                break
        return found

    def search(self, seed: int, spread: float = 2.5, denominator: int = 1009) -> Iterator[Point]:
        """Random points of the region, with values up to `spread` powers of ten apart from 1."""
        generator = random.Random(seed)
        misses = 0
        for attempt in range(10**9):
            width = spread * (0.3 if attempt == 0 else generator.choice((0.3, 0.6, 1)))
            point = {p: self._draw(p, generator, width, denominator) for p in self.parameters}
            inside = self._climb(point, generator, width, denominator)
            misses = 0 if inside is not None else misses + 1
            if inside is not None:
                yield inside
            elif misses * _CLIMB > _ATTEMPTS * 20 or not self.parameters:
                return

    def contains(self, point: Point) -> bool:
        return self._violation(point) == 0

    def value(self, expression: sp.Basic, sample: int = 0) -> Ball:
        """The value at a sample point. A symbol that is no parameter gets a fixed value in (0, 1)."""
        if sample not in self._evaluators:
            self._evaluators[sample] = Evaluator(self.points[sample] if self.points else {})
        evaluate = self._evaluators[sample]
        if expression in evaluate.known:
            return evaluate.known[expression]
        for symbol in parameters_of(expression) - evaluate.known.keys():
            drawn = zlib.crc32(f"{symbol.name} {sample}".encode())
            evaluate.known[symbol] = fmpq(2 + drawn % 5) if symbol.is_integer else fmpq(100 + drawn % 800, 1013)
        with precision(SAMPLE_BITS):
            return evaluate.known.setdefault(expression, evaluate(expression))

    def _draw(self, parameter: sp.Symbol, generator: random.Random, width: float, denominator: int) -> fmpq:
        if parameter in self.sizes:
            return fmpq(generator.randint(1, 7))
        scale = 10 ** generator.uniform(-width, width)
        mantissa = fmpq(generator.randint(denominator, 2 * denominator), denominator)
        return mantissa * (fmpq(round(scale)) if scale >= 1 else fmpq(1, round(1 / scale)))

    def _climb(self, point: Point, generator: random.Random, width: float, denominator: int) -> Point | None:
        """Change one parameter at a time while that brings the point nearer to the region."""
        distance = self._violation(point)
        for step in range(_CLIMB if self.parameters else 0):
            if distance == 0:
                break
            parameter = generator.choice(self.parameters)
            wider = width + 6 * generator.random() * step / _CLIMB
            trial = {**point, parameter: self._draw(parameter, generator, wider, denominator)}
            if (nearer := self._violation(trial)) <= distance:
                point, distance = trial, nearer
        return point if distance == 0 else None

    def _violation(self, point: Point) -> float:
        evaluate, total = Evaluator(point), 0.0
        with precision(128):
            for condition in self.conditions:
                try:
                    if not evaluate.holds(condition):
                        gap = evaluate(condition.lhs) - evaluate(condition.rhs) if condition.is_Relational else 1
                        total += 1 + float(arb(abs(gap)).log1p())
                except (Imprecise, ZeroDivisionError):
                    total += 1e6
        return total
