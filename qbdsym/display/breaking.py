"""Equations as rows that fit a page: long sums break across lines, and parts that cannot break get a name."""

import re
from collections.abc import Iterator, Sequence
from itertools import count

import sympy as sp

from qbdsym.algebra import printing
from qbdsym.algebra.nodes import Binding, FixedPoint
from qbdsym.algebra.printing import Latex
from qbdsym.algebra.roots import Root
from qbdsym.display.lines import Line, Move, Range, Section
from qbdsym.display.widths import width

MATRIX_ROWS = 14

_OTHERWISE = sp.Symbol("otherwise")


class _Applied(sp.Expr):
    """A named part that depends on indices."""

    is_commutative = True

    def _latex(self, printer: Latex, exp: str | None = None) -> str:
        name, *indices = map(printer._print, self.args)
        return f"{name}({', '.join(indices)})" + (f"^{{{exp}}}" if exp else "")


class Breaker:
    def __init__(self, page: float, parts: Sequence[Section]) -> None:
        self.page, self.tex = page, Latex().doprint
        taken = {s.name for part in parts for line in (*part.lines, *part.where) for s in line.value.free_symbols}
        self._names = (f"y_{k}" for k in count(1) if taken.isdisjoint((f"y_{k}", f"y{k}")))
        self._parts: dict[sp.Basic, sp.Basic] = {}
        self._extra: list[Line] = []

    def _width(self, value: sp.Basic) -> float:
        return width(self.tex(value))

    def _name(self, part: sp.Basic) -> sp.Basic:
        if part not in self._parts:
            indices, symbol = (
                sorted((s for s in part.free_symbols if s.is_Dummy), key=str),
                sp.Symbol(next(self._names)),
            )
            self._parts[part] = _Applied(symbol, *indices) if indices else symbol
            self._extra.append(Line(self._parts[part], part))
        return self._parts[part]

    def _shrunk(self, value: sp.Basic, room: float) -> sp.Basic:
        """The value with its widest parts named, until it fits."""
        while self._width(value) > room:
            parts = {part: size for part in _parts(value) if (size := self._width(part)) > 45}
            if parts:
                sums = [part for part in parts if part.is_Add and parts[part] > room / 3]
                part = max(sums or parts, key=parts.__getitem__)
                value, before = _replaced(value, part, self._name(part)), value
                if value == before:
                    break
            elif value.is_Mul and len(value.args) > 3:
                half = len(value.args) // 2
                value = sp.Mul(self._name(sp.Mul(*value.args[:half])), *value.args[half:])
            else:
                break
        return value

    def _broken(self, value: sp.Basic, room: float) -> list[str]:
        whole = self.tex(value)
        if width(whole) <= room:
            return [whole]
        if isinstance(value, Root):
            return [
                Latex().words(printing.root_words(value)),
                *self._broken(printing.root_polynomial(value), room - 10),
            ]
        if isinstance(value, FixedPoint):
            equation = sp.Eq(*value.args[::-1], evaluate=False)
            return [Latex().words("the solution in (0, 1) of"), *self._broken(equation, room - 10)]
        if value.is_Integer or value.is_Float:
            digits, dot, power = whole.partition(" \\cdot")
            *pieces, last = re.findall(f".{{1,{max(int(room // 5) - 12, 10)}}}", digits)
            return [*pieces, last + dot + power]
        body = value.function if isinstance(value, sp.Sum) else value
        if body.is_Mul and body.as_coeff_Mul()[0] == 1 and not any(x.is_Pow and x.exp.is_negative for x in body.args):
            return self._product(body, self.tex(value).removesuffix(self.tex(body)), room)
        if isinstance(value, Range):
            return [row + "," * (not row.endswith("\\}")) for row in whole.split(", ")]
        if not (value.is_Add or isinstance(value, printing.Terms)):
            return [self.tex(self._shrunk(value, room))]
        rows = [""]
        for term in printing.ordered_terms(value) if value.is_Add else value.args:
            shown = self.tex(self._shrunk(term, room - 25))
            shown = shown if shown.startswith("-") or rows == [""] else f"+ {shown}"
            if rows[-1] and width(f"{rows[-1]} {shown}") > room - 12:
                rows.append("{}")
            rows[-1] = f"{rows[-1]} {shown}".strip()
        return rows

    def _product(self, value: sp.Mul, signs: str, room: float) -> list[str]:
        rows = [signs]
        for factor in value.as_ordered_factors():
            factor = self._shrunk(factor, room - 40)
            shown = (
                rf"\left({self.tex(factor)}\right)" if factor.is_Add or isinstance(factor, sp.Sum) else self.tex(factor)
            )
            if rows[-1] and width(f"{rows[-1]} {shown}") > room - 12:
                rows.append(r"\times")
            rows[-1] = f"{rows[-1]} {shown}".strip()
        return rows

    def fits(self, line: Line) -> bool:
        """Whether a matrix can be shown as one."""
        return max(line.value.shape) <= MATRIX_ROWS and self._width(line.value) <= self.page - 50

    def _expanded(self, lines: Sequence[Line]) -> Iterator[Line]:
        for line in lines:
            if line.is_matrix and not self.fits(line):
                yield from line.by_entry()
            elif isinstance(line.value, sp.Piecewise) and self._width(line.value) > self.page - 70:
                for value, condition in line.value.args:
                    yield Line(line.left, value, _OTHERWISE if condition is sp.true else sp.And(line.where, condition))
            else:
                yield line

    def rows(self, lines: Sequence[Line]) -> list[str]:
        lines = list(self._expanded(lines))
        margin = max([30, *(self._width(line.left) for line in lines if line.left is not None)])
        room, found = self.page - min(margin, self.page / 2) - 16, []
        for line in lines:
            where = "" if line.where is sp.true else rf"\text{{if }} {self.tex(line.where)}"
            where = r"\text{otherwise}" if line.where is _OTHERWISE else where
            first, *rest = self._broken(line.value, room)
            joint = r" &: \quad " if isinstance(line.left, Move) else " &= "
            own = [("&" if line.left is None else self.tex(line.left) + joint) + first, *(rf"&\quad {x}" for x in rest)]
            if where and width(f"{(rest or [first])[-1]} {where}") + 30 > room:
                own.append(rf"&\qquad {where}")
            elif where:
                own[-1] += rf" \quad {where}"
            found += own
        return found

    def definitions(self, lines: Sequence[Line]) -> list[str]:
        """A "where" list, followed by the names that were needed to make things fit so far."""
        found, pending = [], [*lines, *self._extra]
        while pending:
            self._extra = []
            found += self.rows(pending)
            pending = self._extra
        return found


def _parts(value: sp.Basic) -> list[sp.Basic]:
    """The nearest parts of a formula that a name can stand for."""
    if value.is_Rational:
        return [sp.Integer(abs(value.p)), sp.Integer(value.q)] if value.q > 1 else []
    if hasattr(value, "general_term"):
        return []
    found = []
    for arg in value.args[-2:-1] if isinstance(value, Binding) else value.args:
        inside = not isinstance(arg, sp.Expr) or (arg.is_Pow and arg.exp.is_negative) or (arg.is_Rational and arg.q > 1)
        found += _parts(arg) if inside else [abs(arg) if arg.is_Integer else arg]
    return found


def _replaced(value: sp.Basic, part: sp.Basic, name: sp.Basic) -> sp.Basic:
    if not part.is_Integer:
        return value.xreplace({part: name})

    def with_name(x: sp.Rational) -> sp.Expr:
        over, under = (name if size == part else sp.Integer(size) for size in (abs(x.p), x.q))
        return sp.sign(x) * over / under

    return value.xreplace({x: with_name(x) for x in value.atoms(sp.Rational) if part in (abs(x.p), x.q)})
