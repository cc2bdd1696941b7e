"""Seeded random models over the whole notation. Each comes as text, and as a Python function of its own."""

import itertools
import random
from fractions import Fraction

from tests.brute import Brute

PHASES = [
    ([], lambda n, v: [()]),
    (["phase j in 0..H"], lambda n, v: [(j,) for j in range(v["H"] + 1)]),
    (["phase j in 0..H"], lambda n, v: [(j,) for j in range(v["H"] + 1)]),
    (["phase j in 0..min(n, H)"], lambda n, v: [(j,) for j in range(min(n, v["H"]) + 1)]),
    (["phase s in off, on"], lambda n, v: [("off",), ("on",)]),
    (["phase j in 0..1", "phase s in off, on"], lambda n, v: list(itertools.product((0, 1), ("off", "on")))),
]
LEVEL_STEPS = [
    *[("n+1", lambda n: n + 1)] * 5,
    *[("n", lambda n: n)] * 5,
    *[("n-1", lambda n: n - 1)] * 3,
]
JUMPS = [
    ("n+2", lambda n: n + 2),
    ("n-2", lambda n: n - 2),
    ("max(n-2, 0)", lambda n: max(n - 2, 0)),
    ("0", lambda n: 0),
]
TARGETS = {
    "j": [
        *[("j", lambda j, v: j)] * 2,
        ("j+1", lambda j, v: j + 1),
        ("j-1", lambda j, v: j - 1),
        ("min(j+1, H)", lambda j, v: min(j + 1, v["H"])),
        ("0", lambda j, v: 0),
    ],
    "s": [("s", lambda s, v: s), ("on", lambda s, v: "on"), ("off", lambda s, v: "off")],
}
CONDITIONS = [
    *[("", lambda n: True)] * 6,
    (" if n >= 1", lambda n: n >= 1),
    (" if n < 3", lambda n: n < 3),
    (" if not 1 <= n <= 2", lambda n: not 1 <= n <= 2),
]


class RandomModel:
    """`kind` is one of "qbd", "jumps", "finite", "discrete" and "growing"."""

    def __init__(self, seed):
        rng = self.rng = random.Random(seed)
        self.kind = rng.choice(["qbd", "qbd", "qbd", "jumps", "jumps", "finite", "discrete", "growing"])
        declared, self.phases = rng.choice(PHASES)
        self.names = [line.split()[1] for line in declared]
        self.top = rng.randint(1, 5) if self.kind == "finite" else None
        # Few values, so that rates are often equal, and sometimes zero.
        rates = {name: Fraction(rng.choice([1, 1, 2, 3]), 2) for name in "abc"} | {"mu": Fraction(rng.choice([6, 8]))}
        if rng.random() < 0.15:
            rates["c"] = Fraction(0)
        self.rates = {name: x / 20 for name, x in rates.items()} if self.kind == "discrete" else rates
        self.sizes = {"H": rng.choice([0, 1, 1, 2, 2, 3])}
        self.rules, self.lines = [], ["level n" + (f" in 0..{self.top}" if self.top else ""), *declared]
        self.lines += ["time discrete"] * (self.kind == "discrete")
        self._add(LEVEL_STEPS[0], "a", everywhere=True)
        self._add(LEVEL_STEPS[-1], "mu", everywhere=True)
        for _ in range(rng.randint(1, 4) if self.names else 1):
            self._add(rng.choice(LEVEL_STEPS + JUMPS * 2 * (self.kind in ("jumps", "finite"))), rng.choice("abc"))
        self.text = "\n".join(self.lines)
        used = set(self.text.replace("*", " ").replace("..", " ").replace(")", " ").split())
        self.rates = {name: x for name, x in self.rates.items() if name in used}
        self.given_sizes = {name: x for name, x in self.sizes.items() if name in used}

    def _add(self, step, rate, everywhere=False):
        rng = self.rng
        fixed = [
            None if everywhere or rng.random() < 0.5 else rng.choice([0, 1] if x == "j" else ["on", "off"])
            for x in self.names
        ]
        targets = [
            rng.choice([t for t in TARGETS[x] if not everywhere or t[0] not in ("j+1", "j-1")]) for x in self.names
        ]
        words, holds = CONDITIONS[0] if everywhere else rng.choice(CONDITIONS)
        factors = [("", lambda n: 1)] * 3 + [("min(n, 2)*", lambda n: min(n, 2))] * (self.kind != "discrete")
        prefix, factor = rng.choice(factors) if step[0] != "n+1" else factors[0]
        if self.kind == "growing" and (rate == "mu" or (not everywhere and step[0] != "n+1" and rng.random() < 0.3)):
            prefix, factor = "n*", lambda n: n
        source = ", ".join(["n", *(name if x is None else str(x) for name, x in zip(self.names, fixed, strict=True))])
        target = ", ".join([step[0], *(text for text, _ in targets)])
        self.lines.append(f"({source}) -> ({target}) : {prefix}{rate}{words}")
        self.rules.append((fixed, step[1], [move for _, move in targets], factor, rate, holds))

    def moves(self, state):
        n, *phase = state
        found = {}
        for fixed, step, moves, factor, rate, holds in self.rules:
            if holds(n) and all(x in (None, y) for x, y in zip(fixed, phase, strict=True)):
                target = (step(n), *(move(x, self.sizes) for move, x in zip(moves, phase, strict=True)))
                found[target] = found.get(target, 0) + float(factor(n) * self.rates[rate])
        return found

    def brute(self, height=90):
        states = [(n, *phase) for n in range((self.top or height) + 1) for phase in self.phases(n, self.sizes)]
        return Brute(states, self.moves, self.kind == "discrete")
