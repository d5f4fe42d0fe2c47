"""The manometric cycle: sealed until the pressure is high, then vented until it is down."""

import math
from typing import NamedTuple

from respd.base.alarms import AlarmType, by_name
from respd.base.samples import Sample
from respd.principles.anaerobic.manometric.settings import ManometricSettings
from respd.principles.common.cycle import Step

# The limits below are our own. A pressure that stays within this band is standing still.
_BAND_HPA = 5.0
# A rise this large gives a slope to rely on. One that was due and did not come needs a check.
_CLEAR_RISE_HPA = 50.0
# A vented bottle reads this near the air pressure; less near if the weather is not measured.
_NEAR_MEASURED_AIR_HPA = 20.0
_NEAR_ASSUMED_AIR_HPA = 50.0
# A failed sensor is called after three polls, and the limit must hold until then.
_POLLS_AHEAD = 3

ALARMS = by_name(
    AlarmType(
        "over_pressure",
        "The pressure has reached `max_pressure_hpa`.",
        "Wear eye protection, and release the bottle by hand if the vent does not.",
    ),
    AlarmType(
        "vent_stuck",
        "The vent should be open, but the pressure has not come down within `max_vent_s`.",
        "Check the valve, its tube and the pressure sensor. The bottle may burst.",
    ),
    AlarmType(
        "no_pressure_rise",
        "The pressure has stopped rising, and opening the vent does not move it.",
        "Check for a vent stuck open, a leak and a dead or blocked sensor. If the gas has really "
        "stopped, send pause and resume.",
    ),
)


class _Point(NamedTuple):
    """One pressure reading and its time."""

    time_s: float
    hpa: float


class VentCycle:
    """Opens the vent when the pressure is high or stalls, and shuts it when the pressure is down.

    It starts with the vent open, which is the safe state.
    """

    def __init__(self, settings: ManometricSettings) -> None:
        self._settings = settings
        self._barometer_hpa = settings.barometer_hpa
        self._near_air_hpa = _NEAR_ASSUMED_AIR_HPA
        self._open = True
        self._checking = False
        self._slope_hpa_s = 0.0
        self._alarms = dict.fromkeys(ALARMS, "")
        # The latest reading, the last switch, and since when it is in one band and at one value.
        self._latest = self._switched = self._steady = _Point(math.nan, math.nan)
        self._repeated = self._latest

    def step(self, sample: Sample) -> Step:
        """Take a sample, and return the phase, the vent's state and any alarms."""
        values = sample.values
        if "barometer_hpa" in values:
            self._barometer_hpa = values["barometer_hpa"]
            self._near_air_hpa = _NEAR_MEASURED_AIR_HPA
        if "pressure_hpa" in values:
            hpa = self._settings.absolute_hpa(values["pressure_hpa"], self._barometer_hpa)
            if values["pressure_hpa"] != self._repeated.hpa:
                self._repeated = _Point(sample.time_s, values["pressure_hpa"])
            self._decide(_Point(sample.time_s, hpa), found_open=bool(values.get("vent")))
        alarms = [
            ALARMS[name].at(sample.time_s, message)
            for name, message in self._alarms.items()
            # An alarm of the cycle before this one stands until the vent has been seen to work.
            if message or not self._open
        ]
        return Step("vent" if self._open else "sealed", {"vent": float(self._open)}, alarms)

    def _decide(self, now: _Point, found_open: bool) -> None:
        limit_hpa = self._settings.max_pressure_hpa
        self._alarms["over_pressure"] = ""
        if now.hpa >= limit_hpa:
            self._alarms["over_pressure"] = f"{now.hpa:.0f} hPa is over the {limit_hpa:g} allowed"
        if math.isnan(self._switched.time_s):
            self._switch(now, to_open=True)
        elif self._open:
            self._vent(now)
        # Only the guard can have opened a vent that is found open.
        elif found_open or self._is_full(now):
            self._note_rise(now)
            self._switch(now, to_open=True)
        elif self._has_stalled(now):
            self._checking = True
            self._switch(now, to_open=True)
        self._latest = now

    def _switch(self, now: _Point, to_open: bool) -> None:
        self._open = to_open
        self._switched = self._steady = now

    def _is_full(self, now: _Point) -> bool:
        ahead_hpa = now.hpa + _POLLS_AHEAD * max(0.0, now.hpa - self._latest.hpa)
        return now.hpa >= self._settings.vent_hpa or ahead_hpa >= self._settings.max_pressure_hpa

    def _note_rise(self, now: _Point) -> None:
        rise_hpa = now.hpa - self._switched.hpa
        if abs(now.hpa - self._steady.hpa) > _BAND_HPA:
            self._steady = now
            self._alarms["no_pressure_rise"] = ""
            if rise_hpa >= _CLEAR_RISE_HPA and now.time_s > self._switched.time_s:
                self._slope_hpa_s = rise_hpa / (now.time_s - self._switched.time_s)

    def _has_stalled(self, now: _Point) -> bool:
        self._note_rise(now)
        overdue_hpa = self._slope_hpa_s * (now.time_s - self._steady.time_s)
        repeated_s = now.time_s - max(self._repeated.time_s, self._switched.time_s)
        return overdue_hpa >= _CLEAR_RISE_HPA or 0 < self._settings.frozen_s <= repeated_s

    def _vent(self, now: _Point) -> None:
        settings = self._settings
        # Half a poll of slack ends a time at the nearest poll, whatever the jitter.
        open_s = now.time_s - self._switched.time_s + settings.poll_s / 2
        if now.hpa >= min(self._barometer_hpa + self._near_air_hpa, settings.vent_hpa):
            if open_s >= settings.max_vent_s:
                self._alarms["vent_stuck"] = (
                    f"the vent should be open, but the pressure reads {now.hpa:.0f} hPa"
                )
            return
        self._alarms["vent_stuck"] = ""
        still_falling = self._latest.hpa - now.hpa > 1 and now.time_s - self._latest.time_s < 10
        if open_s < settings.vent_s or (still_falling and open_s < settings.max_vent_s):
            return
        if self._checking and not self._passes_check(now):
            self._alarms["no_pressure_rise"] = "the pressure does not rise with the vent shut"
            # A sensor that shows no life is not trusted with a sealed bottle for a good while.
            if self._repeated.time_s < self._switched.time_s and open_s < settings.frozen_s:
                return
        self._checking = False
        self._switch(now, to_open=False)

    def _passes_check(self, now: _Point) -> bool:
        """Return whether venting moved the pressure, which shows that valve and sensor work."""
        if abs(self._switched.hpa - now.hpa) <= _BAND_HPA:
            return False
        self._slope_hpa_s = 0.0
        return True
