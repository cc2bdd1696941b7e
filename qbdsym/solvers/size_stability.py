"""The stability condition as a formula in a size."""

from functools import lru_cache

import sympy as sp

from qbdsym.algebra import graphs
from qbdsym.algebra.formula import as_formula, closed
from qbdsym.algebra.region import Region
from qbdsym.algebra.signs import Signs, is_plainly_positive
from qbdsym.algebra.symbolic import Symbolic
from qbdsym.chain.drift import Stability
from qbdsym.chain.grid import Grid
from qbdsym.chain.growth import Growth
from qbdsym.chain.high_levels import HighLevels
from qbdsym.chain.system import System
from qbdsym.errors import NoClosedForm
from qbdsym.measures.observable import Observable
from qbdsym.measures.segments import SegmentLaw


@lru_cache(maxsize=8)
def sized_condition(system: System) -> sp.Basic:
    assert system.rules is not None
    if system.rules.coordinates[0].high != sp.oo:
        return sp.true
    high = HighLevels(system.rules)
    places = None if high.grid.long == [0] else _closed_end(high)
    if places is not None and not places:
        return _mean_drift(high, system.region)
    blocks = high.blocks(places)
    if not any(rate.has(high.n) for rate in blocks.rates):
        return Stability(blocks, system.region).condition
    verdict = Growth(high.n, system.region).verdict(blocks)
    if verdict.condition is None:
        raise NoClosedForm(verdict.reason)
    return verdict.condition


def _mean_drift(high: HighLevels, region: Region) -> sp.Basic:
    """That the level falls faster than it rises, under the stationary law of the phase."""
    rules, numbers = high.phase_process(), Symbolic(region)
    law = SegmentLaw(numbers, Grid(rules), region)
    up, down = (law.expect(Observable(rules.symbols, high.speed(direction))) for direction in (1, -1))
    if (margin := (down - up).value) is not None and numbers.field.is_plain(*numbers.field.parts(margin)):
        return Signs(region.conditions, numbers.field).positive(margin)
    return sp.Lt(*(_evaluable(numbers.export(speed)) for speed in (up, down)), evaluate=False)


def _evaluable(speed: sp.Expr) -> sp.Expr:
    """A geometric sum is 0/0 at equal rates, and sympy refuses to compare that."""
    divisors = (x.base for x in speed.atoms(sp.Pow) if x.exp.is_negative)
    return closed(speed) if all(map(is_plainly_positive, divisors)) else as_formula(speed)


def _closed_end(high: HighLevels) -> list[tuple[sp.Expr, ...]]:
    """The phases near the ends in which the chain stays for good, if it does; else none."""
    graph = {j: [j + y for _, (_, y), _ in moves] for j, sample, moves in high.rows if len(sample) == 1}
    outside = sp.Dummy()
    graph = {j: [t if t in graph else outside for t in targets] for j, targets in graph.items()} | {outside: []}
    classes = [part for part in graphs.closed_classes(graph) if part != [outside]]
    rises = {sp.sign(y) for _, sample, moves in high.rows if len(sample) > 1 for _, (_, y), _ in moves} - {0}
    if classes and not rises:
        raise NoClosedForm("the interior phases never change at high levels")
    return [(j,) for part in classes for j in part]
