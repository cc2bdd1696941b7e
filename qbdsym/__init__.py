"""Exact solutions of quasi-birth-death chains, from their transition rates."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qbdsym.errors import LimitExceeded, ModelError, NoClosedForm, NotationError, QBDError, QBDWarning, UnstableError

if TYPE_CHECKING:
    from qbdsym import paths
    from qbdsym.checks.audit import Verification
    from qbdsym.checks.verdicts import Verdict
    from qbdsym.distributions import MAP, MMPP, PH, Coxian, Erlang, Exponential, Hyperexponential
    from qbdsym.formulas import evaluator, latex, plot
    from qbdsym.models import Model, check, example, from_blocks, load, model
    from qbdsym.queues import queue
    from qbdsym.solution import Solution
    from qbdsym.times import Time

__version__ = "0.1.0"
__all__ = [
    "MAP", "MMPP", "PH", "Coxian", "Erlang", "Exponential", "Hyperexponential", "LimitExceeded", "Model", "ModelError",
    "NoClosedForm", "NotationError", "QBDError", "QBDWarning", "Solution", "Time", "UnstableError", "Verdict",
    "Verification", "check", "evaluator", "example", "from_blocks", "latex", "load", "model", "paths", "plot", "queue",
]  # fmt: skip

# Names are loaded when first used, so that the command line can show its help without sympy.
_HOMES = ("models", "solution", "times", "distributions", "queues", "formulas", "checks.verdicts", "checks.audit")


def __getattr__(name: str) -> Any:
    if name == "paths":
        return import_module("qbdsym.paths")
    for home in _HOMES if name in __all__ else ():
        if name in vars(module := import_module(f"qbdsym.{home}")):
            return globals().setdefault(name, vars(module)[name])
    raise AttributeError(f"module 'qbdsym' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)


def load_ipython_extension(ipython: Any) -> None:
    """For `%load_ext qbdsym`. The cell magic `%%qbd NAME` reads a model into NAME, by default `m`."""

    def qbd(line: str, cell: str) -> Any:
        name = line.strip() or "m"
        if not name.isidentifier():
            raise NotationError(f"%%qbd takes the name of a variable for the model, not {name!r}")
        ipython.user_ns[name] = __getattr__("model")(cell)
        return ipython.user_ns[name]

    qbd._ipython_magic_no_var_expand = True  # type: ignore[attr-defined]
    ipython.register_magic_function(qbd, magic_kind="cell", magic_name="qbd")
    import_module("qbdsym.formulas").show_formulas_in(ipython)
