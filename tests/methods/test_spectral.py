import random

import numpy as np
import pytest
import sympy as sp

import qbdsym
from tests.brute import minimal_R
from tests.helpers import close, example


def random_blocks(seed):
    """Dense, sparse, reducible, periodic or symmetric; stable or not."""
    rng = random.Random(seed)
    size, kind = rng.randint(2, 4), ("sparse", "reducible", "periodic", "symmetric", "dense")[seed % 5]
    up, local, down = (
        [[rng.randint(1, 4) * (kind == "dense" or rng.random() < 0.45) for _ in range(size)] for _ in range(size)]
        for _ in range(3)
    )
    for i in range(size):
        for j in range(size):
            for block in (up, local, down):
                if kind == "reducible" and j < i:
                    block[i][j] = 0
                if kind == "symmetric":
                    block[i][j] = block[0][(j - i) % size]
            if kind == "periodic":
                up[i][j], local[i][j], down[i][j] = (j == (i + 1) % size) * (1 + i), 0, (j == (i + 1) % size) * 5
        local[i][i] = 0
    for i in range(size * (kind != "periodic")):
        down[i][i] += 5 * (seed % 3)
        up[i][i] += 1
    return {"up": up, "local": local, "down": down}


@pytest.mark.parametrize("seed", range(30))
def test_exact_and_numeric_agree(seed):
    model = qbdsym.from_blocks(**random_blocks(seed))
    numeric = model.solve(digits=45)
    for exact in (model.solve(), model.solve(method="spectral")):
        assert close(exact.R.evalf(50), numeric.R, 40) and close(exact.G.evalf(50), numeric.G, 40)
    if model.recurrence() != "null recurrent":
        assert np.allclose(np.array(numeric.R, dtype=float), minimal_R(model.A0, model.A1, model.A2), atol=1e-9)
    if numeric.verify().checks[-1].status != "skipped" and model.stability() and seed % 5 in (3, 4):
        assert close(exact.mean(), numeric.mean(), 40) and close(exact.decay_rate(), numeric.decay_rate(), 40)


@pytest.mark.parametrize("values", [{"lambda2": 7}, {"lambda2": 10}], ids=["null", "transient"])
def test_chains_that_are_not_stable(values):
    model = example("random_environment", lambda1=1, alpha=1, beta=2, mu=3, **values)
    assert close(model.solve().R.evalf(45), model.solve(digits=40).R, 38)
    assert model.solve().verify().ok


def test_a_random_environment_is_rational_in_one_root():
    sol = example("random_environment").solve()
    text = str(sol.mean())
    assert "zeta = the root in (0, 1) of lambda1*lambda2*z^3" in text and len(text) < 600
    assert all(check.status == "proved" for check in sol.verify().checks if "A" in check.name or "factor" in check.name)


def test_erlang_arrivals_show_the_root_of_gi_m_1():
    assert str(example("erlang_m_1", k=3).solve().mean()).startswith(
        "lambda/(3*mu*(1 - sigma)), where sigma = the root"
    )


def test_the_phases_may_come_in_any_order():
    rules = (
        "(n, s) -> (n+1, s) : lambda\n(n, a) -> (n-1, a) : 1\n(n, b) -> (n-1, b) : 2\n"
        "(n, c) -> (n-1, c) : mu\n(n, a) -> (n, b) : 1\n(n, b) -> (n, c) : 3"
    )
    first, second = (qbdsym.model(f"level n\nphase s in {order}\n{rules}").solve() for order in ("a, b, c", "c, a, b"))
    assert first.method == second.method == "triangular"
    values = {"lambda": 1, "mu": 4}
    assert close(first.R.subs(values)[[2, 0, 1], [2, 0, 1]].evalf(40), second.R.subs(values).evalf(40))


def test_too_large_for_formulas():
    names = [[f"{letter}{i}{j}" for j in range(6)] for letter in "ab" for i in range(6)]
    model = qbdsym.from_blocks(up=names[:6], down=names[6:])
    with pytest.raises(qbdsym.LimitExceeded, match=r"give values.*a00.*digits"):
        model.solve()
    with pytest.raises(qbdsym.LimitExceeded):
        example("random_environment").solve(limit=5)
    assert isinstance(example("random_environment").solve(limit=10**6).R, sp.MatrixBase)
