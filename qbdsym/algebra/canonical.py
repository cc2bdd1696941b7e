"""Plain arithmetic in a field, for work that needs the canonical value whatever it costs."""

from collections.abc import Iterable

import sympy as sp
from flint import fmpq

from qbdsym.algebra.arithmetic import Arithmetic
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
