"""The two classes of van Leeuwaarden and Winands, and their formulas for R and G.

Phases run from 0 to `last`. The positions j, k and `last` may be whole numbers or symbols: the same code gives one
entry for a fixed size, or the formula in cases for every size.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property, partial

import sympy as sp

from qbdsym.algebra import named
from qbdsym.algebra.shorten import shortest
from qbdsym.chain.blocks import Blocks
from qbdsym.chain.high_levels import Step, Steps, rate_of
from qbdsym.methods.path_sums import mirrored

Terms = Callable[[str, Steps], Callable[[sp.Expr], sp.Expr]]  # a letter and step probabilities -> a sequence

_COMPASS = {(0, 1): "N", (1, 1): "NE", (1, 0): "E", (1, -1): "SE", (0, -1): "S"}
_COMPASS |= {(-1, -1): "SW", (-1, 0): "W", (-1, 1): "NW"}
_CLASS_1 = ({(-1, 1), (0, 1), (1, 1), (1, 0)}, {(-1, 0), (-1, 1), (0, 1), (1, 1)})
_CLASS_2 = {(0, 1), (1, 1), (1, 0), (1, -1)}


def step_rows(blocks: Blocks) -> list[Steps]:
    """The steps of each phase."""
    rows: list[Steps] = [{} for _ in range(blocks.size)]
    for step, block in sorted(blocks.jumps.items()):
        for (i, j), rate in block.items():
            rows[i][step, j - i] = rate
    return rows


def flipped(steps: Mapping[Step, sp.Expr]) -> Steps:
    return {(x, -y): rate for (x, y), rate in steps.items()}


def compass(steps: Mapping[Step, sp.Expr]) -> str:
    return " ".join(_COMPASS.get(step, str(step)) for step in steps) or "none"


def cases(*branches: tuple[sp.Basic | bool, sp.Expr | Callable[[], sp.Expr]]) -> sp.Expr:
    """The first branch whose condition holds, or 0. A value given as a function is worked out only if it may count."""
    pieces: list[tuple[sp.Expr, sp.Basic | bool]] = []
    for condition, given in branches:
        if condition not in (False, sp.false):
            value = given if isinstance(given, sp.Expr) else given()
            if condition in (True, sp.true):
                return sp.Piecewise(*pieces, (value, True), evaluate=False) if pieces else value
            pieces.append((value, condition))
    return sp.Piecewise(*pieces, (0, True), evaluate=False) if pieces else sp.S.Zero


def total(term: Callable[[sp.Expr], sp.Expr], count: sp.Expr) -> sp.Expr:
    """term(0) + ... + term(count - 1)."""
    if count.is_Integer:
        return sp.Add(*(term(sp.Integer(i)) for i in range(count)))
    summand = term(named.index("i"))
    return summand if summand == 0 else sp.Sum(summand, (named.index("i"), 0, count - 1))


def probabilities(steps: Steps, flip: bool = False, place: str = "") -> tuple[sp.Expr, Steps]:
    """The total rate and the step probabilities, as named steps. They are named as the user sees them."""
    whole = named.name(f"Delta_{place}" if place else "Delta", sp.Add(*steps.values()))
    shares = {}
    for (x, y), rate in steps.items():
        direction = _COMPASS.get((x, -y if flip else y), f"{x},{y}")
        share = rate / whole if len(steps) > 1 else sp.S.One
        shares[x, y] = named.name(f"phi_{direction}{place}", share)
    return whole, shares


class StepClass(ABC):
    """`flip` says that the user's phases run the other way, so that north here is south there."""

    def __init__(self, first: Steps, inner: Steps, end: Steps, flip: bool) -> None:
        self.first, self.inner, self.end, self.flip = first, inner, end, flip

    @property
    @abstractmethod
    def is_explicit(self) -> bool:
        """Whether `entry` gives all of R and G, for a chain whose level is sure to fall."""

    @abstractmethod
    def _entry(self, letter: str, j: sp.Expr, k: sp.Expr, last: sp.Expr, terms: Terms) -> sp.Expr: ...

    @abstractmethod
    def describe(self) -> str: ...

    def entry(self, letter: str, j: sp.Expr, k: sp.Expr, last: sp.Expr, terms: Terms) -> sp.Expr:
        return self._entry(letter, *((last - j, last - k) if self.flip else (j, k)), last, terms)

    def _seen(self, steps: Steps) -> str:
        return compass(flipped(steps) if self.flip else steps)


class ClassOne(StepClass):
    """The phase never falls before the end, and the level cannot move both ways without it rising.

    Between interior phases an excursion visits no state twice, so R and G hold the path sums q_h and g_h. The end
    is the last phase, or the last two if the last steps back. The columns of the end follow from the balance of
    flow, G e = e and R A2 e = A0 e, and for two phases from one more column of R U = -A0.
    """

    @cached_property
    def width(self) -> int:
        return 2 if any(y for _, y in self.end) else 1

    @cached_property
    def landings(self) -> set[int]:
        """Where a step down within the end leads, counted back from the last phase."""
        before = {1 - y for x, y in self.inner if x < 0} if self.width == 2 else set()
        return before | {-y for x, y in self.end if x < 0}

    @property
    def is_explicit(self) -> bool:
        return len(self.landings) == 1

    def describe(self) -> str:
        return (
            f"The interior steps are {self._seen(self.inner)}, so the chain is in Class 1 of van Leeuwaarden and "
            "Winands. No excursion visits an interior state twice, and each entry of $R$ and $G$ between interior "
            "phases is a sum over lattice paths, counted by the Ballot theorem (their Theorem 2)."
        )

    def sequence(self, letter: str, terms: Terms) -> Callable[[sp.Expr], sp.Expr]:
        shares = probabilities(self.inner, self.flip)[1]
        return terms("q", mirrored(shares)) if letter == "R" else terms("g", shares)

    def _entry(self, letter: str, j: sp.Expr, k: sp.Expr, last: sp.Expr, terms: Terms) -> sp.Expr:
        term, edge = self.sequence(letter, terms), last - self.width + 1
        if letter == "G":
            lands = last - min(self.landings)
            return cases(
                (sp.And(j <= k, k < lands, j < edge), lambda: term(k - j)),
                (sp.And(sp.Eq(k, lands), j < edge), lambda: 1 - total(term, lands - j)),
                (sp.Eq(k, lands), lambda: sp.S.One),
            )

        def from_interior(back: int) -> sp.Expr:
            flow = rate_of(self.inner, 1) - rate_of(self.inner, -1) * total(term, edge - j)
            direct = self.width == 2 and self.landings == {0}
            return self._solved(back, flow, probabilities(self.inner)[0] * term(edge - j) if direct else sp.S.Zero)

        def from_end(back: int, row: int) -> sp.Expr:
            steps = self.inner if row else self.end
            other = 1 - min(self.landings)
            return self._solved(back, rate_of(steps, 1), steps.get((1, row - other), sp.S.Zero), short=True)

        branches: list[tuple[sp.Basic, Callable[[], sp.Expr]]] = [(sp.And(j <= k, k < edge), lambda: term(k - j))]
        for back in reversed(range(self.width)):
            column = sp.Eq(k, last - back)
            branches.append((sp.And(column, j < edge), partial(from_interior, back)))
            for row in reversed(range(self.width)):
                branches.append((sp.And(column, sp.Eq(j, last - row)), partial(from_end, back, row)))
        return cases(*branches)

    @cached_property
    def _inverse(self) -> list[list[sp.Expr]]:
        """An entry in the end is a x (flow) + b x (what enters the column that no step down leads to)."""
        last, before = rate_of(self.end, -1), rate_of(self.inner, -1)
        if self.width == 1:
            return [[1 / last, sp.S.Zero]]
        if self.landings == {0}:
            on_last, on_before = -self.end.get((0, -1), sp.S.Zero), sp.Add(*self.inner.values())
        else:
            on_last, on_before = sp.Add(*self.end.values()), -self.inner.get((0, 1), sp.S.Zero)
        determinant = last * on_before - before * on_last
        return [[shortest(x / determinant) for x in row] for row in ((on_before, -before), (-on_last, last))]

    def _solved(self, back: int, flow: sp.Expr, entering: sp.Expr, short: bool = False) -> sp.Expr:
        a, b = self._inverse[back]
        return shortest(a * flow + b * entering) if short else a * flow + b * entering


class ClassTwo(StepClass):
    """The level moves one way only, except in one end phase; within a level the phase only rises.

    If it moves up, every return to a level is through that phase, so G has rank one. An excursion then spends time
    at the next level in two ways: climbing from where it entered, and climbing again after each return from above.
    """

    @cached_property
    def direction(self) -> int:
        """1 if the level rises in the interior, -1 if it falls."""
        turning = [steps for steps in (self.first, self.end) if any(x < 0 for x, _ in steps)]
        return 1 if len(turning) == 1 and all(x >= 0 for x, _ in self.inner) else -1

    @property
    def turns_first(self) -> bool:
        return any(x == -self.direction for x, _ in self.first)

    @property
    def is_explicit(self) -> bool:
        return self.direction == 1

    def describe(self) -> str:
        return (
            f"The interior steps are {self._seen(self.inner)}, and one end phase moves the level the other way, so "
            "the chain is in Class 2 of van Leeuwaarden and Winands. Every path back passes through that phase."
        )

    def _entry(self, letter: str, j: sp.Expr, k: sp.Expr, last: sp.Expr, terms: Terms) -> sp.Expr:
        turn, steps = (sp.S.Zero, self.first) if self.turns_first else (last, self.end)
        down = rate_of(steps, -1)
        lands = {turn + y: shortest(rate / down) for (x, y), rate in steps.items() if x < 0}
        if letter == "G":
            return cases(*((sp.Eq(k, phase), share) for phase, share in lands.items()))
        ends = ("H", "0") if self.flip else ("0", "H")
        (whole_0, first), (whole, inner), (whole_h, end) = (
            probabilities(row, self.flip, place)
            for row, place in zip((self.first, self.inner, self.end), (ends[0], "", ends[1]), strict=True)
        )

        def climb(start: sp.Expr, stop: sp.Expr) -> sp.Expr:
            """The probability of going straight from one phase to another within a level."""
            share = inner.get((0, 1), sp.S.Zero)
            return cases(
                (sp.Eq(start, stop), lambda: sp.S.One),
                (sp.And(sp.Eq(start, 0), stop > 0), lambda: first.get((0, 1), 0) * share ** (stop - 1)),
                (start < stop, lambda: share ** (stop - start)),
            )

        def after_return(stop: sp.Expr) -> sp.Expr:
            return sp.Add(*(share * climb(phase, stop) for phase, share in lands.items()))

        def row(rate: sp.Expr, shares: Steps, start: sp.Expr) -> sp.Expr:
            def entering(stop: sp.Expr) -> sp.Expr:
                return sp.Add(*(p * climb(start + y, stop) for (x, y), p in shares.items() if x > 0))

            leaves = rate_of(first if self.turns_first else end, -1)
            again = after_return(k) / after_return(turn)
            stay = cases((sp.Eq(k, 0), lambda: whole_0), (sp.Eq(k, last), lambda: whole_h), (True, lambda: whole))
            visits = entering(k) - entering(turn) * again
            visits = visits if visits.has(sp.Piecewise) else sp.expand(visits)
            return rate / stay * (visits + rate_of(shares, 1) / leaves * again)

        return cases(
            (sp.Eq(j, 0), lambda: row(whole_0, first, sp.S.Zero)),
            (sp.Eq(j, last), lambda: row(whole_h, end, last)),
            (True, lambda: row(whole, inner, j)),
        )


def classify(first: Steps, inner: Steps | None, end: Steps) -> StepClass | str:
    """The class of a chain by the steps of its first, its interior and its last phases, or why it has none."""
    if any(step not in _COMPASS for steps in (first, inner or {}, end) for step in steps):
        return "a move changes the phase by more than 1"
    views = [
        (first, inner, end, False),
        (flipped(end), None if inner is None else flipped(inner), flipped(first), True),
    ]
    found: list[StepClass] = []
    for low, middle, high, flip in views:
        if middle in (None, low) and any(y for _, y in low) and any(low.keys() <= allowed for allowed in _CLASS_1):
            found.append(ClassOne(low, low, high, flip))
    for low, middle, high, flip in views:
        for sign in (1, -1):
            turning = [steps for steps in (low, high) if any(x == -sign for x, _ in steps)]
            others = {(sign * x, y) for steps in (low, high) for x, y in steps if x != -sign}
            if len(turning) == 1 and others | {(sign * x, y) for x, y in middle or {}} <= _CLASS_2:
                found.append(ClassTwo(low, middle or {}, high, flip))
    if found:
        return min(found, key=lambda kind: (not kind.is_explicit, getattr(kind, "width", 3)))
    steps = compass(first if inner is None else inner)
    for low, middle, _, flip in views:
        if middle and middle != low and any(y for _, y in middle) and any(middle.keys() <= x for x in _CLASS_1):
            phase = "last" if flip else "first"
            return f"the interior steps ({steps}) are of Class 1, but the {phase} phase moves otherwise"
    return f"the interior steps ({steps}) and those of the end phases fit neither Class 1 nor Class 2"
