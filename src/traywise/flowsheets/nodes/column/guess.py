"""A column's first guess: filled with the liquid of its flashed feed, at flows that suit its specs."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import brentq, least_squares
from scipy.special import expit

from traywise.base.errors import SolveError
from traywise.flowsheets.quantity import Held, Hold
from traywise.properties import flash

if TYPE_CHECKING:
    from traywise.flowsheets.nodes.column.node import ColumnNode


def guess_column(node: "ColumnNode", z: np.ndarray, held: Held) -> None:
    v, view, topology, table = node.v, node.view, node.topology, node.table
    for j, stage in enumerate(topology.stages):
        source = (
            v[f"top_pressure_{stage.shell}"]
            if stage.pressure_from is None
            else v["pressure"][stage.pressure_from]
        )
        z[v["pressure"][j]] = z[source] + stage.drop_share * z[v["pressure_drop"]]
    pressure = float(z[v["pressure"]].mean())
    feed, composition, enthalpy, temperature = node.mixed_inlets(z)
    products = _split(node, z, held, feed, composition, pressure)
    state = None
    if not table.reboiler and table.condenser == "none":
        state = flash.at_enthalpy(node.method, composition, enthalpy, pressure, temperature)
    if state is None or not state.two_phase:
        overhead = 1 - products["bottoms"] / feed
        try:
            state = flash.at_vapour_fraction(
                node.method, composition, float(np.clip(overhead, 0.02, 0.9)), pressure
            )
        except SolveError as error:
            raise SolveError(f"'{node.name}': {error}") from None
    z[v["x"]], z[v["y"]], z[v["temperature"]] = state.x, state.y, state.temperature
    _to_bubble_points(node, z)
    top = products.get("distillate", 0.0)
    reflux = max(2 * top, 0.5 * feed)
    z[v["liquid"]], z[v["vapour"]] = reflux, reflux + top
    if table.condenser == "total":
        z[v["vapour"][0]] = 0.0
    for link in topology.links:
        if link.to is None:
            z[view.flow_index(link)] = products[link.name]
        elif link.draw:
            z[view.flow_index(link)] = reflux
    latent = float(np.mean(z[v["vapour_enthalpy"]] - z[v["liquid_enthalpy"]]))
    for j, stage in enumerate(topology.stages):
        if stage.vessel:
            z[v[f"level_{j}"]] = 0.5
            if stage.heated:
                z[v[f"duty_{j}"]] = (
                    (-1 if j == 0 and table.condenser != "none" else 1) * latent * (reflux + top)
                )
    for name in table.strippers:
        last = max(node.layout.sections[name].values())
        z[v["vapour"][last]] = 0.25 * z[v["liquid"][last]]
    cold = [(f"return_{link.name}", link.source, 30.0) for link in topology.links if link.cooled]
    cold += [
        ("subcooled", j, z[v["subcooling"]]) for j, stage in enumerate(topology.stages) if stage.subcooled
    ]
    for name, j, drop in cold:
        z[v[f"{name}_temperature"]] = z[v["temperature"][j]] - drop
        liquid = node.method.at(z[v[f"{name}_temperature"]], z[v["pressure"][j]]).phase(
            list(z[v["x"][j]]), True
        )
        z[v[f"{name}_enthalpy"]], z[v[f"{name}_roots"]] = liquid.enthalpy, liquid.roots
    for link in topology.products:
        port, j = node.port(link.name), link.source
        z[port.flow], z[port.pressure] = products[link.name], z[v["pressure"][j]]
        z[port.composition] = z[view.composition_indices(link.phase, j)]
        z[port.temperature] = z[view.liquid_index("temperature", j)]
        z[port.enthalpy] = z[
            view.liquid_index("enthalpy", j) if link.phase == "liquid" else v["vapour_enthalpy"][j]
        ]
    for j in topology.heat_ports:
        z[v[f"heated_temperature_{j}"]] = z[v["temperature"][j]]
    if "water" in node.outlets:
        port = node.port("water")
        z[port.flow], z[port.temperature] = feed * composition[node.method.free_water], z[v["temperature"][0]]


def _to_bubble_points(node: "ColumnNode", z: np.ndarray) -> None:
    """Bring each stage's temperature and vapour to the bubble point of its liquid, at its own pressure."""
    v, method = node.v, node.method
    for _ in range(4 if np.ptp(z[v["pressure"]]) and method.free_water is None else 0):
        node.repair(z)
        liquid, vapour = node.view.phases(z, slice(None))
        y = (
            z[v["x"]]
            * np.exp(np.subtract(liquid.log_fugacity_coefficients, vapour.log_fugacity_coefficients)).T
        )
        temperature, pressure, total = z[v["temperature"]], z[v["pressure"]], y.sum(axis=1)
        z[v["y"]] = y / total[:, None]
        slopes = method.rough_log_k(temperature + 1, pressure) - method.rough_log_k(temperature, pressure)
        z[v["temperature"]] -= np.clip(np.log(total) / (slopes.T * z[v["y"]]).sum(axis=1), -15, 15)
    node.repair(z)
    liquid, vapour = node.view.phases(z, slice(None))
    z[v["liquid_enthalpy"]], z[v["vapour_enthalpy"]] = liquid.enthalpy, vapour.enthalpy


def _split(
    node: "ColumnNode", z: np.ndarray, held: Held, feed: float, composition: np.ndarray, pressure: float
) -> dict[str, float]:
    """Estimate each product's flow, by fitting Fenske-like distributions to the specs on the products."""
    method, table = node.method, node.table
    height = {
        link.name: _height(node, link.source) - (link.phase == "vapour") / 2
        for link in node.topology.products
    }
    names = sorted(height, key=height.__getitem__)
    if len(names) == 1:
        return {names[0]: feed}
    dry = composition * (np.arange(len(composition)) != method.free_water)
    ports = [node.port(name) for name in names]

    def boiling(x: np.ndarray, sign: float) -> float:
        def excess(t: float) -> float:
            return float(
                np.log(x @ np.exp(np.clip(sign * method.rough_log_k(t, pressure), -200, 200)) / x.sum())
            )

        return (
            brentq(excess, flash.COLDEST, flash.HOTTEST, xtol=0.01)
            if excess(flash.COLDEST) * excess(flash.HOTTEST) < 0
            else 400.0
        )

    volatility = method.rough_log_k((boiling(dry, 1) + boiling(dry, -1)) / 2, pressure)
    volatility = (volatility - volatility[dry > 0].min()) / max(np.ptp(volatility[dry > 0]), 1e-6)
    known = {int(i) for port in [*ports, *node.inlet_ports] for i in (port.flow, *port.composition)}
    own = {int(i) for port in ports for i in (port.flow, *port.composition)}
    specs: list[Hold] = [
        h
        for h in held.values()
        if h.spec and own & set(h.quantity.reads()) and known >= set(h.quantity.reads())
    ]

    def distribute(parameters: np.ndarray) -> np.ndarray:
        """The parameters are the log of the sharpness, and the logit of each product's share of the rest."""
        rest, sharpness, flows = feed * dry + 1e-30, np.exp(np.clip(parameters[0], -3, 7)), []
        for share in expit(np.clip(parameters[1:], -12, 12)):
            cut = brentq(
                lambda a, r=rest, s=share: r @ expit(sharpness * volatility - a) - s * r.sum(),
                -20,
                sharpness + 20,
            )
            taken, rest = (
                rest * expit(sharpness * volatility - cut),
                rest * expit(cut - sharpness * volatility),
            )
            flows.append(taken + 1e-200)
        flows.append(rest + 1e-200)
        for port, moles in zip(ports, flows, strict=True):
            z[port.flow], z[port.composition] = moles.sum(), moles / moles.sum()
        return z[[port.flow for port in ports]]

    def misfit(parameters: np.ndarray) -> np.ndarray:
        distribute(parameters)
        return np.r_[
            [_scaled(h, h.quantity(z)) - _scaled(h, h.value) for h in specs], 1e-3 * (parameters - prior)
        ]

    prior = np.r_[np.log(min(table.stages, 20.0)), -np.log(np.arange(len(names) - 1, 0, -1))]
    best = prior
    if specs:
        starts = [prior]
        if not all(h.quantity.quick for h in specs) and len(names) == 2:
            edges = np.cumsum(dry[np.argsort(-volatility)])[:-1].clip(1e-4, 1 - 1e-4)
            starts += [np.array([prior[0], np.log(edge / (1 - edge))]) for edge in edges]
        starts.sort(key=lambda start: float(np.sum(misfit(start) ** 2)))
        fits = [least_squares(misfit, start, max_nfev=25, xtol=1e-4) for start in starts[:2]]
        best = min(fits, key=lambda fit: fit.cost).x
    return dict(zip(names, distribute(best), strict=True))


def _height(node: "ColumnNode", j: int) -> float:
    """The stage of the column's own shell that a product's stage hangs on."""
    for name, stripper in node.table.strippers.items():
        if j in node.layout.sections[name].values():
            return stripper.draw_stage - 1
    return j


def _scaled(hold: Hold, value: float) -> float:
    if hold.quantity.limits == (0.0, 1.0):
        value = float(np.clip(value, 1e-100, 1 - 1e-15))
        return float(np.log(value / (1 - value)))
    return 10 * float(np.log(max(abs(value), 1e-12)))
