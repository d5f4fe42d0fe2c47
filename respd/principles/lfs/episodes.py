"""Cuts the DO trace into episodes: at rest, a dose, an air interruption. It needs no kLa.

`episode.TRANSITIONS` lists what can follow what. This file makes each change of episode, when
`onset` finds that a dose has begun or `recovery` that DO is back at rest. The rules are ours.
"""

import math

import numpy as np

from respd.base.samples import Sample
from respd.numerics.line import fit_line
from respd.principles.lfs.episode import BASELINE_S, ONE_DOSE_S, TRANSITIONS, Ending, Episode
from respd.principles.lfs.history import History, Level
from respd.principles.lfs.kla_watch import KlaWatch
from respd.principles.lfs.onset import DOSE_SDS, OnsetDetector
from respd.principles.lfs.recovery import FLAT, Recovery
from respd.principles.lfs.settings import LfsSettings

# The constants of this file are judgement.
# How often the slower checks are made.
_REVIEW_S = 30.0
# How often the wander is measured at rest, and over how long.
_WANDER_EVERY_S, _WANDER_OVER_S = 600.0, 1800.0
# The level at which a dose has stalled is the mean over this time.
_STALL_S = 450.0


class Episodes:
    """Divides the samples into episodes, such as rest, a dose or an interruption of the air."""

    def __init__(self, settings: LfsSettings) -> None:
        self._settings = settings
        self.history = History(settings)
        self.kla_watch = KlaWatch(settings, self.history)
        self.current: Episode | None = None
        # The baseline with which the next run of readings starts.
        self.carried: Level | None = None
        self._earlier: Level | None = None
        self._onsets = OnsetDetector(settings, self.history)
        self._has_moved = False
        self._dosed_s = self._reviewed_s = self._wander_learned_s = -math.inf
        self._closed: list[Episode] = []

    def is_endogenous_after(self, sample: Sample) -> bool:
        """Take a sample, and say whether the sludge is at rest."""
        self.feed(sample)
        return self.current is not None and self.current.state == "endogenous"

    def doubts_kla(self) -> bool:
        """Say whether DO is steady at a level that calls for kLa to be measured again."""
        if (episode := self.current) is None or not self._settings.remeasure_kla_pct:
            return False
        if episode.state == "endogenous":
            return self._has_moved
        return episode.stalled_s < math.inf

    def feed(self, sample: Sample) -> list[Episode]:
        """Follow the vessel's state through one sample, and return the episodes that it ends."""
        now, air = sample.time_s, self.history.air
        had_air = air.is_on
        if self.current is None:
            self.current = Episode("settling", now, now - 0.001, self.carried)
        has_bin = self.history.add(sample)
        if had_air and not air.is_on:
            self._lose_air(self.current, now)
        elif air.is_on and not had_air:
            self._regain_air(self.current, now)
        if has_bin:
            self._watch(self.current)
        if (dose_l := sample.values.get("dose_l", 0)) > 0:
            self._take_dose(self.current, now, dose_l, sample.values.get("vessel_l"))
        closed, self._closed = self._closed, []
        return closed

    def break_off(self, now: float) -> list[Episode]:
        """End the present episode, if there is one, because the readings stop."""
        self.history.break_off(now)
        if (episode := self.current) is None:
            return []
        self.carried = self.baseline(episode, now)
        self._close(episode, now, "break")
        self.current = self._earlier = None
        return [episode]

    def baseline(self, episode: Episode, time_s: float) -> Level | None:
        """Return the resting DO: followed while the sludge is at rest, and otherwise held."""
        before = episode.before
        if episode.state != "endogenous" or before is None:
            return before
        since_s = max(episode.start_s, time_s - BASELINE_S)
        if (recent := self.history.level(since_s, time_s)) is None:
            return before
        # The level that opened the episode fades as the window fills.
        old = before.sd**-2 * (1 - (time_s - since_s) / BASELINE_S)
        share = old / (old + recent.sd**-2)
        middle_s = share * max(before.time_s, episode.run_s) + (1 - share) * recent.time_s
        values = [self.history.carried(level, middle_s) for level in (before, recent)]
        sd = math.hypot(share * before.sd, (1 - share) * recent.sd)
        return Level(share * values[0] + (1 - share) * values[1], sd, middle_s)

    def _close(self, episode: Episode, time_s: float, ending: Ending) -> None:
        episode.end_s, episode.ending = time_s, ending
        if ending == "stalled":
            # The interruption has shown that the sludge was at rest.
            episode.tail = None
        elif ending != "steady":
            episode.tail = self._recovery(episode).tail_when_cut_off(time_s)

    def _recovery(self, episode: Episode) -> Recovery:
        return Recovery(self.history, episode, self._onsets.threshold_mg_l)

    def _turn(self, episode: Episode, time_s: float, ending: Ending) -> Episode:
        """End an episode, and begin the one that follows."""
        time_s = max(time_s, episode.start_s)
        self._close(episode, time_s, ending)
        before = episode.after or self.baseline(episode, time_s) or self._quiet_start(episode)
        self._closed.append(episode)
        if episode.state == "interruption":
            self._earlier = episode.before
        elif episode.before and episode.state == "exogenous":
            # The dose may have moved the baseline a little, besides thinning the sludge.
            value, sd, seen_s = episode.before
            jump_sd = FLAT * max(value - episode.trough_mg_l, 0.0)
            self._earlier = Level(value + episode.thinning_mg_l, math.hypot(sd, jump_sd), seen_s)
            after = episode.after or (episode.tail and episode.tail.baseline)
            if not (after and self._recovery(episode).is_nearly_back(after.value)):
                self._earlier = None
        elif episode.state != "endogenous":
            self._earlier = None
        state = TRANSITIONS[episode.state][ending]
        self.current = Episode(state, time_s, episode.run_s, before, earlier=self._earlier)
        self.current.earlier_tail = (
            episode.tail.probability if episode.tail else episode.earlier_tail
        )
        self.current.inherited_tail = episode.tail if ending == "dose" else None
        self._has_moved = bool(before and self.kla_watch.has_moved(before))
        self._reviewed_s = -math.inf
        return self.current

    def _quiet_start(self, episode: Episode) -> Level | None:
        """Return the level of a first stretch that was too short to count as steady."""
        bins = self.history.between(episode.start_s, episode.end_s)
        if episode.state != "settling" or bins.size < 2 or np.ptp(bins.time_s) < 45:
            return None
        if bins.levelled_mg_l.std() > self._onsets.threshold_mg_l / DOSE_SDS:
            return None
        return self.history.level(episode.start_s, episode.end_s)

    def _lose_air(self, episode: Episode, now: float) -> None:
        """Begin an interruption, unless the air went off in the midst of a dose."""
        recovery = self._recovery(episode)
        if episode.state != "exogenous" or recovery.is_as_good_as_over(now):
            self._turn(episode, now, "air_off")
        elif now - (episode.flat_since_s or now) >= BASELINE_S:
            level = self.history.level(now - _STALL_S)
            if level and self.kla_watch.could_explain(recovery.top_mg_l - level.value):
                episode.stalled_at = level

    def _regain_air(self, episode: Episode, now: float) -> None:
        """End a dose where the air went off, if the fall showed the sludge to be at rest."""
        level, episode.stalled_at = episode.stalled_at, None
        episode.stalled_s = episode.doubted_s = math.inf
        off = self.history.air.off(level.time_s, now) if level else []
        short = self._recovery(episode).top_mg_l - level.value if level else 0.0
        if off and self.kla_watch.fell_as_at_rest(off[-1], short):
            episode.after = level
            self._turn(episode, off[-1][0], "stalled")

    def _take_dose(
        self, episode: Episode, now: float, dose_l: float, after_l: float | None
    ) -> None:
        # A pump runs for several rows, and an entry by hand may come a little late.
        since_s = now - max(episode.start_s, self._dosed_s)
        if episode.state != "exogenous" or since_s > ONE_DOSE_S:
            episode = self._turn(episode, now, "dose")
            episode.vessel_l = after_l - dose_l if after_l and after_l > dose_l else None
        episode.dose_l = (episode.dose_l or 0) + dose_l
        if volume_l := after_l or self._settings.volume_l:
            episode.thinning_mg_l += self.kla_watch.thin(dose_l / (volume_l + dose_l))
        self._dosed_s = now

    def _watch(self, episode: Episode) -> None:
        """Check whether the newest bin ends the current episode, and follow its lowest DO."""
        history, now = self.history, self.history.last_s
        is_review = now - self._reviewed_s >= _REVIEW_S
        if is_review:
            self._reviewed_s = now
            self._onsets.update_threshold()
        last = history.between(max(episode.start_s, now - 4 * history.step_s)).do_mg_l[-3:].tolist()
        overdue = now - episode.start_s > self._settings.max_respirogram_s
        if overdue and "too_long" in TRANSITIONS[episode.state]:
            self._turn(episode, now, "too_long")
        elif not history.air.is_on:
            episode.trough_mg_l, episode.trough_s = math.inf, now
        elif len(last) < 3:
            return
        elif episode.state == "endogenous":
            self._watch_rest(episode, min(last), max(last), is_review)
        elif (onset_s := self._onsets.on_plateau(episode, max(last))) is not None:
            dose = self._turn(episode, onset_s, "dose")
            dose.before = dose.before or history.level(onset_s - _STALL_S, onset_s)
        elif (onset_s := self._onsets.in_recovery(self._recovery(episode), max(last))) is not None:
            self._turn(episode, onset_s, "dose")
        else:
            if (middle := sorted(last)[1]) < episode.trough_mg_l:
                episode.trough_mg_l, episode.trough_s = middle, now
            if is_review or episode.state == "settling":
                self._watch_recovery(episode)

    def _watch_rest(self, episode: Episode, lowest: float, highest: float, is_review: bool) -> None:
        history, now = self.history, self.history.last_s
        settled_s = max(episode.start_s, now - 2 * ONE_DOSE_S)
        baseline = self.baseline(episode, settled_s)
        assert baseline is not None
        rest, threshold = history.carried(baseline, now), self._onsets.threshold_mg_l
        if highest < rest - threshold:
            self._turn(episode, self._onsets.from_rest(episode), "dose")
        elif lowest > rest + threshold:
            self._turn(episode, now, "moved")
        elif is_review:
            self._has_moved = self.kla_watch.has_moved(baseline)
            if settled_s - max(episode.start_s, self._wander_learned_s) >= _WANDER_EVERY_S:
                self._wander_learned_s = settled_s
                bins = history.between(max(episode.start_s, settled_s - _WANDER_OVER_S), settled_s)
                if bins.size > 2:
                    line = fit_line(bins.time_s, bins.levelled_mg_l)
                    history.learn_wander(bins.time_s, line.residuals)

    def _watch_recovery(self, episode: Episode) -> None:
        """End the episode if DO has come to rest, or note that it is stuck short of rest."""
        # The last minute is left out, as it may hold the start of a dose that is yet to be seen.
        recovery, now = self._recovery(episode), self.history.last_s - ONE_DOSE_S
        if (flat := recovery.flat_end(now)) is None:
            return
        stuck_s = min(episode.doubted_s, episode.stalled_s)
        if stuck_s < math.inf and recovery.has_crept_since(stuck_s, flat):
            episode.stalled_s = episode.doubted_s = math.inf
        may_be_kla = self.kla_watch.could_explain(recovery.top_mg_l - flat.level.value)
        if may_be_kla and episode.state == "exogenous" and recovery.may_be_stuck(flat):
            episode.doubted_s = min(episode.doubted_s, flat.level.time_s)
        if not recovery.is_back(flat):
            if may_be_kla and recovery.is_stuck(flat):
                episode.stalled_s = min(episode.stalled_s, now)
            return
        if not flat.is_level:
            return
        episode.tail = recovery.fit_tail(now)
        if not recovery.tail_is_over(now):
            return
        episode.after = episode.tail.baseline if episode.tail else flat.level
        off = self.history.air.off(episode.start_s, now)
        if episode.state == "exogenous":
            self._onsets.last_depth_mg_l = flat.depth_mg_l
        elif episode.state == "interruption" and off:
            self.kla_watch.note_interruption(off[-1], flat.level)
        self._turn(episode, now, "steady")
