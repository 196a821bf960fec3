"""Quantities as engineers type them ("17 barg", "30 t/h", "0.45 mol %"), to and from SI."""

import math
import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from traywise.base.errors import InputError

ATMOSPHERE = 101325.0

#: Every kind of quantity: its SI unit, and the unit in which it is shown unless another is asked for.
KINDS: dict[str, tuple[str, str]] = {
    "number": ("", ""),
    "temperature": ("K", "K"),
    "temperature difference": ("K", "K"),
    "pressure": ("Pa", "bar"),
    "pressure difference": ("Pa", "bar"),
    "molar flow": ("mol/s", "kmol/h"),
    "mass flow": ("kg/s", "t/h"),
    "volume flow": ("m^3/s", "m3/h"),
    "power": ("W", "kW"),
    "time": ("s", "min"),
    "length": ("m", "m"),
    "area": ("m^2", "m2"),
    "volume": ("m^3", "m3"),
    "amount": ("mol", "kmol"),
    "mass": ("kg", "t"),
    "energy": ("J", "kWh"),
    "molar energy": ("J/mol", "kJ/mol"),
    "molar mass": ("kg/mol", "g/mol"),
    "density": ("kg/m^3", "kg/m3"),
    "conductance": ("W/K", "kW/K"),
}

_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
_FRACTION = re.compile(r"(mol|mole|molar|wt|mass|w|vol|lv)?\.?[ -]?(%|percent|ppm|ppb)[ -]?\(?(\w*)\)?")
_FRACTION_SIZES = {"%": 1e-2, "percent": 1e-2, "ppm": 1e-6, "ppb": 1e-9}
_BASES = {"mol": "mole", "mole": "mole", "molar": "mole", "v": "mole", "vol": "volume", "lv": "volume"}
_BASES |= {"wt": "mass", "mass": "mass", "w": "mass"}
_TEMPERATURES = {
    "k": (1.0, 0.0),
    "c": (1.0, 273.15),
    "f": (5 / 9, 459.67 * 5 / 9),
    "r": (5 / 9, 0.0),
}
_TEMPERATURE = re.compile(r"(?:deg(?:rees?)?[ _]?|[°º] ?)?(k|c|f|r)(?:elvin|elsius|ahrenheit|ankine)?")
_GAUGE = re.compile(r"(m?bar|psi|[kM]?Pa|kgf?/cm2)[ _]?\(?([ag])\)?", re.IGNORECASE)
_SPELLINGS = {
    "kg/cm2": "kgf/cm2",
    "kpa": "kPa",
    "mpa": "MPa",
    "kw": "kW",
    "tph": "t/h",
    "bpd": "bbl/d",
}
#: Units that nearly every case uses, so that reading one does not wait for pint's registry.
_COMMON = {
    "": (1.0, "number"),
    "bar": (1e5, "pressure"),
    "kPa": (1e3, "pressure"),
    "Pa": (1.0, "pressure"),
    "kmol/h": (1 / 3.6, "molar flow"),
    "mol/s": (1.0, "molar flow"),
    "t/h": (1 / 3.6, "mass flow"),
    "kW": (1e3, "power"),
    "MW": (1e6, "power"),
    "s": (1.0, "time"),
    "min": (60.0, "time"),
    "h": (3600.0, "time"),
    "m": (1.0, "length"),
    "mm": (1e-3, "length"),
    "m3": (1.0, "volume"),
    "m3/s": (1.0, "volume flow"),
    "m3/h": (1 / 3600, "volume flow"),
    "m3/d": (1 / 86400, "volume flow"),
    "kg/h": (1 / 3600, "mass flow"),
    "kg/s": (1.0, "mass flow"),
    "kg/m3": (1.0, "density"),
    "kW/K": (1e3, "conductance"),
    "W": (1.0, "power"),
    "t": (1e3, "mass"),
    "kmol": (1e3, "amount"),
    "kWh": (3.6e6, "energy"),
    "GJ": (1e9, "energy"),
    "kJ/mol": (1e3, "molar energy"),
    "g/mol": (1e-3, "molar mass"),
}


@dataclass(frozen=True)
class Unit:
    """A unit: ``si = factor * value + offset``. ``basis`` is "mole", "mass" or "volume" for "wt %" etc."""

    text: str
    kind: str
    factor: float
    offset: float = 0.0
    basis: str | None = None

    def to_si(self, value: Any) -> Any:
        return value * self.factor + self.offset

    def from_si(self, value: Any) -> Any:
        return (value - self.offset) / self.factor

    def measuring(self, kind: str) -> "Unit":
        """Return this unit as one of ``kind``, which for a difference has no offset."""
        if kind == self.kind:
            return self
        if kind == f"{self.kind} difference":
            return Unit(self.text, kind, self.factor)
        if kind == "number":
            raise InputError(f"expected a plain number or a percentage, but '{self.text}' is a {self.kind}")
        got = f"'{self.text}' is a {self.kind}" if self.text else "the unit is missing"
        raise InputError(f"expected a {kind} with its unit (such as {KINDS[kind][1]}), but {got}")


@cache
def _registry() -> Any:
    import pint

    registry = pint.UnitRegistry(on_redefinition="ignore")
    for definition in (
        "lbmol = 453.59237 mol = lbmole",
        "kgmol = 1000 mol = kgmole",
        "bbl = 42 gallon",
        "MMBtu = 1e6 Btu = MMBTU",
        "calorie = 4.1868 J = cal",
        "normal_cubic_metre = 44.615 mol = Ncum",
    ):
        registry.define(definition)
    return registry


def _through_pint(text: str) -> tuple[float, str]:
    spelt = text.replace("³", "3").replace("²", "2").replace("Nm3", "Ncum").replace("Sm3", "m3")
    spelt = re.sub(r"\btons?\b", "t", spelt)
    spelt = re.sub(r"(?<=[A-Za-z])\^?([23])\b", r"**\1", spelt)
    # Only names, products, quotients and small powers reach pint, which evaluates any arithmetic.
    if len(text) <= 40 and re.fullmatch(r"[A-Za-z_µ/ ()*.]+", re.sub(r"\*\*[23](?!\s*\*\*)", "", spelt)):
        registry = _registry()
        try:
            quantity = registry.Quantity(1.0, registry.parse_units(spelt))
            for kind, (si, _) in KINDS.items():
                if quantity.is_compatible_with(registry.parse_units(si)):
                    return float(quantity.to(si).magnitude), kind
        except Exception as error:  # pint's parser raises half a dozen unrelated types
            raise InputError(f"unknown unit '{text}'") from error
    raise InputError(f"unknown unit '{text}'")


@lru_cache(maxsize=1024)
def unit(text: str) -> Unit:
    """Read a unit. A ton is metric, a barrel is 42 US gallons, and gauge is above 101,325 Pa."""
    text = text.strip()
    if fraction := _FRACTION.fullmatch(text.lower()):
        basis = fraction[1] or fraction[3]
        if not basis or basis in _BASES:
            return Unit(text, "number", _FRACTION_SIZES[fraction[2]], basis=_BASES.get(basis))
    if temperature := _TEMPERATURE.fullmatch(text.lower()):
        return Unit(text, "temperature", *_TEMPERATURES[temperature[1]])
    if gauge := _GAUGE.fullmatch(text):
        size = unit(gauge[1] if gauge[1].lower() not in ("bar", "psi") else gauge[1].lower()).factor
        return Unit(text, "pressure", size, ATMOSPHERE if gauge[2].lower() == "g" else 0.0)
    spelt = _SPELLINGS.get(text.lower(), text) if text != "mPa" else text
    factor, kind = _COMMON.get(spelt) or _through_pint(spelt)
    return Unit(text, kind, factor)


def split(value: object) -> tuple[float, Unit]:
    """Split "17 bar", or a plain number, into the number and its unit."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        number, text = float(value), ""
    elif isinstance(value, str) and (match := _NUMBER.fullmatch(value.replace("−", "-"))):
        number, text = float(match[1]), match[2]
        if re.match(r"[, ]?\d", text):
            raise InputError(f"write '{value}' with a decimal point and no thousands separator")
    else:
        raise InputError(f'expected a number, or a number and a unit such as "17 bar", but got {value!r}')
    if not math.isfinite(number):
        raise InputError(f"expected a finite number, but got {value!r}")
    return number, unit(text)


def to_si(value: object, kind: str) -> float:
    """Convert "17 barg" to SI, refusing a unit that is not of ``kind``."""
    number, given = split(value)
    return float(given.measuring(kind).to_si(number))


def minutes(value: object) -> float:
    """Convert "30 h" to minutes. A plain number is in minutes already."""
    number, given = split(value)
    return number if not given.text else float(given.measuring("time").to_si(number)) / 60
