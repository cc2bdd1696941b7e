"""A solved model."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import sympy as sp

from qbdsym.chain.tagged import Station, order_obstacle, station_of
from qbdsym.checks.audit import Verification
from qbdsym.checks.verify import verify
from qbdsym.display import plots, report, steps, text, typeset
from qbdsym.errors import ModelError, NoClosedForm, UnstableError, clip
from qbdsym.measures import flows
from qbdsym.measures.observable import Observable
from qbdsym.notation import build
from qbdsym.notation.values import exact, whole
from qbdsym.solvers import journeys
from qbdsym.solvers.base import Mean, Remark, Solver
from qbdsym.solvers.durations import Duration
from qbdsym.solvers.kinds import SOLVERS
from qbdsym.times import Time


def _restored(system: Any, digits: int | None, limit: int, method: str | None, station: Station | None) -> "Solution":
    return Solution(SOLVERS[system.kind](system, digits, limit, method), station)


class Solution:
    """What `Model.solve` returns. It works out each part when first asked, and keeps it. Results are sympy."""

    def __init__(self, solver: Solver, station: Station | None = None) -> None:
        self._solver, self._system, self._station = solver, solver.system, station
        self._known: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        solver = self._solver
        return _restored, (self._system, solver.digits, solver.limit, solver.requested, self._station)

    def _kept(self, key: Any, compute: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    # How it was found

    @property
    def method(self) -> str:
        return self._solver.method

    @property
    def digits(self) -> int | None:
        """None for an exact solution."""
        return self._solver.digits

    @cached_property
    def assumptions(self) -> tuple[sp.Basic, ...]:
        """The conditions under which the formulas hold, then remarks on anything else that was taken or estimated."""
        return (*self._solver.solving_region.conditions, *map(Remark.of, self._solver.remarks()))

    def subs(self, values: Any) -> "Solution":
        """The same solution at values. Values that break the assumptions are refused."""
        solver, system = self._solver, self._system.subs(values).checked(warn=False)
        kind = SOLVERS[system.kind]
        try:
            found = kind(system, solver.digits, solver.limit, solver.requested)
        except NoClosedForm:
            found = kind(system, solver.digits, solver.limit)
        if found.condition is sp.false and solver.condition is not sp.false:
            condition = "" if solver.condition is sp.true else f" with {clip(solver.condition, 200)}"
            raise UnstableError(
                f"these values break an assumption of this solution, that the parameters are positive{condition}: "
                f"{found.instability()}. For R and G of the unstable chain, give the values to the model and solve that"
            )
        return Solution(found, self._station and self._station.at(system.values))

    # Matrices

    @property
    def R(self) -> Any:
        """The minimal solution of A0 + R A1 + R^2 A2 = 0. With jumps up, the blocks R_1, R_2, ... stacked."""
        return self._kept("R", lambda: self._solver.matrix("R"))

    @property
    def G(self) -> Any:
        """The minimal solution of A2 + A1 G + A0 G^2 = 0. With jumps down, the blocks G_1, G_2, ... side by side."""
        return self._kept("G", lambda: self._solver.matrix("G"))

    @property
    def U(self) -> Any:
        """A1 + A0 G."""
        return self._kept("U", lambda: self._solver.matrix("U"))

    def R_at(self, level: object) -> Any:
        """R_k, with pi(k + 1) = pi(k) R_k."""
        return self._matrix_at("R", level)

    def G_at(self, level: object) -> Any:
        """G_k: in which phase the chain first comes to level k - 1, from each phase of level k."""
        return self._matrix_at("G", level)

    def _matrix_at(self, letter: str, level: object) -> Any:
        at, lowest = self._system.position(level, "the level"), self._system.lowest_level + (letter == "G")
        if isinstance(at, int) and sp.S(lowest).is_Integer and at < lowest:
            raise ModelError(f"{letter}_at needs a level from {lowest} up, not {at}")
        ask = self._solver.matrix_at if isinstance(at, int) else self._solver.matrix_at_any
        return self._kept((letter, at), lambda: ask(letter, at))

    # The stationary law

    def pi(self, level: object) -> Any:
        """The probabilities of the states of a level, as a row. The level may be a symbol."""
        at = sp.sympify(self._system.position(level, "the level"))
        if at.is_Integer and (at < self._system.lowest_level) is sp.true:
            raise ModelError(f"the chain has no level {at}")
        return self._kept(("pi", at), lambda: self._solver.pi(at))

    def prob(self, *state: object) -> sp.Expr:
        """Of a state, as in `prob(2, "on")`; of a level, as in `prob(2)`; or of a condition, as in `prob("n >= 3")`."""
        if len(state) == 1 and (condition := self._system.condition_in(state[0])) is not None:
            return self._mean(Observable(self._system.symbols, condition=condition))
        place = self._system.state(state[0] if len(state) == 1 else state, whole=False)
        self._solver.require_stable()
        if isinstance(place[0], int) and (place[0] < self._system.lowest_level) == True:  # noqa: E712
            return sp.S.Zero
        return self._kept(("prob", place), lambda: self._solver.probability(place))

    def _observable(self, question: object, place: str) -> Observable:
        return Observable.of(self._system.read(question, place), self._system.symbols)

    def _mean(self, observable: Observable) -> sp.Expr:
        return self._kept(observable, lambda: self._solver.mean(observable))

    def mean(self, expression: object = None) -> sp.Expr:
        """The stationary mean of an expression that is piecewise polynomial in the level; by default, of the level."""
        return self._mean(self._observable(self._system.symbols[0] if expression is None else expression, "mean"))

    def variance(self, expression: object = None) -> sp.Expr:
        of = self._observable(self._system.symbols[0] if expression is None else expression, "variance")
        return self._kept(
            ("variance", of), lambda: self._solver.measure(lambda mean: mean(of.squared()) - mean(of) ** 2)
        )

    def pgf(self, z: object = None, w: object = None) -> sp.Expr:
        """The mean of z^level. With infinitely many phases, `pgf(z, w)` is the mean of z^level w^phase."""
        points = [self._system.variable(x, "z", "the variable of pgf") for x in ((z,) if w is None else (z, w))]
        if any(point.has(sp.I) for point in points):
            symbols = [sp.Dummy() for _ in points]
            value = self.pgf(*symbols).subs(dict(zip(symbols, points, strict=True)))
            return value if self.digits is None else sp.expand(value.evalf(self.digits))
        if all(point == 1 for point in points):
            return self.mean(1)
        far = points[0].is_number and abs(points[0]) > 1 and self._system.kind in ("repeating", "infinite-phase")
        if far and (abs(points[0]) * self.decay_rate() >= 1) is sp.true:
            raise ModelError(f"the generating function diverges at {points[0]}; it converges below 1/decay_rate()")
        return self._kept(("pgf", *points), lambda: self._solver.pgf(*points))

    def decay_rate(self) -> sp.Expr:
        """The rate at which the probabilities of high levels fall: the spectral radius of R."""
        return self._kept("decay", self._solver.decay_rate)

    # Jobs, when the level counts them

    def _per_arrival(self, amount: Callable[[Mean], Any], offered: bool) -> sp.Expr:
        arrivals = flows.arrivals(self._system, offered)
        if self._mean(arrivals) == 0:
            raise ModelError("in the long run no jobs arrive")
        return self._solver.measure(lambda mean: amount(mean) / mean(arrivals))

    def throughput(self) -> sp.Expr:
        """The mean number of jobs that join per unit of time."""
        return self._kept("throughput", lambda: self._mean(flows.arrivals(self._system, offered=False)))

    def at_arrival(self, condition: object) -> sp.Expr:
        """The probability that an arriving job finds the condition true. Jobs lost at a full buffer count too."""
        seen = flows.arrivals(self._system, True, self._condition(condition, "at_arrival"))
        return self._kept(("seen", seen.condition), lambda: self._per_arrival(lambda mean: mean(seen), offered=True))

    def loss_probability(self) -> sp.Expr:
        """The share of arriving jobs that the highest level turns away."""
        return self._kept(
            "loss", lambda: self._per_arrival(lambda mean: mean(flows.losses(self._system)), offered=True)
        )

    def response_time(self) -> Time:
        """From arrival to departure, first come first served. The mean holds for any order, by Little's law."""
        station, lowest = self._station, self._system.lowest_level

        def duration() -> Duration:
            if station is not None and station.service is not None and station.servers != 1:
                return self._job(station.servers, station.service)
            return self._job(sp.S.Zero, None)

        return self._job_time("Response time", duration, ("response_time",), self._system.symbols[0] - lowest)

    def waiting_time(self, servers: object = None) -> Time:
        """From arrival to the start of service, first come first served, if the first `servers` jobs are in service.

        A model from `queue` knows its servers, and so does one whose rates down are min(n, c) times a constant.
        """
        system = self._system
        if servers is None:
            count = (self._station or station_of(system)).servers
        else:
            count = exact(servers, "servers", system.scope)
            count = sp.Integer(whole(count, "servers", 1)) if count.is_number else count
        queued = (
            sp.S.Zero
            if count == sp.oo
            else build.extreme(sp.Max, system.symbols[0] - system.lowest_level - count, sp.S.Zero)
        )
        return self._job_time("Waiting time", lambda: self._job(count, None), ("waiting_time", servers), queued)

    def _job_time(self, title: str, duration: Callable[[], Duration], call: tuple[Any, ...], jobs: sp.Expr) -> Time:
        self._solver.require_stable()
        present = Observable(self._system.symbols, jobs)

        def mean() -> sp.Expr:
            return self._per_arrival(lambda mean: mean(present), offered=False)

        recipe = (getattr(Solution, call[0]), self, *call[1:])
        return self._kept(call, lambda: Time(title, duration, recipe, self._system, mean))

    def _job(self, ahead: sp.Expr, service: Any) -> Duration:
        system = self._system
        system.need_sizes("anything but the mean of this time")
        if ahead == sp.oo:
            return journeys.service_alone(self._solver, service)
        obstacle = (
            order_obstacle(system.chain, system.chain.bottom + int(ahead))
            if system.is_listed
            else "its states cannot be listed"
        )
        if obstacle:
            raise ModelError(f"the rules determine only the mean of this time, by Little's law: {obstacle}")
        return journeys.job(self._solver, system.chain.bottom + int(ahead), service)

    # Stays in a set

    def _condition(self, condition: object, place: str) -> sp.Basic:
        value = self._system.read(condition, place)
        if isinstance(value, sp.Expr):
            raise ModelError(f'{place} takes a condition such as "n >= 3", not {clip(condition)}')
        return value

    def sojourn_time(self, condition: object) -> Time:
        """How long the stationary chain stays in a set, from the moment when it enters."""
        return self._stay("sojourn_time", condition)

    def exit_time(self, condition: object) -> Time:
        """How long the stationary chain still stays in a set, from a random moment at which it is inside."""
        return self._stay("exit_time", condition)

    def _stay(self, name: str, condition: object) -> Time:
        inside = Observable(self._system.symbols, condition=self._condition(condition, name))
        duration = journeys.stay(self._solver, inside, from_entry=name == "sojourn_time")
        title = f"{name.replace('_', ' ').capitalize()} of {inside.condition}"
        mean = (lambda: journeys.mean_sojourn(self._solver, inside)) if name == "sojourn_time" else None
        return Time(title, lambda: duration, (getattr(Solution, name), self, condition), self._system, mean)

    # Checking and showing

    def verify(self) -> Verification:
        """Check the matrix equations, minimality, the boundary equations and the total mass."""
        return self._kept("verify", lambda: verify(self._solver))

    def steps(self) -> steps.Derivation:
        """The derivation: the structure found, the theorem used, the quantities on the way, and the check."""
        return steps.derivation(self._solver, self.verify())

    def latex(self, *parts: str, standalone: bool = False) -> str:
        """amsmath for the parts named, or for all: "model", "blocks", "stability", "R", "G", "law" and "means"."""
        found = report.sections(self._solver, parts or report.PARTS, strict=bool(parts))
        body = typeset.fragment(found, headings=len(found) > 1)
        return typeset.document(body, "Solution of a quasi-birth-death chain") if standalone else body

    def plot(self, levels: int | None = None, ax: Any = None) -> Any:
        """The stationary law of the first levels, as bars. Returns the matplotlib axes."""
        self._system.need_values("plot")
        solver = self._solver
        if solver.digits is None:
            with suppress(NoClosedForm):
                solver = type(solver)(self._system, 15, solver.limit)
        return plots.law(solver, None if levels is None else whole(levels, "levels", 1), ax)

    def _heading(self) -> str:
        what = "Exact solution" if self.digits is None else f"Solution to {self.digits} digits"
        return f"{what}, by the method {self.method}"

    def __repr__(self) -> str:
        return f"<{self._heading()}>"

    def __str__(self) -> str:
        return f"{self._heading()}\n\n{text.report(report.sections(self._solver, report.PARTS[2:]))}"

    def _repr_latex_(self) -> str:
        return typeset.summary(
            report.sections(self._solver, ("stability", "R", "mean")),
            self._heading(),
            "print the solution to see it all",
        )
