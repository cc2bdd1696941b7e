"""What an expression or a condition comes to once the level is high enough."""

from functools import lru_cache

import sympy as sp
from flint import fmpq_poly

from qbdsym.algebra.precision import precision, to_fmpq


class Unsettled(Exception):
    """A comparison that is not between rational functions of the level, so that its end cannot be told."""


@lru_cache(maxsize=20_000)
def eventually(value: sp.Basic, level: sp.Symbol) -> tuple[int | None, sp.Basic]:
    """A level (None for any) from which on the value equals the result, in which min, max and abs are decided."""
    if not value.args or level not in value.free_symbols:
        return None, value
    found = [eventually(arg, level) for arg in value.args]
    starts, args = [start for start, _ in found], [arg for _, arg in found]

    def final_sign(difference: sp.Expr) -> int:
        start, sign = _final_sign(difference, level)
        starts.append(start)
        return sign

    if value.is_Relational:
        result = value.func(final_sign(args[0] - args[1]), 0)
    elif isinstance(value, sp.Abs):
        result = args[0] * final_sign(args[0])
    elif isinstance(value, sp.Min | sp.Max):
        result = args[0]
        for other in args[1:]:
            if (final_sign(other - result) > 0) == isinstance(value, sp.Max):
                result = other
    else:
        result = value.func(*args)
    return latest(*starts), result


def latest(*levels: int | None) -> int | None:
    return max((level for level in levels if level is not None), default=None)


def _final_sign(value: sp.Expr, level: sp.Symbol) -> tuple[int | None, int]:
    if value.free_symbols - {level} or not value.is_rational_function(level):
        raise Unsettled(value)
    start, sign = None, 1
    for part in value.as_numer_denom():
        coefficients = sp.Poly(part, level).all_coeffs()[::-1]
        sign *= int(sp.sign(coefficients[-1]))
        if len(coefficients) == 2:
            start = latest(start, int(sp.floor(-coefficients[0] / coefficients[1])) + 1)
        elif len(coefficients) > 2 and all(c.is_Rational for c in coefficients):
            with precision(64):
                roots = [
                    z.real for z, _ in fmpq_poly([to_fmpq(c) for c in coefficients]).complex_roots() if z.imag == 0
                ]
                start = latest(start, *(int(root.upper().floor().fmpz()) + 1 for root in roots))
        elif len(coefficients) > 2:  # Cauchy's bound
            start = latest(start, 2 + int(max(abs(c / coefficients[-1]) for c in coefficients)))
    return start, sign
