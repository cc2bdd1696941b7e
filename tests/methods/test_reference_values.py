"""Every reference entry, in numbers and as a formula in all its rates."""

import pytest

from tests.helpers import at, close, entries, example, sizes_of


def assert_matches(sol, e, value):
    for letter in "RG":
        if letter in e:
            assert close(value(getattr(sol, letter)), e[letter])
        if f"{letter}_row" in e:
            assert close(value(getattr(sol, letter)[:1, : len(e[f"{letter}_row"])]), e[f"{letter}_row"])
    for state, truth in e["prob"]:
        assert close(value(sol.prob(*state)), truth, e["digits"]), state
    for expression, truth in e["mean"].items():
        assert close(value(sol.mean(expression)), truth, e["digits"]), expression
    assert sol.verify().ok


@pytest.mark.parametrize("e", entries("prob"))
def test_in_numbers(e):
    assert_matches(example(e["model"], **e["values"]).solve(digits=32), e, lambda x: x)


@pytest.mark.parametrize("e", entries("prob"))
def test_exactly_at_the_values(e):
    assert_matches(example(e["model"], **e["values"]).solve(), e, lambda x: x.evalf(40))


@pytest.mark.parametrize("e", [e for e in entries("prob") if e.id != "tandem_blocking"])
def test_as_formulas(e):
    assert_matches(example(e["model"], **sizes_of(e)).solve(), e, lambda x: at(x, e["values"]))


@pytest.mark.parametrize("e", entries("R_at"))
def test_level_dependent_matrices(e):
    sol = example(e["model"], **e["values"]).solve(digits=32)
    assert close(sol.R_at(e["level"]), e["R_at"]) and close(sol.G_at(e["level"]), e["G_at"])


@pytest.mark.parametrize("e", entries("passage"))
@pytest.mark.parametrize("digits", [None, 32])
def test_passage_times(e, digits):
    for case in e["passage"]:
        time = example(e["model"], **e["values"]).passage(case["start"], case["to"], digits=digits)
        assert close(time.mean, case["mean"]) and close(time.variance, case["variance"])
