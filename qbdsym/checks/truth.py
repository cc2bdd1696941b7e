"""The true values of the quantities in a claim, from a solver in numbers or an exact one."""

from collections.abc import Iterator
from itertools import islice, product
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from qbdsym import limits
from qbdsym.algebra import named
from qbdsym.algebra.formula import opened
from qbdsym.algebra.numeric import expand_sums
from qbdsym.chain.balance import PI
from qbdsym.chain.compiled import to_python, to_sympy
from qbdsym.chain.grid import differences
from qbdsym.chain.system import System
from qbdsym.checks.claims import BY_LEVEL, MATRICES, MEAN, VARIANCE, Claim
from qbdsym.checks.points import thresholds
from qbdsym.errors import ModelError, clip
from qbdsym.measures.observable import Observable
from qbdsym.notation.expressions import Label
from qbdsym.solvers.kinds import SOLVERS

WHOLE_RANGE = 40  # A range up to this long is tried in full,
_OPEN_RANGE = 6  # and of a longer one this many positions at each end.


class Truth:
    def __init__(self, system: System, digits: int | None) -> None:
        self.system = system
        self.solver = SOLVERS[system.kind](system, digits, limits.FORMULA_TERMS // 10)
        self._known: dict[Any, Any] = {}

    def matrix(self, letter: str) -> Any:
        if letter not in self._known:
            self._known[letter] = self.solver.matrix(letter)
        return self._known[letter]

    def _at_level(self, letter: str, level: int) -> Any:
        if (letter, level) not in self._known:
            self._known[letter, level] = self.solver.matrix_at(letter, level)
        return self._known[letter, level]

    def quantity(self, node: sp.Expr) -> sp.Expr:
        if node not in self._known:
            self._known[node] = opened(self._quantity(node))
        return self._known[node]

    def _quantity(self, node: sp.Expr) -> sp.Expr:
        name = node.func.__name__
        if name in MATRICES:
            if not all(x.is_Integer for x in node.args) or not self._exists(node):
                raise ModelError(
                    f"{name} is {' x '.join(map(str, self.matrix(name).shape))}, and has no entry {node.args}"
                )
            return self.matrix(name)[node.args]
        if node.func in BY_LEVEL.values():
            if not all(x.is_Integer for x in node.args) or not self._exists(node):
                raise ModelError(f"{name}({node.args[0]}) has no entry {node.args[1:]}")
            return self._at_level(name[0], int(node.args[0]))[node.args[1:]]
        if node.func == PI:
            state = self.system.state(node.args, whole=False)
            below = isinstance(state[0], int) and state[0] < self.system.lowest_level
            return sp.S.Zero if below else self.solver.probability(state)
        (value,) = node.args
        indicator = isinstance(value, sp.Piecewise) and [x for x, _ in value.args] == [1, 0]
        observable = Observable.of(value.args[0][1] if indicator else value, self.system.symbols)
        if node.func == MEAN:
            return self.solver.mean(observable)
        return self.solver.measure(lambda mean: mean(observable.squared()) - mean(observable) ** 2)

    def of(self, value: sp.Expr) -> sp.Expr:
        """The value with the truth in place of each quantity."""
        value = expand_sums(value) if value.has(AppliedUndef) else value
        value = value.xreplace({node: self._endless(node) for node in value.atoms(sp.Sum) if node.has(PI)})
        return value.xreplace({node: self.quantity(node) for node in value.atoms(AppliedUndef)})

    def _endless(self, node: sp.Sum) -> sp.Expr:
        """A sum of probabilities over a coordinate is a mean."""
        symbols, (state, *others) = self.system.symbols, node.function.atoms(PI)
        variables = {variable for variable, _, _ in node.limits}
        turned = {x: symbol for x, symbol in zip(state.args, symbols, strict=False) if x in variables}
        if others or turned.keys() != variables:
            raise ModelError(f"the sum {clip(node)} must run over a coordinate of one probability")
        where = [sp.Eq(symbol, x) for x, symbol in zip(state.args, symbols, strict=False) if x not in variables]
        where += [sp.And(turned[x] >= low, high == sp.oo or turned[x] <= high) for x, low, high in node.limits]
        observable = Observable(symbols, (node.function / state).xreplace(turned), sp.And(*where))
        return opened(self.solver.mean(observable))

    def indices(self, claim: Claim) -> dict[sp.Symbol, list[sp.Expr]]:
        """The symbols that stand for any position or state, each with the values to try."""
        free = sp.Tuple(claim.subject, claim.value).free_symbols - {*self.system.parameters, *self.system.values}
        found: dict[sp.Symbol, dict[sp.Expr, None]] = {}
        for node in _indexed(claim):
            bound = set(self.system.symbols) if node.func == MEAN else set()
            for position, x in enumerate(node.args):
                for symbol in (s for s in x.free_symbols & free - bound if not isinstance(s, Label)):
                    found.setdefault(symbol, {}).update(dict.fromkeys(self._range(node, position, claim, symbol)))
        return {symbol: list(found[symbol]) for symbol in sorted(found, key=str)}

    def instances(self, claim: Claim) -> Iterator[Claim]:
        """The claim for each value of its indices. An equation that states no range is for the repeating levels."""
        ranges, system = self.indices(claim), self.system
        nodes = [node for node in _indexed(claim) if node.has(*ranges) and not node.atoms(sp.Dummy)]
        unranged = claim.kind == "equation" and claim.where is sp.true and system.kind == "repeating"
        # Within a range that is stated, a state that does not exist has probability 0.
        stated = claim.where is not sp.true and (claim.is_balance or ranges.keys() <= claim.where.free_symbols)
        reaches_edges = stated and all(node.func == PI for node in nodes)
        for values in islice(product(*ranges.values()), WHOLE_RANGE**2):
            chosen = dict(zip(ranges, values, strict=True))
            levels = [x.args[0].xreplace(chosen) for x in nodes if x.func == PI and x.args[0].has(*ranges)]
            if unranged and levels and min(levels) < system.chain.repeats_from:
                continue
            try:
                where = claim.where.xreplace(chosen)
            except TypeError:
                raise ModelError(f"the range {clip(claim.where)} is undefined at {chosen}") from None
            present = [self._exists(node.xreplace(chosen)) for node in nodes]
            if where is not sp.false and (all(present) or (any(present) and reaches_edges)):
                parts = [claim.subject, claim.value, claim.tolerance]
                subject, value, tolerance = named.rewritten(parts, chosen, lambda step, x: named.name(step.label, x))
                yield claim._replace(subject=subject, value=value, where=where, tolerance=tolerance)

    def _range(self, node: sp.Expr, position: int, claim: Claim, symbol: sp.Symbol) -> list[sp.Expr]:
        system, low, size, marks = self.system, 0, sp.oo, []
        if node.func.__name__ in MATRICES:
            size = self.matrix(node.func.__name__).shape[position]
        elif node.func in BY_LEVEL.values() and position:
            size = len(system.chain.phases)
        elif system.is_listed and position:
            states = system.chain.states_to(system.chain.height + 1)
            return [to_sympy(x) for x in dict.fromkeys(state[position] for state in states)]
        elif system.is_listed:
            low, marks = system.chain.bottom, [system.chain.height + 1, system.chain.bottom + 17]
            size = sp.oo if system.chain.top is None else system.chain.top + 1 - low
        elif system.rules is not None:
            low = int(system.rules.coordinates[position].low)
        if size <= WHOLE_RANGE:
            return [sp.Integer(low + k) for k in range(size)]
        for cut in differences(sp.Tuple(claim.value, claim.where)):
            if cut.free_symbols == {symbol} and (slope := cut.diff(symbol)).is_Rational:
                marks.append(min(int(-cut.xreplace({symbol: sp.S.Zero}) / slope), limits.PHASES))
        counters = sp.Tuple(claim.value, claim.where).free_symbols - {*system.parameters, *system.values}
        marks += [min(mark, limits.PHASES) for mark in thresholds([claim.value, claim.where], counters)[-3:]]
        tried = {*range(low, low + _OPEN_RANGE), *(mark + k for mark in marks for k in (-1, 0, 1, 2))}
        tried |= set(range(low + size - _OPEN_RANGE, low + size)) if size != sp.oo else set()
        return [sp.Integer(k) for k in sorted(tried) if low <= k < low + size]

    def _exists(self, node: sp.Expr) -> bool:
        if node.func == MEAN:
            return True
        if node.func in BY_LEVEL.values():
            chain, (level, row, column) = self.system.chain, map(int, node.args)
            other = level + (1 if node.func == BY_LEVEL["R"] else -1)
            return (
                min(level, other) >= chain.bottom
                and 0 <= row < len(chain.states(level))
                and 0 <= column < len(chain.states(other))
            )
        if node.func != PI:
            return all(0 <= x < size for x, size in zip(node.args, self.matrix(node.func.__name__).shape, strict=True))
        rules, state = self.system.rules, tuple(map(to_python, node.args))
        if rules is None:
            return state[0] >= 0 and any(s[: len(state)] == state for s in self.system.chain.states(state[0]))
        here = dict(zip(rules.symbols, node.args, strict=False))
        return all(c.holds(c.symbol).xreplace(here) is not sp.false for c in rules.coordinates[: len(state)])


def _indexed(claim: Claim) -> list[sp.Expr]:
    nodes = sp.Tuple(claim.subject, claim.value).atoms(AppliedUndef)
    return sorted((node for node in nodes if node.func != VARIANCE), key=str)
