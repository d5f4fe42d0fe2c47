"""What every bus and every driver offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field


class DeviceError(Exception):
    """The device or its link failed. After a write, the output's state is unknown."""

    # The flag on the readings that this error cost.
    flag = "device_error"


@dataclass(frozen=True)
class Reading:
    """A value in `unit`, or `None` with quality `bad` and the reason among the flags."""

    value: float | None
    unit: str
    quality: Literal["good", "uncertain", "bad"] = "good"
    flags: tuple[str, ...] = ()


@dataclass(frozen=True)
class Channel:
    """Something a device measures or switches. A binary channel reads and takes 0 or 1."""

    unit: str = ""
    writable: bool = False
    binary: bool = False


class StrictSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class BusSettings(StrictSettings):
    protocol: str = Field(description="How the bus is spoken.")


class DeviceSettings(StrictSettings):
    driver: str = Field(description="The kind of instrument.")
    bus: str = Field(description="The name of its table under `buses`.")


class Bus(ABC):
    """One link, owned by one task that finishes every transaction, even for a cancelled caller."""

    @abstractmethod
    async def run(self) -> None:
        """Serve transactions, connecting and reconnecting as needed, until cancelled."""


SettingsT = TypeVar("SettingsT", bound=DeviceSettings)
BusT = TypeVar("BusT", bound=Bus)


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
