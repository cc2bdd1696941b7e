"""A phase graph with several strong components.

In a suitable order of the phases the blocks, and so G, are block triangular. Each diagonal block of G solves the
equation of its own component. The block X between components c and d then solves the Sylvester equation

    (A1_cc + A0_cc G_cc) X + A0_cc X G_dd = -(what the blocks between them contribute),

which is regular because c is left for good. For single phases its divisor is -(A1_cc + A0_cc (G_cc + G_dd)) > 0.
"""

from qbdsym.algebra.arithmetic import Arithmetic, Matrix, Number, negated, part, sparse
from qbdsym.methods import rank_one, spectral
from qbdsym.methods.problem import Factors, Method, Problem, jump_refusal, other_side
from qbdsym.methods.size import refuse_large


def solve_component(problem: Problem, numbers: Arithmetic) -> Matrix:
    """G for irreducible phases, by the simplest method that applies."""
    blocks, family = problem.blocks, problem.matrices(numbers)
    if not any(map(sparse, family[-1])):
        return numbers.zeros(blocks.size, blocks.size)
    if not any(map(sparse, family[1])):
        return numbers.solve(negated(family[0]), family[-1])
    side = problem if blocks.size == 1 else rank_one.choose_side(problem)
    if side is not None:
        solved = [rank_one.solve_side(side, numbers)]
    else:
        spectrum = spectral.simpler_side(problem)
        side, solved = spectrum.problem, spectrum.solve(numbers)
    return (solved if side.dual == problem.dual else other_side(numbers, side.matrices(numbers), solved))[0]


def solve_side(problem: Problem, numbers: Arithmetic, given: dict[tuple[int, int], Number] | None = None) -> Matrix:
    """G, or the transpose of R. Entries between single phases may be `given`."""
    family, size = problem.matrices(numbers), problem.blocks.size
    up, local, down = family[1], family[0], family[-1]
    order = problem.blocks.components[:: -1 if problem.dual else 1]
    g, u = numbers.zeros(size, size), numbers.zeros(size, size)  # u = A1 + A0 G

    def store(rows: list[int], columns: list[int], block: Matrix) -> None:
        for i, values in zip(rows, block, strict=True):
            for j, x in zip(columns, values, strict=True):
                g[i][j] = numbers.label(x, f"R_{j},{i}" if problem.dual else f"G_{i},{j}")

    def combined(base: Matrix, left: Matrix, rows: list[int], columns: list[int]) -> Matrix:
        return numbers.add(
            part(base, rows, columns), numbers.product([left[i] for i in rows], part(g, range(size), columns))
        )

    for first in reversed(range(len(order))):
        rows = order[first]
        for columns in order[first:]:
            if given and (rows[0], columns[0]) in given:
                g[rows[0]][columns[0]] = given[rows[0], columns[0]]
            elif columns is rows:
                store(rows, rows, solve_component(problem.component(rows), numbers))
            else:
                # The block of G that is sought is still zero, so these products leave it out.
                crossing = numbers.product(combined(local, up, rows, columns), part(g, columns, columns))
                constant = numbers.add(combined(down, u, rows, columns), crossing)
                own, climb, target = negated(part(u, rows, rows)), part(up, rows, rows), part(g, columns, columns)
                store(rows, columns, _sylvester(numbers, own, climb, target, constant))
            for i, values in zip(rows, combined(local, up, rows, columns), strict=True):
                for j, x in zip(columns, values, strict=True):
                    u[i][j] = x
    return g


def _sylvester(numbers: Arithmetic, own: Matrix, climb: Matrix, target: Matrix, constant: Matrix) -> Matrix:
    """X with own X - climb X target = constant."""
    if not any(map(sparse, constant)):
        return constant
    if len(target) == 1:
        shifted = [[x - y * target[0][0] for x, y in zip(a, b, strict=True)] for a, b in zip(own, climb, strict=True)]
        return numbers.solve(shifted, constant)
    return numbers.stein(numbers.solve(own, climb), numbers.solve(own, constant), target)


def check_components(problem: Problem) -> None:
    for phases in problem.blocks.components:
        component = problem.component(phases)
        if len(phases) > 1 and {1, -1} <= component.blocks.jumps.keys():
            side = rank_one.choose_side(component)
            if side is None or not rank_one.is_explicit(side):
                refuse_large(component, one_root=side is not None)


class Triangular(Method):
    name = "triangular"

    def refusal(self, problem: Problem) -> str | None:
        if len(problem.blocks.components) == 1 and problem.blocks.size > 1:
            return "every phase can reach every other"
        return jump_refusal(problem.blocks)

    def check_size(self, problem: Problem) -> None:
        check_components(problem)

    def solve(self, problem: Problem, numbers: Arithmetic) -> Factors:
        problem.note(
            f"The phase graph has {len(problem.blocks.components)} strong components, so $R$ and $G$ are block "
            "triangular. Each diagonal block solves the equation of its own component; for a single phase that is a "
            "quadratic, of which we take the smaller root. Each block between two components then follows from a "
            "linear (Sylvester) equation in the blocks that lie between them."
        )
        return Factors(
            problem, numbers, lambda: [solve_side(problem, numbers)], lambda: [solve_side(problem.turned(), numbers)]
        )
