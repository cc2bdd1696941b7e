"""A definition together with values for some of its parameters: everything that a model knows about itself."""

import re
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from qbdsym import limits
from qbdsym.algebra.region import Region
from qbdsym.algebra.signs import sign_of_number
from qbdsym.chain.chain import Chain, validity
from qbdsym.chain.from_blocks import BlockRules, BlockSource
from qbdsym.chain.from_rules import RuleSource, checked_rate
from qbdsym.chain.source import State, show
from qbdsym.errors import LimitExceeded, ModelError, QBDWarning, clip, suggest
from qbdsym.notation import build
from qbdsym.notation.expressions import Label, parse
from qbdsym.notation.reader import label_misuse
from qbdsym.notation.rules import Rules
from qbdsym.notation.statements import top_level, unbracketed
from qbdsym.notation.tokens import bare, plain, spelled
from qbdsym.notation.values import exact, without_floats

Values = Mapping[sp.Symbol, sp.Expr]


class System:
    def __init__(self, definition: Rules | BlockRules, values: Values | None = None) -> None:
        self.definition = definition
        self.values: Values = dict(getattr(definition, "defaults", {})) if values is None else values
        for symbol, value in self.values.items():
            self._check_value(symbol, value)
        self.current = definition.at(self.values) if self.values else definition
        self.rules = self.current if isinstance(self.current, Rules) else None

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return System, (self.definition, self.values)

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The parameters without a value, also those that other values have made irrelevant."""
        free = (self.values.get(symbol, symbol).free_symbols for symbol in self.definition.parameters)
        return tuple(sorted(set().union(*free), key=lambda symbol: symbol.name))

    @cached_property
    def unknown_sizes(self) -> tuple[sp.Symbol, ...]:
        """The parameters that need a value before the states and moves can be listed."""
        return tuple(sorted(self.rules.structural, key=str)) if self.rules else ()

    @cached_property
    def kind(self) -> str:
        if self.rules and any(c.high == sp.oo and not c.choices for c in self.rules.coordinates[1:]):
            return "infinite-phase"
        if self.rules and self.rules.coordinates[0].high == sp.oo and any(map(_is_endless, self.rules.rules)):
            return "geometric"
        return "symbolic-size" if self.unknown_sizes else self.chain.kind

    @property
    def is_listed(self) -> bool:
        """Whether there is a `chain`."""
        return self.kind in ("repeating", "finite", "level-dependent")

    @cached_property
    def chain(self) -> Chain:
        if self.rules is None:
            return Chain(BlockSource(self.current))  # type: ignore[arg-type]
        if any(c.high == sp.oo and not c.choices for c in self.rules.coordinates[1:]):
            raise ModelError("this needs finitely many phases; give the phase a finite range, such as 0..50")
        if self.rules.coordinates[0].high == sp.oo and any(map(_is_endless, self.rules.rules)):
            raise ModelError("this needs batches of a bounded size; give the 'for' a finite range, such as 1..20")
        self.need_sizes("this")
        return Chain(RuleSource(self.rules))

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        return self.rules.symbols if self.rules else self.chain.symbols

    @property
    def discrete(self) -> bool:
        return self.current.discrete

    @cached_property
    def region(self) -> Region:
        """All values for which the model makes sense, stable or not."""
        if self.is_listed:
            return Region(self.parameters, self.chain.conditions)
        assert self.rules is not None
        bound = {*self.rules.symbols, *self.unknown_sizes, *(r.counter.symbol for r in self.rules.rules if r.counter)}
        factors = (f.as_base_exp()[0] for rule in self.rules.rules for f in sp.Mul.make_args(rule.rate))
        rates = [factor for factor in factors if factor.is_Add and bound.isdisjoint(factor.free_symbols)]
        return Region(self.parameters, validity(rates), self.rules.sizes)

    def checked(self, warn: bool) -> "System":
        """The system, after a look at everything that can be wrong with it so far."""
        looks = Counter(bare(symbol.name) for symbol in self.parameters)
        for look in (look for look, times in looks.items() if times > 1 and warn):
            warnings.warn(
                f"two parameters differ only by an underscore, and both print as {look}", QBDWarning, stacklevel=3
            )
        if self.is_listed:
            # Values often switch rules off on purpose, so the warning is for the text alone.
            for place in self.chain.idle_rules if warn else ():
                warnings.warn(f"{place}: this rule can never fire", QBDWarning, stacklevel=3)
            return self
        assert self.rules is not None
        for rule in self.rules.rules:
            try:
                if not rule.rate.has(*self.rules.symbols) and rule.condition is not sp.false:
                    checked_rate(rule.rate)
            except ModelError as error:
                raise ModelError(f"{rule.place}: {error}") from None
        return self

    def need_sizes(self, what: str) -> None:
        self._need(self.unknown_sizes, what)

    def need_values(self, what: str) -> None:
        self._need(self.parameters, what)

    def _need(self, symbols: tuple[sp.Symbol, ...], what: str) -> None:
        if symbols:
            names = ", ".join(map(str, symbols))
            raise ModelError(
                f'{what} needs a value for {names}; give it as in subs({{"{symbols[0]}": 3}}), '
                f"or --set {symbols[0]}=3 on the command line"
            )

    # Values

    def subs(self, given: object) -> "System":
        """New values, all at once. A value may be a formula in other parameters, old or new."""
        try:
            pairs = dict(given).items()  # type: ignore[call-overload]
        except (TypeError, ValueError):
            raise ModelError(f'subs takes a dictionary such as {{"mu": 3}}, not {clip(repr(given))}') from None
        new = {self.parameter(key): exact(value, f"the value of {key}", self.meaning) for key, value in pairs}
        taken = {symbol.name for symbol in (*self.symbols, *self._labels.values())}
        for symbol, value in new.items():
            if clash := taken & {other.name for other in value.free_symbols}:
                raise ModelError(f"the value of {symbol} cannot use {min(clash)}, which is part of the state")
        # A number given in the same call also holds inside the formulas: {"lambda": "rho*mu", "mu": 2}.
        numbers = {symbol: value for symbol, value in new.items() if not value.free_symbols}
        new = {symbol: build.substitute(value, numbers) for symbol, value in new.items()}
        return System(self.definition, {s: build.substitute(x, new) for s, x in self.values.items()} | new)

    def parameter(self, key: object) -> sp.Symbol:
        name = spelled(key.strip()) if isinstance(key, str) else getattr(key, "name", None)
        known = self._names
        if name is None:
            raise ModelError(f"{clip(repr(key))} is neither the name of a parameter nor a symbol")
        for candidate in (getattr(key, "name", key), name):
            if candidate in known:
                return known[candidate]
        if name in self._abbreviations:
            raise ModelError(f"{name} stands for {self._abbreviations[name]}; give values to its parameters instead")
        raise ModelError(f"the model has no parameter called {clip(name)}. {suggest(name, known)}")

    def _check_value(self, symbol: sp.Symbol, value: sp.Expr) -> None:
        if value.free_symbols:
            return
        if sign_of_number(value) < 0:
            raise ModelError(f"{symbol} = {clip(value)} is negative; a parameter must be positive or 0")
        if symbol in getattr(self.definition, "sizes", ()) and not value.is_Integer:
            raise ModelError(f"{symbol} = {clip(value)} is not a whole number, but {symbol} is a size")

    # Questions in the model's own names

    @cached_property
    def _names(self) -> dict[str, sp.Symbol]:
        symbols = (*self.values, *self.definition.parameters, *self.parameters)
        return {name: symbol for symbol in symbols for name in (spelled(symbol.name), symbol.name)}

    @cached_property
    def _abbreviations(self) -> dict[str, sp.Expr]:
        return {symbol.name: value for symbol, value in getattr(self.definition, "abbreviations", {}).items()}

    @cached_property
    def _labels(self) -> dict[str, sp.Symbol]:
        coordinates = self.rules.coordinates if self.rules else ()
        return {choice.name: choice for c in coordinates for choice in c.choices if isinstance(choice, Label)}

    def meaning(self, name: str) -> sp.Expr:
        """As `scope`, where a new name is a new symbol."""
        value = self._abbreviations.get(name, self._names.get(name, sp.Symbol(name)))
        return build.substitute(value, self.values)

    def variable(self, given: object, default: str, place: str) -> sp.Expr:
        """The argument of a transform. A complex number is allowed."""
        if given is None:
            if any(symbol.name == default for symbol in self.parameters):
                raise ModelError(f'{default} is a parameter of the model, so {place} needs another name, such as "x"')
            return sp.Symbol(default)
        if isinstance(given, complex):
            return exact(given.real, place) + sp.I * exact(given.imag, place)
        if isinstance(given, sp.Expr) and given.is_number and given.has(sp.I):
            real, imaginary = given.as_real_imag()
            return exact(real, place) + sp.I * exact(imaginary, place)
        return exact(given, place, self.meaning)

    @property
    def vocabulary(self) -> list[str]:
        return [*self._names, *self._abbreviations, *self._labels, *(symbol.name for symbol in self.symbols)]

    def scope(self, name: str) -> sp.Expr:
        """What a name means in a question about the model."""
        if name not in self.vocabulary:
            raise ModelError(f"the model has nothing called {name}. {suggest(name, self.vocabulary)}")
        return self._labels.get(name) or self.meaning(name)

    def read(self, question: object, place: str) -> sp.Basic:
        """An expression or a condition on the state, from text or from sympy."""
        if isinstance(question, str):
            value = parse(question, place, self.scope)
        elif isinstance(question, sp.Basic) and not question.is_Matrix:
            value = build.substitute(without_floats(question), {s: self.scope(s.name) for s in question.free_symbols})
        else:
            value = sp.sympify(question) if isinstance(question, bool) else exact(question, place)
        if self.rules and (problem := label_misuse(value, self.rules.coordinates)):
            raise ModelError(f"{place}: {problem}")
        return value

    @property
    def lowest_level(self) -> sp.Expr:
        return self.rules.coordinates[0].low if self.rules else sp.S.Zero

    def position(self, value: object, place: str) -> Any:
        """A value of a coordinate: a Python integer, or a formula."""
        found = exact(value, place, self.meaning)
        found = build.substitute(found, {s: self.values[s] for s in found.free_symbols if s in self.values})
        if found.is_number and not found.is_Integer:
            raise ModelError(f"{place} must be a whole number, not {clip(value)}")
        if found.is_Integer and abs(found) > limits.LEVELS:
            raise LimitExceeded(f"{place} is {clip(found)}, above the limit of {limits.LEVELS:,}; use a symbol for it")
        return int(found) if found.is_Integer else found

    def state(self, given: object, whole: bool = True) -> State:
        """A state, or unless it must be `whole`, its first coordinates."""
        if isinstance(given, str):
            given = top_level(unbracketed(given), ",")
        parts = list(given) if isinstance(given, tuple | list | sp.Tuple) else [given]
        parts[1:] = parts[1] if len(parts) == 2 and isinstance(parts[1], tuple) else parts[1:]
        if len(parts) == 1 and self.rules is None and len(self.chain.phases) == 1:
            parts.append(0)
        if not 0 < len(parts) <= len(self.symbols) or (whole and len(parts) < len(self.symbols)):
            raise ModelError(f"a state has the coordinates {show(self.symbols)}, so {clip(repr(given))} is none")
        found = []
        for i, part in enumerate(parts):
            labels = [str(x) for x in self.rules.coordinates[i].choices if isinstance(x, Label)] if self.rules else []
            label = spelled(str(part).strip())
            if labels and label not in labels:
                raise ModelError(f"{clip(part)} is not a value of {self.symbols[i]}. {suggest(label, labels)}")
            found.append(label if labels else self.position(part, f"the value of {self.symbols[i]}"))
        return tuple(found)

    def condition_in(self, question: object) -> sp.Basic | None:
        """The question as a condition on the state, if it is one."""
        if isinstance(question, str):
            is_condition = bool(re.search(r"[<>=]", plain(question)))
        else:
            is_condition = isinstance(question, bool) or (
                isinstance(question, Boolean) and not isinstance(question, sp.Expr)
            )
        return self.read(question, "the condition") if is_condition else None

    def with_few_phases(self, count: int) -> "System":
        """With an endless phase cut off, so that the states can be listed."""
        if self.kind != "infinite-phase" or self.rules is None:
            return self
        level, *phases = self.rules.coordinates
        cut = tuple(replace(c, high=c.low + count) if c.high == sp.oo and not c.choices else c for c in phases)
        return System(replace(self.rules, coordinates=(level, *cut), defaults={}))


def _is_endless(rule: Any) -> bool:
    return rule.counter is not None and rule.counter.high == sp.oo
