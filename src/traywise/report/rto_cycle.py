"""The page of one RTO cycle, for the shift engineer."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from traywise.report.charts import Line, Panel, chart
from traywise.report.page import Headline, Mood, Page
from traywise.rto.online import Cycle
from traywise.rto.online.statistics import INTERVAL

#: Each status in words, with its colour.
STATUSES: dict[str, tuple[str, Mood]] = {
    "sent": ("New targets", "good"),
    "held": ("No change", "plain"),
    "reconciled": ("Reconciled", "plain"),
    "unsteady": ("Not steady", "warning"),
    "doubtful": ("Doubtful", "bad"),
    "failed": ("Failed", "bad"),
}
_MOODS: dict[str, Mood] = {"suspect": "bad", "possibly suspect": "warning", "moving": "warning"}
_MOODS |= {
    "no reading": "warning",
    "unobservable": "warning",
    "at its min": "warning",
    "at its max": "warning",
}


def sentence(text: str) -> str:
    """Return text with its full stop. Its first letter stays, as it may be a tag's."""
    return text if text.endswith(".") else f"{text}."


def amount(money: float) -> str:
    return f"{round(money, 2) + 0.0:,.{0 if abs(money) >= 10 else 2}f}"


def times_of(cycles: Sequence[Cycle]) -> tuple[np.ndarray, str]:
    """Return the cycles' times for a chart, and the title of its axis."""
    if any(cycle.when.endswith(" min") for cycle in cycles):
        return np.array([cycle.request.time / 60 for cycle in cycles]), "h"
    return np.array([cycle.when for cycle in cycles]), ""


def add_parameter_trends(page: Page, cycles: Sequence[Cycle]) -> None:
    """Chart each parameter over the cycles that can be trusted."""
    trusted = [cycle for cycle in cycles if cycle.converged and cycle.parameters]
    if len(trusted) < 2:
        return
    (times, axis), panels = times_of(trusted), []
    for last in trusted[-1].parameters:
        found = [
            next((p for p in c.parameters if (p.name, p.unit) == (last.name, last.unit)), None)
            for c in trusted
        ]
        rows = [(p.value, p.low, p.high) if p and math.isfinite(p.sd) else (math.nan,) * 3 for p in found]
        value, low, high = np.transpose(rows)
        title = f"{last.name}, {last.unit}" if last.unit else last.name
        panels.append(Panel(title, [Line("estimate", times, value, band=(low, high))]))
    page.chart(
        chart(panels, columns=min(len(panels), 2 if len(panels) == 4 else 3), x_title=axis),
        "Parameters, cycle by cycle, with their 95 % intervals.",
    )


def _headlines(cycle: Cycle) -> list[Headline]:
    words, mood = STATUSES[cycle.status]
    figures, money = [Headline("This cycle", words, cycle.when, mood)], f"{cycle.currency}/h"
    if math.isfinite(cycle.gain_sd):
        margin = f"± {amount(INTERVAL * cycle.gain_sd)} {money}"
        figures.append(Headline("Gain at the optimum", f"{amount(cycle.gain_per_h)} {money}", margin))
        figures.append(
            Headline("Profit now", f"{amount(cycle.profit_per_h)} {money}", "from reconciled flows")
        )
    if cycle.quantities:
        named = [row.name for row in cycle.meters if row.status.endswith("suspect")]
        note = f"of {len(cycle.meters)} meters"
        figures.append(
            Headline("Meters to check", ", ".join(named) or "None", note, "bad" if named else "good")
        )
    return figures


def _add_targets(page: Page, cycle: Cycle) -> None:
    page.section("Targets")
    if not cycle.signals:
        page.table(pd.DataFrame({"Target in force": cycle.targets}), "The last targets stay.")
        return
    table = cycle.table("signals")
    sent = cycle.status == "sent"
    columns = {
        "": table.description,
        "Present": table.present,
        "New target" if sent else "Target in force": pd.Series(cycle.targets, table.index, dtype=float),
        "Move": (table.next - table.present).where(table.kind == "input") if sent else math.nan,
        "Optimal": table.optimal,
        "Unit": table.unit,
    }
    shown_table = pd.DataFrame(columns).rename_axis("Signal").dropna(axis=1, how="all")
    caption = "All values are as the meters show them."
    page.table(
        shown_table,
        caption
        + " The new targets are one limited step towards the optimum."
        * (sent and not table.next.equals(table.optimal)),
    )
    if cycle.active_constraints:
        page.heading("What holds the optimum back")
        rows = [
            (
                f"{c.name}.{c.side}",
                table.description.get(c.name, ""),
                c.limit,
                c.unit,
                c.shadow_price,
                f"{cycle.currency}/h per {c.unit or 'unit'}",
            )
            for c in cycle.active_constraints
        ]
        header = ["Limit", "", "Kept at", "Unit", "Worth of relaxing it", " "]
        page.table(
            pd.DataFrame(rows, columns=header),
            "Limits are after back-off. Where a meter is suspect, they are true values and not its readings.",
            index=False,
        )


def _with_status(
    page: Page, table: pd.DataFrame, titles: dict[str, str], caption: str, folded: bool = False
) -> None:
    moods = {(name, "Status"): _MOODS[status] for name, status in table.status.items() if status in _MOODS}
    table = table.replace([math.inf, -math.inf], math.nan)[[*titles, "status"]].dropna(axis=1, how="all")
    page.table(
        table.rename(columns=titles | {"status": "Status"}).rename_axis(""),
        caption,
        moods=moods,
        folded=folded,
    )


def _add_meters(page: Page, cycle: Cycle) -> None:
    page.section("Meters")
    table = cycle.table("meters")
    table = table.sort_values("status", key=lambda column: ~column.isin(list(_MOODS)), kind="stable")
    titles = {"description": "Measures", "reading": "Reading", "sd": "sd", "unit": "Unit"}
    steadiness = titles | {"change": "Moved by", "allowed": "May move by"}
    if not cycle.quantities:
        _with_status(page, table, steadiness, "Averages over the window, and how far each tag moved in it.")
        return
    caption = (
        "The score is a reading's excess over what the other meters imply, in standard deviations. No other "
        f"meter bears on one that is unchecked. Chi-square is {cycle.chi_square:.1f}, with "
        f"{cycle.redundancy} degrees of freedom."
    )
    titles |= {"reconciled": "Reconciled", "reconciled_sd": "its sd", "score": "Score"}
    _with_status(page, table.round({"score": 1}), titles, caption)
    _with_status(page, table, steadiness, "How far each tag moved in the window", folded=True)


def cycle_page(cycle: Cycle, earlier: Sequence[Cycle] = ()) -> Page:
    """Return a cycle's page. The ``earlier`` cycles give the parameters' trends."""
    page = Page(f"{cycle.name}: RTO cycle", str(cycle.request.case.get("description", "")))
    page.headlines(_headlines(cycle))
    words, mood = STATUSES[cycle.status]
    stay = " The last targets stay." * (cycle.status != "sent" and bool(cycle.targets))
    page.note(f"{words}: {sentence(cycle.reason)}{stay}", mood)
    if cycle.notes:
        page.bullets(map(sentence, cycle.notes))
    if cycle.signals or cycle.targets:
        _add_targets(page, cycle)
    _add_meters(page, cycle)
    if cycle.parameters or cycle.quantities:
        page.section("Model")
    if cycle.parameters:
        titles = {"value": "Estimate", "low": "95 % from", "high": "to", "unit": "Unit"}
        table = cycle.table("parameters")
        table.loc[table.status == "unobservable", ["value", "low", "high"]] = math.nan
        _with_status(page, table, titles, "Parameters")
    add_parameter_trends(page, [*earlier, cycle])
    if cycle.quantities:
        titles = {"value": "Estimate", "sd": "sd", "unit": "Unit"}
        _with_status(page, cycle.table("quantities"), titles, "The reconciled plant")
    return page
