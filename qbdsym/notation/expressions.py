"""The grammar of expressions and conditions, by recursive descent.

condition  = conjunct {"or" conjunct}          sum     = product {("+" | "-") product}
conjunct   = negation {"and" negation}         product = signed {["*" | "/"] signed}
negation   = "not" negation | comparison       signed  = ("+" | "-") signed | atom ["^" signed]
comparison = sum {("<" | "<=" | ...) sum}      atom    = number | name | call | "(" condition ")"
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

import sympy as sp

from qbdsym import limits
from qbdsym.errors import LimitExceeded, ModelError, clip
from qbdsym.notation import build
from qbdsym.notation.tokens import Token, Tokens

KEYWORDS = frozenset({"if", "and", "or", "not", "in", "for", "inf"})
Scope = Callable[[str], sp.Basic]
Functions = dict[str, tuple[int, int, Callable[..., sp.Expr]]]

# name -> (fewest arguments, most arguments, constructor)
FUNCTIONS: Functions = {
    "min": (2, 50, lambda *args: build.extreme(sp.Min, *args)),
    "max": (2, 50, lambda *args: build.extreme(sp.Max, *args)),
    "abs": (1, 1, lambda x: abs(x) if x.is_number else sp.Abs(x, evaluate=False)),
    "sqrt": (1, 1, lambda x: build.power(x, sp.S.Half)),
    "binomial": (2, 2, build.binomial),
}
# Read as products, these would give a wrong model without a word.
_FOREIGN = frozenset({"exp", "log", "ln", "sin", "cos", "tan", "floor", "ceil", "ceiling", "mod", "factorial", "pow"})
_COMPARISONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "=": sp.Eq, "!=": sp.Ne}


class Label(sp.Symbol):
    """A named value of a phase, such as `off`."""

    def _eval_Eq(self, other: sp.Basic) -> sp.Basic | None:
        return sp.sympify(self.name == other.name) if isinstance(other, Label) else None


def number(text: str) -> sp.Rational:
    """A decimal literal, exactly."""
    mantissa, _, exponent = text.lower().partition("e")
    if len(exponent) > 8 or len(mantissa) + abs(int(exponent or 0)) > limits.NUMBER_BITS * 0.3:
        raise LimitExceeded(f"the number {clip(text)} is longer than the limit of {limits.NUMBER_BITS:,} bits")
    return sp.Rational(*Decimal(text).as_integer_ratio())


class Parser:
    """Reads expressions from tokens. `scope` gives each name its meaning."""

    def __init__(self, tokens: Tokens, scope: Scope = sp.Symbol, functions: Functions = FUNCTIONS) -> None:
        self.tokens, self.scope, self.functions = tokens, scope, functions
        self._depth = 0

    def expression(self) -> sp.Expr:
        start = self.tokens.peek()
        return self._numeric(self.value(), start)

    def value(self) -> sp.Expr:
        """An expression, or the label of a phase."""
        start = self.tokens.peek()
        value = self._sum()
        if not isinstance(value, sp.Expr):
            self.tokens.fail("expected an expression, found a condition", start)
        return self._built(start, build.checked, value)

    def condition(self) -> sp.Basic:
        start = self.tokens.peek()
        return self._logical(self.either(), start)

    def either(self) -> sp.Basic:
        """A condition or an expression."""
        return self._built(self.tokens.peek(), build.checked, self._disjunction())

    def _disjunction(self) -> sp.Basic:
        return self._joined("or", sp.Or, lambda: self._joined("and", sp.And, self._negation))

    def _joined(self, word: str, join: type, part: Callable[[], sp.Basic]) -> sp.Basic:
        parts = [(self.tokens.peek(), part())]
        while self.tokens.accept(word):
            parts.append((self.tokens.peek(), part()))
        return join(*(self._logical(value, start) for start, value in parts)) if parts[1:] else parts[0][1]

    def _negation(self) -> sp.Basic:
        if not self.tokens.accept("not"):
            return self._comparison()
        start = self.tokens.peek()
        with self._nested():
            return sp.Not(self._logical(self._negation(), start))

    def _comparison(self) -> sp.Basic:
        start, left = self.tokens.peek(), self._sum()
        links = []
        while sign := self.tokens.accept(*_COMPARISONS):
            after, right = self.tokens.peek(), self._sum()
            for value, token in ((left, start), (right, after)):
                if not (isinstance(value, Label) and sign in ("=", "!=")):
                    self._numeric(value, token)
            try:
                links.append(_COMPARISONS[sign](left, right))
            except TypeError:
                self.tokens.fail(f"{clip(left)} and {clip(right)} cannot be compared", start)
            start, left = after, right
        return sp.And(*links) if links else left

    def _sum(self) -> sp.Basic:
        start, first = self.tokens.peek(), self._product()
        terms = []
        while sign := self.tokens.accept("+", "-"):
            token = self.tokens.peek()
            term = self._numeric(self._product(), token)
            terms.append(term if sign == "+" else -term)
        return sp.Add(self._numeric(first, start), *terms) if terms else first

    def _product(self) -> sp.Basic:
        start, value = self.tokens.peek(), self._signed()
        divided = False
        while (sign := self.tokens.accept("*", "/")) or self._factor_follows():
            token = self.tokens.peek()
            if divided and not sign:
                self.tokens.fail("a product after '/' is ambiguous: write a/(b*c) or (a/b)*c")
            factor = self._numeric(self._signed(), token)
            divided = sign == "/"
            if divided:
                factor = self._built(token, build.power, factor, sp.S.NegativeOne)
            value = self._numeric(value, start) * factor
            self._built(token, build.checked, value.as_coeff_Mul()[0])
        return value

    def _factor_follows(self) -> bool:
        token = self.tokens.peek()
        if token.kind == "number":
            self.tokens.fail(f"an operator is missing before {clip(token.text)}")
        return token.text == "(" or (token.kind == "name" and token.text.lower() not in KEYWORDS)

    def _signed(self) -> sp.Basic:
        sign = self.tokens.accept("+", "-")
        start = self.tokens.peek()
        with self._nested():
            if sign:
                value = self._numeric(self._signed(), start)
                return value if sign == "+" else -value
            base = self._atom()
            if not self.tokens.accept("^"):
                return base
            token = self.tokens.peek()
            return self._built(token, build.power, self._numeric(base, start), self._numeric(self._signed(), token))

    def _atom(self) -> sp.Basic:
        token = self.tokens.peek()
        if self.tokens.accept("("):
            value = self._disjunction()
            self.tokens.expect(")")
            return value
        if token.kind == "number":
            return self._built(self.tokens.take(), number, token.text)
        word = token.text.lower()
        if token.kind != "name" or word in KEYWORDS:
            self.tokens.unexpected("a number, a name or '('")
        self.tokens.take()
        if self.tokens.peek().text == "(" and word in self.functions:
            return self._call(token)
        if token.text in self.functions:
            self.tokens.unexpected(f"'(' after {word}")
        if self.tokens.peek().text == "(" and token.text in _FOREIGN:
            self.tokens.fail(f"{word} is not a function of the notation, which has {', '.join(self.functions)}", token)
        return self._built(token, self.scope, token.text)

    def _call(self, name: Token) -> sp.Expr:
        fewest, most, make = self.functions[name.text.lower()]
        self.tokens.expect("(")
        args = [self.expression()]
        while self.tokens.accept(","):
            args.append(self.expression())
        self.tokens.expect(")")
        if not fewest <= len(args) <= most:
            wanted = fewest if fewest == most else f"{fewest} to {most}"
            self.tokens.fail(f"{name.text} takes {wanted} argument(s), not {len(args)}", name)
        return self._built(name, make, *args)

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise LimitExceeded(f"{self.tokens.place}: nested deeper than the limit of {limits.NESTING}")
        yield
        self._depth -= 1

    def _built(self, token: Token, make: Callable[..., Any], *args: Any) -> Any:
        """`make(*args)`, with the place added to its errors."""
        try:
            return make(*args)
        except LimitExceeded as error:
            raise LimitExceeded(f"{self.tokens.place}: {error}") from None
        except ModelError as error:
            self.tokens.fail(str(error), token)

    def _numeric(self, value: sp.Basic, token: Token) -> sp.Expr:
        if isinstance(value, Label):
            self.tokens.fail(f"{value} is the label of a phase; it can only be compared with = or !=", token)
        if not isinstance(value, sp.Expr):
            self.tokens.fail("expected an expression, found a condition", token)
        return value

    def _logical(self, value: sp.Basic, token: Token) -> sp.Basic:
        if isinstance(value, sp.Expr):
            self.tokens.fail(f"expected a condition such as n >= 1, found {clip(value)}", token)
        return value


def parse(text: str, place: str, scope: Scope = sp.Symbol) -> sp.Basic:
    """One whole expression or condition."""
    tokens = Tokens(text, place)
    value = Parser(tokens, scope).either()
    tokens.finish()
    return value
