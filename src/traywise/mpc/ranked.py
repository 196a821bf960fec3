"""The ranked target layer: limits and set points are met in order of priority, then targets and profit."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from traywise.base.errors import SolveError
from traywise.linear import LinearModel
from traywise.mpc.feedback import Predictor
from traywise.mpc.qp import LeastSquares
from traywise.mpc.settings import TargetLayerSettings
from traywise.mpc.targets import EVER, Goals, NoLayer
from traywise.mpc.tuning import Tuning, weights
from traywise.mpc.variables import NEAR, Scaling, Situation

#: Root of the weight that keeps a target where it was when nothing else decides it.
_STAY = 1e-3
#: How many input ranges the dearest input's target may travel in one sample, for profit.
_STRIDE = 10.0
#: Root of the extra weight on an input whose RTO target is at a limit, such as the available feed.
_AT_LIMIT = 30.0


@dataclass(frozen=True)
class _Ask:
    """One sample's problem, in changes from the heading. ``bands`` is [limit or set point, edge, output]."""

    free: np.ndarray
    travel: np.ndarray
    anchor: np.ndarray
    bands: np.ndarray
    ranks: np.ndarray
    input_weights: np.ndarray
    input_errors: np.ndarray
    output_weights: np.ndarray
    output_errors: np.ndarray
    input_prices: np.ndarray
    output_prices: np.ndarray


class RankedLayer(NoLayer):
    """Solves one least-squares problem for each rank, which may then not be made worse.

    The answer depends on the present inputs only through the estimated disturbance, and ties go to the last
    target. With a right model the controller's moves therefore cannot shift the target: the two layers have
    no loop in which to oscillate.
    """

    def __init__(
        self, settings: TargetLayerSettings, model: LinearModel, scaling: Scaling, tuning: Tuning
    ) -> None:
        super().__init__(settings, model, scaling, tuning)
        limits = [settings.limit_ranks.get(name, 1) for name in model.outputs]
        setpoints = [settings.setpoint_ranks.get(name, max(limits) + 1) for name in model.outputs]
        self._ranks = np.array([limits, setpoints])
        self._wu = np.sqrt(weights(settings.input_weights, model.inputs, scaling.input, 1.0))
        self._wy = np.sqrt(weights(settings.output_weights, model.outputs, scaling.output, 1.0))
        self._slack = np.sqrt(weights(settings.slack_weights, model.outputs, scaling.output, 1.0))
        largest = max(self._wu.max(), self._wy.max())
        self._wu, self._wy = self._wu / (largest or 1), self._wy / (largest or 1)
        self._max_condition = settings.max_condition

    def solve(self, now: Situation, predictor: Predictor) -> Goals:
        demands, free, ramps = now.demands, now.free, self._ramps
        heading, steady = self._heading(predictor), now.controlled & ~ramps
        # Where the RTO rests on a limit, the limit is what pays: hold it there, whatever the model's error.
        low, high = demands.steady_zone
        pressed = (demands.output_targets <= low + 10 * NEAR) | (demands.output_targets >= high - 10 * NEAR)
        wanted = np.where(
            np.isnan(demands.setpoints) & (pressed | ramps), demands.output_targets, demands.setpoints
        )
        held = ~np.isnan(wanted)
        zone = np.where(held, [np.fmin(low, wanted), np.fmax(high, wanted)], demands.steady_zone)
        zone = np.minimum(np.maximum(zone, demands.zone[0]), demands.zone[1])
        wanted = np.minimum(np.maximum(wanted, zone[0]), zone[1])
        unlimited = np.array([[-np.inf], [np.inf]])
        bands = [
            np.where(now.controlled, np.where(ramps, 0, zone), unlimited),
            np.where(held & steady, wanted, unlimited),
        ]
        input_errors, output_errors = now.inputs - demands.input_targets, heading - demands.output_targets
        at_limit = (abs(demands.input_targets - demands.input_limits) <= NEAR).any(axis=0)
        targeted, aimed = ~np.isnan(input_errors), steady & ~np.isnan(output_errors)
        ask = _Ask(
            free,
            now.travel(EVER)[:, free],
            np.where(np.isnan(self.anchor), 0, self.anchor - now.inputs)[free],
            np.array(bands) - heading,
            self._ranks * ~ramps,
            (self._wu * targeted * np.where(at_limit, _AT_LIMIT, 1))[free],
            np.where(targeted, input_errors, 0)[free],
            self._wy * aimed,
            np.where(aimed, output_errors, 0),
            demands.input_prices[free],
            demands.output_prices * steady,
        )
        gains = self._gains[:, free]
        change = self._by_rank(ask, gains)
        repaired, collinear = self._without_collinearity(ask, gains, gains @ change)
        if collinear:
            change = self._by_rank(ask, repaired)
        inputs = now.inputs.copy()
        inputs[free] += change
        self.anchor = np.where(free, inputs, np.nan)
        outputs = np.where(ramps, np.nan, heading + gains @ change)
        ends = np.where(ramps, np.where(held, wanted, zone), outputs)
        widened = np.array([np.fmin(demands.zone[0], outputs), np.fmax(demands.zone[1], outputs)])
        return Goals(inputs, ends, widened, held, (inputs, outputs), collinear)

    def _by_rank(self, ask: _Ask, gains: np.ndarray) -> np.ndarray:
        """Return the change of the free inputs from their present values."""
        every = np.array([ask.bands[:, 0].max(axis=0), ask.bands[:, 1].min(axis=0)])
        if (change := self._most_profitable(ask, gains, every, persist=False)) is not None:
            return change
        present = np.isfinite(ask.bands).any(axis=1)
        # What a rank has won is kept to within a margin, so that rounding cannot shut the next one out.
        for margin in (1e-8, 1e-6, 1e-4):
            kept = np.tile([[-np.inf], [np.inf]], len(gains))
            for rank in np.unique(ask.ranks[present]):
                asked = (present & (ask.ranks == rank))[:, None]
                goal = np.where(asked[1], ask.bands[1], np.where(asked[0], ask.bands[0], kept))
                rows = asked.any(axis=0)[0]
                if (change := self._nearest(ask, gains, kept, rows, goal)) is None:
                    break
                reached = gains @ change
                won = np.array([np.minimum(goal[0], reached), np.maximum(goal[1], reached)])
                won += [[-margin], [margin]]
                kept = np.where(rows, [np.maximum(kept[0], won[0]), np.minimum(kept[1], won[1])], kept)
            else:
                if (change := self._most_profitable(ask, gains, kept)) is not None:
                    return change
        raise SolveError("the target layer found no solution")

    def _nearest(
        self, ask: _Ask, gains: np.ndarray, kept: np.ndarray, rows: np.ndarray, goal: np.ndarray
    ) -> np.ndarray | None:
        """Bring some outputs as near to their goals as the limits that are ``kept`` allow."""
        count, slacks = gains.shape[1], rows.sum()

        def build() -> LeastSquares:
            limits = linalg.block_diag(np.vstack([np.eye(count), gains]), np.eye(slacks))
            limits[-slacks:, :count] = gains[rows]
            slack = self._slack[rows] / self._slack[rows].min()
            return LeastSquares(np.diag(np.r_[np.full(count, _STAY / 10), slack]), limits)

        problem = self._problems.get((gains.tobytes(), rows.tobytes()), build)
        residual = np.concatenate([-_STAY / 10 * ask.anchor, np.zeros(slacks)])
        solution = problem.solve(residual, *np.hstack([ask.travel, kept, goal[:, rows]]))
        return None if solution is None else solution[:count]

    def _most_profitable(
        self, ask: _Ask, gains: np.ndarray, kept: np.ndarray, *, persist: bool = True
    ) -> np.ndarray | None:
        """Come nearest to the RTO's targets, and spend what freedom is left on the prices."""
        identity = np.eye(gains.shape[1])

        def build() -> LeastSquares:
            matrix = np.vstack(
                [_STAY * identity, np.diag(ask.input_weights), (ask.output_weights * gains.T).T]
            )
            return LeastSquares(matrix, np.vstack([identity, gains]))

        key = (gains.tobytes(), ask.input_weights.tobytes(), ask.output_weights.tobytes())
        profit = ask.input_prices + ask.output_prices @ gains
        pull = ask.anchor + _STRIDE * profit / (abs(profit).max() or 1)
        residual = [
            -_STAY * pull,
            ask.input_weights * ask.input_errors,
            ask.output_weights * ask.output_errors,
        ]
        low, high = np.hstack([ask.travel, kept])
        return self._problems.get(key, build).solve(np.concatenate(residual), low, high, persist=persist)

    def _without_collinearity(
        self, ask: _Ask, gains: np.ndarray, reached: np.ndarray
    ) -> tuple[np.ndarray, tuple[int, ...]]:
        """Make the gains of binding outputs exactly collinear where they nearly are.

        That is so where the part of an output's gains that the higher ranks leave it is tiny, and could not
        move it by its scale. The inputs would otherwise cross their ranges for next to nothing.
        """
        binding = (reached <= ask.bands[:, 0] + NEAR) | (reached >= ask.bands[:, 1] - NEAR)
        ranks = np.where(binding, ask.ranks, np.inf).min(axis=0)
        repaired, collinear = gains, []
        basis = np.zeros((0, gains.shape[1]))
        for i in np.argsort(ranks, kind="stable")[: np.isfinite(ranks).sum()]:
            own = gains[i] - basis @ gains[i] @ basis
            size, whole = np.sqrt(own @ own), np.sqrt(gains[i] @ gains[i])
            if size > min(whole / self._max_condition, 1.0):
                basis = np.vstack([basis, own / size])
            elif size > 1e-9 * whole:
                repaired = repaired.copy()
                repaired[i] -= own
                collinear.append(int(i))
        return repaired, tuple(collinear)
