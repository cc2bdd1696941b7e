"""Working precision for balls, and the loop that raises it until the digits are certain."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import sympy as sp
from flint import acb, arb, ctx, fmpq
from mpmath import mpf
from mpmath.libmp import dps_to_prec, from_man_exp, from_rational

from qbdsym.errors import LimitExceeded

Ball = Any  # an arb, an acb or an exact fmpq

GUARD_BITS = 24
SAMPLE_BITS = 512  # for decisions that are made at a sample point
_EXTRA_BITS = 1 << 15


class Imprecise(ArithmeticError):
    """The balls are too wide to go on; more precision may help."""


@contextmanager
def precision(bits: int) -> Iterator[None]:
    before, ctx.prec = ctx.prec, bits
    try:
        yield
    finally:
        ctx.prec = before


def is_zero(value: Any) -> bool:
    """Whether a number is exactly zero. In python-flint 0.9, `fmpq(0).is_zero()` is False."""
    return not value if type(value) in (fmpq, mpf) else value.is_zero()


def raised(base: Any, exponent: int) -> Any:
    """A whole power. In python-flint 0.9, `**` gives nan for a ball that holds zero."""
    if isinstance(base, arb) and exponent > 0 and base.contains(0) and not base.is_zero():
        return arb(0, (abs(base).upper() ** exponent).upper())
    return base**exponent


def bits_for(digits: int) -> int:
    return int(digits * 3.3220) + GUARD_BITS


def precisions(bits: int, extra: int = _EXTRA_BITS) -> Iterator[int]:
    """The working precisions to try, in order, for a result of this many bits."""
    working = bits + 48
    while working < 8 * bits + extra:
        yield working
        working *= 2


def is_accurate(value: Any, bits: int) -> bool:
    """Whether every ball in a nest of lists is exact or has this many right bits."""
    if isinstance(value, list | tuple):
        return all(is_accurate(part, bits) for part in value)
    if not isinstance(value, arb | acb):
        return True
    return bool(value.is_finite() and (value.is_exact() or value.rel_accuracy_bits() >= bits))


def refine(compute: Callable[[], Any], bits: int, extra: int = _EXTRA_BITS) -> Any:
    """Run `compute` at rising precision until its result is accurate."""
    working = bits
    for working in precisions(bits, extra):
        with precision(working):
            try:
                result = compute()
            except (Imprecise, ZeroDivisionError):
                continue
        if is_accurate(result, bits):
            return result
    raise LimitExceeded(
        f"the digits asked for are still not certain at a working precision of {working:,} bits; "
        "the value may be exactly zero, which only an exact solution can show"
    )


def to_float(value: Any, digits: int) -> Any:
    """A ball, or a nest of lists of them, as sympy numbers. An exact zero stays exact."""
    if isinstance(value, list | tuple):
        return [to_float(part, digits) for part in value]
    if isinstance(value, acb):
        return to_float(value.real, digits) + sp.I * to_float(value.imag, digits)
    if isinstance(value, fmpq):
        bits = dps_to_prec(digits)
        return sp.Float._new(from_rational(int(value.p), int(value.q), bits, "n"), bits) if value else sp.S.Zero
    if not isinstance(value, arb):
        return value
    if value.contains(0):
        return sp.S.Zero
    bits = dps_to_prec(digits)
    return sp.Float._new(from_man_exp(*map(int, value.mid().man_exp()), bits, "n"), bits)


def to_mpf(value: arb) -> tuple[int, ...]:
    """The midpoint, in mpmath's raw form."""
    return from_man_exp(*map(int, value.mid().man_exp()))


def to_rational(value: fmpq) -> sp.Rational:
    return sp.Rational(int(value.p), int(value.q))


def to_fmpq(value: sp.Expr) -> fmpq:
    rational = sp.Rational(value)
    return fmpq(rational.p, rational.q)
