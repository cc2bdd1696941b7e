"""Where and when a chain comes back from above the head, in powers of a variable t that marks the time T.

Order k holds the means of T^k / k! on each outcome. On the repeating levels these follow from G, widened by one
column for each way to leave them without a step down: [[G, X], [0, I]] solves the same equation as G, and each
higher order a linear one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from qbdsym.algebra import graphs
from qbdsym.algebra.arithmetic import Arithmetic, Matrix, Row, Vector, negated, part, sparse
from qbdsym.algebra.elimination import OUT, add_multiple
from qbdsym.algebra.terms import Term
from qbdsym.chain.blocks import Blocks
from qbdsym.chain.route import HIT, Route, is_hit
from qbdsym.chain.source import State
from qbdsym.errors import NoClosedForm
from qbdsym.measures.product_form import ProductTail


class Geometric(NamedTuple):
    """Mass far up: for k = 0, 1, ..., entry i of `window` times `step`^k lies on `spread[i]`, k widths higher."""

    window: Vector
    step: Matrix
    spread: list[Row]


class Excursions(ABC):
    def __init__(self, numbers: Arithmetic, route: Route) -> None:
        self.numbers, self.route = numbers, route

    def landing(self, state: State, order: int) -> Row:
        """The state of the head, or the outcome, that the chain comes to first."""
        if self.route.is_target(state) or state[0] <= self.route.top:
            return {} if order else {(HIT, *state[1:]) if self.route.is_target(state) else state: self.numbers.one}
        return self.from_above(state, order)

    @abstractmethod
    def from_above(self, state: State, order: int) -> Row: ...


class CutOff(Excursions):
    """The chain never comes back."""

    def from_above(self, state: State, order: int) -> Row:
        return {} if order else {OUT: self.numbers.one}


class Reflected(Excursions):
    """The chain stays at the top instead. Unlike `CutOff` this keeps the time spent in a well below the top."""

    @cached_property
    def _head(self) -> set[State]:
        return set(self.route.head)

    def from_above(self, state: State, order: int) -> Row:
        kept = (self.route.top, *state[1:])
        return {} if order else {kept if kept in self._head else OUT: self.numbers.one}


class Hypergeometric(Excursions):
    """For rates rational in the level and blocks of rank one: the landing, and the mean time."""

    def __init__(self, numbers: Arithmetic, route: Route, tail: ProductTail, escapes: bool) -> None:
        super().__init__(numbers, route)
        self.tail, self.escapes = tail, escapes

    def from_above(self, state: State, order: int) -> Row:
        tail, numbers = self.tail, self.numbers
        if order > 1:
            raise NoClosedForm("only the mean has a closed form when the rates keep depending on the level")
        shares = zip(self.route.chain.phases, tail.landing(), strict=True)
        found = {(tail.top, *phase): numbers.of(share) for phase, share in shares if share != 0}
        if order:
            return {key: x * numbers.of(tail.total([sp.S.One] * len(tail.polynomials))) for key, x in found.items()}
        if not self.escapes:
            return found
        field, (up,), (down,) = tail.levels.field, tail.levels.family[1][0], tail.levels.family[-1][0]
        odds = Term(field, tail.n, down / up, tail.first)
        away = numbers.of(odds.at(tail.first) / odds.total(sp.S.One, tail.first, sp.oo))
        return dict.fromkeys(found, numbers.one - away) | {OUT: away}


class Repeating(Excursions):
    """`first_descent` gives the G_i of any blocks. The chain is stopped at the rate `kill`."""

    def __init__(
        self,
        numbers: Arithmetic,
        route: Route,
        first_descent: Callable[[Blocks], list[Matrix]],
        rising: list[int],
        kill: sp.Expr,
    ) -> None:
        super().__init__(numbers, route)
        assert route.tail is not None
        self.blocks, self._first_descent, self._rising = route.tail, first_descent, [] if kill else rising
        if kill:
            exits: Any = tuple(row | {OUT: row.get(OUT, 0) + kill} for row in self.blocks.exits)  # type: ignore[call-overload]
            self.blocks = replace(self.blocks, exits=exits)
        self.grouped = self.blocks.regrouped
        self.size, self.family = self.grouped.size, self.grouped.matrices(numbers)
        self.exits: list[Any] = list(dict.fromkeys([*(t for row in self.blocks.exits for t in row), OUT]))
        self._orders: list[Matrix] = []
        self._rows: dict[tuple[State, int], Vector] = {}

    @cached_property
    def _descent(self) -> Matrix:
        """G of the regrouped blocks."""
        numbers, size = self.numbers, self.blocks.size
        if 1 not in self.grouped.jumps:
            return numbers.solve(negated(self.family[0]), self.family[-1])
        falls, rows = self._first_descent(self.blocks), numbers.identity(self.size)
        for _ in range(self.blocks.width):
            below = (rows[len(rows) - drop * size :][:size] for drop in range(1, len(falls) + 1))
            rows += numbers.add(*map(numbers.product, falls, below))
        return rows[self.size :]

    @cached_property
    def _held(self) -> Matrix:
        """-U."""
        return negated(self.numbers.add(self.family[0], self.numbers.product(self.family[1], self._descent)))

    def _leading_to(self, phases: list[int]) -> list[int]:
        return sorted(graphs.reachable(phases, graphs.reversed_graph(self.grouped.graph).__getitem__))

    def _order(self, order: int) -> Matrix:
        """One order of the widened G, without the rows of the exits."""
        numbers, up = self.numbers, self.family[1]
        while len(self._orders) <= order:
            known = self._orders
            if not known:
                known.append([a + b for a, b in zip(self._descent, self._leaving(), strict=True)])
                continue
            mixed = (
                numbers.product(up, numbers.product([row[: self.size] for row in known[k]], known[-k]))
                for k in range(1, len(known))
            )
            constant = numbers.solve(self._held, numbers.add(known[-1], *mixed))
            known.append(numbers.stein(numbers.solve(self._held, up), constant, self._widened(0)))
        return self._orders[order]

    def _leaving(self) -> Matrix:
        numbers, exits = self.numbers, self.grouped.exits
        found = numbers.zeros(self.size, len(self.exits))
        live = self._leading_to([i for i, row in enumerate(exits) if row])
        matrix = part(numbers.add(self._held, negated(self.family[1])), live, live)
        rates = [[numbers.of(exits[i].get(target, sp.S.Zero)) for target in self.exits] for i in live]
        for i, row in zip(live, numbers.solve(matrix, rates), strict=True):
            found[i] = row
        column = self.exits.index(OUT)
        for i in self._leading_to([i for i in range(self.size) if i % self.blocks.size in self._rising]):
            found[i][column] += numbers.one - numbers.sum([*self._descent[i], *found[i]])
        return found

    def _widened(self, order: int) -> Matrix:
        total = self.size + len(self.exits)
        rest = self.numbers.zeros(len(self.exits), total) if order else self.numbers.identity(total)[self.size :]
        return self._order(order) + rest

    def _row(self, state: State, order: int) -> Vector:
        """Over the regrouped phases just below the top and the exits."""
        blocks = self.blocks
        groups, offset = divmod(state[0] - self.route.top - 1, blocks.width)
        if (state, order) not in self._rows:
            i = offset * blocks.size + blocks.phases.index(state[1:])
            rows = [self._order(k)[i] for k in range(order + 1)]
            for _ in range(groups):
                rows = [self._followed([[row] for row in rows[: k + 1]], k)[0] for k in range(order + 1)]
            self._rows[state, order] = rows[order]
        return self._rows[state, order]

    def _followed(self, orders: list[Matrix], order: int) -> Matrix:
        """One order of a product with the widened G."""
        return self.numbers.add(*(self.numbers.product(x, self._widened(order - k)) for k, x in enumerate(orders)))

    def _named(self, vector: Vector) -> Row:
        found: Row = {}
        for j, x in sparse(vector).items():
            key = self.route.landing_state(self.blocks, j) if j < self.size else self.exits[j - self.size]
            add_multiple(found, x, {key: self.numbers.one} if key == OUT or is_hit(key) else self.landing(key, 0))
        return found

    def from_above(self, state: State, order: int) -> Row:
        if state[1:] not in self.blocks.phases:
            return {} if order else {OUT: self.numbers.one}
        return self._named(self._row(state, order))

    def from_far(self, mass: Geometric, order: int) -> list[Row]:
        """The landings of a geometric law, for each order up to the one given."""
        numbers = self.numbers
        sums: list[Matrix] = []
        for k in range(order + 1):
            constant = [
                numbers.product([list(row.values())], [self._row(state, k) for state in row])[0]
                if row
                else [numbers.zero] * (self.size + len(self.exits))
                for row in mass.spread
            ]
            if k:
                constant = numbers.add(constant, numbers.product(mass.step, self._followed(sums, k)))
            sums.append(numbers.stein(mass.step, constant, self._widened(0)))
        return [self._named(numbers.product([mass.window], total)[0]) for total in sums]
