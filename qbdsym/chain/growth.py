"""Stability of a chain whose rates keep depending on the level, from how they grow.

A birth-death chain is decided by Gauss's test on its two series. Otherwise the jump chain tends to one that
repeats, and if all its closed classes drift the same way, so does the chain. Where that limit only switches
phases, the level sees their average, and the drift with the level held fixed decides.
"""

from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from qbdsym.algebra.canonical import Canonical
from qbdsym.algebra.field import Element, Field, TooLarge
from qbdsym.algebra.precision import is_zero
from qbdsym.algebra.region import Region
from qbdsym.algebra.signs import Signs
from qbdsym.chain.blocks import Blocks
from qbdsym.chain.chain import Chain
from qbdsym.chain.drift import NULL, POSITIVE, TRANSIENT, Drift, mean_speeds
from qbdsym.chain.eventually import Unsettled, eventually


class Verdict(NamedTuple):
    """`condition` is None if the growth of the rates cannot decide; `recurrence` also if the parameters do."""

    condition: sp.Basic | None
    recurrence: str | None
    reason: str


class Growth:
    def __init__(self, n: sp.Symbol, region: Region) -> None:
        self.n, self.region = n, region
        self.field = Field(20_000)
        self.position = self.field.position(self.n)
        self.signs = Signs(region.conditions, self.field)

    def verdict(self, blocks: Blocks | None) -> Verdict:
        if blocks is None:
            return Verdict(None, None, "the phases or the lengths of the jumps keep changing with the level")
        with suppress(TooLarge, Unsettled):
            if blocks.size == 1 and blocks.jumps.keys() == {1, -1} and not blocks.exits[0] and self._rational(blocks):
                return self.birth_death(blocks.jumps[1][0, 0], blocks.jumps[-1][0, 0])
            if not blocks.classes and all(self._order(rate) >= 0 for rate in blocks.rates):
                rises = (rate for step, block in blocks.jumps.items() if step > 0 for rate in block.values())
                if all(self._order(rate) <= 1 for rate in rises):
                    return Verdict(sp.true, POSITIVE, "a reset comes at a rate that does not vanish")
            if found := self._by_limit(blocks) or self._by_average(blocks):
                return found
        return Verdict(None, None, "at high levels the drift vanishes, or differs in sign between the phases")

    def _rational(self, blocks: Blocks) -> bool:
        return all(rate.is_rational_function(self.n) for rate in blocks.rates)

    def _leading(self, value: Element) -> tuple[int, Element, Element]:
        """d, c and h of c n^d (1 + h/n + ...)."""
        (*over, top), (*under, bottom) = (
            [self.field.element(c) for c in self.field.coefficients(poly, self.position)]
            for poly in self.field.parts(value)
        )
        return len(over) - len(under), top / bottom, sum(over[-1:], 0) / top - sum(under[-1:], 0) / bottom

    def _limit(self, value: sp.Expr) -> sp.Expr:
        if value.is_rational_function(self.n):
            degree, lead, _ = self._leading(self.field.of(value))
            return sp.oo if degree > 0 else sp.S.Zero if degree < 0 else sp.factor(self.field.to_sympy(lead))
        positive = {symbol: sp.Dummy(positive=True) for symbol in value.free_symbols}
        try:
            limit = sp.limit(value.xreplace(positive), positive[self.n], sp.oo)
        except (NotImplementedError, ValueError, TypeError):
            raise Unsettled from None
        if limit.has(sp.Limit, sp.AccumBounds, sp.nan, sp.sign):
            raise Unsettled
        return limit.xreplace({dummy: symbol for symbol, dummy in positive.items()})

    def _order(self, rate: sp.Expr) -> int:
        if not rate.is_rational_function(self.n):
            raise Unsettled
        return self._leading(self.field.of(rate))[0]

    def birth_death(self, up: sp.Expr, down: sp.Expr) -> Verdict:
        recurrent = sp.Not(self._converges(down / up))
        condition = sp.And(self._converges(up / down.xreplace({self.n: self.n + 1})), recurrent)
        if isinstance(condition, sp.And):  # Away from the critical case the first part implies the second.
            degree, lead, _ = self._leading(self.field.of(down / up))
            if degree or not is_zero(lead - 1):
                condition = self.signs.positive(lead - 1)
            elif self.signs.sign(self._leading(self.field.of(down / up))[2] + 1 - self._excess(up, down)) in (0, 1):
                condition = self._converges(up / down.xreplace({self.n: self.n + 1}))
        kind = POSITIVE if condition is sp.true else TRANSIENT if recurrent is sp.false else None
        kind = NULL if condition is sp.false and recurrent is sp.true else kind
        return Verdict(condition, kind, f"at level {self.n} it moves up at rate {up} and down at rate {down}")

    def _excess(self, up: sp.Expr, down: sp.Expr) -> Element:
        """In the critical case, what must be positive for the weights of the law to have a finite sum."""
        return -self._leading(self.field.of(up / down.xreplace({self.n: self.n + 1})))[2] - 1

    def _converges(self, ratio: sp.Expr) -> sp.Basic:
        """When the series converges whose terms have this ratio."""
        degree, lead, correction = self._leading(self.field.of(ratio))
        if degree:
            return sp.sympify(degree < 0)
        return self.signs.positive(-correction - 1 if is_zero(lead - 1) else 1 - lead)

    def _by_limit(self, blocks: Blocks) -> Verdict | None:
        totals = [-x for x in blocks.expressions()[0].diagonal()]
        shares = {
            step: {(i, j): share for (i, j), rate in block.items() if (share := self._limit(rate / totals[i])) != 0}
            for step, block in blocks.jumps.items()
        }
        exits = tuple(
            {target: share for target, rate in row.items() if (share := self._limit(rate / total)) != 0}
            for row, total in zip(blocks.exits, totals, strict=True)
        )
        limit = Blocks(blocks.phases, {step: block for step, block in shares.items() if block}, exits)
        drifts = [Drift(limit.part(phases), self.region) for phases in limit.classes]
        signs, conditions = {drift.sign for drift in drifts}, {drift.condition for drift in drifts}
        if signs <= {-1}:
            return Verdict(sp.true, POSITIVE, "")
        if signs == {1} and not any(blocks.exits):
            return Verdict(sp.false, TRANSIENT, f"per jump at high levels, {drifts[0].describe()}")
        if signs == {None} and len(conditions) == 1 and not any(blocks.exits):
            return Verdict(conditions.pop(), None, "")
        return None

    def _by_average(self, blocks: Blocks) -> Verdict | None:
        """Valid if the moves that grow fastest connect all phases, so that they mix before the level gets far."""
        orders = {(step, *place): self._order(rate) for step, b in blocks.jumps.items() for place, rate in b.items()}
        speed = max(order for (step, _, _), order in orders.items() if step)
        fast = Blocks(blocks.phases, {0: {key[1:]: sp.S.One for key in orders if orders[key] >= speed}}, blocks.exits)
        if len(fast.classes) != 1 or len(blocks.components) > 1 or any(blocks.exits) or speed < 0:
            return None
        up, down = mean_speeds(Canonical(self.field), blocks)
        if is_zero(down - up) or (leading := self._leading(down - up))[0] < speed:
            return None
        condition = self.signs.positive(leading[1])
        kind = POSITIVE if condition is sp.true else TRANSIENT if condition is sp.false else None
        return Verdict(condition, kind, "averaged over the phases, the level drifts up at high levels")

    def calm_level(self, chain: Chain) -> int:
        """A level above which the drift, with the level held fixed, no longer changes its sign."""
        blocks, levels = chain.blocks, [chain.height]
        for phases in blocks.classes if blocks is not None and blocks.size <= 12 and self._rational(blocks) else ():
            with suppress(TooLarge, Unsettled):
                up, down = mean_speeds(Canonical(self.field), chain.repeating.part(phases))
                levels.append(eventually(sp.Gt(self.field.to_sympy(up - down), 0), self.n)[0] or 0)
        return max(levels)
