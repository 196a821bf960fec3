"""traywise control: MPC and RTO as the client of an OPC UA server, with the operator's page."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from traywise.cli import live_options as options
from traywise.cli.common import CaseArgument, JsonOption, print_json, print_note
from traywise.cli.data_options import result_folder


def control(
    case: CaseArgument,
    endpoint: Annotated[str, typer.Option(metavar="URL", help="The server: opc.tcp://HOST:PORT.")],
    write: Annotated[
        bool, typer.Option("--write", help="Write set points. Without it, only advise.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Folder for the log and the state. [default: NAME-live]"),
    ] = None,
    controller: options.ControllerOption = None,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A stored linear model for the controllers.")
    ] = None,
    scenario: options.ScenarioOption = None,
    scan: options.ScanOption = None,
    average: Annotated[
        str | None, typer.Option(metavar="TIME", help="Average over this; 0 for none. [default: the sample]")
    ] = None,
    rto: Annotated[
        str | None, typer.Option(metavar="WHEN", help="events, steady, periodic, cycle, start or off.")
    ] = None,
    duration: options.DurationOption = None,
    wait: Annotated[str, typer.Option(metavar="TIME", help="How long to try for a first answer.")] = "1 min",
    page: Annotated[bool, typer.Option(help="Serve the operator's page.")] = True,
    page_host: Annotated[
        str, typer.Option(help="Where the page listens. Beyond loopback, it needs TRAYWISE_PAGE_TOKEN.")
    ] = "127.0.0.1",
    page_port: options.PagePortOption = 8050,
    certificate: options.CertificateOption = None,
    key: options.KeyOption = None,
    trust: options.TrustOption = None,
    user: options.UserOption = None,
    as_json: JsonOption = False,
) -> None:
    """Control a plant over OPC UA, until Ctrl-C. This is not a safety system."""
    from traywise.base.case import load_case
    from traywise.linear.exchange import read_model
    from traywise.live import LiveController, OperatorPage

    length, patience = options.minutes(duration, "--duration"), options.minutes(wait, "--wait")
    if page:
        OperatorPage.check(page_host)
    loaded = load_case(case)
    folder = result_folder(out, loaded.name, "-live")
    live = LiveController(
        loaded,
        endpoint,
        folder,
        write=write,
        controller=controller,
        model=read_model(model) if model else None,
        scenario=scenario,
        scan=scan,
        average=average,
        rto=rto,
        credentials=options.credentials(certificate, key, trust, user),
        progress=print_note,
    )
    with options.until_interrupted(), live, ExitStack() as stack:
        url = stack.enter_context(OperatorPage(live, host=page_host, port=page_port)).url if page else None
        if as_json:
            print_json({"case": case, "endpoint": endpoint, "page": url, "folder": str(folder)})
        else:
            doing = "Controlling" if write else "Advising on"
            print(f"{doing} {case}. Ctrl-C stops it.\nLog: {folder}" + f"\nPage: {url}" * page, flush=True)
        live.run(length, wait=patience or 0.0)


def register(app: typer.Typer) -> None:
    app.command()(control)
