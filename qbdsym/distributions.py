"""Service times and arrival streams for `queue`. Rates are numbers, symbols, or text such as "2*mu"."""

from dataclasses import dataclass
from typing import Any

import sympy as sp

from qbdsym import limits
from qbdsym.algebra import graphs
from qbdsym.algebra.field import Field
from qbdsym.chain.from_rules import checked_rate
from qbdsym.errors import LimitExceeded, ModelError, clip
from qbdsym.notation.matrices import Entries, read_matrix
from qbdsym.notation.values import exact, whole

Rows = tuple[tuple[sp.Expr, ...], ...]

_TOLERANCE = sp.Rational(1, 10**12)


def _simplified(value: sp.Expr) -> sp.Expr:
    field = Field()
    return sp.factor(field.to_sympy(field.of(value)))


def _rate(value: sp.Expr, place: str) -> sp.Expr:
    try:
        return checked_rate(value) or sp.S.Zero
    except ModelError:
        raise ModelError(f"{place} is {clip(value)}, which is negative") from None


def _vector(value: Any, name: str) -> tuple[tuple[sp.Expr, ...], bool]:
    entries = read_matrix(value, name)
    if min(entries.shape) > 1:
        raise ModelError(f"{name} must be a vector, but is {entries.shape[0]} x {entries.shape[1]}")
    return tuple(
        _rate(x, f"entry {i} of {name}") for i, x in enumerate(x for row in entries.rows for x in row)
    ), entries.rounded


def _probabilities(value: Any, name: str) -> tuple[sp.Expr, ...]:
    vector, rounded = _vector(value, name)
    total = _simplified(sp.Add(*vector))
    if total != 1 and not (rounded and total.is_number and abs(total - 1) <= _TOLERANCE):
        shown = float(total) if rounded and total.is_number else total
        hint = "; write the last entry as 1 minus the others" if total.free_symbols else ""
        raise ModelError(f"{name} = {clip(list(vector))} sums to {clip(shown)}, not 1{hint}")
    return tuple(x / total for x in vector)


def _square(value: Any, name: str, size: int | None = None, reason: str = "") -> Entries:
    entries = read_matrix(value, name)
    if entries.shape != (size or entries.shape[0],) * 2:
        raise ModelError(
            f"{name} is {entries.shape[0]} x {entries.shape[1]}, but must be "
            + (f"{size} x {size}, {reason}" if size else "square")
        )
    return entries


def _moves(entries: Entries, name: str, diagonal: bool = False) -> Rows:
    return tuple(
        tuple(_rate(x, f"{name}, row {i}, column {j}") if diagonal or i != j else sp.S.Zero for j, x in enumerate(row))
        for i, row in enumerate(entries.rows)
    )


def _row_sum(i: int, *matrices: Entries) -> sp.Expr:
    """Of row i, with rounding errors removed."""
    total, scale = _simplified(sp.Add(*(x for matrix in matrices for x in matrix.rows[i]))), matrices[0].rows[i][i]
    rounded = any(matrix.rounded for matrix in matrices) and total.is_number and scale.is_number
    return sp.S.Zero if rounded and abs(total) <= _TOLERANCE * abs(scale) else total


def _require_events(silent: Rows, eventful: list[bool], fault: str) -> None:
    graph = {i: [j for j, x in enumerate(row) if x != 0] for i, row in enumerate(silent)}
    fine = graphs.reachable((i for i in graph if eventful[i]), graphs.reversed_graph(graph).__getitem__)
    if stuck := sorted(graph.keys() - fine):
        raise ModelError(fault.format(stuck[0]))


@dataclass(frozen=True, init=False, repr=False)
class MAP:
    """A Markovian arrival process. `D1` holds the rates of the moves with an arrival, and `D0` all the others.

    The diagonal of `D0` may be left zero.
    """

    _silent: Rows
    _events: Rows

    def __init__(self, D0: Any, D1: Any) -> None:
        first = _square(D0, "D0")
        second = _square(D1, "D1", first.shape[0], "like D0")
        self._set(_moves(first, "D0"), _moves(second, "D1", diagonal=True))
        for i, row in enumerate(first.rows):
            if row[i] != 0 and (total := _row_sum(i, first, second)) != 0:
                raise ModelError(f"row {i} of D0 + D1 sums to {clip(total)}, not 0")

    def _set(self, silent: Rows, events: Rows) -> None:
        _require_events(silent, [any(x != 0 for x in row) for row in events], "from row {} no arrival can ever come")
        object.__setattr__(self, "_silent", silent)
        object.__setattr__(self, "_events", events)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with {len(self._silent)} phase{'s' * (len(self._silent) > 1)}>"


class MMPP(MAP):
    """Poisson arrivals at `rates[i]` while a chain with the generator `Q` is in state i."""

    def __init__(self, Q: Any, rates: Any) -> None:
        if min(read_matrix(Q, "Q").shape) == 1 < min(read_matrix(rates, "rates").shape):
            Q, rates = rates, Q
        vector = _vector(rates, "rates")[0]
        generator = _square(Q, "Q", len(vector), f"as there are {len(vector)} rates")
        for i, row in enumerate(generator.rows):
            if row[i] != 0 and (total := _row_sum(i, generator)) != 0:
                raise ModelError(f"row {i} of Q sums to {clip(total)}, not 0")
        self._set(_moves(generator, "Q"), tuple(map(tuple, sp.diag(*vector).tolist())))


class PH(MAP):
    """A phase-type time: start in phase i with probability `alpha[i]`, and move by the subgenerator `T`."""

    _start: tuple[sp.Expr, ...]
    _exits: tuple[sp.Expr, ...]

    def __init__(self, alpha: Any, T: Any) -> None:
        start = _probabilities(alpha, "alpha")
        matrix = _square(T, "T", len(start), f"as alpha has {len(start)} entries")
        moves, exits = _moves(matrix, "T"), []
        for i in range(len(start)):
            total = _row_sum(i, matrix)
            try:
                exits.append(checked_rate(_simplified(-total)) or sp.S.Zero)
            except ModelError:
                raise ModelError(f"row {i} of T sums to {clip(total)}, which is above 0") from None
        self._stages(start, moves, tuple(exits))

    def _stages(self, start: tuple[sp.Expr, ...], moves: Rows, exits: tuple[sp.Expr, ...]) -> None:
        _require_events(
            moves, [x != 0 for x in exits], "the time never ends: from row {} every row that can be reached sums to 0"
        )
        self._set(moves, tuple(tuple(x * p for p in start) for x in exits))
        object.__setattr__(self, "_start", start)
        object.__setattr__(self, "_exits", exits)


class Coxian(PH):
    """Stages at the `rates`, one after another. After stage i the time goes on with probability `probabilities[i]`."""

    def __init__(self, rates: Any, probabilities: Any) -> None:
        speeds = _vector(rates, "rates")[0]
        onward = _vector(probabilities, "probabilities")[0] if probabilities is not None and len(speeds) > 1 else ()
        onward = onward[:-1] if len(onward) == len(speeds) and onward[-1] == 0 else onward
        if len(onward) != len(speeds) - 1:
            raise ModelError(
                f"{len(speeds)} stages need {len(speeds) - 1} probabilities of going on, not {len(onward)}"
            )
        for i, p in enumerate(onward):
            if p.is_number and p > 1:
                raise ModelError(f"entry {i} of probabilities is {p}, which is above 1")
        stages, onward = range(len(speeds)), (*onward, sp.S.Zero)
        moves = tuple(tuple(speeds[i] * onward[i] if j == i + 1 else sp.S.Zero for j in stages) for i in stages)
        self._stages(
            tuple(sp.Integer(i == 0) for i in stages), moves, tuple(speeds[i] * (1 - onward[i]) for i in stages)
        )


class Erlang(Coxian):
    """k stages, each at this rate. The mean is k / rate."""

    def __init__(self, k: Any, rate: Any) -> None:
        stages = whole(k, "the number of stages of Erlang", 1)
        if stages > limits.PHASES:
            raise LimitExceeded(f"{clip(stages)} stages are above the limit of {limits.PHASES:,} phases")
        super().__init__([_rate(exact(rate, "the rate"), "the rate")] * stages, [1] * (stages - 1))


class Exponential(Erlang):
    def __init__(self, rate: Any) -> None:
        super().__init__(1, rate)


class Hyperexponential(PH):
    """Exponential at `rates[i]` with probability `probabilities[i]`. The last probability may be left out."""

    def __init__(self, probabilities: Any, rates: Any) -> None:
        speeds, given = _vector(rates, "rates")[0], _vector(probabilities, "probabilities")[0]
        if len(given) not in (len(speeds), len(speeds) - 1):
            raise ModelError(f"there are {len(given)} probabilities for {len(speeds)} rates")
        start = _probabilities(
            probabilities if len(given) == len(speeds) else [*given, 1 - sp.Add(*given)], "probabilities"
        )
        self._stages(start, ((sp.S.Zero,) * len(speeds),) * len(speeds), speeds)
