"""The stationary law with infinitely many phases, without truncation.

Watched on the lowest levels only, the chain lowers its phase one at a time. So the probabilities x_j there follow
from a recursion (Ramaswami's), and their generating function from one linear system X(z) M(z) = C(z), as in the
formula of Pollaczek and Khinchine. Higher levels multiply by R(z). Expanded at z = 0 this gives probabilities, and
at z = 1 binomial moments of the phase.
"""

from collections.abc import Callable
from functools import cached_property, partial, reduce
from operator import add

import sympy as sp

from qbdsym.algebra.arithmetic import Arithmetic, Number, Row, Vector
from qbdsym.algebra.elimination import OUT, Elimination, add_multiple, stationary_law
from qbdsym.algebra.series import PowerSeries
from qbdsym.chain.grid import FAR, Grid, decided
from qbdsym.chain.quadrant import Quadrant, Targets
from qbdsym.chain.support import closed_class
from qbdsym.errors import ModelError, clip
from qbdsym.measures.observable import Observable
from qbdsym.methods.generating import Expansion
from qbdsym.notation import build


def phase_speeds(numbers: Arithmetic, walk: Quadrant) -> tuple[Number, Number]:
    """How fast a high phase rises and falls in the long run, both times the same positive factor."""
    rows, gap = walk.boundary[-1], numbers.of(walk.speed(-1) - walk.speed(1))
    top = len(rows) - 1
    graph: dict[tuple[int], Row] = {(n,): {} for n in range(top + 1)}
    for n, row in enumerate(rows):
        for (target, _), rate in row.items():
            add_multiple(graph[n,], numbers.of(rate), {(min(target, top),): numbers.one})
    law = stationary_law(numbers, {state: graph[state] for state in closed_class(graph, None)})
    above = numbers.of(sp.Add(*(rate * y for (_, y), rate in walk.steps.items())))

    def mean(weight: Callable[[int, int], int]) -> Number:
        rates = (sp.Add(*(rate * weight(*move) for move, rate in rows[n].items())) for (n,) in law)
        return numbers.dot(list(law.values()), list(map(numbers.of, rates)))

    return gap * mean(lambda n, y: max(y, 0)) + above * mean(lambda n, y: int(n > top)), gap * mean(
        lambda n, y: int(y < 0)
    )


class _Levels:
    """The generating functions in the phase of every level, around one point, up to a common factor."""

    def __init__(self, law: "QuadrantLaw", point: sp.Expr) -> None:
        self.law, self.numbers, self.series = law, law.numbers, Expansion(law.numbers, law.walk.steps, point)
        self.point, self.size = point, law.top + 1
        self._solved: list[Vector] = []
        self.low = [PowerSeries(self.numbers, partial(self._low_term, n)) for n in range(self.size)]
        self._high: list[PowerSeries] = []

    def _moves(self, row: Targets, level: int, shift: int) -> PowerSeries:
        """z^shift times the generating function of the moves to one level."""
        rises = {y + shift: rate for (n, y), rate in row.items() if n == level}
        return self.series.polynomial([rises.get(y, sp.S.Zero) for y in range(max(rises, default=-1) + 1)])

    def _matrix_row(self, n: int, row: Targets, shift: int) -> list[PowerSeries]:
        """A row of z^shift times the generator on the lowest levels. At 1, the first entry is their sum over z - 1."""
        row = {**row, (n, 0): -sp.Add(*row.values())}
        found = [self._moves(row, level, shift) for level in range(self.size)]
        found[-1] += self._moves(row, self.size, shift) * self.series.G
        return [reduce(add, found).lowered(), *found[1:]] if self.point == 1 else found

    def _excess(self, build_row: Callable[[int, Targets, int], list[PowerSeries]], width: int) -> list[PowerSeries]:
        """What the general moves give the lowest phases, minus what their own moves do."""
        total = [self.series.polynomial([])] * width
        *special, general = self.law.walk.boundary
        for j, rows in enumerate(special):
            for n, (own, usual) in enumerate(zip(rows, general, strict=True)):
                if own != usual:
                    weight = PowerSeries.polynomial(self.numbers, [self.law.low_weights(j)[n]])
                    pairs = zip(total, build_row(n, usual, j), build_row(n, own, j), strict=True)
                    total = [x + weight * (a + -b) for x, a, b in pairs]
        return total

    @cached_property
    def _system(self) -> tuple[list[list[PowerSeries]], list[PowerSeries]]:
        matrix = [self._matrix_row(n, row, 1) for n, row in enumerate(self.law.walk.boundary[-1])]
        return matrix, self._excess(lambda n, row, j: self._matrix_row(n, row, j + 1), self.size)

    def _low_term(self, n: int, k: int) -> Number:
        return self._order(k)[n]

    def _order(self, k: int) -> Vector:
        if self.point == 0:
            return self.law.low_weights(k)
        matrix, right = self._system
        while (i := len(self._solved)) <= k:
            known = [
                right[m][i]
                - self.numbers.sum(row[m].convolved(x, i, 1) for row, x in zip(matrix, self.low, strict=True))
                for m in range(self.size)
            ]
            self._solved.append(self.numbers.solve_left([[x[0] for x in row] for row in matrix], [known])[0])
        return self._solved[k]

    def level(self, n: int) -> PowerSeries:
        if n < self.size:
            return self.low[n]
        if not self._high:
            rising = (
                x * self._moves(row, self.size, 0) for x, row in zip(self.low, self.law.walk.boundary[-1], strict=True)
            )
            (excess,) = self._excess(lambda n, row, j: [self._moves(row, self.size, j)], 1)
            self._high = [reduce(add, rising, -excess) * self.series.N, self.series.R]
        found, steps = self._high[0], n - self.size
        for i in range(1, steps.bit_length() + 1):
            if i == len(self._high):
                self._high.append(self._high[-1] * self._high[-1])
            found = found * self._high[i] if steps >> (i - 1) & 1 else found
        return found

    def total(self, k: int, weight: Callable[[sp.Expr], sp.Expr], n: sp.Symbol, settled: int) -> Number:
        """Coefficient k, summed over the levels with a weight that is a polynomial in n from `settled` on."""
        numbers, rest = self.numbers, self.series.polynomial([sp.S.One]) + -self.series.R
        weights = ((level, weight(sp.Integer(level))) for level in range(settled))
        parts = [numbers.of(x) * self.level(level)[k] for level, x in weights if x != 0]
        summed = self.level(settled) / rest
        for difference in _differences(weight(n), n, settled):
            parts.append(numbers.of(difference) * summed[k])
            summed = summed * self.series.R / rest
        return numbers.sum(parts)


def _differences(poly: sp.Expr, x: sp.Symbol, start: int) -> list[sp.Expr]:
    """The coefficients of a polynomial in the binomials of x - start."""
    if not poly.is_polynomial(x):
        raise ModelError(f"{clip(poly)} is not piecewise polynomial in {x}; for the mean of z^{x} use pgf")
    found, poly = [], sp.expand(poly)
    while poly != 0:
        found.append(poly.xreplace({x: sp.Integer(start)}))
        poly = sp.expand(poly.xreplace({x: x + 1}) - poly)
    return found


class QuadrantLaw:
    """Levels and phases count from the lowest."""

    def __init__(self, numbers: Arithmetic, walk: Quadrant) -> None:
        self.numbers, self.walk, self.top = numbers, walk, len(walk.boundary[0]) - 1
        self._weights: list[Vector] = []
        self.terms, self.moments = _Levels(self, sp.S.Zero), _Levels(self, sp.S.One)
        descent = self.terms.series.G
        self._longer: PowerSeries = PowerSeries(
            numbers, lambda k: (self._longer[k - 1] if k else numbers.one) - descent[k]
        )

    def _flow(self, n: int, phase: int, rise: int) -> Row:
        """The rates from a state to the levels at which the chain is next seen in a phase `rise` higher."""
        numbers, walk, found = self.numbers, self.walk, {}  # type: ignore[var-annotated]
        drop = walk.drops[min(phase + rise, len(walk.drops) - 1)]
        back = {(level,): numbers.of(share) for level, share in drop.items()}
        for (target, y), rate in walk.boundary[min(phase, len(walk.boundary) - 1)][n].items():
            rate = numbers.of(rate)
            if y > rise:
                add_multiple(found, rate, back)
            elif target > self.top:
                add_multiple(found, rate * self._longer[rise - y], back)
                add_multiple(found, rate, {(self.top,): self.terms.series.G[rise - y]})
            elif y == rise or (y < 0 and rise == 0):
                add_multiple(found, rate, {(target,) if y == rise else OUT: numbers.one})
        return {key: x for key, x in found.items() if not x.is_zero()}

    def low_weights(self, phase: int) -> Vector:
        """The probabilities of the lowest levels in one phase, times `mass`."""
        numbers, levels = self.numbers, range(self.top + 1)
        while (j := len(self._weights)) <= phase:
            rows = {(n,): self._flow(n, j, 0) for n in levels}
            if j == 0:
                states = closed_class(rows, None)
                found = Elimination(numbers, {s: rows[s] for s in states}).remove_all(states[:0:-1]).weights()
            else:
                entering: Row = {}
                for i, weights in enumerate(self._weights):
                    for n in levels:
                        add_multiple(entering, weights[n], self._flow(n, i, j - i))
                found = Elimination(numbers, rows).remove_all(list(rows)).times_spent(entering)
            self._weights.append([numbers.label(found.get((n,), numbers.zero), f"x_{n},{j}") for n in levels])
        return self._weights[phase]

    @cached_property
    def mass(self) -> Number:
        return self.moments.total(0, lambda n: sp.S.One, sp.Dummy(), self.top + 1)

    def probability(self, level: int, phase: int | None) -> Number:
        return (self.moments.level(level)[0] if phase is None else self.terms.level(level)[phase]) / self.mass

    def general_level(self, phase: int | None) -> list[object]:
        """A ratio r and the c_i, such that the probability m levels above the lowest ones and the next is the sum of
        c_i binomial(m, i) r^(m - i)."""
        levels, k = (self.moments, 0) if phase is None else (self.terms, phase)
        ratio, series, found = levels.series.R, levels.level(self.top + 1), []
        change = PowerSeries(self.numbers, lambda i: ratio[i] if i else self.numbers.zero)
        for _ in range(k + 1):
            found.append(series[k] / self.mass)
            series = series * change
        return [self.numbers.label(ratio[0], "r"), found]

    def generating(self, z: sp.Expr, w: sp.Expr) -> Number:
        """The mean of z^level w^phase."""
        numbers = self.numbers
        levels = self.terms if w == 0 else self.moments if w == 1 else _Levels(self, w)
        parts = [levels.level(n)[0] * numbers.of(z**n) for n in range(self.top + 2)]
        parts[-1] = parts[-1] / (1 - numbers.of(z) * levels.series.R[0])
        return numbers.sum(parts) / self.mass

    def expect(self, observable: Observable) -> Number:
        walk, (n, j) = self.walk, observable.symbols
        value = observable.expression
        grid = Grid(walk.rules, [value])
        settled = max(int(grid.spans(0)[-1].low) - walk.bottom, self.top + 1)

        def at(level: sp.Expr, phase: sp.Expr) -> sp.Expr:
            placed = build.substitute(value, {n: level + walk.bottom, j: phase + walk.first_phase})
            return decided(placed, {n: FAR, j: FAR})

        def high(k: int, level: sp.Expr) -> sp.Expr:
            """The coefficient of binomial(j, k) in the value at high phases."""
            return sp.Add(*_differences(at(level, j), j, 0)[k : k + 1])

        def excess(k: int, level: sp.Expr) -> sp.Expr:
            return sp.expand(at(level, sp.Integer(k)) - at(level, j).xreplace({j: sp.Integer(k)}))

        orders = max(len(_differences(at(sp.sympify(level), j), j, 0)) for level in (*range(settled), n))
        phases = range(int(grid.spans(1)[-1].low) - walk.first_phase)
        parts = [self.moments.total(k, partial(high, k), n, settled) for k in range(orders)]
        parts += [self.terms.total(k, partial(excess, k), n, settled) for k in phases]
        return self.numbers.sum(parts) / self.mass
