import random
import statistics

import pytest
import sympy as sp

import qbdsym
from qbdsym import MAP, MMPP, PH, Coxian, Erlang, Exponential, Hyperexponential
from tests import helpers
from tests.helpers import close, example, lam, mu, s, same


def test_batches_count_jobs():
    rules = "\n".join(f"n -> n+{size} : 0.5*{p}" for size, p in enumerate((0.2, 0.3, 0.1, 0.2, 0.2), 1))
    sol = qbdsym.model(f"level n\n{rules}\nn -> n-1 : 2.5").solve()
    assert (sol.mean(), sol.throughput()) == (sp.Rational(67, 21), sp.Rational(29, 20))
    time = sol.response_time()
    assert time.mean == sol.mean() / sol.throughput() == -time.transform(s).diff(s).subs(s, 0)


def test_erlang_arrivals():
    sol = qbdsym.queue(arrivals=Erlang(2, 2), service=Exponential("10/7")).solve()
    assert sol.decay_rate() == (19 - sp.sqrt(165)) / 10
    assert round(float(sol.waiting_time().moment(2)), 6) == 4.079364


QUEUES = {
    "M/E2/2/5": {"arrivals": 3, "service": Erlang(2, 4), "servers": 2, "capacity": 5},
    "H2/C2/3": {"arrivals": Hyperexponential([0.3, 0.7], [1, 4]), "service": Coxian([2, 1], [0.5]), "servers": 3},
    "MMPP/M/2/4": {"arrivals": MMPP([[-1, 1], [2, -2]], [1, 5]), "service": 2, "servers": 2, "capacity": 4},
    "MAP/PH/1": {"arrivals": MAP([[-3, 1], [0, -2]], [[1, 1], [2, 0]]), "service": PH([0.5, 0.5], [[-9, 3], [1, -6]])},
    "M/MAP/1": {"arrivals": 1, "service": MAP([[-6, 1], [0, -4]], [[4, 1], [2, 2]])},
    "E2/E2/1/1": {"arrivals": Erlang(2, 2), "service": Erlang(2, 3), "capacity": 1},
    "E2/M/inf": {"arrivals": Erlang(2, 2), "service": 3, "servers": "inf"},
}


@pytest.mark.parametrize("name", QUEUES)
def test_the_distributions_agree_with_littles_law(name):
    model = qbdsym.queue(**QUEUES[name])
    sol, tiny = model.solve(digits=40), sp.Rational(1, 10**15)
    for time in (sol.waiting_time(), sol.response_time()):
        assert abs((1 - time.transform(tiny)) / tiny - time.mean) < 1e-12
    if name != "M/MAP/1":
        service = qbdsym.queue(**QUEUES[name] | {"arrivals": 1, "servers": 1, "capacity": 1}).solve().response_time()
        assert close(sol.response_time().variance, sol.waiting_time().variance + service.variance)
    assert close(qbdsym.model(model.text).solve(digits=30).mean(), sol.mean())


def test_arrivals_see_the_lost_ones_too():
    sol = qbdsym.queue(**QUEUES["MMPP/M/2/4"]).solve()
    assert sol.loss_probability() == sol.at_arrival("n = 4") == 1 - sol.throughput() / sp.Rational(7, 3) != sol.prob(4)
    guarded = qbdsym.model("level n in 0..2\nn -> n+1 : 1 if n < 2\nn -> n-1 : 1").solve()
    assert guarded.loss_probability() == sp.Rational(1, 3) and example("mm1").solve().loss_probability() == 0


def test_servers_are_counted_by_stage():
    assert len(qbdsym.queue(arrivals=Erlang(2, 1), service=Erlang(3, 1), servers=5).phases) == 2 * 21


def test_service_that_depends_on_later_arrivals():
    """Against the distributional form of Little's law, which holds where Poisson arrivals do not disturb service."""
    for name, values in (("erlang_setup", {"H": 2}), ("warm_up", {"H": 2})):
        sol = example(name, **values).solve()
        assert same(sol.response_time().transform(lam / 2), sol.pgf("1/2"))
    for name, values in (
        ("n_policy", {"N": 3, "lambda": 1, "mu": 2}),
        ("tandem_priority", {"H": 2, "lambda1": 1, "lambda2": 1, "lambda3": 1, "mu1": 5, "mu2": 9}),
    ):
        time = example(name, **values).solve().response_time()
        assert time.mean == -time.transform(s).diff(s).subs(s, 0)


def test_where_the_rules_give_only_the_mean():
    time = example("mmc", c=2).solve().response_time()
    assert same(time.mean, 4 * mu / (4 * mu**2 - lam**2))
    with pytest.raises(qbdsym.ModelError, match=r"only the mean.*overtake"):
        time.moment(2)
    assert same(
        example("mmc", c=2).solve().waiting_time().variance, qbdsym.queue("M/M/2").solve().waiting_time().variance
    )
    with pytest.raises(qbdsym.ModelError, match="servers=1"):
        example("erlang_setup", H=2).solve().waiting_time()


def test_against_a_simulation():
    ciw = pytest.importorskip("ciw")
    sol = qbdsym.queue(arrivals=Hyperexponential([0.4, 0.6], [1, 3]), service=Erlang(2, 2), servers=3).solve(digits=12)
    ciw.seed(7)
    rng = random.Random(7)
    gaps = [rng.expovariate(1 if rng.random() < 0.4 else 3) for _ in range(45_000)]
    work = [rng.gammavariate(2, 0.5) for _ in gaps]
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential(gaps)],
        service_distributions=[ciw.dists.Sequential(work)],
        number_of_servers=[3],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(40_000)
    waits = [record.waiting_time for record in sorted(simulation.get_all_records(), key=lambda r: r.arrival_date)]
    time = sol.waiting_time()
    for truth, seen in (
        (time.mean, waits),
        (time.moment(2), [w * w for w in waits]),
        (time.cdf(0.5), [w <= 0.5 for w in waits]),
    ):
        batches = [statistics.fmean(seen[i : i + 1000]) for i in range(0, 40_000, 1000)]
        assert abs(statistics.fmean(batches) - truth) < 3.5 * statistics.stdev(batches) / len(batches) ** 0.5


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: PH([0.5, 0.4], [[-1, 0], [0, -1]]), r"sums to 0\.9, not 1"),
        (lambda: PH([1, 0], [[-1, 1], [1, -1]]), "never ends: from row 0"),
        (lambda: PH([1, 0, 0], [[-1, 1], [0, -1]]), "2 x 2, but must be 3 x 3"),
        (lambda: PH([1, 0], [[-1, 1], [3, -1]]), "row 1 of T sums to 2"),
        (lambda: MAP([[-1, 1], [0, -2]], [[1, 0], [0, 2]]), r"row 0 of D0 \+ D1 sums to 1"),
        (lambda: MMPP([[-1, 1], [1, -1]], [1, -2]), "entry 1 of rates is -2"),
        (lambda: Coxian([1, 2], [1.5]), "above 1"),
        (lambda: Erlang(0, 1), "whole number"),
        (lambda: Exponential(0), "never ends"),
        (lambda: qbdsym.queue("M/D/1"), "D is not understood"),
        (lambda: qbdsym.queue("M/M/3/2"), "capacity 2 is below"),
        (lambda: qbdsym.queue(arrivals=1), "service="),
    ],
)
def test_what_is_not_valid(make, words):
    with pytest.raises(qbdsym.QBDError, match=words):
        make()


@pytest.mark.parametrize(
    ("model", "loss"),
    [
        ("M/E2/1/1", "1/2"),
        ("M/E2/2/2/inf/FCFS", "1/5"),
        ("level n in 0..3;n->n+1:2 if n<3;n->n+1:1 if n>=3;n->n-1:2", "1/7"),
        ("level n;n->n+1:1 if n<3;n->n-1:2", "1/15"),
        ("level n in 0..3;n->n+2:1 if n<=1;n->n-1:2", "2/5"),
    ],
)
@pytest.mark.filterwarnings("ignore::qbdsym.QBDWarning")
def test_loss_however_the_buffer_is_written(model, loss):
    model = helpers.model(model) if ";" in model else qbdsym.queue(model).subs({"lambda": 1, "mu": 2})
    assert model.solve().loss_probability() == sp.Rational(loss)


def test_a_distribution_function_with_a_square_root():
    model, values = qbdsym.queue("M/E2/1"), {"lambda": 1, "mu": 3}
    formula = model.solve().waiting_time().cdf("t")
    assert helpers.close(formula.subs(values | {"t": 1}), model.subs(values).solve().waiting_time().cdf(1, digits=35))


def test_a_long_wait_near_the_critical_load():
    wait = qbdsym.queue(arrivals="0.999", service=1).solve().waiting_time()
    assert helpers.close(wait.cdf(40_000), 1 - sp.Rational(999, 1000) * sp.exp(-40), 15)
