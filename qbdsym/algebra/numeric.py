"""Expressions to numbers: to a given accuracy through balls, or fast in floating point on numpy arrays."""

import operator
from collections.abc import Mapping
from functools import lru_cache, reduce
from typing import Any

import sympy as sp
from flint import acb, arb, fmpq

from qbdsym.algebra import named
from qbdsym.algebra.cases import COMPARISONS
from qbdsym.algebra.evaluate import Evaluator
from qbdsym.algebra.precision import Ball, Imprecise, is_accurate, precision, precisions
from qbdsym.algebra.roots import Root
from qbdsym.notation.build import height

Values = tuple[tuple[sp.Symbol, sp.Expr], ...]

_ZERO_BITS = 4096  # how much further precision is raised before a value counts as zero


@lru_cache(maxsize=32)
def evaluator_at(values: Values, bits: int) -> Evaluator:
    """One evaluator for each point and precision, so that the entries of a matrix share their steps."""
    constants = Evaluator({})
    return Evaluator({symbol: constants(value) for symbol, value in values})


def accurate_value(expression: sp.Expr, values: Values, bits: int) -> Ball:
    """The value to `bits` bits, or its limit at a removable singularity. Not finite if there is neither."""
    value = _refined(expression, values, bits)
    if isinstance(value, fmpq) or value.is_finite():
        return value
    nearby = []
    for distance in (sp.Rational(1, 4**bits), sp.Rational(1, 8**bits)):
        moved = tuple(
            (symbol, x if symbol.is_integer or _counts(expression, symbol) else x + distance / (2 * i + 3) * (x or 1))
            for i, (symbol, x) in enumerate(values)
        )
        nearby.append(_refined(expression, moved, bits, 40 * bits))
    with precision(2 * bits):
        first, second = map(acb, nearby)
        if abs(first - second) < abs(second) * arb(2) ** -bits:
            return nearby[1]
        return fmpq(0) if abs(second) < abs(first) * arb(2) ** (-bits // 4) else value


def _counts(expression: sp.Expr, symbol: sp.Symbol) -> bool:
    """Whether the symbol stands where only a whole number can: in the range of a sum, or in a condition."""
    parts = [expression, *(step.definition for step in named.all_steps([expression]))]
    places = [limit for x in parts for node in x.atoms(sp.Sum) for limit in node.limits]
    places += [node for x in parts for node in x.atoms(sp.Rel, sp.binomial, sp.factorial)]
    return any(place.has(symbol) for place in places)


def _refined(expression: sp.Expr, values: Values, bits: int, extra: int = 0) -> Ball:
    value = arb.nan()
    for working in precisions(bits, _ZERO_BITS + extra + 4 * height(expression)):
        with precision(working):
            try:
                value = evaluator_at(values, working)(expression)
            except Imprecise:
                continue
            except ZeroDivisionError:
                return arb.nan()
        if is_accurate(value, bits):
            break
    return value


class ArrayEvaluator(Evaluator):
    """Double precision on numpy arrays. What numpy lacks is worked out point by point, in balls."""

    def __init__(self, point: Mapping[sp.Basic, Any]) -> None:
        import numpy

        self.numpy = numpy
        arrays = {symbol: numpy.asarray(value) for symbol, value in point.items()}
        self.point = {s: x if numpy.iscomplexobj(x) else x.astype(float) for s, x in arrays.items()}
        super().__init__(self.point)

    def number(self, node: sp.Rational) -> Any:
        return self.numpy.float64(node)

    def power(self, base: Any, exponent: Any) -> Any:
        return base**exponent

    def holds(self, condition: sp.Basic) -> Any:
        if isinstance(condition, sp.And | sp.Or):
            return reduce(
                operator.and_ if isinstance(condition, sp.And) else operator.or_, map(self.holds, condition.args)
            )
        if isinstance(condition, sp.Not):
            return ~self.holds(condition.args[0])
        if not condition.is_Relational:
            return self.numpy.bool_(bool(condition))
        return COMPARISONS[condition.rel_op](self(condition.lhs), self(condition.rhs))

    def special(self, node: sp.Basic) -> Any:
        np = self.numpy
        if isinstance(node, Root):
            return self._root(node)
        if hasattr(node, "expression"):
            return self(node.expression)
        if isinstance(node, sp.Min | sp.Max):
            return reduce(np.minimum if isinstance(node, sp.Min) else np.maximum, map(self, node.args))
        if isinstance(node, sp.Abs | sp.exp | sp.log):
            return getattr(np, type(node).__name__.lower())(self(node.args[0]))
        if isinstance(node, sp.Sum):
            fixed = {s: sp.Integer(int(x)) for s, x in self.point.items() if x.ndim == 0 and _counts(node, s)}
            written = expand_sums(node.xreplace(fixed))
            if not isinstance(written, sp.Sum):
                return self(written)
        if isinstance(node, sp.Piecewise):
            conditions = [self.holds(condition) for _, condition in node.args]
            if all(condition.ndim == 0 for condition in conditions):
                return next((self(x) for (x, _), c in zip(node.args, conditions, strict=True) if c), np.nan)
            if not node.has(sp.Sum, sp.factorial, sp.binomial) and not any(
                hasattr(x, "ball") for x in node.atoms(sp.Expr)
            ):
                return np.select(conditions, [self(x) for x, _ in node.args], np.nan)
        return self.pointwise(node)

    def pointwise(self, node: sp.Basic) -> Any:
        """A value that a double cannot hold is nan, so that it does not vanish from a quotient unnoticed."""
        symbols = sorted(named.parameters_of(node), key=str)

        def at(*values: float) -> float:
            ball = _refined(node, tuple((s, sp.Rational(float(x))) for s, x in zip(symbols, values, strict=True)), 56)
            fits = not isinstance(ball, acb) and (ball == 0 or 1e-150 < abs(arb(ball)) < 1e150)
            return float(arb(ball)) if fits else self.numpy.nan

        if node not in self.known:
            self.known[node] = self.numpy.asarray(self.numpy.vectorize(at)(*map(self, symbols)) if symbols else at())
        return self.known[node]

    def _root(self, root: Root) -> Any:
        """From the eigenvalues of companion matrices."""
        np = self.numpy
        if root.coefficients not in self.known:
            columns = np.stack(np.broadcast_arrays(*map(self, root.coefficients)), axis=-1)
            degree = columns.shape[-1] - 1
            companion = np.zeros((*columns.shape[:-1], degree, degree), dtype=columns.dtype)
            companion[..., 1:, :-1] = np.eye(degree - 1)
            # A polynomial whose degree drops has a root at infinity; a tiny leading coefficient stands for that.
            lead = np.where(columns[..., -1:] == 0, 1e-20 * abs(columns).max(axis=-1, keepdims=True), columns[..., -1:])
            companion[..., -1] = np.nan_to_num(-columns[..., :-1] / lead)
            roots = np.linalg.eigvals(companion)
            self.known[root.coefficients] = np.take_along_axis(roots, abs(roots).argsort(axis=-1), axis=-1)
        inner = self.known[root.coefficients][..., : root.count]
        if root.order == 0:
            return np.where(abs(inner.imag) < 1e-9, inner.real, -np.inf).max(axis=-1)
        sums = [1.0] + [0.0] * root.count
        for k in range(root.count):
            sums = [1.0, *(sums[i + 1] + sums[i] * inner[..., k] for i in range(root.count))]
        value: Any = sums[abs(root.order)]
        return value if any(np.iscomplexobj(x) for x in self.point.values()) else value.real


def expand_sums(value: sp.Basic) -> sp.Basic:
    """Finite sums with numeric ranges written out, the outermost first. An empty range gives 0."""
    if hasattr(value, "written_out"):
        written = value.written_out()
        return value if written is None else expand_sums(written)
    if isinstance(value, sp.Sum):
        *inner, (variable, low, high) = value.limits
        if low.is_Integer and high.is_Integer:
            term = sp.Sum(value.function, *inner) if inner else value.function
            return sp.Add(*(expand_sums(term.xreplace({variable: sp.Integer(k)})) for k in range(low, high + 1)))
        return value
    args = [expand_sums(arg) for arg in value.args]
    return value if all(new is old for new, old in zip(args, value.args, strict=True)) else value.func(*args)
