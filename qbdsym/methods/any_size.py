"""R, G and U as one formula in the row, the column and the number of phases."""

from collections.abc import Callable

import sympy as sp

from qbdsym.algebra import named
from qbdsym.algebra.nodes import sequence
from qbdsym.chain.high_levels import HighLevels, Steps, rate_of
from qbdsym.errors import NoClosedForm
from qbdsym.methods import five_steps
from qbdsym.methods.falling_class import FallingClass
from qbdsym.methods.path_sums import RISE
from qbdsym.methods.step_classes import ClassOne, ClassTwo, StepClass, cases, classify, compass, probabilities


class AnySize:
    """Raises `NoClosedForm` unless the chain is in Class 1 or 2, or is a five-step walk that ends in one phase."""

    def __init__(self, high: HighLevels, method: str | None) -> None:
        coordinate = high.grid.rules.coordinates[1]
        self.high, self.last = high, coordinate.high - coordinate.low
        (_, first), *middle, (_, end) = high.steps()
        inner = middle[0][1]
        if any(steps != inner for _, steps in middle):
            raise NoClosedForm("the moves of the interior phases differ")
        kind, self.name = classify(first, inner, end), "ballot"
        walks = first == inner and not five_steps.refusal(inner) and not any(y for _, y in end)
        if walks and (isinstance(kind, str) or method in five_steps.FORMS):
            kind, self.name = (
                ClassOne(first, inner, end, False),
                method if method in five_steps.FORMS else "hypergeometric",
            )
        if isinstance(kind, str):
            raise NoClosedForm(kind)
        if isinstance(kind, ClassOne) and not kind.is_explicit:
            raise NoClosedForm(f"the steps down in the end phases lead to {len(kind.landings)} phases, not to one")
        self.kind: StepClass = kind

    def describe(self) -> str:
        if self.name == "ballot":
            return self.kind.describe()
        return (
            f"The interior steps are {compass(self.kind.inner)}, so between interior phases $R$ and $G$ are as for "
            "infinitely many (van Leeuwaarden, Squillante and Winands). The last column follows from the "
            "balance of flow."
        )

    def _terms(self, letter: str, shares: Steps) -> Callable[[sp.Expr], sp.Expr]:
        return sequence(letter, five_steps.general_term(shares, self.name), RISE)

    def entry(self, letter: str, j: sp.Expr, k: sp.Expr, discrete: bool = False) -> sp.Expr:
        if letter == "U":
            rises = {y for steps in (self.kind.first, self.kind.inner, self.kind.end) for x, y in steps if x > 0}
            steps = sorted(-y if self.kind.flip else y for y in rises)
            returns = (self.high.entry(1, j, j + y) * self.entry("G", j + y, k) for y in steps)
            inside = (cases((sp.And(j + y >= 0, j + y <= self.last), x)) for y, x in zip(steps, returns, strict=True))
            return sp.Add(self.high.entry(0, j, k), cases((sp.Eq(j, k), lambda: sp.Integer(discrete))), *inside)
        if isinstance(self.kind, ClassTwo) and not self.kind.is_explicit:
            return FallingClass(self.kind, self.last).entry(letter, j, k)
        return self.kind.entry(letter, j, k, self.last, self._terms)


def rising_law(kind: StepClass, last: sp.Expr, n: sp.Expr, j: sp.Expr) -> sp.Expr:
    """Entry (0, j) of R^n, in Class 1 when the level falls in the last phase only."""
    b, i, m = map(named.index, "bim")
    shares = probabilities(kind.inner)[1]
    east, diagonal, north = (shares.get(step, sp.S.Zero) for step in ((1, 0), (1, 1), (0, 1)))

    def interior(level: sp.Expr, phase: sp.Expr) -> sp.Expr:
        def paths(b: sp.Expr) -> sp.Expr:
            count = sp.binomial(level, b) * sp.binomial(level + phase - b - 1, phase - b)
            return count * diagonal**b * east ** (level - b) * north ** (phase - b)

        return sp.Sum(paths(b), (b, 0, sp.Min(level, phase))) if diagonal else paths(sp.S.Zero)

    up, onward, down = rate_of(kind.inner, 1), rate_of(kind.end, 1), rate_of(kind.end, -1)
    ratio = onward / down
    earlier = sp.Sum(ratio ** (n - 1 - m) * interior(m, i), (i, 0, last - 1), (m, 1, n - 1))
    return cases(
        (sp.Eq(n, 0), lambda: cases((sp.Eq(j, 0), lambda: sp.S.One))),
        (j < last, lambda: interior(n, j)),
        (sp.Eq(j, last), lambda: up / down * (ratio ** (n - 1) + earlier)),
    )
