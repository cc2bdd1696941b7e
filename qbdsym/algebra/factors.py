"""Polynomials in z over the parameters: their irreducible factors, and the part of each inside the unit disc."""

from dataclasses import dataclass

import sympy as sp
from flint import arb, fmpz_poly

from qbdsym.algebra import named
from qbdsym.algebra.evaluate import Evaluator
from qbdsym.algebra.field import Field, Poly, factored
from qbdsym.algebra.precision import SAMPLE_BITS, Imprecise, precision, precisions
from qbdsym.algebra.region import Region
from qbdsym.algebra.roots import Root, all_roots
from qbdsym.algebra.shorten import Shortener
from qbdsym.errors import NoClosedForm

Z = sp.Dummy("z", dummy_index=1)


@dataclass(frozen=True)
class Factor:
    """An irreducible polynomial with `inside` roots in the open unit disc, or with all of them on the circle."""

    coefficients: tuple[sp.Expr, ...]
    inside: int
    on_circle: bool

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    @property
    def is_split(self) -> bool:
        return 0 < self.inside < self.degree


class Factoring:
    """Factors polynomials of one field, in which `Z` is a generator, and places their roots."""

    def __init__(self, field: Field, region: Region) -> None:
        self.field, self.region = field, region
        self.position = field.position(Z)
        self.shortener = Shortener(field, region)
        self._placed: dict[str, Factor] = {}

    def factors(self, poly: Poly) -> list[tuple[Factor, int]]:
        """The factors that hold z, with their multiplicities, the lowest degree first."""
        found = [(self._place(f), int(times)) for f, times in factored(poly)[1] if f.degrees()[self.position] > 0]
        return sorted(found, key=lambda pair: pair[0].degree)

    def expressions(self, poly: Poly) -> list[sp.Expr]:
        """The coefficients of the powers of z, each written short."""
        return [self.shortener.best(self.field.element(c)) for c in self.field.coefficients(poly, self.position)]

    def inner_part(self, factor: Factor, label: str) -> list[sp.Expr]:
        """The monic polynomial of the roots inside the disc, or on the circle, as coefficients from the constant up."""
        count, coefficients = factor.inside, factor.coefficients
        if not factor.is_split:
            return [self.shortener.best(self.field.of(c / coefficients[-1])) for c in coefficients]
        if factor.degree == 2:
            return [-self._smaller_root(coefficients, label), sp.S.One]
        roots = [Root(sp.Integer(count), sp.Integer(order), *coefficients) for order in range(1, count + 1)]
        if count == 1 and not all(self.region.value(roots[0], i) > 0 for i in range(len(self.region.points))):
            roots = [roots[0].with_order(-1)]
        values = [root.in_radicals() for root in roots]
        if None in values:
            names = [named.Named(label if count == 1 else f"e_{root.order}", root) for root in roots]
            values = [x if x is not None and x.is_Rational else name for x, name in zip(values, names, strict=True)]
        return [(-1) ** order * value for order, value in enumerate([sp.S.One, *values])][::-1]

    def largest_real_part(self, factor: Factor) -> arb:
        """Of the roots inside the disc, at the first sample point."""
        with precision(SAMPLE_BITS):
            roots = all_roots([self.region.value(c) for c in factor.coefficients])
            return max(root.real.mid() for root in roots[: factor.inside])

    def largest_inner_root(self, factor: Factor, label: str) -> sp.Expr:
        """The largest real root inside the disc."""
        if factor.inside == 1:
            return -self.inner_part(factor, label)[0]
        if factor.degree == 2:
            c, b, _ = self.inner_part(factor, label)
            return (sp.sqrt(self.shortener.best(self.field.of(b * b - 4 * c))) - b) / 2
        root = Root(sp.Integer(factor.inside), sp.S.Zero, *factor.coefficients)
        return root.in_radicals() or named.Named(label, root)

    def _smaller_root(self, coefficients: tuple[sp.Expr, ...], label: str) -> sp.Expr:
        """The roots differ in size throughout the region, so the linear coefficient keeps its sign there."""
        c, b, a = coefficients
        if self.region.value(b) > 0:
            c, b, a = -c, -b, -a
        b = self.shortener.best(self.field.of(-b))
        plain = b * b - 4 * a * c
        radicand = min(plain, self.shortener.best(self.field.of(plain)), key=named.operations)
        if not radicand.free_symbols:
            return sp.expand((b - sp.sqrt(radicand)) / (2 * a))
        powers = (factor.as_base_exp() for factor in sp.Mul.make_args(radicand))
        outside = sp.Mul(*(base ** (power // 2) for base, power in powers if base.is_Symbol))
        radical = outside * sp.sqrt(radicand / outside**2)
        shared = sp.gcd_list([outside, a, b]) if outside != 1 else 1
        a, b, c, radical = a / shared, b / shared, c / shared, radical / shared
        if self.shortener.changes_sign(self.field.parts(self.field.of(a))[0]):
            return named.Named(label, 2 * c / (b + radical))
        return named.Named(label, sp.Mul(sp.S.Half, b - radical, 1 / a))

    def _place(self, poly: Poly) -> Factor:
        key = str(poly)
        if key not in self._placed:
            columns = self.field.coefficients(poly, self.position)
            lead = self.shortener.value_at(columns[-1])
            coefficients = tuple(self.expressions(-poly if lead < 0 else poly))
            if all(c.is_Integer for c in coefficients) and fmpz_poly([int(c) for c in coefficients]).is_cyclotomic():
                self._placed[key] = Factor(coefficients, 0, True)
            else:
                counts = {_count_inside(coefficients, point) for point in self.region.points or [{}]}
                if len(counts) > 1:
                    raise NoClosedForm(
                        "which roots lie inside the unit disc differs between parts of the stable region, so no one "
                        "formula holds; give some parameters values, or use solve(digits=...)"
                    )
                self._placed[key] = Factor(coefficients, counts.pop(), False)
        return self._placed[key]


def _count_inside(coefficients: tuple[sp.Expr, ...], point: dict[sp.Symbol, object]) -> int:
    for bits in precisions(64):
        with precision(bits):
            try:
                sizes = [abs(root) for root in all_roots(list(map(Evaluator(point), coefficients)))]
            except Imprecise:
                continue
            if not any(size.overlaps(arb(1)) for size in sizes):
                return sum(1 for size in sizes if size < 1)
    raise NoClosedForm("a root cannot be told apart from the unit circle; use solve(digits=...)")
