"""Opens byte streams to instruments, over TCP and serial ports."""

import asyncio
import errno
import os
import termios
from abc import abstractmethod
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Literal

import serial
from pydantic import Field

from respd_drivers.base import BusSettings, LinkError

# A device that talks without end must not fill the memory: only the newest bytes are kept.
_MOST_UNREAD = 4096

# Is shown every byte, with ">" for sent and "<" for received.
Tap = Callable[[str, bytes], None]


class Link:
    """An open stream of bytes to the devices of a bus.

    Its transport calls `feed` and `fail`, and its bus does the rest.
    """

    def __init__(self, write: Callable[[bytes], object], close: Callable[[], object]) -> None:
        self._write = write
        self._close = close
        self._unread = bytearray()
        self._arrived = asyncio.Event()
        self.failure: str | None = None
        self.tap: Tap | None = None

    def feed(self, data: bytes) -> None:
        """Add bytes that have arrived, and wake whoever waits for them."""
        if self.tap:
            self.tap("<", data)
        self._unread += data
        del self._unread[:-_MOST_UNREAD]
        self._arrived.set()

    def fail(self, cause: str) -> None:
        """Close the stream, and wake whoever waits on it."""
        if self.failure is None:
            self.failure = cause
            self._close()
            self._arrived.set()

    def send(self, data: bytes) -> None:
        """Write the bytes, or raise `LinkError` if the stream has failed."""
        if self.failure is None:
            if self.tap:
                self.tap(">", data)
            try:
                self._write(data)
            except OSError as error:
                self.fail(_cause(error))
        if self.failure is not None:
            raise LinkError(self.failure)

    def take(self) -> bytes:
        """Return whatever has arrived and has not been taken yet, without waiting."""
        data = bytes(self._unread)
        self._unread.clear()
        return data

    def put_back(self, data: bytes) -> None:
        """Return unused bytes to the front of the stream."""
        self._unread[:0] = data

    async def receive(self) -> bytes:
        """Wait for at least one byte, and return all that has arrived."""
        while not self._unread:
            if self.failure is not None:
                raise LinkError(self.failure)
            self._arrived.clear()
            await self._arrived.wait()
        return self.take()


OpenLink = Callable[[], Awaitable[Link]]


def _errno(error: BaseException) -> int | None:
    """Return the system's error number, which a terminal's errors have only as an argument."""
    number = error.args[0] if error.args else None
    return number if isinstance(number, int) and number > 0 else None


def _cause(error: BaseException) -> str:
    return os.strerror(number) if (number := _errno(error)) else str(error)


class LinkSettings(BusSettings):
    """Says where a bus is, and opens it."""

    @property
    @abstractmethod
    def place(self) -> str:
        """The address or path, for messages."""

    @abstractmethod
    async def open(self) -> Link:
        """Open the link, or raise `LinkError` with the cause in plain words."""


class _TcpStream(asyncio.Protocol):
    """An asyncio protocol that passes a TCP connection's bytes, and its loss, to a `Link`."""

    link: Link

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self.link = Link(transport.write, transport.abort)

    def data_received(self, data: bytes) -> None:
        self.link.feed(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.link.fail(_cause(exc) if exc else "the other end closed the connection")


class TcpSettings(LinkSettings):
    """The address of a device or a gateway on the network."""

    host: str = Field(min_length=1, description="The device's or gateway's name or address.")
    port: int = Field(ge=0, le=65535, description="The TCP port. With 0 a simulator picks one.")

    @property
    def place(self) -> str:
        return f"{self.host}:{self.port}"

    async def open(self) -> Link:
        try:
            loop = asyncio.get_running_loop()
            _, stream = await loop.create_connection(_TcpStream, self.host, self.port)
        except (OSError, ValueError) as error:
            raise LinkError(_cause(error), _errno(error)) from None
        return stream.link


class SerialSettings(LinkSettings):
    """A serial port and its line settings. The port is opened exclusively."""

    path: str = Field(min_length=1, description="The port. A name in /dev/serial/by-id is stable.")
    baud: int = Field(9600, ge=300, le=4_000_000, description="Bits per second.")
    parity: Literal["N", "E", "O"] = Field("N", description="None, even or odd.")
    stop_bits: Literal[1, 2] = Field(1, description="Stop bits after each character.")
    data_bits: Literal[7, 8] = Field(8, description="Bits in a character. Modbus RTU needs 8.")

    @property
    def place(self) -> str:
        return self.path

    @property
    def line(self) -> str:
        """The line settings as manuals print them, such as `19200 8N2`."""
        return f"{self.baud} {self.data_bits}{self.parity}{self.stop_bits}"

    @property
    def is_virtual(self) -> bool:
        """Whether the port is a pseudo-terminal, which has no parity and always 8 data bits."""
        return Path(os.path.realpath(self.path)).is_relative_to("/dev/pts")

    def _open_port(self) -> serial.Serial:
        def open_with(data_bits: int, parity: str) -> serial.Serial:
            return serial.Serial(
                self.path, self.baud, data_bits, parity, self.stop_bits, timeout=0, exclusive=True
            )

        try:
            return open_with(self.data_bits, self.parity)
        except termios.error as error:
            # A pseudo-terminal drops those two settings, and refuses them when it is opened again.
            if error.args[0] == errno.EINVAL and self.is_virtual:
                return open_with(8, "N")
            raise

    async def open(self) -> Link:
        try:
            port = self._open_port()
        except (OSError, ValueError, termios.error) as error:
            if _errno(error) == errno.EWOULDBLOCK:
                raise LinkError("another program has the port", errno.EWOULDBLOCK) from None
            # pyserial hides a terminal's error in the text of its own.
            cause = error.__context__ if isinstance(error.__context__, termios.error) else error
            raise LinkError(_cause(cause), _errno(cause)) from None
        loop, descriptor = asyncio.get_running_loop(), port.fileno()

        def close() -> None:
            loop.remove_reader(descriptor)
            port.close()

        def write(data: bytes) -> None:
            if os.write(descriptor, data) < len(data):
                raise OSError("the port is not sending")

        def read() -> None:
            try:
                link.feed(port.read(_MOST_UNREAD))
            except OSError:
                link.fail("the port was unplugged")

        link = Link(write, close)
        loop.add_reader(descriptor, read)
        return link
