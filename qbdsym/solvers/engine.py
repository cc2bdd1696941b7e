"""Runs a computation exactly, or in balls at rising precision, and hands back sympy."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import sympy as sp
from flint import ctx

from qbdsym.algebra.arithmetic import Arithmetic, Matrix, Number
from qbdsym.algebra.balls import Balls
from qbdsym.algebra.field import TooLarge
from qbdsym.algebra.formula import closed, closed_matrix
from qbdsym.algebra.precision import bits_for, refine, to_float
from qbdsym.algebra.region import Region
from qbdsym.algebra.symbolic import Symbolic
from qbdsym.errors import LimitExceeded

Work = TypeVar("Work")


class Engine(Generic[Work]):
    """`prepare` makes the object that holds the intermediate results for one arithmetic."""

    def __init__(self, prepare: Callable[[Arithmetic], Work], region: Region, digits: int | None) -> None:
        self.prepare, self.region, self.digits = prepare, region, digits
        self._works: dict[int, tuple[Arithmetic, Work]] = {}

    def _current(self, exact: bool) -> tuple[Arithmetic, Work]:
        key = 0 if exact else ctx.prec
        if key not in self._works:
            numbers = Symbolic(self.region) if exact else Balls()
            self._works[key] = numbers, self.prepare(numbers)
        return self._works[key]

    def raw(self, compute: Callable[[Work], Any], digits: int | None = None, patience: int = 1 << 15) -> Any:
        """A nest of lists of results: floats, or expressions in named steps. `digits` asks for floats in any case."""
        digits = digits or self.digits
        try:
            if digits is not None:
                return to_float(refine(lambda: compute(self._current(False)[1]), bits_for(digits), patience), digits)
            numbers, work = self._current(True)
            numbers.begin_task()
            return _exported(numbers, compute(work))
        except TooLarge:
            raise LimitExceeded(
                "an intermediate polynomial has grown too large; give some parameters values, or use digits="
            ) from None
        except KeyboardInterrupt:
            self._works.clear()  # What was half done must not be taken for finished.
            raise

    def value(self, compute: Callable[[Work], Number]) -> sp.Expr:
        return closed(self.raw(compute))

    def matrix(self, compute: Callable[[Work], Matrix]) -> sp.ImmutableDenseMatrix:
        return closed_matrix(self.raw(compute))


def _exported(numbers: Any, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_exported(numbers, part) for part in value]
    return numbers.export(value) if hasattr(value, "serial") else value
