"""From a record to one output's model: scaling, the choice of method, validation and the final fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from traywise.linear.blocks import Block, StepResponse
from traywise.linear.identification import screening
from traywise.linear.identification.fir import Fir, fit_fir
from traywise.linear.identification.output_error import (
    OutputFit,
    fit_output,
    gain_spread,
    improve,
    without_false_lags,
)
from traywise.linear.identification.problem import Problem
from traywise.linear.identification.record import on_known
from traywise.linear.transfer import TransferFunction, realise

FIR_GROWTH = 1.1


@dataclass(frozen=True)
class Scales:
    """What turns a problem's numbers back into named signals, engineering units and minutes."""

    output: str
    sources: list[str]
    y: float
    u: np.ndarray
    sample_time: float


class Gains(NamedTuple):
    """By source, in engineering units. An interval's centre is not the gain where no channel was found."""

    values: np.ndarray
    centres: np.ndarray
    spreads: np.ndarray


class Runs(NamedTuple):
    """By sample, scaled: the free runs of the final model and of the one that lacked the held-out samples."""

    simulated: np.ndarray
    held_out: np.ndarray
    spikes: np.ndarray


@dataclass(frozen=True)
class Estimate:
    """One output's model, in engineering units and minutes."""

    blocks: list[Block]
    functions: Mapping[str, list[TransferFunction]]
    integrating: bool
    gains: Gains
    runs: Runs
    level: float = 0.0
    drift: float = 0.0
    """An integrator's rate with the inputs as they were before the record."""
    slowest: float = 0.0


def free_run(
    problem: Problem, explained: np.ndarray, slowest: float, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Add to ``explained`` the level that suits the fitted rows; return that, and the level's coefficients.

    After a gap in the inputs among the other ``known`` rows, the state is unknown and is estimated there.
    """
    baseline = problem.baseline()
    weights = np.linalg.lstsq(baseline[:, problem.rows].T, (problem.y - explained)[problem.rows])[0]
    # The median, so that one spell of upset does not set the level.
    weights[0] += np.median((problem.y - explained - weights @ baseline)[problem.rows])
    simulated = explained + weights @ baseline
    unseen = [k for k in problem.restarts if k and not np.isin(known[known >= k][:5], problem.rows).any()]
    if unseen:
        terms = replace(problem, restarts=unseen).free_responses([complex(-1 / max(slowest, 1.0))])
        simulated += np.linalg.lstsq(terms[:, known].T, (problem.y - simulated)[known], rcond=1e-6)[0] @ terms
    return simulated, weights


def _spikes(residual: np.ndarray, rows: np.ndarray) -> np.ndarray:
    known = np.full(len(residual), np.nan)
    known[rows] = residual[rows]
    return on_known(screening.spikes, known)


def _without(problem: Problem, flags: np.ndarray) -> Problem:
    return replace(problem, rows=problem.rows[~flags[problem.rows]]) if flags.any() else problem


def _units(scales: Scales, integrating: bool) -> np.ndarray:
    return scales.y / scales.u / (scales.sample_time if integrating else 1.0)


def _level(problem: Problem, weights: np.ndarray, scales: Scales) -> tuple[float, float]:
    slope = 2 * weights[1] / (len(problem.y) - 1) if problem.integrating else 0.0
    return float(weights[0] * scales.y), float(slope * scales.y / scales.sample_time)


def output_error_estimate(
    whole: Problem, part: Problem | None, scales: Scales, may_integrate: bool, screen: bool
) -> Estimate:
    """Fit ``part``, run that model freely, and then carry it on to the ``whole`` record."""

    def run(fit: OutputFit) -> tuple[np.ndarray, np.ndarray]:
        return free_run(fit.problem, fit.forced + fit.transient, fit.slowest, whole.rows)

    fit = fit_output(part or whole, may_integrate)
    spikes = _spikes(fit.residual, whole.rows) & screen
    whole = replace(_without(whole, spikes), integrating=fit.problem.integrating)
    if spikes.any():
        fit = improve(_without(fit.problem, spikes), fit, 1)
    held_out = run(fit)[0]
    if part is not None:
        fit = without_false_lags(improve(whole, fit, 2))
    simulated, weights = run(fit)
    centres, spreads = gain_spread(fit)
    gains, functions = np.zeros(len(whole.u)), {}
    for channel, coefficients in zip(fit.solution.channels, fit.solution.coefficients, strict=True):
        gains[channel.source] = centres[channel.source]
        sized = coefficients * scales.y / scales.u[channel.source]
        functions[scales.sources[channel.source]] = channel.transfer_functions(sized, scales.sample_time)
    blocks: list[Block] = [realise(f, scales.output, source) for source, fs in functions.items() for f in fs]
    units = _units(scales, whole.integrating)
    runs = Runs(simulated, held_out, spikes)
    found = Gains(gains * units, centres * units, spreads * units)
    level, drift = _level(whole, weights, scales)
    return Estimate(
        blocks, functions, whole.integrating, found, runs, level, drift, fit.slowest * scales.sample_time
    )


def _settling_samples(fir: Fir) -> int:
    """Return the lag after which the boxes add under a thousandth to any source's step response."""
    longest = 2
    for source in fir.sources:
        boxes = fir.coefficients[fir.of(source)][:-1]
        response = np.minimum.outer(fir.widths, fir.widths) @ boxes
        late = np.flatnonzero(np.abs(response - response[-1]) > 1e-3 * np.abs(response).max() + 1e-6)
        longest = max(longest, int(fir.widths[late[-1] + 1]) + 1 if len(late) else 0)
    return longest


def fir_estimate(whole: Problem, part: Problem | None, scales: Scales, screen: bool) -> Estimate:
    """The same for regularised impulse responses, which have no term in the sample of the move."""

    def run(problem: Problem) -> tuple[Fir, np.ndarray, np.ndarray]:
        problem = replace(problem, direct=np.zeros(len(problem.u), bool))
        fir = fit_fir(problem, FIR_GROWTH)
        explained = fir.responses.sum(axis=0) + fir.transient
        return fir, *free_run(problem, explained, _settling_samples(fir) / 7, whole.rows)

    held_out = run(part or whole)[1]
    spikes = _spikes(whole.y - held_out, whole.rows) & screen
    fir, simulated, weights = run(_without(whole, spikes))
    length = _settling_samples(fir)
    lags = fir.weights(np.arange(1, length + 1))
    final = np.eye(lags.shape[1])[-1] if whole.integrating else lags[-1]
    gains, spreads = np.zeros((2, len(whole.u)))
    steps = np.zeros((length, 1, len(whole.u)))
    for source in fir.sources:
        gains[source], spreads[source] = fir.spread(source, final)
        steps[:, 0, source] = lags @ fir.coefficients[fir.of(source)]
        if whole.integrating:
            steps[-1, 0, source] = steps[-2, 0, source] + gains[source]
    wrong = [source for source, sign in whole.signs.items() if gains[source] * sign < 0]
    if wrong and len(wrong) < len(whole.sources):
        kept = [
            replace(p, sources=[s for s in p.sources if s not in wrong]) if p else p for p in (whole, part)
        ]
        return fir_estimate(
            kept[0] or whole, kept[1] if kept[1] and kept[1].sources else None, scales, screen
        )
    steps[:, :, wrong], gains[wrong] = 0.0, 0.0
    block = StepResponse(
        (scales.output,),
        tuple(scales.sources),
        steps * scales.y / scales.u,
        scales.sample_time,
        (scales.output,) * whole.integrating,
        np.zeros((1, len(whole.u))),
    )
    units = _units(scales, whole.integrating)
    runs = Runs(simulated, held_out, spikes)
    found = Gains(gains * units, gains * units, spreads * units)
    level, drift = _level(whole, weights, scales)
    return Estimate(
        [block], {}, whole.integrating, found, runs, level, drift, length * scales.sample_time / 7
    )
