"""Formulas in cases, without the cases that cannot occur.

The conditions compare sizes and indices with small offsets. Such conditions agree everywhere if they agree on a
grid somewhat wider than the offsets, so each is judged by the set of grid points at which it holds.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from operator import eq, ge, gt, le, lt, ne

import sympy as sp

COMPARISONS = {"<": lt, "<=": le, ">": gt, ">=": ge, "==": eq, "!=": ne}
_MOST_POINTS = 5_000


def pruned(value: sp.Expr, lowest: Mapping[sp.Symbol, int], facts: Sequence[sp.Basic] = ()) -> sp.Expr:
    """`lowest` gives the whole-numbered symbols with their least values, and `facts` what else holds of them."""
    relations = {x for part in (*value.atoms(sp.Piecewise), *facts) for x in part.atoms(sp.Rel)}
    rows = {x: row for x in relations if (row := _linear(x, list(lowest))) is not None}
    width = 2 * max((abs(row[-1]) for row in rows.values()), default=0) + 5
    if not value.has(sp.Piecewise) or width ** len(lowest) > _MOST_POINTS:
        return value
    grid = list(product(*(range(low, low + width) for low in lowest.values())))
    sets = {
        x: {p for p in grid if COMPARISONS[x.rel_op](sum(a * b for a, b in zip(row, (*p, 1), strict=True)), 0)}
        for x, row in rows.items()
    }

    def holding(condition: sp.Basic, live: set[tuple[int, ...]]) -> set[tuple[int, ...]]:
        if isinstance(condition, sp.And | sp.Or):
            parts = (holding(part, live) for part in condition.args)
            return set.intersection(*parts) if isinstance(condition, sp.And) else set.union(*parts)
        return live if condition is sp.true else set() if condition is sp.false else live & sets[condition]

    def walk(node: sp.Basic, live: set[tuple[int, ...]]) -> sp.Basic:
        if not node.has(sp.Piecewise):
            return node
        if not isinstance(node, sp.Piecewise):
            return node.func(*(walk(arg, live) for arg in node.args))
        pieces = []
        for branch, condition in node.args:
            if not condition.atoms(sp.Rel) <= sets.keys() or condition.has(sp.Not, sp.ITE):
                pieces.append((walk(branch, live), condition))
            elif here := holding(condition, live):
                needed = list(sp.And.make_args(condition))
                for part in sorted(needed, key=sp.count_ops, reverse=True):
                    if holding(sp.And(*(x for x in needed if x != part)), live) == here:
                        needed.remove(part)
                plain = sp.And(*needed).replace(lambda x: x.is_Relational, lambda x: _solved(x, list(lowest)))
                pieces.append((walk(branch, here), plain))
                live = live - here
        return sp.Piecewise(*pieces) if pieces else node

    return walk(value, holding(sp.And(*(fact for fact in facts if fact in sets)), set(grid)))


def _linear(relation: sp.Basic, symbols: list[sp.Symbol]) -> list[int] | None:
    """The coefficients of the symbols, then the constant."""
    terms = sp.expand(relation.lhs - relation.rhs).as_coefficients_dict()
    simple = terms.keys() <= {*symbols, sp.S.One} and all(sp.S(c).is_Integer for c in terms.values())
    return [int(terms.get(symbol, 0)) for symbol in (*symbols, sp.S.One)] if simple else None


def _solved(relation: sp.Basic, symbols: list[sp.Symbol]) -> sp.Basic:
    """With its first symbol alone on the left."""
    gap = sp.expand(relation.lhs - relation.rhs)
    first = next((symbol for symbol in symbols if abs(gap.coeff(symbol)) == 1), None)
    if first is None:
        return relation
    return (relation if gap.coeff(first) > 0 else relation.reversed).func(first, first - gap * gap.coeff(first))
