import json
import subprocess
import sys

import pytest

from qbdsym.cli import main
from qbdsym.examples import example_names, example_path


def run(capsys, *arguments):
    status = main([str(argument) for argument in arguments])
    return status, *capsys.readouterr()


def test_solve(capsys):
    status, out, _ = run(capsys, "solve", example_path("tandem_priority"), "--set", "H=4")
    assert status == 0 and "proved: A0 + R A1 + R^2 A2 = 0" in out and "where" in out
    assert "E[n] = λ/(μ - λ)" in run(capsys, "solve", "mm1")[1]
    assert "\\documentclass" in run(capsys, "solve", "mm1.qbd", "--latex")[1]


def test_json(capsys):
    found = json.loads(run(capsys, "solve", "M/M/3/10", "--set", "λ=2", "--set", "mu = 1", "--digits", 20, "--json")[1])
    assert found["verified"] and found["queue"]["loss"].startswith("0.0088")
    assert json.loads(run(capsys, "solve", "mm1", "--json")[1])["R"] == [["lambda/mu"]]


def test_check(capsys, tmp_path):
    (tmp_path / "right").write_text("ρ = λ/μ\r\nR = ρ\r\n", "utf-16")
    (tmp_path / "wrong").write_text("R = mu/lambda")
    assert [run(capsys, "check", "mm1", tmp_path / name)[0] for name in ("right", "wrong", "absent")] == [0, 1, 2]


def test_examples(capsys):
    assert len(run(capsys, "examples")[1].splitlines()) == len(example_names())
    assert run(capsys, "examples", "mm1")[1] == example_path("mm1").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "retrail"], "Did you mean retrial"),
        (["solve", "mm1", "--set", "mu"], "NAME=VALUE"),
        (["solve", "mm1", "--set", "mu=2,5"], "decimal comma"),
        (["solve", "mm1", "--set", "mu=9^9^9^9"], "too large"),
        (["solve", "mm1", "--digits", "10"], "needs a value for lambda, mu"),
        (["solve", "mm1", "--set", "mu=1", "--set", "lambda=2"], "transient"),
        (["solve", "bulk_service"], "--set L=3"),
    ],
)
def test_bad_input(capsys, arguments, words):
    status, _, err = run(capsys, *arguments)
    assert status == 2 and words in err


def test_help_does_not_load_sympy():
    code = (
        "import sys\nfrom qbdsym.cli import main\ntry:\n    main(['--help'])\nfinally:\n"
        "    print('sympy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith("False\n")
