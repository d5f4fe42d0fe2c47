"""Keeps a manometric bottle sealed until its pressure is high, and vents it until that is down."""

import math
from typing import NamedTuple

from respd.base.alarms import AlarmType, by_name
from respd.base.samples import Sample
from respd.principles.anaerobic.manometric.settings import ManometricSettings
from respd.principles.common.cycle import Step

# The limits below are our own. A pressure that stays within this band is standing still.
_BAND_HPA = 5.0
# A rise this large gives a reliable slope. If the slope predicts such a rise and the pressure
# stands still, the vent is opened as a test.
_CLEAR_RISE_HPA = 50.0
# A bottle counts as vented this near the air pressure. The margin is wider without a barometer.
_NEAR_MEASURED_AIR_HPA = 20.0
_NEAR_ASSUMED_AIR_HPA = 50.0
# A sensor counts as failed after three polls, so the pressure must stay under its limit that long.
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
        # These are the latest reading, the one at the last switch, the one since which the pressure
        # has stayed within `_BAND_HPA`, and the one since which it has repeated exactly.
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
            # No alarm is cleared while the vent is open, so one from before a restart stays up
            # until a venting has worked.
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
            # If the reading is frozen, the vent stays open for `frozen_s` before the bottle is
            # sealed again.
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
