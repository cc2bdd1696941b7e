"""The package, installed away from the checkout. Its dependencies are those of the running environment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check", "--quiet")
ALONE = ("--no-deps", "--no-build-isolation", "--no-index")


def run(*command, cwd, **variables):
    done = subprocess.run(command, cwd=cwd, env=os.environ | variables, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_solves_an_example(route, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "qbdsym", source / "qbdsym", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    if route == "wheel":
        run(*PIP, "wheel", *ALONE, source, cwd=tmp_path)
        (target,) = tmp_path.glob("qbdsym-*.whl")
    else:
        for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
            run("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", *arguments, cwd=source)
        target = f"git+{source.as_uri()}"
    run(*PIP, "install", *ALONE, "--target", site, target, cwd=tmp_path)

    there = {"cwd": tmp_path, "PYTHONPATH": str(site)}
    assert run(sys.executable, "-c", "import qbdsym; print(qbdsym.__file__)", **there).startswith(str(site))
    assert (site / "qbdsym" / "py.typed").exists()
    output = run(sys.executable, site / "bin" / "qbdsym", "solve", "tandem_priority", "--set", "H=4", **there)
    assert "proved: A0 + R A1 + R^2 A2 = 0" in output and "\nVerified" in output
