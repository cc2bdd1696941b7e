import itertools
import random

import mpmath
import pytest
import sympy as sp

import qbdsym
from tests.brute import Brute
from tests.helpers import at, close, entries, entry, example, h, j, k, same, z

METHODS = ["generating_function", "catalan", "hypergeometric", "legendre"]


@pytest.mark.parametrize("e", entries("R_row"))
@pytest.mark.parametrize("method", METHODS)
def test_reference_rows_by_every_method(e, method):
    sol = example(e["model"]).solve(method=method)
    for letter in "RG":
        general = getattr(sol, letter)[0, h]
        assert close(sp.Matrix([at(general, e["values"] | {"h": x}) for x in range(8)]), e[f"{letter}_row"])
        assert close(at(getattr(sol, letter)[:1, :4], e["values"]), e[f"{letter}_row"][:4])
    assert sol.method == method


@pytest.mark.parametrize("kept", [c for r in range(2, 6) for c in itertools.combinations("abcde", r)], ids="".join)
def test_the_methods_agree_for_every_subset_of_steps(kept):
    rng = random.Random("".join(kept))
    model = example("five_steps", f=1, **{x: sp.Rational(rng.randint(1, 99), 17) * int(x in kept) for x in "abcde"})
    first, *others = (model.solve(method=method, digits=52) for method in METHODS)
    for other in others:
        assert close(other.R[:1, :6], first.R[:1, :6], 50) and close(other.G[:1, :6], first.G[:1, :6], 50)


def test_the_three_propositions_come_out():
    queue, priority, feedback = (example(name).solve().G[0, h] for name in ("longest_queue", "priority", "feedback"))
    assert not queue.has(sp.hyper, sp.Sum) and priority.has(sp.hyper) and feedback.has(sp.betainc)
    assert not priority.has(sp.Sum) and not feedback.has(sp.Sum, sp.hyper)


def test_the_legendre_form_is_elementary():
    e = entry("five_steps")
    written = example("five_steps").solve(method="legendre").G[0, 3].doit()
    assert not written.atoms(sp.Function) and close(at(written, e["values"]), e["G_row"][3])


def test_a_form_evaluates_in_mpmath():
    e, formula = entry("priority"), example("priority").solve(method="hypergeometric").G[0, h]
    names = sorted(formula.free_symbols, key=str)
    with mpmath.workdps(40):
        value = sp.lambdify(names, formula, "mpmath")(*(mpmath.mpf((e["values"] | {"h": 5})[x.name]) for x in names))
        assert close(sp.Float(value, 40), e["G_row"][5])


def test_a_cut_series_has_a_true_bound():
    e = entry("five_steps")
    matrix = example("five_steps", **e["values"]).solve(method="catalan").G
    value, bound = matrix.cut(2, terms=6)
    assert 0 < sp.Float(e["G_row"][2], 30) - value <= bound < 1e-4


def test_generating_function_and_recurrence():
    e = entry("five_steps")
    matrix = example("five_steps", **e["values"]).solve().G
    assert close(matrix.generating_function(z).diff(z, 2).subs(z, 0) / 2, e["G_row"][2])
    terms = {sp.Function("G")(i): sp.Float(x, 32) for i, x in enumerate(e["G_row"])}
    assert abs(matrix.recurrence().lhs.subs(h, 6).xreplace(terms)) < 1e-25
    assert matrix[j, k].subs({j: 3, k: 1}) == 0 == matrix[3, 1]


def test_ten_thousand_terms():
    model = example("priority", **entry("priority")["values"])
    assert close(model.solve(digits=50).G[0, 10_000], model.solve(method="legendre", digits=55).G[0, 10_000], 50)


def test_the_priority_mean_is_the_textbooks():
    l1, l2, m1, m2 = sp.symbols("lambda1 lambda2 mu1 mu2")
    r1, r2 = l1 / m1, l2 / m2
    textbook = r2 / (1 - r1 - r2) * (1 + m2 * r1 / (m1 * (1 - r1)))
    mean = example("priority").solve().mean("j")
    assert same(mean, textbook) and mean.is_rational_function() and sp.count_ops(mean) <= 1.5 * sp.count_ops(textbook)


def several_servers(state):
    n, j = state
    rate = 1.5 * min(n + 2 * j, 3)
    return {(1, j): 1.0, (1, j - 1): rate} if n == 0 else {(n + 1, j): 0.5, (n - 1, j + 1): 0.5, (n - 1, j): rate}


def batches(state):
    n, j = state
    return {
        (n + 1, j): 0.1,
        (n + 1, j + 2): 0.01,
        (n, j + 3): 0.005,
        (n - 1, j): 0.5,
        **({(0, j - 1): 0.6} if n == 0 else {}),
    }


WALKS = {
    several_servers: "(0, j) -> (1, j) : 1\n(0, j) -> (1, j-1) : 1.5*min(2j, 3)\n(n, j) -> (n+1, j) : 0.5 if n >= 1\n"
    "(n, j) -> (n-1, j+1) : 0.5\n(n, j) -> (n-1, j) : 1.5*min(n + 2j, 3)",
    batches: "time discrete\n(n, j) -> (n+1, j) : 0.1\n(n, j) -> (n+1, j+2) : 0.01\n(n, j) -> (n, j+3) : 0.005\n"
    "(n, j) -> (n-1, j) : 0.5\n(0, j) -> (0, j-1) : 0.6",
}


@pytest.mark.parametrize("moves", WALKS)
@pytest.mark.parametrize("digits", [None, 20])
def test_the_law_against_brute_force(moves, digits):
    sol = qbdsym.model("level n\nphase j in 0..inf\n" + WALKS[moves]).solve(digits=digits)
    law = Brute(list(itertools.product(range(22), range(60))), moves).law()
    questions = {
        "n*j + j^2": lambda n, j: n * j + j * j,
        "max(j-2, 0)*min(n, 3)": lambda n, j: max(j - 2, 0) * min(n, 3),
        "n + j >= 3": lambda n, j: n + j >= 3,
        "n = 4 and j = 2": lambda n, j: (n, j) == (4, 2),
    }
    for question, function in questions.items():
        assert float(sol.mean(question)) == pytest.approx(sum(p * function(*s) for s, p in law.items()), rel=1e-8)
    assert float(sol.prob(1, 3)) == pytest.approx(law[1, 3], rel=1e-8)
    assert float(sol.prob(k, 2).subs(k, 6)) == pytest.approx(law[6, 2], rel=1e-7)
    assert float(sol.pgf("1/2", "1/3")) == pytest.approx(sum(p / 2**n / 3**j for (n, j), p in law.items()), rel=1e-8)
    assert sol.verify().ok


@pytest.mark.parametrize("method", [None, *METHODS[1:]])
def test_five_steps_with_finitely_many_phases(method):
    text = qbdsym.example("five_steps").text.replace("0..inf", "0..H")
    values, fixed = entry("five_steps")["values"], qbdsym.model(text).subs({"H": 3})
    truth = fixed.subs(values).solve(digits=32)
    for sol in (qbdsym.model(text).solve(method=method), fixed.solve(method=method)):
        assert close(at(sol.R[:4, :4], values | {"H": 3}), truth.R) and close(
            at(sol.G[:4, :4], values | {"H": 3}), truth.G
        )
    assert close(at(sol.mean("j"), values), truth.mean("j"))


def test_outside_the_class():
    swapped = (
        "level n\nphase j in 0..inf\n(n, j) -> (n+1, j) : a\n(n, j) -> (n, j+1) : b\n"
        "(n, j) -> (n, j-1) : c\n(n, 0) -> (n-1, 0) : d"
    )
    with pytest.raises(qbdsym.NoClosedForm, match=r"line 5 .* lowers the phase.*swap.*finite range"):
        qbdsym.model(swapped).solve()
    with pytest.raises(qbdsym.UnstableError, match="phase"):
        example("priority", lambda1=1, lambda2=2, mu1=2, mu2=3).solve().mean("j")


def test_the_busy_period_of_the_urgent_jobs():
    l1, m1 = sp.symbols("lambda1 mu1")
    assert example("priority").passage((1, 0), 0).mean == 1 / (m1 - l1)


@pytest.mark.parametrize("seed", range(25))
def test_the_recurrence_agrees_with_the_series(seed):
    rng = random.Random(seed)
    rates = {x: sp.Rational(rng.choice([0, 1, 3, 20, 300]), 7) for x in "abcde"} | {rng.choice("cde"): 1, "f": 1}
    model = example("five_steps", **rates)
    for letter in "RG":
        late, early = (getattr(model.solve(digits=digits), letter) for digits in (41, 40))
        assert close(late[:1, :600][:, :15], early[:1, :15], 40)
        assert close(late[0, 30], getattr(model.solve("hypergeometric", digits=42), letter)[0, 30], 40)


@pytest.mark.parametrize("method", ["generating_function", "catalan", "legendre"])
@pytest.mark.parametrize("digits", [None, 20])
def test_the_critical_load_when_the_phase_never_rises(method, digits):
    sol = example("priority", lambda1=1, mu1=1, lambda2=0, mu2=3).solve(method, digits)
    assert [float(x) for x in sol.G[:1, :2]] == [1, 0]
