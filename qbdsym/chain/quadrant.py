"""A walk with infinitely many levels and phases, whose phase never falls above the lowest levels."""

from dataclasses import replace
from functools import cached_property

import sympy as sp

from qbdsym.algebra.signs import Signs
from qbdsym.chain.chain import validity
from qbdsym.chain.grid import FAR, Grid
from qbdsym.chain.high_levels import HighLevels, rate_of
from qbdsym.chain.source import add_rate
from qbdsym.errors import ModelError, NoClosedForm, clip
from qbdsym.notation.rules import Rules

Targets = dict[tuple[int, int], sp.Expr]  # rates by the level reached and the step of the phase


class Quadrant:
    """`steps` are the moves at high levels. Raises `NoClosedForm`, with the rule at fault, for any other walk."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.grid = rules, Grid(rules)
        level, phase, *others = rules.coordinates
        if others or level.high != sp.oo or not phase.low.is_Integer or not level.low.is_Integer:
            raise NoClosedForm(
                "an endless phase must be the only phase coordinate, from a fixed value, with endless levels"
            )
        self.bottom, self.first_phase = int(level.low), int(phase.low)
        high = HighLevels(rules)
        for _, _, moves in high.rows:
            for rule, (x, y), _ in moves:
                if not y.is_Integer or y < 0:
                    raise NoClosedForm(f"{rule.place} lowers the phase at high levels")
                if abs(x) not in (0, 1):
                    raise NoClosedForm(f"{rule.place} moves the level by more than one")
        *_, (_, self.steps) = steps = high.steps()
        for (j, own), (_, _, moves) in zip(steps, high.rows, strict=True):
            if own != self.steps:
                rule = next(r for r, step, _ in (*moves, *high.rows[-1][2]) if own.get(step) != self.steps.get(step))
                raise NoClosedForm(f"{rule.place} acts differently in phase {j} than in the high phases")
        if not self.steps:
            raise ModelError("nothing moves at high levels; give the level a finite range")

    def speed(self, direction: int) -> sp.Expr:
        return rate_of(self.steps, direction)

    @cached_property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """For the rates to be positive, and probabilities valid."""
        rows = [self.grid.moves(state, sample) for state, sample in self.grid.probes(1)]
        rows = [row for row in rows if not any(rate.has(*self.rules.symbols) for rate in row.values())]
        totals = dict.fromkeys(sp.Add(*row.values()) for row in rows) if self.rules.discrete else {}
        for total in totals:
            if total.is_number and total > 1:
                raise ModelError(f"the probabilities out of some states sum to {clip(total)}, more than 1")
        return validity(dict.fromkeys(rate for row in rows for rate in row.values()), totals)

    @cached_property
    def boundary(self) -> list[list[Targets]]:
        """For each phase up to the first that is like all later ones, the moves of the levels that differ from the
        high ones, by position from the lowest. The chain leaves them only by a step up that keeps or raises
        its phase."""
        levels, phases = (int(self.grid.spans(i)[-1].low) + self.grid.reach for i in (0, 1))
        j = self.rules.symbols[1]
        columns = [*map(sp.Integer, range(self.first_phase, phases)), j]
        found = [
            [self._targets(n, phase) for n in range(self.bottom, levels + self.grid.reach + 2)] for phase in columns
        ]

        def is_plain(n: int) -> bool:
            usual = {(n + x, y): rate for (x, y), rate in self.steps.items()}
            return all(rows[n] == usual for rows in found)

        top = max([0, *(n for n in range(len(found[0])) if not is_plain(n))])
        top = max([top, *(n - (y >= 0) for rows in found for row in rows[: top + 1] for n, y in row)])
        while len(found) > 1 and found[-2] == found[-1]:
            found.pop()
        found = [rows[: top + 1] for rows in found]
        if top + 1 > len(found[0]):
            raise NoClosedForm("a move from the lowest levels jumps too far")
        return found

    def _targets(self, level: int, phase: sp.Expr) -> Targets:
        found: Targets = {}
        for rule, (n, j), rate in self.grid.firing(
            (level, phase), {self.rules.symbols[1]: self.grid.spans(1)[-1].sample}
        ):
            if not (j - phase).is_Integer or j - phase < -1:
                raise NoClosedForm(f"{rule.place} lowers the phase by more than one")
            if rate.has(*self.rules.symbols) or not n.is_Integer:
                raise NoClosedForm(f"{rule.place} keeps depending on the phase")
            add_rate(found, (int(n) - self.bottom, int(j - phase)), rate)
        return found

    def level_process(self) -> tuple[Rules, set[int]]:
        """The moves of the level in the high phases, and the levels at which lower phases move it otherwise."""
        level, phase = self.rules.coordinates
        far = {phase.symbol: FAR}
        moving = tuple(
            replace(rule, source=rule.source[:1], target=rule.target[:1]).at(far)
            for rule in self.grid.moving
            if rule.source[1] == phase.symbol
        )
        differing = set()
        for n, rows in enumerate(zip(*self.boundary, strict=True)):
            totals = [
                [sp.Add(*(x for (to, _), x in row.items() if to == m != n)) for m in range(len(self.boundary[0]) + 1)]
                for row in rows
            ]
            differing |= {n + self.bottom} if any(total != totals[0] for total in totals) else set()
        return replace(self.rules, coordinates=(level,), rules=moving, start=None, defaults={}), differing

    @cached_property
    def drops(self) -> list[dict[int, sp.Expr]]:
        """For each phase from the second on, the law of the level after the phase falls. It must not depend on the
        level before; the last holds for all higher phases."""
        found, signs = [], Signs()
        for rows in self.boundary[1:] or self.boundary:
            falling = [{n: rate for (n, y), rate in row.items() if y < 0} for row in rows]
            laws = [{n: sp.factor(x / sp.Add(*row.values())) for n, x in row.items()} for row in falling if row]
            if any(signs.sign(signs.field.of(x - laws[0].get(n, 0))) != 0 for law in laws for n, x in law.items()):
                rule = next(r for r in self.grid.moving if (r.target[1] - self.rules.symbols[1]).is_negative)
                raise NoClosedForm(f"{rule.place} lowers the phase from several levels, which lead to different levels")
            found.append(laws[0] if laws else {})
        return found


def swapped(rules: Rules) -> Rules:
    """The same model with level and phase exchanged."""
    moving = tuple(replace(rule, source=rule.source[::-1], target=rule.target[::-1]) for rule in rules.rules)
    return replace(rules, coordinates=rules.coordinates[::-1], rules=moving, start=None)
