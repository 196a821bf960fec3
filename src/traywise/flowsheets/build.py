"""A network as an IDAES flowsheet, and that flowsheet compiled."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.network import Arc

from traywise.flowsheets.compiled import Compiled
from traywise.flowsheets.network import Network
from traywise.solvers.compiler import compile_expressions, grouped, residual


def build_model(network: Network, times: Sequence[float] = (0.0,)) -> pyo.ConcreteModel:
    """Return the dynamic model over ``times``, in seconds. Its arcs are not yet expanded.

    With one time it is the model of an instant: the form that is compiled, for steady states and dynamics.
    """
    model = pyo.ConcreteModel(network.case.name)
    model.time = ContinuousSet(initialize=sorted({*times, times[0] + 1.0} if len(times) == 1 else times))
    if len(times) == 1:
        # A ContinuousSet must be made with two ends.
        model.time.remove(model.time.last())
    model.fs = FlowsheetBlock(dynamic=True, time=model.time, time_units=pyo.units.s)
    add_units(model.fs, network)
    return model


def add_units(flowsheet: Any, network: Network) -> dict[str, Any]:
    """Put the network's unit models, which are returned by name, and its arcs on a FlowsheetBlock."""
    units = {name: node.unit_model() for name, node in network.nodes.items()}
    for name, block in units.items():
        flowsheet.add_component(f"unit_{name}", block)
    ends = [(s.source, s.source_port, s.target, s.target_port) for s in network.streams.values() if s.target]
    ends += [
        (x.name, "cold_side", column.name, f"heat_{column.heat_ports[0]}") for x, column in network.heat_links
    ]
    for k, (source, outlet, target, inlet) in enumerate(ends):
        arc = Arc(source=units[source].component(outlet), destination=units[target].component(inlet))
        flowsheet.add_component(f"arc_{k}", arc)
    return units


def unit(model: pyo.ConcreteModel, name: str) -> Any:
    return model.fs.component(f"unit_{name}")


def expand_arcs(model: pyo.ConcreteModel) -> None:
    """Write the equations of the arcs. Do so after time is discretised."""
    pyo.TransformationFactory("network.expand_arcs").apply_to(model)


def variables_at(model: pyo.ConcreteModel, network: Network, time: float) -> list[Any]:
    """Return the model's variables at one time, in the order of the compiled model's vector."""
    return [
        data
        for name in network.nodes
        for variable in _variables(unit(model, name))
        for index, data in variable.items()
        if (index[0] if isinstance(index, tuple) else index) == time
    ]


def _variables(block: Any) -> list[Any]:
    """A unit's variables with each derivative after its state, whether or not time is discretised yet."""
    states = [v for v in block.component_objects(pyo.Var) if not isinstance(v, DerivativeVar)]
    rates = [block.component(f"{state.local_name}_rate") for state in states]
    return [v for pair in zip(states, rates, strict=True) for v in pair if v is not None]


def compile_network(network: Network) -> Compiled:
    model = build_model(network)
    expand_arcs(model)
    variables: list[Any] = []
    layout: dict[str, dict[str, np.ndarray]] = {}
    kinds: list[str] = []
    for name in network.nodes:
        layout[name] = {}
        for variable in _variables(unit(model, name)):
            shape = [len(part) for part in variable.index_set().subsets()][1:]
            layout[name][variable.local_name] = len(variables) + np.arange(len(variable)).reshape(shape)
            variables += variable.values()
            kinds += [getattr(variable, "kind", "rate")] * len(variable)
    blocks = [(name, unit(model, name)) for name in network.nodes]
    for arc in model.fs.component_objects(Arc, active=None, descend_into=False):
        blocks.append((arc.destination.parent_block().local_name.removeprefix("unit_"), arc.expanded_block))
    groups: list[list[Any]] = []
    spans: list[tuple[str, str, int]] = []
    for name, block in blocks:
        for constraint in block.component_objects(pyo.Constraint):
            groups += [[residual(c) for c in group] for group in grouped(constraint.values())]
            spans.append((name, constraint.local_name, len(constraint)))
    system, order = compile_expressions(groups, variables)
    rows: dict[str, dict[str, np.ndarray]] = {name: {} for name in network.nodes}
    for (name, family, _), own in zip(
        spans, np.split(order, np.cumsum([n for *_, n in spans])[:-1]), strict=True
    ):
        rows[name][family] = np.r_[rows[name].get(family, order[:0]), own]
    lower = np.array([-np.inf if variable.lb is None else variable.lb for variable in variables])
    start = np.array(
        [0.0 if kind == "fraction" else v.value for v, kind in zip(variables, kinds, strict=True)]
    )
    return Compiled(system, layout, rows, np.array(kinds), start, lower)
