"""Matrices as users give them: nested lists, numpy arrays, sympy matrices, or text such as `[1 0; 2 mu]`."""

import re
from typing import Any, NamedTuple

import sympy as sp

from qbdsym import limits
from qbdsym.errors import LimitExceeded, ModelError, NotationError, clip
from qbdsym.notation.expressions import Scope
from qbdsym.notation.statements import top_level
from qbdsym.notation.tokens import plain
from qbdsym.notation.values import exact, is_float


class Entries(NamedTuple):
    rows: tuple[tuple[sp.Expr, ...], ...]
    rounded: bool  # whether any entry was a float

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.rows[0])


def listed(value: Any) -> Any:
    if hasattr(value, "toarray"):
        value = value.toarray()
    if (
        getattr(value, "dtype", None) is not None
        and value.ndim
        and value.dtype.itemsize < 8
        and not hasattr(value, "A")
    ):
        return list(value)  # A short float keeps its type, and with it the decimal that it prints as.
    return value.tolist() if hasattr(value, "tolist") and getattr(value, "ndim", True) else value


def is_list_of_matrices(value: Any) -> bool:
    if getattr(value, "ndim", None) == 3:
        return True
    if not isinstance(value, list | tuple) or not value:
        return False
    first = listed(value[0])
    if isinstance(first, list | tuple):
        return bool(first) and isinstance(listed(first[0]), list | tuple)
    return True  # A list of scalars or of texts: each is a matrix of its own.


def read_matrix(value: Any, name: str, scope: Scope = sp.Symbol) -> Entries:
    """A scalar is a 1 x 1 matrix, and a flat list is one row."""
    rows = split_matrix(value, name) if isinstance(value, str) else listed(value)
    if not isinstance(rows, list | tuple):
        rows = [[rows]]
    rows = [listed(row) for row in rows]
    if not any(isinstance(row, list | tuple) for row in rows):
        rows = [rows]
    for i, row in enumerate(rows):
        if not isinstance(row, list | tuple) or not row:
            raise ModelError(f"{name}: row {i} is {clip(repr(row))}, not a list of entries")
        if len(row) != len(rows[0]):
            raise ModelError(f"{name}: row {i} has {len(row)} entries, but row 0 has {len(rows[0])}")
    if max(len(rows), len(rows[0])) > limits.PHASES:
        raise LimitExceeded(f"{name} is larger than the limit of {limits.PHASES:,} phases")
    entries = tuple(
        tuple(exact(x, f"{name}, row {i}, column {j}", scope) for j, x in enumerate(row)) for i, row in enumerate(rows)
    )
    return Entries(entries, any(is_float(x) for row in rows for x in row))


def split_matrix(text: str, name: str) -> list[list[str]]:
    """Rows end at `;`, a line break or `],`. Entries are set off by commas, or in a text without any, by spaces."""
    text = plain(text).strip()
    if not text.startswith("[") and ";" not in text:
        return [[text]]
    if text.count("[") != text.count("]"):
        raise NotationError(f"{name}: the square brackets of {clip(text)} do not match")
    rows = [row.strip(" \t,") for row in re.split(r"[\[\];\r\n]", text)]
    rows = [row for row in rows if row]
    if any(len(top_level(row, ",")) > 1 for row in rows) or ",;" in text or ",]" in text:
        return [top_level(row, ",") for row in rows]
    # As in MATLAB, `a - b` is one entry and `a -b` is two.
    joined = (re.sub(r"\s*([*/^])\s*|\s*([-+])\s+", lambda match: match[1] or match[2], row) for row in rows)
    return [top_level(" ".join(row.split()), " ") for row in joined]
