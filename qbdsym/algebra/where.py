"""The "where" list of some formulas: which parts get a name, and in which order they are defined."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any

import sympy as sp

from qbdsym.algebra import named
from qbdsym.algebra.named import Named
from qbdsym.algebra.tidy import with_repeats_named
from qbdsym.notation.tokens import bare

_INLINE_OPERATIONS = 40


def arranged(values: Sequence[sp.Basic]) -> tuple[list[sp.Basic], list[tuple[sp.Expr, sp.Expr]]]:
    """The values and their "where" list, with plain symbols for names. A nameless step used once is written in."""
    values = with_repeats_named(values)
    steps = named.all_steps(values)
    uses: Counter[sp.Basic] = Counter()
    for value in (*values, *(step.definition for step in steps)):
        uses.update(node for node in sp.preorder_traversal(value) if isinstance(node, Named))
    taken = {bare(symbol.name) for value in values for symbol in named.parameters_of(value) if not symbol.is_Dummy}
    replaced: dict[sp.Basic, sp.Basic] = {}
    numbers = count(1)
    where = []
    for step in _reading_order(values):
        definition = step.definition.xreplace(replaced)
        if not step.label and (
            definition.is_Symbol or (uses[step] == 1 and named.operations(definition) <= _INLINE_OPERATIONS)
        ):
            replaced[step] = definition
            continue
        name = step.label or next(name for number in numbers if bare(name := f"x_{number}") not in taken)
        while bare(name) in taken:
            name += "'"
        taken.add(bare(name))
        replaced[step] = sp.Symbol(name)
        where.append((replaced[step], definition))
    shown = [value.xreplace(replaced) for value in values]
    return _with_terms_listed(shown, where)


def _reading_order(values: Iterable[sp.Basic]) -> list[Named]:
    """Each step after those that it uses; steps of equal depth by their labels."""

    def key(step: Named) -> tuple[Any, ...]:
        return step.depth, [int(x) if x.isdigit() else x for x in re.split("([0-9]+)", step.label)]

    return sorted(named.all_steps(values), key=key)


def _with_terms_listed(
    values: list[sp.Basic], where: list[tuple[sp.Expr, sp.Expr]]
) -> tuple[list[sp.Basic], list[tuple[sp.Expr, sp.Expr]]]:
    """Add the definitions of named sequences, and rename bound variables that look like a parameter."""
    pending = [*values, *(definition for _, definition in where)]
    sequences: dict[sp.Expr, sp.Expr] = {}
    for value in pending:
        for node in sp.preorder_traversal(value):
            if hasattr(node, "general_term") and (term := node.general_term())[0] not in sequences:
                sequences[term[0]] = term[1]
    where = [*sequences.items(), *where]
    holders = [x for x in (*values, *(x for pair in where for x in pair)) if x.has(sp.Dummy)]
    near = {s.name for x in (*holders, *(x for _, x in where)) for s in x.free_symbols if not s.is_Dummy}
    fresh = {d: sp.Dummy(d.name + "'", integer=True) for x in holders for d in x.atoms(sp.Dummy) if d.name in near}
    return [x.xreplace(fresh) for x in values], [(a.xreplace(fresh), b.xreplace(fresh)) for a, b in where]
