"""Connects an instrument's channels to the plants, in the units that the instrument uses."""

import asyncio
import math
from collections.abc import Callable
from typing import Any

from respd_simulators.plant import Plant
from respd_simulators.water import air_saturation_mg_l, water_vapour_hpa

# How many of each unit make one of the plant's own: mg/L, hPa, g, L, L/h, NmL, NL/h, ppm, mA or s.
_PER_PLANT_UNIT = {
    "g/l": 0.001,
    "ug/l": 1000.0,
    "umol/l": 1000 / 31.9988,
    "mmol/l": 1 / 31.9988,
    "pa": 100.0,
    "kpa": 0.1,
    "bar": 0.001,
    "atm": 1 / 1013.25,
    "psi": 0.0145037738,
    "torr": 0.750061683,
    "mmhg": 0.750061576,
    "mg": 1000.0,
    "kg": 0.001,
    "ml": 1000.0,
    "l/min": 1 / 60,
    "l/s": 1 / 3600,
    "ml/h": 1000.0,
    "ml/min": 1000 / 60,
    "m3/h": 0.001,
    "m3/d": 0.024,
    "nl": 0.001,
    "nl/min": 1 / 60,
    "nml/h": 1000.0,
    "nml/min": 1000 / 60,
    "nm3/h": 0.001,
    "%co2": 1e-4,
    "a": 0.001,
    "min": 1 / 60,
    "h": 1 / 3600,
    "d": 1 / 86400,
    "ms": 1000.0,
    "mg/l/s": 1 / 3600,
    "mg/l/min": 1 / 60,
    "mg/l/d": 24.0,
    "l/d": 24.0,
    "m3/s": 1 / 3_600_000,
}
_PERCENT_IN_AIR = {"%air": 100.0, "%sat": 100.0, "%o2": 20.946, "%vol": 20.946}
_PLAIN_LETTERS = str.maketrans("µμ³₂", "uu32", "°º -")


class Wiring:
    """Connects the channels of one simulated instrument to the simulated plants.

    A channel that is wired to nothing holds what was written.
    """

    def __init__(self, now: Callable[[], float], speed: float = 1.0) -> None:
        self.now = now
        self._speed = speed
        self.roles: dict[str, list[tuple[Plant[Any], str]]] = {}
        self.written: dict[str, float] = {}
        # Values, in the instrument's unit, that a failed sensor gives whatever the plant does.
        self.stuck: dict[str, float] = {}
        # The channels whose load runs while they are at 0.
        self.inverted: set[str] = set()

    def real_s(self, simulated_s: float) -> float:
        """Return the real time that a simulated duration takes."""
        return simulated_s / self._speed

    def after(self, simulated_s: float, action: Callable[[], object]) -> asyncio.TimerHandle:
        """Schedule an action for when this much simulated time has passed."""
        return asyncio.get_running_loop().call_later(self.real_s(simulated_s), action)

    def read(self, channel: str, unit: str = "", unwired: float = 0.0) -> float:
        """Return a channel's present value in the instrument's own unit."""
        if channel in self.stuck:
            return self.stuck[channel]
        if channel in self.written or channel not in self.roles:
            return self.written.get(channel, unwired)
        plant, role = self.roles[channel][0]
        plant.advance(self.now())
        value, unit = plant.measure(role), unit.lower().translate(_PLAIN_LETTERS).replace("deg", "")
        if unit in (*_PERCENT_IN_AIR, "mbar", "hpa") and role.startswith("do"):
            salinity = plant.respirometer.get("salinity_g_kg", 0.0)
            celsius, barometer_hpa = plant.measure("temperature"), plant.measure("barometer")
            oxygen_hpa = 0.20946 * (barometer_hpa - water_vapour_hpa(celsius))
            in_air = _PERCENT_IN_AIR.get(unit, oxygen_hpa)
            return value / air_saturation_mg_l(celsius, barometer_hpa, salinity) * in_air
        if unit in ("k", "f"):
            return value + 273.15 if unit == "k" else value * 1.8 + 32
        return value * _PER_PLANT_UNIT.get(unit, 1.0)

    def temperature_c(self) -> float:
        """Return the temperature at the instrument, whether or not that channel is wired."""
        plants = [plant for wired in self.roles.values() for plant, _ in wired]
        return self.read("temperature", "", plants[0].measure("temperature") if plants else 20.0)

    def set_flow(self, channel: str, ml_per_min: float) -> None:
        """Overrule the flow in the config, for a pump that sets its own pace."""
        for plant, role in self.roles.get(channel, ()):
            if role in plant.pump_flows:
                plant.pump_flows[role] = math.copysign(ml_per_min / 60_000, plant.pump_flows[role])

    def write(self, channel: str, value: float) -> None:
        """Set a terminal, and with it whatever is wired to it."""
        self.written[channel] = value
        for plant, role in self.roles.get(channel, ()):
            plant.advance(self.now())
            plant.outputs[role] = float(not value) if channel in self.inverted else value
