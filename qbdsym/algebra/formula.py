"""The way out to sympy for results with named steps or roots.

A `Formula` is a function of the parameters, applied to them. Its steps hang on its class, out of sight of
sympy's tree walks, so `subs`, `diff`, `evalf` and `lambdify` cost no more than the number of steps.
"""

import numbers
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import mpmath
import sympy as sp
from flint import acb, fmpq
from sympy.printing.pretty.stringpict import prettyForm

from qbdsym.algebra import named, printing
from qbdsym.algebra.calculus import derivative
from qbdsym.algebra.evaluate import Evaluator
from qbdsym.algebra.expansion import multiplied_out
from qbdsym.algebra.field import TooLarge
from qbdsym.algebra.named import Named
from qbdsym.algebra.numeric import ArrayEvaluator, accurate_value, evaluator_at, expand_sums
from qbdsym.algebra.precision import Ball, Imprecise, precision, to_float, to_mpf, to_rational
from qbdsym.algebra.roots import Root
from qbdsym.algebra.tidy import tidy
from qbdsym.algebra.where import arranged
from qbdsym.errors import LimitExceeded
from qbdsym.notation.build import height

_PLAIN_OPERATIONS = 10  # A result this short is written out, whatever names it had.
_TREE_OPERATIONS = 20_000  # `doit` multiplies a larger tree out, to cancel what it can.
_FEW_STEPS = 30
_CANCELLING_BITS = 100  # With longer integers, a + b sqrt(c) may lose more digits than `evalf` makes up for.
_NOTEBOOK_OPERATIONS = 250
_classes: "WeakValueDictionary[str, type[Formula]]" = WeakValueDictionary()


class Formula(sp.Function):
    """An expression with a "where" list. `doit()` writes its steps out; named roots remain."""

    body: ClassVar[sp.Expr]
    variables: ClassVar[tuple[sp.Symbol, ...]]
    is_commutative = True
    precedence = 1000

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        if not all(arg.is_number for arg in args):
            return None
        values = tuple(zip(cls.variables, args, strict=True))
        if any(arg.has(sp.Float) for arg in args):
            return cls._float(values, max(x._prec for arg in args for x in arg.atoms(sp.Float)))
        if not all(arg.is_Rational for arg in args) or not args:
            return None
        try:
            with precision(64):
                value = evaluator_at(values, 64)(cls.body)
        except (ZeroDivisionError, Imprecise):
            return None
        if isinstance(value, fmpq):
            return to_rational(value)
        if len(named.all_steps([cls.body])) <= _FEW_STEPS and not _needs_help(cls.body):
            (body,) = substituted([cls.body], dict(values))
            if not has_roots(body) and not _needs_help(body) and _tree_size(body) < 100:
                return _written_out(body)
        return None

    @classmethod
    def _should_evalf(cls, arg: sp.Expr) -> int:
        return -1

    @classmethod
    def _float(cls, values: tuple[tuple[sp.Symbol, sp.Expr], ...], bits: int) -> sp.Expr:
        value = accurate_value(cls.body, values, bits + 8)
        if not isinstance(value, fmpq) and not value.is_finite():
            return sp.nan
        return to_float(value, mpmath.libmp.prec_to_dps(bits) + 2)._evalf(bits)

    @cached_property
    def expression(self) -> sp.Expr:
        """The body at the present arguments, in parameters and named steps."""
        changed = {v: opened(arg) for v, arg in zip(self.variables, self.args, strict=True) if v != arg}
        return substituted([self.body], changed)[0] if changed else self.body

    def ball(self, evaluate: Evaluator) -> Ball:
        return Evaluator(dict(zip(self.variables, map(evaluate, self.args), strict=True)))(self.body)

    def doit(self, **hints: Any) -> sp.Expr:
        written = _written_out(self.expression)
        return closed(opened(written)) if written.has(sp.Sum) else written

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        slope = derivative(self.body, self.variables[argindex - 1])
        return closed(slope).xreplace(dict(zip(self.variables, self.args, strict=True)))

    def has(self, *patterns: Any) -> bool:
        kinds = [pattern for pattern in patterns if isinstance(pattern, type)]
        inner = (self.body, *(step.definition for step in named.all_steps([self.body]))) if kinds else ()
        return bool(super().has(*patterns)) or any(part.has(*kinds) for part in inner)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not all(arg.is_number for arg in self.args):
            return None
        return self._float(tuple(zip(self.variables, self.args, strict=True)), prec)

    def _eval_simplify(self, **hints: Any) -> sp.Expr:
        return sp.simplify(self.doit()) if _tree_size(self.expression) < 200 and not has_roots(self.body) else self

    def _eval_is_real(self) -> bool | None:
        return self.evalf().is_real if self.is_number else None

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        # The steps go first, each after those that it uses, so that pickling does not recurse along them.
        return _restored, (named.all_steps([self.body]), self.body, self.args, type(self).__name__)

    def _shown(self, printer: Any, own: printing.Text | printing.Latex) -> str:
        if printer._print_level == 1:
            return with_where(self, own)
        (body,), where = arranged([self.expression])
        if body.is_Atom and not where:
            return own._print(body)
        inside = with_where(self, own)
        return rf"\left({inside}\right)" if isinstance(own, printing.Latex) else f"({inside})"

    def _sympystr(self, printer: Any) -> str:
        return self._shown(printer, printing.Text())

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return self._shown(printer, printing.Latex()) + (f"^{{{exp}}}" if exp else "")

    def _pretty(self, printer: Any) -> prettyForm:
        return prettyForm(self._shown(printer, printing.Text(greek=printer._use_unicode)))

    def _repr_latex_(self) -> str:
        return in_notebook(self)


class FormulaMatrix(sp.ImmutableDenseMatrix):
    """A sympy matrix that prints one "where" list for all of its entries."""

    def _sympystr(self, printer: Any) -> str:
        return with_where(self, printing.Text())

    def _latex(self, printer: Any) -> str:
        return with_where(self, printing.Latex())

    def _repr_latex_(self) -> str:
        return in_notebook(self)

    def __str__(self) -> str:
        return sp.sstr(self)


def _class_for(body: sp.Expr, name: str = "") -> type[Formula]:
    name = name or f"Formula_{named.digest(body)}"
    found = _classes.get(name)
    if found is None:
        variables = tuple(sorted(named.parameters_of(body), key=sp.default_sort_key))

        def call(*values: Any) -> Any:
            return _called(body, dict(zip(variables, values, strict=True)))

        metaclass: Any = type(Formula)
        found = _classes[name] = metaclass(
            name, (Formula,), {"body": body, "variables": variables, "_imp_": staticmethod(call)}
        )
    return found


def _restored(steps: list[Named], body: sp.Expr, args: tuple[sp.Expr, ...], name: str) -> sp.Expr:
    return _class_for(body, name)(*args)  # Unpickling may rearrange the body, so the name comes along.


def _called(body: sp.Expr, values: dict[sp.Symbol, Any]) -> Any:
    """What a lambdified formula does: arrays in floating point, and single numbers with all their digits right."""
    if not all(isinstance(value, numbers.Number) for value in values.values()):
        return ArrayEvaluator(values)(body)
    multiple = mpmath.mp.prec != 53 or any(isinstance(value, mpmath.mpf | mpmath.mpc) for value in values.values())
    value = accurate_value(body, tuple((s, sp.sympify(x, strict=True)) for s, x in values.items()), mpmath.mp.prec + 8)
    with precision(mpmath.mp.prec + 16):
        value = acb(value)
        parts = [mpmath.mpf(to_mpf(x)) if x.is_finite() else mpmath.nan for x in (value.real, value.imag)]
    result = mpmath.mpc(*parts) if value.is_finite() and parts[1] else parts[0]
    return result if multiple else complex(result) if isinstance(result, mpmath.mpc) else float(result)


def closed(value: sp.Expr, keep_names: bool = False) -> sp.Expr:
    """An expression in named steps as a result for users: plain sympy where that serves, else a `Formula`."""
    if not _needs_help(value) and not named.steps_in(value):
        return value
    if not keep_names and _is_plain(value):
        return _written_out(value)
    return as_formula(value)


def as_formula(value: sp.Expr) -> sp.Expr:
    """Unlike plain sympy, it has a value at a removable singularity."""
    kind = _class_for(value)
    return kind(*kind.variables)


def _is_plain(value: sp.Expr) -> bool:
    """Whether the value is best shown with its steps written out."""
    steps = named.all_steps([value])
    if len(steps) > _FEW_STEPS or has_roots(value) or _needs_help(value):
        return False
    return _tree_size(value) <= max(_PLAIN_OPERATIONS, min(named.length(value), 3 * _PLAIN_OPERATIONS))


def closed_matrix(rows: Sequence[Sequence[sp.Expr]], columns: int | None = None) -> sp.ImmutableDenseMatrix:
    """Either every entry is written out or none is, so that they can be compared at a glance."""
    values = {value for row in rows for value in row if not value.is_Number}
    keep_names = not all(map(_is_plain, values))
    results = {value: closed(value, keep_names) for value in values}
    kind = FormulaMatrix if any(isinstance(x, Formula) for x in results.values()) else sp.ImmutableDenseMatrix
    return kind(
        len(rows),
        len(rows[0]) if rows else columns or 0,
        [x if x.is_Number else results[x] for row in rows for x in row],
    )


def opened(value: sp.Basic) -> sp.Basic:
    """The inverse of `closed`: every `Formula` in the value gives way to its body and steps."""
    return value.xreplace({node: node.expression for node in value.atoms(Formula)})


def substituted(values: list[sp.Basic], mapping: dict[sp.Basic, sp.Basic]) -> list[sp.Basic]:
    """Substitution inside steps. A step that becomes a number is written in, and so is a root that becomes simple."""

    def keep(step: Named, definition: sp.Expr) -> sp.Expr:
        if isinstance(definition, Root):
            simple = definition.in_radicals()
            return Named(step.label, definition) if simple is None else simple
        return step if definition == step.definition else named.name(step.label, definition)

    return named.rewritten(values, mapping, keep)


def has_roots(value: sp.Basic) -> bool:
    return any(isinstance(step.definition, Root) for step in named.all_steps([value]))


@lru_cache(maxsize=256)
def _needs_help(value: sp.Basic) -> bool:
    """Whether the value holds nodes that sympy evaluates slowly, wrongly or not at all."""
    parts = (value, *(step.definition for step in named.all_steps([value])))
    return any(
        isinstance(node, sp.Sum | sp.hyper | sp.betainc)
        or (hasattr(node, "ball") and not isinstance(node, Root))
        or (node.is_Add and node.is_number and height(node) > _CANCELLING_BITS)
        for part in parts
        for node in sp.preorder_traversal(part)
    )


def _tree_size(value: sp.Expr) -> int:
    """The operations that the value would have with its steps written out."""
    sizes: dict[sp.Basic, int] = {}

    def size(part: sp.Basic) -> int:
        return named.operations(part) + sum(sizes.get(node, 0) for node in sp.preorder_traversal(part))

    for step in named.all_steps([value]):
        sizes[step] = 0 if isinstance(step.definition, Root) else min(size(step.definition), 1 << 60)
    return size(value)


def _written_out(value: sp.Expr) -> sp.Expr:
    size = _tree_size(value)
    if size > _TREE_OPERATIONS:
        try:
            value = multiplied_out(value)
        except TooLarge:
            if size > 100 * _TREE_OPERATIONS:
                raise LimitExceeded(
                    "written out, this formula would have millions of operations; "
                    "subs, diff, evalf and latex work on it as it is"
                ) from None

    def keep(step: Named, definition: sp.Expr) -> sp.Expr:
        return Named(step.label, definition) if isinstance(definition, Root) else definition

    result = expand_sums(named.rewritten([value], {}, keep)[0])
    result = tidy(result) if size < _FEW_STEPS * 5 and isinstance(result, sp.Expr) else result
    return result.xreplace({root: closed(root) for root in named.steps_in(result)})


def with_where(value: sp.Basic, printer: printing.Text | printing.Latex, most_operations: int | None = None) -> str:
    """A formula or a matrix with its "where" list. Past `most_operations`, a note stands for the rest."""
    entries, where = arranged([opened(x) for x in value] if value.is_Matrix else [opened(value)])
    shown = sp.ImmutableDenseMatrix(*value.shape, entries) if value.is_Matrix else entries[0]
    if where and where[-1][0] == shown:
        shown = sp.Eq(*where.pop(), evaluate=False)
    if isinstance(printer, printing.Text):
        lines = [f"{printer.doprint(name)} = {printer.doprint(definition)}" for name, definition in where]
        return printer.doprint(shown) + (f", where {'; '.join(lines)}" if lines else "")
    room = float("inf") if most_operations is None else most_operations - sum(map(named.operations, entries))
    lines = [printer.doprint(shown) if room >= 0 else r"\text{(too long to show here)}"]
    for i, (name, definition) in enumerate(where):
        room -= 5 + named.operations(definition)
        if room < 0:
            lines.append(rf"\quad\text{{and {len(where) - i} more steps; print it to see them all}}")
            break
        lead = r"\quad\text{where } " if i == 0 else r"\quad\phantom{\text{where }} "
        lines.append(f"{lead}{printer.doprint(name)} = {printer.doprint(definition)}")
    return r"\begin{aligned} &" + r" \\ &".join(lines) + r" \end{aligned}" if lines[1:] else lines[0]


def in_notebook(value: sp.Basic) -> str:
    return f"$\\displaystyle {with_where(value, printing.Latex(), _NOTEBOOK_OPERATIONS)}$"
