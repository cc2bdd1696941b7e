"""R_k and G_k, by removing the levels from the top down.

Once the levels above k are removed, the moves within level k include the excursions above it. With N the mean
times spent in level k before the chain leaves it downwards, G_k = N (down block of k) and R_(k-1) = (up block of
k - 1) N. Removed levels are forgotten, so memory does not grow with the depth.
"""

from collections.abc import Callable

from qbdsym.algebra import graphs
from qbdsym.algebra.arithmetic import Arithmetic, Matrix, Row, sparse
from qbdsym.algebra.elimination import OUT, Elimination, add_multiple
from qbdsym.chain.chain import Chain
from qbdsym.chain.source import State, show
from qbdsym.errors import ModelError
from qbdsym.measures.law import lifted

Beyond = Callable[[State], Row]  # where a move above the top leads instead


def censored_level(numbers: Arithmetic, chain: Chain, level: int, top: int, beyond: Beyond) -> Elimination:
    """The chain on `level`, with the levels from there to `top` removed."""
    reduction = Elimination(numbers, remember=False)

    def add(n: int) -> None:
        for state in chain.states(n):
            row: Row = {}
            for target, rate in lifted(numbers, chain.moves(state)).items():
                if abs(target[0] - n) > 1:
                    raise ModelError(f"R_at and G_at need steps of one level, but {show(state)} goes to {show(target)}")
                add_multiple(row, rate, beyond(target) if target[0] > top else {target: numbers.one})
            reduction.add(state, row)

    add(top)
    for n in range(top, level, -1):
        add(n - 1)
        _trap_exits(reduction, chain.states(n))
        reduction.remove_all(chain.states(n))
    return reduction


def _trap_exits(reduction: Elimination, states: list[State]) -> list[State]:
    """Let the states that can never leave the given set lead out instead, and list them."""
    inside = set(states)
    turned = graphs.reversed_graph({state: reduction.rows[state] for state in states})
    trapped = inside - graphs.reachable((node for node in turned if node not in inside), turned.__getitem__)
    for state in trapped:
        reduction.add(state, reduction.rows[state] | {OUT: reduction.arithmetic.one})
    return [state for state in states if state in trapped]


def level_matrix(reduction: Elimination, chain: Chain, level: int, letter: str) -> Matrix:
    """R_(level - 1) or G_level from the censored level. G has a further column, for never coming down."""
    numbers, states, below = reduction.arithmetic, chain.states(level), chain.states(level - 1)
    trapped = _trap_exits(reduction, states)
    rows = {state: dict(reduction.rows[state]) for state in states}
    single = Elimination(numbers, rows)
    single.slack = reduction.slack
    single.remove_all(states)
    if letter == "G":
        columns = [single.rewards({s: rows[s][t] for s in states if t in rows[s]}) for t in (*below, OUT)]
        return [[column[state] for column in columns] for state in states]
    found = []
    for source in below:
        times = single.times_spent({t: x for t, x in lifted(numbers, chain.moves(source)).items() if t[0] == level})
        for state in trapped:
            if not times[state].is_zero():
                raise ModelError(
                    f"R_at({level - 1}) is infinite, because the chain never comes down from {show(state)}"
                )
        found.append([times[state] for state in states])
    return found


def boundary_matrices(numbers: Arithmetic, chain: Chain, level: int, letter: str, first_descent: Matrix) -> Matrix:
    """R_level or G_level below the repeating levels, from the repeating G."""
    phases, top = chain.phases, max(chain.head, level + 1)
    stochastic = [numbers.one - numbers.sum(row) for row in first_descent]

    def beyond(state: State) -> Row:
        i = phases.index(state[1:])
        lost = {} if numbers.pivot_cost(stochastic[i]) is None else {OUT: stochastic[i]}
        return {(top, *phases[j]): x for j, x in sparse(first_descent[i]).items()} | lost

    return at_level(numbers, chain, level, letter, top, beyond)


def at_level(numbers: Arithmetic, chain: Chain, level: int, letter: str, top: int, beyond: Beyond) -> Matrix:
    upper = level + (letter == "R")
    found = level_matrix(censored_level(numbers, chain, upper, top, beyond), chain, upper, letter)
    return found if letter == "R" else [row[:-1] for row in found]
