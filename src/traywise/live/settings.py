"""The [opcua] section of a case file."""

from typing import Any

from pydantic import Field, field_validator

from traywise.base.errors import suggest
from traywise.base.schema import Minutes, Named, Table
from traywise.operation.process import PROFIT, Process
from traywise.operation.settings import RtoTiming

#: The namespace of the virtual plant's nodes.
NAMESPACE = "urn:traywise:plant"
HEARTBEAT = "Controller.Heartbeat"
_USUAL_SCAN = 0.5


class TagTable(Named):
    """Where a signal is on the server. A plain string stands for ``name``."""

    name: str = Field(min_length=1)
    """Its node: "ns=3;s=FC101.SP", "nsu=URI;i=1001", or a string identifier in ``namespace``. For an input,
    that of its set point."""
    write: str | None = None
    """The node to which an input is written, if that is another."""
    available: str | None = None
    """A node that says whether the input's loop accepts remote set points. If not, it counts as manual."""
    available_when: bool | int | str = True
    """The value of ``available`` that means yes, such as "RCAS"."""
    scale: float = 1.0
    """The signal is ``scale`` times the node's value, plus ``offset``."""
    offset: float = 0.0
    """See ``scale``."""
    max_age: Minutes | None = Field(default=None, gt=0)
    """A value with an older time stamp is not used. The default is that of [opcua]; an input has none."""
    frozen_after: Minutes | None = Field(default=None, gt=0)
    """A value that has not changed at all for this long is not used, whatever its time stamp."""
    tolerance: float | None = Field(default=None, gt=0)
    """How far an input may read back from what was written. The default is a millionth of its value."""

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if not scale:
            raise ValueError("cannot be 0")
        return scale


class OpcUaTable(Table):
    """The link to a plant. Logins and keys are given to the command, never here."""

    namespace: str = NAMESPACE
    """The URI of the namespace of nodes that are given by a bare identifier."""
    tags: dict[str, TagTable] = {}
    """The node of each signal, and of any meter, path of control.record or "profit_per_h". A signal that is
    left out is looked for under its own name."""
    heartbeat: str | None = None
    """A node that a writing controller counts up, or toggles, at each scan."""
    scan: Minutes | None = Field(default=None, gt=0)
    """Time between readings, and the virtual plant's step. The default is 30 s, or the nearest time that
    divides the sample time."""
    average: Minutes | None = Field(default=None, ge=0)
    """The time over which readings are averaged. The default is the sample time; 0 takes the last alone."""
    max_age: Minutes | None = Field(default=None, gt=0)
    """A measurement with an older time stamp is not used. The default is three scans. An analyser gets its
    period on top, twice."""
    timeout: Minutes = Field(default=10 / 60, gt=0)
    """How long to wait for the server's answer before connecting anew."""
    rto: RtoTiming | None = None
    """When the RTO runs, as in a scenario. With "cycle" the [measurements] are read too."""


def read_settings(process: Process, **given: Any) -> OpcUaTable:
    """Return the case's table with ``given`` laid over it, and with ``scan`` and ``average`` filled in."""
    changes = {key: value for key, value in given.items() if value is not None}
    case, signals = process.case.merged({"opcua": changes}), process.signals
    table = case.section("opcua", OpcUaTable)
    if not (signals.inputs and signals.outputs):
        section = "outputs" if signals.inputs else "inputs"
        raise case.error(section, "live operation needs at least one input and one output")
    known = [*signals.all, *case.document.get("measurements", ()), *process.settings.record, PROFIT]
    for name, tag in table.tags.items():
        if name not in known:
            raise case.error(f"opcua.tags.{name}", f"no such signal or meter. {suggest(name, known)}")
        if (tag.write or tag.available) and name not in signals.inputs:
            raise case.error(f"opcua.tags.{name}", "only an input can have 'write' or 'available'")
    sample = process.sample_time
    scan = sample / max(round(sample / (table.scan or _USUAL_SCAN)), 1)
    if table.scan and abs(scan - table.scan) > 1e-6 * scan:
        raise case.error("opcua.scan", f"{table.scan:g} min does not divide the sample time, {sample:g} min")
    average = sample if table.average is None else table.average
    return table.model_copy(update={"scan": scan, "average": average})
