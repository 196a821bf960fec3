"""The connection to an OPC UA server: scans in, set points out."""

import concurrent.futures
import contextlib
import datetime
import math
import socket
import struct
import sys
import threading
import time
from collections.abc import Callable, Coroutine, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar
from urllib.parse import urlparse

import numpy as np
from asyncua import Client, ua
from asyncua.crypto import security_policies

from traywise.base.errors import InputError
from traywise.live.background import Background
from traywise.live.nodes import ADVANCE, CLOCK, INJECT, SPEED, STARTED, STATUS, STEP, TIME
from traywise.live.security import PASSWORD_VARIABLE, Credentials
from traywise.live.settings import OpcUaTable
from traywise.live.tagmap import REALS, Kind, TagMap, Wanted, bind

T = TypeVar("T")

_SERVER_TIME = ua.NodeId(ua.Int32(ua.ObjectIds.Server_ServerStatus_CurrentTime))
#: In order of preference.
_POLICIES = (
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
)
_REFUSALS = ("BadUserAccessDenied", "BadIdentityToken", "BadCertificate", "BadSecurity")


class LinkDown(Exception):
    """The server does not answer. The connection has been dropped."""


@dataclass(frozen=True)
class Value:
    """A tag as read, in the signal's unit. ``age`` is in minutes, by the server's own clock."""

    number: float
    problem: str = ""
    age: float = 0.0
    stamp: datetime.datetime | None = None


@dataclass(frozen=True)
class Scan:
    """All tags, from one request. ``speed`` is None on a real plant, and 0 in lock step."""

    minutes: float
    values: dict[str, Value]
    unavailable: set[str] = field(default_factory=set)
    run: str = ""
    """Differs between two runs of a virtual plant."""
    speed: float | None = None
    step: float = 0.0
    failure: str = ""


def wall_minutes() -> float:
    return time.time() / 60


def _content(data: ua.DataValue) -> Any:
    """Return a value if its quality is good, and else None."""
    return data.Value.Value if data.Value and (not data.StatusCode or data.StatusCode.is_good()) else None


def check_endpoint(endpoint: str, credentials: Credentials) -> None:
    if "@" in endpoint:
        raise InputError(f"--endpoint: leave the login out of it: use --user and {PASSWORD_VARIABLE}")
    try:
        url = urlparse(endpoint)
        complete = url.scheme == "opc.tcp" and url.hostname and url.port
    except ValueError:
        complete = False
    if not complete:
        raise InputError(f"--endpoint {endpoint}: expected opc.tcp://HOST:PORT")
    if credentials.given and (lacking := credentials.lacking(login=False)):
        raise InputError(f"a secured link, which a login needs too, is missing: {lacking}")


class Link:
    """Any failure of a request drops the connection and raises LinkDown. Nothing is ever sent again."""

    def __init__(
        self, endpoint: str, table: OpcUaTable, wanted: Wanted, credentials: Credentials, source: str
    ) -> None:
        self.endpoint, self._table, self._wanted, self._source = endpoint, table, wanted, source
        self._credentials, self._trusted = credentials, credentials.peers()
        self._identity = credentials.identity() if credentials.given else None
        self._seconds = 60 * table.timeout
        self._background: Background | None = None
        self._lock = threading.RLock()
        self._beats = 0
        self.map = TagMap()

    @property
    def connected(self) -> bool:
        return self._background is not None

    async def _secure(self, client: Client) -> None:
        offers, mode = await client.connect_and_get_server_endpoints(), ua.MessageSecurityMode.SignAndEncrypt
        if not self._identity:
            if all(offer.SecurityMode != ua.MessageSecurityMode.None_ for offer in offers):
                raise InputError(
                    f"{self.endpoint} takes only secured links: give --certificate, --key and --trust"
                )
            return
        secure = {offer.SecurityPolicyUri: offer for offer in offers if offer.SecurityMode == mode}
        if not (policy := next((policy for policy in _POLICIES if policy.URI in secure), None)):
            raise InputError(f"{self.endpoint} offers no signed and encrypted link with SHA-256")
        shown = secure[policy.URI].ServerCertificate or b""
        if not (peer := next((peer for peer in self._trusted if shown.startswith(peer)), None)):
            raise InputError(f"{self.endpoint}: its certificate is not the one given with --trust")
        client.application_uri = self._identity.uri
        await client.set_security(policy, self._identity.certificate, self._identity.key, None, peer, mode)
        if self._credentials.user:
            client.set_user(self._credentials.user)
            client.set_password(self._credentials.password or "")

    async def _connect(self) -> None:
        client = self._client = Client(self.endpoint, self._seconds, watchdog_intervall=2 * self._seconds)
        client.name = client.description = "Traywise controller"
        client.session_timeout = 60_000 + int(4000 * self._seconds)
        await self._secure(client)
        try:
            await client.connect()
        except ua.UaStatusCodeError as error:
            if (name := ua.StatusCode(error.code).name).startswith(_REFUSALS):
                raise InputError(f"{self.endpoint} refused the login or the certificate: {name}") from None
            raise
        self.map = await bind(client, self._table, self._wanted, self._source)

    def _call(self, work: Callable[[], Coroutine[Any, Any, T]], requests: int = 1) -> T:
        with self._lock:
            if not self._background:
                raise LinkDown("not connected")
            try:
                return self._background.call(work(), requests * self._seconds)
            except InputError:
                self.close()
                raise
            # asyncua reports a broken link with many types, a bare Exception among them.
            except (Exception, concurrent.futures.CancelledError) as error:
                self.close(politely=False)
                silent = isinstance(error, TimeoutError) or isinstance(error.__cause__, TimeoutError)
                reason = f"no answer in {self._seconds:g} s" if silent else str(error) or type(error).__name__
                raise LinkDown(reason) from None

    def connect(self) -> None:
        with self._lock:
            self._background = Background()
            self._call(self._connect, 3)

    async def _drop(self) -> None:
        """Reset the connection: after a plain close, the system would still deliver a write, however late."""
        protocol: Any = self._client.uaclient.protocol
        if protocol and protocol.transport:
            no_linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
            with contextlib.suppress(OSError):
                protocol.transport.get_extra_info("socket").setsockopt(
                    socket.SOL_SOCKET, socket.SO_LINGER, no_linger
                )
            protocol.transport.abort()

    def close(self, *, politely: bool = True) -> None:
        with self._lock:
            if background := self._background:
                self._background = None
                for ending in [self._client.disconnect, self._drop][not politely :]:
                    with contextlib.suppress(Exception):
                        background.call(ending(), 2)
                background.close()

    def _read(self, nodes: list[ua.NodeId]) -> dict[ua.NodeId, ua.DataValue]:
        request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Both)
        request.NodesToRead = [ua.ReadValueId(node, ua.AttributeIds.Value) for node in nodes]
        return dict(zip(nodes, self._call(lambda: self._client.uaclient.read(request)), strict=False))

    def _value(self, name: str, data: ua.DataValue, now: datetime.datetime | None = None) -> Value:
        tag, raw = self.map.tags[name], _content(data)
        if data.StatusCode and not data.StatusCode.is_good():
            return Value(math.nan, f"quality {data.StatusCode.name}")
        if not isinstance(raw, int | float) or not math.isfinite(raw):
            return Value(math.nan, "not a number")
        stamp = data.SourceTimestamp or data.ServerTimestamp
        age = (now - stamp).total_seconds() / 60 if now and stamp else 0.0
        return Value(raw * tag.scale + tag.offset, "", age, stamp)

    def scan(self) -> Scan:
        bound, asked = self.map, wall_minutes()
        clock = {name: node for name, node in bound.simulation.items() if name != INJECT}
        data = self._read([_SERVER_TIME, *clock.values(), *bound.reads.values(), *bound.available.values()])
        own = {name: _content(data[node]) for name, node in clock.items()}
        now = own.get(CLOCK) or _content(data[_SERVER_TIME]) or datetime.datetime.now(datetime.UTC)
        values = {name: self._value(name, data[node], now) for name, node in bound.reads.items()}
        refusing = {
            n for n, node in bound.available.items() if _content(data[node]) != bound.tags[n].available_when
        }
        if own.get(TIME) is None:
            return Scan(asked, values, refusing)
        return Scan(own[TIME], values, refusing, str(own[STARTED]), own[SPEED], own[STEP], own[STATUS] or "")

    def _write(self, values: Mapping[ua.NodeId, Any]) -> list[ua.StatusCode]:
        # No time stamp: many servers refuse a write that has one.
        data = [
            ua.DataValue(ua.Variant(v, self.map.kinds.get(node, Kind.Double))) for node, v in values.items()
        ]
        return self._call(lambda: self._client.uaclient.write_attributes(list(values), data))

    def _raw(self, name: str, value: float) -> float:
        return (value - self.map.tags[name].offset) / self.map.tags[name].scale

    def writable(self, name: str, value: float, present: float) -> float:
        """Round a new value to what the input's node can hold, toward the ``present`` one."""
        if self.map.kinds[self.map.writes[name]] != Kind.Float:
            return value
        tag, start, raw = self.map.tags[name], self._raw(name, present), self._raw(name, value)
        single = np.float32(raw)
        if abs(float(single) - start) > abs(raw - start):
            single = np.nextafter(single, np.float32(start))
        return float(single) * tag.scale + tag.offset

    def write(self, values: Mapping[str, float]) -> dict[str, str]:
        """Write inputs, and return the status of each that the server refused."""
        results = self._write(
            {self.map.writes[name]: self._raw(name, value) for name, value in values.items()}
        )
        return {
            name: status.name for name, status in zip(values, results, strict=False) if not status.is_good()
        }

    def read_back(self, names: list[str]) -> dict[str, float]:
        data = self._read([self.map.writes[name] for name in names])
        return {name: self._value(name, data[self.map.writes[name]]).number for name in names}

    def beat(self) -> str:
        """Change the heartbeat tag, if there is one. Return the server's status if it refused."""
        if not (node := self.map.heartbeat):
            return ""
        self._beats, kind = (self._beats + 1) % 100, self.map.kinds[node]
        value = (
            bool(self._beats % 2) if kind == Kind.Boolean else (float if kind in REALS else int)(self._beats)
        )
        (status,) = self._write({node: value})
        return "" if status.is_good() else status.name

    def advance(self, minutes: float) -> None:
        """Ask a virtual plant in lock step to march until its clock shows ``minutes``."""
        self._write({self.map.simulation[ADVANCE]: float(minutes)})

    def inject(self, event: str) -> str:
        """Hand a virtual plant an event as JSON, and return its objection, if any."""
        method = self.map.simulation[INJECT]
        folder = ua.NodeId("/Simulation", method.NamespaceIndex)  # type: ignore[arg-type]
        return self._call(lambda: self._client.get_node(folder).call_method(method, event)) or ""
