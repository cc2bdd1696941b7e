"""From a rough G to all its digits, by Newton's method.

With W = I - local - up X, the correction E solves W E - up E X = down - W X, which is a sum of terms A^k C X^k with
A = W^-1 up. Only the residual needs the full precision. If G is stochastic, so is every X, and the rows of E sum
to 0; X can then be replaced by X - e u, which lacks the eigenvalue 1 and makes the sum much shorter.
"""

from flint import arb, arb_mat, ctx

from qbdsym import progress
from qbdsym.algebra.precision import Imprecise, precision
from qbdsym.methods.enclosure import Jumps, identity, row_sums

ROUGH_BITS = 126

_DOUBLING_FROM = 1_000  # Below this many bits it is faster to solve every correction roughly.
_MOST_DOUBLINGS = 16


def _size(matrix: arb_mat) -> arb:
    """Some measure of how large a matrix is, that is quick to get: one weighted sum for each row."""
    weights = arb_mat([[(-1) ** j * (1 + arb(j * 7 % 11) / 11)] for j in range(matrix.ncols())])
    return max(abs(x).mid() for x in (matrix * weights).entries())


class _Corrector:
    def __init__(self, jumps: Jumps, guess: arb_mat, held: arb_mat, uniform: arb_mat | None) -> None:
        self.bits = ctx.prec
        self.inverse = (held * 1).mid().solve(identity(jumps.size), algorithm="approx").mid()
        left, right = (self.inverse * (jumps.up * 1)).mid(), guess * 1
        right = (right if uniform is None else right - row_sums(right) * uniform).mid()
        self.powers: list[tuple[arb_mat, arb_mat]] = []
        while _size(left) * _size(right) > arb(2) ** (8 - self.bits):
            if len(self.powers) == _MOST_DOUBLINGS + self.bits.bit_length():
                raise Imprecise
            self.powers.append((left, right))
            left, right = (left * left).mid(), (right * right).mid()

    def correction(self, residual: arb_mat) -> arb_mat:
        with precision(self.bits):
            total = (self.inverse * (residual * 1).mid()).mid()
            for left, right in self.powers:
                total = (total + (left * total).mid() * right).mid()
        return total


def shifted(jumps: Jumps) -> tuple[Jumps, arb_mat]:
    """For a stochastic G: the blocks whose solution is G - e u, and e u (He, Meini and Rhee)."""
    shift = arb_mat([[arb(1) / jumps.size] * jumps.size] * jumps.size)
    up, down = (row_sums(block) * arb_mat([shift.tolist()[0]]) for block in (jumps.up, jumps.down))
    return Jumps(jumps.up, jumps.local + up, jumps.down - down), shift


def polished(jumps: Jumps, guess: arb_mat, stochastic: bool) -> arb_mat:
    """Raises `Imprecise` if the steps do not converge fast."""
    goal, one, ones = ctx.prec, identity(jumps.size), arb_mat([[1]] * jumps.size)
    uniform = arb_mat([[arb(1) / jumps.size] * jumps.size]) if stochastic else None
    right_bits, corrector = ROUGH_BITS - 16, None
    while right_bits < goal - 24:
        progress.tick("right bits", right_bits)
        inner = ROUGH_BITS if goal < _DOUBLING_FROM else min(right_bits, goal - right_bits) + 16
        with precision(min(right_bits + inner + 24, goal)):
            if uniform is not None:
                guess = (guess + (ones - row_sums(guess)) * uniform).mid()
            held = (one - jumps.local - (jumps.up * 1).mid() * guess).mid()
            residual = (jumps.down - held * guess).mid()
            if corrector is None or corrector.bits < inner:
                with precision(inner):
                    corrector = _Corrector(jumps, guess, held, uniform)
            change = corrector.correction(residual)
            if _size(change) > arb(2) ** (24 - right_bits):
                raise Imprecise
            guess = (guess + change).mid()
        right_bits += inner - 16
    return guess
