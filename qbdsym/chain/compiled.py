"""Expressions in the coordinates as Python functions of a state. They are assembled from closures, not from text."""

import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import sympy as sp

from qbdsym.notation import build
from qbdsym.notation.expressions import Label

Function = Callable[[tuple[Any, ...]], Any]

_BINARY: dict[type, Callable[[Any, Any], Any]] = {
    sp.Add: operator.add,
    sp.Mul: operator.mul,
    sp.Min: min,
    sp.Max: max,
    sp.Eq: operator.eq,
    sp.Ne: operator.ne,
    sp.Lt: operator.lt,
    sp.Le: operator.le,
    sp.Gt: operator.gt,
    sp.Ge: operator.ge,
}


def to_python(value: sp.Basic) -> Any:
    if value.is_Rational:
        return value.p if value.q == 1 else Fraction(value.p, value.q)
    return value.name if isinstance(value, Label) else bool(value) if value in (sp.true, sp.false) else value


def to_sympy(value: Any) -> sp.Basic:
    return Label(value) if isinstance(value, str) else sp.sympify(value, strict=True)


def compiled(value: sp.Basic, symbols: Sequence[sp.Symbol]) -> Function:
    """A function that gives numbers, labels and truth values as Python objects."""
    if value in symbols:
        return operator.itemgetter(symbols.index(value))
    if not value.args:
        constant = to_python(value)
        return lambda state: constant
    if type(value) not in (*_BINARY, sp.And, sp.Or, sp.Not):
        general = cached(value, symbols)
        return lambda state: to_python(general(state))
    parts = [compiled(arg, symbols) for arg in value.args]
    if isinstance(value, sp.Not):
        return lambda state: not parts[0](state)
    return reduce(lambda first, second: _combined(type(value), first, second), parts)


def _combined(kind: type, first: Function, second: Function) -> Function:
    if kind is sp.And:
        return lambda state: first(state) and second(state)
    if kind is sp.Or:
        return lambda state: first(state) or second(state)
    combine = _BINARY[kind]
    return lambda state: combine(first(state), second(state))


def cached(value: sp.Basic, symbols: Sequence[sp.Symbol], then: Callable[[Any], Any] = lambda x: x) -> Function:
    """A function that substitutes in sympy and applies `then`, once for each value of the coordinates that occur."""
    used = [i for i, symbol in enumerate(symbols) if symbol in value.free_symbols]
    results: dict[tuple[Any, ...], Any] = {}

    def at(state: tuple[Any, ...]) -> Any:
        key = tuple([state[i] for i in used])
        if key not in results:
            if len(results) > 20_000:
                results.clear()
            results[key] = then(build.substitute(value, {symbols[i]: to_sympy(state[i]) for i in used}))
        return results[key]

    return at
