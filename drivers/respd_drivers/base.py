"""Defines the readings, channels, errors and settings that all buses and drivers share."""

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
    """The port or connection cannot be opened, or was lost.

    `errno` is the system's number for why it cannot be opened, where the system gave one.
    """

    flag = "no_link"

    def __init__(self, message: str, errno: int | None = None) -> None:
        super().__init__(message)
        self.errno = errno


class CannotConnectError(LinkError):
    """The port or connection cannot be opened."""


class NoReplyError(DeviceError):
    """The device did not answer in time."""

    flag = "timeout"
    # Whether bytes did arrive, though no reply could be made of them.
    was_garbled = False


class GarbledError(DeviceError):
    """The device answered, but the reply cannot be understood."""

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
    """Return a reading that has no value, with the reasons as its flags."""
    return Reading(None, unit, "bad", flags)


def mark_uncertain(reading: Reading, *flags: str) -> Reading:
    """Return the reading as `uncertain` with these flags added, or unchanged if there are none."""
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
    # The instrument is told to run or to stop, so there is no contact that could be wired inverted.
    is_command: bool = False


@dataclass(frozen=True)
class FactoryLine:
    """The serial settings with which an instrument leaves the factory."""

    # More than one, where it differs between models.
    bauds: tuple[int, ...]
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1


def _is_plain(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][\w-]*", name):
        raise ValueError("a channel's name is letters and digits, with '_' or '-' between")
    return name


ChannelName = Annotated[str, AfterValidator(_is_plain)]


class StrictSettings(BaseModel):
    """The base of all settings here. It refuses unknown keys, wrong types and NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class BusSettings(StrictSettings):
    """The keys that every table under `buses` has."""

    protocol: str = Field(description="How the bus is spoken.")
    timeout_s: float = Field(
        1.0, gt=0, le=60, description="How long to wait for a connection, and for a reply."
    )


class DeviceSettings(StrictSettings):
    """The keys that every table under `devices` has. A driver's settings add to them."""

    driver: str = Field(description="The kind of instrument.")
    bus: str = Field(description="The name of its table under `buses`.")
