"""A control system that is not ours, a link that can stall, and our commands as processes."""

import contextlib
import datetime
import json
import select
import socket
import subprocess
import sys
import threading
import time

import pandas as pd
from asyncua import Server, ua
from asyncua.crypto.permission_rules import UserRole
from asyncua.server.address_space import AttributeService

from traywise.live.background import Background

VENDOR = "http://vendor.example/dcs"
#: The signal that each node shows, and the factor that gives the signal. Steam is in lb/h here.
NODES = {
    "FC101.SP": ("reflux", 1),
    "FC102.SP": ("steam", 1 / 60),
    "FI100.PV": ("feed", 1),
    "AI101.PV": ("top", 1),
    1002: ("bottom", 1),
}
OPCUA = {
    "namespace": VENDOR,
    "heartbeat": "APC.WATCHDOG",
    "tags": {
        "reflux": {"name": "FC101.SP", "available": "FC101.MODE", "available_when": "RCAS"},
        "steam": {"name": "ns=3;s=FC102.SP", "scale": 1 / 60},
        "feed": "FI100.PV",
        "top": f"nsu={VENDOR};s=AI101.PV",
        "bottom": "ns=3;i=1002",
    },
}


class Dcs:
    """Float tags in namespace 3. It refuses a write with a time stamp, or of another type."""

    def __init__(self):
        self.background, self.writes, self.refused, self.ignored = Background(), [], set(), set()
        self.background.call(self._start())
        self.endpoint = f"opc.tcp://127.0.0.1:{self.server.bserver.port}"

    async def _start(self):
        server = self.server = Server()
        await server.init()
        server.set_endpoint("opc.tcp://127.0.0.1:0")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        await server.register_namespace("urn:padding")
        assert await server.register_namespace(VENDOR) == 3
        values = dict.fromkeys(NODES, ua.Variant(0.0, ua.VariantType.Float))
        values |= {"APC.WATCHDOG": ua.Variant(0, ua.VariantType.Int16), "FC101.MODE": ua.Variant("RCAS")}
        for name, value in values.items():
            node = await server.nodes.objects.add_variable(ua.NodeId(name, 3), str(name), value)
            await node.set_writable()
        dcs = self

        class Strict(AttributeService):
            async def write(self, params, user=None):
                if user is None or user.role == UserRole.Admin:
                    return await super().write(params)
                return [await self.one(item, user) for item in params.NodesToWrite]

            async def one(self, item, user):
                name = item.NodeId.Identifier
                if item.Value.SourceTimestamp or item.Value.ServerTimestamp:
                    return ua.StatusCode(ua.StatusCodes.BadWriteNotSupported)
                if name in dcs.refused:
                    return ua.StatusCode(ua.StatusCodes.BadUserAccessDenied)
                if name in dcs.ignored:
                    return ua.StatusCode()
                (status,) = await super().write(ua.WriteParameters([item]), user)
                if status.is_good():
                    dcs.writes.append((name, item.Value.Value.Value))
                return status

        server.iserver.attribute_service = Strict(server.iserver.aspace)
        await server.start()

    def put(self, name, value, status=ua.StatusCodes.Good, minutes_old=0):
        stamp = datetime.datetime.now(datetime.UTC) - datetime.timedelta(minutes=minutes_old)
        variant = ua.Variant(value) if isinstance(value, str) else ua.Variant(value, ua.VariantType.Float)
        data = ua.DataValue(variant, ua.StatusCode(status), SourceTimestamp=stamp)
        self.background.call(self.server.write_attribute_value(ua.NodeId(name, 3), data))

    def get(self, name):
        return self.server.read_attribute_value(ua.NodeId(name, 3)).Value.Value

    def close(self):
        self.background.call(self.server.stop())
        self.background.close()


class Relay:
    """Passes bytes between a client and a server on loopback. While ``stalled``, they are lost."""

    def __init__(self, endpoint):
        self._target, self.stalled, self._open = int(endpoint.rpartition(":")[2]), False, True
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.endpoint = f"opc.tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.seen = bytearray()
        self._thread = threading.Thread(target=self._pump, daemon=True)
        self._thread.start()

    def _pump(self):
        other = {}
        while self._open:
            for ready in select.select([self._listener, *other], [], [], 0.05)[0]:
                if ready is self._listener:
                    near, far = ready.accept()[0], socket.create_connection(("127.0.0.1", self._target))
                    other |= {near: far, far: near}
                elif ready in other:
                    with contextlib.suppress(OSError):
                        if data := ready.recv(65536):
                            self.seen += data
                            if not self.stalled:
                                other[ready].sendall(data)
                            continue
                    for end in (ready, other.pop(ready)):
                        other.pop(end, None)
                        end.close()
        for end in (*other, self._listener):
            end.close()

    def close(self):
        self._open = False
        self._thread.join()


class Command:
    """A traywise command in its own process. ``started`` is the line that it prints once it is up."""

    def __init__(self, *arguments):
        command = [sys.executable, "-m", "traywise", *map(str, arguments), "--json"]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.started = json.loads(self.process.stdout.readline())

    def kill(self):
        self.process.kill()
        self.process.communicate()


def until(condition, seconds=120):
    end = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.05)
    return result


def history(folder):
    return pd.read_csv(folder / "history.csv", index_col="time_min")


def journal(folder, *kinds):
    entries = pd.read_csv(folder / "journal.csv")
    return entries[entries["kind"].isin(kinds)] if kinds else entries


def assert_moves_within_limits(folder, inputs):
    moves = journal(folder, "move")
    assert len(moves)
    for name, signal in inputs.items():
        own = moves[moves["signal"] == name]
        assert ((own["to"] - own["from"]).abs() <= signal.max_move + 1e-12).all()
        assert own["to"].between(signal.min, signal.max).all()
        assert own["time_min"].is_unique
