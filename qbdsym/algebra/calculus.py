"""Derivatives of formulas with named steps: one new step for each old one."""

from functools import lru_cache

import sympy as sp

from qbdsym.algebra import named
from qbdsym.algebra.named import Named
from qbdsym.algebra.nodes import Member, Slope
from qbdsym.algebra.roots import Root


@lru_cache(maxsize=16)
def _known(variable: sp.Symbol) -> dict[Named, sp.Expr]:
    """The derivatives of steps found so far; the entries of a matrix share most of theirs."""
    return {}


def derivative(value: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    slopes = _known(variable)
    if len(slopes) > 100_000:
        slopes.clear()

    def total(expression: sp.Expr) -> sp.Expr:
        chained = (_partial(expression, step) * slopes[step] for step in named.steps_in(expression) if step in slopes)
        return sp.Add(_partial(expression, variable), *chained)

    for step in named.all_steps([value], lambda step: step in slopes or variable not in step.parameters):
        if isinstance(step.definition, Root):
            slope = _implicit(step, [total(c) for c in step.definition.coefficients])
        else:
            slope = total(step.definition)
        slopes[step] = named.name("", slope)
    return total(value)


def _partial(value: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    if symbol not in value.free_symbols:
        return sp.S.Zero
    if any(_is_opaque(node, symbol) for node in sp.preorder_traversal(value)):
        variable = named.index("x" + "'" * len(value.atoms(Slope)))
        return Slope(symbol, value.xreplace({symbol: variable}), variable)
    return value._eval_derivative(symbol) or value.diff(symbol)


def _is_opaque(node: sp.Basic, symbol: sp.Symbol) -> bool:
    """Whether sympy has no derivative for the node."""
    if isinstance(node, sp.hyper):
        return bool(sp.Tuple(*node.ap, *node.bq).has(symbol))
    unknown = isinstance(node, sp.rf | sp.betainc) or (hasattr(node, "ball") and not isinstance(node, Member))
    return symbol in node.free_symbols if unknown else False


def _implicit(step: Named, slopes: list[sp.Expr]) -> sp.Expr:
    """The derivative of a root, from the derivatives of its polynomial's coefficients."""
    root = step.definition
    if root.is_single:
        change = sp.Add(*(slope * step**k for k, slope in enumerate(slopes)))
        return -change / sp.Add(*(k * c * step ** (k - 1) for k, c in enumerate(root.coefficients) if k))
    # With p = g h and g monic, p' = g' h modulo g: a linear system for the coefficients of g'.
    count = root.count
    monic = [(-1) ** order * Named(f"e_{order}", root.with_order(order)) for order in range(count, 0, -1)]
    cofactor = _divided(list(root.coefficients), monic)[0]
    columns = [_divided([sp.S.Zero] * k + cofactor, monic)[1] for k in range(count)]
    changed = list(columns)
    changed[count - root.order] = _divided(slopes, monic)[1]
    return (-1) ** root.order * _determinant(changed) / _determinant(columns)


def _divided(poly: list[sp.Expr], monic: list[sp.Expr]) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """Quotient and remainder on division by z^k + monic[k-1] z^(k-1) + ... + monic[0]."""
    rest = poly + [sp.S.Zero] * (len(monic) - len(poly))
    quotient = []
    while len(rest) > len(monic):
        quotient.append(named.name("", rest.pop()))
        for i, c in enumerate(monic):
            rest[len(rest) - len(monic) + i] -= quotient[-1] * c
    return quotient[::-1], [named.name("", c) for c in rest]


def _determinant(rows: list[list[sp.Expr]]) -> sp.Expr:
    """By minors, each named once. It divides by nothing, so it holds wherever the entries do."""
    minors: dict[tuple[int, ...], sp.Expr] = {(): sp.S.One}

    def minor(columns: tuple[int, ...]) -> sp.Expr:
        if columns not in minors:
            row = rows[len(columns) - 1]
            parts = (
                (-1) ** (len(columns) - 1 + i) * row[c] * minor(columns[:i] + columns[i + 1 :])
                for i, c in enumerate(columns)
            )
            minors[columns] = named.name("", sp.Add(*parts))
        return minors[columns]

    return minor(tuple(range(len(rows))))
