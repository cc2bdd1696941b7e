import random
import warnings

import pytest
import sympy as sp

import qbdsym
from qbdsym.examples import example_names, example_path
from tests.helpers import lam, mu

CLEAN = (
    "level n\nphase s in off, on\n(n, s) -> (n+1, on) : lambda\n"
    "(n, on) -> (n-1, off) : mu1 if n >= 1\n(n, off) -> (n, on) : 2*mu1\n"
)
PASTED = (
    "LEVEL n\nPhase s IN off,\u00a0on\n(n,\ts) → (n+1, on) : λ\n"
    "(n, on) → (n−1, off) : μ₁ IF n ≥ 1\n(n, off) -> (n, on) : 2 × µ1"
)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        ("# café\n" + CLEAN.replace("mu1", "µ1").replace("n-1", "n–1")).encode("cp1252"),
        PASTED.encode(),
        PASTED.encode("utf-16"),
    ],
    ids=range(8),
)
def test_files_as_people_save_them(tmp_path, data):
    (tmp_path / "m.qbd").write_bytes(data)
    model, clean = qbdsym.load(tmp_path / "m.qbd"), qbdsym.model(CLEAN)
    assert (model.phases, model.A0, model.A1, model.A2) == (clean.phases, clean.A0, clean.A1, clean.A2)


@pytest.mark.parametrize(
    ("text", "error", "words"),
    [
        ("", qbdsym.NotationError, "no level"),
        ("level n", qbdsym.NotationError, "no moves"),
        ("levle n\nn -> n+1 : 1", qbdsym.NotationError, "line 1.*Did you mean level"),
        ("level n\nn -> n+1 lambda", qbdsym.NotationError, "line 2"),
        ("level n\n(n, j) -> (n+1, j) : 1", qbdsym.NotationError, "line 2.*1 coordinate"),
        ("level n\nphase s in off, on\n(n, of) -> (n+1, on) : 1", qbdsym.NotationError, "Did you mean off"),
        ("level n\na = b\nb = a\nn -> n+1 : a", qbdsym.NotationError, "in terms of itself"),
        ("level n\nn -> n+1 : 0,5", qbdsym.NotationError, "decimal comma"),
        ("level n\nn -> n+1 : -1", qbdsym.ModelError, "line 2.*-1 is negative"),
        ("level n\nn -> n+1 : 3 - n\nn -> n-1 : 1", qbdsym.ModelError, "line 2.*negative"),
        ("time discrete\nlevel n\nn -> n+1 : 0.7\nn -> n-1 : 0.6", qbdsym.ModelError, "13/10, more than 1"),
        ("level n\nn -> n+1/2 : 1", qbdsym.ModelError, "whole number"),
        ("level n\nphase j in 0..1000000000\n(n, j) -> (n+1, j) : 1", qbdsym.LimitExceeded, "phases"),
        ("level n in 0..10^12\nn -> n+1 : 1", qbdsym.LimitExceeded, "levels"),
        ("level n\nn -> n+10^9 : 1", qbdsym.LimitExceeded, "jump"),
    ],
)
def test_bad_text(text, error, words):
    with pytest.raises(error, match=words):
        qbdsym.model(text)


def test_definitions_and_values():
    model = qbdsym.model("rho = lambda/mu\nmu = 4\nlevel n\nn -> n+1 : rho*mu\nn -> n-1 : mu")
    assert model.parameters == (lam,)
    assert model.solve().mean() == lam / (4 - lam)
    assert model.subs({"mu": mu + 1}).A2 == sp.Matrix([[mu + 1]])
    assert qbdsym.model(model.subs({"mu": 7, "λ": "1/2"}).text).solve().mean() == sp.Rational(1, 13)


def test_a_rule_that_never_fires_gets_a_warning():
    with pytest.warns(qbdsym.QBDWarning, match="line 4"):
        qbdsym.model("level n\nn -> n+1 : 1\nn -> n-1 : 2\n0 -> -1 : 5")


def test_only_our_errors_escape_from_damaged_files():
    rng = random.Random(1)
    texts = [example_path(name).read_text() for name in example_names()]
    pieces = [
        "(",
        ")",
        ",",
        "->",
        ":",
        "..",
        "inf",
        " if ",
        " for ",
        "=",
        "^",
        "0",
        "-",
        "n",
        "j",
        "min(",
        "\n",
        "λ",
        "/",
        "on",
    ]
    read = 0
    for _ in range(300):
        text = rng.choice(texts)
        place = rng.randrange(text.index("\n"), len(text))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                qbdsym.model(text[:place] + rng.choice(pieces) + text[place + rng.randrange(3) :]).stability()
                read += 1
            except qbdsym.QBDError as error:
                assert str(error)
    assert read > 10
