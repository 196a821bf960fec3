"""Reasons why a random column has no steady state, found by hand methods that use no column solver."""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from traywise.base.errors import InfeasibleError
from traywise.flowsheets import Flowsheet
from traywise.properties.flash import Flash, at_vapour_fraction


class _Column:
    """A case of ``convergence.random_column``. Flows and heats are for one mole of feed."""

    def __init__(self, case: dict[str, Any]) -> None:
        table, feed = case["columns"]["main"], case["feeds"]["feed"]
        self.method, self.specs = Flowsheet(case).model.method, case["specs"]
        self.pressures = np.linspace(*(float(p.split()[0]) for p in table["pressure"]), table["stages"])
        self.partial, self.fed = table["condenser"] == "partial", int(feed["to"].split(".")[1]) - 1
        self.z = np.array(feed["composition"])
        self.enthalpy = self.boiling(self.z, feed["vapour_fraction"], self.fed).enthalpy

    def boiling(self, moles: np.ndarray, fraction: float, stage: int) -> Flash:
        return at_vapour_fraction(self.method, moles / moles.sum(), fraction, self.pressures[stage])

    def needs_no_boilup(self) -> bool:
        """Whether the overall heat balance of a sharp split, at the given flows, cools the reboiler."""
        flow, ratio = float(self.specs["distillate.flow"].split()[0]) / 100, self.specs["main.reflux_ratio"]
        top = np.clip(flow - (np.cumsum(self.z) - self.z), 0, self.z)
        liquid, vapour = (self.boiling(top, fraction, 0).enthalpy for fraction in (0.0, 1.0))
        bottoms = (1 - flow) * self.boiling(self.z - top, 0.0, -1).enthalpy
        return not self.partial and flow * (vapour + ratio * (vapour - liquid)) + bottoms < self.enthalpy

    def strips_too_well(self, heavy: float, light: float) -> bool:
        """Whether a binary with these impurities is colder below its feed than at its top.

        It steps up from the reboiler as Ponchon and Savarit do, with the duty that gives no reflux at all.
        More duty would only strip better.
        """
        flow = (1 - heavy - self.z[0]) / (1 - heavy - light)
        bottoms = flow * np.array([light, 1 - light])
        top, stage = self.boiling(self.z - bottoms, 1.0, 0), self.boiling(bottoms, 0.0, -1)
        rising = (1 - flow) * top.enthalpy - self.enthalpy

        def surplus(vapour: float, below: Flash, j: int) -> float:
            carried = self.method.at(below.temperature, below.pressure).phase(list(below.y), False).enthalpy
            return vapour * carried - (vapour + flow) * above(vapour, below, j).enthalpy - rising

        def above(vapour: float, below: Flash, j: int) -> Flash:
            return self.boiling(bottoms + vapour * below.y, 0.0, j)

        for j in range(len(self.pressures) - 2, self.fed, -1):
            stage = above(brentq(surplus, 1e-6, 100, (stage, j)), stage, j)
            if stage.temperature < top.temperature:
                return True
        return False


def why_unsolvable(case: dict[str, Any]) -> str | None:
    """Return a reason, if one of three is found."""
    try:
        column = _Column(case)
    except InfeasibleError:
        return "the feed has no such vapour fraction at that pressure"
    if "distillate.flow" in column.specs and column.needs_no_boilup():
        return "the feed's vapour brings more heat than the condenser takes"
    paths = [
        f"{s}.x[{n}]" for s, n in zip(("distillate", "bottoms"), column.method.names[::-1], strict=False)
    ]
    binary = len(column.z) == 2 and column.partial and set(paths) == set(column.specs)
    if binary and column.strips_too_well(*(column.specs[path] for path in paths)):
        return "with no reflux at all, the stages still make a product purer than its spec"
    return None
