"""Where the states, arrows and labels of a transition diagram go. Levels run to the right and phases upwards."""

import math
from typing import NamedTuple

import sympy as sp

from qbdsym.algebra.printing import Text
from qbdsym.chain.chain import Chain
from qbdsym.chain.source import State

Point = tuple[float, float]  # in centimetres, like every length here
Box = tuple[Point, float, float]

_MOST_PHASES = 6
_RADIUS = 0.33
_LETTER = 0.135


class Arrow(NamedTuple):
    """A quadratic curve. One that leads out of the picture, or into it, has no label."""

    start: Point
    control: Point
    end: Point
    rate: sp.Expr
    label: Point | None = None

    def along(self, t: float) -> Point:
        x, y = ((1 - t) ** 2 * a + 2 * t * (1 - t) * b + t * t * c for a, b, c in zip(*self[:3], strict=True))
        return x, y


class Layout(NamedTuple):
    nodes: dict[Point, str]
    arrows: list[Arrow]
    radius: float
    caption: str


def plain(rate: sp.Expr) -> str:
    return Text(greek=True).doprint(rate).replace("*", "").replace(" ", "").replace("-", "−")


def _between(point: Point, other: Point, share: float) -> Point:
    return point[0] + (other[0] - point[0]) * share, point[1] + (other[1] - point[1]) * share


def _normal(start: Point, end: Point) -> Point:
    return (start[1] - end[1]) / math.dist(start, end), (end[0] - start[0]) / math.dist(start, end)


def _arrow(source: Point, target: Point, bend: float, radius: float, rate: sp.Expr) -> Arrow:
    (x, y), normal = _between(source, target, 0.5), _normal(source, target)
    control = (x + bend * normal[0], y + bend * normal[1])
    start, end = (_between(point, control, radius / math.dist(point, control)) for point in (source, target))
    return Arrow(start, control, end, rate)


def _labelled(arrow: Arrow, taken: list[Box]) -> Arrow:
    """With the label beside the curve, where it covers least."""
    wide, high, (nx, ny) = len(plain(arrow.rate)) * _LETTER + 0.06, 0.28, _normal(arrow.start, arrow.end)
    gap = 0.05 + (abs(nx) * wide + abs(ny) * high) / 2
    on_curve = [arrow.along(t) for t in (0.5, 0.35, 0.65, 0.22, 0.78)]
    spots = [(x + side * gap * nx, y + side * gap * ny) for side in (1, -1) for x, y in on_curve]

    def covered(spot: Point) -> int:
        return sum(abs(spot[0] - x) < (wide + w) / 2 and abs(spot[1] - y) < (high + h) / 2 for (x, y), w, h in taken)

    label = min(spots, key=covered)
    taken += [(label, wide, high)] * 4
    return arrow._replace(label=label)


def layout(chain: Chain, levels: int | None, caption: str, hidden: int) -> Layout:
    """`hidden` phases at the top are left out, as those of an endless range that was cut off."""
    usual = (chain.repeats_from - chain.bottom if chain.kind == "repeating" else 2) + 3
    top = chain.bottom + (levels or min(max(usual, 4), 7)) - 1
    if chain.top is not None and chain.top <= top + (0 if levels else 2):
        top = chain.top
    phases = list(dict.fromkeys([*chain.phases, *(state[1:] for state in chain.states_to(top))]))
    phases = sorted(phases) if all(isinstance(x, int) for phase in phases for x in phase) else phases
    rows = {phase: i for i, phase in enumerate(phases[: min(len(phases) - hidden, _MOST_PHASES)])}
    names = {state: ",".join(map(str, state)) for state in chain.states_to(top) if state[1:] in rows}
    radius = max([_RADIUS, *(len(name) * 0.06 + 0.08 for name in names.values())])
    longest = max((len(plain(rate)) for state in names for rate in chain.moves(state).values()), default=1)
    wide, high = 2 * radius + min(max(1.7, longest * _LETTER + 0.9), 3.4), 2 * radius + 1.4

    def cell(state: State) -> tuple[int, int]:
        return state[0] - chain.bottom, rows.get(state[1:], len(rows))

    def place(state: State) -> Point:
        return cell(state)[0] * wide, cell(state)[1] * high

    outer = [state for state in chain.states(top + 1) if state[1:] in rows]
    edges = {(s, t): rate for s in names for t, rate in chain.moves(s).items()}
    edges |= {(s, t): rate for s in outer for t, rate in chain.moves(s).items() if t in names and t[0] == top}
    inner, stubs = [], []
    for (source, target), rate in edges.items():
        crossed = math.gcd(*(a - b for a, b in zip(cell(source), cell(target), strict=True)))
        bend = 0.3 + 0.35 * crossed + radius if crossed > 1 else 0.3 * ((target, source) in edges)
        arrow = _arrow(place(source), place(target), bend, radius, rate)
        if source in names and target in names:
            inner.append(arrow)
        elif source in names:
            stubs.append(arrow._replace(control=_between(arrow.start, arrow.control, 0.5), end=arrow.along(0.5)))
        else:
            stubs.append(arrow._replace(start=arrow.along(0.5), control=_between(arrow.control, arrow.end, 0.5)))
    taken: list[Box] = [(place(state), 2 * radius, 2 * radius) for state in names]
    taken += [(arrow.along(k / 16), 0.02, 0.02) for arrow in (*inner, *stubs) for k in range(17)]
    if len(rows) < len(phases) and not hidden:
        caption = f"{caption} The first {len(rows)} of {len(phases)} phases.".strip()
    nodes = {place(state): name for state, name in names.items()}
    return Layout(nodes, [*(_labelled(arrow, taken) for arrow in inner), *stubs], radius, caption)
