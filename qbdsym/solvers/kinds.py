"""The solver for every kind of model."""

from qbdsym.solvers.base import Solver
from qbdsym.solvers.geometric import GeometricSolver
from qbdsym.solvers.infinite_phase import InfinitePhaseSolver
from qbdsym.solvers.listed import LISTED
from qbdsym.solvers.sized import SizedSolver

SOLVERS: dict[str, type[Solver]] = {
    **LISTED,
    "symbolic-size": SizedSolver,
    "infinite-phase": InfinitePhaseSolver,
    "geometric": GeometricSolver,
}
