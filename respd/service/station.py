"""The parts that serve one respirometer, and the commands that they take."""

from concurrent.futures import Executor
from dataclasses import dataclass

from respd.clock import Clock
from respd.config import Respirometer
from respd.control.calibration import Calibrate
from respd.control.commands import Command
from respd.mqtt.link import Link
from respd.records import Record
from respd.service.calibrations import Calibrations
from respd.service.calibrator import Calibrator
from respd.service.dosing import Dose, Dosing
from respd.service.estimation import Estimation
from respd.service.hardware import Hardware
from respd.service.inputs import Inputs
from respd.service.offers import Offer
from respd.service.outputs import Outputs
from respd.service.reporter import Reporter
from respd.service.runner import Runner
from respd.store.journal import Journal
from respd.tasks import race


@dataclass(frozen=True)
class Shared:
    """What all of a node's respirometers use."""

    node: str
    hardware: Hardware
    outputs: Outputs
    journal: Journal
    link: Link
    estimator_thread: Executor
    clock: Clock


class Station:
    def __init__(self, respirometer: Respirometer, shared: Shared) -> None:
        hardware, outputs = shared.hardware, shared.outputs
        journal, clock = shared.journal, shared.clock
        calibrations = Calibrations(respirometer, journal)
        reporter = Reporter(
            shared.node, respirometer.name, respirometer.settings, journal, shared.link, clock
        )
        inputs = Inputs(respirometer, hardware, calibrations, clock)
        self._dosing = dosing = Dosing(
            respirometer, calibrations, hardware, outputs, reporter, journal, clock
        )
        self._calibrator = Calibrator(respirometer, calibrations, inputs, dosing, reporter, clock)
        self.reporter = reporter
        estimation = Estimation(
            respirometer, calibrations, reporter, journal, shared.estimator_thread
        )
        self.runner = Runner(
            respirometer, inputs, outputs, dosing, estimation, reporter, journal, clock
        )

    def offers(self) -> dict[str, Offer]:
        return {
            "start": Offer("Begin a new run, or resume a paused one.", self.start),
            "stop": Offer("End the run and set outputs safe.", self.stop),
            "pause": Offer("Set outputs safe, and keep the run.", self.pause),
            "resume": Offer("Carry on with a paused run.", self.resume),
            "status": Offer("Report the state and the active alarms.", self.status),
            "dose": Offer("Add volume_ml with a pump.", self.dose, Dose),
            "calibrate": Offer("Take one step of calibrating a target.", self.calibrate, Calibrate),
        }

    async def run(self) -> None:
        await race(self.runner.run(), self._dosing.run())

    async def start(self, _: Command) -> None:
        self._calibrator.require_finished()
        await self.runner.start()

    async def stop(self, _: Command) -> None:
        await self.runner.stop()

    async def pause(self, _: Command) -> None:
        await self.runner.pause()

    async def resume(self, _: Command) -> None:
        self._calibrator.require_finished()
        await self.runner.resume()

    async def status(self, _: Command) -> Record:
        return {"state": self.reporter.state, "alarms": self.reporter.alarms}

    async def dose(self, command: Dose) -> Record:
        return self._dosing.accept(command)

    async def calibrate(self, command: Calibrate) -> Record:
        return self._calibrator.take(command)
