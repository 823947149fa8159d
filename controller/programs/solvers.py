"""Gurobi and HiGHS behind one interface. Each keeps its model, so a new solve starts from the last."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, Protocol

import numpy as np

from controller.diagram import Array
from controller.errors import InputError, RunError, suggest
from controller.programs.linear_program import LinearProgram

SOLVERS = ("auto", "gurobi", "highs")
# From a warm start, Gurobi can end on a basis so ill-conditioned that its plan is some percent off the best.
WORST_CONDITION = 1e8
# These programs are well scaled and have little to presolve, and Dantzig's pricing keeps their pivots cheap.
HIGHS_OPTIONS = {"presolve": "off", "simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 0}


@dataclass(frozen=True)
class Solution:
    status: Literal["optimal", "infeasible", "failed"]
    objective: float = np.nan
    values: Array | None = None


class Solver(Protocol):
    name: str
    """Of the solver that is in use now."""

    def solve(self) -> Solution:
        """Solves the program with the bounds and costs that it now holds."""

    def close(self) -> None:
        """Gives back any licence. A later solve takes it again."""


def require_solver(name: str) -> None:
    if name not in SOLVERS:
        raise InputError(f"solver cannot be '{name}'. {suggest(str(name), SOLVERS)}")


def make_solver(program: LinearProgram, name: str = "auto") -> Solver:
    require_solver(name)
    return Highs(program) if name == "highs" else _GurobiFirst(program, may_fall_back=name == "auto")


class GurobiUnavailable(Exception):
    """It is not installed, or its licence is missing, expired, too small or lost. The text is Gurobi's."""


class _GurobiFirst:
    """Gurobi for as long as it works. After that, HiGHS or a RunError."""

    def __init__(self, program: LinearProgram, may_fall_back: bool) -> None:
        self._program, self._may_fall_back, self.name = program, may_fall_back, Gurobi.name
        try:
            self._solver: Solver = Gurobi(program)
        except GurobiUnavailable as error:
            self._give_up(error, _announce_fallback_once)

    def solve(self) -> Solution:
        try:
            return self._solver.solve()
        except GurobiUnavailable as error:
            self._give_up(error, _announce_fallback)
            return self._solver.solve()

    def close(self) -> None:
        self._solver.close()

    def _give_up(self, error: GurobiUnavailable, announce: Callable[[str], None]) -> None:
        reason = str(error).rstrip(". \n")
        if not self._may_fall_back:
            raise RunError(
                f"Gurobi cannot be used: {reason}. Mend the licence, or use --solver highs."
            ) from None
        announce(reason)
        self._solver, self.name = Highs(self._program), Highs.name


def _announce_fallback(reason: str) -> None:
    logging.getLogger(__name__).warning("Using HiGHS, since Gurobi cannot be used: %s.", reason)


# A command may start hundreds of solvers, which all fail alike.
_announce_fallback_once = cache(_announce_fallback)


class Gurobi:
    """Has an environment of its own, since that is what holds a licence's seat."""

    name = "gurobi"

    def __init__(self, program: LinearProgram) -> None:
        try:
            import gurobipy
        except ImportError as error:
            raise GurobiUnavailable(str(error)) from None
        self._program, self._gurobi, self._held = program, gurobipy, ExitStack()
        with self._closed_on_error():
            self._open()

    def solve(self) -> Solution:
        program, codes = self._program, self._gurobi.GRB
        with self._closed_on_error():
            model = self._open() if self._model is None else self._model
            self._send("RHS", self._rows, program.bound)
            self._send("UB", self._columns, program.upper)
            self._send("LB", self._columns, program.lower)
            self._send("Obj", self._columns, program.cost)
            model.optimize()
            if model.Status == codes.OPTIMAL and model.Kappa > WORST_CONDITION:
                model.reset()
                model.optimize()
            status = model.Status
            if status == codes.OPTIMAL:
                values = np.full(len(self._columns), np.nan)
                values[self._wanted] = model.getAttr("X", self._wanted_columns)
                return Solution("optimal", model.ObjVal, values)
        return Solution("infeasible" if status in (codes.INFEASIBLE, codes.INF_OR_UNBD) else "failed")

    def close(self) -> None:
        self._model: Any = None
        with suppress(self._gurobi.GurobiError):  # a licence that is lost cannot be given back
            self._held.close()

    @contextmanager
    def _closed_on_error(self) -> Iterator[None]:
        try:
            yield
        except self._gurobi.GurobiError as error:
            self.close()
            raise GurobiUnavailable(str(error)) from None

    def _open(self) -> Any:
        program, gurobipy = self._program, self._gurobi
        environment = self._held.enter_context(gurobipy.Env(params={"OutputFlag": 0, "Threads": 1}))
        self._model = model = self._held.enter_context(gurobipy.Model(env=environment))
        columns = model.addMVar(len(program.cost), program.lower, program.upper, program.cost)
        rows = model.addMConstr(
            program.matrix(), columns, np.where(program.is_equality, "=", "<"), program.bound
        )
        self._columns, self._rows = columns.tolist(), rows.tolist()
        self._wanted = slice(None) if program.wanted is None else program.wanted
        self._wanted_columns = columns[self._wanted].tolist()
        self._sent = {
            "RHS": program.bound.copy(),
            "UB": program.upper.copy(),
            "LB": program.lower.copy(),
            "Obj": program.cost.copy(),
        }
        # A licence's size limit shows only when solving.
        model.optimize()
        return model

    def _send(self, attribute: str, items: list[Any], values: Array) -> None:
        changed = np.flatnonzero(values != self._sent[attribute])
        if changed.size:
            self._model.setAttr(attribute, [items[i] for i in changed.tolist()], values[changed].tolist())
            self._sent[attribute] = values.copy()


class Highs:
    name = "highs"

    def __init__(self, program: LinearProgram, options: Mapping[str, object] = HIGHS_OPTIONS) -> None:
        import highspy

        self._program, self._highspy, self._model = program, highspy, highspy.Highs()
        self._set_options(options)
        self._columns = np.arange(len(program.cost), dtype=np.int32)
        self._rows = np.arange(len(program.bound), dtype=np.int32)
        matrix = program.matrix()
        self._model.addVars(len(self._columns), program.lower, program.upper)
        self._model.changeColsCost(len(self._columns), self._columns, program.cost)
        self._model.addRows(
            len(self._rows), *self._row_bounds(), matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        if program.pivots:
            self._model.setBasis(self._first_basis())

    def solve(self) -> Solution:
        model, program, codes = self._model, self._program, self._highspy.HighsModelStatus
        self._send_row_bounds()
        model.changeColsBounds(len(self._columns), self._columns, program.lower, program.upper)
        model.changeColsCost(len(self._columns), self._columns, program.cost)
        model.run()
        if model.getModelStatus() not in (codes.kOptimal, codes.kInfeasible):
            # The tuning trades numerical care for speed, so start afresh without it.
            self._set_options({})
            model.clearSolver()
            model.run()
        status = model.getModelStatus()
        if status == codes.kOptimal:
            return Solution("optimal", model.getObjectiveValue(), np.array(model.getSolution().col_value))
        infeasible = status in (codes.kInfeasible, codes.kUnboundedOrInfeasible)
        return Solution("infeasible" if infeasible else "failed")

    def close(self) -> None:
        """HiGHS holds no licence."""

    def _send_row_bounds(self) -> None:
        model, (lower, upper) = self._model, self._row_bounds()
        if hasattr(model, "changeRowsBounds"):
            model.changeRowsBounds(len(self._rows), self._rows, lower, upper)
        else:  # older releases of highspy
            for row in zip(self._rows.tolist(), lower.tolist(), upper.tolist(), strict=True):
                model.changeRowBounds(*row)

    def _set_options(self, options: Mapping[str, object]) -> None:
        self._model.resetOptions()
        for name, value in {"output_flag": False, **options}.items():
            self._model.setOptionValue(name, value)

    def _row_bounds(self) -> tuple[Array, Array]:
        return np.where(self._program.is_equality, self._program.bound, -np.inf), self._program.bound

    def _first_basis(self) -> Any:
        """The program's pivots. HiGHS moves every other column to the bound that its cost favours."""
        status, basis = self._highspy.HighsBasisStatus, self._highspy.HighsBasis()
        columns, rows = np.full(len(self._columns), status.kLower), np.full(len(self._rows), status.kBasic)
        for binding, determined in self._program.pivots:
            rows[binding], columns[determined] = status.kUpper, status.kBasic
        basis.col_status, basis.row_status, basis.alien = columns.tolist(), rows.tolist(), False
        return basis
