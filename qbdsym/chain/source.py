"""What a chain is made from: something that lists the moves of any level, and knows what they come to in the end."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any, NamedTuple

import sympy as sp

Phase = tuple[Any, ...]  # whole numbers and labels
State = tuple[Any, ...]  # the level, then the phase
Moves = dict[State, sp.Expr]


class Shift(NamedTuple):
    """The target of a move at a high level: `level` is a step, or for a `reset` the level itself."""

    level: int
    phase: Phase
    reset: bool = False

    def target(self, level: int) -> State:
        return (self.level if self.reset else level + self.level, *self.phase)


class Pattern(NamedTuple):
    """The moves of every level from `level` on. The rates may hold the level's symbol."""

    level: int
    moves: dict[Phase, dict[Shift, sp.Expr]]


class Source(ABC):
    symbols: tuple[sp.Symbol, ...]  # the level, then the phases
    bottom: int = 0
    top: int | None = None
    discrete: bool = False
    rounded: bool = False  # whether rates came as floats, so that a row of probabilities may just exceed 1
    start: State | None = None

    @abstractmethod
    def level(self, level: int) -> dict[State, Moves]:
        """Every state within the ranges, in order, with its moves. No rate is zero or plainly negative."""

    @abstractmethod
    def pattern(self) -> Pattern | None:
        """None if the phases or the moves never settle."""

    def unused(self) -> list[str]:
        """The rules that have not fired in any level or pattern asked for so far."""
        return []

    def place(self, state: State) -> str:
        """Where the moves of a state come from, for messages."""
        return f"state {show(state)}"


def show(state: State) -> str:
    return f"({', '.join(map(str, state))})" if len(state) != 1 else str(state[0])


def add_rate(moves: dict[Any, sp.Expr], target: Hashable, rate: sp.Expr) -> None:
    moves[target] = moves[target] + rate if target in moves else rate
