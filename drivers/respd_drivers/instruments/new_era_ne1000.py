"""Drives New Era NE-1000 syringe pumps, by their manual. No captured reply was seen."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from pydantic import Field

from respd_drivers.base import (
    Channel,
    DeviceError,
    DeviceSettings,
    FactoryLine,
    GarbledError,
    NoReplyError,
    Reading,
    RefusedError,
)
from respd_drivers.buses.text import LONGEST_LINE_BYTES, Conversation, TextBus
from respd_drivers.driver import Dispenser, Driver
from respd_drivers.instruments._new_era import Reply, four_digits, packet, replies_in

_ALARMS = {"R": "was reset", "S": "stalled", "T": "lost its link", "E": "has a program error"}
_MILLILITRES = {"ML": 1.0, "UL": 0.001}
_PAUSED, _STOPPED = "P", "S"


class SyringePumpSettings(DeviceSettings):
    """The config table of a New Era syringe pump."""

    address: int = Field(0, ge=0, le=99, description="The pump's address on the line.")
    diameter_mm: float | None = Field(
        None, ge=0.1, le=50, description="The syringe's inside diameter. Unset, as set on the pump."
    )
    flow_ml_min: float | None = Field(
        None, ge=0.0001, le=200, description="The flow of a dose. Unset, as set on the pump."
    )
    safe_mode_s: int = Field(
        10,
        ge=0,
        le=255,
        description="The pump stops if it hears nothing for this long. 0 is never.",
    )


class SyringePump(Driver[SyringePumpSettings, TextBus[Any]], Dispenser):
    """Drives a New Era NE-1000 syringe pump, which measures out its own doses."""

    settings_type = SyringePumpSettings
    bus_type = TextBus
    factory_line = FactoryLine((19200,))
    # Safe mode survives a power cut, so which mode the pump is in has to be found out.
    _in_safe_mode = False
    _mode_is_set = False
    _has_answered = False
    # Since `arm`. The one reply that tells of a reset may be among those lost.
    _was_reset = _lost_a_reply = False
    _dose_ml = 0.0

    @classmethod
    def channels(cls, settings: SyringePumpSettings) -> Mapping[str, Channel]:
        return {"run": Channel(writable=True, binary=True, is_command=True)}

    async def read(self, channels: Sequence[str]) -> Mapping[str, Reading]:
        return {"run": Reading(int((await self.ask("DIS")).status not in (_PAUSED, _STOPPED)), "")}

    async def write(self, channel: str, value: float, limit_s: float | None = None) -> None:
        if value:
            raise DeviceError("a syringe pump runs only for a dose")
        # One stop only pauses, and the next start would finish the old dose.
        if (await self.ask("STP", is_write=True)).status == _PAUSED:
            await self.ask("STP", is_write=True)

    async def arm(self, volume_ml: float) -> None:
        settings = self.settings
        if (await self.ask("DIS")).status == _PAUSED:
            await self.ask("STP", is_write=True)
        if not self._mode_is_set or self._in_safe_mode != bool(settings.safe_mode_s):
            await self.ask(f"SAF{settings.safe_mode_s}")
            self._in_safe_mode, self._mode_is_set = bool(settings.safe_mode_s), True
        # RUN starts the pump's stored program, and RAT, VOL and DIR change only its selected phase.
        # So the program is cut down to one phase of pumping, which is left selected, and a stop.
        for command in ("PHN2", "FUNSTP", "PHN1", "FUNRAT"):
            await self.ask(command)
        try:
            if settings.diameter_mm is not None:
                await self.ask(f"DIA{four_digits(settings.diameter_mm)}")
            if (flow := settings.flow_ml_min) is not None:
                rate = f"{four_digits(flow)}MM" if flow >= 1 else f"{four_digits(flow * 1000)}UM"
                await self.ask(f"RAT{rate}")
            # Whether a volume is in mL or µL depends on the syringe.
            if (unit := (await self.ask("VOL")).data[-2:]) not in _MILLILITRES:
                raise GarbledError(f"the pump's volume unit is {unit!r}")
            volume = four_digits(volume_ml / _MILLILITRES[unit])
        except ValueError as error:
            raise RefusedError(str(error)) from None
        self._was_reset = self._lost_a_reply = False
        self._dose_ml, self.complaint = volume_ml, ""
        for command in (f"VOL{volume}", "DIRINF", "CLDINF"):
            await self.ask(command)
        if self._was_reset:
            raise RefusedError("the pump was reset while it was being set up")

    async def fire(self) -> None:
        _accept("RUN", await self._send("RUN", is_write=True))

    async def delivered_ml(self) -> float:
        data = (await self.ask("DIS")).data
        if self._was_reset:
            raise DeviceError("the pump was reset during the dose")
        if not (found := re.fullmatch(r"I(\d+\.?\d*)W[\d.]+(ML|UL)", data)):
            raise GarbledError(f"the pump answered DIS with {data!r}")
        volume_ml = float(found[1]) * _MILLILITRES[found[2]]
        if self._lost_a_reply and volume_ml < 0.99 * self._dose_ml:
            raise DeviceError("the pump was out of reach, and may have restarted its count")
        return volume_ml

    async def ask(self, command: str, is_write: bool = False) -> Reply:
        """Send a command that is harmless to repeat, and see it carried out."""
        reply = await self._send_in_either_mode(command, is_write)
        if reply.alarm:  # it is reported once, in place of carrying out the command
            reply = await self._send(command, is_write)
        if command == "STP" and reply.status == _STOPPED:
            return reply
        return _accept(command, reply)

    async def _send_in_either_mode(self, command: str, is_write: bool) -> Reply:
        likely = self._in_safe_mode
        for _ in range(2 if self._has_answered else 1):
            with suppress(NoReplyError):
                return await self._send(command, is_write)
        self._in_safe_mode, self._has_answered = not likely, False
        try:
            return await self._send(command, is_write)
        except NoReplyError:
            self._in_safe_mode = likely
            raise

    async def _send(self, command: str, is_write: bool) -> Reply:
        address = self.settings.address

        def own(received: bytes) -> list[Reply]:
            replies = [reply for reply in replies_in(received) if reply.address == address]
            self._was_reset |= any(reply.alarm == "R" for reply in replies)
            for reply in replies:
                if reply.alarm:
                    self.complaint = f"the pump {_ALARMS.get(reply.alarm, 'has an alarm')}"
            return replies

        async def talk(conversation: Conversation) -> Reply:
            own(conversation.unprompted)
            sent, received = packet(f"{address}{command}", self._in_safe_mode), b""
            conversation.send_bytes(sent)
            while not (replies := own(received.replace(sent, b""))):
                received = received[-LONGEST_LINE_BYTES:] + await conversation.receive_bytes()
            self._in_safe_mode, self._has_answered = replies[-1].in_safe_mode, True
            return replies[-1]

        try:
            return await self.bus.converse(talk, address, is_write=is_write)
        except DeviceError:
            self._lost_a_reply = True
            raise


def _accept(command: str, reply: Reply) -> Reply:
    if reply.alarm:
        raise RefusedError(
            f"the pump {_ALARMS.get(reply.alarm, 'has an alarm')}, and ignored {command}"
        )
    if reply.data.startswith("?"):
        raise RefusedError(f"the pump answered {command} with {reply.data}")
    return reply


DRIVER = SyringePump
