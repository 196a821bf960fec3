"""Options and steps that serve, control and demo share."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from traywise.base.errors import InputError
from traywise.cli.common import print_note

if TYPE_CHECKING:
    from traywise.live import Credentials


def _file(text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar="FILE", help=text)
    return option


CertificateOption = Annotated[
    Path | None, _file("This end's certificate. If neither it nor the key exists, both are made.")
]
KeyOption = Annotated[Path | None, _file("Its private key; any password goes in TRAYWISE_KEY_PASSWORD.")]
TrustOption = Annotated[list[Path] | None, _file("The certificate of the other end; repeatable.")]
UserOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The login; its password goes in TRAYWISE_OPCUA_PASSWORD.")
]
ScenarioOption = Annotated[str | None, typer.Option(metavar="NAME", help="Play this scenario's events.")]
ScanOption = Annotated[
    str | None, typer.Option(metavar="TIME", help="Time between readings. [default: [opcua]'s, or 30 s]")
]
ControllerOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The controller or structure. [default: the first]")
]
DurationOption = Annotated[
    str | None, typer.Option(metavar="TIME", help="Stop after this much plant time. [default: at Ctrl-C]")
]
NoiseOption = Annotated[
    bool | None, typer.Option("--noise/--no-noise", help="Measurement noise. [default: the scenario's]")
]
PagePortOption = Annotated[int, typer.Option(min=0, max=65535, help="The page's port; 0 is any free one.")]


def minutes(text: str | None, option: str) -> float | None:
    from traywise.base import units

    try:
        value = None if text is None else units.minutes(text)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
    if value is not None and not value > 0:
        raise InputError(f"{option}: must be positive, but is {text}")
    return value


def credentials(
    certificate: Path | None, key: Path | None, trust: list[Path] | None, user: str | None
) -> "Credentials":
    from traywise.live import Credentials

    given = Credentials(certificate, key, trust or (), user)
    if given.create():
        print_note(f"Made {certificate} and {key}. Give the other end {certificate} to trust.")
    return given


@contextmanager
def until_interrupted() -> Iterator[None]:
    """Make Ctrl-C, or a service manager's stop, a normal end."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGTERM, before)
