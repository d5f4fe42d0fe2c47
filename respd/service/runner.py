"""Runs one respirometer: polls it, steps its cycle, and falls back to safe on any fault."""

import asyncio
import math
from collections.abc import Collection
from concurrent.futures import Executor
from typing import Literal

import structlog

from respd.clock import Clock
from respd.config import Respirometer
from respd.control.commands import CommandError
from respd.control.cycle import Cycle
from respd.control.freshness import Freshness
from respd.records import Alarm, Record, event, worst
from respd.samples import Sample
from respd.service.estimation import Estimation
from respd.service.inputs import Inputs, Poll
from respd.service.outputs import OutputError, Outputs
from respd.service.reporter import Reporter
from respd.store.journal import Journal

Mode = Literal["running", "paused", "stopped"]

# After a failed switch or a failed cycle, so that a lasting fault does not rattle the relays.
HOLD_OFF_S = 10.0

_ACTIONS = {
    "stale_signal": "Check the sensor, its cable and its bus. Cycling resumes by itself.",
    "output_fault": "Check the device and its bus, and that the rig is in a safe state.",
    "output_limit": "Check why the phase takes so long, or raise the output's limit.",
    "cycle_failed": "Report this as a bug.",
    "storage_failed": "Free or repair the disk. Until then, data is held only in memory.",
}

log = structlog.get_logger()


class Runner:
    def __init__(
        self,
        respirometer: Respirometer,
        inputs: Inputs,
        outputs: Outputs,
        reporter: Reporter,
        journal: Journal,
        estimator_thread: Executor,
        clock: Clock,
    ) -> None:
        self._respirometer = respirometer
        self._inputs = inputs
        self._outputs = outputs
        self._reporter = reporter
        self._journal = journal
        self._clock = clock
        settings = respirometer.settings
        self._input_signals = respirometer.inputs
        self._output_signals = respirometer.outputs
        self._switches = {role: settings.signals[role] for role in self._output_signals}
        self._freshness = {
            role: Freshness(respirometer.stale_s, settings.frozen_s * s.keeps_moving, clock.now())
            for role, s in self._input_signals.items()
            if s.required
        }
        self._cycle: Cycle | None = None
        self._phase = "waiting"
        self._held_until_s = -math.inf
        # Keeps a command from coming between a cycle's decision and its writes.
        self._turn = asyncio.Lock()

        self._key = f"mode/{respirometer.name}"
        saved = journal.state.get(self._key, {"mode": "running", "run": int(settings.autostart)})
        self._mode: Mode = saved["mode"]
        self._run: int = saved["run"]
        if self._mode == "running" and not settings.autostart:
            self._mode = "paused" if self._run else "stopped"
        self.estimation = Estimation(respirometer, self._run, reporter, journal, estimator_thread)
        self._announce("booted", f"the daemon started, with this respirometer {self._mode}")

    def status(self) -> Record:
        return {"state": self._reporter.state, "alarms": self._reporter.alarms}

    async def start(self) -> None:
        async with self._turn:
            if self._mode == "stopped":
                self._run += 1
                self._change_mode("running", "started")
            elif self._mode == "paused":
                self._change_mode("running", "resumed")

    async def resume(self) -> None:
        if self._mode == "stopped":
            raise CommandError("wrong_mode", "cmd: it is stopped, not paused; send start")
        await self.start()

    async def pause(self) -> None:
        if self._mode == "stopped":
            raise CommandError("wrong_mode", "cmd: it is stopped, so there is nothing to pause")
        await self._halt("paused")

    async def stop(self) -> None:
        await self._halt("stopped")

    def end_cycle(self, *doubts: str) -> None:
        """Drop the cycle, and have the estimator report what it can of it."""
        if self._cycle is not None:
            self._cycle = None
            self.estimation.interrupt(self._run, self._clock.now(), doubts)

    def sign_off(self, unsafe: Collection[str]) -> None:
        """Leave a true state behind at exit. The mode stays, for the next start."""
        if left := ", ".join(name for name in self._switches.values() if name in unsafe):
            self._alarm("output_fault", f"{left} could not be set safe at exit")
        self._reporter.status(self._mode, "offline", self._run)
        self._reporter.report([event(self._clock.now(), "exited", "the daemon was shut down")])

    async def run(self) -> None:
        poll_s = self._respirometer.settings.poll_s
        due_s = self._clock.now()
        while True:
            poll = await self._inputs.poll()
            async with self._turn:
                await self._step(poll)
            # Polls that were missed are skipped, not made up for.
            due_s += poll_s * max(1, math.ceil((self._clock.now() - due_s) / poll_s))
            await asyncio.sleep(self._clock.real_seconds_until(due_s))

    async def _halt(self, mode: Mode) -> None:
        async with self._turn:
            self.end_cycle()
            if mode != self._mode:
                self._change_mode(mode, mode)
            if problems := await self._outputs.make_safe(self._switches.values()):
                message = f"it is {mode}, but {'; '.join(problems)}. respd keeps trying."
                raise CommandError("output_failed", message)

    def _change_mode(self, mode: Mode, event_name: str) -> None:
        self._mode, self._phase = mode, "waiting"
        for freshness in self._freshness.values():
            freshness.expect_movement_from(self._clock.now())
        self._announce(event_name, f"run {self._run} was {event_name} by command")

    def _announce(self, event_name: str, message: str) -> None:
        self._journal.set_state(self._key, {"mode": self._mode, "run": self._run})
        self._publish_status()
        self._reporter.report([event(self._clock.now(), event_name, message)])

    def _publish_status(self) -> str:
        phase = self._phase if self._mode == "running" else self._mode
        self._reporter.status(self._mode, phase, self._run)
        return phase

    async def _step(self, poll: Poll) -> None:
        stale, upset = self._stale_signals(poll), self._output_trouble()
        self._alarm("stale_signal", stale)
        self._alarm("storage_failed", self._journal.problem)
        if upset:
            await self._fail("output_fault", upset)
        elif stale:
            await self._fall_back()
        elif self._mode != "running":
            self._alarm("output_fault", None)
        elif self._cycle is not None or self._may_begin(poll):
            await self._advance(poll)
        overran = ", ".join(sorted(self._outputs.overran.intersection(self._switches.values())))
        self._alarm("output_limit", overran and f"{overran} reached its time limit")
        self._record(poll)

    def _stale_signals(self, poll: Poll) -> str:
        problems = []
        for role, freshness in self._freshness.items():
            reading = poll.readings[role]
            if self._mode != "running":
                freshness.expect_movement_from(poll.time_s)
            cause = self._inputs.cause(role, reading) if reading.value is None else ""
            freshness.observe(poll.time_s, reading.value, cause)
            if freshness.problem:
                channel = self._respirometer.settings.signals[role]
                problems.append(f"{role} ({channel}) {freshness.problem}")
        return "; ".join(problems)

    def _output_trouble(self) -> str:
        outputs = self._outputs
        troubles = [
            outputs.upsets.pop(name, None) or outputs.problems.get(name)
            for name in self._switches.values()
        ]
        return "; ".join(trouble for trouble in troubles if trouble)

    def _may_begin(self, poll: Poll) -> bool:
        return (
            poll.time_s >= self._held_until_s
            and all(poll.readings[role].value is not None for role in self._freshness)
            and all(self._outputs.guard.is_safe(name) for name in self._switches.values())
        )

    async def _advance(self, poll: Poll) -> None:
        try:
            await self._outputs.settle(self._switches.values())
            if self._cycle is None:
                self._cycle = self._respirometer.principle.cycle(self._respirometer.settings)
            step = self._cycle.step(self._sample(poll))
            self._reporter.report(step.reports)
            await self._outputs.apply({self._switches[r]: v for r, v in step.outputs.items()})
        except OutputError as error:
            await self._fail("output_fault", str(error))
        except Exception as error:
            log.exception("the cycle failed", respirometer=self._respirometer.name)
            await self._fail("cycle_failed", repr(error))
        else:
            # A new cycle may well meet the same fault, so the alarm outlasts its first steps.
            if poll.time_s >= self._held_until_s + HOLD_OFF_S:
                self._alarm("output_fault", None)
                self._alarm("cycle_failed", None)
            self._phase = step.phase

    async def _fail(self, alarm: str, message: str) -> None:
        self._alarm(alarm, message)
        self._held_until_s = self._clock.now() + HOLD_OFF_S
        await self._fall_back(alarm)

    async def _fall_back(self, *doubts: str) -> None:
        self._phase = "fault"
        if self._cycle is not None:
            self.end_cycle(*doubts)
            await self._outputs.make_safe(self._switches.values())

    def _alarm(self, name: str, message: str | None) -> None:
        alarm = Alarm(self._clock.now(), name, bool(message), message or "", _ACTIONS[name])
        self._reporter.report([alarm])

    def _columns(self, poll: Poll) -> dict[str, float | None]:
        columns = {s.column: poll.readings[role].value for role, s in self._input_signals.items()}
        for role, signal in self._output_signals.items():
            value = self._outputs.guard.value(self._switches[role])
            columns[signal.column] = int(value) if value is not None and value in (0, 1) else value
        return columns

    def _sample(self, poll: Poll) -> Sample:
        columns = self._columns(poll).items()
        return Sample(poll.time_s, {name: value for name, value in columns if value is not None})

    def _record(self, poll: Poll) -> None:
        readings = poll.readings.items()
        flags = [f"{role}_{flag}" for role, reading in readings for flag in reading.flags]
        quality = worst(reading.quality for _, reading in readings)
        status = {"phase": self._publish_status(), "quality": quality, "flags": flags}
        self._reporter.sample(poll.time_s, {**self._columns(poll), **status})
        if self._cycle is not None:
            doubts = [
                f"{role}_{flag}"
                for role, reading in readings
                if reading.quality == "uncertain"
                for flag in reading.flags
            ]
            self.estimation.feed(self._run, self._sample(poll), doubts)
