"""Estimates as users see them: in their own units, with their uncertainty."""

from dataclasses import dataclass

import numpy as np

from traywise.rto.online.estimation import Estimate
from traywise.rto.online.statistics import INTERVAL


@dataclass(frozen=True)
class Parameter:
    """An estimated parameter. ``low`` and ``high`` bound its 95 % interval.

    ``status`` is "estimated", "at its min", "at its max", "from its prior" where the data add next to
    nothing, or "unobservable".
    """

    name: str
    value: float
    sd: float
    low: float
    high: float
    unit: str
    status: str


def parameters_of(estimate: Estimate, widening: float = 1.0) -> list[Parameter]:
    found, (below, above) = [], estimate.room()
    for j, (unknown, value) in enumerate(zip(estimate.parameters, estimate.position, strict=False)):
        direction = np.eye(len(estimate.unknowns))[j]
        sd, unit = estimate.precision.sd(direction), unknown.unit
        statuses = {
            "unobservable": np.isinf(sd),
            "at its min": below[j] > -1e-6,
            "at its max": above[j] < 1e-6,
            "from its prior": sd > 0.9 * unknown.prior_sd,
            "estimated": True,
        }
        sd *= widening
        ends = np.clip([value - INTERVAL * sd, value + INTERVAL * sd], unknown.lower, unknown.upper)
        low, high = (float(unit.from_si(end)) for end in ends)
        status = next(name for name, holds in statuses.items() if holds)
        found.append(
            Parameter(
                unknown.name, float(unit.from_si(value)), sd / unit.factor, low, high, unit.text, status
            )
        )
    return found
