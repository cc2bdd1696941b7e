"""Exact fields on python-flint: rational functions of the parameters, with square roots and named roots adjoined.

A constant is an `fmpq`; anything else is a `Quotient` of integer polynomials without a common factor. Square
roots are reduced and kept out of denominators, which makes the form canonical. Named roots may stand in a
denominator, since that is nearly always shorter; `reduced` and `balanced` give the other forms. Whatever
else an expression holds (min, a power with a symbol as its exponent) becomes one more independent generator.
An element that reduces to zero is zero; the converse can fail if generators are related in a hidden way.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpz_mpoly_ctx

from qbdsym.algebra.named import Named, all_steps
from qbdsym.algebra.precision import to_fmpq, to_rational
from qbdsym.algebra.roots import Root

Poly = Any  # fmpz_mpoly
Element = Any  # fmpq or Quotient


class TooLarge(ArithmeticError):
    """The exact value would have more terms than the field allows."""


def terms(value: Element) -> int:
    return len(value.num) + len(value.den) if isinstance(value, Quotient) else 1


def size(value: Element) -> int:
    """The terms, with long coefficients counted as several."""
    return terms(value) * (1 + value.den.leading_coefficient().bit_length() // 64) if isinstance(value, Quotient) else 1


def factored(poly: Poly, square_free: bool = False) -> tuple[Any, list[tuple[Poly, int]]]:
    """The content, and the factors with their powers."""
    try:
        return poly.factor_squarefree() if square_free else poly.factor()
    except OverflowError:  # python-flint 0.9 cannot sort integer factors with large coefficients.
        ring = poly.context()
        rational = fmpq_mpoly(poly, fmpq_mpoly_ctx.get(ring.names(), "lex"))
        content, factors = rational.factor_squarefree() if square_free else rational.factor()
        return content.p, [(ring.from_dict({m: c.p for m, c in f.terms()}), power) for f, power in factors]


class Quotient:
    __slots__ = ("den", "field", "num")

    def __init__(self, field: "Field", num: Poly, den: Poly) -> None:
        self.field, self.num, self.den = field, num, den

    def is_zero(self) -> bool:
        return False

    def __neg__(self) -> "Quotient":
        return Quotient(self.field, -self.num, self.den)

    def __add__(self, other: Element) -> Element:
        field = self.field
        (a, b), (c, d) = field.parts(self), field.parts(other)
        if b == d:
            return field.cancel(a + c, b)
        shared = b.gcd(d)
        b, d = b / shared, d / shared
        num = field.times(a, d) + field.times(c, b)
        common = num.gcd(shared)
        return field.finish(num / common, field.times(field.times(b, d), shared / common))

    def __mul__(self, other: Element) -> Element:
        field = self.field
        (a, b), (c, d) = field.parts(self), field.parts(other)
        left, right = a.gcd(d), c.gcd(b)
        return field.finish(field.times(a / left, c / right), field.times(b / right, d / left))

    def __pow__(self, exponent: int) -> Element:
        if exponent < 0:
            return self.field.inverse(self) ** -exponent
        if exponent <= 1:
            return self if exponent else fmpq(1)
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    def __sub__(self, other: Element) -> Element:
        return self + -other

    def __rsub__(self, other: Element) -> Element:
        return -self + other

    def __truediv__(self, other: Element) -> Element:
        return self * self.field.inverse(other)

    def __rtruediv__(self, other: Element) -> Element:
        return self.field.inverse(self) * other

    __radd__ = __add__
    __rmul__ = __mul__


class Field:
    """Generators are added as needed. `most_terms` bounds every polynomial, and `most_work` all products together."""

    splits_powers = False  # whether (a/b)^(m+n) becomes four powers, which finds more zeros but is longer
    reduces_roots = True  # Without this a square root is one more positive symbol, and may stay in a denominator.

    def __init__(self, most_terms: int = 200_000, most_work: float = float("inf")) -> None:
        self.most_terms, self._work_left = most_terms, most_work
        self.generators: list[sp.Expr] = []
        self.square_roots: dict[int, list[Poly]] = {}  # generator -> coefficients of its polynomial
        self.roots: dict[int, list[Poly]] = {}
        self.algebraic: set[int] = set()
        self.aliases: dict[int, tuple[Named, Element]] = {}  # square root -> a named root that is linear in it
        self.ring = fmpz_mpoly_ctx.get(("x", 8), "lex")
        self._patience = 12
        self._elements: dict[sp.Basic, Element] = {}
        self._positions: dict[sp.Expr, int] = {}

    # From sympy

    def of(self, value: sp.Basic) -> Element:
        if value.is_Rational:
            return fmpq(value.p, value.q)
        if value not in self._elements:
            if isinstance(value, Named):
                for step in all_steps([value], self._elements.__contains__):
                    self._elements[step] = self._convert(step)
            else:
                self._elements[value] = self._convert(value)
        return self._elements[value]

    def fix(self, symbol: sp.Symbol, value: sp.Expr) -> None:
        """Read the symbol as this value from now on."""
        self._elements[symbol] = self.of(value)

    def _convert(self, value: sp.Basic) -> Element:
        if isinstance(value, Named) and isinstance(value.definition, Root):
            return self._root(value)
        if isinstance(value, Named):
            element = self.of(value.definition)
            if value.label and not value.uses and isinstance(element, Quotient):
                radicals = self.algebraic.intersection(self.used(element.num))
                if len(radicals) == 1:
                    self.aliases.setdefault(min(radicals), (value, element))
            return element
        if value.is_Add:
            return self.sum(map(self.of, value.args))
        if value.is_Mul:
            result = fmpq(1)
            for factor in sorted(value.args, key=lambda factor: bool(factor.is_Pow and factor.exp.is_negative)):
                result = self.of(factor) * result
            return result
        if value.is_Float:
            return to_fmpq(value)
        if isinstance(value, sp.factorial | sp.rf):
            return self._product(value)
        return self._power(value.base, value.exp) if value.is_Pow else self.generator(value)

    def _product(self, value: sp.Expr) -> Element:
        """(x + 2)! as x! (x + 1) (x + 2), so that factorials which differ by a number share a generator."""
        extra, length = value.args[-1].as_coeff_Add()
        if not extra.is_Integer or abs(extra) > 500:
            return self.generator(value)
        following = self.of(length + (value.args[0] if isinstance(value, sp.rf) else 1))
        result = self.generator(value.func(*value.args[:-1], length)) if length else fmpq(1)
        for k in range(min(extra, 0), max(extra, 0)):
            result = result * (following + k) if extra > 0 else result / (following + k)
        return result

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Element:
        if exponent.is_Integer:
            return self.of(base) ** int(exponent)
        if exponent.is_Rational:
            square = exponent.q == 2 and self.reduces_roots
            root = self._sqrt(base) if square else self.generator(sp.Pow(base, sp.Rational(1, exponent.q)))
            return root**exponent.p
        if base == 0:
            return self.generator(sp.Pow(base, exponent))
        result, exponent = fmpq(1), sp.expand(exponent)
        for term in sp.Add.make_args(exponent) if self.splits_powers else exponent.as_coeff_Add():
            times, symbol = term.as_content_primitive() if term.is_Add else term.as_coeff_Mul()
            times, symbol = (-times, -symbol) if symbol.could_extract_minus_sign() else (times, symbol)
            if symbol == 1:
                result = self._power(base, times) * result
                continue
            for factor, power in (self.splits_powers and self._positive_factors(self.of(base))) or [(base, 1)]:
                part = self.generator(sp.Pow(factor, symbol / times.q, evaluate=False))
                result = part ** (power * times.p) * result
        return result

    def _positive_factors(self, value: Element) -> list[tuple[sp.Expr, int]] | None:
        """The irreducible factors with their powers, if each is plainly positive."""
        found: list[tuple[sp.Expr, int]] = []
        for poly, direction in zip(self.parts(value), (1, -1), strict=True):
            content, factors = factored(poly)
            if content <= 0 or not all(self.plainly_positive(factor) for factor, _ in factors):
                return None
            found += [(sp.Integer(p), direction * e) for p, e in sp.factorint(int(content), limit=1000).items()]
            found += [(self.expanded(factor), direction * int(power)) for factor, power in factors]
        return found

    def _sqrt(self, radicand: sp.Expr) -> Element:
        """A multiple of an earlier square root where possible, and else a new generator."""
        num, den = self.parts(self.of(radicand))
        if num.is_zero():
            return fmpq(0)
        if not self.plainly_positive(den):
            num, den = num * den**3, den * den
        else:
            num = self.times(num, den)
        content, factors = factored(num, square_free=True)
        whole, rest = sp.sqrt(abs(int(content))).as_coeff_Mul()
        outside, inside = self.ring.constant(int(whole)), self.ring.constant(int(rest**2) * (1 if content > 0 else -1))
        for factor, power in factors:
            taken = int(power) // 2 if self.plainly_positive(factor) else 0
            outside, inside = outside * factor**taken, inside * factor ** (int(power) - 2 * taken)
        scale = self.cancel(outside, den)
        if inside.is_one():
            return scale
        for position, coefficients in self.square_roots.items():
            if self.adopt(coefficients[0]) == -inside:
                return self.generator(self.generators[position]) * scale
        plain = isinstance(scale, fmpq) and scale == 1
        root = self.generator(sp.Pow(radicand if plain else self.expanded(inside), sp.S.Half, evaluate=False))
        self.square_roots[len(self.generators) - 1] = [-inside, inside * 0, inside * 0 + 1]
        self.algebraic.add(len(self.generators) - 1)
        return root * scale

    def _root(self, step: Named) -> Element:
        coefficients = self.cleared([self.of(c) for c in step.definition.coefficients])
        root = self.generator(step)
        self.algebraic.add(self._positions[step])
        if step.definition.is_single:
            self.roots[self._positions[step]] = coefficients
        return root

    def generator(self, value: sp.Expr) -> Quotient:
        position = self.position(value)
        return Quotient(self, self.ring.gen(position), self.ring.constant(1))

    def position(self, value: sp.Expr) -> int:
        if value not in self._positions:
            if len(self.generators) == self.ring.nvars():
                self.ring = fmpz_mpoly_ctx.get(("x", 2 * self.ring.nvars()), "lex")
            self.generators.append(value)
            self._positions[value] = len(self.generators) - 1
        return self._positions[value]

    # Arithmetic

    def adopt(self, poly: Poly) -> Poly:
        """A polynomial from before the ring last grew, in the present ring."""
        return poly if poly.context() is self.ring else poly.project_to_context(self.ring)

    def parts(self, value: Element) -> tuple[Poly, Poly]:
        if not isinstance(value, Quotient):
            value = fmpq(value)
            return self.ring.constant(value.p), self.ring.constant(value.q)
        if value.num.context() is not self.ring:
            value.num, value.den = self.adopt(value.num), self.adopt(value.den)
        return value.num, value.den

    def spend(self, work: int) -> None:
        self._work_left -= work
        if self._work_left < 0:
            raise TooLarge

    def times(self, left: Poly, right: Poly) -> Poly:
        self.spend(len(left) * len(right) + 10 * (len(left) + len(right)))
        if len(left) * len(right) > 200 * self.most_terms:
            raise TooLarge
        product = left * right
        if len(product) > self.most_terms:
            raise TooLarge
        return product

    def sum(self, values: Iterable[Element]) -> Element:
        """Added in pairs, which keeps the operands of similar size."""
        row = list(values) or [fmpq(0)]
        while len(row) > 1:
            row = [row[i] + row[i + 1] if i + 1 < len(row) else row[i] for i in range(0, len(row), 2)]
        return row[0]

    def cleared(self, values: list[Element]) -> list[Poly]:
        """The values times a common denominator."""
        common = self.ring.constant(1)
        for value in values:
            den = self.parts(value)[1]
            common = self.times(common, den / common.gcd(den))
        return [self.times(num, common / den) for num, den in map(self.parts, values)]

    def element(self, poly: Poly) -> Element:
        return self._made(self.adopt(poly), self.ring.constant(1))

    def cancel(self, num: Poly, den: Poly) -> Element:
        if den.is_zero():
            raise ZeroDivisionError
        common = num.gcd(den)
        return self._made(num / common, den / common)

    def _made(self, num: Poly, den: Poly) -> Element:
        if num.is_zero():
            return fmpq(0)
        if num.is_constant() and den.is_constant():
            return fmpq(num.leading_coefficient(), den.leading_coefficient())
        return Quotient(self, num, den) if den.leading_coefficient() > 0 else Quotient(self, -num, -den)

    def finish(self, num: Poly, den: Poly) -> Element:
        """The quotient of coprime polynomials, with square roots reduced, and named roots if that is shorter."""
        if not self.algebraic:
            return self._made(num, den)
        lower = self._reduce(num, den, self.square_roots)
        result = self._made(num, den) if lower[0] is num and lower[1] is den else self.cancel(*lower)
        return self._smallest(result) if self.roots and 2 < terms(result) < 400 else result

    def _smallest(self, value: Quotient) -> Element:
        """Numerator and denominator may share a factor that holds a root, which no gcd finds but `balanced` does.
        That is costly, and so is given up in a field where it does not help."""
        lower = self.reduced(value)
        best = min(value, lower, key=size)
        if self._patience > 0 and 10 < (before := size(best)) < 150 and len(self.roots) == 1:
            with suppress(TooLarge, ZeroDivisionError):
                best = min(best, *self.balanced(lower), key=size)
            self._patience += 1 if size(best) < before else -1
        return best

    def inverse(self, value: Element) -> Element:
        if not isinstance(value, Quotient):
            return 1 / fmpq(value)
        den, num = self.parts(value)
        changed = False
        for position in reversed(self.square_roots):
            if den.degrees()[position] > 0:
                conjugate = 2 * den.subs({position: 0}) - den
                num, den = self._reduce(self.times(num, conjugate), self.times(den, conjugate), self.square_roots)
                changed = True
        if den.is_zero():  # The square roots depend on each other, so this form does not exist.
            raise TooLarge
        return self.cancel(num, den) if changed else self._made(num, den)

    # Polynomials in one generator

    def coefficients(self, poly: Poly, position: int) -> list[Poly]:
        """The coefficients of the powers of one generator, from the constant up."""
        found, poly, x = [], self.adopt(poly), self.ring.gen(position)
        while not poly.is_zero():
            poly, rest = divmod(poly, x)
            found.append(rest)
        return found

    def substituted(self, poly: Poly, position: int, value: Element) -> tuple[Poly, Poly]:
        """The polynomial at a value of one generator, as a numerator and a denominator."""
        num, den = self.parts(value)
        *lower, result = self.coefficients(poly, position) or [num * 0]
        scale = self.ring.constant(1)
        for coefficient in reversed(lower):
            scale = self.times(scale, den)
            result = self.times(result, num) + self.times(coefficient, scale)
        return result, scale

    def at(self, value: Element, position: int, point: Element) -> Element:
        """The value with a point in place of one generator."""
        (a, b), (c, d) = (self.substituted(poly, position, point) for poly in self.parts(value))
        return self.cancel(a * d, b * c)

    def remainder(self, poly: Poly, position: int, modulus: list[Poly]) -> tuple[Poly, Poly]:
        """A pseudo-remainder in one generator, and the factor by which it is too large."""
        order, scale = len(modulus) - 1, self.ring.constant(1)
        if poly.degrees()[position] < order:
            return poly, scale
        x, lead = self.ring.gen(position), self.adopt(modulus[-1])
        rest = sum(self.adopt(c) * x**power for power, c in enumerate(modulus[:-1]))
        while (degree := poly.degrees()[position]) >= order:
            top, poly = divmod(poly, x**degree)
            poly = self.times(poly, lead) - self.times(top, rest) * x ** (degree - order)
            scale = self.times(scale, lead)
        return poly, scale

    def _reduce(self, num: Poly, den: Poly, relations: dict[int, list[Poly]]) -> tuple[Poly, Poly]:
        for position in sorted(relations, reverse=True):
            num, over = self.remainder(num, position, relations[position])
            den, under = self.remainder(den, position, relations[position])
            if over != under:
                num, den = self.times(num, under), self.times(den, over)
        return num, den

    def reduced(self, value: Element) -> Element:
        """Numerator and denominator modulo the polynomials of the named roots. What is rational then shows it."""
        num, den = self.parts(value)
        lower = self._reduce(num, den, self.roots | self.square_roots)
        return value if lower[0] is num and lower[1] is den else self.cancel(*lower)

    def _remainders(self, poly: Poly, position: int) -> Iterator[tuple[Poly, Poly]]:
        """Pairs (r, t) with r = t poly modulo a root's polynomial, of falling degree, by Euclid's algorithm."""
        x = self.ring.gen(position)
        high = sum(self.adopt(c) * x**k for k, c in enumerate(self.roots[position])), poly * 0
        low = poly, poly * 0 + 1
        yield low
        while low[0].degrees()[position] > 0:
            rest, scale = self.remainder(high[0], position, self.coefficients(low[0], position))
            times = self.times(high[1], scale) - self.times((self.times(high[0], scale) - rest) / low[0], low[1])
            common = rest.gcd(times)
            high, low = low, (rest / common, times / common)
            yield low

    def balanced(self, value: Element) -> Iterator[Element]:
        """The value without named roots in its denominator, and then for a single root with each way of sharing the
        degree between numerator and denominator."""
        for position in reversed(self.roots):
            num, den = self.parts(value)
            *_, (rest, times) = self._remainders(den, position)
            value = self.reduced(self.cancel(self.times(num, times), rest))
        yield value
        num, den = self.parts(value)
        if len(roots := self.roots.keys() & self.used(num)) == 1:
            for rest, times in islice(self._remainders(num, min(roots)), 1, None):
                yield self.cancel(rest, self.times(times, den))

    # Facts, and back to sympy

    def used(self, *polys: Poly) -> list[int]:
        """The positions of the generators that occur."""
        return sorted({i for poly in polys for i, degree in enumerate(poly.degrees()) if degree > 0})

    def is_rational(self, value: Element) -> bool:
        """Whether no root of any kind occurs."""
        if not self.algebraic or not isinstance(value, Quotient):
            return True
        return self.algebraic.isdisjoint(self.used(value.num, value.den))

    def is_plain(self, *polys: Poly) -> bool:
        """Whether only parameters occur."""
        return all(
            self.generators[i].is_Symbol and not isinstance(self.generators[i], Named) for i in self.used(*polys)
        )

    def plainly_positive(self, poly: Poly) -> bool:
        """Whether all coefficients are positive, and all generators are parameters or their square roots."""
        return all(c > 0 for c in poly.coeffs()) and all(
            i in self.square_roots or _is_positive(self.generators[i]) for i in self.used(poly)
        )

    def expanded(self, poly: Poly) -> sp.Expr:
        shown = [g.func(*g.args) if g.is_Pow else g for g in self.generators]
        return sp.Add(
            *(
                sp.Mul(sp.Integer(int(c)), *(shown[i] ** int(power) for i, power in enumerate(powers) if power))
                for powers, c in poly.terms()
            )
        )

    def to_sympy(self, value: Element) -> sp.Expr:
        """Multiplied out. `shorten` gives the form to show."""
        return (
            self.expanded(value.num) / self.expanded(value.den) if isinstance(value, Quotient) else to_rational(value)
        )


def _is_positive(generator: sp.Expr) -> bool:
    if isinstance(generator, sp.exp | sp.factorial):
        return True
    if generator.is_Pow:
        return all(_is_positive(factor) or factor.is_positive for factor in sp.Add.make_args(generator.base))
    return bool(generator.is_Symbol) and not isinstance(generator, Named)
