"""A proof of how far an approximation X lies from the minimal solution G.

In terms of the jump chain, G = down + local G + up G^2. With W = I - local - up X and the residual
Res = down - W X, the error E = G - X satisfies W E = Res + up E G.

Suppose that y > 0 and G y <= t y. That holds for t = 1 and y all ones, and otherwise whenever
(down + t local + t^2 up) y <= t y, because G is the limit of the iteration from zero. Then e = |E| y satisfies
(W - t up) e <= |Res| y. If some x > 0 has (W - t up) x > 0, the matrix has a nonnegative inverse, and so e <= c x
for any c with |Res| y <= c (W - t up) x. Only these inequalities need balls; x and y are found on midpoints.
"""

from typing import NamedTuple

from flint import arb, arb_mat, ctx

from qbdsym.algebra.arithmetic import Matrix
from qbdsym.algebra.precision import Imprecise
from qbdsym.methods.problem import Family


class Jumps(NamedTuple):
    """The blocks of the jump chain: each row divided by its total rate."""

    up: arb_mat
    local: arb_mat
    down: arb_mat

    @classmethod
    def of(cls, family: Family) -> "Jumps":
        size = len(family[0])
        scale, local = arb_mat(size, size), arb_mat(family[0])
        for i in range(size):
            scale[i, i], local[i, i] = -1 / family[0][i][i], 0
        return cls(scale * arb_mat(family[1]), scale * local, scale * arb_mat(family[-1]))

    @property
    def size(self) -> int:
        return int(self.up.nrows())


def identity(size: int) -> arb_mat:
    return arb_mat(size, size, 1)


def row_sums(matrix: arb_mat) -> arb_mat:
    return matrix * arb_mat([[1]] * matrix.ncols())


def enclosure(jumps: Jumps, approximation: arb_mat, transient: bool) -> Matrix:
    size, one = jumps.size, identity(jumps.size)
    guess = arb_mat([[x if x > 0 else 0 for x in row] for row in approximation.mid().tolist()])
    held = one - jumps.local - jumps.up * guess
    residual = arb_mat([[abs(x).upper() for x in row] for row in (jumps.down - held * guess).tolist()])
    ones = arb_mat([[1]] * size)
    for rate in [1 - arb(2) ** -(1 << k) for k in range(ctx.prec.bit_length() - 1)] if transient else [arb(1)]:
        matrix = held - jumps.up * rate
        try:
            x = matrix.mid().solve(ones, algorithm="approx").mid()
            y = (one * rate - guess).mid().solve(x, algorithm="approx").mid() if transient else ones
        except ZeroDivisionError:
            continue
        image = matrix * x
        slack = ((one - jumps.local - jumps.up * rate) * rate - jumps.down) * y if transient else ones
        if all(value > 0 for vector in (x, y, image, slack) for value in vector.entries()):
            scale = max((a / b).upper() for a, b in zip((residual * y).entries(), image.entries(), strict=True))
            columns = [arb(0, (scale / value).upper()) for value in y.entries()]
            return (guess + x * arb_mat([columns])).tolist()
    raise Imprecise
