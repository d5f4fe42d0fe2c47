"""Where a simulated bus can be reached: a loopback port, a pseudo-terminal, or in memory."""

import asyncio
import ipaddress
import os
import tty
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from respd_simulators.instrument import Instrument, Send


class SimulationError(Exception):
    """The config cannot be simulated as it stands."""


class Line:
    """The instruments of one bus, and the cable to them."""

    def __init__(self, protocol: str, instruments: Sequence[Instrument]) -> None:
        self._protocol = protocol
        self._instruments = instruments
        self._hang_ups: set[Callable[[], object]] = set()
        self.on_plug_in: Callable[[], object] = lambda: None
        self.plugged = True

    def connect(self, send: Send, hang_up: Callable[[], object]) -> tuple[Send, Callable[[], None]]:
        """Join the line. Returns where to put bytes, and how to leave."""
        self._hang_ups.add(hang_up)

        def send_while_joined(data: bytes) -> bool:
            if joined := hang_up in self._hang_ups:
                send(data)
            return joined

        instruments = self._instruments
        hear: Send = lambda data: None  # noqa: E731
        if instruments:
            hear = instruments[0].connect(self._protocol, instruments, send_while_joined)
        return hear, lambda: self._hang_ups.discard(hang_up)

    def unplug(self) -> None:
        self.plugged = False
        while self._hang_ups:
            self._hang_ups.pop()()

    def plug_in(self) -> None:
        if not self.plugged:
            self.plugged = True
            self.on_plug_in()


class _Client(asyncio.Protocol):
    def __init__(self, line: Line) -> None:
        self._line = line

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._hear, self._leave = self._line.connect(transport.write, transport.abort)
        if not self._line.plugged:
            transport.abort()

    def data_received(self, data: bytes) -> None:
        self._hear(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._leave()


@asynccontextmanager
async def serve_tcp(line: Line, host: str, port: int) -> AsyncIterator[int]:
    """Listen on a loopback address, and yield the port."""
    host = "127.0.0.1" if host == "localhost" else host
    try:
        is_loopback = ipaddress.ip_address(host).is_loopback
    except ValueError:
        is_loopback = False
    if not is_loopback:
        raise SimulationError(
            f"host: simulators listen on loopback only; use 127.0.0.1, not {host}"
        )
    try:
        server = await asyncio.get_running_loop().create_server(lambda: _Client(line), host, port)
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise SimulationError(f"port: cannot listen on {host}:{port}: {cause}") from None
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        server.close()
        line.unplug()
        await asyncio.sleep(0)  # lets the aborted connections close


@asynccontextmanager
async def serve_pty(line: Line, path: Path) -> AsyncIterator[None]:
    """Offer a pseudo-terminal through a link at `path`, which vanishes while it is unplugged."""
    try:
        _make_room(path)
        _open_pty(line, path)
    except OSError as error:
        raise SimulationError(f"path: cannot make a port at {path}: {error.strerror}") from None
    line.on_plug_in = lambda: _open_pty(line, path)
    try:
        yield
    finally:
        line.unplug()


def _make_room(path: Path) -> None:
    if path.parent.resolve().is_relative_to("/dev"):
        raise SimulationError(f"path: {path} is for a real port; simulate one such as ./rs485")
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_symlink() and str(path.readlink()).startswith(("/dev/pts/", "/dev/ttys")):
        # A killed simulator's link leads nowhere, or to a newer terminal with the same number.
        if path.exists() and path.stat().st_ctime_ns <= path.lstat().st_mtime_ns:
            raise SimulationError(f"path: {path} is in use; stop its program or choose another")
        path.unlink()


def _open_pty(line: Line, path: Path) -> None:
    loop = asyncio.get_running_loop()
    # The far end stays open here too, or reading would fail whenever no client has it.
    near, far = os.openpty()
    terminal = Path(os.ttyname(far))
    try:
        path.symlink_to(terminal)
    except OSError:
        os.close(near)
        os.close(far)
        raise
    tty.setraw(far)
    os.set_blocking(near, False)

    def send(data: bytes) -> None:
        with suppress(BlockingIOError):  # nobody is reading, as on a real wire
            os.write(near, data)

    def hang_up() -> None:
        loop.remove_reader(near)
        if path.is_symlink() and path.readlink() == terminal:
            path.unlink()
        os.close(near)
        os.close(far)

    def read() -> None:
        with suppress(BlockingIOError):
            hear(os.read(near, 4096))

    hear, _ = line.connect(send, hang_up)
    loop.add_reader(near, read)
