"""Where a passage starts: in given states, or where the stationary chain is at certain moments."""

from collections.abc import Callable
from typing import NamedTuple

from qbdsym.algebra.arithmetic import Arithmetic, Row
from qbdsym.algebra.elimination import add_multiple
from qbdsym.chain.source import Moves, State
from qbdsym.measures.excursions import Geometric
from qbdsym.measures.law import Law, lifted
from qbdsym.measures.repeating import RepeatingLaw


class Start(NamedTuple):
    """A law on the states: `masses`, and the rest `far` up, in groups of `width` levels."""

    masses: Row
    far: Geometric | None = None
    width: int = 1

    def up_to(self, numbers: Arithmetic, level: int) -> Row:
        found = {state: x for state, x in self.masses.items() if state[0] <= level}
        if self.far:
            window, step, spread = self.far
            for shift in range(0, level - min(state[0] for row in spread for state in row) + 1, self.width):
                for weight, row in zip(window, spread, strict=True):
                    shifted = {(s[0] + shift, *s[1:]): x for s, x in row.items() if s[0] + shift <= level}
                    add_multiple(found, weight, shifted)
                window = numbers.product([window], step)[0]
        return found


def stationary_start(law: Law, levels: range, emit: Callable[[State], Moves], total: object, width: int) -> Start:
    """Each state passes its probability on by `emit`, over `total`. Above `levels` that repeats, as the law does."""
    numbers, masses = law.numbers, {}  # type: ignore[var-annotated]
    for level in levels:
        for state, probability in law.level(level).items():
            add_multiple(masses, probability / total, lifted(numbers, emit(state)))
    if not isinstance(law, RepeatingLaw) or not law.phases:
        return Start(masses)
    first, window = law.first_window
    window = numbers.power(window, law.companion, levels.stop - first)
    step, spread = numbers.identity(len(window)), [{} for _ in window]  # type: ignore[var-annotated]
    for offset in range(width):
        for row, weights in zip(spread, step, strict=True):
            for phase, weight in zip(law.phases, weights[-len(law.phases) :], strict=True):
                if not weight.is_zero():
                    add_multiple(row, weight, lifted(numbers, emit((levels.stop + offset, *phase))))
        step = numbers.product(step, law.companion)
    return Start(masses, Geometric([x / total for x in window], step, spread) if any(spread) else None, width)
