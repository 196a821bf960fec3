"""One scan of a live controller: read, screen, and when a sample is due decide, log and write."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from traywise.base.errors import InputError
from traywise.live.journal import Journal
from traywise.live.link import Link, LinkDown, Scan
from traywise.live.moves import Writer
from traywise.live.readings import Readings
from traywise.live.rto_process import SeparateRto
from traywise.live.session import Session
from traywise.live.settings import OpcUaTable
from traywise.live.simulator import stream_flows
from traywise.live.tagmap import Wanted
from traywise.mpc import ControlResult
from traywise.operation import ControlSystem, Decision, Process
from traywise.operation.process import PROFIT
from traywise.operation.settings import Scenario

#: Samples kept for the trends of the page.
_TRENDED = 600
#: Seconds between attempts to connect, and between looks at a plant in lock step that is on its way.
_RETRY, _POLL = 1.0, 0.02
#: Seconds by which a scan is aimed late, lest it come just before its sample is due.
_LATE = 0.005


class Scanner:
    """``lock`` is held while the control system is in use. What the page shows can be read without it."""

    def __init__(
        self,
        process: Process,
        system: ControlSystem,
        table: OpcUaTable,
        script: Scenario,
        link: Callable[[Wanted], Link],
        journal: Callable[[list[str]], Journal],
        write: bool,
    ) -> None:
        self.process, self.system, self._table = process, system, table
        self._meters = [tag for tag in getattr(system.rto, "meters", ()) if tag not in process.signals.all]
        needed = [*process.signals.all, *self._meters]
        logged = [*process.settings.record, *([PROFIT] if process.profit_unit else [])]
        shown = [n for n in dict.fromkeys([*logged, *table.tags, *stream_flows(process)]) if n not in needed]
        moved = [
            u for layer in (*system.controllers.values(), system.coordinator) if layer for u in layer.inputs
        ]
        wanted = Wanted(needed, shown, moved if write else [])
        self.link = link(wanted)
        self.journal = journal(list(dict.fromkeys([*needed, *logged])))
        self.session = Session(process, system, script, self.journal)
        self.writer = Writer(
            self.link, self.session.desk, self.journal, system, table.max_age or 3 * (table.scan or 0.0)
        )
        self.readings = Readings(process.signals, table)
        self._rto = SeparateRto(system.rto, process.case) if system.rto else None
        self.may_write, self.lock = write, threading.RLock()
        self.scan: Scan | None = None
        self.scanned = time.monotonic()
        self._beaten, self._asked = math.nan, -math.inf
        self.alarms: dict[str, str] = {}
        self.trend: deque[dict[str, Any]] = deque(maxlen=_TRENDED)
        self.rto_note = "the RTO has sent no targets yet" if system.rto else ""
        #: The last result of each controller and of the coordinator, with its time.
        self.results: dict[str | None, tuple[float, ControlResult]] = {}
        self.samples = 0
        try:
            self.session.restore()
        except InputError:
            self.close()
            raise

    @property
    def time(self) -> float:
        return self.journal.time

    @property
    def writing(self) -> bool:
        return self.may_write and not self.session.desk.advising

    def _alarm(self, key: str, problem: str, over: str = "back to normal") -> None:
        """Log a condition when it begins, changes and ends. ``key`` is a word, or "what:signal"."""
        if self.alarms.get(key, "") != problem:
            self.alarms = {k: v for k, v in (self.alarms | {key: problem}).items() if v}
            self.journal.note("alarm" if problem else "clear", problem or over, key.partition(":")[2])

    def _connect(self) -> None:
        self._asked = -math.inf
        try:
            self.link.connect()
        except InputError as error:
            if self.scan is None:
                raise
            raise LinkDown(str(error)) from None  # a server that is starting up may lack nodes for a while
        mode = "writing" if self.writing else "advising only"
        self.journal.note("link", f"connected to {self.link.endpoint}; {mode}")
        self.alarms = {key: text for key, text in self.alarms.items() if key != "link"}
        if self.link.map.set_aside:
            self.journal.note("link", "this is a virtual plant, whose own tags replace those of [opcua]")
        if self.may_write and not self.link.map.heartbeat:
            self.journal.note("link", "[opcua] names no heartbeat, so the plant cannot tell if this stops")

    def _decide(self, scan: Scan, readings: dict[str, float]) -> Decision:
        session, system, signals = self.session, self.system, self.process.signals
        session.play(scan.minutes)
        session.tell_disturbances(readings)
        session.desk.hand_over(scan.unavailable | self.writer.withheld())
        if self._meters:
            system.rto.tags = {tag: readings[tag] for tag in self._meters}  # type: ignore[union-attr]
        seeing = any(math.isfinite(readings[name]) for name in signals.outputs)
        own = {name: readings[name] for name in signals.all}
        decision = system.step(session.next_sample, own, move=seeing and not session.following)
        session.following &= not seeing
        session.next_sample = round(session.next_sample + system.sample_time, 9)
        new: dict[Any, Any] = {**decision.results, None: decision.coordination}
        self.results = self.results | {who: (decision.time, result) for who, result in new.items() if result}
        faults = {name: fault for _, result in self.results.values() for name, fault in result.faults.items()}
        for name in signals.all:
            self._alarm(f"use:{name}", faults.get(name, ""), "used again")
        self._alarm(
            "blind", "" if seeing else "no move: no output has a good reading", "outputs are read again"
        )
        failures = [f"{who}: {why}" for who, why in decision.failures.items() if who != "RTO"]
        self._alarm("solve", "; ".join(failures), "the controllers solve again")
        if decision.advice:
            self.rto_note = decision.advice.note
            self.journal.note("rto", f"RTO: {decision.advice.note}")
        return decision

    def _sample(self, scan: Scan) -> None:
        self.session.catch_up(self.time)
        readings = self.readings.sample()
        decision = self._decide(scan, readings)
        # Stored before the write, so that a restart cannot make this sample's move a second time.
        self.session.save()
        readings |= self.writer.send(decision, scan, write=self.writing)
        self.journal.record_sample(decision.time, readings)
        self.readings.latest = self.readings.latest | {name: readings[name] for name in decision.inputs}
        targets = {name: v for _, result in self.results.values() for name, v in result.targets.items()}
        targets[PROFIT] = self.system.profit_target
        row = {
            "time": decision.time,
            "values": readings,
            "targets": targets,
            "limits": dict(self.system.limits),
        }
        self.trend.append(row)
        self.samples += 1

    def _take(self, scan: Scan, until: float) -> None:
        if self.session.place(scan):
            self.readings.forget()
        if self._rto:
            self._rto.in_sample(scan.speed == 0)
        if not self.scan or self.scan.minutes != scan.minutes:
            self.scanned = time.monotonic()
        self.scan, self.journal.time = scan, scan.minutes + self.session.offset
        self.readings.take(scan)
        for name in self.process.signals.all:
            self._alarm(f"read:{name}", self.readings.problems.get(name, ""), "reads well again")
        self._alarm("plant", scan.failure and f"the plant has failed {scan.failure}", "the plant runs again")
        if self.session.next_sample - 1e-6 * self.system.sample_time <= self.time < until - 1e-6:
            self._sample(scan)
        if self.writing and self._beaten != scan.minutes:
            self._beaten, refusal = scan.minutes, self.link.beat()
            self._alarm("heartbeat", refusal and f"heartbeat refused: {refusal}", "heartbeat accepted")

    def _pace(self, scan: Scan, until: float) -> float:
        """Return the seconds from a scan to the next. In lock step, send the plant on instead."""
        period = self._table.scan or 0.0
        ahead = (self.session.next_sample - self.time - 1e-6 * period) % period + 1e-6 * period
        if scan.speed is None:
            return 60 * ahead + _LATE
        if scan.speed:  # a virtual plant's clock moves in steps, and is looked at twice in each
            return min(30 * min(period, scan.step) / scan.speed, 2)
        if self.time < until - 1e-6:
            self._asked = round(scan.minutes + ahead, 9)
            self.link.advance(self._asked)
        return 0.0

    def cycle(self, until: float = math.inf) -> float:
        """Scan once, run a sample if one is due before ``until``, and return the seconds to the next scan."""
        try:
            if not self.link.connected:
                self._connect()
            began, scan = time.monotonic(), self.link.scan()
            if scan.minutes < self._asked - 1e-6:
                return _POLL
            with self.lock:
                self._take(scan, until)
            return max(self._pace(scan, until) - (time.monotonic() - began), 0.0)
        except LinkDown as error:
            with self.lock:
                self.readings.forget()
                if "link" not in self.alarms:
                    self._alarm("link", f"no link to {self.link.endpoint}, so no moves: {error}")
            return _RETRY

    def close(self) -> None:
        if self._rto:
            self._rto.close()
        self.link.close()
        self.journal.close()
