"""Linear relations between the probabilities of the head.

Reduced by the rational ones, a mean is a rational function plus multiples of a few probabilities, and often of none.
That is how a mean that is really rational comes out so, without R or its roots ever being worked out. Each
eigenvector of G gives one more relation, and with those the remaining probabilities are formulas in the roots.
"""

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from typing import Any

import sympy as sp

from qbdsym.algebra.arithmetic import Arithmetic, Number, Row, subtract_multiple
from qbdsym.algebra.elimination import add_multiple
from qbdsym.algebra.field import terms
from qbdsym.chain.chain import Chain
from qbdsym.chain.source import Moves, Phase, State
from qbdsym.measures.law import lifted
from qbdsym.measures.observable import Observable

_ONE = "one"
_MOST_LANDINGS = 30


class HeadRelations:
    """Rows over the recurrent states of the head whose sum, weighted by the probabilities, is 0."""

    def __init__(self, numbers: Arithmetic, chain: Chain, head: list[State], phases: list[Phase]) -> None:
        self.numbers, self.chain, self.phases = numbers, chain, phases
        self.balance: dict[State, Row] = {state: {} for state in head}  # without the returns from above
        for state in head:
            moves = lifted(numbers, chain.moves(state))
            self.balance[state][state] = -numbers.sum(moves.values())
            for target in moves.keys() & self.balance.keys():
                self.balance[target][state] = moves[target]

    def _returns(self, levels: range) -> dict[State, Moves]:
        """For each state of the head in these levels, the rates into it from just above the head."""
        chain, found = self.chain, {}  # type: ignore[var-annotated]
        for source in ((chain.head + k, *p) for k in range(1, chain.repeating.fall + 1) for p in self.phases):
            for target, rate in chain.moves(source).items():
                if target[0] in levels and target in self.balance:
                    found.setdefault(target, {})[source] = rate
        return found

    @cached_property
    def _landings(self) -> dict[State, Moves]:
        return self._returns(range(self.chain.head + 1 - self.chain.repeating.fall, self.chain.head + 1))

    def unentered(self, functional: Callable[[Observable], Row]) -> list[Row]:
        """The balance equations that no step down from above enters. The flow of a reset is a mean."""
        chain = self.chain
        equations = {state: dict(row) for state, row in self.balance.items() if state not in self._landings}

        def rate(target: State, source: State) -> sp.Expr:
            return chain.moves(source).get(target, sp.S.Zero)

        for target in self._returns(range(chain.bottom, chain.head + 1 - chain.repeating.fall)):
            resets = Observable(chain.symbols, condition=chain.symbols[0] > chain.head, weight=partial(rate, target))
            add_multiple(equations[target], self.numbers.one, functional(resets))
        return list(equations.values())

    def cancelling(self) -> list[Row]:
        """The combinations of the other equations in which the flow from above cancels."""
        left: list[Row] = []
        sources = {source for rates in self._landings.values() for source in rates}
        if 1 < len(self._landings) <= _MOST_LANDINGS:
            rows = [lifted(self.numbers, rates) | self.balance[state] for state, rates in self._landings.items()]
            self.numbers.echelon(rows, sources, left)
        return [row for row in left if sources.isdisjoint(row)]

    def of_mode(self, root: sp.Expr, vector: list[sp.Expr]) -> Row:
        """For G v = z v: the equations of the top level, weighted by v. What left the head comes back times z."""
        numbers, top = self.numbers, self.chain.head
        weights = dict(zip(self.chain.repeating.phases, vector, strict=True))
        found: Row = {}
        for state, row in self.balance.items():
            if state[0] == top and state[1:] in weights:
                add_multiple(found, numbers.of(weights[state[1:]]), row)
            for target, rate in self.chain.moves(state).items():
                if target[0] > top:
                    back = rate * root ** (target[0] - top) * weights[target[1:]]
                    add_multiple(found, numbers.of(back), {state: numbers.one})
        return found


class Constraints:
    """`equations` are rows whose weighted sum is 0, and `mass` is the row whose weighted sum is 1."""

    def __init__(self, numbers: Any, equations: list[Row], mass: Row, states: list[State]) -> None:
        self.numbers, self.states = numbers, states
        self._pivots: list[tuple[State, Row]] | None = []
        self._eliminate([*equations, {**mass, _ONE: -numbers.one}])

    def with_equations(self, equations: list[Row]) -> "Constraints | None":
        """Further equations, which come last so that their roots do not spread."""
        reduced = [self.reduce(row) for row in equations]
        if self._pivots is None or None in reduced:
            return None
        other = copy(self)
        other._pivots = list(self._pivots)
        other._eliminate([{**rest, _ONE: constant} for constant, rest in filter(None, reduced)])
        return other

    def _eliminate(self, equations: list[Row]) -> None:
        assert self._pivots is not None
        self.numbers.begin_task()
        rows = [{s: x for s, x in row.items() if not x.is_zero()} for row in equations]
        for state in reversed(self.states):  # The lowest states stay free.
            holding = [row for row in rows if state in row]
            if not all(map(_is_canonical, holding)):
                self._pivots = None
                return
            if usable := [row for row in holding if self.numbers.pivot_cost(row[state]) is not None]:
                chosen = min(usable, key=lambda row: (_ONE in row, len(row), terms(row[state].value)))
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
