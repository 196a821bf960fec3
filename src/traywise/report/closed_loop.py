"""The report of ``traywise run``."""

from collections.abc import Mapping, Sequence

import pandas as pd

from traywise.operation import Process, Run, Study
from traywise.operation.process import PROFIT
from traywise.operation.settings import Event
from traywise.report.charts import response_matrix
from traywise.report.comparison import (
    add_published,
    best,
    label,
    off_spec,
    percent,
    score_table,
    settling,
    verdict,
)
from traywise.report.page import Headline, Mood, Page, shown
from traywise.report.trends import add_trends

#: A step-response matrix with more plots than this would be too slow to draw, and too small to read.
MOST_RESPONSES = 120
_MOST_LOG_LINES = 200


def _pairs(table: Mapping[str, object]) -> str:
    return ", ".join(
        f"{name} changes" if isinstance(value, Mapping) else f"{name} = {shown(value)}"
        for name, value in table.items()
    )


def _told(event: Event) -> str:
    if event.description:
        return event.description
    limits = {
        f"{n}.{key}": v
        for n, new in event.limits.items()
        for key, v in new.model_dump(exclude_none=True).items()
    }
    parts = {"set": event.set, "meter bias": event.bias, "limits": limits, "targets": event.targets}
    parts |= {"set points": event.setpoints, "prices": event.prices, "faults": event.faults}
    return "; ".join(f"{what}: {_pairs(table)}" for what, table in parts.items() if table)


def _headlines(study: Study) -> list[Headline]:
    figures = []
    scenarios = study.by_scenario()
    first = best(next(iter(scenarios.values())))
    if PROFIT in first.trend and (before := first.start[PROFIT]):
        after = first.trend[PROFIT].iloc[-1]
        note = (
            f"{100 * (after - before) / abs(before):+.1f} % from {shown(before)}, in '{first.scenario.name}'"
        )
        figures.append(Headline("Profit an hour", after, note, "good" if after > before else "plain"))
    for name, runs in list(scenarios.items())[:4]:
        run = best(runs)
        mood: Mood = "bad" if run.error else "good" if off_spec(run) <= 0.05 else "warning"
        settles = "not settled" if run.score.settling_time_min is None else f"settled in {settling(run)}"
        note = f"{run.controller}, worst output; {settles}"
        figures.append(Headline(f"Off specification in '{name}'", percent(off_spec(run)), note, mood))
    failed = sum(run.score.failed_solves for run in study)
    samples = sum(len(run.trend) - 1 for run in study)
    note = f"in {samples:,} samples of {study.process.sample_time:g} min"
    return [*figures, Headline("Failed solves", failed, note, "bad" if failed else "plain")]


def _add_signals(page: Page, process: Process) -> None:
    signals = process.signals
    rows = [
        (
            name,
            role,
            signal.description,
            signal.path,
            signal.unit,
            signal.min,
            signal.max,
            getattr(signal, "max_move", None),
        )
        for role, table in (
            ("input", signals.inputs),
            ("disturbance", signals.disturbances),
            ("output", signals.outputs),
        )
        for name, signal in table.items()
    ]
    header = ["Signal", "Role", "Description", "Path", "Unit", "Min", "Max", "Largest move"]
    table = pd.DataFrame(rows, columns=header).replace("", None).dropna(axis=1, how="all")
    page.table(table, "Signals and their limits", index=False, folded=len(table) > 12)


def _add_model(page: Page, process: Process) -> None:
    model = process.exact_model
    page.section("Linear model")
    logs = f" The rows of {', '.join(model.log_outputs)} are changes of the logarithm." * bool(
        model.log_outputs
    )
    if len(model.outputs) * len(model.sources) <= MOST_RESPONSES:
        step = process.response_time / 60
        times = [step * k for k in range(91)]
        responses = {"plant": (times, model.step_response(step, 90))}
        figure = response_matrix(responses, model.outputs, model.sources)
        page.chart(figure, f"Responses to a step of one unit, with the dead time of the analysers.{logs}")
    gains = model.gains().rename(lambda name: label(name, process.signals.outputs[name]))
    page.table(gains, f"Steady-state gains.{logs}", folded=True)


def _add_scenario(page: Page, study: Study, runs: Sequence[Run]) -> None:
    scenario = runs[0].scenario
    page.section(f"Scenario: {scenario.name}", scenario.description)
    events = sorted(scenario.events, key=lambda event: event.at)
    if events:
        page.bullets(f"At {shown(event.at)} min: {_told(event)}" for event in events)
    for run in runs:
        if run.error:
            page.note(f"{run.controller}: {run.error}", "bad")
    if sentence := verdict(runs):
        page.note(sentence, "plain")
    controllers = list(dict.fromkeys(run.controller for run in study))
    add_trends(page, runs, controllers, study.process.settings.record)
    page.table(score_table(runs))
    lines = [(run.controller, time, text) for run in runs for time, text in run.log]
    if lines:
        caption = "What the RTO and the controllers reported"
        caption += f" (the first {_MOST_LOG_LINES} of {len(lines):,} lines)" * (len(lines) > _MOST_LOG_LINES)
        table = pd.DataFrame(lines[:_MOST_LOG_LINES], columns=["Run", "Minute", "Message"])
        page.table(table, caption, index=False, folded=True)


def closed_loop_page(study: Study) -> Page:
    """Return the report on a study."""
    process = study.process
    page = Page(process.case.name, str(process.case.document.get("description", "")))
    for problem in study.problems:
        page.note(problem, "bad")
    page.headlines(_headlines(study))
    page.section("Plant")
    _add_signals(page, process)
    for runs in study.by_scenario().values():
        _add_scenario(page, study, runs)
    _add_model(page, process)
    add_published(page, study)
    page.section("How runs are scored")
    page.bullets(
        [
            "Trends and scores use the plant's true values, not what its instruments show. The green band "
            "of a plot is the zone between the limits; a limit far from the trend is left out of view.",
            "Time off specification is the fraction of samples at which an output is outside its zone.",
            "Settling time runs from the last event until every input and output stays within 5 % of its "
            "largest departure from its final value (or 1 % of its range, if that is wider), for at least "
            "the last fifth of the time.",
        ]
    )
    return page
