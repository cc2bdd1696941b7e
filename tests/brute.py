"""Brute force on a truncation, in double precision. It shares no code with qbdsym."""

import numpy as np


class Brute:
    """`moves(state)` gives {target: rate}. Moves to states that are not listed do not happen."""

    def __init__(self, states, moves, discrete=False):
        listed = set(states)
        rows = {s: {t: r for t, r in moves(s).items() if t in listed and t != s and r} for s in states}
        entered = {t for row in rows.values() for t in row}
        self.states = [s for s in states if rows[s] or s in entered]
        self.rows, self.discrete = {s: rows[s] for s in self.states}, discrete
        self.index = {s: i for i, s in enumerate(self.states)}
        self.Q = np.zeros((len(self.states),) * 2)
        for s, row in self.rows.items():
            for t, rate in row.items():
                self.Q[self.index[s], self.index[t]] = rate
        self.Q -= np.diag(self.Q.sum(axis=1))

    def reachable(self, start, stop=lambda state: False):
        found, pending = {start}, [start]
        for state in pending:
            for target in () if stop(state) else self.rows[state].keys() - found:
                found.add(target)
                pending.append(target)
        return found

    def closed_classes(self):
        reach = (self.Q != 0) | np.eye(len(self.states), dtype=bool)
        for _ in range(len(self.states).bit_length()):
            reach = (reach.astype(np.float32) @ reach.astype(np.float32)) > 0
        return {tuple(np.flatnonzero(row)) for i, row in enumerate(reach) if reach[row, i].all()}

    def law(self):
        (kept,) = self.closed_classes()
        matrix = self.Q[np.ix_(kept, kept)].T.copy()
        matrix[0] = 1
        found = np.linalg.solve(matrix, np.eye(len(kept))[0])
        return dict.fromkeys(self.states, 0.0) | {self.states[i]: p for i, p in zip(kept, found, strict=True)}

    def passage(self, start, is_target):
        """The starting law and the generator on the states before the target."""
        seen = set().union(*(self.reachable(state, is_target) for state in start))
        kept = [self.index[s] for s in self.states if s in seen and not is_target(s)]
        exits = self.Q[np.ix_(kept, [i for s, i in self.index.items() if is_target(s)])].sum(axis=1)
        at_once = sum(p for s, p in start.items() if is_target(s))
        law = np.array([start.get(self.states[i], 0.0) for i in kept])
        return PhaseType(law, self.Q[np.ix_(kept, kept)], exits, at_once, self.discrete)


class PhaseType:
    def __init__(self, start, T, exits, at_once=0.0, discrete=False):
        self.start, self.T, self.exits, self.at_once, self.discrete = start, T, exits, at_once, discrete

    def mean(self):
        return self.start @ np.linalg.solve(-self.T, np.ones(len(self.T)))

    def variance(self):
        second = 2 * self.start @ np.linalg.solve(-self.T, np.linalg.solve(-self.T, np.ones(len(self.T))))
        return second - self.mean() * self.discrete - self.mean() ** 2

    def transform(self, s):
        rate = (1 - s) / s if self.discrete else s
        return self.at_once + self.start @ np.linalg.solve(rate * np.eye(len(self.T)) - self.T, self.exits)

    def cdf(self, t):
        size = len(self.T)
        whole = np.block([[self.T, self.exits[:, None]], [np.zeros((1, size + 1))]])
        if self.discrete:
            moved = np.linalg.matrix_power(np.eye(size + 1) + whole, int(t))
        else:
            small = whole * t / 2**14
            moved = np.eye(size + 1) + small + small @ small / 2 + small @ small @ (small / 6 + small @ small / 24)
            moved = np.linalg.matrix_power(moved, 2**14)
        return self.at_once + self.start @ moved[:size, size]


def minimal_R(up, local, down, rounds=20_000):
    up, local, down = (np.array(block, dtype=float) for block in (up, local, down))
    R = np.zeros_like(up)
    for _ in range(rounds):
        R, before = -up @ np.linalg.inv(local + R @ down), R
        if np.array_equal(R, before):
            break
    return R
