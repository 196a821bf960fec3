"""The steady state of a whole plant from nothing: group by group, at anchors first and then at the specs."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from traywise.base.errors import InfeasibleError, SolveError
from traywise.flowsheets.nodes.column.guess import guess_column
from traywise.flowsheets.nodes.column.node import ColumnNode
from traywise.flowsheets.nodes.column.stripped import guess_stripped, is_plain, is_stripped, stripped_anchors
from traywise.flowsheets.nodes.flash import HeaterNode
from traywise.flowsheets.quantity import Held, Hold
from traywise.flowsheets.solving.anchors import Style, choose_anchors
from traywise.flowsheets.solving.balance import Balances
from traywise.flowsheets.solving.counting import by_group, freedom
from traywise.flowsheets.solving.diagnosis import (
    CRITICAL,
    UNEXPLAINED,
    Obstacle,
    incondensable,
    limit_reached,
    listed,
    stalled,
)
from traywise.flowsheets.solving.group import Group
from traywise.flowsheets.solving.search import Search, Solution

_log = logging.getLogger(__name__)
#: How often the guesses go round a recycle.
_PASSES = 4
#: The first vapour fraction of a furnace that has no setting, and that must drive a column with no reboiler.
_VAPORISED = 0.6
#: Each try: whether the profile is flat, and the style of the anchors.
_TRIES: tuple[tuple[bool, Style], ...] = (
    (False, "specs"),
    (False, "products"),
    (True, "specs"),
    (True, "shares"),
)


class ColdStart:
    """``plant`` is the group of all units. With ``sized``, its sizes are kept."""

    def __init__(self, plant: Group, held: Held, sized: np.ndarray | None = None) -> None:
        self.plant, self.model, self.held, self._sized = plant, plant.model, held, sized is not None
        #: What a spec has set free starts at its table's value.
        self.released = {slot: hold for slot, hold in self.model.tabled.items() if slot not in held}
        self.z = self.model.compiled.start.copy()
        if sized is not None:
            for indices in (indices for column in plant.columns for indices in column.given):
                self.z[indices] = sized[indices]
        _store(self.z, self.released | held)

    def run(self) -> Solution:
        model, loose = self.model, False
        fixing: Held = {}
        parts = zip(
            model.network.groups, by_group(model, self.held), by_group(model, self.released), strict=True
        )
        for k, (nodes, held, released) in enumerate(sorted(parts, key=lambda part: bool(part[0][0].inlets))):
            if k == len(model.network.feeds) and (tied := Balances(model, self.z, self.held).redundant()):
                raise model.case.error("specs", tied)
            group, balanced = Group(model, nodes), not freedom(model, nodes, held)
            found = self._anchored(group, held, released)
            try:
                found = self._met(group, found, held, released) if balanced else found
            except SolveError:
                # A unit upstream may still be free to put it right.
                if not loose:
                    raise
                balanced = False
            self.z, fixing, loose = found.z, fixing | found.held, loose or not balanced
        found = Solution(self.z, fixing)
        return self._met(self.plant, found, self.held, self.released) if loose else found

    def _anchored(self, group: Group, held: Held, released: Held) -> Solution:
        try:
            return self._started(group, held, released)
        except SolveError as error:
            failure = error
        if found := self._from_lower_pressure(group, held, released):
            return found
        if isinstance(failure, InfeasibleError) or not group.nodes[0].inlets:
            raise failure
        cause = incondensable(group, self.z) or failure
        names = " with ".join(f"'{node.name}'" for node in group.nodes)
        raise self._against_the_balances([]) or SolveError(f"no steady state of {names} was found: {cause}")

    def _started(self, group: Group, held: Held, released: Held) -> Solution:
        """Return a steady state of the group at anchors."""
        failures: list[SolveError] = []
        for z, anchors, first_step in self._guesses(group, held, released, failures):
            if first_step > 1e3:
                with suppress(SolveError):
                    return Solution(group.jump(z, anchors, iterations=15), anchors)
            try:
                return Solution(group.start_up(z, anchors, first_step=first_step), anchors)
            except SolveError as error:
                _log.debug("no start at %s: %s", [slot for slot, hold in anchors.items() if hold.spec], error)
                failures.append(error)
        raise failures[0]

    def _guesses(
        self, group: Group, held: Held, released: Held, failures: list[SolveError]
    ) -> Iterator[tuple[np.ndarray, Held, float]]:
        """Yield a guess, its anchors and the first step of its start-up, the most promising first."""
        first, tried = group.nodes[0], set()
        if len(group.nodes) == 1 and isinstance(first, ColumnNode) and is_stripped(first) and is_plain(first):
            z = self._guess(group, released | held, flat=True)
            guess_stripped(first, z)
            data = {slot: hold for slot, hold in held.items() if not hold.spec}
            data |= {f"anchor {slot}": hold for slot, hold in released.items() if not hold.spec}
            anchors = stripped_anchors(first, self.model.paths, z, data)
            yield z, {f"anchor {s}" if h.spec else s: h for s, h in anchors.items()}, 1e4
        for flat, style in _TRIES:
            wanted = {
                s: h for s, h in (released | held).items() if style != "shares" or s in self.model.tabled
            }
            try:
                z = self._guess(group, wanted, flat)
                anchors = choose_anchors(group, z, held, released, style)
            except SolveError as error:
                failures.append(error)
                continue
            if (key := (flat, *anchors)) not in tried:
                tried.add(key)
                yield z, anchors, 1.0 if flat else 10.0

    def _guess(self, group: Group, held: Held, flat: bool) -> np.ndarray:
        model, z = self.model, self.z.copy()
        _store(z, held)
        streams = [
            s for s in model.network.streams.values() if model.nodes.get(s.target or "") in group.nodes
        ]
        ends = [
            (model.nodes[str(s.target)].port(s.target_port).indices, model.port(s.name).indices)
            for s in streams
        ]

        def connect() -> None:
            for inlet, outlet in ends:
                z[inlet] = z[outlet]

        with np.errstate(all="ignore"):
            for node in group.nodes * (_PASSES if len(group.nodes) > 1 and not flat else 1):
                connect()
                if isinstance(node, ColumnNode) and node.kind == "column":
                    guess_column(node, z, held, flat)
                else:
                    node.guess(z, self._furnace(node) | held)
            connect()
        fixed = {hold.quantity.index for hold in held.values()}
        for column in (c for c in group.columns if c.topology.has_tray_drops and not self._sized):
            for index, value in column.size(z).items():
                z[index] = z[index] if index in fixed else value
        return z

    def _furnace(self, node: object) -> Held:
        if isinstance(node, HeaterNode) and node.freedoms:
            target = self.model.network.streams[str(node.outlets["outlet"].name)].target
            column = self.model.nodes.get(target or "")
            if isinstance(column, ColumnNode) and is_stripped(column):
                quantity = self.model.paths[f"{node.name}.vapour_fraction"]
                return {quantity.slot: Hold(quantity, _VAPORISED)}
        return {}

    def _met(self, group: Group, anchored: Solution, held: Held, released: Held) -> Solution:
        """Go from the anchors to the specs, or say why that cannot be done."""
        search = Search(group, held, released)
        if found := search.run(anchored.z, anchored.held):
            return found
        complete = [obstacle for obstacle in search.obstacles if not obstacle.unmet]
        obstacles = list({id(o.spec): o for o in (complete or search.obstacles)[::-1]}.values())[::-1][:3]
        if error := self._against_the_balances(obstacles if complete else []):
            raise error
        critical = any(CRITICAL in obstacle.reason for obstacle in obstacles) and group is not self.plant
        if critical and (found := self._from_lower_pressure(group, held, released, obstacles)):
            return found
        specs = [hold for slot, hold in held.items() if hold.spec and slot not in anchored.held]
        if not complete:
            progress = group.follow(anchored.z, held)
            if progress.share == 1:
                return Solution(progress.z, held)
            if progress.share and (reason := limit_reached(group, progress.z, progress.refusal)):
                raise InfeasibleError(stalled(specs, progress.z, reason))
        lines = "\n".join(map(str, obstacles)) or f"no steady state was found at {listed(specs)}"
        raise (InfeasibleError if any(o.reason != UNEXPLAINED for o in complete) else SolveError)(lines)

    def _against_the_balances(self, obstacles: list[Obstacle]) -> InfeasibleError | None:
        balances = Balances(self.model, self.z, self.held)
        if not (conflict := balances.conflict()):
            return None
        lines = [str(o) for o in obstacles] or [balances.bound(spec, conflict) for spec in conflict[:4]]
        verb = "is" if len(conflict) == 1 else "together are"
        return InfeasibleError("\n".join([f"{listed(conflict)} {verb} against the mass balance.", *lines]))

    def _from_lower_pressure(
        self, group: Group, held: Held, released: Held, others: list[Obstacle] | None = None
    ) -> Solution | None:
        """Solve at a lower pressure and raise it, as far as the critical point allows."""
        slots = [
            slot for c in group.columns if (slot := f"{c.name}.pressure") in held and held[slot].value > 5e5
        ]
        if not (slots and self.model.method.root_count):
            return None
        for top in (0.6, 0.25):
            lower = held | {s: replace(held[s], value=top * min(held[s].value, 40e5)) for s in slots}
            with suppress(SolveError):
                found = self._started(group, lower, released)
                break
        else:
            return None
        if not freedom(self.model, group.nodes, held):
            found = Search(group, lower, released).run(found.z, found.held) or found
        goal = found.held | {slot: held[slot] for slot in slots}
        progress = group.follow(found.z, goal)
        if progress.share == 1:
            return None if others and goal.keys() != held.keys() else Solution(progress.z, goal)
        reason = (
            limit_reached(group, progress.z, progress.refusal)
            or f"the mixture then {CRITICAL}, or is near it"
        )
        unmet = tuple(hold for slot, hold in held.items() if slot not in goal)
        obstacles = [*(Obstacle(held[slot], progress.z, reason, unmet) for slot in slots), *(others or [])]
        lines = [str(obstacle) for obstacle in obstacles]
        if CRITICAL not in reason and not others:
            lines.insert(0, "the pressure is above the critical pressure of the mixture, or near it.")
        raise InfeasibleError("\n".join(lines))


def _store(z: np.ndarray, held: Held) -> None:
    for hold in held.values():
        if hold.quantity.index is not None:
            z[hold.quantity.index] = hold.value
