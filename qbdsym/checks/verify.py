"""What is checked for each kind of chain."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from typing import Any

import mpmath
import sympy as sp

from qbdsym.algebra.arithmetic import Arithmetic, negated, scaled
from qbdsym.algebra.elimination import add_multiple
from qbdsym.chain.grid import Grid
from qbdsym.chain.source import State
from qbdsym.chain.views import repeating_blocks
from qbdsym.checks import identities
from qbdsym.checks.audit import Audit, Check, Verification
from qbdsym.checks.floats import Floats
from qbdsym.checks.identities import Sides
from qbdsym.errors import ModelError, QBDError
from qbdsym.measures.observable import Observable
from qbdsym.solvers.base import Solver
from qbdsym.solvers.listed import listed_solver
from qbdsym.solvers.sized import SizedSolver

_PROVED_STATES = 80
_CORNER = 4  # the size of the corner of an infinite matrix that is checked


def _mean(solver: Solver, observable: Observable | None = None) -> sp.Expr:
    symbols = solver.system.symbols
    return solver.mean(observable or Observable(symbols, symbols[0]))


def _repeating(audit: Audit) -> None:
    chain, r, g = audit.system.chain, audit.matrix("R"), audit.matrix("G")
    blocks, u = chain.repeating.expressions(), audit.matrix("U") - sp.eye(g.rows) * int(chain.discrete)
    for letter, matrix, left in (("R", r, "A0 + R A1 + R^2 A2"), ("G", g, "A2 + A1 G + A0 G^2")):
        name = f"{left} = {letter if chain.discrete else 0}" if len(blocks) == 3 else f"the matrix equation of {letter}"
        if matrix.is_square:
            audit.identity(name, partial(identities.matrix_equation, blocks=blocks, letter=letter, matrix=matrix))
    audit.identity("R, U and G factor the blocks", partial(identities.factorisation, blocks=blocks, r=r, u=u, g=g))
    _minimality(audit, r, g)
    states, sources = (list(chain.states_to(chain.head + k)) for k in (0, chain.repeating.fall))
    if not audit.has_law(lambda: audit.probability(states[0])):
        return
    tails = cache(lambda numbers: identities.tail_sums(numbers, chain, audit.probability, r, g))

    def balance(numbers: Arithmetic) -> Sides:
        resets: dict[State, Any] = {}
        for i, (phase, exits) in enumerate(zip(chain.phases, chain.repeating.exits, strict=True)):
            if exits:
                near = (numbers.of(audit.probability(s)) for s in sources[len(states) :] if s[1:] == phase)
                rates = {target: numbers.of(rate) for target, rate in exits.items()}
                add_multiple(resets, tails(numbers)[0][i] - numbers.sum(near), rates)
        return identities.balance(numbers, states, sources, chain.moves, audit.probability, resets)

    def total(numbers: Arithmetic, power: int, value: sp.Expr) -> Sides:
        head = (numbers.of(audit.probability(state)) * state[0] ** power for state in states)
        yield "the sum", numbers.sum([*head, *tails(numbers)[power]]), numbers.of(value)

    audit.identity("the boundary equations", balance, len(states) <= _PROVED_STATES)
    audit.identity("the probabilities sum to 1", partial(total, power=0, value=sp.S.One), len(states) <= _PROVED_STATES)
    audit.identity("the mean level agrees with the law", partial(total, power=1, value=_mean(audit.solver)), False)


def _minimality(audit: Audit, r: Any, g: Any) -> None:
    """Given the factorisation, it is enough that both sides are nonnegative, with no eigenvalue above 1."""
    name, slack = "R and G are the minimal nonnegative solutions", mpmath.mpf(10) ** -audit.digits
    for numbers in audit.floats:
        for letter, blocks in zip("RG", identities.split_blocks(numbers, r, g), strict=True):
            if not all(x >= -slack for block in blocks for row in block for x in row):
                return audit.fail(name, f"{letter} has a negative entry", numbers)
            rest = numbers.add(scaled(numbers.identity(g.rows), 1 + slack), *map(negated, blocks))
            if not all(x > 0 for (x,) in numbers.solve(rest, [[numbers.one] for _ in rest])):
                return audit.fail(name, f"{letter} has an eigenvalue above 1", numbers)
    audit.checks.append(Check(name, "tested", "no negative entry, and no eigenvalue above 1"))


def _balance(audit: Audit, name: str, states: list[State], sources: list[State]) -> None:
    sides = partial(identities.balance, states=states, sources=sources, moves=audit.system.chain.moves)
    audit.identity(name, partial(sides, probability=audit.probability), len(states) <= _PROVED_STATES)


def _finite(audit: Audit) -> None:
    states = list(audit.system.chain.states_to(audit.system.chain.top or 0))

    def total(numbers: Arithmetic) -> Sides:
        yield "the sum", numbers.sum(numbers.of(audit.probability(state)) for state in states), numbers.one

    if audit.has_law(lambda: audit.probability(states[0])):
        _balance(audit, "the balance equations", states, states)
        audit.identity("the probabilities sum to 1", total, len(states) <= _PROVED_STATES)


def _level_dependent(audit: Audit) -> None:
    chain = audit.system.chain
    level = max(chain.height, chain.bottom + 2)
    with suppress(ModelError):
        g, above = (audit.solver.matrix_at("G", level + k) for k in (0, 1))
        name = f"the matrix equation of G at level {level}"
        audit.identity(name, partial(identities.level_equation, chain=chain, level=level, g=g, above=above))
    resets = {target for exits in (chain.blocks.exits if chain.blocks else ()) for target in exits}
    states = [state for state in chain.states_to(level + 2) if state not in resets]
    if audit.has_law(lambda: audit.probability(states[0])):
        _balance(
            audit,
            f"the balance equations up to level {level + 2}",
            states,
            list(chain.states_to(level + 2 + chain.reach)),
        )
        # A truncation cannot follow a tail that falls like a power.
        if audit.solver.method == "product_form" and audit.solver.tail.term.slack(sp.S.One) is None:  # type: ignore[attr-defined]
            _against(audit, "the law agrees with a truncation", "elimination")


def _listed(audit: Audit, numbers: Floats, method: str | None = None) -> Solver:
    return listed_solver(audit.system.subs(numbers.point), audit.digits + 10, audit.solver.limit, method)


def _against(audit: Audit, name: str, method: str | None) -> None:
    """Compare the mean level and the probability of the lowest with another route."""
    symbols = audit.system.symbols
    lowest = Observable(symbols, condition=sp.Eq(symbols[0], audit.system.lowest_level))
    questions = {"the mean level": Observable(symbols, symbols[0]), "the lowest level": lowest}

    def sides(numbers: Floats) -> Sides:
        other = _listed(audit, numbers, method)
        for place, question in questions.items():
            yield place, numbers.of(ours[place]), numbers.of(_mean(other, question.with_values(numbers.point)))

    ours: dict[str, sp.Expr] = {}
    if audit.has_law(lambda: ours.update({place: _mean(audit.solver, x) for place, x in questions.items()})):
        audit.has_law(lambda: audit.identity(name, sides, prove=False))


def _symbolic_size(audit: Audit) -> None:
    assert isinstance(audit.solver, SizedSolver)
    audit.floats += [Floats(sample.sizes | sample.point) for sample in audit.solver.small.samples[1::2][-2:]]

    def matrices(numbers: Floats, letter: str) -> Sides:
        general, truth = audit.matrix(letter), _listed(audit, numbers).matrix(letter)
        if truth.rows == sp.S(general.shape[0]).xreplace(numbers.point):
            ours, theirs = (identities.lifted_matrix(numbers, x) for x in (general[: truth.rows, : truth.cols], truth))
            yield from identities.entries(ours, theirs)

    for letter in "RG":
        with suppress(ModelError):
            audit.identity(
                f"the general {letter} agrees with that of each size", partial(matrices, letter=letter), False
            )
    _against(audit, "the general law agrees with that of each size", None)


def _infinite_phase(audit: Audit) -> None:
    z, rules, solver = sp.Dummy("z"), audit.system.rules, audit.solver
    assert rules is not None
    grid = Grid(rules)
    blocks = {step: block[:_CORNER, : _CORNER + grid.reach] for step, block in repeating_blocks(audit.system).items()}
    blocks[0] -= sp.eye(_CORNER, _CORNER + grid.reach) * int(rules.discrete)
    up, local, down = (sp.Add(*(x * z**k for k, x in enumerate(blocks[step][0, :]))) for step in (1, 0, -1))

    def scalar(numbers: Any, letter: str) -> Sides:
        numbers = numbers if numbers.exact else Floats({**numbers.point, z: sp.Rational(1, 3)})
        x = numbers.of(audit.matrix(letter).generating_function(z))
        a, b, c = map(numbers.of, (up, local, down) if letter == "R" else (down, local, up))
        yield "the generating function", a + x * x * c, -x * b

    def terms(numbers: Arithmetic, letter: str) -> Sides:
        """A triangular solution is fixed by its diagonal, which is the generating function at 0."""
        corner = audit.matrix(letter)[:_CORNER, :_CORNER]
        yield "term 0", numbers.of(corner[0, 0]), numbers.of(audit.matrix(letter).generating_function(0))
        yield from identities.matrix_equation(numbers, {d: x[:, :_CORNER] for d, x in blocks.items()}, letter, corner)

    def near_one(numbers: Floats) -> Sides:
        near = 1 - sp.Rational(1, 10 ** (audit.digits + 20))
        numeric = type(solver)(audit.system.subs(numbers.point), audit.digits + 5, solver.limit)
        yield "the sum", numbers.of(numeric.pgf(near, near)), numbers.one

    for letter in "RG":
        audit.identity(f"the matrix equation of {letter}, for its generating function", partial(scalar, letter=letter))
        audit.identity(
            f"the first {_CORNER} terms of {letter} are those of that function", partial(terms, letter=letter)
        )
    bottom, first = (coordinate.low for coordinate in rules.coordinates)
    probability = cache(lambda state: solver.probability(tuple(map(int, state))))
    if audit.has_law(lambda: probability((bottom, first))):
        height = grid.spans(0)[-1].low - bottom
        states, sources = ([(bottom + n, first + j) for n in range(height + k) for j in range(2 + k)] for k in (0, 1))
        sides = partial(identities.balance, states=states, sources=sources, moves=grid.moves, probability=probability)
        audit.identity("the balance equations of the lowest states", sides)
        audit.identity("the generating function of the law tends to 1", near_one, prove=False)


def _geometric(audit: Audit) -> None:
    inner = audited(audit.solver.inner)  # type: ignore[attr-defined]
    audit.checks += [
        check._replace(detail=", ".join(filter(None, ["batches unrolled", check.detail]))) for check in inner.checks
    ]


_KINDS: dict[str, Callable[[Audit], None]] = {
    "repeating": _repeating,
    "finite": _finite,
    "level-dependent": _level_dependent,
    "symbolic-size": _symbolic_size,
    "infinite-phase": _infinite_phase,
    "geometric": _geometric,
}


def audited(solver: Solver, matrices: dict[str, Any] | None = None) -> Verification:
    audit = Audit(solver, matrices)
    with mpmath.workdps(2 * audit.digits + 20):
        _KINDS[solver.system.kind](audit)
    return Verification(tuple(audit.checks), tuple(dict(numbers.point) for numbers in audit.floats))


def verify(solver: Solver) -> Verification:
    if solver.digits is None:
        return audited(solver)
    # Near the critical load, rounded entries cannot show a small residual; a finer solution does, and must agree.
    finer = type(solver)(solver.system, 2 * solver.digits + 60, solver.limit, solver.requested)
    found = audited(finer)
    return Verification((*found.checks, *_agreement(solver, finer)), found.points)


def _agreement(solver: Solver, finer: Solver) -> Iterator[Check]:
    tolerance, same = sp.Rational(10) ** (1 - (solver.digits or 0)), []
    for letter in ("R", "G", ""):
        with suppress(QBDError):
            given, fine = (x.matrix(letter)[:16, :16] if letter else [_mean(x)] for x in (solver, finer))
            same += [a == b or abs(a - b) <= tolerance * abs(b) for a, b in zip(given, fine, strict=True)]
    if same:
        yield Check("the digits given agree with the finer solution checked", "tested" if all(same) else "failed")
