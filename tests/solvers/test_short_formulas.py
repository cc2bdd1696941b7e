"""Results that a textbook has, at no more than twice its length."""

import pytest
import sympy as sp

import qbdsym
from tests import helpers
from tests.helpers import example, lam, mu, n, s, same, t, theta, z

gamma, delta, p, mu1, mu2, N, H = sp.symbols("gamma delta p mu1 mu2 N H")
rho, a = lam / mu, lam / mu
root = (lam + mu + gamma - sp.sqrt((lam + mu + gamma) ** 2 - 4 * lam * mu)) / (2 * mu)
sigma = (2 * lam + mu - sp.sqrt(mu**2 + 4 * lam * mu)) / (2 * mu)
queueing = a**3 / 6 * 3 / (3 - a)


def wait(kendall):
    return qbdsym.queue(kendall).solve().waiting_time().mean


CASES = {
    "M/M/1": (lambda: example("mm1").solve().mean("n"), lam / (mu - lam)),
    "M/M/1 variance": (lambda: example("mm1").solve().variance("n"), lam * mu / (mu - lam) ** 2),
    "M/M/1 pgf": (lambda: example("mm1").solve().pgf(z), (mu - lam) / (mu - lam * z)),
    "M/M/1 law": (lambda: example("mm1").solve().pi(n)[0], (1 - rho) * rho**n),
    "set-up": (
        lambda: example("erlang_setup", H=3).solve().mean("n"),
        lam / (mu - lam) + 3 * lam * (theta + 2 * lam) / (theta * (theta + 3 * lam)),
    ),
    "N-policy": (lambda: example("n_policy").solve().mean("n"), lam / (mu - lam) + (N - 1) / 2),
    "down": (lambda: example("catastrophes").solve().prob("s = down"), gamma / (gamma + delta)),
    "catastrophes": (
        lambda: example("catastrophes").solve().prob(n, "up").doit(),
        delta / (gamma + delta) * (1 - root) * root**n,
    ),
    "retrial": (lambda: example("retrial").solve().mean("n"), rho**2 / (1 - rho) + lam * rho / (theta * (1 - rho))),
    "M/M/inf": (lambda: qbdsym.queue("M/M/inf").solve().prob(0), sp.exp(-rho)),
    "busy period": (
        lambda: example("mm1").passage(1, 0).transform(s),
        (lam + mu + s - sp.sqrt((lam + mu + s) ** 2 - 4 * lam * mu)) / (2 * lam),
    ),
    "busy variance": (lambda: example("mm1").passage(1, 0).variance, (lam + mu) / (mu - lam) ** 3),
    "response": (lambda: qbdsym.queue("M/M/1").solve().response_time().transform(s), (mu - lam) / (mu - lam + s)),
    "response cdf": (lambda: qbdsym.queue("M/M/1").solve().response_time().cdf(t), 1 - sp.exp(-(mu - lam) * t)),
    "Erlang B": (lambda: qbdsym.queue("M/M/3/3").solve().loss_probability(), a**3 / 6 / (1 + a + a**2 / 2 + a**3 / 6)),
    "Erlang C": (lambda: qbdsym.queue("M/M/3").solve().at_arrival("n >= 3"), queueing / (1 + a + a**2 / 2 + queueing)),
    "M/E3/1": (lambda: wait("M/E3/1"), 6 * lam / (mu * (mu - 3 * lam))),
    "M/H2/1": (lambda: wait("M/H2/1"), lam * (p / mu1**2 + (1 - p) / mu2**2) / (1 - lam * (p / mu1 + (1 - p) / mu2))),
    "E2/M/1": (lambda: wait("E2/M/1").doit(), sigma / (mu * (1 - sigma))),
}


@pytest.mark.parametrize("name", CASES)
def test_as_short_as_by_hand(name):
    make, textbook = CASES[name]
    formula = make().doit()
    assert same(formula, textbook)
    assert sp.count_ops(formula) <= 2 * sp.count_ops(textbook)


def test_radicals_that_cancel_are_gone():
    assert example("mm1").solve().R == sp.Matrix([[rho]])
    assert example("m_erlang_1", k=2).solve(method="spectral").mean().is_rational_function()


def test_a_product_form_is_found_although_R_is_irrational():
    """An (s, S) stock with lost sales: the queue is that of M/M/1."""
    rules = "level n;phase k in 0..4;(n,k)->(n+1,k):lambda if k>0;(n,k)->(n-1,k-1):mu;(n,k)->(n,4):nu if k<=1"
    model, values = helpers.model(rules), {"lambda": 1, "mu": 3, "nu": 2}
    sol = model.solve()
    assert sol.mean() == helpers.lam / (helpers.mu - helpers.lam)
    assert helpers.close(sol.pi(3).subs(values), model.subs(values).solve(digits=35).pi(3))
    other = helpers.model(rules + ";(0,k)->(1,2):nu")
    assert helpers.close(other.solve().mean().subs(values), other.subs(values).solve(digits=35).mean())


@pytest.mark.parametrize("name", ["E2/H2/1", "MMPP2/E2/1"])
def test_a_mean_through_the_eigenvectors(name):
    model = qbdsym.queue(name)
    values = {
        x: sp.Rational(20 + i, 3) if x.name.startswith("mu") else sp.Rational(1, 2 + i)
        for i, x in enumerate(model.parameters)
    }
    mean = model.solve().mean()
    assert len(str(mean)) < 2000 and helpers.close(mean.subs(values), model.subs(values).solve(digits=35).mean())


def test_impatient_customers_get_the_textbook_series():
    sol, g = helpers.model("level n;n->n+1:lambda;n->n-1:mu+(n-1)*g").solve(), sp.Symbol("g")
    assert sol.prob(0).doit() == 1 / sp.hyper([1], [helpers.mu / g], helpers.lam / g)
    assert not sol.prob(helpers.n).has(sp.Piecewise) and sol.verify().ok
