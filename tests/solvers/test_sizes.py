import pytest
import sympy as sp

import qbdsym
from tests.helpers import at, close, example, j, n

RATES = {"lambda": 2, "mu": 3, "theta": "5/2", "nu": 7}
MODELS = {
    "erlang_setup": example("erlang_setup"),
    "n_policy": example("n_policy"),
    "mmc": example("mmc"),
    "m_erlang_1": example("m_erlang_1", mu="9*nu"),
    "M/M/1/N": qbdsym.queue("M/M/1/N"),
    "M/M/c/c": qbdsym.queue("M/M/c/c"),
    "repair": qbdsym.model("level n in 0..N\nn -> n+1 : (N-n)*lambda\nn -> n-1 : mu"),
    "impatient": qbdsym.model("level n\nn -> n+1 : lambda\nn -> n-1 : min(n, c)*mu + max(n-c, 0)*theta"),
    "two speeds": qbdsym.model("level n\nn -> n+1 : lambda\nn -> n-1 : mu if n <= K\nn -> n-1 : nu if n > K"),
}


@pytest.mark.parametrize("name", MODELS)
def test_formulas_in_the_size_agree_with_each_size(name):
    model = MODELS[name]
    (size,) = (str(x) for x in model.parameters if str(x) not in RATES)
    rates, general = {str(x): RATES[str(x)] for x in model.parameters if str(x) in RATES}, model.solve()
    questions = [lambda s: s.mean("n"), lambda s: s.variance("n"), lambda s: s.prob(0), lambda s: s.throughput()]
    if name not in ("erlang_setup", "m_erlang_1"):
        questions += [lambda s: s.prob("n >= 3"), lambda s: s.mean(f"max(n - {size}, 0)"), lambda s: s.pgf("1/3")]
        questions += [lambda s: s.prob(2), lambda s: s.prob(size), lambda s: s.prob(f"n > {size} + 1")]
    for value in (1, 2, 3, 7):
        truth = model.subs(rates | {size: value}).solve(digits=32)
        for number, ask in enumerate(questions):
            assert close(at(ask(general), rates | {size: value}), ask(truth)), (value, number)
    assert general.verify().ok


def test_the_law_of_the_set_up_queue_for_every_size():
    rates = {name: RATES[name] for name in ("lambda", "mu", "theta")}
    formula = example("erlang_setup").solve().prob(n, j)
    for size in (1, 4):
        truth = example("erlang_setup", H=size, **rates).solve()
        for state in ((a, b) for a in range(4) for b in range(size + 1)):
            assert at(formula, rates | {"H": size, "n": state[0], "j": state[1]}) == truth.prob(*state).evalf(45)


def test_two_sizes():
    sol, values = qbdsym.queue("M/M/c/N").solve(), {"lambda": 2, "mu": 3}
    assert (sp.Symbol("c") <= sp.Symbol("N")) in sol.assumptions
    for servers, room in ((1, 1), (2, 2), (2, 5), (6, 9)):
        truth = qbdsym.queue(f"M/M/{servers}/{room}").subs(values).solve()
        assert close(at(sol.loss_probability(), values | {"c": servers, "N": room}), truth.loss_probability())


def test_subs_gives_the_value_at_a_removable_singularity():
    assert qbdsym.queue("M/M/1/N").solve().subs({"lambda": 1, "mu": 1, "N": 4}).mean() == 2


def test_stability_in_the_size():
    condition = example("tandem_finite_first").stability()
    for size in range(1, 6):
        for speed in (8, 9, 10, 11):
            values = {"lambda1": 1, "lambda2": 2, "lambda3": 3, "mu1": 17, "mu2": speed, "H": size}
            assert condition.subs(values) == example("tandem_finite_first", **values).stability()


def test_a_growing_power_asks_for_the_size():
    with pytest.raises(qbdsym.ModelError, match="needs a value for c"):
        qbdsym.model("level n\nn -> n+1 : lambda\nn -> n-1 : min(2^n, c)*mu").solve()
