"""Closed forms when the rates are rational in the level and the blocks up and down have rank one.

A step down then always ends with the same law of the phase, which is G. The flow across the cut below level n
enters with a fixed law too, so pi(n) is that flow times a row rational in n, and the flow is a hypergeometric term.
"""

from functools import cached_property

import sympy as sp

from qbdsym.algebra.arithmetic import Arithmetic, Matrix, Number, Row, Vector, negated, sparse
from qbdsym.algebra.canonical import Canonical
from qbdsym.algebra.elimination import add_multiple, stationary_law
from qbdsym.algebra.precision import is_zero
from qbdsym.algebra.terms import Term
from qbdsym.chain.chain import Chain
from qbdsym.chain.source import Phase, State
from qbdsym.chain.support import closed_class
from qbdsym.errors import ModelError, NoClosedForm
from qbdsym.measures.law import Law, lifted, weighted_sum
from qbdsym.measures.observable import Observable

_FEW_LEVELS = 30


class RankOneLevels:
    """G and R at every high level of a recurrent chain. Raises `NoClosedForm` if the blocks do not allow it."""

    def __init__(self, chain: Chain) -> None:
        blocks, self.n = chain.blocks, chain.symbols[0]
        if blocks is None or blocks.width > 1 or any(blocks.exits) or blocks.jumps.keys() | {0} != {-1, 0, 1}:
            raise NoClosedForm("at high levels the chain does not simply move one level up or down")
        self.exact, self.blocks = Canonical(), blocks
        self.field, self.lowest = self.exact.field, chain.repeats_from - 1  # the level below those of the pattern
        self.family = blocks.matrices(self.exact)
        self.landing = self.law_of(self.family[-1], "down")

    def law_of(self, block: Matrix, way: str) -> Vector:
        first, *others = ([x / self.exact.sum(row) for x in row] for row in block if sparse(row))
        if not all(is_zero(x - y) for row in others for x, y in zip(row, first, strict=True)):
            raise NoClosedForm(f"the block of the moves {way} has a rank above one")
        return first

    def shifted(self, row: Vector, levels: int) -> Vector:
        return [self.field.of(self.field.to_sympy(x).xreplace({self.n: self.n + levels})) for x in row]

    def times(self, entering: Matrix) -> Matrix:
        """The mean times in level n, for rows of flows into it, before the level falls below n."""
        back = self.shifted(self.landing, 1)
        returns = [[self.exact.sum(row) * x for x in back] for row in self.family[1]]
        return self.exact.solve_left(negated(self.exact.add(self.family[0], returns)), entering)

    def matrix(self, letter: str) -> Matrix:
        """R or G at level n."""
        if letter == "G":
            return [list(self.landing) for _ in self.landing]
        return [self.shifted(row, 1) for row in self.times([self.shifted(row, -1) for row in self.family[1]])]


class ProductTail:
    """Per unit of flow up from level `top`, the time at level n is `scale` times `term` times a row of polynomials."""

    def __init__(self, levels: RankOneLevels, top: int) -> None:
        self.levels, self.top, self.n = levels, top, levels.n
        exact, field = levels.exact, levels.field
        if not all(rate.is_rational_function(self.n) for rate in levels.blocks.rates):
            raise NoClosedForm(f"the rates are not rational in {self.n}")
        (times,) = levels.times([levels.shifted(levels.law_of(levels.family[1], "up"), -1)])
        *over, under = field.cleared([*times, exact.one])
        self.polynomials = [field.expanded(poly) for poly in over]
        denominator = field.element(under)
        onward = exact.dot(times, [exact.sum(row) for row in levels.family[1]])
        if is_zero(onward):
            raise NoClosedForm("the level never rises twice in a row")
        self.ratio = onward * denominator / levels.shifted([denominator], 1)[0]
        self.first = sp.Integer(top + 1)
        self.term = Term(field, self.n, self.ratio, self.first)
        self.term.begin_at(sp.Integer(min(levels.lowest, top + 1)))
        self.scale = 1 / (self.term.at(self.first) * field.expanded(under).xreplace({self.n: self.first}))

    def at(self, level: sp.Expr) -> list[sp.Expr]:
        return [self.scale * self.term.at(level) * x.xreplace({self.n: level}) for x in self.polynomials]

    def weighted(self, values: list[sp.Expr]) -> sp.Expr:
        return sp.Add(*(x * y for x, y in zip(values, self.polynomials, strict=True)))

    def total(self, values: list[sp.Expr], z: sp.Expr = sp.S.One, above: int | None = None) -> sp.Expr:
        """The sum of the times over all levels above `top` or `above`, weighted by a polynomial for each phase and by
        z^n."""
        first = self.first if above is None else sp.Integer(above + 1)
        total = self.term.times_power(z).total(self.weighted(values), first, sp.oo)
        return total if total == sp.oo else self.scale * total

    def landing(self) -> list[sp.Expr]:
        return [self.levels.field.to_sympy(x).xreplace({self.n: self.first}) for x in self.levels.landing]


class Divergent(ArithmeticError):
    """A mean that is infinite, with the sign of its argument."""


class ProductLaw(Law):
    def __init__(self, numbers: Arithmetic, chain: Chain, tail: ProductTail) -> None:
        self.numbers, self.chain, self.tail, self.top = numbers, chain, tail, tail.top
        self.phases = chain.phases
        self.provisos: list[tuple[sp.Expr, sp.Expr]] = []  # A mean so far is sign times infinity unless slack > 0.
        landing = lifted(numbers, {(self.top, *p): x for p, x in zip(self.phases, tail.landing(), strict=True) if x})
        rows: dict[State, Row] = {}
        self._rising: Row = {}
        for state in chain.states_to(self.top):
            rows[state] = {}
            for target, rate in lifted(numbers, chain.moves(state)).items():
                add_multiple(rows[state], rate, landing if target[0] > self.top else {target: numbers.one})
                if target[0] > self.top:
                    add_multiple(self._rising, rate, {state: numbers.one})
        self._weights = stationary_law(numbers, {state: rows[state] for state in closed_class(rows, chain.start)})
        self._flow = weighted_sum(numbers, self._weights, {s: x for s, x in self._rising.items() if s in self._weights})

    @cached_property
    def _mass(self) -> Number:
        return self.numbers.one + self._flow * self.numbers.of(self.tail.total([sp.S.One] * len(self.phases)))

    def level(self, level: int) -> Row:
        if level <= self.top:
            return {state: x / self._mass for state, x in self._weights.items() if state[0] == level}
        times = zip(self.phases, self.tail.at(sp.Integer(level)), strict=True)
        return {(level, *phase): self._flow * self.numbers.of(x) / self._mass for phase, x in times}

    def general(self, phases: list[Phase], n: sp.Symbol) -> list[object]:
        """The probability of some phases at level n: the levels that are exceptions, a constant, and its factor."""
        numbers, tail = self.numbers, self.tail
        poly = sp.factor(sp.Add(*(x for p, x in zip(self.phases, tail.polynomials, strict=True) if p in phases)))
        fixed, varying = poly.as_independent(tail.n, as_Add=False)
        constant = self._flow * numbers.of(tail.scale * fixed) / self._mass
        rule = varying.xreplace({tail.n: n}) * tail.term.at(n)
        exceptions = []
        for level in range(self.chain.bottom, self.top + 1):
            value = numbers.sum(x for state, x in self.level(level).items() if state[1:] in phases)
            regular = numbers.exact and level >= tail.term.origin
            if not regular or not (value - constant * numbers.of(rule.xreplace({n: sp.Integer(level)}))).is_zero():
                exceptions.append([level, value])
        return [exceptions, constant, rule]

    def expect(self, observable: Observable) -> Number:
        numbers, n = self.numbers, self.tail.n
        settled = [observable.settled(phase, self.top) for phase in self.phases]
        for _, polynomial in settled:
            if not polynomial.is_polynomial(n):
                raise NoClosedForm(f"{polynomial} is not a polynomial in {n}")
            observable.coefficients(polynomial, 0)
        polynomials, last = [polynomial for _, polynomial in settled], max(top for top, _ in settled)
        # A question that changes at a few levels is the whole series, corrected there.
        corrected = last - self.top <= _FEW_LEVELS
        total = self.tail.total(polynomials, above=None if corrected else last)
        slack = self.tail.term.slack(self.tail.weighted(polynomials))
        if total == sp.oo or (slack is not None and not slack.is_number):
            sign = sp.sign(sp.LC(sp.expand(sum(polynomials)), n))
            if total == sp.oo:
                raise Divergent(sign)
            self.provisos.append((slack, sign))
        parts = [total]
        for level in range(self.top + 1, last + 1):
            usual = [x.xreplace({n: sp.Integer(level)}) if corrected else 0 for x in polynomials]
            gaps = [observable.at((level, *phase)) - x for phase, x in zip(self.phases, usual, strict=True)]
            if any(gaps):
                parts += [time * gap for time, gap in zip(self.tail.at(sp.Integer(level)), gaps, strict=True)]
        head = weighted_sum(numbers, self._weights, {s: numbers.of(observable.at(s)) for s in self._weights})
        return (head + self._flow * numbers.sum(map(numbers.of, parts))) / self._mass

    def generating(self, z: sp.Expr) -> Number:
        numbers = self.numbers
        head = numbers.sum(x * numbers.of(z ** state[0]) for state, x in self._weights.items())
        total = self.tail.total([sp.S.One] * len(self.phases), z) if z != 0 else sp.S.Zero
        if total == sp.oo:
            raise ModelError(f"the generating function diverges at {z}")
        return (head + self._flow * numbers.of(total)) / self._mass
