"""The moves at high levels of a model that cannot be listed."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy as sp

from qbdsym.chain.blocks import Blocks
from qbdsym.chain.compiled import to_python
from qbdsym.chain.grid import FAR, Grid, Sample, decided
from qbdsym.chain.source import Pattern, Shift, add_rate
from qbdsym.errors import NoClosedForm, clip
from qbdsym.notation.rules import Rule, Rules

Step = tuple[int, int]
Steps = dict[Step, sp.Expr]


def rate_of(steps: Steps, level_step: int) -> sp.Expr:
    return sp.Add(*(rate for (x, _), rate in steps.items() if x == level_step))


class HighLevels:
    def __init__(self, rules: Rules) -> None:
        self.n, *self.phase_symbols = rules.symbols
        whole = Grid(rules)
        sample = whole.sample | dict.fromkeys(self.phase_symbols, sp.S.Zero) | {self.n: FAR}

        def settled(value: sp.Basic) -> Any:
            return decided(value, sample, only=self.n)

        moving = [
            replace(
                rule,
                target=tuple(map(settled, rule.target)),
                rate=settled(rule.rate),
                condition=settled(rule.condition),
            )
            for rule in whole.moving
            if rule.source[0] == self.n
        ]
        coordinates = tuple(replace(c, low=settled(c.low), high=settled(c.high)) for c in rules.coordinates)
        self.grid = Grid(replace(rules, coordinates=coordinates, rules=tuple(moving)))
        self.grid.sample |= {size: value for size, value in sample.items() if size in rules.sizes}
        self.sample: Sample = {self.n: FAR}

    def blocks(self, places: list[tuple[sp.Expr, ...]] | None = None) -> Blocks:
        """On the listed phases, or on the given ones, which no move may leave."""
        states = [(self.n, *p) for p in places] if places else self.grid.completed({0: self.n}, self.sample)
        moves: dict[Any, dict[Shift, sp.Expr]] = {}
        for state in states:
            row = moves[tuple(map(to_python, state[1:]))] = {}
            for target, rate in self.grid.moves(state, self.sample).items():
                step, phase = target[0] - self.n, tuple(map(to_python, target[1:]))
                if not step.is_Integer and target[0].has(self.n):
                    raise NoClosedForm(f"the level jumps by {clip(step)}")
                add_rate(row, Shift(int(step), phase) if step.is_Integer else Shift(target[0], phase, reset=True), rate)
        entered = {shift.phase for row in moves.values() for shift in row if not shift.reset}
        return Blocks.of(Pattern(0, moves), [phase for phase, row in moves.items() if row or phase in entered])

    @cached_property
    def rows(self) -> list[tuple[sp.Expr, Sample, list[tuple[Rule, tuple[sp.Expr, sp.Expr], sp.Expr]]]]:
        """For a single long phase: each kind of phase in order, with its moves as steps."""
        if self.grid.long != [0, 1] or len(self.phase_symbols) > 1:
            raise NoClosedForm("a phase with an open range must be the only phase coordinate")
        if sum(not span.is_point for span in self.grid.spans(1)) > 1:
            raise NoClosedForm("the phase has more than one threshold")
        found = []
        for (n, j), sample in self.grid.probes(self.grid.reach):
            if n == self.n and sample[self.n] == FAR:
                moves = self.grid.firing((n, j), sample)
                found.append((j, sample, [(rule, (t[0] - n, t[1] - j), rate) for rule, t, rate in moves]))
        return found

    def steps(self) -> list[tuple[sp.Expr, Steps]]:
        """`rows` as steps of fixed lengths at fixed rates."""
        found = []
        for phase, _, moves in self.rows:
            steps: Steps = {}
            for rule, (x, y), rate in moves:
                if not (x.is_Integer and y.is_Integer):
                    raise NoClosedForm(f"{rule.place} is not a step of a fixed length")
                if rate.has(self.n, *self.phase_symbols):
                    raise NoClosedForm(f"the rate of {rule.place} keeps depending on the state")
                add_rate(steps, (int(x), int(y)), rate)
            found.append((phase, dict(sorted(steps.items()))))
        return found

    def entry(self, step: int, row: sp.Expr, column: sp.Expr) -> sp.Expr:
        """An entry of the block for one step of the level, by positions. The local one is that of a generator."""
        (j,) = self.phase_symbols
        low = self.grid.rules.coordinates[1].low
        rows: dict[sp.Expr, dict[sp.Expr, sp.Expr]] = {}
        for phase, _, moves in self.rows:
            rows[phase] = {phase: -sp.Add(*(rate for _, _, rate in moves))} if step == 0 else {}
            for _, (x, y), rate in moves:
                if x == step:
                    add_rate(rows[phase], phase + y, rate)

        def general(at: sp.Expr) -> dict[sp.Expr, sp.Expr]:
            return {target.xreplace({j: at}): rate.xreplace({j: at}) for target, rate in rows[j].items()}

        special = {phase: own for phase, own in rows.items() if phase != j and own != general(phase)}
        places = [(sp.Eq(row, phase - low), own) for phase, own in special.items()]
        places.append((sp.And(*(sp.Ne(row, phase - low) for phase in special)), general(row + low)))
        cases = ((x, sp.And(here, sp.Eq(column, t - low))) for here, own in places for t, x in own.items())
        return sp.Piecewise(*cases, (0, True))

    def speed(self, direction: int) -> sp.Expr:
        """How fast the level moves one way, as a formula in the phase."""
        (j,) = self.phase_symbols
        if not all(x.is_Integer for _, _, moves in self.rows for _, (x, _), _ in moves):
            raise NoClosedForm("the level does not move by fixed steps")
        speeds = {
            p: sp.Add(*(rate * abs(x) for _, (x, _), rate in moves if x * direction > 0)) for p, _, moves in self.rows
        }
        general = speeds.pop(j)
        return sp.Piecewise(
            *((x, sp.Eq(j, p)) for p, x in speeds.items() if x != general.xreplace({j: p})), (general, True)
        )

    def phase_process(self) -> Rules:
        """The moves of the phase alone, with the phase as the level."""
        rules = self.grid.rules
        moving = tuple(replace(rule, source=rule.source[1:], target=rule.target[1:]) for rule in rules.rules)
        if any(rule.rate.has(self.n) for rule in moving):
            raise NoClosedForm("the rates keep depending on the level")
        return replace(rules, coordinates=rules.coordinates[1:], rules=moving, start=None)
