"""R and G by counting lattice paths, for a given number of phases. `step_classes` has the formulas."""

from collections.abc import Callable
from functools import cache, cached_property
from itertools import islice

import sympy as sp

from qbdsym.algebra import named
from qbdsym.algebra.arithmetic import Arithmetic, Matrix
from qbdsym.algebra.precision import to_fmpq, to_rational
from qbdsym.methods import triangular
from qbdsym.methods.path_sums import RISE, counted_paths, path_sum, weight
from qbdsym.methods.problem import Factors, Method, Problem, jump_refusal
from qbdsym.methods.rank_one import RankOne
from qbdsym.methods.step_classes import ClassOne, StepClass, Steps, classify, step_rows

_WRITTEN_TERMS = 150  # A longer sum keeps its summation signs.


class _Sequences:
    """The path sums for whole numbers h, each as one named step."""

    def __init__(self) -> None:
        self._made: dict[str, Callable[[sp.Expr], sp.Expr]] = {}

    def __call__(self, letter: str, shares: Steps) -> Callable[[sp.Expr], sp.Expr]:
        general = cache(lambda: path_sum(shares))

        @cache
        def term(rise: sp.Expr) -> sp.Expr:
            if all(share.is_Rational for share in shares.values()):
                numbers = {step: to_fmpq(share) for step, share in shares.items()}
                parts = (count * weight(numbers, uses) for count, uses in counted_paths(shares, int(rise)))
                return to_rational(sum(parts, to_fmpq(sp.S.Zero)))
            counted = list(islice(counted_paths(shares, int(rise)), _WRITTEN_TERMS))
            if len(counted) == _WRITTEN_TERMS:
                return named.name(f"{letter}_{rise}", general().xreplace({RISE: rise}))
            value = sp.Add(*(count * weight(shares, uses) for count, uses in counted))
            return named.name(f"{letter}_{rise}", value) if value.is_Add or not value.free_symbols else value

        return self._made.setdefault(letter, term)


def step_class(problem: Problem) -> StepClass | str:
    blocks = problem.blocks
    if blocks.size < 2:
        return "there is only one phase"
    if any(blocks.exits):
        return "the level has resets"
    rows = step_rows(blocks)
    for i in range(2, blocks.size - 1):
        if rows[i] != rows[1]:
            return f"the moves of the interior phases differ, as for those in positions 1 and {i}"
    return jump_refusal(blocks) or classify(rows[0], rows[1] if blocks.size > 2 else None, rows[-1])


class _Counted(Factors):
    def __init__(self, problem: Problem, numbers: Arithmetic, kind: StepClass) -> None:
        super().__init__(problem, numbers, lambda: self._lifted("G"))
        self.kind, self.terms = kind, _Sequences()

    def written(self, letter: str) -> list[list[sp.Expr]]:
        return self._rows(letter)

    @cached_property
    def _rows(self) -> Callable[[str], list[list[sp.Expr]]]:
        positions = [sp.Integer(i) for i in range(self.problem.blocks.size)]

        @cache
        def rows(letter: str) -> list[list[sp.Expr]]:
            if letter == "U":
                family = self.problem.blocks.expressions()
                return (family[0] + family[1] * sp.Matrix(rows("G"))).tolist()
            return [[self.kind.entry(letter, j, k, positions[-1], self.terms) for k in positions] for j in positions]

        return rows

    @cached_property
    def R(self) -> list[Matrix]:
        return self._lifted("R")

    def _lifted(self, letter: str) -> list[Matrix]:
        rows = enumerate(self._rows(letter))
        return [[[self._number(f"{letter}_{j},{k}", x) for k, x in enumerate(row)] for j, row in rows]]

    def _number(self, label: str, value: sp.Expr) -> object:
        return self.numbers.of(named.name(label, value))


class Ballot(Method):
    name = "ballot"

    def refusal(self, problem: Problem) -> str | None:
        kind = step_class(problem)
        return kind if isinstance(kind, str) else None

    def suits(self, problem: Problem) -> bool:
        """Not if there is nothing to count."""
        kind = step_class(problem)
        if isinstance(kind, ClassOne):
            return problem.blocks.size > kind.width
        return problem.blocks.size > 2 and isinstance(kind, StepClass) and kind.is_explicit and problem.always_returns

    def check_size(self, problem: Problem) -> None:
        if not isinstance(step_class(problem), ClassOne):
            RankOne().check_size(problem)

    def solve(self, problem: Problem, numbers: Arithmetic) -> Factors:
        kind = step_class(problem)
        assert isinstance(kind, StepClass)
        problem.note(kind.describe())
        if kind.is_explicit and problem.always_returns:
            problem.note(
                "The level is sure to fall, so the rows of $G$ sum to 1, and the flows up and down between two levels "
                "balance: $R A_2 e = A_0 e$. This gives the entries that involve the end phase."
            )
            return _Counted(problem, numbers, kind)
        if not isinstance(kind, ClassOne):
            return RankOne().solve(problem, numbers)
        problem.note(
            "The end phases solve an equation of their own, and the columns that lead to them follow linearly."
        )
        size, terms = problem.blocks.size, _Sequences()

        def side(own: Problem) -> list[Matrix]:
            term, given = kind.sequence(own.letter, terms), {}
            for j in range(size - kind.width):
                for k in range(j, size - kind.width):
                    place = (size - 1 - j, size - 1 - k) if kind.flip else (j, k)
                    given[place[::-1] if own.dual else place] = numbers.of(term(sp.Integer(k - j)))
            return [triangular.solve_side(own, numbers, given)]

        return Factors(problem, numbers, lambda: side(problem), lambda: side(problem.turned()))
