"""Exact zero tests: a difference is reduced modulo the polynomials that define its roots.

Named coefficients of an inner factor are written as symmetric functions of unknown roots x_1, ..., x_k. These
satisfy a triangular set of equations: the polynomial itself, and its divided differences (Cauchy's modules).
"""

from itertools import combinations
from math import prod

import sympy as sp

from qbdsym.algebra import named
from qbdsym.algebra.canonical import Canonical
from qbdsym.algebra.field import Element, Field, Poly, Quotient, factored
from qbdsym.algebra.formula import opened
from qbdsym.algebra.precision import is_zero
from qbdsym.algebra.roots import Root
from qbdsym.algebra.signs import Signs

_MOST_TERMS = 12_000
_MOST_WORK = 6_000_000


class Prover(Canonical):
    """Its operations raise `TooLarge` once a fixed amount of work is used up."""

    def __init__(self) -> None:
        super().__init__(Field(_MOST_TERMS, most_work=_MOST_WORK))
        self.field.splits_powers = True

    def of(self, value: sp.Expr) -> Element:
        return self.field.of(opened(value))

    def vanishes(self, value: Element) -> bool | None:
        """None if the field cannot tell, as its generators may be related in ways that it does not know."""
        field = self.field
        if not isinstance(value, Quotient):
            return not value
        num = field.parts(value)[0]
        if field.is_plain(num):
            return False
        groups: dict[tuple[sp.Expr, ...], dict[int, Root]] = {}
        for position in field.used(num):
            root = getattr(field.generators[position], "definition", None)
            if isinstance(root, Root) and not root.is_single:
                groups.setdefault((root.count, *root.coefficients), {})[position] = root
        for members in groups.values():
            num = self._in_roots(num, members)
        return is_zero(field.reduced(field.element(num))) or None

    def _in_roots(self, num: Poly, members: dict[int, Root]) -> Poly:
        field, root = self.field, next(iter(members.values()))
        modulus = field.cleared([field.of(c) for c in root.coefficients])
        positions = [field.position(sp.Dummy("x")) for _ in range(root.count)]
        images, roots = list(field.ring.gens()), [field.ring.gen(position) for position in positions]
        for position, member in members.items():
            images[position] = sum(prod(chosen) for chosen in combinations(roots, member.order))
        moduli = [[field.adopt(c) for c in modulus]]
        for x in roots[:-1]:
            quotient = [moduli[-1][-1]]
            for c in moduli[-1][-2:0:-1]:
                quotient.insert(0, c + x * quotient[0])
            moduli.append(quotient)
        field.spend(len(num) * sum(int(field.adopt(num).degrees()[i]) for i in members) ** root.count)
        num = field.adopt(num).compose(*images)
        for position, own in reversed(list(zip(positions, moduli, strict=True))):
            num = field.remainder(num, position, own)[0]
        return num


def with_branches_taken(value: sp.Expr, signs: Signs) -> sp.Expr:
    """The value with each min, max, abs and root of a square decided, where the conditions decide it."""
    field = signs.field

    def decide(node: sp.Basic) -> sp.Basic:
        if not node.args or not isinstance(node, sp.Expr) or isinstance(node, sp.Sum | sp.Piecewise | Root):
            return node
        args = [decide(arg) for arg in node.args]
        if isinstance(node, sp.Abs) and (side := signs.sign(field.of(args[0]))) is not None:
            return side * args[0]
        if isinstance(node, sp.Min | sp.Max) and (side := signs.sign(field.of(args[0] - args[1]))) is not None:
            return node.func(args[(side > 0) == isinstance(node, sp.Min)], *args[2:])
        if node.is_Pow and node.exp.is_Rational and node.exp.q == 2:
            for poly, direction in zip(field.parts(field.of(args[0])), (1, -1), strict=True):
                for factor, times in factored(poly)[1]:
                    if times > 1 and not field.plainly_positive(factor) and (side := signs.sign(field.element(factor))):
                        outside = (side * field.expanded(factor)) ** (direction * (int(times) // 2))
                        inside = field.to_sympy(field.of(args[0] / outside**2))
                        return outside**node.exp.p * decide(inside**node.exp)
        return node if args == list(node.args) else node.func(*args)

    return decide(named.rewritten([value], {}, lambda step, x: named.name(step.label, decide(x)))[0])
