"""A bracketed root finder. SciPy's would add a third of a second of imports to every command."""

from collections.abc import Callable


def bracketed_root(function: Callable[[float], float], a: float, b: float, tolerance: float) -> float | None:
    """Return a root between ``a`` and ``b`` by Chandrupatla's (1997) method, or None if the signs agree."""
    fa, fb, share = function(a), function(b), 0.5
    if not fa * fb < 0:
        return a if fa == 0 else b if fb == 0 else None
    for _ in range(200):
        x = a + share * (b - a)
        fx = function(x)
        if (fx > 0) == (fa > 0):
            c, fc = a, fa
        else:
            c, fc, b, fb = b, fb, a, fa
        a, fa = x, fx
        least = (tolerance + 4e-16 * abs(a)) / abs(b - a) / 2
        if fa == 0 or least > 0.5:
            break
        along, rise, share = (a - b) / (c - b), (fa - fb) / (fc - fb), 0.5
        if rise**2 < along and (1 - rise) ** 2 < 1 - along:
            share = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
        share = min(max(share, least), 1 - least)
    return a if abs(fa) < abs(fb) else b
