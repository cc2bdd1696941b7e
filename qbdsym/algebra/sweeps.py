"""A formula on arrays in double precision, with the points redone in balls at which that is not enough."""

import random
from collections.abc import Mapping
from typing import Any

import sympy as sp
from flint import acb, arb

from qbdsym.algebra.numeric import ArrayEvaluator, accurate_value
from qbdsym.algebra.roots import Root

_NOISE = 2.0**-44  # about 500 rounding errors
_DOUBTFUL, _WORTHLESS = 1e-7, 0.1  # relative changes of the result under that noise
_MOST_REPAIRS = 5_000


class _Noisy(ArrayEvaluator):
    """Every term of a sum is changed a little, which shows how much the terms cancel."""

    def __init__(self, clean: ArrayEvaluator) -> None:
        super().__init__(clean.point)
        self.clean, self._random = clean, random.Random(0)

    def __call__(self, node: sp.Basic) -> Any:
        if node.is_Add:
            return sum(
                self(x) * (1 + _NOISE * (-1) ** i * self._random.uniform(0.5, 1.5)) for i, x in enumerate(node.args)
            )
        if node.is_Pow:
            return self(node.base) ** self.clean(node.exp)
        return self.clean(node) if isinstance(node, Root) else super().__call__(node)

    def holds(self, condition: sp.Basic) -> Any:
        return self.clean.holds(condition)

    def pointwise(self, node: sp.Basic) -> Any:
        return self.clean.pointwise(node)


def swept(entries: tuple[sp.Basic, ...], point: Mapping[sp.Symbol, Any], shape: tuple[int, ...]) -> list[Any]:
    import numpy as np

    evaluate = ArrayEvaluator(point)
    again = _Noisy(evaluate)
    arrays, results = {s: np.broadcast_to(x, shape) for s, x in point.items()}, []
    with np.errstate(all="ignore"):
        for entry in entries:
            is_formula = isinstance(entry, sp.Expr)
            results.append(np.array(np.broadcast_to(evaluate(entry) if is_formula else evaluate.holds(entry), shape)))
            if is_formula and not entry.is_Rational and not np.iscomplexobj(results[-1]):
                second = again(entry)
                change = np.where(second == results[-1], 0, abs(second / results[-1] - 1))
                _repair(entry, arrays, results[-1], np.where(np.isfinite(results[-1] + change), change, np.inf))
    return results


def _repair(entry: sp.Expr, arrays: Mapping[sp.Symbol, Any], result: Any, change: Any) -> None:
    """The worst points first. One that is worthless and not reached becomes nan."""
    import numpy as np

    doubtful = np.flatnonzero(change > _DOUBTFUL)
    result[(change > _WORTHLESS) & np.isfinite(result)] = np.nan
    for index in doubtful[np.argsort(-change.flat[doubtful], kind="stable")][:_MOST_REPAIRS]:
        here = {s: x.flat[index] for s, x in arrays.items()}
        if all(np.isfinite(x) and np.isreal(x) for x in here.values()):
            ball = accurate_value(entry, tuple((s, sp.Rational(float(x.real))) for s, x in here.items()), 60)
            if not isinstance(ball, acb) and arb(ball).is_finite():
                result.flat[index] = float(arb(ball))
