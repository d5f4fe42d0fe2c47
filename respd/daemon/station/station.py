"""The parts that serve one respirometer, and the commands that they take."""

import asyncio
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial

from pydantic import Field

from respd.base.commands import Command, CommandError
from respd.base.contents import HandAddition
from respd.base.records import Record, event
from respd.base.settings import Label
from respd.clock import Clock
from respd.config import Respirometer
from respd.daemon.calibration.calibrations import Calibrations
from respd.daemon.calibration.calibrator import Calibrator
from respd.daemon.calibration.line import Calibrate
from respd.daemon.commands.spec import CommandSpec, specs
from respd.daemon.dosing.dosing import Dose, Dosing
from respd.daemon.dosing.vessel import Vessel
from respd.daemon.hardware import Hardware
from respd.daemon.outputs import Outputs
from respd.daemon.probe_check.supervisor import ProbeSupervisor
from respd.daemon.runs.current import CurrentRun, Start
from respd.daemon.station.estimation import Estimation
from respd.daemon.station.faults import FaultMonitor
from respd.daemon.station.feed import NodeFeed
from respd.daemon.station.inputs import Inputs
from respd.daemon.station.replacement import tell_of_replacement
from respd.daemon.station.reporter import Reporter
from respd.daemon.station.runner import Runner, state_at_start
from respd.daemon.station.setting_overrides import ATTRIBUTES, Set, SettingOverrides
from respd.daemon.station.supervision import supervise
from respd.mqtt.session import BrokerSession
from respd.principles.common.settings import AerobicSettings, RespirometerSettings
from respd.store.async_store import AsyncStore
from respd.tasks import race


@dataclass(frozen=True)
class NodeServices:
    """What all of a node's respirometers use."""

    node: str
    hardware: Hardware
    outputs: Outputs
    store: AsyncStore
    link: BrokerSession
    # For assays and fits. Each respirometer's estimator has a thread of its own.
    estimator_thread: Executor
    clock: Clock
    feed: NodeFeed = field(default_factory=NodeFeed)
    estimators_turn: asyncio.Lock = field(default_factory=asyncio.Lock)

    def reporter(self, name: str, settings: RespirometerSettings | None = None) -> Reporter:
        """Return a new reporter for a respirometer, or without settings for a loop or an assay."""
        return Reporter(self.node, name, settings, self.store, self.link, self.clock, self.feed)


class Note(Command):
    """The command that stores an operator's remark."""

    text: Label = Field(min_length=1, max_length=2000, description="Stored as an event.")


class RecordAddition(Command, HandAddition):
    """The command that records what an operator has poured into the vessel."""

    sample: Label | None = Field(None, max_length=120, description="Your name for the liquid.")


class SetVolume(Command):
    """The command that says how much the vessel holds."""

    volume_l: float = Field(ge=0, le=1e6, description="What the vessel holds now.")
    biomass_share: float | None = Field(
        None, ge=0, le=20, description="1 for sludge as at first. By default it stays as it is."
    )


class Station:
    """Assembles the parts of one respirometer, and routes the operators' commands to them."""

    def __init__(self, respirometer: Respirometer, services: NodeServices) -> None:
        hardware, outputs = services.hardware, services.outputs
        store, clock = services.store, services.clock
        self.respirometer, self._clock = respirometer, clock
        self.overrides = overrides = SettingOverrides(respirometer, store)
        calibrations = Calibrations(respirometer, overrides, store)
        self.reporter = reporter = services.reporter(respirometer.name, overrides.settings)
        self.state = state = state_at_start(respirometer, store.state)
        self.vessel = vessel = Vessel(respirometer, reporter, store)
        inputs = Inputs(respirometer, hardware, calibrations, clock)
        self.dosing = dosing = Dosing(
            respirometer, state, calibrations, vessel, hardware, outputs, reporter, store, clock
        )
        self.calibrator = Calibrator(respirometer, calibrations, inputs, dosing, reporter, clock)
        self.probe = ProbeSupervisor(respirometer, state, overrides, outputs, reporter, store.state)
        self.current_run = CurrentRun(
            respirometer.name, state, overrides, reporter, store.state, clock
        )
        annotators = [vessel.annotated, self.probe.annotated, self.current_run.annotated]
        estimation = Estimation(
            respirometer, calibrations, annotators, reporter, store, services.estimators_turn, clock
        )
        faults = FaultMonitor(respirometer, inputs, hardware, outputs, reporter, clock)
        self.runner = Runner(
            respirometer,
            state,
            overrides,
            inputs,
            outputs,
            faults,
            self.probe,
            dosing,
            estimation,
            reporter,
            store,
            clock,
        )
        tell_of_replacement(reporter, store, clock)

    def offers(self) -> dict[str, CommandSpec]:
        """Return the commands that this respirometer takes, by name."""
        offers = specs(
            start=self._start,
            stop=lambda _: self.runner.stop(),
            pause=lambda _: self.runner.pause(),
            resume=self._resume,
            status=self._status,
            dose=self._dose,
            addition=self._add,
            calibrate=self._calibrate,
            set=self._set,
            note=self._note,
        )
        offers |= self.reporter.offers()
        if self.vessel.level:
            offers |= specs(set_volume=self._set_volume)
        return offers

    async def run(self, offset: float) -> None:
        """Run the respirometer's polling and dosing under supervision, until cancelled.

        `offset` is as for `Runner.run`.
        """
        polling = partial(self.runner.run, offset)
        await race(supervise(polling, self.runner), supervise(self.dosing.run, self.runner))

    async def _start(self, command: Start) -> Record:
        self.calibrator.require_finished()
        details, is_new = self.current_run.checked(command), self.runner.mode == "stopped"
        if is_new:
            self.vessel.begin_run()
        await self.runner.start(details.given() if is_new else {})
        if is_new:
            self.current_run.begin(details)
        elif details != self.current_run.details:
            self.current_run.describe(self.state.run, details)
        return {"run": self.state.run} if command.given() else {}

    async def _resume(self, _: Command) -> None:
        self.calibrator.require_finished()
        await self.runner.resume()

    async def _status(self, _: Command) -> Record:
        changes = {"changed_settings": self.overrides.changes} if self.overrides.changes else {}
        return {"state": self.reporter.state, "alarms": self.reporter.alarms, **changes}

    async def _dose(self, command: Dose) -> Record:
        if self.state.override_phase not in (None, "manual"):
            raise CommandError(
                "busy", f"cmd: nothing is dosed in the phase {self.state.override_phase}"
            )
        is_calibrating = self.calibrator.target == command.pump
        return self.dosing.accept(command, "calibration" if is_calibrating else "dose")

    async def _add(self, command: RecordAddition) -> None:
        self.dosing.note_by_hand(command, command.sample)

    async def _calibrate(self, command: Calibrate) -> Record:
        return self.calibrator.take(command)

    async def _note(self, command: Note) -> None:
        self._tell("note", command.text)

    async def _set_volume(self, command: SetVolume) -> None:
        if not self.dosing.is_idle():
            raise CommandError("busy", "cmd: a pump is running")
        self.vessel.set_volume(command.volume_l, command.biomass_share)
        self._tell(
            "volume_set", f"the vessel holds {command.volume_l:g} L", **self.vessel.columns()
        )

    async def _set(self, command: Set) -> Record:
        key, overrides = command.key, self.overrides
        is_totalling = not isinstance(overrides.settings, AerobicSettings) and key not in ATTRIBUTES
        if is_totalling and self.runner.mode != "stopped":
            raise CommandError("wrong_mode", "cmd: stop first, so that one total never mixes two")
        old = getattr(overrides.settings, key, None)
        overrides.change(command)
        self.reporter.settings = overrides.settings
        known = {"key": key, "old": old, "value": (new := getattr(overrides.settings, key))}
        self._tell("setting_changed", f"{key} is now {new}, and was {old}", **known)
        if key not in ATTRIBUTES and new != old and not await self.runner.take_up_settings():
            message = f"the new {key} takes effect when the respirogram under way has ended"
            self._tell("setting_deferred", message, key=key)
            return {**known, "message": message}
        return known

    def _tell(self, name: str, message: str, **fields: object) -> None:
        self.reporter.report([event(self._clock.now(), name, message, **fields)])
