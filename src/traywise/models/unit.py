"""What all unit models share: variables of known kinds, labelled equations, streams and phases."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from idaes.core import UnitModelBlockData
from pyomo.common.config import ConfigValue
from pyomo.dae import DerivativeVar
from pyomo.network import Port

from traywise.properties.maths import Value
from traywise.properties.method import Conditions, Phase

#: Each kind of variable: a first value and its bounds. Solvers scale a variable by its kind.
KINDS: dict[str, tuple[float, float | None, float | None]] = {
    "flow": (1.0, None, None),
    "fraction": (0.1, 0.0, None),
    "temperature": (300.0, 10.0, 2000.0),
    "temperature difference": (0.0, None, None),
    "pressure": (1e5, 1.0, None),
    "pressure difference": (0.0, None, None),
    "enthalpy": (0.0, None, None),
    "root": (0.1, 1e-14, 1e3),
    "power": (0.0, None, None),
    "holdup": (1.0, 1e-12, None),
    "size": (1.0, 1e-6, None),
    "number": (1.0, None, None),
}
#: Added to each inlet's flow in a mixture, mol/s, so that a unit with no flow still has a state.
_TRICKLE = 1e-13


@dataclass(frozen=True)
class Stream:
    """A flow of material at one time."""

    flow: Value
    composition: Sequence[Value]
    enthalpy: Value
    pressure: Value = None
    temperature: Value = None


def mixture(streams: Sequence[Stream]) -> Stream:
    """Return the sum of streams, with no pressure or temperature."""
    if len(streams) == 1:
        return streams[0]
    total = sum(stream.flow + _TRICKLE for stream in streams)
    shares = [(stream.flow + _TRICKLE) / total for stream in streams]
    parts = zip(*(stream.composition for stream in streams), strict=True)
    return Stream(
        sum(stream.flow for stream in streams),
        [sum(share * x for share, x in zip(shares, part, strict=True)) for part in parts],
        sum(share * stream.enthalpy for share, stream in zip(shares, streams, strict=True)),
    )


class UnitData(UnitModelBlockData):
    """Base of the unit models."""

    CONFIG = UnitModelBlockData.CONFIG()
    CONFIG.declare("method", ConfigValue(description="The components and their thermodynamic method"))

    def build(self) -> None:
        super().build()
        self.method = self.config.method
        self.component_list = pyo.Set(initialize=self.method.names)
        self.root_list = pyo.Set(initialize=range(self.method.root_count))

    def variable(self, name: str, kind: str, *sets: Any) -> Any:
        """Declare a variable, indexed by time and then by ``sets``."""
        start, lower, upper = KINDS[kind]
        variable = pyo.Var(self.flowsheet().time, *sets, initialize=start, bounds=(lower, upper))
        variable.kind = kind
        self.add_component(name, variable)
        return variable

    def rate(self, variable: Any) -> Any:
        """Declare the time derivative of a holdup, which in a steady flowsheet is a constant zero."""
        if self.config.dynamic:
            derivative = DerivativeVar(variable, wrt=self.flowsheet().time, initialize=0.0)
        else:
            derivative = pyo.Param(variable.index_set(), default=0.0)
        self.add_component(f"{variable.local_name}_rate", derivative)
        return derivative

    def equations(
        self, name: str, rule: Callable[..., Mapping[str, Value]], over: Iterable[int] | None = None
    ) -> None:
        """Declare the residuals that ``rule(t)``, or ``rule(t, j)`` for each j in ``over``, returns by label.

        The constraint is indexed by time, j and label. Its rule serves again when time is discretised.
        """
        time, places = self.flowsheet().time, [()] if over is None else [(j,) for j in over]
        if not places:
            return
        ready = {(time.first(), *place): dict(rule(time.first(), *place)) for place in places}
        labels = [(*place[1:], label) for place, residuals in ready.items() for label in residuals]

        def constraint(_: Any, *index: Any) -> Any:
            place = index[:-1]
            if not ready.get(place):
                ready[place] = dict(rule(*place))
            return ready[place].pop(index[-1]) == 0

        index = pyo.Set(initialize=labels, dimen=len(labels[0]))
        self.add_component(name, pyo.Constraint(time, index, rule=constraint))

    def declare_port(self, name: str) -> None:
        """Declare a material port, and the variables behind it."""
        members = {
            "flow_mol": self.variable(f"{name}_flow", "flow"),
            "mole_frac_comp": self.variable(f"{name}_composition", "fraction", self.component_list),
            "enth_mol": self.variable(f"{name}_enthalpy", "enthalpy"),
            "pressure": self.variable(f"{name}_pressure", "pressure"),
            "temperature": self.variable(f"{name}_temperature", "temperature"),
        }
        self.add_component(name, Port(initialize=members))

    def stream(self, name: str, t: float) -> Stream:
        """Return the variables of the port ``name``."""
        port = self.component(name)
        composition = self.by_component(port.mole_frac_comp, t)
        return Stream(port.flow_mol[t], composition, port.enth_mol[t], port.pressure[t], port.temperature[t])

    def by_component(self, variable: Any, *index: Any) -> list[Value]:
        return [variable[*index, name] for name in self.method.names]

    def labelled(self, label: str, residuals: Iterable[Value]) -> dict[str, Value]:
        """Label one residual for each component."""
        return {f"{label} {name}": r for name, r in zip(self.method.names, residuals, strict=True)}

    def _same_composition(self, port: Stream, source: Stream) -> dict[str, Value]:
        return self.labelled(
            "fraction", (a - b for a, b in zip(port.composition, source.composition, strict=True))
        )

    def same_material(self, port: Stream, source: Stream) -> dict[str, Value]:
        """Return the residuals that give a port the flow and the composition of ``source``."""
        return {"flow": port.flow - source.flow, **self._same_composition(port, source)}

    def same_state(self, port: Stream, source: Stream) -> dict[str, Value]:
        """Return the residuals that give a port the composition, enthalpy, P and T of ``source``."""
        return {
            **self._same_composition(port, source),
            "enthalpy": port.enthalpy - source.enthalpy,
            "pressure": port.pressure - source.pressure,
            "temperature": port.temperature - source.temperature,
        }

    def phase(self, at: Conditions, x: Sequence[Value], liquid: bool, roots: Any, *index: Any) -> Phase:
        """Return a phase whose implicit variables are ``roots[*index, :]``."""
        return at.phase(x, liquid, [roots[*index, k] for k in self.root_list])


def root_residuals(label: str, phase: Phase) -> dict[str, Value]:
    return {f"{label} root {k}": residual for k, residual in enumerate(phase.residuals)}
