"""The spectrum of a finite chain, and the matrix polynomials of Keilson, Sumita and Zachmann."""

import sympy as sp
from flint import fmpq_mat

from qbdsym import limits
from qbdsym.algebra.arithmetic import Arithmetic, Matrix, Singular, negated, scaled
from qbdsym.algebra.canonical import Canonical
from qbdsym.algebra.field import Field, TooLarge
from qbdsym.algebra.precision import to_fmpq, to_rational
from qbdsym.algebra.transforms import polynomial_roots
from qbdsym.chain.chain import Chain
from qbdsym.chain.source import State
from qbdsym.errors import LimitExceeded, ModelError
from qbdsym.measures.law import generator_block


def eigenvalues(chain: Chain, states: list[State], digits: int | None) -> list[sp.Expr]:
    """Of the generator on these states, the largest real part first."""
    rational = all(rate.is_Rational for state in states for rate in chain.moves(state).values())
    most = limits.SPECTRUM_STATES if rational else limits.SPECTRUM_STATES // 40
    if len(states) > most:
        raise LimitExceeded(
            f"the spectrum of {len(states):,} states is above the limit of {most}"
            + ("" if rational else f"; with rational numbers as rates the limit is {limits.SPECTRUM_STATES}")
        )
    exact = Canonical(Field(20_000))
    matrix = generator_block(exact, chain, states, states)
    if rational:
        return (
            polynomial_roots([to_rational(c) for c in fmpq_mat(matrix).charpoly().coeffs()], digits) if states else []
        )
    power, coefficients = exact.identity(len(states)), [exact.one]
    try:
        for k in range(1, len(states) + 1):  # Faddeev and LeVerrier
            power = exact.product(matrix, power)
            coefficients.append(-exact.sum(power[i][i] for i in range(len(states))) / to_fmpq(sp.Integer(k)))
            power = exact.add(power, scaled(exact.identity(len(states)), coefficients[-1]))
    except TooLarge:
        raise LimitExceeded("the characteristic polynomial is too large; give some parameters values") from None
    return polynomial_roots([exact.field.to_sympy(c) for c in reversed(coefficients)], digits)


def passage_polynomial(numbers: Arithmetic, chain: Chain, level: int, s: sp.Expr) -> Matrix:
    """Q_n(s), such that Q_m(s) Q_n(s)^-1 holds the transforms of the passage from level m up to level n."""
    before, current = [], numbers.identity(len(chain.states(chain.bottom)))  # type: ignore[var-annotated]
    for n in range(chain.bottom, level):
        states, above = chain.states(n), chain.states(n + 1)
        if any(abs(target[0] - n) > 1 for state in states for target in chain.moves(state)):
            raise ModelError(f"the matrix polynomials need steps of one level, which level {n} does not have")
        held = numbers.add(
            scaled(numbers.identity(len(states)), numbers.of(s)),
            negated(generator_block(numbers, chain, states, states)),
        )
        right = [numbers.product(held, current)]
        if before:
            right.append(negated(numbers.product(generator_block(numbers, chain, states, chain.states(n - 1)), before)))
        try:
            if len(states) != len(above):
                raise Singular
            before, current = (
                current,
                numbers.solve(generator_block(numbers, chain, states, above), numbers.add(*right)),
            )
        except Singular:
            raise ModelError(
                f"the matrix polynomials need invertible blocks up, and that of level {n} is not; "
                "passage(...).transform(s) and poles() work without"
            ) from None
    return current
