"""Sieve-tray hydraulics. Flows are volumetric, and everything is in SI."""

from dataclasses import dataclass
from math import pi

from traywise.properties.maths import Value, dot, exp, sqrt
from traywise.properties.method import Phase

GRAVITY = 9.80665
#: The liquid load, m³/s per metre of weir, below which a tray drains through its holes.
_WEEPING = 2e-5


@dataclass(frozen=True)
class Tray:
    """A tray's proportions. ``capacity_factor`` multiplies Fair's flooding velocity."""

    spacing: float = 0.6
    weir_height: float = 0.05
    passes: int = 1
    capacity_factor: float = 1.0

    weir_length_share = 0.77
    net_area_share = 0.88
    hole_area_share = 0.076
    aeration = 0.6
    orifice_coefficient = 0.73


@dataclass(frozen=True)
class Load:
    """The flows through a tray that takes up ``share`` of a shell's cross-section."""

    tray: Tray
    diameter: Value
    share: float
    liquid: Value
    vapour: Value
    liquid_density: Value
    vapour_density: Value
    liquid_volume: Value

    @classmethod
    def of(
        cls,
        tray: Tray,
        diameter: Value,
        share: float,
        phases: tuple[Phase, Phase],
        moles: tuple[Value, Value],
    ) -> "Load":
        """Return the load of a tray's liquid and vapour, given their molar flows."""
        volumes = [phase.volume for phase in phases]
        liquid, vapour = (
            dot(p.x, p.at.method.molar_masses) / v for p, v in zip(phases, volumes, strict=True)
        )
        return cls(
            tray, diameter, share, moles[0] * volumes[0], moles[1] * volumes[1], liquid, vapour, volumes[0]
        )

    @property
    def area(self) -> Value:
        return self.share * pi / 4 * self.diameter**2

    @property
    def clear_liquid_height(self) -> Value:
        """The weir's height plus the crest of Francis's formula, ``Q = 1.84 l h^1.5``, less the froth's gas.

        Both terms fade smoothly to zero with the flow, so that a tray can drain.
        """
        tray = self.tray
        load = self.liquid / (tray.weir_length_share * tray.passes * self.share * self.diameter)
        rounded = load**2 + _WEEPING**2
        crest = load * rounded ** (-1 / 6) / 1.84 ** (2 / 3)
        return tray.aeration * (tray.weir_height * load / sqrt(rounded) + crest)

    @property
    def holdup(self) -> Value:
        """The liquid on the tray, in moles."""
        return self.area * self.clear_liquid_height / self.liquid_volume

    @property
    def pressure_drop(self) -> Value:
        """The loss through the holes plus the head of liquid."""
        velocity = self.vapour / (self.tray.hole_area_share * self.area * self.tray.orifice_coefficient)
        return (
            self.vapour_density * velocity**2 / 2 + self.liquid_density * GRAVITY * self.clear_liquid_height
        )

    @property
    def flooding(self) -> Value:
        """The vapour's velocity as a fraction of Fair's (1961), in the fit of Lygeros and Magoulas (1986).

        ``C = 0.0105 + 8.127e-4 (spacing/mm)^0.755 exp(-1.463 F^0.842)`` m/s at a surface tension of 20 mN/m,
        where ``F = (L/V) √(ρV/ρL)`` on mass flows.
        """
        ratio = self.liquid_density / self.vapour_density
        parameter = (self.liquid**2 * ratio / (self.vapour**2 + 1e-20) + 1e-12) ** 0.421
        capacity = 0.0105 + 8.127e-4 * (1000 * self.tray.spacing) ** 0.755 * exp(-1.463 * parameter)
        limit = self.tray.capacity_factor * capacity * sqrt(ratio - 1)
        return self.vapour / (self.tray.net_area_share * self.area * limit)
