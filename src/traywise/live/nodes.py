"""The virtual plant's address space."""

import datetime
from typing import Any

from asyncua import Node, Server, ua

from traywise.live.settings import HEARTBEAT, NAMESPACE
from traywise.live.simulator import Point, Simulator

TIME, CLOCK, STARTED = "Simulation.Time", "Simulation.Clock", "Simulation.Started"
SPEED, STATUS, STEP = "Simulation.Speed", "Simulation.Status", "Simulation.Step"
ADVANCE, INJECT = "Simulation.AdvanceTo", "Simulation.Inject"
_QUALITY = {
    "failed": ua.StatusCodes.BadDeviceFailure,
    "bad": ua.StatusCodes.BadSensorFailure,
    "missing": ua.StatusCodes.BadNoCommunication,
}


def _argument(name: str, description: str) -> ua.Argument:
    text = ua.NodeId(ua.Int32(ua.ObjectIds.String))
    return ua.Argument(Name=name, DataType=text, ValueRank=-1, Description=ua.LocalizedText(description))


class AddressSpace:
    """A node for each tag under its name, and for a signal a second one under its path."""

    def __init__(self, server: Server, simulator: Simulator) -> None:
        self._server, self._simulator = server, simulator
        self._started = datetime.datetime.now(datetime.UTC)
        self._index = 0
        #: The tag that each node identifier stands for.
        self.tags: dict[str, str] = {}

    def node_id(self, name: str) -> ua.NodeId:
        return ua.NodeId(name, self._index)  # type: ignore[arg-type]

    def name_of(self, node: ua.NodeId) -> str:
        return str(node.Identifier) if node.NamespaceIndex == self._index else ""

    async def _folder(self, parent: Node, name: str) -> Node:
        return await parent.add_folder(self.node_id(f"/{name}"), ua.QualifiedName(name, self._index))

    async def _variable(
        self, folder: Node, name: str, label: str, value: Any, text: str, writable: bool
    ) -> Node:
        node = await folder.add_variable(self.node_id(name), ua.QualifiedName(label, self._index), value)
        await node.write_attribute(
            ua.AttributeIds.Description, ua.DataValue(ua.Variant(ua.LocalizedText(text)))
        )
        await node.set_writable(writable)
        return node

    async def _analog(self, folder: Node, name: str, point: Point) -> None:
        node = await self._variable(folder, name, name, 0.0, point.description, point.limits is not None)
        await node.delete_reference(
            ua.ObjectIds.BaseDataVariableType, ua.ObjectIds.HasTypeDefinition, True, False
        )
        await node.add_reference(ua.ObjectIds.AnalogItemType, ua.ObjectIds.HasTypeDefinition, True, False)
        text = ua.LocalizedText(point.unit)
        properties = {
            "EURange": (ua.Range(*map(float, point.range)), ua.ObjectIds.Range),
            "EngineeringUnits": (ua.EUInformation("", -1, text, text), ua.ObjectIds.EUInformation),
        }
        for key, (value, kind) in properties.items():
            await node.add_property(
                self.node_id(f"{name}/{key}"), ua.QualifiedName(key, 0), value, datatype=kind
            )
        self.tags[name] = point.name

    async def build(self, title: str, speed: float, inject: Any) -> None:
        self._index = await self._server.register_namespace(NAMESPACE)
        plant = await self._server.nodes.objects.add_folder(
            self.node_id("/"), ua.QualifiedName(title, self._index)
        )
        points = self._simulator.points
        entries = {name: (point.folder, point) for name, point in points.items()}
        entries |= {p.path: ("Paths", p) for p in points.values() if p.path and p.path not in points}
        used = dict.fromkeys([*(folder for folder, _ in entries.values()), "Simulation", "Controller"])
        folders = {name: await self._folder(plant, name) for name in used}
        for name, (folder, point) in entries.items():
            await self._analog(folders[folder], name, point)
        for name, value, text, writable in [
            (TIME, 0.0, "Minutes of plant time since the start", False),
            (CLOCK, self._started, "The plant's time, by which values are stamped", False),
            (STARTED, self._started, "When this run began", False),
            (SPEED, float(speed), "Plant time over real time; 0 in lock step", False),
            (STEP, float(self._simulator.step), "Minutes in one step", False),
            (STATUS, "", "Why the plant has failed, if it has", False),
            (ADVANCE, 0.0, "In lock step, write the minutes at which Time is to be", not speed),
            (HEARTBEAT, 0.0, "Counted up by a controller that writes", True),
        ]:
            folder, label = name.split(".")
            await self._variable(folders[folder], name, label, value, text, writable)
        await folders["Simulation"].add_method(
            self.node_id(INJECT),
            ua.QualifiedName("Inject", self._index),
            inject,
            [_argument("event", "A scenario's event, as JSON: set, ramp, bias, faults")],
            [_argument("problem", "Empty, or why it was refused")],
        )
        await self.publish()

    def _stamp(self, minutes: float) -> Any:
        return self._started + datetime.timedelta(minutes=minutes)

    async def put(self, name: str, value: Any, minutes: float | None = None, fault: str = "") -> None:
        data = ua.DataValue(
            ua.Variant(value),
            ua.StatusCode(_QUALITY.get(fault, ua.StatusCodes.Good)),  # type: ignore[arg-type]
            SourceTimestamp=self._stamp(self._simulator.time if minutes is None else minutes),
            ServerTimestamp=datetime.datetime.now(datetime.UTC),  # type: ignore[arg-type]
        )
        await self._server.write_attribute_value(self.node_id(name), data)

    async def publish(self, only: str | None = None) -> None:
        """Show the simulator's present values: all and the clock, or those of one tag."""
        plant = self._simulator
        for node, tag in self.tags.items():
            if only in (None, tag):
                await self.put(node, float(plant.values[tag]), plant.stamps[tag], plant.fault(tag))
        if only is None:
            await self.put(STATUS, plant.failure)
            await self.put(CLOCK, self._stamp(plant.time))
            await self.put(TIME, float(plant.time))
