"""What can be done with any result: a fast function of numpy arrays, a curve, and LaTeX."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from qbdsym.algebra import named
from qbdsym.algebra.formula import in_notebook, opened, with_where
from qbdsym.algebra.printing import Latex
from qbdsym.algebra.sweeps import swept
from qbdsym.display import plots
from qbdsym.errors import ModelError, QBDError, clip, suggest
from qbdsym.notation.tokens import spelled
from qbdsym.notation.values import exact


@dataclass(frozen=True)
class Evaluator:
    entries: tuple[sp.Basic, ...]
    shape: tuple[int, ...]

    def __call__(self, values: Mapping[Any, Any] | None = None) -> Any:
        try:
            import numpy as np
        except ImportError:
            raise QBDError('evaluator needs numpy; install it, or this package with the extra "plot"') from None
        given = {spelled(getattr(key, "name", str(key))): value for key, value in (values or {}).items()}
        symbols = sorted(frozenset().union(*map(named.parameters_of, self.entries)), key=str)
        point = {}
        for symbol in symbols:
            if (name := spelled(symbol.name)) not in given:
                unused = given.keys() - {spelled(s.name) for s in symbols}
                raise ModelError(
                    f"the formula needs a value for {symbol}." + (f" {suggest(name, unused)}" if unused else "")
                )
            value = given[name]
            try:
                point[symbol] = np.asarray(
                    exact(value, name) if isinstance(value, str) else value,
                    dtype=complex if np.iscomplexobj(value) else float,
                )
            except (TypeError, ValueError):
                raise ModelError(
                    f"the value of {symbol} must be a number or an array of numbers, not {clip(value)}"
                ) from None
        try:
            size = np.broadcast_shapes(
                *(np.shape(x) for x in (*point.values(), *(x for x in given.values() if hasattr(x, "shape"))))
            )
        except ValueError:
            raise ModelError(
                f"the arrays do not fit together: their shapes are {[x.shape for x in point.values()]}"
            ) from None
        results = swept(self.entries, point, size)
        return np.stack(results, axis=-1).reshape((*size, *self.shape))[()]


def evaluator(formula: Any) -> Evaluator:
    """A formula, a matrix or a condition as a function of a dictionary of numbers or numpy arrays, in double precision.

    The arrays broadcast against each other; the axes of a matrix come last.
    """
    if getattr(formula, "is_Matrix", False):
        matrix = formula[:, :]
        return Evaluator(tuple(opened(x) for x in matrix), matrix.shape)
    return Evaluator((opened(formula if isinstance(formula, sp.Basic) else exact(formula, "the formula")),), ())


def plot(formula: Any, over: tuple[Any, Any, Any], values: Mapping[Any, Any] | None = None, ax: Any = None) -> Any:
    """Plot a formula, or a dictionary of named ones, with `over=("mu", 2, 5)`. Returns the matplotlib axes."""
    if not isinstance(over, tuple | list) or len(over) != 3:
        raise ModelError(f'over takes a parameter and two ends, as in ("mu", 2, 5), not {clip(repr(over))}')
    low, high = (float(exact(end, "an end of the range")) for end in over[1:])
    xs = [low + (high - low) * k / 400 for k in range(401)]
    formulas = formula if isinstance(formula, Mapping) else {"": formula}
    curves = {name: evaluator(x)({**(values or {}), over[0]: xs}) + [0.0] * len(xs) for name, x in formulas.items()}
    return plots.curve(xs, curves, str(over[0]), ax)


def latex(formula: Any) -> str:
    """A formula or a matrix in LaTeX, with positive terms first and its "where" list."""
    if not isinstance(formula, sp.Basic | sp.MatrixBase):
        formula = exact(formula, "the formula")
    return (
        sp.latex(formula)
        if isinstance(formula, sp.MatrixExpr) and not isinstance(formula, sp.MatrixBase)
        else with_where(formula, Latex())
    )


def show_formulas_in(ipython: Any) -> None:
    """Have a notebook set plain sympy results as `latex` does, so that it shows mu - lambda, not -lambda + mu."""
    for kind in (sp.Add, sp.Mul, sp.Pow, sp.Piecewise, sp.Rel, sp.And, sp.ImmutableDenseMatrix):
        ipython.display_formatter.formatters["text/latex"].for_type(kind, in_notebook)
