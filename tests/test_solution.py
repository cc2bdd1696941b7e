import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from operator import methodcaller

import pytest
import sympy as sp

import qbdsym
from qbdsym import progress
from tests import helpers
from tests.helpers import at, close, entry, example, lam, mu, z


def test_subs_keeps_the_assumptions():
    sol = example("mm1").solve()
    assert sol.assumptions == (lam < mu,) and sol.subs({"lambda": 0, "mu": 1}).mean() == 0
    with pytest.raises(qbdsym.UnstableError, match="lambda < mu"):
        sol.subs({"lambda": 2, "mu": 1})
    with pytest.raises(qbdsym.ModelError, match="negative"):
        example("batch_arrivals").solve().subs({"p": 2})


def test_ways_to_ask_for_a_probability():
    sol = example("n_policy", N=2, mu=2, **{"lambda": 1}).solve()
    assert (
        sol.prob(2, "on")
        == sol.prob((2, "on"))
        == sol.prob("n = 2 and s = on")
        == sol.prob(2)
        == sol.prob(sp.Eq(sp.Symbol("n"), 2))
    )
    assert sol.prob(7, "off") == sol.prob(-1, "on") == 0 and sol.prob("n >= 0") == 1
    for arguments, words in (
        ((2, "onn"), "Did you mean on"),
        ((1, "on", 3), "coordinates"),
        (("m > 3",), "nothing called m"),
        ((0.5,), "whole"),
    ):
        with pytest.raises(qbdsym.QBDError, match=words):
            sol.prob(*arguments)


def test_generating_function_and_decay_rate_in_both_arithmetics():
    values = entry("erlang_erlang_1")["values"]
    exact, numeric = example("erlang_erlang_1").solve(), example("erlang_erlang_1", **values).solve(digits=35)
    assert close(at(exact.pgf(z), values | {"z": "1/2"}), numeric.pgf(z).subs(z, sp.Rational(1, 2)))
    assert close(at(exact.decay_rate(), values), numeric.decay_rate())
    assert abs(numeric.prob(81) / numeric.prob(80) - numeric.decay_rate()) < 1e-25


def test_models_and_solutions_go_through_a_process_pool():
    solutions = [example(name).solve() for name in ("random_environment", "priority", "erlang_setup", "retrial")]
    solutions += [qbdsym.queue("M/E2/2").solve(), qbdsym.from_blocks(up=1, down=2).solve(digits=9)]
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert list(pool.map(methodcaller("mean"), solutions)) == [sol.mean() for sol in solutions]
        assert pool.submit(methodcaller("solve"), example("mm1")).result().R == sp.Matrix([[lam / mu]])
    for thing in (solutions[4].waiting_time(), example("mm1").passage(1, 0)):
        assert pickle.loads(pickle.dumps(thing)).variance == thing.variance
    assert pickle.loads(pickle.dumps(solutions[2].R))[0, 1] == solutions[2].R[0, 1]


@pytest.mark.parametrize("digits", [None, 30])
@pytest.mark.parametrize("calls", [1, 3, 8])
def test_an_interrupted_solution_stays_usable(monkeypatch, digits, calls):
    e = entry("mmc_setup")
    sol, left = example("mmc_setup", **e["values"]).solve(digits=digits), iter(range(calls, -1, -1))

    def interrupt(*_):
        if next(left, None) == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(progress, "tick", interrupt)
    with pytest.raises(KeyboardInterrupt):
        sol.mean("n^2")
    assert close(sol.mean("n^2"), e["mean"]["n^2"])


def test_long_work_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    example("assembly_line", **entry("assembly_line")["values"]).solve(digits=9).mean()
    assert "states left to remove" in capsys.readouterr().err


def test_the_public_names():
    assert all(hasattr(qbdsym, name) for name in qbdsym.__all__) and not hasattr(qbdsym, "System")


def test_exact_probabilities_of_high_levels_keep_their_digits():
    model = example("random_environment", lambda1=1, lambda2=1, alpha=1, beta=2, mu=3)
    model = qbdsym.model(model.text + "(n, rush) -> (n-1, rush) : 1")
    exact, numeric = model.solve(), model.solve(digits=30)
    assert all(helpers.close(exact.prob(level).evalf(40), numeric.prob(level)) for level in (50, 200, 1000))


def test_the_default_variable_never_merges_with_a_parameter():
    with pytest.raises(qbdsym.ModelError, match="z is a parameter"):
        helpers.model("level n;n->n+1:z;n->n-1:b").solve().pgf()
    wait = qbdsym.queue("M/M/s").subs({"s": 2, "lambda": 1, "mu": 1}).solve().waiting_time()
    assert helpers.same(wait.transform(), (2 * helpers.s + 3) / (3 * helpers.s + 3))


def test_evaluator_takes_single_numbers():
    model, values = example("mm1"), {"lambda": 1, "mu": 3}
    assert qbdsym.evaluator(model.solve().mean())(values) == 0.5 and qbdsym.evaluator(model.stability())(values)


def test_matrices_at_a_general_level_have_cases_for_the_boundary():
    sol = qbdsym.queue("M/M/3").solve()
    assert all(sol.R_at(helpers.k).subs(helpers.k, level) == sol.R_at(level) for level in range(5))


def test_a_formula_inside_another_keeps_its_where_list():
    assert "the root in (0, 1)" in str(2 + example("random_environment").solve().mean())


def test_steps_of_a_finite_chain_of_any_size():
    assert "pi[n]" in str(qbdsym.queue("M/M/1/K").solve().steps())


def test_a_condition_on_a_parameter_asks_for_its_value():
    with pytest.raises(qbdsym.ModelError, match="give mu a value"):
        example("mm1").solve().prob("n > 2 and mu < 7")


def test_evaluator_near_a_removable_singularity():
    formula, rates = qbdsym.queue("M/M/1/N").solve().mean(), [1 - 2**-53, 1.0, 1 + 1e-12, 1 + 1e-8, 1 + 1e-5]
    found = qbdsym.evaluator(formula)({"lambda": rates, "mu": 1, "N": 4})
    assert list(found) == pytest.approx(
        [sum(k * r**k for k in range(5)) / sum(r**k for k in range(5)) for r in rates], 1e-9
    )


def test_sizes_and_batches_at_zero():
    batches = helpers.model("level n;n->n+k:lambda*(1-p)*p^(k-1) for k in 1..inf;n->n-1:mu").solve().subs({"p": 0})
    assert batches.mean() == example("mm1").solve().mean() and batches.throughput() == helpers.lam
    assert qbdsym.queue("M/M/1/N").solve().subs({"N": 0}).mean() == 0


def test_very_long_numbers_print():
    assert len(str(example("mm1", mu=1, **{"lambda": "1e-5000"}).solve())) > 5000
    assert example("mm1", mu=3, **{"lambda": 1}).solve(digits=5000).verify().ok
    assert not qbdsym.check(example("mm1"), "R = 10^5000").ok


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("2½", "5/2"),
        ("2ᵏ", "2^k"),
        ("ρᵏ⁻¹", "rho^(k-1)"),
        ("√2", "sqrt(2)"),
        ("2√μ₁", "2 sqrt(mu1)"),
        ("λₐ", "lambda_a"),
    ],
)
def test_pasted_values(text, meaning):
    assert example("mm1", mu=text).A2 == example("mm1", mu=meaning).A2
