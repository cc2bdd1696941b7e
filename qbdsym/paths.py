"""Lattice path counts, for numbers and for symbols, and an enumerator to check them against.

A step is a pair (change of level, change of phase). The counts L are those of van Leeuwaarden and Winands,
"Quasi-birth-death processes with an explicit rate matrix", Theorem 2, and of van Leeuwaarden, Squillante and
Winands, "Quasi-birth-and-death processes, lattice path counting, and hypergeometric functions", Lemma 1.
"""

from collections.abc import Iterator, Mapping

import sympy as sp

from qbdsym.errors import ModelError, clip
from qbdsym.notation import build
from qbdsym.notation.values import exact, whole

__all__ = ["L", "L_passage", "ballot", "catalan", "enumerate_paths"]

Step = tuple[int, int]


def _counts(**given: object) -> list[sp.Expr]:
    values = [exact(value, name) for name, value in given.items()]
    for name, value in zip(given, values, strict=True):
        if value.is_number and not value.is_Integer:
            raise ModelError(f"{name} must be a whole number or a symbol, not {clip(value)}")
    return values


def _impossible(*counts: sp.Expr) -> bool:
    return any(count.is_number and count < 0 for count in counts)


def ballot(a: object, b: object) -> sp.Expr:
    """The orders of a votes for A and b for B in which A is always strictly ahead; 0 unless a > b."""
    first, second = _counts(a=a, b=b)
    if _impossible(second, first - second - 1):
        return sp.S.Zero
    return (first - second) / (first + second) * build.binomial(first + second, second)


def catalan(m: object) -> sp.Expr:
    """The walks of m steps up and m down that never go below their start; 0 for negative m."""
    (count,) = _counts(m=m)
    if _impossible(count):
        return sp.S.Zero
    return build.binomial(2 * count, count) / (count + 1) if count.is_number else sp.catalan(count)


def L_passage(h: object, s: object, u: object, m: object) -> sp.Expr:
    """L_h(s, u, m): the paths that first reach the level below their start h phases on.

    They take m steps up, u of them (1, 1) and the rest (1, 0); m + 1 steps down, s of them (-1, 1) and the rest
    (-1, 0); and h - s - u steps (0, 1).
    """
    rise, falls, climbs, ups = _counts(h=h, s=s, u=u, m=m)
    vertical = rise - falls - climbs
    if _impossible(falls, climbs, vertical, ups - climbs, ups + 1 - falls):
        return sp.S.Zero
    choices = build.binomial(ups + 1, falls) * build.binomial(ups, climbs)
    return catalan(ups) * choices * build.binomial(2 * ups + vertical, vertical)


def L(h: object, r: object, s: object) -> sp.Expr:
    """L(h | r, s): the paths from (0, 0) to (1, h) that never return to level 0.

    They take r steps (0, 1) and s steps (1, 1); the others are (1, 0) and (-1, 1).
    """
    rise, vertical, climbs = _counts(h=h, r=r, s=s)
    falls = rise - vertical - climbs
    return L_passage(rise, climbs, falls, falls)  # The same paths, read backwards.


def enumerate_paths(steps: Mapping[Step, int], passage: bool = False) -> Iterator[tuple[Step, ...]]:
    """Every order of the given numbers of steps that stays above the starting level once it has left it.

    With `passage=True`, every order that falls below the starting level at its last step and not before.
    """
    if not isinstance(steps, Mapping) or not all(isinstance(x, tuple) and [*map(type, x)] == [int, int] for x in steps):
        raise ModelError(f"steps takes a dictionary such as {{(1, 0): 2, (-1, 1): 1}}, not {clip(repr(steps))}")
    left = {step: whole(count, f"the number of steps {step}") for step, count in steps.items()}
    length = sum(left.values())
    pending: list[tuple[tuple[Step, ...], int]] = [((), 0)]
    while pending:
        path, level = pending.pop()
        if len(path) == length:
            if not passage or level < 0:
                yield path
            continue
        lowest = 1 if not passage else 0 if len(path) < length - 1 else level + min(step[0] for step in left)
        for step in reversed(left):
            if path.count(step) < left[step] and level + step[0] >= lowest:
                pending.append(((*path, step), level + step[0]))
