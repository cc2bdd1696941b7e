"""The errors that input can cause, and the one warning."""

from collections.abc import Iterable
from difflib import get_close_matches


class QBDError(Exception):
    """The base of every error that input can cause."""


class NotationError(QBDError):
    """Text that cannot be read."""


class ModelError(QBDError):
    """A model, a value or a question that makes no sense as given."""


class UnstableError(QBDError):
    """A stationary question about a chain that has no stationary law."""


class NoClosedForm(QBDError):
    """No exact method applies."""


class LimitExceeded(QBDError):
    """The input or the answer is larger than a stated limit."""


class QBDWarning(UserWarning):
    """Input that is valid but probably not what was meant."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to a mistyped one, or else lists them."""
    names = sorted(known)
    near = [other for other in names if other.lower() == name.lower()] or get_close_matches(name, names, 1, 0.5)
    if near:
        return f"Did you mean {near[0]}?"
    return f"The choices are: {', '.join(names[:30])}." if names else "There are none."


def clip(value: object, width: int = 70) -> str:
    """A value as text short enough for a message."""
    try:
        text = str(value)
    except ValueError:  # Python refuses to print very long integers.
        return "a very long number"
    return text if len(text) <= width else text[: width - 3] + "..."
