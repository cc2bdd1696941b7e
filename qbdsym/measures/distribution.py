"""The distribution function of a passage time, in balls, and its quantiles.

Uniformisation makes the time a Poisson number of steps. The chain is cut off at some level, and the probability of
reaching the cut in time is added to the error. A small chain with very many steps takes a matrix exponential.
"""

from collections.abc import Callable
from typing import Any

from flint import arb, arb_mat, ctx

from qbdsym import limits
from qbdsym.algebra.arithmetic import Arithmetic, Row
from qbdsym.algebra.nodes import crossing
from qbdsym.algebra.precision import Imprecise
from qbdsym.chain.route import Route
from qbdsym.errors import LimitExceeded
from qbdsym.measures.law import lifted

_DENSE_STATES = 150


class Clock:
    """The passage on the head of a route. `missing` is the starting mass that lies above it."""

    def __init__(self, numbers: Arithmetic, route: Route, masses: Row, missing: arb) -> None:
        self.discrete, self.missing = route.chain.discrete, missing
        cut = [state for state in route.chain.states_to(route.top) if state in route.seen]
        position = {state: i for i, state in enumerate(cut)}
        self.size = size = len(cut) + 2  # the last two: arrived, and above the cut

        def folded(row: Row) -> Row:
            found: Row = {}
            for state, x in row.items():
                j = size - 2 if route.is_target(state) else position.get(state, size - 1)
                found[j] = found.get(j, numbers.zero) + x
            return found

        self.rows = [folded(lifted(numbers, route.chain.moves(state))) for state in cut] + [{}, {}]
        self.totals = [numbers.sum(row.values()) for row in self.rows]
        self.rate = arb(1) if self.discrete else max(x.upper() for x in [*self.totals, arb(2) ** -ctx.prec])
        self.start = folded(masses)
        self._law = dict(self.start)
        self._ended = [self._ends(self._law)]
        self._steps = [
            [(j, x / self.rate) for j, x in row.items()]
            + [(i, 1 - total / self.rate)] * (total != self.rate or not total.is_exact())
            for i, (row, total) in enumerate(zip(self.rows, self.totals, strict=True))
        ]

    def _ends(self, law: Row) -> tuple[arb, arb]:
        return law.get(self.size - 2, arb(0)), law.get(self.size - 1, arb(0))

    def _after(self, steps: int) -> tuple[arb, arb]:
        while len(self._ended) <= steps:
            following: Row = {}
            for i, mass in self._law.items():
                for j, share in self._steps[i]:
                    following[j] = following[j] + mass * share if j in following else mass * share
            self._law = following
            self._ended.append(self._ends(following))
        return self._ended[steps]

    def cdf(self, time: Any) -> tuple[arb, arb]:
        """The probability of arriving in time below the cut, and a bound on the rest. In discrete time, `time` is a
        whole number."""
        mean = self.rate * time
        steps = int(float(mean.upper()) * 1.2) + (0 if self.discrete else ctx.prec // 3) if mean < 1e18 else 10**18
        work = steps * sum(map(len, self._steps))
        if self.size <= _DENSE_STATES and work > 4 * self.size**3 // 10 + 20_000:
            arrived, lost = self._dense(time)
        elif work > limits.CDF_WORK:
            raise LimitExceeded(
                f"the distribution function needs about {steps:,} steps on {self.size:,} states, above the limit of "
                f"{limits.CDF_WORK:,} moves; ask for an earlier time or fewer digits, or use transform(s)"
            )
        elif self.discrete:
            arrived, lost = self._after(time)
        else:
            arrived, lost = self._poisson(mean)
        return arrived, lost + self.missing

    def _poisson(self, mean: arb) -> tuple[arb, arb]:
        weight, arrived, lost, k = (-mean).exp(), arb(0), arb(0), 0
        while not (
            weight.is_zero() or (k > 2 * mean and weight < arb(2) ** -ctx.prec * arrived.max(arb(2) ** -ctx.prec))
        ):
            hit, out = self._after(k)
            arrived, lost, k = arrived + weight * hit, lost + weight * out, k + 1
            weight *= mean / k
        return arrived if weight.is_zero() else arrived.union(arrived + 2 * weight), lost

    def _dense(self, time: Any) -> tuple[arb, arb]:
        matrix = arb_mat(self.size, self.size)
        for i, row in enumerate(self.rows):
            for j, x in row.items():
                matrix[i, j] = x
            matrix[i, i] = int(self.discrete) - self.totals[i]
        moved = matrix**time if self.discrete else (matrix * time).exp()
        law = arb_mat([[self.start.get(i, 0) for i in range(self.size)]]) * moved
        return law[0, self.size - 2], law[0, self.size - 1] if any(self.size - 1 in row for row in self.rows) else arb(
            0
        )


def quantile(cdf: Callable[[Any], arb], p: arb, guess: arb, discrete: bool, bits: int) -> Any:
    """The least time at which the distribution function reaches p, to this many bits."""

    def reached(time: Any) -> bool:
        """Values that cannot be told apart at twice the bits are taken as equal."""
        gap = cdf(time) - p
        if gap.contains(0) and not gap.rad() < arb(2) ** (-2 * bits):
            raise Imprecise
        return not gap < 0

    if reached(0):
        return 0
    low, high = (0, 1) if discrete else (arb(0), guess.mid())
    while not reached(high):
        low, high = high, 2 * high
    while discrete and high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if reached(middle) else (middle, high)
    if discrete:
        return high
    return crossing(lambda time: cdf(time) - p, low, high, bits)
