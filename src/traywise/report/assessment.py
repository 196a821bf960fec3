"""The report of whether a model still fits."""

from collections.abc import Mapping

import pandas as pd

from traywise.linear.identification import Assessment
from traywise.linear.identification.assessment import MISMATCH, NEW_MODEL, SOUND
from traywise.report.charts import Line, Panel, chart
from traywise.report.identification import add_data, measured_line, time_axis
from traywise.report.page import Headline, Page

_COLUMNS = {
    "output_std": "output's std",
    "error_std": "error's std",
    "residue_std": "residue's std",
    "predictable": "foreseeable share",
    "mismatch": "mismatch",
    "verdict": "verdict",
}


def add_assessments(page: Page, assessments: Mapping[str, Assessment]) -> None:
    """Add the table and the errors of one model, or of several on the same data."""
    first = next(iter(assessments.values()))
    page.text(
        "The error is the measurement less the model's free run. Its residue is what remains after the best "
        f"forecast from {first.horizon:g} min before (Tisza et al., 2007, equations 15 and 16). The mismatch "
        f"is the part of the error that follows the inputs, over their whole effect; above {MISMATCH:g} the "
        "model is at fault."
    )
    tables = {name: each.table[list(_COLUMNS)].rename(columns=_COLUMNS) for name, each in assessments.items()}
    page.table(pd.concat(tables, names=["", "output"]) if len(tables) > 1 else next(iter(tables.values())))
    panels = [
        Panel(
            f"{output}: {name}",
            [
                measured_line("error", each.errors[output]),
                Line("forecast", each.errors.index, each.predicted[output].to_numpy()),
                Line("residue", each.errors.index, (each.errors - each.predicted)[output].to_numpy()),
            ],
        )
        for output in first.errors
        for name, each in assessments.items()
    ]
    page.chart(chart(panels, columns=2, x_title=time_axis(first.record)))


def assessment_page(found: Assessment) -> Page:
    page = Page("Does the model still fit?", found.record.history.source)
    page.headlines(
        Headline(
            name, verdict, "", "bad" if verdict == NEW_MODEL else "good" if verdict == SOUND else "warning"
        )
        for name, verdict in found.table["verdict"].items()
    )
    for warning in found.warnings:
        page.note(warning)
    page.section("Model errors")
    add_assessments(page, {"the model": found})
    add_data(page, found.record, found.record.cuts, found.record.notes)
    return page
