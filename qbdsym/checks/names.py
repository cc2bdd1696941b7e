"""What the names in a claim mean: the model's own, the user's abbreviations, and indices."""

import re
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from qbdsym import limits
from qbdsym.algebra import named
from qbdsym.algebra.formula import opened, substituted
from qbdsym.chain.balance import PI
from qbdsym.chain.system import System
from qbdsym.checks.claim_syntax import ClaimParser, summed
from qbdsym.checks.claims import BY_LEVEL, MATRICES, MEAN, QUANTITIES, VARIANCE
from qbdsym.errors import LimitExceeded, ModelError, clip, suggest
from qbdsym.notation.expressions import Label
from qbdsym.notation.latex import Vocabulary
from qbdsym.notation.tokens import Tokens, bare, spelled
from qbdsym.notation.values import exact, without_floats

_SUBSCRIPTED = re.compile(r"(pi|p|P|R|G|U)(?:_?([0-9]+(?:_[0-9]+)*)|_([a-z](?:_?[a-z0-9])?))")


class Names:
    """`mu_1` and `mu1` are the same name. `indices` are the letters that stand for any position or state."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.indices: set[str] = set()
        self.definitions: dict[str, tuple[Any, str]] = {}
        self._model = {bare(name): name for name in system.vocabulary}
        self._meanings: dict[str, sp.Basic | None] = {}
        self.used: set[str] = set()

    @property
    def vocabulary(self) -> Vocabulary:
        return Vocabulary(self.system.vocabulary, len(self.system.symbols))

    def is_used(self, name: str) -> bool:
        return bare(spelled(name)) in self.used

    def knows(self, name: str) -> bool:
        return bare(name) in self.definitions or bare(name) in self._model

    def can_define(self, name: str) -> bool:
        """Whether the left side of a statement is a plain name, and no quantity of the chain."""
        quantity = name in MATRICES or (
            _SUBSCRIPTED.fullmatch(spelled(name)) and bare(spelled(name)) not in self._model
        )
        return bool(re.fullmatch(r"[^\W\d]\w*", name)) and not quantity and name.lower() != "stability"

    def define(self, name: str, value: Any, place: str) -> None:
        key = bare(spelled(name))
        if key in self._model and self.system.scope(self._model[key]) in (
            *self.system.parameters,
            *self.system.symbols,
        ):
            raise ModelError(
                f"{place}: {name} is part of the model, so it cannot be an abbreviation; use subs or --set"
            )
        self.definitions[key] = value, place
        self._meanings.clear()

    def meaning(self, name: str) -> sp.Basic:
        key = bare(name)
        if key in self.definitions:
            self.used.add(key)
            return self._abbreviation(key, name)
        if key in self._model:
            return self.system.scope(name if name in self.system.vocabulary else self._model[key])
        if match := _SUBSCRIPTED.fullmatch(name):
            parts = (match[2] or match[3]).split("_")
            if len(parts) == 1 and len(parts[0]) == 2 and (match[1] in MATRICES or len(self.system.symbols) == 2):
                parts = list(parts[0])
            return self.quantity(
                QUANTITIES[match[1]], [sp.Integer(x[:9]) if x.isdigit() else sp.Symbol(x) for x in parts]
            )
        if name in self.indices or name == "e":
            return sp.Symbol(name) if name in self.indices else sp.E
        raise ModelError(
            f"{name} is neither in the model nor defined here. "
            + suggest(name, [*self._model.values(), *self.definitions])
        )

    def _abbreviation(self, key: str, name: str) -> sp.Basic:
        if key not in self._meanings:
            if sum(value is None for value in self._meanings.values()) > limits.NESTING:
                raise LimitExceeded(f"abbreviations are nested deeper than the limit of {limits.NESTING}")
            self._meanings[key] = None
            value = self.expression(*self.definitions[key])
            stays = not isinstance(value, sp.Expr) or self.open_names(value) or value.atoms(AppliedUndef)
            self._meanings[key] = value if stays or named.operations(value) < 30 else named.Named(name, value)
        if self._meanings[key] is None:
            raise ModelError(f"{name} is defined in terms of itself")
        return self._meanings[key]

    def open_names(self, value: sp.Basic) -> set[sp.Symbol]:
        return {s for s in named.parameters_of(value) if not isinstance(s, Label)} - set(self.system.parameters)

    def is_position(self, value: sp.Expr) -> bool:
        if value.is_Atom:
            is_rate = value in self.system.parameters and value not in self.system.unknown_sizes
            return bool(value.is_Integer or value.is_Symbol) and not is_rate and not isinstance(value, named.Named)
        return isinstance(value, sp.Add | sp.Mul | sp.Min | sp.Max) and all(map(self.is_position, value.args))

    def quantity(self, function: Any, args: list[sp.Basic]) -> sp.Expr:
        if sp.Tuple(*args).has(AppliedUndef):
            raise ModelError(f"a quantity of the chain cannot stand inside another, as in {clip(args[0])}")
        if function in (PI, MEAN, VARIANCE) and not any(isinstance(x, sp.Expr) for x in args):
            return (MEAN if function == PI else function)(sp.Piecewise((1, sp.And(*args)), (0, True)))
        for x in args if function not in (MEAN, VARIANCE) else ():
            if isinstance(x, sp.Expr) and not self.is_position(x):
                raise ModelError(f"{clip(x)} cannot be a position or a state; use whole numbers, indices and sizes")
        if function.__name__ in MATRICES and len(args) == 1 and self.system.kind == "infinite-phase":
            args = [sp.S.Zero, *args]
        are_values = all(isinstance(x, sp.Expr) and not isinstance(x, Label) for x in args)
        if function.__name__ in BY_LEVEL and len(args) in (1, 3) and self.system.is_listed and are_values:
            return BY_LEVEL[function.__name__](*args, *[0] * (3 - len(args)))
        most = len(self.system.symbols) if function == PI else 1 if function in (MEAN, VARIANCE) else 2
        if not (len(args) == most or (function == PI and 0 < len(args) < most)) or not all(
            isinstance(x, sp.Expr) for x in args
        ):
            raise ModelError(f"{function} takes {most} argument(s) here, not {clip(tuple(args))}")
        return function(*args)

    def expression(self, value: Any, place: str) -> sp.Basic:
        """Text in the notation, a number or sympy."""
        if isinstance(value, str):
            tokens = Tokens(value, place)
            found = ClaimParser(tokens, self).either()
            tokens.finish()
            return found
        if isinstance(value, bool):
            return sp.sympify(value)
        if not isinstance(value, sp.Basic) or value.is_Matrix:
            return exact(value, place)
        value = opened(without_floats(value))
        value = value.xreplace({x: sp.Function(x.base.name)(*x.indices) for x in value.atoms(sp.Indexed)})
        for node in value.atoms(AppliedUndef):
            if node.func.__name__ not in QUANTITIES:
                raise ModelError(f"{place}: the function {node.func} is not known")
            value = value.xreplace({node: QUANTITIES[node.func.__name__](*node.args)})
        value = value.xreplace({node: summed(node) for node in value.atoms(sp.Sum)})
        return substituted([value], {s: self.meaning(self._own(s)) for s in named.parameters_of(value)})[0]

    def _own(self, symbol: sp.Symbol) -> str:
        """sympy users write lamda or \\lambda for lambda."""
        name = spelled(symbol.name)
        return name if self.knows(name) else re.sub(r"[\\{}]", "", name).replace("lamda", "lambda")
