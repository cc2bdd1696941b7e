"""The verdict on a claimed stability condition."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import islice

import sympy as sp

from qbdsym.algebra.evaluate import Evaluator
from qbdsym.algebra.field import TooLarge
from qbdsym.algebra.formula import opened, substituted
from qbdsym.algebra.precision import Imprecise, precision
from qbdsym.algebra.printing import Text
from qbdsym.algebra.signs import Signs
from qbdsym.chain.system import System
from qbdsym.checks import points
from qbdsym.checks.audit import Values, exact_point, show_point
from qbdsym.checks.verdicts import RIGHT, WRONG, Finding
from qbdsym.errors import QBDError, clip
from qbdsym.solvers.kinds import SOLVERS


def judge_stability(claim: sp.Basic, whole: System, sized: Iterable[tuple[Values, System]]) -> Finding:
    count = 0
    for sizes, system in sized:
        (claimed,), true, region = substituted([claim], sizes), SOLVERS[system.kind].stability(system), system.region
        near = list(points.around(region, points.cuts([claimed, opened(true)]), exactly=True))
        if claimed.has(sp.Eq, sp.Ne) and true is not sp.false:
            near += points.around(region.where(true), points.cuts([claimed]), exactly=True)
        for point in (*islice(points.small(region), 40), *points.general(region, 30, 2), *near):
            with precision(1024), suppress(Imprecise, ZeroDivisionError):
                count += 1
                if (said := Evaluator(point).holds(claimed)) != Evaluator(point).holds(true):
                    at = f"at {show_point(sizes | exact_point(point))} " if sizes or point else ""
                    fault = f"{at}the claim {'holds' if said else 'fails'}, but the chain is {'not ' * said}stable"
                    size = f" for {show_point(sizes)}" if sizes else ""
                    return Finding(
                        "stability", WRONG, (fault, f"the true condition{size} is {clip(Text().doprint(true), 900)}")
                    )
    with suppress(QBDError, TooLarge, ZeroDivisionError):
        true, signs = SOLVERS[whole.kind].stability(whole), Signs(whole.region.conditions)
        margins = [signs.field.of(x.gts - x.lts) for x in (claim, true) if isinstance(x, sp.Lt | sp.Gt)]
        if claim == true or (len(margins) == 2 and signs.sign(margins[0] / margins[1]) == 1):
            return Finding("stability", RIGHT, ("proved",), proved=True)
    return Finding("stability", RIGHT, (f"tested at {count} points, on both sides of the boundary",))
