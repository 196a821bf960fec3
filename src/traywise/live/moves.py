"""The way from a decision to the plant: the reason of each move, the last checks, the write and its proof."""

import math
import time
from collections.abc import Mapping

from traywise.live.desk import Desk
from traywise.live.journal import Journal
from traywise.live.link import Link, LinkDown, Scan
from traywise.operation import ControlSystem, Decision
from traywise.operation.scoring import span

#: After this many failed writes in a row, an input counts as manual for so many samples.
_TRIES, _REST = 2, 3
#: Seconds for a server to pass a write on to its device, before each further read-back.
_SETTLING = (0.2, 0.8)
#: An output that is further from its set point than this fraction of its range is a reason for a move.
_NOTABLE = 0.002


def reason_for(name: str, decision: Decision, system: ControlSystem) -> str:
    """Say where a move leads, which outputs call for it, and what holds it back."""
    results = [*decision.results.values(), decision.coordination]
    result = next(result for result in results if result and name in result.inputs)
    parts = [f"toward {result.targets[name]:.5g}"]
    if name in system.targets:
        parts[0] += f" (RTO target {system.targets[name]:.5g})"
    for output, end in result.steady_state.items():
        if output not in system.limits or system.modes.get(output) == "off":
            continue
        low, high = system.limits[output]
        if not low <= end <= high:
            edge = f"above its max {high:g}" if end > high else f"below its min {low:g}"
            parts.append(f"{output} would end at {end:.4g}, {edge}")
        elif abs(end - system.setpoints.get(output, end)) > _NOTABLE * span(system.signals.all[output], end):
            parts.append(f"{output} would end at {end:.4g}, off its set point {system.setpoints[output]:g}")
    own = [a for a in result.active if a.rpartition(".")[0] in (name, *result.steady_state)]
    parts += [
        f"{words} {', '.join(found)}"
        for words, found in (("held by", own), ("giving up", result.given_up))
        if found
    ]
    return "; ".join(parts)


class Writer:
    """Logs moves, then writes them. It knows which inputs do not follow."""

    def __init__(
        self, link: Link, desk: Desk, journal: Journal, system: ControlSystem, max_age: float
    ) -> None:
        self._max_age = max_age
        self._link, self._desk, self._journal, self._system = link, desk, journal, system
        self._failures: dict[str, int] = {}
        self._resting: dict[str, int] = {}
        self.problems: dict[str, str] = {}

    def withheld(self) -> set[str]:
        """Return the inputs that sit this sample out."""
        self._resting = {name: left - 1 for name, left in self._resting.items() if left}
        return set(self._resting)

    def _tolerance(self, name: str, value: float) -> float:
        return self._link.map.tags[name].tolerance or 1e-6 * abs(value) + 1e-12

    def _allowed(self, name: str, present: float, value: float) -> bool:
        limits, slack = self._desk.limits(name), 1e-9 * max(abs(present), 1)
        low, high = min(limits["min"], present), max(limits["max"], present)
        return low - slack <= value <= high + slack and abs(value - present) <= limits["max_move"] + slack

    def _checked(self, moves: Mapping[str, float], scan: Scan) -> dict[str, float]:
        """Read the plant once more, and keep the moves whose grounds still hold."""
        fresh, kept = self._link.scan(), {}
        # Sped up, a virtual plant can pass several scans in the time of one solve.
        patience = min(self._system.sample_time, math.inf if scan.speed else self._max_age)
        if fresh.run != scan.run or not 0 <= fresh.minutes - scan.minutes < patience:
            self._journal.note("alarm", "no move: the readings were old by the time it was ready")
            return {}
        for name, value in moves.items():
            present = scan.values[name].number
            same = abs(fresh.values[name].number - present) <= self._tolerance(name, present)
            if name in fresh.unavailable or not same:
                self._journal.note("alarm", "not moved: it was changed on the plant meanwhile", name)
            elif not self._allowed(name, present, value):
                self._journal.note("alarm", f"not moved: {value:g} is beyond its limits", name)
            elif (value := self._link.writable(name, value, present)) != present:
                kept[name] = value
        return kept

    def _prove(self, sent: Mapping[str, float]) -> dict[str, str]:
        """Write, read back, and return what is wrong with each input that did not follow."""
        refused = {name: f"write refused: {status}" for name, status in self._link.write(sent).items()}
        doubtful = dict.fromkeys(sent.keys() - refused.keys(), math.nan)
        for pause in (0.0, *_SETTLING):
            if doubtful:
                time.sleep(pause)
                found = self._link.read_back(list(doubtful))
                doubtful = {
                    n: v for n, v in found.items() if not abs(v - sent[n]) <= self._tolerance(n, sent[n])
                }
        return refused | {name: f"write not followed: it reads back {v:.6g}" for name, v in doubtful.items()}

    def _record(self, kind: str, moves: Mapping[str, float], decision: Decision, scan: Scan) -> None:
        reasons = {name: reason_for(name, decision, self._system) for name in moves}
        self._journal.record_moves(
            kind, {n: (scan.values[n].number, v, reasons[n]) for n, v in moves.items()}
        )

    def send(self, decision: Decision, scan: Scan, *, write: bool) -> dict[str, float]:
        """Return the inputs that the plant has taken; NaN for those of which that is unknown."""
        moves = {name: v for name, v in decision.inputs.items() if v != scan.values[name].number}
        if not (write and moves):
            self._record("advice", moves, decision, scan)
            return {}
        moves = self._checked(moves, scan)
        self._record("move", moves, decision, scan)
        try:
            failed = self._prove(moves) if moves else {}
        except LinkDown as error:
            for name in moves:
                self._journal.note("unconfirmed", f"the link broke during the write: {error}", name)
            return dict.fromkeys(moves, math.nan)
        for name in moves.keys() - failed.keys():
            self._failures.pop(name, None)
            self.problems.pop(name, None)
        for name, problem in failed.items():
            self._failures[name], self.problems[name] = self._failures.get(name, 0) + 1, problem
            if self._failures[name] >= _TRIES:
                self._resting[name] = _REST
                problem += f"; it counts as manual for {_REST} samples"
            self._journal.note("refused", problem, name)
        return {name: value for name, value in moves.items() if name not in failed}
