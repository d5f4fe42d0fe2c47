"""Keeps oxygen in a closed vessel, by flushing it with air or by topping it up."""

import math
from collections import deque

from respd.base.alarms import AlarmType
from respd.base.samples import Sample
from respd.physics.headspace import percent_of_air
from respd.principles.common.cycle import Step
from respd.principles.gas_phase.settings import GfsSettings, GssSettings

# A limit counts once this many readings in a row have passed it, so that a spike switches nothing.
_READINGS_TO_CONFIRM = 3
# A flush has worked if it brings back this share of the missing oxygen. Weather may hide the rest.
_LEAST_RECOVERY = 0.25
VENT_STUCK = AlarmType(
    "vent_stuck",
    "A flush does not bring the oxygen back.",
    "Check the vent valve, its air pump and the sensor.",
)
SUPPLY_SHORT = AlarmType(
    "supply_short",
    "The oxygen supply has not restored the pressure within `max_supply_s`.",
    "Check the oxygen source and the pressure sensor, or use less sample.",
)


class FlushCycle:
    """Flushes the headspace with air whenever its oxygen is low.

    It starts with a flush, because only fresh air has a known composition.
    """

    def __init__(self, settings: GssSettings) -> None:
        self._settings = settings
        self._gas = settings.sealed_gas()
        self._values = settings.constants()
        self._levels: deque[float] = deque(maxlen=_READINGS_TO_CONFIRM)
        self._flushing = True
        self._open_since_s: float | None = None
        self._needed_pct_air = -math.inf

    def step(self, sample: Sample) -> Step:
        """Take a sample, and return the phase, the vent's state and any alarm."""
        self._values.update(sample.values)
        settings, alarms = self._settings, []
        if self._gas.column in sample.values:
            self._levels.append(percent_of_air(self._gas.o2_hpa(self._values), self._values))
        if not self._flushing:
            is_low = len(self._levels) == _READINGS_TO_CONFIRM and (
                max(self._levels) <= settings.vent_pct_air
            )
            # Only the guard can have opened a vent that is found open.
            self._flushing = is_low or bool(sample.values.get("vent"))
            missing = 100 - settings.vent_pct_air
            self._needed_pct_air = settings.vent_pct_air + _LEAST_RECOVERY * missing
        elif self._has_flushed(sample) and self._levels:
            stuck = self._levels[-1] < self._needed_pct_air
            message = "the vent should be open, but the oxygen does not come back"
            alarms.append(VENT_STUCK.at(sample.time_s, message if stuck else ""))
            if not stuck:
                self._gas.seal(self._values)
                self._levels.clear()
                self._flushing, self._open_since_s = False, None
        return Step("vent" if self._flushing else "sealed", {"vent": float(self._flushing)}, alarms)

    def _has_flushed(self, sample: Sample) -> bool:
        """Return whether the vent has been seen open for `vent_s`."""
        if self._open_since_s is None:
            self._open_since_s = sample.time_s if sample.values.get("vent") else None
            return False
        open_s = sample.time_s - self._open_since_s + self._settings.poll_s / 2
        # If the guard has shut the vent at its time limit, the flush must end. The guard lets the
        # vent open again only after the cycle has asked for it to be shut.
        return open_s >= self._settings.vent_s or not sample.values.get("vent")


class SupplyCycle:
    """Switches the oxygen supply to hold the pressure just under the air's.

    Below the air's pressure, a leak cannot blow oxygen into the room.
    """

    def __init__(self, settings: GfsSettings) -> None:
        self._settings = settings
        self._barometer_hpa = settings.barometer_hpa
        # When the supply was asked for, and the pressure then.
        self._asked: tuple[float, float] | None = None

    def step(self, sample: Sample) -> Step:
        """Take a sample, and return the phase, the supply's state and any alarm."""
        settings, now_s = self._settings, sample.time_s
        self._barometer_hpa = sample.values.get("barometer_hpa", self._barometer_hpa)
        if "pressure_hpa" not in sample.values:
            return Step("hold", {"supply": 0.0})
        hpa = sample.values["pressure_hpa"]
        air_hpa = self._barometer_hpa if settings.pressure_reference == "absolute" else 0.0
        lacking_hpa = air_hpa - hpa
        if self._asked is None and lacking_hpa >= settings.supply_band_hpa:
            self._asked = (now_s, hpa)
        if self._asked is None:
            return Step("hold", {"supply": 0.0})
        if lacking_hpa <= 0:
            self._asked = None
            return Step("hold", {"supply": 0.0}, [SUPPLY_SHORT.at(now_s, "")])
        if now_s - self._asked[0] < settings.max_supply_s:
            return Step("supply", {"supply": 1.0})
        message = f"the oxygen supply has not restored the pressure in {settings.max_supply_s:g} s"
        alarm = SUPPLY_SHORT.at(now_s, message)
        # If the pressure has not moved, the sensor may be dead, and more oxygen could burst the
        # vessel. If it has moved, the supply rests for one poll, which restarts the guard's limit
        # on its time, and is then asked for again.
        if abs(hpa - self._asked[1]) >= settings.supply_band_hpa:
            self._asked = None
        return Step("hold", {"supply": 0.0}, [alarm])
