"""One set of pseudo-components for several assays, so that a blend or a switch is only a composition."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from traywise.base.errors import InputError
from traywise.properties.component import WATER_DENSITY, Component
from traywise.properties.petroleum.assay import Assay
from traywise.properties.petroleum.correlations import HEAVIEST, LIGHTEST, pseudo_component

if TYPE_CHECKING:
    import pandas as pd

_ICE = 273.15
#: Every 25 °C to 425 °C, and wider above.
_USUAL = _ICE + np.r_[-25:426:25, 475, 525, 575, 650]
#: A narrow oil gets even cuts, so that it has at least this many.
_FEWEST = 10
#: No cut is narrower than this, K.
_NARROWEST = 2.0
#: A shared cut's density is a mean. An oil whose gravity that changes by more than this gets a note.
_NOTABLE = 0.015


@dataclass(frozen=True)
class Cut(Component):
    """A pseudo-component, which boils over a range (K) and belongs to a slate."""

    boiling_range: tuple[float, float] = (0.0, 0.0)
    slate: "Slate | None" = field(default=None, repr=False, compare=False)


def _edges(assays: Sequence[Assay], cut_points: Sequence[float] | None) -> np.ndarray:
    start, end = min(a.start for a in assays), max(a.curve.end for a in assays)
    points = _USUAL if cut_points is None else np.array(cut_points, dtype=float)
    if (np.diff(points) < _NARROWEST - 1e-9).any():
        raise InputError(f"the cut points must rise, by at least {_NARROWEST:g} K each")
    if cut_points is None and ((start < points) & (points < end)).sum() < _FEWEST - 1:
        points = np.arange(start, end, max((end - start) / _FEWEST, _NARROWEST))
    return np.r_[start, points[(start + _NARROWEST / 2 < points) & (points < end - _NARROWEST / 2)], end]


class Slate:
    """``cuts`` between ``cut_points`` (K), each with the mean boiling point and density of the assays' own.

    ``volumes[assay]`` gives the share of each light end and cut in that oil. ``notes[assay]`` state what was
    extrapolated or changed.
    """

    def __init__(self, assays: Mapping[str, Assay], cut_points: Sequence[float] | None = None) -> None:
        edges = _edges(list(assays.values()), cut_points)
        splits = {name: assay.split(edges) for name, assay in assays.items()}
        self.light_ends = list(dict.fromkeys(c for split in splits.values() for c in split.light_ends))
        self.volumes: dict[str, dict[Component, float]] = {n: dict(s.light_ends) for n, s in splits.items()}
        self.notes = {name: list(assay.curve.notes) for name, assay in assays.items()}
        self.cuts: list[Cut] = []
        for k, (low, high) in enumerate(zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)):
            shares = [float(split.volumes[k]) for split in splits.values()]
            if sum(shares) > 1e-12:
                own = [(split.boiling_points[k], split.gravities[k]) for split in splits.values()]
                boiling, gravity = np.average(own, axis=0, weights=shares).tolist()
                self.cuts.append(self._cut((low, high), boiling, gravity))
                for volumes, share in zip(self.volumes.values(), shares, strict=True):
                    volumes[self.cuts[-1]] = share
        for name, assay in assays.items():
            if abs(self.gravity(name) / assay.gravity - 1) > _NOTABLE:
                self.notes[name].append(
                    f"on the cuts that it shares with the other assays, its specific gravity is"
                    f" {self.gravity(name):.3f}, not {assay.gravity:.3f}"
                )

    def _cut(self, edges: tuple[float, float], boiling_point: float, gravity: float) -> Cut:
        name = "cut_" + "_".join(f"{round(edge - _ICE)}".replace("-", "m") for edge in edges)
        component = pseudo_component(name, min(max(boiling_point, LIGHTEST), HEAVIEST), gravity)
        if not (
            component.latent_heat > 0 and component.boiling_point < 0.92 * component.critical_temperature
        ):
            raise InputError(
                f"'{name}', with a specific gravity of {gravity:.3f}, is outside the range of the"
                " correlations: end the cut points lower, or check the assay's gravity"
            )
        return Cut(**vars(component), boiling_range=edges, slate=self)

    def gravity(self, assay: str) -> float:
        """Return an oil's specific gravity as these components give it."""
        return sum(c.density * share for c, share in self.volumes[assay].items()) / WATER_DENSITY

    def table(self) -> "pd.DataFrame":
        """Return a row for each component: its constants, and its volume percent in each assay."""
        import pandas as pd

        rows = {
            c.name: {
                "boiling_point_K": c.boiling_point,
                "specific_gravity": c.density / WATER_DENSITY,
                "molar_mass_g_mol": c.molar_mass * 1e3,
                "critical_temperature_K": c.critical_temperature,
                "critical_pressure_bar": c.critical_pressure / 1e5,
                "acentric_factor": c.acentric_factor,
                **{f"volume_percent[{name}]": 100 * own.get(c, 0.0) for name, own in self.volumes.items()},
            }
            for c in (*self.light_ends, *self.cuts)
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("component")


def slate_of(components: Sequence[Component]) -> Slate | None:
    """Return the slate that some of the components were cut from, if any."""
    return next((c.slate for c in components if isinstance(c, Cut)), None)
