"""From scans to a sample: values that are bad, old or frozen are dropped, and the others averaged."""

import math
from collections import deque
from statistics import fmean
from typing import Any

from traywise.base.signals import Signals
from traywise.live.link import Scan, Value
from traywise.live.settings import OpcUaTable


class Readings:
    def __init__(self, signals: Signals, table: OpcUaTable) -> None:
        self._signals, self._table = signals, table
        self._window: deque[tuple[float, dict[str, float]]] = deque()
        self._since: dict[tuple[str, str], tuple[Any, float]] = {}
        #: The last scan, with NaN for what cannot be used, and the reason for each of those.
        self.latest: dict[str, float] = {}
        self.problems: dict[str, str] = {}

    def forget(self) -> None:
        """Drop all that was read: the link is down, or the clock has jumped."""
        self._window.clear()
        self._since.clear()
        self.latest, self.problems = {}, {}

    def _unchanged_for(self, name: str, what: str, value: Any, now: float) -> float:
        seen = self._since.get((name, what))
        if seen is None or seen[0] != value or value is None:
            seen = self._since[name, what] = (value, now)
        return now - seen[1]

    def _max_age(self, name: str, step: float) -> float:
        if (tag := self._table.tags.get(name)) and tag.max_age:
            return tag.max_age
        if name in self._signals.inputs:  # a set point keeps its time stamp until it is changed
            return math.inf
        period = self._signals.outputs[name].period if name in self._signals.outputs else 0.0
        return (self._table.max_age or 3 * max(self._table.scan or 0.0, step)) + 2 * period

    def _problem(self, name: str, value: Value, scan: Scan) -> str:
        if value.problem:
            return value.problem
        # A time stamp that stands still is old, even if the clock that gave it runs ahead.
        age = max(value.age, self._unchanged_for(name, "stamp", value.stamp, scan.minutes))
        if age > (most := self._max_age(name, scan.step)) + 1e-6:
            return f"stale: older than {most:g} min"
        tag = self._table.tags.get(name)
        longest = (tag and tag.frozen_after) or math.inf
        if self._unchanged_for(name, "value", value.number, scan.minutes) >= longest:
            return f"frozen for {longest:g} min"
        return ""

    def take(self, scan: Scan) -> None:
        problems = {name: self._problem(name, value, scan) for name, value in scan.values.items()}
        self.problems = {name: problem for name, problem in problems.items() if problem}
        self.latest = {name: math.nan if problems[name] else v.number for name, v in scan.values.items()}
        window = self._window
        if window and window[-1][0] == scan.minutes:
            window.pop()
        window.append((scan.minutes, self.latest))
        # Half a scan short, so that jitter does not decide whether the last sample's final scan counts.
        reach = (self._table.average or 0.0) - (self._table.scan or 0.0) / 2
        while len(window) > 1 and scan.minutes - window[0][0] > reach:
            window.popleft()

    def sample(self) -> dict[str, float]:
        """Return the averages. Set points and analysers, which change in steps, give their last value.

        A tag whose last reading cannot be used is NaN, however good the earlier ones were.
        """
        stepwise = {*self._signals.inputs, *(n for n, y in self._signals.outputs.items() if y.period)}
        values = dict(self.latest)
        for name in values.keys() - stepwise:
            if math.isfinite(values[name]):
                numbers = (row.get(name, math.nan) for _, row in self._window)
                values[name] = fmean(number for number in numbers if math.isfinite(number))
        return values
