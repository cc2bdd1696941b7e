"""What the front asks of a solver. A kind of chain overrides what it can answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import sympy as sp
from sympy.core.symbol import Str
from sympy.logic.boolalg import Boolean

from qbdsym.algebra.arithmetic import Arithmetic, Number
from qbdsym.algebra.field import Field, TooLarge
from qbdsym.algebra.formula import closed, closed_matrix, opened
from qbdsym.algebra.precision import is_zero
from qbdsym.algebra.printing import latex_text
from qbdsym.algebra.region import Region
from qbdsym.chain.source import Phase, State, show
from qbdsym.chain.system import System
from qbdsym.errors import LimitExceeded, ModelError, QBDError, UnstableError
from qbdsym.measures.law import Law
from qbdsym.measures.observable import Observable
from qbdsym.methods.problem import Note
from qbdsym.solvers.engine import Engine

Mean = Callable[[Observable], Number]

_MOST_CASES = 200


class Remark(Boolean):
    """Something taken for granted that is no condition on the parameters. It counts as true."""

    @classmethod
    def of(cls, text: str) -> "Remark":
        return cls(Str(text))

    def _sympystr(self, printer: Any) -> str:
        return str(self.args[0].name)

    def _latex(self, printer: Any) -> str:
        return rf"\text{{{latex_text(self.args[0].name)}}}"


def _differ(a: sp.Expr, b: sp.Expr) -> bool:
    with suppress(TooLarge, ZeroDivisionError):
        return a != b and not is_zero(Field(2_000).of(opened(a) - opened(b)))
    return True


class Work(ABC):
    """The intermediate results in one arithmetic."""

    numbers: Arithmetic

    @property
    @abstractmethod
    def law(self) -> Law: ...

    def expect(self, observable: Observable) -> Number:
        return self.law.expect(observable)


class Solver(ABC):
    method: str

    def __init__(self, system: System, digits: int | None, limit: int, method: str | None = None) -> None:
        self.system, self.digits, self.limit, self.requested = system, digits, limit, method
        if digits is not None:
            system.need_values("solve(digits=...)")

    # The chain

    @staticmethod
    @abstractmethod
    def stability(system: System) -> sp.Basic:
        """The condition for a stationary law to exist."""

    @staticmethod
    @abstractmethod
    def recurrence(system: System) -> str | None:
        """None if it depends on the parameters."""

    def instability(self) -> str:
        """Why the chain is not stable."""
        return "its stability condition fails"

    @cached_property
    def condition(self) -> sp.Basic:
        return self.stability(self.system)

    @cached_property
    def region(self) -> Region:
        """The stable region; for a chain that is never stable, all values."""
        return self.system.region if self.condition is sp.false else self.system.region.where(self.condition)

    @classmethod
    def stable_region(cls, system: System) -> Region:
        condition = cls.stability(system)
        return system.region if condition is sp.false else system.region.where(condition)

    @property
    def solving_region(self) -> Region:
        """Where the formulas for R and G hold."""
        return self.region

    def require_stable(self) -> None:
        if self.condition is sp.false:
            raise UnstableError(
                f"the chain is {self.recurrence(self.system) or 'not stable'}, so it has no stationary law: "
                f"{self.instability()}. R and G still exist; for the rest, lower the load"
            )

    def remarks(self) -> list[str]:
        """What was taken for granted beyond the conditions on the parameters."""
        return []

    @abstractmethod
    def notes(self) -> list[Note]:
        """The derivation."""

    # The answers

    @abstractmethod
    def prepare(self, numbers: Arithmetic) -> Any:
        """A new `Work`."""

    @cached_property
    def engine(self) -> Engine[Any]:
        return Engine(self.prepare, self.region, self.digits)

    def work_in(self, numbers: Arithmetic) -> Work:
        return self.engine.work_in(numbers)

    def exactly(self) -> "Solver":
        """The solver for the same chain without digits."""
        return type(self)(self.system, None, self.limit)

    def measure(self, combine: Callable[[Mean], Number]) -> sp.Expr:
        """A function of stationary means."""
        self.require_stable()
        if self.digits is None:
            return self.engine.value(lambda work: combine(work.expect))
        try:
            return closed(self.engine.raw(lambda work: combine(work.expect), patience=512))
        except LimitExceeded:  # Terms may cancel exactly, which no precision can show.
            try:
                return self.exactly().measure(combine).evalf(self.digits)
            except QBDError:
                return self.engine.value(lambda work: combine(work.expect))

    def mean(self, observable: Observable) -> sp.Expr:
        return self.measure(lambda mean: mean(observable))

    def matrix(self, letter: str) -> Any:
        """R, G or U."""
        raise ModelError(f"the levels of this chain do not repeat, so it has no single {letter}; use R_at(k), G_at(k)")

    def matrix_at(self, letter: str, level: Any) -> Any:
        """R or G at a level, which is a whole number or a formula."""
        return self.matrix(letter)

    def matrix_at_any(self, letter: str, level: sp.Expr) -> Any:
        """At a level that is a formula, with a case for each boundary level whose matrix has the same shape."""
        general = self.matrix_at(letter, level)
        if not self.system.is_listed:
            return general
        chain, cases = self.system.chain, []
        if chain.head - chain.bottom > _MOST_CASES:
            raise ModelError(f"this chain has a boundary of {chain.head - chain.bottom} levels; ask for a number")
        for k in range(chain.bottom + (letter == "G"), chain.head + 1):
            if (own := self.matrix_at(letter, k)).shape == general.shape:
                cases.append((own, k))

        def entry(i: int, j: int) -> sp.Expr:
            usual = opened(general[i, j])
            other = [
                (opened(own[i, j]), sp.Eq(level, k))
                for own, k in cases
                if _differ(own[i, j], general[i, j].subs(level, k))
            ]
            return sp.Piecewise(*other, (usual, True))

        return closed_matrix([[entry(i, j) for j in range(general.cols)] for i in range(general.rows)])

    def states(self, level: int) -> list[State]:
        return self.system.chain.states(level)

    def pi(self, level: sp.Expr) -> Any:
        self.require_stable()
        if not level.is_Integer:
            return closed_matrix([self.general_level(level, [[phase] for phase in self.system.chain.phases])])
        states = self.states(int(level))
        return self.engine.matrix(lambda work: [work.law.vector(states)])

    def general_level(self, level: sp.Expr, groups: list[list[Phase]]) -> list[sp.Expr]:
        """For each group of phases, its probability at a level that is a formula."""
        raise ModelError(f"this chain has no formula for a general level; ask for a number, not {level}")

    def probability(self, state: State) -> sp.Expr:
        """Of a state, or of all states that begin so. The level may be a formula."""
        self.require_stable()
        if not all(isinstance(x, int | str) for x in state[1:]):
            raise ModelError(f"this chain has no formula for a general phase; give a number, not {show(state)}")
        if isinstance(state[0], int):
            states = [s for s in self.states(state[0]) if s[: len(state)] == state]
            return self.engine.value(lambda work: work.numbers.sum(work.law.vector(states)))
        chain = self.system.chain
        phases = dict.fromkeys(s[1:] for s in chain.states_to(chain.height + 1) if s[1 : len(state)] == state[1:])
        return closed(self.general_level(state[0], [list(phases)])[0])

    def pgf(self, z: sp.Expr, *others: sp.Expr) -> sp.Expr:
        self.require_stable()
        if others:
            raise ModelError("pgf takes one variable here, for the level; a second is for infinitely many phases")
        if self.digits is not None and z.free_symbols:
            return self._numeric_pgf(z)
        return self.engine.value(lambda work: work.law.generating(z))

    def _numeric_pgf(self, z: sp.Expr) -> sp.Expr:
        raise ModelError("in numbers, pgf needs a number for z; for a formula in z, solve without digits")

    def decay_rate(self) -> sp.Expr:
        raise ModelError("decay_rate needs a chain whose levels repeat without end")
