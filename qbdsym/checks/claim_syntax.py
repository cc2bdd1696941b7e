"""The grammar of claims: that of the notation, with the quantities of a chain and a few more functions."""

from math import prod
from typing import Any

import sympy as sp

from qbdsym import limits
from qbdsym.algebra import named
from qbdsym.algebra.terms import closed_product, closed_series
from qbdsym.chain.balance import PI
from qbdsym.checks.claims import QUANTITIES
from qbdsym.errors import LimitExceeded, ModelError, clip
from qbdsym.notation import build
from qbdsym.notation.expressions import FUNCTIONS, Parser
from qbdsym.notation.tokens import Token, Tokens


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


class ClaimParser(Parser):
    """Adds the quantities of a chain, `sum(term, i = 0..k)`, `prod` likewise, and `cases(value, condition, ...)`."""

    def __init__(self, tokens: Tokens, names: Any) -> None:
        super().__init__(tokens, names.meaning, _FUNCTIONS)
        self.names = names

    def _atom(self) -> sp.Basic:
        tokens, token = self.tokens, self.tokens.peek()
        name = token.text
        if name not in (*QUANTITIES, "sum", "prod", "cases") or tokens.peek(1).text != "(" or self.names.knows(name):
            return super()._atom()
        tokens.position += 2
        if name in ("sum", "prod"):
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
        if not all(self.names.is_position(x) for x in (low, high) if x != sp.oo):
            tokens.fail("the ends of a range must be whole numbers, indices or sizes", token)
        lengths = [high - low, *(b - a for node in term.atoms(sp.Sum) for _, a, b in node.limits)]
        if prod(max(x, 1) for x in lengths if x.is_Integer) > limits.EXPONENT:
            raise LimitExceeded(f"{tokens.place}: a sum is longer than the limit of {limits.EXPONENT:,}")
        if token.text == "prod":
            return self._built(token, closed_product, term, variable, low, high)
        return self._built(token, summed, sp.Sum(term, (variable, low, high)))


def summed(node: sp.Sum) -> sp.Expr:
    """An endless sum of probabilities is left for the solver."""
    if node.has(PI) or all(high != sp.oo for _, _, high in node.limits):
        return node
    if len(node.limits) > 1:
        raise ModelError(f"the endless sum {clip(node)} must run over one variable")
    return closed_series(node.function, *node.limits[0][:2])
