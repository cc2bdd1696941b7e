"""The chain itself: which states it has, how they move, and from which level on that repeats."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property

import sympy as sp

from qbdsym import limits
from qbdsym.algebra import graphs
from qbdsym.algebra.field import Field
from qbdsym.algebra.precision import is_zero
from qbdsym.algebra.signs import Signs, is_plainly_positive, sign_of_number
from qbdsym.chain.blocks import Blocks
from qbdsym.chain.eventually import Unsettled, eventually
from qbdsym.chain.source import Moves, Pattern, Phase, Source, State, add_rate
from qbdsym.errors import LimitExceeded, ModelError, clip

_SCANNED = 24  # the levels looked at beforehand when the moves never settle
_ROUNDING = sp.Rational(1, 10**12)


class Chain:
    """`kind` is "finite", "repeating" or "level-dependent".

    States without a move in or out are left out, and with a start state so are those that it cannot reach.
    Levels up to `height` are listed. Above it the states are the `phases`, and the moves follow `blocks`, whose
    rates hold the level's symbol in a level-dependent chain. If not even the moves settle, `blocks` is None.
    """

    def __init__(self, source: Source, keep_idle: bool = False) -> None:
        self._keep_idle = keep_idle
        self.source, self.symbols, self.discrete = source, source.symbols, source.discrete
        self.bottom, self.top, self.start = source.bottom, source.top, source.start
        self.blocks: Blocks | None = None
        self._moves: dict[State, Moves] = {}
        self._levels: dict[int, list[State]] = {}
        self._recent: dict[int, dict[State, Moves]] = {}
        self._pattern = source.pattern() if self.top is None else None
        if self.top is not None:
            self._check_height(self.top, limits.LEVELS)
            self._list(self.top)
            self._keep_idle |= len(self._moves) == 1  # A size of 0 may leave a single state.
            self._keep(self._live([], self.top))
        elif self._pattern is None:
            self._list(self.bottom + _SCANNED)
            self._keep(self._live([], self.height), self.bottom + _SCANNED // 2)
        else:
            self._settle(self._pattern)
        if not self._moves and self.blocks is None and self.top is not None:
            raise ModelError("the chain has no moves at all; check the ranges, the conditions and the values")
        self.conditions = self._conditions()

    @property
    def idle_rules(self) -> list[str]:
        """The rules that can never fire, as far as that can be told."""
        return [] if self.top is None and self._pattern is None else self.source.unused()

    @cached_property
    def kind(self) -> str:
        if self.top is not None:
            return "finite"
        constant = self.blocks is not None and not any(rate.has(self.symbols[0]) for rate in self.blocks.rates)
        return "repeating" if constant else "level-dependent"

    @property
    def repeating(self) -> Blocks:
        assert self.blocks is not None
        return self.blocks

    @cached_property
    def phases(self) -> tuple[Phase, ...]:
        """The phases of the high levels; where there are none, all that occur."""
        if self.blocks is not None:
            return self.blocks.phases
        widest = max(self._levels.values(), key=len)
        found = dict.fromkeys(state[1:] for state in (*widest, *self._moves))
        return tuple(sorted(found) if all(isinstance(x, int) for phase in found for x in phase) else found)

    def states(self, level: int) -> list[State]:
        if level <= self.height or self.top is not None:
            return self._levels.get(level, [])
        if self.blocks is not None:
            return [(level, *phase) for phase in self.blocks.phases]
        nearby = range(max(self.bottom, level - self.reach), level + self.reach + 1)
        entered = {target for n in nearby for moves in self._unlisted(n).values() for target in moves}
        return [state for state, moves in self._unlisted(level).items() if moves or state in entered]

    def states_to(self, level: int) -> Iterator[State]:
        for n in range(self.bottom, level + 1):
            yield from self.states(n)

    def moves(self, state: State) -> Moves:
        if state[0] <= self.height:
            return self._moves[state]
        if self._pattern is not None and self.kind == "repeating":
            return _placed(self._pattern, state)
        return self._unlisted(state[0])[state]

    @cached_property
    def reach(self) -> int:
        """The longest jump seen, resets aside."""
        if self.blocks is not None:
            return self.blocks.width
        return max([1, *(abs(t[0] - s[0]) for s, moves in self._moves.items() for t in moves)])

    @cached_property
    def repeats_from(self) -> int:
        """The lowest level from which on every level has the same states and moves."""
        assert self._pattern is not None
        for level in range(self.height, self.bottom - 1, -1):
            states = self.states(level)
            if tuple(state[1:] for state in states) != self.phases:
                return level + 1
            if self.kind != "repeating" and level < self._pattern.level:
                return level + 1
            if self.kind == "repeating" and any(self._moves[s] != _placed(self._pattern, s) for s in states):
                return level + 1
        return self.bottom

    @cached_property
    def head(self) -> int:
        """A level above which the chain comes and goes only by the repeating jumps and resets."""
        blocks, first = self.repeating, self.repeats_from
        entered = (target[0] for state in self.states_to(first - 1) for target in self.moves(state))
        resets = (target[0] + blocks.fall for exits in blocks.exits for target in exits)
        lowest = max(first - 1, self.bottom + blocks.rise - 1, *resets, self.start[0] if self.start else first - 1)
        safe = max(first + blocks.rise - 1, lowest, *entered)
        return next(filter(self._is_left_as_usual, range(lowest, safe)), safe) if self.kind == "repeating" else safe

    def _is_left_as_usual(self, top: int) -> bool:
        """Whether the moves from below to above a level are just the repeating ones."""
        assert self._pattern is not None
        rise = self.repeating.rise
        for level in range(self.bottom, min(top + 1, self.repeats_from)):
            states = self.states(level)
            if level > top - self.reach and tuple(state[1:] for state in states) != self.phases:
                return False
            for state in states:
                usual = _placed(self._pattern, state) if level > top - rise else {}
                own, repeating = ({t: x for t, x in row.items() if t[0] > top} for row in (self._moves[state], usual))
                if own != repeating:
                    return False
        return True

    def _unlisted(self, level: int) -> dict[State, Moves]:
        if level not in self._recent:
            if len(self._recent) > 2 * self.reach + 8:
                del self._recent[next(iter(self._recent))]
            self._recent[level] = self.source.level(level)
            for state, moves in self._recent[level].items() if self.discrete else ():
                self._check_total(state, sp.Add(*moves.values()))
        return self._recent[level]

    def _check_height(self, level: int, most: int) -> None:
        width = max(len(self.source.level(min(level, self.bottom + 1))), 1)
        if (level - self.bottom) * width > most:
            what = "has" if self.top is not None else "repeats only after"
            raise LimitExceeded(
                f"the chain {what} {clip(level - self.bottom + 1)} levels of {width:,} phase(s), "
                f"above the limit of {most:,} states"
            )

    def _list(self, height: int) -> None:
        for level in range(max(self._levels, default=self.bottom - 1) + 1, height + 1):
            moves = self.source.level(level)
            self._levels[level] = list(moves)
            self._moves.update(moves)
            if len(self._moves) > 2 * limits.LEVELS:
                raise LimitExceeded(f"the chain has more than the limit of {limits.LEVELS:,} states")
        self.height = height

    def _live(self, entries: Iterable[State], height: int) -> set[State]:
        """The listed states that count, given those that the chain enters from above."""
        if self.start is not None and (self.top is not None or self._pattern is not None):
            return graphs.reachable([self.start, *entries], lambda s: self._moves[s] if s[0] <= height else ())
        moving = {state for state, moves in self._moves.items() if moves or self._keep_idle}
        return moving.union(entries, *self._moves.values())

    def _keep(self, live: set[State], height: int | None = None) -> None:
        self.height = self.height if height is None else height
        self._moves = {s: moves for s, moves in self._moves.items() if s in live and s[0] <= self.height}
        self._levels = {n: [s for s in states if s in live] for n, states in self._levels.items() if n <= self.height}

    def _settle(self, pattern: Pattern) -> None:
        span = max([1, *(abs(s.level) for moves in pattern.moves.values() for s in moves if not s.reset)])
        lowest = max(pattern.level, self.start[0] if self.start else self.bottom)
        self._check_height(lowest, limits.BOUNDARY_STATES)
        self._list(lowest - 1)
        farthest = max([lowest, *(target[0] for moves in self._moves.values() for target in moves)])
        self._check_height(farthest, limits.BOUNDARY_STATES)
        # A start state that climbs this much further than there are phases can climb for ever.
        height = farthest + span * (1 + (min(len(pattern.moves), 30) if self.start else 0))
        self._list(height)

        def following(phase: Phase) -> list[Phase]:
            return [shift.phase for shift in pattern.moves[phase] if not shift.reset]

        high = set() if self.start else {phase for phase, moves in pattern.moves.items() if moves}
        while True:
            high = graphs.reachable(high, following)
            above = [(height + k, *phase) for k in range(1, span + 1) for phase in high]
            live = self._live([t for s in above for t in _placed(pattern, s) if t[0] <= height], height)
            entered = {state[1:] for state in live if state[0] > height}
            if entered <= high:
                break
            high |= entered
        self._keep(live)
        if high:
            self.blocks = Blocks.of(pattern, [phase for phase in pattern.moves if phase in high])
        else:
            self.top = max((state[0] for state in self._moves), default=self.bottom)

    def _conditions(self) -> tuple[sp.Basic, ...]:
        """What the parameters must satisfy for every rate to be positive and every row of probabilities valid."""
        rows = dict(self._moves)
        if self._pattern is not None and self.kind == "repeating":
            rows |= {s: _placed(self._pattern, s) for s in self.states(self.height + 1)}
        totals = {tuple(moves.values()): state for state, moves in rows.items()} if self.discrete else {}
        for row, state in totals.items():
            self._check_total(state, sp.Add(*row))
        limits_of_totals = list(self._final_totals()) if self.discrete and self.kind == "level-dependent" else []
        rates = dict.fromkeys(rate for moves in rows.values() for rate in moves.values() if not rate.is_Rational)
        return validity(rates, [*(sp.Add(*row) for row in totals), *limits_of_totals])

    def _final_totals(self) -> Iterator[sp.Expr]:
        """The limits of the rows of probabilities at high levels. A row that passes 1 on its way is an error."""
        n = self.symbols[0]
        for phase, moves in self._pattern.moves.items() if self._pattern and self.blocks else ():
            total = sp.Add(*moves.values())
            if phase not in self.phases or not total.is_rational_function(n):
                continue
            with suppress(Unsettled):
                start = min(eventually(total > 1, n)[0] or 0, self.height + limits.BOUNDARY_STATES)
                for level in range(self.height + 1, max(start, self.height) + 2):
                    self._check_total((level, *phase), total.xreplace({n: sp.Integer(level)}))
            over, under = (sp.Poly(part, n) for part in total.as_numer_denom())
            if over.degree() > under.degree():
                raise ModelError(
                    f"the probabilities out of a high level sum to {clip(total)}, which grows above 1; "
                    "give the level a range, or cap them with min"
                )
            if over.degree() == under.degree():
                yield over.LC() / under.LC()

    def _check_total(self, state: State, total: sp.Expr) -> None:
        constant, rest = total.as_coeff_Add()
        if total.is_number:
            excess = sign_of_number(total - 1 - (_ROUNDING if self.source.rounded else 0)) > 0
        else:
            excess = constant >= 1 and is_plainly_positive(rest)
        if excess:
            raise ModelError(f"the probabilities out of {self.source.place(state)} sum to {clip(total)}, more than 1")


def _placed(pattern: Pattern, state: State) -> Moves:
    moves: Moves = {}
    for shift, rate in pattern.moves[state[1:]].items():
        target = shift.target(state[0])
        if target != state:
            add_rate(moves, target, rate)
    return moves


def validity(rates: Iterable[sp.Expr], totals: Iterable[sp.Expr] = ()) -> tuple[sp.Basic, ...]:
    """The conditions for the rates to be positive and the totals at most 1, without those that follow from others."""
    signs = Signs(field=Field())
    found: list[sp.Basic] = []
    wanted = [(rate, True) for rate in rates if rate.free_symbols and not is_plainly_positive(rate)]
    wanted += [(1 - total, False) for total in totals if total.free_symbols]
    for value, strict in sorted(wanted, key=lambda pair: (not pair[1], len(pair[0].free_symbols))):
        element = signs.field.of(value)
        condition = sp.true if is_zero(element) else signs.positive(element)
        if condition is sp.false:
            what = f"the rate {clip(value)} is negative" if strict else f"the probability {clip(1 - value)} is above 1"
            raise ModelError(what + (f" whenever {' and '.join(map(str, found))}" if found else ""))
        if condition is not sp.true:
            found.append(condition if strict else sp.Le(*condition.args, evaluate=False))
            signs.assume(condition.gts - condition.lts)
    return tuple(found)
