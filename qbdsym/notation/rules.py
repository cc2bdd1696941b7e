"""What a model's text says: its coordinates, rules and definitions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from qbdsym.errors import LimitExceeded, ModelError
from qbdsym.notation import build
from qbdsym.notation.expressions import Label


@dataclass(frozen=True)
class Coordinate:
    """The level, a phase or the counter of a `for`: a range `low..high`, or a list of `choices`."""

    symbol: sp.Symbol
    low: sp.Expr = sp.S.Zero
    high: sp.Expr = sp.oo
    choices: tuple[sp.Expr, ...] = ()
    line: int = 0

    @property
    def labelled(self) -> bool:
        return any(isinstance(choice, Label) for choice in self.choices)

    def holds(self, value: sp.Expr) -> sp.Basic:
        """The condition that the value lies in the range."""
        if self.choices:
            return sp.Or(*(sp.Eq(value, choice) for choice in self.choices))
        return sp.And(value >= self.low, True if self.high == sp.oo else value <= self.high)

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Coordinate":
        return replace(self, low=build.substitute(self.low, values), high=build.substitute(self.high, values))


@dataclass(frozen=True)
class Rule:
    """`source -> target : rate if condition for counter`. A free coordinate of the source is its own symbol."""

    source: tuple[sp.Expr, ...]
    target: tuple[sp.Expr, ...]
    rate: sp.Expr
    condition: sp.Basic
    counter: Coordinate | None
    line: int
    text: str

    @property
    def place(self) -> str:
        return f"line {self.line} ({' '.join(self.text.split())[:80]})"

    def geometric(self) -> tuple[sp.Expr, sp.Expr]:
        """For an endless `for`: the first rate, and the ratio of each to the one before."""
        assert self.counter is not None
        k = self.counter.symbol
        first = self.rate.xreplace({k: self.counter.low})
        ends = self.rate == 0 or any(x.base == 0 for x in self.rate.atoms(sp.Pow))
        return first, sp.S.Zero if ends else sp.powsimp(self.rate.xreplace({k: k + 1}) / self.rate)

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Rule":
        try:
            return replace(
                self,
                source=tuple(build.substitute(part, values) for part in self.source),
                target=tuple(build.substitute(part, values) for part in self.target),
                rate=build.substitute(self.rate, values),
                condition=build.substitute(self.condition, values),
                counter=self.counter and self.counter.at(values),
            )
        except (ModelError, LimitExceeded) as error:
            raise type(error)(f"{self.place}: {error}") from None


@dataclass(frozen=True)
class Rules:
    """A whole model. Abbreviations are written out in the rules; `defaults` are the values that the text gives."""

    coordinates: tuple[Coordinate, ...]
    rules: tuple[Rule, ...]
    discrete: bool = False
    start: tuple[sp.Expr, ...] | None = None
    abbreviations: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    defaults: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        return tuple(coordinate.symbol for coordinate in self.coordinates)

    @cached_property
    def parameters(self) -> frozenset[sp.Symbol]:
        rates = (part for rule in self.rules for part in (rule.rate, rule.condition))
        return self._free(*self._places(), *rates)

    @cached_property
    def sizes(self) -> frozenset[sp.Symbol]:
        """The parameters that are whole numbers: in a range or a state, or compared with a coordinate."""
        compared = [
            node
            for node in self._comparisons()
            if all(len(term.free_symbols) < 2 or not term.is_Mul for arg in node.args for term in sp.Add.make_args(arg))
            and node.free_symbols & self._bound
        ]
        return self._free(*self._places(), *compared)

    @cached_property
    def structural(self) -> frozenset[sp.Symbol]:
        """The parameters that decide which moves there are: the sizes, and any others in comparisons."""
        compared = [node for node in self._comparisons() if node.is_Relational or node.free_symbols & self._bound]
        return self.sizes | self._free(*compared)

    def guard(self, rule: Rule) -> sp.Basic:
        """The condition on the coordinates under which the rule applies, before ranges are looked at."""
        fixed = (sp.Eq(symbol, part) for symbol, part in zip(self.symbols, rule.source, strict=True))
        return sp.And(*fixed, rule.condition)

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Rules":
        return replace(
            self,
            coordinates=tuple(coordinate.at(values) for coordinate in self.coordinates),
            rules=tuple(rule.at(values) for rule in self.rules),
            start=self.start and tuple(build.substitute(part, values) for part in self.start),
        )

    @cached_property
    def _bound(self) -> frozenset[sp.Symbol]:
        return frozenset({*self.symbols, *(rule.counter.symbol for rule in self.rules if rule.counter)})

    def _free(self, *parts: sp.Basic) -> frozenset[sp.Symbol]:
        return frozenset(s for part in parts for s in part.free_symbols if not isinstance(s, Label)) - self._bound

    def _places(self) -> Iterator[sp.Expr]:
        for coordinate in (*self.coordinates, *(rule.counter for rule in self.rules if rule.counter)):
            yield from (coordinate.low, coordinate.high)
        for rule in self.rules:
            yield from (*rule.source, *rule.target)
        yield from self.start or ()

    def _comparisons(self) -> Iterator[sp.Basic]:
        for rule in self.rules:
            yield from rule.condition.atoms(sp.Rel)
            yield from rule.rate.atoms(sp.Min, sp.Max, sp.Abs)
