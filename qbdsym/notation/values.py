"""Python values (numbers, text, sympy) to exact sympy expressions."""

import math
import numbers
from decimal import Decimal

import sympy as sp

from qbdsym import limits
from qbdsym.errors import LimitExceeded, ModelError, clip
from qbdsym.notation import build
from qbdsym.notation.expressions import Label, Scope, number, parse


def is_float(value: object) -> bool:
    """Whether the value went through binary rounding on its way here."""
    if isinstance(value, sp.Basic):
        return bool(value.has(sp.Float))
    return isinstance(value, numbers.Real) and not isinstance(value, numbers.Rational)


def _decimal(text: str) -> sp.Rational:
    return -number(text[1:]) if text.startswith("-") else number(text)


def without_floats(value: sp.Basic) -> sp.Basic:
    """The value with each float read as the decimal that it prints as."""
    floats = value.atoms(sp.Float)
    return value.xreplace({x: _decimal(repr(float(x)) if x._prec == 53 else str(x)) for x in floats})


def exact(value: object, place: str, scope: Scope = sp.Symbol) -> sp.Expr:
    """A real, finite expression. A float means the decimal that it prints as: 0.1 is 1/10."""
    if type(value) is int:
        return sp.Integer(value) if abs(value) < 1 << 64 else build.checked(sp.Integer(value))
    if isinstance(value, str):
        result = parse(value, place, scope)
    elif isinstance(value, sp.Basic):
        result = without_floats(value)
    elif isinstance(value, numbers.Rational) and not isinstance(value, bool):
        result = sp.Rational(int(value.numerator), int(value.denominator))
    elif (is_float(value) or isinstance(value, Decimal)) and math.isfinite(value):  # type: ignore[arg-type]
        result = _decimal(str(value))
    else:
        raise ModelError(f"{place}: {clip(repr(value))} is not a finite number or an expression")
    if result.is_Rational:
        return result if result.q < 1 << 64 and abs(result.p) < 1 << 64 else build.checked(result)
    scalar = isinstance(result, sp.Expr) and not result.is_Matrix and not isinstance(result, Label)
    if not scalar or result.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.I) or (result.is_number and not result.is_real):
        raise ModelError(f"{place}: {clip(result)} is not a finite real number or an expression")
    return build.checked(result)


def whole(value: object, place: str, least: int = 0) -> int:
    """A whole number that is at least `least`."""
    result = exact(value, place)
    if not result.is_Integer or result < least:
        raise ModelError(f"{place} must be a whole number from {least} up, not {clip(value)}")
    return int(result)


def digit_count(value: object) -> int | None:
    if value is None:
        return None
    count = whole(value, "digits", 1)
    if count > limits.DIGITS:
        raise LimitExceeded(f"{clip(count)} digits are above the limit of {limits.DIGITS:,}")
    return count
