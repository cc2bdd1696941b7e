"""Plots, with matplotlib."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from qbdsym.chain.source import show
from qbdsym.errors import LimitExceeded, QBDError
from qbdsym.solvers.base import Solver

_MOST_LEVELS = 200
_MOST_COLOURS = 10


def _axes(given: Any) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise QBDError('plots need matplotlib; install it, or this package with the extra "plot"') from None
    return given or pyplot.subplots(figsize=(6.4, 3.4), layout="constrained")[1]


def _label(value: object) -> str:
    return str(value).replace("$", r"\$")


def law(solver: Solver, levels: int | None, given: Any) -> Any:
    """Bars for the levels, divided by phase if there are few. By default they show all but 0.1 % of the mass."""
    system, bottom = solver.system, int(solver.system.lowest_level)
    if levels and levels > 10 * _MOST_LEVELS:
        raise LimitExceeded(f"a plot shows at most {10 * _MOST_LEVELS:,} levels, not {levels:,}")
    top = system.chain.top if system.kind == "finite" else None
    by_phase = system.is_listed and 1 < len(system.chain.phases) <= _MOST_COLOURS
    rows: list[dict[Any, float]] = []
    while len(rows) < (levels or _MOST_LEVELS) and (top is None or bottom + len(rows) <= top):
        n = bottom + len(rows)
        states, values = (
            (solver.states(n), solver.pi(sp.Integer(n))) if by_phase else ([(n,)], [solver.probability((n,))])
        )
        rows.append({state[1:]: float(x) for state, x in zip(states, values, strict=True)})
        if not levels and len(rows) > 4 and top is None and sum(sum(row.values()) for row in rows) > 0.999:
            break
    ax, floor = _axes(given), [0.0] * len(rows)
    for phase in dict.fromkeys(phase for row in reversed(rows) for phase in row):
        heights = [row.get(phase, 0.0) for row in rows]
        ax.bar(range(bottom, bottom + len(rows)), heights, bottom=floor, label=_label(show(phase)) if phase else None)
        floor = [a + b for a, b in zip(floor, heights, strict=True)]
    ax.set(
        xlabel=f"level {_label(system.symbols[0])}", ylabel="stationary probability", ylim=(0, 1.05 * max(floor) or 1)
    )
    ax.xaxis.get_major_locator().set_params(integer=True)
    if by_phase:
        ax.legend(title=_label(", ".join(map(str, system.symbols[1:]))), frameon=False)
    return ax


def curve(xs: Any, curves: Mapping[str, Any], parameter: str, given: Any) -> Any:
    ax = _axes(given)
    for name, ys in curves.items():
        ax.plot(xs, ys, label=_label(name))
    ax.set_xlabel(_label(parameter))
    if any(curves):
        ax.legend(frameon=False)
    return ax
