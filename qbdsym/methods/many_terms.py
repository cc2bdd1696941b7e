"""Many terms of G(z) = 2 down / (B + S), with S = sqrt(B^2 - 4 up down), in balls."""

from collections.abc import Iterator
from contextlib import contextmanager

from flint import arb, arb_poly, arb_series, ctx

from qbdsym.algebra.precision import Ball, precision


@contextmanager
def _terms_kept(count: int) -> Iterator[None]:
    before, ctx.cap = ctx.cap, count
    try:
        yield
    finally:
        ctx.cap = before


def many_terms(up: list[Ball], held: list[Ball], down: list[Ball], count: int) -> list[arb]:
    """The first terms of G in balls, in about linear time. Terms that no path gives are exactly zero."""
    with precision(ctx.prec * 5 // 4 + 12 * count.bit_length()):
        found = _by_recurrence(up, held, down, count) if len(up) == 2 and count > 20 else None
        with _terms_kept(count):
            a, b, c = (arb_series([arb(x) for x in row], prec=count) for row in (up, held, down))
            found = found or (2 * c / (b + (b * b - 4 * a * c).sqrt())).coeffs()
    rise, stay, fall = [sum(1 << y for y, x in enumerate(row) if x != 0) for row in (up, [0, *held[1:]], down)]
    return [
        found[h] if h < len(found) and bit == "1" else arb(0)
        for h, bit in enumerate(_possible(rise, stay, fall, count))
    ]


def _by_recurrence(up: list[Ball], held: list[Ball], down: list[Ball], count: int) -> list[arb] | None:
    """For steps of one phase. The terms of S satisfy a three-term recurrence, which is run on their ratios so that
    the balls do not widen. Then up(z) G(z) = (B - S) / 2 is solved in whichever direction shrinks errors."""
    (a, d), square = map(arb, up), arb_poly(held) ** 2 - 4 * arb_poly(up) * arb_poly(down)
    first = (square[0].sqrt(), square[1] / (2 * square[0].sqrt()))
    gap = square[1] ** 2 - 4 * square[0] * square[2]
    if not (square[1] < 0 < gap):
        return None
    decay = (gap.sqrt() - square[1]) / (2 * square[0])
    shrink = float((d / (a * decay)).log() / arb(2).log()) if a > 0 < d else ctx.prec if d > 0 else 0
    extra = int(ctx.prec / shrink) + 2 if shrink * count > ctx.prec / 5 else 0
    roots = [*first, -gap / (8 * square[0] * first[0])]
    ratio = roots[2] / roots[1]
    for h in range(3, count + extra + 1):
        ratio = -((2 * h - 3) * square[1] + (2 * h - 6) * square[2] / ratio) / (2 * h * square[0])
        roots.append(roots[-1] * ratio)
    sums = [((held[h] if h < 2 else 0) - x) / 2 for h, x in enumerate(roots)]  # a G_h + d G_(h-1)
    if not extra:
        found = [2 * down[0] / (held[0] + first[0])]
        for total in sums[1:count]:
            found.append((total - d * found[-1]) / a)
        return found
    found = [(sums[-1] / d).union(0)]
    for total in sums[-2:0:-1]:
        found.append((total - a * found[-1]) / d)
    return found[::-1][:count]


def _possible(up: int, local: int, down: int, count: int) -> str:
    """Which rises a passage can have: a step down, and any number of local steps and pairs of steps up and down."""

    def places(row: int) -> list[int]:
        return [y for y in range(row.bit_length()) if row >> y & 1]

    found, mask = down, (1 << count) - 1
    for rise in {*places(local), *(a + b for a in places(up) for b in places(down))}:
        while 0 < rise < count:
            found, rise = (found | found << rise) & mask, 2 * rise
    return format(found & mask, f"0{count}b")[::-1]
