"""Product forms: a stationary law that is v z^n at high levels, with z rational although R is not.

The flow down into the head is then a multiple of v A2, as if G had rank one, and the rest is a finite chain. The
guess is right exactly when the flow up out of the head is a multiple of v A0, which is checked in the field.
"""

from contextlib import suppress
from typing import NamedTuple

from qbdsym.algebra.arithmetic import Matrix, Singular, Vector, scaled, sparse, transposed
from qbdsym.algebra.canonical import Canonical
from qbdsym.algebra.factors import Factoring, Z
from qbdsym.algebra.field import Field, TooLarge
from qbdsym.algebra.precision import is_zero
from qbdsym.algebra.symbolic import Symbolic
from qbdsym.chain.blocks import Blocks
from qbdsym.chain.chain import Chain
from qbdsym.errors import QBDError
from qbdsym.measures.repeating import RepeatingLaw

_MOST_PHASES = 30
_MOST_WORK = 2_000_000


class RankOneFactors(NamedTuple):
    """They act on the stationary law as the true G and R do."""

    G: list[Matrix]
    R: list[Matrix]

    def eigenpairs(self) -> list[object]:
        return []


def single_mode(numbers: Symbolic, chain: Chain) -> RankOneFactors | None:
    """None if the law has no such form, or if finding it takes too much work."""
    blocks = chain.repeating
    if not 1 < blocks.size <= _MOST_PHASES or blocks.width > 1 or any(blocks.exits) or len(blocks.components) > 1:
        return None
    with suppress(TooLarge, Singular, ZeroDivisionError, QBDError):
        if (mode := _positive_mode(numbers, blocks)) is None:
            return None
        family = blocks.matrices(numbers)
        (up,), (down,) = (numbers.product([mode], family[step]) for step in (1, -1))
        falling = numbers.sum(down)
        factors = RankOneFactors(
            [[[x / falling for x in down] for _ in mode]],
            [[[numbers.sum(row) * x / falling for x in mode] for row in family[1]]],
        )
        top = RepeatingLaw(numbers, chain, lambda: factors).level(chain.head)
        (flow,) = numbers.product([[top.get((chain.head, *p), numbers.zero) for p in blocks.phases]], family[1])
        if sparse(flow) and all(
            (a * numbers.sum(up) - b * numbers.sum(flow)).is_zero() for a, b in zip(flow, up, strict=True)
        ):
            return factors
    return None


def _positive_mode(numbers: Symbolic, blocks: Blocks) -> Vector | None:
    """The positive v with v (A0 + z A1 + z^2 A2) = 0 for a rational z in (0, 1)."""
    exact = Canonical(Field(5_000, _MOST_WORK))
    field, family = exact.field, blocks.matrices(exact)

    def at(z: object) -> Matrix:
        return exact.add(family[1], scaled(family[0], z), scaled(family[-1], z * z))  # type: ignore[operator]

    factoring = Factoring(field, numbers.region)
    column = exact.solve(at(exact.of(Z)), [[exact.one * (i + 1) ** 2] for i in range(blocks.size)])
    for factor, _ in factoring.factors(field.cleared([*(x for (x,) in column), exact.one])[-1]):
        if factor.degree == 1 and factor.inside and factor.coefficients[0] != 0:
            low, high = factor.coefficients
            rows = [sparse(row) for row in transposed(at(exact.of(-low / high)))]
            with suppress(Singular):
                found = exact.null_vector(rows, list(range(blocks.size)))
                mode = [field.to_sympy(found[i]) for i in range(blocks.size)]
                if not any(map(is_zero, found.values())) and all(numbers.region.value(x) > 0 for x in mode):
                    return [numbers.of(factoring.shortener.best(found[i])) for i in range(blocks.size)]
    return None
