"""Fits the model to a decline and the rises beside it.

The method is ours. Each round is a Levenberg-Marquardt fit under one prior. The noise and the
spikes are then judged from the residuals, and all rival priors and faults are weighed by Bayesian
model averaging around that solution. Rounds repeat until the prior that was fitted is a likely one.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from respd.base.records import FittedCurve
from respd.base.samples import Floats
from respd.numerics import noise
from respd.numerics.noise import Mask
from respd.numerics.sensor_noise import Noise
from respd.numerics.solver import Gaussian, Solution, average_hypotheses, solve
from respd.principles.lss import faults, model
from respd.principles.lss.binned import Binned
from respd.principles.lss.decline import Decline, Estimate
from respd.principles.lss.model import (
    CONSTANTS,
    EXCESS,
    KLA,
    LIQUID,
    SIZE,
    SUPPLY,
    CycleModel,
    Water,
)
from respd.principles.lss.priors import Knowledge, Priors, priors
from respd.principles.lss.residuals import (
    TYPICAL_NOISE_MG_L,
    NoiseLevel,
    judge_noise,
    log_likelihood,
    plausible,
    without_spikes,
)
from respd.principles.lss.window import Window

# These are tuned on the families of `benchmarks/accuracy.py lss`, for speed at no loss of accuracy.
_MOST_ROUNDS = 5
_FIRST_ROUND_SLACK = 0.1
# A prior is likely enough if no other is more than this many times as probable.
_LIKELY_ENOUGH = 5.0
# The chance from which each fault is left free in the next round, and from which it must have been.
_WORTH_FITTING = np.array([0.5, 0.3, 0.3, 0.1])
_NEEDED = 0.7
# A start is wild if it fits this many times worse than the last solution.
_WILD = 10.0
# The chi-square per step of the decline above which the rate is given leave to break.
_BROKEN_MISFIT = 3.0
# Where the switches were not logged, the ends of a decline cannot be told from renewal and mixing.
# These shares of it are fitted, but left out of the mean rate.
_UNSURE_START, _UNSURE_END = 0.2, 0.05
# Bubbles are gone from the probe after this many of their time constants.
_CLEARING = 3.0
# One step of a rounded reading is 3.5 times the noise of rounding, and is no jump.
_LEAST_JUMP_FLOORS = 5.0


class Readings(NamedTuple):
    """A cycle's readings as its fit weighed them, which is what `relinearised` needs."""

    window: Window
    # The DO with its spikes bridged.
    clean_mg_l: Floats
    binned: Binned
    # All the parameters, as fitted with all faults free.
    free: Gaussian


@dataclass(frozen=True)
class CycleFit:
    """What one cycle showed, and what is known after it."""

    decline: Decline
    knowledge: Knowledge
    # The rig's parameters, averaged over the faults that it may have, and each fault's chance.
    rig: Gaussian
    fault_chances: Floats
    # The oxygen that the rise after the decline brought in, if there was one.
    renewed_mg_l: Estimate | None
    # The times and residuals of the decline's readings, without spikes.
    residuals: tuple[Floats, Floats]
    # How many times larger the rise's squared residuals are than noise explains.
    rise_misfit: float
    # The logarithm of the readings' probability, given the cycles before.
    log_evidence: float
    readings: Readings


class _Solved(NamedTuple):
    """The state of the fit after its last round."""

    solution: Solution
    binned: Binned
    liquids: Floats
    readings: Floats
    errors: Floats
    kept: Mask
    level: NoiseLevel
    # The weight of each prior, and the parameters with all faults free and averaged over them.
    weights: Floats
    free: Gaussian
    weighed: faults.Weighed
    log_evidence: float


def fit_cycle(
    window: Window, known: Knowledge | None, water: Water, sensor: Noise | None, refill: bool
) -> CycleFit:
    """Fit one window, starting from what earlier cycles have shown."""
    off_s, on_s = (edge_s - window.start_s for edge_s in window.decline)
    cycle = CycleModel(window.end_s - window.start_s, off_s, on_s, window.timing_sd_s, water)
    unspiked = without_spikes(window.do_mg_l)
    clean_mg_l = np.interp(window.time_s, window.time_s[unspiked], window.do_mg_l[unspiked])
    rivals = priors(window, clean_mg_l, known, refill)
    solved = _solve_in_rounds(cycle, window, unspiked, rivals, known, sensor)
    posterior, level = solved.weighed.average, solved.level

    def at_end(parameters: Gaussian) -> Gaussian:
        ends = solved.liquids[:, -1], solved.readings[:, -1]
        return _at_end(parameters, solved.solution.parameters, *ends)

    widening = _widening(level.rise_misfit)
    free, rig = at_end(solved.free), at_end(posterior)
    knowledge = Knowledge(
        window.end_s,
        Gaussian(free.mean, free.cov * widening),
        solved.weights,
        level.sd_mg_l,
        level.correlation,
        ((window.start_s + window.end_s) / 2, float(posterior.mean[model.RATE])),
    )
    renewed = None
    if (rising := cycle.time_s > on_s).any() and window.on_s is not None:
        transfer = np.zeros(SIZE)
        transfer[[KLA, SUPPLY]] = -solved.liquids[SIZE, rising].mean(), 1.0
        renewed = Estimate(*posterior.along(transfer * (cycle.time_s[-1] - on_s)))
    used = solved.kept & window.declining
    return CycleFit(
        _decline(cycle, window, solved, unspiked),
        knowledge,
        Gaussian(np.maximum(rig.mean, model.LOWER[model.CARRIED]), rig.cov * widening),
        solved.weighed.chances,
        renewed,
        (window.time_s[used], solved.errors[used]),
        level.rise_misfit,
        solved.log_evidence,
        Readings(window, clean_mg_l, solved.binned, solved.free),
    )


def relinearised(fit: CycleFit, known: Knowledge | None, rig: Floats, refill: bool) -> Knowledge:
    """Return what a fitted cycle adds to `known`, with the model made linear at `rig`."""
    window, clean_mg_l, binned, free = fit.readings
    # The cycle's own parameters follow the constants, so that the curve stays on the readings.
    coupling, moved = free.cov[:, CONSTANTS], rig[CONSTANTS] - free.mean[CONSTANTS]
    parameters = free.mean + coupling @ np.linalg.solve(coupling[CONSTANTS], moved)
    liquids, readings = binned.run(parameters)
    rivals = priors(window, clean_mg_l, known, refill)
    weights, free = _averaged(rivals, parameters, binned.compare(readings))
    mean, cov = _at_end(free, parameters, liquids[:, -1], readings[:, -1])
    carried = Gaussian(mean, cov * _widening(fit.rise_misfit))
    return replace(fit.knowledge, rig=carried, weights=weights)


def _widening(rise_misfit: float) -> float:
    """Return the factor on the rig's covariance that keeps a misfit from averaging away.

    Unlike noise, a misfit comes back in every cycle.
    """
    return 2 - 1 / rise_misfit


def _solve_in_rounds(
    cycle: CycleModel,
    window: Window,
    kept: Mask,
    rivals: Priors,
    known: Knowledge | None,
    sensor: Noise | None,
) -> _Solved:
    time_s, do_mg_l = window.time_s - window.start_s, window.do_mg_l
    floor = noise.noise_floor(do_mg_l)
    # The first round takes the readings loosely, which keeps its path to the solution short.
    usual_mg_l = known.noise_mg_l if known else min(noise.scatter(do_mg_l), 3 * TYPICAL_NOISE_MG_L)
    level = NoiseLevel(max(TYPICAL_NOISE_MG_L, usual_mg_l), 1.0)
    data = Binned(cycle, window, kept, level)
    chosen, present = rivals.open_minded, np.ones(len(faults.PRIOR_SD), dtype=bool)
    start, lower = rivals.start, model.lower_bounds(rivals.start[KLA])
    if known is None:
        # Far from the solution, faults can lead the fit into a valley where they mimic the lags.
        faultless = faults.assuming(rivals.pick(chosen), ~present)
        start = solve(data.residuals, faultless, start, lower, _FIRST_ROUND_SLACK).parameters
    solution = _rough_solution(data, rivals.pick(chosen), start, lower)
    if data.decline_misfit(solution.residuals) > _BROKEN_MISFIT:
        # A rate that breaks must get its chance before its misfit is taken for noise.
        solution = solve(data.residuals, rivals.pick(-1), start, lower, _FIRST_ROUND_SLACK)

    for attempt in range(_MOST_ROUNDS):
        parameters = solution.parameters
        liquids, readings = data.run(parameters)
        errors = do_mg_l - np.interp(time_s, cycle.time_s, readings[SIZE])
        kept_before, kept = kept, plausible(errors, window, floor)
        level = judge_noise(errors, kept, window, solution.fitted, floor, known).with_wander(sensor)
        data = Binned(cycle, window, kept, level)
        residuals, jacobian = data.compare(readings)
        solution = solution._replace(residuals=residuals, jacobian=jacobian)
        weights, free = _averaged(rivals, parameters, (residuals, jacobian))
        weighed = faults.weigh(free, switches_logged=not window.timing_sd_s)
        settled = _is_likely(weights, chosen) and present[weighed.chances > _NEEDED].all()
        if (attempt and settled and (kept != kept_before).sum() < 2) or attempt == _MOST_ROUNDS - 1:
            break
        # After the first choice faults are only added, so that the rounds cannot go in a circle.
        present = (weighed.chances > _WORTH_FITTING) | (present & (attempt > 0))
        chosen = int(weights.argmax())
        prior = faults.assuming(rivals.pick(chosen), present)
        # The linear guess is usually the nearer start, but far from the solution it can be wild.
        start = np.maximum(faults.assuming(free, present).mean, lower)
        if data.misfit(start) > _WILD * max(float(residuals @ residuals), len(residuals)):
            start = parameters.copy()
            start[model.FAULTS] *= present
        solution = solve(data.residuals, prior, start, lower)

    evidence = log_likelihood(errors, kept, window, level) + _log_occam_factor(solution)
    evidence += float(np.log(rivals.odds[chosen] / max(weights[chosen], 1e-9)))
    return _Solved(
        solution, data, liquids, readings, errors, kept, level, weights, free, weighed, evidence
    )


def _rough_solution(data: Binned, prior: Gaussian, start: Floats, lower: Floats) -> Solution:
    """Return the first round's fit.

    The lags of the probe and of the bubbles fit nearly as well when they are exchanged, so if the
    bubbles come out the slower, both ways are tried.
    """
    found = [solve(data.residuals, prior, start, lower, _FIRST_ROUND_SLACK)]
    exchanged, lags = found[0].parameters.copy(), [model.PROBE_TAU, model.BUBBLE_TAU]
    if exchanged[model.BUBBLE_TAU] > exchanged[model.PROBE_TAU]:
        exchanged[lags] = exchanged[lags[::-1]]
        found.append(solve(data.residuals, prior, exchanged, lower, _FIRST_ROUND_SLACK))
    return min(found, key=lambda solution: solution.cost)


def _averaged(
    rivals: Priors, parameters: Floats, linear: tuple[Floats, Floats]
) -> tuple[Floats, Gaussian]:
    """Return the weight of each prior, and the parameters averaged over them."""
    reach = model.linear_reach(parameters)
    return average_hypotheses(parameters, linear, rivals.stack, rivals.odds, reach)


def _is_likely(weights: Floats, index: int) -> bool:
    return bool(weights[index] * _LIKELY_ENOUGH > weights.max())


def _log_occam_factor(solution: Solution) -> float:
    """Return the part of the log evidence that the prior adds, by Laplace's approximation."""
    prior = solution.prior
    away = solution.parameters - prior.mean
    narrowing = np.eye(SIZE) + prior.cov @ solution.jacobian.T @ solution.jacobian
    return -float(away @ np.linalg.solve(prior.cov, away) + np.linalg.slogdet(narrowing)[1]) / 2


def _decline(cycle: CycleModel, window: Window, solved: _Solved, unspiked: Mask) -> Decline:
    posterior, liquid = solved.weighed.average, solved.liquids[SIZE]
    off_s, on_s = first_s, last_s = [edge_s - window.start_s for edge_s in window.decline]
    if window.timing_sd_s:
        first_s, last_s = _surely_closed(off_s, on_s, posterior.mean, window)
    middle_s = (first_s + last_s) / 2
    bend = cycle.mean_rate(middle_s, last_s) - cycle.mean_rate(first_s, middle_s)
    used = solved.errors[solved.kept & window.declining]

    # The last bubbles make the reading restless, which is no jump.
    delay_s, damping_s, bubble_tau_s = posterior.mean[
        [model.DELAY, model.DAMPING, model.BUBBLE_TAU]
    ]
    clear_s = off_s + min(delay_s + damping_s + _CLEARING * bubble_tau_s, (on_s - off_s) / 4)
    clear = window.declining & unspiked & (window.time_s - window.start_s >= clear_s)
    jump_mg_l = noise.lasting_jump(solved.errors[clear])
    if abs(jump_mg_l) < _LEAST_JUMP_FLOORS * noise.noise_floor(window.do_mg_l):
        jump_mg_l = 0.0
    rate = Estimate(*posterior.along(cycle.mean_rate(first_s, last_s)))
    return Decline(
        first_s=window.start_s + first_s,
        last_s=window.start_s + last_s,
        points=len(used),
        rate=rate._replace(sd=float(np.hypot(rate.sd, jump_mg_l / (last_s - first_s)))),
        bend=Estimate(*posterior.along(bend)),
        mean_mg_l=float(np.interp(middle_s, cycle.time_s, liquid)),
        lowest_mg_l=float(np.interp([off_s, on_s], cycle.time_s, liquid).min()),
        residual_mg_l=float(np.sqrt(used @ used / max(1, len(used)))),
        scatter_mg_l=noise.scatter(window.do_mg_l),
        spike_share=1 - float(solved.kept.mean()),
        curve=FittedCurve(
            window.time_s,
            window.do_mg_l,
            np.where(solved.kept, window.do_mg_l - solved.errors, np.nan),
        ),
        jump_mg_l=jump_mg_l,
    )


def _surely_closed(
    off_s: float, on_s: float, parameters: Floats, window: Window
) -> tuple[float, float]:
    """Return the part of a decline that is rated when its switch times were only fitted."""
    slack_s = (on_s - off_s) / 3
    off_s = float(np.clip(parameters[model.OFF], 0, off_s + slack_s))
    on_s = float(np.clip(parameters[model.ON], on_s - slack_s, window.end_s - window.start_s))
    first_s = off_s if window.off_s is None else off_s + _UNSURE_START * (on_s - off_s)
    last_s = on_s if window.on_s is None else on_s - _UNSURE_END * (on_s - off_s)
    return first_s, last_s


def _at_end(posterior: Gaussian, parameters: Floats, liquid: Floats, reading: Floats) -> Gaussian:
    """Return the carried parameters, with the liquid and the probe moved on to the window's end."""
    mapping = np.eye(SIZE)[model.CARRIED]
    mapping[LIQUID], mapping[EXCESS] = liquid[:SIZE], (reading - liquid)[:SIZE]
    mean = parameters[model.CARRIED].copy()
    mean[LIQUID], mean[EXCESS] = liquid[SIZE], (reading - liquid)[SIZE]
    mean += mapping @ (posterior.mean - parameters)
    return Gaussian(mean, mapping @ posterior.cov @ mapping.T)
