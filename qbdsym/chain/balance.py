"""The balance equations: the flow out of a state equals the flow into it."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import sympy as sp

from qbdsym import limits
from qbdsym.algebra import named
from qbdsym.chain.chain import Chain
from qbdsym.chain.grid import Grid, Span, as_formulas
from qbdsym.chain.source import State
from qbdsym.chain.system import System
from qbdsym.errors import LimitExceeded, ModelError, NoClosedForm

PI = sp.Function("pi")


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
            return list(_on_grid(Grid(system.rules)))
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
    return all(sp.expand(a - b.xreplace(values)) == 0 for a, b in pairs)


def _on_grid(grid: Grid) -> Iterator[Equation]:
    spans = {i: _widened(grid, grid.spans(i)) for i in grid.long}

    def states(cell: tuple[Span, ...], shifts: tuple[int, ...]) -> tuple[list[State], dict[sp.Symbol, sp.Expr]]:
        sample = {grid.symbols[i]: span.sample for i, span in zip(spans, cell, strict=True) if not span.is_point}
        values = [
            (span.low if span.is_point else grid.symbols[i]) + k for i, span, k in zip(spans, cell, shifts, strict=True)
        ]
        return grid.completed(dict(zip(spans, values, strict=True)), sample), sample

    cells, still = list(product(*spans.values())), (0,) * len(spans)
    found: dict[State, Equation] = {}
    for cell in cells:
        targets, sample = states(cell, still)
        sources: dict[State, tuple[dict[sp.Symbol, sp.Expr], list[tuple[sp.Symbol, sp.Expr, sp.Expr]]]] = {}
        for shifts in product(range(-grid.reach, grid.reach + 1), repeat=len(spans)):
            sources |= dict.fromkeys(states(cell, shifts)[0], (sample, []))
        for other in cells:
            far, own = states(other, still)
            ranges = [(grid.symbols[i], s.low, s.high) for i, s in zip(spans, other, strict=True) if not s.is_point]
            if all(a == b or a.is_point for a, b in zip(cell, other, strict=True)):
                sources = dict.fromkeys(far, (own | sample, [r for r in ranges if r[0] not in sample])) | sources
        for target in targets:
            inflows = []
            for source, (place, ranges) in sources.items():
                if (rate := grid.moves(source, place).get(target)) is not None:
                    inflows.append(sp.Sum(rate * PI(*source), *ranges) if ranges else rate * PI(*source))
            limits_ = [
                sp.And(x >= s.low, True if s.high == sp.oo else x <= s.high)
                for i, s in zip(spans, cell, strict=True)
                if (x := grid.symbols[i]) in sample
            ]
            if inflows or grid.moves(target, sample):
                found[(*target, cell)] = _equation(
                    target, sp.Add(*grid.moves(target, sample).values()), inflows, sp.And(*limits_)
                )
    yield from found.values()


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
