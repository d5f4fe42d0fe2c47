"""Reads an oxygen sensor on a WTW or YSI IQ SensorNet, such as the FDO or TriOxmatic 700 IQ.

The registers are those of WTW's MIQ/2-MOD manual ba75973e01, pages 17-24. The status bits are from
the sensors' manuals, ba76014e03 and ba76013e01.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

from pydantic import Field

from respd_drivers.base import Channel, Inspection, Reading, bad, mark_uncertain
from respd_drivers.buses.modbus import ModbusDeviceSettings
from respd_drivers.instruments._transmitter import DO_UNIT_MEANING, DoUnit, FirstCodes, in_celsius
from respd_drivers.modbus.mapped import MappedDriver, Point

REGISTERS_PER_SENSOR = 8
# The model codes of oxygen sensors were not seen. This one, from the manual's example, is not one.
TURBIDITY_MODEL = 0x0401
_MEASURING, _VALID = 2, 1
_SENSOR_STATES = {0: "no_sensor", 1: "sensor_inactive", 5: "cleaning_hold"}
_VALUE_STATES = {2: "outside_measuring_range", 3: "no_measurement", 4: "not_measured"}
_HARDWARE_FAULT = 0x1
# On the FDO a cap that is missing, leaking or spent; on the TriOxmatic its electrolyte or membrane.
_CAP_FAULTS = 0x6
_HEADER = ("_sensor", "_model", "_status", "_mode")


class IqSensorNetSettings(ModbusDeviceSettings):
    """The settings of a `wtw-iq-sensornet` device."""

    sensor: int = Field(1, ge=1, le=255, description="The sensor's number: 1 for S01.")
    do_unit: DoUnit = Field("mg/L", description=DO_UNIT_MEANING)
    temperature_unit: Literal["°C", "°F"] = Field(
        "°C", description="The unit of temperature on the transmitter's display."
    )


class IqSensorNet(MappedDriver[IqSensorNetSettings]):
    """Reads one sensor's main value as DO and its second as temperature, while it is measuring."""

    settings_type = IqSensorNetSettings

    @classmethod
    def points(cls, settings: IqSensorNetSettings) -> Mapping[str, Point]:
        start = REGISTERS_PER_SENSOR * (settings.sensor - 1)
        word = Point("input", start, block=(start, REGISTERS_PER_SENSOR))
        value = replace(word, type="float32")
        return {name: replace(word, address=start + n) for n, name in enumerate(_HEADER)} | {
            "do": replace(value, address=start + 4, unit=settings.do_unit),
            "temperature": replace(value, address=start + 6, unit=settings.temperature_unit),
        }

    @classmethod
    def channels(cls, settings: IqSensorNetSettings) -> Mapping[str, Channel]:
        return {"do": Channel("mg/L"), "temperature": Channel("°C")}

    def needs(self, channel: str) -> Sequence[str]:
        return (*_HEADER, "temperature")

    async def judge(self, channel: str, values: Mapping[str, Reading]) -> Reading:
        reading = values[channel]
        if values["_sensor"].value is None:
            return reading
        sensor, model, status, mode = (int(values[name].value or 0) for name in _HEADER)
        value_state = (mode >> 4 if channel == "do" else mode) & 0xF
        if fault := self._fault(sensor, model, status & ~(0 if channel == "do" else _CAP_FAULTS)):
            return bad(reading.unit, fault)
        if value_state != _VALID:
            return bad(reading.unit, _VALUE_STATES.get(value_state, "no_measurement"))
        if channel != "do":
            return reading
        if self._first_modes.has_changed(channel, mode >> 8):
            return bad(reading.unit, "unit_changed")
        reading = replace(
            reading, temperature_c=in_celsius(await self.judge("temperature", values))
        )
        return mark_uncertain(reading, "sensor_warning") if status else reading

    async def inspect(self) -> Inspection:
        found = await self.fetch(_HEADER)
        if (model := found["_model"].value) is None:
            return Inspection()
        mode = int(found["_mode"].value or 0) >> 8
        return Inspection({"model code": f"{int(model):#06x}", "measuring mode": str(mode)})

    @cached_property
    def _first_modes(self) -> FirstCodes:
        return FirstCodes()

    def _fault(self, sensor: int, model: int, status: int) -> str | None:
        number, state = divmod(sensor, 256)
        # During cleaning the value is frozen, and still marked as valid.
        if state != _MEASURING:
            return _SENSOR_STATES.get(state, "not_measuring")
        if number != self.settings.sensor:
            return "wrong_device"
        if model == TURBIDITY_MODEL:
            return "not_an_oxygen_sensor"
        if status & _HARDWARE_FAULT:
            return "sensor_error"
        return "cap_off_or_spent" if status & _CAP_FAULTS else None


DRIVER = IqSensorNet
