"""Functions of the state whose means are asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from qbdsym import limits
from qbdsym.chain.compiled import cached, compiled, to_sympy
from qbdsym.chain.eventually import Unsettled, eventually
from qbdsym.chain.source import Phase, State, show
from qbdsym.errors import LimitExceeded, ModelError, clip
from qbdsym.notation import build
from qbdsym.notation.expressions import Label


@dataclass(frozen=True)
class Observable:
    """`value` where `condition` holds and 0 elsewhere, times a `weight`. That depends on the phase alone above
    the level `weight_from`, or where the chain repeats."""

    symbols: tuple[sp.Symbol, ...]
    value: sp.Expr = sp.S.One
    condition: sp.Basic = sp.true
    weight: Callable[[State], sp.Expr] | None = None
    weight_from: int | None = None

    @classmethod
    def of(cls, question: sp.Basic, symbols: tuple[sp.Symbol, ...]) -> "Observable":
        """An expression, or the indicator of a condition."""
        return cls(symbols, value=question) if isinstance(question, sp.Expr) else cls(symbols, condition=question)

    @classmethod
    def at_state(cls, state: Sequence[object], symbols: tuple[sp.Symbol, ...]) -> "Observable":
        return cls(symbols, condition=sp.And(*(sp.Eq(s, to_sympy(x)) for s, x in zip(symbols, state, strict=False))))

    def squared(self) -> "Observable":
        return replace(self, value=self.value**2)

    def with_values(self, values: Mapping[sp.Basic, sp.Basic]) -> "Observable":
        return replace(
            self, value=build.substitute(self.value, values), condition=build.substitute(self.condition, values)
        )

    @property
    def expression(self) -> sp.Expr:
        """The function as one formula, for one without a weight."""
        return sp.Piecewise((self.value, self.condition), (0, True))

    def uses(self, symbol: sp.Symbol) -> bool:
        return self.weight is not None or symbol in self.value.free_symbols | self.condition.free_symbols

    @cached_property
    def holds(self) -> Callable[[State], bool]:
        if open_names := self.condition.free_symbols - {*self.symbols, *self.condition.atoms(Label)}:
            raise ModelError(f"the condition {clip(self.condition)} needs a value for {min(map(str, open_names))}")
        return compiled(self.condition, self.symbols)

    @cached_property
    def _value(self) -> Callable[[State], sp.Expr]:
        return cached(self.value, self.symbols)

    def at(self, state: State) -> sp.Expr:
        if not self.holds(state):
            return sp.S.Zero
        try:
            return self._value(state) * self.weight(state) if self.weight else self._value(state)
        except ModelError as error:
            raise ModelError(f"{clip(self.value)} in state {show(state)}: {error}") from None

    def in_phase(self, phase: Phase) -> tuple[sp.Expr, sp.Basic]:
        """The value and the condition as functions of the level alone."""
        values = dict(zip(self.symbols[1:], map(to_sympy, phase), strict=True))
        return build.substitute(self.value, values), build.substitute(self.condition, values)

    def settled(self, phase: Phase, level: int) -> tuple[int, sp.Expr]:
        """A level, at least the one given, above which the function in this phase is the one expression returned."""
        value, condition = self.in_phase(phase)
        level = max(level, self.weight_from or level)
        try:
            start, holds = eventually(condition, self.symbols[0])
            if holds not in (sp.true, sp.false):
                raise Unsettled(holds)
            later, value = eventually(value, self.symbols[0]) if holds else (None, sp.S.Zero)
        except Unsettled as error:
            missing = sorted(map(str, error.args[0].free_symbols - set(self.symbols)))
            advice = f"give {missing[0]} a value" if missing else "compare polynomials in the level only"
            raise ModelError(f"the sign of {clip(error.args[0])} at high levels is not known; {advice}") from None
        top = max([level, *(x - 1 for x in (start, later) if x is not None)])
        if top - level > limits.LEVELS:
            raise LimitExceeded(f"the question changes at level {clip(top)}, above the limit of {limits.LEVELS:,}")
        return top, value * self.weight((top + 1, *phase)) if self.weight else value

    def coefficients(self, polynomial: sp.Expr, origin: int) -> list[sp.Expr]:
        """The coefficients of a settled value in powers of the distance above `origin`, from the constant up."""
        level = self.symbols[0]
        if level not in polynomial.free_symbols:
            return [polynomial]
        if not polynomial.is_polynomial(level):
            raise ModelError(
                f"{clip(self.value)} is not piecewise polynomial in {level}; for the mean of z^{level} use pgf(z)"
            )
        if _degree_bound(polynomial, level) > 2 * limits.MOMENT:
            raise LimitExceeded(
                f"the degree of {clip(self.value)} in {level} is above the limit of {2 * limits.MOMENT}"
            )
        return sp.Poly(polynomial.xreplace({level: level + origin}), level).all_coeffs()[::-1]


def _degree_bound(value: sp.Expr, level: sp.Symbol) -> int:
    if not value.args or not value.has(level):
        return int(value == level)
    degrees = [_degree_bound(arg, level) for arg in value.args]
    return degrees[0] * int(value.exp) if value.is_Pow else sum(degrees) if value.is_Mul else max(degrees)
