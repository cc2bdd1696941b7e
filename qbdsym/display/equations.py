"""A model's own equations and text."""

import re
from typing import Any

import sympy as sp

from qbdsym.algebra.printing import Text
from qbdsym.chain.balance import Equation
from qbdsym.chain.system import System
from qbdsym.display import text, typeset
from qbdsym.display.lines import Line, Section
from qbdsym.errors import ModelError
from qbdsym.notation.rules import Rules
from qbdsym.notation.tokens import spelled


class Balance(sp.Eq):
    """Outflow = inflow, for the values of the coordinates at which `where` holds."""

    where: sp.Basic = sp.true

    @classmethod
    def of(cls, equation: Equation) -> "Balance":
        found = sp.Basic.__new__(cls, *equation.equality.args)
        found.where = equation.where
        return found

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Balance.of, (Equation((), sp.Eq(*self.args, evaluate=False), self.where),)


class Equations(list[Balance]):
    def _section(self) -> list[Section]:
        return [Section("balance", "", [Line(equation.lhs, equation.rhs, equation.where) for equation in self])]

    def latex(self) -> str:
        return typeset.fragment(self._section())

    def __repr__(self) -> str:
        return text.report(self._section())

    def _repr_latex_(self) -> str:
        return typeset.summary(self._section(), "Balance equations", "print them to see them all", 24)


def model_text(system: System, source: str | None) -> str:
    """The source, with a line for each value in place of any that it had."""
    rules = system.definition
    if source is None or not isinstance(rules, Rules):
        raise ModelError("a model made from blocks has no text; its blocks are A0, A1, A2 and blocks(level)")
    values = {s.name: x for s, x in system.values.items() if s in rules.parameters and rules.defaults.get(s) != x}
    names = ((line, re.match(r"\s*(\w+)\s*=", line)) for line in source.splitlines())
    kept = [line for line, match in names if not (match and "->" not in line and spelled(match[1]) in values)]
    return "\n".join([*kept, *(f"{name} = {Text().doprint(value)}" for name, value in values.items())]) + "\n"
