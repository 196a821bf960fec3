"""A linear model from plant data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from traywise.base.errors import InputError, SolveError, suggest
from traywise.linear.blocks import Block
from traywise.linear.identification import findings
from traywise.linear.identification.curves import fit_curve
from traywise.linear.identification.estimation import (
    Estimate,
    Gains,
    Runs,
    Scales,
    fir_estimate,
    output_error_estimate,
)
from traywise.linear.identification.excitation import Excitation, examine
from traywise.linear.identification.problem import Problem
from traywise.linear.identification.record import FEWEST_SAMPLES, Cut, Data, Record, prepare
from traywise.linear.identification.result import Identification
from traywise.linear.identification.validation import fit_percent, r_squared
from traywise.linear.model import LinearModel

METHODS = ("oe", "fir")
MOST_SOURCES = 60
Z95 = 1.96


@dataclass(frozen=True)
class _Knowledge:
    """What the user knows beforehand, and how the fit is to be made."""

    method: str
    prior: LinearModel | None
    signs: Mapping[str, Mapping[str, int]]
    integrating: Sequence[str] | None
    log_outputs: Sequence[str]
    max_order: int
    screen: bool
    same_sample: bool

    def check(self, sources: list[str], outputs: Sequence[str]) -> None:
        if self.method not in METHODS:
            raise InputError(f"unknown method '{self.method}'. {suggest(self.method, METHODS)}")
        if self.max_order not in (1, 2, 3):
            raise InputError(f"the highest order must be 1, 2 or 3, but is {self.max_order}")
        if len(sources) > MOST_SOURCES:
            raise InputError(f"{len(sources)} inputs are more than the limit of {MOST_SOURCES}")
        for name in (*self.signs, *(self.integrating or ()), *self.log_outputs):
            if name not in outputs:
                raise InputError(f"'{name}' is not among the outputs. {suggest(name, outputs)}")
        for output, row in self.signs.items():
            for source, sign in row.items():
                if source not in sources:
                    raise InputError(f"'{source}' is not among the inputs. {suggest(source, sources)}")
                if sign not in (-1, 0, 1):
                    raise InputError(
                        f"the sign of '{output}' from '{source}' must be -1, 0 or 1, not {sign!r}"
                    )
        if self.prior and not (
            set(self.prior.outputs) & set(outputs) and set(self.prior.sources) & set(sources)
        ):
            raise InputError(
                f"the prior model, from {', '.join(self.prior.sources)} to {', '.join(self.prior.outputs)}, "
                "shares no channel with these inputs and outputs"
            )

    def prior_of(self, output: str, sources: Sequence[str]) -> LinearModel | None:
        """Return the prior's channels from those of ``sources`` that it has."""
        if self.prior is None or output not in self.prior.outputs:
            return None
        shared = [name for name in sources if name in self.prior.sources]
        return self.prior.select(inputs=shared, outputs=[output], disturbances=[]) if shared else None


def _held_out(u: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, bool]:
    """Hold out the last third; or every third block, if a part would lack an input's moves."""
    place = np.cumsum(usable) / usable.sum()
    last = place > 2 / 3
    moves = np.diff(u, prepend=0.0) ** 2
    shares = moves[:, last].sum(axis=1) / moves.sum(axis=1)
    if shares.max() < 0.85 and (
        shares.max() > 0.01 or np.ptp(np.flatnonzero(moves.any(axis=0))) > len(last) / 2
    ):
        return last, False
    return np.ceil(place * 24) % 3 == 2, True


class _Identifier:
    def __init__(self, record: Record, outputs: Sequence[str], known: _Knowledge) -> None:
        self.record, self.known, self.sources = record, known, list(record.inputs.columns)
        self.measured = record.values[list(outputs)].where(np.outer(record.usable, [True] * len(outputs)))
        self.y = self.measured.apply(lambda y: np.log(y) if y.name in known.log_outputs else y)
        self.excitation: Excitation = examine(record.inputs, self.y)
        if len(self.excitation.still) == len(self.sources):
            raise SolveError(
                f"{record.history.source}: {', '.join(map(repr, self.sources))} did not move, so nothing can "
                "be learnt from these data"
            )
        self.moving = [i for i, name in enumerate(self.sources) if name not in self.excitation.still]
        self.sizes = record.inputs.std().where(lambda size: size > 0, 1.0).to_numpy()
        self.u = ((record.inputs - record.inputs.iloc[0]) / self.sizes).to_numpy().T.copy()
        self.held, self.interleaved = _held_out(self.u[self.moving], record.usable)
        # The answer to a lone step at the very start cannot be told from the decay of an initial state.
        moves = np.diff(self.u[self.moving], prepend=0.0) ** 2
        at_rest = (moves[:, : max(len(self.held) // 30, 3)].sum(axis=1) > 0.5 * moves.sum(axis=1)).any()
        self.restarts = record.restarts[1:] if at_rest else record.restarts
        # Before the record began, an input that starts out busy is more likely to have been near its mean.
        busy = (np.abs(self.u[:, :10]).max(axis=1) > 0.5) & (not at_rest)
        self.before = record.inputs.mean().where(busy, record.inputs.iloc[0])
        self.u -= ((self.before - record.inputs.iloc[0]) / self.sizes).to_numpy()[:, None]
        self.undetermined = [*self.excitation.still, *self.excitation.inseparable]

    def _problem(self, output: str, y: np.ndarray, kept: Sequence[str]) -> Problem:
        known, signs = self.known, self.known.signs.get(output, {})
        rows = np.flatnonzero(~np.isnan(y))
        sources = [i for i in self.moving if signs.get(self.sources[i]) != 0 and self.sources[i] not in kept]
        prior = known.prior_of(output, [self.sources[i] for i in sources])
        integrating = output in (known.integrating or ()) or bool(
            known.integrating is None and prior and prior.integrating
        )
        guesses = {}
        if prior and known.method == "oe":
            curves = prior.step_response(self.record.sample_time, min(max(len(y) // 6, 10), 600))[1:, 0]
            for name, curve in zip(prior.sources, curves.T, strict=True):
                if guess := fit_curve(curve, integrating):
                    guesses[self.sources.index(name)] = replace(guess[0], source=self.sources.index(name))
        return Problem(
            *(self.u, np.nan_to_num(y), rows, sources),
            direct=~self.excitation.table["feedback"].to_numpy(bool) & known.same_sample,
            restarts=self.restarts,
            integrating=integrating,
            max_order=known.max_order,
            signs={i: signs[self.sources[i]] for i in sources if self.sources[i] in signs},
            required=frozenset(i for i in sources if self.sources[i] in self.excitation.partners),
            guesses=guesses,
        )

    def estimate(self, output: str) -> tuple[Estimate, LinearModel | None, np.ndarray, np.ndarray]:
        """Return an output's estimate, the prior's channels that stand in, and both free runs."""
        known, count = self.known, len(self.held)
        zero = [name for name, sign in known.signs.get(output, {}).items() if sign == 0]
        kept = known.prior_of(output, [name for name in self.undetermined if name not in zero])
        given = np.zeros(count)
        if kept:
            moves = (self.record.inputs - self.before)[list(kept.sources)]
            plain = replace(kept, operating_point={}, log_outputs=())
            given = plain.simulate(moves, self.record.sample_time)[output].to_numpy()
        y = self.y[output].to_numpy() - given
        middle, size = float(np.nanmean(y)), float(np.nanstd(y))
        flat = size <= 1e-12 * abs(middle)
        whole = self._problem(output, (y - middle) / (1.0 if flat else size), kept.sources if kept else ())
        scales = Scales(output, self.sources, size, self.sizes, self.record.sample_time)
        part: Problem | None = replace(whole, rows=whole.rows[~self.held[whole.rows]])
        if part and not FEWEST_SAMPLES // 2 <= len(part.rows) <= len(whole.rows) - 3:
            part = None
        if flat or not whole.sources:
            none, level = np.zeros(len(self.sources)), np.zeros(count)
            estimate = Estimate([], {}, False, Gains(none, none, none), Runs(level, level, level > 0))
        elif known.method == "fir":
            estimate = fir_estimate(whole, part, scales, known.screen)
        else:
            undecided = known.integrating is None and not known.prior_of(output, self.sources)
            estimate = output_error_estimate(whole, part, scales, undecided, known.screen)
        simulated, held_out = (middle + size * run + given for run in estimate.runs[:2])
        held_out = np.where(self.held & (part is not None), held_out, np.nan)
        return replace(estimate, level=estimate.level + middle), kept, simulated, held_out

    def channel(self, output: str, i: int, estimate: Estimate, kept: LinearModel | None) -> dict[str, Any]:
        """Describe one channel."""
        name, sign = self.sources[i], self.known.signs.get(output, {}).get(self.sources[i])
        gain, centre, spread = (values[i] for values in estimate.gains)
        margin = Z95 * spread
        row = {"gain": gain, "lower": min(centre - margin, gain), "upper": max(centre + margin, gain)}
        functions = estimate.functions.get(name, [])
        if sign == 0:
            status = "zero as given"
        elif name in self.undetermined:
            from_prior = kept is not None and name in kept.sources
            status = (
                "prior kept"
                if from_prior
                else "input did not move"
                if name in self.excitation.still
                else "inseparable"
            )
            row = dict.fromkeys(row, np.nan) | (
                {"gain": kept.gains()[name].iloc[0]} if kept and from_prior else {}
            )
            functions = []
        elif self.y[output].nunique() < 2:
            status = "output did not move"
        elif gain:
            status = "fitted"
        else:
            status = "against the given sign" if sign and sign * centre < -margin else "no effect found"
        delay = min((function.delay for function in functions), default=np.nan)
        return {
            "status": status,
            **row,
            "dead_time_min": delay,
            "transfer_function": findings.formula(functions),
        }


def _operating_point(work: _Identifier, estimates: dict[str, Estimate], gains: pd.DataFrame) -> pd.Series:
    """Return the steady state nearest to the inputs' means. Every integrator is in balance there."""
    first, point, sizes = work.before, work.record.inputs.mean(), work.record.inputs.std()
    ramps = [name for name, estimate in estimates.items() if estimate.integrating]
    if ramps:
        rates = gains.loc[ramps] @ (point - first) + [estimates[name].drift for name in ramps]
        point -= sizes * np.linalg.lstsq(gains.loc[ramps] * sizes, rates, rcond=1e-3)[0]
    levels = gains @ (point - first) + [estimate.level for estimate in estimates.values()]
    levels[ramps] = work.y[ramps].mean()
    return pd.concat([point, levels])


def identify(
    data: Data,
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    disturbances: Sequence[str] = (),
    method: str = "oe",
    prior: LinearModel | None = None,
    signs: Mapping[str, Mapping[str, int]] | None = None,
    integrating: Sequence[str] | None = None,
    log_outputs: Sequence[str] = (),
    max_order: int = 3,
    sample_time: float | None = None,
    cuts: Sequence[Cut] = (),
    screen: bool = True,
    same_sample: bool = True,
) -> Identification:
    """Fit a model to a file, a History, or a table whose index is time stamps or minutes.

    ``method`` is "oe" for transfer functions or "fir" for regularised step responses. ``prior`` gives
    starting values, and stands in for inputs that the data say nothing about. ``signs[output][input]`` is 1,
    -1, or 0 for no effect. ``integrating`` lists the outputs that ramp; by default the data decide. ``cuts``
    are pairs of times between which data are left out; ``screen`` cuts drop-outs, spikes and frozen values as
    well. Without ``same_sample``, no output can answer a move that has the same time stamp.
    """
    sources = [*inputs, *disturbances]
    logs = [
        *log_outputs,
        *(n for n in (prior.log_outputs if prior else ()) if n in outputs and n not in log_outputs),
    ]
    known = _Knowledge(method, prior, signs or {}, integrating, logs, max_order, screen, same_sample)
    known.check(sources, outputs)
    record = prepare(
        data, sources, outputs, sample_time=sample_time, cuts=cuts, screen=screen, log_outputs=logs
    )
    work = _Identifier(record, outputs, known)
    blocks: list[Block] = []
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    estimates, stretches, from_prior = {}, list(record.cuts), set[str]()
    simulated, validation = (work.measured * np.nan for _ in range(2))
    for output in outputs:
        estimates[output], kept, simulated[output], validation[output] = work.estimate(output)
        estimate = estimates[output]
        rows |= {(output, name): work.channel(output, i, estimate, kept) for i, name in enumerate(sources)}
        determined = [name for name in sources if name not in work.undetermined]
        blocks += [
            b.selected([output], determined) for b in estimate.blocks if set(b.inputs) & set(determined)
        ]
        blocks += kept.blocks if kept else []
        from_prior.update(kept.sources if kept else ())
        work.measured[output] = work.measured[output].mask(estimate.runs.spikes)
        stretches += record.stretches(output, estimate.runs.spikes, "spike", suspect=True)
    channels = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["output", "input"])
    gains, lower, upper = (
        pd.DataFrame(channels[key].to_numpy(float).reshape(len(outputs), -1), list(outputs), sources)
        for key in ("gain", "lower", "upper")
    )
    fitted = pd.DataFrame([estimate.gains.values for estimate in estimates.values()], list(outputs), sources)
    point = _operating_point(work, estimates, gains.fillna(fitted))
    for table in (point, simulated, validation):
        table[logs] = np.exp(table[logs])
    units = {name: record.unit(name) or (prior.units.get(name, "") if prior else "") for name in point.index}
    model = LinearModel(blocks, inputs, outputs, disturbances, units, point.to_dict(), logs)
    scores = pd.DataFrame(
        {
            "fit_percent": fit_percent(work.measured, validation),
            "r_squared": r_squared(work.measured, validation),
            "fit_percent_all": fit_percent(work.measured, simulated),
        }
    )
    length = len(record.values) * record.sample_time
    unsettled = [name for name, estimate in estimates.items() if estimate.slowest > length / 3]
    warnings = findings.input_warnings(work.excitation, from_prior) + findings.cut_warnings(stretches)
    warnings += findings.output_warnings(channels, scores, unsettled)
    notes = list(record.notes)
    if work.interleaved:
        notes.append(
            "The inputs' moves are not spread over the record, so every third of 24 blocks was held out."
        )
    return Identification(
        *(model, gains, lower, upper, channels, scores, warnings, stretches),
        *(simulated, validation, work.measured, record, work.excitation, notes),
    )
