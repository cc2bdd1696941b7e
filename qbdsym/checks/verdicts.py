"""What `check` returns."""

from dataclasses import dataclass
from typing import NamedTuple

from qbdsym.checks.audit import preformatted

RIGHT = "right"
WRONG = "wrong"
NOT_MINIMAL = "a solution of the equation, but not the minimal one"
PARTLY = "right on only a part of the stable region"


class Finding(NamedTuple):
    claim: str
    status: str
    details: tuple[str, ...] = ()
    proved: bool = False


@dataclass(frozen=True)
class Verdict:
    """One finding for each claim. `unchecked` names what in the text was no claim."""

    findings: tuple[Finding, ...]
    unchecked: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether every claim is right on the whole stable region."""
        return all(finding.status == RIGHT for finding in self.findings)

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        lines = ["\n  ".join([f"{f.claim}: {f.status}", *f.details]) for f in self.findings]
        return "\n".join([*lines, *(f"not checked: {what}" for what in self.unchecked)])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return preformatted(str(self))
