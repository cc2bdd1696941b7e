"""A long list of steps as one quotient of polynomials."""

import sympy as sp

from qbdsym.algebra import named
from qbdsym.algebra.field import Field, Poly

_MOST_TERMS = 100_000
_MOST_WORK = 3_000_000_000


def multiplied_out(value: sp.Expr) -> sp.Expr:
    """Raises `TooLarge`. A formula that is homogeneous in the rates is worked out with one of them set to 1, which
    makes the greatest common divisors several times faster."""
    degree, field = _degree(value), Field(_MOST_TERMS, _MOST_WORK)
    if degree is None or len(symbols := named.parameters_of(value)) < 2:
        return field.to_sympy(field.of(value))
    unit = min(symbols, key=str)
    field.fix(unit, sp.S.One)
    num, den = field.parts(field.of(value))
    position = field.position(unit)

    def homogeneous(poly: Poly) -> sp.Expr:
        poly, top = field.adopt(poly), poly.total_degree()
        terms = {(*p[:position], top - sum(p), *p[position + 1 :]): c for p, c in poly.terms()}
        return field.expanded(field.ring.from_dict(terms))

    return unit ** (degree - int(num.total_degree() - den.total_degree())) * homogeneous(num) / homogeneous(den)


def _degree(value: sp.Expr) -> int | None:
    """Of a rational function that is homogeneous in every step; else None."""
    known: dict[sp.Basic, int | None] = {}

    def degree(node: sp.Basic) -> int | None:
        if node.is_Atom:
            return known.get(node, 1) if node.is_Symbol else 0 if node.is_Rational else None
        parts = [x for x in map(degree, node.args) if x is not None]
        if len(parts) < len(node.args):
            return None
        if node.is_Pow and node.exp.is_Integer:
            return parts[0] * int(node.exp)
        return sum(parts) if node.is_Mul else parts[0] if node.is_Add and len(set(parts)) == 1 else None

    for step in named.all_steps([value]):
        known[step] = degree(step.definition)
    return degree(value)
