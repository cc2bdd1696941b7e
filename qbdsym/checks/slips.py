"""The usual ways to go wrong, recognised in a claim that has been found wrong."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import sympy as sp

from qbdsym.algebra import named
from qbdsym.algebra.field import Field, TooLarge, terms
from qbdsym.algebra.precision import is_zero
from qbdsym.algebra.printing import Text
from qbdsym.algebra.region import Region
from qbdsym.algebra.shorten import shortest
from qbdsym.chain.balance import PI, listed_equations
from qbdsym.chain.from_blocks import read_blocks
from qbdsym.chain.source import show
from qbdsym.chain.system import System
from qbdsym.chain.views import repeating_blocks
from qbdsym.checks.claims import Claim
from qbdsym.checks.truth import Truth
from qbdsym.errors import QBDError


def matrix_slip(
    letter: str, entries: list[Claim], truth: Truth, agrees: Callable[[Claim, sp.Expr], bool]
) -> str | None:
    """Another matrix that all the claimed entries belong to."""
    found = []
    for description, make in _candidates(letter, truth):
        with suppress(QBDError, IndexError):
            matrix = make()
            if all(agrees(claim, matrix[claim.subject.args]) for claim in entries):
                found.append(description)
    return f"this is {'; it is also '.join(found[:2])}" if found else None


def _candidates(letter: str, truth: Truth) -> Iterator[tuple[str, Callable[[], Any]]]:
    other = "G" if letter == "R" else "R"

    def swapped() -> Any:
        blocks, time = _blocks(truth.system), "discrete" if truth.system.discrete else "continuous"
        local = sp.Matrix(blocks[0]) - sp.diag(*blocks[0].diagonal())
        rules = read_blocks({"up": blocks[-1], "local": local, "down": blocks[1]}, None, time)
        return Truth(System(rules), truth.solver.digits).matrix(letter)

    yield f"{other}, not {letter}", lambda: truth.matrix(other)
    yield f"the {letter} of the chain with up and down swapped (A0 is up, and A2 is down)", swapped
    if truth.matrix(letter).shape[0] != 1:
        yield f"the transpose of {letter}", lambda: _corner(truth.matrix(letter)).T
        yield f"the transpose of {other}", lambda: _corner(truth.matrix(other)).T


def _corner(matrix: Any) -> Any:
    return matrix[:8, :8] if matrix.shape[0] == sp.oo else matrix


def _blocks(system: System) -> dict[int, Any]:
    return {step: _corner(block) for step, block in repeating_blocks(system).items()}


def solves_equation(letter: str, entries: dict[tuple[int, ...], sp.Expr], system: System, tolerance: sp.Expr) -> bool:
    """Whether numbers for all entries, or for a corner of an infinite triangular matrix, solve the matrix equation."""
    with suppress(QBDError, KeyError):
        blocks = _blocks(system)
        size = 4 if system.kind == "infinite-phase" else blocks[0].rows
        x = sp.Matrix(size, size, lambda i, j: entries[i, j])
        blocks = {step: block[:size, :size] for step, block in blocks.items()}
        blocks[0] -= sp.eye(size) * int(system.discrete)
        if letter in "RG" and (max(blocks) if letter == "R" else -min(blocks)) == 1:
            parts = [x ** (1 - step) * a if letter == "R" else a * x ** (step + 1) for step, a in blocks.items()]
            scale = max(abs(value) for part in parts for value in part)
            return all(abs(value) <= 8 * tolerance * scale for value in sum(parts[1:], parts[0]))
    return False


def simple_slip(claimed: sp.Expr, true: sp.Expr, region: Region) -> str | None:
    """A short factor or term that would make the claim right."""
    found = []
    with suppress(TooLarge, ZeroDivisionError):
        field = Field(2_000)
        ratio, gap = field.of(true) / field.of(claimed), field.of(true) - field.of(claimed)
        repairs = [(ratio, "a factor: multiply it by"), (gap, "a term: add")]
        for value, words in repairs[: 1 + all(map(field.plainly_positive, field.parts(gap)))]:
            if not is_zero(ratio) and terms(value) <= 6 and field.is_rational(value):
                repair = shortest(field.to_sympy(value), region)
                if not repair.is_Rational or max(abs(repair.p), repair.q) < 13:
                    found.append((named.operations(repair), f"the claim is off by {words} {Text().doprint(repair)}"))
    size, words = min(found, default=(0, ""))
    return words if found and size <= 5 else None


def at_its_shortest(formula: sp.Expr, region: Region) -> sp.Expr:
    """One entry on its own may be shorter than it is among the others, in their names."""
    with suppress(TooLarge, ZeroDivisionError):
        field = Field(200)
        if terms(value := field.of(formula)) <= 30 and field.is_plain(*field.parts(value)):
            return min(formula, shortest(field.to_sympy(value), region), key=named.length)
    return formula


def _coefficients(value: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """Of each probability, or endless sum of them."""
    sums = {node: sp.Dummy() for node in value.atoms(sp.Sum)}
    value = sp.expand(value.xreplace(sums))
    keys = {node: node for node in sorted(value.atoms(PI), key=str)} | {dummy: node for node, dummy in sums.items()}
    return {key: value.coeff(node) for node, key in keys.items()}


def balance_slip(claim: Claim, system: System) -> tuple[bool, list[str]]:
    """Whether an equation for given states is a balance equation, and if not, how it differs from the nearest."""
    ours = _coefficients(claim.subject - claim.value)
    states = [node.args for node in ours if node.func == PI]
    if not states or sp.expand(claim.subject - claim.value - sum(x * key for key, x in ours.items())) != 0:
        return False, []
    chain = system.with_few_phases(int(max([0, *(s[1] for s in states if s[1:] and s[1].is_Integer)])) + 4).chain
    top, options = int(max(state[0] for state in states)), []
    alone = claim.subject.atoms(PI) if len(claim.subject.atoms(PI)) == 1 else set()  # the state whose outflow it is
    for equation in listed_equations(chain, top if chain.top is None else min(top, chain.top)):
        if (own := PI(*equation.state)) in ours:
            true = _coefficients(equation.equality.lhs - equation.equality.rhs)
            gaps = (
                sp.expand(ours.get(key, 0) * true.get(own, 0) - true.get(key, 0) * ours[own])
                for key in {**ours, **true}
            )
            if own in true and not any(gaps):
                return True, []
            for side in (1, -1):
                wrong = {
                    key: gap
                    for key in {**ours, **true}
                    if (gap := sp.expand(true.get(key, 0) - side * ours.get(key, 0)))
                }
                distance = sum(len(sp.Add.make_args(gap)) for gap in wrong.values())
                options.append(((own not in alone, distance), equation, wrong))
    if not options:
        return False, []
    _, equation, wrong = min(options, key=lambda option: option[0])
    text, lines = Text().doprint, []
    for key, gap in wrong.items():
        outflow = key == PI(*equation.state)
        for term in sp.Add.make_args(gap if outflow else -gap):
            extra = term.could_extract_minus_sign()
            fault = f"{'should not be in' if extra else 'is missing from'} the {'outflow' if outflow else 'inflow'}"
            lines.append(f"the term {text((-term if extra else term) * key)} {fault}")
    return False, [*lines[:4], f"the balance equation of state {show(equation.state)} is {text(equation.equality)}"]
