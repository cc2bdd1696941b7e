"""What a method is given, and what it returns.

With A(z) the sum of the blocks A_d z^d over the steps d of the level, every method finds the factorisation

    A(z) = (I - R_1 z - R_2 z^2 - ...) U (I - G_1/z - G_2/z^2 - ...).

G_i holds the probabilities that the level first falls below its start by i, and pi(n) is the sum of pi(n-i) R_i.
With steps of one level there is one R and one G, and this says U = A1 + A0 G = A1 + R A2, R = A0 N and G = N A2
for N = (-U)^-1. Transposing and reversing the steps swaps the two sides, so one routine serves both R and G.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from qbdsym import limits
from qbdsym.algebra.arithmetic import Arithmetic, Matrix, negated, transposed
from qbdsym.algebra.region import Region
from qbdsym.chain.blocks import Blocks
from qbdsym.chain.drift import Drift

Family = dict[int, Matrix]  # blocks by the step of the level


class Note(NamedTuple):
    """One step of a derivation: a sentence, with `$...$` around mathematics, and the quantities that it brings."""

    text: str
    quantities: Sequence[tuple[str, Any]] = ()


@dataclass(frozen=True, eq=False)
class Problem:
    """The equation for G, or if `dual`, for the transpose of R. A drift of unknown sign is taken to be down."""

    blocks: Blocks
    region: Region
    limit: int = limits.FORMULA_TERMS
    dual: bool = False
    names: tuple[int, ...] | None = None  # the positions that the phases have in the whole chain
    known_drifts: tuple[int, ...] | None = None
    notes: list[Note] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)

    @property
    def letter(self) -> str:
        return "R" if self.dual else "G"

    @cached_property
    def drifts(self) -> tuple[int, ...]:
        """The sign of the drift in each closed class of phases."""
        if self.known_drifts is not None:
            return self.known_drifts
        signs = (Drift(self.blocks.part(phases), self.region).sign for phases in self.blocks.classes)
        return tuple(-1 if sign is None else sign for sign in signs)

    @property
    def always_returns(self) -> bool:
        """Whether the level is sure to fall, so that G is stochastic."""
        return not any(self.blocks.exits) and all(sign <= 0 for sign in self.drifts)

    def turned(self) -> "Problem":
        return replace(self, dual=not self.dual, known_drifts=self.drifts)

    def component(self, phases: list[int]) -> "Problem":
        """The problem on one strong component of the phases."""
        drifts = tuple(sign for part, sign in zip(self.blocks.classes, self.drifts, strict=True) if part == phases)
        return replace(self, blocks=self.blocks.part(phases), names=tuple(phases), known_drifts=drifts)

    def regrouped(self) -> "Problem":
        blocks = self.blocks.regrouped
        owner = {i: sign for part, sign in zip(self.blocks.classes, self.drifts, strict=True) for i in part}
        drifts = tuple(owner[part[0] % self.blocks.size] for part in blocks.classes)
        return replace(self, blocks=blocks, known_drifts=drifts)

    def matrices(self, numbers: Arithmetic) -> Family:
        family = self.blocks.matrices(numbers)
        return turned(family) if self.dual else family

    def root_name(self) -> str:
        letter = "r" if self.dual else "g"
        return f"{letter}_{self.names[0]}" if self.names else "sigma" if self.dual else "zeta"

    def note(self, text: str, *quantities: tuple[str, Any]) -> None:
        if not any(note.text == text for note in self.notes):
            self.notes.append(Note(text, quantities))


def turned(family: Family) -> Family:
    return {-step: transposed(block) for step, block in family.items()}


def rising_blocks(numbers: Arithmetic, family: Family, falls: list[Matrix]) -> list[Matrix]:
    """U, B_1, B_2, ... from the G_i, where R_i = B_i N (Ramaswami's recursion)."""
    found: Family = {}
    for step in range(max(family), -1, -1):
        later = (numbers.product(found[step + i], g) for i, g in enumerate(falls, 1) if step + i in found)
        found[step] = numbers.add(family[step], *later)
    return [found[step] for step in range(len(found))]


def other_side(numbers: Arithmetic, family: Family, falls: list[Matrix]) -> list[Matrix]:
    """The solution of the dual problem: the transposes of the R_i, from the G_i."""
    u, *rises = rising_blocks(numbers, family, falls)
    stacked = numbers.solve_left(negated(u), [row for block in rises for row in block])
    return [transposed(stacked[start : start + len(u)]) for start in range(0, len(stacked), len(u))]


class Factors:
    """The G_i, U and the R_i, each worked out when first asked. A side without a function follows from the other."""

    def __init__(
        self,
        problem: Problem,
        numbers: Arithmetic,
        falls: Callable[[], list[Matrix]] | None = None,
        dual_falls: Callable[[], list[Matrix]] | None = None,
        eigenpairs: Callable[[], list[tuple[sp.Expr, list[sp.Expr]]]] = list,
    ) -> None:
        self.problem, self.numbers = problem, numbers
        self.eigenpairs = eigenpairs  # of G, where the method knows some; they make means shorter
        self._falls, self._dual_falls = falls, dual_falls

    def written(self, letter: str) -> list[list[sp.Expr]] | None:
        """R, G or U as sympy rows, if the method has a form of its own in which to show them."""
        return None

    @cached_property
    def family(self) -> Family:
        return self.problem.matrices(self.numbers)

    @cached_property
    def G(self) -> list[Matrix]:
        if self._falls:
            return self._labelled("G", self._falls())
        return self._labelled("G", other_side(self.numbers, turned(self.family), [transposed(r) for r in self.R]))

    @cached_property
    def R(self) -> list[Matrix]:
        dual = self._dual_falls() if self._dual_falls else other_side(self.numbers, self.family, self.G)
        return self._labelled("R", [transposed(block) for block in dual])

    @cached_property
    def U(self) -> Matrix:
        if self._falls:
            return rising_blocks(self.numbers, self.family, self.G)[0]
        return transposed(rising_blocks(self.numbers, turned(self.family), [transposed(r) for r in self.R])[0])

    def joined(self, letter: str, discrete: bool) -> Matrix:
        """R, G or U as users see it. With jumps, the G_i stand side by side and the R_i one above the other."""
        if letter == "U":
            return self.numbers.add(self.U, self.numbers.identity(len(self.U))) if discrete else self.U
        if letter == "R":
            return [row for block in self.R for row in block]
        return [[x for row in rows for x in row] for rows in zip(*self.G, strict=True)]

    def _labelled(self, letter: str, blocks: list[Matrix]) -> list[Matrix]:
        def name(number: int, i: int, j: int) -> str:
            place = [str(number)] * (len(blocks) > 1) + [str(i), str(j)] * (self.problem.blocks.size > 1)
            return f"{letter}_{','.join(place)}" if place else letter.lower()

        return [
            [[self.numbers.label(x, name(number, i, j)) for j, x in enumerate(row)] for i, row in enumerate(block)]
            for number, block in enumerate(blocks, 1)
        ]


class Method(ABC):
    """One way to find R and G."""

    name: str
    exact = True

    def refusal(self, problem: Problem) -> str | None:
        """Why the method does not apply, or None if it does."""
        return None

    def suits(self, problem: Problem) -> bool:
        """Whether it should be chosen unasked, given that it applies."""
        return True

    def check_size(self, problem: Problem) -> None:
        """Raise `LimitExceeded` if the formulas would be too large."""
        return None

    @abstractmethod
    def solve(self, problem: Problem, numbers: Arithmetic) -> Factors: ...


def ungrouped(first_descent: Matrix, problem: Problem) -> list[Matrix]:
    """The G_i, from G of the regrouped blocks."""
    size, width = problem.blocks.size, problem.blocks.width
    columns = (slice((width - i) * size, (width - i + 1) * size) for i in range(1, problem.blocks.fall + 1))
    return [[row[block] for row in first_descent[:size]] for block in columns]


def jump_refusal(blocks: Blocks) -> str | None:
    return f"the level jumps by up to {blocks.width}" if blocks.width > 1 else None
