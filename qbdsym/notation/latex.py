"""LaTeX as people paste it from papers, translated to the notation: one statement a line. Nothing is run."""

import re
from collections.abc import Collection
from typing import NamedTuple

from qbdsym import limits
from qbdsym.errors import LimitExceeded, NotationError, clip
from qbdsym.notation.tokens import ACCENTS, GREEK, bare, plain

INDEXED = ("R", "G", "U", "pi", "p", "P")  # names whose subscripts are positions or states

_LONGEST_WORD = 100
_TOKEN = re.compile(r"\\(?:begin|end)\s*\{[A-Za-z*]+\}|\\[A-Za-z]+|\\.|[0-9]+(?:\.[0-9]+)?|\.[0-9]+|[A-Za-z]+|\S", re.S)
DISPLAY = re.compile(r"\\begin\{(align|equation|gather|multline|eqnarray)(\*?)\}(.*?)\\end\{\1\2\}", re.S)
_SIZES = (size + side for size in ("big", "Big", "bigg", "Bigg") for side in ("", "l", "r"))
_LAYOUT = ("displaystyle", "textstyle", "limits", "nonumber", "notag", "allowdisplaybreaks", "hline")
_IGNORED = frozenset({"~", "$", *("\\" + word for word in (*",;:! \n()", *_SIZES, *_LAYOUT))})
_SIGNS = {
    "\\cdot": "*", "\\times": "*", "\\le": "<=", "\\leq": "<=", "\\leqslant": "<=", "\\ge": ">=", "\\geq": ">=",
    "\\geqslant": ">=", "\\ne": "!=", "\\neq": "!=", "\\lt": "<", "\\gt": ">", "\\approx": "=", "\\wedge": "and",
    "\\land": "and", "\\vee": "or", "\\lor": "or", "\\neg": "not", "\\infty": "inf", "\\ldots": "..", "\\dots": "..",
    "\\cdots": "..", "\\to": "->", "\\rightarrow": "->", "\\in": "in", "\\div": "/", "\\forall": "if",
}  # fmt: skip
_CLOSERS = {"(": ")", "[": "]", "\\{": "\\}", "|": "|", "\\lvert": "\\rvert", "\\vert": "\\vert"}
_WORDS = ("\\text", "\\textrm", "\\mbox", "\\mathrm", "\\operatorname", "\\mathit", "\\textit")
_FONTS = ("\\mathbf", "\\boldsymbol", "\\bm", "\\mathbb", "\\mathsf", "\\mathcal")
_FUNCTIONS = ("min", "max", "exp", "log", "ln", "sqrt", "abs", "binomial", "mean", "prob", "variance", "Var", "Pr")
_KEYWORDS = {"where": "\n", "with": "\n", "for": " if ", "if": " if ", "when": " if ", "and": " and ", "or": " or "}


def _accented(text: str) -> str:
    return plain(re.sub(r"\\(.) ?\{(\w) ?\}", lambda m: m[2] + ACCENTS.get(m[1], ""), text))


def is_latex(text: str) -> bool:
    return any(mark in text for mark in ("\\", "_{", "^{", "$"))


class Vocabulary(NamedTuple):
    names: Collection[str]  # the model's, so that `ab` can be told from the product of a and b
    coordinates: int  # with two, the subscript of pi_{10} is a state


def translated(text: str, names: Vocabulary, place: str) -> str:
    text = re.sub(r"(?<!\\)%.*", "", text)
    text = re.sub(r"\\in\s*\\mathbb\s*\{?N\}?(_\{?0\}?)?", r"\\ge 0", text)
    text = "\\\\ ".join(match[3] for match in DISPLAY.finditer(text)) or text
    return _Translator(_TOKEN.findall(plain(text)), names, place).until(())


class _Translator:
    def __init__(self, tokens: list[str], names: Vocabulary, place: str) -> None:
        self.tokens, self.names, self.place, self.depth = tokens[::-1], names, place, 0
        self.known = set(map(bare, names.names))

    def fail(self, message: str) -> NotationError:
        return NotationError(f"{self.place}: {message}, before {clip(' '.join(self.tokens[:-8:-1]) or 'the end')}")

    def peek(self) -> str:
        while self.tokens and self.tokens[-1] in _IGNORED:
            self.tokens.pop()
        return self.tokens[-1] if self.tokens else ""

    def take(self) -> str:
        if not self.peek():
            raise self.fail("the formula ends too early")
        return self.tokens.pop()

    def until(self, ends: Collection[str]) -> str:
        """Everything up to one of the ends, which is left in place."""
        parts: list[str] = []
        while (token := self.peek()) not in ends and token:
            if token in ("\\over", "\\choose"):
                self.take()
                below = self.until((*(ends or [""]), "\\over", "\\choose"))
                if self.peek() in ("\\over", "\\choose"):
                    raise self.fail(f"a second {self.peek()} needs braces")
                return ("(({})/({}))" if token == "\\over" else "binomial({}, {})").format(" ".join(parts), below)
            if (
                token[0].isdigit()
                and parts
                and re.search(r"[\w)]$", parts[-1])
                and parts[-1].strip() not in (*_SIGNS.values(), "if")
            ):
                parts.append("*")
            parts.append(self.factor())
        if ends and not token and "" not in ends:
            raise self.fail(f"{min(ends)} is missing")
        return " ".join(parts)

    def factor(self) -> str:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise LimitExceeded(f"{self.place}: nested deeper than the limit of {limits.NESTING}")
        value = self.atom()
        while self.peek() in ("^", "!") and self.tokens[-2:] != ["=", "!"]:
            if self.take() == "!":
                value = f"factorial({value})"
            else:
                power = self.argument()
                value = f"max({value}, 0)" if power == "+" else f"{value}^({power})"
        self.depth -= 1
        return value

    def argument(self) -> str:
        """A group, or one character as in \\frac12."""
        if self.peek() == "{":
            self.take()
            return self.closed("}")
        token = self.take()
        if token[0] != "\\" and token[1:]:
            self.tokens.append(token[1:])
        return _Translator([token if token[0] == "\\" else token[0]], self.names, self.place).until(())

    def closed(self, end: str) -> str:
        inside = self.until((end,))
        self.take()
        return inside

    def raw(self) -> str:
        """The characters of a group."""
        if self.peek() != "{":
            token = self.take()
            self.tokens += [token[1:]] if token[0] != "\\" and token[1:] else []
            return token if token[0] == "\\" else token[0]
        parts, depth = [self.take()], 1
        while depth:
            parts.append(self.take())
            depth += (parts[-1] == "{") - (parts[-1] == "}")
        return "".join(part + " " * part[-1].isalpha() for part in parts[1:-1]).strip()

    def atom(self) -> str:
        token = self.take()
        if token in ("\\frac", "\\dfrac", "\\tfrac", "\\cfrac", "\\nicefrac", "\\sfrac"):
            return f"(({self.argument()})/({self.argument()}))"
        if token in ("\\binom", "\\dbinom", "\\tbinom"):
            return f"binomial({self.argument()}, {self.argument()})"
        if token == "\\sqrt":
            order = self.take() and self.closed("]") if self.peek() == "[" else "2"
            return f"(({self.argument()})^(1/({order})))"
        if token in ("\\sum", "\\prod"):
            return self.summation(token)
        if token in ("\\bar", "\\overline", "\\hat", "\\tilde"):
            return self.name(self.raw().lstrip("\\") + "_" + token[1:].replace("overline", "bar"))
        if token in ("\\ln", "\\log", "\\exp") and self.peek() not in ("\\left", "_", *_CLOSERS):
            return f"{token[1:]}({self.factor()})"
        if token == "{":
            inside = self.closed("}")
            return inside if re.fullmatch(r"\(.*\)|\w*", inside) and inside.count("(") <= 1 else f"({inside})"
        if token == "\\left" or token in _CLOSERS:
            return self.bracket(token)
        if token.startswith("\\begin"):
            return self.environment(re.sub(r"\\begin\s*|[{}*]", "", token))
        if token in ("\\\\", "\\[", "\\]", "\\intertext", "\\phantom", "\\label", "\\tag"):
            if token[1:].isalpha():
                self.raw()
            elif token == "\\\\":
                self.skip_spacing()
            return "" if token in ("\\phantom", "\\label", "\\tag") else "\n"
        if token in ("&", "\\quad", "\\qquad"):
            return "" if token == "&" else "\t"
        if token in _FONTS:
            return self.name(self.raw().lstrip("\\"))
        if token in _WORDS:
            return self.words(self.raw())
        if token in _SIGNS:
            return _SIGNS[token]
        if token[0] == "\\":
            word = token[1:].removeprefix("var")
            if word not in (*GREEK.values(), *_FUNCTIONS, "ell"):
                raise self.fail(f"the command {token} is not understood")
            return self.name(word)
        if token[0].isalpha():
            if len(token) > _LONGEST_WORD:
                raise self.fail(f"{clip(token)} is too long for a name or a product")
            whole = token in (*_FUNCTIONS, *_KEYWORDS, *GREEK.values()) or any(
                re.fullmatch(token + "[0-9]*", name) for name in self.known
            )
            self.tokens += [token[1:]] if token[1:] and not whole else []
            return (
                self.words(token)
                if token in _KEYWORDS
                else self.name(token if whole else GREEK.get(token[0], token[0]))
            )
        if token == "}":
            raise self.fail("a } has no {")
        return token + self.take() if token in "<>!" and self.peek() == "=" else token

    def skip_spacing(self) -> None:
        """The [2pt] after the end of a row."""
        if self.peek() == "[" and re.match(r"\[-?[0-9.]+[a-z]{2}\]", "".join(self.tokens[:-7:-1])):
            while self.take() != "]":
                pass

    def words(self, text: str) -> str:
        first = text.lower().strip(" ,:")
        if first in _KEYWORDS or first == "otherwise":
            return _KEYWORDS.get(first, "")
        return self.name(plain(_accented(text).replace("\\_", "_").replace(" ", "")))

    def name(self, base: str) -> str:
        primes = ""
        while self.peek() in ("'", "_"):
            if self.take() == "'":
                primes += "prime"
            else:
                base = self.subscripted(base)
        if self.peek() == "^" and self.tokens[-2:-1] == ["{"] and "}" in self.tokens:
            end = len(self.tokens) - 1 - self.tokens[::-1].index("}")
            if self.tokens[end - 1 : end] == ["_"]:  # x^{2}_{1}
                power, self.tokens = self.tokens[end:], self.tokens[: end - 1]
                base = self.subscripted(base)
                self.tokens += power
        return base + primes

    def subscripted(self, base: str) -> str:
        before = list(self.tokens)
        text = re.sub(r"\\(?:text|mathrm)|\\var|[\\{}\s]", "", _accented(self.raw()))
        if base not in INDEXED or base + text in self.known:
            return base + "_" + re.sub(r"\W", "_", text)
        if re.fullmatch(r"\w\w", text) and (base in "RGU" or self.names.coordinates == 2):
            return f"{base}({text[0]}, {text[1]})"
        self.tokens = before
        return f"{base}({self.argument()})"

    def bracket(self, token: str) -> str:
        opener = self.take() if token == "\\left" else token
        inside = self.closed("\\right" if token == "\\left" else _CLOSERS[token])
        if token == "\\left":
            self.take()
        if inside.startswith("[") and inside.endswith("]"):
            return inside
        return f"abs({inside})" if "vert" in opener or opener == "|" else f"({inside})"

    def summation(self, token: str) -> str:
        bounds = {}
        while self.peek() in ("_", "^"):
            side = self.take()
            bounds[side] = self.argument()
        if len(bounds) < 2 or "=" not in bounds["_"]:
            raise self.fail(f"{token} needs both its bounds, as in {token}_{{i=1}}^{{k}}")
        term = self.until(
            ("", "+", "-", ")", "]", "}", "\\right", "\\\\", "&", ",", "=", "\\quad", "\\qquad", *self._ends())
        )
        return f"{token[1:]}({term}, {bounds['_']} .. {bounds['^']})"

    def _ends(self) -> set[str]:
        return {token for token in self.tokens if token.startswith("\\end")}

    def environment(self, kind: str) -> str:
        ends = self._ends()
        if not ends:
            raise self.fail(f"\\end{{{kind}}} is missing")
        if "matrix" not in kind and kind not in ("array", "cases"):
            inside = self.until(ends)
            self.take()
            return inside
        if kind == "array":
            self.raw()
        rows: list[list[str]] = [[]]
        while True:
            rows[-1].append(self.until(("&", "\\\\", *ends)).replace("\t", " ").strip(" ,.;"))
            if (token := self.take()) in ends:
                break
            if token == "\\\\":
                self.skip_spacing()
                rows.append([])
        rows = [row for row in rows if any(row)]
        if kind != "cases":
            return "[" + "; ".join(", ".join(f"({cell})" for cell in row) + "," for row in rows) + "]"
        pieces = ((row[0], re.sub(r"^\s*if\b", "", " ".join(row[1:])).strip() or "0 = 0") for row in rows)
        return f"cases({', '.join(x for piece in pieces for x in piece)})"
