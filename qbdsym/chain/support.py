"""Where the stationary law lives: the one closed class, found from the graph alone."""

from collections.abc import Iterable, Mapping

from qbdsym.algebra import graphs
from qbdsym.chain.blocks import Blocks
from qbdsym.chain.chain import Chain
from qbdsym.chain.source import State, show
from qbdsym.errors import ModelError


def closed_class(graph: Mapping[State, Iterable[State]], start: State | None) -> list[State]:
    """The only closed class that the chain can end in."""
    if start is not None:
        reached = graphs.reachable([start], graph.__getitem__)
        graph = {state: targets for state, targets in graph.items() if state in reached}
    order = {state: i for i, state in enumerate(graph)}
    first, *others = sorted(graphs.closed_classes(graph), key=lambda states: order[states[0]])
    if others:
        advice = "choose a start state inside one of them" if start else f"add a line such as 'start {show(first[0])}'"
        raise ModelError(
            f"the chain has {len(others) + 1} closed classes, and so no single stationary law: one holds the state "
            f"{show(first[0])} and another {show(others[0][0])}; {advice}"
        )
    return first


def refuse_traps(blocks: Blocks, level: int) -> None:
    """Phases in which the level stays bounded make a closed class at every level, where R and N are infinite."""
    for phases in blocks.classes:
        if blocks.is_trapped(phases):
            one, other = (show((level + k * blocks.size * blocks.width, *blocks.phases[phases[0]])) for k in (1, 3))
            raise ModelError(
                f"the chain has a closed class at every level: from {one}, and from {other}, the level never gets "
                "far again; add the missing moves, or a 'start' line if these states are never reached"
            )


class Support:
    """The recurrent states of a stable repeating chain: `head` up to `chain.head`, and `phases` above it."""

    def __init__(self, chain: Chain) -> None:
        blocks, top = chain.repeating, chain.head
        grouped = blocks.regrouped
        first, climbs = blocks.descents[0], blocks.climbs
        position = {phase: i for i, phase in enumerate(blocks.phases)}

        def index(state: State) -> int:
            return (state[0] - top - 1) * blocks.size + position[state[1:]]

        def landings(state: State) -> list[State]:
            if state[0] <= top:
                return [state]
            below = (divmod(j, blocks.size) for j in graphs.bits(first[index(state)]))
            resets = (target for j in graphs.bits(climbs[index(state)]) for target in grouped.exits[j])
            return [*((top + 1 - blocks.width + offset, *blocks.phases[j]) for offset, j in below), *resets]

        returns = {t: landings(t) for state in chain.states_to(top) for t in chain.moves(state)}
        graph = {s: {landing for t in chain.moves(s) for landing in returns[t]} for s in chain.states_to(top)}
        self.head = closed_class(graph, chain.start)
        entries = {index(t) for state in self.head for t in chain.moves(state) if t[0] > top}
        self.phases = sorted({j % blocks.size for i in entries for j in graphs.bits(climbs[i])})
