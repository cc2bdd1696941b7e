"""The stationary law of a chain whose levels repeat.

Watched only on the levels up to `chain.head`, the chain is finite: G says where each excursion above them returns.
Higher levels follow by R, and sums over them by `Poisson`.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import sympy as sp

from qbdsym.algebra import named
from qbdsym.algebra.arithmetic import Arithmetic, Matrix, Number, Row, Vector, negated, part, scaled, sparse
from qbdsym.algebra.elimination import Elimination, add_multiple
from qbdsym.algebra.symbolic import Symbolic
from qbdsym.chain.chain import Chain
from qbdsym.chain.source import Phase, State
from qbdsym.chain.support import Support
from qbdsym.measures.constraints import Constraints, HeadRelations
from qbdsym.measures.law import Law, lifted, weighted_sum
from qbdsym.measures.observable import Observable
from qbdsym.measures.poisson import Poisson
from qbdsym.methods.problem import rising_blocks

_CONSTRAINED_STATES = 300  # A larger head is not searched for rational relations.
_LONG_FORMULA = 120  # the operations in a mean from which the eigenvectors are tried too


class RepeatingLaw(Law):
    """`factors` gives the G_i and the R_i. It is not called for a mean that does not need them."""

    def __init__(self, numbers: Arithmetic, chain: Chain, factors: Callable[[], Any]) -> None:
        self.numbers, self.chain, self._factors = numbers, chain, factors
        self.blocks, self.top = chain.repeating, chain.head
        self.support = Support(chain)
        self.phases = [self.blocks.phases[i] for i in self.support.phases]
        self._position = {phase: i for i, phase in enumerate(self.blocks.phases)}
        self._poisson = Poisson(numbers, self.blocks.part(self.support.phases))
        self._returns: dict[State, Row] = {}
        self._windows: dict[int, Vector] = {}

    # The head

    def _landing(self, state: State) -> Row:
        """Where the chain first is at or below the top of the head."""
        if state[0] <= self.top:
            return {state: self.numbers.one}
        if state not in self._returns:
            i = self._position[state[1:]]
            found = dict(self._resets[i])
            for drop, block in enumerate(self._factors().G, 1):
                for j, share in sparse(block[i]).items():
                    add_multiple(found, share, self._landing((state[0] - drop, *self.blocks.phases[j])))
            self._returns[state] = found
        return self._returns[state]

    @cached_property
    def _resets(self) -> list[Row]:
        """The probabilities of each reset before the level falls below its start."""
        numbers, exits = self.numbers, self.blocks.exits
        targets = list(dict.fromkeys(target for row in exits for target in row))
        if not targets:
            return [{} for _ in exits]
        factors = self._factors()
        above = numbers.add(*rising_blocks(numbers, factors.family, factors.G))
        rates = [[numbers.of(row.get(target, sp.S.Zero)) for target in targets] for row in exits]
        return [{targets[j]: x for j, x in sparse(row).items()} for row in numbers.solve(negated(above), rates)]

    @cached_property
    def _weights(self) -> Row:
        rows: dict[State, Row] = {state: {} for state in self.support.head}
        for state, row in rows.items():
            for target, rate in lifted(self.numbers, self.chain.moves(state)).items():
                add_multiple(row, rate, self._landing(target))
        self.numbers.begin_task()
        rows = {state: {t: x for t, x in row.items() if t in rows} for state, row in rows.items()}
        return Elimination(self.numbers, rows).remove_all(self.support.head[:0:-1]).weights()

    @cached_property
    def _mass(self) -> Row:
        return self._functional(Observable(self.chain.symbols))

    @cached_property
    def head(self) -> Row:
        """The probabilities of the recurrent states of the head."""
        numbers = self.numbers
        total = numbers.label(weighted_sum(numbers, self._weights, self._mass), "C")
        return {
            state: numbers.label(self._weights[state] / total, f"pi_{','.join(map(str, state))}")
            for state in self.support.head
        }

    # Higher levels

    @cached_property
    def companion(self) -> Matrix:
        """Moves a window of `rise` levels, the highest last, one level up. Only the recurrent phases are kept."""
        kept, size = self.support.phases, len(self.support.phases)
        rows = [row for block in reversed(self._factors().R) for row in part(block, kept, kept)]
        shift = self.numbers.zeros(size, len(rows) - size) + self.numbers.identity(len(rows) - size)
        return [moved + row for moved, row in zip(shift, rows, strict=True)]

    @cached_property
    def first_window(self) -> tuple[int, Vector]:
        """The lowest level from which `companion` takes over, and the window that ends there."""
        numbers, kept = self.numbers, self.support.phases
        rows = {level: self.level(level) for level in range(self.top + 1 - self.blocks.rise, self.top + 1)}
        levels = range(self.top + 1, self.top + 1 + self.blocks.rise)
        for level in levels:
            rows[level] = {}
            for jump, block in enumerate(self._factors().R, 1):
                for state, probability in rows[level - jump].items():
                    row = block[self._position[state[1:]]]
                    add_multiple(rows[level], probability, {(level, *self.blocks.phases[j]): row[j] for j in kept})
        return levels[-1], [rows[n].get((n, *phase), numbers.zero) for n in levels for phase in self.phases]

    def level(self, level: int) -> Row:
        if level <= self.top:
            return {state: self.head[state] for state in self.chain.states(level) if state in self.head}
        if not self.phases:
            return {}
        (first, window), size = self.first_window, len(self.phases)
        if level > first:
            if level not in self._windows:
                below = (level - 1, self._windows[level - 1]) if level - 1 in self._windows else self.first_window
                self._windows[level] = self.numbers.power(below[1], self.companion, level - below[0])
            window = self._windows[level]
        end = len(window) - size * max(first - level, 0)
        return dict(zip(((level, *phase) for phase in self.phases), window[end - size : end], strict=True))

    def masses(self, counts: Callable[[Phase], bool] = lambda phase: True) -> Vector:
        """Of each level below the one at which the first window ends."""
        end = self.first_window[0] if self.phases else self.top + 1
        return [
            self.numbers.sum(x for s, x in self.level(n).items() if counts(s[1:]))
            for n in range(self.chain.bottom, end)
        ]

    def generating(self, z: sp.Expr, counts: Callable[[Phase], bool] = lambda phase: True) -> Number:
        numbers = self.numbers
        parts = [mass * numbers.of(z**n) for n, mass in enumerate(self.masses(counts), self.chain.bottom)]
        if self.phases:
            level, window = self.first_window
            matrix = numbers.add(numbers.identity(len(window)), scaled(self.companion, -numbers.of(z)))
            sums = zip(self.phases, numbers.solve_left(matrix, [window])[0][-len(self.phases) :], strict=True)
            parts.append(numbers.sum(x for phase, x in sums if counts(phase)) * numbers.of(z**level))
        return numbers.sum(parts)

    # Means

    def _functional(self, observable: Observable) -> Row:
        """Coefficients for finitely many states, such that the mean is their sum weighted by the probabilities."""
        numbers = self.numbers
        settled = [observable.settled(phase, self.top) for phase in self.phases]
        top = max([self.top, *(level for level, _ in settled)])
        columns = [observable.coefficients(polynomial, top) for _, polynomial in settled]
        degrees = range(max(map(len, columns), default=0) if any(x != 0 for _, x in settled) else 0)
        solution = self._poisson.solve(
            [[numbers.of(c[k]) if c[k:] else numbers.zero for c in columns] for k in degrees]
        )
        potential: Row = {
            (top + t, *phase): numbers.sum(solution[k][i] * t**k for k in range(len(solution)))
            for t in range(1 - self.blocks.fall, self.blocks.rise + 1)
            for i, phase in enumerate(self.phases)
        }
        found: Row = {}
        above = ((n, *phase) for n in range(self.top + 1, top + 1) for phase in self.phases)
        for state in (*self.support.head, *above):
            terms = [numbers.of(observable.at(state))]
            if degrees and (state[0] <= self.top or state[0] > top - self.blocks.rise - self.blocks.fall):
                own: Number = potential.get(state, numbers.zero)
                moves = self.chain.moves(state).items()
                terms += [numbers.of(rate) * (potential.get(target, numbers.zero) - own) for target, rate in moves]
            if not (total := numbers.sum(terms)).is_zero():
                found[state] = total
        return found

    def expect(self, observable: Observable) -> Number:
        functional = self._functional(observable)
        if not isinstance(self.numbers, Symbolic) or len(self.support.head) > _CONSTRAINED_STATES:
            return self._applied(functional)
        reduced = self._constraints.reduce(functional)
        if reduced is None:
            return self._applied(functional)
        constant, rest = reduced
        if not rest:
            return constant
        if (further := _determined(self._all_rational, rest)) is not None:
            return constant + further
        export = self.numbers.export

        def length(form: Number) -> int:
            return named.length(export(form))

        forms = {form: length(form) for form in (constant + self._applied(rest), self._applied(functional))}
        if min(forms.values()) > _LONG_FORMULA and (further := _determined(self._with_roots, rest)) is not None:
            form = constant + further
            forms[form] = length(form)
        return min(forms, key=forms.__getitem__)

    def _applied(self, functional: Row) -> Number:
        law: Row = {}
        for level in sorted({state[0] for state in functional}):
            law |= self.level(level)
        self.numbers.begin_task()
        return weighted_sum(self.numbers, law, functional)

    @cached_property
    def _relations(self) -> HeadRelations:
        return HeadRelations(self.numbers, self.chain, self.support.head, self.phases)

    @cached_property
    def _constraints(self) -> Constraints:
        return Constraints(self.numbers, self._relations.unentered(self._functional), self._mass, self.support.head)

    @cached_property
    def _all_rational(self) -> Constraints | None:
        return self._constraints.with_equations(self._relations.cancelling())

    @cached_property
    def _with_roots(self) -> Constraints | None:
        pairs = self._factors().eigenpairs() if self.blocks.fall == 1 and not any(self.blocks.exits) else []
        equations = [self._relations.of_mode(*pair) for pair in pairs]
        return self._all_rational.with_equations(equations) if self._all_rational and pairs else None


def _determined(constraints: Constraints | None, functional: Row) -> Number | None:
    reduced = constraints.reduce(functional) if constraints else None
    return None if reduced is None or reduced[1] else reduced[0]
