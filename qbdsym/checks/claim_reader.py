"""Claims from the ways in which users give them: text with statements, matrices, dictionaries and equations."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from qbdsym.algebra import named
from qbdsym.algebra.entry_matrix import EntryMatrix
from qbdsym.chain.balance import PI
from qbdsym.chain.grid import as_formulas
from qbdsym.chain.system import System
from qbdsym.checks.claims import BY_LEVEL, MATRICES, QUANTITIES, Claim
from qbdsym.checks.names import Names
from qbdsym.checks.rounding import rounding
from qbdsym.errors import ModelError, NotationError, clip
from qbdsym.notation import statements
from qbdsym.notation.expressions import Label
from qbdsym.notation.matrices import listed, split_matrix

_WORDS = re.compile(
    r"(?:the chain is )?(?:(true|always(?: stable)?|stable|positive recurrent)|false|never(?: stable)?)"
)
_GRID = "theMatrix"
_J, _K = sp.symbols("j k")


def read_claims(system: System, text: Any, given: Mapping[str, Any]) -> tuple[list[Claim], list[str]]:
    """The claims, and what in the text is no claim and is not used by any."""
    reader = _Reader(system)
    for name, value in _abbreviations(given.get("where")):
        if isinstance(value, str):
            reader.statements(f"{name} = {value}" if name else value, "where")
        else:
            reader.names.define(name, value, "where")
    reader.defined.clear()
    if isinstance(text, list | tuple) and all(isinstance(line, str) for line in text):
        text = "\n".join(text)
    if text is not None and not isinstance(text, str):
        raise ModelError(f"claims takes text with one claim a line, not {clip(repr(text))}; a matrix goes in R= or G=")
    claims = [] if text is None else list(reader.text(text, ""))
    defined = dict(reader.defined)
    for name, value in given.items():
        if value is not None and name != "where":
            shared = dict(reader.names.definitions)
            claims += reader.argument(name, value)
            reader.names.definitions = shared  # The "where" list of one claim does not hold for the next.
    unused = [
        f"{at}: {name} is no quantity of the chain" for name, at in defined.items() if not reader.names.is_used(name)
    ]
    return _written_in(claims, []), unused + reader.unread


def _abbreviations(where: Any) -> Iterator[tuple[str, Any]]:
    """Names with their values. Text that holds both has no name."""
    if isinstance(where, Mapping):
        where = list(where.items())
    for item in [] if where is None else where if isinstance(where, list | tuple) else [where]:
        pair = ("", item) if isinstance(item, str) else item.args if isinstance(item, sp.Eq) else item
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise ModelError(f'where takes text such as "rho = lambda/mu" or a dictionary, not {clip(repr(item))}')
        yield str(pair[0]), pair[1]


class _Reader:
    def __init__(self, system: System) -> None:
        self.system, self.names = system, Names(system)
        self.defined: dict[str, str] = {}  # name -> place
        self.unread: list[str] = []

    def statements(self, text: str, place: str, subject: str = "") -> list[statements.Statement]:
        """Those that are not abbreviations, which are taken note of. A `subject` may be left out before its value."""
        found = []
        for number, (left, right, where, at) in enumerate(statements.split(text, self.names.vocabulary, place)):
            left = subject if subject and number == 0 and left.upper() in ("", subject) else left
            while right and self.names.can_define(left):
                name, (left, *rest) = left, statements.members(right)
                self.names.define(name, left, at)
                self.defined[name], right = at, " = ".join(rest)
                if rest:  # as in L = E[n] = ...
                    del self.defined[name]
            if right:
                found.append((left, right, where, at))
        return found

    def text(self, text: str, place: str, subject: str = "", balance: bool = False) -> Iterator[Claim]:
        for statement in self.statements(text, place, subject):
            yield from self._chain(*statement, balance)

    def _chain(self, left: str, right: str, where: str, place: str, balance: bool = False) -> Iterator[Claim]:
        """Each member of a chain of equalities is a claim. One on the way may use notation of the user's own."""
        *between, last = statements.members(right)
        for member in between:
            try:
                yield from list(self._statement(left, member, where, place, balance))
            except (NotationError, ModelError):
                self.unread.append(f"{place}: the step {clip(member)} is not understood")
        yield from self._statement(left, last, where, place, balance)

    def _condition(self, value: Any, place: str, example: str = "n >= 1") -> sp.Basic:
        condition = sp.true if isinstance(value, str) and not value else self.names.expression(value, place)
        if isinstance(condition, sp.Expr) or condition.has(AppliedUndef):
            raise NotationError(f"{place}: expected {example}, found {clip(value)}")
        return condition

    def _statement(self, left: str, right: str, where: str, place: str, balance: bool = False) -> Iterator[Claim]:
        letters = re.findall(r"(?<![^\W_])[a-z](?![^\W_])", f"{left} {right if balance else ''}")
        self.names.indices = {"j", "k"} if left in MATRICES else set(letters) - {"e", "p"}
        if left.lower() in ("", "stability"):
            yield Claim(None, self._condition(right, place, "a claim such as 'R = ...' or 'lambda < mu'"))
            return
        condition = self._condition(where, place, "a condition such as n >= 1")
        if left in MATRICES or "[" in right:
            yield from (claim._replace(where=condition) for claim in self._matrix(left, right, place))
        else:
            claim = self._scalar(self.names.expression(left, place), right, place)
            yield claim._replace(where=condition, is_balance=balance)

    def _scalar(self, subject: sp.Basic, value: Any, place: str) -> Claim:
        found = self.names.expression(value, place)
        if not isinstance(found, sp.Expr) or not isinstance(subject, sp.Expr):
            raise NotationError(f"{place}: expected a formula, found a condition")
        return Claim(subject, found, tolerance=rounding(self.names, value, place))

    def _matrix(self, name: str, value: Any, place: str) -> Iterator[Claim]:
        """A whole matrix, some entries, or a formula in j and k. With any other name, a row of probabilities."""
        names, function, scale = self.names, QUANTITIES.get(name), sp.S.One
        names.indices |= {"j", "k"} if name in MATRICES else set()
        if isinstance(value, Mapping):
            for key, entry in value.items():
                if not isinstance(key, tuple) or len(key) != 2:
                    raise ModelError(f"{place}: an entry is named by a pair such as (0, 1), not {clip(repr(key))}")
                yield from self._value(
                    names.quantity(function, [names.expression(x, place) for x in key]), entry, place
                )
            return
        if isinstance(value, str) and "[" in value and "]" in value:
            start, end = value.index("["), value.rindex("]") + 1
            names.indices.add(_GRID)
            whole = names.expression(f"{value[:start]} {_GRID} {value[end:]}", place)
            if not isinstance(whole, sp.Expr) or (scale := whole / sp.Symbol(_GRID)).has(sp.Symbol(_GRID)):
                raise NotationError(f"{place}: a matrix can only be multiplied by a factor")
            value = split_matrix(value[start:end], place)
        rows = value[_J, _K] if isinstance(value, EntryMatrix) else listed(value)
        if not isinstance(rows, list | tuple):
            claim = self._scalar(QUANTITIES[name](_J, _K) if function else names.expression(name, place), rows, place)
            general = names.open_names(claim.value) or self.system.kind == "infinite-phase" or not function
            yield claim if general else claim._replace(subject=QUANTITIES[name](0, 0), shape=(1, 1))
            return
        rows = [listed(row) if isinstance(listed(row), list | tuple) else [row] for row in rows]
        if not rows or any(len(row) != len(rows[0]) for row in rows):
            raise ModelError(f"{place}: the rows of {name} have the lengths {[len(row) for row in rows]}")
        for i, row in enumerate(rows):
            for j, entry in enumerate(row):
                subject = QUANTITIES[name](i, j) if name in MATRICES else self._entry(name, i, j, len(row), place)
                claim = self._scalar(subject, entry, f"{place}, row {i}, column {j}")
                shape = (len(rows), len(row)) if name in MATRICES else None
                yield claim._replace(
                    value=claim.value * scale, tolerance=claim.tolerance * int(scale == 1), shape=shape
                )

    def _entry(self, name: str, row: int, column: int, width: int, place: str) -> sp.Expr:
        subject = self.names.expression(name, place)
        if subject.func in BY_LEVEL.values():
            return subject.func(subject.args[0], row, column)
        if subject.func != PI or len(subject.args) != 1:
            raise NotationError(f"{place}: only R, G, U and pi(level) are matrices, not {clip(name)}")
        chain, (level,), position = self.system.chain, subject.args, row * width + column
        phases = [state[1:] for state in chain.states(int(level))] if level.is_Integer else chain.phases
        if position >= len(phases):
            raise ModelError(f"{place}: {name} has only {len(phases)} entries")
        return PI(level, *as_formulas(phases[position]))

    def _value(self, subject: sp.Expr, value: Any, place: str) -> list[Claim]:
        """A claim whose subject is known. Text may repeat the subject, and bring a "where" list."""
        indices = self.names.indices = self.names.indices | {symbol.name for symbol in subject.free_symbols}
        if not isinstance(value, str):
            return [self._scalar(subject, value, place)]
        shared = dict(self.names.definitions)
        parts = statements.split(value, self.names.vocabulary, place) or [("", "", "", place)]
        for left, right, _, at in parts:
            if self.names.can_define(left):
                self.names.define(left, statements.members(right)[0], at)
        aside = [claim for part in parts[1:] if not self.names.can_define(part[0]) for claim in self._chain(*part)]
        self.names.indices = indices
        where = self._condition(parts[0][2], place)
        claims = [self._scalar(subject, x, place)._replace(where=where) for x in statements.members(parts[0][1])]
        self.names.definitions = shared
        return _written_in(claims, aside)

    def argument(self, name: str, value: Any) -> list[Claim]:
        self.names.indices = set()
        if name in MATRICES:
            return list(self.text(value, name, name) if isinstance(value, str) else self._matrix(name, value, name))
        if name == "stability" and isinstance(value, str) and (word := _WORDS.fullmatch(value.strip(" .\n").lower())):
            return [Claim(None, sp.sympify(bool(word[1])))]
        if name == "stability":
            return (
                list(self.text(value, name))
                if isinstance(value, str)
                else [Claim(None, self._condition(value, name, "a condition"))]
            )
        if name == "balance":
            items = value if isinstance(value, list | tuple) else [value]
            return [claim for k, item in enumerate(items, 1) for claim in self._balance(item, f"balance equation {k}")]
        if not isinstance(value, Mapping):
            raise ModelError(f'{name} takes a dictionary, as in prob={{(0, 0): ...}} or mean={{"n": ...}}')
        found: list[Claim] = []
        for key, claimed in value.items():
            self.names.indices = set("nkmij") if name == "prob" else set()
            parts = statements.top_level(statements.unbracketed(key), ",") if isinstance(key, str) else key
            args = [
                self.names.expression(x, f"{name} {key}")
                for x in (parts if isinstance(parts, list | tuple) else [parts])
            ]
            found += self._value(self.names.quantity(QUANTITIES[name], args), claimed, f"{name} {key}")
        return found

    def _balance(self, item: Any, place: str) -> Iterator[Claim]:
        if isinstance(item, str):
            yield from self.text(item, place, balance=True)
        elif isinstance(item, sp.Eq):
            self.names.indices = set("njkmi")
            left, right, where = (
                self.names.expression(x, place) for x in (*item.args, getattr(item, "where", sp.true))
            )
            yield Claim(left, right, where, is_balance=True)
        else:
            raise ModelError(f"{place} must be text or a sympy Eq, not {clip(repr(item))}")


def _written_in(claims: list[Claim], aside: list[Claim]) -> list[Claim]:
    """A quantity that the user has given stands for their value, wherever else they use it."""
    given = (c for c in (*aside, *claims) if c.kind not in ("stability", "equation") and c.tolerance == 0)
    values = {
        c.subject: c.value for c in given if c.where is sp.true and c.subject.free_symbols <= c.subject.atoms(Label)
    }
    done: dict[sp.Basic, sp.Basic] = {}

    def resolved(value: sp.Basic, path: tuple[sp.Basic, ...]) -> sp.Basic:
        used = value.atoms(AppliedUndef) & values.keys() - set(path) if len(path) < 100 else set()
        for node in used - done.keys():
            inner = resolved(values[node], (*path, node))
            done[node] = inner if inner.has(AppliedUndef) else named.name("", inner)
        return value.xreplace({node: done[node] for node in used})

    return [c if c.kind == "equation" else c._replace(value=resolved(c.value, (c.subject,))) for c in claims]
