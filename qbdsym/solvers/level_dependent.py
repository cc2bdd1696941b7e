"""Chains with infinitely many levels whose rates keep depending on the level."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp

from qbdsym import methods
from qbdsym.algebra import graphs
from qbdsym.algebra.arithmetic import Arithmetic, Matrix, Number
from qbdsym.algebra.formula import closed, closed_matrix, opened
from qbdsym.algebra.shorten import shortest
from qbdsym.algebra.signs import Signs
from qbdsym.chain.drift import NULL, POSITIVE
from qbdsym.chain.growth import Growth, Verdict
from qbdsym.chain.source import State
from qbdsym.chain.system import System
from qbdsym.errors import ModelError, NoClosedForm
from qbdsym.measures import truncation
from qbdsym.measures.law import FiniteLaw, Law
from qbdsym.measures.levelwise import boundary_matrices
from qbdsym.measures.observable import Observable
from qbdsym.measures.product_form import Divergent, ProductLaw, ProductTail, RankOneLevels
from qbdsym.methods.problem import Note
from qbdsym.solvers.base import Mean, Solver, Work

_ADVICE = "give every parameter a value and ask for numbers, as in solve(digits=30)"


@lru_cache(maxsize=8)
def growth_verdict(system: System) -> Verdict:
    return Growth(system.symbols[0], system.region).verdict(system.chain.blocks)


class LevelWork(Work):
    def __init__(self, numbers: Arithmetic, solver: "LevelDependentSolver") -> None:
        self.numbers, self.solver = numbers, solver

    @cached_property
    def law(self) -> Law:
        if (states := self.solver.finite_part) is not None:
            chain = self.solver.chain
            return FiniteLaw(self.numbers, {state: chain.moves(state) for state in states}, chain.start)
        if self.solver.method == "product_form":
            return ProductLaw(self.numbers, self.solver.chain, self.solver.tail)
        return self.truncated

    @cached_property
    def truncated(self) -> Law:
        if self.numbers.exact:
            raise NoClosedForm(f"the stationary law has no closed form here: {self.solver.obstacle}; {_ADVICE}")
        return truncation.TruncatedLaw(self.numbers, self.solver.chain, self.solver.calm_level)

    def expect(self, observable: Observable) -> Number:
        try:
            return self.law.expect(observable)
        except NoClosedForm as error:
            if self.numbers.exact:
                raise NoClosedForm(str(error) if _ADVICE in str(error) else f"{error}; {_ADVICE}") from None
            return self.truncated.expect(observable)


class LevelDependentSolver(Solver):
    def __init__(self, system: System, digits: int | None, limit: int, method: str | None = None) -> None:
        super().__init__(system, digits, limit, method)
        methods.check_name(method, methods.LEVEL_METHODS, "the rates keep depending on the level")
        self.chain, self.verdict = system.chain, growth_verdict(system)
        self.levels: RankOneLevels | None = None
        self.obstacle = ""
        try:
            if not self._is_recurrent and not (system.parameters and self.verdict.condition not in (None, sp.false)):
                raise NoClosedForm("the level is not known to come down again")
            self.levels = RankOneLevels(self.chain)
            self.tail = ProductTail(self.levels, self.chain.head)
        except NoClosedForm as error:
            self.obstacle = str(error)
        if self.obstacle and (
            method == "product_form" or (digits is None and self.levels is None and not self.finite_part)
        ):
            raise NoClosedForm(f"the rates keep depending on the level, and {self.obstacle}; {_ADVICE}")
        self.method = method or ("elimination" if self.obstacle else "product_form")

    @property
    def _is_recurrent(self) -> bool:
        return self.verdict.recurrence in (POSITIVE, NULL)

    @cached_property
    def finite_part(self) -> list[State] | None:
        """All the states that the low levels lead to, if those are finitely many."""
        chain = self.chain
        if chain.blocks is None:
            return None
        ceiling = chain.head + (len(chain.phases) + 1) * chain.reach
        found = graphs.reachable(chain.states_to(chain.head), lambda s: chain.moves(s) if s[0] <= ceiling else ())
        return (
            None if any(state[0] > ceiling for state in found) else [s for s in chain.states_to(ceiling) if s in found]
        )

    @cached_property
    def calm_level(self) -> int:
        return Growth(self.chain.symbols[0], self.region).calm_level(self.chain)

    @staticmethod
    def stability(system: System) -> sp.Basic:
        verdict = growth_verdict(system)
        if verdict.condition is None:
            raise NoClosedForm(f"the growth of the rates cannot decide whether the chain is stable: {verdict.reason}")
        return verdict.condition

    @staticmethod
    def recurrence(system: System) -> str | None:
        LevelDependentSolver.stability(system)
        return growth_verdict(system).recurrence

    @cached_property
    def condition(self) -> sp.Basic:
        return sp.true if self.verdict.condition is None else self.verdict.condition

    def instability(self) -> str:
        return self.verdict.reason

    def remarks(self) -> list[str]:
        found = []
        if self.verdict.condition is None:
            found.append(f"the chain is taken to be stable, which is not decided: {self.verdict.reason}")
        if self.method == "elimination" and self.digits is not None and not self.finite_part:
            what = "the stationary law" + ("" if self._is_recurrent else ", R_at and G_at")
            found.append(f"the truncation error in {what} is an estimate: doubling the depth changed no digit")
        return found

    def notes(self) -> list[Note]:
        if self.method == "elimination":
            return [
                Note(
                    "The rates keep depending on the level. The chain is cut off, and its states are removed one by "
                    "one without subtraction (Grassmann, Taksar and Heyman). The cut is moved up until the paths that "
                    "reach it no longer matter."
                )
            ]
        ratio = shortest(self.tail.levels.field.to_sympy(self.tail.ratio), self.region)
        return [
            Note(
                "The blocks up and down have rank one, so each row of $G_n$ is the law of the phase after a step "
                "down. The probabilities of level $n$ are then polynomials in $n$ times a term $t(n)$ whose "
                "ratio $r(n) = t(n+1)/t(n)$ is rational, and their sums are hypergeometric.",
                [("r(n)", ratio)],
            )
        ]

    def prepare(self, numbers: Arithmetic) -> LevelWork:
        return LevelWork(numbers, self)

    def measure(self, combine: Callable[[Mean], Number]) -> sp.Expr:
        """With a tail that falls like a power, a mean is finite on only a part of the stable region."""
        self.require_stable()
        has_tail = self.method == "product_form" and self.region.parameters and not self.finite_part
        provisos = self.engine.work().law.provisos if has_tail else []
        provisos.clear()
        try:
            value = super().measure(combine)
        except Divergent as error:
            return error.args[0] * sp.oo
        if not provisos:
            return value
        signs = Signs(self.region.conditions)
        slack, sign = min(provisos, key=lambda proviso: self.region.value(proviso[0]))
        finite = signs.positive(signs.field.of(slack))
        return value if finite is sp.true else closed(sp.Piecewise((opened(value), finite), (sign * sp.oo, True)))

    def matrix_at(self, letter: str, level: Any) -> Any:
        chain, levels = self.chain, self.levels
        if levels is not None and (self.digits is None or self.method == "product_form"):

            def general(name: str, at: Any) -> list[list[sp.Expr]]:
                rows = ([levels.field.to_sympy(x) for x in row] for row in levels.matrix(name))
                return [[shortest(x.xreplace({levels.n: sp.sympify(at)}), self.region) for x in row] for row in rows]

            if not isinstance(level, int) or level > chain.head:
                found = closed_matrix(general(letter, level))
                return found if self.digits is None else found.evalf(self.digits)
            descent = general("G", max(chain.head, level + 1) + 1)
            return self.engine.matrix(
                lambda work: boundary_matrices(
                    work.numbers, chain, level, letter, [list(map(work.numbers.of, row)) for row in descent]
                )
            )
        if self.digits is None:
            raise NoClosedForm(f"{letter}_at has no closed form here: {self.obstacle}; {_ADVICE}")
        if not isinstance(level, int):
            raise ModelError(f"this chain has no formula for a general level; ask for a number, not {level}")

        def compute(work: LevelWork) -> Matrix:
            at = level + 2 * (letter == "R")
            descent = truncation.first_descent(work.numbers, chain, at, self._is_recurrent, self.calm_level)
            return descent if letter == "G" else truncation.rate_matrix(work.numbers, chain, level, descent)

        return self.engine.matrix(compute)

    def general_level(self, level: sp.Expr, groups: list[list[Any]]) -> list[sp.Expr]:
        if self.method != "product_form" or self.finite_part:
            return super().general_level(level, groups)
        found = self.engine.raw(lambda work: [work.law.general(group, level) for group in groups])
        return [
            sp.Piecewise(*((x, sp.Eq(level, n)) for n, x in exceptions), (constant * rule, True))
            for exceptions, constant, rule in found
        ]

    def _numeric_pgf(self, z: sp.Expr) -> sp.Expr:
        return closed(self.exactly().pgf(z)).evalf(self.digits)
