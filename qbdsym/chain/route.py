"""The part of a chain that a passage can see before it ends, from the graph alone."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

from qbdsym.algebra import graphs
from qbdsym.algebra.elimination import OUT
from qbdsym.chain.blocks import Blocks
from qbdsym.chain.chain import Chain
from qbdsym.chain.source import State, add_rate

HIT = "hit"  # An outcome (HIT, *phase) ends the passage in that phase. `OUT` stands for never ending it.


class Route:
    """`head` lists the states up to level `top` from which the target can be reached.

    Above `top` the target depends on the phase alone. There a repeating chain follows `tail`, unless `beyond`
    says where a move above `top` leads instead.
    """

    def __init__(
        self,
        chain: Chain,
        is_target: Callable[[State], bool],
        top: int,
        starts: Iterable[State],
        beyond: Callable[[State], list[State]] | None = None,
    ) -> None:
        self.chain, self.is_target, self.top, self._beyond = chain, is_target, top, beyond
        self.entries: dict[State, None] = {}  # the states above the top that are entered
        self._graph: dict[Any, set[Any]] = {}
        first = {node for state in starts for node in self._next(state)}
        self.seen = graphs.reachable(first, self._following)
        hits = [node for node in self.seen if is_hit(node)]
        hopeful = graphs.reachable(hits, graphs.reversed_graph(self._graph).__getitem__)
        self.can_arrive = bool(hits)
        self.head = [state for state in chain.states_to(top) if state in hopeful]
        self.is_closed = hopeful == self.seen  # whether nothing that is seen rules the target out

    def _following(self, node: Any) -> set[Any]:
        ended = node == OUT or is_hit(node)
        self._graph[node] = set() if ended else {x for target in self.chain.moves(node) for x in self._next(target)}
        return self._graph[node]

    def _next(self, state: State) -> list[Any]:
        """Where a state leads that is not in the head."""
        if self.is_target(state):
            return [(HIT, *state[1:])]
        if state[0] <= self.top:
            return [state]
        self.entries[state] = None
        if self._beyond is not None:
            return [x for target in self._beyond(state) for x in self._next(target)] or [OUT]
        blocks = self._open
        if state[1:] not in blocks.phases:
            return [OUT]
        groups, offset = divmod(state[0] - self.top - 1, blocks.width)
        row, seen = 1 << offset * blocks.size + blocks.phases.index(state[1:]), 0
        for _ in range(groups + 1):
            seen |= graphs.pattern_product([row], blocks.climbs)[0]
            row = graphs.pattern_product([row], blocks.descents[0])[0]
        exits = {target for j in graphs.bits(seen) for target in blocks.regrouped.exits[j]}
        below = [self.landing_state(blocks, j) for j in graphs.bits(row)]
        return [*below, *(x for t in exits for x in ([t] if t == OUT or is_hit(t) else self._next(t)))]

    def landing_state(self, blocks: Blocks, column: int) -> State:
        """The state of the head that a regrouped phase stands for."""
        offset, j = divmod(column, blocks.size)
        return (self.top + 1 - blocks.width + offset, *blocks.phases[j])

    @cached_property
    def _open(self) -> Blocks:
        """The blocks on the phases that are no target at high levels, and do not hold the level for ever."""
        whole = self.chain.repeating
        kept = [i for i, phase in enumerate(whole.phases) if not self.is_target((self.top + 1, *phase))]
        blocks = whole.part(kept, outside=(HIT,))
        trapped = {i for phases in blocks.classes if blocks.is_trapped(phases) for i in phases}
        blocks = blocks.part([i for i in range(blocks.size) if i not in trapped], outside=(OUT,))
        exits: list[dict[Any, Any]] = [{} for _ in blocks.exits]
        for merged, row in zip(exits, blocks.exits, strict=True):
            for target, rate in row.items():
                add_rate(merged, OUT if target[0] == OUT else target, rate)
        return replace(blocks, exits=tuple(exits))

    @cached_property
    def tail(self) -> Blocks | None:
        """The blocks on the phases that can be seen above the top."""
        if self._beyond is not None or not self.entries:
            return None
        blocks = self._open
        entered = {blocks.phases.index(state[1:]) for state in self.entries if state[1:] in blocks.phases}
        return blocks.part(sorted(graphs.reachable(entered, blocks.graph.__getitem__))) if entered else None


def is_hit(node: Any) -> bool:
    return bool(node[0] == HIT)
