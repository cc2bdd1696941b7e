"""The moves that rules give, once every size has a value."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import Any

import sympy as sp

from qbdsym import limits
from qbdsym.algebra.signs import Signs, is_plainly_positive, sign_of_number
from qbdsym.chain.compiled import cached, compiled, to_python, to_sympy
from qbdsym.chain.eventually import Unsettled, eventually, latest
from qbdsym.chain.source import Moves, Pattern, Phase, Shift, Source, State, add_rate, show
from qbdsym.errors import LimitExceeded, ModelError, clip
from qbdsym.notation import build
from qbdsym.notation.rules import Coordinate, Rule, Rules


def checked_rate(rate: sp.Expr) -> sp.Expr | None:
    """The rate, or None if it is zero. A rate that can only be negative is an error."""
    if is_plainly_positive(rate):
        return rate
    if rate.free_symbols:
        signs = Signs()
        sign = signs.sign(signs.field.of(rate))
    else:
        sign = sign_of_number(rate)
    if sign == -1:
        raise ModelError(f"the rate {clip(rate)} is negative")
    return None if sign == 0 else rate


def _check_growth(rate: sp.Expr, level: sp.Symbol) -> None:
    if rate.has(level) and not is_plainly_positive(rate) and rate.is_rational_function(level):
        over, under = (sp.LC(part, level) for part in rate.as_numer_denom())
        if is_plainly_positive(-over / under):
            raise ModelError(f"the rate {clip(rate)} becomes negative; give the level a range, or the rule a condition")


def _whole(value: Any, what: str) -> Any:
    if type(value) in (int, str):
        return value
    if isinstance(value, Fraction) and value.denominator == 1:
        return int(value)
    raise ModelError(f"{what} is {clip(value)}, which is not a whole number")


class _Range:
    def __init__(self, coordinate: Coordinate, symbols: tuple[sp.Symbol, ...]) -> None:
        self.coordinate = coordinate
        self.choices = [to_python(choice) for choice in coordinate.choices]
        self.ends = [compiled(end, symbols) for end in (coordinate.low, coordinate.high)]

    def values(self, earlier: tuple[Any, ...]) -> Any:
        if self.choices:
            return self.choices
        what = f"line {self.coordinate.line}: an end of the range of {self.coordinate.symbol}"
        low, high = (_whole(end(earlier), what) for end in self.ends)
        return range(low, high + 1)


class _Move:
    """A rule, ready to be applied to states."""

    def __init__(self, rule: Rule, rules: Rules) -> None:
        self.rule, self.guard = rule, rules.guard(rule)
        self.symbols = rules.symbols + ((rule.counter.symbol,) if rule.counter else ())
        self.counter = rule.counter and _Range(rule.counter, self.symbols)
        self.applies = compiled(self.guard, self.symbols)
        self.target = [compiled(part, self.symbols) for part in rule.target]
        self.rate = cached(rule.rate, self.symbols, checked_rate)

    def points(self, state: State) -> list[tuple[Any, ...]]:
        """The state, followed by each value of the counter if there is one."""
        if not self.counter:
            return [state]
        values = self.counter.values(state)
        if values[limits.LEVELS :]:
            raise LimitExceeded(f"'for' runs over more than the limit of {limits.LEVELS:,} values")
        return [(*state, value) for value in values]


class RuleSource(Source):
    def __init__(self, rules: Rules) -> None:
        self.rules, self.symbols, self.discrete = rules, rules.symbols, rules.discrete
        level = rules.coordinates[0]
        self.bottom = _whole(to_python(level.low), f"line {level.line}: the lowest level")
        if level.high != sp.oo:
            self.top = _whole(to_python(level.high), f"line {level.line}: the highest level")
            if self.top < self.bottom:
                raise ModelError(f"line {level.line}: the range {self.bottom}..{self.top} of the level is empty")
        self._ranges = [_Range(coordinate, self.symbols) for coordinate in rules.coordinates[1:]]
        self._phases_vary = any(sp.Tuple(c.low, c.high).has(level.symbol) for c in rules.coordinates[1:])
        self._phases: dict[int, dict[Phase, None]] = {}
        self._moves = [_Move(self._bounded(rule), rules) for rule in rules.rules]
        self._fired: set[int] = set()
        if rules.start is not None:
            self.start = tuple(_whole(to_python(part), "a coordinate of start") for part in rules.start)
            if not self._exists(self.start):
                raise ModelError(f"the start state {show(self.start)} lies outside the ranges")

    def _bounded(self, rule: Rule) -> Rule:
        """On finitely many levels, a jump of any length can be cut off at the number of levels."""
        if rule.counter is None or rule.counter.high != sp.oo:
            return rule
        slope = rule.target[0].diff(rule.counter.symbol)
        if self.top is None or not slope.is_Integer or slope == 0:
            raise ModelError(f"{rule.place}: an endless 'for' must give the length of a jump of the level")
        return replace(rule, counter=replace(rule.counter, high=abs(rule.counter.low) + self.top - self.bottom + 1))

    def phases(self, level: int) -> dict[Phase, None]:
        key = level if self._phases_vary else self.bottom
        if key not in self._phases:
            found = dict.fromkeys(state[1:] for state in islice(self._completed((key,)), limits.PHASES + 1))
            if len(found) > limits.PHASES:
                raise LimitExceeded(f"level {level} has more than the limit of {limits.PHASES:,} phases")
            if len(self._phases) > 500:
                self._phases.clear()
            self._phases[key] = found
        return self._phases[key]

    def _completed(self, partial: tuple[Any, ...]) -> Iterator[State]:
        if len(partial) == len(self.symbols):
            yield partial
            return
        values = self._ranges[len(partial) - 1].values(partial)
        if values[limits.PHASES :]:
            name = self.symbols[len(partial)]
            raise LimitExceeded(f"{name} has more values than the limit of {limits.PHASES:,} phases")
        for value in values:
            yield from self._completed((*partial, value))

    def _exists(self, state: State) -> bool:
        level = state[0]
        return level >= self.bottom and (self.top is None or level <= self.top) and state[1:] in self.phases(level)

    def level(self, level: int) -> dict[State, Moves]:
        found: dict[State, Moves] = {(level, *phase): {} for phase in self.phases(level)}
        for number, move in enumerate(self._moves):
            for state, moves in found.items():
                try:
                    for point in move.points(state):
                        if not move.applies(point):
                            continue
                        target = tuple([_whole(part(point), "a coordinate of the target") for part in move.target])
                        if self._exists(target):
                            self._fired.add(number)
                            if target != state and (rate := move.rate(point)) is not None:
                                add_rate(moves, target, rate)
                except (ModelError, LimitExceeded) as error:
                    raise type(error)(f"{move.rule.place}, in state {show(state)}: {error}") from None
        return found

    def pattern(self) -> Pattern | None:
        try:
            return self._pattern()
        except Unsettled:
            return None

    def _pattern(self) -> Pattern:
        level, starts = self.symbols[0], [self.bottom]

        def settled(value: sp.Basic, point: tuple[Any, ...] = (), symbols: tuple[sp.Symbol, ...] = ()) -> sp.Basic:
            values = {s: to_sympy(x) for s, x in zip(symbols[1:], point[1:], strict=True) if s in value.free_symbols}
            start, result = eventually(build.substitute(value, values), level)
            starts[0] = latest(starts[0], start)  # type: ignore[assignment]
            return result

        self._settle_phases(settled)
        found: dict[Phase, dict[Shift, sp.Expr]] = {phase: {} for phase in self.phases(starts[0])}
        starts.append(starts[0])
        for number, move in enumerate(self._moves):
            if move.rule.counter and sp.Tuple(move.rule.counter.low, move.rule.counter.high).has(level):
                raise Unsettled
            fixed = [part for part in sp.And.make_args(move.guard) if not part.has(level)]
            quick = compiled(sp.And(*fixed), move.symbols)
            for phase, moves in found.items():
                for point in move.points((0, *phase)):
                    try:
                        if not quick(point) or not settled(move.guard, point, move.symbols):
                            continue
                        shift = self._shift([settled(part, point, move.symbols) for part in move.rule.target], found)
                        if shift is None:
                            continue
                        self._fired.add(number)
                        rate = settled(move.rule.rate, point, move.symbols)
                        _check_growth(rate, level)
                        if (divisor := rate.as_numer_denom()[1]).has(level) and not is_plainly_positive(divisor):
                            with suppress(Unsettled):  # The levels up to its last zero are listed, and so checked.
                                settled(sp.Gt(divisor, 0, evaluate=False))
                        if shift != Shift(0, phase) and checked_rate(rate) is not None:
                            add_rate(moves, shift, rate)
                    except (ModelError, LimitExceeded) as error:
                        raise type(error)(f"{move.rule.place}, at high levels: {error}") from None
                    # The move must neither fall below the settled levels nor coincide with another.
                    starts.append(shift.level + 1 if shift.reset else starts[1] - shift.level)
        return Pattern(max(starts), found)

    def _settle_phases(self, settled: Any) -> None:
        """Raise `Unsettled` if the ranges keep changing with the level."""
        partial: list[tuple[Any, ...]] = [(0,)]
        for coordinate in self.rules.coordinates[1:] if self._phases_vary else ():
            longer = []
            for point in partial:
                ends = [settled(end, point, self.symbols[: len(point)]) for end in (coordinate.low, coordinate.high)]
                if not coordinate.choices and not all(end.is_Integer for end in ends):
                    raise Unsettled
                values = [to_python(c) for c in coordinate.choices] or range(ends[0], ends[1] + 1)[: limits.PHASES + 1]
                longer += [(*point, value) for value in values]
            partial = longer[: limits.PHASES + 1]

    def _shift(self, target: list[sp.Expr], phases: dict[Phase, Any]) -> Shift | None:
        level = self.symbols[0]
        if any(part.has(level) for part in target[1:]):
            raise Unsettled
        phase = tuple(_whole(to_python(part), "a coordinate of the target") for part in target[1:])
        if not target[0].has(level):
            state = (_whole(to_python(target[0]), "the level of the target"), *phase)
            return Shift(state[0], phase, reset=True) if self._exists(state) else None
        step = sp.expand(target[0] - level)
        if step.has(level):
            raise Unsettled
        if abs(step) > limits.JUMP:
            raise LimitExceeded(f"a jump of {clip(step)} levels is above the limit of {limits.JUMP}")
        return Shift(_whole(to_python(step), "the step of the level"), phase) if phase in phases else None

    def unused(self) -> list[str]:
        return [move.rule.place for number, move in enumerate(self._moves) if number not in self._fired]

    def place(self, state: State) -> str:
        lines = [str(move.rule.line) for move in self._moves if any(map(move.applies, move.points(state)))]
        return f"state {show(state)} (line{'s' * (len(lines) > 1)} {', '.join(lines)})"
