"""A column's internal flows at constant molar overflow, as near to its specs as they can be."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from traywise.flowsheets.quantity import Held

if TYPE_CHECKING:
    from traywise.flowsheets.nodes.column.node import ColumnNode

#: The weights of the balances, of the case's specs, and of what is merely usual.
_BALANCE, _SPEC, _PRODUCT, _USUAL = 100.0, 10.0, 0.3, 0.01


class Traffic:
    """A linear least-squares problem whose unknowns are each link's flow, then each duty over ``latent``.

    ``fed`` and ``flashed`` are, by stage, the moles that enter and the vapour that they make.
    """

    def __init__(
        self,
        node: "ColumnNode",
        z: np.ndarray,
        held: Held,
        fed: np.ndarray,
        flashed: np.ndarray,
        latent: float,
    ) -> None:
        self.node, self.fed, self.latent = node, fed, latent
        self.links = links = node.topology.links
        self.heated = [j for j, stage in enumerate(node.topology.stages) if stage.heated]
        self._entries: list[tuple[int, int, float]] = []
        self._right: list[float] = []
        #: The unknown and its factor, for each of the model's variables that is one.
        self._unknown = {node.view.flow_index(link): (k, 1.0) for k, link in enumerate(links)}
        self._unknown |= {node.port(n.name).flow: (k, 1.0) for k, n in enumerate(links) if n.to is None}
        self._unknown |= {
            int(node.v[f"duty_{j}"]): (len(links) + k, latent) for k, j in enumerate(self.heated)
        }
        self._add_balances(z, flashed)
        self._add_specs(z, held)
        self._add_habits(z)

    def _add(self, weight: float, terms: list[tuple[int, float]], value: float) -> None:
        self._entries += [(len(self._right), k, weight * factor) for k, factor in terms]
        self._right.append(weight * value)

    def _add_balances(self, z: np.ndarray, flashed: np.ndarray) -> None:
        v, count = self.node.v, len(self.fed)
        whole: list[list[tuple[int, float]]] = [[] for _ in range(count)]
        vapour: list[list[tuple[int, float]]] = [[] for _ in range(count)]
        for k, link in enumerate(self.links):
            for j, sign in ((link.source, 1.0), (link.to, -1.0)):
                if j is not None:
                    whole[j].append((k, sign))
                    vapour[j] += [(k, sign)] if link.phase == "vapour" else []
            if link.cooled and link.to is not None:
                cooling = z[v["liquid_enthalpy"][link.source]] - z[v[f"return_{link.name}_enthalpy"]]
                vapour[link.to].append((k, cooling / self.latent))
        for k, j in enumerate(self.heated):
            vapour[j].append((len(self.links) + k, -1.0))
        for j in range(count):
            self._add(_BALANCE, whole[j], self.fed[j])
            self._add(_BALANCE, vapour[j], flashed[j])

    def _add_specs(self, z: np.ndarray, held: Held) -> None:
        known = {int(i) for part in self.node.v.values() for i in part.ravel()} | self.node.given_flows
        for hold in held.values():
            if not (hold.spec and hold.quantity.quick and known.issuperset(reads := hold.quantity.reads())):
                continue
            moving, trial, terms = [i for i in reads if i in self._unknown], z.copy(), []
            trial[moving] = 0.0
            base = hold.quantity.residual(trial, hold.value)
            for i in moving:
                k, trial[i] = self._unknown[i]
                terms.append((k, hold.quantity.residual(trial, hold.value) - base))
                trial[i] = 0.0
            if 0 < (size := max((abs(factor) for _, factor in terms), default=0.0)) < np.inf:
                # Latent heats differ along a column, so a duty is only a hint.
                weight = 3 * _USUAL if hold.quantity.kind == "power" and len(self.heated) > 1 else _SPEC
                self._add(weight / size, terms, -base)

    def _add_habits(self, z: np.ndarray) -> None:
        node, feed = self.node, self.fed.sum()
        onward = {(link.source, link.phase): k for k, link in enumerate(self.links) if not link.draw}
        for k, link in enumerate(self.links):
            if link.to is None:
                self._add(_PRODUCT, [(k, 1.0)], z[node.port(link.name).flow])
            elif link.cooled:
                self._add(_USUAL, [(k, 1.0)], 0.5 * feed)
            elif link.draw and (beside := onward.get((link.source, link.phase))) is not None:
                self._add(_USUAL / 10, [(k, 1.0), (beside, -0.8)], 0.0)
        for name, stripper in node.table.strippers.items():
            last = max(node.layout.sections[name].values())
            if stripper.reboiler and (last, "vapour") in onward:
                self._add(10 * _USUAL, [(onward[last, "vapour"], 1.0), (onward[last, "liquid"], -0.7)], 0.0)
        for k, j in enumerate(self.heated):
            if not node.topology.stages[j].vessel:
                self._add(_USUAL / 3, [(len(self.links) + k, 1.0)], 0.0)
        self._reflux = len(self._right)
        self._add(_USUAL, [(onward[0, "liquid"], 1.0)], 0.0)

    def settle(self, z: np.ndarray, reflux: float) -> np.ndarray:
        """Store the flows and duties in ``z``, and return each link's flow.

        Where the specs leave the reflux open, it is ``reflux``, or more if a stage would else be starved.
        """
        rows, columns, values = zip(*self._entries, strict=True)
        count = len(self.links) + len(self.heated)
        matrix = sparse.csc_array((values, (rows, columns)), (len(self._right), count))
        right = np.zeros((len(self._right), 2))
        right[:, 0], right[self._reflux] = self._right, (_USUAL * reflux, _USUAL)
        normal = matrix.T @ matrix + 1e-9 * sparse.eye_array(count)
        flows, growth = splu(normal.tocsc()).solve(matrix.T @ right).T
        inner = np.array(
            [link.to is not None and not link.draw for link in self.links] + [False] * len(self.heated)
        )
        if (helped := inner & (growth > 0.05)).any():
            flows = flows + growth * max(
                0.0, ((0.15 * self.fed.sum() - flows[helped]) / growth[helped]).max()
            )
        links = slice(len(self.links))
        flows[links] = np.maximum(flows[links], np.where(inner[links], 0.01, 1e-5) * self.fed.sum())
        z[self.node.v["vapour"]] = 0.0
        for index, (k, factor) in self._unknown.items():
            z[index] = factor * flows[k]
        return flows[links]
