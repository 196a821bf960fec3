"""A stream between units, and the quantities that it has."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from traywise.flowsheets.paths import Properties, Request
from traywise.flowsheets.quantity import (
    FLOW_KINDS,
    FRACTION,
    POSITIVE,
    Formula,
    Quantity,
    flow,
    fraction,
    take,
    variable,
)
from traywise.properties.maths import Value, dot
from traywise.properties.method import Method
from traywise.properties.petroleum.qualities import Qualities

#: The points of a boiling curve that have paths, by the last word of the path.
_POINTS = {
    "initial_point": 0,
    **{str(p): p for p in (5, 10, 20, 30, 40, 50, 60, 70, 80, 85, 90, 95)},
    "end_point": 100,
}


@dataclass(frozen=True)
class Port:
    """Where a port's variables stand among the model's."""

    flow: int
    composition: np.ndarray
    enthalpy: int
    pressure: int
    temperature: int

    @property
    def indices(self) -> np.ndarray:
        return np.r_[self.flow, self.composition, self.enthalpy, self.pressure, self.temperature]

    def component_flows(self, z: np.ndarray) -> np.ndarray:
        return z[self.flow] * z[self.composition]


@dataclass(frozen=True)
class Connection:
    """A stream, from a unit's port to another's. A product has no ``target``."""

    name: str
    source: str
    source_port: str
    target: str | None = None
    target_port: str = ""


def _quality_properties(method: Method, port: Port) -> Properties:
    qualities = Qualities(method.components)

    def quality(kind: str, function: Callable[..., Value], *point: float) -> Callable[[Request], Quantity]:
        return lambda r: Quantity(kind, lambda z: function(take(z, port.composition), *point))

    properties = {
        "specific_gravity": quality("number", qualities.specific_gravity),
        "api_gravity": quality("number", qualities.api_gravity),
        "flash_point": quality("temperature", qualities.flash_point),
    }
    for word, percent in _POINTS.items():
        properties[f"d86_{word}"] = quality("temperature", qualities.d86, percent)
        properties[f"tbp_{word}"] = quality("temperature", qualities.tbp, percent)
    return properties


def stream_properties(
    method: Method, port: Port, inlets: Sequence[Port], feeds: Sequence[Port]
) -> Properties:
    """Return the quantities of a stream that leaves a unit with ``inlets``, in a plant with ``feeds``."""

    def carried(ports: Sequence[Port], components: Sequence[int], basis: str) -> Formula:
        weights = method.per_mole(basis)
        return lambda z: sum(
            z[p.flow] * sum(weights[i] * z[p.composition[i]] for i in components) for p in ports
        )

    def recovery(of: Sequence[Port]) -> Callable[[Request], Quantity]:
        return lambda r: Quantity(
            "number",
            carried([port], r.components, r.basis),
            carried(of, r.components, r.basis),
            limits=FRACTION,
        )

    def average(weights: Sequence[float]) -> Formula:
        return lambda z: dot(take(z, port.composition), weights)

    dry = [i for i in range(len(method.names)) if i != method.free_water]
    return {
        "flow": lambda r: flow(port.flow, port.composition, method.per_mole(r.basis), r.basis),
        "flow[component]": lambda r: Quantity(
            FLOW_KINDS[r.basis], carried([port], r.components, r.basis), limits=POSITIVE
        ),
        "x[component]": lambda r: fraction(port.composition, method.per_mole(r.basis), r.components),
        "recovery[component]": recovery(inlets or feeds),
        "overall_recovery[component]": recovery(feeds),
        "yield": lambda r: Quantity(
            "number", carried([port], dry, r.basis), carried(feeds, dry, r.basis), limits=FRACTION, quick=True
        ),
        "temperature": lambda r: variable("temperature", port.temperature, limits=(10.0, 2000.0)),
        "pressure": lambda r: variable("pressure", port.pressure, limits=(1.0, np.inf)),
        "enthalpy": lambda r: variable("molar energy", port.enthalpy),
        "molar_mass": lambda r: Quantity("molar mass", average(method.molar_masses), limits=POSITIVE),
        "density": lambda r: Quantity(
            "density", average(method.molar_masses), average(method.standard_volumes), limits=POSITIVE
        ),
        **_quality_properties(method, port),
    }
