"""What a report says about a model and its solution."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice, product
from typing import Any

import sympy as sp

from qbdsym.algebra.entry_matrix import EntryMatrix
from qbdsym.chain.grid import as_formulas
from qbdsym.chain.source import State
from qbdsym.chain.system import System
from qbdsym.chain.views import repeating_blocks
from qbdsym.display.lines import J, K, Line, Move, Name, Range, Section
from qbdsym.errors import ModelError, QBDError, suggest
from qbdsym.measures.observable import Observable
from qbdsym.solvers.base import Solver

PARTS = ("model", "blocks", "stability", "R", "G", "law", "means")

_LISTED_STATES = 24
_LAW = "Stationary law"


def _matrix_line(name: str, matrix: Any) -> Line:
    if isinstance(matrix, EntryMatrix):
        return Line(Name(sp.Symbol(name), J, K), matrix.general())
    return Line(sp.Symbol(name), matrix[0, 0] if matrix.shape == (1, 1) else matrix)


def model_section(system: System) -> Section:
    rules, lines = system.rules, []
    if rules is None:
        return replace(blocks_section(system), key="model")
    for c in rules.coordinates:
        values: Any = c.choices or ((c.low, c.low + 1, ()) if c.high == sp.oo else (c.low, (), c.high))
        values = (
            range(c.low, c.high + 1) if not c.choices and c.high - c.low in range(3) and c.low.is_Integer else values
        )
        lines.append(Line(None, Range(c.symbol, sp.Tuple(*values))))
    for rule in rules.rules:
        counter = rule.counter.holds(rule.counter.symbol) if rule.counter else sp.true
        lines.append(
            Line(Move(sp.Tuple(*rule.source), sp.Tuple(*rule.target)), rule.rate, sp.And(rule.condition, counter))
        )
    return Section(
        "model",
        "Model",
        lines,
        f"The states, and the moves with their {'probabilities' if rules.discrete else 'rates'}, are",
    )


def blocks_section(system: System) -> Section:
    blocks = repeating_blocks(system)
    if any(isinstance(block, list) for block in blocks.values()):
        raise ModelError("the chain jumps; ask for blocks(level)")
    plain = len(blocks) == 3
    lines = [_matrix_line(f"A_{1 - step}" if plain else f"B_{step}", blocks[step]) for step in sorted(blocks)[::-1]]
    lead = "The blocks up, within a level and down are" if plain else "The blocks $B_d$ for a step of $d$ levels are"
    return Section("blocks", "Blocks", lines, lead)


def _stability(solver: Solver) -> Section:
    condition = solver.stability(solver.system)
    if condition in (sp.true, sp.false):
        return Section(
            "stability", "Stability", text=f"The chain is {solver.recurrence(solver.system) or 'never stable'}."
        )
    return Section(
        "stability", "Stability", [Line(None, x) for x in sp.And.make_args(condition)], "The chain is stable when"
    )


def _matrix(solver: Solver, letter: str) -> Section:
    system = solver.system
    if system.kind == "level-dependent" and solver.digits is None:
        n = system.symbols[0]
        line = _matrix_line(f"{letter}_{n}", solver.matrix_at(letter, n))
        return Section(letter, letter, [line._replace(where=n > system.chain.head)])
    matrix = solver.matrix(letter)
    if system.kind == "infinite-phase":
        rises = [*range(5)] if solver.digits else [0, 1, sp.Dummy("h", integer=True)]
        lines = [Line(Name(sp.Symbol(letter), sp.sympify(h)), matrix[0, h]) for h in rises]
        return Section(letter, letter, lines, f"With ${letter}_h$ for the entries $h$ places right of the diagonal,")
    text = f"The level jumps, so this holds the blocks ${letter}_1, {letter}_2, \\dots$"
    return Section(letter, letter, [_matrix_line(letter, matrix)], text * (matrix.shape[0] != matrix.shape[1]))


def _probability(state: State, value: sp.Expr) -> Line:
    return Line(Name(sp.Symbol("pi"), *as_formulas(state)), value)


def _law(solver: Solver) -> Section:
    system, n = solver.system, solver.system.symbols[0]
    solver.require_stable()
    states: list[State]
    if system.rules is not None and not system.is_listed:
        level, *phases = system.rules.coordinates
        if system.kind == "infinite-phase":
            states = [(int(level.low) + a, int(phases[0].low) + b) for a, b in ((0, 0), (0, 1), (1, 0))]
        elif system.kind == "geometric":
            states = [state for k in range(3) for state in solver.states(int(level.low) + k)][:_LISTED_STATES]
        else:
            listed = all(c.choices for c in phases)
            states = [(n, *rest) for rest in product(*(c.choices for c in phases))] if listed else [system.symbols]
        return Section("law", _LAW, [_probability(state, solver.probability(state)) for state in states])
    chain = system.chain
    if len(system.symbols) == 1 and chain.top is None and solver.digits is None and chain.reach == 1:
        with suppress(QBDError):
            return Section("law", _LAW, [_probability((n,), solver.probability((n,)))])
    top = chain.top if chain.top is not None else chain.head if system.kind == "repeating" else chain.height
    states = list(islice(chain.states_to(top), _LISTED_STATES + 1))
    law = {s: x for k in {s[0] for s in states} for s, x in zip(chain.states(k), solver.pi(sp.Integer(k)), strict=True)}
    after = [f"These are the first {_LISTED_STATES} states."] if states[_LISTED_STATES:] else []
    if system.kind == "repeating":
        rule = r"\pi_{n-1} R" if chain.repeating.rise == 1 else r"\pi_{n-1} R_1 + \pi_{n-2} R_2 + \dots"
        after.append(f"Above level {top}, the rows of probabilities follow from $\\pi_n = {rule}$.")
    return Section("law", _LAW, [_probability(s, law[s]) for s in states[:_LISTED_STATES]], after=" ".join(after))


def _means(solver: Solver, most: int | None = None) -> Section:
    system = solver.system
    counted = [c.symbol for c in system.rules.coordinates if not c.labelled] if system.rules else system.symbols[:1]
    lines: list[Line] = []
    for symbol in counted[:most]:
        with suppress(*([QBDError] if lines else [])):
            lines.append(Line(Name(sp.Symbol("E"), symbol), solver.mean(Observable(system.symbols, symbol))))
    return Section("means", "Means", lines)


def named_values(key: str, title: str, values: dict[str, sp.Expr]) -> Section:
    return Section(key, title, [Line(sp.Symbol(name), value) for name, value in values.items()])


def sections(solver: Solver, keys: Sequence[str], strict: bool = False) -> list[Section]:
    """Unless `strict`, a part that this chain does not have becomes a remark, or is left out."""
    makers: dict[str, Callable[[Solver], Section]] = {
        "model": lambda solver: model_section(solver.system),
        "blocks": lambda solver: blocks_section(solver.system),
        "stability": _stability,
        **{letter: partial(_matrix, letter=letter) for letter in "RGU"},
        "law": _law,
        "means": _means,
        "mean": partial(_means, most=1),
    }
    found: list[Section] = []
    for key in keys:
        if key not in makers:
            raise ModelError(f"there is no part called {key!r}. {suggest(str(key), makers)}")
        try:
            found.append(makers[key](solver))
        except QBDError as error:
            if strict:
                raise
            if key in ("stability", "law", "means", "mean") and all(s.problem != str(error) for s in found):
                found.append(Section(key, _LAW if key == "law" else key.capitalize(), problem=str(error)))
    return found
