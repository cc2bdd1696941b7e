"""Ball arithmetic: every number is an interval that holds the true value. Zeros stay exact."""

import sympy as sp
from flint import acb, arb, arb_mat, ctx

from qbdsym.algebra import graphs
from qbdsym.algebra.arithmetic import Arithmetic, Matrix, Number, Row
from qbdsym.algebra.evaluate import Evaluator
from qbdsym.algebra.precision import Imprecise


class Balls(Arithmetic):
    """Numbers at the working precision in force when they are made."""

    exact = False
    zero = arb(0)
    one = arb(1)

    def __init__(self) -> None:
        self._evaluate = Evaluator({})
        self._numbers: dict[sp.Expr, arb] = {}

    def of(self, value: sp.Expr) -> arb:
        if value.is_Integer:
            return arb(value.p)
        if value not in self._numbers:
            if len(self._numbers) > 50_000:
                self._numbers.clear()
            number = self._evaluate(value)
            self._numbers[value] = number if isinstance(number, acb) else arb(number)
        return self._numbers[value]

    def pivot_cost(self, value: arb) -> float | None:
        return None if value.contains(0) else -float(abs(value).log().mid())

    def settled(self, row: Row) -> tuple[Row, Number]:
        slack = self.zero
        for x in row.values():
            if not x > 0:
                raise Imprecise
            slack = slack.max(x.rad() / x.lower())
        return {key: x.mid() for key, x in row.items()}, slack.upper()

    def widened(self, value: arb, slack: Number) -> arb:
        return value * arb(1, arb(slack).expm1().upper())

    def product(self, left: Matrix, right: Matrix) -> Matrix:
        if not left or not right or not right[0]:
            return [[] for _ in left]
        return (arb_mat(left) * arb_mat(right)).tolist()

    def solve(self, matrix: Matrix, right: Matrix) -> Matrix:
        if not right or not right[0]:
            return right
        solution = solved(arb_mat(matrix), arb_mat(right)).tolist()
        if any(matrix[i][i].is_zero() for i in range(len(matrix))):
            return solution
        return masked(solution, graphs.pattern_product(graphs.closure(pattern(matrix)), pattern(right)))

    def stein(self, left: Matrix, constant: Matrix, right: Matrix) -> Matrix:
        """By doubling. After k rounds X = S + A X B with A = left^(2^k) and B = right^(2^k), which bounds the rest."""
        if not left or not right:
            return constant
        a, total, b = arb_mat(left), arb_mat(constant), arb_mat(right)
        for _ in range(ctx.prec):
            contraction = norm(a) * norm(b)
            if not contraction.is_finite():
                break
            if contraction < arb(2) ** -ctx.prec:
                rest = arb(0, (2 * contraction * norm(total)).upper())
                return masked(
                    [[x + rest for x in row] for row in total.tolist()], _stein_pattern(left, constant, right)
                )
            total, a, b = total + a * total * b, a * a, b * b
        raise Imprecise


def solved(matrix: arb_mat, right: arb_mat) -> arb_mat:
    try:
        return matrix.solve(right)
    except ZeroDivisionError:
        raise Imprecise from None


def norm(matrix: arb_mat) -> arb:
    """An upper bound on the largest absolute row sum."""
    sums = [sum(map(abs, row), arb(0)).upper() for row in matrix.tolist()]
    return max(sums) if all(total.is_finite() for total in sums) else arb.pos_inf()


def pattern(matrix: Matrix) -> graphs.Pattern:
    return [sum(1 << j for j, x in enumerate(row) if not x.is_zero()) for row in matrix]


def masked(matrix: Matrix, nonzero: graphs.Pattern) -> Matrix:
    """The matrix with exact zeros where the pattern has them."""
    return [
        [x if mask >> j & 1 else Balls.zero for j, x in enumerate(row)]
        for row, mask in zip(matrix, nonzero, strict=True)
    ]


def _stein_pattern(left: Matrix, constant: Matrix, right: Matrix) -> graphs.Pattern:
    a, total, b = pattern(left), pattern(constant), pattern(right)
    while (more := graphs.pattern_sum(total, graphs.pattern_product(graphs.pattern_product(a, total), b))) != total:
        total = more
    return total
