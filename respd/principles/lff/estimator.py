"""Decides when the aeration is learned from and when rates fall due."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

from respd.base.alarms import AlarmType
from respd.base.records import Emitted, PendingRecord
from respd.base.samples import Sample
from respd.numerics.solver import Gaussian
from respd.physics.units import HOUR_S
from respd.principles.common.estimator import Estimator
from respd.principles.common.rig import RigStatus
from respd.principles.common.sensor import Sensor
from respd.principles.lff.aeration import Aeration
from respd.principles.lff.balance import COVER, DELAY, KLA, lags_s, probe_response
from respd.principles.lff.fields import VARY_THE_AIR
from respd.principles.lff.history import History
from respd.principles.lff.memory import LffMemory
from respd.principles.lff.rates import rate, refusal
from respd.principles.lff.settings import LffSettings

# All of these are judgement.
_RATES_PER_WINDOW = 5
_ROWS_IN_WINDOW = 8
_LEARNING_S = 1800.0
_ROWS_IN_LEARNING = 30
_LEARNINGS_THAT_OVERLAP = 3
# Short, so that it seldom holds a change of kLa itself, which looks like a restless rate.
_CHECK_S = 420.0
_ROWS_IN_CHECK = 16
_CHECK_EVERY_S = 45.0
# kLa drifts, so what the air showed longer ago than this no longer vouches for a rate.
_STALE_S = 2 * HOUR_S
_SHORTEST_GAP_S = 60.0
_SETTLING_LAGS = 5
# The relative uncertainty of a first kLa that is worth waiting to improve.
_ROUGH = 0.08
# The probe's further delay and its bubble cover are published once they are known this well.
_DELAY_KNOWN_S, _COVER_KNOWN = 5.0, 0.01

TOO_STEADY = AlarmType(
    "air_too_steady",
    "The air has not varied enough to tell kLa from the rate.",
    VARY_THE_AIR,
)
_MESSAGE = "the air has not varied enough to tell kLa from the rate"


class LffEstimator(Estimator):
    """Turns the DO and air flow of an aerated tank into rates.

    It learns the aeration every ten minutes, and gives five rates in each `window_s`.
    """

    def __init__(self, settings: LffSettings) -> None:
        self._settings = settings
        self._history = History(settings)
        self._aeration = Aeration(settings)
        self._steps_s: deque[float] = deque(maxlen=9)
        self._step_s = 0.0
        # The unbroken run of samples: its start, its latest, and how far it has been used.
        self._first_s: float | None = None
        self._latest_s = self._learned_s = self._rated_s = self._due_s = -math.inf
        self._checked_s = -math.inf
        self._steady_since_s: float | None = None
        self._alarmed = False

    def feed(self, sample: Sample) -> list[Emitted]:
        now, values = sample
        complete = "do_mg_l" in values and ("air_flow_l_h" in values or not self._metered)
        reports: list[Emitted] = []
        if self._first_s is not None:
            usual_s = self._step_s or (now - self._latest_s if complete else math.inf)
            if complete:
                self._steps_s.append(now - self._latest_s)
                self._step_s = sorted(self._steps_s)[len(self._steps_s) // 2]
            if now - self._latest_s > max(_SHORTEST_GAP_S, 3.5 * usual_s):
                reports = self.interrupt()
                if not complete:
                    reports.append(refusal(now, "too_few_points"))
        if self._first_s is None:
            if not complete:
                return reports
            self._first_s = self._learned_s = self._rated_s = self._due_s = now
        self._history.add(sample)
        if complete:
            self._latest_s = now
            if now >= self._due_s:
                reports += self._work(final=False)
        return reports

    def interrupt(self) -> list[Emitted]:
        reports = [] if self._first_s is None else self._work(final=True)
        self._first_s = None
        self._history.forget_before(math.inf)
        self._history.sensor.interrupt()
        return reports

    def memory(self) -> dict[str, Any]:
        sensor = self._history.sensor.model
        return LffMemory(
            aeration=self._aeration.memory(), alarmed=self._alarmed, sensor=sensor
        ).dump()

    def restore(self, memory: Mapping[str, Any]) -> None:
        stored = LffMemory.load(memory)
        if stored.aeration:
            self._aeration.restore(stored.aeration)
        self._alarmed, self._history.sensor = stored.alarmed, Sensor(stored.sensor)

    def use_rig_status(self, status: RigStatus) -> None:
        self._history.rig.status = status

    @property
    def _metered(self) -> bool:
        return "air_flow_l_h" in self._history.expected

    @property
    def _reading_s(self) -> float:
        """The time between new readings."""
        return max(self._step_s, self._history.sensor.model.refresh_s or 0.0)

    def _work(self, final: bool) -> list[Emitted]:
        """Update the aeration if that is due, and return the rates and alarms that are due.

        If `final`, no rate waits.
        """
        now = self._latest_s
        window_s = max(self._settings.window_s, _ROWS_IN_WINDOW * self._reading_s)
        learning_s = max(_LEARNING_S, _ROWS_IN_LEARNING * self._reading_s, 2 * window_s)
        self._check(now)
        unknown = self._aeration.belief(now) is None or self._aeration.relearning
        every_s = learning_s / _LEARNINGS_THAT_OVERLAP / (2 if unknown else 1)
        if now - self._learned_s >= every_s or (final and unknown):
            self._learn(now, learning_s)
        # Rates wait for a first kLa for as long as their samples could still give one, and at the
        # start for a sharper one.
        belief = self._aeration.belief(now)
        young = self._first_s is not None and now - self._first_s < learning_s
        waiting = not final and (belief is None or (young and belief.cov[KLA, KLA] > _ROUGH**2))
        until_s = now - (learning_s - window_s) * waiting
        reports: list[Emitted] = []
        while self._rated_s + window_s <= until_s:
            reports.append(self._rate(self._rated_s, self._rated_s + window_s))
            self._rated_s += window_s / _RATES_PER_WINDOW
        self._due_s = self._rated_s + window_s + (now - until_s)
        self._due_s = min(self._due_s, self._learned_s + every_s)
        self._history.forget_before(now - learning_s - window_s)
        return reports + self._alarm(now) + self._history.sensor.advice(now)

    def _check(self, now: float) -> None:
        if now - self._checked_s >= _CHECK_EVERY_S:
            self._checked_s = now
            span_s = max(_CHECK_S, _ROWS_IN_CHECK * self._reading_s)
            if stretch := self._history.stretch(now - span_s, now):
                self._aeration.check(stretch)

    def _learn(self, now: float, span_s: float) -> None:
        if (changed_s := self._aeration.changed_s) is not None:
            span_s = min(span_s, now - changed_s)
        if span_s > 0 and (stretch := self._history.stretch(now - span_s, now)):
            self._aeration.begin(stretch, self._metered)
            self._aeration.update(stretch, min(1.0, (now - self._learned_s) / span_s))
            if belief := self._aeration.belief(now):
                self._note_probe(belief)
        self._learned_s = now

    def _note_probe(self, belief: Gaussian) -> None:
        """Enter in the sensor model what the balance has shown of the probe."""
        sensor, response = self._history.sensor, probe_response(belief.mean)
        sensor.update(lag_s=response.lag_s)
        if belief.cov[DELAY, DELAY] < _DELAY_KNOWN_S**2:
            sensor.update(dead_time_s=response.dead_time_s, damping_s=response.damping_s)
        if belief.cov[COVER, COVER] < _COVER_KNOWN**2:
            sensor.update(bubble_cover=max(float(belief.mean[COVER]), 0.0))

    def _rate(self, from_s: float, to_s: float) -> PendingRecord:
        middle_s, aeration = (from_s + to_s) / 2, self._aeration
        belief = aeration.belief(from_s if aeration.doubted(from_s) else middle_s)
        if belief is None:
            return refusal(middle_s, "kla_unknown", TOO_STEADY.name)
        stretch = self._history.stretch(from_s - _SETTLING_LAGS * lags_s(belief.mean), to_s)
        if stretch is None:
            return refusal(middle_s, "too_few_points")
        stale = aeration.varied_s is None or middle_s - aeration.varied_s > _STALE_S
        reference_air = aeration.reference_air if self._metered else None
        flags = [TOO_STEADY.name] if stale else []
        if aeration.doubted(from_s):
            flags.append("kla_changed")
        return rate(stretch, from_s, belief, reference_air, flags, self._history)

    def _alarm(self, now: float) -> list[Emitted]:
        if self._steady_since_s is None:
            self._steady_since_s = now
        varied_s = self._aeration.varied_s
        if varied_s is not None and now - varied_s <= _STALE_S:
            self._steady_since_s, steady = varied_s, False
        else:
            steady = self._alarmed or now - self._steady_since_s > _STALE_S
        if steady == self._alarmed:
            return []
        self._alarmed = steady
        return [TOO_STEADY.at(now, _MESSAGE if steady else "")]
