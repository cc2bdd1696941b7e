"""A line of text to tokens, with typographic signs and Greek letters spelled out."""

import re
import unicodedata
from typing import NamedTuple, NoReturn

from qbdsym import limits
from qbdsym.errors import LimitExceeded, NotationError, clip

_LETTERS = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma sigma tau"
GREEK = dict(zip("αβγδεζηθικλμνξοπρςστυφχψω", f"{_LETTERS} upsilon phi chi psi omega".split(), strict=True))
GREEK |= {letter.upper(): name.capitalize() for letter, name in GREEK.items()}

ACCENTS = dict(  # LaTeX's command, and the combining mark
    zip("`'^~=u.\"rHvc", "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", strict=True)
)

_SIGNS = (
    dict.fromkeys("→⟶➔➝⇒↦\uf0e0\uf0ae", "->")
    | dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("×·⋅∗∙", "*")
    | dict.fromkeys("≥⩾≧", ">=")
    | dict.fromkeys("≤⩽≦", "<=")
    | dict.fromkeys("÷⁄∕", "/")
    | dict.fromkeys("\ufeff\u200b\u200c\u200d\u2060\xad\x1a", "")
    | {"≠": "!=", "∞": " inf ", "∈": " in ", "√": " sqrt", "∶": ":", "∆": "Δ", "ˆ": "^", "∧": " and ", "∨": " or "}
)
_RAISED = re.compile("[⁰¹²³⁴-⁹⁺⁻⁽⁾ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻᴴᴷᴸᴹᴺ]+")
_LOWERED = re.compile("[ₐₑₒₓₕ-ₜᵢ-ᵥⱼ]+")
_GREEK = "".join(GREEK)
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
       | (?P<name>[{_GREEK}][0-9]*(?:_[^\W{_GREEK}]*)? | [^\W\d{_GREEK}](?:_[{_GREEK}]|[^\W{_GREEK}])*)
       | (?P<sign>-+>|\.\.\.?|\*\*|[<>=!]=|[-+*/^(),:<>=\[\];])
       | (?P<other>\S)""",
    re.VERBOSE,
)


class Token(NamedTuple):
    kind: str  # "number", "name", "sign" or "end"
    text: str
    column: int


def plain(text: str) -> str:
    """The text with pasted signs, subscripts and superscripts in their ASCII spelling."""
    if text.isascii():
        return text.replace("\x1a", "")
    text = _RAISED.sub(lambda match: f"^({match[0]})", text)
    text = _LOWERED.sub(lambda match: f"_{match[0]}", text)
    text = re.sub(r"([0-9]+) ?([¼-¾⅐-⅞])", r"(\1+\2)", text)
    text = re.sub(r"√\s*([0-9]+(?:\.[0-9]+)?|[^\W\d][\d₀-₉_]*(?![^\W\d])|[A-Za-z]\w*)", r"√(\1)", text)
    text = re.sub("[¼-¾⅐-⅞]", lambda match: f"({match[0]})", text)
    signs = str.maketrans(_SIGNS)
    return unicodedata.normalize("NFKC", text.translate(signs)).translate(signs)


def spelled(name: str) -> str:
    """A name as the notation stores it: `μ₁` is `mu1`."""
    return "".join(GREEK.get(letter, letter) for letter in plain(name))


def bare(name: str) -> str:
    """Without underscores: `mu_1` and `mu1` look the same in LaTeX."""
    return name.replace("_", "")


class Tokens:
    """A cursor over the tokens of one line. `place` says where the line comes from, for messages."""

    def __init__(self, text: str, place: str) -> None:
        self.place = place
        if len(text) > limits.FILE_BYTES:
            raise LimitExceeded(f"{place}: longer than the limit of {limits.FILE_BYTES:,} characters")
        self.text = plain(text)
        self.items: list[Token] = []
        self.position = 0
        for match in _TOKEN.finditer(self.text):
            kind, word = str(match.lastgroup), match[0]
            if kind == "other":
                hint = "; if you did not type it, save the file as UTF-8" * ("\x80" <= word <= "\xff")
                self.fail(f"the character {word!r} is not part of the notation{hint}", Token(kind, word, match.start()))
            if len(self.items) == limits.LINE_TOKENS:
                raise LimitExceeded(f"{place}: more than the limit of {limits.LINE_TOKENS:,} tokens on one line")
            if kind == "sign":
                word = "->" if word.endswith("->") else {"**": "^", "...": "..", "==": "="}.get(word, word)
            self.items.append(Token(kind, spelled(word) if kind == "name" else word, match.start()))
        self.items.append(Token("end", "", len(self.text)))

    def peek(self, ahead: int = 0) -> Token:
        return self.items[min(self.position + ahead, len(self.items) - 1)]

    def take(self) -> Token:
        token = self.peek()
        self.position += token.kind != "end"
        return token

    def accept(self, *words: str) -> str | None:
        """Take the next token if it is one of these signs or keywords, in any case."""
        word = self.peek().text.lower()
        if word not in words:
            return None
        self.position += 1
        return word

    def expect(self, word: str, hint: str = "") -> None:
        if not self.accept(word):
            self.unexpected(f"'{word}'{hint}")

    def finish(self) -> None:
        if self.peek().kind != "end":
            self.unexpected("nothing more")

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.peek()
        before = re.search(r"[0-9]+$", self.text[max(token.column - 30, 0) : token.column])
        after = re.match(r",([0-9]+)", self.text[token.column :])
        if before and after:
            self.fail(
                f"{before[0]},{after[1]} has a decimal comma or a thousands separator; "
                f"write {before[0]}.{after[1]}"
                + f" or {before[0]}{after[1]}"
                * (len(after[1]) == 3 and before[0] != "0")
            )
        self.fail(f"expected {wanted}, found {repr(clip(token.text)) if token.text else 'the end of the line'}")

    def fail(self, message: str, token: Token | None = None) -> NoReturn:
        """Raise an error that shows the line, with a mark under the token."""
        column = (token or self.peek()).column
        start = max(column - 70, 0)
        shown = "".join(c if c.isprintable() else " " for c in self.text[start : column + 30])
        raise NotationError(f"{self.place}: {message}\n    {shown}\n    {' ' * (column - start)}^")
