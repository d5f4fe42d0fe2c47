"""Follows the episodes, learns from each as it ends, and issues rates and results in order."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from respd.base.records import Emitted, PendingRecord, event
from respd.base.samples import Sample
from respd.physics.units import HOUR_S
from respd.principles.common.estimator import Estimator
from respd.principles.common.rig import RigStatus
from respd.principles.lfs import bod_st
from respd.principles.lfs.balance import Balance, Dose
from respd.principles.lfs.calibration import Calibration
from respd.principles.lfs.conditions import Moment
from respd.principles.lfs.dose_ends import find_ends
from respd.principles.lfs.episode import Episode
from respd.principles.lfs.episodes import Episodes
from respd.principles.lfs.fields import FLAGS, FROM_READINGS
from respd.principles.lfs.history import Level
from respd.principles.lfs.interruption import (
    UnusableError,
    fit_interruption,
    require_full_fall,
    require_one_level,
)
from respd.principles.lfs.memory import LfsMemory, StoredLevel
from respd.principles.lfs.recovery_kla import Tail, fit_tail
from respd.principles.lfs.settings import LfsSettings
from respd.principles.lfs.smoother import AHEAD_S

# The constants of this file are judgement.
RATE_EVERY_S = 10.0
_LONGEST_GAP_S = 600.0
# How much of the rest before an interruption, and of the recovery after it, is fitted.
_REST_S, _RECOVERY_S = 600.0, 3600.0
# Rest is announced only after DO has been steady for at least this long.
_STEADY_S = 120.0
# Where the air is switched, the first kLa from a tail waits this long for a better one.
_PATIENCE_S = 7200.0
# A result whose kLa is in doubt waits this long for an interruption to begin.
_REMEASURE_S = 420.0
# An unconfirmed kLa is measured again after this much rest, and no more often than this.
_CONFIRM_AFTER_S, _CONFIRM_EVERY_S = 300.0, 1800.0


class LfsEstimator(Estimator):
    """Turns the samples of one aerated vessel into rates, BODst results and events."""

    def __init__(self, settings: LfsSettings) -> None:
        self._settings = settings
        self._episodes = Episodes(settings)
        self._history = self._episodes.history
        self._calibration = Calibration(settings, self._history)
        self._balance = Balance(settings, self._episodes, self._calibration)
        self._added_l = 0.0
        self._now_s = self._read_s = self._next_rate_s = self._doubted_s = -math.inf
        # Episodes whose rates are not all out, and finished doses that wait for a kLa.
        self._unissued: deque[Episode] = deque()
        self._waiting: list[Dose] = []
        self._latest: Episode | None = None
        self._previous: Episode | None = None
        self._tails: list[tuple[Tail, Moment]] = []
        self._interruption_may_come = self._refused_as_stuck = False
        # The times of doses that a crash cut short.
        self._lost: list[float] = []

    def feed(self, sample: Sample) -> list[Emitted]:
        if sample.time_s <= self._now_s:
            return []
        reports: list[Emitted] = [self._lost_result(time_s) for time_s in self._lost]
        self._lost = []
        gap_s = max(_LONGEST_GAP_S, 3 * self._history.step_s, 3 * self._settings.poll_s)
        if self._episodes.current and sample.time_s - self._read_s > gap_s:
            reports += self._finish(self._episodes.break_off(self._now_s))
        self._now_s = sample.time_s
        self._calibration.feed(sample)
        if "air" in sample.values and self._previous is None:
            self._interruption_may_come = self._settings.interruption_every_s > 0
        if "do_mg_l" in sample.values or self._episodes.current is None:
            self._read_s = sample.time_s
        reports += self._finish(self._episodes.feed(sample))
        if self._episodes.current:
            reports += self._begin(self._episodes.current)
            reports += self._ask_to_confirm(self._episodes.current)
        if self._tails and self._now_s - self._tails[0][1].time_s > _PATIENCE_S:
            reports += self._learn_tails()
        return self._with_true_span(reports + self._rates() + self._results())

    def interrupt(self) -> list[Emitted]:
        closed = self._episodes.break_off(self._now_s)
        reports = self._finish(closed) + self._learn_tails()
        reports += self._rates() + self._results(at_once=True)
        if closed and not self._calibration.has_kla:
            message = (
                "kLa is not known yet: it takes an air interruption, a dose with its recovery, "
                "or the setting kla_per_h"
            )
            reports.append(event(self._now_s, "no_kla", message))
        return self._with_true_span(reports)

    def use_rig_status(self, status: RigStatus) -> None:
        self._calibration.rig.status = status

    def _with_true_span(self, reports: list[Emitted]) -> list[Emitted]:
        """Correct every figure for the span that `rig_check` found.

        The balance is linear in DO, so this equals correcting the readings. But a new finding then
        makes no step in the baseline, which would pass for a dose.
        """
        if not reports or (factor := self._calibration.rig.true_do(1.0)) == 1:
            return reports
        for place, report in enumerate(reports):
            if isinstance(report, PendingRecord):
                fields = dict(report.fields)
                for name in FROM_READINGS & fields.keys():
                    fields[name] = fields[name] and fields[name] * factor
                reports[place] = replace(report, fields=fields)
        return reports

    def memory(self) -> dict[str, Any]:
        current = self._episodes.current
        baseline = current.before if current else self._episodes.carried
        if current and current.state == "endogenous":
            baseline = self._episodes.baseline(current, self._next_rate_s)
        unfinished = [dose.episode.start_s for dose in self._waiting]
        if current and current.state == "exogenous":
            unfinished.append(current.start_s)
        return LfsMemory(
            constants=self._calibration.stored_constants(),
            filling=self._calibration.stored_filling(),
            baseline=StoredLevel(**baseline._asdict()) if baseline else None,
            added_l=self._added_l,
            unfinished_doses_s=self._lost + unfinished,
            last_interruption=self._calibration.last_interruption,
            sensor=self._history.sensor.model,
        ).dump()

    def restore(self, memory: Mapping[str, Any]) -> None:
        stored = LfsMemory.load(memory)
        self._calibration.restore(stored)
        self._history.restore(stored.sensor)
        if stored.baseline:
            self._episodes.carried = Level(**stored.baseline.model_dump())
        self._added_l = stored.added_l
        self._lost = stored.unfinished_doses_s

    def _lost_result(self, time_s: float) -> PendingRecord:
        flags = FLAGS.verdict({"incomplete": True, "no_readings": True})
        return PendingRecord("result", time_s, bod_st.blank_result() | flags)

    def _begin(self, episode: Episode) -> list[Emitted]:
        if episode is self._latest:
            return []
        previous = self._previous = self._latest
        self._latest = episode
        self._unissued.append(episode)
        if episode.state == "endogenous":
            return [event(episode.start_s, "endogenous", "the sludge is at rest")]
        if episode.state != "exogenous":
            return []
        # DO would never return to a level that a lifted probe had shown, so the dose would not end.
        has_rested = previous is not None and previous.state == "endogenous"
        if episode.before and not (episode.dose_l and has_rested):
            episode.before = self._balance.plausible_baseline(episode.before)
        earlier = self._balance.dose_of(previous) if previous else None
        dose = self._note_dose(episode)
        if earlier and earlier.episode.ending == "dose" and "incomplete" in earlier.flags:
            dose.flags.add("overlapped")
        return [_started(dose)]

    def _ask_to_confirm(self, episode: Episode) -> list[Emitted]:
        """Return the event on which the daemon measures an unconfirmed kLa again, if it is due."""
        if episode.state != "endogenous" or not self._calibration.last_interruption.is_unconfirmed:
            return []
        due_s = max(episode.start_s + _CONFIRM_AFTER_S, self._doubted_s + _CONFIRM_EVERY_S)
        if self._now_s < due_s or not self._settings.interruption_every_s:
            return []
        self._doubted_s = self._now_s
        message = "the last interruption contradicts the one before, so kLa must be measured again"
        return [event(self._now_s, "kla_doubted", message)]

    def _note_dose(self, episode: Episode) -> Dose:
        volume_l = self._settings.volume_l
        dose = Dose(episode, episode.vessel_l or (volume_l and volume_l + self._added_l))
        oldest_s = self._now_s - 2 * self._settings.max_respirogram_s
        recent = [known for known in self._balance.doses if known.episode.end_s > oldest_s]
        self._balance.doses = [*recent, dose]
        return dose

    def _finish(self, closed: list[Episode]) -> list[Emitted]:
        reports: list[Emitted] = []
        current = self._episodes.current
        for episode, following in zip(closed, [*closed[1:], current], strict=False):
            reports += self._begin(episode)
            if episode.state == "interruption":
                reports += self._finish_interruption(episode)
            elif dose := self._balance.dose_of(episode):
                reports += self._finish_dose(dose)
            if following is None:
                self._episodes.carried = episode.after or self._episodes.carried
            elif episode.after:
                following.before = episode.after
        return reports

    def _finish_interruption(self, episode: Episode) -> list[Emitted]:
        history, start_s = self._history, episode.start_s
        earlier, from_s = self._previous, start_s
        if earlier and earlier.state in ("settling", "endogenous") and episode.before:
            steady_s = earlier.start_s - (_STEADY_S if earlier.state == "endogenous" else 0.0)
            from_s = max(steady_s, start_s - _REST_S, episode.run_s)
        elif earlier and earlier.ending == "stalled":
            from_s = start_s - _REST_S
        off = history.air.off(start_s, episode.end_s)
        to_s = min(episode.end_s, (off[-1][1] if off else start_s) + _RECOVERY_S)
        rig, known_lag_s = self._calibration.rig, self._settings.probe_tau_s
        try:
            self._require_sound_probe(start_s, to_s)
            if self._calibration.has_s_star:
                require_full_fall(history, off, self._settings)
            fit = fit_interruption(history, from_s, to_s, rig, known_lag_s)
            if episode.before:
                require_one_level(history, fit, start_s, episode.before)
        except UnusableError as error:
            message = f"the interruption gave no kLa: {error}"
            for gap_from_s, gap_to_s in history.air.unseen_switches(from_s, to_s):
                message += f"; the air was switched in a gap of {gap_to_s - gap_from_s:.0f} s"
            rejected = event(episode.end_s, "kla_rejected", message, kla_source="interruption")
            return [rejected, *self._learn_tails(), *self._hidden_dose(episode)]
        self._calibration.learn_interruption(fit)
        self._tails.clear()
        episode.after = fit.baseline
        deficit_mg_l = fit.r_endo_mg_l_h / fit.kla_per_h
        self._episodes.kla_watch.note_rest(fit.baseline, deficit_mg_l, HOUR_S / fit.kla_per_h)
        updated = replace(self._kla_event(fit.baseline), curves=[fit.curve])
        return [updated, *self._advice(fit.baseline.time_s)]

    def _require_sound_probe(self, from_s: float, to_s: float) -> None:
        """Refuse an interruption in which the probe was stuck, unless the last one was refused so.

        What looks stuck twice in a row is more likely a trait of the rig, such as settling sludge.
        """
        was_stuck = self._balance.glitches.spoils_kla(from_s, to_s)
        self._refused_as_stuck = was_stuck and not self._refused_as_stuck
        if self._refused_as_stuck:
            raise UnusableError("the probe seems to have been stuck during it")

    def _advice(self, time_s: float) -> list[Emitted]:
        """Return the events that say what about the sensor costs accuracy."""
        advice = self._history.sensor.advice(time_s)
        if ratio := self._calibration.suspect_span():
            message = (
                f"The saturation DO is {100 * ratio:.0f} % of the solubility of oxygen. Check the "
                "probe's calibration, and the settings barometer_hpa and salinity_g_kg."
            )
            advice.append(event(time_s, "sensor_advice", message, setting="span"))
        return advice

    def _hidden_dose(self, episode: Episode) -> list[Emitted]:
        """Find a dose that came while DO was falling anyway, and so shows only in the rate."""
        if not self._calibration.has_kla:
            return []
        for time_s in range(0, int(episode.end_s - episode.start_s), int(RATE_EVERY_S)):
            rate = self._balance.rate(episode, episode.start_s + time_s, episode.end_s)
            if (exo := rate["r_exo_mg_l_h"]) is not None and exo > max(
                5 * rate["r_exo_total_sd"], rate["kla_per_h"] * self._settings.dose_threshold_mg_l
            ):
                start_s = episode.start_s + time_s - 2 * RATE_EVERY_S
                dose = self._note_dose(replace(episode, state="exogenous", start_s=start_s))
                return [_started(dose), *self._finish_dose(dose)]
        return []

    def _finish_dose(self, dose: Dose) -> list[Emitted]:
        episode, history = dose.episode, self._history
        self._added_l += episode.dose_l or 0.0
        self._waiting.append(dose)
        reports: list[Emitted] = []
        asymptote = None
        if self._calibration.wants_tail(episode.end_s):
            off = history.air.off(episode.start_s, episode.end_s)
            bins = history.between(off[-1][1] if off else episode.start_s, episode.end_s)
            try:
                tail = fit_tail(bins, history.noise.white_sd, episode.before)
            except UnusableError as error:
                message = f"the tail gave no kLa: {error}"
                reports = [event(episode.end_s, "kla_rejected", message, kla_source="tail")]
            else:
                asymptote = tail.baseline
                self._tails.append((tail, history.moment(episode.end_s)))
                if self._calibration.has_kla or not self._interruption_may_come:
                    reports = self._learn_tails()
        find_ends(self._balance, dose, asymptote)
        dose.has_moved = bool(episode.after and self._episodes.kla_watch.has_moved(episode.after))
        if self._doubts_kla(dose):
            dose.doubted = self._calibration.at(history.moment(episode.start_s))
        return reports

    def _doubts_kla(self, dose: Dose) -> bool:
        """Say whether a dose ended at a level for which the cycle will measure kLa again."""
        episode = dose.episode
        if not (self._calibration.has_kla and self._history.air.is_logged and episode.after):
            return False
        if episode.ending == "steady" and self._settings.interruption_every_s > 0:
            return dose.has_moved
        return episode.ending in ("stalled", "air_off")

    def _learn_tails(self) -> list[Emitted]:
        reports: list[Emitted] = []
        while self._tails:
            tail, moment = self._tails.pop(0)
            self._calibration.learn_tail(tail, moment)
            reports.append(self._kla_event(tail.baseline))
        return reports

    def _kla_event(self, baseline: Level) -> PendingRecord:
        time_s = baseline.time_s
        aeration = self._calibration.at(self._history.moment(time_s))
        fields = self._balance.constants_with(aeration, baseline, time_s, is_dosed=False).fields()
        message = f"kLa is {aeration.kla_per_h:.1f} ± {fields['kla_total_sd']:.1f} /h"
        message += f" (from the {aeration.kla_source})"
        return event(time_s, "kla_updated", message, **fields, **self._history.sensor.fields())

    def _results(self, at_once: bool = False) -> list[Emitted]:
        reports: list[Emitted] = []
        while self._waiting and (at_once or not self._must_wait(self._waiting[0])):
            dose = self._waiting.pop(0)
            if self._balance.glitches.spoils_bod_st(dose.episode.start_s, dose.episode.end_s):
                dose.flags.add("probe_disturbed")
            reports.append(bod_st.result(self._balance, dose))
            dose.rates.clear()
        return reports

    def _must_wait(self, dose: Dose) -> bool:
        """Say whether a result waits for a first kLa, or for one that is being measured again."""
        episode, current = dose.episode, self._episodes.current
        if episode.start_s < self._now_s - self._settings.max_respirogram_s:
            return False
        if dose.doubted is None or current is None:
            return not self._calibration.has_kla
        if current.state == "interruption":
            return True
        return current.state == "endogenous" and self._now_s < episode.end_s + _REMEASURE_S

    def _rates(self) -> list[Emitted]:
        """Return every rate that is due. After the first kLa, that is all the history holds."""
        oldest_s = self._now_s - self._settings.max_respirogram_s - _REST_S
        reports: list[Emitted] = []
        while self._unissued:
            episode = self._unissued[0]
            if self._next_rate_s < episode.run_s:
                self._next_rate_s = episode.start_s
            if (behind_s := oldest_s - self._next_rate_s) > 0:
                self._next_rate_s += RATE_EVERY_S * math.ceil(behind_s / RATE_EVERY_S)
            time_s = self._next_rate_s
            if time_s >= episode.end_s:
                self._unissued.popleft()
                continue
            if (until_s := self._readings_end_s(episode, time_s)) is None:
                break
            fields = self._balance.rate(episode, time_s, until_s)
            reports.append(
                PendingRecord("rate", time_s, fields | {"delay_s": self._now_s - time_s})
            )
            self._next_rate_s += RATE_EVERY_S
        return reports

    def _readings_end_s(self, episode: Episode, time_s: float) -> float | None:
        """Return where the readings end that a rate may use, or None while it must wait."""
        if not self._calibration.has_kla:
            return None
        broken = next((later for later in self._unissued if later.ending == "break"), None)
        if broken is None and self._now_s < time_s + max(AHEAD_S, self._history.step_s) + 5:
            return None
        if not (episode.before or episode.after):
            # The first baseline that is found serves the time before it as well.
            found = (later.before or later.after for later in self._unissued)
            level = next((level for level in found if level), None)
            if level is None and broken is None:
                return None
            if episode.state != "exogenous":
                episode.after = level
        return broken.end_s if broken else math.inf


def _started(dose: Dose) -> PendingRecord:
    how = "was logged" if dose.episode.dose_l else "shows in DO"
    return event(dose.episode.start_s, "dose_started", f"a dose {how}")
