"""Chains with finitely many phases whose levels repeat."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp

from qbdsym import methods
from qbdsym.algebra import named
from qbdsym.algebra.arithmetic import Arithmetic, Number
from qbdsym.algebra.formula import opened
from qbdsym.algebra.region import Region
from qbdsym.algebra.symbolic import Symbolic
from qbdsym.chain.chain import Chain
from qbdsym.chain.drift import Stability
from qbdsym.chain.lumping import merge_phases, phase_process
from qbdsym.chain.source import Phase, State
from qbdsym.chain.support import refuse_traps
from qbdsym.chain.system import System
from qbdsym.errors import ModelError, QBDError
from qbdsym.measures import geometric
from qbdsym.measures.decay import exact_decay, spectral_radius
from qbdsym.measures.law import FiniteLaw, Law
from qbdsym.measures.levelwise import boundary_matrices
from qbdsym.measures.observable import Observable
from qbdsym.measures.repeating import RepeatingLaw
from qbdsym.measures.single_mode import single_mode
from qbdsym.methods.problem import Factors, Method, Note, Problem
from qbdsym.solvers.base import Solver, Work


@lru_cache(maxsize=8)
def _stability(system: System) -> Stability:
    return Stability(system.chain.repeating, system.region)


class RepeatingWork(Work):
    def __init__(self, numbers: Arithmetic, chain: Chain, problem: Problem, method: Method) -> None:
        self.numbers, self.chain, self.problem, self.method = numbers, chain, problem, method

    @cached_property
    def factors(self) -> Factors:
        return self.method.solve(self.problem, self.numbers)

    @cached_property
    def law(self) -> RepeatingLaw:
        return RepeatingLaw(self.numbers, self.chain, lambda: self._factors_of_law)

    @cached_property
    def _factors_of_law(self) -> Any:
        numbers = self.numbers
        if isinstance(numbers, Symbolic):
            entries = (x.value for block in self.factors.G for row in block for x in row)
            if not all(x is not None and numbers.field.is_rational(x) for x in entries):
                return single_mode(numbers, self.chain) or self.factors
        return self.factors

    def expect(self, observable: Observable) -> Number:
        law = self.law  # Two closed classes are an error even if a smaller chain has one.
        with self.numbers.without_labels():
            if smaller := self._smaller_law(observable):
                return smaller.expect(observable)
        return law.expect(observable)

    def _smaller_law(self, observable: Observable) -> Law | None:
        """The law of a lumped chain that gives the same mean in a shorter formula."""
        if not self.numbers.exact or observable.weight or not self.problem.region.parameters:
            return None
        if len({state[1:] for state in self.law.support.head}) == 1:
            return None
        try:
            if not observable.uses(self.chain.symbols[0]) and (moves := phase_process(self.chain)):
                return FiniteLaw(self.numbers, moves, self.chain.start and (self.chain.bottom, *self.chain.start[1:]))
            if chain := merge_phases(self.chain, observable.in_phase):
                problem = Problem(chain.repeating, self.problem.region, self.problem.limit)
                return RepeatingWork(self.numbers, chain, problem, methods.choose(problem, None, True)).law
        except QBDError:
            pass
        return None


class RepeatingSolver(Solver):
    def __init__(self, system: System, digits: int | None, limit: int, method: str | None = None) -> None:
        super().__init__(system, digits, limit, method)
        self.chain = system.chain
        refuse_traps(self.chain.repeating, self.chain.height)
        drifts = tuple(-1 if drift.sign is None else drift.sign for drift in _stability(system).drifts)
        problem = Problem(self.chain.repeating, system.region, limit, known_drifts=drifts)
        self._method = methods.choose(problem, method, exact=digits is None)
        self._method.check_size(problem)  # before the search for stable points, which is slow for a large model
        self.problem = replace(problem, region=self.solving_region)
        self.method = self._method.name

    @cached_property
    def solving_region(self) -> Region:
        """Where every class of phases drifts down that can."""
        if self.condition is not sp.false:
            if not self.region.points:
                raise ModelError(
                    f"no values of the parameters were found with {sp.And(*self.region.conditions)}; if the chain is "
                    "never stable, give the parameters values to get R and G"
                )
            return self.region
        return self.system.region.where(*(d.condition for d in _stability(self.system).drifts if d.sign is None))

    @staticmethod
    def stability(system: System) -> sp.Basic:
        return _stability(system).condition

    @staticmethod
    def recurrence(system: System) -> str | None:
        return _stability(system).recurrence()

    def instability(self) -> str:
        return _stability(self.system).reason()

    def prepare(self, numbers: Arithmetic) -> RepeatingWork:
        fits = self._method.exact == numbers.exact
        method = self._method if fits else methods.choose(self.problem, None, numbers.exact)
        if not fits:
            method.check_size(self.problem)
        return RepeatingWork(numbers, self.chain, self.problem, method)

    @cached_property
    def _formulas(self) -> "RepeatingSolver":
        return RepeatingSolver(self.system, None, self.limit, self.method)

    def remarks(self) -> list[str]:
        if self._method.exact and self.problem.region.parameters and self.method != "ballot":
            self.engine.raw(lambda work: work.factors.G and None)
        return list(dict.fromkeys(self.problem.assumptions))

    def notes(self) -> list[Note]:
        solver = self._formulas if self.digits and self._method.exact else self
        solver.matrix("G"), solver.matrix("R")
        return solver.problem.notes

    def matrix(self, letter: str) -> Any:
        if self.digits is not None and self._method.exact:
            return self._formulas.matrix(letter).evalf(self.digits)

        def compute(work: RepeatingWork) -> Any:
            written = None if letter == "U" and self.chain.discrete else work.factors.written(letter)
            return written or work.factors.joined(letter, self.chain.discrete)

        return self.engine.matrix(compute)

    def matrix_at(self, letter: str, level: Any) -> Any:
        if self.chain.repeating.width > 1 or any(self.chain.repeating.exits):
            raise ModelError(f"{letter}_at needs a chain whose level moves by one at a time; use {letter}")
        if not isinstance(level, int) or level >= self.chain.repeats_from:
            return self.matrix(letter)
        return self.engine.matrix(
            lambda work: boundary_matrices(work.numbers, self.chain, level, letter, work.factors.G[0])
        )

    def probability(self, state: State) -> sp.Expr:
        if all(isinstance(x, int | str) for x in state) and state[0] <= self.chain.head:
            return self.measure(lambda mean: mean(Observable.at_state(state, self.system.symbols)))
        return super().probability(state)

    def general_level(self, level: sp.Expr, groups: list[list[Phase]]) -> list[sp.Expr]:
        n = sp.Dummy("n")

        def compute(work: RepeatingWork) -> list[Any]:
            return [geometric.general_term(work.law, group) for group in groups]

        digits = self.digits and self.digits + 10  # Powers lose a few.
        found = [geometric.assembled(parts, n) for parts in self.engine.raw(compute, digits)]
        return [named.rewritten([x], {n: opened(level)}, lambda step, _: step)[0] for x in found]

    def _numeric_pgf(self, z: sp.Expr) -> sp.Expr:
        digits = 2 * (self.digits or 0) + 10

        def compute(work: RepeatingWork) -> list[Any]:
            law = work.law
            masses = law.masses()
            return [masses, law.first_window[1], law.companion, len(law.phases)] if law.phases else [masses, [], [], 0]

        masses, window, companion, kept = self.engine.raw(compute, digits)
        head = sp.Add(*(mass.evalf(self.digits) * z**n for n, mass in enumerate(masses, self.chain.bottom)))
        if not kept:
            return head
        over, under = (
            sp.Add(*(c.evalf(self.digits) * z**k for k, c in enumerate(poly)))
            for poly in geometric.rational_series(window, companion, kept)
        )
        return head + z ** (self.chain.bottom + len(masses)) * over / under

    def decay_rate(self) -> sp.Expr:
        self.require_stable()
        if self.digits is not None:
            return self.engine.value(lambda work: spectral_radius(work.law.companion) if work.law.phases else sp.S.Zero)
        return self.engine.raw(lambda work: exact_decay(self.problem, work.law.support.phases))
