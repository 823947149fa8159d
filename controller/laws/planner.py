"""What every law that solves a program tells a run about its solver."""

from typing import Any

from controller.programs.solvers import Solver


class Planner:
    def _use(self, solver: Solver) -> None:
        self._solver, self.solver_name = solver, solver.name
        """`gurobi`, `highs`, or `gurobi+highs` once the licence was lost along the way."""
        self.solves = self.fallbacks = 0
        self.record: dict[str, Any] = {}
        """The latest period's values, which a run adds to its time series."""

    def _count_solve(self, solved: bool) -> None:
        if not self.solver_name.endswith(used := self._solver.name):
            self.solver_name = f"{self.solver_name}+{used}" if self.solves else used
        self.solves += 1
        self.fallbacks += not solved

    def close(self) -> None:
        """Gives back the solver's licence. A later call of `rates` takes it again."""
        self._solver.close()
