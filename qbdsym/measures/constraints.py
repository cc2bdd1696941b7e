"""Rational relations between the probabilities of the head, which hold whatever R is.

Reduced by them, a mean is a rational function plus multiples of a few probabilities, and often of none. That is
how a mean that is really rational comes out so, without R or its roots ever being worked out.
"""

from qbdsym.algebra.arithmetic import Number, Row, subtract_multiple
from qbdsym.algebra.field import terms
from qbdsym.algebra.symbolic import Symbolic
from qbdsym.chain.source import State

_ONE = "one"


class Constraints:
    """`equations` are rows whose weighted sum is 0, and `mass` is the row whose weighted sum is 1."""

    def __init__(self, numbers: Symbolic, equations: list[Row], mass: Row, states: list[State]) -> None:
        self.numbers = numbers
        numbers.begin_task()
        rows = [{s: x for s, x in row.items() if not x.is_zero()} for row in (*equations, {**mass, _ONE: -numbers.one})]
        self._pivots: list[tuple[State, Row]] | None = []
        for state in reversed(states):  # The lowest states stay free.
            holding = [row for row in rows if state in row]
            if not all(map(_is_canonical, holding)):
                self._pivots = None
                return
            if holding:
                chosen = min(holding, key=lambda row: (_ONE in row, len(row), terms(row[state].value)))
                rows = [row for row in rows if row is not chosen]
                pivot = chosen.pop(state)
                self._pivots.append((state, {s: x / pivot for s, x in chosen.items()}))
                for row in holding:
                    if row is not chosen:
                        subtract_multiple(row, row.pop(state), self._pivots[-1][1])

    def reduce(self, functional: Row) -> tuple[Number, Row] | None:
        """A constant and a shorter functional with the same sum; None if that takes too much work."""
        if self._pivots is None:
            return None
        self.numbers.begin_task()
        row = dict(functional)
        for state, pivot_row in self._pivots:
            if state in row:
                subtract_multiple(row, row.pop(state), pivot_row)
                if not _is_canonical(row):
                    return None
        return row.pop(_ONE, self.numbers.zero), row


def _is_canonical(row: Row) -> bool:
    return all(x.value is not None for x in row.values())
