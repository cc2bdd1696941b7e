"""Runs a passage in the arithmetic asked for. Every kind of time is a passage of some chain from some start."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from math import factorial
from typing import Any, NamedTuple

import sympy as sp
from flint import arb, ctx
from sympy.functions.combinatorial.numbers import stirling

from qbdsym import methods
from qbdsym.algebra.arithmetic import Arithmetic, Matrix, Number
from qbdsym.algebra.evaluate import Evaluator
from qbdsym.algebra.formula import closed, closed_matrix, opened, substituted
from qbdsym.algebra.precision import bits_for
from qbdsym.algebra.region import Region
from qbdsym.algebra.signs import sign_of_number
from qbdsym.algebra.transforms import converges, distribution_function
from qbdsym.chain.blocks import Blocks
from qbdsym.chain.chain import Chain
from qbdsym.chain.drift import NULL, POSITIVE, TRANSIENT, Stability
from qbdsym.chain.growth import Growth
from qbdsym.chain.route import Route
from qbdsym.chain.source import Phase, State
from qbdsym.errors import LimitExceeded, ModelError, NoClosedForm, QBDError
from qbdsym.measures import distribution, excursions, spectrum, truncation
from qbdsym.measures.origins import Start
from qbdsym.measures.passage import Passage
from qbdsym.measures.product_form import ProductTail, RankOneLevels
from qbdsym.methods.problem import Problem
from qbdsym.solvers.engine import Engine

_DEFAULT_DIGITS = 15
_FEW_STATES = 60
_S, _T = sp.Dummy("s", dummy_index=2), sp.Dummy("t", dummy_index=3)


class Journey(NamedTuple):
    """Above level `top`, `is_target` depends on the phase alone. `start` gets the arithmetic, a level and a width,
    and gives the starting law, whose `far` part lies above that level. `states` are those that it may have."""

    chain: Chain
    is_target: Callable[[State], bool]
    top: int
    states: list[State]
    start: Callable[[Arithmetic, int, int], Start]
    phases: tuple[Phase, ...] = ()  # the columns of `arrival`


class _Work:
    def __init__(self, numbers: Arithmetic, duration: "Duration") -> None:
        self.numbers, self.duration = numbers, duration
        self._passages: dict[tuple[sp.Expr, int | None], Passage] = {}
        self._clocks: dict[int, distribution.Clock] = {}
        self._too_long = False

    def _start(self, top: int) -> Start:
        tail = self.duration.route.tail
        return self.duration.journey.start(self.numbers, top, tail.width if tail else 1)

    def _descent(self, blocks: Blocks) -> list[Matrix]:
        problem = Problem(blocks, getattr(self.numbers, "region", self.duration.region), self.duration.limit)
        method = methods.choose(problem, None, self.numbers.exact)
        method.check_size(problem)
        return method.solve(problem, self.numbers).G

    def _passage(self, kill: sp.Expr, cut: int | None) -> Passage:
        if (kill, cut) not in self._passages:
            duration, numbers = self.duration, self.numbers
            route = duration.route if cut is None else duration.cut_route(cut)
            above: excursions.Excursions = excursions.CutOff(numbers, route)
            if route.tail is not None:
                above = excursions.Repeating(numbers, route, self._descent, duration.rising, kill)
            elif cut is not None and duration.is_certain and duration.kind == POSITIVE and kill == 0:
                above = excursions.Reflected(numbers, route)
            elif cut is None and duration.product_tail is not None:
                above = excursions.Hypergeometric(numbers, route, duration.product_tail, duration.kind == TRANSIENT)
            certain = duration.is_certain and cut is None
            self._passages[kill, cut] = Passage(above, self._start(route.top), certain, kill)
        return self._passages[kill, cut]

    def ask(self, question: Callable[[Passage], Any], kill: sp.Expr = sp.S.Zero, order: int = 0) -> Any:
        duration = self.duration
        if not duration.is_endless or (duration.product_tail is not None and kill == 0 and order <= 1):
            return question(self._passage(kill, None))
        if self.numbers.exact:
            raise NoClosedForm(
                "this passage can climb through levels whose rates keep changing, and has no closed form; give every "
                "parameter a value and ask for numbers with digits=30"
            )
        return truncation.estimated(duration.chain, duration.least_cut, lambda cut: question(self._passage(kill, cut)))

    def moment(self, order: int) -> Number:
        """In discrete time a passage gives the means of T (T + 1) ... (T + k - 1)."""
        orders = range(1, order + 1) if self.duration.chain.discrete else [order]
        scaled = self.ask(lambda passage: [passage.scaled_moment(k) for k in orders], order=order)
        weights = ((-1) ** (order - k) * int(stirling(order, k)) * factorial(k) for k in orders)
        return self.numbers.sum(x * weight for x, weight in zip(scaled, weights, strict=True))

    def at_once(self) -> Number:
        """The probability of starting in the target."""
        start = self._start(self.duration.route.top)
        return self.numbers.sum(x for state, x in start.masses.items() if self.duration.journey.is_target(state))

    def cdf(self, time: Any) -> arb:
        """From the formula, if there is one, once uniformisation has proved too long."""
        if not self._too_long:
            try:
                return self._stepped(time)
            except LimitExceeded:
                if self.duration.cdf_formula is None:
                    raise
                self._too_long = True
        return arb(Evaluator({_T: time})(self.duration.cdf_formula))

    def _stepped(self, time: Any) -> arb:
        duration = self.duration

        def attempt(cut: int) -> arb | None:
            if cut not in self._clocks:
                start = self._start(cut)
                masses = start.up_to(self.numbers, cut)
                whole = start.far is None and len(masses) == len(start.masses) and not duration.has_cut_start
                missing = arb(0) if whole else abs(1 - self.numbers.sum(masses.values()))
                route = duration.cut_route(cut, list(masses))
                self._clocks[cut] = distribution.Clock(self.numbers, route, masses, missing)
            arrived, rest = self._clocks[cut].cdf(time)
            if duration.only_falls and not rest.is_zero():  # Mass far up cannot arrive in time.
                rest = rest.min(
                    _poisson_tail(self._clocks[cut].rate * time, (cut - duration.route.top) // duration.chain.reach)
                )
            enough = rest.is_zero() or not rest > arb(2) ** (40 - ctx.prec) * arrived.max(arb(2) ** -ctx.prec)
            return (arrived if rest.is_zero() else arrived.union(arrived + rest)) if enough else None

        if not duration.route.entries:
            return attempt(duration.route.top)
        return truncation.deepened(duration.chain, duration.route.top, attempt)


def _poisson_tail(mean: arb, count: int) -> arb:
    """A bound on the probability of at least `count` steps."""
    return arb(mean) ** count / arb.fac_ui(count)


class Duration:
    """`sure` says that the passage ends, with a finite mean."""

    def __init__(
        self,
        journey: Journey,
        region: Region,
        digits: int | None,
        limit: int,
        sure: bool = False,
    ) -> None:
        self.journey, self.digits, self.limit, self.chain = journey, digits, limit, journey.chain
        self.product_tail: ProductTail | None = None
        self.rising: list[int] = []
        self.remarks: list[str] = []
        self.has_cut_start = sure and self.chain.kind == "level-dependent"
        beyond = None if self.chain.kind == "repeating" else self._returns
        self.route = Route(self.chain, journey.is_target, journey.top, journey.states, beyond)
        self.is_endless = self.chain.kind == "level-dependent" and bool(self.route.entries or self.has_cut_start)
        self.kind: str | None = POSITIVE
        self.condition: sp.Basic = sp.true
        if self.route.tail is not None and not sure:
            self._judge_tail(self.route.tail, region)
        elif self.is_endless and not sure:
            self._judge_growth(region)
        if self.is_endless and self.product_tail is None:
            self.remarks.append("the truncation error is an estimate: doubling the depth changed no digit")
        self.region = region.where(self.condition)
        self.is_certain = sure or (self.route.is_closed and self.kind in (POSITIVE, NULL))

    def _returns(self, state: State) -> list[Any]:
        """Where a chain that does not repeat may come back, or end, after a move above the top."""
        top, chain = self.journey.top, self.chain
        ceiling = max(state[0], top) + 2 * len(chain.phases) + 2 * chain.reach
        found, pending, seen = [], [state], {state}
        for source in pending:
            for target in chain.moves(source).keys() - seen:
                seen.add(target)
                if self.journey.is_target(target) or target[0] <= top:
                    found.append(target)
                elif target[0] <= ceiling:
                    pending.append(target)
        return found

    def _judge_tail(self, tail: Blocks, region: Region) -> None:
        drifts = Stability(tail, region).drifts
        self.rising = [i for phases, d in zip(tail.classes, drifts, strict=True) if d.sign == 1 for i in phases]
        self.kind = TRANSIENT if self.rising else NULL if any(d.sign == 0 for d in drifts) else POSITIVE
        self.condition = sp.And(*(d.condition for d in drifts if d.sign is None))

    def _judge_growth(self, region: Region) -> None:
        high = [(self.route.top + 1, *phase) for phase in self.chain.phases]
        verdict = Growth(self.chain.symbols[0], region).verdict(self.chain.blocks)
        if any(map(self.journey.is_target, high)) and verdict.recurrence != POSITIVE:
            self.kind = None
            return
        self.kind = verdict.recurrence
        if self.kind is None and verdict.condition not in (None, sp.false):
            self.kind, self.condition = POSITIVE, verdict.condition
        if self.kind is not None and not any(map(self.journey.is_target, high)):
            try:
                if self.kind != TRANSIENT or len(self.chain.phases) == 1:
                    self.product_tail = ProductTail(RankOneLevels(self.chain), self.route.top)
            except NoClosedForm:
                pass

    @cached_property
    def only_falls(self) -> bool:
        """Whether the passage cannot end above the top, nor jump down from far."""
        return self.route.tail is not None and not any(self.route.tail.exits)

    @cached_property
    def least_cut(self) -> int:
        """Above it the drift keeps its sign, so that a far well is not cut off."""
        return max(self.route.top, Growth(self.chain.symbols[0], self.region).calm_level(self.chain))

    def cut_route(self, cut: int, states: list[State] | None = None) -> Route:
        starts = states or (list(self.chain.states_to(cut)) if self.has_cut_start else self.journey.states)
        return Route(self.chain, self.journey.is_target, cut, starts, lambda state: [])

    @cached_property
    def engine(self) -> Engine[_Work]:
        return Engine(lambda numbers: _Work(numbers, self), self.region, self.digits)

    def _constant(self, value: int) -> sp.Expr:
        return sp.Integer(value) if self.digits is None or not value else sp.Float(value, self.digits)

    @cached_property
    def probability(self) -> sp.Expr:
        if self.is_certain:
            return self._constant(1)
        return self.engine.value(lambda work: work.ask(lambda passage: passage.scaled_moment(0)))

    @cached_property
    def _is_finite(self) -> bool:
        if self.kind is None and self.route.is_closed:
            return bool(abs(self.probability - 1) < sp.Rational(10) ** (2 - (self.digits or 0)))
        return self.is_certain and self.kind == POSITIVE

    def moment(self, order: int) -> sp.Expr:
        if order == 0:
            return self._constant(1)
        return self.engine.value(lambda work: work.moment(order)) if self._is_finite else sp.oo

    def variance(self) -> sp.Expr:
        if not self._is_finite:
            return sp.oo
        return closed(self.engine.raw(lambda work: work.moment(2) - work.moment(1) ** 2, may_vanish=True))

    def transform(self, s: sp.Expr) -> sp.Expr:
        """The mean of exp(-s T), or in discrete time of s^T."""
        discrete = self.chain.discrete
        if s == int(discrete):
            return self.probability
        if s == 0:
            return self.engine.value(lambda work: work.at_once())
        kill = (1 - s) / s if discrete else s
        if kill.is_number and kill.is_real and sign_of_number(kill) > 0:
            return self.engine.value(lambda work: work.ask(lambda passage: passage.scaled_moment(0), kill))
        variable = s if s.is_Symbol and s not in (*self.region.parameters, self.chain.symbols[0]) else _S
        formula = self._transform(variable)
        if s.is_number and not self.region.parameters:
            reach = abs(s) if discrete else sp.re(s)
            if (reach > 1 if discrete else reach < 0) and not converges(formula, variable, int(discrete), reach):
                raise ModelError(f"the transform diverges at {s}")
        value = closed(substituted([formula], {variable: s})[0])
        return value if self.digits is None else value.evalf(self.digits)

    def _transform(self, s: sp.Symbol) -> sp.Expr:
        discrete = self.chain.discrete
        region = self.region.where(*[s < 1] * discrete, parameters=[s])
        engine = Engine(lambda numbers: _Work(numbers, self), region, None)
        return engine.raw(
            lambda work: work.ask(lambda passage: passage.scaled_moment(0), (1 - s) / s if discrete else s)
        )

    def arrival(self) -> Any:
        phases = self.journey.phases
        if not phases:
            raise ModelError("only a passage, a sojourn time or an exit time has a phase on arrival")

        def row(passage: Passage) -> list[Number]:
            found = passage.arrival()
            return [found.get(phase, passage.numbers.zero) for phase in phases]

        return closed_matrix([self.engine.raw(lambda work: work.ask(row))])

    @cached_property
    def cdf_formula(self) -> sp.Expr | None:
        with suppress(QBDError):
            if not self.chain.discrete and len(self.route.head) <= _FEW_STATES:
                return distribution_function(self._transform(_S), _S, _T, self.region)
        return None

    def cdf(self, time: sp.Expr, digits: int | None) -> sp.Expr:
        if not self.route.can_arrive or (time.is_number and sign_of_number(time) < 0):
            return sp.S.Zero
        if self.region.parameters or not time.is_number:
            if self.chain.discrete:
                raise ModelError("in discrete time, cdf needs a value for every parameter and for the time")
            value = closed(distribution_function(self._transform(_S), _S, opened(time), self.region))
            return value.evalf(digits or self.digits) if digits or self.digits else value
        digits = digits or self.digits or _DEFAULT_DIGITS
        moment = (lambda work: int(sp.floor(time))) if self.chain.discrete else (lambda work: work.numbers.of(time))
        return self.engine.raw(lambda work: work.cdf(moment(work)), digits, may_vanish=True)

    def quantile(self, p: sp.Expr, digits: int | None) -> sp.Expr:
        if self.region.parameters:
            raise ModelError(f"quantile needs a value for {', '.join(map(str, self.region.parameters))}")
        digits = digits or self.digits or _DEFAULT_DIGITS
        if not self.is_certain and p >= self.engine.raw(lambda w: w.ask(lambda x: x.scaled_moment(0)), digits + 10):
            return sp.oo

        def compute(work: _Work) -> Any:
            rates = (x for state in self.route.head[:50] for x in self.chain.moves(state).values())
            guess = 1 / max([work.numbers.of(x).mid() for x in rates], default=arb(1))
            found = distribution.quantile(work.cdf, work.numbers.of(p), guess, self.chain.discrete, bits_for(digits))
            return sp.Integer(found) if isinstance(found, int) else found

        return self.engine.raw(compute, digits)

    def poles(self) -> list[sp.Expr]:
        if self.route.entries or self.has_cut_start:
            raise ModelError("poles needs a passage through finitely many states; this one can climb without end")
        roots = spectrum.eigenvalues(self.chain, self.route.head, self.digits)
        return [1 / (1 + root) for root in roots if root != -1] if self.chain.discrete else roots
