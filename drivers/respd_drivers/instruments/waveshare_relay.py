"""Waveshare Modbus RTU Relay boards, protocol V2 and later."""

import math
import struct
from collections.abc import Mapping

from pydantic import Field

from respd_drivers.buses.modbus import ModbusDeviceSettings
from respd_drivers.modbus.mapped import MappedDriver, Point
from respd_drivers.modbus.requests import Request

_WRITE_COIL = 5
_FLASH_ON = 0x0200
_LONGEST_FLASH_TENTHS = 0x7FFF


class RelaySettings(ModbusDeviceSettings):
    relays: int = Field(8, ge=1, le=32, description="How many it has: channels `relay1` and up.")
    use_timer: bool = Field(
        True, description="Have the board itself end a spell on that has a limit."
    )


class RelayBoard(MappedDriver[RelaySettings]):
    settings_type = RelaySettings

    @classmethod
    def points(cls, settings: RelaySettings) -> Mapping[str, Point]:
        return {
            f"relay{coil + 1}": Point("coil", coil, writable=True, block=(0, settings.relays))
            for coil in range(settings.relays)
        }

    async def write(self, channel: str, value: float, limit_s: float | None = None) -> None:
        tenths = 0 if limit_s is None else max(1, math.ceil(round(limit_s * 10, 6)))
        if value == 1 and self.settings.use_timer and 0 < tenths <= _LONGEST_FLASH_TENTHS:
            # Not legal Modbus: a coil's value is a time here, so no library builds this request.
            coil = _FLASH_ON + int(channel.removeprefix("relay")) - 1
            pdu = struct.pack(">BHH", _WRITE_COIL, coil, tenths)
            await self.ask(Request(pdu, pdu, is_write=True))
        else:
            await super().write(channel, value)


DRIVER = RelayBoard
