"""Rational transforms: their poles, and the distribution functions that they stand for."""

from collections.abc import Iterator
from math import factorial

import sympy as sp
from flint import acb, arb, fmpq_poly

from qbdsym.algebra import named
from qbdsym.algebra.field import Element, Field, Poly, TooLarge, factored
from qbdsym.algebra.numeric import accurate_value
from qbdsym.algebra.precision import bits_for, refine, to_float, to_fmpq
from qbdsym.algebra.region import Region
from qbdsym.algebra.roots import Root
from qbdsym.algebra.shorten import shortest
from qbdsym.errors import NoClosedForm

_CONVERGENCE_POINTS = 200


def distribution_function(transform: sp.Expr, s: sp.Symbol, t: sp.Expr, region: Region) -> sp.Expr:
    """The inverse of transform / s, if its poles are real and need at most one more square root each."""
    field = Field(5_000)
    position = field.position(s)
    # Roots are kept as plain symbols, since clearing them from a denominator would raise its degree.
    parts = [transform, *(step.definition for step in named.all_steps([transform]))]
    roots = {x.base**sp.S.Half for part in parts for x in part.atoms(sp.Pow) if x.exp.is_Rational and x.exp.q == 2}
    hidden = {x: sp.Dummy() for x in roots if s not in named.parameters_of(x)}
    hidden |= {x**k: symbol**k for x, symbol in hidden.items() for k in (-3, -1, 3)}
    shown = {symbol: x for x, symbol in hidden.items() if symbol.is_Symbol}
    try:
        value = field.of(
            named.rewritten([transform], hidden, lambda step, x: step if isinstance(x, Root) else x)[0] / s
        )
        poles = [(f, int(times)) for f, times in factored(field.parts(value)[1])[1] if f.degrees()[position] > 0]
        irrational = any(s in named.parameters_of(g) for g in field.generators if g != s)
        if irrational or any((f.degrees()[position] - 1) * times > 1 for f, times in poles):
            raise TooLarge
        terms = []

        def short(value: Element) -> sp.Expr:
            return shortest(field.to_sympy(value).xreplace(shown), region)

        for factor, times in poles:
            if factor.degrees()[position] == 2:
                pairs = _conjugate_poles(field, value, factor, position, region)
                terms += [short(residue) * sp.exp(-short(-pole) * t) for pole, residue in pairs]
                continue
            low, high = field.coefficients(factor, position)
            pole = field.cancel(-low, high)
            regular = value * (field.of(s) - pole) ** times
            for k in range(times):
                residue = field.at(regular, position, pole) / (factorial(k) * factorial(times - 1 - k))
                terms.append(short(residue) * t ** (times - 1 - k) * sp.exp(-short(-pole) * t))
                num, den = field.parts(regular)
                regular = field.cancel(num.derivative(position) * den - num * den.derivative(position), den**2)
    except TooLarge:
        raise NoClosedForm(
            "the distribution function is a formula only when the poles of the transform are rational in the rates, or "
            "real with one square root; "
            "give every parameter and the time a value"
        ) from None
    return sp.Add(*terms)


def _conjugate_poles(
    field: Field, value: Element, factor: Poly, position: int, region: Region
) -> Iterator[tuple[Element, Element]]:
    """The two roots of a simple quadratic factor of the denominator, each with its residue."""
    c, b, a = map(field.element, field.coefficients(factor, position))
    discriminant = field.to_sympy(b * b - 4 * a * c)
    if not all(region.value(discriminant, i) > 0 for i in range(len(region.points) or 1)):
        raise TooLarge
    for side in (1, -1):
        pole = (side * field.of(sp.sqrt(discriminant)) - b) / (2 * a)
        num, den = field.parts(value)
        (p, q), (r, u) = (field.substituted(poly, position, pole) for poly in (num, den.derivative(position)))
        yield pole, field.finish(p * u, p * 0 + 1) / field.finish(q * r, p * 0 + 1)


def converges(transform: sp.Expr, s: sp.Symbol, start: int, end: sp.Expr) -> bool:
    """Whether a formula is still the transform at `end`. Up to its first singularity it is real and rises."""
    last = arb(0)
    for k in range(1, _CONVERGENCE_POINTS + 1):
        value = accurate_value(transform, ((s, start + (end - start) * sp.Rational(k, _CONVERGENCE_POINTS)),), 64)
        if isinstance(value, acb) or not arb(value).is_finite() or value < last:
            return False
        last = value
    return True


def polynomial_roots(coefficients: list[sp.Expr], digits: int | None) -> list[sp.Expr]:
    """The roots with their multiplicities: exact for factors of degree up to 2, and else to the digits, or 30."""
    field, z = Field(), sp.Dummy("z")
    position = field.position(z)
    found: list[sp.Expr] = []
    for factor, times in factored(field.parts(field.of(sp.Add(*(c * z**k for k, c in enumerate(coefficients)))))[0])[1]:
        row = [field.expanded(c) for c in field.coefficients(factor, position)]
        if len(row) == 2:
            roots = [shortest(-row[0] / row[1])]
        elif len(row) == 3:
            c, b, a = row
            roots = [(shortest(-b) + sign * sp.sqrt(shortest(b * b - 4 * a * c))) / (2 * a) for sign in (1, -1)]
        elif len(row) > 3 and not all(c.is_Rational for c in row):
            raise NoClosedForm(f"this needs the roots of a polynomial of degree {len(row) - 1}; give the rates values")
        else:
            roots = _numeric_roots(row, digits or 30) if len(row) > 3 else []
        found += [root if digits is None else root.evalf(digits) for root in roots] * int(times)
    if all(root.is_number for root in found):
        found.sort(key=lambda root: tuple(-x for x in root.evalf(40).as_real_imag()))
    return found


def _numeric_roots(coefficients: list[sp.Expr], digits: int) -> list[sp.Expr]:
    poly = fmpq_poly([to_fmpq(c) for c in coefficients])

    def roots() -> list[arb]:
        return [root.real if root.imag.is_zero() else root for root, _ in poly.complex_roots()]

    return list(to_float(refine(roots, bits_for(digits)), digits))
