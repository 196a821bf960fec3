"""Calibration: parameters that several operating points share, and prices that give their profits."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from traywise.base.case import Case
from traywise.base.errors import InputError, suggest
from traywise.base.schema import parse
from traywise.base.storage import write_atomically
from traywise.flowsheets import Flowsheet, SteadyState
from traywise.flowsheets.network import naming
from traywise.rto.economics import Economics
from traywise.rto.online.estimation import Estimate, Point, minimise
from traywise.rto.online.observations import Observation, find_value, standard_deviation
from traywise.rto.online.results import Parameter, parameters_of
from traywise.rto.online.rewriting import calibrated_text
from traywise.rto.online.settings import CalibrationTable, MeterTable, PointTable, RtoTable, ValueTable
from traywise.rto.online.statistics import critical_score
from traywise.rto.online.surface import Surface
from traywise.rto.online.unknowns import Unknown, operating_unknowns, read_parameters

_SIGNIFICANCE = 0.05


@dataclass(frozen=True, eq=False)
class Calibration:
    """A fitted case. ``misfits`` has a row for each measured value, and ``states`` one entry a point."""

    parameters: list[Parameter]
    prices: dict[str, str]
    misfits: pd.DataFrame = field(repr=False)
    chi_square: float
    redundancy: int
    warnings: list[str]
    states: list[SteadyState] = field(repr=False)
    text: str = field(repr=False)
    """The case file with the fitted values in place, and its comments kept."""

    def write(self, path: Path | str) -> None:
        """Write the calibrated case."""
        write_atomically(path, self.text)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``traywise fit --json`` prints."""
        return {
            "case": self.states[0].flowsheet.case.name,
            "converged": True,
            "parameters": {
                p.name: {k: v for k, v in asdict(p).items() if k != "name"} for p in self.parameters
            },
            "prices": self.prices,
            "misfits": self.misfits.to_dict("records"),
            "chi_square": self.chi_square,
            "redundancy": self.redundancy,
            "warnings": self.warnings,
        }


def _observation(sheet: Flowsheet, name: str, table: ValueTable, meter: MeterTable | None) -> Observation:
    value = (
        f"{table.value} {meter.unit}"
        if meter and meter.unit and not isinstance(table.value, str)
        else table.value
    )
    quantity, unit, si = find_value(sheet.model, meter and meter.path or name, value)
    stated = table.sd is not None or table.relative_sd is not None
    if not (sd := standard_deviation(meter if meter and not stated else table, quantity, unit, si)):
        raise InputError("a share of this value is zero: give its sd")
    return Observation(name, quantity, unit, si, sd)


def _point(start: SteadyState, table: PointTable, parameters: Sequence[Unknown], key: str) -> Point:
    sheet, observations = start.flowsheet, []
    meters = sheet.case.section("measurements", dict[str, MeterTable])
    for name, value in table.measured.items():
        with naming(sheet.case, f"{key}.measured.{name}"):
            observations.append(_observation(sheet, name, value, meters.get(name)))
    with naming(sheet.case, f"{key}.set"):
        held = sheet.model.changed(start.held, table.set)
        exact = {slot for slot, hold in held.items() if hold is not start.held.get(slot)}
        for parameter in parameters:
            if any(q.slot in exact or q.slot not in held for q in parameter.quantities):
                raise InputError(f"'{parameter.name}' is a parameter, so no point can set it")
        state = sheet.solve(table.set, start)
    unknowns = operating_unknowns(state, (o.quantity for o in observations), parameters, exact)
    return Point(state, unknowns, observations)


def _prices(sheet: Flowsheet, names: list[str], profits: list[tuple[SteadyState, float]]) -> dict[str, str]:
    """Profit is linear in the prices."""
    economics = Economics(sheet)
    terms = {term.name: term for term in economics.terms}
    for name in names:
        if name not in terms:
            raise sheet.case.error("calibration.prices", f"'{name}' has no price. {suggest(name, terms)}")
    free = dict.fromkeys(names, 0.0)
    rest, ones = Economics(sheet, free), [Economics(sheet, free | {name: 1.0}) for name in names]
    rates = np.array([[one.profit_per_h(s) - rest.profit_per_h(s) for one in ones] for s, _ in profits])
    if not profits or np.linalg.matrix_rank(rates, 1e-9 * np.abs(rates).max()) < len(names):
        raise sheet.case.error(
            "calibration.prices", f"{len(names)} prices need the profit_per_h of as many different points"
        )
    fitted = np.linalg.lstsq(rates, [profit - rest.profit_per_h(state) for state, profit in profits])[0]
    return {
        name: f"{price:.6g} {terms[name].price.partition(' ')[2]}"
        for name, price in zip(names, fitted, strict=True)
    }


def _misfits(estimate: Estimate, names: list[str]) -> list[dict[str, Any]]:
    rows = [
        {
            "point": name,
            "name": o.name,
            "measured": o.unit.from_si(o.value),
            "model": float(o.unit.from_si(o.quantity(point.state.vector))),
            "sd": o.sd / o.unit.factor,
            "unit": o.unit.text,
        }
        for name, point in zip(names, estimate.points, strict=True)
        for o in point.observations
    ]
    return [
        row | {"score": -float(score)} for row, score in zip(rows, estimate.precision.scores, strict=False)
    ]


def _warnings(estimate: Estimate, parameters: list[Parameter], rows: list[dict[str, Any]]) -> list[str]:
    warnings = [f"{p.name} is {p.status}" for p in parameters if p.status != "estimated"]
    precision = estimate.precision
    if precision.chi_square > precision.chi_square_limit(_SIGNIFICANCE):
        warnings.append("the model misses the data by more than their uncertainty: the intervals are widened")
    critical = critical_score(_SIGNIFICANCE, len(rows))
    worst = sorted((row for row in rows if abs(row["score"]) > critical), key=lambda row: -abs(row["score"]))
    return warnings + [
        f"{row['name']} at {row['point']} is {abs(row['score']):.1f} standard deviations from the model"
        for row in worst[:3]
    ]


def fit(
    case: Flowsheet | Case | Path | str | Mapping[str, Any],
    points: Sequence[Mapping[str, Any]] | None = None,
) -> Calibration:
    """Estimate the parameters of [calibration] from its points, or from ``points`` of the same form."""
    sheet = case if isinstance(case, Flowsheet) else Flowsheet(case)
    case = sheet.case
    table = case.section("calibration", CalibrationTable)
    tables = table.points if points is None else parse(list[PointTable], points, case.source, "points")
    section = "calibration" if table.parameters or table.prices else "rto"
    wanted = table.parameters if section == "calibration" else case.section("rto", RtoTable).parameters
    if not (wanted or table.prices):
        raise case.error("calibration.parameters", 'name what to fit, such as "main.efficiency" = {}')
    if not tables:
        raise case.error("calibration.points", "give at least one operating point, or a data file")
    start = sheet.solve()
    unknowns = read_parameters(start, wanted, f"{section}.parameters")
    starts = [_point(start, p, unknowns, f"calibration.points.{k + 1}") for k, p in enumerate(tables)]
    estimate = minimise(Estimate(unknowns, starts, Surface()), tolerance=1e-6)
    precision, states = estimate.precision, [point.state for point in estimate.points]
    poor = precision.chi_square > precision.chi_square_limit(_SIGNIFICANCE)
    parameters = parameters_of(
        estimate, np.sqrt(precision.chi_square / precision.redundancy) if poor else 1.0
    )
    names = [point.name or f"point {k + 1}" for k, point in enumerate(tables)]
    rows = _misfits(estimate, names)
    warnings = _warnings(estimate, parameters, rows)
    profits = [
        (n, s, p.profit_per_h)
        for n, s, p in zip(names, states, tables, strict=True)
        if p.profit_per_h is not None
    ]
    prices = (
        _prices(sheet, table.prices, [p[1:] for p in profits])
        if table.prices and (points is None or profits)
        else {}
    )
    for name, state, profit in profits:
        economics = Economics(sheet, prices)
        row = {"point": name, "name": "profit", "measured": profit, "model": economics.profit_per_h(state)}
        rows.append(row | {"sd": np.nan, "unit": f"{economics.currency}/h", "score": np.nan})
    values = [(u, u(states[0].vector)) for u, p in zip(unknowns, parameters, strict=True)]
    text = calibrated_text(start, values, prices)
    return Calibration(
        parameters,
        prices,
        pd.DataFrame(rows),
        precision.chi_square,
        precision.redundancy,
        warnings,
        states,
        text,
    )
