"""A matrix whose size is a symbol or infinite, given by a formula for its entries."""

from typing import Any

import sympy as sp
from sympy.core.symbol import Str

from qbdsym import limits
from qbdsym.algebra import named, printing
from qbdsym.algebra.cases import pruned
from qbdsym.algebra.formula import closed, closed_matrix, opened, substituted, with_where
from qbdsym.algebra.nodes import Member
from qbdsym.algebra.numeric import expand_sums
from qbdsym.errors import LimitExceeded, ModelError, clip

ROW, COLUMN = named.index("j"), named.index("k")


_WRITTEN = 6  # Earlier members of a sequence are written out.


def within(entry: sp.Expr, size: sp.Expr, row: sp.Expr = ROW, column: sp.Expr = COLUMN) -> sp.Expr:
    """An entry without the cases that cannot occur inside the matrix."""
    if row.is_number and column.is_number and size.is_number:
        return entry
    indices = dict.fromkeys((x for x in (column, row) if x.is_Symbol), 0)
    facts = [x < size for x in (row, column) if size != sp.oo]
    return pruned(entry, indices | dict.fromkeys(sorted(size.free_symbols, key=str), 1), facts)


def _small_member(member: Member) -> sp.Expr:
    return named.name(f"{member.args[0].name}_{member.args[1]}", expand_sums(member))


class EntryMatrix(sp.MatrixExpr):
    """`M[j, k]` is an entry, by position from 0, for numbers or symbols. `M[:5, :5]` is an ordinary matrix."""

    @classmethod
    def of(cls, letter: str, size: sp.Expr, entry: sp.Expr) -> "EntryMatrix":
        """`entry` is a formula in `ROW` and `COLUMN`."""
        return cls(Str(letter), size, sp.Lambda((ROW, COLUMN), closed(within(entry, size))))

    @property
    def shape(self) -> tuple[sp.Expr, sp.Expr]:
        return self.args[1], self.args[1]

    def entries(self, places: list[tuple[sp.Expr, sp.Expr]]) -> list[sp.Expr]:
        """In parameters and named steps."""
        body = opened(self.args[2].expr)
        found = [within(substituted([body], {ROW: j, COLUMN: k})[0], self.args[1], j, k) for j, k in places]
        return [
            x.xreplace({m: _small_member(m) for m in x.atoms(Member) if m.args[1] in range(_WRITTEN)}) for x in found
        ]

    def _entry(self, j: sp.Expr, k: sp.Expr, **options: Any) -> sp.Expr:
        return closed(self.entries([(j, k)])[0])

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, tuple) or len(key) != 2:
            raise ModelError(f"{self.args[0].name} takes two positions, as in [j, k] or [:5, :5]")
        rows, columns = (self._positions(part) for part in key)
        if not any(isinstance(part, slice) for part in key):
            return self._entry(rows[0], columns[0])
        if len(rows) * len(columns) > limits.LEVELS:
            raise LimitExceeded(f"the slice has more than the limit of {limits.LEVELS:,} entries")
        found = iter(self.entries([(j, k) for j in rows for k in columns]))
        return closed_matrix([[next(found) for _ in columns] for _ in rows], len(columns))

    def _positions(self, key: Any) -> list[sp.Expr]:
        size = self.args[1]
        if isinstance(key, slice):
            if size.is_Integer:
                return list(map(sp.Integer, range(size)[key]))
            if key.stop is None or key.stop < 0 or (key.start or 0) < 0:
                raise ModelError(f"the size is {size}, so a slice needs an end, as in [:5, :5]")
            return list(map(sp.Integer, range(key.stop)[key][: limits.LEVELS + 1]))
        try:
            position = sp.sympify(key, strict=True)
        except sp.SympifyError:
            raise ModelError(f"a position is a whole number or a sympy symbol, not {clip(repr(key))}") from None
        if position.is_Integer and position < 0 and size != sp.oo:
            position += size
        if position.is_number and (not position.is_Integer or position < 0 or (size - position).is_nonpositive):
            raise ModelError(f"there is no position {key}; they are whole numbers from 0, and the size is {size}")
        return [position]

    def __iter__(self) -> Any:
        return iter(self[:, :])

    def doit(self, **hints: Any) -> Any:
        return self[:, :].doit() if self.args[1].is_Integer else self

    def general(self) -> sp.Expr:
        """The entry in row j and column k."""
        return self._entry(ROW, COLUMN)

    def _sympystr(self, printer: Any) -> str:
        return f"{self.args[0].name}[j, k] = {with_where(self.general(), printing.Text())}"

    def _latex(self, printer: Any) -> str:
        return f"{printing.latex_name(self.args[0].name)}{{}}_{{j,k}} = {with_where(self.general(), printing.Latex())}"
