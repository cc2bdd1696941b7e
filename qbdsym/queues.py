"""Queues by name. Each is written out in the notation, and read like any other model."""

import math
import re
from collections.abc import Iterator
from typing import Any

import sympy as sp

from qbdsym import limits
from qbdsym.algebra.printing import Text
from qbdsym.chain.system import System
from qbdsym.chain.tagged import Service, Station
from qbdsym.distributions import MAP, MMPP, PH, Coxian, Erlang, Exponential, Hyperexponential
from qbdsym.errors import LimitExceeded, ModelError, NotationError, clip
from qbdsym.models import Model
from qbdsym.notation.expressions import FUNCTIONS, KEYWORDS
from qbdsym.notation.reader import read
from qbdsym.notation.tokens import plain, spelled
from qbdsym.notation.values import exact, whole

Change = tuple[list[Any], list[Any], sp.Expr, str]  # the service coordinates before and after, a factor, a condition

_N = sp.Symbol("n")


def queue(
    kendall: str | None = None, *, arrivals: Any = None, service: Any = None, servers: Any = None, capacity: Any = None
) -> Model:
    """A first-come-first-served queue, from a Kendall string such as "M/E2/1" or "M/M/c/10", from its parts, or both.

    A plain rate stands for an exponential time. `capacity` counts the jobs in service too. The level `n` is the
    number of jobs.
    """
    title = kendall if kendall and servers is None and capacity is None else "A queue"
    named = _kendall(kendall) if kendall is not None else [None] * 4
    arrivals, service, servers, capacity = (
        x if x is not None else y for x, y in zip((arrivals, service, servers, capacity), named, strict=True)
    )
    if kendall is not None and (arrivals is None or service is None):
        raise ModelError(f"{kendall} leaves a distribution open; add {'arrivals' if arrivals is None else 'service'}=")
    if arrivals is None or service is None:
        raise ModelError('a queue needs arrivals= and service=, or a Kendall string such as "M/M/1"')
    stream, work = _process(arrivals, "arrivals"), _process(service, "service")
    count, room = (
        _size(1 if servers is None else servers, "servers"),
        _size(math.inf if capacity is None else capacity, "capacity"),
    )
    if count.is_number and room.is_number and room < count != sp.oo:
        raise ModelError(f"the capacity {room} is below the {count} servers; it counts the jobs in service too")
    if not isinstance(work, PH) and count != 1:
        raise ModelError("a MAP can serve only at a single server; with several, give the service as PH")
    stages, busy = len(work._silent), min((int(x) for x in (count, room) if x.is_Integer), default=1)
    if len(stream._silent) * math.comb(busy + stages - 1, stages - 1) > limits.PHASES:
        raise LimitExceeded(f"this queue has more than the limit of {limits.PHASES:,} phases")
    writer = _Writer(stream, work, count, room)
    text = "\n".join([f"# {' '.join(title.split())}: n jobs are present.", *writer.lines()]) + "\n"
    rules = read(text)
    own = {sp.Symbol(name): symbol for symbol, name in writer.names.items() if sp.Symbol(name) != symbol}
    own_service = None
    if isinstance(work, PH):
        moves = (
            {**{j: x for j, x in enumerate(row) if x != 0}, **({None: end} if end != 0 else {})}
            for row, end in zip(work._silent, work._exits, strict=True)
        )
        own_service = Service(work._start, tuple(moves))
    return Model(System(rules.at(own) if own else rules).checked(warn=False), text, Station(count, own_service))


def _process(value: Any, name: str) -> MAP:
    if isinstance(value, MAP):
        return value
    if exact(value, name).is_nonpositive:
        raise ModelError(f"{name} needs a positive rate or a distribution, not {clip(value)}")
    return Exponential(value)


def _size(value: Any, name: str) -> sp.Expr:
    if plain(str(value)).strip().lower() in ("inf", "infinity", "oo"):
        return sp.oo
    size = exact(value, name)
    return size if size.free_symbols else sp.Integer(whole(size, name, 1))


def _kendall(text: str) -> list[Any]:
    parts = [part.strip() for part in plain(text).split("/")] if isinstance(text, str) else []
    if len(parts) > 3 and parts[-1].upper() in ("FCFS", "FIFO"):
        parts.pop()
    if len(parts) == 5 and _size(parts.pop(), "the population") != sp.oo:
        raise NotationError(f"{clip(text)} has a finite population; write its rates in the notation instead")
    if not 3 <= len(parts) <= 4:
        raise NotationError(f"{clip(repr(text))} is not a Kendall string such as M/M/1, E2/M/c or M/H2/3/10")
    return [_letter(parts[0], "lambda", "q"), _letter(parts[1], "mu", "p"), parts[2], parts[3] if parts[3:] else None]


def _letter(code: str, rate: str, share: str) -> MAP | None:
    match = re.fullmatch(r"(M|E|H|C|COX|MMPP|PH|MAP)_?([0-9]{0,5})", code.upper())
    if not match or (match[1] == "M" and match[2]) or (match[1] in ("E", "H", "C", "COX") and not int(match[2] or 0)):
        raise NotationError(
            f"{clip(code)} is not understood; use M, MMPP2, or E, H or C with a number of phases, as in E2; "
            "give any other time as PH, with arrivals= or service="
        )
    k = int(match[2] or 2)
    if k > limits.PHASES:
        raise LimitExceeded(f"{code} is above the limit of {limits.PHASES:,} phases")
    rates, shares = [f"{rate}{i}" for i in range(1, k + 1)], [share] if k == 2 else [f"{share}{i}" for i in range(1, k)]
    if match[1] in ("PH", "MAP"):
        return None
    if match[1] == "MMPP":
        return MMPP(
            [
                [0 if i == j else f"{'r' if rate == 'lambda' else 'v'}{i + 1}{j + 1}" for j in range(k)]
                for i in range(k)
            ],
            rates,
        )
    if match[1] in ("M", "E") or k == 1:
        return Erlang(1 if match[1] == "M" else k, rate)
    return Hyperexponential(shares, rates) if match[1] == "H" else Coxian(rates, shares)


class _Writer:
    """The arrival phase is `a`. One server is in stage `s`, or 0 when idle. With several, `s1`, `s2`, ... count the
    servers in each stage, and the rest of the busy ones are in the last."""

    def __init__(self, stream: MAP, work: MAP, servers: sp.Expr, capacity: sp.Expr) -> None:
        self.stream, self.work, self.servers, self.capacity = stream, work, servers, capacity
        values = sp.Tuple(
            servers,
            capacity,
            *(x for part in (stream, work) for rows in (part._silent, part._events) for row in rows for x in row),
        )
        self.names: dict[sp.Symbol, str] = {}
        for symbol in sorted(values.free_symbols, key=str):
            if symbol.name == "n":
                raise ModelError("n is the number of jobs in a queue, so a rate or a size needs another name")
            self.names[symbol] = self._unused(re.sub(r"\W|^(?=\d)", "_", spelled(symbol.name)))
        self.stages = len(work._silent)
        self.busy = _N if servers == sp.oo else sp.Min(_N, servers, evaluate=False)
        self.arrival = [sp.Symbol(self._unused("a"))] * (len(stream._silent) > 1)
        counted = [f"s{i}" for i in range(1, self.stages)] if servers != 1 else ["s"] * (self.stages > 1)
        self.counts = [sp.Symbol(self._unused(name)) for name in counted]

    def _unused(self, name: str) -> str:
        while name in self.names.values() or name.lower() in KEYWORDS or name in FUNCTIONS:
            name += "_"
        return name

    def _text(self, value: Any) -> str:
        return Text().doprint(sp.S(value).xreplace({symbol: sp.Symbol(name) for symbol, name in self.names.items()}))

    def lines(self) -> Iterator[str]:
        yield "level n" + (f" in 0..{self._text(self.capacity)}" if self.capacity != sp.oo else "")
        yield from (f"phase {a} in 1..{len(self.stream._silent)}  # of the arrivals" for a in self.arrival)
        for i, s in enumerate(self.counts):
            if self.servers != 1:
                last = f"; the other busy ones are in stage {self.stages}" * (i == self.stages - 2)
                most = self._text(self.busy - sp.Add(*self.counts[:i]))
                yield f"phase {s} in 0..{most}  # servers in stage {i + 1}{last}"
            elif isinstance(self.work, PH):
                yield f"phase {s} in min(n, 1)..{self.stages}*min(n, 1)  # the stage of the service, or 0"
            else:
                yield f"phase {s} in 1..{self.stages}  # of the service"
        for i, (silent, events) in enumerate(zip(self.stream._silent, self.stream._events, strict=True), 1):
            for j, (quiet, loud) in enumerate(zip(silent, events, strict=True), 1):
                before, after = [i] * len(self.arrival), [j] * len(self.arrival)
                yield from self._rule([_N, *before, *self.counts], [_N, *after, *self.counts], quiet)
                for source, target, share, condition in self._joining():
                    yield from self._rule([_N, *before, *source], [_N + 1, *after, *target], loud * share, condition)
                if self.capacity != sp.oo and i != j:
                    yield from self._rule(
                        [self.capacity, *before, *self.counts], [self.capacity, *after, *self.counts], loud
                    )
        for step, (source, target, rate, condition) in self._serving():
            yield from self._rule([_N, *self.arrival, *source], [_N + step, *self.arrival, *target], rate, condition)

    def _rule(self, source: list[Any], target: list[Any], rate: sp.Expr, condition: str = "") -> Iterator[str]:
        if rate != 0 and condition != "never":
            states = [", ".join(map(self._text, state)) for state in (source, target)]
            states = [f"({state})" for state in states] if len(source) > 1 else states
            yield f"{states[0]} -> {states[1]} : {self._text(rate)}" + (f"  if {condition}" if condition else "")

    def _moved(self, leaves: int | None, enters: int | None) -> list[sp.Expr]:
        """The service coordinates after one server leaves a stage, and one enters another."""
        if self.servers == 1:
            return [sp.Integer(0 if enters is None else enters + 1)]
        return [s - int(i == leaves) + int(i == enters) for i, s in enumerate(self.counts)]

    def _joining(self) -> Iterator[Change]:
        if not self.counts or not isinstance(self.work, PH):
            yield self.counts, self.counts, sp.S.One, ""
            return
        free = "" if self.servers == sp.oo else f"n < {self._text(self.servers)}"
        yield from ((self.counts, self._moved(None, k), p, free) for k, p in enumerate(self.work._start))
        yield self.counts, self.counts, sp.S.One, free.replace("<", ">=") or "never"

    def _serving(self) -> Iterator[tuple[int, Change]]:
        work = self.work
        if not self.counts:
            yield -1, ([], [], work._events[0][0] * (self.busy if self.servers != 1 else 1), "")
            return
        waiting = "never" if self.servers in (sp.oo, self.capacity) else f"n > {self._text(self.servers)}"
        numbers = [*self.counts, self.busy - sp.Add(*self.counts)]
        for i in range(self.stages):
            source, number = ([i + 1], sp.S.One) if self.servers == 1 else (self.counts, numbers[i])
            for k in range(self.stages):
                if work._silent[i][k] == work._events[i][k] == 0:
                    continue
                yield (
                    0,
                    (source, self._moved(i, k), number * work._silent[i][k], "" if isinstance(work, PH) else "n >= 1"),
                )
                yield (
                    -1,
                    (source, self._moved(i, k), number * work._events[i][k], waiting if isinstance(work, PH) else ""),
                )
            if isinstance(work, PH):
                yield (
                    -1,
                    (
                        source,
                        self._moved(i, None),
                        number * work._exits[i],
                        "" if waiting == "never" else waiting.replace(">", "<="),
                    ),
                )
