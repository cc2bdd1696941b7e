"""The spectral method as users ask for it: on the whole chain where that is possible, and else by components."""

from qbdsym.algebra.arithmetic import Arithmetic
from qbdsym.methods import spectral
from qbdsym.methods.problem import Factors, Method, Problem, ungrouped
from qbdsym.methods.size import refuse_large
from qbdsym.methods.triangular import check_components, solve_side


class Spectral(Method):
    name = "spectral"

    def check_size(self, problem: Problem) -> None:
        if self._by_components(problem):
            check_components(problem.regrouped())
        else:
            refuse_large(problem)

    def _by_components(self, problem: Problem) -> bool:
        """A class of phases that does not drift down may share the root 1 with another."""
        return len(problem.blocks.components) > 1 and any(sign >= 0 for sign in problem.drifts)

    def solve(self, problem: Problem, numbers: Arithmetic) -> Factors:
        if self._by_components(problem):
            return Factors(problem, numbers, lambda: ungrouped(solve_side(problem.regrouped(), numbers), problem))
        spectrum = spectral.simpler_side(problem)
        if spectrum.problem.dual:
            return Factors(problem, numbers, dual_falls=lambda: spectrum.solve(numbers))
        return Factors(problem, numbers, lambda: spectrum.solve(numbers), eigenpairs=spectrum.eigenpairs)
