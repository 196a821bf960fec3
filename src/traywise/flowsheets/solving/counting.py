"""Whether a plant has as many specs as it has freedoms, and if not, which to drop or add."""

from collections.abc import Sequence

import numpy as np

from traywise.flowsheets.model import Model
from traywise.flowsheets.nodes.column.node import ColumnNode
from traywise.flowsheets.nodes.flash import HeaterNode
from traywise.flowsheets.nodes.node import Node
from traywise.flowsheets.quantity import Held, Hold
from traywise.flowsheets.solving.diagnosis import listed


def by_group(model: Model, held: Held) -> list[Held]:
    """Give each hold to the last of the network's groups that it depends on."""
    owner = np.zeros(model.size, dtype=int)
    for k, group in enumerate(model.network.groups):
        for indices in (indices for node in group for indices in node.v.values()):
            owner[indices] = k
    parts: list[Held] = [{} for _ in model.network.groups]
    for slot, hold in held.items():
        parts[owner[hold.quantity.reads()].max(initial=0)][slot] = hold
    return parts


def freedom(model: Model, nodes: Sequence[Node], held: Held) -> int:
    """Return how many more quantities must be held to fix the units' steady state."""
    free = model.variables_of(nodes)
    free[model.indices("holdup")] = False
    taken = sum(hold.quantity.index is None or bool(free[hold.quantity.index]) for hold in held.values())
    return int(free.sum() - model.steady_rows(nodes).sum()) - taken


def check_count(model: Model, held: Held) -> None:
    """Refuse too many or too few specs, and two for one variable."""
    seen: dict[int | str, Hold] = {}
    for hold in held.values():
        key = hold.quantity.path if hold.quantity.index is None else hold.quantity.index
        if seen.setdefault(key, hold) is not hold:
            both = listed([seen[key], hold])
            raise model.case.error("specs", f"over-specified: {both} are the same quantity. Drop one")
    groups, parts = model.network.groups, by_group(model, held)
    open_ = [freedom(model, group, part) for group, part in zip(groups, parts, strict=True)]
    if not (total := sum(open_)):
        return
    sentences = [
        _miscount(model, group, part, count, held)
        for group, part, count in zip(groups, parts, open_, strict=True)
        if count * total > 0
    ]
    verdict = "under-specified" if total > 0 else "over-specified"
    raise model.case.error("specs", f"{verdict} by {abs(total)}: " + " ".join(sentences))


def _miscount(model: Model, group: Sequence[Node], own: Held, count: int, held: Held) -> str:
    specs = [hold for hold in own.values() if hold.spec]
    units, needed = " with ".join(f"'{node.name}'" for node in group), len(specs) + count
    has = f"{len(specs)}: {listed(specs)}" if specs else "none"
    opening = f"{units} takes {needed} spec{'' if needed == 1 else 's'}, but has {has}."
    if count < 0:
        setting = f'"{_setting(model, group)}" = "free"'
        return f"{opening} Drop {-count}, or let the solver find a setting, as in {setting}."
    tabled = by_group(model, model.tabled)[model.network.groups.index(list(group))]
    ideas = [hold.quantity.path for slot, hold in tabled.items() if slot not in held]
    ideas += [path for node in group for path in _usual_specs(node) if model.paths[path].slot not in held]
    return (
        f"{opening} Add {count}, such as " + " or ".join(f"'{path}'" for path in dict.fromkeys(ideas)) + "."
    )


def _setting(model: Model, group: Sequence[Node]) -> str:
    columns = [node for node in group if node.kind == "column"]
    return f"{columns[0].name}.pressure" if columns else f"{model.network.feeds[0].name}.flow"


def _usual_specs(node: Node) -> list[str]:
    if isinstance(node, HeaterNode) and node.freedoms:
        return [f"{node.name}.temperature", f"{node.name}.duty"]
    paths = [f"{path}_ratio" if path.endswith((".reflux", ".boilup")) else path for path in node.freedoms]
    if isinstance(node, ColumnNode) and paths:
        paths.append(f"{node.outlets['bottoms'].name}.x[{node.method.names[0]}]")
    return paths
