"""Drives any Modbus device, with its register map given in the config."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from respd_drivers.base import Channel, ChannelName, DeviceError, Reading, StrictSettings, bad
from respd_drivers.buses.modbus import ModbusBus, ModbusDeviceSettings
from respd_drivers.modbus import numbers
from respd_drivers.modbus.mapped import MappedDriver, Point
from respd_drivers.modbus.requests import BIT_TABLES, Table

_NUMBER_KEYS = {"type", "order", "scale", "offset", "unit"}


class StatusSettings(StrictSettings):
    """A register that says whether a channel's value can be used."""

    address: int = Field(alias="register", ge=0, le=65535, description="The address on the wire.")
    accept: list[Annotated[int, Field(ge=0, le=0xFFFF)]] = Field(
        min_length=1, description="The values that mean good. Any other makes the reading bad."
    )
    mask: int = Field(
        0xFFFF,
        ge=1,
        le=0xFFFF,
        description="The bits to look at. The others count as 0, and nothing is shifted.",
    )
    table: Table | None = Field(None, description="By default the channel's own table.")

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if outside := [value for value in self.accept if value & ~self.mask]:
            raise ValueError(
                f"accept has {outside[0]:#x}, which the mask {self.mask:#x} can never leave; "
                "write the bits where they stand in the register"
            )
        return self


class ReadBackSettings(StrictSettings):
    """The bit that shows a switch's state, where its own register must not be read."""

    address: int = Field(alias="register", ge=0, le=65535, description="The holding register.")
    bit: int = Field(ge=0, le=15, description="The bit in it, where 0 is the lowest.")


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


class ChannelSettings(StrictSettings):
    """Where one channel is in the device's registers, and how its value is coded."""

    table: Table = Field(description="Coils and holding registers can also be written.")
    address: int = Field(
        alias="register",
        ge=0,
        le=65535,
        description="The address on the wire, from 0: a manual's 40001 is holding register 0.",
    )
    type: numbers.NumberType = Field("uint16", description="The type of number, for a register.")
    order: numbers.Order = Field(
        "ABCD", description="The bytes as sent, where A is the most significant."
    )
    scale: float = Field(1.0, description="The value is the number times this, plus `offset`.")
    offset: float = Field(0.0, description="Added after scaling.")
    unit: str = Field("", description="The unit of that value, which respd converts to its own.")
    status: Annotated[list[StatusSettings], BeforeValidator(_as_list)] = Field(
        [], description="A register that says whether the value is valid, or a list of them."
    )
    switch: bool = Field(False, description="This holding register is a switch, set to 0 or 1.")
    read_back: ReadBackSettings | None = Field(
        None, description="For a switch, the `register` and `bit` from which its state is read."
    )

    @property
    def point(self) -> Point:
        """The channel as an entry of a register map."""
        keys = self.model_dump(include={"table", "address", *_NUMBER_KEYS})
        return Point(**keys, writable=self.table in ("coil", "holding"))

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        number_keys = self.model_fields_set & _NUMBER_KEYS
        if self.table in BIT_TABLES and number_keys:
            raise ValueError(f"a {self.table} is a single bit, and takes no {min(number_keys)}")
        if self.switch and self.table != "holding":
            raise ValueError("switch is only for a holding register")
        if self.switch and number_keys:
            raise ValueError(f"a switch is 0 or 1, and takes no {min(number_keys)}")
        if self.read_back and not self.switch:
            raise ValueError("read_back needs switch = true")
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        if self.point.end > 65536:
            raise ValueError(f"register {self.address} leaves no room for {self.type}")
        return self


class GenericSettings(ModbusDeviceSettings):
    """The settings of a `modbus-generic` device."""

    channels: dict[ChannelName, ChannelSettings] = Field(
        min_length=1, description="A table of the keys below for each channel."
    )
    registers_per_read: int = Field(
        32, ge=1, le=125, description="Adjacent channels are read together, up to this many."
    )
    write_function: Literal[6, 16] = Field(
        6, description="The function that writes a single register. Some devices have only 16."
    )


class ModbusGeneric(MappedDriver[GenericSettings]):
    """Reads and writes the channels that the config describes."""

    settings_type = GenericSettings

    def __init__(self, settings: GenericSettings, bus: ModbusBus[Any]) -> None:
        super().__init__(settings, bus)
        self.registers_per_read = settings.registers_per_read
        self.always_function_16 = settings.write_function == 16

    @classmethod
    def points(cls, settings: GenericSettings) -> Mapping[str, Point]:
        points = {}
        for name, channel in settings.channels.items():
            points[name] = channel.point
            for number, status in enumerate(channel.status):
                table = status.table or channel.table
                points[f"_{name} status {number}"] = Point(table, status.address)
            if channel.read_back:
                points[f"_{name} state"] = Point("holding", channel.read_back.address)
        return points

    @classmethod
    def channels(cls, settings: GenericSettings) -> Mapping[str, Channel]:
        return {
            name: replace(channel, binary=True) if settings.channels[name].switch else channel
            for name, channel in super().channels(settings).items()
        }

    async def read(self, channels: Sequence[str]) -> Mapping[str, Reading]:
        sources = [self._source(name) for name in channels]
        statuses = [point for name in channels for point in self._statuses(name)]
        if not statuses or self.is_one_request([*sources, *statuses]):
            values = before = after = await self.fetch([*sources, *statuses])
        else:
            # A status that changes between two requests must not vouch for the value between them.
            before = await self.fetch(statuses)
            values = await self.fetch(sources)
            after = await self.fetch(statuses)
        return {
            name: self._rejection(name, before)
            or self._rejection(name, after)
            or self._value(name, values)
            for name in channels
        }

    async def write(self, channel: str, value: float, limit_s: float | None = None) -> None:
        if self.settings.channels[channel].switch and value not in (0, 1):
            raise DeviceError(f"{channel} cannot take {value:g}")
        await super().write(channel, value, limit_s)

    def _source(self, name: str) -> str:
        """Name the point from which a channel is read."""
        return f"_{name} state" if self.settings.channels[name].read_back else name

    def _statuses(self, name: str) -> dict[str, StatusSettings]:
        statuses = self.settings.channels[name].status
        return {f"_{name} status {number}": status for number, status in enumerate(statuses)}

    def _rejection(self, name: str, values: Mapping[str, Reading]) -> Reading | None:
        """Return a bad reading if a status of the channel is unreadable or not accepted."""
        unit = self.settings.channels[name].unit
        for point, status in self._statuses(name).items():
            if (found := values[point].value) is None:
                return bad(unit, "status_unreadable", *values[point].flags)
            if int(found) & status.mask not in status.accept:
                return bad(unit, "bad_status", f"register_{status.address}_is_{int(found)}")
        return None

    def _value(self, name: str, values: Mapping[str, Reading]) -> Reading:
        channel, reading = self.settings.channels[name], values[self._source(name)]
        if reading.value is None or not channel.switch:
            return reading
        mask = 1 << channel.read_back.bit if channel.read_back else 0xFFFF
        return Reading(int(bool(int(reading.value) & mask)), "")


DRIVER = ModbusGeneric
