"""The balance equations: the flow out of a state equals the flow into it."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import product, repeat
from typing import NamedTuple

import sympy as sp

from qbdsym import limits
from qbdsym.algebra import named
from qbdsym.algebra.numeric import expand_sums
from qbdsym.chain.chain import Chain
from qbdsym.chain.grid import Grid, Sample, Span, as_formulas
from qbdsym.chain.source import State
from qbdsym.chain.system import System
from qbdsym.errors import LimitExceeded, ModelError, NoClosedForm

PI = sp.Function("pi")
Ranges = dict[sp.Symbol, tuple[sp.Expr, sp.Expr]]

_SMALL_SIZES = 7


class Equation(NamedTuple):
    state: State
    equality: sp.Basic
    where: sp.Basic  # the values of the coordinates that stand for themselves


def _equation(state: State, outflow: sp.Expr, inflows: list[sp.Expr], where: sp.Basic = sp.true) -> Equation:
    return Equation(state, sp.Eq(outflow * PI(*state), sp.Add(*inflows), evaluate=False), where)


def listed_equations(chain: Chain, top: int) -> list[Equation]:
    """For the states up to a level."""
    if (top - chain.bottom + 1) * len(chain.phases) > limits.BOUNDARY_STATES:
        raise LimitExceeded(f"there are more than the limit of {limits.BOUNDARY_STATES:,} balance equations")
    inflows: dict[State, list[sp.Expr]] = {state: [] for state in chain.states_to(top)}
    last = chain.top if chain.top is not None else max(top + chain.reach, chain.height)
    for source in chain.states_to(last):
        for target, rate in chain.moves(source).items():
            inflows.get(target, []).append(rate * PI(*as_formulas(source)))
    m = named.index("m")
    for phase, exits in zip(chain.phases, chain.blocks.exits, strict=True) if chain.blocks else ():
        for target, rate in exits.items():
            term = rate.xreplace({chain.symbols[0]: m}) * PI(m, *as_formulas(phase))
            first = last + 1
            while (earlier := term.xreplace({m: sp.Integer(first - 1)})) in inflows.get(target, []):
                inflows[target].remove(earlier)
                first -= 1
            inflows.get(target, []).append(sp.Sum(term, (m, first, sp.oo)))
    return [_equation(as_formulas(s), sp.Add(*chain.moves(s).values()), flows) for s, flows in inflows.items()]


def equations(system: System) -> list[Equation]:
    """The equations of the boundary, then those that hold for all further levels."""
    if not system.is_listed:
        assert system.rules is not None
        try:
            return _with_least_size(_merged(_on_grid(Grid(system.rules)), system.symbols), system)
        except NoClosedForm as error:
            system.need_sizes(f"listing the balance equations ({error})")
            raise
    chain, n = system.chain, system.symbols[0]
    if chain.top is not None:
        return listed_equations(chain, chain.top)
    if chain.blocks is None:
        raise ModelError("the levels of this chain never settle, so its balance equations have no general form")
    found, family = listed_equations(chain, chain.head + chain.reach), chain.blocks.expressions()
    phases = [as_formulas(phase) for phase in chain.phases]
    general = [
        _equation(
            (n, *phase),
            -family[0][j, j],
            [
                block[i, j].xreplace({n: n - step}) * PI(n - step, *source)
                for step, block in family.items()
                for i, source in enumerate(phases)
                if step or i != j
            ],
        )
        for j, phase in enumerate(phases)
    ]
    listed, rest = {equation.state: equation for equation in found}, []
    for equation in general:
        first = chain.head + chain.reach + 1
        while (own := listed.get((first - 1, *equation.state[1:]))) and _agree(own, equation, {n: own.state[0]}):
            del listed[own.state]
            first -= 1
        rest.append(equation._replace(where=n >= first))
    return [*listed.values(), *rest]


def _agree(own: Equation, general: Equation, values: dict[sp.Symbol, sp.Expr]) -> bool:
    pairs = zip(own.equality.args, general.equality.args, strict=True)
    return all(sp.expand(expand_sums(a) - expand_sums(b.xreplace(values))) == 0 for a, b in pairs)


def _on_grid(grid: Grid) -> list[tuple[Equation, Ranges]]:
    spans = {i: _widened(grid, grid.spans(i)) for i in grid.long}

    def states(cell: tuple[Span, ...], shifts: Iterable[int]) -> tuple[list[State], Sample, Ranges]:
        open_spans = {grid.symbols[i]: span for i, span in zip(spans, cell, strict=True) if not span.is_point}
        sample = {x: span.sample for x, span in open_spans.items()}
        places = zip(spans, cell, shifts, strict=False)
        values = {i: (span.low if span.is_point else grid.symbols[i]) + k for i, span, k in places}
        return grid.completed(values, sample), sample, {x: (span.low, span.high) for x, span in open_spans.items()}

    cells, found = list(product(*spans.values())), []
    for cell in cells:
        targets, sample, ranges = states(cell, repeat(0))
        sources: dict[State, tuple[Sample, Ranges]] = {}
        for other in cells:  # A whole stretch may flow into one point.
            if all(a == b or a.is_point for a, b in zip(cell, other, strict=True)):
                far, place, summed = states(other, repeat(0))
                sources |= dict.fromkeys(far, (place, {x: ends for x, ends in summed.items() if x not in ranges}))
        for shifts in product(range(-grid.reach, grid.reach + 1), repeat=len(spans)):
            sources |= dict.fromkeys(states(cell, shifts)[0], (sample, {}))
        inflows: dict[State, list[sp.Expr]] = {target: [] for target in targets}
        for source, (place, summed) in sources.items():
            for target, rate in grid.moves(source, place).items():
                bounds = [(x, *ends) for x, ends in summed.items()]
                inflows.get(target, []).append(sp.Sum(rate * PI(*source), *bounds) if bounds else rate * PI(*source))
        for target, flows in inflows.items():
            if outflow := sp.Add(*grid.moves(target, sample).values()):
                found.append((_equation(target, outflow, _joined(flows)), dict(ranges)))
    return found


def _joined(flows: list[sp.Expr]) -> list[sp.Expr]:
    """Let each sum take in the terms next to its ends."""
    for total in [x for x in flows if isinstance(x, sp.Sum) and len(x.limits) == 1]:
        ((x, low, high),) = total.limits
        flows.remove(total)
        while (term := total.function.xreplace({x: low - 1})) in flows:
            low = low - 1
            flows.remove(term)
        while (term := total.function.xreplace({x: high + 1})) in flows:
            high = high + 1
            flows.remove(term)
        flows.append(sp.Sum(total.function.xreplace({x: named.index("m")}), (named.index("m"), low, high)))
    return flows


def _merged(found: list[tuple[Equation, Ranges]], symbols: tuple[sp.Symbol, ...]) -> list[Equation]:
    """Let each general equation take in those next to it that are cases of it."""
    for x, (equation, ranges) in product(symbols, list(found)):
        for side, step in ((0, -1), (1, 1)) if x in ranges and any(equation is e for e, _ in found) else ():
            others = {y: ends for y, ends in ranges.items() if y != x}
            while True:
                values = {x: ranges[x][side] + step}
                state = tuple(part.xreplace(values) for part in equation.state)
                case = next((e for e, own in found if e.state == state and own == others), None)
                if case is None or not _agree(case, equation, values):
                    break
                found[:] = [pair for pair in found if pair[0] is not case]
                ranges[x] = (ranges[x][0], values[x]) if side else (values[x], ranges[x][1])
    return [
        e._replace(where=sp.And(*(sp.And(x >= low, high == sp.oo or x <= high) for x, (low, high) in ranges.items())))
        for e, ranges in found
    ]


def _with_least_size(general: list[Equation], system: System) -> list[Equation]:
    """An equation that fails at small sizes, where the cuts run into each other, says from which size it holds."""
    if not system.unknown_sizes:
        return general
    (size, *others), least = system.unknown_sizes, [1] * len(general)
    if others:
        raise NoClosedForm("there are several sizes")
    for value in map(sp.Integer, range(1, _SMALL_SIZES)):
        with suppress(ModelError):
            chain = system.subs({size: value}).with_few_phases(_SMALL_SIZES).chain
            listed = {e.state: e for e in listed_equations(chain, 2 * _SMALL_SIZES if chain.top is None else chain.top)}
            for (i, equation), (state, own) in product(enumerate(general), listed.items()):
                values = {size: value} | {
                    x: y for x, y in zip(equation.state, state, strict=True) if x in system.symbols
                }
                applies = tuple(x.xreplace(values) for x in equation.state) == state and equation.where.xreplace(values)
                if applies and not _agree(own, equation, values):
                    least[i] = max(least[i], value + 1)
    return [e._replace(where=sp.And(e.where, k == 1 or size >= k)) for e, k in zip(general, least, strict=True)]


def _widened(grid: Grid, spans: list[Span]) -> list[Span]:
    """With the values next to a cut as points of their own, since what flows into them differs."""
    found = []
    for span in spans:
        if span.is_point:
            found.append(span)
            continue
        before = [span.low + k for k in range(grid.reach)]
        after = [span.high - k for k in reversed(range(grid.reach)) if span.high != sp.oo]
        middle = span._replace(low=span.low + grid.reach, high=span.high - len(after))
        found += [*(Span(x, x, grid.place(x)) for x in before), middle, *(Span(x, x, grid.place(x)) for x in after)]
    return found
