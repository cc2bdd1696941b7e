import json
from pathlib import Path

import pytest
import sympy as sp

import qbdsym

EXPECTED = json.loads((Path(__file__).parent / "data" / "expected.json").read_text())
SIZES = {"H", "N", "L", "M", "T", "c", "k"}

lam, mu, theta, n, j, k, h, s, t, z = sp.symbols("lambda mu theta n j k h s t z")


def entries(*keys, models=None):
    """The reference entries that have these keys, as test parameters."""
    found = [e for e in EXPECTED if all(key in e for key in keys) and (models is None or e["model"] in models)]
    return [pytest.param(e, id=e["model"]) for e in found]


def entry(name):
    return next(e for e in EXPECTED if e["model"] == name)


def example(name, **values):
    return qbdsym.example(name).subs(values)


def sizes_of(e):
    return {name: x for name, x in e["values"].items() if name in SIZES and (name, e["model"]) != ("c", "five_steps")}


def point(values):
    return {sp.Symbol(name): sp.Rational(value) for name, value in values.items()}


def at(formula, values, digits=45):
    return formula.subs(point(values)).evalf(digits)


def close(value, truth, digits=30):
    """Numbers or matrices that agree to this many significant digits."""
    if isinstance(truth, list | sp.MatrixBase):
        flat = list(sp.flatten(truth))
        return len(flat) == len(value) and all(close(a, b, digits) for a, b in zip(value, flat, strict=True))
    value, truth = (
        sp.N(value, digits + 15),
        sp.Float(truth, digits + 15) if isinstance(truth, str) else sp.N(truth, digits + 15),
    )
    return bool(abs(value - truth) <= abs(truth) * sp.Integer(10) ** (1 - digits))


def same(a, b):
    """Two formulas agree at three rational points with mu well above the rest."""
    symbols = sorted(sp.Tuple(a, b).free_symbols, key=str)
    for seed in range(3):
        values = {
            x: sp.Rational(3 + (7 * i + 5 * seed) % 11, 17) * (40 if x.name.startswith("mu") else 1)
            for i, x in enumerate(symbols)
        }
        if not close(sp.S(a).subs(values).evalf(50), sp.S(b).subs(values).evalf(50), 35):
            return False
    return True


BUTOOLS = {
    "down": "[0 0; 3 4]",
    "local": "[-6 5; 3 -12]",
    "up": "[1 0; 2 0]",
    "boundary": [{"local": "[-6 5; 6 -8]"}],
}


def model(text):
    """With `;` for the end of a line."""
    return qbdsym.model(text.replace(";", "\n"))
