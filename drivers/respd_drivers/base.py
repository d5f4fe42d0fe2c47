"""Readings, channels, errors and settings: the words that buses and drivers share."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field


class DeviceError(Exception):
    """The device or its link failed. After a write, the output's state is unknown."""

    # The flag on the readings that this error cost.
    flag = "device_error"


class LinkError(DeviceError):
    flag = "no_link"


class NoReplyError(DeviceError):
    flag = "timeout"


class GarbledError(DeviceError):
    flag = "garbled"


class RefusedError(DeviceError):
    """The device answered that it has not done what was asked."""

    flag = "refused"


@dataclass(frozen=True)
class Reading:
    """A value in `unit`, or `None` with quality `bad` and the reason among the flags."""

    value: float | None
    unit: str
    quality: Literal["good", "uncertain", "bad"] = "good"
    flags: tuple[str, ...] = ()
    # With DO in per cent, the probe's own temperature, from which respd works out mg/L.
    temperature_c: float | None = None


def bad(unit: str, *flags: str) -> Reading:
    return Reading(None, unit, "bad", flags)


def doubted(reading: Reading, *flags: str) -> Reading:
    """The reading with these doubts added, if there are any."""
    if not flags or reading.value is None:
        return reading
    return replace(reading, quality="uncertain", flags=(*reading.flags, *flags))


@dataclass(frozen=True)
class Inspection:
    """What an instrument says about itself, and what in its set-up will spoil measurements."""

    facts: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    # Conditions that its DO rests on, by the respirometer's key for each.
    assumes: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Channel:
    """Something a device measures or switches. A binary channel reads and takes 0 or 1.

    A reading may come in any unit that converts to `unit`. Channels of one unit on a bus that
    have the same `terminal` are the same thing under two names.
    """

    unit: str = ""
    writable: bool = False
    binary: bool = False
    terminal: str | None = None
    # The smallest change that it can take, if it holds whole numbers.
    step: float | None = None


def _is_plain(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][\w-]*", name):
        raise ValueError("a channel's name is letters and digits, with '_' or '-' between")
    return name


ChannelName = Annotated[str, AfterValidator(_is_plain)]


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
