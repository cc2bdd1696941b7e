"""Power series in any arithmetic. A coefficient is worked out when first asked, so a series may use its own past."""

from collections.abc import Callable, Sequence
from math import comb

from qbdsym.algebra.arithmetic import Arithmetic, Number


class PowerSeries:
    """`length` is the number of coefficients of a polynomial, and None for any other series."""

    def __init__(self, numbers: Arithmetic, rule: Callable[[int], Number], length: int | None = None) -> None:
        self.numbers, self._rule, self.length = numbers, rule, length
        self._known: list[Number] = []

    @classmethod
    def polynomial(cls, numbers: Arithmetic, coefficients: Sequence[Number], point: Number = None) -> "PowerSeries":
        """In powers of z, or of z - point."""

        def shifted(k: int) -> Number:
            return numbers.sum(c * comb(i, k) * point ** (i - k) for i, c in enumerate(coefficients) if i >= k)

        return cls(numbers, coefficients.__getitem__ if point is None else shifted, len(coefficients))

    def __getitem__(self, k: int) -> Number:
        if k < 0 or (self.length is not None and k >= self.length):
            return self.numbers.zero
        while len(self._known) <= k:
            self._known.append(self._rule(len(self._known)))
        return self._known[k]

    def __add__(self, other: "PowerSeries") -> "PowerSeries":
        length = None if self.length is None or other.length is None else max(self.length, other.length)
        return PowerSeries(self.numbers, lambda k: self[k] + other[k], length)

    def __neg__(self) -> "PowerSeries":
        return PowerSeries(self.numbers, lambda k: -self[k], self.length)

    def __mul__(self, other: "PowerSeries") -> "PowerSeries":
        length = None if self.length is None or other.length is None else max(self.length + other.length - 1, 0)
        return PowerSeries(self.numbers, lambda k: self.convolved(other, k), length)

    def __truediv__(self, other: "PowerSeries") -> "PowerSeries":
        quotient: PowerSeries = PowerSeries(
            self.numbers, lambda k: (self[k] - other.convolved(quotient, k, 1)) / other[0]
        )
        return quotient

    def convolved(self, other: "PowerSeries", k: int, first: int = 0, last: int | None = None) -> Number:
        """The sum of self[i] other[k - i] for i from `first` to `last`, or to k."""
        low = first if other.length is None else max(first, k - other.length + 1)
        high = min(k if last is None else last, k if self.length is None else self.length - 1)
        places = range(low, high + 1)
        return self.numbers.dot([self[i] for i in places], [other[k - i] for i in places])

    def lowered(self) -> "PowerSeries":
        """A series without a constant term, divided by its variable."""
        return PowerSeries(self.numbers, lambda k: self[k + 1])
