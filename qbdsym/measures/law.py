"""What every stationary law can do, and the law of a chain with finitely many states."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import sympy as sp

from qbdsym.algebra.arithmetic import Arithmetic, Matrix, Number, Row, Vector
from qbdsym.algebra.elimination import stationary_law
from qbdsym.chain.chain import Chain
from qbdsym.chain.source import Moves, State
from qbdsym.chain.support import closed_class
from qbdsym.measures.observable import Observable


class Law(ABC):
    numbers: Arithmetic

    @abstractmethod
    def expect(self, observable: Observable) -> Number: ...

    @abstractmethod
    def level(self, level: int) -> Row:
        """The probabilities of the states of a level. Those left out are zero."""

    @abstractmethod
    def generating(self, z: sp.Expr) -> Number:
        """The mean of z to the power of the level."""

    def vector(self, states: list[State]) -> Vector:
        found = self.level(states[0][0]) if states else {}
        return [found.get(state, self.numbers.zero) for state in states]


def lifted(numbers: Arithmetic, moves: Moves) -> Row:
    return {target: numbers.of(rate) for target, rate in moves.items()}


def generator_block(numbers: Arithmetic, chain: Chain, rows: list[State], columns: list[State]) -> Matrix:
    found = []
    for state in rows:
        moves = lifted(numbers, chain.moves(state))
        moves[state] = -numbers.sum(moves.values())
        found.append([moves.get(target, numbers.zero) for target in columns])
    return found


def weighted_sum(numbers: Arithmetic, law: Row, values: Row) -> Number:
    return numbers.dot([law[state] for state in values], list(values.values()))


class FiniteLaw(Law):
    def __init__(self, numbers: Arithmetic, moves: Mapping[State, Moves], start: State | None = None) -> None:
        self.numbers = numbers
        states = closed_class(moves, start)
        self.probabilities = stationary_law(numbers, {state: lifted(numbers, moves[state]) for state in states})
        self._levels: dict[int, Row] = {}
        for state, probability in self.probabilities.items():
            self._levels.setdefault(state[0], {})[state] = probability

    @classmethod
    def of(cls, numbers: Arithmetic, chain: Chain) -> "FiniteLaw":
        assert chain.top is not None
        return cls(numbers, {state: chain.moves(state) for state in chain.states_to(chain.top)}, chain.start)

    def expect(self, observable: Observable) -> Number:
        values = {state: value for state in self.probabilities if (value := observable.at(state)) != 0}
        return weighted_sum(self.numbers, self.probabilities, lifted(self.numbers, values))

    def level(self, level: int) -> Row:
        return self._levels.get(level, {})

    def generating(self, z: sp.Expr) -> Number:
        numbers = self.numbers
        return numbers.sum(numbers.sum(row.values()) * numbers.of(z**n) for n, row in self._levels.items())
