"""Smaller chains that answer one question: phases that it cannot tell apart are merged (ordinary lumpability)."""

from collections.abc import Callable, Hashable

import sympy as sp

from qbdsym.chain.chain import Chain
from qbdsym.chain.source import Moves, Pattern, Phase, Shift, Source, State, add_rate


class _Merged(Source):
    """Each state stands for its class, which is named after its first member."""

    def __init__(self, chain: Chain, leader: Callable[[State], State]) -> None:
        self.chain, self.leader = chain, leader
        self.symbols, self.bottom, self.discrete = chain.symbols, chain.bottom, chain.discrete
        self.start = chain.start and leader(chain.start)

    def level(self, level: int) -> dict[State, Moves]:
        found: dict[State, Moves] = {}
        for state in self.chain.states(level):
            found.setdefault(self.leader(state), _merged_moves(self.chain, state, self.leader))
        return found

    def pattern(self) -> Pattern | None:
        level, blocks = self.chain.head + self.chain.repeating.width + 1, self.chain.repeating

        def shift(target: State) -> Shift:
            reset = target[0] < level - blocks.fall
            return Shift(target[0] - (0 if reset else level), target[1:], reset)

        moves = {s[1:]: {shift(t): rate for t, rate in row.items()} for s, row in self.level(level).items()}
        return Pattern(level, moves)


def _merged_moves(chain: Chain, state: State, leader: Callable[[State], State]) -> Moves:
    moves: Moves = {}
    for target, rate in chain.moves(state).items():
        if leader(target) != leader(state):
            add_rate(moves, leader(target), rate)
    return moves


def _sample(chain: Chain) -> list[State]:
    """Enough levels to show every kind of move."""
    return list(chain.states_to(chain.head + 2 * chain.repeating.width))


def merge_phases(chain: Chain, mark: Callable[[Phase], Hashable]) -> Chain | None:
    """The chain on the coarsest classes of phases that keep different marks apart; None if nothing merges."""
    states = _sample(chain)
    phases = list(dict.fromkeys([*chain.phases, *(state[1:] for state in states)]))
    groups: dict[Hashable, list[Phase]] = {}
    for phase in phases:
        groups.setdefault(mark(phase), []).append(phase)
    classes = list(groups.values())
    while len(classes) < len(phases):
        first = {phase: members[0] for members in classes for phase in members}

        def leader(state: State, first: dict[Phase, Phase] = first) -> State:
            return (state[0], *first[state[1:]])

        behaviour: dict[Phase, dict[int, Moves]] = {phase: {} for phase in phases}
        for state in states:
            behaviour[state[1:]][state[0]] = _merged_moves(chain, state, leader)
        finer = [part for members in classes for part in _alike(members, behaviour)]
        if len(finer) == len(classes):
            return Chain(_Merged(chain, leader))
        classes = finer
    return None


def _alike(members: list[Phase], behaviour: dict[Phase, dict[int, Moves]]) -> list[list[Phase]]:
    """Groups of phases that move alike at every level which they share."""
    groups: list[tuple[dict[int, Moves], list[Phase]]] = []
    for phase in members:
        for seen, group in groups:
            if all(seen.get(level, moves) == moves for level, moves in behaviour[phase].items()):
                seen.update(behaviour[phase])
                group.append(phase)
                break
        else:
            groups.append((dict(behaviour[phase]), [phase]))
    return [group for _, group in groups]


def phase_process(chain: Chain) -> dict[State, dict[State, sp.Expr]] | None:
    """The moves of the phase, placed at the lowest level, if they are the same at every level."""
    found: dict[State, Moves] = {}
    for state in _sample(chain):
        moves = _merged_moves(chain, state, lambda s: (chain.bottom, *s[1:]))
        if found.setdefault((chain.bottom, *state[1:]), moves) != moves:
            return None
    return found
