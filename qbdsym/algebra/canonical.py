"""Plain arithmetic in a field, for work that needs the canonical value whatever it costs."""

from collections.abc import Iterable
from typing import Any

import sympy as sp
from flint import fmpq

from qbdsym.algebra.arithmetic import Arithmetic, Row, Singular
from qbdsym.algebra.field import Element, Field, terms
from qbdsym.algebra.precision import is_zero


class Canonical(Arithmetic):
    exact = True
    zero = fmpq(0)
    one = fmpq(1)

    def __init__(self, field: Field | None = None) -> None:
        self.field = field or Field()

    def of(self, value: sp.Expr) -> Element:
        return self.field.of(value)

    def sum(self, values: Iterable[Element]) -> Element:
        return self.field.sum(values)

    def pivot_cost(self, value: Element) -> float | None:
        return None if is_zero(value) else terms(value)

    def null_vector(self, rows: list[Row], unknowns: list[Any]) -> Row:
        """The solution of homogeneous equations whose first nonzero entry is 1. `Singular` unless there is just one."""
        pivots = self.echelon(rows, unknowns)
        free = [key for key in unknowns if key not in dict(pivots)]
        if len(free) != 1:
            raise Singular
        found = {free[0]: self.one}
        for key, row in reversed(pivots):
            found[key] = -self.sum(x * found[other] for other, x in row.items())
        first = next(found[key] for key in unknowns if not is_zero(found[key]))
        return {key: x / first for key, x in found.items()}
