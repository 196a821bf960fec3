"""Exact steady-state gains from any independent quantities to any others."""

from collections.abc import Sequence

import numpy as np

from traywise.base.errors import InputError
from traywise.flowsheets import SteadyState
from traywise.flowsheets.problem import Problem
from traywise.flowsheets.quantity import Quantity
from traywise.solvers.equations import independent


def steady_gains(
    state: SteadyState, inputs: Sequence[Quantity], outputs: Sequence[Quantity]
) -> tuple[np.ndarray, list[str]]:
    """Return the gains in SI, by output and input, and the other specs that stay constant meanwhile.

    Those are taken from what the running plant holds, and then from what its loops control. So an input that
    a loop moves opens that loop, and the distillate as an input leaves the reflux to the drum's level.
    """
    model = state.flowsheet.model
    z, regulation = state.flowsheet.running(state)
    moved = {quantity.slot for quantity in inputs}
    kept = [hold for slot, hold in regulation.steady_specs(z).items() if slot not in moved]
    data = [hold.quantity for hold in kept if not hold.spec]
    candidates = [*inputs, *(hold.quantity for hold in kept if hold.spec)]
    loose = Problem(model, z, data, candidates)
    vector = loose.vector(z)
    chosen = independent(loose.equations, vector, loose.columns(candidates), loose.equations.jacobian(vector))
    for k, quantity in enumerate(inputs):
        if k not in chosen:
            raise InputError(
                f"'{quantity.path}' cannot be an input: at a steady state it follows from the other inputs"
                " and the plant's data"
            )
    specs = [candidates[k] for k in chosen]
    problem = Problem(model, z, data + specs, outputs)
    gains = problem.equations.sensitivities(problem.vector(z), problem.columns(inputs))
    return gains[problem.columns(outputs)], [quantity.path for quantity in specs[len(inputs) :]]
