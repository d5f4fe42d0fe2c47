"""Drives Alicat mass flow controllers and meters, in their text protocol.

The commands are those of Alicat's MC series manual, checked against public captures.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import Field

from respd_drivers.base import (
    Channel,
    DeviceError,
    DeviceSettings,
    FactoryLine,
    GarbledError,
    Inspection,
    NoReplyError,
    Reading,
    RefusedError,
    bad,
    mark_uncertain,
)
from respd_drivers.buses.text import Conversation, TextBus
from respd_drivers.driver import Driver

_NUMBER = r"[-+]?\d{1,9}(?:\.\d{1,9})?"
# Four columns, then a controller's set point and any total, then the gas and the flags.
POLL_LINE = rf"((?:{_NUMBER} +){{4,6}})[A-Za-z]\S*((?: +[A-Z][A-Z0-9]{{2}})*)"
_LITRES_AN_HOUR = {"SCCM": 0.06, "SLPM": 60.0, "SLPH": 1.0}
_ZERO_CELSIUS_K = 273.15
_CONVERTER_FAULT, _KEYS_LOCKED, _VALVE_HELD = "ADC", "LCK", "HLD"
# The instrument stores a set point in steps of its range, which we allow to differ by this share.
_SET_POINT_TOLERANCE = 0.01


class AlicatSettings(DeviceSettings):
    """The settings of an `alicat` device."""

    unit_id: str = Field("A", pattern="^[A-Z]$", description="The instrument's letter on the line.")
    flow_unit: Literal["SCCM", "SLPM", "SLPH"] | None = Field(
        None, description="The unit on its display. Unset, a controller is asked for it."
    )
    standard_temperature_c: float = Field(
        25.0, ge=0, le=30, description="The temperature of its standard litre, at 1013.25 hPa."
    )
    pressure_unit: str | None = Field(
        None, description="The unit on its display, such as `psi`. Unset, there is no `pressure`."
    )
    controller: bool = Field(True, description="`false` for a meter, which has no set point.")
    on_flow: float | None = Field(
        None, gt=0, description="In `flow_unit`. Adds the channel `run`: this flow, or none."
    )


@dataclass(frozen=True)
class _Poll:
    """The numbers and the status codes in one line of the instrument's data."""

    numbers: list[float]
    flags: list[str]
    # What the last digit of the set point is worth.
    set_point_step: float


class Alicat(Driver[AlicatSettings, TextBus[Any]]):
    """Reads the flow in normal litres an hour, and sets a controller's set point."""

    settings_type = AlicatSettings
    bus_type = TextBus
    factory_line = FactoryLine((19200,))
    _reported_unit: str | None = None
    _may_be_streaming = False
    # The latest set point as it was asked for, and as the instrument rounded it.
    _accepted: tuple[float, float] | None = None

    @classmethod
    def channels(cls, settings: AlicatSettings) -> Mapping[str, Channel]:
        channels = {"flow": Channel("NL/h"), "temperature": Channel("°C")}
        if settings.pressure_unit is not None:
            channels["pressure"] = Channel(settings.pressure_unit)
        if settings.controller:
            channels["setpoint"] = Channel(writable=True, terminal="set point")
        if settings.controller and settings.on_flow is not None:
            channels["run"] = Channel(
                writable=True, binary=True, terminal="set point", is_command=True
            )
        return channels

    async def read(self, channels: Sequence[str]) -> Mapping[str, Reading]:
        poll = await self._poll("")

        def column(index: int, unit: str, overflow: str = "", factor: float = 1.0) -> Reading:
            if overflow and _CONVERTER_FAULT in poll.flags:
                return bad(unit, "sensor_error")
            if overflow in poll.flags:
                return bad(unit, "over_range")
            if index >= len(poll.numbers):
                return bad(unit, "not_a_controller")
            return Reading(float(f"{poll.numbers[index] * factor:.9g}"), unit)

        # A held valve ignores the set point, which then says nothing of what flows.
        setpoint = bad("", "valve_held") if _VALVE_HELD in poll.flags else column(4, "")
        if self._accepted and setpoint.value == self._accepted[1]:
            # Otherwise the read-back would take the instrument's rounding for a change.
            setpoint = Reading(self._accepted[0], "")
        readings = {
            "pressure": column(0, self.settings.pressure_unit or "", "POV"),
            "temperature": column(1, "°C", "TOV"),
            "setpoint": setpoint,
            "run": setpoint if setpoint.value is None else Reading(int(setpoint.value > 0), ""),
        }
        if "flow" in channels:
            factor = await self._normal_litres_an_hour()
            flow = (
                bad("NL/h", "set_flow_unit") if factor is None else column(3, "NL/h", "MOV", factor)
            )
            # The mass flow is worked out from every other column, so any complaint touches it.
            doubts = (
                "valve_held" if code == _VALVE_HELD else f"status_{code}"
                for code in poll.flags
                if code != _KEYS_LOCKED
            )
            readings["flow"] = mark_uncertain(flow, *doubts)
        return readings

    async def write(self, channel: str, value: float, limit_s: float | None = None) -> None:
        flow = value * (self.settings.on_flow or 0) if channel == "run" else value
        if not 0 <= flow < 1e6:
            raise DeviceError(f"a set point cannot be {flow:g}")
        self._accepted = None
        poll = await self._poll(f"S{flow:.3f}")
        echoed = poll.numbers[4:5]
        allowed = max(_SET_POINT_TOLERANCE * flow, 0.6 * poll.set_point_step)
        # No rounding may turn on into off.
        if not echoed or abs(echoed[0] - flow) > allowed or (echoed[0] > 0) != (flow > 0):
            raise RefusedError(
                f"the set point is {echoed[0] if echoed else 'missing'}, not {flow:g}: is it in "
                "range, and is the set point's source serial rather than analog?"
            )
        self._accepted = flow, echoed[0]

    async def inspect(self) -> Inspection:
        reported = (await self._ask("LS", is_write=False)).split()[-1]
        stated = self.settings.flow_unit
        differs = stated is not None and reported in _LITRES_AN_HOUR and reported != stated
        warning = f"its flow is in {reported}, but flow_unit says {stated}"
        return Inspection({"flow unit": reported}, [warning] if differs else [])

    async def _normal_litres_an_hour(self) -> float | None:
        """Return the NL/h in one of the instrument's units of flow, if that is known."""
        if self.settings.flow_unit is None and self._reported_unit is None:
            try:
                self._reported_unit = (await self._ask("LS", is_write=False)).split()[-1]
            except (RefusedError, NoReplyError):
                self._reported_unit = ""
        factor = _LITRES_AN_HOUR.get(self.settings.flow_unit or self._reported_unit or "")
        # By the gas law, from the instrument's standard temperature to 0 °C.
        to_normal = _ZERO_CELSIUS_K / (_ZERO_CELSIUS_K + self.settings.standard_temperature_c)
        return None if factor is None else factor * to_normal

    async def _poll(self, command: str) -> _Poll:
        line = await self._ask(command, is_write=bool(command))
        if not (found := re.fullmatch(POLL_LINE, line)):
            raise GarbledError(f"not a poll line: {line!r}")
        columns = found[1].split()
        decimals = len(columns[4].partition(".")[2]) if len(columns) > 4 else 0
        return _Poll([float(number) for number in columns], found[2].split(), 10.0**-decimals)

    async def _ask(self, command: str, is_write: bool) -> str:
        unit = self.settings.unit_id

        async def talk(conversation: Conversation) -> str:
            if self._may_be_streaming or conversation.unprompted.count(b"\r") > 1:
                conversation.send(f"@@={unit}")
            conversation.send(unit + command)
            try:
                found = await conversation.match(rf"\?|{unit} +(\S.*)")
            finally:
                self._may_be_streaming = conversation.heard.count(b"\r") > 5
            if found[0] == "?" or found[1] == "?":
                raise RefusedError(f"unit {unit} refused {unit}{command}")
            return found[1]

        return await self.bus.converse(talk, unit, is_write=is_write)


DRIVER = Alicat
