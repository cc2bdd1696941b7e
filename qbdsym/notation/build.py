"""Building sympy expressions under the limits, so that no input can start an endless computation."""

from collections.abc import Mapping
from functools import lru_cache

import sympy as sp

from qbdsym import limits
from qbdsym.errors import LimitExceeded, ModelError, clip

_EXPANDED = 7  # A lower binomial is written as the polynomial that it is.


@lru_cache(maxsize=256)
def height(value: sp.Basic) -> int:
    """The bits of the longest integer in it."""
    return max((max(abs(r.p), r.q).bit_length() for r in value.atoms(sp.Rational)), default=1)


def _degree(value: sp.Basic) -> int:
    """The largest product of nested numeric exponents."""
    inner = max((_degree(arg) for arg in value.args), default=1)
    return inner * max(int(abs(value.exp)), 1) if value.is_Pow and value.exp.is_Rational else inner


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """`base ** exponent`, refused when it is too large or not a real number."""
    constant = exponent.as_coeff_Add()[0] if not exponent.is_number else exponent
    size = abs(constant if constant.is_Rational else constant.evalf(5))
    if base not in (0, 1, -1) and (
        size * height(base) > limits.NUMBER_BITS or (not base.is_Rational and size * _degree(base) > limits.EXPONENT)
    ):
        raise LimitExceeded(
            f"the power with exponent {clip(exponent)} is too large; the limits are {limits.NUMBER_BITS:,} bits "
            f"for a number and {limits.EXPONENT:,} for the exponent of a formula"
        )
    if exponent.is_Rational and not exponent.is_Integer and (exponent.q > limits.EXPONENT or height(base) > 1000):
        raise LimitExceeded(f"the root of order {clip(exponent.q)} of {clip(base)} is too large")
    if base == 0 and exponent.is_negative:
        raise ModelError("division by zero")
    if base.is_number and exponent.is_number and base.is_negative and not exponent.is_Integer:
        raise ModelError(f"({clip(base)})^({clip(exponent)}) is not a real number")
    return sp.Pow(base, exponent)


def binomial(top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
    if bottom.is_number and (abs(bottom) > limits.EXPONENT or abs(bottom) * height(top) > limits.NUMBER_BITS):
        raise LimitExceeded(f"binomial({clip(top)}, {clip(bottom)}) is too large")
    if bottom.is_number and not bottom.is_Integer:
        raise ModelError(f"binomial({clip(top)}, {clip(bottom)}) needs a whole number in second place")
    if top.is_Integer and top < 0 and bottom.is_Integer and bottom < 0:
        return sp.S.Zero
    if not top.is_number and bottom in range(_EXPANDED):
        return sp.Mul(*(top - i for i in range(bottom))) / sp.factorial(bottom)
    return sp.binomial(top, bottom)


def extreme(kind: type, *args: sp.Expr) -> sp.Expr:
    """`Min` or `Max`, without the slow search for dominated arguments that sympy would make."""
    if all(arg.is_number for arg in args):
        return (min if kind is sp.Min else max)(args)
    return kind(*dict.fromkeys(args), evaluate=False) if len(set(args)) > 1 else args[0]


def checked(value: sp.Basic) -> sp.Basic:
    """The value, unless it has grown past the limits (as repeated abbreviations can make it)."""
    pending, nodes = [(value, 0)], 0
    while pending:
        node, depth = pending.pop()
        nodes += 1
        if nodes > limits.EXPRESSION_NODES or depth > 3 * limits.NESTING:
            raise LimitExceeded(f"an expression is nested too deeply or has over {limits.EXPRESSION_NODES:,} parts")
        if node.is_Rational and height(node) > limits.NUMBER_BITS:
            raise LimitExceeded(f"a number is longer than the limit of {limits.NUMBER_BITS:,} bits")
        if node.is_Pow and node.exp.is_Rational and abs(node.exp) > limits.EXPONENT:
            raise LimitExceeded(f"the exponent {clip(node.exp)} is above the limit of {limits.EXPONENT:,}")
        pending.extend((arg, depth + 1) for arg in node.args)
    if _degree(value) > limits.EXPONENT:
        raise LimitExceeded(f"nested powers have a degree above the limit of {limits.EXPONENT:,}")
    return value


def substitute(value: sp.Basic, values: Mapping[sp.Basic, sp.Basic]) -> sp.Basic:
    """Simultaneous substitution, under the same limits as reading."""
    if not value.args:
        return values.get(value, value)
    args = [substitute(arg, values) for arg in value.args]
    if all(new is old for new, old in zip(args, value.args, strict=True)):
        return value
    if value.is_Pow:
        return power(*args)
    if isinstance(value, sp.Min | sp.Max):
        return extreme(type(value), *args)
    return binomial(*args) if isinstance(value, sp.binomial) else value.func(*args)
