"""What an algorithm may ask of its numbers. Methods and measures are written once, against this class.

Elements have + - * /, and `is_zero` is true only for one known to be zero. A matrix is a list of rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import sympy as sp

from qbdsym.algebra.precision import is_zero

Number = Any
Vector = list[Number]
Matrix = list[Vector]
Row = dict[Any, Number]  # a sparse row


class Singular(ZeroDivisionError):
    """A linear system without a unique solution."""


class Arithmetic(ABC):
    exact: bool
    zero: Number
    one: Number
    labels = True

    @abstractmethod
    def of(self, value: sp.Expr) -> Number:
        """The number for a sympy expression."""

    @abstractmethod
    def pivot_cost(self, value: Number) -> float | None:
        """How bad a pivot the value would be; None if it may be zero."""

    def begin_task(self, cancels: bool = True) -> None:
        """Allow a fresh amount of work on short forms. Where nothing much `cancels`, long ones are not kept."""
        return None

    def label(self, value: Number, name: str) -> Number:
        """The value, to be shown under this name if it becomes a step of a formula."""
        return value

    @contextmanager
    def without_labels(self) -> Iterator[None]:
        """For work on another chain, whose G and pi must not pass for those of the user's."""
        self.labels = False
        try:
            yield
        finally:
            self.labels = True

    def settled(self, row: Row) -> tuple[Row, Number]:
        """Positive numbers without their rounding errors, and a bound on the relative change. See `Elimination`."""
        return row, 0

    def widened(self, value: Number, slack: Number) -> Number:
        """The value with room for a relative error of exp(slack) - 1."""
        return value

    def sum(self, values: Iterable[Number]) -> Number:
        return sum(values, self.zero)

    def dot(self, left: Sequence[Number], right: Sequence[Number]) -> Number:
        return self.sum(x * y for x, y in zip(left, right, strict=True) if not is_zero(x) and not is_zero(y))

    def zeros(self, rows: int, columns: int) -> Matrix:
        return [[self.zero] * columns for _ in range(rows)]

    def identity(self, size: int) -> Matrix:
        return [[self.one if i == j else self.zero for j in range(size)] for i in range(size)]

    def add(self, *matrices: Matrix) -> Matrix:
        return [[self.sum(cells) for cells in zip(*rows, strict=True)] for rows in zip(*matrices, strict=True)]

    def product(self, left: Matrix, right: Matrix) -> Matrix:
        columns = transposed(right)
        result = []
        for row in left:
            filled = [i for i, x in enumerate(row) if not is_zero(x)]
            result.append([self.dot([row[i] for i in filled], [column[i] for i in filled]) for column in columns])
        return result

    def power(self, row: Vector, matrix: Matrix, exponent: int) -> Vector:
        """The row times a power of the matrix."""
        while exponent > 4 * len(matrix):
            if exponent % 2:
                row = self.product([row], matrix)[0]
            matrix, exponent = self.product(matrix, matrix), exponent // 2
        for _ in range(exponent):
            row = self.product([row], matrix)[0]
        return row

    def solve(self, matrix: Matrix, right: Matrix) -> Matrix:
        """X with `matrix` X = `right`."""
        size, width = len(matrix), len(right[0]) if right else 0
        rows = [sparse([*a, *b]) for a, b in zip(matrix, right, strict=True)]
        solved = self.solve_sparse(rows, size)
        return [[solved[i].get(size + j, self.zero) for j in range(width)] for i in range(size)]

    def solve_left(self, matrix: Matrix, left: Matrix) -> Matrix:
        """X with X `matrix` = `left`."""
        return transposed(self.solve(transposed(matrix), transposed(left))) if left and matrix else left

    def solve_sparse(self, rows: list[Row], size: int) -> dict[int, Row]:
        """Gaussian elimination. Columns below `size` are unknowns, and the others are right-hand sides."""
        pivots = self.echelon(rows, range(size))
        if len(pivots) < size:
            raise Singular
        solved: dict[int, Row] = {}
        for column, row in reversed(pivots):
            known = [(-x, solved[c]) for c, x in row.items() if c < size]
            sides = sorted({c for c in row if c >= size}.union(*(part for _, part in known)))
            solved[column] = {
                side: self.sum([row.get(side, self.zero), *(x * part[side] for x, part in known if side in part)])
                for side in sides
            }
        return solved

    def echelon(self, rows: list[Row], unknowns: Iterable[Any], left: list[Row] | None = None) -> list[tuple[Any, Row]]:
        """The pivot columns in order, each with the rest of its row divided by the pivot. Sparse rows go first.

        Rows without a pivot are added to `left`.
        """
        rows, pivots, allowed = [dict(row) for row in rows], [], set(unknowns)
        while rows:
            rows.sort(key=lambda row: -len(allowed.intersection(row)))
            row = rows.pop()
            costs = {c: cost for c, x in row.items() if c in allowed and (cost := self.pivot_cost(x)) is not None}
            if not costs:
                if left is not None:
                    left.append(row)
                continue
            column = min(costs, key=costs.__getitem__)
            pivot = row.pop(column)
            row = {c: x / pivot for c, x in row.items()}
            pivots.append((column, row))
            for other in rows:
                if column in other:
                    subtract_multiple(other, other.pop(column), row)
        return pivots

    def stein(self, left: Matrix, constant: Matrix, right: Matrix) -> Matrix:
        """X with X = `constant` + `left` X `right`, that is, the sum of left^k constant right^k."""
        height, width = len(left), len(right)
        rows = []
        for i in range(height):
            for j in range(width):
                row = {
                    k * width + m: -(left[i][k] * right[m][j])
                    for k in sparse(left[i])
                    for m in range(width)
                    if not is_zero(right[m][j])
                }
                row[i * width + j] = self.one + row.get(i * width + j, self.zero)
                rows.append(row if is_zero(constant[i][j]) else row | {height * width: constant[i][j]})
        solved = self.solve_sparse(rows, height * width)
        return [[solved[i * width + j].get(height * width, self.zero) for j in range(width)] for i in range(height)]


def subtract_multiple(row: Row, factor: Number, other: Row) -> None:
    for column, x in other.items():
        row[column] = row[column] - factor * x if column in row else -(factor * x)
        if is_zero(row[column]):
            del row[column]


def sparse(vector: Sequence[Number]) -> Row:
    return {i: x for i, x in enumerate(vector) if not is_zero(x)}


def transposed(matrix: Matrix) -> Matrix:
    return [list(column) for column in zip(*matrix, strict=True)]


def scaled(matrix: Matrix, factor: Number) -> Matrix:
    return [[x * factor for x in row] for row in matrix]


def negated(matrix: Matrix) -> Matrix:
    return [[-x for x in row] for row in matrix]


def part(matrix: Matrix, rows: Iterable[int], columns: Sequence[int]) -> Matrix:
    return [[matrix[i][j] for j in columns] for i in rows]
