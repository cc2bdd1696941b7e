import random

import pytest
import sympy as sp

import qbdsym
from tests.helpers import at, close, entries, example, j, k, point

PAPER = ["tandem_priority", "erlang_setup", "warm_up", "busy_period_count", "make_to_stock", "tandem_finite_first"]
STEPS = {
    "N": (0, 1),
    "NE": (1, 1),
    "E": (1, 0),
    "SE": (1, -1),
    "S": (0, -1),
    "SW": (-1, -1),
    "W": (-1, 0),
    "NW": (-1, 1),
}
CLASS_1 = ["NW N NE E", "W NW N NE", "SW S SE E", "W SW S SE"]
CLASS_2 = ["N NE E SE", "NE E SE S", "N NW W SW", "NW W SW S"]


def class_model(steps, turn):
    """All four steps, and in the phase `turn` the level moves of its own."""
    lines = [f"(n, j) -> (n+{STEPS[s][0]}, j+{STEPS[s][1]}) : r{i}" for i, s in enumerate(steps.split())]
    if steps in CLASS_1:
        lines = [f"{line} if j != {turn}" for line in lines] + [
            f"(n, {turn}) -> (n+1, {turn}) : a",
            f"(n, {turn}) -> (n-1, {turn}) : b",
        ]
    else:
        lines.append(f"(n, {turn}) -> (n-1, {turn}) : b" if "E" in steps else f"(n, {turn}) -> (n+1, {turn}) : a")
    return qbdsym.model("\n".join(["level n", "phase j in 0..H", *lines]))


CASES = [(s, "H" if "N " in s else "0") for s in CLASS_1] + [(s, turn) for s in CLASS_2 for turn in ("0", "H")]


@pytest.mark.parametrize(("steps", "turn"), CASES)
def test_every_step_set_for_every_size(steps, turn):
    model, rng = class_model(steps, turn), random.Random(steps)
    values = {str(p): rng.randint(2, 9) for p in model.parameters if str(p) != "H"} | {"a": "1/3", "b": 10**7}
    values = {name: x for name, x in values.items() if sp.Symbol(name) in model.parameters}
    general = model.solve()
    for size in (1, 2, 4):
        fixed = model.subs({"H": size})
        truth, exact = fixed.subs(values).solve(digits=32), fixed.solve(method="ballot")
        assert fixed.subs(values).stability() is sp.true
        assert general.method == "ballot" and model.stability().subs(point(values | {"H": size}))
        for letter in "RGU":
            formula, matrix = getattr(general, letter)[j, k], getattr(truth, letter)
            assert close(at(getattr(exact, letter), values), matrix)
            for a in range(size + 1) if letter != "U" else [1]:
                row = sp.Matrix([at(formula, values | {"H": size, "j": a, "k": b}) for b in range(size + 1)])
                assert close(row, matrix[a, :]), (letter, size, a)


@pytest.mark.parametrize("e", entries("R", models=PAPER))
def test_one_formula_serves_each_example_of_the_paper(e):
    general = example(e["model"]).solve()
    assert example(e["model"], H=e["values"]["H"]).solve().method == general.method == "ballot"
    for letter in "RG":
        formula = getattr(general, letter)[j, k]
        for size in range(1, 9):
            values = e["values"] | {"H": size}
            truth = (
                e[letter]
                if str(size) == e["values"]["H"]
                else getattr(example(e["model"], **values).solve(digits=32), letter)
            )
            assert close(sp.Matrix(size + 1, size + 1, lambda a, b: at(formula, values | {"j": a, "k": b})), truth)  # noqa: B023


def test_sums_collapse_to_a_catalan_number():
    assert "catalan(k - j)" in str(example("busy_period_count").solve().R[j, k])


def test_the_entry_that_the_paper_misprints():
    assert example("make_to_stock", H=4, mu1=3, mu2=5, **{"lambda": 1}).solve().R[2, 0] == sp.Rational(11, 540)


def test_a_method_says_why_it_does_not_apply():
    with pytest.raises(
        qbdsym.NoClosedForm, match=r"(?s)ballot does not apply.*rank_one: neither.*spectral: applies.*digits"
    ):
        example("random_environment").solve(method="ballot")
    with pytest.raises(qbdsym.ModelError, match="Did you mean ballot"):
        example("mm1").solve(method="balot")
