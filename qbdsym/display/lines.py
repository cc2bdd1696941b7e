"""The parts of a report, apart from how they are shown: sections of equations, each name defined where first used."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import sympy as sp

from qbdsym.algebra.formula import opened
from qbdsym.algebra.where import arranged

J, K = sp.symbols("j k")


class Name(sp.Expr):
    """`Name(letter, *indices)` is an entry such as R[0, 1], and with the letter E a mean."""

    def _sympystr(self, printer: Any) -> str:
        return f"{printer._print(self.args[0])}[{', '.join(map(printer._print, self.args[1:]))}]"

    def _latex(self, printer: Any) -> str:
        letter, indices = printer._print(self.args[0]), ",".join(map(printer._print, self.args[1:]))
        if letter == "E":
            return rf"\mathrm{{E}}[{indices}]"
        return f"({letter})_{{{indices}}}" if "_" in letter else f"{letter}_{{{indices}}}"


class Move(sp.Expr):
    """`Move(source, target)`."""

    def _joined(self, printer: Any, arrow: str) -> str:
        states = (", ".join(map(printer._print, state)) for state in self.args)
        return arrow.join(f"({state})" if len(self.args[0]) > 1 else state for state in states)

    def _sympystr(self, printer: Any) -> str:
        return self._joined(printer, " -> ")

    def _latex(self, printer: Any) -> str:
        return self._joined(printer, r" \to ")


class Range(sp.Expr):
    """`Range(coordinate, values)`, where an empty tuple stands for the values left out."""

    def _values(self, printer: Any, dots: str) -> str:
        return ", ".join(dots if x == sp.Tuple() else printer._print(x) for x in self.args[1])

    def _sympystr(self, printer: Any) -> str:
        return f"{printer._print(self.args[0])} in {{{self._values(printer, '...')}}}"

    def _latex(self, printer: Any) -> str:
        return printer._print(self.args[0]) + r" \in \{" + self._values(printer, r"\dots") + r"\}"


class Line(NamedTuple):
    """`left = value if where`. A condition stands alone, without `left`."""

    left: Any
    value: Any
    where: sp.Basic = sp.true

    @property
    def is_matrix(self) -> bool:
        return bool(getattr(self.value, "is_Matrix", False))

    @property
    def values(self) -> list[sp.Basic]:
        return list(self.value) if self.is_matrix else [self.value]

    def by_entry(self) -> list["Line"]:
        """A matrix as its nonzero entries. A run of equal entries along a diagonal is one line."""
        rows, found, done = self.value.tolist(), [], set()
        for i, row in enumerate(rows):
            for j, value in enumerate(row):
                if value == 0 or (i, j) in done:
                    continue
                run = 1
                while i + run < len(rows) and j + run < len(row) and rows[i + run][j + run] == value:
                    done.add((i + run, j + run))
                    run += 1
                start, where = (J, sp.And(i <= J, i + run - 1 >= J)) if run > 1 else (sp.Integer(i), sp.true)
                found.append(Line(Name(self.left, start, start + j - i), value, sp.And(where, self.where)))
        return found


@dataclass(frozen=True)
class Section:
    """`text` is prose before the lines and `after` prose below them, both with `$...$` around mathematics. A
    `problem` is a message in place of everything."""

    key: str
    title: str
    lines: Sequence[Line] = ()
    text: str = ""
    after: str = ""
    problem: str = ""
    where: Sequence[Line] = ()


def with_definitions(parts: Sequence[Section]) -> list[Section]:
    """The sections with plain symbols for named steps, each defined below the section that first needs it."""
    shown, where = arranged([opened(x) for part in parts for line in part.lines for x in line.values])
    values, definitions = iter(shown), dict(where)
    order = {name: i for i, name in enumerate(definitions)}
    heads = {name.args[0]: name for name in definitions if hasattr(name, "general_term")}

    def defined(name: str, value: sp.Basic) -> sp.Basic:
        """A line that gives a named step its value is that step's definition."""
        symbol = sp.Symbol(name)
        if symbol not in definitions or (value != symbol and value.has(symbol)):
            return value
        own = definitions.pop(symbol)
        return own if value == symbol or value.free_symbols & order.keys() else value

    def placed(line: Line) -> Line:
        if line.is_matrix:
            rows, columns = line.value.shape
            entries = [defined(f"{line.left}_{i},{j}", next(values)) for i in range(rows) for j in range(columns)]
            return line._replace(value=sp.ImmutableDenseMatrix(rows, columns, entries))
        name = f"{line.left.args[0]}_{','.join(map(str, line.left.args[1:]))}" if isinstance(line.left, Name) else ""
        return line._replace(value=defined(name, next(values)))

    def needed(value: sp.Basic) -> Iterator[sp.Basic]:
        for node in sp.preorder_traversal(value):
            name = heads.get(node.args[0]) if hasattr(node, "general_term") else node if node.is_Symbol else None
            if name in definitions:
                yield name

    found = []
    for part in [replace(part, lines=[placed(line) for line in part.lines]) for part in parts]:
        pending, own = [x for line in part.lines for x in line.values], {}
        for value in pending:
            for name in needed(value):
                own[name] = definitions.pop(name)
                pending.append(own[name])
        found.append(replace(part, where=[Line(name, own[name]) for name in sorted(own, key=order.__getitem__)]))
    return found
