"""Results with named steps and roots are full sympy expressions."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp

import qbdsym
from qbdsym.algebra.numeric import accurate_value
from tests.helpers import at, close, entry, example, h, j, k, mu, n, point

DENSE = {"up": "[1 2 1; 1 1 3; 2 1 1]", "local": "[0 1 2; 3 0 1; 1 1 0]", "down": "[mu 2 3; 1 9 2; 4 1 8]"}
FORMULAS = {
    "root": (lambda: example("random_environment").solve().mean(), entry("random_environment")["values"]),
    "coefficients": (lambda: qbdsym.from_blocks(**DENSE).solve().G[0, 1], {"mu": "7"}),
    "steps": (lambda: example("tandem_priority", H=4).solve().mean("j"), entry("tandem_priority")["values"]),
    "sums": (lambda: example("tandem_priority").solve().R[j, k], entry("tandem_priority")["values"] | {"j": 1, "k": 4}),
    "finite sum": (lambda: example("mmc").solve().mean(), entry("mmc")["values"]),
    "series": (
        lambda: example("priority").solve("catalan").G[0, h].subs("mu1", mu),
        {"lambda1": 1, "lambda2": 2, "mu": 5, "h": 3},
    ),
    "legendre": (lambda: example("feedback").solve("legendre").G[0, h], {"lambda": 1, "mu": 7, "h": 3}),
    "power": (
        lambda: example("random_environment").solve().prob(n, "calm"),
        entry("random_environment")["values"] | {"n": 5},
    ),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_a_formula_can_do_everything(name):
    make, values = FORMULAS[name]
    formula = make()
    value, symbols = at(formula, values, 60), sorted(formula.free_symbols, key=str)
    assert isinstance(formula, sp.Expr) and value.is_Float
    assert pickle.loads(pickle.dumps(formula)) == formula
    assert "Formula" not in str(formula) + sp.latex(formula) + sp.pretty(formula) + formula._repr_latex_()
    assert float(formula.evalf(subs=point(values))) == pytest.approx(float(value))
    floats = [float(point(values)[x]) for x in symbols]
    assert sp.lambdify(symbols, formula)(*floats) == pytest.approx(float(value), rel=1e-12)
    with mpmath.workdps(50):
        assert close(sp.Float(sp.lambdify(symbols, formula, "mpmath")(*map(mpmath.mpf, floats)), 50), value, 45)
    rate = next(x for x in symbols if x.name.startswith("mu"))
    swept = qbdsym.evaluator(formula)(
        dict(zip(symbols, floats, strict=True)) | {rate: float(values[rate.name]) + np.arange(3)}
    )
    assert swept.shape == (3,) and swept[0] == pytest.approx(float(value), rel=1e-10)
    step = sp.Rational(1, 10**20)
    moved = at(formula, values | {rate.name: sp.Rational(values[rate.name]) + step}, 60)
    assert close(at(formula.diff(rate), values), (moved - value) / step, 15)
    counts = {x: value for x, value in point(values).items() if x.name in "Hjkhcn"}
    assert close(at(formula.subs(counts).doit(), values), value, 40)


def test_roots_at_rational_rates_are_radicals_when_they_can_be():
    sol = example("random_environment").solve()
    assert sol.mean().subs({"lambda1": 1, "lambda2": 1, "mu": 3, "alpha": 1, "beta": 1}) == sp.Rational(1, 2)
    assert not sol.subs({"lambda1": 0, "lambda2": 1, "mu": 3, "alpha": 1, "beta": 1}).mean().atoms(sp.Function)


def test_a_sweep_passes_through_a_removable_singularity():
    mean = qbdsym.evaluator(qbdsym.queue("M/M/1/N").solve().mean())
    assert mean({"lambda": np.array([1.0, 2.0]), "mu": 2, "N": 1}) == pytest.approx([1 / 3, 1 / 2])


def test_matrices_and_conditions_sweep_too():
    model = example("erlang_setup", H=1)
    values = {"lambda": np.linspace(1, 4, 5), "mu": 3, "theta": "1/2"}
    assert qbdsym.evaluator(model.solve().R)(values).shape == (5, 2, 2)
    assert list(qbdsym.evaluator(model.stability())(values)) == [True, True, True, False, False]
    with pytest.raises(qbdsym.ModelError, match="needs a value for mu"):
        qbdsym.evaluator(model.solve().R)({"lambda": 1, "theta": 1})


def test_a_power_of_a_ball_around_zero():
    x = sp.Symbol("x")
    assert accurate_value(1 + (sp.sqrt(x) ** 3 - x * sp.sqrt(2)) ** 2, ((x, sp.Integer(2)),), 60).overlaps(1)
