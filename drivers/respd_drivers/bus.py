"""Queues the requests for one link, and reconnects it. One task finishes every transaction."""

import asyncio
import math
from collections import deque
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import structlog

from respd_drivers.base import CannotConnectError, DeviceError, LinkError, NoReplyError
from respd_drivers.links import Link, LinkSettings, OpenLink, Tap

SettingsT = TypeVar("SettingsT", bound=LinkSettings)
Result = TypeVar("Result")

# These limits are our own choices.
_MOST_WAITING = 1000
_RECONNECT_S = 1.0
# So many timeouts in a row, from whichever units, may mean a connection that is only half open.
_TIMEOUTS_TO_REOPEN = 3
_TIMEOUTS_TO_BACK_OFF = 2
# A silent unit is not read for this many timeouts, nor written after a write that it ignored.
_READ_BACK_OFF, _WRITE_BACK_OFF = 6, 2

log = structlog.get_logger()


@dataclass(frozen=True)
class _Job:
    """An exchange with one unit that waits for its turn on the bus, and its future outcome."""

    unit: Hashable
    is_write: bool
    exchange: Callable[[Link], Awaitable[Any]]
    outcome: asyncio.Future[Any]


@dataclass
class _Unit:
    """The recent timeouts of one unit on the bus."""

    timeouts: int = 0
    timed_out_at: float = -math.inf
    write_timed_out_at: float = -math.inf

    @property
    def is_silent(self) -> bool:
        """Whether the unit has timed out so often that it is asked less often."""
        return self.timeouts >= _TIMEOUTS_TO_BACK_OFF


class Bus(Generic[SettingsT]):
    """A port or connection that several devices may share.

    `open_link` reaches the devices some other way than the settings say.
    """

    settings_type: type[SettingsT]

    def __init__(self, name: str, settings: SettingsT, open_link: OpenLink | None = None) -> None:
        self.settings = settings
        self._name = name
        self._open_link = open_link or settings.open
        self._link: Link | None = None
        self._link_problem: str | None = None
        self._link_errno: int | None = None
        self._reconnect_at = -math.inf
        self._timeouts = 0
        self._units: dict[Hashable, _Unit] = {}
        self._writes: deque[_Job] = deque()
        self._reads: deque[_Job] = deque()
        self._has_jobs = asyncio.Event()
        self._quiet_until = -math.inf
        self.tap: Tap | None = None

    async def transact(
        self, unit: Hashable, exchange: Callable[[Link], Awaitable[Result]], is_write: bool = False
    ) -> Result:
        """Run one exchange with sole use of the link. It is never repeated or cut short.

        Writes go first. If the caller is cancelled before its turn, nothing is sent.
        """
        health = self._units.setdefault(unit, _Unit())
        ignores_writes = health.is_silent and math.isfinite(health.write_timed_out_at)
        queue = self._writes if is_write and not ignores_writes else self._reads
        if len(queue) >= _MOST_WAITING:
            raise DeviceError(f"bus {self._name} has too many requests waiting")
        outcome: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        queue.append(_Job(unit, is_write, exchange, outcome))
        self._has_jobs.set()
        return await outcome

    def keep_quiet(self, duration_s: float) -> None:
        """Start no exchange for this long."""
        self._quiet_until = asyncio.get_running_loop().time() + duration_s

    async def run(self) -> None:
        """Serve transactions, connecting and reconnecting as needed, until cancelled."""
        loop = asyncio.get_running_loop()
        try:
            while True:
                while not (self._writes or self._reads):
                    self._has_jobs.clear()
                    await self._has_jobs.wait()
                if (quiet_s := self._quiet_until - loop.time()) > 0:
                    await asyncio.sleep(quiet_s)
                await self._serve((self._writes or self._reads).popleft())
        finally:
            if self._link:
                self._link.fail("closed")
            for queue in (self._writes, self._reads):
                while queue:
                    self._abandon(queue.popleft())

    def _abandon(self, job: _Job) -> None:
        if not job.outcome.done():
            job.outcome.set_exception(LinkError(f"bus {self._name} has stopped"))

    async def _serve(self, job: _Job) -> None:
        if job.outcome.done():
            return
        try:
            self._refuse_if_backing_off(job)
            link = await self._connected(job.is_write)
            if job.outcome.done():
                return
            result = await self._exchange(job, link)
        except asyncio.CancelledError:
            self._abandon(job)
            raise
        except Exception as error:
            if isinstance(error, DeviceError):
                error.args = (f"bus {self._name} ({self.settings.place}): {error}",)
            if not job.outcome.done():
                job.outcome.set_exception(error)
        else:
            if not job.outcome.done():
                job.outcome.set_result(result)

    def _refuse_if_backing_off(self, job: _Job) -> None:
        """Fail at once for a unit that is silent, so that it does not starve the others."""
        health = self._units[job.unit]
        if health.is_silent and len(self._units) > 1:
            since, pause = (
                (health.write_timed_out_at, _WRITE_BACK_OFF)
                if job.is_write
                else (health.timed_out_at, _READ_BACK_OFF)
            )
            if asyncio.get_running_loop().time() < since + pause * self.settings.timeout_s:
                raise NoReplyError(f"unit {job.unit} has stopped answering")

    async def _connected(self, is_write: bool) -> Link:
        if self._link and self._link.failure is None:
            return self._link
        loop = asyncio.get_running_loop()
        if self._link_problem and not is_write and loop.time() < self._reconnect_at:
            raise CannotConnectError(self._link_problem, self._link_errno)
        try:
            async with asyncio.timeout(self.settings.timeout_s):
                self._link = await self._open_link()
        except (LinkError, TimeoutError) as error:
            problem = f"cannot connect: {str(error) or 'timed out'}"
            if problem != self._link_problem:
                log.warning("bus is down", bus=self._name, at=self.settings.place, cause=problem)
            self._link_problem, self._reconnect_at = problem, loop.time() + _RECONNECT_S
            self._link_errno = error.errno
            raise CannotConnectError(problem, error.errno) from None
        if self._link_problem:
            log.info("bus is up", bus=self._name, at=self.settings.place)
        self._link_problem, self._timeouts = None, 0
        self._link.tap = self.tap
        return self._link

    async def _exchange(self, job: _Job, link: Link) -> Any:
        health = self._units[job.unit]
        # Anything but another timeout ends the unit's silence.
        self._units[job.unit] = _Unit()
        bus_timeouts, self._timeouts = self._timeouts, 0
        try:
            return await job.exchange(link)
        except NoReplyError:
            self._units[job.unit], self._timeouts = health, bus_timeouts + 1
            health.timeouts += 1
            health.timed_out_at = asyncio.get_running_loop().time()
            if job.is_write:
                health.write_timed_out_at = health.timed_out_at
            if self._timeouts >= _TIMEOUTS_TO_REOPEN:
                link.fail("nothing answers")
            raise
