"""A block of rank one (Ramaswami and Latouche).

If A2 is a column v times a row a with sum 1, the phase after every step down has the law a. So G = x a for a
column x, which is all ones when the level is sure to fall. Otherwise x = (-A1 - g A0)^-1 v, where the scalar
g = a x is the smallest positive root of g = a (-A1 - g A0)^-1 v. For A0 of rank one the same holds for R.
"""

import sympy as sp

from qbdsym.algebra import graphs
from qbdsym.algebra.arithmetic import Arithmetic, Matrix, Number, Vector, negated, part, scaled, sparse
from qbdsym.algebra.canonical import Canonical
from qbdsym.algebra.factors import Factoring, Z
from qbdsym.algebra.field import Field
from qbdsym.algebra.precision import is_zero
from qbdsym.methods.problem import Factors, Family, Method, Problem
from qbdsym.methods.size import refuse_large


def has_rank_one(problem: Problem) -> bool:
    """Whether the only block that leads down has rank one, or is zero."""
    blocks = problem.blocks
    if (blocks.rise if problem.dual else blocks.fall) > 1:
        return False
    entries, field = blocks.jumps.get(1 if problem.dual else -1, {}), Field()
    if len(entries) != len({i for i, _ in entries}) * len({j for _, j in entries}):
        return False
    top, left = next(iter(entries), (0, 0))
    return all(
        is_zero(field.of(rate) * field.of(entries[top, left]) - field.of(entries[i, left]) * field.of(entries[top, j]))
        for (i, j), rate in entries.items()
    )


def is_explicit(problem: Problem) -> bool:
    """Whether a block of rank one needs no root."""
    return not problem.dual and problem.always_returns


def _split(numbers: Arithmetic, block: Matrix) -> tuple[Vector, Vector]:
    column = [numbers.sum(row) for row in block]
    top = next(iter(sparse(column)))
    return column, [x / column[top] for x in block[top]]


def _arrivals(numbers: Arithmetic, family: Family, root: Number) -> Vector:
    """The column x. It is zero in the phases from which no step down can be reached."""
    column = _split(numbers, family[-1])[0]
    matrix = negated(numbers.add(*(scaled(family[step], root**step) for step in family if step >= 0)))
    feeding = graphs.reversed_graph({i: sparse(row) for i, row in enumerate(matrix)})
    live = sorted(graphs.reachable(sparse(column), feeding.__getitem__))
    solved = dict(zip(live, numbers.solve(part(matrix, live, live), [[column[i]] for i in live]), strict=True))
    return [solved[i][0] if i in solved else numbers.zero for i in range(len(column))]


def _root(problem: Problem) -> sp.Expr:
    """The equation has at most one root inside the unit disc, and if it has none, the root wanted is 1."""
    exact = Canonical()
    factoring = Factoring(exact.field, problem.region)
    family, z = problem.matrices(exact), exact.of(Z)
    image = exact.dot(_split(exact, family[-1])[1], _arrivals(exact, family, z))
    inner = [factor for factor, _ in factoring.factors(exact.field.parts(image - z)[0]) if factor.inside]
    root = -factoring.inner_part(inner[0], problem.root_name())[0] if inner else sp.S.One
    if problem.blocks.size > 1 or problem.blocks.width > 1:
        problem.note(
            f"The one eigenvalue of ${problem.letter}$ that need not vanish is the smallest positive solution of "
            "the scalar equation",
            ("z", factoring.shortener.quick(image)),
        )
    return root


def solve_side(problem: Problem, numbers: Arithmetic) -> Matrix:
    family, size = problem.matrices(numbers), problem.blocks.size
    if not any(map(sparse, family[-1])):
        return numbers.zeros(size, size)
    row = _split(numbers, family[-1])[1]
    if is_explicit(problem):
        return [list(row) for _ in row]
    root = numbers.of(_root(problem))
    return [[root]] if size == 1 else [[x * a for a in row] for x in _arrivals(numbers, family, root)]


def choose_side(problem: Problem) -> Problem | None:
    """The side on which a block has rank one, if any; the one that needs no root first."""
    sides = sorted((problem, problem.turned()), key=lambda side: not is_explicit(side))
    if not is_explicit(sides[0]) and problem.blocks.size == 1 and problem.blocks.rise == 1 and not problem.names:
        sides.sort(key=lambda side: not side.dual)  # The law is written in R, so R gets the name.
    return next(filter(has_rank_one, sides), None)


class RankOne(Method):
    name = "rank_one"

    def refusal(self, problem: Problem) -> str | None:
        if choose_side(problem) is None:
            return "neither the moves down nor the moves up form a single block of rank one"
        return None

    def suits(self, problem: Problem) -> bool:
        side = choose_side(problem)
        return side is not None and (is_explicit(side) or len(problem.blocks.components) == 1)

    def check_size(self, problem: Problem) -> None:
        side = choose_side(problem)
        if side is not None and not is_explicit(side):
            refuse_large(problem, one_root=True)

    def solve(self, problem: Problem, numbers: Arithmetic) -> Factors:
        side = choose_side(problem)
        assert side is not None
        way, result = ("up", "R") if side.dual else ("down", "G")
        problem.note(
            f"The block of the moves {way} has rank one, and so has ${result}$ (Ramaswami and Latouche; Theorem 1 "
            "of van Leeuwaarden and Winands)."
            + (
                " The level is sure to fall, so each row of $G$ is the law of the phase after a step down."
                * is_explicit(side)
            )
        )

        def solved() -> list[Matrix]:
            return [solve_side(side, numbers)]

        return Factors(problem, numbers, dual_falls=solved) if side.dual else Factors(problem, numbers, falls=solved)
