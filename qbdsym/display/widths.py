"""How wide a formula is in 10 pt type, estimated from its LaTeX. The estimate errs on the wide side."""

import re
from collections.abc import Iterator

_TOKEN = re.compile(r"\\(?:begin|end)\{\w+\}|\\[A-Za-z]+|\\.|\S")
_WIDTHS = {
    token: points
    for points, tokens in (
        (3, ". ! ' \\:"),
        (4, "( ) , \\left \\right"),
        (7.3, "\\cdot"),
        (11, "\\quad \\infty \\sqrt \\times"),
        (12.3, "+ - \\in"),
        (14, "= < > \\leq \\geq \\neq \\to \\dots"),
        (20, "\\min \\max"),
    )
    for token in tokens.split()
}
_SCRIPT = 0.8


def width(latex: str) -> float:
    return _row(iter(_TOKEN.findall(latex.replace("[4pt]", ""))))[0]


def _argument(tokens: Iterator[str]) -> float:
    return _row(tokens)[0] if next(tokens, "") == "{" else 5.5


def _row(tokens: Iterator[str]) -> tuple[float, str]:
    """The width up to the end of the group or the cell, and the token that ends it."""
    total = script = 0.0
    for token in tokens:
        if token in ("}", "&", "\\\\") or token.startswith("\\end"):
            return total + script, token
        if token in ("^", "_"):
            script = max(script, _SCRIPT * _argument(tokens) + 0.5)
            continue
        total, script = total + script, 0
        if token in ("\\frac", "\\binom"):
            total += max(_argument(tokens), _argument(tokens)) + (2.4 if token == "\\frac" else 15)
        elif token.startswith("\\begin"):
            total += _table(tokens)
        elif token == "\\sum":  # Its two bounds stand above and below it.
            total += max(15, *(_SCRIPT * _argument(tokens) for _ in zip(range(2), tokens, strict=False))) + 2
        elif token == "{":
            total += _row(tokens)[0]
        else:
            total += _WIDTHS.get(token, 5 if token.isdigit() else 8 if token.isupper() else 6)
    return total + script, ""


def _table(tokens: Iterator[str]) -> float:
    columns: dict[int, float] = {}
    column, end = 0, "&"
    while end in ("&", "\\\\"):
        cell, end = _row(tokens)
        columns[column] = max(columns.get(column, 0), cell)
        column = column + 1 if end == "&" else 0
    return sum(columns.values()) + 10 * len(columns) + 8
