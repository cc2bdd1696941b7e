"""R and G in numbers, with every digit guaranteed.

The iteration first runs on midpoints, which is fast, and `enclosure` then proves a bound on its error. That proof
needs a gap between the eigenvalues of G and the other roots. Where there is none, as at the critical load, the
iteration runs in balls instead. Each round then gives G = L + T G^p with p at least 2^k, and since G^p is
substochastic, the row sums of T bound what is missing.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from flint import arb, arb_mat, ctx

from qbdsym import progress
from qbdsym.algebra.arithmetic import Arithmetic, Matrix
from qbdsym.algebra.balls import masked, norm, solved
from qbdsym.algebra.precision import Imprecise, precision
from qbdsym.errors import LimitExceeded
from qbdsym.methods import newton
from qbdsym.methods.enclosure import Jumps, enclosure, identity, row_sums
from qbdsym.methods.problem import Factors, Method, Problem, ungrouped

_MOST_SUBSTITUTIONS = 20_000


class Round(NamedTuple):
    """The state after a round. `split` gives L and T; `walk` is the walk on every 2^k-th level."""

    change: arb_mat
    split: Callable[[], tuple[arb_mat, arb_mat]]
    walk: Callable[[], tuple[arb_mat, arb_mat]]


Solve = Callable[[arb_mat, arb_mat], arb_mat]


def _on_midpoints(matrix: arb_mat, right: arb_mat) -> arb_mat:
    try:
        return matrix.mid().solve(right.mid(), algorithm="approx").mid()
    except ZeroDivisionError:
        raise Imprecise from None


class Iteration(Method):
    exact = False
    source: str

    @abstractmethod
    def rounds(self, jumps: Jumps, solve: Solve) -> Iterator[Round]: ...

    def solve(self, problem: Problem, numbers: Arithmetic) -> Factors:
        problem.note(
            f"$G$ is found by {self.source}. Its error is then bounded in ball arithmetic, with the precision raised "
            "until every digit shown is certain. Entries that the transition graph rules out are exactly zero."
        )
        return Factors(problem, numbers, lambda: ungrouped(self._first_descent(problem.regrouped(), numbers), problem))

    def _first_descent(self, problem: Problem, numbers: Arithmetic) -> Matrix:
        jumps = Jumps.of(problem.matrices(numbers))
        signs = set(problem.drifts)
        without_gap = 0 in signs or signs == {1, -1}
        found = self._in_balls(problem, jumps) if without_gap else self.enclosed(jumps, problem)
        return masked(found, problem.blocks.descents[0])

    def enclosed(self, jumps: Jumps, problem: Problem) -> Matrix:
        return enclosure(jumps, self.approximate(jumps, problem), transient=1 in problem.drifts)

    def approximate(self, jumps: Jumps, problem: Problem) -> arb_mat:
        """Convergence is quadratic, so after a change of half the precision nothing more is to come."""
        for number, state in enumerate(self.rounds(jumps, _on_midpoints)):
            progress.tick("round", number)
            if norm(state.change) < arb(2) ** (-ctx.prec // 2) or number > ctx.prec:
                return state.split()[0].mid()
        raise Imprecise

    def _in_balls(self, problem: Problem, jumps: Jumps) -> Matrix:
        rising = [part for part, sign in zip(problem.blocks.classes, problem.drifts, strict=True) if sign > 0]
        best, width = None, arb.pos_inf()
        try:
            for number, state in enumerate(self.rounds(jumps, solved)):
                lower, weights = state.split()
                missing = (weights * _return_bounds(state, rising)).entries()
                found = [[x.union(x + gap) for x in row] for row, gap in zip(lower.tolist(), missing, strict=True)]
                radius = max(x.rad() for row in found for x in row)
                if radius < width:
                    best, width = found, radius
                if not radius < 2**20 * width or radius < arb(2) ** (16 - ctx.prec) or number > 2 * ctx.prec:
                    break
        except Imprecise:
            pass
        if best is None:
            raise Imprecise
        return best


def _return_bounds(state: Round, rising: list[list[int]]) -> arb_mat:
    """Bounds on the probability of falling 2^k levels.

    In a class where it first moves down with probability at most a, and up with at most b, that probability is at
    most the smaller root of x = a + b x^2, which is at most 2a if 4ab <= 1. Elsewhere the bound is 1.
    """
    bounds = [arb(1)] * state.change.nrows()
    if rising:
        up, down = (row_sums(block).entries() for block in state.walk())
        for phases in rising:
            a, b = (max(sums[i].upper() for i in phases) for sums in (down, up))
            for i in phases if 4 * a * b < 1 and 2 * a < 1 else ():
                bounds[i] = 2 * a
    return arb_mat([[bound] for bound in bounds])


class CyclicReduction(Iteration):
    name = "cyclic_reduction"
    source = "cyclic reduction (Bini and Meini), which removes every second level in each round, and Newton steps"

    def enclosed(self, jumps: Jumps, problem: Problem) -> Matrix:
        """Newton steps take over from a rough start. Near the critical load they fail, and the rounds do it all."""
        if jumps.size > 3 or ctx.prec > 1_000:
            with suppress(Imprecise, ZeroDivisionError):
                with precision(newton.ROUGH_BITS):
                    rough, shift = newton.shifted(jumps) if problem.always_returns else (jumps, 0)
                    guess = self.approximate(Jumps(*((block * 1).mid() for block in rough)), problem) + shift
                found = enclosure(jumps, newton.polished(jumps, guess, problem.always_returns), 1 in problem.drifts)
                if all(row[0].rad() < arb(2) ** (44 - ctx.prec) for row in found):
                    return found
        return super().enclosed(jumps, problem)

    def rounds(self, jumps: Jumps, solve: Solve) -> Iterator[Round]:
        one = identity(jumps.size)
        up, down = jumps.up, jumps.down
        middle = first = one - jumps.local
        while True:
            inverse = solve(middle, one)
            keep = arb_mat.mid if solve is _on_midpoints else arb_mat
            climb, fall = keep(inverse * up), keep(inverse * down)
            change = up * fall
            first, middle = first - change, middle - change - down * climb
            up, down = keep(up * climb), keep(down * fall)

            def split(first: arb_mat = first, up: arb_mat = up) -> tuple[arb_mat, arb_mat]:
                visits = solve(first, one)
                return visits * jumps.down, visits * up

            def walk(middle: arb_mat = middle, up: arb_mat = up, down: arb_mat = down) -> tuple[arb_mat, arb_mat]:
                return solve(middle, up), solve(middle, down)

            yield Round(change, split, walk)


class LogarithmicReduction(Iteration):
    name = "logarithmic_reduction"
    source = "logarithmic reduction (Latouche and Ramaswami), which doubles the levels taken into account in each round"

    def rounds(self, jumps: Jumps, solve: Solve) -> Iterator[Round]:
        one = identity(jumps.size)
        visits = solve(one - jumps.local, one)
        up, down = visits * jumps.up, visits * jumps.down
        lower, weights = down, up
        while True:
            visits = solve(one - up * down - down * up, one)
            up, down = visits * (up * up), visits * (down * down)
            change = weights * down
            lower, weights = lower + change, weights * up
            yield Round(change, lambda a=lower, b=weights: (a, b), lambda a=up, b=down: (a, b))  # type: ignore[misc]


class Substitution(Iteration):
    name = "substitution"
    source = "successive substitution in $G = (-A_1 - A_0 G)^{-1} A_2$, starting from zero"

    def refusal(self, problem: Problem) -> str | None:
        if 0 in problem.drifts or set(problem.drifts) == {1, -1}:
            return "its error cannot be bounded at the critical load, or when some phases drift up and others down"
        return None

    def rounds(self, jumps: Jumps, solve: Solve) -> Iterator[Round]:
        current, fixed = jumps.down * 0, identity(jumps.size) - jumps.local
        for _ in range(_MOST_SUBSTITUTIONS):
            current, before = solve(fixed - jumps.up * current, jumps.down), current
            yield Round(current - before, lambda a=current: (a, a), lambda: (jumps.up, jumps.down))  # type: ignore[misc]
        raise LimitExceeded(
            f"substitution has not converged after {_MOST_SUBSTITUTIONS:,} rounds, as happens near the critical load; "
            "use cyclic_reduction"
        )

    def approximate(self, jumps: Jumps, problem: Problem) -> arb_mat:
        tolerance = arb(2) ** (24 - ctx.prec)
        return next(state.split()[0] for state in self.rounds(jumps, _on_midpoints) if norm(state.change) < tolerance)
