import random
import warnings

import pytest
import sympy as sp

import qbdsym
from qbdsym import check
from tests.helpers import BUTOOLS, entry, example, j, k, lam, mu, n, theta
from tests.random_models import RandomModel

MM1 = example("mm1")


@pytest.mark.parametrize(
    "claims",
    [
        {"R": "lambda/mu", "G": 1, "stability": "lambda < mu"},
        {"R": sp.Matrix([[lam / mu]]), "stability": lam / mu < 1},
        {"R": r"\frac{\lambda+\mu-\sqrt{(\lambda+\mu)^2-4\lambda\mu}}{2\mu}"},
        {"R": "min(1, λ/μ)", "G": [[1]]},
        {"prob": {0: "1 - rho", "n": "(1-rho) rho^n", "n >= 3": "rho^3"}, "where": "rho = lambda/mu"},
        {"prob": {n: r"(1-\rho)\rho^{n}"}, "mean": {"n": r"\dfrac\rho{1-\rho}"}, "where": {"rho": lam / mu}},
        {"mean": {"n": "rho/(1-rho), where rho = lambda/mu"}, "variance": {"n": lam * mu / (mu - lam) ** 2}},
        {"balance": ["lambda p(0) = mu p(1)", "(lambda + mu) p(n) = lambda p(n-1) + mu p(n+1) for n >= 1"]},
        {"balance": [r"(\lambda+\mu)\pi_n = \lambda\pi_{n-1} + \mu\pi_{n+1}, \quad n = 1, 2, \ldots"]},
        {
            "claims": (
                "rho = lambda/mu  # the load\nR = [rho]\nrho < 1\npi(n) = (1-rho) rho^n\n"
                "E[n] = rho/(1-rho)\nP(n > 0) = rho"
            )
        },
        {
            "claims": (
                "\\begin{align}\n\\rho &= \\lambda/\\mu, \\\\\n"
                "\\pi_0 &= 1-\\rho, \\\\ \\mathbb{E}[n] &= \\frac{\\rho}{\\pi_0}.\n\\end{align}"
            )
        },
    ],
    ids=range(11),
)
def test_right_claims_are_proved(claims):
    verdict = check(MM1, **claims)
    assert verdict.ok and all(finding.proved for finding in verdict.findings), verdict


def test_the_other_root():
    verdict = check(MM1.subs({"lambda": 1, "mu": 2}), R=1)
    assert not verdict.ok and "solution of the equation, but not the minimal one" in str(verdict)


def test_a_wrong_claim_gets_small_values_and_the_true_formula():
    text = str(check(MM1, prob={"n": "(lambda/mu)^n"}))
    assert "at lambda = 1, mu = 2 is claimed to be 1, but is 1/2" in text
    assert "true formula for pi(0) is (mu - lambda)/mu" in text and "multiply it by" in text


def test_a_missing_summand_is_named():
    assert "add lambda/theta" in str(check(example("erlang_setup", H=1), mean={"n": "lambda/(mu - lambda)"}))


def test_the_usual_slips_are_named():
    model = qbdsym.from_blocks(**BUTOOLS)
    swapped = qbdsym.from_blocks(up=BUTOOLS["down"], local=BUTOOLS["local"], down=BUTOOLS["up"])
    assert "this is G, not R" in str(check(model, R=model.solve().G))
    assert "up and down swapped" in str(check(model, R=swapped.solve().R))
    assert "transpose of R" in str(check(model, R=model.solve().R.T))
    assert "R is 2 x 2, and the claim is 1 x 2" in str(check(model, R="[1 2]"))


def test_rounded_numbers_are_judged_to_their_digits():
    model = qbdsym.from_blocks(**BUTOOLS)
    assert check(model, R="[0.2784 0.1429; 0.5568 0.2857]", mean={"n": 1.338}, prob={(0, 0): 272 / 1183}).ok
    assert check(model, R=r"\frac{1}{273}\begin{pmatrix} 76 & 39 \\ 152 & 78 \end{pmatrix}").ok
    assert not check(model, R="[0.2784 0.1429; 0.5567 0.2857]").ok
    assert not check(model, mean={"n": "1.3380"}).ok


def test_a_missing_term_is_named():
    model = example("catastrophes")
    verdict = check(model, balance=["(lambda + mu) p(n, up) = lambda p(n-1, up) + mu p(n+1, up)"])
    assert not verdict.ok and "the term gamma*pi(" in str(verdict) and "is missing from the outflow" in str(verdict)


@pytest.mark.parametrize(
    "name", ["catastrophes", "n_policy", "warm_up", "retrial", "priority", "bulk_service", "geo_geo_1", "mmc"]
)
def test_our_own_balance_equations_are_right(name):
    model = example(name, L=2, M=3) if name == "bulk_service" else example(name)
    assert check(model, balance=model.balance()).ok


@pytest.mark.parametrize(
    ("claim", "status"),
    [
        ("lambda/mu*(1 + 1e-40)", "wrong"),
        ("lambda/mu + 1e-300", "wrong"),
        ("min(lambda/mu, 0.999999)", "only a part"),
        ("max(lambda/mu, 1e-30)", "only a part"),
        ("lambda/mu + max(0, 1e-20 - abs(lambda/mu - 1/7))", "only a part"),
        ("1/2 + sqrt((lambda/mu - 1/2)^2)", "only a part"),
    ],
)
def test_small_errors_and_corners(claim, status):
    verdict = check(MM1, R=claim)
    assert not verdict.ok and status in verdict.findings[0].status


@pytest.mark.parametrize(
    "claim", ["lambda <= mu", "lambda < mu*(1 + 1e-40)", "lambda < mu/2", "lambda < mu and mu < 1000"]
)
def test_wrong_stability_conditions(claim):
    assert "the true condition is lambda < mu" in str(check(MM1, stability=claim))


def test_formulas_in_the_indices_and_the_size():
    model = example("erlang_setup")
    inner = "R[j, k] = lambda/(lambda+theta) * (theta/(lambda+theta))^(k-j) if j <= k < H"
    assert (
        check(model, inner).ok and check(model, R={(j, "H"): lam / mu}).ok and check(model, R=model.solve().R[j, k]).ok
    )
    assert "R[0, 1] at H = 1" in str(check(model, inner.replace("< H", "<= H")))
    assert check(
        example("mmc"),
        prob={0: r"1/\left(\sum_{i=0}^{c-1} \frac{a^i}{i!} + \frac{a^c}{c!}\frac{c}{c-a}\right)"},
        where="a = lambda/mu",
    ).ok
    assert not check(model, mean={"n": lam / (mu - lam) + lam / theta}).ok


def test_it_needs_no_closed_form():
    model = example("algae", T=2, mu=2, gamma=1, delta="1/5", **{"lambda": 1})
    model = qbdsym.model(model.text + "(0, j) -> (1, j) : 1")
    mean = model.solve(digits=8).mean()
    assert check(model, mean={"n": str(mean)}).ok and not check(model, mean={"n": str(mean * 1.0001)}).ok
    assert check(
        example("priority"),
        G={(0, 0): "(s - sqrt(s^2 - 4 lambda1 mu1))/(2 lambda1)"},
        where="s = lambda1 + lambda2 + mu1",
    ).ok


@pytest.mark.parametrize(
    "name",
    [
        "mm1",
        "tandem_priority",
        "make_to_stock",
        "tandem_finite_first",
        "mmc_setup",
        "erlang_erlang_1",
        "catastrophes",
        "geo_geo_1",
        "n_policy",
        "mmc",
    ],
)
def test_our_latex_is_found_right(name):
    model = example(name, **{key: x for key, x in entry(name)["values"].items() if key in "HcN"})
    sol = model.solve()
    assert check(model, sol.latex(standalone=True)).ok
    assert check(
        model, R=sol.latex("R"), G=sp.latex(sol.G), stability=sol.latex("stability"), mean={"n": sp.latex(sol.mean())}
    ).ok
    assert check(model, R=str(sol.R), mean={"n": str(sol.mean())}).ok


@pytest.mark.parametrize("seed", range(12))
def test_every_mutant_that_changes_the_value_is_caught(seed):
    rng = random.Random(seed)
    source = next(
        m
        for m in map(RandomModel, range(50 * seed, 10**4))
        if m.kind in ("qbd", "finite") and len(m.brute(9).closed_classes()) == 1
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = qbdsym.model(source.text).subs({name: min(x, 1) for name, x in source.given_sizes.items()})
    true = model.solve().mean().doit()
    assert check(model, mean={"n": true}).ok
    values = {x: sp.Rational(rng.randint(50, 99), 97) * (20 if x == mu else 1) for x in model.parameters}
    for _ in range(4):
        part = rng.choice([x for x in sp.preorder_traversal(true) if x.is_Symbol or x.is_Add])
        mutant = true.xreplace({part: rng.choice([2 * part, part + mu, part * (1 + sp.Rational(1, 10**40))])})
        change = abs(mutant.subs(values).evalf(80) - true.subs(values).evalf(80))
        if not change.is_finite or change > 1e-60:
            assert not check(model, mean={"n": mutant}).ok


@pytest.mark.parametrize(
    ("claims", "words"),
    [
        ({"R": "lamda/mu"}, "Did you mean lambda"),
        ({"R": r"\input{secret}"}, "not understood"),
        ({"R": r"\frac{\lambda}{\mu"}, "never closed"),
        ({"R": "0,5"}, "decimal comma"),
        ({"R": "__import__('os').getcwd()"}, "not part of the notation|neither in the model"),
        ({"R": {(3, 3): 1}}, "no entry"),
        ({"claims": "R = 1/2\nmu = 3"}, "line 2: mu is part of the model"),
        ({"mean": "n"}, "dictionary"),
        ({}, "no claim"),
        ({"claims": "R_{i=0} = 1"}, "takes 2 argument"),
        ({"claims": "pi(lambda) = 1"}, "cannot be a position"),
        ({"claims": "P(n > pi_1) = 1"}, "inside another"),
        ({"claims": "R = sum(1, i = 0..9^9)"}, "longer than the limit"),
        ({"claims": "pi(9^9) = 0"}, "above the limit"),
        ({"R": "1" + r"\over 2" * 2000}, "needs braces"),
        ({"claims": 3}, "takes text"),
        ({"R": 1, "where": [("rho",)]}, "where takes"),
    ],
)
def test_bad_claims(claims, words):
    with pytest.raises(qbdsym.QBDError, match=words):
        check(MM1, **claims)


RHO = "rho = lambda/mu\n"
THIRD = MM1.subs({"lambda": 1, "mu": 3})


@pytest.mark.parametrize(
    ("model", "claims"),
    [
        ("M/M/1", "(lambda+mu) p(n) = lambda p(n-1) + mu p(n+1) for n >= 0"),
        ("M/M/1/3", "(lambda+mu) p(n) = lambda p(n-1) + mu p(n+1) for 1 <= n <= 3"),
        ("M/M/1/N", "(lambda+mu) p(n) = lambda p(n-1) + mu p(n+1) for 1 <= n <= N"),
        ("M/M/1", "pi(n) = rho pi(n-1) for n >= 0"),
        ("M/M/1", "R = rho\nπ₀ = 17"),
        ("M/M/1", r"\pi_0 = 1+\rho = \frac{\mu-\lambda}{\mu}"),
        ("M/M/1", "E[n] = rho\n= rho/(1-rho)"),
        ("M/M/1", "L = E[n] = rho"),
        ("M/M/1", "P(n > k) = rho^k"),
        ("M/M/1", r"1/\pi_0 = \sum_{n=0}^\infty \rho^{-n}"),
        ("M/M/inf", "R_k = rho/(k+2)"),
    ],
)
def test_no_part_of_a_claim_goes_unjudged(model, claims):
    assert not check(qbdsym.queue(model), RHO + claims).ok


@pytest.mark.parametrize(
    ("model", "claims"),
    [
        ("M/M/1", "πₙ = (1 − ρ)ρⁿ"),
        ("M/M/1", r"\pi_n = (1-\rho)\rho^n, n \ge 0"),
        ("M/M/1", r"\pi_n = (1-\rho)\rho^n \forall n \in \mathbb{N}"),
        ("M/M/1", r"\pi_n = (1-\rho)\rho^n \quad (n \ge 0)"),
        ("M/M/1", r"E[n] = \sum_{n=0}^\infty n \pi_n = \sum_{n=0}^\infty n(1-\rho)\rho^n = \frac{\rho}{1-\rho}"),
        ("M/M/1", "P(n >= k) = rho^k"),
        ("M/M/1", r"\bar\rho = 1-\rho \\ E[(n-1)^+] = \nicefrac{\rho^2}{\bar{\rho}}"),
        ("M/M/inf", r"\pi_0 = 1/\sum_{n=0}^\infty \frac{\rho^n}{n!} \\ \pi_n = \pi_0\prod_{i=1}^n \frac{\rho}{i}"),
        ("M/M/inf", "pi(n) = exp(-rho) rho^n/n!\nR_k = rho/(k+1)"),
        ("M/E2/1", r"\lambda\pi_{00} = \mu\pi_{12}"),
        ("M/E2/1", r"G = \begin{pmatrix} 1 & 0 \\[2pt] 1 & 0 \end{pmatrix}"),
    ],
)
def test_claims_as_people_write_them(model, claims):
    verdict = check(qbdsym.queue(model), RHO + claims)
    assert verdict.ok, verdict


def test_what_is_no_claim_is_named():
    verdict = check(MM1, RHO + "R = A0 N = rho\nL = 17")
    assert verdict.ok and len(verdict.unchecked) == 2 and "line 3: L is no quantity" in str(verdict)


def test_rounding_is_carried_through_a_formula():
    assert check(THIRD, "rho = 0.333\nR = rho").ok and check(THIRD, prob={"n": "0.667*0.333^n"}).ok
    assert not check(THIRD, prob={"n": "0.667*0.335^n"}).ok and not check(THIRD, R="0.5*0.7").ok
    assert check(THIRD, r"R = \frac{2}{3} \approx 0.333").findings[0].status == "wrong"


def test_claims_in_the_spellings_of_sympy():
    pi, rho = sp.IndexedBase("pi"), sp.Symbol("rho")
    claims = {"R": sp.Symbol("lamda") / sp.Symbol(r"\mu"), "balance": sp.Eq(lam * pi[0], mu * pi[1])}
    mean = {n: sp.Sum(n * (1 - rho) * rho**n, (n, 0, sp.oo))}
    assert check(MM1, ["G = 1"], **claims, mean=mean, where=sp.Eq(rho, lam / mu)).ok


@pytest.mark.parametrize("name", ["mm1", "retrial"])
def test_a_latex_fragment_is_found_right(name):
    assert check(example(name), example(name).solve().latex()).ok


@pytest.mark.parametrize(
    ("name", "claim"),
    [
        ("priority", "R[j,k] = 0 if k < j or k > j+6"),
        ("erlang_setup", "R[j,k] = 0 if k < j or k > j+9"),
        ("mm1", "R = cases(0, mu = 7 lambda, rho, mu != 7 lambda)"),
        ("mm1", "lambda < mu and lambda != 7"),
        ("mm1", "pi(n) = (1-rho) rho^n + binomial(n, 25)"),
    ],
)
def test_errors_far_out_or_on_a_line(name, claim):
    assert not check(example(name), RHO * ("rho" in claim) + claim).ok


@pytest.mark.parametrize(
    "rules",
    [
        "phase j in 0..1;(n,j)->(n+1,j):x1;(n,j)->(n-1,j):r1+j*x2;(n,0)->(n,1):x3;(n,1)->(0,1):r0",
        "phase s in arrêt, en_marche;(n,s)->(n+1,s):taux_arrivée;(n,arrêt)->(n,en_marche):cd*ef;"
        "(n,en_marche)->(n-1,arrêt):mu",
    ],
)
def test_our_latex_keeps_awkward_names_apart(rules):
    model = qbdsym.model(("level n;" + rules).replace(";", "\n"))
    assert check(model, model.solve().latex("stability", "R", "G")).ok
