import pytest
import sympy as sp

import qbdsym
from tests import helpers
from tests.helpers import example, lam, mu, point, same

WALK = "time discrete\nlevel n\n0 -> 1 : 1/2\nn -> n+1 : p if n >= 1\nn -> n-1 : q"


def test_conditions_are_as_a_person_writes_them():
    assert example("mm1").stability() == (lam < mu)
    assert str(example("mmc").stability()) == "lambda < c*mu"
    assert str(example("tandem_priority").stability()) == "lambda1 + lambda3 < mu1"
    assert str(example("priority").stability()) == "lambda1/mu1 + lambda2/mu2 < 1"
    assert example("catastrophes").stability() is sp.true


def test_a_walk_in_discrete_time():
    model, (p, q) = qbdsym.model(WALK), sp.symbols("p q")
    assert same(model.solve().prob(0), 2 * (q - p) / (1 + 2 * (q - p)))
    kinds = [model.subs({"p": x, "q": "0.4"}).recurrence() for x in (0.3, 0.4, 0.5)]
    assert kinds == ["positive recurrent", "null recurrent", "transient"]


def test_an_unstable_queue_has_R_but_no_mean():
    sol = example("mmc", c=14, mu=1, **{"lambda": 15.91}).solve()
    assert (sol.R[0, 0], sol.G[0, 0]) == (1, sp.Rational(1400, 1591))
    with pytest.raises(qbdsym.UnstableError, match=r"15\.91 .* 14"):
        sol.mean("n")


def test_two_closed_classes_are_named():
    text = "time discrete\nlevel n in 0..3\n0 -> 1 : 1/2\n1 -> 0 : 1/2\n2 -> 3 : 3/4\n3 -> 2 : 1/5\n"
    with pytest.raises(qbdsym.ModelError, match=r"state 0 and another 2.*start"):
        qbdsym.model(text).solve().prob(0)
    assert qbdsym.model(text + "start 2").solve().prob(2) == sp.Rational(4, 19)


def test_each_closed_class_of_phases_has_its_own_condition():
    model = qbdsym.model(
        "level n\nphase j in 0..1\n(n, j) -> (n+1, j) : a + j*b\n(n, j) -> (n-1, j) : mu\n(0, j) -> (0, 1-j) : 1"
    )
    assert [model.stability().subs(point({"a": 1, "b": b, "mu": 3})) for b in (1, 2)] == [True, False]


@pytest.mark.parametrize(
    ("rules", "kind"),
    [
        ("n -> n+1 : 5\nn -> n-1 : n", "positive recurrent"),
        ("n -> n+1 : 2*n + 1\nn -> n-1 : n", "transient"),
        ("n -> n+1 : 1\nn -> n-1 : (n+2)/n if n >= 1", "positive recurrent"),
        ("n -> n+1 : 1\nn -> n-1 : (n+1)/n if n >= 1", "null recurrent"),
        ("n -> n+1 : (n+3)/(n+1)\nn -> n-1 : 1", "transient"),
        ("n -> n+1 : 3\nn -> n-1 : sqrt(n)", "positive recurrent"),
        ("n -> n+1 : n+1\nn -> 0 : 1", "positive recurrent"),
    ],
)
def test_growth_of_the_rates_decides(rules, kind):
    assert qbdsym.model("level n\n" + rules).recurrence() == kind


def test_where_growth_cannot_decide_it_says_so():
    with pytest.raises(qbdsym.NoClosedForm, match="cannot decide"):
        example("algae", T=2, mu=2, gamma=1, delta=2, **{"lambda": 1}).stability()


def test_values_are_checked():
    with pytest.raises(qbdsym.ModelError, match="Did you mean lambda"):
        example("mm1", lamda=1)
    with pytest.raises(qbdsym.ModelError, match="negative"):
        example("mm1", mu=-1)
    with pytest.raises(qbdsym.ModelError, match="whole number"):
        example("mmc", c=2.5)
    with pytest.raises(qbdsym.ModelError, match="needs a value for H"):
        example("warm_up").solve().mean()


@pytest.mark.parametrize("back", ["sqrt(2)", "1/(1 + sqrt(a))", "(t - 2)/(a - 2)"])
def test_the_condition_keeps_its_direction_whatever_the_denominators(back):
    model = helpers.model(
        f"level n;phase j in 0..1;(n,j)->(n+1,j):a;(n,0)->(n,1):t;(n,1)->(n,0):{back};(n,1)->(n-1,1):b"
    )
    for a, b, t in ((1, 9, 1), (1, 1, 1), (3, 9, 3), (9, 1, 3)):
        values = {"a": a, "b": b, "t": t}
        assert bool(model.stability().subs(values)) == bool(model.subs(values).stability())


def test_a_condition_in_a_size_holds_at_equal_rates():
    rules = "(n,j)->(n,j+1):a;(n,j)->(n-1,j-1):b;(n,j)->(n-1,j):w;(n,0)->(n+1,0):u"
    condition = helpers.model("level n;phase j in 0..H;" + rules).stability()
    assert [bool(condition.subs({"a": 1, "b": 1, "w": 1, "u": u, "H": 2})) for u in (4, 6)] == [True, False]
