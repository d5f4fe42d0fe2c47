"""Speaks Modbus over TCP, over a serial line, and as RTU frames over TCP.

The requests are built here and not by pymodbus's clients, because those resend writes, can hand a
late RTU reply to the next request, and stop reconnecting in some cases.
"""

import asyncio
from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Literal, TypeVar

from pydantic import Field

from respd_drivers.base import DeviceSettings, GarbledError, NoReplyError
from respd_drivers.bus import Bus, SettingsT
from respd_drivers.links import Link, OpenLink, SerialSettings, TcpSettings
from respd_drivers.modbus.frames import (
    find_rtu_reply,
    is_whole_rtu_reply,
    rtu_frame,
    take_tcp_reply,
    tcp_frame,
)
from respd_drivers.modbus.requests import Request
from respd_drivers.unlabelled import DamagedReplyError, UnlabelledBus, UnlabelledSettings

_MOST_SEARCHED_BYTES = 1024
# From the Modbus serial line specification, which fixes the gap at this above 19200 baud.
_BITS_PER_CHARACTER = 11
_SHORTEST_GAP_S = 0.00175


class ModbusDeviceSettings(DeviceSettings):
    """The settings of a device on any Modbus bus."""

    address: int = Field(1, ge=0, le=255, description="The unit's address on its bus.")


class ModbusBus(Bus[SettingsT], ABC):
    """What a driver sees of Modbus, whichever way the frames travel."""

    async def ask(self, unit: int, request: Request) -> bytes:
        """Send a request, and return the data of the reply. A write is sent at most once."""

        async def exchange(link: Link) -> bytes:
            return request.data(unit, await self._converse(unit, request, link))

        return await self.transact(unit, exchange, request.is_write)

    @abstractmethod
    async def _converse(self, unit: int, request: Request, link: Link) -> bytes:
        """Send the request, and return the PDU of a reply that fits it."""

    def _no_reply(self, unit: int, received: bytes = b"") -> NoReplyError:
        heard = f", only the bytes {received[:24].hex(' ')}" if received else ""
        error = NoReplyError(f"no reply from unit {unit} in {self.settings.timeout_s:g} s{heard}")
        error.was_garbled = bool(received)
        return error


class ModbusTcpSettings(TcpSettings):
    """The settings of a `modbus-tcp` bus."""

    port: int = Field(502, ge=0, le=65535, description=TcpSettings.model_fields["port"].description)


class ModbusTcpBus(ModbusBus[ModbusTcpSettings]):
    """Modbus TCP, where a reply is matched to its request by the transaction id."""

    settings_type = ModbusTcpSettings
    _transaction = 0

    async def _converse(self, unit: int, request: Request, link: Link) -> bytes:
        self._transaction = self._transaction % 0xFFFF + 1
        link.take()
        received = bytearray()
        link.send(tcp_frame(self._transaction, unit, request.pdu))
        try:
            async with asyncio.timeout(self.settings.timeout_s):
                while (reply := take_tcp_reply(received, self._transaction, unit, request)) is None:
                    received += await link.receive()
        except TimeoutError:
            raise self._no_reply(unit, bytes(received)) from None
        except GarbledError:
            link.fail("out of step")
            raise
        return reply


class RtuOptions(UnlabelledSettings):
    """The settings that both kinds of RTU bus have."""

    echo: bool = Field(False, description="The converter repeats each request ahead of its reply.")


class RtuSerialSettings(SerialSettings, RtuOptions):
    """The settings of a `modbus-rtu` bus."""

    data_bits: Literal[8] = Field(8, description="Modbus RTU always has 8 bits in a character.")

    @property
    def gap_s(self) -> float:
        """The silence between frames: 3.5 characters, as the specification demands."""
        return max(_SHORTEST_GAP_S, 3.5 * _BITS_PER_CHARACTER / self.baud)


class RtuOverTcpSettings(TcpSettings, RtuOptions):
    """The settings of a `modbus-rtu-over-tcp` bus."""

    @property
    def gap_s(self) -> float:
        """The silence between frames. The gateway's baud rate is taken to be 9600."""
        return 3.5 * _BITS_PER_CHARACTER / 9600


RtuSettingsT = TypeVar("RtuSettingsT", bound=RtuSerialSettings | RtuOverTcpSettings)


class _RtuBus(UnlabelledBus[RtuSettingsT], ModbusBus[RtuSettingsT]):
    """Modbus RTU, which also copes with a converter that echoes each request."""

    def __init__(
        self, name: str, settings: RtuSettingsT, open_link: OpenLink | None = None
    ) -> None:
        super().__init__(name, settings, open_link)
        self._heard_echo = False

    def _gap_s(self) -> float:
        return self.settings.gap_s

    async def _converse(self, unit: int, request: Request, link: Link) -> bytes:
        once = partial(self._converse_once, unit, request, link)
        return await self._in_step(unit, link, once, request.is_write, self.settings.timeout_s)

    async def _converse_once(self, unit: int, request: Request, link: Link) -> bytes:
        frame = rtu_frame(unit, request.pdu)
        # Where the request would pass for its own reply, only other requests can reveal an echo.
        reveals_echo = not request.fits(request.pdu)
        awaits_echo = self.settings.echo or (self._heard_echo and not reveals_echo)
        link.take()
        link.send(frame)
        received, reply, echoed = b"", None, False
        try:
            async with asyncio.timeout(self.settings.timeout_s):
                while reply is None:
                    received = received[-_MOST_SEARCHED_BYTES:] + await link.receive()
                    if not echoed and (awaits_echo or reveals_echo) and frame in received:
                        received, echoed = received.partition(frame)[2], True
                    if echoed or not awaits_echo:
                        reply = find_rtu_reply(received, unit, request)
        except TimeoutError:
            if is_whole_rtu_reply(received, unit, request):
                raise DamagedReplyError(f"the reply of unit {unit} has a bad CRC") from None
            raise self._no_reply(unit, received) from None
        finally:
            if reveals_echo and (echoed or reply):
                self._heard_echo = echoed
        self.keep_quiet(self.settings.gap_s)
        return reply


class ModbusRtuBus(_RtuBus[RtuSerialSettings]):
    """Modbus RTU on a serial port."""

    settings_type = RtuSerialSettings


class ModbusRtuOverTcpBus(_RtuBus[RtuOverTcpSettings]):
    """Modbus RTU through a gateway that passes the frames on unchanged."""

    settings_type = RtuOverTcpSettings


BUSES: dict[str, type[Bus[Any]]] = {
    "modbus-tcp": ModbusTcpBus,
    "modbus-rtu": ModbusRtuBus,
    "modbus-rtu-over-tcp": ModbusRtuOverTcpBus,
}
