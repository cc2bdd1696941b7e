"""On random models, the formula, the certified digits and brute force agree.

Set QBDSYM_SEEDS=first:last for a long run.
"""

import os
import warnings

import pytest
import sympy as sp

import qbdsym
from tests.helpers import close, point
from tests.random_models import RandomModel

SEEDS = range(*map(int, os.environ.get("QBDSYM_SEEDS", "0:40").split(":")))


def near(value, truth):
    return float(value) == pytest.approx(truth, rel=1e-7, abs=1e-10)


def read(random):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qbdsym.QBDWarning)
        return qbdsym.model(random.text).subs(random.given_sizes)


def formulas(model, random, ask):
    """The exact answer at the values: from the general formula if no rate is zero, and by substitution."""
    try:
        if all(random.rates.values()):
            yield ask(model).subs(point(random.rates)).evalf(40)
        yield sp.N(ask(model.subs(random.rates)), 40)
    except qbdsym.NoClosedForm:
        assert random.kind == "growing"


@pytest.mark.parametrize("seed", SEEDS)
def test_stationary_law(seed):
    random = RandomModel(seed)
    model, brute = read(random), random.brute()
    if len(brute.closed_classes()) > 1:
        escapes = any(brute.states[members[0]][0] > 80 for members in brute.closed_classes())  # closed by the cut alone
        with pytest.raises(qbdsym.QBDError, match="closed class|transient" if escapes else "closed class"):
            model.subs(random.rates).solve(digits=20).mean("n")
        return
    law = brute.law()
    if sum(p for state, p in law.items() if state[0] > 80) > 1e-13:
        pytest.skip("the truncation is too short")
    if model.subs(random.rates).stability() is sp.false:  # Some high states, which the closed class never sees, escape.
        high = {state: 1.0 for state in law if state[0] == 60}
        assert not 0 < brute.passage(high, lambda state: state[0] < 5).mean() < 1e6
        return
    state = random.rng.choice([state for state in law if state[0] < 6])
    mean = sum(p * s[0] for s, p in law.items())
    questions = [
        (lambda sol: sol.mean("n"), mean),
        (lambda sol: sol.prob(*state), law[state]),
        (lambda sol: sol.mean("max(n-2, 0)^2"), sum(p * max(s[0] - 2, 0) ** 2 for s, p in law.items())),
        (lambda sol: sol.pgf("1/2"), sum(p / 2 ** s[0] for s, p in law.items())),
    ]
    if "j" in random.names:
        questions.append((lambda sol: sol.mean("n*j"), sum(p * s[0] * s[1] for s, p in law.items())))
    if "s" in random.names:
        questions.append((lambda sol: sol.prob("s = on"), sum(p for s, p in law.items() if s[-1] == "on")))
    if random.kind not in ("finite", "growing"):
        level = sp.Symbol("m")
        questions.append((lambda sol: sol.prob(level, *state[1:]).subs(level, state[0]), law[state]))
    numeric, solutions = model.subs(random.rates).solve(digits=32), {}
    for ask, truth in questions:
        assert near(digits := ask(numeric), truth)
        for value in formulas(model, random, lambda m, ask=ask: ask(solutions.setdefault(m.parameters, m.solve()))):
            assert close(value, digits) or (digits == 0 and abs(value) < 1e-30)
    assert numeric.verify().ok
    for solution in solutions.values():
        assert solution.verify().ok, solution.verify()


@pytest.mark.parametrize("seed", SEEDS)
def test_passage(seed):
    random = RandomModel(seed + 100_000)
    model, brute = read(random), random.brute(70)
    start = random.rng.choice([state for state in brute.states if state[0] < 5])
    targets = [("n = 0", lambda s: s[0] == 0), ("n >= 4", lambda s: s[0] >= 4), ("n <= 1", lambda s: s[0] <= 1)]
    targets += [("j = 1", lambda s: s[1] == 1)] * 2 * ("j" in random.names)
    targets += [("s = on and n != 2", lambda s: s[-1] == "on" and s[0] != 2)] * 2 * ("s" in random.names)
    to, is_target = random.rng.choice(targets)
    truth, time = brute.passage({start: 1.0}, is_target), model.subs(random.rates).passage(start, to, digits=32)
    assert near(time.transform("1/2"), truth.transform(0.5))
    assert near(time.cdf(3, digits=12), truth.cdf(3))
    seen = brute.reachable(start, is_target)
    if not all(any(map(is_target, brute.reachable(state))) for state in seen if state[0] < 60):
        assert time.mean == sp.oo and time.probability < 1
        return
    if abs(random.brute(90).passage({start: 1.0}, is_target).mean() - truth.mean()) > 1e-10 * truth.mean():
        pytest.skip("the truncation is too short")
    if truth.mean() < 1e6:
        assert near(time.mean, truth.mean()) and near(time.variance, truth.variance())
    assert near(sum(time.arrival), 1)
    for ask in (lambda t: t.mean, lambda t: t.variance, lambda t: t.transform("1/2")):
        for value in formulas(model, random, lambda m, ask=ask: ask(m.passage(start, to))):
            assert close(value, ask(time))
