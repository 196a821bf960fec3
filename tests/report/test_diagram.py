from itertools import combinations, pairwise
from xml.etree import ElementTree

from hypothesis import given
from hypothesis import strategies as st

from traywise.report.diagram import Link, flowsheet_svg

UNITS = {"a": "column", "b": "column", "c": "compressor", "d": "drum", "e": "never seen"}
ENDS = st.sampled_from([None, *UNITS])
HEIGHTS = st.sampled_from([0, 0.3, 1])


def groups(svg, attribute):
    return [g for g in ElementTree.fromstring(str(svg)).iter() if attribute in g.attrib]


@given(st.lists(st.tuples(ENDS, ENDS, HEIGHTS, HEIGHTS), max_size=9))
def test_any_network_is_drawn_with_square_pipes_and_units_apart(connections):
    svg = flowsheet_svg(UNITS, [Link(f"s{i}", *connection) for i, connection in enumerate(connections)])
    pipes = groups(svg, "data-pipe")
    assert len(pipes) == len(connections)
    for pipe in pipes:
        points = [point.split(",") for point in pipe[1].get("points").split()]
        assert all(p[0] == q[0] or p[1] == q[1] for p, q in pairwise(points))
    places = [[int(n) for n in g.get("transform")[10:-1].split()] for g in groups(svg, "data-unit")]
    assert len(places) == len(UNITS)
    assert all(abs(p[0] - q[0]) > 40 or abs(p[1] - q[1]) > 60 for p, q in combinations(places, 2))


def test_a_product_named_after_its_unit_has_notes_of_its_own():
    notes = {"diesel": ["-13 MW"], "stream diesel": ["120 t/h"]}
    svg = flowsheet_svg({"diesel": "cooler"}, [Link("diesel", "diesel", None)], notes=notes)
    assert [groups(svg, key)[0][-1].text for key in ("data-unit", "data-stream")] == ["-13 MW", "120 t/h"]


def test_names_and_notes_stay_text_and_can_be_found_by_a_script():
    name = '"><script>'
    svg = flowsheet_svg({name: "column"}, [Link("feed", None, name)], notes={name: ["x < 1"]}, alerts=[name])
    (unit,) = groups(svg, "data-unit")
    assert (unit.get("data-unit"), unit.get("class")) == (name, "alert")
    assert [note.text for note in groups(svg, "data-note")] == ["x < 1"]
