"""State elimination without subtraction (Grassmann, Taksar and Heyman), in any arithmetic.

Removing a state reroutes the moves into it along the moves out of it. Its total rate is always a sum, never a
difference, so tiny probabilities keep their digits.

Balls alone would still widen by a constant factor at every state, because a rate and the total that it is
divided by carry the same error. By the matrix-forest theorem every answer is a ratio of polynomials with
positive coefficients, each of degree at most one in any one row. So a relative change of at most e in one row
changes every answer by a factor of at most exp(2e). The row of each removed state is therefore replaced by its
midpoints, and the answers are widened once, by the sum of these changes.
"""

import heapq
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

from qbdsym import progress
from qbdsym.algebra.arithmetic import Arithmetic, Number, Row
from qbdsym.algebra.precision import is_zero

OUT = "out"  # the target of every move that leaves the states for good


class _Removed(NamedTuple):
    state: Hashable
    total: Number
    shares: Row  # where the chain goes next, as probabilities
    inflows: Row  # the rates into the state


class Elimination:
    """Rows of rates by target. With `remember=False` removed states are forgotten, so memory stays bounded."""

    def __init__(self, arithmetic: Arithmetic, rows: Mapping[Any, Row] | None = None, remember: bool = True) -> None:
        self.arithmetic, self.remember = arithmetic, remember
        self.rows: dict[Any, Row] = {}
        self.slack: Number = 0
        self._sources: dict[Any, dict[Any, None]] = {}
        self._removed: list[_Removed] = []
        for state, row in (rows or {}).items():
            self.add(state, row)

    def add(self, state: Hashable, row: Row) -> None:
        self.rows[state] = {target: rate for target, rate in row.items() if target != state and not is_zero(rate)}
        for target in self.rows[state]:
            self._sources.setdefault(target, {})[state] = None

    def remove(self, state: Hashable) -> None:
        progress.tick("states left to remove", len(self.rows))
        row, change = self.arithmetic.settled(self.rows.pop(state))
        self.slack += 2 * change
        total = self.arithmetic.sum(row.values())
        shares = {target: rate / total for target, rate in row.items()}
        for target in row:
            del self._sources[target][state]
        inflows = {source: self.rows[source].pop(state) for source in self._sources.pop(state, ())}
        for source, rate in inflows.items():
            updated = self.rows[source]
            for target, share in shares.items():
                if target in updated:
                    updated[target] += rate * share
                elif target != source:
                    updated[target] = rate * share
                    self._sources[target][source] = None
        if self.remember:
            self._removed.append(_Removed(state, total, shares, inflows))

    def remove_all(self, states: Iterable[Hashable]) -> "Elimination":
        """Remove the states, always the one next that creates the fewest new moves; ties go to the earliest."""
        rank = {state: i for i, state in enumerate(states)}
        queue = [(self._fill(state), i, state) for state, i in rank.items()]
        heapq.heapify(queue)
        while queue:
            fill, _, state = heapq.heappop(queue)
            if state not in self.rows or fill != self._fill(state):
                continue
            neighbours = {**self.rows[state], **self._sources.get(state, {})}
            self.remove(state)
            for other in neighbours:
                if other in rank:
                    heapq.heappush(queue, (self._fill(other), rank[other], other))
        return self

    def _fill(self, state: Hashable) -> int:
        return len(self.rows[state]) * len(self._sources.get(state, ()))

    def weights(self) -> Row:
        """A multiple of the stationary law, once all states but one are removed."""
        (last,) = self.rows
        return self._spread({last: self.arithmetic.one}, {})

    def times_spent(self, start: Row) -> Row:
        """The mean time in each state from a starting law, once all states are removed: start (-Q)^-1."""
        entering = dict(start)
        for state, _, shares, _ in self._removed:
            if state in entering:
                add_multiple(entering, entering[state], shares)
        return self._spread({}, entering)

    def rewards(self, rates: Row) -> Row:
        """The mean reward from each state, earned at nonnegative rates, once all are removed: (-Q)^-1 rates."""
        numbers, gathered = self.arithmetic, dict(rates)
        for state, total, _, inflows in self._removed:
            if state in gathered:
                gathered[state] = gathered[state] / total
                add_multiple(gathered, gathered[state], inflows)
        found: Row = {}
        for state, _, shares, _ in reversed(self._removed):
            later = (share * found[target] for target, share in shares.items() if target in found)
            found[state] = numbers.sum([gathered.get(state, numbers.zero), *later])
        return {state: numbers.widened(value, self.slack) for state, value in found.items()}

    def _spread(self, found: Row, entering: Row) -> Row:
        numbers = self.arithmetic
        for state, total, _, inflows in reversed(self._removed):
            inflow = (found[source] * rate for source, rate in inflows.items())
            found[state] = numbers.sum([entering.get(state, numbers.zero), *inflow]) / total
        return {state: numbers.widened(value, self.slack) for state, value in found.items()}


def add_multiple(row: Row, factor: Number, other: Row) -> None:
    for key, x in other.items():
        row[key] = row[key] + factor * x if key in row else factor * x


def stationary_law(arithmetic: Arithmetic, rows: Mapping[Any, Row]) -> Row:
    """The stationary law of an irreducible chain."""
    weights = Elimination(arithmetic, rows).remove_all(list(rows)[:0:-1]).weights()
    total = arithmetic.sum(weights.values())
    return {state: weights[state] / total for state in rows}
