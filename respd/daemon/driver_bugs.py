"""Keeps track of unexpected exceptions in drivers, so that they are not taken for cable faults."""

import asyncio
import platform
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata

import structlog

from respd import __version__
from respd_drivers.base import DeviceError, NoReplyError
from respd_drivers.catalog import ENTRY_POINT_GROUP

ADVICE = (
    "This is a fault in the software, and not in the rig. Report it with this message and the log. "
    "If it began with an upgrade, go back to the versions that worked."
)
_LIBRARIES = ("pydantic", "pymodbus", "pyserial", "structlog")
# Longer than the daemon waits before it tries again, so that a lasting bug is one alarm.
_CLEARS_AFTER_S = 30.0

log = structlog.get_logger()


class DriverBugError(DeviceError):
    """A driver raised an exception that is none of the errors that a device can cause."""

    flag = "driver_failed"


class DriverBugs:
    """The latest bug in each operation of each device, until that operation works again."""

    def __init__(self) -> None:
        self._latest: dict[tuple[str, str], tuple[float, str]] = {}

    @contextmanager
    def watching(self, device: str, operation: str) -> Iterator[None]:
        """Note any unexpected exception in the block, and raise `DriverBugError` in its place."""
        key, loop = (device, operation), asyncio.get_running_loop()
        try:
            yield
        except DeviceError:
            raise
        except TimeoutError as error:
            # A third party's driver may keep a time limit of its own.
            raise NoReplyError(str(error) or "no answer in time") from None
        except Exception as error:
            if key not in self._latest:
                log.exception("the driver failed", device=device, versions=versions_in_use())
            message = f"a bug in the driver of {device}, when {operation}: {error!r}"
            self._latest[key] = loop.time(), message
            raise DriverBugError(message) from error
        if key in self._latest and loop.time() - self._latest[key][0] > _CLEARS_AFTER_S:
            del self._latest[key]

    def among(self, devices: Iterable[str]) -> str:
        """Describe the bugs of these devices with the versions in use, or return an empty text."""
        wanted = set(devices)
        found = [text for (device, _), (_, text) in self._latest.items() if device in wanted]
        return f"{'; '.join(found)} (with {versions_in_use()})" if found else ""


@cache
def versions_in_use() -> str:
    """Name the versions of respd, Python, the drivers' libraries and any third party's drivers."""
    plugins = metadata.entry_points(group=ENTRY_POINT_GROUP)
    versions = {"respd": __version__, "Python": platform.python_version()}
    for name in (*_LIBRARIES, *(plugin.dist.name for plugin in plugins if plugin.dist)):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return ", ".join(f"{name} {version}" for name, version in versions.items())
