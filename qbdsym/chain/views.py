"""The blocks of a model as sympy matrices. In discrete time the local one holds probabilities."""

from contextlib import suppress
from typing import Any, NamedTuple

import sympy as sp

from qbdsym.algebra.entry_matrix import COLUMN, ROW, EntryMatrix
from qbdsym.chain.high_levels import HighLevels
from qbdsym.chain.source import Phase
from qbdsym.chain.system import System
from qbdsym.errors import ModelError, NoClosedForm


class LevelBlocks(NamedTuple):
    """With jumps, `up` or `down` is a list of the blocks for 1, 2, ... levels. A block may be had by its name too."""

    up: Any
    local: Any
    down: Any

    def __getitem__(self, key: Any) -> Any:
        return getattr(self, key) if key in self._fields else tuple.__getitem__(self, key)


def phases(system: System) -> tuple[Phase, ...]:
    if system.kind == "symbolic-size" and system.rules is not None and system.rules.coordinates[0].high == sp.oo:
        with suppress(NoClosedForm):
            if (high := HighLevels(system.rules)).grid.long == [0]:
                return high.blocks().phases
    return system.chain.phases


def level_blocks(system: System, level: int) -> LevelBlocks:
    chain = system.chain
    states = chain.states(level) if level >= chain.bottom else []
    if not states:
        raise ModelError(f"the chain has no level {level}")
    steps = [target[0] - level for state in states for target in chain.moves(state)]

    def block(step: int) -> sp.ImmutableDenseMatrix:
        columns = chain.states(level + step) if level + step >= chain.bottom else []
        rows = ({**chain.moves(s), s: int(chain.discrete) - sp.Add(*chain.moves(s).values())} for s in states)
        return sp.ImmutableDenseMatrix(len(states), len(columns), [row.get(t, 0) for row in rows for t in columns])

    up, down = ([block(side * k) for k in range(1, max([1, *(side * x for x in steps)]) + 1)] for side in (1, -1))
    return LevelBlocks(up if up[1:] else up[0], block(0), down if down[1:] else down[0])


def repeating_blocks(system: System) -> dict[int, Any]:
    """By the step of the level. Where the rates keep changing, they hold the level's symbol."""
    if system.kind == "finite":
        chain = system.chain
        middle = level_blocks(system, (chain.bottom + (chain.top or 0) + 1) // 2)
        if any(level_blocks(system, n) != middle for n in range(chain.bottom + 1, chain.top or 0)):
            raise ModelError("the levels of this chain differ; ask for blocks(level)")
        return {1: middle.up, 0: middle.local, -1: middle.down}
    if system.is_listed:
        blocks = system.chain.blocks
    else:
        assert system.rules is not None
        if system.rules.coordinates[0].high != sp.oo:
            system.need_sizes("listing the blocks of a finite chain")
        try:
            high = HighLevels(system.rules)
            if high.grid.long != [0]:
                return _by_entry(system, high)
            blocks = high.blocks()
        except NoClosedForm as error:
            system.need_sizes(f"listing the blocks ({error})")
            raise
    if blocks is None:
        raise ModelError("the levels of this chain never settle; ask for blocks(level)")
    found = blocks.expressions()
    found[0] += sp.eye(blocks.size) * int(system.discrete)
    return {step: block.as_immutable() for step, block in found.items()}


def _by_entry(system: System, high: HighLevels) -> dict[int, Any]:
    phase = high.grid.rules.coordinates[1]
    steps = {x for _, _, moves in high.rows for _, (x, _), _ in moves} | {-1, 0, 1}
    if not all(sp.S(step).is_Integer for step in steps):
        raise NoClosedForm("the level does not move by fixed steps")
    stay = sp.Piecewise((int(system.discrete), sp.Eq(ROW, COLUMN)), (0, True))
    return {
        int(step): EntryMatrix.of(
            f"A_{1 - step}", phase.high - phase.low + 1, high.entry(step, ROW, COLUMN) + (stay if step == 0 else 0)
        )
        for step in steps
    }
