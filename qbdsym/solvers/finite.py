"""Chains with finitely many states."""

from functools import cached_property
from typing import Any

import sympy as sp

from qbdsym import methods
from qbdsym.algebra.arithmetic import Arithmetic
from qbdsym.chain.chain import Chain
from qbdsym.chain.drift import POSITIVE
from qbdsym.chain.system import System
from qbdsym.errors import ModelError
from qbdsym.measures.law import FiniteLaw
from qbdsym.measures.levelwise import at_level
from qbdsym.methods.problem import Note
from qbdsym.solvers.base import Solver, Work


class FiniteWork(Work):
    def __init__(self, numbers: Arithmetic, chain: Chain) -> None:
        self.numbers, self.chain = numbers, chain

    @cached_property
    def law(self) -> FiniteLaw:
        return FiniteLaw.of(self.numbers, self.chain)


class FiniteSolver(Solver):
    method = "elimination"

    def __init__(self, system: System, digits: int | None, limit: int, method: str | None = None) -> None:
        super().__init__(system, digits, limit, method)
        methods.check_name(method, [self.method], "the chain has finitely many levels")
        self.chain = system.chain

    @staticmethod
    def stability(system: System) -> sp.Basic:
        return sp.true

    @staticmethod
    def recurrence(system: System) -> str:
        return POSITIVE

    def prepare(self, numbers: Arithmetic) -> FiniteWork:
        return FiniteWork(numbers, self.chain)

    def notes(self) -> list[Note]:
        return [
            Note(
                "The chain is finite. Its states are removed one by one, each move into a state being rerouted along "
                "the moves out of it (Grassmann, Taksar and Heyman; by levels, Keilson, Sumita and Zachmann). The "
                "probabilities then follow in the reverse order, and nothing is ever subtracted."
            )
        ]

    def matrix_at(self, letter: str, level: Any) -> Any:
        top = self.chain.top
        assert top is not None
        if not isinstance(level, int):
            raise ModelError(f"this chain has no formula for a general level; ask for a number, not {level}")
        if level + (letter == "R") > top:
            raise ModelError(f"{letter}_at({level}) needs level {level + (letter == 'R')}, but the highest is {top}")
        return self.engine.matrix(lambda work: at_level(work.numbers, self.chain, level, letter, top, lambda _: {}))

    def _numeric_pgf(self, z: sp.Expr) -> sp.Expr:
        assert self.chain.top is not None
        levels = range(self.chain.bottom, self.chain.top + 1)
        masses = self.engine.raw(lambda work: [work.numbers.sum(work.law.level(n).values()) for n in levels])
        return sp.Add(*(mass * z**n for n, mass in zip(levels, masses, strict=True)))
