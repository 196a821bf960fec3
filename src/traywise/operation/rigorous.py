"""The rigorous model in its three roles. Only this module of the package needs Pyomo."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from traywise.base.errors import InputError
from traywise.flowsheets import Flowsheet, VirtualPlant, linearize
from traywise.linear import LinearModel
from traywise.operation.optimizing import Advice, Situation
from traywise.operation.process import PROFIT, Process
from traywise.rto import Economics, optimize


class ModelOptimizer:
    """The optimum of the model, as changed by what it has been told. It ignores measurements."""

    def __init__(self, state: Any) -> None:
        self._state = state
        self._answers: dict[str, Advice] = {}

    def advise(self, situation: Situation) -> Advice:
        question = repr((situation.changes, situation.limits))
        if question not in self._answers:
            best = optimize(self._state, changes=situation.changes, limits=situation.limits)
            note = f"new targets, worth {best.profit_per_h:,.0f} an hour"
            self._answers[question] = Advice(
                {**best.inputs, **best.outputs}, best.profit_per_h, note, detail=best
            )
        advice = self._answers[question]
        if situation.wants_model and advice.model is None:
            advice = self._answers[question] = replace(advice, model=linearize(advice.detail.state))
        return advice


class RigorousProcess(Process):
    """A case with [columns]."""

    @cached_property
    def state(self) -> Any:
        """The steady state of the case as written."""
        return Flowsheet(self.case).solve()

    def _state_at(self, changes: Mapping[str, Any] | None) -> Any:
        return self.state.sheet.solve(changes, start=self.state) if changes else self.state

    @cached_property
    def exact_model(self) -> LinearModel:
        return linearize(self.state)

    def model_at(self, changes: Mapping[str, Any]) -> LinearModel:
        if (key := repr(changes)) not in self._models:
            self._models[key] = linearize(self._state_at(changes))
        return self._models[key]

    def plant(self, changes: Mapping[str, Any] | None = None, step: float | None = None) -> Any:
        return VirtualPlant(self._state_at(changes))

    @cached_property
    def _economics(self) -> Any:
        return Economics(self.state.sheet) if "economics" in self.case else None

    def extras(self, plant: Any) -> dict[str, float]:
        try:
            values = {path: plant.value(path, unit or None) for path, unit in self.settings.record.items()}
        except InputError as error:
            raise self.case.error("control.record", str(error)) from None
        return values | ({PROFIT: self._economics.profit_per_h(plant)} if self._economics else {})

    @cached_property
    def _optimizer(self) -> ModelOptimizer:
        return ModelOptimizer(self.state)

    def optimizer(self) -> ModelOptimizer | None:
        return self._optimizer if "economics" in self.case else None
