"""What a claim is, and how its formulas are read: in the model's names, with the user's abbreviations."""

import re
from decimal import Decimal
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from qbdsym import limits
from qbdsym.algebra import named
from qbdsym.algebra.formula import opened, substituted
from qbdsym.chain.balance import PI
from qbdsym.chain.system import System
from qbdsym.errors import LimitExceeded, ModelError, clip, suggest
from qbdsym.notation import build
from qbdsym.notation.expressions import FUNCTIONS, Label, Parser
from qbdsym.notation.tokens import Token, Tokens, spelled
from qbdsym.notation.values import exact, is_float, without_floats

MATRICES = ("R", "G", "U")
MEAN, VARIANCE = sp.Function("mean"), sp.Function("variance")
QUANTITIES = dict.fromkeys(("pi", "p", "P", "Pr", "prob"), PI) | {letter: sp.Function(letter) for letter in MATRICES}
QUANTITIES |= {"E": MEAN, "mean": MEAN, "Var": VARIANCE, "variance": VARIANCE}

_SUBSCRIPTED = re.compile(r"(pi|p|P|R|G|U)(?:_?([0-9]+(?:_[0-9]+)*)|_([a-z](?:_?[a-z0-9])?))")
_FLOAT_DIGITS = 14  # A float with more digits comes from a computation, and is not expected to have them all right.


class Claim(NamedTuple):
    """`subject` equals `value` wherever `where` holds. The subject is an entry R(j, k), a probability, a mean or a
    variance; for an equation it is the left side, and for a stability condition None."""

    subject: Any
    value: sp.Basic
    where: sp.Basic = sp.true
    tolerance: sp.Expr = sp.S.Zero  # of a rounded number
    shape: tuple[int, int] | None = None  # of the whole matrix, if the entry comes from one
    is_balance: bool = False

    @property
    def kind(self) -> str:
        if self.subject is None:
            return "stability"
        return (
            self.subject.func.__name__ if isinstance(self.subject, AppliedUndef) and not self.is_balance else "equation"
        )


def _factorial(x: sp.Expr) -> sp.Expr:
    if x.is_number and not (x.is_Integer and 0 <= x <= limits.EXPONENT):
        raise ModelError(f"the factorial needs a whole number from 0 to {limits.EXPONENT:,}, not {clip(x)}")
    return sp.factorial(x)


def _exp(x: sp.Expr) -> sp.Expr:
    if x.is_number and abs(x) > limits.NUMBER_BITS:
        raise LimitExceeded(f"exp({clip(x)}) is longer than the limit of {limits.NUMBER_BITS:,} bits")
    return sp.exp(x, evaluate=False)


_FUNCTIONS = FUNCTIONS | {
    "exp": (1, 1, _exp),
    "log": (1, 1, lambda x: sp.log(x, evaluate=False)),
    "ln": (1, 1, lambda x: sp.log(x, evaluate=False)),
    "factorial": (1, 1, _factorial),
    "catalan": (1, 1, lambda m: build.binomial(2 * m, m) * build.power(m + 1, sp.S.NegativeOne)),
}


class _ClaimParser(Parser):
    """Adds the quantities of a chain, `sum(term, i = 0..k)` and `cases(value, condition, ...)`."""

    def __init__(self, tokens: Tokens, names: "Names") -> None:
        super().__init__(tokens, names.meaning, _FUNCTIONS)
        self.names = names

    def _atom(self) -> sp.Basic:
        tokens, token = self.tokens, self.tokens.peek()
        name = token.text
        if name not in (*QUANTITIES, "sum", "cases") or tokens.peek(1).text != "(" or self.names.knows(name):
            return super()._atom()
        tokens.position += 2
        if name == "sum":
            return self._summation(token)
        args = [self._disjunction()]
        while tokens.accept(","):
            args.append(self._disjunction())
        tokens.expect(")")
        if name != "cases":
            return self._built(token, self.names.quantity, QUANTITIES[name], args)
        if len(args) % 2:
            tokens.fail("cases takes values and conditions in turn", token)
        pairs = zip(args[::2], args[1::2], strict=True)
        return sp.Piecewise(*((self._numeric(x, token), self._logical(where, token)) for x, where in pairs))

    def _summation(self, token: Token) -> sp.Expr:
        """The variable is named after the term, so it is looked up first."""
        tokens, depth, ahead = self.tokens, 0, 0
        while tokens.peek(ahead).kind != "end" and (depth or tokens.peek(ahead).text != ","):
            depth += (tokens.peek(ahead).text == "(") - (tokens.peek(ahead).text == ")")
            ahead += 1
        letter, outer = tokens.peek(ahead + 1).text, self.scope
        variable = named.index(letter + "'")
        self.scope = lambda name: variable if name == letter else outer(name)
        term, self.scope = self.expression(), outer
        tokens.expect(",", " and a range such as i = 0..k")
        tokens.take()
        tokens.expect("=")
        low = self.expression()
        tokens.expect("..")
        high = sp.oo if tokens.accept("inf") else self.expression()
        tokens.expect(")")
        if high == sp.oo and not term.has(PI):
            tokens.fail("an endless sum can only run over probabilities", token)
        return sp.Sum(term, (variable, low, high))


class Names:
    """`mu_1` and `mu1` are the same name. `indices` are the letters that stand for any position or state."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.indices: set[str] = set()
        self.definitions: dict[str, tuple[Any, str]] = {}
        self._model = {_key(name): name for name in system.vocabulary}
        self._meanings: dict[str, sp.Basic | None] = {}

    def knows(self, name: str) -> bool:
        return _key(name) in self.definitions or _key(name) in self._model

    def can_define(self, name: str) -> bool:
        """Whether the left side of a statement is a plain name, and no quantity of the chain."""
        quantity = name in MATRICES or (_SUBSCRIPTED.fullmatch(name) and _key(name) not in self._model)
        return bool(re.fullmatch(r"[^\W\d]\w*", name)) and not quantity and name.lower() != "stability"

    def define(self, name: str, value: Any, place: str) -> None:
        key = _key(spelled(name))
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
        key = _key(name)
        if key in self.definitions:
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

    def quantity(self, function: Any, args: list[sp.Basic]) -> sp.Expr:
        if function in (PI, MEAN, VARIANCE) and not any(isinstance(x, sp.Expr) for x in args):
            return (MEAN if function == PI else function)(sp.Piecewise((1, sp.And(*args)), (0, True)))
        if function.__name__ in MATRICES and len(args) == 1 and self.system.kind == "infinite-phase":
            args = [sp.S.Zero, *args]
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
            found = _ClaimParser(tokens, self).either()
            tokens.finish()
            return found
        if isinstance(value, bool):
            return sp.sympify(value)
        if not isinstance(value, sp.Basic) or value.is_Matrix:
            return exact(value, place)
        value = opened(without_floats(value))
        for node in value.atoms(AppliedUndef):
            if node.func.__name__ not in QUANTITIES:
                raise ModelError(f"{place}: the function {node.func} is not known")
            value = value.xreplace({node: QUANTITIES[node.func.__name__](*node.args)})
        return substituted([value], {s: self.meaning(spelled(s.name)) for s in named.parameters_of(value)})[0]


def _key(name: str) -> str:
    return name.replace("_", "")


def rounding(value: Any) -> sp.Expr:
    """Half a unit in the last place, for a decimal that stands alone."""
    double = is_float(value) and not getattr(value, "args", ()) and getattr(value, "_prec", 53) == 53
    if isinstance(value, str):
        text = re.sub(r"\s*\*\s*10\^\(\s*([-+]?)\s*([0-9]+)\s*\)", r"e\1\2", value).strip(" ()")
    else:
        text = repr(float(value)) if double else str(value) if isinstance(value, sp.Float | Decimal) else ""
    if not re.fullmatch(
        r"[-+]?[0-9]*\.[0-9]+([eE][-+]?[0-9]{1,5})?|[0-9]+[eE]-[0-9]{1,5}", text := text.replace(" ", "")
    ):
        return sp.S.Zero
    half = sp.Rational(10) ** int(Decimal(text).as_tuple().exponent) / 2
    if not double:
        return half if isinstance(value, str) else 2 * half
    noise = abs(exact(text, "a claim") or 1) / sp.Integer(10) ** _FLOAT_DIGITS
    return noise if text.endswith(".0") else max(half, noise)
