"""Any finite phase space, through the roots of det A(z).

Write P(z) = z^d A(z), where d is the longest fall, and D(z) = z^d I - G_1 z^(d-1) - ... - G_d. Then P = L D, and
L(z) is invertible wherever G has an eigenvalue. So D P^-1 has no pole there. If a column of P^-1 is v(z)/q(z) in
lowest terms, and g is the part of q whose roots belong to G, this says

    D(z) v(z) = 0 modulo g(z),

which is a set of linear equations for the entries of the G_i. All columns together determine them, whether
eigenvalues repeat or not. Only the coefficients of g are irrational, and they are real.
"""

from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp
from flint import arb

from qbdsym.algebra import graphs, named
from qbdsym.algebra.arithmetic import Arithmetic, Matrix, Number, Vector, scaled, sparse
from qbdsym.algebra.balls import Balls
from qbdsym.algebra.canonical import Canonical
from qbdsym.algebra.factors import Factor, Factoring, Z
from qbdsym.algebra.precision import SAMPLE_BITS, is_zero, precision
from qbdsym.errors import NoClosedForm
from qbdsym.methods.problem import Problem


class Congruence(NamedTuple):
    """D(z) v(z) = 0 modulo the `power` of a monic polynomial. Coefficients run from the constant up."""

    vector: list[list[sp.Expr]]
    modulus: list[sp.Expr]
    power: int


class _Sampled(Balls):
    """Values at a sample point, which decide which equations are independent."""

    def __init__(self, problem: Problem) -> None:
        self.region = problem.region

    def of(self, value: sp.Expr) -> arb:
        return arb(self.region.value(value))


class Spectrum:
    """The poles of P^-1, column by column."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.exact = Canonical()
        self.factoring = Factoring(self.exact.field, problem.region)
        family, z = problem.matrices(self.exact), self.exact.of(Z)
        self.fall = -min(family)
        self.polynomial = self.exact.add(*(scaled(block, z ** (step + self.fall)) for step, block in family.items()))
        # G_i can be nonzero only in the columns that a fall of i or more leads to.
        self.landings = [
            (drop, j)
            for drop in range(1, self.fall + 1)
            for j in range(problem.blocks.size)
            if any(not is_zero(row[j]) for step in range(drop, self.fall + 1) for row in family[-step])
        ]
        self._columns: dict[int, tuple[list[list[sp.Expr]], list[tuple[Factor, int]]]] = {}

    def column(self, number: int) -> tuple[list[list[sp.Expr]], list[tuple[Factor, int]]]:
        """The numerators of a column of P^-1, and the factors of their common denominator."""
        if number not in self._columns:
            exact = self.exact
            unit = [[exact.one if i == number else exact.zero] for i in range(len(self.polynomial))]
            *numerators, denominator = exact.field.cleared(
                [*(x for (x,) in exact.solve(self.polynomial, unit)), exact.one]
            )
            common = numerators[0] * 0
            for numerator in numerators:
                common = common.gcd(numerator)
            vector = [self.factoring.expressions(numerator / common) for numerator in numerators]
            self._columns[number] = vector, self.factoring.factors(denominator)
        return self._columns[number]

    def named_count(self) -> int:
        """About how many irrational coefficients this side needs."""
        return sum(factor.inside**2 for factor, _ in self.column(0)[1] if factor.is_split)

    def congruences(self) -> Iterator[Congruence]:
        for at_zero in (False, True):
            for number in range(len(self.polynomial)):
                vector, factors = self.column(number)
                for factor, power in factors:
                    power = self._share(power) if factor.on_circle else power if factor.inside else 0
                    if power and (factor.coefficients[0] == 0) == at_zero:
                        yield Congruence(vector, self.factoring.inner_part(factor, self.problem.root_name()), power)

    def eigenpairs(self) -> list[tuple[sp.Expr, list[sp.Expr]]]:
        """The simple real eigenvalues of G other than 0 and 1, each with its shortest eigenvector."""
        vectors: dict[sp.Expr, list[list[sp.Expr]]] = {}
        for vector, modulus, power in self.congruences():
            if power == 1 and len(modulus) == 2 and modulus[0] not in (0, -1):
                root = -modulus[0]
                entries = [sp.Add(*(c * root**k for k, c in enumerate(entry))) for entry in vector]
                vectors.setdefault(root, []).append(entries)
        return [(root, min(own, key=lambda v: sum(map(named.operations, v)))) for root, own in vectors.items()]

    def _share(self, power: int) -> int:
        """How often a root on the unit circle belongs to this side."""
        drift = self.problem.drifts[0] if self.problem.drifts else -1
        return power // 2 if drift == 0 else power if (drift < 0) != self.problem.dual else 0

    def equations(self, numbers: Arithmetic, congruence: Congruence) -> list[tuple[Vector, Vector]]:
        """Each has a coefficient for every landing, and a right-hand side for every row of G."""
        modulus = [numbers.one]
        for _ in range(congruence.power):
            modulus = _times(numbers, modulus, [numbers.of(c) for c in congruence.modulus])
        shifted = [[_remainder(numbers, [numbers.of(c) for c in entry], modulus) for entry in congruence.vector]]
        for _ in range(self.fall):
            shifted.append([_remainder(numbers, [numbers.zero, *entry], modulus) for entry in shifted[-1]])
        return [
            ([shifted[self.fall - drop][j][k] for drop, j in self.landings], [entry[k] for entry in shifted[-1]])
            for k in range(len(modulus) - 1)
        ]

    def independent(self) -> list[tuple[Congruence, list[int]]]:
        """As many independent equations as there are landings."""
        sampled, chosen = _Sampled(self.problem), []
        rows: list[dict[int, Number]] = []
        with precision(SAMPLE_BITS):
            for congruence in self.congruences() if self.landings else ():
                useful = []
                for k, (row, _) in enumerate(self.equations(sampled, congruence)):
                    if len(sampled.echelon([*rows, sparse(row)], range(len(row)))) > len(rows):
                        rows.append(sparse(row))
                        useful.append(k)
                chosen += [(congruence, useful)] if useful else []
                if len(rows) == len(self.landings):
                    break
        if len(rows) < len(self.landings):
            raise NoClosedForm("the eigenvectors could not be separated at the sample point; use solve(digits=...)")
        return chosen

    def solve(self, numbers: Arithmetic) -> list[Matrix]:
        chosen, size = self.independent(), len(self.polynomial)
        self._record([congruence for congruence, _ in chosen])
        equations = []
        for congruence, useful in chosen:
            block = self.equations(numbers, congruence)
            equations += [_normalised(numbers, *block[k]) for k in useful]
        columns = numbers.solve([row for row, _ in equations], [side for _, side in equations])
        falls = [numbers.zeros(size, size) for _ in range(self.fall)]
        possible = self._possible()
        for (drop, j), column in zip(self.landings, columns, strict=True):
            for i, x in enumerate(column):
                if possible is None or possible[i] >> j & 1:
                    falls[drop - 1][i][j] = x
        return falls

    def _possible(self) -> graphs.Pattern | None:
        """The entries that the graph allows to be positive. The others vanish only modulo the polynomials."""
        blocks = self.problem.blocks
        if blocks.width > 1:
            return None
        first, visits = blocks.descents
        if not self.problem.dual:
            return first
        rises = graphs.pattern_product(blocks.pattern(1), visits)
        return [sum((row >> j & 1) << i for i, row in enumerate(rises)) for j in range(blocks.size)]

    def _record(self, congruences: list[Congruence]) -> None:
        letter = self.problem.letter
        moduli = {tuple(c.modulus): c.power for c in congruences}
        product = sp.Mul(*(sp.Add(*(c * Z**k for k, c in enumerate(m))) ** power for m, power in moduli.items()))
        self.problem.note(
            f"The eigenvalues of ${letter}$ are the smallest roots of the determinant of the matrix polynomial of the "
            f"blocks. Factoring it and placing its roots gives the polynomial $g$ below. The matrix polynomial's "
            f"inverse times $zI - {letter}$ has no poles at the roots of $g$, which is a linear system for ${letter}$.",
            ("g(z)", product),
        )
        if self.problem.region.parameters:
            self.problem.assumptions.append(
                f"each factor of the determinant has the same number of roots in the unit disc throughout the stable "
                f"region, as it has at {len(self.problem.region.points)} sample points"
            )


def _normalised(numbers: Arithmetic, row: Vector, side: Vector) -> tuple[Vector, Vector]:
    """An equation whose entries are all equal, as for the root 1, says that the rows of G sum to 1."""
    if all(is_zero(x - row[0]) for x in (*row, *side)):
        return [numbers.one] * len(row), [numbers.one] * len(side)
    return row, side


def _times(numbers: Arithmetic, left: Vector, right: Vector) -> Vector:
    return [
        numbers.sum(x * right[k - i] for i, x in enumerate(left) if 0 <= k - i < len(right))
        for k in range(len(left) + len(right) - 1)
    ]


def _remainder(numbers: Arithmetic, poly: Vector, monic: Vector) -> Vector:
    degree = len(monic) - 1
    rest = poly + [numbers.zero] * (degree - len(poly))
    while len(rest) > degree:
        top = rest.pop()
        for i in range(degree):
            rest[len(rest) - degree + i] -= top * monic[i]
    return rest


def simpler_side(problem: Problem) -> Spectrum:
    """The side with fewer irrational coefficients."""
    own = Spectrum(problem)
    if own.named_count() <= 1:
        return own
    return min(own, Spectrum(problem.turned()), key=Spectrum.named_count)
