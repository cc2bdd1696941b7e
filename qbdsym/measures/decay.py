"""The decay rate: the spectral radius of R on the recurrent phases, which is the largest over their components."""

import sympy as sp
from flint import arb, arb_mat, ctx

from qbdsym.algebra import graphs
from qbdsym.algebra.arithmetic import Matrix, Number, part, sparse
from qbdsym.algebra.factors import Factoring
from qbdsym.algebra.field import TooLarge
from qbdsym.algebra.formula import closed
from qbdsym.algebra.signs import Signs
from qbdsym.methods.problem import Problem
from qbdsym.methods.size import refuse_large
from qbdsym.methods.spectral import Spectrum


def spectral_radius(matrix: Matrix) -> Number:
    """In balls. For any positive x it lies between the least and the largest (M x)_i / x_i (Collatz and Wielandt)."""
    radius = arb(0)
    for phases in graphs.components({i: sparse(row) for i, row in enumerate(matrix)}):
        block = arb_mat(part(matrix, phases, phases))
        if len(phases) == 1:
            radius = radius.max(block[0, 0])
            continue
        # Adding a multiple of I makes the powers converge even if the block is periodic.
        power = (block + arb_mat(len(phases), len(phases), 1) * (sum(block.entries()) / len(phases) ** 2)).mid()
        for _ in range(ctx.prec):
            x = (power * arb_mat([[1]] * len(phases))).mid()
            ratios = [a / b for a, b in zip((block * x).entries(), x.entries(), strict=True)]
            bounds = min(r.lower() for r in ratios).union(max(r.upper() for r in ratios))
            if bounds.rad() < 8 * max(r.rad() for r in ratios) + bounds.mid() * arb(2) ** (16 - ctx.prec):
                break
            power = (power * power / max(x.entries()) ** 2).mid()
        radius = radius.max(bounds)
    return radius


def exact_decay(problem: Problem, recurrent: list[int]) -> sp.Expr:
    """As a formula. The Perron root of a component is the largest pole of the inverse matrix polynomial in the disc."""
    candidates = []
    for phases in problem.blocks.components:
        if phases[0] in recurrent and not problem.blocks.part(phases).is_trapped(range(len(phases))):
            component = problem.component(phases).turned()
            if len(phases) > 1:
                refuse_large(component, one_root=True)
            spectrum = Spectrum(component)
            factoring: Factoring = spectrum.factoring
            inner = [f for f, _ in spectrum.column(0)[1] if f.inside and f.coefficients[0] != 0]
            if inner:
                dominant = max(inner, key=factoring.largest_real_part)
                candidates.append(factoring.largest_inner_root(dominant, "eta"))
    return _largest(list(dict.fromkeys(candidates)), problem)


def _largest(values: list[sp.Expr], problem: Problem) -> sp.Expr:
    if not problem.region.parameters:
        return closed(max(values, key=lambda value: arb(problem.region.value(value)).mid(), default=sp.S.Zero))
    signs = Signs(problem.region.conditions)

    def is_below(one: sp.Expr, other: sp.Expr) -> bool:
        try:
            return signs.sign(signs.field.of(other) - signs.field.of(one)) in (0, 1)
        except TooLarge:
            return False

    kept: list[sp.Expr] = []
    for value in values:
        if not any(is_below(value, other) for other in kept):
            kept = [other for other in kept if not is_below(other, value)] + [value]
    return closed(sp.Max(*kept, evaluate=False) if kept[1:] else kept[0] if kept else sp.S.Zero)
