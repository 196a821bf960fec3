"""A narrow cut's constants from its boiling point (K) and its specific gravity at 60 °F, in SI."""

from math import exp, log, sqrt

from numpy.polynomial import Polynomial
from scipy.optimize import brentq

from traywise.base.units import ATMOSPHERE
from traywise.properties.component import WATER_DENSITY, Component, riedel_latent_heat

#: The boiling points between which the correlations are used, K.
LIGHTEST, HEAVIEST = 150.0, 1050.0
_RANKINE = 1.8
_PSI = 6894.757293
_BTU_PER_LB_F = 4186.8


def watson_factor(boiling_point: float, gravity: float) -> float:
    """Return ``K = (Tb/°R)^(1/3) / SG``: about 12.7 for paraffins and 10 for aromatics."""
    return float((_RANKINE * boiling_point) ** (1 / 3) / gravity)


def _perturbation(f: float) -> float:
    return ((1 + 2 * f) / (1 - 2 * f)) ** 2


def _paraffin_boiling_point(log_mass: float) -> float:
    """Of the n-paraffin with that ln(g/mol), in °R."""
    m = log_mass
    return exp(5.71419 + 2.71579 * m - 0.286590 * m**2 - 39.8544 / m - 0.122488 / m**2) + m * (
        35.3155 * m - 24.7522
    )


def twu_constants(boiling_point: float, gravity: float) -> tuple[float, float, float]:
    """Return the molar mass, critical temperature and critical pressure by Twu (1984).

    Each is that of the n-paraffin with the same boiling point, corrected for the difference in gravity.
    For n-decane, at 447.3 K and 0.734: 0.142 kg/mol, 619 K and 21.2 bar.
    """
    t = _RANKINE * boiling_point
    reduced = 0.533272 + 0.191017e-3 * t + 0.779681e-7 * t**2 - 0.284376e-10 * t**3 + 0.959468e28 / t**13
    a, root = 1 - reduced, sqrt(t)
    paraffin_gravity = 0.843593 - 0.128624 * a - 3.36159 * a**3 - 13749.5 * a**12
    paraffin_pressure = (3.83354 + 1.19629 * sqrt(a) + 34.8888 * a + 36.1952 * a**2 + 104.193 * a**4) ** 2
    paraffin_log_mass = brentq(lambda m: _paraffin_boiling_point(m) - t, 2.5, 9.0)

    d = exp(5 * (paraffin_gravity - gravity)) - 1
    temperature = _perturbation(d * (-0.362456 / root + (0.0398285 - 0.948125 / root) * d))
    mass = _perturbation(d * (abs(0.012342 - 0.328086 / root) + (-0.0175691 + 0.193168 / root) * d))
    d = exp(4 * (paraffin_gravity**2 - gravity**2)) - 1
    volume = _perturbation(d * (0.466590 / root + (-0.182421 + 3.01721 / root) * d))
    d = exp(0.5 * (paraffin_gravity - gravity)) - 1
    pressure = _perturbation(
        d * (2.53262 - 46.1955 / root - 0.00127885 * t + (-11.4277 + 252.140 / root + 0.00230535 * t) * d)
    )
    return (
        exp(paraffin_log_mass * mass) / 1000,
        boiling_point / reduced * temperature,
        paraffin_pressure * _PSI * temperature / volume * pressure,
    )


def acentric_factor(boiling_point: float, critical_temperature: float, critical_pressure: float) -> float:
    """Return the ω with which the vapour pressure of Lee and Kesler (1975) is 1 atm at the boiling point."""
    simple, unit = (
        Component(
            "", 1.0, critical_temperature, critical_pressure, omega, (), boiling_point, 0.0, 1.0
        ).log_vapour_pressure(boiling_point)
        for omega in (0.0, 1.0)
    )
    return float((log(ATMOSPHERE) - simple) / (unit - simple))


def heat_capacity(boiling_point: float, gravity: float, molar_mass: float) -> tuple[float, ...]:
    """Return the ideal gas's, in J/(mol K), as the coefficients of 1, T and T².

    Watson's correlation, as in Fallon and Watson (1944), with t in °F:
    ``cp = 0.0450 K - 0.233 + (0.440 + 0.0177 K) t/1e3 - 0.1520 t²/1e6`` Btu/(lb °F).
    """
    k = watson_factor(boiling_point, gravity)
    by_fahrenheit = Polynomial([0.0450 * k - 0.233, (0.440 + 0.0177 * k) * 1e-3, -0.1520e-6])
    by_kelvin = by_fahrenheit(Polynomial([-459.67, _RANKINE])) * _BTU_PER_LB_F * molar_mass
    return tuple(map(float, by_kelvin.coef))


def pseudo_component(name: str, boiling_point: float, gravity: float) -> Component:
    """Return a cut with all its constants."""
    mass, tc, pc = twu_constants(boiling_point, gravity)
    return Component(
        name,
        mass,
        tc,
        pc,
        acentric_factor(boiling_point, tc, pc),
        heat_capacity(boiling_point, gravity, mass),
        boiling_point,
        riedel_latent_heat(boiling_point, tc, pc),
        gravity * WATER_DENSITY,
    )
