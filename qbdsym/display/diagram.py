"""A transition diagram as SVG and as TikZ."""

import html
import os
import re

from qbdsym.algebra.printing import Latex, latex_text
from qbdsym.display.layout import Layout, Point, plain
from qbdsym.errors import ModelError

_PIXELS = 52  # to the centimetre
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


class Diagram:
    """Renders in a notebook. `svg()` and `tikz()` give the source, and `save(path)` writes it."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        places = [*layout.nodes, *(p for a in layout.arrows for p in (a.start, a.along(0.5), a.end, a.label) if p)]
        (xs, ys), margin = zip(*places, strict=True), layout.radius + 0.3
        self._left, self._right = min(xs) - margin - 0.2, max(xs) + margin + 0.2
        self._bottom, self._top = min(ys) - margin - 0.4 * bool(layout.caption), max(ys) + margin
        self._caption = ((self._left + self._right) / 2, self._bottom + 0.3)

    def svg(self) -> str:
        nodes, arrows, radius, caption = self._layout

        def at(point: Point) -> tuple[str, str]:
            return f"{(point[0] - self._left) * _PIXELS:.1f}", f"{(self._top - point[1]) * _PIXELS:.1f}"

        def words(point: Point, content: str, style: str) -> str:
            return '<text x="{}" y="{}" dy="4" {}>{}</text>'.format(*at(point), style, html.escape(content))

        width, height = at((self._right, self._bottom))
        parts = [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" '
            'font-family="serif" font-size="13" text-anchor="middle">',
            '<defs><marker id="qbdsym-tip" viewBox="0 0 10 10" refX="9" refY="5" markerWidth="7" markerHeight="7" '
            'orient="auto"><path d="M0,1 L10,5 L0,9 z"/></marker></defs>',
            '<rect width="100%" height="100%" fill="white"/>',
        ]
        for arrow in arrows:
            path = "M{} Q{} {}".format(*(",".join(at(point)) for point in (arrow.start, arrow.control, arrow.end)))
            dashes = "" if arrow.label else ' stroke-dasharray="4 3"'
            parts.append(f'<path d="{path}" fill="none" stroke="black"{dashes} marker-end="url(#qbdsym-tip)"/>')
            if arrow.label:
                label = re.sub(r"(?<=[^\W\d_])_?([0-9]+)", lambda m: m[1].translate(_SUBSCRIPTS), plain(arrow.rate))
                parts.append(words(arrow.label, label, 'font-style="italic"'))
        for point, name in nodes.items():
            parts.append(
                '<circle cx="{}" cy="{}" r="{:.1f}" fill="#eef3fa" stroke="black"/>'.format(
                    *at(point), radius * _PIXELS
                )
            )
            parts.append(words(point, name, 'font-size="11"'))
        return "\n".join([*parts, *[words(self._caption, caption, 'font-size="11"')] * bool(caption), "</svg>"])

    def tikz(self, standalone: bool = False) -> str:
        nodes, arrows, radius, caption = self._layout

        def at(point: Point, towards: Point | None = None) -> str:
            """A cubic curve has its controls two thirds of the way to that of a quadratic one."""
            return "({:.2f},{:.2f})".format(*((a + 2 * b) / 3 for a, b in zip(point, towards or point, strict=True)))

        lines = [r"\begin{tikzpicture}[>=stealth, font=\scriptsize, inner sep=0pt]"]
        for start, control, end, rate, label in arrows:
            curve = f"{at(start)} .. controls {at(start, control)} and {at(end, control)} .. {at(end)}"
            lines.append(rf"\draw[->{'' if label else ', dashed'}] {curve};")
            lines += [rf"\node at {at(label)} {{${Latex().doprint(rate)}$}};"] if label else []
        for point, name in nodes.items():
            lines.append(rf"\draw[fill=black!5] {at(point)} circle ({radius:.2f}) node {{{latex_text(name)}}};")
        lines += [rf"\node at {at(self._caption)} {{{latex_text(caption)}}};"] * bool(caption)
        picture = "\n".join([*lines, "\\end{tikzpicture}"])
        if not standalone:
            return picture + "\n"
        return (
            "\\documentclass{article}\n\\usepackage{amsmath,graphicx,tikz}\n\\begin{document}\n"
            f"\\noindent\\resizebox{{\\linewidth}}{{!}}{{%\n{picture}}}\n\\end{{document}}\n"
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """As SVG, or as TikZ if the name ends in .tex or .tikz."""
        content = self.tikz() if str(path).endswith((".tex", ".tikz")) else self.svg()
        try:
            with open(path, "w", encoding="utf-8") as file:
                file.write(content)
        except OSError as error:
            raise ModelError(f"cannot write {path}: {error.strerror}") from None

    def _repr_svg_(self) -> str:
        return self.svg()

    def __repr__(self) -> str:
        return f"<Diagram of {len(self._layout.nodes)} states>"
