"""The lines of a model to `Rules`. Lines may come in any order."""

from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import sympy as sp

from qbdsym.errors import NotationError, suggest
from qbdsym.notation import build
from qbdsym.notation.expressions import FUNCTIONS, KEYWORDS, Label, Parser
from qbdsym.notation.files import numbered_lines
from qbdsym.notation.rules import Coordinate, Rule, Rules
from qbdsym.notation.tokens import Tokens

_STATEMENTS = ("level", "phase", "time", "start")


def read(text: str) -> Rules:
    return _Reader(text).rules()


class _Line(Tokens):
    def __init__(self, number: int, text: str) -> None:
        super().__init__(text, f"line {number}")
        self.number = number

    def kind(self) -> str:
        if any(token.text == "->" for token in self.items):
            return "rule"
        if self.peek().kind == "name" and self.peek(1).text == "=":
            return "definition"
        if word := self.accept(*_STATEMENTS):
            return word
        if self.peek().kind == "name" and self.peek(1).kind == "name":
            self.fail(f"a line cannot start with {self.peek().text}. {suggest(self.peek().text, _STATEMENTS)}")
        self.fail("expected a rule 'SOURCE -> TARGET : RATE', 'NAME = VALUE', or level, phase, time or start")

    def name(self) -> str:
        token = self.peek()
        if token.kind != "name" or token.text.lower() in KEYWORDS or token.text in FUNCTIONS:
            self.unexpected("a name")
        return self.take().text


class _Reader:
    def __init__(self, text: str) -> None:
        self.lines: dict[str, list[_Line]] = {kind: [] for kind in (*_STATEMENTS, "definition", "rule")}
        for number, content in numbered_lines(text):
            line = _Line(number, content)
            self.lines[line.kind()].append(line)
        for kind in ("level", "time", "start"):
            for line in self.lines[kind][1:]:
                line.fail(f"{kind} is already given on line {self.lines[kind][0].number}", line.items[0])
        if not self.lines["level"]:
            raise NotationError("the model has no level: add a line such as 'level n'")
        if not self.lines["rule"]:
            raise NotationError("the model has no moves: add a rule such as 'n -> n+1 : lambda'")
        self.meanings: dict[str, sp.Expr] = {}
        self.coordinates: list[Coordinate] = []

    def rules(self) -> Rules:
        declarations = self.lines["level"] + self.lines["phase"]
        self.coordinates = [self._declare(line) for line in declarations]
        abbreviations, defaults = self._definitions()
        for index, line in enumerate(declarations):
            if line.peek().kind != "end":
                self.coordinates[index] = self._range(line, self.coordinates[index], self.coordinates[index:])
                line.finish()
        moves = tuple(self._rule(line) for line in self.lines["rule"])
        return Rules(tuple(self.coordinates), moves, self._discrete(), self._start(), abbreviations, defaults)

    def _parser(self, line: _Line) -> Parser:
        return Parser(line, lambda name: self.meanings.get(name, sp.Symbol(name)))

    def _new_name(self, line: _Line) -> sp.Symbol:
        token, name = line.peek(), line.name()
        if name in self.meanings:
            line.fail(f"the name {name} is already in use", token)
        self.meanings[name] = sp.Symbol(name)
        return self.meanings[name]

    def _declare(self, line: _Line) -> Coordinate:
        """A coordinate's name, and its choices if it lists them. A range is read once the definitions are known."""
        coordinate = Coordinate(self._new_name(line), line=line.number)
        is_level = line is self.lines["level"][0]
        if is_level and line.peek().kind == "end":
            return coordinate
        line.expect("in", " and a range such as 0..H" + ("" if is_level else ", or labels such as off, on"))
        if is_level and line.peek().kind == "end":
            line.unexpected("a range such as 0..N")
        if is_level or any(token.text == ".." for token in line.items):
            return coordinate
        numeric = line.peek().kind == "number"
        choices: list[sp.Expr] = []
        while not choices or line.accept(","):
            token = line.peek()
            choice = self._parser(line).expression() if numeric else Label(line.name())
            if numeric and not choice.is_Integer:
                line.fail("list either whole numbers or labels", token)
            if choice in choices or (not numeric and self.meanings.setdefault(choice.name, choice) != choice):
                line.fail(f"{choice} is already in use", token)
            choices.append(choice)
        line.finish()
        return replace(coordinate, choices=tuple(choices))

    def _range(self, line: _Line, coordinate: Coordinate, later: list[Coordinate]) -> Coordinate:
        start = line.peek()
        low = self._parser(line).expression()
        line.expect("..", " between the ends of the range")
        high = sp.oo if line.accept("inf", "infinity") else self._parser(line).expression()
        for end in (low, high):
            self._check_numeric(line, end)
            if end.has(*(other.symbol for other in later)):
                line.fail(f"the range of {coordinate.symbol} can only use the coordinates before it", start)
        return replace(coordinate, low=low, high=high)

    def _definitions(self) -> tuple[dict[sp.Symbol, sp.Expr], dict[sp.Symbol, sp.Expr]]:
        """A definition by a number is a value that `subs` can change; any other is written out."""
        lines = {self._new_name(line).name: line for line in self.lines["definition"]}
        uses = {name: {token.text for token in line.items[2:]} & lines.keys() for name, line in lines.items()}
        try:
            order = list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            name = error.args[1][0]
            lines[name].fail(f"{name} is defined in terms of itself", lines[name].items[0])
        abbreviations, defaults = {}, {}
        for name in order:
            lines[name].expect("=")
            value = self._parser(lines[name]).expression()
            lines[name].finish()
            if value.free_symbols:
                abbreviations[sp.Symbol(name)] = self.meanings[name] = value
            else:
                defaults[sp.Symbol(name)] = value
        return abbreviations, defaults

    def _discrete(self) -> bool:
        for line in self.lines["time"]:
            word = line.accept("discrete", "continuous") or line.unexpected("'discrete' or 'continuous'")
            line.finish()
            return word == "discrete"
        return False

    def _start(self) -> tuple[sp.Expr, ...] | None:
        for line in self.lines["start"]:
            state = self._state(line)
            line.finish()
            if any(part.has(*(c.symbol for c in self.coordinates)) for part in state):
                line.fail("start needs a value for every coordinate", line.items[1])
            return state
        return None

    def _state(self, line: _Line) -> tuple[sp.Expr, ...]:
        start = line.peek()
        depth, listed = 0, False
        for token in line.items[line.position :] if start.text == "(" else ():
            depth += (token.text == "(") - (token.text == ")")
            listed |= depth == 1 and token.text == ","
            if depth == 0:
                break
        if listed:
            line.take()
        parts = [(line.peek(), self._parser(line).value())]
        while listed and line.accept(","):
            parts.append((line.peek(), self._parser(line).value()))
        if listed:
            line.expect(")")
        if len(parts) != len(self.coordinates):
            names = ", ".join(str(c.symbol) for c in self.coordinates)
            line.fail(f"a state has {len(self.coordinates)} coordinate(s), ({names}); this one has {len(parts)}", start)
        for coordinate, (token, part) in zip(self.coordinates, parts, strict=True):
            if not coordinate.labelled:
                self._check_numeric(line, part)
            elif part not in coordinate.choices and part not in self._labelled():
                hint = suggest(str(part), map(str, coordinate.choices))
                line.fail(f"{part} is not a value of {coordinate.symbol}. {hint}", token)
        return tuple(part for _, part in parts)

    def _rule(self, line: _Line) -> Rule:
        source = self._state(line)
        for coordinate, part in zip(self.coordinates, source, strict=True):
            if part != coordinate.symbol and part.has(coordinate.symbol):
                name = coordinate.symbol
                line.fail(f"in a source, write {name} itself or a value without {name}, not {part}", line.items[0])
        line.expect("->")
        target = self._state(line)
        line.expect(":", " and a rate")
        rate = self._shared_factors_out(self._parser(line).expression())
        self._check_numeric(line, rate)
        condition, counter = None, None
        while line.peek().kind != "end":
            if condition is None and line.accept("if"):
                condition = self._parser(line).condition()
                self._check_labels(line, condition)
            elif counter is None and line.accept("for"):
                counter = Coordinate(self._new_name(line), line=line.number)
                del self.meanings[counter.symbol.name]
                line.expect("in")
                counter = self._range(line, counter, [counter])
            else:
                line.unexpected("'if', 'for' or the end of the line")
        return Rule(source, target, rate, sp.true if condition is None else condition, counter, line.number, line.text)

    def _shared_factors_out(self, rate: sp.Expr) -> sp.Expr:
        """min(n*mu, c*mu) as mu*min(n, c), which shows that c is a size and mu is not."""
        bound = {c.symbol for c in self.coordinates}
        for node in rate.atoms(sp.Min, sp.Max):
            factors = [set(sp.Mul.make_args(sp.factor_terms(arg))) for arg in node.args if arg != 0]
            shared = sp.Mul(*(f for f in set.intersection(*factors) if f.is_Symbol and f not in bound))
            if shared != 1:
                inner = build.extreme(type(node), *(sp.factor_terms(arg) / shared for arg in node.args))
                rate = rate.xreplace({node: shared * inner})
        return rate

    def _labelled(self) -> dict[sp.Symbol, Coordinate]:
        return {c.symbol: c for c in self.coordinates if c.labelled}

    def _check_numeric(self, line: _Line, value: sp.Basic) -> None:
        for symbol in value.free_symbols:
            if symbol in self._labelled() or isinstance(symbol, Label):
                line.fail(f"{symbol} stands for a label, where a number is needed", line.items[0])

    def _check_labels(self, line: _Line, condition: sp.Basic) -> None:
        if problem := label_misuse(condition, self.coordinates):
            line.fail(problem, next(token for token in line.items if token.text.lower() == "if"))


def label_misuse(value: sp.Basic, coordinates: list[Coordinate] | tuple[Coordinate, ...]) -> str | None:
    """What is wrong with the use of labels in a condition or expression, if anything."""
    labelled = {c.symbol: c for c in coordinates if c.labelled}
    if isinstance(value, sp.Eq | sp.Ne):
        for one, other in (value.args, value.args[::-1]):
            if one in labelled:
                if other in labelled or other in labelled[one].choices:
                    return None
                return f"{other} is not a value of {one}. {suggest(str(other), map(str, labelled[one].choices))}"
    if value in labelled or isinstance(value, Label):
        return f"{value} stands for a label, so it can only be compared with one, by = or !="
    return next(filter(None, (label_misuse(arg, coordinates) for arg in value.args)), None)
