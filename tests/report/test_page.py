import json
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd

from traywise.report.charts import MOST_POINTS, Line, Panel, chart, response_matrix
from traywise.report.page import Headline, Page

MARKUP = '</script><img src="x"> & {{ 7 * 7 }}'


class Parsed(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


def figures(page):
    return [json.loads(text) for text in re.findall(r'application/json">(.*?)</script>', page.html())]


def test_text_stays_text_wherever_it_is_put():
    page = Page(MARKUP, MARKUP)
    page.section(MARKUP, MARKUP)
    page.note(MARKUP)
    page.bullets([MARKUP])
    page.headlines([Headline(MARKUP, MARKUP, MARKUP)])
    page.table(pd.DataFrame({MARKUP: [MARKUP]}, index=[MARKUP]), MARKUP)
    page.chart(chart([Panel(MARKUP, [Line(MARKUP, [MARKUP], [1.0])], y_title=MARKUP)], x_title=MARKUP))
    parsed = Parsed(page.html())
    assert "img" not in [tag for tag, _ in parsed.tags]
    assert parsed.texts.count(MARKUP) == 13
    (figure,) = figures(page)
    figure["data"][0].pop("legendgroup")  # an identifier, never drawn
    assert "<" not in json.dumps(figure)


def test_a_page_loads_nothing_and_carries_plotly_only_if_it_has_a_chart():
    page = Page("title")
    assert len(page.html()) < 20_000
    page.chart(chart([Panel("y", [Line("a", [0, 1], [1.0, np.nan])])]))
    addresses = [a.get("src") or a.get("href") for _, a in Parsed(page.html()).tags]
    assert set(addresses) == {None, "data:,"}
    assert "plotly.js v" in page.html()
    assert figures(page)[0]["data"][0]["y"] == [1.0, None]


def test_thinning_a_long_line_keeps_its_spikes():
    y = np.zeros(1_000_003)
    y[[123_457, 765_431]] = 5, -3
    (trace,) = chart([Panel("y", [Line("a", np.arange(len(y)), y)])])["data"]
    assert len(trace["y"]) <= MOST_POINTS + 2
    assert (trace["x"][trace["y"].argmax()], trace["x"][trace["y"].argmin()]) == (123_457, 765_431)


def test_a_far_limit_does_not_flatten_a_trend():
    low, high = chart([Panel("y", [Line("a", [0, 1], [10, 11])], zone=(-500, 11.5))])["layout"]["yaxis"][
        "range"
    ]
    assert 9 < low < 10
    assert 11.5 < high < 12


def test_response_matrix_has_an_output_a_row_and_an_input_a_column():
    values = np.arange(6.0).reshape(1, 2, 3)
    figure = response_matrix({"model": ([0], values)}, ["y1", "y2"], ["a", "b", "c"])
    titles = [note["text"] for note in figure["layout"]["annotations"]]
    assert figure["data"][titles.index("a → y2")]["y"][0] == 3
