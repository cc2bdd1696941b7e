"""R, G and U for infinitely many phases, as matrices whose entries are worked out when asked."""

from functools import lru_cache
from typing import Any

import sympy as sp
from flint import arb, fmpq
from sympy.core.symbol import Str

from qbdsym import limits
from qbdsym.algebra import named
from qbdsym.algebra.entry_matrix import EntryMatrix
from qbdsym.algebra.evaluate import Evaluator
from qbdsym.algebra.formula import closed
from qbdsym.algebra.nodes import Series, sequence
from qbdsym.algebra.precision import bits_for, precision, refine, to_float
from qbdsym.algebra.region import Region
from qbdsym.chain.high_levels import Steps
from qbdsym.errors import LimitExceeded, ModelError
from qbdsym.methods import five_steps, generating
from qbdsym.methods.path_sums import RISE, mirrored
from qbdsym.methods.step_classes import cases, probabilities
from qbdsym.notation.values import exact, whole
from qbdsym.solvers.engine import Engine

_RECURSIVE_TERMS = 40  # A later term of an exact solution is given by its general formula.


@lru_cache(maxsize=16)
def _engine(moves: sp.Tuple) -> Engine[generating.Expansion]:
    steps = {(int(x), int(y)): rate for x, y, rate in moves if rate != 0}
    return Engine(lambda numbers: generating.Expansion(numbers, steps, sp.S.Zero), Region(moves.free_symbols), None)


@lru_cache(maxsize=16)
def _numbers(steps: tuple[Any, ...], count: int, digits: int) -> list[arb]:
    rows = [generating.coefficients(dict(steps), direction) for direction in (1, 0, -1)]

    def compute() -> list[arb]:
        up, held, down = (list(map(Evaluator({}), row)) for row in rows)
        return generating.many_terms(up, held, down, count)

    return list(refine(compute, bits_for(digits)))


class Toeplitz(EntryMatrix):
    """An infinite matrix whose entry [j, k] depends only on h = k - j."""

    @classmethod
    def of_walk(cls, letter: str, steps: Steps, form: str, digits: int | None, discrete: bool) -> "Toeplitz":
        """`form` is the name of a method, or empty to let each entry take the shortest."""
        moves = sp.Tuple(*(sp.Tuple(x, y, rate) for (x, y), rate in steps.items()))
        return cls(Str(letter), sp.oo, moves, Str(form), sp.Integer(digits or 0), sp.Integer(discrete))

    @property
    def _steps(self) -> Steps:
        """The steps of the walk for which this matrix, or G if this is U, is G."""
        steps = {(int(x), int(y)): rate for x, y, rate in self.args[2] if rate != 0}
        return mirrored(steps) if self.args[0].name == "R" else steps

    def _general(self, form: str) -> sp.Expr:
        steps = self._steps
        if form == "generating_function" or five_steps.refusal(steps):
            return generating.Coefficient(RISE, *(c for d in (1, 0, -1) for c in generating.coefficients(steps, d)))
        turn = mirrored if self.args[0].name == "R" else dict
        return five_steps.general_term(turn(probabilities(turn(steps))[1]), form or "hypergeometric")

    def _terms(self, rises: list[sp.Expr]) -> dict[sp.Expr, sp.Expr]:
        form, digits, steps = self.args[3].name, int(self.args[4]), tuple(self._steps.items())
        given = [h for h in rises if h.is_Integer and h.p >= 0]
        if max(map(int, given), default=0) > limits.LEVELS:
            raise LimitExceeded(f"term {max(given)} is above the limit of {limits.LEVELS:,}")
        found = {h: sp.S.Zero for h in rises if h.is_Integer and h.p < 0}
        if not any(y for (_, y), _ in steps) and not self.args[2].free_symbols:  # The series fail at the critical load.
            first = generating.closed_form(self._steps, sp.S.Zero) if steps else sp.S.Zero
            return {h: cases((sp.Eq(h, 0), first.evalf(digits) if digits else first)) for h in rises}
        if given and form not in five_steps.FORMS and digits:
            step = 1 << max(
                max(map(int, given)).bit_length() - 3, 4
            )  # Few different lengths, so that they are used again.
            balls = _numbers(steps, (max(map(int, given)) // step + 1) * step, digits)
            found |= {h: to_float(balls[h], digits) for h in given}
        elif form not in five_steps.FORMS:
            small = [h for h in given if h < _RECURSIVE_TERMS]

            def terms(series: generating.Expansion) -> list[Any]:
                return [(series.R if self.args[0].name == "R" else series.G)[int(h)] for h in small]

            found |= dict(zip(small, _engine(self.args[2]).raw(terms), strict=True))
        if rest := [h for h in rises if h not in found]:
            general = self._general(form)
            term = sequence(self.args[0].name.replace("U", "G"), general, RISE)
            for h in rest:
                value = general.xreplace({RISE: h}) if h.is_Integer or h.is_Symbol else term(h)
                found[h] = cases((h >= 0 if not h.is_Symbol else True, value))
                found[h] = closed(found[h]).evalf(digits) if digits and h.is_Integer else found[h]
        return found

    def entries(self, places: list[tuple[sp.Expr, sp.Expr]]) -> list[sp.Expr]:
        rises = [h if (h := k - j).is_Integer else sp.expand(h) for j, k in places]
        if self.args[0].name != "U":
            terms = self._terms(list(dict.fromkeys(rises)))
            return [terms[h] for h in rises]
        up, held = (generating.coefficients(self._steps, direction) for direction in (1, 0))
        held[0] -= self.args[5]
        terms = self._terms(list(dict.fromkeys(h - y for h in rises for y in range(len(up)))))
        return [
            sp.Add(*(rate * terms[h - y] - cases((sp.Eq(h, y), held[y])) for y, rate in enumerate(up))) for h in rises
        ]

    def generating_function(self, z: object = None) -> sp.Expr:
        """The sum over h of the entry [0, h] times z^h, in closed form."""
        if z is None and any(symbol.name == "z" for symbol in self.free_symbols):
            raise ModelError('z is a parameter of the model, so the variable needs another name, such as "x"')
        point = exact("z" if z is None else z, "the variable of the generating function")
        value = generating.closed_form(self._steps, point)
        if self.args[0].name != "U":
            return value
        up, held, _ = generating.polynomials(self._steps, point)
        return up * value - held + self.args[5]

    def recurrence(self) -> sp.Basic:
        """A linear recurrence in h for the entries [0, h], which holds from three times the longest phase step on."""
        if self.args[0].name == "U":
            raise ModelError("R and G have a recurrence; U is A1 + A0 G")
        return generating.recurrence(self._steps, sp.Function(self.args[0].name), sp.Symbol("h"))

    def cut(self, h: object, terms: object, digits: int = 15) -> tuple[sp.Expr, sp.Expr]:
        """The path-counting series for the entry [0, h] with each sum over m cut after so many terms, and a rigorous
        bound on what is left out."""
        rise, count = whole(h, "h"), whole(terms, "terms", 1)
        if self.free_symbols or self.args[0].name == "U" or five_steps.refusal(self._steps):
            raise ModelError("cut needs R or G of a five-step walk, and a value for every parameter")
        value = self._general("catalan").xreplace({RISE: sp.Integer(rise)})
        with precision(bits_for(digits) + 64):
            found = [_Cut(count, part)(value) for part in (0, 1)]
            rest = (
                found[1]
                if any(x.has(Series) for x in [value, *(s.definition for s in named.all_steps([value]))])
                else fmpq(0)
            )
            bound = arb(rest).upper() * (1 + arb(10) ** (1 - digits))
        return to_float(found[0], digits), to_float(bound, digits) if bound.is_finite() else sp.oo


class _Cut(Evaluator):
    """Gives each series the value of its first terms, or of the bound on the rest."""

    def __init__(self, count: int, part: int) -> None:
        super().__init__({})
        self.count, self.part = count, part

    def special(self, node: sp.Basic) -> Any:
        return node.cut(self, self.count)[self.part] if isinstance(node, Series) else super().special(node)
