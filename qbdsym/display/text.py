"""Reports as plain text, and as data for JSON."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import sympy as sp

from qbdsym.algebra.formula import with_where
from qbdsym.algebra.printing import Text
from qbdsym.display.lines import Line, Move, Section, with_definitions

_WIDTH = 100


def prose(text: str) -> str:
    """A sentence with `$...$` in it, for a terminal."""
    text = re.sub(r"_\{([^{}]*)\}", r"(\1)", text.replace("\\dots", "...")).replace("\\pi_n", "pi(n)")
    return text.replace("$", "").replace("\\", "")


def _lines(line: Line, printer: Text) -> list[str]:
    left = "" if line.left is None else printer.doprint(line.left) + (" : " if isinstance(line.left, Move) else " = ")
    where = "" if line.where is sp.true else f"  if {printer.doprint(line.where)}"
    if line.is_matrix:
        cells = [[printer.doprint(x) for x in row] for row in line.value.tolist()]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        if sum(widths) + 2 * len(widths) + len(left) > _WIDTH:
            rest = ["and 0 elsewhere"] * (0 in line.values)
            return [text for entry in line.by_entry() for text in _lines(entry, printer)] + rest
        rows = ["[" + "  ".join(x.rjust(w) for x, w in zip(row, widths, strict=True)) + "]" for row in cells]
    elif isinstance(line.value, sp.Piecewise):
        conditions = ("otherwise" if c is sp.true else f"if {printer.doprint(c)}" for _, c in line.value.args)
        rows = [f"{printer.doprint(x)}  {words}" for (x, _), words in zip(line.value.args, conditions, strict=True)]
    else:
        rows = [printer.doprint(line.value)]
    return [left + rows[0] + where, *(" " * len(left) + row for row in rows[1:])]


def report(parts: Sequence[Section], greek: bool = False) -> str:
    printer, blocks = Text(greek), []
    for part in with_definitions(parts):
        body = textwrap.wrap(part.problem or prose(part.text), _WIDTH)
        body += [text for line in part.lines for text in _lines(line, printer)]
        body += ["where"] * bool(part.where) + ["  " + text for line in part.where for text in _lines(line, printer)]
        body += textwrap.wrap(prose(part.after), _WIDTH)
        indent = "  " * any(other.title for other in parts)
        blocks.append("\n".join([part.title] * bool(part.title) + [indent + text for text in body]))
    return "\n\n".join(blocks)


def data(parts: Sequence[Section]) -> dict[str, Any]:
    """Formulas as strings that stand alone, and matrices as lists of rows."""
    printer = Text()
    found: dict[str, Any] = {}
    for part in parts:
        if part.problem:
            found.setdefault("problems", {})[part.key] = part.problem
        elif part.key == "stability":
            found[part.key] = " and ".join(with_where(line.value, printer) for line in part.lines) or prose(part.text)
        elif len(part.lines) == 1 and part.lines[0].left.is_Symbol:
            rows = part.lines[0].value.tolist() if part.lines[0].is_matrix else [part.lines[0].values]
            found[part.key] = [[with_where(x, printer) for x in row] for row in rows]
        else:
            found[part.key] = {printer.doprint(line.left): with_where(line.value, printer) for line in part.lines}
    return found
