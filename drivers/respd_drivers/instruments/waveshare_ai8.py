"""Reads 4-20 mA transducers through a Waveshare Modbus RTU Analog Input 8CH, by its wiki."""

import asyncio
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

from pydantic import Field

from respd_drivers.base import (
    Channel,
    ChannelName,
    NoReplyError,
    Reading,
    StrictSettings,
    bad,
    mark_uncertain,
)
from respd_drivers.buses.modbus import ModbusDeviceSettings
from respd_drivers.modbus.mapped import MappedDriver, Point

_INPUTS = range(1, 9)
_MODES = 0x1000
_FROM_ZERO_MA, _FROM_FOUR_MA = 2, 3
_MODES_HOLD_S, _MODES_RETRY_S = 60.0, 10.0
# Transmitters signal a fault below 3.6 or above 21 mA, and measure from 3.8 to 20.5.
_BROKEN_MA, _FAULT_MA = 3.6, 21.0
_LOWEST_MA, _HIGHEST_MA = 3.8, 20.5


class Transducer(StrictSettings):
    """The input that one 4-20 mA transducer is wired to, and its range."""

    input: int = Field(ge=1, le=8, description="The board's input, from 1.")
    low: float = Field(description="The value at 4 mA.")
    high: float = Field(description="The value at 20 mA.")
    unit: str = Field(description="The unit of `low` and `high`.")


class Ai8Settings(ModbusDeviceSettings):
    """The settings of a `waveshare-ai8` device."""

    channels: dict[ChannelName, Transducer] = Field(
        {
            f"input{number}": Transducer(input=number, low=4, high=20, unit="mA")
            for number in _INPUTS
        },
        description="A table of the keys below for each transducer. By default `input1` to "
        "`input8`, in mA.",
    )


class Ai8(MappedDriver[Ai8Settings]):
    """Scales each current to its transducer's range, and detects a broken loop."""

    settings_type = Ai8Settings
    _modes: Mapping[str, Reading] = {}
    _modes_read_at = -math.inf

    @classmethod
    def points(cls, settings: Ai8Settings) -> Mapping[str, Point]:
        modes = {f"_mode{n}": Point("holding", _MODES + n - 1, block=(_MODES, 8)) for n in _INPUTS}
        return modes | {
            name: Point("input", transducer.input - 1, scale=0.001, block=(0, 8))
            for name, transducer in settings.channels.items()
        }

    @classmethod
    def channels(cls, settings: Ai8Settings) -> Mapping[str, Channel]:
        return {name: Channel(transducer.unit) for name, transducer in settings.channels.items()}

    async def read(self, channels: Sequence[str]) -> Mapping[str, Reading]:
        if (now := asyncio.get_running_loop().time()) > self._modes_read_at + _MODES_HOLD_S:
            # Without an answer the modes stay as last read.
            with suppress(NoReplyError):
                self._modes = await self.fetch(f"_mode{number}" for number in _INPUTS)
            self._modes_read_at = now if self._modes else now - _MODES_HOLD_S + _MODES_RETRY_S
        return await super().read(channels)

    async def judge(self, channel: str, values: Mapping[str, Reading]) -> Reading:
        transducer, milliamps = self.settings.channels[channel], values[channel].value
        mode = self._modes.get(f"_mode{transducer.input}", bad("")).value
        unit = transducer.unit
        if milliamps is None:
            return bad(unit, *values[channel].flags)
        if mode not in (_FROM_ZERO_MA, _FROM_FOUR_MA, None):
            return bad(unit, "not_in_current_mode")
        if not _BROKEN_MA < milliamps < _FAULT_MA:
            return bad(unit, "broken_loop" if milliamps <= _BROKEN_MA else "transducer_fault")
        flags = {
            "mode_unknown": mode is None,
            "may_be_broken_loop": mode == _FROM_FOUR_MA and milliamps == 4,
            "at_range_limit": not _LOWEST_MA < milliamps < _HIGHEST_MA,
        }
        value = transducer.low + (milliamps - 4) / 16 * (transducer.high - transducer.low)
        reading = Reading(float(f"{value:.12g}"), unit)
        return mark_uncertain(reading, *(flag for flag, applies in flags.items() if applies))


DRIVER = Ai8
