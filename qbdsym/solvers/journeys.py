"""The chain, the start and the target of each kind of time."""

from collections.abc import Callable, Mapping
from functools import cache, partial

import sympy as sp

from qbdsym import limits
from qbdsym.algebra.arithmetic import Arithmetic
from qbdsym.chain.chain import Chain
from qbdsym.chain.lumping import merge_phases
from qbdsym.chain.source import Moves, Phase, State, add_rate, show
from qbdsym.chain.support import Support, closed_class
from qbdsym.chain.system import System
from qbdsym.chain.tagged import DONE, Service, Tagged
from qbdsym.errors import LimitExceeded, ModelError, NoClosedForm
from qbdsym.measures.law import lifted
from qbdsym.measures.observable import Observable
from qbdsym.measures.origins import Start, stationary_start
from qbdsym.notation.reader import read
from qbdsym.notation.values import exact
from qbdsym.solvers.base import Solver
from qbdsym.solvers.durations import Duration, Journey
from qbdsym.solvers.infinite_phase import walk_of


def _top(chain: Chain, target: Observable, starts: list[State]) -> int:
    """A level above the starts, from which on the target depends on the phase alone."""
    if chain.top is not None:
        return chain.top
    floor = chain.height if chain.blocks is None else chain.head
    settled = [target.settled(phase, floor - chain.reach)[0] + chain.reach for phase in chain.phases]
    top = max(floor, *settled, *(state[0] for state in starts))
    if (top - chain.bottom) * len(chain.phases) > limits.LEVELS:
        raise LimitExceeded(f"the passage spans {top:,} levels, above the limit of {limits.LEVELS:,} states")
    return top


def passage(system: System, start: object, to: object, digits: int | None) -> Duration:
    law = start if isinstance(start, Mapping) else {tuple(start) if isinstance(start, list) else start: 1}
    masses = {system.state(state): exact(p, f"the probability of {state}", system.scope) for state, p in law.items()}
    if sp.cancel(sp.Add(*masses.values())) != 1 or any(p.is_negative for p in masses.values()):
        raise ModelError(f"the probabilities {list(masses.values())} of the start are negative or do not sum to 1")
    condition, level = system.condition_in(to), None
    if condition is None:
        place = system.state(to, whole=False)
        condition = Observable.at_state(place, system.symbols).condition
        level = place[0]
    if system.kind == "infinite-phase" and not condition.has(*system.symbols[1:]):
        return _level_passage(system, masses, condition, digits)
    chain = system.chain
    for state in masses:
        if not isinstance(state[0], int) or state[0] < chain.bottom or state not in chain.states(state[0]):
            raise ModelError(f"{show(state)} is not a state of the chain")
    if level is not None and not (isinstance(level, int) and level >= chain.bottom and chain.states(level)):
        raise ModelError(f"the chain has no level {level}")
    phases = _all_phases(chain) if level is None else tuple(state[1:] for state in chain.states(level))
    return _from_states(system, {s: p for s, p in masses.items() if p != 0}, condition, phases, digits)


def _from_states(
    system: System, masses: Moves, condition: sp.Basic, phases: tuple[Phase, ...], digits: int | None
) -> Duration:
    chain, target = system.chain, Observable(system.symbols, condition=condition)
    top = _top(chain, target, list(masses))
    journey = Journey(
        chain, cache(target.holds), top, list(masses), lambda numbers, *_: Start(lifted(numbers, masses)), phases
    )
    return Duration(journey, system.region, digits, limits.FORMULA_TERMS)


def _level_passage(system: System, masses: Moves, condition: sp.Basic, digits: int | None) -> Duration:
    """With infinitely many phases, the level alone is a chain wherever its moves do not depend on the phase."""
    walk = walk_of(system)
    rules, levels = walk.level_process()
    starts: Moves = {}
    for state, mass in masses.items():
        add_rate(starts, state[:1], mass)
    duration = _from_states(System(rules), starts, condition, (), digits)
    if mixed := [state[0] for state in duration.route.head if state[0] in levels]:
        raise NoClosedForm(
            f"the moves of level {mixed[0]} depend on the phase; give the phase a finite range, such as 0..50"
        )
    return duration


def _all_phases(chain: Chain) -> tuple[tuple[object, ...], ...]:
    return tuple(dict.fromkeys([*chain.phases, *(state[1:] for state in chain.states_to(chain.height))]))


def _recurrent(chain: Chain, level: int) -> list[State]:
    if chain.kind == "finite":
        return closed_class({state: chain.moves(state) for state in chain.states_to(level)}, chain.start)
    if chain.kind != "repeating":
        return list(chain.states_to(level))
    support = Support(chain)
    return [*support.head, *((n, *chain.phases[i]) for n in range(chain.head + 1, level + 1) for i in support.phases)]


def _stationary(
    solver: Solver,
    chain: Chain,
    is_target: Callable[[State], bool],
    top: int,
    emit: Callable[[State], Moves],
    what: str,
) -> Duration:
    """A passage of `chain` from the states that `emit` gives for those of the solver's stationary chain."""
    solver.require_stable()
    queue = solver.system.chain
    floor = queue.top if queue.top is not None else max(top, queue.head if queue.kind == "repeating" else queue.height)
    states = list(dict.fromkeys(t for state in _recurrent(queue, floor + 4 * queue.reach) for t in emit(state)))
    if not states:
        raise ModelError(f"in the long run the chain {what}")
    settled = floor + queue.reach if chain is queue else None
    total = Observable(queue.symbols, weight=lambda state: sp.Add(*emit(state).values()), weight_from=settled)

    def start(numbers: Arithmetic, level: int, width: int) -> Start:
        work = solver.work_in(numbers)
        levels = range(queue.bottom, (max(level, floor) + queue.reach if queue.top is None else queue.top) + 1)
        return stationary_start(work.law, levels, emit, work.expect(total), width)

    journey = Journey(chain, is_target, top, states, start, _all_phases(chain) if chain is queue else ())
    return Duration(journey, solver.region, solver.digits, solver.limit, sure=True)


def _entering(chain: Chain, holds: Callable[[State], bool], state: State) -> Moves:
    """The moves by which a state outside a set enters it."""
    return {} if holds(state) else {target: rate for target, rate in chain.moves(state).items() if holds(target)}


def stay(solver: Solver, inside: Observable, from_entry: bool) -> Duration:
    """The time until a set is left, from an entry into it or from a random moment in it."""
    chain, holds = solver.system.chain, cache(inside.holds)
    top = _top(chain, inside, [])

    entering = partial(_entering, chain, holds)
    solver.require_stable()
    if not any(map(entering, _recurrent(chain, top + 2 * chain.reach))):
        raise ModelError(f"in the long run the chain is either always or never in the set {inside.condition}")
    emit = entering if from_entry else lambda state: {state: sp.S.One} if holds(state) else {}
    return _stationary(solver, chain, lambda state: not holds(state), top, emit, "never enters the set")


def mean_sojourn(solver: Solver, inside: Observable) -> sp.Expr:
    """The probability of the set over the flow into it."""
    chain, holds = solver.system.chain, cache(inside.holds)

    def entering(state: State) -> sp.Expr:
        return sp.Add(*_entering(chain, holds, state).values())

    flow = Observable(chain.symbols, weight=entering, weight_from=_top(chain, inside, []) + chain.reach)
    return solver.measure(lambda mean: mean(inside) / mean(flow))


def service_alone(solver: Solver, service: Service | None) -> Duration:
    """With a server for every job there is no wait."""
    source = Tagged(System(read("level n in 0..1\n1 -> 0 : 1")).chain, 0, service)
    chain, masses = Chain(source, keep_idle=True), source.placed(0, 0, ())
    journey = Journey(
        chain, lambda s: s[1:] == DONE, 0, list(masses), lambda numbers, *_: Start(lifted(numbers, masses))
    )
    return Duration(journey, solver.region, solver.digits, solver.limit, sure=True)


def job(solver: Solver, base: int, service: Service | None) -> Duration:
    """The time from a job's arrival until its position is `base`, followed by a `service` if one is given."""
    source = Tagged(solver.system.chain, base, service)
    chain, emit = Chain(source, keep_idle=True), source.arrivals
    if chain.top is None and (merged := merge_phases(chain, lambda phase: phase if phase[0] < 0 else None)):
        chain = merged  # Often the phase of the arrivals no longer matters.

        def emit(state: State) -> Moves:
            found: Moves = {}
            for place, rate in source.arrivals(state).items():
                add_rate(found, merged.source.leader(place), rate)  # type: ignore[attr-defined]
            return found

    top = chain.head if chain.top is None else chain.top
    return _stationary(solver, chain, lambda state: state[1:] == DONE, top, emit, "has no arrivals")
