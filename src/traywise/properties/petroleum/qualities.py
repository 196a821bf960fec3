"""A product's qualities as smooth functions of its mole fractions, which may be numbers or symbols."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from traywise.properties.component import WATER_CAS, WATER_DENSITY, Component
from traywise.properties.maths import Value, log, sqrt
from traywise.properties.petroleum.conversion import d86_point
from traywise.properties.petroleum.slate import Cut

#: The percents of the TBP curve that stand for its initial point and its end point.
_INITIAL, _END = 1.0, 99.0
#: The width, in logits of the share distilled, over which the curve's corners are rounded.
_ROUNDING = 0.1
#: A smaller share of the volume does not count.
_TRACE = 1e-6
#: The share of the first and of the last cut that is taken to lie beyond its outer edge.
_TAIL = 0.02


def _boiling_ranges(ordered: Sequence[Component]) -> list[tuple[float, float]]:
    """A pure substance has no range. A user's own pseudo-component reaches halfway to its neighbours."""
    points = np.pad([c.boiling_point for c in ordered], 1, mode="reflect", reflect_type="odd")
    halfway = ((points[:-1] + points[1:]) / 2).tolist()
    return [
        c.boiling_range if isinstance(c, Cut) else (c.boiling_point, c.boiling_point) if c.cas else between
        for c, between in zip(ordered, pairwise(halfway), strict=True)
    ]


class Qualities:
    """The qualities of mixtures of ``components``, without their water. Temperatures are in K."""

    def __init__(self, components: Sequence[Component]) -> None:
        oil = [i for i, c in enumerate(components) if c.cas != WATER_CAS] or [0]
        self._order = sorted(oil, key=lambda i: components[i].boiling_point)
        self._components = [components[i] for i in self._order]
        self._edges = np.maximum.accumulate(np.ravel(_boiling_ranges(self._components))).tolist()

    def _volumes(self, x: Sequence[Value]) -> list[Value]:
        return [x[i] * c.standard_volume for i, c in zip(self._order, self._components, strict=True)]

    def tbp(self, x: Sequence[Value], percent: float) -> Value:
        """Return the true boiling point at a volume percent.

        A cut rises through its boiling range in a straight line on a logit scale, as the tail of a product
        does, and a pure component boils at one temperature. The result is the sum of the rises that the
        percent has passed, each as a ramp with rounded corners.
        """
        volumes, percent = self._volumes(x), min(max(percent, _INITIAL), _END)
        below = [_TAIL * volumes[0], *accumulate(volumes)]
        above = [*reversed(list(accumulate(reversed(volumes)))), _TAIL * volumes[-1]]
        floor, wanted = (_TRACE * below[-1]) ** 2 + 1e-60, float(np.log(percent / (100 - percent)))
        past = [wanted - log((b**2 + floor) / (a**2 + floor)) / 2 for b, a in zip(below, above, strict=True)]
        sizes = [sqrt(distance**2 + _ROUNDING**2) for distance in past]
        temperature = self._edges[0]
        for k, (low, high) in enumerate(pairwise(self._edges)):
            if high > low:
                start, end = (k + 1) // 2, k // 2 + 1
                passed = (1 + (past[start] + past[end]) / (sizes[start] + sizes[end])) / 2
                temperature = temperature + (high - low) * passed
        return temperature

    def d86(self, x: Sequence[Value], percent: float) -> Value:
        """Return the ASTM D86 temperature at a volume percent; 0 is the initial point, 100 the end point."""
        return d86_point(percent, self.tbp(x, percent))

    def flash_point(self, x: Sequence[Value]) -> Value:
        """Return the closed-cup flash point by API procedure 2B7.1: ``0.69 T10 - 118.2`` in °F, from D86."""
        fahrenheit = 0.69 * (1.8 * self.d86(x, 10) - 459.67) - 118.2
        return (fahrenheit + 459.67) / 1.8

    def specific_gravity(self, x: Sequence[Value]) -> Value:
        """Return that at 60 °F, with volumes that add."""
        volumes = self._volumes(x)
        mass = sum(volume * c.density for volume, c in zip(volumes, self._components, strict=True))
        return mass / WATER_DENSITY / (sum(volumes) + 1e-30)

    def api_gravity(self, x: Sequence[Value]) -> Value:
        return 141.5 / self.specific_gravity(x) - 131.5
