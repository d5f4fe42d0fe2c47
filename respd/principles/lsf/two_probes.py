"""Two probes, one at each end of a mixed or plug-flow cell: a smooth curve for each."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from respd.base.records import Emitted, event
from respd.base.samples import Sample
from respd.numerics.solver import Gaussian
from respd.physics.units import HOUR_S
from respd.principles.common.estimator import Estimator
from respd.principles.common.rig import RigStatus
from respd.principles.common.sensor import Sensor
from respd.principles.lsf.curves import CurveFit, Readings, Regression, powers
from respd.principles.lsf.memory import LsfMemory, StoredOffset
from respd.principles.lsf.noise import NoiseLearner
from respd.principles.lsf.offset import UNCHECKED_SD_MG_L, Offset, measure_offset
from respd.principles.lsf.rates import Rates, StepDoubts, falls_as_if_stagnant, mean_of
from respd.principles.lsf.settings import LsfSettings

_INLET, _OUTLET = "do_in_mg_l", "do_mg_l"
# All of these are judgement.
_SHORTEST_WINDOW_S = 120.0
# A curve through one window absorbs a probe's wander, so noise is learned from this many.
_WINDOWS_FOR_NOISE = 4
_ROWS_IN_WINDOW = 16
_FRESH_IN_WINDOW = 10
_FEWEST_READINGS = 8
_RATES_PER_WINDOW = 4
_SETTLING_TAUS = 7
_USUAL_INLET_CHANGE_MG_L = 0.5
_LONGEST_CHECK_ROWS = 10_000
# History is kept for a plug that moves at this share of the normal flow.
_SLOWEST_PLUG = 0.25


class TwoProbeEstimator(Estimator):
    """Estimates a rate four times in each window, and the offset during each bypass."""

    def __init__(self, settings: LsfSettings) -> None:
        self._settings = settings
        self._rates = Rates(settings)
        self._use_sensors(Sensor(), Sensor())
        self._samples: deque[Sample] = deque()
        self._steps_s: deque[float] = deque(maxlen=9)
        # The inlet and outlet readings of the offset check that is under way.
        self._check: deque[tuple[float, float]] | None = None
        self._offset: Offset | None = None
        self._sound_rate_mg_l_h = math.inf
        self._settled_s = self._due_s = self._noise_due_s = -math.inf

    def feed(self, sample: Sample) -> list[Emitted]:
        now, values = sample
        if values.get("bypass", self._check is not None):
            if self._check is None:
                self.interrupt()
                self._check = deque(maxlen=_LONGEST_CHECK_ROWS)
            if _INLET in values and _OUTLET in values:
                self._check.append((values[_INLET], values[_OUTLET]))
            return []
        if self._check is not None:
            return self._end_check(now, self._check)
        if now < self._settled_s:
            return []
        if self._samples:
            self._steps_s.append(now - self._samples[-1].time_s)
        self._samples.append(sample)
        for column, sensor in self._sensors.items():
            if column in values:
                sensor.feed(now, values[column])
        return self._estimate(now) if now >= self._due_s and self._steps_s else []

    def interrupt(self) -> list[Emitted]:
        self._samples.clear()
        self._check = None
        for sensor in self._sensors.values():
            sensor.interrupt()
        return []

    def memory(self) -> dict[str, Any]:
        return LsfMemory(
            alarms=self._rates.raised,
            sensor=self._sensors[_OUTLET].model,
            inlet_sensor=self._sensors[_INLET].model,
            offset=StoredOffset(**self._offset._asdict()) if self._offset else None,
        ).dump()

    def restore(self, memory: Mapping[str, Any]) -> None:
        stored = LsfMemory.load(memory)
        if stored.response is None:
            self._offset = Offset(**stored.offset.model_dump()) if stored.offset else None
            self._use_sensors(Sensor(stored.inlet_sensor), Sensor(stored.sensor))
            self._rates.raised = stored.alarms

    def use_rig_status(self, status: RigStatus) -> None:
        self._rates.rig.status = status

    def _use_sensors(self, inlet: Sensor, outlet: Sensor) -> None:
        self._sensors = {_INLET: inlet, _OUTLET: outlet}
        self._noises = {column: NoiseLearner(sensor) for column, sensor in self._sensors.items()}

    def _end_check(self, now: float, pairs: deque[tuple[float, float]]) -> list[Emitted]:
        self._check = None
        self._settled_s = now + _SETTLING_TAUS * self._settings.probe_tau_s
        offset = measure_offset(now, *np.array(pairs).reshape(-1, 2).T)
        if offset is None or offset.sd > UNCHECKED_SD_MG_L:
            message = "the offset check was too short or did not settle; raise offset_check_s"
            return [event(now, "offset_check_failed", message)]
        self._offset = offset
        message = f"the outlet probe reads {offset.mg_l:+.3f} mg/L against the inlet probe"
        return [event(now, "offset_checked", message, offset_mg_l=offset.mg_l, offset_sd=offset.sd)]

    def _estimate(self, now: float) -> list[Emitted]:
        settings = self._settings
        step_s = sorted(self._steps_s)[len(self._steps_s) // 2]
        refresh_s = max(sensor.model.refresh_s or 0.0 for sensor in self._sensors.values())
        window_s = max(_SHORTEST_WINDOW_S, _ROWS_IN_WINDOW * step_s, _FRESH_IN_WINDOW * refresh_s)
        slowest_s = self._residence_s(_SLOWEST_PLUG * settings.flow_l_h)
        kept_s = slowest_s + _WINDOWS_FOR_NOISE * window_s
        while len(self._samples) > 1 and self._samples[1].time_s <= now - kept_s:
            self._samples.popleft()
        if self._samples[0].time_s > now - window_s:
            return []
        self._due_s = now + window_s / _RATES_PER_WINDOW - step_s / 2
        self._learn_noise(now, _WINDOWS_FOR_NOISE * window_s)
        leaving_s = now - window_s / 2
        # Both probes lag alike, so the balance of their readings is the rate of a moment ago.
        time_s = leaving_s - settings.probe_tau_s
        passage = self._passage(leaving_s, window_s)
        flow_l_h, flow_flags = self._rates.flow(passage)
        if "no_flow" in flow_flags:
            return self._rates.refusal(time_s, "no_flow")
        residence_s = self._residence_s(flow_l_h)
        if self._samples[0].time_s > now - window_s - residence_s:
            too_slow = flow_l_h < _SLOWEST_PLUG * settings.flow_l_h
            return self._rates.refusal(time_s, "no_flow") if too_slow else []
        time_s -= residence_s / 2
        inlet = self._curve(_INLET, leaving_s - residence_s, window_s / 2)
        outlet = self._curve(_OUTLET, leaving_s, window_s / 2)
        if inlet is None or outlet is None:
            return self._rates.refusal(time_s, "too_few_points")

        offset_mg_l, offset_sd, flags = self._offset_at(now)
        scale = np.array([1.0, HOUR_S / (window_s / 2)])
        cov = np.diag([inlet.belief.cov[0, 0], offset_sd**2, 0.0])
        cov[1:, 1:] += outlet.belief.cov[:2, :2] * np.outer(scale, scale)
        level, rise = outlet.belief.mean[:2] * scale
        ends = Gaussian(np.array([inlet.belief.mean[0], level - offset_mg_l, rise]), cov)
        metered = mean_of(passage, "flow_l_h") is not None
        if not metered and falls_as_if_stagnant(ends, self._sound_rate_mg_l_h):
            flags.append("flow_in_doubt")
        elif inlet.bends_fast or outlet.bends_fast:
            flags.append("changing_fast")
        elif settings.volume_l:
            self._sound_rate_mg_l_h = (ends.mean[0] - ends.mean[1]) * flow_l_h / settings.volume_l
        sensor = self._sensors[_OUTLET]
        fields = {"offset_mg_l": offset_mg_l, "offset_sd": offset_sd, **sensor.fields()}
        if residence_s:
            fields["residence_s"] = residence_s
        doubts = StepDoubts(probe_span=self._span_difference_sd(float(ends.mean[0])))
        reports = self._rates.balance(time_s, passage, ends, doubts, flags, fields)
        return reports + sensor.advice(time_s)

    def _learn_noise(self, now: float, span_s: float) -> None:
        # When the liquid that stood in a tube has left it, DO turns sharply. That is no noise.
        washed_out_s = self._samples[0].time_s + self._residence_s(self._settings.flow_l_h)
        if now < self._noise_due_s or washed_out_s > now - span_s:
            return
        self._noise_due_s, middle_s = now + span_s + self._settings.poll_s, now - span_s / 2
        for column, noise in self._noises.items():
            if fit := self._curve(column, middle_s, span_s / 2):
                noise.learn(fit, middle_s)

    def _span_difference_sd(self, inlet_mg_l: float) -> float:
        """Return the error of the step that comes from the two probes' having different spans.

        An offset removes that error only at the DO at which it was measured.
        """
        if self._offset is None and self._settings.offset_mg_l is None:
            unmatched_mg_l = inlet_mg_l
        elif self._offset and self._offset.do_mg_l is not None:
            unmatched_mg_l = inlet_mg_l - self._offset.do_mg_l
        else:
            unmatched_mg_l = _USUAL_INLET_CHANGE_MG_L
        inlet_span_sd = self._settings.probe_span_sd_pct / 100
        return abs(unmatched_mg_l) * math.hypot(self._rates.rig.span_sd, inlet_span_sd)

    def _residence_s(self, flow_l_h: float) -> float:
        """Return the delay from inlet to outlet. A mixed cell has none."""
        plug = self._settings.mixing == "plug"
        return HOUR_S * (self._settings.volume_l or 0) / flow_l_h if plug else 0.0

    def _passage(self, leaving_s: float, window_s: float) -> list[Sample]:
        """Return the samples whose flow carried the liquid that is now being measured."""
        since_s = leaving_s - max(window_s / 2, self._residence_s(self._settings.flow_l_h))
        return [sample for sample in self._samples if sample.time_s >= since_s]

    def _curve(self, column: str, middle_s: float, half_width_s: float) -> CurveFit | None:
        """Fit one probe's new readings, if there are enough on both sides of the middle."""
        readings = [
            (time_s - middle_s, values[column])
            for time_s, values in self._samples
            if abs(time_s - middle_s) <= half_width_s and column in values
        ]
        sensor, rows = self._sensors[column], np.array(readings).reshape(-1, 2)
        time_s, do_mg_l = rows[sensor.fresh(*rows.T)].T
        if len(time_s) < _FEWEST_READINGS or time_s[0] >= 0 or time_s[-1] <= 0:
            return None
        regression = Regression(Readings(time_s, do_mg_l, sensor.noise), half_width_s, curves=1)
        return regression.fit(powers(time_s / half_width_s), do_mg_l)

    def _offset_at(self, now: float) -> tuple[float, float, list[str]]:
        """Return the offset, its uncertainty and any flags on it."""
        settings, offset = self._settings, self._offset
        if offset is not None:
            flags = ["offset_large"] if abs(offset.mg_l) > settings.max_offset_mg_l else []
            if offset.sd_at(now) > UNCHECKED_SD_MG_L:
                flags.append("offset_unchecked")
            return offset.mg_l, offset.sd_at(now), flags
        if settings.offset_mg_l is not None:
            return settings.offset_mg_l, UNCHECKED_SD_MG_L / 5, []
        return 0.0, UNCHECKED_SD_MG_L, ["offset_unchecked"]
