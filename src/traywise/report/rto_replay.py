"""Many RTO cycles at once: the page of a replay, and the cycles of a scenario."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from traywise.report.charts import Line, Panel, chart
from traywise.report.page import Headline, Page, shown
from traywise.report.rto_cycle import STATUSES, add_parameter_trends, amount, times_of
from traywise.rto.online import Cycle, Replay
from traywise.rto.online.statistics import INTERVAL

if TYPE_CHECKING:
    from traywise.operation import Run

_MOST_ROWS = 2000


def _add_log(page: Page, cycles: Sequence[Cycle], caption: str, folded: bool) -> None:
    rows = [
        (c.when, STATUSES[c.status][0], c.gain_per_h, ", ".join(c.suspects), c.reason)
        for c in cycles[-_MOST_ROWS:]
    ]
    table = pd.DataFrame(rows, columns=["Time", "Outcome", "Gain at the optimum", "Suspect meters", "Why"])
    moods = {(k, "Outcome"): STATUSES[cycle.status][1] for k, cycle in enumerate(cycles[-_MOST_ROWS:])}
    caption += f" (the last {_MOST_ROWS:,})" * (len(cycles) > _MOST_ROWS)
    page.table(table, caption, index=False, moods=moods, folded=folded)


def _add_gains(page: Page, replay: Replay, currency: str) -> None:
    times, axis = times_of(replay.cycles)
    judged = np.array([cycle.status in ("sent", "held") for cycle in replay.cycles])
    gain, margin = (
        np.where(judged, [getattr(cycle, key) for cycle in replay.cycles], math.nan)
        for key in ("gain_per_h", "gain_sd")
    )
    margin *= INTERVAL
    missed = np.cumsum([Replay([cycle], replay.interval).missed_profit for cycle in replay.cycles])
    rate = [
        Line("gain", times, gain, band=(gain - margin, gain + margin)),
        Line("gain", times, gain, "markers"),
    ]
    panels = [
        Panel(f"Gain at the optimum, {currency}/h", rate),
        Panel(f"Missed so far, {currency}", [Line("missed", times, missed)]),
    ]
    page.chart(
        chart(panels, columns=2, x_title=axis, row_height=300), "A gap is a cycle that was not judged."
    )
    worths = defaultdict(list)
    for c in (constraint for cycle in replay.judged for constraint in cycle.active_constraints):
        worths[f"{c.name}.{c.side}", f"{currency}/h per {c.unit or 'unit'}"].append(c.shadow_price)
    rows = [(limit, len(prices), np.mean(prices), unit) for (limit, unit), prices in worths.items()]
    if rows:
        header = ["Limit", "Cycles", "Mean worth of relaxing it", ""]
        page.table(pd.DataFrame(rows, columns=header), "What held the optimum back", index=False)


def replay_page(replay: Replay) -> Page:
    """Return the page of a replay."""
    cycles, summary = replay.cycles, replay.to_dict()
    page = Page(
        f"{summary['case']}: RTO replay", f"{len(cycles):,} cycles, {cycles[0].when} to {cycles[-1].when}"
    )
    currency, outcomes = summary["currency"], Counter(cycle.status for cycle in cycles)
    named = Counter(tag for cycle in cycles if cycle.converged and cycle.quantities for tag in cycle.suspects)
    note = ", ".join(f"{count} {status}" for status, count in outcomes.most_common())
    figures = [
        Headline("Time judged", f"{shown(summary['hours_judged'])} of {shown(summary['hours'])} h", note)
    ]
    if replay.judged:
        margin = f"± {amount(INTERVAL * replay.missed_profit_sd)} {currency}, in the time judged"
        figures.insert(0, Headline("Profit missed", f"{amount(replay.missed_profit)} {currency}", margin))
    for tag, count in named.most_common(1):
        figures.append(Headline("Most often suspect", tag, f"in {count} cycles", "warning"))
    page.headlines(figures)
    if replay.judged:
        page.section(
            "Profit", "Each cycle's gain counts for the interval before it, where it exceeds its uncertainty."
        )
        _add_gains(page, replay, currency)
    page.section("Model and meters")
    add_parameter_trends(page, cycles)
    rows = []
    for tag, count in named.most_common():
        seen = [
            (c.when, m)
            for c in cycles
            if c.converged
            for m in c.meters
            if (m.name, m.status) == (tag, "suspect")
        ]
        error = pd.Series([meter.reading - meter.reconciled for _, meter in seen]).median()
        rows.append((tag, seen[0][1].description, count, seen[0][0], seen[-1][0], error, seen[0][1].unit))
    if rows:
        header = ["Meter", "Measures", "Cycles", "First", "Last", "Reads too high by", "Unit"]
        caption = "Suspect meters. One that is named in only a cycle or two may be a false alarm."
        page.table(pd.DataFrame(rows, columns=header), caption, index=False)
    else:
        page.text("No meter was named as faulty.")
    page.section("Cycles")
    _add_log(page, cycles, "Every cycle", folded=len(cycles) > 30)
    return page


def add_scenario_cycles(page: Page, runs: Sequence["Run"]) -> None:
    """Add what the RTO cycle found in each run of a scenario."""
    for run in runs:
        if cycles := [advice.detail for advice in run.advice.values() if isinstance(advice.detail, Cycle)]:
            page.heading(f"RTO cycles with {run.controller}")
            _add_log(page, cycles, "", folded=False)
            add_parameter_trends(page, cycles)
