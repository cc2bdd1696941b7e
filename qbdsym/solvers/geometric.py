"""Batches of a geometric size, as in `n -> n+k : lambda*(1-p)*p^(k-1) for k in 1..inf`.

A batch is replaced by an extra phase in which its jobs join one by one while all else stands still. Watched outside
that phase, the new chain is the old one, so every stationary mean is a conditional mean.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp

from qbdsym.algebra import named
from qbdsym.algebra.arithmetic import Arithmetic, Number
from qbdsym.algebra.field import TooLarge
from qbdsym.algebra.formula import closed, closed_matrix, has_roots, opened
from qbdsym.algebra.region import Region
from qbdsym.algebra.shorten import shortest
from qbdsym.chain.source import State
from qbdsym.chain.system import System
from qbdsym.errors import ModelError, NoClosedForm
from qbdsym.measures.observable import Observable
from qbdsym.methods.problem import Note
from qbdsym.notation.rules import Coordinate, Rule
from qbdsym.solvers.base import Mean, Solver
from qbdsym.solvers.listed import LISTED

BATCH = sp.Dummy("batch", dummy_index=3)


@lru_cache(maxsize=8)
def one_by_one(system: System) -> System:
    """The model with a further coordinate: 0, or the number of the rule whose batch is joining."""
    rules = system.rules
    assert rules is not None
    n, symbols = rules.symbols[0], rules.symbols
    moving: list[Rule] = []
    count = 0
    for rule in rules.rules:
        counter = rule.counter
        plain = replace(rule, source=(*rule.source, sp.S.Zero), target=(*rule.target, sp.S.Zero))
        if counter is None or counter.high != sp.oo:
            moving.append(plain)
            continue
        k, count = counter.symbol, count + 1
        rate, ratio = map(shortest, rule.geometric())
        first = rule.target[0].xreplace({k: counter.low})
        if rule.target[0].diff(k) != 1 or ratio.has(k, *symbols) or sp.Tuple(rule.condition, *rule.target[1:]).has(k):
            raise ModelError(f"{rule.place}: an endless 'for' must raise the level by {k}, at a rate such as p^{k}")
        if ratio.is_number and ratio >= 1:
            raise ModelError(f"{rule.place}: the rates of the batches have an infinite sum, as their ratio is {ratio}")
        number, total = sp.Integer(count), shortest(rate / (1 - ratio))
        joining = replace(rule, source=(*symbols, number), condition=sp.true, counter=None)
        moving += [
            replace(plain, target=(first, *rule.target[1:], number), rate=total, counter=None),
            replace(joining, target=(n + 1, *symbols[1:], number), rate=ratio),
            replace(joining, target=(*symbols, sp.S.Zero), rate=1 - ratio),
        ]
    coordinates = (*rules.coordinates, Coordinate(BATCH, sp.S.Zero, sp.Integer(count)))
    start = rules.start and (*rules.start, sp.S.Zero)
    found = System(
        replace(rules, coordinates=coordinates, rules=tuple(moving), start=start, discrete=False, defaults={})
    )
    found.need_sizes("a model with geometric batches")
    if not found.is_listed:
        raise NoClosedForm("geometric batches need finitely many phases")
    return found


@lru_cache(maxsize=8)
def _valid_rows(system: System) -> tuple[sp.Basic, ...]:
    """In discrete time, the conditions for each row to sum to at most 1, with a batch of any size as one move."""
    rules, inner = system.rules, one_by_one(system).rules
    assert rules is not None and inner is not None
    if not rules.discrete:
        return ()
    starting = (rule for rule in inner.rules if rule.source[-1] == 0)
    moving = tuple(replace(rule, source=rule.source[:-1], target=rule.target[:-1]) for rule in starting)
    return System(replace(rules, rules=moving, defaults={})).chain.conditions


class GeometricSolver(Solver):
    def __init__(self, system: System, digits: int | None, limit: int, method: str | None = None) -> None:
        super().__init__(system, digits, limit, method)
        self.inner = LISTED[one_by_one(system).kind](one_by_one(system), digits, limit, method)
        self.method, self._conditions = self.inner.method, _valid_rows(system)
        self._real = Observable(self.inner.system.symbols, condition=sp.Eq(BATCH, 0))  # outside the extra phase

    @staticmethod
    def stability(system: System) -> sp.Basic:
        _valid_rows(system)
        return LISTED[one_by_one(system).kind].stability(one_by_one(system))

    @staticmethod
    def recurrence(system: System) -> str | None:
        return LISTED[one_by_one(system).kind].recurrence(one_by_one(system))

    @cached_property
    def region(self) -> Region:
        return self.inner.region.where(*self._conditions)

    def instability(self) -> str:
        return "on average, the batches raise the level at least as fast as it falls"

    def notes(self) -> list[Note]:
        text = "The jobs of a batch are let in one by one, in an extra phase whose time is then left out."
        return [Note(text), *self.inner.notes()]

    def prepare(self, numbers: Arithmetic) -> Any:
        return self.inner.prepare(numbers)

    def measure(self, combine: Callable[[Mean], Number]) -> sp.Expr:
        symbols, real = self._real.symbols, self._real.condition

        def conditional(mean: Mean) -> Mean:
            total = mean(self._real)
            return lambda given: mean(replace(given, symbols=symbols, condition=sp.And(given.condition, real))) / total

        self.require_stable()
        try:
            return self.inner.measure(lambda mean: combine(conditional(mean)))
        except ModelError as error:  # Its states are named without the extra coordinate.
            raise ModelError(str(error).replace(", 0)", ")") if "closed classes" in str(error) else error) from None

    def matrix(self, letter: str) -> Any:
        if letter != "G":
            raise ModelError(f"with batches of any size there is no single {letter}; G is the matrix of such a chain")
        kept = [i for i, phase in enumerate(self.inner.system.chain.phases) if phase[-1] == 0]
        whole = self.inner.matrix("G")
        columns = [start + i for start in range(0, whole.cols, whole.rows) for i in kept]
        return closed_matrix([[opened(whole[i, j]) for j in columns] for i in kept])

    def states(self, level: int) -> list[State]:
        return [state[:-1] for state in self.inner.states(level) if state[-1] == 0]

    def probability(self, state: State) -> sp.Expr:
        if all(isinstance(x, int | str) for x in state):
            return self.measure(lambda mean: mean(Observable.at_state(state, self.system.symbols)))
        self.require_stable()
        phases = [p for p in self.inner.system.chain.phases if p[-1] == 0 and p[: len(state) - 1] == state[1:]]
        real = self.inner.mean(self._real)
        found = self.inner.general_level(state[0], [phases])[0]
        cases = found.args if isinstance(found, sp.Piecewise) else [(found, True)]
        return closed(sp.Piecewise(*((self._tidied(x / opened(real)), where) for x, where in cases)))

    def _tidied(self, value: sp.Expr) -> sp.Expr:
        if self.digits is None and named.length(value) < 200 and not has_roots(value):
            with suppress(TooLarge):
                return min(value, shortest(value, self.region), key=named.length)
        return value

    def pi(self, level: sp.Expr) -> Any:
        at = int(level) if level.is_Integer else level
        states = self.states(at if level.is_Integer else self.inner.system.chain.height + 1)
        return closed_matrix([[opened(self.probability((at, *state[1:]))) for state in states]])

    def pgf(self, z: sp.Expr, *others: sp.Expr) -> sp.Expr:
        self.require_stable()
        if others or self.inner.system.kind != "repeating":
            raise NoClosedForm("with geometric batches, pgf needs one variable, and levels that repeat")
        if self.digits is not None and z.free_symbols:
            return self.exactly().pgf(z).evalf(self.digits)
        return self.inner.engine.value(
            lambda work: work.law.generating(z, lambda phase: phase[-1] == 0) / work.expect(self._real)
        )

    def decay_rate(self) -> sp.Expr:
        return self.inner.decay_rate()
