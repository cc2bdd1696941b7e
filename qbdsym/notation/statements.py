"""Text or LaTeX with several statements, such as `R = [...]` or `p(n) = ... for n >= 1`, cut into their parts."""

import re
from collections.abc import Iterator

from qbdsym.errors import NotationError
from qbdsym.notation import latex
from qbdsym.notation.files import numbered_lines
from qbdsym.notation.tokens import plain

Statement = tuple[str, str, str, str]  # the left side (or ""), the rest, the condition (or ""), the place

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


def members(text: str) -> list[str]:
    """The members of a chain of equalities."""
    return [member.strip() for member in top_level(text, _EQUALS)]


def _is_prose(text: str) -> bool:
    """Whether there is no claim outside the displays."""
    outside = re.sub(r"\$[^$]*\$|[#%].*", "", latex.DISPLAY.sub("", text))
    return bool(re.search(r"\\(documentclass|(sub)*section)\b", text) or not re.search("[=<>]|\\\\[lg]e", outside))


def _paragraphs(text: str, place: str) -> Iterator[tuple[str, str]]:
    """Lines, joined while a bracket or an environment is open."""
    if latex.DISPLAY.search(text) and (place or _is_prose(text)):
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


def _in_notation(text: str, names: latex.Vocabulary, place: str) -> str:
    if latex.is_latex(text):
        return latex.translated(text, names, place)
    text = re.sub(r"\bMatrix\((\[.*?\]\])\)", r"\1", plain(text), flags=re.S)
    text = re.sub(r"(?<=\w)\[([^\[\]]*)\]", r"(\1)", text)
    text = re.sub(r"(?<!\w)(\w+|\([^()]*\))!(?!=)", r" factorial(\1)", text)
    return re.sub(r"(?i),?\s*\bwhere\b", "\n", re.sub(r"(?i)\bfor( all)?\b", " if ", text)).replace("'", "prime")


def _pieces(text: str, names: latex.Vocabulary, place: str) -> Iterator[tuple[str, str]]:
    """The text in the notation, cut wherever a statement may end. Rules and ranges of a model are left out."""
    for at, paragraph in _paragraphs(text, place):
        skipping = False
        for line in top_level(_in_notation(paragraph, names, at), r"\n"):
            skipping = bool(
                re.search(r"->|^\s*(\w+ in \(|\([AB]_\w+\) _)", line)
                or (skipping and re.match(r"\s*(if\b|[-+])", line))
            )
            for piece in () if skipping else top_level(line, r";|\t|,(?=\s*[^\W\d]\w*\s*=[^=])"):
                piece = re.sub(r"(?i)^\s*(balance\s*:|stability\s*:|stable\s+if\b)", "", piece)
                if piece := re.sub(r"(?<!\.)\.$", "", piece.strip().rstrip(",").strip()):
                    yield at, piece


def split(text: str, names: latex.Vocabulary, place: str) -> list[Statement]:
    found: list[list[str]] = []
    is_latex = latex.is_latex(text)  # There a long number may be broken across lines.
    for at, piece in _pieces(text, names, place):
        body, *conditions = top_level(piece, r"(?i:\bif\b)")
        first, *others = top_level(body, ",")
        if (
            others and members(first)[1:] and all(_is_condition(x) or not x.strip() for x in others)
        ):  # p(n) = ..., n >= 0
            body, conditions = first, [*others, *conditions]
        body = body.strip()
        body = body[1:-1] if body[:1] + body[-1:] == "()" and _is_condition(body[1:-1]) and found else body
        left, *rest = members(body)
        before = found[-1] if found else None
        if before and (_range(body) or not body or (_is_condition(body) and _is_about(body, before[0]))):
            conditions.insert(0, body)
        elif before and not rest and _goes_on(before, body):
            before[1] += ("" if is_latex and re.search(r"[0-9]$", before[1]) and body[0].isdigit() else " ") + body
        elif before and rest and not left:  # a line that goes on with "= ..."
            before[1] = " = ".join([before[1], *rest])
        else:
            found.append([left if rest else "", " = ".join(rest) if rest else left, "", at])
        parts = (_range(x) or " and ".join(top_level(x, ",")) for x in conditions if x.strip())
        found[-1][2] = " and ".join(f"({x})" for x in (found[-1][2], *parts) if x)
    return [(left, right, where, at) for left, right, where, at in found]


def _goes_on(before: list[str], body: str) -> bool:
    """Whether a line without "=" is the rest of the statement before it."""
    if _is_condition(body):
        return not before[0] and bool(re.match(r"(and|or)\b", body))
    return bool(re.match(r"[-+*/0-9]|\(\)", body) or re.search(r"(^|[-+*/])\s*$", before[1]))


def _is_condition(text: str) -> bool:
    return bool(top_level(text, "[<>]")[1:]) and not top_level(text, _EQUALS)[1:]


def _is_about(condition: str, subject: str) -> bool:
    """Whether a condition speaks of an index of the subject."""
    return bool(
        set(re.findall(r"\b[a-z]\b", condition)) & set(re.findall(r"\b[a-z]\b", re.sub(r"^[^(_]*.", "", subject)))
    )


def _range(text: str) -> str:
    """`j = 1..H` and `n = 0, 1, 2, ...` as conditions; else nothing."""
    match = re.fullmatch(r"\s*(\w+)\s*(?:=|\bin\b)\s*([^,.]+)[^.]*\.\.\.?[\s,]*(.*?)\s*", text)
    if not match:
        return ""
    return f"{match[2]} <= {match[1]}" + (f" <= {match[3]}" if match[3] not in ("", "inf") else "")
