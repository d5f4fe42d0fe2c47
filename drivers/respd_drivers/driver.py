"""What every driver offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Generic, TypeVar

from respd_drivers.base import Channel, DeviceError, DeviceSettings, Reading
from respd_drivers.bus import Bus

SettingsT = TypeVar("SettingsT", bound=DeviceSettings)
BusT = TypeVar("BusT", bound=Bus[Any])


class Driver(ABC, Generic[SettingsT, BusT]):
    """One instrument. Making a driver touches no hardware."""

    settings_type: type[SettingsT]
    bus_type: type[BusT]

    def __init__(self, settings: SettingsT, bus: BusT) -> None:
        self.settings = settings
        self.bus = bus

    @classmethod
    @abstractmethod
    def channels(cls, settings: SettingsT) -> Mapping[str, Channel]: ...

    @abstractmethod
    async def read(self, channels: Sequence[str]) -> Mapping[str, Reading]:
        """A fresh reading of each channel, outputs included, or `DeviceError`."""

    async def write(self, channel: str, value: float) -> None:
        """Set a writable channel, or raise `DeviceError`. The request is sent at most once."""
        raise DeviceError(f"{channel} cannot be written")


AnyDriver = Driver[Any, Any]
