"""What the operator has set: switches and limits, each checked before the controllers get it."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from traywise.base.errors import InputError, suggest
from traywise.mpc import Controller
from traywise.mpc.variables import INPUT_MODES, OUTPUT_MODES
from traywise.operation import ControlSystem


class Desk:
    def __init__(self, system: ControlSystem) -> None:
        self._system, self._signals = system, system.signals
        layers = [*system.controllers.values(), *([system.coordinator] if system.coordinator else [])]
        #: The controller that has each input and output.
        self.owners: dict[str, Controller] = {
            name: layer
            for layer in reversed(layers)
            for name in (*layer.inputs, *layer.outputs)
            if name in system.limits
        }
        self.inputs = [name for name in self._signals.inputs if name in self.owners]
        self.advising = False
        self.modes: dict[str, str] = {}
        self.edits: dict[str, dict[str, float]] = {}

    def _known(self, name: str) -> None:
        if name not in self.owners:
            raise InputError(
                f"'{name}' is no input or output of this controller. {suggest(name, self.owners)}"
            )

    def mode(self, name: str) -> str:
        return self.modes.get(name, "auto" if name in self._signals.inputs else "on")

    def limits(self, name: str) -> dict[str, float]:
        return self.owners[name].limits(name)

    def set_mode(self, name: str, mode: str) -> None:
        self._known(name)
        if mode not in (modes := INPUT_MODES if name in self._signals.inputs else OUTPUT_MODES):
            raise InputError(f"{name}: unknown mode '{mode}'. {suggest(mode, modes)}")
        self.modes[name] = mode

    def set_limits(self, name: str, given: Mapping[str, float]) -> None:
        """An input's limits in the case file are the engineer's: the operator can only narrow them."""
        self._known(name)
        signal, new = self._signals.all[name], self.limits(name) | dict(given)
        for side, value in given.items():
            if side not in self.limits(name):
                raise InputError(f"{name}: it has no limit '{side}'")
            if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
                raise InputError(f"{name}: {side} must be a number")
            own = getattr(signal, side) if name in self._signals.inputs else None
            if own is not None and (value < own if side == "min" else value > own):
                raise InputError(f"{name}: the case file allows no {side} beyond {own:g}")
        if new["min"] > new["max"]:
            raise InputError(f"{name}: min ({new['min']:g}) is above max ({new['max']:g})")
        self._system.set_limits(name, **given)
        self.edits[name] = self.edits.get(name, {}) | dict(given)

    def hand_over(self, withheld: Collection[str]) -> None:
        """Give the controllers the modes, with manual for the inputs that cannot be moved."""
        for name in self.owners:
            mode = "manual" if name in withheld else self.mode(name)
            if self._system.modes.get(name, "auto" if name in self.inputs else "on") != mode:
                self._system.set_mode(name, mode)

    def snapshot(self) -> dict[str, Any]:
        return {"advising": self.advising, "modes": dict(self.modes), "edits": dict(self.edits)}

    def restore(self, snapshot: Mapping[str, Any]) -> list[str]:
        """Take over the settings that still pass their checks, and return what is wrong with the others."""
        self.advising, problems = bool(snapshot["advising"]), []
        change: Any
        for change, key in ((self.set_mode, "modes"), (self.set_limits, "edits")):
            for name, value in snapshot[key].items():
                try:
                    change(name, value)
                except InputError as error:
                    problems.append(str(error))
        return problems
