"""Keeps what is known of the aeration, and updates it from each stretch in which the air varied.

This is an iterated Kalman filter on the parameters in `balance`, with a test for sudden changes of
kLa. Its constants are judgement, checked on simulated tanks.
"""

import math

import numpy as np

from respd.numerics.solver import Gaussian
from respd.physics.units import HOUR_S
from respd.principles.lff.balance import (
    COVER,
    DELAY,
    EXPONENT,
    KLA,
    LOWEST,
    PROBE_LAG,
    SATURATION,
    value,
)
from respd.principles.lff.fitting import fit, has_stop, has_varied, jump, shows_kla
from respd.principles.lff.history import Stretch
from respd.principles.lff.memory import FIRST_COVER_SD, FIRST_DELAY_SD_S, AerationMemory
from respd.principles.lff.settings import LffSettings

# For each parameter: the standard deviation before any data, and the drift per root hour.
_FIRST_SDS = np.array([1.5, 0.2, 0.7, 0.8, 0.03, 0.14, 0.25, FIRST_DELAY_SD_S, FIRST_COVER_SD])
_DRIFT = np.array([0.04, 0.01, 0.02, 0.02, 0.001, 0.005, 0.04, 0.1, 0.001])
_KNOWN_WITHIN = 0.2
# Chi-square with nine degrees of freedom exceeds this by chance once in ten thousand stretches.
_SURPRISE = 33.7
# A jump of this many standard deviations raises doubt. Its size is taken only if sharp or certain.
_JUMP_SDS = 3.0
_CERTAIN_JUMP_SDS = 5.0
_SHARP_JUMP_SD = 0.1
# Below this share of `probe_tau_s`, a lag suggests bubbles, which may then cover this much.
_TOO_QUICK, _HEAVY_COVER_SD = 0.5, 0.06


class Aeration:
    """Learns kLa and the balance's other parameters from changes of the air, and notices jumps."""

    def __init__(self, settings: LffSettings) -> None:
        self._settings = settings
        self._belief: Gaussian | None = None
        self._belief_s = 0.0
        # The parameters for rates until the next update. They hold more of the latest stretch.
        self._latest: Gaussian | None = None
        self.reference_air = 1.0
        self.varied_s: float | None = None
        # When kLa was last seen to have jumped, and the doubt that this left in its logarithm.
        self.changed_s: float | None = None
        self._change_sd = 0.0
        self._sharpest_sd = 0.0

    @property
    def relearning(self) -> bool:
        """Whether kLa has jumped, and no later change of air has confirmed its new value."""
        return self.changed_s is not None and self.changed_s >= (self.varied_s or 0.0)

    def doubted(self, time_s: float) -> bool:
        """Return whether a jump of kLa leaves its value at this time in doubt."""
        return self.relearning or (self.changed_s is not None and time_s < self.changed_s)

    def belief(self, time_s: float) -> Gaussian | None:
        """Return the balance's estimated parameters at this time, or None while kLa is unknown."""
        known = self._belief is not None and (
            self.varied_s is not None or self._settings.kla_per_h is not None
        )
        if not known:
            return None
        belief = self._drifted(time_s, self._latest)
        if self.doubted(time_s):
            belief.cov[KLA, KLA] = max(belief.cov[KLA, KLA], self._change_sd**2)
        return belief

    def begin(self, stretch: Stretch, metered: bool) -> None:
        """Set the reference air flow and the first parameters, from the first stretch with air."""
        if self._belief is None and stretch.air.any():
            seen = float(stretch.air[stretch.air >= stretch.air.mean() / 2].mean())
            self.reference_air = (self._settings.air_flow_l_h or seen) if metered else 1.0
            self._belief, self._belief_s = self._first(stretch), float(stretch.time_s[-1])

    def check(self, stretch: Stretch) -> None:
        """Test the known kLa against the latest change of air, in a stretch of a few minutes."""
        if self.varied_s is None or not has_varied(stretch):
            return
        now = float(stretch.time_s[-1])
        assert self._belief is not None
        seen = jump(stretch, self._drifted(now), self.reference_air)
        if seen is None:
            return
        if abs(seen.size) > _JUMP_SDS * seen.sd:
            self._doubt(now, math.hypot(*seen))
        certain = abs(seen.size) > _CERTAIN_JUMP_SDS * seen.sd
        if certain or (self.relearning and seen.sd < self._sharpest_sd):
            self._sharpest_sd = seen.sd
            self._belief.mean[KLA] += seen.size
            self._latest = None

    def update(self, stretch: Stretch, new_share: float) -> None:
        """Update the aeration's parameters from a stretch in which the air varied.

        Stretches overlap, so only their new share is kept, and the later ones add the rest. Rates
        cannot wait for that. They take a larger share, with which the stretch's samples count once
        on average.
        """
        now = float(stretch.time_s[-1])
        self._latest = None
        if self._belief is None or not shows_kla(stretch):
            return
        prior, within = self._drifted(now), _KNOWN_WITHIN
        if self.relearning:
            # Only what shows kLa about as well as it was known before can end the doubt.
            within = min(within, 2 * prior.cov[KLA, KLA] ** 0.5)
            prior.cov[KLA, KLA] += self._change_sd**2
        fitted = fit(stretch, prior, self.reference_air)
        if fitted and has_stop(stretch) and self._is_too_quick(fitted[0]):
            # Many bubbles pass for a quick probe, so the probe is learned anew with room for them.
            reopened = _with_probe_reopened(prior, self._settings.probe_tau_s)
            covered = fit(stretch, reopened, self.reference_air)
            if covered and not self._is_too_quick(covered[0]):
                prior, fitted, new_share = reopened, covered, 1.0
        if self.varied_s is None or self.relearning:
            new_share = 1.0
        if fitted and fitted[1] > _SURPRISE:
            # More than kLa may have changed, as when diffusers are cleaned or a probe is replaced.
            prior, new_share, within = self._first(stretch, trust_setting=False), 1.0, _KNOWN_WITHIN
            fitted = fit(stretch, prior, self.reference_air)
            if fitted and self.varied_s is not None:
                moved = fitted[0].mean[KLA] - self._belief.mean[KLA]
                self._doubt(now, math.hypot(moved, fitted[0].cov[KLA, KLA] ** 0.5))
        if fitted is None:
            return
        kept = _partly_updated(prior, fitted[0], new_share)
        if kept.cov[KLA, KLA] < within**2:
            self._belief, self._belief_s, self.varied_s = kept, now, now
            self._latest = _partly_updated(prior, fitted[0], (1 + new_share) / 2)

    def memory(self) -> AerationMemory | None:
        """Return the learned parameters in their stored form, or None if there are none yet."""
        if self._belief is None:
            return None
        return AerationMemory(
            mean=self._belief.mean.tolist(),
            cov=self._belief.cov.tolist(),
            time_s=self._belief_s,
            varied_s=self.varied_s,
            reference_air=self.reference_air,
            changed_s=self.changed_s,
            change_sd=self._change_sd,
        )

    def restore(self, memory: AerationMemory) -> None:
        """Restore the learned parameters from what `memory` returned."""
        self._belief = Gaussian(np.array(memory.mean), np.array(memory.cov))
        self._belief_s, self.varied_s = memory.time_s, memory.varied_s
        self.reference_air = memory.reference_air
        self.changed_s, self._change_sd = memory.changed_s, memory.change_sd

    def _is_too_quick(self, found: Gaussian) -> bool:
        return value(found.mean, PROBE_LAG) < _TOO_QUICK * self._settings.probe_tau_s

    def _doubt(self, now: float, sd: float) -> None:
        self._change_sd = max(sd, self._change_sd if self.relearning else 0.0)
        self.changed_s, self._sharpest_sd = now, _SHARP_JUMP_SD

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
        logarithms = np.log([given or 10.0, 0.8, settings.probe_tau_s, 6.0])
        mean = [*logarithms, 1.0, 0.2, -0.15, 5.0, 0.005]
        return Gaussian(np.array(mean), np.diag(sds) ** 2)

    def _drifted(self, time_s: float, latest: Gaussian | None = None) -> Gaussian:
        assert self._belief is not None
        mean, cov = latest or self._belief
        variances = _DRIFT**2 * max(0.0, time_s - self._belief_s) / HOUR_S
        # Only kLa can wander without limit.
        room = (_FIRST_SDS**2 - cov.diagonal())[EXPONENT:]
        variances[EXPONENT:] = np.clip(room, 0.0, variances[EXPONENT:])
        return Gaussian(mean, cov + np.diag(variances))


def _partly_updated(prior: Gaussian, found: Gaussian, share: float) -> Gaussian:
    """Return the parameters with a share of the evidence that took them from `prior` to `found`."""
    before, after = (1 - share) * np.linalg.inv(prior.cov), share * np.linalg.inv(found.cov)
    cov = np.linalg.inv(before + after)
    return Gaussian(np.maximum(cov @ (before @ prior.mean + after @ found.mean), LOWEST), cov)


def _with_probe_reopened(known: Gaussian, probe_tau_s: float) -> Gaussian:
    """Return the parameters with the probe's lags unknown again, and a heavy cover possible."""
    mean, cov, probe = known.mean.copy(), known.cov.copy(), [PROBE_LAG, DELAY, COVER]
    mean[PROBE_LAG] = math.log(probe_tau_s)
    cov[probe, :] = cov[:, probe] = 0.0
    cov[probe, probe] = np.square([_FIRST_SDS[PROBE_LAG], FIRST_DELAY_SD_S, _HEAVY_COVER_SD])
    return Gaussian(mean, cov)
