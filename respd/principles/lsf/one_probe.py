"""One probe with flow reversal: a rate for each half period, from the nine around it."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from respd.base.records import Emitted, FittedCurve, event
from respd.base.samples import Floats, Sample
from respd.numerics.noise import Mask, median
from respd.numerics.sensor_response import Response
from respd.numerics.solver import Gaussian
from respd.physics.units import HOUR_S
from respd.principles.common.estimator import Estimator
from respd.principles.common.rig import RigStatus
from respd.principles.common.sensor import Sensor
from respd.principles.lsf.curves import CurveFit
from respd.principles.lsf.faults import STEP_SDS, diagnose, extrapolation_share, shape_error_mg_l
from respd.principles.lsf.last_readings import from_last_readings
from respd.principles.lsf.memory import LastSoundStep, LsfMemory
from respd.principles.lsf.noise import NoiseLearner
from respd.principles.lsf.rates import Rates, StepDoubts, Values
from respd.principles.lsf.response import ResponseTracker, WindowFit, shows_tau
from respd.principles.lsf.reversal import INLET, LOG_TAU, OUTLET, Window, as_response, response_of
from respd.principles.lsf.settings import LsfSettings
from respd.principles.lsf.sparse import unseen_shape_mg_l
from respd.principles.lsf.start import after_rest, begins_at_rest, measure_rest, with_rest
from respd.principles.lsf.timer import ValveTimer

_HALVES = 9
_EARLIER_HALVES = 3
_FEWEST_HALVES = 4
_FEWEST_READINGS = 20
_FEWEST_IN_A_HALF = 3
_LONGEST_HALF_S = HOUR_S
# What smooth curves miss of a changing rate. It shows only where there is next to no noise.
_SMOOTHING_SHARE = 0.0015
# A shape error above this share of the step makes a rate uncertain.
_POOR_SHAPE_SHARE = 0.05
# The usual error of a rate whose window holds a sudden change, on simulated feedings.
_UPSET_SHARE = 0.08


class OneProbeEstimator(Estimator):
    """Estimates rates from one probe with flow reversal, one whenever a half period ends."""

    def __init__(self, settings: LsfSettings) -> None:
        self._settings = settings
        self._rates = Rates(settings)
        self._sensor = Sensor()
        self._noise = NoiseLearner(self._sensor)
        self._response = ResponseTracker(settings.probe_tau_s, settings.max_damping_s)
        self._timer = ValveTimer(settings.probe_tau_s)
        self._last_sound = LastSoundStep()
        self._halves: deque[list[Sample]] = deque(maxlen=_HALVES)
        self._starts_s: deque[float] = deque(maxlen=_HALVES + _EARLIER_HALVES)
        self._current: list[Sample] = []
        self._misfits_in_a_row = 0

    def feed(self, sample: Sample) -> list[Emitted]:
        reports = self._break_before(sample)
        reverse = sample.values.get("reverse")
        if self._current and reverse not in (None, self._current[0].values["reverse"]):
            self._timer.note_reversal(self._current[-1].time_s, sample.time_s)
            self._halves.append(self._current)
            self._starts_s.append(self._current[0].time_s)
            self._current = []
            if len(self._halves) == _HALVES:
                reports += self._estimate(sample.time_s)
        if self._current or reverse is not None:
            self._current.append(sample)
        if "do_mg_l" in sample.values:
            self._sensor.feed(sample.time_s, sample.values["do_mg_l"])
        return reports

    def interrupt(self) -> list[Emitted]:
        reports: list[Emitted] = []
        if _FEWEST_HALVES <= len(self._halves) < _HALVES:
            reports = self._estimate(self._current[0].time_s)
        self._halves.clear()
        self._starts_s.clear()
        self._timer = ValveTimer(self._settings.probe_tau_s)
        self._current = []
        self._sensor.interrupt()
        return reports

    def memory(self) -> dict[str, Any]:
        return LsfMemory(
            alarms=self._rates.raised,
            sensor=self._sensor.model,
            response=self._response.memory(),
            noise_costs=self._noise.costs,
            diagnosis=self._last_sound,
        ).dump()

    def restore(self, memory: Mapping[str, Any]) -> None:
        stored = LsfMemory.load(memory)
        if stored.response is not None:
            self._response.restore(stored.response)
            self._sensor = Sensor(stored.sensor)
            self._noise = NoiseLearner(self._sensor, stored.noise_costs)
            self._last_sound, self._rates.raised = stored.diagnosis, stored.alarms

    def use_rig_status(self, status: RigStatus) -> None:
        self._rates.rig.status = status
        self._response.use_findings(status.findings, status.findings_age_s)

    @property
    def response(self) -> Gaussian | None:
        """The likeliest response of the probe, by the places in `reversal`, once it is learned."""
        return self._response.known

    def _break_before(self, sample: Sample) -> list[Emitted]:
        """End the run of half periods if this sample cannot continue it."""
        if not self._current:
            return []
        started_s = self._current[0].time_s
        half_s = self._settings.half_period_s
        if self._halves:
            half_s = max(half_s, started_s - self._halves[-1][0].time_s)
        # A gap may hide a reversal, unless the rows always come just once in a half period.
        gap_s = sample.time_s - self._current[-1].time_s
        is_sparse = len(self._current) == 1 and (not self._halves or len(self._halves[-1]) == 1)
        if gap_s > (1.1 if is_sparse else 0.5) * half_s:
            return self.interrupt()
        if sample.time_s - started_s > max(_LONGEST_HALF_S, 2 * half_s):
            message = f"the flow has not been reversed for {sample.time_s - started_s:.0f} s"
            return [*self.interrupt(), event(sample.time_s, "no_reversal", message)]
        return []

    def _estimate(self, end_s: float) -> list[Emitted]:
        halves = list(self._halves)
        middle_s = (halves[0][0].time_s + end_s) / 2
        central = [sample for half in halves[3:-3] or halves for sample in half]
        window = self._window(middle_s)
        counts = np.diff(window.time_s.searchsorted([*window.starts_s[1:], np.inf]))
        if len(window.time_s) < _FEWEST_READINGS or (counts < _FEWEST_IN_A_HALF).sum() > 1:
            reports = self._from_last_readings(window, middle_s, central)
        else:
            reports = self._from_fit(window, middle_s, central)
        return reports + self._sensor.advice(middle_s)

    def _window(self, middle_s: float, at_rest: bool = False) -> Window:
        """Return the new readings of the latest half periods.

        With `at_rest`, the probe is taken to have been at rest when the run began.
        """
        samples = [sample for half in self._halves for sample in half]
        time_s = np.array([sample.time_s for sample in samples]) - middle_s
        do_mg_l = np.array([sample.values.get("do_mg_l", np.nan) for sample in samples])
        all_starts_s = np.array(self._starts_s) - middle_s
        earlier_s, starts_s = np.split(all_starts_s, [-len(self._halves)])
        used = ~np.isnan(do_mg_l)
        used[used] = self._fresh(time_s[used], do_mg_l[used], starts_s)
        # What the probe saw until a run's first reversal is not known for sure, and lingers.
        if len(earlier_s) < 2 and not at_rest:
            used &= time_s >= min(starts_s[1], starts_s[0] + self._settings.half_period_s)
        unknown = np.arange(0 if at_rest else len(earlier_s) - _EARLIER_HALVES, 0)
        assumed_s = all_starts_s[0] + unknown * median(np.diff(starts_s))
        return Window(
            time_s=time_s[used],
            do_mg_l=do_mg_l[used],
            noise=self._sensor.noise,
            starts_s=starts_s,
            first_reversed=bool(samples[0].values["reverse"]),
            earlier_starts_s=np.concatenate((assumed_s, earlier_s)),
            poll_s=median(np.diff(time_s)),
        )

    def _fresh(self, time_s: Floats, do_mg_l: Floats, starts_s: Floats) -> Mask:
        """Mark the readings that are new measurements."""
        # An exact square wave repeats its values because it has settled, not because it is held.
        if len(np.unique(do_mg_l)) == 2 and np.count_nonzero(np.diff(do_mg_l)) <= len(starts_s):
            self._sensor.update(refresh_s=None, resolution_mg_l=None)
        return self._sensor.fresh(time_s, do_mg_l)

    def _from_last_readings(
        self, window: Window, middle_s: float, central: list[Sample]
    ) -> list[Emitted]:
        known = self._response.known
        response = as_response(known.mean) if known else Response(self._settings.probe_tau_s)
        if (found := from_last_readings(window, response)) is None:
            return self._rates.refusal(middle_s, "too_few_points")
        ends, step_sd = found
        step, noise_sd = ends.along(np.array([1.0, -1.0, 0.0]))
        if abs(step) < STEP_SDS * noise_sd:
            return self._rates.refusal(middle_s, "no_step")
        doubts, fields = StepDoubts(probe_response=step_sd), self._sensor.fields()
        return self._rates.balance(middle_s, central, ends, doubts, ["response_assumed"], fields)

    def _from_fit(self, window: Window, middle_s: float, central: list[Sample]) -> list[Emitted]:
        window, result = self._fit(window, middle_s)
        fit, ends = result.fit, _ends(result, window)

        flow_l_h, flow_flags = self._rates.flow(central)
        per_h = max(flow_l_h, 0.0) / (self._settings.volume_l or 1)
        flags = diagnose(self._last_sound, middle_s, result, ends, per_h)
        misfits = set(flags) & {"poor_fit", "distorted", "changing_fast"}
        self._misfits_in_a_row = self._misfits_in_a_row + 1 if misfits else 0
        # An upset has left the window by then, so a misfit that stays may be a noisier probe.
        if not flags or self._misfits_in_a_row > _HALVES + _EARLIER_HALVES:
            self._noise.learn(fit, middle_s)
        probe = _probe_fields(fit)
        if not set(flags) <= {"poor_fit", "changing_fast"} or "no_flow" in flow_flags:
            probe = dict.fromkeys(probe)
        elif "poor_fit" not in flags:
            self._response.learn(window, middle_s)
            self._note_response()
        step = abs(float(ends.mean[0] - ends.mean[1]))
        model_sd = math.hypot(shape_error_mg_l(window, fit), _UPSET_SHARE * step * bool(flags))
        extrapolated = extrapolation_share(window, fit, self._response.is_measured)
        response_share = math.hypot(result.step_doubt, extrapolated)
        response_sd = math.hypot(response_share * step, unseen_shape_mg_l(window, fit))
        doubts = StepDoubts(probe_response=response_sd, model=model_sd)
        if not flags and model_sd > _POOR_SHAPE_SHARE * step:
            flags.append("poor_fit")
        if self._response.may_hide_step(window, fit):
            flags.append("damping_in_doubt")
        if self._is_slow(probe["probe_tau_s"]):
            flags.append("probe_slow")
        fields = {**probe, "residual_mg_l": fit.residual_mg_l, **self._sensor.fields()}
        curves = [_central_curve(window, fit, middle_s)]
        return self._rates.balance(middle_s, central, ends, doubts, flags, fields, curves)

    def _fit(self, window: Window, middle_s: float) -> tuple[Window, WindowFit]:
        """Fit a window, and return it too, since the first of a run may gain noise or readings."""
        is_first = len(self._starts_s) == len(self._halves)
        if not is_first or not begins_at_rest(whole := self._window(middle_s, True), window):
            return self._fit_with_noise(self._timer.corrected(window, middle_s), middle_s)
        window, whole = (self._timer.corrected(one, middle_s) for one in (window, whole))
        window, result = self._fit_with_noise(after_rest(window), middle_s)
        rest = measure_rest(whole, result)
        if rest.shows_full_step is not None:
            self._response.shows_full_step = rest.shows_full_step
        if rested := with_rest(replace(whole, noise=window.noise), rest):
            return rested, self._response.fit_again(rested, middle_s)
        return window, result

    def _fit_with_noise(self, window: Window, middle_s: float) -> tuple[Window, WindowFit]:
        """Fit a window. If the noise is not known yet, learn it and give it to the window."""
        result = self._response.fit(window, middle_s)
        if not self._sensor.model.noise_readings:
            self._noise.learn(result.fit, middle_s)
            if self._sensor.noise.wander_sd:
                window = replace(window, noise=self._sensor.noise)
                result = self._response.fit_again(window, middle_s)
        return window, result

    def _note_response(self) -> None:
        """Enter the likeliest response in the sensor model. Its dead time is partly the valves'."""
        if known := self._response.known:
            lag_s, second_lag_s, _, damping_s = as_response(known.mean)
            self._sensor.update(lag_s=lag_s, second_lag_s=second_lag_s, damping_s=damping_s)

    def _is_slow(self, tau_s: float | None) -> bool:
        raised = "probe_slow" in self._rates.raised
        if tau_s is None:
            return raised
        return tau_s > self._settings.max_probe_tau_s * (0.9 if raised else 1.0)


def _ends(result: WindowFit, window: Window) -> Gaussian:
    """Return the inlet and outlet reading, and the latter's rise per hour, over all candidates."""
    own, other = (1 + result.step_factor) / 2, (1 - result.step_factor) / 2
    mixing = np.zeros((3, len(result.fit.belief.mean)))
    mixing[:2, [INLET, OUTLET]] = [own, other], [other, own]
    mixing[2, [INLET + 1, OUTLET + 1]] = np.array([other, own]) * HOUR_S / window.half_width_s
    mean, cov = mixing @ result.fit.belief.mean, mixing @ result.fit.belief.cov @ mixing.T
    cov[0, 0] += (_SMOOTHING_SHARE * (mean[0] - mean[1])) ** 2
    return Gaussian(mean, cov)


def _central_curve(window: Window, fit: CurveFit, middle_s: float) -> FittedCurve:
    """Return the readings and the fit of the three half periods in the middle of the window."""
    central = np.abs(fit.time_s) <= window.half_width_s / 3
    measured = np.interp(fit.time_s[central], window.time_s, window.do_mg_l)
    return FittedCurve(middle_s + fit.time_s[central], measured, measured - fit.residuals[central])


def _probe_fields(fit: CurveFit) -> Values:
    """Return the main lag and the dead time, or nulls if the fit does not show them."""
    mean, cov = response_of(fit)
    response = as_response(mean)
    fields = {
        "probe_tau_s": response.lag_s,
        "probe_tau_sd": response.lag_s * math.sqrt(cov[LOG_TAU, LOG_TAU]),
        "dead_time_s": response.dead_time_s,
    }
    return fields if shows_tau(fit) else dict.fromkeys(fields)
