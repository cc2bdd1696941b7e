"""Chains with a size that is still a symbol: the number of phases, or a threshold of the level."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, lru_cache
from itertools import pairwise, product
from typing import Any

import sympy as sp

from qbdsym import methods
from qbdsym.algebra import named
from qbdsym.algebra.arithmetic import Arithmetic, Number
from qbdsym.algebra.cases import pruned
from qbdsym.algebra.entry_matrix import COLUMN, ROW, EntryMatrix
from qbdsym.algebra.field import TooLarge
from qbdsym.algebra.formula import closed, closed_matrix, opened
from qbdsym.algebra.region import Region
from qbdsym.algebra.shorten import shortest
from qbdsym.chain.compiled import to_python
from qbdsym.chain.drift import POSITIVE
from qbdsym.chain.grid import Grid, as_formulas
from qbdsym.chain.high_levels import HighLevels
from qbdsym.chain.source import State
from qbdsym.chain.system import System
from qbdsym.errors import ModelError, NoClosedForm
from qbdsym.measures.decay import exact_decay
from qbdsym.measures.drift_equations import polynomial_mean
from qbdsym.measures.observable import Observable
from qbdsym.measures.segments import SegmentLaw
from qbdsym.methods import any_size
from qbdsym.methods.problem import Note, Problem
from qbdsym.methods.step_classes import ClassOne
from qbdsym.notation.expressions import Label
from qbdsym.solvers.base import Mean, Solver, Work
from qbdsym.solvers.size_stability import sized_condition
from qbdsym.solvers.small_sizes import SmallSizes


@contextmanager
def needing_sizes(system: System, what: str) -> Iterator[None]:
    """Turn the reason why there is no general formula into a request for the sizes."""
    try:
        if system.rules is None or set(system.unknown_sizes) - system.rules.sizes:
            system.need_sizes(what)
        yield
    except (NoClosedForm, TooLarge) as error:
        system.need_sizes(f"{what} has no formula for every size ({str(error) or 'it is too large'}), and so")


class SizedWork(Work):
    def __init__(self, numbers: Arithmetic, solver: "SizedSolver") -> None:
        self.numbers, self.solver = numbers, solver

    @cached_property
    def law(self) -> Any:
        return SegmentLaw(self.numbers, self.solver.grid, self.solver.region)

    def expect(self, observable: Observable) -> Number:
        if self.solver.grid.long == [0]:
            return self.law.expect(observable)
        value = observable.expression
        return self.numbers.of(polynomial_mean(self.solver.grid.rules, value))


class SizedSolver(Solver):
    def __init__(self, system: System, digits: int | None, limit: int, method: str | None = None) -> None:
        super().__init__(system, digits, limit, method)
        assert system.rules is not None
        with needing_sizes(system, "the solution"):
            self.grid, self.high = Grid(system.rules), HighLevels(system.rules)
            self.endless = system.rules.coordinates[0].high == sp.oo
            self.method = "product_form"
            if self.grid.long != [0]:
                self.method = self._general.name if self._in_a_class() else "drift_equations"
            else:
                self.grid.spans(0)
                if self.endless and not any(rate.has(self.high.n) for rate in self.high.blocks().rates):
                    self.method = methods.choose(self._problem, method, True).name
            if method not in (None, self.method):
                methods.check_name(method, [self.method], f"{', '.join(map(str, system.unknown_sizes))} has no value")

    def _in_a_class(self) -> bool:
        """A model outside the classes is still solved if its means close."""
        try:
            return self._general is not None
        except NoClosedForm:
            if self.requested is not None or not self._means_close():
                raise
            return False

    def _means_close(self) -> bool:
        with suppress(NoClosedForm):
            return polynomial_mean(self.grid.rules, self.high.n) is not None
        return False

    @cached_property
    def _general(self) -> any_size.AnySize:
        if not self.endless:
            raise NoClosedForm("both the levels and the phases have a size")
        return any_size.AnySize(self.high, self.requested)

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self.high.blocks(), self.region, self.limit)

    @staticmethod
    def stability(system: System) -> sp.Basic:
        with needing_sizes(system, "the stability condition"):
            return sized_condition(system)

    @staticmethod
    def recurrence(system: System) -> str | None:
        return POSITIVE if SizedSolver.stability(system) is sp.true else None

    @cached_property
    def _order(self) -> list[sp.Basic]:
        """That the cuts at different sizes come in the order taken."""
        with suppress(NoClosedForm):
            anchors = dict.fromkeys(
                s.low.as_coeff_Add()[1] for s in self.grid.spans(0) if s.is_point and s.low.free_symbols
            )
            return [a <= b for a, b in pairwise(anchors)]
        return []

    @cached_property
    def region(self) -> Region:
        return self.system.region.where(*self._order, *[self.condition] * (self.condition is not sp.false))

    def remarks(self) -> list[str]:
        sizes = ", ".join(map(str, self.system.unknown_sizes))
        return [f"the formulas are for whole {sizes} from 1 up; for 0, use subs on the model or the solution"]

    def notes(self) -> list[Note]:
        if self.grid.long != [0]:
            return [
                *([] if self.method == "drift_equations" else [Note(self._general.describe())]),
                Note(
                    "A mean of $f$ is the constant $c$ for which $Q h + f = c$ has a solution $h$ that is a polynomial "
                    "in the level and the phase, away from the edges. That is a small linear system."
                ),
            ]
        return [
            Note(
                "Between the thresholds of the level the balance equations do not change. There the law is a sum of "
                "geometric or hypergeometric terms, whose coefficients follow from the equations at the thresholds."
            )
        ]

    def prepare(self, numbers: Arithmetic) -> SizedWork:
        return SizedWork(numbers, self)

    @cached_property
    def small(self) -> SmallSizes:
        return SmallSizes(self.system, self._order, self.limit)

    # The answers

    def measure(self, combine: Callable[[Mean], Number]) -> sp.Expr:
        self.require_stable()

        def ask(solver: Solver, values: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
            return solver.measure(lambda mean: combine(lambda observable: mean(observable.with_values(values))))

        with needing_sizes(self.system, "this"):
            return closed(self.small.completed(self.engine.raw(lambda work: combine(work.expect)), ask))

    def matrix(self, letter: str) -> Any:
        if not self.endless or self.method == "product_form":
            return super().matrix(letter)
        with needing_sizes(self.system, letter):
            if self.grid.long == [0]:
                method = methods.choose(self._problem, self.method, True)
                return self.engine.matrix(
                    lambda work: method.solve(self._problem, work.numbers).joined(letter, self.system.discrete)
                )
            size = self._general.last + 1

            def places(sizes: dict[sp.Symbol, sp.Expr]) -> list[dict[sp.Symbol, sp.Expr]]:
                positions = list(map(sp.Integer, range(min(size.xreplace(sizes), 5))))
                return [{ROW: j, COLUMN: k} for j in positions for k in positions] if len(positions) < 5 else []

            matrices = lru_cache(lambda solver: solver.matrix(letter))

            def ask(solver: Solver, values: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
                if matrices(solver).rows != size.xreplace(values):
                    raise ModelError("some phases are no part of the chain")
                return matrices(solver)[values[ROW], values[COLUMN]]

            entry = self._general.entry(letter, ROW, COLUMN, self.system.discrete)
            return EntryMatrix.of(letter, size, self.small.completed(entry, ask, places))

    def matrix_at(self, letter: str, level: Any) -> Any:
        self.system.need_sizes(f"{letter}_at")

    def probability(self, state: State) -> sp.Expr:
        self.require_stable()
        given = as_formulas(state)
        indices = sorted(
            (s for s in sp.Tuple(*given).free_symbols - {*self.system.parameters} if not isinstance(s, Label)), key=str
        )

        def ask(solver: Solver, values: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
            return solver.probability(tuple(to_python(x.xreplace(values)) for x in given))

        def places(sizes: dict[sp.Symbol, sp.Expr]) -> list[dict[sp.Symbol, sp.Expr]]:
            tried = product(
                map(sp.Integer, range(max(sizes.values()) + (2 if len(indices) < 2 else 1))), repeat=len(indices)
            )
            return [dict(zip(indices, values, strict=True)) for values in tried]

        with needing_sizes(self.system, "this probability"):
            return closed(self.small.completed(self._pruned(self._probability(given), given), ask, places))

    def _pruned(self, value: sp.Expr, state: State) -> sp.Expr:
        coordinates = zip(state, self.grid.rules.coordinates, strict=False)
        indices = {
            x: int(c.low)
            for x, c in coordinates
            if type(x) is sp.Symbol and x not in self.system.parameters and c.low.is_Integer
        }
        return pruned(value, indices | dict.fromkeys(self.system.unknown_sizes, 1), self._order)

    def _probability(self, state: State) -> sp.Expr:
        if self.grid.long == [0]:
            law = self.engine.work().law
            phases = [p for piece in law.segments.pieces for p in piece.weights if p[: len(state) - 1] == state[1:]]
            numbers = law.numbers
            return law.segments.weight(phases, state[0], lambda x: numbers.export(numbers.of(x) / law.mass))
        here = sp.And(*(sp.Eq(symbol, x) for symbol, x in zip(self.grid.symbols, state, strict=False)))
        try:
            if len(state) == 2:
                return self._regenerating(*state)
        except NoClosedForm:
            if not sp.Tuple(*state).free_symbols <= set(self.system.unknown_sizes):
                raise
        return shortest(polynomial_mean(self.grid.rules, sp.Piecewise((1, here), (0, True))), self.region)

    def _regenerating(self, level: sp.Expr, phase: sp.Expr) -> sp.Expr:
        """pi(n) = pi(0) R^n, if the level falls in the last phase only and the lowest level has one recurrent state."""
        kind, (levels, phases) = self._general.kind, self.grid.rules.coordinates
        origin = (levels.low, phases.low)
        if not isinstance(kind, ClassOne) or kind.flip or kind.width > 1 or any(x < 0 for x, _ in kind.inner):
            raise NoClosedForm("the sums over the phases do not close")
        for (n, j), sample in self.grid.probes(1):
            steps = {
                s: x for s, x in (kind.end if j == phases.high else kind.inner).items() if s[0] > 0 or n != levels.low
            }
            usual = {origin if n + x == levels.low else (n + x, j + y): rate for (x, y), rate in steps.items()}
            if (n != levels.low or j == phases.low) and self.grid.moves((n, j), sample) != usual:
                raise NoClosedForm(f"the moves of state ({n}, {j}) differ from those at high levels")
        here = sp.And(*(sp.Eq(symbol, x) for symbol, x in zip(self.grid.symbols, origin, strict=True)))
        empty = shortest(polynomial_mean(self.grid.rules, sp.Piecewise((1, here), (0, True))), self.region)
        weight = any_size.rising_law(kind, self._general.last, level - levels.low, phase - phases.low)
        return empty if weight == 1 else named.name("pi_0", empty) * weight

    def pi(self, level: sp.Expr) -> Any:
        if self.grid.long != [0]:
            raise ModelError("the number of phases is a symbol; ask for prob(n, j), or give the size a value")
        with needing_sizes(self.system, "pi"):
            phases = dict.fromkeys(s[1:] for s, _ in reversed(list(self.grid.probes(1))))
            order = [s[1:] for s in self.grid.completed({0: self.grid.spans(0)[-1].sample}, {})]
        ordered = [*order, *(phase for phase in phases if phase not in order)]
        return closed_matrix([[opened(self.probability((level, *phase))) for phase in ordered]])

    def pgf(self, z: sp.Expr, *others: sp.Expr) -> sp.Expr:
        self.require_stable()
        with needing_sizes(self.system, "pgf"):
            if self.grid.long != [0] or others:
                raise NoClosedForm("the sums over the phases do not close")
            return self.engine.value(lambda work: work.law.generating(z))

    def decay_rate(self) -> sp.Expr:
        self.require_stable()
        if not self.endless or self.method == "product_form":
            return super().decay_rate()
        with needing_sizes(self.system, "decay_rate"):
            if self.grid.long != [0] or self.high.blocks().size > 1:
                raise NoClosedForm("it depends on which phases recur")
            return exact_decay(self._problem, [0])
