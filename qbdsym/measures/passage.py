"""The time until a chain first enters a set: its moments, its transform and the phase on arrival.

With the excursions above the head folded in, the head is a finite chain that is eliminated once. The means u_k of
T^k / k! then solve (-Q) u_k = u_(k-1) + the time spent on excursions, with nothing but positive terms. Stopping the
chain at a rate s makes the probability of arriving the Laplace transform.
"""

from functools import cached_property

import sympy as sp

from qbdsym.algebra.arithmetic import Number, Row
from qbdsym.algebra.elimination import OUT, Elimination, add_multiple
from qbdsym.chain.route import is_hit
from qbdsym.chain.source import Phase
from qbdsym.measures.excursions import Excursions, Repeating
from qbdsym.measures.law import lifted
from qbdsym.measures.origins import Start


class Passage:
    def __init__(self, excursions: Excursions, start: Start, certain: bool, kill: sp.Expr = sp.S.Zero) -> None:
        self.excursions, self.start, self.kill = excursions, start, kill
        self.certain = certain and kill == 0
        self.numbers, self.route = excursions.numbers, excursions.route
        self._flows: dict[int, dict[object, Row]] = {}
        self._values: list[Row] = []

    def _landed(self, masses: Row, order: int) -> Row:
        found: Row = {}
        for state, mass in masses.items():
            add_multiple(found, mass, self.excursions.landing(state, order))
        return found

    def _flow(self, order: int) -> dict[object, Row]:
        """The rates from each state of the head to where it comes next."""
        if order not in self._flows:
            moves = self.route.chain.moves
            self._flows[order] = {s: self._landed(lifted(self.numbers, moves(s)), order) for s in self.route.head}
        return self._flows[order]

    def _started(self, order: int) -> list[Row]:
        rows = [self._landed(self.start.masses, k) for k in range(order + 1)]
        if self.start.far is not None:
            assert isinstance(self.excursions, Repeating)
            for row, more in zip(rows, self.excursions.from_far(self.start.far, order), strict=True):
                add_multiple(row, self.numbers.one, more)
        return rows

    @cached_property
    def _reduction(self) -> Elimination:
        numbers, flows = self.numbers, self._flow(0)
        rows = {}
        for state, flow in flows.items():
            leaving = [numbers.of(self.kill), *(x for target, x in flow.items() if target not in flows)]
            rows[state] = {target: x for target, x in flow.items() if target in flows} | {OUT: numbers.sum(leaving)}
        numbers.begin_task(cancels=bool(self.route.entries))
        return Elimination(numbers, rows).remove_all(self.route.head)

    def _applied(self, row: Row, order: int) -> Number:
        """A row of weights on states and outcomes, times u_order."""
        values = self._values[order] if order < len(self._values) else {}
        hits = [] if order else [x for key, x in row.items() if is_hit(key)]
        return self.numbers.sum([*hits, *(x * values[key] for key, x in row.items() if key in values)])

    def scaled_moment(self, order: int) -> Number:
        """The mean of T^order / order!, over the paths that arrive."""
        numbers, head = self.numbers, self.route.head
        if order == 0 and self.certain:
            return numbers.one
        while (k := len(self._values)) <= order:
            if k == 0 and self.certain:
                self._values.append(dict.fromkeys(head, numbers.one))
                continue
            sources = {}
            for state in head:
                waits = (self._applied(self._flow(i)[state], k - i) for i in range(1 if k else 0, k + 1))
                sources[state] = numbers.sum([self._values[-1][state] if k else numbers.zero, *waits])
            self._values.append(self._reduction.rewards(sources))
        return numbers.sum(self._applied(row, order - k) for k, row in enumerate(self._started(order)))

    def arrival(self) -> dict[Phase, Number]:
        flows, (found,) = self._flow(0), self._started(0)
        for state, time in self._reduction.times_spent({s: x for s, x in found.items() if s in flows}).items():
            add_multiple(found, time, flows[state])
        return {key[1:]: x for key, x in found.items() if is_hit(key)}
