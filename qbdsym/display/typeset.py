"""Reports in LaTeX: fragments and documents for a paper, and short displays for a notebook."""

import re
from collections.abc import Sequence

import sympy as sp

from qbdsym.algebra import named
from qbdsym.algebra.printing import latex_text
from qbdsym.display.breaking import MATRIX_ROWS, Breaker
from qbdsym.display.lines import Line, Section, with_definitions

_PAGE = 345  # points: the text width of the article class
_NOTEBOOK_PAGE = 560
_NOTEBOOK_ROWS = 12
_NOTEBOOK_OPERATIONS = 1500
_SIGNS = {
    sp.catalan: "Here $C_m$ is the Catalan number $\\binom{2m}{m}/(m+1)$.",
    sp.rf: "Here $(x)_m$ is the rising factorial $x (x+1) \\cdots (x+m-1)$.",
}


def prose(text: str) -> str:
    """A sentence of ours, with `$...$` around mathematics."""
    return "".join(part if part.startswith("$") else latex_text(part) for part in re.split(r"(\$[^$]*\$)", text))


def _sentence(problem: str) -> str:
    """A message without its advice on what to type."""
    return problem and problem[0].upper() + problem[1:].split(";")[0].rstrip(".") + "."


def fragment(parts: Sequence[Section], headings: bool = False) -> str:
    parts = with_definitions(parts)
    breaker, blocks, unexplained = Breaker(_PAGE, parts), [], dict(_SIGNS)
    for part in parts:
        title = part.title if len(part.title) != 1 else f"The matrix ${part.title}$"
        pieces = [
            rf"\subsection*{{{prose(title)}}}" * (headings and bool(title)),
            latex_text(_sentence(part.problem)),
            prose(part.text),
        ]
        for lead, rows in (("", breaker.rows(part.lines)), ("where\n", breaker.definitions(part.where))):
            pieces.append((lead + "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}") * bool(rows))
        if any(line.is_matrix and 0 in line.values and not breaker.fits(line) for line in part.lines):
            pieces.append("All other entries are zero.")
        values = sp.Tuple(*(x for line in (*part.lines, *part.where) for x in line.values))
        pieces += [unexplained.pop(kind) for kind in list(unexplained) if values.has(kind)]
        blocks.append("\n".join(filter(None, [*pieces, prose(part.after)])))
    return "\n\n".join(blocks) + "\n"


def document(body: str, title: str) -> str:
    return (
        "\\documentclass{article}\n\\usepackage{amsmath}\n\\allowdisplaybreaks\n\\sloppy\n"
        f"\\setcounter{{MaxMatrixCols}}{{{MATRIX_ROWS}}}\n\\begin{{document}}\n\\section*{{{latex_text(title)}}}\n\n"
        f"{body}\n\\end{{document}}\n"
    )


def displays(parts: Sequence[Section], hint: str, most_rows: int = _NOTEBOOK_ROWS) -> list[tuple[Section, str]]:
    """Each section in a few lines at most. `hint` says how to see the rest."""
    parts = with_definitions(parts)
    breaker, found = Breaker(_NOTEBOOK_PAGE, parts), []

    def few(lines: Sequence[Line]) -> list[Line]:
        return [x for x in lines[:most_rows] if sum(map(named.operations, x.values)) < _NOTEBOOK_OPERATIONS]

    for part in parts:
        lines = [x for line in part.lines for x in (line.by_entry() if len(line.values) > 64 else [line])]
        rows, where = breaker.rows(few(lines)), breaker.definitions(few(part.where))
        rows += [r"\text{where} &"] * bool(where) + where
        if len(rows) > most_rows + 1 or len(few(lines)) + len(few(part.where)) < len(lines) + len(part.where):
            rows = [*rows[:most_rows], rf"&\quad\text{{and more: {hint}}}"]
        found.append((part, "\\begin{aligned} " + " \\\\ ".join(rows) + " \\end{aligned}" if rows else ""))
    return found


def summary(parts: Sequence[Section], heading: str, hint: str, most_rows: int = _NOTEBOOK_ROWS) -> str:
    """For `_repr_latex_`."""

    def words(text: str) -> str:
        """MathJax sets the inside of \\text as it stands."""
        text = text.replace(">=", "≥").replace("<=", "≤").translate({60: "＜", 62: "＞", 95: " "})
        return "\\text{" + re.sub(r"[\\{}$%&#^~]", " ", text) + " }"

    rows = [words(heading)]
    for part, display in displays(parts, hint, most_rows):
        lead = part.problem.split(":")[0].split(";")[0] or (part.text if part.key == "stability" else "")
        rows.append(words(lead) * bool(lead) + display)
    return "$\\displaystyle \\begin{array}{l} " + " \\\\[1ex] ".join(rows) + " \\end{array}$"
