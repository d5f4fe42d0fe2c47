"""Measures the gas produced as the gain of the sealed headspace, and bridges each venting.

n = headspace × 273.15 / T × (pressure − humidity × vapour pressure) / 1013.25
"""

from typing import Any, NamedTuple

from respd.base.alarms import AlarmType
from respd.base.stored import Stored
from respd.physics.gas import normal_volume, vapour_pressure_hpa
from respd.principles.anaerobic.conditions import Reading
from respd.principles.anaerobic.estimator import Meter
from respd.principles.anaerobic.ledger import GasLedger
from respd.principles.anaerobic.manometric.leaks import EndSlopes, SealedPeriod, is_sawtooth
from respd.principles.anaerobic.manometric.settings import ManometricSettings
from respd.principles.anaerobic.manometric.vapour import VapourReturn

# The limits below are our own, and are exercised by the benchmark `manometric`. A step this far
# from the expected one is more than noise.
_JUMP_HPA = 10.0
_NOISE_HPA = 2.0
# A fall at this speed is a venting, because no bottle cools so fast.
_VENTING_HPA_S = 1.0
# Readings further apart than this cannot tell a spike from a real change.
_LONGEST_SPIKE_S = 900.0
# A bottle that is this far above the air's pressure cannot be open to the air.
_HOLDING_HPA = 50.0

LEAK = AlarmType(
    "leak",
    "The sealed bottle loses pressure.",
    "Check the cap, the septum, the tubes and the valve. The total is too low.",
)
UNDER_PRESSURE = AlarmType(
    "under_pressure",
    "The bottle is more than `under_pressure_hpa` below the air's pressure.",
    "Check the heating. Air or scrubber liquid may be sucked in.",
)


class HeadspaceState(Stored):
    """The stored state of a manometric bottle's meter."""

    period: SealedPeriod = SealedPeriod()
    earlier_slopes: EndSlopes | None = None
    # The pace of the last sealed period that had a clear rise.
    pace_hpa_s: float = 0.0
    # The pressure after the last venting, which stands in for a barometer.
    air_hpa: float | None = None
    venting: bool = False
    open_s: float = 0.0
    vapour: VapourReturn = VapourReturn()

    @classmethod
    def upgrade(cls, data: Any, version: int) -> Any:
        """Convert the names of release 0.1.0, and name the values that it stored by position."""
        data = dict(data)
        period = dict(data.pop("spell"))
        period["allowed_for_hpa"] = period.pop("doubted_hpa")
        period["steady_since_s"], period["steady_hpa"] = period.pop("steady")
        slopes = data["earlier_slopes"]
        if slopes is not None:
            slopes = dict(zip(("early_hpa_s", "late_hpa_s"), slopes, strict=True))
        return {**data, "period": period, "earlier_slopes": slopes}


class _Step(NamedTuple):
    """The change between two readings, and the change that the known flow would give."""

    duration_s: float
    nml_per_hpa: float
    # The change in the amount of gas, as the pressure that it would exert.
    rise_hpa: float
    expected_hpa: float

    @property
    def surprise_hpa(self) -> float:
        return self.rise_hpa - self.expected_hpa


class Headspace(Meter):
    """The meter of a manometric bottle. It also notices ventings, leaks and a dead sensor."""

    column = "pressure_hpa"

    def __init__(self, settings: ManometricSettings) -> None:
        self._settings = settings
        self.state: HeadspaceState = HeadspaceState()

    def is_suspect(self, before: Reading, after: Reading, ledger: GasLedger) -> bool:
        """Return whether the pressure of a sealed bottle has jumped away from its expected rise."""
        if before.vent_open or after.after_break or self.state.venting:
            return False
        step = self._step(before, after, ledger)
        if step.duration_s > _LONGEST_SPIKE_S:
            return False
        allowed_hpa = _JUMP_HPA
        if step.surprise_hpa > 0:
            allowed_hpa += 2 * step.expected_hpa
        if ledger.flow_nml_s is None:
            allowed_hpa += _VENTING_HPA_S * step.duration_s
        return abs(step.surprise_hpa) > allowed_hpa

    def was_glitch(
        self, before: Reading, suspect: Reading, after: Reading, ledger: GasLedger
    ) -> bool:
        """Return whether the pressure went back to its earlier course after the suspect reading."""
        jump_hpa = self._step(before, suspect, ledger).surprise_hpa
        if suspect.vent_open or after.after_break:
            # No reading can confirm the jump now, so it is bridged and counts as uncertainty.
            if jump_hpa > 0:
                ledger.estimate_sd_nml += jump_hpa * self._nml_per_hpa(suspect) / 2
            return True
        return abs(self._step(before, after, ledger).surprise_hpa) < abs(jump_hpa) / 3

    def book(self, before: Reading, after: Reading, ledger: GasLedger) -> None:
        """Enter the rise if the bottle was sealed, and otherwise bridge the step."""
        state, step = self.state, self._step(before, after, ledger)
        if state.air_hpa is None:
            state.air_hpa = min(self._absolute_hpa(before), self._settings.barometer_hpa)
        state.open_s = state.open_s + step.duration_s if before.vent_open else 0.0
        if self._was_sealed(before, after, step):
            state.venting = False
            self._book_sealed(after, step, ledger)
        else:
            if not state.venting:
                self._end_sealed_period(before, step, ledger)
            self._book_open(before, after, step, ledger)
        state.vapour.left_s = max(0.0, state.vapour.left_s - step.duration_s)
        self._watch_under_pressure(after, ledger)

    def _absolute_hpa(self, reading: Reading) -> float:
        return self._settings.absolute_hpa(reading.value, reading.conditions(self._settings)[1])

    def _gauge_hpa(self, reading: Reading) -> float:
        air_hpa = reading.barometer_hpa or self.state.air_hpa or self._settings.barometer_hpa
        return self._absolute_hpa(reading) - air_hpa

    def _held_nml(self, reading: Reading) -> float:
        settings = self._settings
        return normal_volume(
            1000 * settings.headspace_l,
            reading.conditions(settings)[0],
            self._absolute_hpa(reading),
            settings.relative_humidity,
        )

    def _nml_per_hpa(self, reading: Reading) -> float:
        temperature_c = reading.conditions(self._settings)[0]
        return normal_volume(1000 * self._settings.headspace_l, temperature_c, 1.0, 0.0)

    def _step(self, before: Reading, after: Reading, ledger: GasLedger) -> _Step:
        gain_nml = self._held_nml(after) - self._held_nml(before.like(after))
        duration_s, per_hpa = after.time_s - before.time_s, self._nml_per_hpa(after)
        expected_nml = ledger.expected_nml(duration_s)
        return _Step(duration_s, per_hpa, gain_nml / per_hpa, expected_nml / per_hpa)

    def _may_hide_a_venting(self, after: Reading, step: _Step) -> bool:
        return after.after_gap and -step.surprise_hpa > max(_HOLDING_HPA, step.expected_hpa / 3)

    def _was_sealed(self, before: Reading, after: Reading, step: _Step) -> bool:
        """Return whether the bottle kept all its gas between two readings."""
        if after.after_break or self._may_hide_a_venting(after, step):
            return False
        if before.vent_open:  # but perhaps stuck shut
            return self._gauge_hpa(after) > _HOLDING_HPA and step.rise_hpa > -_NOISE_HPA
        if after.vent_open:  # it may have opened before this reading
            return step.rise_hpa > -_NOISE_HPA
        # A venting that is not logged lasts while the pressure falls.
        still_falling = step.rise_hpa < 0 and step.duration_s < _LONGEST_SPIKE_S
        if self.state.venting and after.vent_open is None and still_falling:
            return False
        if step.rise_hpa > -_JUMP_HPA or self._gauge_hpa(after) < -_HOLDING_HPA:
            return True
        is_sudden = -step.rise_hpa > _VENTING_HPA_S * step.duration_s
        is_deep = -step.surprise_hpa > self._gauge_hpa(before) / 2 > _JUMP_HPA / 2
        return not (is_sudden or is_deep)

    def _book_sealed(self, after: Reading, step: _Step, ledger: GasLedger) -> None:
        state, settings = self.state, self._settings
        gas_hpa = step.rise_hpa
        if step.duration_s <= settings.settle_s and ledger.flow_nml_s is not None:
            gas_hpa -= state.vapour.share_of(step.surprise_hpa)
        ledger.measure(step.duration_s, gas_hpa * step.nml_per_hpa)
        state.period.add(step.duration_s, step.rise_hpa)
        if step.expected_hpa and not state.vapour.left_s and abs(step.surprise_hpa) < _JUMP_HPA:
            ledger.note_noise(step.surprise_hpa * step.nml_per_hpa)
        if state.open_s >= settings.max_vent_s:
            ledger.flag("vent_stuck")
            self._note_standstill(state.period, step, ledger)
        if self._absolute_hpa(after) >= settings.max_pressure_hpa:
            ledger.flag("over_pressure")
        fallen_hpa = state.period.peak_hpa - state.period.rise_hpa
        # Gas cannot leak out of a bottle that is below the air's pressure.
        if fallen_hpa >= settings.leak_hpa and self._gauge_hpa(after) > _NOISE_HPA:
            self._leak(after, f"the sealed bottle has lost {fallen_hpa:.0f} hPa", ledger)

    def _book_open(self, before: Reading, after: Reading, step: _Step, ledger: GasLedger) -> None:
        state = self.state
        ledger.bridge(step.duration_s)
        if after.after_gap or state.open_s > max(ledger.window_s, 3 * step.duration_s):
            ledger.flag("gap")
        elif after.vent_open is False and not before.vent_open and not state.venting:
            message = f"the pressure fell by {-step.rise_hpa:.0f} hPa with the vent shut"
            self._leak(after, message, ledger, lasting=False)
        state.venting = True
        if self._absolute_hpa(after) < self._settings.barometer_hpa + _HOLDING_HPA:
            state.air_hpa = self._absolute_hpa(after)

    def _end_sealed_period(self, last: Reading, step: _Step, ledger: GasLedger) -> None:
        state = self.state
        period, state.period = state.period, SealedPeriod()
        ledger.end_stretch()
        slopes, earlier = period.end_slopes(), state.earlier_slopes
        state.earlier_slopes = slopes
        if period.rise_hpa >= _HOLDING_HPA:
            state.pace_hpa_s = period.rise_hpa / period.duration_s
            self._begin_settling(last, period, step, ledger)
        elif period.peak_hpa < _JUMP_HPA:
            self._note_standstill(period, step, ledger)
        else:
            state.pace_hpa_s = 0.0
        has_held = period.rise_hpa >= max(_HOLDING_HPA, period.peak_hpa - self._settings.leak_hpa)
        if slopes and earlier and is_sawtooth(earlier, slopes):
            self._leak(last, "the rise slows as the pressure builds, at every venting", ledger)
        elif last.vent_open is not False and has_held:
            ledger.clear_alarm(last.time_s, "leak")

    def _begin_settling(
        self, last: Reading, period: SealedPeriod, step: _Step, ledger: GasLedger
    ) -> None:
        settings = self._settings
        vapour_hpa = vapour_pressure_hpa(last.conditions(settings)[0]) * settings.relative_humidity
        vented_hpa = vapour_hpa * max(0.0, self._gauge_hpa(last)) / self._absolute_hpa(last)
        self.state.vapour = vapour = VapourReturn.after(
            vented_hpa, period.duration_s, settings.settle_s
        )
        ledger.estimate_sd_nml += vapour.late_hpa(settings.settle_s) * step.nml_per_hpa

    def _note_standstill(self, period: SealedPeriod, step: _Step, ledger: GasLedger) -> None:
        """Widen the uncertainty for a pressure that stood still, as the sensor may be dead."""
        missed_hpa = period.missed_hpa(self.state.pace_hpa_s)
        if missed_hpa > _HOLDING_HPA / 2:
            ledger.flag("no_pressure_rise")
            ledger.estimate_sd_nml += (missed_hpa - period.allowed_for_hpa) * step.nml_per_hpa
            period.allowed_for_hpa = missed_hpa

    def _leak(self, at: Reading, message: str, ledger: GasLedger, lasting: bool = True) -> None:
        ledger.raise_alarm(at.time_s, LEAK, message)
        ledger.flag("leak", lasting)

    def _watch_under_pressure(self, now: Reading, ledger: GasLedger) -> None:
        below_hpa, limit_hpa = -self._gauge_hpa(now), self._settings.under_pressure_hpa
        if below_hpa >= limit_hpa:
            message = f"the bottle is {below_hpa:.0f} hPa below the air's pressure"
            ledger.raise_alarm(now.time_s, UNDER_PRESSURE, message)
        elif below_hpa < limit_hpa / 2:
            ledger.clear_alarm(now.time_s, "under_pressure")
