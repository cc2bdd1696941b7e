import itertools

import pytest
import sympy as sp

import qbdsym
from tests import helpers
from tests.brute import Brute
from tests.helpers import at, close, entry, example, k, lam, mu, n

IMPATIENT = "level n\nn -> n+1 : lambda\nn -> n-1 : min(n, 2)*mu + max(n-2, 0)*theta"


def test_impatient_customers_in_closed_form():
    values, model = {"lambda": 7, "mu": 2, "theta": "2/3"}, qbdsym.model(IMPATIENT)
    exact, cut = model.solve(), model.subs(values).solve(method="elimination", digits=32)
    assert exact.mean().has(sp.hyper)
    for ask in (
        lambda s: s.mean(),
        lambda s: s.variance(),
        lambda s: s.prob("n >= 5"),
        lambda s: s.pgf("1/2"),
        lambda s: s.R_at(1)[0],
    ):
        assert close(at(ask(exact), values), ask(cut))
    assert close(at(exact.prob(n), values | {"n": 6}), cut.prob(6))
    assert "estimate" in str(cut.assumptions) and "estimate" not in str(exact.assumptions)


def test_R_at_of_the_retrial_queue_is_a_formula_in_the_level():
    values, sol = entry("retrial")["values"], example("retrial").solve()
    cut = example("retrial", **values).solve(method="elimination", digits=32)
    for level in (0, 1, 5):
        assert close(at(sol.R_at(k), values | {"k": level}), cut.R_at(level)) and close(
            at(sol.R_at(level), values), cut.R_at(level)
        )


def test_a_far_tail_is_not_taken_for_zero():
    model = qbdsym.queue("M/M/inf").subs({"lambda": 3, "mu": 1})
    truth = sp.exp(-3) * sum(sp.Integer(3) ** i / sp.factorial(i) for i in range(200, 260))
    for method in ("elimination", "product_form"):
        assert close(model.solve(method=method, digits=25).prob("n >= 200"), truth, 25)


def test_a_heavy_tail():
    sol = qbdsym.model("level n\nn -> n+1 : n+1\nn -> n-1 : n+3").solve()
    assert (sol.prob(0), sol.mean(), sol.mean("n^2")) == (sp.Rational(2, 3), 1, sp.oo)


def test_growing_phases():
    model = qbdsym.model(
        "level n\nphase j in 0..n\n(n, j) -> (n+1, j+1) : 1\n(n, j) -> (n, j-1) : 2*j\n(n, j) -> (n-1, j) : 30*(n-j)"
    )
    states = [(a, b) for a in range(18) for b in range(a + 1)]
    law = Brute(
        states, lambda s: {(s[0] + 1, s[1] + 1): 1, (s[0], s[1] - 1): 2 * s[1], (s[0] - 1, s[1]): 30 * (s[0] - s[1])}
    ).law()
    assert float(model.solve(digits=8).mean("j")) == pytest.approx(sum(p * s[1] for s, p in law.items()), rel=1e-7)


def test_extinction():
    def moves(state):
        a, b = state
        return {
            (a + 1, b): a * (1 + (b - 1) / 5),
            (a - 1, b): 2 * a,
            (a, b + 1): 0.5 * (a > 0),
            (a, b - 1): 0.5 * (a > 0),
        }

    model = example("algae", T=3, mu=2, gamma="1/2", delta="1/5", **{"lambda": 1})
    time = model.passage((4, 2), 0, digits=20)
    truth = Brute(list(itertools.product(range(120), (1, 2, 3))), moves).passage({(4, 2): 1.0}, lambda s: s[0] == 0)
    assert time.probability == 1.0 or close(time.probability, 1)
    assert (float(time.mean), float(time.variance)) == pytest.approx((truth.mean(), truth.variance()), rel=1e-10)
    assert close(
        time.arrival,
        (
            model.solve(digits=25).G_at(4)
            * model.solve(digits=25).G_at(3)
            * model.solve(digits=25).G_at(2)
            * model.solve(digits=25).G_at(1)
        )[1, :],
        20,
    )
    with pytest.raises(qbdsym.ModelError, match="closed classes"):
        model.solve(digits=10).mean()


@pytest.mark.parametrize("phases", [1, 2])
def test_a_population_that_may_survive(phases):
    model = example("algae", T=phases, mu=1, gamma=1, delta=0, **{"lambda": 3})
    time = model.passage((2, 1), 0, digits=None if phases == 1 else 25)
    assert close(time.probability, sp.Rational(1, 9), 25) and time.mean == sp.oo


def test_the_busy_period_of_infinitely_many_servers():
    assert qbdsym.queue("M/M/inf").passage(1, 0).mean == (sp.exp(lam / mu) - 1) / lam


def test_no_closed_form_points_to_digits():
    with pytest.raises(qbdsym.NoClosedForm, match="digits"):
        example("algae", T=2).solve()


@pytest.mark.parametrize("digits", [None, 30])
def test_geometric_batches(digits):
    text = "level n\nn -> n+k : lambda*(1-p)*p^(k-1) for k in 1..inf\nn -> n-1 : mu"
    model = qbdsym.model(text).subs({"lambda": 1, "p": "1/3", "mu": 4})
    sol = model.solve(digits=digits)
    assert (
        close(sol.mean(), sp.Rational(9, 10))
        and close(sol.throughput(), sp.Rational(3, 2))
        and close(sol.prob(0), sp.Rational(5, 8))
    )
    assert (
        close(sol.prob(n).subs(n, 3), sol.prob(3), 28)
        and close(sol.pgf("1/2"), sp.Rational(25, 34))
        and sol.verify().ok
    )
    assert qbdsym.model(text).stability().subs({"lambda": 3, "p": "1/3", "mu": 4}) is sp.false


def test_a_heavy_tail_has_its_moments_on_a_part_of_the_region():
    sol = helpers.model("level n;n->n+1:n+1;n->n-1:n+a").solve()
    assert sol.verify().ok and [sol.mean().subs("a", a) for a in (sp.Rational(3, 2), 4)] == [sp.oo, sp.Rational(1, 2)]
    assert all(sol.variance().subs("a", a) == sol.subs({"a": a}).variance() for a in (sp.Rational(5, 2), 5))


def test_patient_customers():
    """The series has a parameter of 2000."""
    model, values = helpers.model("level n;n->n+1:a;n->n-1:mu+(n-1)*g"), {"a": 1, "mu": 2, "g": "1/1000"}
    truth = model.subs(values).solve("elimination", 30).mean()
    assert close(model.subs(values).solve(digits=30).mean(), truth)
    assert close(qbdsym.evaluator(model.solve().mean())(values), truth, 9)


def test_a_far_tail_of_a_product_form():
    model = helpers.model("level n;n->n+1:200;n->n-1:n")
    assert close(model.solve(digits=30).prob("n >= 250"), sp.lowergamma(250, sp.Float(200, 60)) / sp.gamma(250))


def test_the_time_to_extinction_is_a_logarithm():
    time = helpers.model("level n;n->n+1:lambda*n;n->n-1:mu*n").passage(1, 0).mean
    assert time == -sp.log(1 - helpers.lam / helpers.mu) / helpers.lam


@pytest.mark.parametrize("digits", [None, 30])
def test_a_closed_class_that_is_finite(digits):
    rules = "(n,0)->(n,1):1 if n<=2;(n,1)->(n,0):1;(n,1)->(n+1,0):1;(n,0)->(n-1,1):n"
    assert close(helpers.model("level n;phase j in 0..1;" + rules).solve(digits=digits).mean(), sp.Rational(27, 31))
    assert qbdsym.queue("M/M/inf").subs({"lambda": 0, "mu": 1}).solve(digits=digits).mean() == 0


def test_two_classes_are_not_joined_by_the_cut():
    model = helpers.model("level n;phase j in 0..1;(n,j)->(n+1,1-j):1+j;(n,j)->(n-1,1-j):n")
    with pytest.raises(qbdsym.ModelError, match="2 closed classes"):
        model.solve(digits=10).mean()


def test_verify_with_an_entry_that_no_path_fills():
    model = helpers.model("level n;phase j in 0..1;(n,j)->(n,1-j):1;(n,0)->(n+1,0):1;(n,j)->(n-1,j):n")
    assert model.solve(digits=30).verify().ok


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ("time discrete;n->n+1:1/4;n->n-1:n/10", "state 8 .* more than 1"),
        ("time discrete;n->n+1:p;n->n-1:n*q", "grows above 1"),
        ("time discrete;n->n+k:(1/5)^k for k in 1..inf;n->n-1:9/10", "23/20, more than 1"),
        ("n->n+1:1/(n-3)^2;n->n-1:1", "line 2 .* state 3: division by zero"),
    ],
)
def test_bad_rates_at_high_levels(rules, words):
    with pytest.raises(qbdsym.ModelError, match=words):
        helpers.model("level n;" + rules).solve()
