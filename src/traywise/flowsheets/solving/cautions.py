"""Warnings on a steady state that is valid, but that should not be trusted or built as it stands."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from traywise.flowsheets.model import Model
from traywise.flowsheets.quantity import Hold
from traywise.flowsheets.solving.diagnosis import listed
from traywise.properties.component import WATER_CAS, Component
from traywise.properties.method import ConstantVolatility, Ideal

#: Molecules with oxygen or nitrogen that a cubic equation still describes well.
_GASES = {"N2", "O2", "CO", "CO2", "COS", "N2O", "NO"}
#: Raoult's law and an ideal gas are good to some per cent up to here, Pa.
_IDEAL_PRESSURE = 10e5


def _polar(component: Component) -> bool:
    elements = set(re.findall(r"[A-Z][a-z]?", component.formula))
    return component.formula not in _GASES and bool(elements & {"O", "N", "F", "Cl"})


def barely_held(specs: Sequence[Hold]) -> str:
    """Describe specs that are met, but that have too little effect to be held."""
    verbs = "is met, but all but follows" if len(specs) == 1 else "are met, but all but follow"
    if all(spec.quantity.kind.endswith("flow") for spec in specs):
        cure = "other temperature profiles may give the same products. A stage temperature"
    else:
        cure = "other flows and duties may give the same products. A reflux ratio or a stage temperature"
    return f"{listed(specs)} {verbs} from the feed and the other specs: {cure} as a spec would fix them"


def cautions(model: Model, z: np.ndarray) -> Iterator[str]:
    method = model.method
    if isinstance(method, ConstantVolatility):
        return
    fed = model.network.fed(z)
    mixed = [c for i, c in enumerate(method.components) if fed[i] > 0 and i != method.free_water]
    if (polar := [c for c in mixed if _polar(c)]) and len(mixed) > 1:
        steam = [c.cas for c in polar] == [WATER_CAS]
        yield (
            f"thermo.method describes mixtures with {' and '.join(c.name for c in polar[:4])} badly: "
            "polar components form non-ideal liquids, azeotropes or a second liquid, which it cannot predict"
            + (". For stripping steam, set thermo.free_water = true" if steam else "")
        )
    highest = z[model.indices("pressure")].max(initial=0.0)
    if isinstance(method, Ideal) and highest > _IDEAL_PRESSURE:
        yield f'the "ideal" method is poor at {highest / 1e5:.3g} bar: use "peng-robinson" or "srk"'
    for column in model.network.columns:
        flooding = np.nan_to_num(column.view.flooding(z))
        if flooding.max() > 1:
            stage = column.layout.label(int(flooding.argmax()))
            yield f"stage {stage} is at {flooding.max():.0%} of flooding"
