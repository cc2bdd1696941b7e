"""A line that says what long work is doing, in a terminal or a notebook. Nothing is shown in the first seconds."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_QUIET_SECONDS = 2.0


@dataclass
class _Task:
    started: float
    due: float
    width: int = 0


_current: ContextVar[_Task | None] = ContextVar("task", default=None)


@contextmanager
def task() -> Iterator[None]:
    watched = _current.get() is None and ("ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty()))
    if not watched:
        yield
        return
    own = _Task(time.monotonic(), time.monotonic() + _QUIET_SECONDS)
    token = _current.set(own)
    try:
        yield
    finally:
        _current.reset(token)
        if own.width:
            print("\r" + " " * own.width + "\r", end="", file=sys.stderr, flush=True)


def tick(what: str, count: int) -> None:
    own = _current.get()
    if own is not None and (now := time.monotonic()) >= own.due:
        line = f"qbdsym: {what}: {count:,} ({now - own.started:.0f} s; interrupt to stop)"
        print("\r" + line.ljust(own.width), end="", file=sys.stderr, flush=True)
        own.due, own.width = now + 0.5, max(own.width, len(line))
