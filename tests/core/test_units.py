import pytest
from hypothesis import given
from hypothesis import strategies as st

from traywise.base import units
from traywise.base.errors import InputError


# NIST Special Publication 811 (2008), appendix B.
@pytest.mark.parametrize(
    ("text", "kind", "si"),
    [
        ("17 barg", "pressure", 1_801_325),
        ("200 psia", "pressure", 200 * 6894.757),
        ("10 psig", "pressure", 101_325 + 68_947.57),
        ("1 kg/cm2g", "pressure", 101_325 + 98_066.5),
        ("2 atm", "pressure", 202_650),
        ("212 degF", "temperature", 373.15),
        ("25 °C", "temperature", 298.15),
        ("-40 C", "temperature", 233.15),
        ("18 degF", "temperature difference", 10),
        ("36 t/h", "mass flow", 10),
        ("3600 lbmol/h", "molar flow", 453.59237),
        ("86400 bbl/d", "volume flow", 0.1589873),
        ("8640 m³/d", "volume flow", 0.1),
        ("1 Gcal/h", "power", 1.163e6),
        ("1 MMBtu/h", "power", 293_071.1),
        ("0.45 mol %", "number", 0.0045),
        ("2wt%", "number", 0.02),
        ("200 ppm", "number", 2e-4),
    ],
)
def test_conversion(text, kind, si):
    assert units.to_si(text, kind) == pytest.approx(si, rel=1e-6)


def test_the_shortcuts_agree_with_pint():
    for text, (factor, kind) in units._COMMON.items():
        if text:
            assert units._through_pint(text) == (pytest.approx(factor), kind)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (17, "unit is missing"),
        ("17 K", "is a temperature"),
        ("17 bra", "unknown unit"),
        ("17,5 bar", "decimal point"),
        ("1 bar**9**9**9", "unknown unit"),
        (float("nan"), "finite"),
        (True, "expected a number"),
    ],
)
def test_refusals(value, message):
    with pytest.raises(InputError, match=message):
        units.to_si(value, "pressure")


@given(st.text(max_size=12))
def test_any_text_is_a_unit_or_a_clear_error(text):
    try:
        factor = units.unit(text).factor
    except InputError as error:
        assert "unknown unit" in str(error)  # noqa: PT017
    else:
        assert factor > 0
