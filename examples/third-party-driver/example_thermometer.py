"""A driver for a made-up thermometer, which answers `T?` with `T=21.5`, or with `T=OPEN`."""

from collections.abc import Mapping, Sequence
from typing import Any

from respd_drivers import Channel, Conversation, DeviceSettings, Driver, Reading, TextBus


class Thermometer(Driver[DeviceSettings, TextBus[Any]]):
    settings_type = DeviceSettings
    bus_type = TextBus

    @classmethod
    def channels(cls, settings: DeviceSettings) -> Mapping[str, Channel]:
        return {"temperature": Channel("°C")}

    async def read(self, channels: Sequence[str]) -> Mapping[str, Reading]:
        async def talk(conversation: Conversation) -> str:
            conversation.send("T?")
            return (await conversation.match(r"T=(-?\d{1,3}\.\d|OPEN)"))[1]

        answer = await self.bus.converse(talk)
        if answer == "OPEN":
            return {"temperature": Reading(None, "°C", "bad", ("no_sensor",))}
        return {"temperature": Reading(float(answer), "°C")}
