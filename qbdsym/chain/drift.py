"""Stability of a repeating chain: in every closed class of phases, the level must drift down (Neuts)."""

from contextlib import suppress
from functools import cached_property

import sympy as sp
from flint import arb_mat

from qbdsym.algebra.arithmetic import Arithmetic, Number, Row
from qbdsym.algebra.balls import Balls, solved
from qbdsym.algebra.canonical import Canonical
from qbdsym.algebra.elimination import stationary_law
from qbdsym.algebra.evaluate import sign
from qbdsym.algebra.field import Field, TooLarge
from qbdsym.algebra.formula import closed
from qbdsym.algebra.precision import Imprecise, precision, refine, to_float
from qbdsym.algebra.region import Region
from qbdsym.algebra.signs import Signs, sign_of_number
from qbdsym.algebra.symbolic import Symbolic
from qbdsym.chain.blocks import Blocks
from qbdsym.chain.source import show

POSITIVE, NULL, TRANSIENT = "positive recurrent", "null recurrent", "transient"

_FEW_PHASES = 10


def phase_rates(numbers: Arithmetic, blocks: Blocks) -> dict[int, Row]:
    """The moves of the phase alone."""
    rows: dict[int, Row] = {i: {} for i in range(blocks.size)}
    for block in blocks.jumps.values():
        for (i, j), rate in block.items():
            rows[i][j] = rows[i].get(j, numbers.zero) + numbers.of(rate)
    return rows


def mean_speeds(numbers: Arithmetic, blocks: Blocks) -> tuple[Number, Number]:
    """How fast the level moves up and down in the long run, for irreducible phases."""
    law = stationary_law(numbers, phase_rates(numbers, blocks))
    speeds: list[list[list[Number]]] = [[[] for _ in law] for _ in range(2)]
    for step, block in blocks.jumps.items():
        for (i, _), rate in block.items() if step else ():
            speeds[step < 0][i].append(numbers.of(rate) * abs(step))
    up, down = (numbers.dot(list(law.values()), [numbers.sum(row) for row in rows]) for rows in speeds)
    return up, down


def _quick_drift(blocks: Blocks) -> Number:
    """By one linear solve, which is faster than elimination and enough unless the rates are stiff."""
    family = {step: arb_mat(block) for step, block in blocks.matrices(Balls()).items()}
    generator, ones = sum(family.values(), family[0] * 0), arb_mat([[1]] * blocks.size)
    law = solved((generator + ones * ones.transpose()).transpose(), ones).transpose()
    return sum((law * block * ones)[0, 0] * step for step, block in family.items())


class Drift:
    """The mean drift in one closed class."""

    def __init__(self, blocks: Blocks, region: Region) -> None:
        self.blocks, self.region = blocks, region
        self.is_numeric = not any(rate.free_symbols for rate in blocks.rates)

    @cached_property
    def sign(self) -> int | None:
        """1 for up, -1 for down; None if it depends on the parameters."""
        if not self.is_numeric:
            return self._symbolic[1]
        if self.blocks.size > _FEW_PHASES:
            with precision(64), suppress(Imprecise):
                return sign(_quick_drift(self.blocks))
        with precision(256), suppress(Imprecise):
            up, down = mean_speeds(Balls(), self.blocks)
            return sign(up - down)
        exact = Canonical()
        up, down = mean_speeds(exact, self.blocks)
        return sign_of_number(exact.field.to_sympy(up - down))

    @property
    def condition(self) -> sp.Basic:
        return sp.sympify(self.sign == -1) if self.is_numeric else self._symbolic[0]

    @cached_property
    def _symbolic(self) -> tuple[sp.Basic, int | None]:
        exact = Canonical(Field(4_000))
        exact.field.reduces_roots = False  # A conjugate would bring a factor of either sign.
        try:
            up, down = mean_speeds(exact, self.blocks)
            signs = Signs(self.region.conditions, Field(4_000))
            # The denominator is a sum over spanning trees, so it keeps its sign if those of the rates do.
            num, den = map(exact.field.expanded, exact.field.parts(down - up))
            sides = {bool(self.region.value(den, i) > 0) for i in range(len(self.region.points) or 1)}
            margin = signs.field.of(num * den if len(sides) > 1 else num if sides.pop() else -num)
            known = signs.sign(margin)
            return signs.positive(margin), None if known is None else -known
        except TooLarge:
            steps = Symbolic(self.region)
            up, down = (closed(steps.export(speed)) for speed in mean_speeds(steps, self.blocks))
            return sp.Lt(up, down, evaluate=False), None

    def describe(self) -> str:
        if not self.is_numeric:
            return "the level does not drift down for any values of the parameters"
        up, down = to_float(refine(lambda: mean_speeds(Balls(), self.blocks), 80), 16)
        return f"the level moves up at mean rate {float(up):.15g} and down at mean rate {float(down):.15g}"


class Stability:
    def __init__(self, blocks: Blocks, region: Region) -> None:
        self.blocks = blocks
        self.drifts = [Drift(blocks.part(phases), region) for phases in blocks.classes]

    @property
    def condition(self) -> sp.Basic:
        return sp.And(*(drift.condition for drift in self.drifts))

    def recurrence(self) -> str | None:
        """None if it depends on the parameters."""
        signs = {drift.sign for drift in self.drifts}
        return TRANSIENT if 1 in signs else None if None in signs else NULL if 0 in signs else POSITIVE

    def reason(self) -> str:
        """Why the chain is not stable."""
        worst = max(self.drifts, key=lambda drift: -2 if drift.sign is None else drift.sign)
        where = f"once the phase is {show(worst.blocks.phases[0])}, " if len(self.drifts) > 1 else ""
        unseen = " (if those phases are never reached, add a 'start' line)" * (len(self.blocks.components) > 1)
        return where + worst.describe() + unseen
