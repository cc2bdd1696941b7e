import pytest
import sympy as sp

import qbdsym
from qbdsym.checks.verify import audited
from tests.helpers import entry, example, lam, mu


def failures(sol, **matrices):
    return [check for check in audited(sol._solver, matrices).checks if check.status == "failed"]


@pytest.mark.parametrize(
    "name",
    ["tandem_priority", "random_environment", "erlang_erlang_1", "catastrophes", "bulk_service", "batch_arrivals"],
)
def test_equations_are_proved(name):
    sizes = {key: x for key, x in entry(name)["values"].items() if key in "HLM"}
    checks = example(name, **sizes).solve().verify().checks
    assert {c.name for c in checks if c.status != "proved"} == {
        "R and G are the minimal nonnegative solutions",
        "the mean level agrees with the law",
    }


def test_named_coefficients_are_proved_too():
    sol = qbdsym.from_blocks(
        up="[1 2 1; 1 1 3; 2 1 1]", local="[0 1 2; 3 0 1; 1 1 0]", down="[7 2 3; 1 9 2; 4 1 8]"
    ).solve()
    assert "e_1" in str(sol.G) and [c.status for c in sol.verify().checks[:2]] == ["proved", "proved"]


@pytest.mark.parametrize("error", [sp.Rational(1, 10), sp.Rational(1, 10**40), sp.Rational(1, 10**200)])
def test_a_corrupted_entry_fails(error):
    sol = example("erlang_setup", H=2).solve()
    corrupted = sp.Matrix(sol.R)
    corrupted[0, 1] *= 1 + error
    assert "A0 + R A1 + R^2 A2 = 0" in [check.name for check in failures(sol, R=corrupted)]
    assert not failures(sol, R=sol.R)


def test_the_other_root_fails():
    other = {"R": sp.Matrix([[1]]), "G": sp.Matrix([[mu / lam]]), "U": sp.Matrix([[-lam]])}
    assert "minimal" in failures(example("mm1").solve(), **other)[0].name


def test_what_is_skipped_is_said():
    assert "skipped: the stationary law" in str(example("mm1", mu=1, **{"lambda": 2}).solve().verify())
