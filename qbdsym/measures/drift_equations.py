"""Stationary means as formulas in a size, where a polynomial does the work.

If Q h + f equals a constant c in every state, then c is the mean of f, because the mean of Q h is zero. We look
for an h that is a polynomial in the level and the phase on each cell of the grid. That is a linear system; it has a
solution exactly when the sums over the law close in this way.
"""

from itertools import product
from typing import Any

import sympy as sp

from qbdsym.algebra.arithmetic import Row
from qbdsym.algebra.canonical import Canonical
from qbdsym.algebra.elimination import add_multiple
from qbdsym.algebra.precision import is_zero
from qbdsym.chain.grid import Grid, Sample, decided
from qbdsym.chain.source import State
from qbdsym.errors import NoClosedForm, clip
from qbdsym.notation import build
from qbdsym.notation.rules import Rules

_MEAN, _ONE = "mean", "one"
_MOST_DEGREE = 6
_MOST_CELLS = 150


def polynomial_mean(rules: Rules, value: sp.Expr) -> sp.Expr:
    grid, exact = Grid(rules, [value]), Canonical()
    spans = {i: grid.spans(i) for i in grid.long}
    symbols = [grid.symbols[i] for i in grid.long]
    probes = list(grid.probes(grid.reach))
    values = [
        decided(build.substitute(value, dict(zip(grid.symbols, state, strict=True))), {**grid.sample, **sample})
        for state, sample in probes
    ]
    if not values or not all(x.is_polynomial(*symbols) for x in values) or len(probes) > _MOST_CELLS:
        raise NoClosedForm(f"{clip(value)} is not a polynomial on a few cells")
    degree = 1 + max(sp.Poly(x, *symbols).total_degree() for x in values)

    def potential(state: State, sample: Sample) -> Row:
        places = {i: state[i].xreplace({**grid.sample, **sample}) for i in grid.long}
        cell = {i: next(span for span in spans[i] if places[i] <= grid.place(span.high)) for i in grid.long}
        listed = tuple(x for i, x in enumerate(state) if i not in cell)
        free = [i for i, span in cell.items() if not span.is_point]
        return {
            (*cell.values(), listed, powers): sp.Mul(*(state[i] ** k for i, k in zip(free, powers, strict=True)))
            for powers in product(range(degree + 1), repeat=len(free))
            if sum(powers) <= degree
        }

    rows: list[Row] = []
    for (state, sample), own in zip(probes, values, strict=True):
        row: dict[Any, sp.Expr] = {_ONE: own, _MEAN: sp.S.NegativeOne}
        moves = grid.moves(state, sample)
        for target, rate in [*moves.items(), (state, -sp.Add(*moves.values()))]:
            add_multiple(row, rate, potential(target, sample))
        if degree > _MOST_DEGREE or not all(x.is_polynomial(*symbols) for x in row.values()):
            raise NoClosedForm("the rates or the question are not polynomials of a low degree")
        by_power: dict[Any, Row] = {}
        for key, x in row.items() if moves else ():
            for powers, coefficient in sp.Poly(x, *symbols).terms():
                if not is_zero(element := exact.of(coefficient)):
                    by_power.setdefault(powers, {})[key] = element
        rows += by_power.values()
    left: list[Row] = []
    exact.echelon(rows, {key for row in rows for key in row} - {_ONE, _MEAN}, left)
    means = [-row.get(_ONE, exact.zero) / row[_MEAN] if _MEAN in row else None for row in left if row]
    if not means or any(x is None or not is_zero(x - means[0]) for x in means):
        raise NoClosedForm("the sums over the phases do not close")
    return exact.field.to_sympy(means[0])
