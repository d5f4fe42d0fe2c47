"""Readings, channels, errors and settings: the words that buses and drivers share."""

from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class DeviceError(Exception):
    """The device or its link failed. After a write, the output's state is unknown."""

    # The flag on the readings that this error cost.
    flag = "device_error"


class LinkError(DeviceError):
    flag = "no_link"


class NoReplyError(DeviceError):
    flag = "timeout"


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
    timeout_s: float = Field(
        1.0, gt=0, le=60, description="How long to wait for a connection, and for a reply."
    )


class DeviceSettings(StrictSettings):
    driver: str = Field(description="The kind of instrument.")
    bus: str = Field(description="The name of its table under `buses`.")
