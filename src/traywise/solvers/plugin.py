"""The in-process IPOPT as a Pyomo solver: ``SolverFactory("traywise.ipopt")``."""

import time
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition

from traywise.base.errors import InputError
from traywise.solvers.compiler import compile_expressions, grouped
from traywise.solvers.ipopt import Program, Solution

_ENDINGS = {
    "Infeasible_Problem_Detected": TerminationCondition.infeasible,
    "Maximum_Iterations_Exceeded": TerminationCondition.maxIterations,
    "Maximum_CpuTime_Exceeded": TerminationCondition.maxTimeLimit,
    "Maximum_WallTime_Exceeded": TerminationCondition.maxTimeLimit,
    "Diverging_Iterates": TerminationCondition.unbounded,
}


def _bounds(items: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    lower = np.array([-np.inf if item.lb is None else item.lb for item in items], dtype=float)
    return lower, np.array([np.inf if item.ub is None else item.ub for item in items], dtype=float)


@SolverFactory.register("traywise.ipopt", doc="IPOPT in this process, with exact Hessians")
class InProcessIpopt:
    """Solves any smooth Pyomo model, with no executable. ``options`` are IPOPT's.

    The suffixes ``dual``, ``ipopt_zL_out`` and ``ipopt_zU_out`` are filled where the model has them, with
    the signs of Pyomo's own IPOPT interface. Values are loaded only from a solve that succeeded.
    """

    _solver = "ipopt"

    def __init__(self, options: dict[str, Any] | None = None) -> None:
        self.options = dict(options or {})

    def __enter__(self) -> "InProcessIpopt":
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def solve(
        self,
        model: Any,
        tee: bool = False,
        options: dict[str, Any] | None = None,
        load_solutions: bool = True,
    ) -> SolverResults:
        began = time.perf_counter()
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            raise InputError(f"the model must have at most one active objective, but has {len(objectives)}")
        sign = -1.0 if objectives and objectives[0].sense == pyo.maximize else 1.0
        groups = grouped(model.component_data_objects(pyo.Constraint, active=True))
        constraints = [c for group in groups for c in group]
        variables: list[Any] = []
        goal = sign * objectives[0].expr if objectives else 0.0
        system, rows = compile_expressions(
            [*([c.body for c in group] for group in groups), [goal]], variables
        )
        for variable in variables:
            if not (variable.fixed or variable.is_continuous()):
                raise InputError(
                    f"IPOPT needs continuous variables, but '{variable.name}' is discrete and not fixed"
                )
        bounds = _bounds(variables)
        z = np.array([variable.value or 0.0 for variable in variables], dtype=float)
        free = np.array([not variable.fixed for variable in variables])
        z[free] = np.clip(z, *bounds)[free]
        low, high = np.full(system.rows, -np.inf), np.full(system.rows, np.inf)
        low[rows[:-1]], high[rows[:-1]] = _bounds(constraints)
        settings = ({"print_level": 5} if tee else {}) | self.options | (options or {})
        try:
            program = Program(system, np.flatnonzero(free), None, self._solver, int(rows[-1]))
            # First keep a start that lies near its bounds, as trace amounts do. Then try IPOPT's own way.
            for push in (1e-9, 1e-2):
                solution = program.solve(
                    z, np.zeros(len(z)), bounds, None, (low, high), {"bound_push": push} | settings
                )
                if solution.solved or "bound_push" in settings:
                    break
        except RuntimeError as error:
            raise InputError(
                f"IPOPT refused the problem or its options: {str(error).splitlines()[-1]}"
            ) from None
        if solution.solved and load_solutions:
            _load(model, solution, sign, variables, dict(zip(rows.tolist(), constraints, strict=False)))
        results = SolverResults()
        ending = (
            TerminationCondition.optimal
            if solution.solved
            else _ENDINGS.get(solution.status, TerminationCondition.error)
        )
        results.solver.termination_condition, results.solver.message = ending, solution.status
        results.solver.status = SolverStatus.ok if solution.solved else SolverStatus.warning
        results.solver.time = time.perf_counter() - began
        return results


@SolverFactory.register("traywise.cyipopt", doc="The same, through the IPOPT that cyipopt is built against")
class ThroughCyipopt(InProcessIpopt):
    _solver = "cyipopt"


def _load(
    model: Any, solution: Solution, sign: float, variables: list[Any], constraints: dict[int, Any]
) -> None:
    free = [(i, variable) for i, variable in enumerate(variables) if not variable.fixed]
    for i, variable in free:
        variable.set_value(float(solution.z[i]), skip_validation=True)
    filled = {
        "dual": [(constraint, solution.row_prices[row]) for row, constraint in constraints.items()],
        "ipopt_zL_out": [(v, max(solution.prices[i], 0.0)) for i, v in free if v.has_lb()],
        "ipopt_zU_out": [(v, min(solution.prices[i], 0.0)) for i, v in free if v.has_ub()],
    }
    for name, entries in filled.items():
        if isinstance(suffix := model.component(name), pyo.Suffix) and suffix.import_enabled():
            suffix.clear()
            suffix.update((item, sign * float(price)) for item, price in entries)
