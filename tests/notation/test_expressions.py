import pytest
import sympy as sp

import qbdsym
from qbdsym.notation.expressions import parse
from qbdsym.notation.values import exact
from tests.helpers import lam, mu

rho, mu1, E, I = sp.symbols("rho mu1 E I")  # noqa: E741


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 mu", 2 * mu),
        ("2mu", 2 * mu),
        ("mu(1-rho)", mu * (1 - rho)),
        ("-mu^2", -(mu**2)),
        ("2^3^2", 512),
        ("mu**-1", 1 / mu),
        ("1e-18", sp.Rational(1, 10**18)),
        ("0.1", sp.Rational(1, 10)),
        ("λ × μ₁ − 1", lam * mu1 - 1),
        ("λμ²", lam * mu**2),
        ("E + I", E + I),
        ("binomial(5, 2) + abs(-3) + sqrt(16) + min(1, 2) + max(1, 2)", 20),
        ("1 <= mu < 3", sp.And(sp.Le(1, mu), mu < 3)),
        ("not mu ≥ 2 or rho == 1", sp.Or(mu < 2, sp.Eq(rho, 1))),
    ],
)
def test_reads(text, value):
    assert parse(text, "here") == value


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1/2mu", "ambiguous"),
        ("0,5", "decimal comma"),
        ("mu +", "end of the line"),
        ("(mu", "expected"),
        ("1/0", "division by zero"),
        ("exp(mu)", "not a function"),
        ("__import__('os')", "not part of the notation"),
        ("mu.real", "not part of the notation"),
        ("sqrt(-1)", "not a real number"),
    ],
)
def test_refuses_with_the_cause_and_place(text, words):
    with pytest.raises(qbdsym.NotationError, match=f"here: .*{words}"):
        parse(text, "here")


@pytest.mark.parametrize(
    "text",
    ["9^9^9^9", "(" * 20_000 + "1" + ")" * 20_000, "1e999999999", "(mu+1)^100000", "-" * 900 + "1"],
    ids=range(5),
)
def test_limits(text):
    with pytest.raises(qbdsym.LimitExceeded):
        parse(text, "here")


def test_a_float_is_the_decimal_that_it_prints_as():
    assert exact(0.1, "x") == exact(sp.Float(0.1), "x") == sp.Rational(1, 10)
    for bad in (float("nan"), float("inf"), None, 1j, True):
        with pytest.raises(qbdsym.ModelError):
            exact(bad, "x")
