"""Sums over all high levels without (I - R)^-1.

For f polynomial in the level, the equation Q h = -f has a polynomial solution h on the repeating levels. The
stationary mean of Q h is zero, so with h cut off below some level, the sum of pi f above it is the flow of h across
the cut. That is linear in a few probabilities, with coefficients that are rational in the rates.

In powers t^k of the level, and with M_r the sum of d^r A_d, the equation reads

    M_0 h_j + (j + 1) M_1 h_(j+1) + binomial(j + 2, 2) M_2 h_(j+2) + ... = -f_j.

M_0 has one null vector for each closed class of phases. Its multiple in h_(j+1) is found with the rest of h_j, from
a matrix that is regular because no class has zero drift.
"""

from functools import cached_property
from math import comb

from qbdsym.algebra.arithmetic import Arithmetic, Matrix, Vector, negated, part, scaled, sparse, transposed
from qbdsym.chain.blocks import Blocks


class Poisson:
    def __init__(self, numbers: Arithmetic, blocks: Blocks) -> None:
        self.numbers, self.blocks = numbers, blocks
        self.family = blocks.matrices(numbers)
        self._moments: dict[int, Matrix] = {}

    def _moment(self, order: int) -> Matrix:
        if order not in self._moments:
            blocks = (scaled(block, step**order) for step, block in self.family.items() if step**order)
            self._moments[order] = self.numbers.add(*blocks)
        return self._moments[order]

    @cached_property
    def _null_vectors(self) -> list[Vector]:
        """For each closed class, the probability of ending in it."""
        numbers, blocks = self.numbers, self.blocks
        if len(blocks.classes) == 1 and not any(blocks.exits):
            return [[numbers.one] * blocks.size]
        passing = sorted(set(range(blocks.size)).difference(*blocks.classes))
        entering = [[numbers.sum(self._moment(0)[i][j] for j in phases) for phases in blocks.classes] for i in passing]
        found = dict(
            zip(passing, numbers.solve(negated(part(self._moment(0), passing, passing)), entering), strict=True)
        )
        return [
            [found[i][c] if i in found else numbers.one if i in phases else numbers.zero for i in range(blocks.size)]
            for c, phases in enumerate(blocks.classes)
        ]

    @cached_property
    def _matrix(self) -> Matrix:
        columns = transposed(self._moment(0))
        for phases, null in zip(self.blocks.classes, self._null_vectors, strict=True):
            columns[phases[0]] = self._applied(1, null)
        return negated(transposed(columns))

    def _applied(self, order: int, vector: Vector) -> Vector:
        return [x for (x,) in self.numbers.product(self._moment(order), [[x] for x in vector])]

    def solve(self, source: list[Vector]) -> list[Vector]:
        """The coefficients of h from those of f, each a vector over the phases."""
        numbers = self.numbers
        found = [[numbers.zero] * self.blocks.size for _ in range(len(source) + 1)]
        for j in reversed(range(len(source))):
            known = [
                [x * comb(k, j) for x in self._applied(k - j, found[k])]
                for k in range(j + 1, len(found))
                if sparse(found[k])
            ]
            right = [[numbers.sum(cells)] for cells in zip(source[j], *known, strict=True)]
            found[j] = [x for (x,) in numbers.solve(self._matrix, right)]
            for phases, null in zip(self.blocks.classes, self._null_vectors, strict=True):
                multiple, found[j][phases[0]] = found[j][phases[0]] / (j + 1), numbers.zero
                found[j + 1] = [x + multiple * y for x, y in zip(found[j + 1], null, strict=True)]
        return found
