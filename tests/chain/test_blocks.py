import numpy as np
import pytest
import sympy as sp
from sympy import Rational as Q

import qbdsym
from tests.helpers import BUTOOLS, example, lam, mu, theta


def test_blocks_from_the_butools_manual():
    sol = qbdsym.from_blocks(**BUTOOLS).solve()
    assert sol.R == sp.Matrix([[Q(76, 273), Q(1, 7)], [Q(152, 273), Q(2, 7)]])
    assert list(sol.pi(0)) == [Q(272, 1183), Q(17, 91)]
    assert sol.mean("n") == Q(2070, 1547)


def test_a_smaller_lowest_level_from_jmarkov():
    boundary = [{"local": [[-7]], "up": [[7, 0]]}, {"down": [[0], [9]]}]
    model = qbdsym.from_blocks(
        up=4 * np.eye(2), local=sp.Matrix([[-13, 9], [0, -13]]), down="[0 0; 9 0]", boundary=boundary
    )
    sol = model.solve()
    assert (list(sol.pi(0)), list(sol.pi(1)), sol.mean()) == ([Q(1, 15)], [Q(91, 1215), Q(7, 135)], Q(98, 15))
    assert model.blocks(1).down == model.blocks(1)["down"] == sp.Matrix([0, 9])


def test_rows_of_floats_may_be_off_by_rounding_only():
    row = np.array([2, 46, 1, 33, 3, 2, 3]) / 90
    up, down = np.diag([row[0]] * 7), np.diag([row[1]] * 7)
    local = np.array([np.roll([*row[2:], 0, 0], i) for i in range(7)])
    assert qbdsym.from_blocks(up=up, local=local, down=down, time="discrete").recurrence() == "positive recurrent"
    with pytest.raises(qbdsym.ModelError, match=r"row 0 .* sums to 0\.5"):
        qbdsym.from_blocks(up=up / 2, local=local / 2, down=down / 2, time="discrete")


@pytest.mark.parametrize(
    ("blocks", "words"),
    [
        ({"up": [[1, 0]], "local": [[0, 1], [1, 0]], "down": np.eye(2)}, "up is 1 x 2"),
        ({"up": [[1]], "local": [[-5]], "down": [[2]]}, "row 0 .* sums to -2"),
        ({"up": [[-1]], "local": [[0]], "down": [[2]]}, "up, row 0, column 0"),
        ({"up": [[1, 2], [3]], "down": 1}, "row 1 has 1 entries"),
        ({"up": 1, "down": 2, "boundary": [{"locl": 0}]}, "Did you mean local"),
    ],
)
def test_bad_blocks(blocks, words):
    with pytest.raises(qbdsym.ModelError, match=words):
        qbdsym.from_blocks(**blocks)


def test_symbols_that_a_user_passes_stay_theirs():
    a, b = sp.symbols("a b", positive=True)
    assert qbdsym.from_blocks(up=[[a]], local=[[0]], down=[[b]]).solve().mean() == a / (b - a)
    assert qbdsym.queue(arrivals=a, service=b).solve().mean() == a / (b - a)


def test_lists_of_blocks_are_jumps():
    model = qbdsym.from_blocks(up=[[["1/2"]], [["1/2"]]], down=[[4]])
    assert model.solve().mean() == example("batch_arrivals", p="1/2", mu=4, **{"lambda": 1}).solve().mean()
    assert len(model.blocks(3).up) == 2


def test_the_blocks_of_rules():
    model = example("erlang_setup", H=1)
    assert model.phases == (0, 1)
    assert (model.A0, model.A2) == (lam * sp.eye(2), sp.diag(0, mu))
    assert model.A1 == sp.Matrix([[-lam - theta, theta], [0, -lam - mu]])
    assert example("erlang_setup").A1.subs("H", 1)[:, :] == model.A1
    discrete = example("geo_geo_1")
    assert (discrete.A0 + discrete.A1 + discrete.A2).expand() == sp.eye(1)
