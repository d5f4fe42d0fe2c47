"""Finds doses that are not logged: whether DO has begun to fall, and when. The method is ours."""

import numpy as np

from respd.principles.lfs.episode import BASELINE_S, ONE_DOSE_S, Episode
from respd.principles.lfs.history import Bins, History
from respd.principles.lfs.recovery import BACK, NEARLY_BACK, Recovery
from respd.principles.lfs.settings import LfsSettings

# The constants of this file are tuned on simulated traces and on four measured acetate pulses.
# A fall of DO is a dose from this many standard deviations of the noise. Until the wander has been
# measured, the second figure is a multiple of the roughness, which sees only part of the wander.
DOSE_SDS, _DOSE_ROUGHNESSES = 5.0, 10.0
_USUAL_ROUGHNESS = 0.025
# The level from which DO falls is read between these times ago.
_LEVEL_FROM_S, _LEVEL_TO_S = 450.0, 120.0
# A transmitter's filter can draw a spike out over this time.
_SPIKE_S = 30.0
# How long the biomass and the probe together may take to bring the fall up to speed.
_START_UP_S = np.array([15.0, 50.0, 150.0])


class OnsetDetector:
    """Knows how large a fall of DO is a dose, and finds the time at which such a fall began."""

    def __init__(self, settings: LfsSettings, history: History) -> None:
        self._least_mg_l = self.threshold_mg_l = settings.dose_threshold_mg_l
        self._history = history
        self.last_depth_mg_l = 0.0

    def update_threshold(self) -> None:
        """Work out the fall of DO that is taken for a dose."""
        history = self._history
        noise = history.noise._replace(resolution_mg_l=0.0)
        unknown_wander = 0.0
        if not history.knows_wander:
            roughness = history.roughness_mg_l()
            unknown_wander = _DOSE_ROUGHNESSES * (
                _USUAL_ROUGHNESS if roughness is None else roughness
            )
        self.threshold_mg_l = max(
            self._least_mg_l,
            DOSE_SDS * noise.of_mean(history.readings_per_bin, 0.0),
            unknown_wander,
            # One step of a coarse reading is no dose.
            1.5 * history.noise.resolution_mg_l,
            BACK * self.last_depth_mg_l,
        )

    def from_rest(self, rest: Episode) -> float:
        """Return the time at which DO, which has fallen below its baseline, began to do so."""
        from_s = max(rest.start_s - _LEVEL_TO_S, self._history.last_s - BASELINE_S)
        return _locate_onset(self._history.between(from_s), sloped=False)

    def on_plateau(self, episode: Episode, do_mg_l: float) -> float | None:
        """Return the time at which DO fell from a long plateau short of rest, if it has."""
        history, now, since_s = self._history, self._history.last_s, episode.flat_since_s
        if episode.dose_l or since_s is None or now - since_s < BASELINE_S:
            return None
        plateau = history.level(now - _LEVEL_FROM_S, now - _LEVEL_TO_S)
        if plateau is None or do_mg_l >= plateau.value - 2 * self.threshold_mg_l:
            return None
        return _locate_onset(history.between(now - BASELINE_S), sloped=False)

    def in_recovery(self, recovery: Recovery, do_mg_l: float) -> float | None:
        """Return the time at which DO turned down again before it came to rest, if it has."""
        history, episode, now = self._history, recovery.episode, self._history.last_s
        is_settling = episode.state == "settling"
        from_s = max(episode.start_s if is_settling else episode.trough_s, now - BASELINE_S)
        bins = history.between(from_s)
        # The lower of two bins, so that a spike is no peak.
        apart = max(1, round(_SPIKE_S / history.step_s))
        if bins.size < apart + 3:
            return None
        levelled = bins.levelled_mg_l
        pairs = np.minimum(levelled[apart:], levelled[:-apart])
        peak = float(pairs.max())
        # A peak is the highest of the wander, so DO lies further below it than below a mean.
        threshold = self.threshold_mg_l + 2 * history.noise.wander_sd
        if peak - do_mg_l < threshold:
            return None
        if not is_settling:
            depth = recovery.top_mg_l - episode.trough_mg_l
            threshold = max(threshold, 2 * BACK * depth)
            # Where doses are logged, a second hump is more likely part of the same one.
            needed = (0.25 if episode.dose_l is None else 1 - NEARLY_BACK) * depth
            if peak - episode.trough_mg_l < max(threshold, needed) or peak - do_mg_l < threshold:
                return None
        peak_s = float(bins.time_s[pairs.argmax()])
        around = history.between(max(from_s, min(peak_s - ONE_DOSE_S, now - 2 * ONE_DOSE_S)))
        onset_s = _locate_onset(around, sloped=True)
        return episode.run_s if onset_s - episode.run_s < 3 * history.step_s else onset_s


def _locate_onset(bins: Bins, sloped: bool) -> float:
    """Return the time at which DO began to fall.

    It is the corner, by least squares, between a level, or a rising line if `sloped`, and a fall.
    """
    time_s = bins.time_s - bins.time_s[0]
    corners = np.arange(-2.5, max(time_s[-2:][0], 0.0), max(2.5, time_s[-1] / 400))
    since = np.maximum(time_s - corners[:, None, None], 0.0)
    falls = since + _START_UP_S[:, None] * np.expm1(-since / _START_UP_S[:, None])
    best_gain, best_s = -np.inf, 0.0
    for terms in range(1, 2 + sloped):
        # Take out of every shape what the line before the corner can explain by itself.
        line = np.linalg.qr(np.vander(time_s, terms, increasing=True))[0]
        shapes = falls - falls @ line @ line.T
        size = np.minimum(shapes @ bins.do_mg_l, 0.0) / np.maximum((shapes**2).sum(axis=-1), 1e-9)
        by_line = float((((bins.do_mg_l - bins.do_mg_l.mean()) @ line) ** 2).sum())
        gain = by_line + size * (shapes @ bins.do_mg_l)
        corner, start_up = np.unravel_index(gain.argmax(), gain.shape)
        before = bins.do_mg_l - size[corner, start_up] * falls[corner, start_up]
        rises = terms == 1 or (before[-1] > before[0] and corners[corner] > 0.25 * time_s[-1])
        if rises and gain.max() > best_gain:
            best_gain, best_s = float(gain.max()), float(corners[corner])
    return float(bins.time_s[0] + best_s)
