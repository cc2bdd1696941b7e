"""The equations that a solution must satisfy, as pairs of sides in any arithmetic. The sides are arranged not to
cancel, so that a relative comparison sees an error in the smallest entry."""

from collections.abc import Callable, Iterator
from typing import Any

import sympy as sp

from qbdsym.algebra.arithmetic import Arithmetic, Matrix, Number, negated, scaled
from qbdsym.algebra.elimination import add_multiple
from qbdsym.chain.chain import Chain
from qbdsym.chain.source import State, show
from qbdsym.measures.law import generator_block

Sides = Iterator[tuple[str, Number, Number]]
Probability = Callable[[State], sp.Expr]


def lifted_matrix(numbers: Arithmetic, matrix: Any) -> Matrix:
    return [[numbers.of(x) for x in row] for row in matrix.tolist()]


def entries(left: Matrix, right: Matrix, what: str = "entry") -> Sides:
    for i, rows in enumerate(zip(left, right, strict=True)):
        for j, (a, b) in enumerate(zip(*rows, strict=True)):
            yield f"{what} ({i}, {j})", a, b


def matrix_equation(numbers: Arithmetic, blocks: dict[int, Any], letter: str, matrix: Any) -> Sides:
    """The sum of A_d G^(d + 1), or of R^(1 - d) A_d, over the steps d is zero. The diagonal is the right side."""
    family, x = {step: lifted_matrix(numbers, block) for step, block in blocks.items()}, lifted_matrix(numbers, matrix)
    total = numbers.zeros(len(x), len(x))
    for i, row in enumerate(family[0]):
        total[i][i], row[i] = -row[i], numbers.zero

    def times(block: Matrix) -> Matrix:
        return numbers.product(block, x) if letter == "G" else numbers.product(x, block)

    value, *rest = (family[step] for step in sorted(family, reverse=letter == "G"))
    for block in rest:
        value = numbers.add(times(value), block)
    return entries(value, times(total))


def level_equation(numbers: Arithmetic, chain: Chain, level: int, g: Any, above: Any) -> Sides:
    """A2 + A1 G_k + A0 G_(k+1) G_k = 0."""
    states, (own, next_up) = chain.states(level), (lifted_matrix(numbers, x) for x in (g, above))
    up, local, down = (generator_block(numbers, chain, states, chain.states(level + k)) for k in (1, 0, -1))
    held = numbers.zeros(len(states), len(states))
    for i, row in enumerate(local):
        held[i][i], row[i] = -row[i], numbers.zero
    returning = numbers.product(up, numbers.product(next_up, own))
    return entries(numbers.add(down, returning, numbers.product(local, own)), numbers.product(held, own))


def split_blocks(numbers: Arithmetic, r: Any, g: Any) -> tuple[list[Matrix], list[Matrix]]:
    """The R_i and the G_i, from the matrices that hold them."""
    size, rises, falls = g.rows, lifted_matrix(numbers, r), lifted_matrix(numbers, g)
    return (
        [rises[i : i + size] for i in range(0, r.rows, size)],
        [[row[i : i + size] for row in falls] for i in range(0, g.cols, size)],
    )


def factorisation(numbers: Arithmetic, blocks: dict[int, Any], r: Any, u: Any, g: Any) -> Sides:
    """The sum of A_d z^d is (I - R_1 z - ...) U (I - G_1/z - ...). With steps of one level: R U = -A0, U G = -A2
    and U = A1 + R A2."""
    (rises, falls), held = split_blocks(numbers, r, g), lifted_matrix(numbers, u)
    off = [[numbers.zero if i == j else x for j, x in enumerate(row)] for i, row in enumerate(held)]
    diagonal = negated(numbers.add(held, negated(off)))
    parts = [(0, off, 1), (0, diagonal, -1)]  # the power of z, a nonnegative term, and its sign
    parts += [(i, numbers.product(x, part), -side) for i, x in enumerate(rises, 1) for _, part, side in parts]
    parts += [(i - k, numbers.product(part, x), -side) for k, x in enumerate(falls, 1) for i, part, side in parts]
    for step, block in blocks.items():
        own = lifted_matrix(numbers, block)
        total = [[-x if i == j and not step else numbers.zero for j, x in enumerate(row)] for i, row in enumerate(own)]
        left, right = ([part for i, part, side in parts if (i, side) == (step, sign)] for sign in (-1, 1))
        yield from entries(numbers.add(own, total, *left), numbers.add(total, *right), f"step {step}, entry")


def tail_sums(numbers: Arithmetic, chain: Chain, probability: Probability, r: Any, g: Any) -> list[list[Number]]:
    """The sums of pi(n) and n pi(n) over the levels above the head, from pi(n) = pi(n-1) R_1 + pi(n-2) R_2 + ..."""
    rises, size = split_blocks(numbers, r, g)[0], len(chain.phases)
    first, weighted = numbers.zeros(1, size), numbers.zeros(1, size)
    for jump, block in enumerate(rises, 1):
        for level in range(chain.head - jump + 1, chain.head + 1):
            row = numbers.product([[numbers.of(probability((level, *phase))) for phase in chain.phases]], block)
            first, weighted = numbers.add(first, row), numbers.add(weighted, scaled(row, level + jump))
    rest = numbers.add(numbers.identity(size), *map(negated, rises))
    total = numbers.solve_left(rest, first)
    onward = (scaled(numbers.product(total, block), jump) for jump, block in enumerate(rises, 1))
    return [total[0], [] if numbers.exact else numbers.solve_left(rest, numbers.add(weighted, *onward))[0]]


def balance(
    numbers: Arithmetic,
    states: list[State],
    sources: list[State],
    moves: Callable[[State], Any],
    probability: Probability,
    extra: dict[State, Number] | None = None,
) -> Sides:
    """The flow out of each state equals that from the sources, and any `extra`."""
    inflow, wanted = dict(extra or {}), set(states)
    for source in sources:
        if rates := {target: numbers.of(rate) for target, rate in moves(source).items() if target in wanted}:
            add_multiple(inflow, numbers.of(probability(source)), rates)
    for state in states:
        outflow = numbers.of(probability(state)) * numbers.sum(map(numbers.of, moves(state).values()))
        yield f"state {show(state)}", outflow, inflow.get(state, numbers.zero)
