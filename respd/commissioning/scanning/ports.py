"""Lists the computer's serial ports, and interprets the port or host that a user names."""

import errno
import os
import re
from dataclasses import dataclass
from pathlib import Path

from serial.tools.list_ports import comports

from respd.base.errors import InputError
from respd_drivers.base import LinkError

# A name in the first folder follows the adapter, and one in the second follows the USB socket.
_STABLE_NAMES = (Path("/dev/serial/by-id"), Path("/dev/serial/by-path"))


@dataclass(frozen=True)
class SerialPort:
    """A serial port. `path` stays the same after a restart, if the system offers such a name."""

    path: str
    device: str
    description: str


@dataclass(frozen=True)
class Host:
    """One TCP port of one device on the network."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


Target = Path | Host


def serial_ports() -> list[SerialPort]:
    """List the serial ports, USB adapters first. None of them is opened."""
    found = sorted(comports(), key=lambda port: (port.vid is None, port.device))
    return [
        SerialPort(str(stable_name(Path(p.device))), p.device, p.description.replace("n/a", ""))
        for p in found
    ]


def stable_name(path: Path) -> Path:
    """Return a name for a port such as /dev/ttyUSB0 that outlasts a restart, if it has one."""
    if path.parent != Path("/dev"):
        return path
    links = (link for folder in _STABLE_NAMES for link in sorted(folder.glob("*")))
    return next((link for link in links if link.resolve() == path), path)


def parse_target(text: str) -> Target:
    """Interpret a serial port's path or one `HOST:PORT`. A range of hosts or ports is refused."""
    if os.path.lexists(text) or text.startswith(("/", ".")):
        return stable_name(Path(text).absolute())
    found = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([A-Za-z0-9][\w.-]*)):(\d{1,5})", text)
    if found and 0 < int(found[3]) < 65536 and not re.fullmatch(r"[\d.]+-[\d.]+", found[2] or ""):
        return Host(found[1] or found[2], int(found[3]))
    if re.fullmatch(r"[A-Za-z][\w/-]*", text):
        return Path(text).absolute()
    raise InputError(
        f"{text!r} is neither a serial port's path nor one HOST:PORT, such as 192.168.1.50:502; "
        "respd does not search a network"
    )


def link_advice(target: Target, error: LinkError) -> str:
    """Say what to try when a port or a connection fails with this error."""
    if isinstance(target, Host):
        if error.errno == errno.ECONNREFUSED:
            return "Nothing listens on that port. Check the port, and that Modbus TCP is on."
        return "Check the host's address, its power and the network cable."
    if not target.exists():
        ports = ", ".join(port.path for port in serial_ports())
        others = f"The ports here are: {ports}." if ports else "No port was found at all."
        return f"The path is wrong, or the adapter is unplugged. {others}"
    if error.errno in (errno.EWOULDBLOCK, errno.EBUSY):
        return "Stop that program first. It may be respd itself."
    if not os.access(target, os.R_OK | os.W_OK):
        return "Allow your user to open it with `sudo usermod -aG dialout $USER`, and log in again."
    return "That path is not a serial port, or it cannot take these settings."
