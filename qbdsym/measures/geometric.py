"""pi(n) as a formula in n: a row times the n-th power of a matrix."""

from math import comb
from typing import Any

import sympy as sp
from flint import arb, arb_mat, fmpq_mat, fmpq_poly

from qbdsym.algebra import graphs, named
from qbdsym.algebra.arithmetic import Arithmetic, Matrix, Number, Vector, sparse
from qbdsym.algebra.nodes import Node
from qbdsym.algebra.precision import Ball, to_fmpq, to_rational
from qbdsym.chain.source import Phase
from qbdsym.measures.repeating import RepeatingLaw

Sequence = list[tuple[Number, list[Number]]]  # the sum of base^t (c0 + c1 t + c2 binomial(t, 2) + ...)


class PowerEntry(Node):
    """`PowerEntry(t, k, size, *row, *matrix)` is entry k of the row times the t-th power of the matrix."""

    def _parts(self, convert: Any) -> tuple[list[Any], list[list[Any]]]:
        size, values = int(self.args[2]), [convert(x) for x in self.args[3:]]
        return values[:size], [values[size * i : size * i + size] for i in range(1, size + 1)]

    def ball(self, evaluate: Any) -> Ball:
        row, matrix = self._parts(lambda x: arb(evaluate(x)))
        return (arb_mat([row]) * arb_mat(matrix) ** evaluate.whole(self.args[0]))[0, int(self.args[1])]

    def written_out(self) -> sp.Expr | None:
        if not self.args[0].is_Integer or int(self.args[2]) ** self.args[0] > 500:
            return None
        row, matrix = self._parts(lambda x: x)
        for _ in range(self.args[0]):
            row = [sp.Add(*(x * line[k] for x, line in zip(row, matrix, strict=True))) for k in range(len(row))]
        return row[int(self.args[1])]

    def _sympystr(self, printer: Any) -> str:
        row, matrix = (printer._print(x) for x in self._parts(lambda x: x))
        return f"({row}*{matrix}^({printer._print(self.args[0])}))[{self.args[1]}]"

    def _latex(self, printer: Any) -> str:
        row, matrix = self._parts(lambda x: x)
        product = printer._print(sp.Matrix([row])) + printer._print(sp.Matrix(matrix))
        return rf"\left[{product}^{{{printer._print(self.args[0])}}}\right]_{{{self.args[1]}}}"


def explicit_powers(numbers: Arithmetic, row: Vector, matrix: Matrix) -> tuple[int, list[Sequence]] | None:
    """A number of steps, and the entries of the row times M^t counted from there, if M is triangular in some
    order or has rank one. Otherwise None."""
    graph = {i: sparse(line) for i, line in enumerate(matrix)}
    filled = [i for i in graph if graph[i]]
    order = graphs.components(graph)
    if (len(order) < len(matrix) or len(filled) == 1 < len(matrix)) and _has_rank_one(matrix, filled):
        ratio, following = numbers.sum(matrix[i][i] for i in graph), numbers.product([row], matrix)[0]
        if not ratio.is_zero():
            shifted = all((x * ratio - y).is_zero() for x, y in zip(row, following, strict=True))
            return int(not shifted), [[(ratio, [x])] for x in (row if shifted else following)]
    if len(order) < len(matrix) or (not numbers.exact and len(matrix) > 1):
        return None
    skipped = sum(matrix[i][i].is_zero() for i in graph)  # After that many steps the eigenvalue 0 has died out.
    row = numbers.power(row, matrix, skipped)
    found: dict[int, Sequence] = {}
    for (j,) in order:
        own = matrix[j][j]
        solution: Sequence = []
        for i in found:
            for base, coefficients in found[i] if j in graph[i] else ():
                solution = _merged(
                    solution, base, _driven(numbers, [c * matrix[i][j] for c in coefficients], base, own)
                )
        rest = row[j] - numbers.sum(coefficients[0] for _, coefficients in solution)
        found[j] = solution if own.is_zero() else _merged(solution, own, [rest])
    return skipped, [found[j] for j in range(len(matrix))]


def _has_rank_one(matrix: Matrix, filled: list[int]) -> bool:
    first = matrix[filled[0]]
    column = min(sparse(first))
    minors = (
        x * first[column] - matrix[i][column] * y for i in filled[1:] for x, y in zip(matrix[i], first, strict=True)
    )
    return all(minor.is_zero() for minor in minors)


def _driven(numbers: Arithmetic, forcing: list[Number], base: Number, own: Number) -> list[Number]:
    """The coefficients of a solution of x(t + 1) = own x(t) + base^t forcing(t), of the same form."""
    gap = base - own
    if base is own or gap.is_zero():
        return [numbers.zero, *(c / base for c in forcing)]
    found = [numbers.zero]
    for c in reversed(forcing):
        found.insert(0, (c - base * found[0]) / gap)
    return found[:-1]


def _merged(sequence: Sequence, base: Number, coefficients: list[Number]) -> Sequence:
    for i, (other, present) in enumerate(sequence):
        if other is base or (other - base).is_zero():
            longer, shorter = sorted((present, coefficients), key=len, reverse=True)
            summed = [x + y for x, y in zip(longer, shorter, strict=False)] + longer[len(shorter) :]
            return [*sequence[:i], (other, summed), *sequence[i + 1 :]]
    return [*sequence, (base, coefficients)]


def shifted_back(numbers: Arithmetic, sequence: Sequence, steps: int) -> Sequence:
    """The same sequence in terms of n = t + steps."""
    found = []
    for base, coefficients in sequence:
        # binomial(n - s, k) is the sum over i of binomial(-s, k - i) binomial(n, i).
        weights = [int(sp.binomial(-steps, d)) for d in range(len(coefficients))]
        moved = [
            numbers.sum(c * weights[k - i] for k, c in enumerate(coefficients) if k >= i)
            for i in range(len(coefficients))
        ]
        found.append((base, [c / base**steps for c in moved]))
    return found


def general_term(law: RepeatingLaw, phases: list[Phase]) -> list[Any]:
    """The probability of some phases at level n: the levels that are exceptions, then a sequence or a matrix power."""
    numbers, bottom = law.numbers, law.chain.bottom

    def at(level: int) -> Number:
        return numbers.sum(x for state, x in law.level(level).items() if state[1:] in phases)

    start, power = law.top + 1, None
    sequence: Sequence = []
    if chosen := [i for i, phase in enumerate(law.phases) if phase in phases]:
        start, window = law.first_window
        columns = [len(window) - len(law.phases) + i for i in chosen]
        if explicit := explicit_powers(numbers, window, law.companion):
            start += explicit[0]
            for base, coefficients in (term for column in columns for term in explicit[1][column]):
                sequence = _merged(sequence, base, coefficients)
            sequence = shifted_back(numbers, sequence, start)
        else:
            power = [start, columns, window, law.companion]

    def follows_rule(level: int) -> bool:
        if power or not numbers.exact or level < 0:
            return False
        rule = numbers.sum(base**level * c * comb(level, k) for base, row in sequence for k, c in enumerate(row))
        return bool((rule - at(level)).is_zero())

    return [[(level, at(level)) for level in range(bottom, start) if not follows_rule(level)], sequence, power]


def assembled(parts: list[Any], n: sp.Symbol) -> sp.Expr:
    """The formula, from what `general_term` gives once that is in sympy."""
    exceptions, sequence, power = parts
    if power:
        start, columns, window, matrix = power
        entries = [named.name("", x) for x in (*window, *(x for row in matrix for x in row))]
        rule = sp.Add(*(PowerEntry(n - start, *map(sp.Integer, (k, len(window))), *entries) for k in columns))
    else:
        rule = sp.Add(
            *(base**n * sp.Add(*(c * sp.binomial(n, k) for k, c in enumerate(row))) for base, row in sequence)
        )
    return sp.Piecewise(*((value, sp.Eq(n, level)) for level, value in exceptions), (rule, True))


def rational_series(row: list[sp.Expr], matrix: list[list[sp.Expr]], kept: int) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """Numerator and denominator of the sum over t of z^t times the last `kept` entries of row M^t, for floats."""
    exact = fmpq_mat([[to_fmpq(x) for x in line] for line in matrix])
    under = exact.charpoly().coeffs()[::-1]
    vector, series = fmpq_mat([[to_fmpq(x) for x in row]]), []
    for _ in row:
        series.append(sum(vector.entries()[-kept:]))
        vector *= exact
    over = fmpq_poly(under).mul_low(fmpq_poly(series), len(row)).coeffs()
    return [to_rational(c) for c in over], [to_rational(c) for c in under]
