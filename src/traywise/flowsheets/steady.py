"""Steady states: from another one by continuation, or from nothing."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit, logit

from traywise.base.errors import InputError, SolveError
from traywise.flowsheets import audit
from traywise.flowsheets.model import Model
from traywise.flowsheets.nodes.node import Node
from traywise.flowsheets.problem import Problem
from traywise.flowsheets.quantity import FRACTION, Held, Hold
from traywise.solvers.equations import independent
from traywise.solvers.newton import continuation, newton, pseudo_transient


def _quantities(held: Held) -> list:
    return [hold.quantity for hold in held.values()]


def _values(held: Held) -> np.ndarray:
    return np.array([hold.value for hold in held.values()])


class SteadySolver:
    """Solves one model. Vectors that go in and out have the model's size."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._problems: dict[tuple[str, ...], Problem] = {}

    def problem(self, z: np.ndarray, held: Held) -> Problem:
        """Return the whole plant's problem, which is kept for the next solve that holds the same paths."""
        key = tuple(hold.quantity.path for hold in held.values())
        if key not in self._problems:
            if len(self._problems) > 8:
                del self._problems[next(iter(self._problems))]
            self._problems[key] = Problem(self.model, z, _quantities(held))
        return self._problems[key]

    def check_count(self, held: Held) -> None:
        """Refuse too many or too few specs."""
        freedom = self.problem(self.model.compiled.start, held).freedom
        self._problems.clear()
        specs = ", ".join(f"'{hold.quantity.path}'" for hold in held.values() if hold.spec) or "none"
        if freedom < 0:
            raise InputError(f"{self.model.case.source}: specs: over-specified: drop {-freedom} of {specs}")
        if freedom > 0:
            raise InputError(f"{self.model.case.source}: specs: under-specified: add {freedom} to {specs}")

    def polish(self, problem: Problem, z: np.ndarray, held: Held) -> np.ndarray:
        """Solve ``problem`` from a nearby vector of its own, with the right phases, and audit the answer."""
        for _ in range(4):
            z = newton(problem.equations, z)
            if not self.model.settle_phases(z, held, problem.nodes):
                for fault in audit.faults(self.model, z, problem.nodes):
                    raise SolveError(fault)
                return z
        raise SolveError("the phases of a stream keep changing")

    def move(self, z: np.ndarray, held: Held, problem: Problem | None = None) -> np.ndarray:
        """Go from the steady state ``z`` to the one at ``held``."""
        problem = problem or self.problem(z, held)
        if problem.freedom:
            self.check_count(held)
        z = problem.vector(z)
        refusals: list[SolveError] = []

        def solve(guess: np.ndarray) -> np.ndarray:
            try:
                return self.polish(problem, guess, held)
            except SolveError as error:
                refusals.append(error)
                raise

        progress = continuation(solve, z, problem.held, _path(list(held.values()), z[problem.held]))
        if progress.share < 1:
            raise SolveError(f"the specs cannot be met: {refusals[-1]} ({progress.share:.0%} of the way)")
        return progress.z[: self.model.size]

    def start(self, held: Held) -> np.ndarray:
        """Solve with no guess: group by group down the plant, at safe specs first and then at ``held``."""
        model = self.model
        self.check_count(held)
        z = model.compiled.start.copy()
        # What a spec has set free starts at its table's value.
        released = {slot: hold for slot, hold in model.tabled.items() if slot not in held and not hold.spec}
        for hold in (released | held).values():
            if hold.quantity.index is not None:
                z[hold.quantity.index] = hold.value
        owner = np.zeros(model.size, dtype=int)
        for k, group in enumerate(model.network.groups):
            for node in group:
                for indices in node.v.values():
                    owner[indices] = k
        for k, group in enumerate(model.network.groups):
            own, freed = (
                {s: h for s, h in part.items() if owner[h.quantity.reads()].max() == k}
                for part in (held, released)
            )
            z = self._start_group(z, group, own, freed)
        z = self.move(z, held)
        fixed = {hold.quantity.index for hold in held.values()}
        for _ in range(2 if any(column.topology.has_tray_drops for column in model.network.columns) else 1):
            for node in model.nodes.values():
                for index, value in node.size(z).items():
                    z[index] = z[index] if index in fixed else value
            z = self.move(z, held)
        return z

    def _start_group(self, z: np.ndarray, group: Sequence[Node], held: Held, released: Held) -> np.ndarray:
        model, names = self.model, {node.name for node in group}
        for node in group:
            for stream in model.network.streams.values():
                if stream.target == node.name:
                    z[node.port(stream.target_port).indices] = z[model.port(stream.name).indices]
            node.guess(z, released | held)
        for stream in model.network.streams.values():
            if stream.target in names:
                z[model.nodes[str(stream.target)].port(stream.target_port).indices] = z[
                    model.port(stream.name).indices
                ]
        fixed = {hold.quantity.index for hold in held.values()}
        for column in (
            column
            for column in model.network.columns
            if column.name in names and column.topology.has_tray_drops
        ):
            for index, value in column.size(z).items():
                z[index] = z[index] if index in fixed else value
        anchors = self._anchors(z, group, held, released)
        problem = Problem(model, z, _quantities(anchors), nodes=group)
        vector = problem.vector(z)
        vector[problem.held] = _values(anchors)
        if len(problem.equations.inertia):
            vector = pseudo_transient(problem.equations, vector, problem.throughputs, problem.repair)
        z = self.polish(problem, vector, anchors)[: model.size]
        if anchors != held and not (problem := Problem(model, z, _quantities(held), nodes=group)).freedom:
            z = self.move(z, held, problem)
        return z

    def _anchors(self, z: np.ndarray, group: Sequence[Node], held: Held, released: Held) -> Held:
        """Choose specs at which a start-up is safe: the case's flows, then the units' at their guesses."""
        model = self.model
        data = released | {slot: hold for slot, hold in held.items() if not hold.spec}
        staged = {int(i) for c in model.network.columns for indices in c.v.values() for i in indices.ravel()}
        candidates = {
            slot: hold
            for slot, hold in held.items()
            if hold.spec
            and (
                staged.isdisjoint(hold.quantity.reads())
                or (hold.quantity.quick and hold.quantity.kind != "power")
            )
        }
        for quantity in (model.paths[path] for node in group for path in node.freedoms):
            candidates.setdefault(quantity.slot, Hold(quantity, float(quantity(z)), spec=True))
        problem = Problem(model, z, _quantities(data), _quantities(candidates), group)
        vector = problem.vector(z)
        frozen = problem.equations.jacobian(vector, holdups=1e9 * problem.throughputs(vector))
        chosen = independent(problem.equations, vector, problem.columns(_quantities(candidates)), frozen)
        return data | dict(list(candidates.items())[i] for i in chosen)


def _path(holds: Sequence[Hold], start: np.ndarray) -> Callable[[float], np.ndarray]:
    """Return the way from ``start`` to the held values: straight, but for purities, which move by logits."""
    end = np.array([hold.value for hold in holds])
    pure = (
        np.array([hold.quantity.limits == FRACTION for hold in holds])
        & (end > 0)
        & (end < 1)
        & (start != end)
    )
    first, last = logit(np.clip(start[pure], 1e-100, 1 - 1e-15)), logit(end[pure])

    def at(share: float) -> np.ndarray:
        values = start + share * (end - start)
        values[pure] = expit(first + share * (last - first))
        return end if share == 1 else values

    return at
