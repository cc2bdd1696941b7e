"""Passage, sojourn, exit, response and waiting times."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import sympy as sp

from qbdsym import limits
from qbdsym.chain.system import System
from qbdsym.display import typeset
from qbdsym.display.lines import Line, Name, Section
from qbdsym.errors import LimitExceeded, ModelError, QBDError, clip
from qbdsym.notation.values import digit_count, exact, whole
from qbdsym.solvers.base import Remark
from qbdsym.solvers.durations import Duration


class Time:
    """A random time T. Each part is worked out when first asked. If T may be infinite, so are its moments."""

    def __init__(
        self,
        title: str,
        duration: Callable[[], Duration],
        recipe: tuple[Any, ...],
        system: System,
        mean: Callable[[], sp.Expr] | None = None,
    ) -> None:
        self._title, self._make, self._recipe, self._system, self._mean = title, duration, recipe, system, mean

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe[0], self._recipe[1:]

    @cached_property
    def _duration(self) -> Duration:
        return self._make()

    @cached_property
    def mean(self) -> sp.Expr:
        return self._mean() if self._mean else self._duration.moment(1)

    @cached_property
    def variance(self) -> sp.Expr:
        return self._duration.variance()

    @property
    def probability(self) -> sp.Expr:
        """The probability that T is finite."""
        return self._duration.probability

    @cached_property
    def arrival(self) -> sp.ImmutableDenseMatrix:
        """A row with the probability of arriving in each phase: those of the target level, or else the model's."""
        return self._duration.arrival()

    @property
    def assumptions(self) -> tuple[sp.Basic, ...]:
        """When the formulas hold, and what is only estimated."""
        return (*self._duration.region.conditions, *map(Remark.of, self._duration.remarks))

    def moment(self, order: object) -> sp.Expr:
        """The mean of T to this power."""
        power = whole(order, "the order of a moment")
        if power > limits.MOMENT:
            raise LimitExceeded(f"the order {clip(power)} is above the limit of {limits.MOMENT}")
        return self.mean if power == 1 else self._duration.moment(power)

    def transform(self, s: object = None) -> sp.Expr:
        """The Laplace transform, the mean of exp(-s T); in discrete time the generating function, the mean of s^T."""
        return self._duration.transform(self._system.variable(s, "s", "the variable of the transform"))

    def cdf(self, time: object, digits: int | None = None) -> sp.Expr:
        """The probability that T <= time: to `digits`, the solution's, or 15. With symbols it is a formula."""
        return self._duration.cdf(exact(time, "the time", self._system.meaning), digit_count(digits))

    def quantile(self, p: object, digits: int | None = None) -> sp.Expr:
        """The least time at which `cdf` reaches p."""
        level = exact(p, "the probability of a quantile")
        if not level.is_number or not 0 <= level < 1:
            raise ModelError(f"a quantile needs a probability from 0 up to but not including 1, not {clip(p)}")
        return self._duration.quantile(level, digit_count(digits))

    def poles(self) -> list[sp.Expr]:
        """For a passage through finitely many states, the points at which the transforms can have a pole."""
        return self._duration.poles()

    def __repr__(self) -> str:
        return f"<{self._title}>"

    def _repr_latex_(self) -> str:
        try:
            part = Section("mean", "", [Line(Name(sp.Symbol("E"), sp.Symbol("T")), self.mean)])
        except QBDError as error:
            part = Section("mean", "", problem=str(error))
        return typeset.summary([part], self._title, "see its mean")
