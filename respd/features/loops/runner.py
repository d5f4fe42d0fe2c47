"""Runs one control loop in the daemon: gathers its inputs, sets its output, takes its commands."""

import asyncio
import math
from collections.abc import Mapping
from typing import Any

import structlog
from pydantic import Field

from respd.base.alarms import AlarmType, by_name
from respd.base.commands import Command, CommandError
from respd.base.records import Record, event, worst
from respd.config import Config
from respd.daemon.commands.spec import CommandSpec, specs
from respd.daemon.node_events import report_link_trouble, report_notices
from respd.daemon.outputs import OutputError
from respd.daemon.station.replacement import tell_of_replacement
from respd.daemon.station.station import NodeServices
from respd.features.alarms.actions import AlarmActions
from respd.features.alarms.settings import AlarmSettings
from respd.features.alarms.symptoms import Delay
from respd.features.loops.loop import Decision, Loop, Measurement
from respd.features.loops.settings import LoopInput, LoopSettings, Mode
from respd.features.loops.stored import LoopMemory
from respd.tasks import race, wait_for_event

ALARMS = by_name(
    AlarmType(
        "loop_fallback",
        "An input is bad or too old, so the output holds its `fallback`.",
        "Check the input. The loop takes over again by itself.",
    ),
    AlarmType(
        "output_fault",
        "The loop's output could not be set.",
        "Check the device or the broker, and where the actuator stands.",
    ),
    AlarmType(
        "device_offline",
        "One of the loop's devices does not answer.",
        "Check the device's power and its bus, and where the actuator stands.",
    ),
    AlarmType(
        "storage_failed",
        "The disk refuses writes.",
        "Free or repair the disk. The loop goes on.",
    ),
    AlarmType(
        "loop_failed",
        "The loop has a bug.",
        "Report this as a bug.",
    ),
)
# A receiver may hold a set point for this many steps.
_VALID_STEPS = 3

log = structlog.get_logger()


class SetMode(Command):
    """The command that makes a loop advisory, manual or automatic."""

    mode: Mode = Field(description="The new mode.")


class SetValue(Command):
    """The command that gives a loop its manual output or its set point."""

    value: float = Field(ge=-1e12, le=1e12, description="The new value.")


class LoopRunner:
    """Steps one loop on time, and connects it to the hardware, the broker and the store."""

    def __init__(
        self,
        name: str,
        settings: LoopSettings,
        alarms: AlarmSettings,
        config: Config,
        services: NodeServices,
    ) -> None:
        self._name, self._settings, self._services = name, settings, services
        self._clock, self._loop = services.clock, Loop(settings)
        self.reporter = services.reporter(name)
        self._measured: dict[str, Measurement] = {}
        self._changed, self._turn = asyncio.Event(), asyncio.Lock()
        self._began_s, self._written = services.clock.now(), math.nan
        self._memory = LoopMemory(name, self._loop, config, services.store.state)
        channels = [settings.output, *(wanted.channel for wanted in settings.inputs.values())]
        self._devices = sorted({channel.partition(".")[0] for channel in channels if channel})
        watch = alarms.device_offline
        self._offline = Delay(
            watch.delay_s if watch.enabled and not watch.respirometers else math.inf
        )
        self._actions = AlarmActions(alarms, self.reporter, self.offers(), services.clock)
        self.reporter.status(self._loop.mode, "waiting", 1)
        tell_of_replacement(self.reporter, services.store, services.clock)
        report_notices(name, self.reporter, services.store.state, services.clock)
        report_link_trouble(self.reporter, services.link, services.clock)
        services.link.sample_watchers.append(self._note_sample)
        services.store.listeners.append(self._note_records)

    def offers(self) -> dict[str, CommandSpec]:
        """Return the commands that this loop takes."""
        offers = specs(
            set_mode=self._set_mode,
            set_manual=self._set_manual,
            stop=self._stop,
            status=self._status,
        )
        offers |= self.reporter.offers()
        if self._settings.setpoint is not None:
            offers |= specs(set_setpoint=self._set_setpoint)
        return offers

    async def run(self) -> None:
        """Step the loop and act on its alarms, until cancelled."""
        await race(self._keep_stepping(), self._actions.run())

    async def _keep_stepping(self) -> None:
        while True:
            due_s = self._clock.now() + self._settings.every_s
            self._changed.clear()
            try:
                await self._read_channels()
                async with self._turn:
                    await self._step()
                self._alarm("loop_failed", "")
            except Exception as error:
                log.exception("the loop failed", loop=self._name)
                self._alarm("loop_failed", repr(error))
                self._services.outputs.release(filter(None, [self._settings.output]))
            self._actions.look(self._clock.now())
            await wait_for_event(self._changed, self._clock.real_seconds_until(due_s))

    async def _read_channels(self) -> None:
        """Read the inputs that are channels. A failed read leaves the last value to grow stale."""
        hardware, timeout_s = self._services.hardware, self._settings.every_s / self._clock.speed

        async def read(name: str, wanted: LoopInput, channel: str) -> None:
            reading = (await hardware.read([channel], max(timeout_s, 1.0)))[channel]
            if channel.partition(".")[0] not in hardware.silent:
                self._note(name, wanted, self._clock.now(), reading.value, reading.quality)

        inputs = self._settings.inputs.items()
        await asyncio.gather(*(read(name, i, i.channel) for name, i in inputs if i.channel))

    def _note(self, name: str, wanted: LoopInput, time_s: float, value: Any, quality: Any) -> None:
        is_usable = isinstance(value, int | float) and wanted.is_plausible(value)
        is_usable = is_usable and worst([quality, wanted.accept]) == wanted.accept
        if name not in self._measured or time_s >= self._measured[name].time_s:
            self._measured[name] = Measurement(time_s, float(value) if is_usable else None)

    def _note_sample(self, source: str, body: Mapping[str, Any]) -> None:
        for name, wanted in self._settings.inputs.items():
            is_ours = source == wanted.source and not wanted.assay
            if is_ours and (value := body.get(wanted.field or "")) is not None:
                # A sample's quality is that of its worst reading, and a bad reading has no value.
                quality = "good" if body["quality"] == "good" else "uncertain"
                self._note(name, wanted, body["clock_s"], value, quality)

    def _note_records(self, records: list[Record]) -> None:
        for name, wanted in self._settings.inputs.items():
            for record in records:
                is_ours = record["respirometer"] == wanted.source and record["type"] != "event"
                if (
                    is_ours
                    and wanted.field in record
                    and wanted.assay in (None, record.get("assay"))
                ):
                    value = record[wanted.field or ""]
                    self._note(name, wanted, record["clock_s"], value, record["quality"])

    async def _step(self) -> None:
        loop, settings, now_s = self._loop, self._settings, self._clock.now()
        is_acting = loop.mode != "advisory"
        if is_acting and settings.output:
            self._follow_actuator(settings.output)
        decision = loop.step(now_s, self._measured)
        # At start-up, an input has as long for its first value as for any later one.
        longest_s = max((wanted.stale_s for wanted in settings.inputs.values()), default=0)
        is_early = now_s - self._began_s < longest_s and len(self._measured) < len(settings.inputs)
        self._alarm("loop_fallback", "" if is_early else decision.trouble)
        problem = await self._write(decision) if is_acting else ""
        # An output that could not be set safe is no less a fault for the loop having stopped.
        problem = problem or self._services.outputs.problems.get(settings.output or "", "")
        self._alarm("output_fault", problem)
        offline = self._services.hardware.silence_among(self._devices)
        self._alarm("device_offline", self._offline(now_s, offline))
        self._alarm("storage_failed", self._services.store.problem or "")
        phase = "fault" if problem else "fallback" if decision.trouble else loop.mode
        shown = {"output": decision.output if is_acting and not problem else None}
        shown |= {"advice": decision.output, "setpoint": loop.setpoint}
        self.reporter.status(loop.mode, phase, 1)
        self.reporter.show(**shown)
        flags = ["fallback"] if decision.trouble else []
        verdict = {"phase": phase, "quality": "uncertain" if flags else "good", "flags": flags}
        self.reporter.sample(round(now_s, 3), {**decision.signals, **shown, **verdict})

    def _follow_actuator(self, output: str) -> None:
        """Go on from where the guard has put the output: at start-up, after a fault or a limit."""
        if (value := self._services.outputs.guard.value(output)) not in (None, self._written):
            assert value is not None
            self._loop.take_over_from(self._position() if math.isnan(self._written) else value)
            self._written = value

    def _position(self) -> float:
        settings = self._settings
        if (seen := self._measured.get(settings.position or "")) and seen.value is not None:
            return seen.value
        held = self._services.outputs.guard.value(settings.output) if settings.output else None
        return settings.fallback if held is None else held

    async def _write(self, decision: Decision) -> str:
        """Set the output, and return what kept it from being set, if anything did."""
        settings, outputs = self._settings, self._services.outputs
        if settings.topic:
            body = {"value": decision.output, "time": self._clock.label(self._clock.now())}
            body |= {"valid_s": _VALID_STEPS * settings.every_s}
            return "" if self._services.link.send(settings.topic, body) else "there is no broker"
        assert settings.output is not None
        upset = outputs.readback_mismatches.pop(settings.output, "")
        try:
            await outputs.apply({settings.output: decision.output})
        except OutputError as error:
            return str(error)
        if outputs.guard.value(settings.output) != decision.output:
            return f"the guard holds {settings.output} back, by its rest or its time limit"
        self._written = decision.output
        return upset

    async def _set_mode(self, command: SetMode) -> None:
        await self._change_mode(command.mode)

    async def _stop(self, _: Command) -> None:
        await self._change_mode("advisory")

    async def _change_mode(self, mode: Mode) -> None:
        async with self._turn:
            if self._loop.mode == "advisory" and mode != "advisory":
                self._loop.take_over_from(self._position())
                self._written = math.nan
            self._loop.change_mode(mode)
            self._save("mode_changed", f"the loop is {mode}")
            output = self._settings.output if mode == "advisory" else None
            if problems := await self._services.outputs.make_safe(filter(None, [output])):
                raise CommandError("output_failed", "; ".join(problems))

    async def _set_manual(self, command: SetValue) -> None:
        settings = self._settings
        if self._loop.mode != "manual":
            raise CommandError("wrong_mode", "cmd: send set_mode with mode=manual first")
        if not settings.min <= command.value <= settings.max:
            raise CommandError(
                "invalid", f"value: the range is {settings.min:g} to {settings.max:g}"
            )
        self._loop.manual = command.value
        self._save("manual_changed", f"the output goes to {command.value:g}")

    async def _set_setpoint(self, command: SetValue) -> None:
        if problem := self._settings.setpoint_problem(command.value):
            raise CommandError("invalid", f"value: {problem}")
        self._loop.setpoint = command.value
        self._save("setpoint_changed", f"the set point is {command.value:g}")

    async def _status(self, _: Command) -> Record:
        return {"state": self.reporter.state, "alarms": self.reporter.alarms}

    def _save(self, name: str, message: str) -> None:
        self._memory.save()
        self.reporter.status(self._loop.mode, self._loop.mode, 1)
        self.reporter.report([event(self._clock.now(), name, message)])
        self._changed.set()

    def _alarm(self, name: str, message: str) -> None:
        self.reporter.report([ALARMS[name].at(self._clock.now(), message)])
