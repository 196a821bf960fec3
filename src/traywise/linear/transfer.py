"""Transfer functions, and the [plant] section of a case file that lists them."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from traywise.base.schema import Minutes, Table
from traywise.linear.blocks import StateSpace

MAX_ORDER = 30


class TransferFunction(Table):
    """``gain (leads s + 1) numerator(s) exp(-delay s) / ((lags s + 1) denominator(s))``, with s in 1/min."""

    gain: float = 1.0
    """Change of the output (or of its logarithm, for a log output) per unit of the input."""
    lags: list[Minutes] = []
    """Time constants of the denominator."""
    leads: list[Minutes] = []
    """Time constants of the numerator; a negative one gives an inverse response."""
    numerator: list[float] = Field(default=[1.0], min_length=1)
    """A polynomial in s, highest power first."""
    denominator: list[float] = Field(default=[1.0], min_length=1)
    """A polynomial in s, highest power first."""
    integrating: bool = False
    """Divide by s as well, so that the gain is a rate of change per minute."""
    delay: Minutes = Field(default=0.0, ge=0)
    """Dead time. It need not be a whole number of samples."""

    @model_validator(mode="after")
    def _realisable(self) -> Self:
        if max(len(self.lags) + len(self.denominator), len(self.leads) + len(self.numerator)) > MAX_ORDER + 1:
            raise ValueError(f"the order is above the limit of {MAX_ORDER}")
        numerator, denominator = self.polynomials()
        if not denominator.size:
            raise ValueError("the denominator is zero")
        if len(numerator) > len(denominator):
            raise ValueError("the numerator is of higher order than the denominator")
        return self

    def polynomials(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the whole numerator and denominator, highest power first."""
        numerator = self.gain * np.array(self.numerator)
        denominator = np.array([*self.denominator, *[0.0] * self.integrating])
        for lead in self.leads:
            numerator = np.convolve(numerator, [lead, 1.0])
        for lag in self.lags:
            denominator = np.convolve(denominator, [lag, 1.0])
        return np.trim_zeros(numerator, "f"), np.trim_zeros(denominator, "f")


def realise(function: TransferFunction, output: str, source: str) -> StateSpace:
    """Return the controllable canonical form of the channel from ``source`` to ``output``."""
    numerator, denominator = function.polynomials()
    if not numerator.size:
        denominator = np.ones(1)
    order = len(denominator) - 1
    numerator = np.r_[np.zeros(order + 1 - len(numerator)), numerator] / denominator[0]
    denominator = denominator / denominator[0]
    a = np.eye(order, k=-1)
    a[:1] = -denominator[1:]
    c = numerator[1:] - numerator[0] * denominator[1:]
    delay = np.array([[function.delay]])
    return StateSpace((output,), (source,), a, np.eye(order, 1), c[None], numerator[None, :1], delay)


class PlantTable(Table):
    """A plant that is a linear model: either transfer functions, or a stored model."""

    transfer_functions: dict[str, dict[str, TransferFunction]] = {}
    """For each output, its response to each input and disturbance. A pair that is left out has none."""
    file: str | None = None
    """A stored linear model, relative to the case file."""
    operating_point: dict[str, float] = {}
    """The steady state at which the plant starts, each signal in its own unit. The default is zero."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.transfer_functions) == bool(self.file):
            raise ValueError("give either transfer_functions or file")
        return self
