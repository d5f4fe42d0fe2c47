"""Switches outputs as the guard allows, and returns each to its safe state in time."""

import asyncio
import math
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import suppress

import structlog

from respd.clock import Clock
from respd.daemon.hardware import Hardware
from respd.safety.guard import OutputGuard
from respd.safety.settings import OutputSettings
from respd.tasks import race, wait_for_event
from respd_drivers.base import DeviceError

_RETRY_S = 0.25
_READ_BACK_TOLERANCE = 1e-3
_DEVICE_TIMER_LAG_S = 1.0
_HOLD_SLACK_S = 1.0

log = structlog.get_logger()


class OutputError(Exception):
    """An output could not be set as asked."""


class Outputs:
    """Switches the node's outputs.

    Nothing else may write to them, and every write passes the `OutputGuard`. Each output also has a
    watch: a task that sets it safe when its time is up or its state is unknown, as all are at
    first, until that is confirmed.
    """

    def __init__(
        self, limits: Mapping[str, OutputSettings], hardware: Hardware, clock: Clock
    ) -> None:
        self.guard = OutputGuard(limits)
        self._limits = limits
        self._verify_s = {name: own.verify_s for name, own in limits.items()}
        self._hardware = hardware
        self._clock = clock
        self._writing = {name: asyncio.Lock() for name in limits}
        self._changed = {name: asyncio.Event() for name in limits}
        self._writes = Counter[str]()
        self._dosing: set[str] = set()
        # When each output's latest write was acknowledged.
        self.written_s: dict[str, float] = {}
        # Why an output is not known to be as it was set.
        self.problems: dict[str, str] = {}
        # Outputs that were found in the wrong state, until their user takes note.
        self.readback_mismatches: dict[str, str] = {}
        # Outputs that were found on though last set off, with the time when they were last known
        # to be off, until their user takes note.
        self.found_on: dict[str, float] = {}
        self._seen_off_s: dict[str, float] = {}
        # How many of an output's spells in a row have had to be ended by its time limit.
        self.overran = Counter[str]()

    async def settle(self, names: Iterable[str]) -> None:
        """Wait for writes to these outputs to end, and raise `OutputError` if a state is unknown.

        A cycle must decide on states that are known.
        """
        for name in names:
            async with self._writing[name]:
                if self.guard.value(name) is None:
                    raise OutputError(self.problems.get(name, f"the state of {name} is not known"))

    async def apply(self, wanted: Mapping[str, float]) -> None:
        """Set outputs in order. One that its limits hold back holds back those after it."""
        for name, value in wanted.items():
            async with self._writing[name]:
                refusal = self.guard.request(name, value, self._clock.now())
                if refusal and refusal.reason == "forbidden":
                    raise OutputError(refusal.message)
                if refusal:
                    return
                if self.guard.value(name) != value:
                    await self._write(name, value)
                    if self.guard.is_safe(name):
                        del self.overran[name]

    async def hold(self, name: str, value: float, for_s: float) -> None:
        """Set an output for a limited time, or raise `OutputError` if the guard refuses.

        Its watch sets it safe soon after `for_s`, if nothing else has.
        """
        async with self._writing[name]:
            if refusal := self.guard.request(name, value, self._clock.now()):
                raise OutputError(refusal.message)
            if self.guard.value(name) != value:
                longest_s = for_s + _HOLD_SLACK_S * self._clock.speed
                self.guard.writing(name, value, self._clock.now(), longest_s)
                await self._write(name, value)

    def release(self, names: Iterable[str]) -> None:
        """Have the watches set these outputs safe, and return without waiting for that."""
        for name in names:
            self.guard.request(name, self._limits[name].safe, self._clock.now())
            del self.overran[name]
            if self.guard.value(name) is not None and not self.guard.is_safe(name):
                self._lose_track(name)

    def limits(self, name: str) -> OutputSettings:
        """Return an output's safe state and limits."""
        return self._limits[name]

    def rest_s(self, name: str) -> float:
        """Return the shortest time for which an output must be off between two spells."""
        return self._limits[name].min_rest_s

    def is_ready(self, name: str) -> bool:
        """Return whether an output is safe and has had its rest, so that a cycle can begin."""
        refusal = (
            None if self._limits[name].safe else self.guard.request(name, 1, self._clock.now())
        )
        return self.guard.is_safe(name) and not (refusal and refusal.reason == "resting")

    def verify_at_least_every(self, name: str, interval_s: float) -> None:
        """Shorten the time between an output's read-backs, if its `verify_s` is longer."""
        self._verify_s[name] = min(self._verify_s[name], interval_s)

    def reads_back(self, name: str) -> bool:
        """Return whether an output's device can report its state."""
        return bool(self._limits[name].verify_s)

    def why_not_on(self, name: str, for_s: float) -> str | None:
        """Say what stands against switching an output on now for that long, if anything does."""
        if not self.guard.is_safe(name):
            return self.problems.get(name, f"{name} is not confirmed off")
        if for_s > (longest_s := self._limits[name].max_on_s or math.inf):
            return f"{name} would be on for {for_s:.1f} s, and max_on_s is {longest_s:g}"
        refusal = self.guard.request(name, 1, self._clock.now())
        return None if refusal is None else refusal.message

    async def start_dose(
        self, name: str, longest_s: float, start: Callable[[], Awaitable[None]]
    ) -> DeviceError | None:
        """Call `start` once, if the guard allows, and return how it failed, if it did.

        Either way the output counts as on, and may go off by itself, until it is made safe.
        """
        async with self._writing[name]:
            if refusal := self.why_not_on(name, 0):
                raise OutputError(refusal)
            self._writes[name] += 1
            self._dosing.add(name)
            self._seen_off_s.pop(name, None)
            del self.overran[name]
            self.guard.writing(name, 1, self._clock.now())
            failure = None
            try:
                await start()
            except DeviceError as error:
                failure = error
            finally:
                self._changed[name].set()
            # Its time counts from here, since the write may have had to wait for the bus.
            self.guard.writing(name, 1, self._clock.now(), longest_s)
            self.guard.confirm(name, 1, self._clock.now())
            return failure

    async def make_safe(self, names: Iterable[str]) -> list[str]:
        """Try once to set each output safe, and say what went wrong. Its watch keeps trying."""
        problems = []
        for stage in self.guard.safe_stages(names):
            for name in stage:
                self.guard.request(name, self._limits[name].safe, self._clock.now())
            problems += await asyncio.gather(*(self._make_safe(name) for name in stage))
        return [problem for problem in problems if problem]

    async def make_all_safe(self, timeout_s: float) -> list[str]:
        """Set every output safe, whatever its believed state, and return those that failed."""
        for name in self._limits:
            self.guard.lose_track(name)
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while await self.make_safe(self._limits):  # noqa: ASYNC110
                    await asyncio.sleep(_RETRY_S)
        return [name for name in self._limits if not self.guard.is_safe(name)]

    async def run(self) -> None:
        """Keep watch over every output, for ever."""
        await race(
            asyncio.Event().wait(),
            *(self._enforce(name) for name in self._limits),
            *(self._verify(name) for name, limits in self._limits.items() if limits.verify_s),
        )

    async def _make_safe(self, name: str) -> str | None:
        async with self._writing[name]:
            return await self._write_safe(name)

    async def _write_safe(self, name: str) -> str | None:
        if self.guard.is_safe(name):
            return None
        safe = self._limits[name].safe
        if refusal := self.guard.conflict(name, safe):
            self._lose_track(name)
            # A blocker that is merely on its own way to safe, as at start-up, is no problem.
            if any(b in self.problems or self.guard.value(b) is not None for b in refusal.blockers):
                self.problems[name] = refusal.message
            return refusal.message
        try:
            await self._write(name, safe)
        except OutputError as error:
            return str(error)
        return None

    async def _write(self, name: str, value: float) -> None:
        self._writes[name] += 1
        self._dosing.discard(name)
        if value:
            self._seen_off_s.pop(name, None)
        self.guard.writing(name, value, self._clock.now())
        # A device's own timer is set to follow the guard's, should the daemon or the bus die.
        left_s = (
            self.guard.deadline_s(name)
            - self._clock.now()
            + _DEVICE_TIMER_LAG_S * self._clock.speed
        )
        limit_s = left_s if value and not self._limits[name].safe and left_s < math.inf else None
        try:
            await self._hardware.write(name, value, limit_s)
            self.written_s[name] = self._clock.now()
            if self._limits[name].verify_s:
                found = await self._read_back(name)
                if found and not value:
                    self._note_found_on(name)
                if found is None or not _agrees(found, value):
                    shown = "nothing" if found is None else f"{found:g}"
                    raise DeviceError(f"it reads back {shown}")
        except DeviceError as error:
            problem = f"{name} could not be set to {value:g}: {error}"
            if name not in self.problems:
                log.error("output in an unknown state; trying for safe", problem=problem)
            self.problems[name] = problem
            raise OutputError(problem) from None
        finally:
            self._wake(name)
        self.guard.confirm(name, value, self._clock.now())
        if not value:
            self._seen_off_s[name] = self._clock.now()
        if self.problems.pop(name, None):
            log.info("output under control", output=name, value=value)

    async def _read_back(self, name: str) -> float | None:
        return (await self._hardware.read([name], None))[name].value

    def _note_found_on(self, name: str) -> None:
        self.found_on.setdefault(name, self._seen_off_s.get(name, self._clock.now()))

    def _lose_track(self, name: str) -> None:
        self.guard.lose_track(name)
        self._wake(name)

    def _wake(self, name: str) -> None:
        for watched in (name, *self.guard.dependents(name)):
            self._changed[watched].set()

    async def _enforce(self, name: str) -> None:
        """Bring the output to safe if its state is unknown, its time is up or its path is lost."""
        while True:
            problem = None
            # Holding the lock lets a write under way finish before its output is judged.
            async with self._writing[name]:
                overdue = self._clock.now() >= self.guard.deadline_s(name)
                if overdue and self.guard.value(name) is not None:
                    log.warning("output reached its time limit", output=name)
                    self.guard.use_up(name)
                    self.overran[name] += 1
                if cut_off := self.guard.value(name) and not self.guard.has_path(name):
                    self.readback_mismatches[name] = (
                        f"{name} was stopped, as none of its only_with sets is on"
                    )
                if overdue or cut_off or self.guard.value(name) is None:
                    problem = await self._write_safe(name)
                self._changed[name].clear()
            if problem:
                await asyncio.sleep(_RETRY_S)
            else:
                left_s = self._clock.real_seconds_until(self.guard.deadline_s(name))
                await wait_for_event(self._changed[name], None if math.isinf(left_s) else left_s)

    async def _verify(self, name: str) -> None:
        """Read an output back at intervals, to notice a power cut or another master's switching."""
        while True:
            await asyncio.sleep(self._verify_s[name] / self._clock.speed)
            expected, writes = self.guard.value(name), self._writes[name]
            if expected is None or name in self._dosing:
                continue
            asked_s = self._clock.now()
            found = await self._read_back(name)
            if found is None or writes != self._writes[name]:
                continue
            if found == expected == 0:
                self._seen_off_s[name] = asked_s
            elif not _agrees(found, expected):
                if expected == 0:
                    self._note_found_on(name)
                self.readback_mismatches[name] = (
                    f"{name} was set to {expected:g} but reads {found:g}"
                )
                log.error("output changed by itself", problem=self.readback_mismatches[name])
                self._lose_track(name)


def _agrees(found: float, expected: float) -> bool:
    return math.isclose(found, expected, rel_tol=_READ_BACK_TOLERANCE)
