"""A formula that is derived for large sizes is compared with the listed chain at the small ones, where the edges of
the chain run into each other. It gets a case of its own wherever they differ."""

from collections.abc import Callable
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import sympy as sp

from qbdsym.algebra.formula import closed, opened, substituted
from qbdsym.algebra.precision import to_rational
from qbdsym.chain.system import System
from qbdsym.errors import NoClosedForm, QBDError
from qbdsym.solvers.base import Solver
from qbdsym.solvers.listed import listed_solver

Values = dict[sp.Symbol, sp.Expr]

_LARGEST = 4


class Sample(NamedTuple):
    sizes: Values
    exact: Solver
    point: Values  # stable values for the other parameters
    numeric: Solver


class SmallSizes:
    """`order` holds the conditions that the sizes are taken to satisfy."""

    def __init__(self, system: System, order: list[sp.Basic], limit: int) -> None:
        self.samples: list[Sample] = []
        sizes = system.unknown_sizes
        for values in product(map(sp.Integer, range(1, _LARGEST + (len(sizes) < 3))), repeat=len(sizes)):
            chosen = dict(zip(sizes, values, strict=True))
            with suppress(QBDError, IndexError):
                if all(condition.xreplace(chosen) for condition in order):
                    exact = listed_solver(system.subs(chosen), None, limit)
                    point = {symbol: to_rational(x) for symbol, x in exact.region.points[0].items()}
                    self.samples.append(
                        Sample(chosen, exact, point, listed_solver(exact.system.subs(point), 25, limit))
                    )

    def completed(
        self,
        formula: sp.Expr,
        ask: Callable[[Solver, Values], Any],
        places: Callable[[Values], list[Values]] = lambda _: [{}],
    ) -> sp.Expr:
        """`ask(solver, values)` puts the same question to a listed chain; `places` gives values for any indices."""
        for sizes, exact, point, numeric in self.samples:
            for place in places(sizes):
                try:
                    truth = ask(numeric, sizes | point | place)
                except QBDError:
                    continue
                value = closed(substituted([formula], sizes | point | place)[0]).evalf(20)
                if value.free_symbols or (value.is_finite and abs(value - truth) <= 1e-15 * abs(truth) + 1e-40):
                    continue
                if len(sizes) > 1:
                    raise NoClosedForm(f"the general formula fails at {sizes}")
                where = sp.And(*(sp.Eq(symbol, x) for symbol, x in (sizes | place).items()))
                formula = sp.Piecewise((opened(ask(exact, sizes | place)), where), (formula, True))
        return formula
