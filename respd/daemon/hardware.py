"""Reads and writes the devices of a config, by the names of their channels."""

import asyncio
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import structlog

from respd.config import Config
from respd.daemon.driver_bugs import DriverBugError, DriverBugs
from respd.physics.units import HOUR_S
from respd.tasks import race
from respd_drivers.base import DeviceError, Inspection, NoReplyError, Reading, bad
from respd_drivers.catalog import bus_types, driver_type
from respd_drivers.driver import Dispenser
from respd_drivers.links import OpenLink

_BUS_RESTART_S = 0.5
_FIRST_INSPECTION_S, _INSPECTION_S = 5.0, HOUR_S

log = structlog.get_logger()


def by_device(channels: Iterable[str]) -> list[list[str]]:
    """Group the channels by their device, in order of first mention."""
    groups: dict[str, list[str]] = {}
    for channel in dict.fromkeys(channels):
        groups.setdefault(channel.partition(".")[0], []).append(channel)
    return list(groups.values())


class Hardware:
    """A node's buses and drivers.

    Every read and write of an output passes through here, so this is the one place that knows of
    inverted wiring. Its callers speak only of the load: 1 is on.

    `links` gives a bus, by name, another way to reach its devices than its settings say.
    """

    def __init__(self, config: Config, links: Mapping[str, OpenLink] | None = None) -> None:
        self._buses = {
            name: bus_types()[settings.protocol](name, settings, (links or {}).get(name))
            for name, settings in config.buses.items()
        }
        self._drivers = {
            name: driver_type(settings.driver)(settings, self._buses[settings.bus])
            for name, settings in config.devices.items()
        }
        self.channels = config.channels()
        self._inverted = {name for name, output in config.outputs.items() if output.invert}
        # Why a device did not answer its latest read.
        self.silent: dict[str, DeviceError] = {}
        self.bugs = DriverBugs()
        self.inspections: dict[str, Inspection] = {}

    async def run(self) -> None:
        """Serve every bus until cancelled."""
        await race(asyncio.Event().wait(), *(self._serve(name) for name in self._buses))

    async def _serve(self, bus: str) -> None:
        """Run one bus for ever, and restart it whenever it fails.

        Outputs cannot be set safe without their bus, so even a bug must not end it.
        """
        while True:
            try:
                await self._buses[bus].run()
            except Exception:
                log.exception("the bus failed and is restarted", bus=bus)
            await asyncio.sleep(_BUS_RESTART_S)

    async def read(self, channels: Sequence[str], timeout_s: float | None) -> dict[str, Reading]:
        """Read channels of one device, in the device's own units. A failure is a bad reading."""
        device = channels[0].partition(".")[0]
        names = [channel.partition(".")[2] for channel in channels]
        try:
            async with asyncio.timeout(timeout_s):
                with self.bugs.watching(device, f"reading {', '.join(names)}"):
                    readings = await self._drivers[device].read(names)
                    by_channel = {f"{device}.{name}": readings[name] for name in names}
        except DeviceError as error:
            return self._failed(device, channels, error)
        except TimeoutError:
            return self._failed(device, channels, NoReplyError(f"no answer in {timeout_s:g} s"))
        self.silent.pop(device, None)
        for channel in self._inverted & by_channel.keys():
            if (on_the_wire := by_channel[channel].value) is not None:
                by_channel[channel] = replace(by_channel[channel], value=int(not on_the_wire))
        return by_channel

    async def repair(self, readings: Mapping[str, Reading]) -> None:
        """Let one device's driver put right what made its readings bad. The next poll shows."""
        device = next(iter(readings)).partition(".")[0]
        if device in self.silent:
            return
        with suppress(DeviceError), self.bugs.watching(device, "repairing a bad reading"):
            if any(reading.value is None for reading in readings.values()):
                by_name = {name.partition(".")[2]: reading for name, reading in readings.items()}
                await self._drivers[device].repair(by_name)

    async def inspect(self, device: str) -> Inspection | None:
        """Ask a device about its identity and set-up. Return `None` if that fails."""
        try:
            with self.bugs.watching(device, "inspecting it"):
                inspection = await self._drivers[device].inspect()
        except DeviceError:
            return None
        self.inspections[device] = inspection
        return inspection

    async def keep_inspecting(self) -> None:
        """Inspect each device soon after start-up, and then once an hour."""
        due_at = dict.fromkeys(self._drivers, 0.0)
        loop = asyncio.get_running_loop()
        while True:
            first_due = min(due_at.values(), default=0.0)
            await asyncio.sleep(max(_FIRST_INSPECTION_S, first_due - loop.time()))
            for device, due in due_at.items():
                if loop.time() >= due and device not in self.silent:
                    due_at[device] = loop.time() + _INSPECTION_S
                    inspection = await self.inspect(device)
                    if inspection and inspection.facts and not due:
                        log.info("device", device=device, facts=dict(inspection.facts))

    def silence_among(self, devices: Iterable[str]) -> str:
        """Say which of these devices do not answer, and why. A driver's bug does not count."""
        errors = {name: self.silent[name] for name in devices if name in self.silent}
        return "; ".join(
            f"{name}: {error}"
            for name, error in errors.items()
            if not isinstance(error, DriverBugError)
        )

    def dispenser(self, channel: str) -> Dispenser | None:
        """Return the channel's driver, if it is a pump that measures its own doses."""
        driver = self._drivers[channel.partition(".")[0]]
        return driver if isinstance(driver, Dispenser) else None

    def timer_s(self, channel: str, limit_s: float) -> float | None:
        """Return the time after which the device itself would switch off, if it has a timer."""
        if channel in self._inverted:
            return None
        return self._drivers[channel.partition(".")[0]].timer_s(limit_s)

    def trace(self, show: Callable[[str, str, bytes], None]) -> None:
        """Have every byte on the buses passed to `show`, with its bus and direction.

        Call it before `run`.
        """
        for name, bus in self._buses.items():
            bus.tap = partial(show, name)

    async def write(self, channel: str, value: float, limit_s: float | None = None) -> None:
        """Write one channel once. After a `DeviceError`, its state is unknown."""
        device, _, name = channel.partition(".")
        if channel in self._inverted:
            # A device's timer ends by setting the wire to 0, which here would switch the load on.
            value, limit_s = float(not value), None
        with self.bugs.watching(device, f"writing {name}"):
            await self._drivers[device].write(name, value, limit_s)

    def _failed(
        self, device: str, channels: Sequence[str], error: DeviceError
    ) -> dict[str, Reading]:
        self.silent[device] = error
        return {name: bad(self.channels[name].unit, error.flag) for name in channels}
