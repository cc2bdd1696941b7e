"""The forms for infinitely many phases, on a five-step walk that ends in a last phase.

The phase never falls, so before it reaches the last one it cannot tell that there is a last. Those entries are as in
`five_steps`, and the last column follows linearly.
"""

from typing import Any

import sympy as sp

from qbdsym.algebra.arithmetic import Arithmetic, Matrix
from qbdsym.methods import five_steps, generating, triangular
from qbdsym.methods.path_sums import RISE, mirrored
from qbdsym.methods.problem import Factors, Method, Problem
from qbdsym.methods.step_classes import probabilities, step_rows


class WalkForm(Method):
    def __init__(self, name: str) -> None:
        self.name = name

    def refusal(self, problem: Problem) -> str | None:
        *inner, end = step_rows(problem.blocks)
        if not inner or any(problem.blocks.exits) or any(y for _, y in end) or any(row != inner[0] for row in inner):
            return "the phases before the last do not all have the same steps, or the last is left"
        return five_steps.refusal(inner[0])

    def suits(self, problem: Problem) -> bool:
        return False

    def solve(self, problem: Problem, numbers: Arithmetic) -> Factors:
        problem.note(
            "The phase never falls, so between the phases before the last, $R$ and $G$ are as for infinitely many "
            "(van Leeuwaarden, Squillante and Winands, section 5). The last column follows linearly."
        )
        return _Walk(problem, numbers, self.name)


class _Walk(Factors):
    """The work is done with the terms of the generating function, which are algebraic; the form is for showing."""

    def __init__(self, problem: Problem, numbers: Arithmetic, form: str) -> None:
        super().__init__(problem, numbers, lambda: self._side(problem), lambda: self._side(problem.turned()))
        self.form, self.steps, self.last = form, step_rows(problem.blocks)[0], problem.blocks.size - 1
        self.series = generating.Expansion(numbers, self.steps, sp.S.Zero)

    def _side(self, own: Problem) -> list[Matrix]:
        terms = self.series.R if own.dual else self.series.G
        given = {(k, j) if own.dual else (j, k): terms[k - j] for j in range(self.last) for k in range(j, self.last)}
        return [triangular.solve_side(own, self.numbers, given)]

    def written(self, letter: str) -> list[list[Any]] | None:
        if letter == "U" or self.form not in five_steps.FORMS:
            return None
        shares, rows = probabilities(self.steps)[1], self.joined(letter, False)
        general = five_steps.general_term(mirrored(shares) if letter == "R" else shares, self.form)
        return [
            [general.xreplace({RISE: sp.Integer(k - j)}) if j <= k < self.last else x for k, x in enumerate(row)]
            for j, row in enumerate(rows)
        ]
