"""The repeating part of a chain: its blocks by the step of the level, and its phase graph."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from qbdsym.algebra import graphs
from qbdsym.algebra.arithmetic import Arithmetic, Matrix
from qbdsym.chain.source import Pattern, Phase, State, add_rate

Sparse = dict[tuple[int, int], sp.Expr]


@dataclass(frozen=True, eq=False)
class Blocks:
    """`jumps[d][i, j]` is the rate from phase i to phase j, d levels up. `exits[i]` holds the resets of phase i."""

    phases: tuple[Phase, ...]
    jumps: dict[int, Sparse]
    exits: tuple[dict[State, sp.Expr], ...]

    @classmethod
    def of(cls, pattern: Pattern, phases: Sequence[Phase]) -> "Blocks":
        """The blocks on these phases, which no move may leave."""
        position = {phase: i for i, phase in enumerate(phases)}
        jumps: dict[int, Sparse] = {}
        exits: list[dict[State, sp.Expr]] = [{} for _ in phases]
        for i, phase in enumerate(phases):
            for shift, rate in pattern.moves[phase].items():
                if shift.reset:
                    exits[i][shift.target(0)] = rate
                else:
                    jumps.setdefault(shift.level, {})[i, position[shift.phase]] = rate
        return cls(tuple(phases), jumps, tuple(exits))

    @property
    def size(self) -> int:
        return len(self.phases)

    @property
    def rise(self) -> int:
        """The longest jump up, counted as at least 1."""
        return max([1, *self.jumps])

    @property
    def fall(self) -> int:
        return -min([-1, *self.jumps])

    @property
    def width(self) -> int:
        return max(self.rise, self.fall)

    @cached_property
    def rates(self) -> set[sp.Expr]:
        return {rate for part in (*self.jumps.values(), *self.exits) for rate in part.values()}

    @cached_property
    def graph(self) -> dict[int, set[int]]:
        graph: dict[int, set[int]] = {i: set() for i in range(self.size)}
        for block in self.jumps.values():
            for i, j in block:
                graph[i].add(j)
        return graph

    @cached_property
    def components(self) -> list[list[int]]:
        """The strong components of the phase graph, each before those that it leads to."""
        return graphs.components(self.graph)

    @cached_property
    def classes(self) -> list[list[int]]:
        """The components that the phase never leaves, not even by a reset."""
        return [part for part in graphs.closed_classes(self.graph) if not any(self.exits[i] for i in part)]

    def is_trapped(self, phases: Collection[int]) -> bool:
        """Whether every cycle within a strong component returns to the level where it began."""
        moves: dict[int, list[tuple[int, int]]] = {i: [] for i in phases}
        for step, block in self.jumps.items():
            for i, j in block:
                if i in moves:
                    moves[i].append((step, j))
        pending = [next(iter(phases))]
        height = {pending[0]: 0}
        for i in pending:
            for step, j in moves[i]:
                if j not in height:
                    height[j] = height[i] + step
                    pending.append(j)
                elif height[j] != height[i] + step:
                    return False
        return True

    def matrices(self, numbers: Arithmetic) -> dict[int, Matrix]:
        """A block for every step from -fall to rise. The local one has the diagonal of a generator."""
        found = {step: numbers.zeros(self.size, self.size) for step in range(-self.fall, self.rise + 1)}
        leaving = [[numbers.of(rate) for rate in exits.values()] for exits in self.exits]
        for step, block in self.jumps.items():
            for (i, j), rate in block.items():
                found[step][i][j] = numbers.of(rate)
                leaving[i].append(found[step][i][j])
        for i, rates in enumerate(leaving):
            found[0][i][i] = -numbers.sum(rates)
        return found

    def expressions(self) -> dict[int, sp.Matrix]:
        """`matrices` in sympy."""
        steps = range(-self.fall, self.rise + 1)
        found = {step: sp.Matrix(sp.SparseMatrix(self.size, self.size, self.jumps.get(step, {}))) for step in steps}
        for i, exits in enumerate(self.exits):
            found[0][i, i] = -sp.Add(*exits.values(), *(x for block in found.values() for x in block[i, :]))
        return found

    def pattern(self, step: int) -> graphs.Pattern:
        rows = [0] * self.size
        for i, j in self.jumps.get(step, ()):
            rows[i] |= 1 << j
        return rows

    def part(self, kept: Sequence[int], outside: State = ()) -> "Blocks":
        """The blocks on some phases. A move to any other becomes an exit to `outside` followed by that phase."""
        position = {i: new for new, i in enumerate(kept)}
        jumps: dict[int, Sparse] = {}
        exits = [dict(self.exits[i]) for i in kept]
        for step, block in self.jumps.items():
            for (i, j), rate in block.items():
                if i in position and j in position:
                    jumps.setdefault(step, {})[position[i], position[j]] = rate
                elif i in position:
                    add_rate(exits[position[i]], (*outside, *self.phases[j]), rate)
        return Blocks(tuple(self.phases[i] for i in kept), jumps, tuple(exits))

    @cached_property
    def regrouped(self) -> "Blocks":
        """The same chain with `width` levels taken as one, so that it jumps by one at most. Its phases are
        (offset, phase), with the offset running slowest."""
        if self.width == 1:
            return self
        jumps: dict[int, Sparse] = {}
        for step, block in self.jumps.items():
            for offset in range(self.width):
                group, lands = divmod(offset + step, self.width)
                for (i, j), rate in block.items():
                    jumps.setdefault(group, {})[offset * self.size + i, lands * self.size + j] = rate
        phases = tuple((offset, *phase) for offset in range(self.width) for phase in self.phases)
        return Blocks(phases, jumps, self.exits * self.width)

    @cached_property
    def descents(self) -> tuple[graphs.Pattern, graphs.Pattern]:
        """Which entries of G and of N = (-U)^-1 are positive, for the regrouped blocks."""
        if self.width > 1:
            return self.regrouped.descents
        up, local, down = (self.pattern(step) for step in (1, 0, -1))
        first: graphs.Pattern = [0] * self.size
        while True:
            visits = graphs.closure(graphs.pattern_sum(local, graphs.pattern_product(up, first)))
            first, before = graphs.pattern_product(visits, down), first
            if first == before:
                return first, visits

    @cached_property
    def climbs(self) -> graphs.Pattern:
        """The regrouped phases that can be seen from each, at its own level or above, before the level falls."""
        return graphs.closure(graphs.pattern_sum(self.descents[1], self.regrouped.pattern(1)))
