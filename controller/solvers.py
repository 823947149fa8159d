"""Gurobi and HiGHS behind one interface. Each keeps its model, so a new solve starts from the last."""

import logging
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, Protocol

import numpy as np

from controller.diagram import Array
from controller.errors import InputError, RunError, suggest
from controller.linear_program import LinearProgram

SOLVERS = ("auto", "gurobi", "highs")


@dataclass(frozen=True)
class Solution:
    status: Literal["optimal", "infeasible", "failed"]
    objective: float = np.nan
    values: Array | None = None


class Solver(Protocol):
    name: str

    def solve(self) -> Solution:
        """Solves the program with the bounds that it now holds."""


def make_solver(program: LinearProgram, name: str = "auto") -> Solver:
    if name not in SOLVERS:
        raise InputError(f"solver cannot be '{name}'. {suggest(str(name), SOLVERS)}")
    if name != "highs":
        try:
            return Gurobi(program)
        except GurobiUnavailable as error:
            if name == "gurobi":
                raise RunError(
                    f"Gurobi cannot be used: {error}. Mend the licence, or use --solver highs."
                ) from None
            _announce_fallback(str(error))
    return Highs(program)


@cache
def _announce_fallback(reason: str) -> None:
    logging.getLogger(__name__).warning("Using HiGHS, since Gurobi cannot be used: %s.", reason)


class GurobiUnavailable(Exception):
    """It is not installed, or its licence is missing, expired or too small."""


@cache
def _gurobi_environment() -> Any:
    import gurobipy

    return gurobipy.Env(params={"OutputFlag": 0, "Threads": 1})


class Gurobi:
    name = "gurobi"

    def __init__(self, program: LinearProgram) -> None:
        try:
            import gurobipy
        except ImportError as error:
            raise GurobiUnavailable(str(error)) from None
        self._program, self._gurobi = program, gurobipy
        try:
            self._model = model = gurobipy.Model(env=_gurobi_environment())
            columns = model.addMVar(len(program.cost), program.lower, program.upper, program.cost)
            rows = model.addMConstr(
                program.matrix(), columns, np.where(program.is_equality, "=", "<"), program.bound
            )
            self._columns, self._rows = columns.tolist(), rows.tolist()
            # A licence's size limit shows only when solving.
            model.optimize()
        except gurobipy.GurobiError as error:
            raise GurobiUnavailable(str(error).split(";")[0].rstrip(".")) from None

    def solve(self) -> Solution:
        model, program, codes = self._model, self._program, self._gurobi.GRB
        try:
            model.setAttr("RHS", self._rows, program.bound.tolist())
            model.setAttr("UB", self._columns, program.upper.tolist())
            model.setAttr("LB", self._columns, program.lower.tolist())
            model.optimize()
        except self._gurobi.GurobiError:
            return Solution("failed")
        if model.Status == codes.OPTIMAL:
            return Solution("optimal", model.ObjVal, np.array(model.getAttr("X", self._columns)))
        return Solution("infeasible" if model.Status in (codes.INFEASIBLE, codes.INF_OR_UNBD) else "failed")


class Highs:
    name = "highs"

    def __init__(self, program: LinearProgram) -> None:
        import highspy

        self._program, self._codes, self._model = program, highspy.HighsModelStatus, highspy.Highs()
        self._model.setOptionValue("output_flag", False)
        self._columns = np.arange(len(program.cost), dtype=np.int32)
        self._rows = np.arange(len(program.bound), dtype=np.int32)
        matrix = program.matrix()
        self._model.addVars(len(self._columns), program.lower, program.upper)
        self._model.changeColsCost(len(self._columns), self._columns, program.cost)
        self._model.addRows(
            len(self._rows), *self._row_bounds(), matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )

    def _row_bounds(self) -> tuple[Array, Array]:
        return np.where(self._program.is_equality, self._program.bound, -np.inf), self._program.bound

    def solve(self) -> Solution:
        model, program = self._model, self._program
        model.changeRowsBounds(len(self._rows), self._rows, *self._row_bounds())
        model.changeColsBounds(len(self._columns), self._columns, program.lower, program.upper)
        model.run()
        status = model.getModelStatus()
        if status == self._codes.kOptimal:
            return Solution("optimal", model.getObjectiveValue(), np.array(model.getSolution().col_value))
        infeasible = status in (self._codes.kInfeasible, self._codes.kUnboundedOrInfeasible)
        return Solution("infeasible" if infeasible else "failed")
