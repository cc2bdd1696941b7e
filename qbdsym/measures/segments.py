"""The stationary law as a formula in a size that is a threshold of the level, such as c in M/M/c.

Between two cuts the law of a birth-death chain is a hypergeometric term. With several phases and constant rates it
is a sum of terms n^k z^n, whose coefficients solve the balance equations around the cuts. So every balance equation
holds by construction, once the sizes are large enough for the cuts to be apart.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from qbdsym.algebra.arithmetic import Arithmetic, Number, Row, Singular
from qbdsym.algebra.canonical import Canonical
from qbdsym.algebra.cases import pruned
from qbdsym.algebra.elimination import add_multiple
from qbdsym.algebra.field import Field, factored
from qbdsym.algebra.precision import is_zero
from qbdsym.algebra.region import Region
from qbdsym.algebra.terms import Term
from qbdsym.chain.grid import FAR, Grid, Span, decided
from qbdsym.chain.source import Phase, State
from qbdsym.errors import NoClosedForm, clip
from qbdsym.measures.observable import Observable
from qbdsym.notation import build

_MOST_TERMS = 20_000
_MOST_WORK = 30_000_000


class Piece(NamedTuple):
    """Levels on which the weight of each phase is a sum of polynomials times terms; None is the term 1."""

    span: Span
    weights: dict[Phase, list[tuple[sp.Expr, Term | None]]]

    def at(self, phase: Phase, n: sp.Symbol, level: sp.Expr) -> sp.Expr:
        parts = self.weights.get(phase, [])
        return sp.Add(*(poly.xreplace({n: level}) * (term.at(level) if term else 1) for poly, term in parts))


class Segments:
    """The law up to a factor."""

    def __init__(self, grid: Grid, region: Region) -> None:
        self.grid, self.region, self.n = grid, region, grid.symbols[0]
        self.exact = Canonical(Field(_MOST_TERMS, _MOST_WORK))
        self.field, self.spans = self.exact.field, grid.spans(0)
        self.states = [self._states(span) for span in self.spans]
        moves = [(s, self.grid.moves(s, sample)) for s, sample in grid.probes(grid.reach)]
        simple = len(grid.symbols) == 1 and all(abs(t[0] - s[0]) == 1 for s, row in moves for t in row)
        self.pieces = self._merged(list(self._birth_death() if simple else self._by_balance()))

    def _states(self, span: Span) -> list[State]:
        return self.grid.completed({0: span.low if span.is_point else self.n}, {self.n: span.sample})

    def _rate(self, level: sp.Expr, step: int, span: Span) -> Any:
        return self.exact.of(self.grid.moves((level,), {self.n: span.sample}).get((level + step,), sp.S.Zero))

    def _birth_death(self) -> Iterator[Piece]:
        weight = sp.S.One
        for span in self.spans:
            if span is not self.spans[0]:
                if is_zero(down := self._rate(span.low, -1, span)):
                    raise NoClosedForm(f"the level cannot fall from {span.low}")
                weight = self._plain(self.exact.of(weight) * self._rate(span.low - 1, 1, span) / down)
            if span.is_point or weight == 0:
                yield Piece(span, {(): [(weight, None)]})
                continue
            ratio = self._rate(self.n, 1, span) / self._rate(self.n + 1, -1, span)
            if is_zero(ratio):
                raise NoClosedForm(f"the level cannot rise from {span.low}")
            term = Term(self.field, self.n, ratio, span.low, self.grid.rules.sizes)
            scale = self._plain(self.exact.of(weight / term.at(span.low)))
            yield Piece(span, {(): [(scale, term)]})
            weight = scale * term.at(span.high) if span.high != sp.oo else weight

    def _plain(self, value: Any) -> sp.Expr:
        return self.field.to_sympy(value)

    def _modes(self, number: int) -> list[tuple[sp.Expr, int]]:
        """The pairs (z, k) for which n^k z^n can occur on a stretch."""
        span, states, exact = self.spans[number], self.states[number], self.exact
        if span.is_point:
            return [(sp.S.One, 0)]
        z, phases = sp.Dummy("z"), [state[1:] for state in states]
        matrix = sp.zeros(len(states))
        for i, state in enumerate(states):
            for target, rate in self.grid.moves(state, {self.n: span.sample}).items():
                if rate.has(self.n) or not (target[0] - self.n).is_Integer:
                    raise NoClosedForm(f"the move from {state} to {target} is not the same at every level")
                matrix[i, i] -= rate
                matrix[i, phases.index(target[1:])] += rate * z ** (self.n - target[0])
        live = [i for i in range(len(states)) if matrix[i, i] != 0]
        found = []
        for factor, times in factored(self.field.parts(exact.of(matrix[live, live].det(method="berkowitz")))[0])[1]:
            *low, lead = self.field.coefficients(factor, self.field.position(z))
            if len(low) > 1:
                raise NoClosedForm(f"it needs the roots of {clip(self.field.expanded(factor))}")
            root = sp.factor(self._plain(self.field.cancel(-low[0], lead))) if low else 0
            if root != 0 and (span.high != sp.oo or abs(self.region.value(root)) < 1):
                found += [(root, k) for k in range(int(times))]
        return found

    def _by_balance(self) -> Iterator[Piece]:
        exact, grid, n = self.exact, self.grid, self.n
        modes = [self._modes(i) for i in range(len(self.spans))]

        def weight(state: State, number: int, only: sp.Expr | None = None) -> Row:
            """As a row over the unknowns. With `only`, the part with that z, without its factor z^n."""
            level, origin = state[0], n if only else self.spans[number].low.as_coeff_Add()[1]
            powers = {(z, k): z ** (level - origin) * level**k for z, k in modes[number] if only in (None, z)}
            return {(number, state[1:], *mode): x for mode, x in powers.items()}

        equations: dict[Any, dict[Any, sp.Expr]] = {}

        def flow(source: State, target: State, rate: sp.Expr, number: int, key: Any, only: Any = None) -> None:
            add_multiple(equations.setdefault((target, key), {}), rate, weight(source, number, only))

        # Sources lie up to one step further from the cuts than the states whose equations they enter.
        near = {s for s, sample in grid.probes(grid.reach) if not sample}
        for state in dict.fromkeys(s for s, sample in grid.probes(2 * grid.reach) if not sample):
            moves, number = grid.moves(state), self._number(state[0])
            for target, rate in [*moves.items(), (state, -sp.Add(*moves.values()) or sp.S.One)]:
                if target in near:
                    flow(state, target, rate, number, None)
        for number, span in enumerate(self.spans):
            for state in () if span.is_point else self.states[number]:
                moves = grid.moves(state, {n: span.sample})
                for target, rate in [*moves.items(), (state, -sp.Add(*moves.values()) or sp.S.One)]:
                    for z in {z for z, _ in modes[number]}:
                        flow((2 * n - target[0], *state[1:]), (n, *target[1:]), rate, number, (number, z), z)
        rows = [
            {key: value for key, x in row.items() if not is_zero(value := exact.of(x.xreplace({n: sp.Integer(at)})))}
            for (_, general), row in equations.items()
            for at in range(len(modes[general[0]]) if general else 1)
        ]
        unknowns = [(i, s[1:], *mode) for i, states in enumerate(self.states) for s in states for mode in modes[i]]
        found = exact.null_vector(rows, unknowns)
        for i, span in enumerate(self.spans):
            terms = {z: Term(self.field, n, exact.of(z), span.low) for z, _ in modes[i]}
            weights: dict[Phase, list[tuple[sp.Expr, Term | None]]] = {}
            for (number, phase, z, k), x in found.items():
                if number == i and not is_zero(x):
                    weights.setdefault(phase, []).append((self._plain(x) * n**k, None if span.is_point else terms[z]))
            yield Piece(span, weights)

    def _number(self, level: sp.Expr) -> int:
        place = self.grid.place(level)
        return next(i for i, span in enumerate(self.spans) if place <= self.grid.place(span.high))

    def _merged(self, pieces: list[Piece]) -> list[Piece]:
        """Let each stretch take in the points next to it that follow its formula."""
        for direction in (1, -1):
            merged: list[Piece] = []
            for piece in pieces[::direction]:
                if merged and piece.span.is_point and not merged[-1].span.is_point and self._follows(piece, merged[-1]):
                    span = merged[-1].span._replace(**{"high" if direction > 0 else "low": piece.span.low})
                    merged[-1] = merged[-1]._replace(span=span)
                else:
                    merged.append(piece)
            pieces = merged[::direction]
        return pieces

    def _follows(self, point: Piece, stretch: Piece) -> bool:
        level = point.span.low
        gaps = [point.at(p, self.n, level) - stretch.at(p, self.n, level) for p in {*point.weights, *stretch.weights}]
        return not any(gap.has(sp.zoo, sp.nan) for gap in gaps) and all(is_zero(self.exact.of(gap)) for gap in gaps)

    def weight(self, phases: list[Phase] | None, level: sp.Expr, scale: Any) -> sp.Expr:
        """The weight of some phases, or of all, at any level: a formula in cases, each passed through `scale`."""
        cases = [(sp.S.Zero, level < self.pieces[0].span.low)] if not level.is_Symbol else []
        for piece in self.pieces:
            value = scale(sp.Add(*(piece.at(p, self.n, level) for p in piece.weights if phases is None or p in phases)))
            gap = sp.expand(level - piece.span.high) if piece.span.high != sp.oo else sp.S.NegativeOne
            within = (
                sp.Eq(level, piece.span.low)
                if piece is self.pieces[0] and piece.span.is_point
                else level <= piece.span.high
            )
            cases.append((value, gap <= 0 if gap.is_number else within))
        found = sp.Piecewise(*((value, where) for value, where in cases if where is not sp.false), (0, True))
        return pruned(found, dict.fromkeys(sorted(self.grid.rules.sizes, key=str), 1), self.region.conditions)


class SegmentLaw:
    def __init__(self, numbers: Arithmetic, grid: Grid, region: Region) -> None:
        self.numbers, self.grid, self.n = numbers, grid, grid.symbols[0]
        try:
            self.segments = Segments(grid, region)
        except Singular:
            raise NoClosedForm("the balance equations do not have a single solution") from None

    @cached_property
    def mass(self) -> Number:
        return self.numbers.label(self._total(sp.S.One), "C")

    def _at(self, value: sp.Expr, state: State, sample: sp.Expr) -> sp.Expr:
        placed = build.substitute(value, dict(zip(self.grid.symbols, state, strict=True)))
        return decided(placed, {**self.grid.sample, self.n: sample})

    def _total(self, value: sp.Expr, z: sp.Expr = sp.S.One) -> Number:
        """The weighted sum, with the value on a stretch taken to be as it is in the middle."""
        parts, n, field = [], self.n, self.segments.field
        for span, weights in self.segments.pieces:
            for phase, row in weights.items():
                own = self._at(value, (span.low if span.is_point else n, *phase), span.sample)
                if not own.is_polynomial(n):
                    raise NoClosedForm(f"{clip(own)} is not a polynomial in {n}")
                for poly, term in row if own != 0 else ():
                    if term is None:
                        parts.append(poly * own * z**span.low if span.is_point else sp.S.Zero)
                    else:
                        total = term.times_power(z).total(sp.expand(poly * own), span.low, span.high)
                        parts.append(z**term.anchor * total)
        return self.numbers.sum(self.numbers.of(field.to_sympy(field.of(part))) for part in parts)

    def expect(self, observable: Observable) -> Number:
        """The sum over the stretches, and corrections at the levels where the question has a cut."""
        value = observable.expression
        numbers, n, segments = self.numbers, self.n, self.segments
        grid = Grid(self.grid.rules, [value])
        if sum(not span.is_point for span in grid.spans(0)) > sum(not span.is_point for span in segments.spans):
            raise NoClosedForm("the question has a threshold of its own")
        # A fixed level may lie in any stretch, so cuts at fixed levels are left out of the sum and corrected apart.
        fixed = [x for x in value.atoms(sp.Rel, sp.Min, sp.Max, sp.Abs) if x.free_symbols == {n}]
        smooth, parts = value.xreplace({x: decided(x, {n: FAR}) for x in fixed}), []
        for span in grid.spans(0):
            level = span.low
            piece = next(p.span for p in segments.pieces if grid.place(level) <= grid.place(p.span.high))
            for state in grid.completed({0: level}, {}) if span.is_point else ():
                if level.is_Integer:
                    here = dict(zip(grid.symbols, state, strict=True))
                    if (gap := sp.expand(build.substitute(value, here) - build.substitute(smooth, here))) != 0:
                        parts.append((gap, state))
                usual = self._at(smooth, (level if piece.is_point else n, *state[1:]), piece.sample)
                if (gap := sp.expand(self._at(smooth, state, span.sample) - usual.xreplace({n: level}))) != 0:
                    parts.append((gap, state))
        corrections = (numbers.of(gap) * numbers.of(segments.weight([s[1:]], s[0], lambda x: x)) for gap, s in parts)
        return numbers.sum([self._total(smooth), *corrections]) / self.mass

    def generating(self, z: sp.Expr) -> Number:
        return self._total(sp.S.One, z) / self.mass
