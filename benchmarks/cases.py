"""What is timed. A job does its set-up, and returns the function to time."""

import json
import math
import random
import subprocess
import sys
from fractions import Fraction
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

JOBS = {}
REFERENCE = json.loads((Path(__file__).parents[1] / "tests" / "data" / "expected.json").read_text())


class Case(NamedTuple):
    name: str
    job: tuple
    seconds: float = math.inf
    megabytes: float = 500
    baseline: tuple = ()
    ratio: float = 1
    larger: tuple = ()
    growth: float = math.inf


def job(function):
    JOBS[function.__name__] = function
    return function


def library():
    """The package, with its modules and sympy's own lazy ones loaded."""
    import qbdsym

    qbdsym.queue("M/M/1").solve().mean()
    return qbdsym


def dense_blocks(size):
    rng = random.Random(size)
    up, local, down = ([[rng.randint(1, top) for _ in range(size)] for _ in range(size)] for top in (8, 9, 11))
    for i, row in enumerate(local):
        row[i] = 0
    return {"up": up, "local": local, "down": down}


@job
def symbolic_R(size):
    qbdsym = library()
    return lambda: qbdsym.example("tandem_priority").subs({"H": size}).solve().R


@job
def sympy_solve(size):
    """Told that R is triangular, with the unknowns by diagonals."""
    import sympy as sp

    model = library().example("tandem_priority").subs({"H": size})
    unknown = sp.Matrix(size + 1, size + 1, lambda i, j: sp.Symbol(f"r{i}{j}") if i <= j else 0)
    equations = [x for x in model.A0 + unknown * model.A1 + unknown**2 * model.A2 if x != 0]
    return lambda: sp.solve(equations, sorted(unknown.free_symbols, key=str), dict=True)


@job
def dense(size, digits):
    model = library().from_blocks(**dense_blocks(size))
    return lambda: model.solve(digits=digits).G if digits else model.solve().mean()


@job
def mpmath_reduction(size, digits):
    import mpmath

    mpmath.mp.dps = digits + 5
    blocks = {name: mpmath.matrix(rows) for name, rows in dense_blocks(size).items()}
    for i in range(size):
        blocks["local"][i, i] = -sum(sum(block[i, :]) for block in blocks.values())

    def reduce():
        up, middle, down = blocks.values()
        first = middle
        while mpmath.mnorm(up, 1) > mpmath.mpf(10) ** -digits:
            inverse = middle**-1
            climb, fall = inverse * up, inverse * down
            change = up * fall
            first, middle, up, down = first - change, middle - change - down * climb, -up * climb, -down * fall
        return -(first**-1) * blocks["down"]

    return reduce


@job
def verified_mean(name, values, digits):
    qbdsym = library()

    def work():
        solution = qbdsym.example(name).subs(values).solve(digits=digits)
        assert (solution.G_at(100) if name == "algae" else solution.mean()) is not None
        assert solution.verify().ok

    return work


@job
def mean(name, values, digits=None):
    qbdsym = library()
    return lambda: qbdsym.example(name).subs(values).solve(digits=digits).mean()


@job
def four_phases():
    qbdsym = library()
    blocks = {"up": "[a 0 0 0; 0 b 0 0; 0 0 a 0; 0 0 0 2a]", "local": "[0 c 0 0; 0 0 c 0; 0 c 0 c; c 0 0 0]"}
    return lambda: qbdsym.from_blocks(**blocks, down="[d 0 0 0; 0 d 0 0; 0 0 2d 0; 0 0 0 d]").solve().mean()


@job
def terms(first, last):
    solution = library().example("five_steps").subs(values_of("five_steps")).solve(digits=50)
    return lambda: solution.G[:1, first : last + 1]


@job
def mpmath_sum(h):
    """Equations (4.12) and (4.13) of van Leeuwaarden, Squillante and Winands."""
    import mpmath
    from mpmath import factorial, hyp2f1

    mpmath.mp.dps = 55
    rates = [mpmath.mpf(values_of("five_steps")[name]) for name in "abcde"]
    east, west, north, northeast, northwest = (rate / sum(rates) for rate in rates)

    def term(s, u):
        t, m, gap = h - s - u, max(u, s - 1), abs(u - s + 1)
        weight = northwest**s * north**t * northeast**u * east ** (m - u) * west ** (m + 1 - s)
        count = factorial(2 * m + t) / (factorial(s) * factorial(t) * factorial(u) * factorial(gap))
        return weight * count * hyp2f1(m + 1 + t / 2, m + (t + 1) / 2, gap + 1, 4 * east * west)

    return lambda: sum(term(s, u) for s in range(h + 1) for u in range(h - s + 1))


@job
def filling_time(size, written_out=False):
    qbdsym = library()
    text = (
        f"level n in 0..{size}\nphase j in 0..{size}\n(n, j) -> (n, j+1) : lambda\n"
        "(n, j) -> (n+1, j-1) : mu1\n(n, j) -> (n-1, j) : mu2"
    )

    def work():
        formula = qbdsym.model(text).passage((0, 0), size).mean
        return formula.doit() if written_out else formula

    return work


@job
def storm(size):
    import tempfile

    import stormpy

    path = Path(tempfile.mkdtemp()) / "tandem.prism"
    path.write_text(
        f"ctmc\nconst double l; const double m1; const double m2;\nmodule tandem\n n : [0..{size}]; j : [0..{size}];\n"
        f" [] j < {size} -> l : (j'=j+1);\n [] j > 0 & n < {size} -> m1 : (j'=j-1) & (n'=n+1);\n"
        " [] n > 0 -> m2 : (n'=n-1);\nendmodule\n"
    )

    def work():
        program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
        properties = stormpy.parse_properties(f"T=? [F n={size}]", program)
        model = stormpy.build_model[stormpy.RationalFunction](program, properties)
        return stormpy.model_checking(model, properties[0], only_initial_states=True)

    return work


@job
def waiting():
    qbdsym = library()
    parts = {"arrivals": qbdsym.Hyperexponential([0.3, 0.7], [2, 5]), "service": qbdsym.Coxian([3, 2, 4], [0.8, 0.5])}
    return lambda: qbdsym.queue(**parts, servers=5).solve(digits=30).waiting_time().mean


@job
def sweep(name, count):
    import numpy as np

    qbdsym, values = library(), {key: float(Fraction(x)) for key, x in values_of(name).items()}
    formula = qbdsym.example(name).subs(sizes_of(name)).solve().mean("n" if name != "tandem_priority" else "j")
    rate = "mu" if "mu" in values else "mu1"
    return lambda: qbdsym.evaluator(formula)(values | {rate: values[rate] + np.linspace(0, 5, count)})


@job
def importing():
    """With the first use of a name, which is when the modules load; compiled beforehand, as an installer does."""
    import sympy  # noqa: F401

    subprocess.run([sys.executable, "-m", "compileall", "-q", Path(find_spec("qbdsym").origin).parent], check=True)
    return lambda: __import__("qbdsym").model


def values_of(name):
    return next(entry["values"] for entry in REFERENCE if entry["model"] == name)


def sizes_of(name):
    return {key: x for key, x in values_of(name).items() if key in "HNLMTck" and name != "five_steps"}


def shipped(name):
    numeric = name in ("tandem_blocking", "algae")
    arguments = (values_of(name), 30) if numeric else (sizes_of(name), None)
    return Case(f"{name}, from text to its verified mean", ("verified_mean", name, *arguments), 2)


LINE = values_of("assembly_line")
CASES = [
    Case("symbolic R of tandem_priority at H=2", ("symbolic_R", 2), baseline=("sympy_solve", 2), ratio=100),
    Case("symbolic R of tandem_priority at H=20", ("symbolic_R", 20), 2),
    Case("30 dense phases at 100 digits", ("dense", 30, 100), baseline=("mpmath_reduction", 30, 100), ratio=100),
    Case("100 dense phases at 50 digits", ("dense", 100, 50), 3),
    Case("10 dense phases at 1,000 digits", ("dense", 10, 1000), larger=("dense", 10, 10_000)),
    Case("10 dense phases at 10,000 digits", ("dense", 10, 10_000), 5),
    Case("5 dense phases, exact mean", ("dense", 5, None), 10, 1000),
    Case("4 phases with 4 free rates, exact mean", ("four_phases",), 10, 1000),
    Case("mmc_setup with c=10, exact mean", ("mean", "mmc_setup", {"c": 10}), 5),
    Case("10,000 terms of G at 50 digits", ("terms", 0, 9_999), 2),
    Case("1,000 terms of G at 50 digits", ("terms", 0, 999), larger=("terms", 0, 9_999), growth=20),
    Case("G_100 at 50 digits", ("terms", 100, 100), baseline=("mpmath_sum", 100), ratio=100),
    Case("tandem filling time, 24 states, in steps", ("filling_time", 4), baseline=("storm", 4), ratio=25),
    Case("tandem filling time, 24 states, written out", ("filling_time", 4, True), baseline=("storm", 4), ratio=25),
    Case("tandem filling time, 35 states, written out", ("filling_time", 5, True)),
    Case("tandem filling time, 63 states, in steps", ("filling_time", 7), 10),
    Case("tandem filling time, 63 states, written out", ("filling_time", 7, True), 10),
    Case("assembly_line, 10,000 levels at 30 digits", ("mean", "assembly_line", LINE | {"N": 10_000}, 30), 10),
    Case(
        "assembly_line, 1,000 levels at 30 digits",
        ("mean", "assembly_line", LINE | {"N": 1000}, 30),
        larger=("mean", "assembly_line", LINE | {"N": 10_000}, 30),
        growth=15,
    ),
    Case("mean wait with 5 servers, 3 service and 2 arrival phases, 30 digits", ("waiting",), 3),
    Case("sweep of 100,000 points, a cubic root", ("sweep", "random_environment", 100_000), 1),
    Case("sweep of 100,000 points, named steps", ("sweep", "tandem_priority", 100_000), 1),
    Case("import, beyond sympy", ("importing",), 0.2),
    *map(shipped, dict.fromkeys(entry["model"] for entry in REFERENCE)),
]
