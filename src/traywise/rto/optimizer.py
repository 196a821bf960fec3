"""Real-time optimisation: the most profit within the limits."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from traywise.base.errors import InfeasibleError, SolveError
from traywise.flowsheets import SteadyState
from traywise.flowsheets.quantity import Held
from traywise.rto.economics import Economics
from traywise.rto.limits import Limit, read_limits
from traywise.rto.program import ElasticProgram
from traywise.solvers.ipopt import Solution

if TYPE_CHECKING:
    import pandas as pd

#: A limit is met, or active, within this share of its span.
_CLOSE = 1e-4
_ROUNDS = 25


@dataclass(frozen=True)
class ActiveConstraint:
    """A limit that binds. ``shadow_price`` is the hourly profit won by relaxing it by one ``unit``."""

    name: str
    side: str
    limit: float
    unit: str
    shadow_price: float


@dataclass(frozen=True, eq=False)
class Optimum:
    """The most profitable steady state. ``inputs`` and ``outputs`` are the targets, in their own units."""

    state: SteadyState = field(repr=False)
    profit_per_h: float
    inputs: dict[str, float]
    outputs: dict[str, float]
    active_constraints: list[ActiveConstraint]
    economics: Economics = field(repr=False)

    @property
    def breakdown(self) -> "pd.DataFrame":
        """The profit by product, feed and utility."""
        return self.economics.breakdown(self.state)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``traywise optimize --json`` prints."""
        return {
            "case": self.state.flowsheet.case.name,
            "converged": True,
            "profit_per_h": self.profit_per_h,
            "currency": self.economics.currency,
            "inputs": self.inputs,
            "outputs": self.outputs,
            "active_constraints": [asdict(constraint) for constraint in self.active_constraints],
            "breakdown": self.economics.rows(self.state),
            "closure": self.state.closure,
            "warnings": self.state.warnings,
        }


def optimize(
    state: SteadyState,
    changes: Mapping[str, Any] | None = None,
    *,
    prices: Mapping[str, float | str] | None = None,
    limits: Mapping[str, Mapping[str, float | str]] | None = None,
    back_off: bool = True,
    solver: str = "ipopt",
) -> Optimum:
    """Move the inputs, from ``state`` with ``changes``, to the most profit. A changed input stays as given.

    ``prices`` and ``limits``, such as ``{"y2": {"max": 0.4}}``, replace the case's. Raises an
    InfeasibleError that names the limits in conflict.
    """
    sheet = state.flowsheet
    model, changes = sheet.model, changes or {}
    if not model.signals.inputs:
        raise sheet.case.error("inputs", "the optimiser needs [inputs] to move")
    economics = Economics(sheet, prices)
    bounds = read_limits(model, economics.table.limits, limits or {}, back_off)
    for limit in bounds.values():
        if limit.lower > limit.upper:
            low, high = limit.unit.from_si(limit.lower), limit.unit.from_si(limit.upper)
            raise InfeasibleError(
                f"these limits conflict: {limit.name}.min ({low:g}) and {limit.name}.max ({high:g})"
            )
    state = sheet.operating(state)
    pinned = {
        hold.quantity.slot
        for name, value in changes.items()
        if value != "free"
        for hold in model.holds(name, value)
    }
    held = model.changed(state.held, changes)
    moved = [bounds.pop(name) for name in model.signals.inputs]
    moved = [limit for limit in moved if limit.quantity.slot not in pinned]
    search = _Search(
        state,
        held,
        moved,
        [b for b in bounds.values() if np.isfinite([b.lower, b.upper]).any()],
        economics,
        solver,
    )
    best, active = search.run()
    values = best.signals()
    inputs, outputs = (
        {name: values[name] for name in part} for part in (model.signals.inputs, model.signals.outputs)
    )
    return Optimum(best, economics.profit_per_h(best), inputs, outputs, active, economics)


class _Search:
    """IPOPT on the whole model. Where it fails, the inputs are confined to a box that moves along."""

    def __init__(
        self,
        state: SteadyState,
        held: Held,
        moved: list[Limit],
        limits: list[Limit],
        economics: Economics,
        solver: str,
    ) -> None:
        self.sheet, self.z, self.held = state.flowsheet, state.vector, held
        self.moved, self.limits, self.terms = moved, limits, economics.terms
        self.fixed = {
            slot: hold for slot, hold in held.items() if slot not in {limit.quantity.slot for limit in moved}
        }
        if any(
            abs(hold.quantity(self.z) - hold.value) > 1e-9 * abs(hold.value) for hold in self.fixed.values()
        ):
            self.z = self._start()
        parts = (
            [hold.quantity for hold in self.fixed.values()],
            [limit.quantity for limit in limits],
            [limit.quantity for limit in moved] + [term.quantity for term in self.terms],
        )
        key = ("optimize", solver, *(tuple(q.path for q in part) for part in parts))
        self.program: ElasticProgram = self.sheet.remember(
            key, lambda: ElasticProgram(self.sheet.model, self.z, *parts, solver)
        )
        self.inputs = self.program.problem.columns([limit.quantity for limit in moved])
        self.spans = np.array([_span(limit, self.z) for limit in limits])

    def _start(self) -> np.ndarray:
        """Return a steady state at the changed values or, if the present inputs have none, the old one."""
        try:
            return self.sheet.solver.move(self.z, self.held)
        except SolveError:
            return self.z

    def run(self) -> tuple[SteadyState, list[ActiveConstraint]]:
        solution = self._solve(profit=1.0, stretch=True)
        if self._violations(solution).max(initial=0) > _CLOSE:
            solution = self._solve(profit=0.0, stretch=True)
            if self._violations(solution).max(initial=0) > _CLOSE:
                raise InfeasibleError(self._conflict(solution))
            solution = self._solve(profit=1.0, stretch=False)
        return SteadyState(self.sheet, self.z, self.held), self._active(solution)

    def _solve(self, profit: float, stretch: bool) -> Solution:
        program, model, reach, reason = self.program, self.sheet.model, np.inf, ""
        ends = np.array([(limit.lower, limit.upper) for limit in self.limits]).reshape(-1, 2).T
        lowest = np.array([max(k.lower, k.quantity.limits[0]) for k in self.moved])
        highest = np.array([min(k.upper, k.quantity.limits[1]) for k in self.moved])
        for _ in range(_ROUNDS):
            vector, low, high = program.start(self.z, *ends)
            vector[program.problem.held] = [hold.value for hold in self.fixed.values()]
            here = np.clip(vector[self.inputs], lowest, highest)
            room = reach * np.array([_span(limit, self.z) for limit in self.moved])
            low[self.inputs], high[self.inputs] = (
                np.maximum(lowest, here - room),
                np.minimum(highest, here + room),
            )
            costs = np.zeros(len(vector))
            priced = program.problem.columns([term.quantity for term in self.terms])
            np.add.at(costs, priced, [-term.worth * term.sign(self.z) for term in self.terms])
            turnover = float(np.abs(costs * vector).sum()) or 1.0
            costs *= profit
            for slack in (program.excess, program.shortfall):
                costs[slack], high[slack] = turnover / self.spans, np.inf if stretch else 0.0
            solution = program.solve(vector, costs, (low, high), self.spans)
            values = solution.z[self.inputs]
            try:
                if not solution.solved:
                    raise SolveError(f"IPOPT stopped with '{solution.status}'")
                held = self.held | {
                    k.quantity.slot: replace(
                        self.held[k.quantity.slot], quantity=k.quantity, value=float(value)
                    )
                    for k, value in zip(self.moved, np.clip(values, lowest, highest), strict=True)
                }
                z = np.maximum(solution.z[: model.size], model.compiled.lower)
                self.z, self.held = self.sheet.solver.move(z, held), held
            except SolveError as error:
                reach, reason = min(reach / 3, 0.1), str(error)
                if reach < 1e-3:
                    break
                continue
            switches = model.indices("two_phase", "all_vapour")
            if (np.abs(values - here) < 0.999 * room).all() and (
                self.z[switches] == solution.z[switches]
            ).all():
                return solution
            reach, reason = 2 * reach, "the profit keeps rising: give every input both limits"
        raise SolveError(f"no optimum was found: {reason}")

    def _violations(self, solution: Solution) -> np.ndarray:
        return (solution.z[self.program.excess] + solution.z[self.program.shortfall]) / self.spans

    def _active(self, solution: Solution) -> list[ActiveConstraint]:
        active = []
        for limit, column in zip(
            self.moved + self.limits, np.r_[self.inputs, self.program.bounded], strict=True
        ):
            price = float(solution.prices[column]) * limit.unit.factor
            side, bound = ("min", limit.lower) if price > 0 else ("max", limit.upper)
            if abs(solution.z[column] - bound) < 10 * _CLOSE * _span(limit, self.z):
                active.append(
                    ActiveConstraint(
                        limit.name, side, float(limit.unit.from_si(bound)), limit.unit.text, abs(price)
                    )
                )
        return active

    def _conflict(self, solution: Solution) -> str:
        names = [f"{c.name}.{c.side} ({f'{c.limit:g} {c.unit}'.strip()})" for c in self._active(solution)]
        missed = [
            limit for limit, by in zip(self.limits, self._violations(solution), strict=True) if by > _CLOSE
        ]
        nearest = [
            f"{k.name} = {k.unit.from_si(k.quantity(self.z)):.5g} {k.unit.text}".strip() for k in missed
        ]
        return f"these limits conflict: {', '.join(names)}. The plant comes nearest at {', '.join(nearest)}"


def _span(limit: Limit, z: np.ndarray) -> float:
    """A change of a limited quantity that counts as large."""
    if 0 < limit.upper - limit.lower < np.inf:
        return limit.upper - limit.lower
    size = max((abs(end) for end in (limit.lower, limit.upper) if np.isfinite(end)), default=0.0)
    size = size or abs(float(limit.quantity(z))) or 1.0
    if limit.quantity.limits == (0.0, 1.0):
        return max(min(size, 1 - size), 1e-9) if size < 1 else 1.0
    return size * (0.05 if limit.quantity.kind == "temperature" else 1.0)
