"""Named steps: symbols that carry their definition, so that a large formula is a graph and never a tree."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import sympy as sp


def digest(value: sp.Basic) -> str:
    """A fingerprint of an expression that is the same in every process."""

    def spell(node: sp.Basic) -> str:
        if node.is_Rational:
            return f"{node.p:x}/{node.q:x}"
        if isinstance(node, Named):
            return node.name
        if node.is_Symbol:
            own = node.dummy_index if node.is_Dummy else type(node).__name__
            return f"{own}:{node.name}:{sorted(node._assumptions_orig.items())}"
        return f"{type(node).__name__}({','.join(map(spell, node.args))})" if node.args else sp.srepr(node)

    return hashlib.blake2b(spell(value).encode(), digest_size=10).hexdigest()


class Named(sp.Symbol):
    """A name for `definition`, which may use other steps. An empty label is numbered when it is printed."""

    label: str
    definition: sp.Expr
    uses: tuple["Named", ...]
    parameters: frozenset[sp.Symbol]
    depth: int

    def __new__(cls, label: str, definition: sp.Expr) -> "Named":
        self = sp.Symbol.__xnew__(cls, f"{label}#{digest(definition)}")
        self.label, self.definition = label, definition
        self.uses = steps_in(definition)
        self.parameters = parameters_of(definition)
        self.depth = 1 + max((step.depth for step in self.uses), default=0)
        return self

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.label, self.definition), {}

    def __getstate__(self) -> None:
        return None


def steps_in(value: sp.Basic) -> tuple[Named, ...]:
    return tuple(sorted((s for s in value.free_symbols if isinstance(s, Named)), key=lambda step: step.name))


def parameters_of(value: sp.Basic) -> frozenset[sp.Symbol]:
    """The free symbols, seen through the steps."""
    return frozenset().union(*(s.parameters if isinstance(s, Named) else (s,) for s in value.free_symbols))


def all_steps(values: Iterable[sp.Basic], known: Callable[[Named], bool] = lambda step: False) -> list[Named]:
    """Every step that the values need, each after those that it uses. Stops at `known` steps."""
    pending = [step for value in values for step in steps_in(value)]
    found: set[Named] = set()
    while pending:
        step = pending.pop()
        if step not in found and not known(step):
            found.add(step)
            pending.extend(step.uses)
    return sorted(found, key=lambda step: (step.depth, step.name))


def operations(value: sp.Basic) -> int:
    """About what sympy's `count_ops` gives, much faster. A step counts as a symbol."""
    if value.is_Rational:
        return (value.q != 1) + (abs(value.p).bit_length() + value.q.bit_length()) // 32
    if not value.args:
        return 0
    if value.is_Pow and value.exp == -1:
        return operations(value.base)
    own = len(value.args) - 1 - (value.args[0] == -1) if value.is_Add or value.is_Mul else 1
    return own + sum(map(operations, value.args))


def length(value: sp.Basic, labelled_are_free: bool = False) -> int:
    """The operations in a formula and in its list of steps."""
    steps = all_steps([value], lambda step: labelled_are_free and bool(step.label))
    return operations(value) + sum(2 + operations(step.definition) for step in steps)


def name(label: str, definition: sp.Expr) -> sp.Expr:
    """A step for the definition, unless it is too simple to need one."""
    return definition if definition.is_Atom and operations(definition) < 4 else Named(label, definition)


def rewritten(
    values: list[sp.Basic], mapping: Mapping[sp.Basic, sp.Basic], keep: Callable[[Named, sp.Expr], sp.Expr]
) -> list[sp.Basic]:
    """The values with symbols replaced inside every step. `keep(step, new definition)` stands in for each step."""
    replaced = dict(mapping)
    for step in all_steps(values):
        replaced[step] = keep(step, step.definition.xreplace(replaced))
    return [value.xreplace(replaced) for value in values]


def index(letter: str) -> sp.Dummy:
    """The bound variable of a sum. It clashes with no symbol of the user's, and is the same in every process."""
    return sp.Dummy(letter, dummy_index=int.from_bytes(letter.encode(), "big"), integer=True)
