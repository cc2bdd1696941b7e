"""Hypergeometric terms: sequences t(n) whose ratio t(n + 1)/t(n) = a(n)/b(n) is rational, and sums over them.

For any polynomial x, the sum of (a(n) x(n + 1) - b(n - 1) x(n)) t(n) telescopes. Reduced by these, the sum of a
polynomial times t is a closed expression plus a few basic sums, the same for every polynomial. So in a mean,
which is a quotient of two such sums, they often cancel.
"""

from contextlib import suppress

import sympy as sp

from qbdsym.algebra import named
from qbdsym.algebra.field import Element, Field, TooLarge, factored
from qbdsym.algebra.hypergeometric import hypergeometric
from qbdsym.algebra.precision import is_zero
from qbdsym.algebra.signs import is_plainly_positive
from qbdsym.errors import ModelError, NoClosedForm, clip

_NEAR = 100  # A series that starts this near its natural beginning is the whole series less its first terms.


class Term:
    """t(n) for n from `start` on, up to a constant factor. `sizes` are the symbols that are whole numbers."""

    def __init__(
        self, field: Field, n: sp.Symbol, ratio: Element, start: sp.Expr, sizes: frozenset[sp.Symbol] = frozenset()
    ) -> None:
        self.field, self.n, self.sizes = field, n, sizes
        self._ratio, self._start, self.anchor = ratio, start, start.as_coeff_Add()[1]
        self._position = field.position(n)
        self._above, self._below = (field.expanded(poly) for poly in field.parts(ratio))
        (over, self.upper), (under, self.lower) = (self._linear_factors(poly) for poly in field.parts(ratio))
        self.base = sp.factor(over / under)
        # Where b vanishes just below the start, the series has a natural beginning, as the exponential has at 0.
        earlier = [1 - b for b in self.lower if (b + start).is_Integer and 0 < b + start < 50]
        self.origin = max(earlier, key=lambda origin: origin - start, default=start)
        if any((a + self.origin + k) == 0 for a in self.upper for k in range(start - self.origin)):
            self.origin = start

    def begin_at(self, origin: sp.Expr) -> None:
        """Count from an earlier place, if the term has no natural beginning and is regular from there on."""
        firsts = (sp.expand(shift + origin) for shift in (*self.upper, *self.lower))
        if self.origin == self._start and all(map(is_plainly_positive, firsts)):
            self.origin = origin

    def _linear_factors(self, poly: Element) -> tuple[sp.Expr, list[sp.Expr]]:
        """c and the a_i of c (n + a_1) (n + a_2) ..."""
        field = self.field
        content, factors = factored(poly)
        scale, shifts = sp.Integer(int(content)), []
        for factor, power in factors:
            *low, lead = (field.expanded(c) for c in field.coefficients(factor, self._position))
            if len(low) > 1 or lead.has(self.n) or any(c.has(self.n) for c in low):
                raise NoClosedForm(f"the rates bring the factor {clip(field.expanded(factor))}, not linear in {self.n}")
            scale *= lead ** int(power)
            shifts += [sp.expand(c / lead) for c in low] * int(power)
        return scale, shifts

    def times_power(self, z: sp.Expr) -> "Term":
        """The term t(n) z^(n - anchor)."""
        if z == 1:
            return self
        other = Term(self.field, self.n, self._ratio * self.field.of(z), self._start, self.sizes)
        other.origin = self.origin
        return other

    def _is_whole(self, value: sp.Expr) -> bool:
        parts = (term.as_coeff_Mul() for term in sp.Add.make_args(value))
        return all(times.is_Integer and (rest == 1 or rest in self.sizes) for times, rest in parts)

    def at(self, x: sp.Expr) -> sp.Expr:
        base, value = self.base, sp.S.One
        for shifts, power in ((self.upper, 1), (self.lower, -1)):
            for shift in shifts:
                first = sp.expand(shift + self.origin)
                if not self._is_whole(first):
                    value *= sp.rf(first, x - self.origin, evaluate=False) ** power
                elif first.as_coeff_Add()[1].could_extract_minus_sign():  # a factor such as N - n
                    base, value = -base, value / sp.factorial(sp.expand(-shift - x)) ** power
                else:
                    value *= sp.factorial(sp.expand(shift + x - 1)) ** power
        return value * base ** (x - self.anchor)

    def total(self, poly: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
        """The sum of poly(n) t(n) from low to high, which may be infinite. A sum that diverges is `oo`."""
        n, field = self.n, self.field
        first = self.origin if high == sp.oo and low - self.origin in range(_NEAR) and self.lower else low
        early = sp.Add(*(poly.xreplace({n: first + k}) * self.at(first + k) for k in range(low - first)))
        rest, antidifference = field.of(poly), sp.S.Zero
        marginal = self.base == 1 and len(self.upper) == len(self.lower) > 0
        for degree in reversed(range(0 if marginal and high == sp.oo else self._degree(rest) + 2)):
            image = field.of(self._above * (n + 1) ** degree - self._below.xreplace({n: n - 1}) * n**degree)
            if not is_zero(rest) and self._degree(image) == self._degree(rest):
                times = self._lead(rest) / self._lead(image)
                rest, antidifference = rest - times * image, antidifference + field.to_sympy(times) * n**degree

        def edge(x: sp.Expr) -> sp.Expr:
            if x == sp.oo:
                return sp.S.Zero
            # b(x - 1) t(x) is a(x - 1) t(x - 1); the second form stays inside the range.
            weight = self._below.xreplace({n: x - 1}) * self.at(x) if x == first else self._step(x - 1)
            return antidifference.xreplace({n: x}) * weight

        found = edge(high + 1) - edge(first) - early
        while not is_zero(rest):
            order, times = self._degree(rest), self._lead(rest)
            falling = sp.Mul(*(n - first - i for i in range(order)))
            if (basic := self._basic(falling, order, first, high)) == sp.oo:
                return sp.oo
            found, rest = found + field.to_sympy(times) * basic, rest - times * field.of(falling)
        return found

    def slack(self, poly: sp.Expr) -> sp.Expr | None:
        """If t(n) falls like a power of n: what must be positive for the endless sum of poly(n) t(n) to converge."""
        if self.base != 1 or len(self.upper) != len(self.lower) or poly == 0:
            return None
        return sp.Add(*self.lower) - sp.Add(*self.upper) - self._degree(self.field.of(poly)) - 1

    def _step(self, x: sp.Expr) -> sp.Expr:
        return self._above.xreplace({self.n: x}) * self.at(x)

    def _degree(self, value: Element) -> int:
        return int(self.field.parts(value)[0].degrees()[self._position])

    def _lead(self, value: Element) -> Element:
        num, den = self.field.parts(value)
        return self.field.cancel(self.field.coefficients(num, self._position)[-1], den)

    def _basic(self, falling: sp.Expr, order: int, low: sp.Expr, high: sp.Expr) -> sp.Expr:
        if high != sp.oo:
            i = named.index("i")
            return sp.Sum(falling.xreplace({self.n: i}) * self.at(i), (i, low, high))
        upper = [sp.expand(a + low + order) for a in self.upper] + [sp.Integer(order + 1)]
        lower = [sp.expand(b + low + order) for b in self.lower]
        if self.base == 1 and len(upper) > len(lower) and (sp.Add(*lower) - sp.Add(*upper)).is_nonpositive:
            return sp.oo
        return sp.factorial(order) * self.at(low + order) * hypergeometric(upper, lower, self.base)


def _as_term(ratio: sp.Expr, n: sp.Symbol, start: sp.Expr, what: sp.Expr) -> Term:
    field = Field(5_000)
    field.splits_powers = True
    with suppress(TooLarge, ZeroDivisionError, NoClosedForm):
        value = field.of(ratio)
        if not is_zero(value):
            return Term(field, n, value, start)
    raise ModelError(f"{clip(what)} is not made of powers, factorials and linear factors")


def closed_product(factor: sp.Expr, n: sp.Symbol, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """The product of a rational factor from low to high."""
    if high == sp.oo:
        raise ModelError("a product needs an end")
    term = _as_term(factor, n, low, factor)
    return term.at(high + 1) / term.at(low)


def closed_series(summand: sp.Expr, n: sp.Symbol, low: sp.Expr) -> sp.Expr:
    """The endless sum of a polynomial times a hypergeometric term. It is undefined where a geometric one diverges."""
    factors = sp.Mul.make_args(summand)
    poly, rest = (sp.Mul(*(x for x in factors if bool(x.is_polynomial(n)) == wanted)) for wanted in (True, False))
    term = _as_term(rest.xreplace({n: n + 1}) / rest, n, low, summand)
    total = rest.xreplace({n: low}) / term.at(low) * term.total(sp.expand(poly), low, sp.oo)
    return total if len(term.upper) < len(term.lower) else sp.Piecewise((total, term.base**2 < 1))
