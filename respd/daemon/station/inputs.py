"""Polls one respirometer's inputs and makes a sample of them, in respd's units."""

import asyncio
import math
from collections import deque
from dataclasses import dataclass, replace

from respd.clock import Clock
from respd.config import Respirometer
from respd.daemon.calibration.calibrations import Calibrations
from respd.daemon.calibration.line import STEADY_FOR_S
from respd.daemon.conversion import Water, as_concentration, conflicts, in_standard_unit
from respd.daemon.hardware import Hardware, by_device
from respd.daemon.plausibility import Plausibility
from respd.daemon.reading_flags import explain
from respd_drivers.base import Reading


@dataclass(frozen=True)
class Poll:
    """The readings of one poll, by input role. A bad one has no value."""

    time_s: float
    readings: dict[str, Reading]


class Inputs:
    """Reads a respirometer's signals, converts and calibrates them, and rejects the impossible."""

    def __init__(
        self,
        respirometer: Respirometer,
        hardware: Hardware,
        calibrations: Calibrations,
        clock: Clock,
    ) -> None:
        # The settings by which readings are converted. `Runner` replaces them with the cycle.
        self.settings = calibrations.overrides.settings
        self._signals = respirometer.inputs
        self._timeout_s = respirometer.stale_s
        self._hardware = hardware
        self._clock = clock
        self._channels = {role: self.settings.signals[role] for role in self._signals}
        self._groups = by_device(self._channels.values())
        self._calibrations = calibrations
        self._as_read: dict[str, Reading] = {}
        self._raw: dict[str, Reading] = {}
        self._plausibility = {
            role: Plausibility(signal, has_do_probe=bool(respirometer.probes))
            for role, signal in self._signals.items()
        }
        kept = math.ceil(STEADY_FOR_S / self.settings.poll_s) + 1
        self._recent = {
            role: deque[tuple[float, float]](maxlen=kept) for role in respirometer.probes
        }

    async def poll(self) -> Poll:
        """Read every input. The poll has the time of the first, however long the others take."""
        answers = await asyncio.gather(*(self._read(group) for group in self._groups))
        by_channel = {name: reading for _, group in answers for name, reading in group.items()}
        readings = {role: in_standard_unit(by_channel[c]) for role, c in self._channels.items()}
        time_s = answers[0][0]
        self._as_read = readings
        self._raw = {}
        # Temperature and barometer come first, as DO in per cent needs them.
        for role in sorted(readings, key=lambda role: self._signals[role].unit == "mg/L"):
            reading = readings[role]
            if self._signals[role].unit == "mg/L" and reading.unit != "mg/L":
                reading = as_concentration(reading, self._water(role))
            self._raw[role] = self._plausibility[role].judge(reading, self.settings)
        return Poll(time_s, {role: self._calibrated(role, time_s) for role in readings})

    def saturation_mg_l(self, role: str) -> float | None:
        """Return the saturation DO at a probe, if the conditions there are known."""
        return self._water(role).saturation_mg_l

    def _water(self, role: str) -> Water:
        """Return the conditions at a probe, from signals, else the probe, else the settings."""
        settings, probe = self.settings, self._as_read.get(role)
        temperature_c = settings.temperature_c
        if "temperature" in self._signals:
            temperature_c = self.latest_raw("temperature")
        elif probe is not None and probe.temperature_c is not None:
            temperature_c = probe.temperature_c
        measured = "barometer" in self._signals
        barometer_hpa = self.latest_raw("barometer") if measured else settings.barometer_hpa
        return Water(temperature_c, barometer_hpa, settings.salinity_g_kg)

    def latest_raw(self, role: str) -> float | None:
        """Return a role's latest value before calibration, if it has one."""
        return self._raw[role].value if role in self._raw else None

    def recent_raw(self, role: str, since_s: float) -> list[tuple[float, float]]:
        """Return the times and uncalibrated values of a DO role's readings in the last minute."""
        since_s = max(since_s, self._clock.now() - STEADY_FOR_S)
        return [reading for reading in self._recent.get(role, ()) if reading[0] >= since_s]

    def warnings(self) -> str:
        """Describe what is wrong with the set-up of the devices behind these inputs."""
        found = [
            f"{self._channels[role]}: {explain(['looks_like_percent'])}"
            for role, check in self._plausibility.items()
            if check.is_in_percent
        ]
        for device in (group[0].partition(".")[0] for group in self._groups):
            if inspection := self._hardware.inspections.get(device):
                problems = [
                    *inspection.warnings,
                    *conflicts(inspection.assumes, self.settings),
                ]
                found += [f"{device}: {problem}" for problem in problems]
        return "; ".join(found)

    def _calibrated(self, role: str, time_s: float) -> Reading:
        reading = self._raw[role]
        if reading.value is None or role not in self._recent:
            return reading
        self._recent[role].append((time_s, reading.value))
        line = self._calibrations.line(role)
        return reading if line is None else replace(reading, value=round(line(reading.value), 6))

    def cause(self, role: str, reading: Reading) -> str:
        """Say, for people, why a reading has no value."""
        device = self._channels[role].partition(".")[0]
        if silence := str(self._hardware.silent.get(device, "")):
            return silence
        hint = self._signals[role].hint if "out_of_range" in reading.flags else ""
        named = ", ".join(filter(None, [*reading.flags, hint]))
        advice = "" if hint else explain(reading.flags).removesuffix(".")
        return f"{named}. {advice}" if advice else named

    async def _read(self, channels: list[str]) -> tuple[float, dict[str, Reading]]:
        readings = await self._hardware.read(channels, self._timeout_s)
        time_s = round(self._clock.now(), 3)
        await self._hardware.repair(readings)
        return time_s, readings
