"""One output as a sum of channels, each with its own denominator (Tisza et al., 2007, equations 7 to 9)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from traywise.linear.identification.channels import Channel, first_order
from traywise.linear.identification.fir import Fir, fit_fir
from traywise.linear.identification.noise import Noise, Whitener, banded_deviance, fit_noise, variance_of_sums
from traywise.linear.identification.problem import PRECISION, Problem
from traywise.linear.identification.regression import Regression, Solution, orthonormal
from traywise.linear.identification.search import ChannelSearch


@dataclass(frozen=True)
class OutputFit:
    problem: Problem
    solution: Solution
    noise: Noise
    free: np.ndarray
    """The terms of the unknown initial states."""
    transient: np.ndarray
    """What the initial states contribute, by sample."""
    forced: np.ndarray
    """What the sources contribute."""
    level: np.ndarray

    def cost(self, whiten: Whitener) -> float:
        """Return the information criterion by which two fits of one output are compared."""
        size = self.solution.size + len(self.free) + self.problem.integrating
        return banded_deviance(whiten(self.residual - self.level), PRECISION**2) + self.problem.price * size

    def deviance(self) -> float:
        """Return the information criterion under the fit's own model of the noise."""
        rows = self.problem.rows
        whiten = Whitener(fit_noise(self.residual - self.level, rows), rows)
        regression = Regression(
            replace(self.problem, y=self.residual), whiten, whiten(self.problem.baseline())
        )
        size = self.solution.size + len(self.free) + self.problem.integrating
        return regression.deviance(regression.squares) + whiten.log_determinant + self.problem.price * size

    def beats(self, other: "OutputFit") -> float:
        """Return by how much this fit is better, under the noise of whichever leaves less unexplained."""
        rows = self.problem.rows
        whiten = Whitener(
            min(self, other, key=lambda fit: np.var((fit.residual - fit.level)[rows])).noise, rows
        )
        return other.cost(whiten) - self.cost(whiten)

    @property
    def residual(self) -> np.ndarray:
        """What is left of the output, level and imbalance included."""
        return self.problem.y - self.forced - self.transient

    @property
    def slowest(self) -> float:
        return max((channel.slowest for channel in self.solution.channels), default=0.0)


def _regression(problem: Problem, whiten: Whitener, free: np.ndarray) -> Regression:
    return Regression(problem, whiten, whiten(np.vstack([problem.baseline(), free])))


def _initial_states(problem: Problem, whiten: Whitener, solution: Solution) -> np.ndarray:
    """Choose, one by one, the free responses that are worth their price."""
    candidates = [problem.free_responses([complex(-1 / lag) for lag in (1, 5)])]
    for channel, coefficients in zip(solution.channels, solution.coefficients, strict=True):
        for restart in problem.restarts:  # the input was elsewhere before
            step = (np.arange(len(problem.y)) >= restart).astype(float)
            response = channel.response(step, coefficients)
            candidates.append(
                response - (0 if problem.integrating else coefficients @ channel.gain_weights) * step
            )
        delays = {0.0, channel.delay} if channel.delay > 2 else {0.0}
        candidates += [problem.free_responses(channel.poles, delay) for delay in delays]
    terms = np.vstack(candidates)
    regression = Regression(problem, whiten, np.vstack([whiten(problem.baseline()), solution.terms]))
    white, target = regression.beside(whiten(terms)), regression.target
    least = 1e-7 * np.einsum("ij,ij->i", white, white) + 1e-6
    chosen: list[int] = []
    while len(chosen) < min(len(terms), len(problem.rows) // 10):
        norms = np.einsum("ij,ij->i", white, white)
        gains = np.where(norms > least, (white @ target) ** 2 / np.maximum(norms, least), 0)
        leaders = np.argsort(-gains)[:4]
        directions = white[leaders] / np.sqrt(np.maximum(norms, least))[leaders, None]
        lefts = target - directions * (directions @ target)[:, None]
        best = int(np.argmin(costs := [banded_deviance(left, PRECISION**2) for left in lefts]))
        if not gains[leaders[best]] or costs[best] + problem.price > banded_deviance(target, PRECISION**2):
            break
        chosen.append(int(leaders[best]))
        direction, target = directions[best], lefts[best]
        white -= np.outer(white @ direction, direction)
    return terms[chosen]


def _polish(problem: Problem, channels: list[Channel], noise: Noise, free: np.ndarray) -> OutputFit:
    """Refine all channels together, in turn with the initial states and the noise."""
    for _ in range(2):
        whiten = Whitener(noise, problem.rows)
        regression = _regression(problem, whiten, free)
        free = _initial_states(problem, whiten, regression.refine(regression.solve(channels), 2))
        regression = _regression(problem, whiten, free)
        solution = regression.refine(regression.solve(channels), 15, enough=0.1)
        while not regression.obeys_signs(solution):
            pairs = zip(solution.channels, solution.gains, strict=True)
            solution = regression.solve(
                [c for c, gain in pairs if gain * problem.signs.get(c.source, 0) >= 0]
            )
        channels = solution.channels
        fitted = zip(channels, solution.coefficients, strict=True)
        forced = sum((c.response(problem.u[c.source], x) for c, x in fitted), np.zeros(len(problem.y)))
        terms = np.vstack([free, problem.baseline()])
        weights = np.linalg.lstsq(whiten(terms).T, whiten(problem.y - forced), rcond=1e-9)[0]
        residual = problem.y - forced - weights @ terms
        used, noise = noise, fit_noise(residual, problem.rows)
    transient, level = weights[: len(free)] @ free, weights[len(free) :] @ problem.baseline()
    return OutputFit(problem, solution, used, free, transient, forced, level)


def _sweep(
    problem: Problem,
    channels: list[Channel],
    stand_ins: dict[int, np.ndarray],
    free: np.ndarray,
    noise: Noise,
) -> list[Channel]:
    """Choose each source's channel afresh, the others being as they are, or their ``stand_ins``."""
    whiten = Whitener(noise, problem.rows)
    chosen = {channel.source: channel for channel in channels}
    terms = {source: whiten(signals) for source, signals in stand_ins.items()}
    terms |= {source: whiten(channel.terms(problem.u[source])) for source, channel in chosen.items()}
    always = whiten(np.vstack([problem.baseline(), free]))
    for source in sorted(problem.sources, key=lambda source: -np.var(stand_ins.get(source, 0.0))):
        terms.pop(source, None)
        regression = Regression(problem, whiten, np.vstack([always, *terms.values()]))
        if channel := ChannelSearch(regression, source, problem.price).run(chosen.pop(source, None)):
            chosen[source] = channel
            solution = regression.solve([channel])
            # With its slopes among the fixed terms, this channel can give way to the next one's search.
            terms[source] = np.vstack([solution.terms, regression.slopes(solution)])
    return [chosen[source] for source in sorted(chosen)]


def improve(problem: Problem, fit: OutputFit, sweeps: int) -> OutputFit:
    """Search again from an earlier fit, perhaps of fewer rows or sources, for as long as that helps."""
    if problem is not fit.problem:
        channels = [channel for channel in fit.solution.channels if channel.source in problem.sources]
        fit = _polish(problem, channels, fit.noise, fit.free)
    for _ in range(sweeps):
        channels = _sweep(problem, fit.solution.channels, {}, fit.free, fit.noise)
        trial = _polish(problem, channels, fit.noise, fit.free)
        gained = trial.beats(fit)
        fit = trial if gained > 0 else fit
        if gained < 2 * problem.price:
            break
    return fit


def without_false_lags(fit: OutputFit) -> OutputFit:
    """Slow poles may only mimic a drift. Search again as if there were one, and keep the likelier fit."""
    problem = fit.problem
    if fit.slowest < len(problem.y) / 25:
        return fit
    drifting = Noise(len(problem.y) / 10, min(fit.noise.white_share, 0.4), 8.0)
    free = fit.free[:0] if len(problem.restarts) < 2 else fit.free
    rival = _polish(problem, _sweep(problem, fit.solution.channels, {}, free, drifting), drifting, free)
    return min(fit, rival, key=OutputFit.deviance)


def _from_fir(problem: Problem, fir: Fir) -> OutputFit:
    stand_ins = {source: response[None] for source, response in zip(fir.sources, fir.responses, strict=True)}
    free = fir.transient[None] if problem.restarts else np.empty((0, len(problem.y)))
    return _polish(problem, _sweep(problem, [], stand_ins, free, fir.noise), fir.noise, free)


def gain_spread(fit: OutputFit) -> tuple[np.ndarray, np.ndarray]:
    """Return each source's gain and its standard deviation, which allows for correlated noise.

    A source without a channel is given a trial one, as slow as the rest, to see how large a gain could hide.
    """
    problem, solution = fit.problem, fit.solution
    regression = _regression(problem, Whitener(fit.noise, problem.rows), fit.free)
    present = {channel.source for channel in solution.channels}
    lag = float(np.median([channel.slowest for channel in solution.channels] or [len(problem.y) / 50]))
    trials = [
        replace(first_order(s, 0, lag), integrating=problem.integrating)
        for s in problem.sources
        if s not in present
    ]
    gains, spreads = np.zeros((2, len(problem.u)))
    slopes = regression.slopes(solution)
    for extra in [[], *([trial] for trial in trials)]:
        fitted = regression.solve(solution.channels + extra)
        if not fitted.channels:
            continue
        terms = regression.beside(np.vstack([fitted.terms, slopes]))
        residual = regression.target - np.concatenate(fitted.coefficients) @ terms[: len(fitted.terms)]
        picks, start = np.zeros((len(fitted.channels), len(terms))), 0
        for pick, channel in zip(picks, fitted.channels, strict=True):
            pick[start : start + len(channel.gain_weights)] = channel.gain_weights
            start += len(channel.gain_weights)
        scale = 1 / np.sqrt(np.einsum("ij,ij->i", terms, terms) + 1e-12)
        gram = terms @ terms.T * np.outer(scale, scale) + 1e-12 * np.eye(len(terms))
        influence = np.linalg.solve(gram, (picks * scale).T).T
        freedom = len(residual) / max(len(residual) - len(terms) - len(regression.fixed), 1)
        variance = np.maximum(
            variance_of_sums((influence * scale) @ terms, residual),
            np.mean(residual**2) * (influence * picks * scale).sum(axis=1),
        )
        for i in [len(picks) - 1] if extra else range(len(picks)):
            gains[fitted.channels[i].source] = fitted.gains[i]
            spreads[fitted.channels[i].source] = math.sqrt(variance[i] * freedom)
    return gains, spreads


def _ramps_are_left(fit: OutputFit) -> bool:
    """Say whether the inputs' running sums would explain most of what a fit leaves."""
    problem, rows = fit.problem, fit.problem.rows
    sums = np.cumsum(problem.u[problem.sources], axis=1)
    terms = orthonormal(np.vstack([sums, replace(problem, integrating=True).baseline()])[:, rows])
    left = (problem.y - fit.forced)[rows]
    return bool(np.var(left - left @ terms.T @ terms) < 0.6 * np.var(left))


def fit_output(problem: Problem, may_integrate: bool, sweeps: int = 2) -> OutputFit:
    """Fit an output from nothing. With ``may_integrate``, one that hardly settles is tried as a ramp too."""
    fit = without_false_lags(improve(problem, _from_fir(problem, fit_fir(problem)), sweeps))
    if not (may_integrate and (fit.slowest > len(problem.y) / 15 or _ramps_are_left(fit))):
        return fit
    ramping = replace(problem, integrating=True)
    rival = _from_fir(ramping, fit_fir(ramping))
    rates, spreads = gain_spread(rival)
    # A ramp must be sure, and must soon outgrow the rest of the response. A rest that runs ahead of it, where
    # a lag would hold it back, is more likely part of a slow response that does settle.
    fitted = zip(rival.solution.channels, rival.solution.coefficients, strict=True)
    rests = (x[1:] @ replace(c, integrating=False).gain_weights * np.sign(x[0]) for c, x in fitted)
    rest = max((20 * each if each > 0 else -each for each in rests), default=0.0)
    if not (np.abs(rates) > np.maximum(5 * spreads, 5 * rest / len(problem.y))).any():
        return fit
    rival = improve(ramping, rival, sweeps)
    return rival if rival.deviance() < fit.deviance() + problem.price else fit
