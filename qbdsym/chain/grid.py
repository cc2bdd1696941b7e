"""Rules read at states whose coordinates are formulas, such as (n, H - 1), for models that cannot be listed.

Every comparison in the rules cuts a coordinate somewhere. Between the cuts the moves follow one formula. Which
way a comparison goes is read off at a sample, where the sizes are large and far apart.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import sympy as sp

from qbdsym import limits
from qbdsym.chain.compiled import to_sympy
from qbdsym.chain.source import Moves, State, add_rate
from qbdsym.errors import NoClosedForm, clip
from qbdsym.notation import build
from qbdsym.notation.expressions import Label
from qbdsym.notation.rules import Rule, Rules

Sample = Mapping[sp.Basic, sp.Expr]

FAR = sp.Integer(10**30)  # a value beyond every cut


class Span(NamedTuple):
    """One value of a coordinate, or a stretch of values with a `sample` well inside it."""

    low: sp.Expr
    high: sp.Expr
    sample: sp.Expr

    @property
    def is_point(self) -> bool:
        return bool(self.low == self.high)


def decided(value: sp.Basic, sample: Sample, only: sp.Symbol | None = None) -> sp.Basic:
    """The value with its comparisons, or `only` those of one symbol, made as at the sample."""
    if not value.args or (only is not None and not value.has(only)):
        return value
    args = [decided(arg, sample, only) for arg in value.args]
    if not (value.is_Relational or isinstance(value, sp.Min | sp.Max | sp.Abs)):
        return value.func(*args)
    if any(power.exp.has(*sample) for arg in args for power in arg.atoms(sp.Pow)):
        raise NoClosedForm(f"{clip(value)} compares a power that grows with the state or a size")
    numbers = [arg.xreplace(sample) for arg in args]
    if not all(number.is_number for number in numbers):
        return build.extreme(type(value), *args) if isinstance(value, sp.Min | sp.Max) else value.func(*args)
    if value.is_Relational:
        return value.func(*numbers)
    if isinstance(value, sp.Abs):
        return args[0] if numbers[0] >= 0 else -args[0]
    return args[numbers.index((min if isinstance(value, sp.Min) else max)(numbers))]


def differences(value: sp.Basic) -> Iterator[sp.Expr]:
    """The expressions on whose signs the value depends, with each min, max and abs in them taken every way."""
    for node in value.atoms(sp.Rel, sp.Min, sp.Max, sp.Abs):
        sides = [*node.args, sp.S.Zero] if isinstance(node, sp.Abs) else node.args
        if not node.has(Label):
            for i, side in enumerate(sides):
                for other in sides[:i]:
                    yield from _branches(side - other)


def _branches(value: sp.Expr) -> Iterator[sp.Expr]:
    node = next((x for x in sp.preorder_traversal(value) if isinstance(x, sp.Min | sp.Max | sp.Abs)), None)
    if node is None:
        yield sp.expand(value)
    for choice in () if node is None else (*node.args, -node.args[0]) if isinstance(node, sp.Abs) else node.args:
        yield from _branches(value.xreplace({node: choice}))


class Grid:
    """`long` lists the positions of the coordinates that cannot be listed: the level, and a phase whose range holds
    a size or has no end. `marks` are further expressions whose comparisons cut them."""

    def __init__(self, rules: Rules, marks: Iterable[sp.Basic] = ()) -> None:
        self.rules, self.symbols, self.marks = rules, rules.symbols, tuple(marks)
        last = rules.coordinates[0].high.free_symbols
        order = sorted(rules.sizes, key=lambda size: (size in last, size.name))
        self.sample: dict[sp.Basic, sp.Expr] = {size: sp.Integer(10 ** (5 + 2 * i)) for i, size in enumerate(order)}
        self.long = [0] + [
            i
            for i, c in enumerate(rules.coordinates)
            if i and not c.choices and (c.high == sp.oo or sp.Tuple(c.low, c.high).has(*order))
        ]
        self.moving = [each for rule in rules.rules for each in _unrolled(rule)]

    def moves(self, state: State, sample: Sample | None = None) -> Moves:
        """The moves of a state. `sample` places the coordinates that stand for themselves."""
        moves: Moves = {}
        for _, target, rate in self.firing(state, sample):
            add_rate(moves, target, rate)
        return moves

    def firing(self, state: State, sample: Sample | None = None) -> Iterator[tuple[Rule, State, sp.Expr]]:
        state, sample = as_formulas(state), {**self.sample, **(sample or {})}
        here = dict(zip(self.symbols, state, strict=True))
        for rule in self.moving:
            if decided(build.substitute(self.rules.guard(rule), here), sample) is sp.true:
                target = tuple(sp.expand(decided(build.substitute(part, here), sample)) for part in rule.target)
                if target != state and self.exists(target, sample):
                    rate = decided(build.substitute(rule.rate, here), sample)
                    if sp.expand(rate) != 0:
                        yield rule, target, rate

    def exists(self, state: State, sample: Sample) -> bool:
        here = dict(zip(self.symbols, as_formulas(state), strict=True))
        ranges = (c.holds(c.symbol) for c in self.rules.coordinates)
        return all(decided(build.substitute(x, here), {**self.sample, **sample}) is sp.true for x in ranges)

    def completed(self, partial: Mapping[int, sp.Expr], sample: Sample) -> list[State]:
        """The states with these values of the long coordinates."""
        states: list[State] = [()]
        for i, c in enumerate(self.rules.coordinates):
            states = [
                (*state, x)
                for state in states
                for x in ([partial[i]] if i in partial else self._values(c, state, sample))
            ]
        return [state for state in states if self.exists(state, sample)]

    def _values(self, coordinate: Any, earlier: State, sample: Sample) -> Iterable[sp.Expr]:
        here = dict(zip(self.symbols, earlier, strict=False))
        ends = [
            decided(build.substitute(x, here), {**self.sample, **sample}) for x in (coordinate.low, coordinate.high)
        ]
        if not coordinate.choices and not (all(x.is_Integer for x in ends) and ends[1] - ends[0] < limits.PHASES):
            raise NoClosedForm(f"the range of {coordinate.symbol} keeps changing")
        return coordinate.choices or map(sp.Integer, range(ends[0], ends[1] + 1))

    @cached_property
    def _comparisons(self) -> list[tuple[str, sp.Expr]]:
        found = [("the ranges", c.holds(c.symbol)) for c in self.rules.coordinates if not c.choices]
        found += [("the question", mark) for mark in self.marks]
        for rule in self.moving:
            there = dict(zip(self.symbols, rule.target, strict=True))
            inside = [build.substitute(c.holds(c.symbol), there) for c in self.rules.coordinates if not c.choices]
            found += [(rule.place, part) for part in (self.rules.guard(rule), rule.rate, *rule.target, *inside)]
        long = dict.fromkeys(self.long, FAR) | {i: self.rules.coordinates[i].low for i in self.long[1:]}
        levels = (FAR, *(self.rules.coordinates[0].low + k for k in range(3)))
        listed = [i for i in range(len(self.symbols)) if i not in self.long]
        endless = Grid(without_top(self.rules))
        phases = {tuple(s[i] for i in listed) for n in levels for s in endless.completed(long | {0: n}, {})}
        symbols = [self.symbols[i] for i in listed]
        return [
            (place, difference.xreplace(dict(zip(symbols, phase, strict=True))))
            for place, value in found
            for difference in differences(value)
            for phase in (phases if difference.has(*symbols) else list(phases)[:1])
        ]

    def spans(self, position: int) -> list[Span]:
        """A long coordinate, cut into points and stretches."""
        coordinate, others = self.rules.coordinates[position], [self.symbols[i] for i in self.long if i != position]
        x = coordinate.symbol
        offsets: dict[sp.Expr, list[int]] = {}
        for place, difference in self._comparisons:
            if not difference.has(x):
                continue
            slope, rest = difference.coeff(x), difference.xreplace(dict.fromkeys((x, *others), sp.S.Zero))
            # A cut such as n + 2 j = 5 crosses only finitely many states.
            corner = all(difference.coeff(y).is_number and difference.coeff(y) * slope >= 0 for y in others)
            offset, anchor = sp.expand(-rest / slope).as_coeff_Add() if slope.is_Rational and slope else (0, x)
            whole = all(term.as_coeff_Mul()[0].is_Integer for term in sp.Add.make_args(anchor))
            linear = sp.expand(difference - rest - sum(difference.coeff(y) * y for y in (x, *others))) == 0
            if not (linear and corner and whole and anchor.free_symbols <= self.sample.keys()) or (
                anchor != 0 and difference.has(*others)
            ):
                raise NoClosedForm(f"{place} depends on the sign of {clip(difference)}")
            offsets.setdefault(anchor, []).extend((int(sp.floor(offset)), int(sp.ceiling(offset))))
        if any(max(ks) - min(ks) > limits.PHASES for ks in offsets.values()):
            raise NoClosedForm(f"the moves change over more than {limits.PHASES:,} values of {x}")
        low, high = (self.place(end) for end in (coordinate.low, coordinate.high))
        points = [anchor + k for anchor, ks in offsets.items() for k in range(min(ks), max(ks) + 1)]
        found: list[Span] = []
        for point in sorted((p for p in points if low <= self.place(p) <= high), key=self.place):
            if found and point != found[-1].high + 1:
                middle = (found[-1].sample + self.place(point)) // 2
                found.append(Span(found[-1].high + 1, point - 1, middle))
            found.append(Span(point, point, self.place(point)))
        if not found:
            raise NoClosedForm(f"the range of {x} is empty for large sizes")
        return [*found, Span(found[-1].high + 1, sp.oo, FAR)] if high == sp.oo else found

    def place(self, value: sp.Expr) -> sp.Expr:
        return value.xreplace(self.sample)

    def probes(self, reach: int) -> Iterator[tuple[State, Sample]]:
        """A state of every kind: each point, each stretch in general, and the values near the ends of a stretch."""
        choices = []
        for i in self.long:
            row: list[tuple[sp.Expr, Sample]] = []
            for span in self.spans(i):
                ends = [] if span.is_point else [span.low + k for k in range(reach)]
                row += [(x, {}) for x in ends or [span.low]]
                if not span.is_point:
                    row.append((self.symbols[i], {self.symbols[i]: span.sample}))
                    row += [(span.high - k, {}) for k in reversed(range(reach)) if span.high != sp.oo]
            choices.append(row)
        for chosen in product(*choices):
            sample = {symbol: value for _, part in chosen for symbol, value in part.items()}
            for state in self.completed({i: x for i, (x, _) in zip(self.long, chosen, strict=True)}, sample):
                yield state, sample

    @cached_property
    def reach(self) -> int:
        """The longest step of a long coordinate."""
        steps = (x for r in self.moving for i in self.long for x in _branches(r.target[i] - self.symbols[i]))
        return max([1, *(abs(int(step)) for step in steps if step.is_Integer)])


def as_formulas(state: State) -> State:
    return tuple(map(to_sympy, state))


def without_top(rules: Rules) -> Rules:
    return replace(rules, coordinates=(replace(rules.coordinates[0], high=sp.oo), *rules.coordinates[1:]))


def _unrolled(rule: Rule) -> list[Rule]:
    counter = rule.counter
    if counter is None:
        return [rule]
    if not (counter.low.is_Integer and counter.high.is_Integer and counter.high - counter.low <= limits.JUMP):
        raise NoClosedForm(f"{rule.place} has a 'for' whose range is not a short list of numbers")
    return [
        replace(rule, counter=None).at({counter.symbol: sp.Integer(k)}) for k in range(counter.low, counter.high + 1)
    ]
