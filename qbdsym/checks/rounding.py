"""How far a claim may be off because its numbers are rounded."""

import re
from decimal import Decimal
from typing import Any

import sympy as sp

from qbdsym.checks.names import Names
from qbdsym.notation.values import exact, is_float

_ROUNDED = re.compile(r"(?<![\w.])(?=[0.]*[1-9]\.?[0-9]\.?[0-9])[0-9]*\.[0-9]+(?![\w.])")  # three digits or more
_FLOAT_DIGITS = 14  # A float with more digits comes from a computation, and is not expected to have them all right.


def rounding(names: Names, value: Any, place: str) -> sp.Expr:
    """What the rounding of its decimals can do to a claim. Inside a formula they count only if the model is in
    numbers, and from three digits on: 0.5 is a half."""
    if (alone := _last_place(value)) or not isinstance(value, str) or names.system.parameters:
        return alone
    texts = [value, *(text for key, (text, _) in names.definitions.items() if key in names.used)]
    literals = sorted({x for text in texts if isinstance(text, str) for x in _ROUNDED.findall(text)})
    changes = (_nudged(names, literal, value, place) - names.expression(value, place) for literal in literals[:20])
    return sp.Add(*(sp.Abs(change, evaluate=False) * sp.Rational(21, 20) for change in changes if change != 0))


def _nudged(names: Names, literal: str, value: str, place: str) -> sp.Basic:
    """The value with half a unit in the last place added to one decimal."""

    def longer(text: Any) -> Any:
        return _ROUNDED.sub(lambda m: m[0] + "5" * (m[0] == literal), text) if isinstance(text, str) else text

    other = Names(names.system)
    other.indices, other.definitions = names.indices, {k: (longer(x), at) for k, (x, at) in names.definitions.items()}
    return other.expression(longer(value), place)


def _last_place(value: Any) -> sp.Expr:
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
