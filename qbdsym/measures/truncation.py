"""Infinitely many levels whose rates keep changing, in numbers: cut the chain off, and move the cut up."""

from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import arb, ctx

from qbdsym import limits
from qbdsym.algebra import graphs
from qbdsym.algebra.arithmetic import Arithmetic, Matrix, Number, Row, negated
from qbdsym.algebra.elimination import OUT
from qbdsym.chain.chain import Chain
from qbdsym.chain.source import Moves, State, add_rate
from qbdsym.chain.support import closed_class
from qbdsym.errors import LimitExceeded, ModelError
from qbdsym.measures.law import FiniteLaw, Law, generator_block
from qbdsym.measures.levelwise import censored_level, level_matrix
from qbdsym.measures.observable import Observable

_FIRST_DEPTH = 16
_SPARE_BITS = 44  # of the working precision, which a truncation need not reach


def _tolerance() -> arb:
    return arb(2) ** (_SPARE_BITS - ctx.prec)


def deepened(chain: Chain, level: int, attempt: Callable[[int], Any]) -> Any:
    """The first answer that is not None, with the cut twice as far above `level` each time."""
    depth = _FIRST_DEPTH
    while (level + depth - chain.bottom) * len(chain.states(level + depth)) <= limits.TRUNCATED_STATES:
        if (found := attempt(level + depth)) is not None:
            return found
        depth *= 2
    raise LimitExceeded(
        f"the answer has not settled with the chain cut off at level {level + depth // 2:,}, and the limit is "
        f"{limits.TRUNCATED_STATES:,} states; it may be infinite, or need fewer digits or a finite range of levels"
    )


def agreed(old: Any, new: Any) -> Any:
    """Two nests of lists of balls as one, if they agree to the precision in force; else None."""
    if isinstance(new, list):
        parts = [agreed(x, y) for x, y in zip(old, new, strict=True)]
        return None if any(part is None for part in parts) else parts
    if new.is_zero() and old.is_zero():
        return new
    return None if abs(new - old) > abs(new) * _tolerance() else new.union(old)


def estimated(chain: Chain, level: int, compute: Callable[[int], Any]) -> Any:
    """The limit of `compute(cut)`, taken to be reached when doubling the depth changes nothing."""
    last: list[Any] = []

    def attempt(cut: int) -> Any:
        last.append(compute(cut))
        return agreed(last.pop(0), last[-1]) if last[1:] else None

    return deepened(chain, level, attempt)


class TruncatedLaw(Law):
    """A move above the cut ends at the cut instead. The error is estimated, not bounded."""

    def __init__(self, numbers: Arithmetic, chain: Chain, calm_level: int) -> None:
        self.numbers, self.chain, self.calm_level = numbers, chain, calm_level
        self._laws: dict[int, FiniteLaw] = {}
        self._refuse_several_classes()

    def _refuse_several_classes(self) -> None:
        """The moves that end at the cut could join them."""
        cut = self.calm_level + _FIRST_DEPTH + 2 * len(self.chain.phases) * self.chain.reach
        if self.chain.start is None and (cut - self.chain.bottom) * len(self.chain.phases) <= limits.TRUNCATED_STATES:
            graph = {s: [t for t in self.chain.moves(s) if t[0] <= cut] for s in self.chain.states_to(cut)}
            low = [states for states in graphs.closed_classes(graph) if min(s[0] for s in states) <= self.calm_level]
            if low[1:]:
                kept = {state for states in low for state in states}
                closed_class({state: graph[state] for state in graph if state in kept}, None)

    def _cut_off(self, cut: int) -> FiniteLaw:
        if cut not in self._laws:
            kept = set(self.chain.states(cut))
            rows: dict[State, Moves] = {}
            for state in self.chain.states_to(cut):
                row = rows[state] = {}
                for target, rate in self.chain.moves(state).items():
                    if target[0] <= cut or (target := (cut, *target[1:])) in kept:
                        add_rate(row, target, rate)
            # A state that is entered only from above, or left only upwards, is an artefact of the cut.
            while stuck := {s for s, row in rows.items() if s[0] > self.calm_level and row.keys() <= {s}}:
                rows = {
                    s: {t: x for t, x in row.items() if t not in stuck} for s, row in rows.items() if s not in stuck
                }
            self._laws[cut] = FiniteLaw(self.numbers, rows, self.chain.start)
        return self._laws[cut]

    def _limit(self, level: int, compute: Callable[[FiniteLaw], Any]) -> Any:
        floor = self.calm_level
        while floor < level:  # Few different cuts, so that the laws are used again.
            floor += floor - self.chain.bottom + _FIRST_DEPTH
        return estimated(self.chain, floor, lambda cut: compute(self._cut_off(cut)))

    def expect(self, observable: Observable) -> Number:
        levels = [self.calm_level]
        for phase in self.chain.phases:
            try:
                levels.append(observable.settled(phase, self.calm_level)[0])
            except ModelError:
                continue
        return self._limit(max(levels), lambda law: law.expect(observable))

    def level(self, level: int) -> Row:
        states = self.chain.states(level)
        return dict(zip(states, self._limit(level, lambda law: law.vector(states)), strict=True))

    def generating(self, z: sp.Expr) -> Number:
        return self._limit(self.calm_level, lambda law: law.generating(z))


def first_descent(numbers: Arithmetic, chain: Chain, level: int, recurrent: bool, calm_level: int) -> Matrix:
    """G at a level. Paths that stay below the cut give a lower bound, and all the others together are the row's
    deficit. For a recurrent chain that vanishes, which bounds the error; for any other it is estimated."""

    def below(cut: int) -> Matrix:
        reduction = censored_level(numbers, chain, level, cut, lambda state: {OUT: numbers.one})
        return level_matrix(reduction, chain, level, "G")

    def bounded(cut: int) -> Matrix | None:
        rows = below(cut)
        if any(row[-1] > x * _tolerance() for row in rows for x in row[:-1] if not x.is_zero()):
            return None
        return [[x if x.is_zero() else x.union(x + row[-1]) for x in row[:-1]] for row in rows]

    floor = max(level, chain.height) + len(chain.phases)
    if recurrent:
        return deepened(chain, floor, bounded)
    return estimated(chain, max(floor, calm_level), lambda cut: [row[:-1] for row in below(cut)])


def rate_matrix(numbers: Arithmetic, chain: Chain, level: int, descent: Matrix) -> Matrix:
    """R at a level, from G two levels higher."""
    below, states, above = (chain.states(level + k) for k in range(3))

    up, local, onward = (
        generator_block(numbers, chain, *pair) for pair in ((below, states), (states, states), (states, above))
    )
    return numbers.solve_left(negated(numbers.add(local, numbers.product(onward, descent))), up)
