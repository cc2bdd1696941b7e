import flint
import mpmath
import pytest
import sympy as sp

import qbdsym
from tests.helpers import close, entry, example

TINY = sp.Rational(1, 10**12)


@pytest.mark.parametrize(
    "values",
    [
        {"mu": 2 + TINY, "alpha": 1, "beta": 2},
        {"mu": 3, "alpha": TINY, "beta": 2 * TINY},
        {"mu": 2, "alpha": 1, "beta": 2},
        {"mu": 2 - TINY, "alpha": 1, "beta": 2},
        {"mu": 3, "alpha": 10**9, "beta": "2e9", "lambda1": "1e-9"},
    ],
    ids=["near critical", "slow environment", "critical", "just above", "18 orders apart"],
)
@pytest.mark.parametrize("method", ["cyclic_reduction", "logarithmic_reduction"])
def test_every_digit_is_right(values, method):
    model = example("random_environment", **{"lambda1": 1, "lambda2": 4, **values})
    numeric, exact = model.solve(method=method, digits=50), model.solve()
    assert close(numeric.R, exact.R.evalf(70), 50) and close(numeric.G, exact.G.evalf(70), 50)
    if model.stability():
        assert close(numeric.mean(), exact.mean().evalf(70), 50) and close(
            numeric.prob(0, "rush"), exact.prob(0, "rush"), 50
        )
    assert numeric.verify().ok


def test_substitution():
    e = entry("random_environment")
    assert close(example("random_environment", **e["values"]).solve(method="substitution", digits=32).R, e["R"])


def test_zeros_are_exact():
    assert example("tandem_priority", **entry("tandem_priority")["values"]).solve(digits=20).R[3, 1] is sp.S.Zero


def test_the_global_precision_is_left_alone():
    before = flint.ctx.prec, flint.ctx.cap, mpmath.mp.prec
    for name in ("random_environment", "priority", "retrial"):
        sol = example(name, **entry(name)["values"]).solve(digits=200)
        assert sol.mean() > 0 and sol.G_at(9)[0, 0] >= 0 and sol.verify().ok
    assert (flint.ctx.prec, flint.ctx.cap, mpmath.mp.prec) == before


@pytest.mark.parametrize(
    ("digits", "error"), [(0, qbdsym.ModelError), (2.5, qbdsym.ModelError), (10**9, qbdsym.LimitExceeded)]
)
def test_bad_digits(digits, error):
    with pytest.raises(error):
        example("mm1", mu=2, **{"lambda": 1}).solve(digits=digits)


def test_digits_need_values():
    with pytest.raises(qbdsym.ModelError, match="needs a value for lambda, mu"):
        example("mm1").solve(digits=10)
