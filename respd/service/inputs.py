"""Polls one respirometer's inputs and makes a sample of them, in respd's units."""

import asyncio
from dataclasses import dataclass, replace

from respd.clock import Clock
from respd.config import Respirometer
from respd.physics.solubility import oxygen_saturation_mg_l
from respd.physics.units import SATURATION_UNITS, saturation_fraction
from respd.service.hardware import Hardware, by_device, in_standard_unit
from respd_drivers.base import Reading


@dataclass(frozen=True)
class Poll:
    """A reading for each input role. A bad one has no value."""

    time_s: float
    readings: dict[str, Reading]


class Inputs:
    def __init__(self, respirometer: Respirometer, hardware: Hardware, clock: Clock) -> None:
        self._settings = respirometer.settings
        self._signals = respirometer.inputs
        self._timeout_s = respirometer.stale_s
        self._hardware = hardware
        self._clock = clock
        self._channels = {role: self._settings.signals[role] for role in self._signals}
        self._groups = by_device(self._channels.values())

    async def poll(self) -> Poll:
        """The poll is timed by the principle's first input, however long the others take."""
        answers = await asyncio.gather(*(self._read(group) for group in self._groups))
        by_channel = {name: reading for _, group in answers for name, reading in group.items()}
        readings = {role: in_standard_unit(by_channel[c]) for role, c in self._channels.items()}
        saturations = [
            role
            for role, reading in readings.items()
            if reading.unit in SATURATION_UNITS and self._signals[role].unit == "mg/L"
        ]
        for role in readings.keys() - saturations:
            readings[role] = self._checked(role, readings[role])
        for role in saturations:
            readings[role] = self._checked(role, self._concentration(readings[role], readings))
        return Poll(answers[0][0], readings)

    def cause(self, role: str, reading: Reading) -> str:
        """Why a reading has no value, for people."""
        device = self._channels[role].partition(".")[0]
        hint = self._signals[role].hint if "out_of_range" in reading.flags else ""
        return self._hardware.silent.get(device) or ", ".join(filter(None, [*reading.flags, hint]))

    async def _read(self, channels: list[str]) -> tuple[float, dict[str, Reading]]:
        readings = await self._hardware.read(channels, self._timeout_s)
        return round(self._clock.now(), 3), readings

    def _checked(self, role: str, reading: Reading) -> Reading:
        signal = self._signals[role]
        if reading.value is None or reading.quality == "bad":
            return Reading(None, signal.unit, "bad", reading.flags)
        if reading.unit != signal.unit:
            return Reading(None, signal.unit, "bad", (*reading.flags, "wrong_unit"))
        if not signal.low <= reading.value <= signal.high:
            return Reading(None, signal.unit, "bad", (*reading.flags, "out_of_range"))
        return reading

    def _concentration(self, saturation: Reading, readings: dict[str, Reading]) -> Reading:
        def measured_or(role: str, setting: float | None) -> float | None:
            return readings[role].value if role in readings else setting

        temperature_c = measured_or("temperature", self._settings.temperature_c)
        barometer_hpa = measured_or("barometer", self._settings.barometer_hpa)
        if saturation.value is None:
            return saturation
        if temperature_c is None or barometer_hpa is None:
            lacking = "no_temperature" if temperature_c is None else "no_barometer"
            return Reading(None, "mg/L", "bad", (*saturation.flags, lacking))
        full = oxygen_saturation_mg_l(temperature_c, barometer_hpa, self._settings.salinity_g_kg)
        fraction = saturation_fraction(saturation.value, saturation.unit)
        return replace(saturation, value=round(fraction * full, 6), unit="mg/L")
