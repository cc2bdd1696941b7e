"""Runs a computation exactly, or in balls at rising precision, and hands back sympy."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import sympy as sp
from flint import ctx

from qbdsym import progress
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
        self._borrowed: tuple[Arithmetic, Work] | None = None

    def _current(self, exact: bool) -> tuple[Arithmetic, Work]:
        key = 0 if exact else ctx.prec
        if key not in self._works:
            numbers = Symbolic(self.region) if exact else Balls()
            self._works[key] = numbers, self.prepare(numbers)
        return self._works[key]

    def work(self) -> Work:
        """The exact work."""
        return self._current(True)[1]

    def work_in(self, numbers: Arithmetic) -> Work:
        """The work for an arithmetic of another engine. Balls of the same precision are shared."""
        if not numbers.exact:
            return self._current(False)[1]
        if self._borrowed is None or self._borrowed[0] is not numbers:
            self._borrowed = numbers, self.prepare(numbers)
        return self._borrowed[1]

    def raw(
        self,
        compute: Callable[[Work], Any],
        digits: int | None = None,
        patience: int = 1 << 15,
        may_vanish: bool = False,
    ) -> Any:
        """A nest of lists of results: floats, or expressions in named steps. `digits` asks for floats in any case.

        A number that `may_vanish` counts as zero if it still may be at a far higher precision.
        """
        digits = digits or self.digits

        def in_balls() -> Any:
            value = compute(self._current(False)[1])
            return (
                sp.S.Zero
                if may_vanish and ctx.prec > 8 * bits + 2000 and value.contains(0) and value.is_finite()
                else value
            )

        try:
            with progress.task():
                if digits is not None:
                    bits = bits_for(digits)
                    return to_float(refine(in_balls, bits, patience + 16 * bits), digits)
                numbers, work = self._current(True)
                numbers.begin_task()
                return _exported(numbers, compute(work))
        except TooLarge:
            raise LimitExceeded(
                "an intermediate polynomial has grown too large; give some parameters values, or use digits="
            ) from None
        except KeyboardInterrupt:
            self._works.clear()  # What was half done must not be taken for finished.
            self._borrowed = None
            raise

    def value(self, compute: Callable[[Work], Number]) -> sp.Expr:
        return closed(self.raw(compute))

    def matrix(self, compute: Callable[[Work], Matrix]) -> sp.ImmutableDenseMatrix:
        return closed_matrix(self.raw(compute))


def _exported(numbers: Any, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_exported(numbers, part) for part in value]
    return numbers.export(value) if hasattr(value, "serial") else value
