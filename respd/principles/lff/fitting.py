"""Finds what a stretch in which the air has varied says about the aeration.

The rate is unknown too. It is taken to wander smoothly, by as much as the stretch itself shows, so
only changes of air that are quicker than the load can tell anything about kLa. The fit is
generalised least squares on binned readings, with the likeliest of several covariances for what the
balance leaves over. The method is ours, and its constants are tuned on simulated tanks.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from respd.base.samples import Floats
from respd.numerics.line import fit_line
from respd.numerics.solver import Gaussian, Residuals, Solution, solve
from respd.physics.units import HOUR_S
from respd.principles.lff.balance import (
    COVER,
    DELAY,
    HALF_DO,
    KLA,
    LOWEST,
    PROBE_LAG,
    lags_s,
    respired,
    timing_variances,
)
from respd.principles.lff.history import Stretch

_BINS = 40
_FEWEST_BINS = 10
# The air must stray from its trend by this share of its mean, and well above its own noise.
_LEAST_VARIATION = 0.08
_LEAST_DO_MG_L = 0.5
# A DO that strays from its trend by no more than this is being held by a controller.
_HELD_WITHIN_MG_L = 0.2
# Air leads DO if this share of it is no answer to DO, and DO's rise correlates so well with that.
_LEAST_UNPROMPTED, _LEAST_CORRELATION = 0.04, 0.7
# The possible sizes of what the balance leaves over: the rate's wander (mg/L/h per root hour),
# errors of supply (mg/L per root hour), and a factor on the variance of the DO noise.
_LEFTOVERS = np.array(list(product((1.5, 4, 10, 25, 80), (0.015, 0.06, 0.25), (1, 8))))
# The usual size of a sudden change of kLa, as a share, and the smallest factor that is followed.
_USUAL_JUMP = 0.5
_LEAST_FACTOR = 0.1
# While the bubble cover is known no better than this, a second search starts from this probe.
_COVER_UNKNOWN = 0.008
_STOPPED_SHARE = 0.2
_SLOW_AND_COVERED = (math.log(25), 25.0, 0.04)


class Jump(NamedTuple):
    """The change from the known kLa to the one that is seen, in logarithms."""

    size: float
    sd: float


def has_varied(stretch: Stretch) -> bool:
    """Return whether the air has varied enough, at a high enough DO, to show anything of kLa."""
    air = stretch.air
    if len(air) < _FEWEST_BINS or np.quantile(stretch.do_mg_l, 0.1) < _LEAST_DO_MG_L:
        return False
    straying = fit_line(np.arange(len(air), dtype=float), air).residuals.std()
    noise = np.median(np.abs(air[2:] - air[:-2]))
    return bool(straying > max(_LEAST_VARIATION * air.mean(), 2 * noise))


def shows_kla(stretch: Stretch) -> bool:
    """Return whether the air has varied, and not only to hold DO against a changing load.

    Air that follows the load would give a wrong kLa. It leaves DO nearly level, and never stops.
    """
    if not has_varied(stretch):
        return False
    straying_mg_l = fit_line(stretch.time_s, stretch.do_mg_l).residuals.std()
    return has_stop(stretch) or bool(straying_mg_l > _HELD_WITHIN_MG_L) or _air_leads(stretch)


def has_stop(stretch: Stretch) -> bool:
    """Return whether the air all but stops, which alone takes the bubbles off the probe."""
    return bool(stretch.air.min() < _STOPPED_SHARE * stretch.air.mean())


def _air_leads(stretch: Stretch) -> bool:
    """Return whether the air moves of its own accord and DO follows, as when a set point changes.

    A controller sets the air from DO and from the integral of DO, so what these explain is left
    out. Air that is set from the inflow is not explained by them, but DO does not follow it.
    """
    size = len(stretch.air) // _BINS
    if not size:
        return False
    air, do = (
        values[: size * _BINS].reshape(_BINS, size).mean(axis=1)
        for values in (stretch.air, stretch.do_mg_l)
    )
    control = np.column_stack((np.ones(_BINS), np.arange(_BINS), do, do.cumsum()))
    both = np.column_stack((air, np.gradient(do)))
    unprompted, rise = (both - control @ np.linalg.lstsq(control, both)[0]).T
    is_large = unprompted.std() > _LEAST_UNPROMPTED * air.mean()
    follows = (unprompted * rise).mean() > _LEAST_CORRELATION * unprompted.std() * rise.std()
    return bool(is_large and follows)


def fit(stretch: Stretch, prior: Gaussian, reference_air: float) -> tuple[Gaussian, float] | None:
    """Return the parameters after this stretch, and the chi-square of their move."""
    if (model := _model(stretch, prior.mean, reference_air)) is None:
        return None
    starts = [prior.mean]
    # Bubbles on a slow probe pass for a quick probe, and a search does not leave that answer.
    if prior.cov[COVER, COVER] > _COVER_UNKNOWN**2 and has_stop(stretch):
        starts.append(prior.mean.copy())
        starts[1][[PROBE_LAG, DELAY, COVER]] = _SLOW_AND_COVERED
    _, solution = min(
        (_search(*model, prior, start) for start in starts), key=lambda found: found[0]
    )
    precision = np.linalg.inv(prior.cov)
    cov = np.linalg.inv(solution.jacobian.T @ solution.jacobian + precision)
    moved = solution.parameters - prior.mean
    return Gaussian(solution.parameters, cov), float(moved @ precision @ moved)


def _search(
    leftover: Residuals, choices: Callable[[Floats], Floats], prior: Gaussian, start: Floats
) -> tuple[float, Solution]:
    """Choose the covariance and fit the parameters in turn. Return the cost and the solution."""
    parameters, chosen = start, -1
    for _ in range(3):
        error, jacobian = leftover(parameters)
        error = error + jacobian @ (parameters - prior.mean)
        covs = choices(parameters)
        if chosen == (chosen := _likeliest(covs + jacobian @ prior.cov @ jacobian.T, error)):
            break
        white = np.linalg.inv(np.linalg.cholesky(covs[chosen]))

        def residuals(trial: Floats, white: Floats = white) -> tuple[Floats, Floats]:
            error, jacobian = leftover(trial)
            return white @ error, white @ jacobian

        solution = solve(residuals, prior, parameters, LOWEST)
        parameters = solution.parameters
    return float(solution.cost - 2 * np.log(white.diagonal()).sum()), solution


def jump(stretch: Stretch, belief: Gaussian, reference_air: float) -> Jump | None:
    """Return how far kLa is from the `belief`, with an uncertainty that includes the belief's.

    With a wrong kLa, the rate seems to step just when the air does. The balance is linear in kLa,
    so this needs no search.
    """
    if (model := _model(stretch, belief.mean, reference_air)) is None:
        return None
    leftover, choices = model
    error, jacobian = leftover(belief.mean)
    covs, by_kla = choices(belief.mean) + jacobian @ belief.cov @ jacobian.T, jacobian[:, KLA]
    chosen = _likeliest(covs + _USUAL_JUMP**2 * np.outer(by_kla, by_kla), error)
    weights = np.linalg.solve(covs[chosen], by_kla)
    precision = weights @ by_kla + _USUAL_JUMP**-2
    factor = max(1 + float(weights @ error / precision), _LEAST_FACTOR)
    # Scaled so that size over sd stays what it is in the linear terms.
    scale = math.log(factor) / (factor - 1) if factor != 1 else 1.0
    return Jump(math.log(factor), scale / math.sqrt(precision))


def _likeliest(covs: Floats, error: Floats) -> int:
    costs = np.linalg.solve(covs, error[None, :, None])[..., 0] @ error
    return int(np.argmin(costs + np.linalg.slogdet(covs)[1]))


def _model(
    stretch: Stretch, start: Floats, reference_air: float
) -> tuple[Residuals, Callable[[Floats], Floats]] | None:
    """Return two functions of the parameters: the residuals, and their possible covariances."""
    time_s = stretch.time_s - stretch.time_s[0]
    # The air before the stretch is not known, and lingers in its first readings.
    used = stretch.read & (time_s >= min(4 * lags_s(start), time_s[-1] / 4))
    members = (time_s * _BINS // (time_s[-1] + 1e-6) == np.arange(_BINS)[:, None]) & used
    counts = members.sum(axis=1)
    means = members[counts > 0] / counts[counts > 0, None]
    if len(means) < _FEWEST_BINS:
        return None
    hours, do = means @ time_s / HOUR_S, np.maximum(stretch.do_mg_l, _LEAST_DO_MG_L / 2)
    # What is orthogonal to a parabola: free of the start, the mean rate and the rate's trend.
    contrasts = np.linalg.qr(np.vander(hours, 3), "complete")[0][:, 3:].T
    early, late = np.minimum.outer(hours, hours), np.maximum.outer(hours, hours)
    kinds = (early**2 * (3 * late - early) / 6, early, np.diag(1 / counts[counts > 0]))
    sizes = _LEFTOVERS ** [2, 2, 1] * [1, 1, stretch.noise_mg_l**2]
    choices = np.tensordot(sizes, contrasts @ np.array(kinds) @ contrasts.T, 1)
    seen = contrasts @ means
    shows_cover = has_stop(stretch)
    lasting = seen.cumsum(axis=1)[:, :-1]

    def leftover(parameters: Floats) -> tuple[Floats, Floats]:
        total, jacobian = respired(stretch, parameters, reference_air)
        # A rate that follows DO would otherwise be taken for transfer.
        share = do / (parameters[HALF_DO] + do)
        slopes = np.array([share, -share / (parameters[HALF_DO] + do)])
        following = (slopes[:, 1:] * np.diff(time_s)).cumsum(axis=1)
        used_share, by_half = np.pad(following, ((0, 0), (1, 0))) / following[0, -1]
        uptake = total[-1] - total[0]
        jacobian = jacobian - np.outer(used_share, jacobian[-1])
        jacobian[:, HALF_DO] = -uptake * (by_half - used_share * by_half[-1])
        if not shows_cover:
            # Otherwise the cover would trade against kLa, of which steps of air show little.
            jacobian[:, COVER] = 0.0
        return seen @ (uptake * used_share - total), seen @ jacobian

    def covariances(parameters: Floats) -> Floats:
        timing = timing_variances(stretch, parameters, reference_air)
        return np.asarray(choices + (lasting * timing) @ lasting.T)

    return leftover, covariances
