"""What a claim is, and the quantities that it can speak of."""

from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from qbdsym.chain.balance import PI

MATRICES = ("R", "G", "U")
MEAN, VARIANCE = sp.Function("mean"), sp.Function("variance")
QUANTITIES = dict.fromkeys(("pi", "p", "P", "Pr", "prob"), PI) | {letter: sp.Function(letter) for letter in MATRICES}
BY_LEVEL = {"R": sp.Function("R_at"), "G": sp.Function("G_at")}  # of a level, a row and a column
QUANTITIES |= {"E": MEAN, "mean": MEAN, "Var": VARIANCE, "variance": VARIANCE}


class Claim(NamedTuple):
    """`subject` equals `value` wherever `where` holds. The subject is an entry R(j, k), a probability, a mean or a
    variance; for an equation it is the left side, and for a stability condition None."""

    subject: Any
    value: sp.Basic
    where: sp.Basic = sp.true
    tolerance: sp.Expr = sp.S.Zero  # of a rounded number
    shape: tuple[int, int] | None = None  # of the whole matrix, if the entry comes from one
    is_balance: bool = False

    @property
    def kind(self) -> str:
        if self.subject is None:
            return "stability"
        return (
            self.subject.func.__name__ if isinstance(self.subject, AppliedUndef) and not self.is_balance else "equation"
        )
