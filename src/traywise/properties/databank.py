"""Components by name, alias or CAS number, and published interaction parameters.

Common components are bundled, because importing ``chemicals`` takes a second. To rebuild the bundled
file from that package, run ``python -m traywise.properties.databank``.
"""

import json
import re
from dataclasses import asdict, replace
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from traywise.base.errors import InputError, suggest
from traywise.properties.component import Component, rackett_volume, riedel_latent_heat

_FILE = Path(__file__).parent.parent / "data" / "components.json"
_SIXTY_FAHRENHEIT = 288.706

_PARAFFINS = ["butane", "pentane", "hexane", "heptane", "octane", "nonane", "decane", "undecane", "dodecane"]
_PARAFFINS += ["tridecane", "tetradecane", "pentadecane", "hexadecane"]
#: The bundled components, each with its aliases.
_ALIASES: dict[str, tuple[str, ...]] = {
    "methane": ("C1", "CH4"),
    "ethane": ("C2", "C2H6"),
    "propane": ("C3", "nC3", "C3H8", "n-propane"),
    **{
        f"n-{name}": (name, f"C{n}", f"nC{n}", f"C{n}H{2 * n + 2}")
        for n, name in enumerate(_PARAFFINS, start=4)
    },
    "isobutane": ("iC4", "iso-C4", "i-butane", "2-methylpropane"),
    "isopentane": ("iC5", "iso-C5", "i-pentane", "2-methylbutane"),
    "ethylene": ("ethene", "C2=", "C2H4"),
    "propylene": ("propene", "C3=", "C3H6"),
    "isobutene": ("i-butene", "isobutylene", "iC4="),
    "1-butene": ("1-C4=", "butene-1"),
    "cis-2-butene": ("c-2-butene",),
    "trans-2-butene": ("t-2-butene",),
    "1,3-butadiene": ("butadiene",),
    "hydrogen": ("H2",),
    "nitrogen": ("N2",),
    "carbon dioxide": ("CO2",),
    "hydrogen sulfide": ("H2S", "hydrogen sulphide"),
    "water": ("H2O", "steam"),
    "methanol": ("MeOH",),
    "ethanol": ("EtOH",),
    **dict.fromkeys(("benzene", "toluene", "ethylbenzene", "o-xylene", "m-xylene", "p-xylene"), ()),
    **dict.fromkeys(("1-nonene", "1-decene", "1-undecene", "3-methylheptane", "2-hexanone", "cumene"), ()),
    "oxygen": ("O2",),
    "argon": ("Ar",),
    "carbon monoxide": ("CO",),
    "acetone": (),
    **dict.fromkeys(("1-pentene", "cyclopentane", "methylcyclopentane", "2-methylpentane"), ()),
    **dict.fromkeys(("cyclohexane", "methylcyclohexane", "styrene", "1-hexene", "1-heptene", "1-octene"), ()),
}


def _key(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower().replace("normal", "n"))


_BY_KEY = {_key(alias): name for name, aliases in _ALIASES.items() for alias in (name, *aliases)}


@cache
def _bundled() -> dict[str, Any]:
    content = json.loads(_FILE.read_text(encoding="utf-8"))
    components = [
        Component(**entry | {key: tuple(entry[key]) for key in ("heat_capacity", "vapour_pressure")})
        for entry in content["components"]
    ]
    return {"kij": content["kij"], "components": {key: c for c in components for key in (c.name, c.cas)}}


def common_name(name: str) -> str:
    """Return the bundled name that ``name`` is an alias of, or else ``name`` in lower case."""
    return _BY_KEY.get(_key(name), name.strip().lower())


def bundled(name: str) -> Component | None:
    """Return the bundled component of that name, alias or CAS number, if there is one."""
    component: Component | None = _bundled()["components"].get(common_name(name))
    return component


@cache
def lookup(name: str) -> Component:
    """Return the component of that name, alias or CAS number. It keeps the name that was asked for."""
    return replace(bundled(name) or _from_chemicals(name), name=name)


def _from_chemicals(name: str) -> Component:
    import chemicals
    from chemicals import vapor_pressure, volume

    own = "Or give its constants: { name = ..., molar_mass = ..., critical_temperature = ..., ... }."
    try:
        if not name.strip():
            raise ValueError(name)
        found = chemicals.search_chemical(name)
    except ValueError:
        raise InputError(f"unknown component '{name}'. {suggest(name, _ALIASES)} {own}") from None
    cas, mass = found.CASs, found.MW / 1000
    tc, pc, omega, tb = chemicals.Tc(cas), chemicals.Pc(cas), chemicals.omega(cas), chemicals.Tb(cas)
    if None in (tc, pc, omega, tb):
        raise InputError(f"no critical constants are published for '{name}' ({found.common_name}). {own}")
    # A gas that cannot be liquid at 60 °F gets the density of its boiling liquid.
    at = _SIXTY_FAHRENHEIT if tc > _SIXTY_FAHRENHEIT + 5 else tb
    if cas in volume.rho_data_Perry_8E_105_l.index:
        row = volume.rho_data_Perry_8E_105_l.loc[cas]
        density = mass * chemicals.EQ105(at, row.C1, row.C2, row.C3, row.C4)
    elif found.formula == "H2O":
        density = chemicals.iapws95_rhol_sat(at)
    else:
        density = mass / rackett_volume(at, tc, pc, omega)
    pressure: tuple[float, ...] = ()
    if cas in vapor_pressure.Psat_data_Perrys2_8.index:
        row = vapor_pressure.Psat_data_Perrys2_8.loc[cas]
        pressure = tuple(float(row[f"C{k}"]) for k in range(1, 6))
    latent = riedel_latent_heat(tb, tc, pc)
    if cas in chemicals.phase_change.phase_change_data_Perrys2_150.index:
        row = chemicals.phase_change.phase_change_data_Perrys2_150.loc[cas]
        latent = chemicals.EQ106(tb, row.Tc, row.C1, row.C2, row.C3, row.C4)
    capacity = _heat_capacity(found, tb)
    return Component(
        name, mass, tc, pc, omega, capacity, tb, float(latent), float(density), pressure, cas, found.formula
    )


def _heat_capacity(found: Any, boiling_point: float) -> tuple[float, ...]:
    """Fit a quintic to the TRC correlation, or else to the estimate of Lastovka and Shaw (2013)."""
    import chemicals
    from chemicals import heat_capacity

    temperatures = np.linspace(min(200.0, max(60.0, boiling_point - 60)), 850.0, 60)
    if found.CASs in heat_capacity.TRC_gas_data.index:
        row = heat_capacity.TRC_gas_data.loc[found.CASs]
        values = [heat_capacity.TRCCp(t, *(row[f"a{k}"] for k in range(8))) for t in temperatures]
    else:
        atoms = sum(chemicals.simple_formula_parser(found.formula).values())
        values = [heat_capacity.Lastovka_Shaw(t, atoms / found.MW) * found.MW / 1000 for t in temperatures]
    fit = np.polynomial.Polynomial.fit(temperatures, values, 5, w=1 / np.array(values))
    return tuple(float(f"{c:.9g}") for c in fit.convert().coef)


def _chemsep_kij(first: str, second: str) -> float:
    from thermo.interaction_parameters import IPDB

    return float(IPDB.get_ip_specific("ChemSep PR", [first, second], "kij"))


def published_kij(first: Component, second: Component) -> float:
    """Return the Peng-Robinson kij of the ChemSep table, or 0 for a pair that it lacks."""
    if not (first.cas and second.cas):
        return 0.0
    data = _bundled()
    if first.cas in data["components"] and second.cas in data["components"]:
        return float(data["kij"].get(" ".join(sorted((first.cas, second.cas))), 0.0))
    return _chemsep_kij(first.cas, second.cas)


def _rebuild() -> None:
    components = [_from_chemicals(name) for name in _ALIASES]
    pairs = combinations(sorted(c.cas for c in components), 2)
    kij = {f"{a} {b}": value for a, b in pairs if (value := _chemsep_kij(a, b))}
    source = "Constants from the chemicals package, kij from ChemSep's table in the thermo package. SI units."
    entries = ",\n".join(json.dumps(asdict(c)) for c in components)
    text = f'{{"source": "{source}",\n"components": [\n{entries}\n],\n"kij": {json.dumps(kij, indent=0)}}}\n'
    _FILE.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    _rebuild()
