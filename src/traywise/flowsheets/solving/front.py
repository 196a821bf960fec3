"""Meeting an impurity that is lost in round-off, by moving its front towards the product."""

from dataclasses import replace

import numpy as np

from traywise.flowsheets.quantity import Held, Hold, fraction
from traywise.flowsheets.solving.group import Group

#: The least fraction that the equations resolve well, and what each step raises it to.
_RESOLVED, _RAISED = 1e-11, 1e-5
_STEPS = 40


def advance(group: Group, z: np.ndarray, fixed: Held, spec: Hold) -> np.ndarray | None:
    """Return a steady state at ``fixed`` in which a product holds enough of its impurity to steer by.

    Each step holds the impurity on the last stage that it has reached, and raises it there.
    """
    if not group.is_simple_column:
        return None
    node, read = group.columns[0], replace(spec.quantity, denominator=None).reads()
    for link in node.topology.products:
        chosen = np.flatnonzero(np.isin(node.port(link.name).composition, read))
        stages = node.v["x"][:: -1 if link.source else 1]
        for _ in range(_STEPS if len(chosen) else 0):
            if spec.quantity(z) > _RESOLVED:
                return z
            k = int(np.argmax(z[stages[:, chosen]].sum(axis=1) > _RESOLVED))
            path = f"front of {spec.quantity.path} at {k}"
            front = Hold(fraction(stages[k], [1.0] * len(stages[k]), list(chosen), path=path), _RAISED, True)
            if front.quantity(z) > _RAISED / 100:
                front = replace(front, value=min(100 * float(front.quantity(z)), 0.5))
            progress = group.follow(z, fixed | {path: front}, attempts=21)
            z = progress.z
            if progress.share < 0.05:
                break
    return None
