"""The tag map, bound to the nodes of one server."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from asyncua import Client, ua

from traywise.base.errors import InputError, suggest
from traywise.live.nodes import ADVANCE, CLOCK, INJECT, SPEED, STARTED, STATUS, STEP, TIME
from traywise.live.settings import HEARTBEAT, NAMESPACE, OpcUaTable, TagTable

Kind = ua.VariantType
REALS = (Kind.Float, Kind.Double)
NUMBERS = (*REALS, *(Kind(i) for i in range(Kind.Boolean.value, Kind.UInt64.value + 1)))
_WRITTEN = re.compile(r"(?:ns=(\d+);|nsu=(.+?);)?([isgb]=.+)", re.DOTALL)


@dataclass(frozen=True)
class Wanted:
    """What a controller reads: the tags that it cannot do without, and those that it only shows."""

    needed: list[str]
    shown: list[str]
    written: list[str]


@dataclass
class TagMap:
    """Nodes by tag. ``simulation`` has those of a virtual plant's clock, and is empty on any other server."""

    tags: dict[str, TagTable] = field(default_factory=dict)
    reads: dict[str, ua.NodeId] = field(default_factory=dict)
    writes: dict[str, ua.NodeId] = field(default_factory=dict)
    available: dict[str, ua.NodeId] = field(default_factory=dict)
    heartbeat: ua.NodeId | None = None
    simulation: dict[str, ua.NodeId] = field(default_factory=dict)
    kinds: dict[ua.NodeId, Kind] = field(default_factory=dict)
    set_aside: bool = False
    """The case's map is that of a real plant, and the server a virtual one."""


def node_id(text: str, namespace: str, namespaces: list[str]) -> ua.NodeId:
    match = _WRITTEN.fullmatch(text)
    index, uri, identifier = match.groups() if match else (None, None, f"s={text}")
    if index is None:
        if (uri := uri or namespace) not in namespaces:
            raise InputError(f"the server has no namespace '{uri}'. {suggest(uri, namespaces[1:])}")
        index = namespaces.index(uri)
    try:
        if identifier.startswith("s="):
            return ua.NodeId(identifier[2:], int(index))  # type: ignore[arg-type]
        return ua.NodeId.from_string(f"ns={index};{identifier}")
    except (ua.UaError, ValueError):
        raise InputError(f"'{text}' is no node identifier") from None


async def _kinds(client: Client, nodes: list[ua.NodeId]) -> dict[ua.NodeId, Kind]:
    """Return the type of each node that exists: its declared one if that is built in, else its value's."""
    declared = await client.uaclient.read_attributes(nodes, ua.AttributeIds.DataType)
    values = await client.uaclient.read_attributes(nodes, ua.AttributeIds.Value)
    kinds = {}
    for node, kind, value in zip(nodes, declared, values, strict=True):
        if kind.StatusCode and kind.StatusCode.is_good() and kind.Value:
            own = kind.Value.Value
            built_in = own.NamespaceIndex == 0 and own.Identifier in range(1, Kind.Variant.value)
            kinds[node] = Kind(own.Identifier) if built_in else (value.Value or ua.Variant()).VariantType
    return kinds


def _entries(table: OpcUaTable, tags: Mapping[str, TagTable], wanted: Wanted) -> dict[tuple[str, str], str]:
    entries = {("reads", name): tag.name for name, tag in tags.items()}
    entries |= {("writes", name): tags[name].write or tags[name].name for name in wanted.written}
    entries |= {("available", name): tag.available for name, tag in tags.items() if tag.available}
    return entries | ({("heartbeat", ""): table.heartbeat} if table.heartbeat and wanted.written else {})


async def _bind(
    client: Client, table: OpcUaTable, wanted: Wanted, namespaces: list[str]
) -> tuple[TagMap, list[str]]:
    names = [*wanted.needed, *(n for n in wanted.shown if n in table.tags or NAMESPACE in namespaces)]
    bound = TagMap({name: table.tags.get(name) or TagTable(name=name) for name in names})
    entries, nodes, problems = _entries(table, bound.tags, wanted), {}, {}
    for entry, text in entries.items():
        try:
            nodes[entry] = node_id(text, table.namespace, namespaces)
        except InputError as error:
            problems[entry] = str(error)
    bound.kinds = await _kinds(client, list(nodes.values())) if nodes else {}
    for (role, name), node in nodes.items():
        kind, text = bound.kinds.get(node), entries[role, name]
        if kind is None:
            problems[role, name] = f"the server has no variable '{text}'"
        elif role == "writes" and kind not in REALS:
            problems[role, name] = f"'{text}' is {kind.name}, but a set point must be Float or Double"
        elif role != "available" and kind not in (*NUMBERS, Kind.Null):
            problems[role, name] = f"'{text}' is {kind.name}, not a number"
        elif role == "writes" and node in bound.writes.values():
            problems[role, name] = f"another input is written to '{text}' too"
        elif role == "heartbeat":
            bound.heartbeat = node
        else:
            getattr(bound, role)[name] = node
    optional = set(wanted.shown) - set(table.tags)
    lines = [
        f"opcua.{f'tags.{n}' if n else role}: {what}"
        for (role, n), what in problems.items()
        if n not in optional
    ]
    return bound, list(dict.fromkeys(lines))


async def bind(client: Client, table: OpcUaTable, wanted: Wanted, source: str) -> TagMap:
    """Find every node, or raise an InputError that names each tag that does not fit."""
    namespaces = await client.get_namespace_array()
    simulation = {}
    if NAMESPACE in namespaces:
        own = (TIME, CLOCK, STARTED, SPEED, STEP, STATUS, ADVANCE, INJECT)
        simulation = {name: node_id(name, NAMESPACE, namespaces) for name in own}
        table = table.model_copy(update={"heartbeat": table.heartbeat or f"nsu={NAMESPACE};s={HEARTBEAT}"})
    bound, problems = await _bind(client, table, wanted, namespaces)
    mapped = table.tags or table.namespace != NAMESPACE
    if problems and simulation and mapped and not bound.reads.keys() & table.tags.keys():
        bound, problems = await _bind(client, OpcUaTable(heartbeat=HEARTBEAT), wanted, namespaces)
        bound.set_aside = True
    if problems:
        raise InputError("\n".join(f"{source}: {line}" for line in problems[:12]))
    bound.simulation = simulation
    return bound
