import re
from html import unescape

import pytest

from traywise.base.case import load_case
from traywise.base.errors import InputError
from traywise.operation import run
from traywise.report import closed_loop_page
from traywise.report.comparison import verdict

NAME = "../<img src=x>"


def splitter(**sections):
    events = [{"targets": {"u1": 302}, "bias": {"u1": 10}}]
    scenario = {"name": NAME, "duration": 600, "controllers": ["none", "opom"], "events": events}
    return load_case("pp-splitter-linear").merged({"scenarios": [scenario], **sections})


def figure(key):
    return {"label": "First level", "value": 40, "scenario": NAME, "key": key}


@pytest.fixture(scope="module")
def study():
    return run(splitter(published={"figures": [figure("start.y1")]}))


def test_the_report_sets_our_figure_beside_the_published_one(study):
    rows = re.findall(r"<tr>(.*?)</tr>", closed_loop_page(study).html())
    cells = [[unescape(cell) for cell in re.findall(r">([^<]+)</td>", row)] for row in rows]
    assert ["First level", "40", "42", "+5.0 %"] in cells


def test_a_name_is_neither_markup_nor_a_path(study, tmp_path):
    study.save(tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert NAME not in closed_loop_page(study).html()


def test_the_verdict_prefers_control_and_owns_up_to_a_tie(study):
    assert verdict(study.runs) == "Best here is opom: it strays least from the zones."
    assert verdict([study.runs[1]] * 2).startswith("Nothing tells")


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"key": "strat.y1"}, "Did you mean 'start'"),
        ({"key": "start.y9"}, "y1"),
        ({"scenario": "x"}, "no scenario"),
    ],
)
def test_a_published_figure_that_names_nothing_is_refused_before_the_run(wrong, message):
    with pytest.raises(InputError, match=message):
        run(
            splitter(published={"figures": [figure("start.y1") | wrong]}),
            hook=lambda _: pytest.fail("it ran"),
        )
