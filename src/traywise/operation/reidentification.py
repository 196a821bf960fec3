"""A new model without opening the loop: binary noise on the economic coefficients (Tisza et al., 2007)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from pydantic import Field, PositiveFloat

from traywise.base.errors import SolveError, suggest
from traywise.base.schema import Minutes, Table, parse
from traywise.linear import LinearModel
from traywise.linear.identification import Assessment, Identification, assess, gbn, identify
from traywise.linear.identification.result import nested
from traywise.mpc import Controller
from traywise.operation.loop import Sample, sample_count
from traywise.operation.plant_tests import step_size
from traywise.operation.process import CaseLike, Process, response_time
from traywise.operation.results import Run, Study
from traywise.operation.study import run

#: During a test the target layer stays this share of a zone's width inside it, unless it has its own limits.
MARGIN = 0.15
TEST = "closed-loop test"


class IdentificationSettings(Table):
    """The closed-loop test of ``traywise reidentify``."""

    controller: str | None = None
    """The controller that stays in charge. The default is the first."""
    duration: Minutes | None = Field(default=None, gt=0)
    """The test's length. The default is 12 settling times, and 3 more for each input."""
    switch_time: Minutes | None = Field(default=None, gt=0)
    """The mean time between sign changes of a coefficient. The default is half the settling time."""
    amplitudes: dict[str, PositiveFloat] = {}
    """How far from its start each input may go. By default, an input with a price in the controller's target
    layer has its own limits, and any other goes as far as in a step test."""
    noise: bool = True
    """Add each output's measurement noise."""
    seed: int = Field(default=0, ge=0)
    """Seed of the binary noise and of the measurement noise."""
    source: str = ""
    """Authors and year of ``published_gains``."""
    published_gains: dict[str, dict[str, float]] = {}
    """By output and input: re-identified gains from a publication, for the report to set beside ours."""


@dataclass(frozen=True)
class Reidentification:
    """A closed-loop test, the model that it gave, and what that model is worth."""

    settings: IdentificationSettings
    test: Run
    identification: Identification
    old_model: LinearModel
    true_model: LinearModel
    """The plant itself or, for a rigorous one, its linearisation at the start."""
    assessments: dict[str, Assessment]
    """The "old" and the "new" model on the last third of the test."""
    studies: dict[str, Study]
    """The case's scenarios under the "old" and the "new" model."""

    @property
    def model(self) -> LinearModel:
        return self.identification.model

    @property
    def warnings(self) -> list[str]:
        outside = self.test.score.off_spec_fraction
        said = [
            f"'{y}' was outside its zone for {100 * t:.2g} % of the test." for y, t in outside.items() if t
        ]
        return [*said, *self.identification.warnings, *(p for s in self.studies.values() for p in s.problems)]

    def runs_side_by_side(self) -> dict[str, list[Run]]:
        """Return each scenario's runs, named for their model."""
        runs: dict[str, list[Run]] = {}
        for key, study in self.studies.items():
            for each in study:
                runs.setdefault(each.scenario.name, []).append(replace(each, controller=f"{key} model"))
        return runs

    def gains(self) -> pd.DataFrame:
        """Return, by output and input, the true, old and new gains, and the errors of the last two."""
        found, inputs = self.identification, list(self.model.inputs)
        tables = {"true": self.true_model.gains(), "old": self.old_model.gains()}
        tables |= {"new": found.gains, "lower": found.lower, "upper": found.upper}
        table = pd.DataFrame(
            {key: gains.loc[found.gains.index, inputs].stack() for key, gains in tables.items()}
        )
        for key in ("old", "new"):
            table[f"{key}_error_percent"] = 100 * (table[key] / table["true"].where(table["true"] != 0) - 1)
        return table.rename_axis(["output", "input"])

    def to_dict(self) -> dict[str, Any]:
        """Return what ``traywise reidentify --json`` prints."""
        gains = self.gains()
        named = {"true_gain": "true", "old_gain": "old", "gain_error_percent": "new_error_percent"}
        return {
            **self.identification.to_dict(),
            **{key: nested(gains[column].unstack(sort=False)) for key, column in named.items()},
            "warnings": self.warnings,
            "test": self.test.to_dict(),
            "assessment": {key: nested(assessment.table) for key, assessment in self.assessments.items()},
            "scenarios": {key: study.to_dict()["scenarios"] for key, study in self.studies.items()},
        }


def _test_layer(
    process: Process, controller: Controller, old: LinearModel, settings: IdentificationSettings
) -> dict[str, Any]:
    """Return the changes to the case that give every input a price, and room to move."""
    signals, start, layer = process.signals, process.plant().read(), controller.settings.target_layer
    prices, inputs, zones = dict(layer.prices), {}, {}
    for name in settings.amplitudes:
        if name not in controller.inputs:
            raise process.case.error(
                "identification.amplitudes", f"no input '{name}'. {suggest(name, controller.inputs)}"
            )
    for name in controller.inputs:
        signal = signals.inputs[name]
        if prices.get(name) and name not in settings.amplitudes:
            continue
        reach = settings.amplitudes.get(name) or step_size(old, name, signals, start, response_time(old))
        low, high = (
            -math.inf if signal.min is None else signal.min,
            math.inf if signal.max is None else signal.max,
        )
        inputs[name] = {
            "min": max(start[name] - reach, min(low, start[name])),
            "max": min(start[name] + reach, max(high, start[name])),
        }
        prices[name] = prices.get(name) or 1 / reach
    for name in controller.outputs:
        output = signals.outputs[name]
        if name not in layer.limits and output.min is not None and output.max is not None:
            margin = MARGIN * (output.max - output.min)
            zones[name] = [
                min(output.min + margin, max(start[name], output.min)),
                max(output.max - margin, min(start[name], output.max)),
            ]
    changes = {"type": "ranked" if layer.type == "none" else layer.type, "prices": prices, "limits": zones}
    return {
        "inputs": inputs,
        "controller": {"target_layer": changes | {"setpoint_ranks": None}, "setpoints": None},
    }


def _closed_loop_test(
    process: Process, name: str, old: LinearModel, settings: IdentificationSettings
) -> tuple[Run, Controller]:
    controller = process.control_system(name, rto="off", model=old).controllers[name]
    settling, step = response_time(old), process.sample_time
    duration = settings.duration or step * math.ceil(settling * (12 + 3 * len(controller.inputs)) / step)
    changes = _test_layer(process, controller, old, settings)
    scenario = {
        "name": TEST,
        "duration": duration,
        "noise": settings.noise,
        "seed": settings.seed,
        "rto": "off",
    }
    case = process.case.merged({"controllers": {name: {"target_layer": {}}}, "published": None}).merged(
        {
            "controllers": {name: changes["controller"]},
            "inputs": changes["inputs"],
            "scenarios": [scenario],
            "control": {"sample_time": step},
        }
    )
    prices = changes["controller"]["target_layer"]["prices"]
    hold = (settings.switch_time or settling / 2) / step
    signs = gbn(sample_count(duration, step), len(controller.inputs), hold, settings.seed)

    def excite(sample: Sample) -> None:
        now = zip(controller.inputs, signs[:, round(sample.time / step)], strict=True)
        sample.system.set_prices({source: prices[source] * sign for source, sign in now})

    (test,) = run(case, controllers=[name], model=old, hook=excite).runs
    if test.error:
        raise SolveError(f"the closed-loop test stopped: {test.error}")
    return test, controller


def reidentify(
    case: CaseLike | Process,
    *,
    model: LinearModel | None = None,
    compare: bool = True,
    progress: Callable[[str], None] | None = None,
    **settings: Any,
) -> Reidentification:
    """Test the plant under its controller, and fit a new model.

    ``model`` replaces the controller's old one. With ``compare``, the case's scenarios are run under both.
    Further keywords override the case's [identification].
    """
    process = case if isinstance(case, Process) else Process.of(case)
    say = progress or (lambda line: None)
    given = process.case.section("identification", IdentificationSettings).model_dump()
    given |= {key: value for key, value in settings.items() if value is not None}
    chosen = parse(IdentificationSettings, given, process.case.source, "identification")
    alone = [key for key, structure in process.structures.items() if structure.controllers == [key]]
    name = chosen.controller or alone[0]
    if name not in alone:
        raise process.case.error(
            "identification.controller", f"no controller '{name}'. {suggest(name, alone)}"
        )
    old = process.checked(model) if model else process.model()
    say(f"Testing {process.case.name} under '{name}'")
    test, controller = _closed_loop_test(process, name, old, chosen)
    others = [source for source in old.sources if source not in controller.inputs]
    old = old.select(inputs=controller.inputs, disturbances=others, outputs=controller.outputs)
    say("Fitting the new model")
    data = test.measured[[*old.sources, *old.outputs]]
    found = identify(data, old.inputs, old.outputs, disturbances=others, prior=old, same_sample=False)
    found = replace(found, model=replace(found.model, units=old.units))
    models = {"old": old, "new": found.model}
    assessments, studies = {}, {}
    if compare:
        horizon = controller.settings.horizon and controller.settings.horizon * process.sample_time
        late = data.iloc[len(data) * 2 // 3 :]
        horizon = horizon if horizon and horizon < len(late) * process.sample_time / 4 else None
        assessments = {key: assess(late, each, horizon=horizon) for key, each in models.items()}
    for key, each in models.items() if compare and "scenarios" in process.case else ():
        say(f"Running the scenarios with the {key} model")
        studies[key] = run(process, controllers=[name], model=each)
    return Reidentification(chosen, test, found, old, process.exact_model, assessments, studies)
