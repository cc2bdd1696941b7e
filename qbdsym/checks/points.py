"""The points at which a claim is tested: general ones, some on each side of every branch, and small ones to show."""

import random
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import combinations, islice, product

import sympy as sp
from flint import fmpq

from qbdsym.algebra import named
from qbdsym.algebra.evaluate import Evaluator, sign
from qbdsym.algebra.field import Field, TooLarge, factored
from qbdsym.algebra.precision import Imprecise, precision, to_fmpq
from qbdsym.algebra.region import Point, Region
from qbdsym.chain.grid import differences

_BISECTIONS = (8, 170)
_SMALL = [fmpq(*x) for x in ((1,), (2,), (3,), (4,), (5,), (1, 2), (1, 3), (1, 4), (7,), (1, 5), (10,), (20,))]


def cuts(values: Iterable[sp.Basic]) -> list[sp.Expr]:
    """The expressions whose signs choose a branch: of a min, max, abs or case, or of the root of a square."""
    values = list(values)
    parts = [*values, *(step.definition for step in named.all_steps(values))]
    found = [difference for part in parts for difference in islice(differences(part), 64)]
    for root in {node for part in parts for node in part.atoms(sp.Pow) if node.exp.is_Rational and node.exp.q == 2}:
        with suppress(TooLarge, ZeroDivisionError):
            field = Field(2_000)
            factors = (pair for poly in field.parts(field.of(root.base)) for pair in factored(poly)[1])
            found += [field.expanded(f) for f, times in factors if times > 1 and not field.plainly_positive(f)]
    return [cut for cut in dict.fromkeys(found) if cut.free_symbols]


def thresholds(values: Iterable[sp.Basic], counters: set[sp.Symbol]) -> list[int]:
    """The numbers that indices or sizes are set against, as in k > j + 6 or binomial(n, 25)."""
    nodes = (x for value in values for x in value.atoms(sp.Add, sp.Rel, sp.Min, sp.Max, sp.binomial))
    near = (arg for node in nodes if node.free_symbols and node.free_symbols <= counters for arg in node.args)
    return sorted({abs(int(x)) for x in near if x.is_Integer})


def _find(region: Region, seed: int) -> Point | None:
    return next((point for spread in (1, 6, 50) for point in islice(region.search(seed, spread), 1)), None)


def general(region: Region, count: int, spread: float) -> list[Point]:
    return list(islice(region.search(1, spread), count if region.parameters else 1))


def around(region: Region, branches: list[sp.Expr], exactly: bool = False) -> Iterator[Point]:
    """Points on both sides of each cut, far from it and very near; on it too if asked, where it is linear."""
    branches = [cut for cut in branches if frozenset() < named.parameters_of(cut) <= set(region.parameters)][:12]
    divided = []
    for seed, cut in enumerate(branches):
        ends = [_find(region.where(side(cut, 0, evaluate=False)), seed) for side in (sp.Lt, sp.Gt)]
        yield from filter(None, ends)
        divided += [cut] if all(ends) else []
        # One side may be too thin to find, so it is approached from outside the region.
        whole = Region(region.parameters)
        ends = [
            end or _find(whole.where(side(cut, 0, evaluate=False)), seed)
            for end, side in zip(ends, (sp.Lt, sp.Gt), strict=True)
        ]
        if ends[0] and ends[1]:
            near = _bisected(cut, ends[0], ends[1])
            yield from filter(region.contains, [*near, *(_on(cut, near[0]) if exactly and near else ())])
    for pair in islice(combinations(divided, 2), 6):
        for sides in product((sp.Lt, sp.Gt), repeat=2):
            corner = region.where(*(side(cut, 0, evaluate=False) for side, cut in zip(sides, pair, strict=True)))
            yield from islice(corner.search(0), 1)


def _bisected(cut: sp.Expr, below: Point, above: Point) -> list[Point]:
    found = []
    with precision(1024), suppress(Imprecise, ZeroDivisionError):
        for step in range(1, _BISECTIONS[-1] + 1):
            middle = {symbol: (below[symbol] + above[symbol]) / 2 for symbol in below}
            below, above = (middle, above) if sign(Evaluator(middle)(cut)) < 0 else (below, middle)
            found += [below, above] if step in _BISECTIONS else []
    return found


def _on(cut: sp.Expr, point: Point) -> Iterator[Point]:
    top = sp.together(cut).as_numer_denom()[0]
    for symbol in point:
        with suppress(ZeroDivisionError):
            if top.has(symbol) and top.is_polynomial(symbol) and sp.degree(top, symbol) == 1:
                low, high = (Evaluator({**point, symbol: fmpq(k)})(top) for k in (0, 1))
                if isinstance(root := low / (low - high), fmpq) and root > 0:
                    yield {**point, symbol: root}


def small(region: Region) -> Iterator[Point]:
    """Points of the region with small whole numbers or simple fractions, the simplest first."""
    generator, seen = random.Random(0), set()
    for attempt in range(400):
        values = tuple(generator.choice(_SMALL[: 2 + attempt // 12]) for _ in region.parameters)
        point = dict(zip(region.parameters, values, strict=True))
        if values not in seen and region.contains(point):
            yield point
        seen.add(values)


def rounded(region: Region, values: dict[sp.Symbol, sp.Expr]) -> Iterator[Point]:
    """Points of the region near the values, with ever more digits."""
    for digits in range(1, 8):
        point = {symbol: to_fmpq(sp.Rational(str(value.evalf(digits)))) for symbol, value in values.items()}
        if region.contains(point):
            yield point
