"""Safe by default: the guards on listening, and secured links on loopback."""

import socket
import subprocess
import sys
from dataclasses import replace

import pytest
from asyncua.sync import Client

from traywise.base.errors import InputError
from traywise.live import Credentials, LiveController, PlantServer

from .rigs import Relay, history

PASSWORD = "correct horse battery"


@pytest.fixture
def no_sockets(monkeypatch):
    def forbidden(*arguments):
        raise AssertionError("a socket was used")

    for method in ("bind", "connect", "connect_ex"):
        monkeypatch.setattr(socket.socket, method, forbidden)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["serve", "--host", "0.0.0.0"], "needs certificates and a login"),
        (["serve", "--host", ""], "needs certificates and a login"),
        (["serve", "--host", "::", "--user", "apc"], "--certificate, --key, --trust, a password in"),
        (["serve", "--speed", "0"], "must be positive"),
        (["serve", "--scenario", "fed"], "Did you mean 'feed'"),
        (["control", "--endpoint", "opc.tcp://127.0.0.1:1", "--page-host", "0.0.0.0"], "needs a token"),
        (["control", "--endpoint", "opc.tcp://127.0.0.1:1", "--user", "apc"], "is missing: --certificate"),
        (["control", "--endpoint", "opc.tcp://apc:hunter2@127.0.0.1:1"], "leave the login out"),
        (["control", "--endpoint", "127.0.0.1"], "expected opc.tcp://HOST:PORT"),
        (["demo", "--duration", "5 kg"], "--duration"),
    ],
)
def test_refusals_come_before_any_socket(cli, no_sockets, arguments, words):
    outcome = cli(arguments[0], "wood-berry", *arguments[1:])
    assert outcome.status == 2
    assert words in outcome.err
    assert "hunter2" not in outcome.err


def test_without_asyncua_the_message_says_what_to_install():
    code = (
        "import sys; sys.modules['asyncua'] = None; import traywise.cli as c; c.main(['serve', 'wood-berry'])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (
        2,
        "error: live operation needs asyncua: pip install 'traywise[opcua]'\n",
    )


@pytest.fixture(scope="module")
def ends(tmp_path_factory):
    folder, made = tmp_path_factory.mktemp("keys"), {}
    for name, peer in (("plant", "apc"), ("apc", "plant"), ("stranger", "plant")):
        files = folder / f"{name}.der", folder / f"{name}.key", [folder / f"{peer}.der"]
        made[name] = Credentials(*files, "apc", PASSWORD, "key words" if name == "apc" else None)
        assert made[name].create()
        assert not made[name].create()
    return made


@pytest.fixture(scope="module")
def secured(wood_berry, ends):
    with PlantServer(wood_berry, port=0, lock_step=True, credentials=ends["plant"]) as running:
        yield running


def test_a_signed_and_encrypted_link_with_a_login_shows_no_secret(wood_berry, secured, ends, tmp_path, stack):
    relay, lines = Relay(secured.endpoint), []
    stack.callback(relay.close)
    with LiveController(
        wood_berry, relay.endpoint, tmp_path, write=True, credentials=ends["apc"], progress=lines.append
    ) as live:
        live.scan()
        live.inject({"set": {"feed": 0.3}})
        live.run(3)
    assert history(tmp_path)["steam"].iloc[-1] > 1.72
    assert b"Basic256Sha256" in relay.seen
    assert b"reflux" not in relay.seen
    assert PASSWORD.encode() not in relay.seen
    assert PASSWORD not in "".join(
        [*lines, repr(ends["apc"]), *(path.read_text() for path in tmp_path.iterdir())]
    )
    assert sys.platform == "win32" or ends["apc"].key.stat().st_mode & 0o077 == 0


def test_only_the_trusted_client_with_the_right_login_gets_in(wood_berry, secured, ends, tmp_path):
    apc = ends["apc"]
    for credentials, words in [
        (None, "takes only secured links"),
        (replace(apc, password="wrong"), "refused the login"),
        (replace(apc, user="admin"), "refused the login"),
        (replace(apc, user=None), "refused the login"),
        (ends["stranger"], "refused the login"),
        (replace(apc, trusted=[ends["stranger"].certificate]), "not the one given with --trust"),
        (replace(apc, key_password=None), "TRAYWISE_KEY_PASSWORD"),
        (replace(ends["stranger"], key=ends["plant"].key), "not the key of"),
        (replace(apc, certificate=apc.key), "not a certificate"),
    ]:
        with (
            pytest.raises(InputError, match=words),
            LiveController(wood_berry, secured.endpoint, tmp_path, credentials=credentials) as live,
        ):
            live.scan()


def test_the_right_login_is_not_enough_on_a_plain_link(secured):
    client = Client(secured.endpoint, timeout=60)
    client.set_user("apc"), client.set_password(PASSWORD)
    with pytest.raises(Exception, match="No matching endpoints|Bad"), client:
        client.get_node("ns=2;s=reflux").read_value()
