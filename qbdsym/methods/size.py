"""An estimate, made beforehand, of how large the formulas for one strong component will be."""

from collections import Counter
from math import comb, prod

import sympy as sp

from qbdsym.algebra.field import Field
from qbdsym.errors import LimitExceeded
from qbdsym.methods.problem import Problem


def estimate(problem: Problem, one_root: bool) -> int:
    """A bound on the terms of det A(z), times a weight for the linear algebra that follows it."""
    blocks, field = problem.blocks, Field()
    rows: list[list[sp.Expr]] = [list(exits.values()) for exits in blocks.exits]
    for block in blocks.jumps.values():
        for (i, _), rate in block.items():
            rows[i].append(rate)
    monomials = {rate: frozenset(field.parts(field.of(rate))[0].monoms()) for rate in blocks.rates}
    kinds = Counter(frozenset().union(*(monomials[rate] for rate in row)) for row in rows)
    # A term of the determinant takes one monomial from each row.
    by_rows = prod(comb(times + len(kind) - 1, times) for kind, times in kinds.items() if kind)
    in_all = comb(blocks.size + len(frozenset().union(*kinds)) - 1, blocks.size)
    degree = sum(max([abs(s) for s, b in blocks.jumps.items() if s * side > 0 and any(i == k for i, _ in b)], default=0)
                 for side in (1, -1) for k in range(blocks.size))  # fmt: skip
    filled = sum(map(len, rows))
    # The irrational coefficients are about as many as the phases that move the level the rarer way.
    roots = min(len({i for s, b in blocks.jumps.items() if s * side > 0 for i, _ in b}) for side in (1, -1))
    weight = 1 + filled // 8 if one_root else filled * max(roots**2 // 16 if problem.region.parameters else 1, 1)
    return min(by_rows, in_all) * (degree + 1) * weight


def refuse_large(problem: Problem, one_root: bool = False) -> None:
    size = estimate(problem, one_root)
    if size <= problem.limit:
        return
    counts = Counter(str(symbol) for rate in problem.blocks.rates for symbol in rate.free_symbols)
    fix = f"give values to some of the parameters {', '.join(sorted(counts))}, or " if counts else ""
    raise LimitExceeded(
        f"the formulas for these {problem.blocks.size} connected phases have an estimated size of {size:,}, above the "
        f"limit of {problem.limit:,}; {fix}ask for numbers with solve(digits=30), or raise solve(limit=...)"
    )
