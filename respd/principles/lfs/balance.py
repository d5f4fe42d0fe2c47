"""The oxygen balance of one episode: its baseline, and its rates as records.

dS/dt = kLa (S* - S) - r_O2      with air, and with the kLa of the surface without
r_endo = kLa (S* - S*_endo)      S*_endo is the DO at rest: the baseline
r_exo = r_O2 - r_endo
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from respd.base.records import Quality, worst
from respd.physics.units import HOUR_S
from respd.principles.common.derived import derived_rates, rate_totals
from respd.principles.common.uncertainty import Budget
from respd.principles.lfs.calibration import Aeration, Calibration
from respd.principles.lfs.drift import Drift, share_out
from respd.principles.lfs.episode import Episode
from respd.principles.lfs.episodes import Episodes
from respd.principles.lfs.fields import FLAGS
from respd.principles.lfs.glitches import LEAST_OF_ENDO, Glitches
from respd.principles.lfs.history import Bins, Level
from respd.principles.lfs.settings import LfsSettings
from respd.principles.lfs.smoother import AHEAD_S, BEHIND_S, Onset, Smoothed, Smoother

# The constants of this file are judgement.
# Bubbles that cover a share of the membrane take that share off every change of DO with the air
# on. A trace cannot tell this from a quicker probe.
BUBBLE_COVER_SD = 0.02
# A kLa that is set is exact in `kla_sd`, but was itself measured somehow.
_SET_KLA_SD = 0.05
# By how much a probe's lags for a rise and for a fall may differ, as a share.
_UNEQUAL_LAG_SD = 0.1
# The relative uncertainty from which the rate is flagged, and the total one from which kLa is.
_IMPRECISE_KLA, _DOUBTFUL_KLA = 0.15, 0.1
# The unexplained growth of the deficit, as a share, from which kLa is suspect: for what rests on
# kLa alone, such as BODst, and for any rate.
KLA_MOVE, _SUSPECT_MOVE = 0.15, 0.5
# The uncertainty in the start of a dose that is read from DO, and how far it reaches, in seconds.
_ONSET_SD, _NEAR_ONSET_S = 5.0, 15.0
_LEAPING_SD_MG_L_H = 5.0
# How long the start of a dose shapes the rate, and how many starts one fit takes in.
_ONSET_REACH_S, _MOST_ONSETS = 300.0, 3
# A rate needs a reading this near, and is flagged unless it has one nearer still.
_FARTHEST_S, _NEAR_S = 30.0, 10.0
_LEAST_BINS_BEHIND = 12
# A baseline that is expected rather than seen is uncertain by this share of its deficit.
_EXPECTED_SD = 0.1
# With rows further apart than this, it matters where between two of them a dose began.
_SPARSE_ROWS_S = 7.0
# The step of DO as a dose mixes in is read from this much of the dip, unless it must be tiny.
_MIXING_SEEN_S, _LEAST_STEP_MG_L = 180.0, 0.01


class IssuedRate(NamedTuple):
    """An exogenous rate with what it rested on, so that it need not be worked out again."""

    r_exo_mg_l_h: float
    r_exo_sd: float
    baseline_mg_l: float
    calibration: int


@dataclass
class Dose:
    """What is known of an exogenous episode beyond its DO."""

    episode: Episode
    # The vessel's volume before it.
    volume_l: float | None
    flags: set[str] = field(default_factory=set)
    rates: dict[float, IssuedRate] = field(default_factory=dict)
    # Whether it ended at a level that differs from that of the last interruption.
    has_moved: bool = False
    # The constants as they were at its end, if its result waits for kLa to be measured again.
    doubted: Aeration | None = None

    @property
    def dilution(self) -> float:
        """The share of the mixture that the dose makes up, or 0 if that is not known."""
        dose_l = self.episode.dose_l
        return dose_l / (self.volume_l + dose_l) if dose_l and self.volume_l else 0.0


class Constants(NamedTuple):
    """The constants of the oxygen balance at one time: kLa, S*, the baseline and the drift.

    S* is corrected for the drift.
    """

    aeration: Aeration
    baseline: Level | None
    drift: Drift
    # The relative uncertainty of kLa beyond `kla_sd`.
    kla_share_sd: float

    def conditions(self) -> dict[str, object]:
        """Return whether each flag about kLa applies."""
        aeration = self.aeration
        return {
            "kla_from_tail": aeration.kla_source == "tail",
            "kla_imprecise": aeration.kla_sd > _IMPRECISE_KLA * aeration.kla_per_h,
            "kla_stale": aeration.is_stale,
            "kla_suspect": self.drift.moved_share > _SUSPECT_MOVE,
            "kla_unconfirmed": aeration.is_unconfirmed,
            "interruption_misfit": aeration.is_textbook,
            "sludge_settles": aeration.sludge_settles,
        }

    def fields(self, quality: Quality = "good") -> dict[str, Any]:
        """Return the constants as fields of a record that has this quality."""
        aeration, baseline = self.aeration, self.baseline
        kla, s_star = aeration.kla_per_h, aeration.s_star_mg_l
        kla_total_sd = math.hypot(aeration.kla_sd, kla * self.kla_share_sd)
        s_star_total_sd = None
        if s_star is not None:
            of_rates = math.hypot(aeration.surface_sd, self.drift.r_o2_sd) / kla
            s_star_total_sd = math.hypot(
                aeration.s_star_sd or 0, of_rates, aeration.span_sd * s_star
            )
        is_doubtful = kla_total_sd > _DOUBTFUL_KLA * kla or any(self.conditions().values())
        return {
            "kla_per_h": kla,
            "kla_sd": aeration.kla_sd,
            "kla_total_sd": kla_total_sd,
            "kla_source": aeration.kla_source,
            "kla_quality": worst([quality, "uncertain" if is_doubtful else "good"]),
            "s_star_mg_l": s_star,
            "s_star_sd": aeration.s_star_sd,
            "s_star_total_sd": s_star_total_sd,
            "s_star_source": aeration.s_star_source,
            "s_star_endo_mg_l": baseline.value if baseline else None,
            "s_star_endo_sd": baseline.sd if baseline else None,
            "probe_tau_s": aeration.response.lag_s,
            "probe_tau_sd": aeration.probe_tau_sd,
        }


class _KlaDoubt(NamedTuple):
    """A relative uncertainty that the kLa measured at `measured_s` has had since `from_s`."""

    measured_s: float
    from_s: float
    share_sd: float


class _NoRateError(Exception):
    """There is no rate for this time. The argument is the flag that says why."""


class Balance:
    """Works out the baseline and the rates at any time that the history holds."""

    def __init__(self, settings: LfsSettings, episodes: Episodes, calibration: Calibration) -> None:
        self.settings, self.episodes, self.calibration = settings, episodes, calibration
        self.history = episodes.history
        self._smoother = Smoother(self.history)
        # The doses that the history still holds, oldest first.
        self.doses: list[Dose] = []
        self.glitches = Glitches(self.history)
        self._doubt: _KlaDoubt | None = None

    def note_doubt(self, aeration: Aeration, from_s: float, share_sd: float) -> None:
        """Note that kLa may have fallen. That holds until it is measured again.

        A later drift of the baseline may hide the step that showed the fall.
        """
        share_sd = max(share_sd, self.lasting_doubt_sd(aeration, from_s))
        self._doubt = _KlaDoubt(aeration.measured_s, from_s, share_sd)

    def lasting_doubt_sd(self, aeration: Aeration, time_s: float) -> float:
        """Return the relative uncertainty that an earlier dose has cast on this kLa, or 0."""
        doubt = self._doubt
        if doubt and doubt.measured_s == aeration.measured_s and time_s >= doubt.from_s:
            return doubt.share_sd
        return 0.0

    def dose_of(self, episode: Episode) -> Dose | None:
        """Return the dose of an episode, if it is one."""
        if episode.state != "exogenous":
            return None
        return next((dose for dose in reversed(self.doses) if dose.episode is episode), None)

    def constants(self, episode: Episode, time_s: float) -> Constants:
        """Return the constants of the oxygen balance at a time in an episode.

        Call this only once kLa is known.
        """
        aeration = self.calibration.at(self.history.moment(time_s))
        baseline = self.baseline(episode, time_s, aeration)
        return self.constants_with(aeration, baseline, time_s, episode.state == "exogenous")

    def constants_with(
        self, aeration: Aeration, baseline: Level | None, time_s: float, is_dosed: bool
    ) -> Constants:
        """Return the constants of the oxygen balance for a given baseline, corrected for drift."""
        drift = share_out(aeration, baseline, time_s)
        if baseline:
            baseline = baseline._replace(value=baseline.value + drift.baseline_shift_mg_l)
        if (s_star := aeration.s_star_mg_l) is not None:
            aeration = aeration._replace(s_star_mg_l=s_star + drift.s_star_shift_mg_l)
            # A tabulated S* below the resting DO would imply a negative endogenous rate.
            if aeration.s_star_source == "solubility" and baseline and s_star < baseline.value:
                aeration = aeration._replace(s_star_mg_l=None, s_star_sd=None, s_star_source=None)
        kla_share_sd = math.hypot(
            drift.kla_share_sd,
            self.settings.dose_kla_sd_pct / 100 if is_dosed else 0.0,
            _SET_KLA_SD if aeration.kla_source == "setting" else _slow_probe_sd(aeration),
        )
        kla_share_sd = max(kla_share_sd, self.lasting_doubt_sd(aeration, time_s))
        return Constants(aeration, baseline, drift, kla_share_sd)

    def plausible_baseline(self, baseline: Level) -> Level:
        """Return a baseline, or the expected one if it is so high that the probe was in the air."""
        if not self.calibration.has_kla:
            return baseline
        aeration = self.calibration.at(self.history.moment(baseline.time_s))
        if aeration.s_star_mg_l is None or not aeration.r_endo_mg_l_h:
            return baseline
        deficit = aeration.r_endo_mg_l_h / aeration.kla_per_h
        if aeration.s_star_mg_l - baseline.value > LEAST_OF_ENDO * deficit:
            return baseline
        return Level(aeration.s_star_mg_l - deficit, _EXPECTED_SD * deficit, baseline.time_s)

    def diluted_baseline(self, dose: Dose, aeration: Aeration) -> Level | None:
        """Return the baseline from before a dose, raised as the dose thinned the sludge."""
        before, s_star = dose.episode.before, aeration.s_star_mg_l
        if before is None or s_star is None:
            return before
        deficit = max(s_star - self.history.carried(before, dose.episode.start_s), 0)
        return before._replace(value=before.value + deficit * dose.dilution)

    def baseline(self, episode: Episode, time_s: float, aeration: Aeration) -> Level | None:
        """Return the resting DO, S*_endo, at a time, dated when it was last seen.

        Across a finished dose it is interpolated between the two ends.
        """
        carried, dose, after = self.history.carried, self.dose_of(episode), episode.after
        before = self.episodes.baseline(episode, time_s)
        if dose:
            before = self.diluted_baseline(dose, aeration)
        if dose is None or before is None or after is None:
            level = before or after
            return level._replace(value=carried(level, time_s)) if level else None
        share = (time_s - before.time_s) / max(after.time_s - before.time_s, 1.0)
        share = min(max(share, 0.0), 1.0)
        value = (1 - share) * carried(before, time_s) + share * carried(after, time_s)
        return Level(value, math.hypot((1 - share) * before.sd, share * after.sd), time_s)

    def onset(self, dose: Dose) -> Onset:
        """Return the start of a dose, and what its mixing did to DO."""
        episode, sample_do = dose.episode, self.settings.sample_do_mg_l
        vessel_do = episode.before.value if episode.before else 8.0
        if sample_do is None:
            step, sd = 0.0, dose.dilution * vessel_do / 2
        else:
            step, sd = dose.dilution * (sample_do - vessel_do), 0.0
        # A dose is logged on the first row after it began.
        row_s = min(self.history.step_s, self.history.air.every_s)
        early_s = row_s if episode.dose_l is not None and row_s > _SPARSE_ROWS_S else 0.0
        return Onset(episode.start_s, episode.dose_l is not None, early_s, step, sd)

    def mixing_step(self, dose: Dose, aeration: Aeration) -> tuple[float, float]:
        """Return what a dose did to DO by mixing alone, and the uncertainty of that.

        If the sample's DO is not set, the step is read from the start of the dip. It lies between
        that of a sample with the vessel's DO, which is none, and that of an oxygen-free one.
        """
        episode, history, onset = dose.episode, self.history, self.onset(dose)
        from_s = max(episode.run_s, episode.start_s - BEHIND_S)
        bins = history.between(from_s, min(episode.end_s, episode.start_s + _MIXING_SEEN_S))
        is_seen = bins.size > 4 and bins.time_s[1] < episode.start_s < bins.time_s[-2]
        if (
            onset.step_sd < _LEAST_STEP_MG_L
            or not is_seen
            or history.air.off(from_s, bins.time_s[-1])
        ):
            return onset.step_mg_l, onset.step_sd
        # With the air on, a wrong saturation only adds a constant to the rate.
        step, sd = self._smoother.mixing_step(bins, aeration, float(bins.do_mg_l[0]), onset)
        step = min(max(step, -2 * onset.step_sd), 0.0)
        # A sample that is pumped in slowly shows no step, so what was not seen stays uncertain.
        return step, max(sd, onset.step_sd + step / 2)

    def rate(self, episode: Episode, time_s: float, until_s: float) -> dict[str, Any]:
        """Return the fields of a rate, from readings up to `until_s`. kLa must be known."""
        try:
            return self._rate(episode, time_s, until_s)
        except _NoRateError as error:
            rates = dict.fromkeys(("r_o2_mg_l_h", "r_o2_sd", "r_exo_mg_l_h", "r_endo_mg_l_h"))
            return {**rates, "state": episode.state, **FLAGS.verdict(error.args)}

    def _window(self, episode: Episode, time_s: float, until_s: float) -> tuple[Bins, bool]:
        """Return the bins that a rate rests on, and whether they are too few."""
        history = self.history
        from_s = max(episode.run_s, time_s - max(BEHIND_S, _LEAST_BINS_BEHIND * history.step_s))
        to_s = min(until_s, time_s + max(AHEAD_S, history.step_s))
        # The balance cannot be carried across a switch of the air at an unknown time.
        unseen = history.air.unseen_switches(from_s, to_s)
        if any(start_s < time_s < end_s for start_s, end_s in unseen):
            raise _NoRateError("no_readings")
        from_s = max([from_s, *(end_s for _, end_s in unseen if end_s <= time_s)])
        to_s = min([to_s, *(start_s for start_s, _ in unseen if start_s >= time_s)])
        bins = history.between(from_s, to_s)
        nearest_s = float(np.abs(bins.time_s - time_s).min()) if bins.size else math.inf
        if bins.size < 2 or nearest_s > max(_FARTHEST_S, history.step_s):
            raise _NoRateError("no_readings")
        is_near_gap = any(
            start_s - _FARTHEST_S < time_s < end_s + _FARTHEST_S for start_s, end_s in unseen
        )
        return bins, nearest_s > max(_NEAR_S, history.step_s) or bins.size < 4 or is_near_gap

    def _aerated_part(self, bins: Bins, time_s: float) -> Bins:
        """Return the bins since the air came back: without S*, the balance holds only for those."""
        air, last_s = self.history.air, float(bins.time_s[-1])
        if air.off(time_s - 2 * _FARTHEST_S, last_s):
            raise _NoRateError("s_star_unknown")
        if off := air.off(float(bins.time_s[0]), time_s):
            bins = self.history.between(off[-1][1], last_s)
        if bins.size < 2:
            raise _NoRateError("no_readings")
        return bins

    def _rate(self, episode: Episode, time_s: float, until_s: float) -> dict[str, Any]:
        history = self.history
        bins, are_few = self._window(episode, time_s, until_s)
        constants = self.constants(episode, time_s)
        aeration, baseline = constants.aeration, constants.baseline
        if (saturation := aeration.s_star_mg_l) is None:
            if baseline is None:
                raise _NoRateError("no_baseline")
            saturation, bins = baseline.value, self._aerated_part(bins, time_s)
        onsets = [
            self.onset(dose)
            for dose in self.doses
            if bins.time_s[0] - _ONSET_REACH_S < dose.episode.start_s <= bins.time_s[-1]
        ]
        found = self._smoother.rate(bins, time_s, aeration, saturation, onsets[-_MOST_ONSETS:])
        near = [
            onset
            for onset in onsets
            if -_NEAR_ONSET_S <= onset.time_s - time_s <= _NEAR_ONSET_S + onset.early_s
        ]
        if not all(onset.is_exact for onset in near):
            found = found._replace(sd=math.hypot(found.sd, found.trend_per_s * _ONSET_SD))
        is_aerated = not history.air.off(time_s - 1, time_s + 1)
        fields, budget = _split(found, constants, saturation, is_aerated)
        total, total_sd = fields["r_o2_mg_l_h"], fields["r_o2_sd"]
        if baseline and episode.end_s == math.inf and (dose := self.dose_of(episode)):
            exo = fields["r_exo_mg_l_h"], fields["r_exo_sd"]
            dose.rates[time_s] = IssuedRate(*exo, baseline.value, self.calibration.updates)

        logged_s = [onset.time_s for onset in onsets if onset.is_exact]
        resting = fields["r_endo_mg_l_h"] if episode.state == "interruption" else None
        self.glitches.look(bins, aeration, logged_s, resting)
        if total is not None:
            self.glitches.check_rate(time_s, total, total_sd, aeration, bool(episode.dose_l))

        conditions = constants.conditions() | {
            "probe_disturbed": self.glitches.spoils_rate(time_s),
            "s_star_from_solubility": aeration.s_star_source == "solubility",
            "s_star_unknown": aeration.s_star_mg_l is None,
            "oxygen_limited": found.do_mg_l < self.settings.do_limiting_mg_l,
            "few_readings": are_few,
            "rate_imprecise": total is not None
            and total_sd > max(abs(total), fields["r_endo_mg_l_h"] or 0.0),
            "rate_leaping": near and found.sd > _LEAPING_SD_MG_L_H,
            "negative_rate": total is not None and total < -3 * total_sd,
            "baseline_held": episode.state == "settling" and episode.after is None,
        }
        # An interruption that checks a moved baseline has its own rates issued on the old kLa.
        is_rechecked = episode.state == "interruption" and constants.drift.moved_share > KLA_MOVE
        is_stuck = time_s >= min(episode.stalled_s, episode.doubted_s)
        is_doubted = episode.state == "exogenous" and self.lasting_doubt_sd(aeration, time_s)
        if is_stuck or is_doubted or (is_rechecked and is_aerated):
            conditions["kla_suspect"] = True
        verdict = FLAGS.verdict(conditions)
        # The smoothed temperature trails the true one.
        temperature_c = history.moment(float(bins.time_s[-1])).temperature_c
        return {
            **fields,
            **rate_totals(total, budget, temperature_c, self.settings),
            "state": episode.state,
            **constants.fields(verdict["quality"]),
            **derived_rates(total, total_sd, temperature_c, self.settings),
            **verdict,
        }


def _slow_probe_sd(aeration: Aeration) -> float:
    """Return the relative uncertainty of a kLa that was measured through a probe nearly as slow.

    The recovery then shows little more than the sum of the two time constants. Many probes answer a
    rise more quickly than a fall, and the difference goes into kLa.
    """
    lag_over_recovery = aeration.response.lag_s * aeration.kla_per_h / HOUR_S
    return _UNEQUAL_LAG_SD * min(lag_over_recovery**2, lag_over_recovery)


def _split(
    found: Smoothed, constants: Constants, saturation: float, is_aerated: bool
) -> tuple[dict[str, Any], Budget | None]:
    """Split a rate into its endogenous and exogenous parts, each with its uncertainties.

    The budget of the whole rate is returned too, if S* is known.
    """
    aeration, baseline, drift, kla_share_sd = constants
    kla, rest = aeration.kla_per_h, baseline.value if baseline else saturation
    endo, exo = kla * (saturation - rest), found.rate_mg_l_h - kla * (saturation - rest)
    # kLa multiplies only the distance from where it was calibrated, and only with the air on.
    dip = rest - found.do_mg_l if is_aerated else 0.0
    own_sd = math.hypot(found.sd, aeration.kla_sd * dip, found.trend_per_s * aeration.delay_sd)
    # Bubbles on the probe also make it seem quicker than it is, by their share of 1 / kLa.
    covered = max(abs(exo), abs(exo + found.trend_per_s * HOUR_S / kla))
    shared = {
        "kla": kla * kla_share_sd * dip,
        "bubbles": BUBBLE_COVER_SD * covered if is_aerated else 0.0,
        "probe_response": found.blur_sd,
    }
    names = ("r_o2_mg_l_h", "r_o2_sd", "r_exo_mg_l_h", "r_exo_sd", "r_exo_total_sd")
    fields = dict.fromkeys((*names, "r_endo_mg_l_h", "r_endo_sd", "r_endo_total_sd"))
    if baseline:
        sd = math.hypot(own_sd, kla * baseline.sd)
        # With the air off, the whole rate is measured, so an error of r_endo no longer cancels.
        drift_sd = drift.r_exo_sd if is_aerated else drift.r_endo_sd
        total_sd = math.hypot(sd, aeration.span_sd * exo, drift_sd, *shared.values())
        fields |= {"r_exo_mg_l_h": exo, "r_exo_sd": sd, "r_exo_total_sd": total_sd}
    if aeration.s_star_mg_l is None:
        return fields, None

    level_sd = aeration.r_endo_sd or math.hypot(
        kla * (aeration.s_star_sd or 0), aeration.kla_sd * endo / kla
    )
    if baseline:
        sd = math.hypot(level_sd, kla * baseline.sd)
        total_sd = math.hypot(sd, aeration.span_sd * endo, aeration.surface_sd, drift.r_endo_sd)
        fields |= {"r_endo_mg_l_h": endo, "r_endo_sd": sd, "r_endo_total_sd": total_sd}
    sd = math.hypot(own_sd, level_sd) if is_aerated else own_sd
    budget = Budget(
        fit=sd,
        probe_span=aeration.span_sd * found.rate_mg_l_h,
        surface_transfer=aeration.surface_sd,
        baseline=drift.r_o2_sd if is_aerated else 0.0,
        **shared,
    )
    return fields | {"r_o2_mg_l_h": found.rate_mg_l_h, "r_o2_sd": sd}, budget
