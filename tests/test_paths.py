import itertools

import sympy as sp

from qbdsym import paths


def count(steps, **options):
    return sum(1 for _ in paths.enumerate_paths(steps, **options))


def test_the_counts_of_the_paper():
    assert paths.catalan(9) == 4862
    assert paths.L_passage(5, 2, 1, 9) == 4862 * 76950


def test_ballot_and_catalan_equal_enumeration():
    for a, b in itertools.product(range(1, 6), range(6)):
        assert paths.ballot(a, b) == count({(1, 0): a, (-1, 0): b})
    assert [paths.catalan(m) for m in range(-1, 5)] == [
        0,
        *(count({(1, 0): m, (-1, 0): m + 1}, passage=True) for m in range(5)),
    ]


def test_L_equals_enumeration():
    for h, r, s in itertools.product(range(5), range(3), range(3)):
        falls = h - r - s
        steps = {(0, 1): r, (1, 1): s, (-1, 1): falls, (1, 0): falls + 1 - s}
        assert paths.L(h, r, s) == (count(steps) if min(steps.values()) >= 0 else 0)
    for h, s, u, m in itertools.product(range(4), range(3), range(2), range(3)):
        steps = {(-1, 1): s, (1, 1): u, (0, 1): h - s - u, (1, 0): m - u, (-1, 0): m + 1 - s}
        assert paths.L_passage(h, s, u, m) == (count(steps, passage=True) if min(steps.values()) >= 0 else 0)


def test_symbols():
    h = sp.Symbol("h")
    assert paths.L(h, 1, 1).subs(h, 4) == paths.L(4, 1, 1)
