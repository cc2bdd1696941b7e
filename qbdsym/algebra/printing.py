"""Formulas as text and as LaTeX, with positive terms first."""

import re
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from qbdsym.algebra.roots import Root
from qbdsym.notation.tokens import ACCENTS

_NAMES = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi"
_GREEK = {
    spelled: unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}")
    for name in [*_NAMES.split(), "omega"]
    for spelled, case in ((name, "SMALL"), (name.capitalize(), "CAPITAL"))
    if case == "SMALL"
    or name in ["gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "upsilon", "phi", "psi", "omega"]
}
_SPELLED = {letter: name for name, letter in _GREEK.items()}
_ESCAPES = {c: "\\" + c for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "æ": r"\ae{}",
    "ł": r"\l{}",
}
_ACCENTS = {mark: command for command, mark in ACCENTS.items()}


def latex_text(text: str) -> str:
    """Any text, safe for pdflatex in text mode. A character that it cannot set shows as its code point."""
    parts = []
    for character in unicodedata.normalize("NFC", text):
        base, *marks = list(unicodedata.normalize("NFD", character))
        if character in _ESCAPES:
            parts.append(_ESCAPES[character])
        elif character in _SPELLED:
            parts.append(f"$\\{_SPELLED[character]}$")
        elif base.isascii() and base.isprintable() and all(mark in _ACCENTS for mark in marks):
            parts.append("".join(f"\\{_ACCENTS[mark]}{{" for mark in marks) + base + "}" * len(marks))
        else:
            parts.append(" " if character.isspace() else f"[U+{ord(character):04X}]")
    return "".join(parts)


def latex_name(name: str) -> str:
    """`mu1` and `mu_1` get a subscript, Greek names their letter, and longer words stay text."""
    match = re.fullmatch(r"([^\W\d_]+)(?:_([\w,+-]+)|([0-9]+))?('*)", name)
    if not match:
        return rf"\text{{{latex_text(name)}}}"

    def word(text: str) -> str:
        text = _SPELLED.get(text, text)
        if text in _GREEK:
            return r"\varphi" if text == "phi" else "\\" + text
        return text if re.fullmatch(r"[A-Za-z]|[0-9,+-]+", text) else rf"\text{{{latex_text(text)}}}"

    subscript = match[2] or match[3]
    return word(match[1]) + (f"_{{{word(subscript)}}}" if subscript else "") + match[4]


def ordered_terms(value: sp.Expr) -> list[sp.Expr]:
    """The terms of a sum with a positive one first, as in mu - lambda and 1 - p."""
    parts = value.as_ordered_terms()
    first = next((i for i, term in enumerate(parts) if not term.could_extract_minus_sign()), 0)
    return [parts[first], *parts[:first], *parts[first + 1 :]]


def oriented(relation: sp.Basic) -> sp.Basic:
    """With an index before a size, as in k < H."""
    left, right = (any(s.name in ("n", "j", "k", "h") for s in side.free_symbols) for side in relation.args)
    return relation.reversed if right and not left and relation.rhs.is_Symbol else relation


def _clauses(condition: sp.Basic, printer: Any, brackets: str) -> list[str]:
    """The parts of an "and" or an "or", by their indices. Two bounds on one index are joined, as in 1 <= j < H."""
    parts = sorted((oriented(x) if x.is_Relational else x for x in condition.args), key=lambda x: str(x.args[:1]))
    found = []
    while parts:
        part = parts.pop(0)
        kinds = (
            (sp.Ge, sp.Gt)
            if isinstance(part, sp.Le | sp.Lt)
            else (sp.Le, sp.Lt)
            if isinstance(part, sp.Ge | sp.Gt)
            else ()
        )
        other = next((x for x in parts if isinstance(x, kinds) and x.lhs == part.lhs and part.lhs.is_Symbol), None)
        if other is None or isinstance(condition, sp.Or):
            found.append(brackets.format(printer._print(part)) if isinstance(part, sp.Or) else printer._print(part))
            continue
        parts.remove(other)
        low, high = (other, part) if sp.Ge in kinds else (part, other)
        sign = "<" if isinstance(low, sp.Gt) else "<=" if isinstance(printer, StrPrinter) else r"\leq"
        found.append(f"{printer._print(low.rhs)} {sign} {printer._print(high)}")
    return found


class Text(StrPrinter):
    """Text in the notation of models, with Greek letters if asked."""

    def __init__(self, greek: bool = False) -> None:
        super().__init__({"full_prec": True})
        self.greek = greek

    def doprint(self, value: Any) -> str:
        with _long_integers():
            return super().doprint(value).replace("**", "^")

    def _as_ordered_terms(self, value: sp.Expr, order: Any = None) -> list[sp.Expr]:
        return ordered_terms(value)

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        name = re.sub("_(.*,[^']*)", r"[\1]", symbol.name)
        return re.sub(r"^[A-Za-z]+(?![^\W\d_])", lambda m: _GREEK.get(m[0], m[0]), name) if self.greek else name

    _print_Dummy = _print_Symbol

    def _print_LatticeOp(self, value: sp.Expr) -> str:
        return f"{type(value).__name__.lower()}({self.stringify(value.args, ', ')})"

    def _print_Abs(self, value: sp.Expr) -> str:
        return f"abs({self._print(value.args[0])})"

    def _print_Relational(self, value: sp.Basic) -> str:
        value = oriented(value)
        return f"{self._print(value.lhs)} {value.rel_op.replace('==', '=')} {self._print(value.rhs)}"

    def _print_And(self, value: sp.Basic) -> str:
        return " and ".join(_clauses(value, self, "({})"))

    def _print_Or(self, value: sp.Basic) -> str:
        return self.stringify(value.args, " or ")

    def _print_Not(self, value: sp.Basic) -> str:
        return f"not ({self._print(value.args[0])})"

    def _print_Sum(self, value: sp.Sum) -> str:
        ranges = (f"{self._print(v)} = {self._print(a)}..{self._print(b)}" for v, a, b in reversed(value.limits))
        return f"sum({self._print(value.function)}, {', '.join(ranges)})"

    def _print_Piecewise(self, value: sp.Piecewise) -> str:
        cases = (
            f"{self._print(x)} " + ("otherwise" if c is sp.true else f"if {self._print(c)}") for x, c in value.args
        )
        return "{" + "; ".join(cases) + "}"

    def _print_Root(self, root: Root) -> str:
        return "{} {}".format(*describe_root(root, self))

    def _print_Infinity(self, value: sp.Expr) -> str:
        return "inf"

    def _print_hyper(self, value: sp.hyper) -> str:
        upper, lower = (self.stringify(row, ", ") for row in (value.ap, value.bq))
        return f"{len(value.ap)}F{len(value.bq)}({upper}; {lower}; {self._print(value.argument)})"

    def _print_RisingFactorial(self, value: sp.Expr) -> str:
        return f"rising({self.stringify(value.args, ', ')})"

    def words(self, text: str) -> str:
        return text


class Latex(LatexPrinter):
    def __init__(self) -> None:
        super().__init__({"mat_delim": "(", "mat_str": "matrix", "full_prec": True})

    def _as_ordered_terms(self, value: sp.Expr, order: Any = None) -> list[sp.Expr]:
        return ordered_terms(value)

    def doprint(self, value: Any) -> str:
        with _long_integers():
            return str(super().doprint(value))

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return latex_name(symbol.name)

    def _print_Label(self, label: sp.Symbol) -> str:
        return rf"\text{{{latex_text(label.name)}}}" if "_" in label.name else latex_name(label.name)

    def _print_Mul(self, value: sp.Mul) -> str:
        """With a dot between two words, and a space between a word and any other factor."""
        shown = re.sub(r"(\\text\{\w+\}) (?=\\text\{\w)", r"\1 \\cdot ", super()._print_Mul(value))
        return re.sub(r"(\\text\{\w+\}) (?!\\cdot)(?=[\w\\])|(?<=[\w}])(?<!\\cdot) (?=\\text\{\w)", r"\1\\,", shown)

    def _print_MatrixBase(self, matrix: Any) -> str:
        return _spaced(super()._print_MatrixBase(matrix))

    def _print_Piecewise(self, value: sp.Piecewise) -> str:
        return _spaced(super()._print_Piecewise(value))

    def _print_Relational(self, value: sp.Basic) -> str:
        return str(super()._print_Relational(oriented(value)))

    def _print_And(self, value: sp.Basic) -> str:
        return r" \text{ and } ".join(_clauses(value, self, r"\left({}\right)"))

    def _print_Or(self, value: sp.Basic) -> str:
        return r" \text{ or } ".join(_clauses(value, self, ""))

    def _print_Sum(self, value: sp.Sum) -> str:
        signs = (r"\sum_{{{}={}}}^{{{}}}".format(*map(self._print, limit)) for limit in reversed(value.limits))
        term = self._print(value.function)
        return " ".join([*signs, rf"\left({term}\right)" if value.function.is_Add else term])

    def _print_hyper(self, value: sp.hyper, exp: str | None = None) -> str:
        upper, lower = (", ".join(map(self._print, row)) for row in (value.ap, value.bq))
        name = f"\\,{{}}_{{{len(value.ap)}}}F_{{{len(value.bq)}}}"
        return rf"{name}\left({upper}; {lower}; {self._print(value.argument)}\right)" + (f"^{{{exp}}}" if exp else "")

    def _print_RisingFactorial(self, value: sp.Expr, exp: str | None = None) -> str:
        base, length = map(self._print, value.args)
        return rf"\left({base}\right)_{{{length}}}" + (f"^{{{exp}}}" if exp else "")

    def _print_Root(self, root: Root) -> str:
        return "{} {}".format(*describe_root(root, self))

    def words(self, text: str) -> str:
        return rf"\text{{{latex_text(text)} }}"


@contextmanager
def _long_integers() -> Iterator[None]:
    """Python refuses to print more than 4300 digits unless told otherwise."""
    before = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(0)
    try:
        yield
    finally:
        sys.set_int_max_str_digits(before)


def _spaced(table: str) -> str:
    """Rows with fractions would touch."""
    return re.sub(r"\\\\(?!\[)", r"\\\\[4pt] ", table) if "\\frac" in table else table


def root_words(root: Root) -> str:
    if root.order == 0:
        return "the largest root in (0, 1) of"
    if root.count == 1:
        return "the root in (-1, 1) of" if root.order < 0 else "the root in (0, 1) of"
    kind = "sum" if root.order == 1 else "product" if root.order == root.count else f"symmetric sum {root.order}"
    return f"the {kind} of the {root.count} roots in the unit disc of"


def root_polynomial(root: Root) -> sp.Expr:
    """The polynomial as an unevaluated sum, the highest power first."""
    taken = {symbol.name for c in root.coefficients for symbol in c.free_symbols}
    z = sp.Symbol(next(letter for letter in ("z", "w", "y", "z'") if letter not in taken))
    parts = []
    for power, c in reversed(list(enumerate(root.coefficients))):
        negative = all(term.could_extract_minus_sign() for term in sp.Add.make_args(c))
        if c.is_Add and negative and power:
            parts.append(sp.Mul(sp.S.NegativeOne, -c, z**power))
        elif c != 0:
            parts.extend(ordered_terms(c * z**power))
    return Terms(*parts)


class Terms(sp.Expr):
    """A sum that prints in the order given."""

    is_commutative = True

    def _joined(self, printer: Any) -> str:
        shown = [printer._print(term) for term in self.args]
        return shown[0] + "".join(f" - {x[1:].lstrip()}" if x.startswith("-") else f" + {x}" for x in shown[1:])

    _sympystr = _latex = _joined


def describe_root(root: Root, printer: Text | Latex) -> tuple[str, str]:
    return printer.words(root_words(root)), printer._print(root_polynomial(root))
