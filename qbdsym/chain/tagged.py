"""A chain that follows one job through a queue in which jobs leave in order of arrival.

Its level is the job's position. Later arrivals do not change that, but may change the phase (Ozawa). Where the
lowest levels differ from the rest, the number of later arrivals is part of the phase, for as long as it matters.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import sympy as sp

from qbdsym.chain.chain import Chain
from qbdsym.chain.source import Moves, Pattern, Phase, Shift, Source, State, add_rate, show
from qbdsym.chain.system import System
from qbdsym.errors import ModelError
from qbdsym.notation import build

DONE = (-1, "done")


class Service(NamedTuple):
    """A phase-type service time: where it starts, and the moves of each stage. A target of None ends it."""

    start: tuple[sp.Expr, ...]
    moves: tuple[dict[int | None, sp.Expr], ...]


class Station(NamedTuple):
    """What the rules of a queue do not say: how many jobs are in service at most, and for how long."""

    servers: sp.Expr
    service: Service | None

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Station":
        service = self.service and Service(
            tuple(build.substitute(x, values) for x in self.service.start),
            tuple(
                {t: rate for t, x in row.items() if (rate := build.substitute(x, values)) != 0}
                for row in self.service.moves
            ),
        )
        return Station(build.substitute(self.servers, values), service)


def station_of(system: System) -> Station:
    """The servers of a model in which jobs leave at min(n, c) times a rate that is positive in every phase."""
    if system.rules is not None and system.kind == "symbolic-size":
        n, falling = system.symbols[0], [r for r in system.rules.rules if r.target[0] != r.source[0] + 1]
        busy = [x for rule in falling for x in sp.Mul.make_args(rule.rate) if x.has(n)]
        plain = len(system.symbols) == len(falling) == 1 and falling[0].target == (n - 1,)
        capped = len(busy) == 1 and isinstance(busy[0], sp.Min) and len(busy[0].args) == 2 and n in busy[0].args
        if plain and falling[0].condition is sp.true and (capped or not busy):
            return Station(sum(busy[0].args) - n if busy else sp.S.One, None)
    if system.kind in ("repeating", "finite"):
        chain = system.chain
        rows = [{s[1:]: _leaving(chain, s) for s in chain.states(n)} for n in range(chain.bottom + 1, chain.height + 2)]
        rows = [row for row in rows if row]
        servers = next((i for i, row in enumerate(rows, 1) if row == rows[-1]), 0)
        scaled = [{p: sp.expand(x * min(i, servers)) for p, x in rows[0].items()} for i in range(1, len(rows) + 1)]
        if rows and rows == scaled and 0 not in rows[0].values():
            return Station(sp.Integer(servers), None)
    raise ModelError("the rules do not say which jobs are in service; give their number, as in waiting_time(servers=1)")


def _leaving(chain: Chain, state: State) -> sp.Expr:
    return sp.expand(sp.Add(*(rate for target, rate in chain.moves(state).items() if target[0] < state[0])))


def order_obstacle(chain: Chain, base: int) -> str | None:
    """Why jobs above position `base` need not move up in order of arrival, if they need not."""
    if chain.kind == "level-dependent":
        return "the rates keep depending on the level, so several jobs may be in service or leave early"

    leaving = partial(_leaving, chain)
    lowest = {state[1:]: leaving(state) for state in chain.states(base + 1)}
    for level in range(base + 2, (chain.head + 2 if chain.top is None else chain.top + 1)):
        for state in chain.states(level):
            if leaving(state) != lowest.get(state[1:], 0):
                return (
                    f"jobs leave state {show(state)} at rate {leaving(state)}, but level {base + 1} at rate "
                    f"{lowest.get(state[1:], 0)} in that phase, so several may be in service and overtake each other"
                )
    return None


class Tagged(Source):
    """The job is done, or starts its `service`, once its position is `base` or less. Phases are (behind, *phase)."""

    def __init__(self, chain: Chain, base: int, service: Service | None) -> None:
        self.chain, self.base, self.service = chain, base, service
        self.symbols, self.discrete = (*chain.symbols[:1], sp.Dummy("behind"), *chain.symbols[1:]), chain.discrete
        self.bottom, self.top = min(base, chain.bottom if chain.top is None else chain.top), chain.top
        self.settled = max(base + 1, chain.head) + chain.reach if chain.top is None else chain.top
        self.most_behind = 0 if self._ignores_those_behind() else self.settled - base - 1

    def _ignores_those_behind(self) -> bool:
        seen: dict[Phase, Moves] = {}
        for level in range(self.settled, self.base, -1):
            for state in self.chain.states(level):
                steps: Moves = {}
                for target, rate in self.chain.moves(state).items():
                    if target[0] < level or target[1:] != state[1:]:
                        add_rate(steps, (min(target[0] - level, 0), *target[1:]), rate)

                def ended(moves: Moves, level: int = level) -> Moves:
                    merged: Moves = {}
                    for step, rate in moves.items():
                        add_rate(merged, DONE if level + step[0] <= self.base else step, rate)
                    return merged

                if ended(seen.setdefault(state[1:], steps)) != ended(steps):
                    return False
        # A phase must exist at every position that the job can have while the queue is in it.
        return all(len(self.chain.states(n)) == len(seen) for n in range(self.base + 1, self.settled + 1))

    def placed(self, position: int, behind: int, phase: Phase) -> Moves:
        """The states of the job, with their probabilities."""
        if position > self.base:
            return {(position, min(behind, self.most_behind), *phase): sp.S.One}
        if self.service is None:
            return {(self.bottom, *DONE): sp.S.One}
        return {(self.bottom, -1, stage): x for stage, x in enumerate(self.service.start) if x != 0}

    def arrivals(self, state: State) -> Moves:
        """The rates at which a state of the queue gives jobs at each position."""
        found: Moves = {}
        for target, rate in self.chain.moves(state).items():
            for position in range(state[0] + 1, target[0] + 1):
                for place, share in self.placed(position, target[0] - position, target[1:]).items():
                    add_rate(found, place, rate * share)
        return found

    def level(self, level: int) -> dict[State, Moves]:
        found: dict[State, Moves] = {}
        if level == self.bottom:
            found[level, *DONE] = {}
            for stage, moves in enumerate(self.service.moves if self.service else ()):
                found[level, -1, stage] = {(level, *(DONE if t is None else (-1, t))): x for t, x in moves.items()}
        for behind in range(self.most_behind + 1 if level > self.base else 0):
            for state in self.chain.states(level + behind):
                row = found[level, behind, *state[1:]] = {}
                for target, rate in self.chain.moves(state).items():
                    rise = max(target[0] - state[0], 0)
                    for place, share in self.placed(target[0] - rise - behind, behind + rise, target[1:]).items():
                        if place != (level, behind, *state[1:]):
                            add_rate(row, place, rate * share)
        return found

    def pattern(self) -> Pattern:
        level = self.settled + self.chain.reach + 1

        def shift(target: State) -> Shift:
            reset = target[0] < level - self.chain.reach
            return Shift(target[0] - (0 if reset else level), target[1:], reset)

        return Pattern(level, {s[1:]: {shift(t): x for t, x in row.items()} for s, row in self.level(level).items()})
