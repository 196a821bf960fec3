"""A flowsheet's equations, compiled. Nothing here needs Pyomo."""

from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from traywise.flowsheets.network import Network
from traywise.solvers.system import System

_KEPT = 8
_recent: "OrderedDict[str, Compiled]" = OrderedDict()


@dataclass(frozen=True)
class Compiled:
    """``layout`` and ``rows`` place each unit's variables and equations by name; the rest is by variable."""

    system: System
    layout: dict[str, dict[str, np.ndarray]]
    rows: dict[str, dict[str, np.ndarray]]
    kinds: np.ndarray
    start: np.ndarray
    lower: np.ndarray


def compiled(network: Network) -> Compiled:
    """Return the network's compiled model, building it only for a structure not seen lately."""
    key = network.structure
    if key not in _recent:
        from traywise.flowsheets.build import compile_network

        _recent[key] = compile_network(network)
        if len(_recent) > _KEPT:
            _recent.popitem(last=False)
    _recent.move_to_end(key)
    known = _recent[key]
    # A system owns its work arrays, so each flowsheet gets its own.
    return Compiled(
        System(known.system.blocks, known.system.size),
        known.layout,
        known.rows,
        known.kinds,
        known.start,
        known.lower,
    )
