"""Any Modbus device, with its register map given in the config."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from respd_drivers.base import Channel, DeviceError, Reading, StrictSettings
from respd_drivers.buses.modbus import ModbusBus, ModbusDeviceSettings
from respd_drivers.driver import Driver
from respd_drivers.modbus import numbers, requests
from respd_drivers.modbus.requests import BIT_TABLES, ExceptionReplyError, Table


class ChannelSettings(StrictSettings):
    table: Table = Field(description="Coils and holding registers can also be written.")
    address: int = Field(
        alias="register",
        ge=0,
        le=65535,
        description="The address on the wire, from 0: a manual's 40001 is holding register 0.",
    )
    type: numbers.NumberType = Field("uint16", description="For registers only.")
    order: numbers.Order = Field(
        "ABCD", description="The bytes as sent, where A is the most significant."
    )
    scale: float = Field(1.0, description="The value is the number times this, plus `offset`.")
    offset: float = Field(0.0, description="Added after scaling.")
    unit: str = Field("", description="The unit of that value, which respd converts to its own.")

    @property
    def is_bit(self) -> bool:
        return self.table in BIT_TABLES

    @property
    def end(self) -> int:
        return self.address + (1 if self.is_bit else numbers.register_count(self.type))

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.is_bit and (keys := self.model_fields_set - {"table", "address"}):
            raise ValueError(f"a {self.table} is a single bit, and takes no {min(keys)}")
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        if self.end > 65536:
            raise ValueError(f"register {self.address} leaves no room for {self.type}")
        return self


class GenericSettings(ModbusDeviceSettings):
    channels: dict[str, ChannelSettings] = Field(
        min_length=1, description="A table of the keys below for each channel."
    )
    registers_per_read: int = Field(
        32, ge=1, le=125, description="Adjacent channels are read together, up to this many."
    )

    @field_validator("channels")
    @classmethod
    def _names_are_plain(cls, channels: dict[str, ChannelSettings]) -> dict[str, ChannelSettings]:
        for name in channels:
            if not re.fullmatch(r"[\w-]+", name):
                raise ValueError(f"a name has only letters, digits, '_' and '-', unlike {name!r}")
        return channels


class ModbusGeneric(Driver[GenericSettings, ModbusBus[Any]]):
    settings_type = GenericSettings
    bus_type = ModbusBus

    @classmethod
    def channels(cls, settings: GenericSettings) -> Mapping[str, Channel]:
        return {
            name: Channel(channel.unit, channel.table in ("coil", "holding"), channel.is_bit)
            for name, channel in settings.channels.items()
        }

    async def read(self, channels: Sequence[str]) -> Mapping[str, Reading]:
        readings: dict[str, Reading] = {}
        for block in self._blocks(channels):
            readings |= await self._read_block(block)
        return readings

    async def write(self, channel: str, value: float) -> None:
        target = self.settings.channels[channel]
        if target.table == "coil" and value in (0, 1):
            request = requests.write_coil(target.address, bool(value))
        elif target.table == "holding":
            try:
                number = (value - target.offset) / target.scale
                registers = numbers.encode(number, target.type, target.order)
            except ValueError as error:
                raise DeviceError(f"{channel} cannot take {value:g}: {error}") from None
            request = requests.write_registers(target.address, registers)
        else:
            raise DeviceError(f"{channel} cannot take {value:g}")
        await self.bus.ask(self.settings.address, request)

    def _blocks(self, names: Iterable[str]) -> list[dict[str, ChannelSettings]]:
        """Runs of channels with no gap between them, as a device may refuse to read a gap."""
        wanted = ((name, self.settings.channels[name]) for name in names)
        blocks: list[dict[str, ChannelSettings]] = []
        table, start, end = "", 0, 0
        for name, channel in sorted(wanted, key=lambda item: (item[1].table, item[1].address)):
            too_long = channel.end - start > self.settings.registers_per_read
            if channel.table != table or channel.address > end or too_long:
                blocks.append({})
                table, start, end = channel.table, channel.address, channel.end
            blocks[-1][name] = channel
            end = max(end, channel.end)
        return blocks

    async def _read_block(self, block: Mapping[str, ChannelSettings]) -> dict[str, Reading]:
        first = next(iter(block.values()))
        count = max(channel.end for channel in block.values()) - first.address
        try:
            request = requests.read(first.table, first.address, count)
            data = await self.bus.ask(self.settings.address, request)
        except ExceptionReplyError as error:
            if len(block) == 1:
                return dict.fromkeys(block, Reading(None, first.unit, "bad", (error.flag,)))
            # One refused channel must not cost its neighbours their readings.
            readings: dict[str, Reading] = {}
            for name, channel in block.items():
                readings |= await self._read_block({name: channel})
            return readings
        return {name: _reading(channel, data, first.address) for name, channel in block.items()}


def _reading(channel: ChannelSettings, data: bytes, start: int) -> Reading:
    at = channel.address - start
    if channel.is_bit:
        return Reading(data[at // 8] >> at % 8 & 1, "")
    value = numbers.decode(data[2 * at : 2 * (channel.end - start)], channel.type, channel.order)
    if (channel.scale, channel.offset) != (1, 0):
        # Twelve digits drop the binary noise that scaling adds.
        value = float(f"{value * channel.scale + channel.offset:.12g}")
    if not math.isfinite(value):
        return Reading(None, channel.unit, "bad", ("not_a_number",))
    return Reading(value, channel.unit)


DRIVER = ModbusGeneric
