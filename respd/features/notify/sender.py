"""Delivers the outbox's messages to every destination, each at its own pace."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from typing import TypeVar

import structlog

from respd.base.errors import InputError
from respd.features.notify.destinations import Destination, load_destinations
from respd.features.notify.outbox import Outbox
from respd.tasks import background, race
from respd.threads import DaemonThread

Result = TypeVar("Result")

_LOOK_EVERY_S = 0.5
_FIRST_RETRY_S, _LONGEST_RETRY_S = 1.0, 60.0
_READ_FILE_EVERY_S = 10.0

log = structlog.get_logger()


async def _in_thread(function: Callable[[], Result]) -> Result:
    """Run a blocking call in a thread that nothing waits for at exit, since a server may hang."""
    thread = DaemonThread("respd-notify")
    future = thread.submit(function)
    thread.shutdown()
    return await asyncio.wrap_future(future)


class Sender:
    """Sends messages in order, and retries each until its destination has taken it."""

    def __init__(self, urls_file: str, outbox: Outbox, save: Callable[[], Awaitable[None]]) -> None:
        self._urls_file, self._outbox, self._save = urls_file, outbox, save
        self._file_problem = ""
        # Since when each destination has been failing, by its name, on the event loop's clock.
        self._failing_since: dict[str, float] = {}

    def problem(self, patience_s: float) -> str:
        """Describe a fault in the file of URLs, or the destinations that have failed this long."""
        now = asyncio.get_running_loop().time()
        failing = [name for name, since in self._failing_since.items() if now - since >= patience_s]
        if failing and not self._file_problem:
            return f"notifications cannot be delivered to {', '.join(failing)} of {self._urls_file}"
        return self._file_problem

    async def run(self) -> None:
        """Deliver queued messages to every destination, until cancelled.

        The file is read again and again, so that it can be edited.
        """
        destinations = await self._next_destinations([])
        while True:
            self._failing_since.clear()
            keys = [destination.key for destination in destinations]
            self._outbox.forget_delivered(keys)
            async with background(race(*(self._deliver(each, keys) for each in destinations))):
                destinations = await self._next_destinations(keys)

    async def _next_destinations(self, keys: list[str]) -> list[Destination]:
        """Wait until the file is sound and lists other URLs than these."""
        while True:
            try:
                found = await _in_thread(partial(load_destinations, self._urls_file))
            except InputError as error:
                self._file_problem = str(error)
            else:
                self._file_problem = ""
                if [destination.key for destination in found] != keys:
                    return found
            await asyncio.sleep(_READ_FILE_EVERY_S)

    async def _deliver(self, destination: Destination, keys: list[str]) -> None:
        retry_s = _FIRST_RETRY_S
        while True:
            if (due := self._outbox.next_for(destination.key)) is None:
                await asyncio.sleep(_LOOK_EVERY_S)
                continue
            message, covered = due
            if await _in_thread(partial(destination.send, message)):
                self._outbox.delivered(covered, destination.key)
                self._outbox.forget_delivered(keys)
                await self._save()
                self._failing_since.pop(destination.name, None)
                retry_s = _FIRST_RETRY_S
                log.info("notified", to=destination.name, title=message.title)
                continue
            if destination.name not in self._failing_since:
                self._failing_since[destination.name] = asyncio.get_running_loop().time()
                log.warning("a notification was not delivered; retrying", to=destination.name)
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)
