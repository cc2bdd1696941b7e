import itertools

import numpy as np
import pytest
import sympy as sp

import qbdsym
from tests import helpers
from tests.brute import Brute
from tests.helpers import close, entry, example, lam, mu, s, same, z


@pytest.fixture(scope="module")
def tandem():
    return example("tandem_blocking", **entry("tandem_blocking")["values"])


def rounded(values, places=4):
    return [round(float(x), places) for x in values]


def test_the_tables_of_keilson_sumita_and_zachmann(tandem):
    sol = tandem.solve(digits=15)
    assert rounded(sol.pi(0)[:8]) == [0.0085, 0.0136, 0.0109, 0.0058, 0.0023, 0.0009, 0.0004, 0.0001]
    assert rounded(sol.pi(3)[:5]) == [0.0413, 0.0662, 0.0531, 0.0284, 0.0114]
    assert rounded(sol.pi(9)[:5]) == [0.0017, 0.0038, 0.0047, 0.0042, 0.0031]
    filling = [0.5055, 0.9382, 1.4672, 2.2167, 3.4175, 5.5906, 9.3470, 15.6818, 26.2116]
    assert rounded(tandem.passage((0, 0), n, digits=15).mean for n in range(1, 10)) == filling
    assert rounded(tandem.passage((8, j), 9, digits=15).mean for j in range(4)) == [18.8602, 12.3717, 7.7164, 4.6200]
    assert rounded(tandem.passage((1, j), 0, digits=15).mean for j in range(3)) == [4.0319, 5.0923, 6.0317]
    stays = [5.600746, 1.568603, 0.7680451, 0.4967775, 0.392214, 0.379189, 0.3475915, 0.2779489, 0.1538462]
    assert [float(sol.sojourn_time(f"n >= {x}").mean) for x in range(1, 10)] == pytest.approx(stays, rel=1e-6)
    # The paper prints these divided by 27.
    assert [float(sol.sojourn_time(f"j >= {x}").mean) for x in (1, 2, 3)] == pytest.approx(
        [1.055972, 0.4018961, 0.2430282], rel=1e-6
    )


def environment(state):
    n, phase = state
    return {(n + 1, phase): (1, 4)[phase], (n - 1, phase): 5, (n, 1 - phase): (1, 2)[phase]}


@pytest.mark.parametrize("digits", [None, 20])
@pytest.mark.parametrize(
    ("condition", "inside"),
    [
        ("n >= 3", lambda s: s[0] >= 3),
        ("n < 2", lambda s: s[0] < 2),
        ("s = rush and n != 1", lambda s: s[1] == 1 and s[0] != 1),
    ],
)
def test_sojourn_and_exit_times(digits, condition, inside):
    sol = example("random_environment", **entry("random_environment")["values"]).solve(digits=digits)
    brute = Brute(list(itertools.product(range(70), (0, 1))), environment)
    law, entering = brute.law(), {}
    for state, row in brute.rows.items():
        for target, rate in row.items():
            if inside(target) and not inside(state):
                entering[target] = entering.get(target, 0) + law[state] * rate
    for time, weights in (
        (sol.sojourn_time(condition), entering),
        (sol.exit_time(condition), {x: p for x, p in law.items() if inside(x)}),
    ):
        truth = brute.passage({x: p / sum(weights.values()) for x, p in weights.items()}, lambda x: not inside(x))
        found = [time.mean, time.variance, time.transform(2), time.cdf("0.7"), sum(time.arrival)]
        assert [float(x) for x in found] == pytest.approx(
            [truth.mean(), truth.variance(), truth.transform(2), truth.cdf(0.7), 1], rel=1e-9
        )


def test_a_passage_that_may_never_end():
    time = example("mm1", mu=1, **{"lambda": 2}).passage(3, 0)
    assert (time.probability, time.mean, time.variance, time.quantile(0.5)) == (sp.Rational(1, 8), sp.oo, sp.oo, sp.oo)
    critical = example("mm1", mu=1, **{"lambda": 1}).passage(3, 0)
    assert (critical.probability, critical.mean) == (1, sp.oo)
    assert example("mm1").passage(1, 0).assumptions == (lam < mu,) and example("mm1").passage(0, 1).assumptions == ()


def test_moments_are_the_derivatives_of_the_transform():
    time = example("m_erlang_1", k=2, mu=5, **{"lambda": 1}).passage((2, 1), 0)
    assert close(-time.transform(s).diff(s, 3).subs(s, 0), time.moment(3))


def test_discrete_time():
    time = qbdsym.model("time discrete\nlevel n in 0..1\n0 -> 1 : p").passage(0, 1)
    p = sp.Symbol("p")
    assert same(time.transform(z), p * z / (1 - (1 - p) * z)) and same(time.variance, (1 - p) / p**2)
    half = qbdsym.model("time discrete\nlevel n in 0..1\n0 -> 1 : 1/2").passage(0, 1)
    assert (half.cdf(2.5), half.quantile("3/4"), half.quantile(0.76), half.poles()) == (0.75, 2, 3, [2])
    assert qbdsym.model("time discrete\nlevel n in 0..2\nn -> n+1 : 1").passage(0, 2, digits=10).variance == 0


def test_distribution_function_and_quantile_to_many_digits():
    time = qbdsym.queue("M/M/1").subs({"lambda": 1, "mu": 3}).solve(digits=40).response_time()
    assert close(time.cdf(2.5), 1 - sp.exp(-5), 40) and close(time.quantile("0.9"), sp.log(10) / 2, 40)
    stiff = qbdsym.model("level n in 0..2\n0 -> 1 : 1e9\n1 -> 2 : 1").passage(0, 2)
    assert close(stiff.cdf(1, digits=30), 1 - 10**9 * sp.exp(-1) / (10**9 - 1))


def test_the_matrix_polynomials_give_the_passage_transforms():
    model = qbdsym.from_blocks(up="[2 0; 1 1]", local="[0 3; 0 0]", down="[0 0; 3 0]")
    matrix = model.passage_polynomial(1, s) * model.passage_polynomial(3, s).inv()
    time = model.passage((1, 0), 3)
    assert same(sum(matrix[0, :]), time.transform(s))
    determinant = model.passage_polynomial(3, s).det()
    assert len(time.poles()) == 6 and all(abs(determinant.subs(s, pole).evalf(30)) < 1e-20 for pole in time.poles())


def test_relaxation_time(tandem):
    assert qbdsym.queue("M/M/1/1").relaxation_time() == 1 / (lam + mu)
    assert same(qbdsym.queue("M/M/1/2").relaxation_time(), 1 / (lam + mu - sp.sqrt(lam * mu)))
    blocks = [tandem.blocks(n) for n in range(10)]
    generator = np.block(
        [
            [np.array(b[1 + a - c], dtype=float) if abs(a - c) < 2 else np.zeros((13, 13)) for c in range(10)]
            for a, b in enumerate(blocks)
        ]
    )
    assert float(tandem.relaxation_time(digits=12)) == pytest.approx(
        -1 / np.sort(np.linalg.eigvals(generator).real)[-2], rel=1e-9
    )


def test_tiny_probabilities_keep_their_digits():
    model = qbdsym.model(
        "level n in 0..11\nphase j in 0..1\n(n, j) -> (n+1, j) : 1e-10\n"
        "(n, j) -> (n-1, j) : 1 + j\n(n, j) -> (n, 1-j) : 1e-30"
    )
    truth = model.solve().prob(10, 1)
    assert truth < sp.Rational(1, 10**100) and close(model.solve(digits=30).prob(10, 1), truth)


def test_R_at_and_G_at_of_a_finite_chain_and_of_a_boundary():
    for sol in (
        example("assembly_line", **entry("assembly_line")["values"]).solve(),
        example("mmc_setup", **entry("mmc_setup")["values"]).solve(),
    ):
        for level in (0, 1, 4):
            assert close((sol.pi(level) * sol.R_at(level)).evalf(40), sol.pi(level + 1).evalf(40))
            assert close((sol.G_at(level + 1) * sp.ones(4, 1)).evalf(40), [1] * 4)


@pytest.mark.parametrize(
    ("start", "to", "words"), [((0, 99), 1, "not a state"), ((0, 0), 10, "no level 10"), (0, 1, "coordinates")]
)
def test_bad_passages(tandem, start, to, words):
    with pytest.raises(qbdsym.ModelError, match=words):
        tandem.passage(start, to)


def test_a_far_well_is_not_cut_off():
    model = helpers.model("level n;n->n+1:1+n^2/100;n->n-1:n+n^3/10^5")
    weight, total = sp.Float(1, 30), 0
    for level in range(1, 2500):
        total += weight / (level + sp.Rational(level**3, 10**5))
        weight *= (1 + sp.Rational(level**2, 100)) / (level + sp.Rational(level**3, 10**5))
    assert helpers.close(model.passage(1, 0, digits=10).mean, total, 10)


@pytest.mark.parametrize("digits", [None, 20])
def test_transforms_off_the_positive_axis(digits):
    model = example("mm1", mu=2, **{"lambda": 1})
    response, busy = model.solve(digits=digits).response_time(), model.passage(1, 0, digits=digits)
    assert helpers.close(response.transform(-0.5), 2, 20) and helpers.close(response.transform(1j), 1 / (1 + sp.I), 20)
    assert all(helpers.close(busy.transform(-0.1), (29 - sp.sqrt(41)) / 20, 20) for _ in range(2))
    for time in (response, busy):
        with pytest.raises(qbdsym.ModelError, match="diverges"):
            time.transform(-2)


def test_a_generating_function_at_zero():
    assert [example("geo_geo_1").passage(start, 0).transform(0) for start in (0, 1)] == [1, 0]


@pytest.mark.parametrize("arrivals", ["lambda", "1"])
def test_a_long_formula_written_out_keeps_its_value(arrivals):
    rules = f"(n,j)->(n,j+1):{arrivals};(n,j)->(n+1,j-1):mu1;(n,j)->(n-1,j):mu2"
    mean = helpers.model("level n in 0..5;phase j in 0..4;" + rules).passage((0, 0), 5).mean
    values = {"lambda": 7, "mu1": 2, "mu2": 5}
    assert mean.doit().is_rational_function() and mean.doit().subs(values) == mean.subs(values)
