"""Runs one respirometer: polls it, steps its cycle, and falls back to safe on any fault."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from contextlib import asynccontextmanager
from typing import Literal

import structlog

from respd import __version__
from respd.base.commands import CommandError
from respd.base.records import PendingRecord, event, worst
from respd.base.samples import Sample
from respd.clock import Clock
from respd.config import Respirometer
from respd.daemon.dosing.dosing import Dosing
from respd.daemon.outputs import OutputError, Outputs
from respd.daemon.probe_check.supervisor import ProbeSupervisor
from respd.daemon.station.estimation import Estimation
from respd.daemon.station.faults import FaultMonitor
from respd.daemon.station.inputs import Inputs, Poll
from respd.daemon.station.reporter import Reporter
from respd.daemon.station.run_state import Mode, ModeCommand, RunState
from respd.daemon.station.setting_overrides import SettingOverrides
from respd.daemon.stored_state.mode import StoredMode, mode_slot
from respd.principles.common.cycle import Cycle, Interruptible, Step
from respd.store.async_store import AsyncStore
from respd.store.state import StateTable

# After a failed switch or a failed cycle, so that a lasting fault does not rattle the relays.
HOLD_OFF_S = 10.0
# The respirometer is paused once an output has reached `max_on_s` this many times in a row.
_MOST_OVERRUNS = 3
# Air that goes off unseen passes for respiration. It must be found before LFS publishes the rates
# of that time, which it does about a minute later.
_VERIFY_AIR_S = 30.0

log = structlog.get_logger()


def state_at_start(respirometer: Respirometer, stored: StateTable) -> RunState:
    """Return the mode and the run with which a respirometer goes on when the daemon starts."""
    autostart = respirometer.settings.autostart
    slot = mode_slot(stored, respirometer.name)
    saved = slot.get()
    state = RunState(saved.mode, saved.run) if saved else RunState("running", int(autostart))
    # A run of which a replaced database knows nothing has lost its totals, so is not continued.
    in_database = slot.in_database()
    if saved and saved.mode != "stopped" and (not in_database or in_database.run != saved.run):
        state.run += 1
    if state.mode == "running" and not autostart:
        state.mode = "paused" if state.run else "stopped"
    return state


class Runner:
    """The control loop of one respirometer.

    At each poll it reads the inputs, looks for faults, lets the principle's cycle decide the
    outputs, and passes the sample to the store and the estimator. It alone changes `state`.
    """

    def __init__(
        self,
        respirometer: Respirometer,
        state: RunState,
        overrides: SettingOverrides,
        inputs: Inputs,
        outputs: Outputs,
        faults: FaultMonitor,
        probe: ProbeSupervisor,
        dosing: Dosing,
        estimation: Estimation,
        reporter: Reporter,
        store: AsyncStore,
        clock: Clock,
    ) -> None:
        self._respirometer = respirometer
        self.state = state
        self._overrides = overrides
        self._inputs = inputs
        self._outputs = outputs
        self._faults = faults
        self._probe = probe
        self._dosing = dosing
        self.estimation = estimation
        self._reporter = reporter
        self._store = store
        self._clock = clock
        settings = overrides.settings
        self._input_signals = respirometer.inputs
        self._output_signals = respirometer.outputs
        self._switches = {role: settings.signals[role] for role in self._output_signals}
        if air := self._switches.get("air"):
            outputs.verify_at_least_every(air, _VERIFY_AIR_S)
        self._watched = [*self._switches.values(), *respirometer.accessories]
        self._all_outputs = [*self._watched, *dosing.outputs]
        self._cycle: Cycle | None = None
        self._held_until_s, self._sampled_s = -math.inf, clock.now()
        # Whether the cycle or the probe check may have left an output away from its safe state.
        self._has_switched = False
        self._has_new_settings = False
        self._standing_flags: set[str] = set()
        # Each is told why, just before a command or a fault sets the outputs safe.
        self.on_rest: list[Callable[[str], None]] = []
        # Keeps a command from coming between a cycle's decision and its writes.
        self._turn = asyncio.Lock()
        reporter.record_watchers.append(self._heed_doubted_kla)
        self._mode_slot = mode_slot(store.state, respirometer.name)
        message = f"the daemon started, with this respirometer {self.mode}"
        self._announce("booted", message, version=__version__, settings=settings.model_dump())

    @property
    def mode(self) -> Mode:
        """Whether the respirometer is running, paused or stopped."""
        return self.state.mode

    @property
    def is_cycling(self) -> bool:
        """Whether a measuring cycle is under way."""
        return self._cycle is not None

    @property
    def is_stuck(self) -> bool:
        """Whether the polls have stopped. Even a silent instrument gives empty samples."""
        # A poll may wait `stale_s` for its answer, and then miss a turn.
        patience_s = self._respirometer.stale_s + 2 * self._respirometer.settings.poll_s
        return self._clock.now() - self._sampled_s > patience_s

    @asynccontextmanager
    async def suspend_cycle(self, phase: str) -> AsyncIterator[None]:
        """Keep the cycle from running during a block, which begins with its outputs safe."""
        try:
            async with self._turn:
                self.name_phase(phase)
                await self._drop_cycle()
            yield
        finally:
            self.state.override_phase = None
            self._outputs.release(self._switches.values())

    def name_phase(self, phase: str) -> None:
        """Set the name of the phase that is shown while the cycle is suspended."""
        self.state.override_phase = phase
        self.state.advance("suspended")

    def set_flag(self, flag: str, applies: bool) -> None:
        """Begin or cease to flag the rates and results that rest on the samples from now on."""
        if applies:
            self._standing_flags.add(flag)
        else:
            self._standing_flags.discard(flag)

    async def take_up_settings(self) -> bool:
        """Begin a new cycle and estimator with changed settings. Return whether that is done.

        A respirogram that is under way would be lost, so the change then waits for its end.
        """
        async with self._turn:
            self._has_new_settings = True
            await self._renew_if_due()
            return not self._has_new_settings

    async def break_down(self, cause: str) -> None:
        """Raise an alarm and set the outputs safe, because one of the tasks has failed."""
        await self._fail("cycle_failed", cause)
        self._publish_status()
        await self._outputs.make_safe(self._all_outputs)

    def ask_for_kla(self) -> None:
        """Have a cycle that measures kLa only now and then do so as soon as it can."""
        if isinstance(self._cycle, Interruptible):
            self._cycle.interrupt_soon()

    def _heed_doubted_kla(self, record: PendingRecord) -> None:
        if record.fields.get("event") == "kla_doubted":
            self.ask_for_kla()

    async def start(self, details: Mapping[str, object]) -> None:
        """Begin a new run, or carry on with a paused one. The event gets the run's `details`."""
        async with self._turn:
            self._obey("start", **details)

    async def reopen(self) -> None:
        """Carry on with the run that was stopped last, as if it had only been paused."""
        async with self._turn:
            self._obey("reopen")

    async def resume(self) -> None:
        """Carry on with a paused run."""
        async with self._turn:
            self._obey("resume")

    async def pause(self) -> None:
        """Set the outputs safe, and keep the run."""
        await self._halt("pause")

    async def stop(self) -> None:
        """Set the outputs safe, and end the run."""
        await self._halt("stop")

    def end_cycle(self, *flags: str) -> None:
        """Drop the cycle, and have the estimator report what it can of it, with these flags."""
        if self._cycle is not None:
            self._cycle = None
            self.estimation.interrupt(self.state.run, self._clock.now(), flags)

    async def measure_cut_off_dose(self) -> None:
        """Ask a pump how much of its last dose came, at exit and once the outputs are safe."""
        await self._dosing.measure_cut_off_dose()

    def sign_off(self, unsafe: Collection[str]) -> None:
        """Publish the respirometer as offline at exit, and report any output left unsafe.

        Its mode stays as it is, for the next start.
        """
        self._dosing.close()
        if left := ", ".join(name for name in self._all_outputs if name in unsafe):
            self._faults.alarm("output_fault", f"{left} could not be set safe at exit")
        self._reporter.status(self.mode, "offline", self.state.run)
        self._reporter.report([event(self._clock.now(), "exited", "the daemon was shut down")])

    async def run(self, offset: float = 0.0) -> None:
        """Read the inputs and step the cycle every `poll_s`, until cancelled.

        `offset`, from 0 to 1, spreads many respirometers over a second.
        """
        poll_s = self._respirometer.settings.poll_s
        due_s = self._clock.now() + offset * min(poll_s, 1.0)
        await asyncio.sleep(self._clock.real_seconds_until(due_s))
        while True:
            poll = await self._inputs.poll()
            self._reporter.late_s = round(poll.time_s - due_s, 3)
            async with self._turn:
                await self._step(poll)
            # Polls that were missed are skipped, not made up for.
            due_s += poll_s * max(1, math.ceil((self._clock.now() - due_s) / poll_s))
            await asyncio.sleep(self._clock.real_seconds_until(due_s))

    async def _halt(self, command: Literal["pause", "stop"]) -> None:
        async with self._turn:
            if problems := await self._go_safe(command, "by command"):
                message = f"it is {self.mode}, but {'; '.join(problems)}. respd keeps trying."
                raise CommandError("output_failed", message)

    async def _go_safe(self, command: Literal["pause", "stop"], why: str) -> list[str]:
        """End the cycle and any dose, and return what kept an output from going safe."""
        self._obey(command, why)
        self._has_switched = False
        self.end_cycle()
        self._probe.interrupt(self._clock.now())
        self._dosing.abort()
        for listener in self.on_rest:
            listener(f"the respirometer was {self.mode} {why}")
        return await self._outputs.make_safe(self._all_outputs)

    def _obey(self, command: ModeCommand, why: str = "by command", /, **fields: object) -> None:
        if change := self.state.obey(command):
            self._faults.expect_movement_from(self._clock.now())
            message = f"run {self.state.run} was {change.event} {why}"
            self._announce(change.event, message, **fields)

    def _announce(self, event_name: str, message: str, **fields: object) -> None:
        self._mode_slot.set(StoredMode(mode=self.mode, run=self.state.run))
        self._publish_status()
        self._reporter.report([event(self._clock.now(), event_name, message, **fields)])

    def _publish_status(self) -> None:
        self._reporter.status(self.mode, self.state.phase, self.state.run)

    async def _step(self, poll: Poll) -> None:
        faults = self._faults
        if not self.state.may_cycle:
            faults.expect_movement_from(poll.time_s)
        stale, output_problem = faults.stale_signals(poll), faults.output_problems(self._watched)
        dosed, dose_flags = self._dosing.drain_dose_columns()
        faults.alarm("stale_signal", stale)
        faults.alarm("pump_fault", faults.output_problems(self._dosing.outputs))
        faults.alarm("instrument_setup", self._inputs.warnings())
        faults.alarm("storage_failed", self._store.problem)
        if output_problem:
            await self._fail("output_fault", output_problem)
        elif stale:
            await self._fall_back()
        elif not self.state.may_cycle:
            faults.alarm("output_fault", None)
        elif self._has_switched or self._may_begin(poll):
            await self._advance(poll, dosed)
        await self._heed_time_limits()
        self._record(poll, dosed, dose_flags)
        await self._renew_if_due()

    async def _renew_if_due(self) -> None:
        if not self._has_new_settings:
            return
        if self.is_cycling and self._respirometer.principle.tells_rest:
            is_dosing = not self._dosing.is_idle() or self._dosing.has_unlogged_dose
            if is_dosing or self.estimation.may_have_open_respirogram:
                return
        self._has_new_settings = False
        await self._drop_cycle()
        self._inputs.settings = self._overrides.settings
        self._probe.renew()
        self.estimation.renew(self.state.run, self._clock.now())

    async def _heed_time_limits(self) -> None:
        overran = self._outputs.overran
        names = ", ".join(name for name in self._all_outputs if overran[name])
        self._faults.alarm("output_limit", names and f"{names} reached its time limit")
        for name in self._switches.values():
            # A pump that is started again and again floods a vessel as surely as one left on.
            is_off = self._outputs.guard.value(name) == 0 and self._outputs.guard.is_safe(name)
            if overran[name] >= _MOST_OVERRUNS and is_off and self.mode != "stopped":
                overran[name] = 1
                await self._go_safe("pause", f"as {name} keeps reaching max_on_s")

    def _may_begin(self, poll: Poll) -> bool:
        return (
            poll.time_s >= self._held_until_s
            and self._faults.has_all_readings(poll)
            and all(self._outputs.is_ready(name) for name in self._switches.values())
            and all(self._outputs.guard.value(name) is not None for name in self._watched)
        )

    async def _advance(self, poll: Poll, dosed: dict[str, float]) -> None:
        try:
            await self._outputs.settle(self._switches.values())
            self._has_switched = True
            step = self._decide(_sample(poll.time_s, self._columns(poll, dosed)))
            await self._outputs.apply({self._switches[r]: v for r, v in step.outputs.items()})
        except OutputError as error:
            await self._fail("output_fault", str(error))
        except Exception as error:
            log.exception("the cycle failed", respirometer=self._respirometer.name)
            await self._fail("cycle_failed", repr(error))
        else:
            # A new cycle may well meet the same fault, so the alarm outlasts its first steps.
            if poll.time_s >= self._held_until_s + HOLD_OFF_S:
                self._faults.alarm("output_fault", None)
                self._faults.alarm("cycle_failed", None)
            self.state.cycle_phase = step.phase
            self.state.advance("stepped" if self.is_cycling else "failed")

    def _decide(self, sample: Sample) -> Step:
        """Return the phase and the outputs: the cycle's, unless the probe check overrules them."""
        step = Step("probe_check", {})
        if self._cycle is None and not self._probe.has_fault(sample):
            self._cycle = self._respirometer.principle.cycle(self._overrides.settings)
        if self._cycle is not None:
            step = self._cycle.step(sample)
            self._reporter.report(step.reports)
        outputs = self._probe.step(sample, step)
        if fault := self._probe.fault:
            self._announce_fault()
            if self._cycle is not None:
                self.end_cycle(fault.cause)
                self.estimation.forget_since(self.state.run, fault.since_s)
        return step if outputs == step.outputs else Step("probe_check", outputs)

    async def _fail(self, alarm: str, message: str) -> None:
        self._faults.alarm(alarm, message)
        self._held_until_s = self._clock.now() + HOLD_OFF_S
        await self._fall_back(alarm)

    async def _fall_back(self, *flags: str) -> None:
        if self.mode == "running" or flags:
            self._announce_fault()
        await self._drop_cycle(*flags)

    def _announce_fault(self) -> None:
        """End whatever must not go on during a fault: a program's step, and a dose."""
        self.state.advance("failed")
        for listener in self.on_rest:
            listener("the respirometer has a fault")
        if self.mode == "running":
            self._dosing.abort()

    async def _drop_cycle(self, *flags: str) -> None:
        if self._has_switched:
            self._has_switched = False
            self.end_cycle(*flags)
            self._probe.interrupt(self._clock.now())
            await self._outputs.make_safe(self._switches.values())

    def _columns(self, poll: Poll, dosed: dict[str, float]) -> dict[str, float | None]:
        columns = {s.column: poll.readings[role].value for role, s in self._input_signals.items()}
        for role, signal in self._output_signals.items():
            value = self._outputs.guard.value(self._switches[role])
            columns[signal.column] = int(value) if value is not None and value in (0, 1) else value
        return columns | dosed

    def _record(self, poll: Poll, dosed: dict[str, float], dose_flags: list[str]) -> None:
        readings, columns = poll.readings.items(), self._columns(poll, dosed)
        status = {
            "phase": self.state.phase,
            "quality": worst(reading.quality for _, reading in readings),
            "flags": [f"{role}_{flag}" for role, reading in readings for flag in reading.flags],
        }
        self._publish_status()
        self._sampled_s = self._clock.now()
        self._reporter.sample(poll.time_s, {**columns, **status}, self.is_cycling)
        if self._cycle is not None:
            flags = [*dose_flags, *sorted(self._standing_flags)]
            for role, reading in readings:
                if reading.quality == "uncertain":
                    flags += [f"{role}_{flag}" for flag in reading.flags]
            self.estimation.feed(self.state.run, _sample(poll.time_s, columns), flags)


def _sample(time_s: float, columns: dict[str, float | None]) -> Sample:
    return Sample(time_s, {name: value for name, value in columns.items() if value is not None})
