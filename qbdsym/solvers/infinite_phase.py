"""Chains with infinitely many phases."""

from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp

from qbdsym import methods
from qbdsym.algebra.arithmetic import Arithmetic, Number
from qbdsym.algebra.canonical import Canonical
from qbdsym.algebra.factors import Z
from qbdsym.algebra.formula import closed
from qbdsym.algebra.region import Region
from qbdsym.algebra.signs import Signs
from qbdsym.chain.drift import NULL, POSITIVE, TRANSIENT
from qbdsym.chain.quadrant import Quadrant, swapped
from qbdsym.chain.source import State
from qbdsym.chain.system import System
from qbdsym.errors import ModelError, NoClosedForm, QBDError
from qbdsym.measures.observable import Observable
from qbdsym.measures.quadrant import QuadrantLaw, phase_speeds
from qbdsym.methods import five_steps, generating
from qbdsym.methods.problem import Note
from qbdsym.methods.step_classes import compass, probabilities
from qbdsym.solvers.base import Solver, Work
from qbdsym.solvers.toeplitz import Toeplitz

_FORMS = {
    "catalan": "each entry is a sum over lattice paths, counted with Catalan numbers (their Theorems 2 and 3)",
    "hypergeometric": "the sum over the length of a path is a Gauss function (their equations 4.12 and 4.13)",
    "legendre": "the sum over the length of a path is a Legendre function, which is elementary (their equation 4.14)",
}


def _outside(system: System, error: NoClosedForm) -> NoClosedForm:
    assert system.rules is not None
    level, phase = system.rules.coordinates[0], next(c for c in system.rules.coordinates[1:] if c.high == sp.oo)
    advice = f"give {phase.symbol} a finite range, such as 0..50"
    with suppress(QBDError):
        if len(system.rules.coordinates) == 2 and (level.high != sp.oo or Quadrant(swapped(system.rules)).drops):
            advice = f"swap them, so that {phase.symbol} is the level and {level.symbol} the phase; or {advice}"
    return NoClosedForm(f"there is no closed form for these infinitely many phases: {error}. To go on, {advice}")


@lru_cache(maxsize=8)
def walk_of(system: System, with_boundary: bool = False) -> Quadrant:
    system.need_sizes("a model with infinitely many phases")
    assert system.rules is not None
    try:
        walk = walk_of(system) if with_boundary else Quadrant(system.rules)
        if with_boundary and any(not law for law in walk.drops) and walk.drops[-1]:
            raise NoClosedForm("the phase cannot fall from some of its lowest values")
    except NoClosedForm as error:
        raise (error if "To go on" in str(error) else _outside(system, error)) from None
    return walk


@lru_cache(maxsize=8)
def _drifts(system: System) -> list[tuple[sp.Expr, sp.Expr, sp.Basic]]:
    """The speeds up and down of the level and, unless that drifts up, of the phase; each with its condition."""
    walk, exact = walk_of(system), Canonical()
    signs = Signs(system.region.where(*walk.conditions).conditions, exact.field)
    gap = exact.of(walk.speed(-1) - walk.speed(1))
    found = [(walk.speed(1), walk.speed(-1), signs.positive(gap))]
    if found[0][2] is not sp.false:
        up, down = phase_speeds(exact, walk_of(system, True))
        found.append((exact.field.to_sympy(up), exact.field.to_sympy(down), signs.positive(down - up)))
        # The second condition often holds the first: where the level does not drift down, it fails.
        margin, extra = exact.field.to_sympy(down - up), sp.Dummy()
        for side, other, sign in ((found[0][0], found[0][1], 1), (found[0][1], found[0][0], -1)):
            factor, symbol = side.as_coeff_Mul()
            value = other + extra if sign > 0 else other / (1 + extra)
            if (
                symbol.is_Symbol
                and not other.has(symbol)
                and signs.sign(exact.of(margin.xreplace({symbol: value / factor}))) == -1
            ):
                found[0] = (*found[0][:2], sp.true)
    return found


class QuadrantWork(Work):
    def __init__(self, numbers: Arithmetic, system: System) -> None:
        self.numbers, self.system = numbers, system

    @cached_property
    def law(self) -> Any:
        return QuadrantLaw(self.numbers, walk_of(self.system, True))

    def expect(self, observable: Observable) -> Number:
        law = self.law
        try:
            return law.expect(observable)
        except NoClosedForm as error:
            raise NoClosedForm(
                f"{error}, which cuts through infinitely many phases; give the phase a finite range"
            ) from None


class InfinitePhaseSolver(Solver):
    def __init__(self, system: System, digits: int | None, limit: int, method: str | None = None) -> None:
        super().__init__(system, digits, limit, method)
        methods.check_name(method, methods.SERIES_METHODS, "the chain has infinitely many phases")
        self.walk = walk_of(system)
        if method in five_steps.FORMS and (reason := five_steps.refusal(self.walk.steps)):
            raise NoClosedForm(f"{method} does not apply: {reason}. Use generating_function.")
        self._form, self.method = method or "", method or "generating_function"

    @staticmethod
    def stability(system: System) -> sp.Basic:
        return sp.And(*(condition for _, _, condition in _drifts(system)))

    @staticmethod
    def recurrence(system: System) -> str | None:
        condition = InfinitePhaseSolver.stability(system)
        if condition is not sp.false:
            return POSITIVE if condition is sp.true else None
        up, down, _ = _drifts(system)[-1]
        if len(_drifts(system)) == 1 and sp.expand(up - down) == 0 and not any(y for _, y in walk_of(system).steps):
            raise NoClosedForm("neither the level nor the phase drifts at high levels, so the drifts cannot decide")
        return NULL if len(_drifts(system)) == 2 and sp.expand(up - down) == 0 else TRANSIENT

    @cached_property
    def condition(self) -> sp.Basic:
        try:
            return self.stability(self.system)
        except NoClosedForm:  # R and G do not need the lowest levels.
            return sp.true

    @cached_property
    def region(self) -> Region:
        return self.system.region.where(*self.walk.conditions, *[self.condition] * (self.condition is not sp.false))

    @classmethod
    def stable_region(cls, system: System) -> Region:
        return super().stable_region(system).where(*walk_of(system).conditions)

    def instability(self) -> str:
        up, down, _ = _drifts(self.system)[-1]
        if len(_drifts(self.system)) == 1:
            return f"the level moves up at rate {up} and down at rate {down}"
        gap = self.walk.speed(-1) - self.walk.speed(1)
        return f"the phase rises and falls in the proportion {sp.factor(up / gap)} to {sp.factor(down / gap)}"

    def notes(self) -> list[Note]:
        steps = self.walk.steps
        found = [
            Note(
                f"At high levels the steps are {compass(steps)}. The phase never falls there, so $R$ and $G$ are upper "
                "triangular with constant diagonals $R_h$ and $G_h$, and their generating functions solve quadratics.",
                [(f"{letter}(z)", self.matrix(letter).generating_function(Z)) for letter in "GR"],
            )
        ]
        if self._form in _FORMS:
            shares = probabilities(steps)[1]
            text = f"Following van Leeuwaarden, Squillante and Winands, {_FORMS[self._form]}."
            return [*found, Note(text, [("G_h", closed(five_steps.general_term(shares, self._form)))])]
        relation = generating.recurrence(steps, sp.Function("G"), sp.Symbol("h"))
        return [*found, Note("From some $h$ on, the terms follow a linear recurrence.", [("0", relation.lhs)])]

    def prepare(self, numbers: Arithmetic) -> QuadrantWork:
        return QuadrantWork(numbers, self.system)

    def matrix(self, letter: str) -> Toeplitz:
        return Toeplitz.of_walk(letter, self.walk.steps, self._form, self.digits, self.system.discrete)

    def matrix_at(self, letter: str, level: Any) -> Toeplitz:
        if isinstance(level, int) and level - self.walk.bottom < len(walk_of(self.system, True).boundary[0]):
            raise ModelError(f"level {level} is part of the boundary, where {letter} has no constant diagonals")
        return self.matrix(letter)

    def states(self, level: int) -> list[State]:
        raise ModelError("a level has infinitely many states here; ask for prob(n, j), prob(n) or pgf(z, w)")

    def pi(self, level: sp.Expr) -> Any:
        return self.states(0)

    def probability(self, state: State) -> sp.Expr:
        self.require_stable()
        level, phase = state[0] - self.walk.bottom, state[1] - self.walk.first_phase if state[1:] else None
        if not isinstance(phase, int | None):
            raise NoClosedForm(
                "the probabilities follow from a recursion in the phase; give it a value, or use pgf(z, w)"
            )
        if (phase or 0) < 0 or (isinstance(level, int) and level < 0):
            return sp.S.Zero
        if isinstance(level, int):
            return self.engine.value(lambda work: work.law.probability(level, phase))

        def compute(work: QuadrantWork) -> list[Any]:
            return [[work.law.probability(n, phase) for n in range(work.law.top + 1)], *work.law.general_level(phase)]

        low, ratio, weights = self.engine.raw(compute, self.digits and self.digits + 10)
        m = level - len(low)
        rule = sp.Add(*(c * sp.binomial(m, i) * ratio ** (m - i) for i, c in enumerate(weights)))
        return closed(sp.Piecewise(*((x, sp.Eq(level, n)) for n, x in enumerate(low)), (rule, True)))

    def pgf(self, z: sp.Expr, *others: sp.Expr) -> sp.Expr:
        self.require_stable()
        (w,) = others or (sp.S.One,)
        if self.digits is not None and z.free_symbols | w.free_symbols:
            return self.exactly().pgf(z, w).evalf(self.digits)
        shift = z**self.walk.bottom * w**self.walk.first_phase
        return self.engine.value(lambda work: work.law.generating(z, w) * work.numbers.of(shift))

    def decay_rate(self) -> sp.Expr:
        """Of the level's own law."""
        self.require_stable()
        return self.engine.value(lambda work: work.numbers.of(self.walk.speed(1) / self.walk.speed(-1)))
