"""The buses and devices of a config, read and written by channel name."""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import structlog

from respd.config import Config
from respd.physics.units import parse_unit
from respd.tasks import race
from respd_drivers.base import DeviceError, Reading
from respd_drivers.catalog import bus_types, driver_type
from respd_drivers.links import OpenLink

_BUS_RESTART_S = 0.5

log = structlog.get_logger()


def by_device(channels: Iterable[str]) -> list[list[str]]:
    """The channels grouped by their device, in order of first mention."""
    groups: dict[str, list[str]] = {}
    for channel in dict.fromkeys(channels):
        groups.setdefault(channel.partition(".")[0], []).append(channel)
    return list(groups.values())


class Hardware:
    """`links` gives a bus, by name, another way to reach its devices than its settings say."""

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
        # Why a device did not answer its latest read.
        self.silent: dict[str, str] = {}

    async def run(self) -> None:
        await race(asyncio.Event().wait(), *(self._serve(name) for name in self._buses))

    async def _serve(self, bus: str) -> None:
        """Outputs cannot be set safe without their bus, so even a bug must not end it."""
        while True:
            try:
                await self._buses[bus].run()
            except Exception:
                log.exception("the bus failed and is restarted", bus=bus)
            await asyncio.sleep(_BUS_RESTART_S)

    async def read(self, channels: Sequence[str], timeout_s: float | None) -> dict[str, Reading]:
        """Read channels of one device, as the device states them. A failure is a bad reading."""
        device = channels[0].partition(".")[0]
        names = [channel.partition(".")[2] for channel in channels]
        try:
            async with asyncio.timeout(timeout_s):
                readings = await self._drivers[device].read(names)
            by_channel = {c: readings[name] for c, name in zip(channels, names, strict=True)}
        except DeviceError as error:
            return self._failed(device, channels, error.flag, str(error))
        except TimeoutError:
            return self._failed(device, channels, "timeout", f"no answer in {timeout_s:g} s")
        except Exception as error:
            if device not in self.silent:
                log.exception("the driver failed", device=device)
            return self._failed(device, channels, "driver_failed", repr(error))
        self.silent.pop(device, None)
        return by_channel

    async def write(self, channel: str, value: float) -> None:
        device, _, name = channel.partition(".")
        try:
            await self._drivers[device].write(name, value)
        except DeviceError:
            raise
        except Exception as error:
            raise DeviceError(f"the driver failed: {error!r}") from error

    def _failed(
        self, device: str, channels: Sequence[str], flag: str, cause: str
    ) -> dict[str, Reading]:
        self.silent[device] = cause
        return {name: Reading(None, self.channels[name].unit, "bad", (flag,)) for name in channels}


def in_standard_unit(reading: Reading) -> Reading:
    unit = parse_unit(reading.unit)
    if unit.standard == reading.unit:
        return reading
    # Twelve digits drop the binary noise that a conversion adds.
    value = None if reading.value is None else float(f"{unit.to_standard(reading.value):.12g}")
    return replace(reading, value=value, unit=unit.standard)
