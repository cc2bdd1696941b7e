"""Text or LaTeX with several statements, such as `R = [...]` or `p(n) = ... for n >= 1`, cut into their parts."""

import re
from collections.abc import Collection, Iterator

from qbdsym.errors import NotationError
from qbdsym.notation import latex
from qbdsym.notation.files import numbered_lines
from qbdsym.notation.tokens import plain

Statement = tuple[str, str, str, str]  # the left side (or ""), the right side, the condition (or ""), the place

_EQUALS = r"(?<![<>!=])==?(?!=)|≈"
_OPENERS, _CLOSERS = r"[(\[{]|\\begin\b|\\\[", r"[)\]}]|\\end\b"


def top_level(text: str, separator: str) -> list[str]:
    """The text, split at the matches of a pattern that are outside all brackets."""
    parts, depth, start = [], 0, 0
    for match in re.finditer(rf"([(\[])|([)\]])|{separator}", text):
        depth += bool(match[1]) - bool(match[2])
        if depth == 0 and not match[1] and not match[2]:
            parts.append(text[start : match.start()])
            start = match.end()
    return [*parts, text[start:]]


def unbracketed(text: str) -> str:
    """(n, 0) as n, 0."""
    text = text.strip()
    return text[1:-1] if text[:1] == "(" and text[-1:] == ")" and top_level(text[1:-1], ",")[1:] else text


def _paragraphs(text: str, place: str) -> Iterator[tuple[str, str]]:
    """Lines, joined while a bracket or an environment is open."""
    if re.search(r"\\begin\{(align|equation|gather|multline|eqnarray)", text) and (place or "\\documentclass" in text):
        yield place or "the document", text
        return
    held, first, depth = "", 0, 0
    for number, line in numbered_lines(text.replace("\\#", "")):
        held, first = f"{held}\n{line}" if held else line, first if held else number
        depth += len(re.findall(_OPENERS, line)) - len(re.findall(_CLOSERS, line))
        if depth <= 0 and held.count("$$") % 2 == 0:
            yield place or f"line {first}", held
            held, depth = "", 0
    if held:
        raise NotationError(f"{place or f'line {first}'}: a bracket is opened and never closed")


def _in_notation(text: str, names: Collection[str], place: str) -> str:
    if latex.is_latex(text):
        return latex.translated(text, names, place)
    text = re.sub(r"\bMatrix\((\[.*?\]\])\)", r"\1", plain(text), flags=re.S)
    text = re.sub(r"(?<=\w)\[([^\[\]]*)\]", r"(\1)", text)
    return re.sub(r"(?i),?\s*\bwhere\b", "\n", re.sub(r"(?i)\bfor\b", " if ", text)).replace("'", "prime")


def split(text: str, names: Collection[str], place: str) -> list[Statement]:
    found: list[list[str]] = []
    for at, paragraph in _paragraphs(text, place):
        for line in top_level(_in_notation(paragraph, names, at), r"\n|;|\t|,(?=\s*[^\W\d]\w*\s*=[^=])"):
            line = re.sub(r"(?i)^\s*(balance\s*:|stability\s*:|stable\s+if\b)", "", line)
            line = re.sub(r"(?<!\.)\.$", "", line.strip().rstrip(",").strip())
            if not line or "->" in line:
                continue
            body, *conditions = top_level(line, r"(?i:\bif\b)")
            last = found[-1] if found else None
            ranged = _range(body)
            if last and (ranged or not body.strip() or (last[0] and _is_condition(body) and _is_about(body, last[0]))):
                conditions.insert(0, body)
            elif (
                last
                and not top_level(body, _EQUALS)[1:]
                and not (last[0] and _is_condition(body))
                and (re.match(r"\s*([-+*/0-9]|and\b)", body) or re.search(r"[-+*/=]\s*$", last[1]))
            ):
                last[1] += body.strip() if re.search(r"[0-9]$", last[1]) and re.match(r"\s*[0-9]", body) else " " + body
            else:
                *left, right = top_level(body, _EQUALS)
                last = [left[0] if left else "", right.strip(), "", at]
                if left and not left[0].strip() and found:  # a line that goes on with "= ..."
                    last[0] = found.pop()[0]
                found.append(last)
            pieces = (_range(x) or " and ".join(top_level(x, ",")) for x in conditions if x.strip())
            last[2] = " and ".join(f"({x})" for x in (last[2], *pieces) if x)
    return [(left, right, where, at) for left, right, where, at in found]


def _is_condition(text: str) -> bool:
    return bool(top_level(text, "[<>]")[1:]) and not top_level(text, _EQUALS)[1:]


def _is_about(condition: str, subject: str) -> bool:
    """Whether a condition speaks of an index of the subject."""
    return bool(set(re.findall(r"\b[a-z]\b", condition)) & set(re.findall(r"\b[a-z]\b", subject.partition("(")[2])))


def _range(text: str) -> str:
    """`j = 1..H` and `n = 0, 1, 2, ...` as conditions; else nothing."""
    match = re.fullmatch(r"\s*(\w+)\s*(?:=|\bin\b)\s*([^,.]+)[^.]*\.\.\.?[\s,]*(.*?)\s*", text)
    if not match:
        return ""
    return f"{match[2]} <= {match[1]}" + (f" <= {match[3]}" if match[3] not in ("", "inf") else "")
