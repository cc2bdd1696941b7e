"""The record of a verification, and how one equation is checked: in mpmath at points, then exactly if possible."""

import html
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import mpmath
import sympy as sp

from qbdsym.algebra.field import TooLarge
from qbdsym.algebra.precision import to_rational
from qbdsym.algebra.printing import Text
from qbdsym.chain.source import State
from qbdsym.checks.floats import Floats
from qbdsym.checks.identities import Sides
from qbdsym.checks.proof import Prover
from qbdsym.errors import QBDError
from qbdsym.solvers.base import Solver

Values = dict[sp.Symbol, sp.Expr]

_DIGITS = 50
_POINTS = 2


class Check(NamedTuple):
    name: str
    status: str  # "proved", "tested", "failed" or "skipped"
    detail: str = ""


@dataclass(frozen=True)
class Verification:
    """What `verify()` did: each check with its status, and the points at which it was tested."""

    checks: tuple[Check, ...]
    points: tuple[Values, ...]

    @property
    def ok(self) -> bool:
        """Whether nothing failed."""
        return all(check.status != "failed" for check in self.checks)

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        lines = [f"{c.status}: {c.name}" + (f" ({c.detail})" if c.detail else "") for c in self.checks]
        return "\n".join(lines + [f"test point: {show_point(point)}" for point in self.points if point])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return preformatted(str(self))


def preformatted(text: str) -> str:
    return f'<pre style="white-space: pre-wrap; word-break: normal; font-family: monospace">{html.escape(text)}</pre>'


def show_point(point: Values) -> str:
    return ", ".join(f"{symbol} = {Text().doprint(value)}" for symbol, value in point.items())


def exact_point(point: dict[sp.Symbol, Any]) -> Values:
    return {symbol: to_rational(value) for symbol, value in point.items()}


class Audit:
    """`matrices` stand in for the solution's own."""

    def __init__(self, solver: Solver, matrices: dict[str, Any] | None = None) -> None:
        self.solver, self.system = solver, solver.system
        self.digits = _DIGITS if solver.digits is None else solver.digits // 2
        self.floats = [Floats(exact_point(point)) for point in solver.solving_region.points[:_POINTS]]
        self.checks: list[Check] = []
        self.matrix = cache(lambda letter: matrices[letter] if letter in (matrices or ()) else solver.matrix(letter))  # type: ignore[index]
        self._level = cache(lambda n: dict(zip(solver.states(n), solver.pi(sp.Integer(n)), strict=True)))

    def probability(self, state: State) -> sp.Expr:
        return self._level(state[0])[state]

    def has_law(self, probe: Callable[[], Any]) -> bool:
        try:
            probe()
        except QBDError as error:
            self.checks.append(Check("the stationary law", "skipped", str(error).split(":")[0].split(";")[0]))
            return False
        return True

    def fail(self, name: str, detail: str, numbers: Floats) -> None:
        self.checks.append(
            Check(name, "failed", detail + (f", at {show_point(dict(numbers.point))}" if numbers.point else ""))
        )

    def identity(self, name: str, sides: Callable[[Any], Sides], prove: bool = True) -> None:
        worst, tolerance = mpmath.mpf(0), mpmath.mpf(10) ** -self.digits
        for numbers in self.floats:
            try:
                found = list(sides(numbers))
            except ZeroDivisionError:
                return self.fail(name, "a sum diverges", numbers)
            for place, left, right in found:
                gap = abs(left - right) / (abs(left) + abs(right) + tolerance / 10**10)
                if not gap <= tolerance:
                    shown = [_short(x, 12) for x in (left, right, left - right)]
                    return self.fail(name, "in {} the sides are {} and {}, {} apart".format(place, *shown), numbers)
                worst = max(worst, gap)
        check = Check(name, "tested", f"relative residual {_short(worst, 1)}")
        if prove and self.solver.digits is None:
            with suppress(TooLarge, ZeroDivisionError):
                check = _proved(name, sides) or check
        self.checks.append(check)


def _short(value: mpmath.mpf, digits: int) -> str:
    with mpmath.workdps(digits + 10):
        return str(mpmath.nstr(+value, digits))


def _proved(name: str, sides: Callable[[Any], Sides]) -> Check | None:
    prover = Prover()
    for place, left, right in sides(prover):
        if not (verdict := prover.vanishes(left - right)):
            return None if verdict is None else Check(name, "failed", f"the sides differ in {place}")
    return Check(name, "proved")
