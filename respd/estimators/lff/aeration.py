"""What is known of the aeration, updated from each stretch in which the air has varied.

The rate is unknown too. It is taken to wander smoothly, by as much as the stretch itself shows, so
only changes of air that are quicker than the load can tell anything about kLa.
"""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from respd.estimators.lff.balance import (
    EXPONENT,
    HALF_DO,
    KLA,
    LOWEST,
    SATURATION,
    lags_s,
    respired,
    timing_variances,
)
from respd.estimators.lff.history import Stretch
from respd.estimators.solver import Gaussian, solve
from respd.samples import Floats
from respd.settings.lff import LffSettings

_BINS = 40
_FEWEST_BINS = 10
# The air must stray from its trend by this share of its mean, and well above its own noise.
_LEAST_VARIATION = 0.08
_LEAST_DO_MG_L = 0.5
# For each parameter: the doubt before any data, and the drift per root hour.
_FIRST_SDS = np.array([1.5, 0.2, 0.7, 0.8, 0.03, 0.14, 0.25])
_DRIFT = np.array([0.04, 0.02, 0.02, 0.02, 0.001, 0.005, 0.04])
# Rival accounts of what the balance leaves over: the rate's wander (mg/L/h per root hour), errors
# of supply (mg/L per root hour), and a factor on the variance of the DO noise.
_LEFTOVERS = np.array(list(product((1.5, 4, 10, 25, 80), (0.015, 0.06, 0.25), (1, 8))))
_KNOWN_WITHIN = 0.2
# Chi-square with seven degrees of freedom exceeds this by chance once in ten thousand stretches.
_SURPRISE = 30.0


class Aeration:
    def __init__(self, settings: LffSettings) -> None:
        self._settings = settings
        self._belief: Gaussian | None = None
        self._belief_s = 0.0
        self.reference_air = 1.0
        self.varied_s: float | None = None

    def belief(self, time_s: float) -> Gaussian | None:
        """`None` until kLa has been seen or given."""
        known = self._belief is not None and (
            self.varied_s is not None or self._settings.kla_per_h is not None
        )
        return self._drifted(time_s) if known else None

    def begin(self, stretch: Stretch, metered: bool) -> None:
        """Take the first stretch with any air in it as the reference."""
        if self._belief is None and stretch.air.any():
            seen = float(stretch.air[stretch.air >= stretch.air.mean() / 2].mean())
            self.reference_air = (self._settings.air_flow_l_h or seen) if metered else 1.0
            self._belief, self._belief_s = self._first(stretch), float(stretch.time_s[-1])

    def update(self, stretch: Stretch, new_share: float) -> None:
        """Stretches overlap, so only their new share counts."""
        now = float(stretch.time_s[-1])
        if self._belief is None or not _has_varied(stretch):
            return
        prior = self._drifted(now)
        found, surprise = _fit(stretch, prior, self.reference_air)
        if surprise > _SURPRISE:
            # Such as diffusers that were cleaned, or a surfactant.
            prior = self._first(stretch, trust_setting=False)
            found, _ = _fit(stretch, prior, self.reference_air)
        if self.varied_s is None or surprise > _SURPRISE:
            new_share = 1.0
        before = (1 - new_share) * np.linalg.inv(prior.cov)
        after = new_share * np.linalg.inv(found.cov)
        cov = np.linalg.inv(before + after)
        mean = np.maximum(cov @ (before @ prior.mean + after @ found.mean), LOWEST)
        if cov[KLA, KLA] < _KNOWN_WITHIN**2:
            self._belief, self._belief_s, self.varied_s = Gaussian(mean, cov), now, now

    def memory(self) -> dict[str, Any]:
        if self._belief is None:
            return {}
        return {
            "mean": self._belief.mean.tolist(),
            "cov": self._belief.cov.tolist(),
            "time_s": self._belief_s,
            "varied_s": self.varied_s,
            "reference_air": self.reference_air,
        }

    def restore(self, memory: Mapping[str, Any]) -> None:
        if memory:
            self._belief = Gaussian(np.array(memory["mean"]), np.array(memory["cov"]))
            self._belief_s, self.varied_s = memory["time_s"], memory["varied_s"]
            self.reference_air = memory["reference_air"]

    def _first(self, stretch: Stretch, trust_setting: bool = True) -> Gaussian:
        settings = self._settings
        given = settings.kla_per_h if trust_setting else None
        sds = _FIRST_SDS.copy()
        if given:
            sds[KLA] = 0.1
        if settings.s_star_mg_l:
            sds[SATURATION] /= 2
        if "temperature_assumed" in stretch.flags:
            sds[SATURATION] *= 4
        mean = [*np.log([given or 10.0, 0.8, settings.probe_tau_s, 6.0]), 1.0, 0.2, -0.15]
        return Gaussian(np.array(mean), np.diag(sds) ** 2)

    def _drifted(self, time_s: float) -> Gaussian:
        assert self._belief is not None
        mean, cov = self._belief
        variances = _DRIFT**2 * max(0.0, time_s - self._belief_s) / 3600
        # Only kLa can wander without limit.
        room = (_FIRST_SDS**2 - cov.diagonal())[EXPONENT:]
        variances[EXPONENT:] = np.clip(room, 0.0, variances[EXPONENT:])
        return Gaussian(mean, cov + np.diag(variances))


def _has_varied(stretch: Stretch) -> bool:
    air = stretch.air
    if len(air) < _FEWEST_BINS or np.quantile(stretch.do_mg_l, 0.1) < _LEAST_DO_MG_L:
        return False
    position = np.arange(len(air))
    straying = (air - np.polyval(np.polyfit(position, air, 1), position)).std()
    noise = np.median(np.abs(air[2:] - air[:-2]))
    return bool(straying > max(_LEAST_VARIATION * air.mean(), 2 * noise))


def _fit(stretch: Stretch, prior: Gaussian, reference_air: float) -> tuple[Gaussian, float]:
    """The parameters after this stretch, and the chi-square of their move."""
    time_s = stretch.time_s - stretch.time_s[0]
    # The air before the stretch is not known, and lingers in its first readings.
    used = stretch.read & (time_s >= min(4 * lags_s(prior.mean), time_s[-1] / 4))
    members = (time_s * _BINS // (time_s[-1] + 1e-6) == np.arange(_BINS)[:, None]) & used
    counts = members.sum(axis=1)
    means = members[counts > 0] / counts[counts > 0, None]
    if len(means) < _FEWEST_BINS:
        return prior, 0.0
    hours, do = means @ time_s / 3600, np.maximum(stretch.do_mg_l, _LEAST_DO_MG_L / 2)
    # What is orthogonal to a parabola: free of the start, the mean rate and the rate's trend.
    contrasts = np.linalg.qr(np.vander(hours, 3), "complete")[0][:, 3:].T
    early, late = np.minimum.outer(hours, hours), np.maximum.outer(hours, hours)
    kinds = (early**2 * (3 * late - early) / 6, early, np.diag(1 / counts[counts > 0]))
    sizes = _LEFTOVERS ** [2, 2, 1] * [1, 1, stretch.noise_mg_l**2]
    rivals = np.tensordot(sizes, contrasts @ np.array(kinds) @ contrasts.T, 1)
    seen = contrasts @ means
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
        return seen @ (uptake * used_share - total), seen @ jacobian

    parameters, chosen = prior.mean, -1
    for _ in range(3):
        error, jacobian = leftover(parameters)
        error = error + jacobian @ (parameters - prior.mean)
        covs = rivals + (lasting * timing_variances(stretch, parameters, reference_air)) @ lasting.T
        totals = covs + jacobian @ prior.cov @ jacobian.T
        costs = np.linalg.solve(totals, error[None, :, None])[..., 0] @ error
        if chosen == (chosen := int(np.argmin(costs + np.linalg.slogdet(totals)[1]))):
            break
        white = np.linalg.inv(np.linalg.cholesky(covs[chosen]))

        def residuals(trial: Floats, white: Floats = white) -> tuple[Floats, Floats]:
            error, jacobian = leftover(trial)
            return white @ error, white @ jacobian

        solution = solve(residuals, prior, parameters, LOWEST)
        parameters = solution.parameters
    precision = np.linalg.inv(prior.cov)
    cov = np.linalg.inv(solution.jacobian.T @ solution.jacobian + precision)
    moved = parameters - prior.mean
    return Gaussian(parameters, cov), float(moved @ precision @ moved)
