"""The solver for each kind of chain whose states can be listed."""

from qbdsym.chain.system import System
from qbdsym.solvers.base import Solver
from qbdsym.solvers.finite import FiniteSolver
from qbdsym.solvers.level_dependent import LevelDependentSolver
from qbdsym.solvers.repeating import RepeatingSolver

LISTED: dict[str, type[Solver]] = {
    "repeating": RepeatingSolver,
    "finite": FiniteSolver,
    "level-dependent": LevelDependentSolver,
}


def listed_solver(system: System, digits: int | None, limit: int, method: str | None = None) -> Solver:
    return LISTED[system.kind](system, digits, limit, method)
