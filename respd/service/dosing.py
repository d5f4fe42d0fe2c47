"""Doses into one respirometer. Each is stored before it starts, and started at most once."""

import asyncio
import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import structlog
from pydantic import Field

from respd.clock import Clock
from respd.config import Respirometer
from respd.control.calibration import Line
from respd.control.commands import Command, CommandError
from respd.errors import suggest
from respd.records import Finding, Quality, Record, event, worst
from respd.service.calibrations import Calibrations
from respd.service.hardware import Hardware
from respd.service.outputs import Outputs
from respd.service.reporter import Reporter
from respd.service.strokes import Outcome, Stroke
from respd.store.journal import Journal

DOSE_UNITS = {"volume_ml": "mL", "asked_ml": "mL"}

_STORE_WITHIN_S = 5.0
_AS_ASKED = 0.03
_DOSES_KEPT = 100
_CUT_OFF = Outcome(None, "the daemon stopped during the dose")
_QUALITY: dict[str, Quality] = {
    "delivered": "good",
    "partial": "uncertain",
    "exceeded": "uncertain",
}

log = structlog.get_logger()


class Dose(Command):
    pump: str = Field(description="The name of its table under `pumps`.")
    volume_ml: float = Field(gt=0, description="How much to add.")


@dataclass
class _Order:
    command: Dose
    gain: float
    aborted: asyncio.Event = field(default_factory=asyncio.Event)

    @property
    def nominal_ml(self) -> float:
        """What the pump must be told, for the true volume to be as asked."""
        return self.command.volume_ml / self.gain


class Dosing:
    """One dose runs at a time."""

    def __init__(
        self,
        respirometer: Respirometer,
        calibrations: Calibrations,
        hardware: Hardware,
        outputs: Outputs,
        reporter: Reporter,
        journal: Journal,
        clock: Clock,
    ) -> None:
        self._pumps = respirometer.pumps
        self._key = f"dose/{respirometer.name}"
        self._calibrations = calibrations
        self._hardware = hardware
        self._outputs = outputs
        self._reporter = reporter
        self._journal = journal
        self._clock = clock
        self._order: _Order | None = None
        self._ordered = asyncio.Event()
        self._recent: deque[tuple[str, float, float | None]] = deque(maxlen=_DOSES_KEPT)
        self._started_l = 0.0
        self._doubts: list[str] = []
        self.outputs = [pump.output for pump in self._pumps.values()]

    def accept(self, command: Dose) -> Record:
        """Check a dose and queue it. How it went follows as a result."""
        if (pump := self._pumps.get(command.pump)) is None:
            message = f"pump: no pump {command.pump!r}; {suggest(command.pump, self._pumps)}"
            raise CommandError("invalid", message)
        if command.volume_ml > pump.max_dose_ml:
            raise CommandError("invalid", f"volume_ml: max_dose_ml is {pump.max_dose_ml:g}")
        if self._order is not None:
            raise CommandError("busy", f"cmd: dose {self._order.command.id} has not ended")
        if self._reporter.state["phase"] == "fault":
            raise CommandError("wrong_mode", "cmd: nothing is dosed during a fault")
        order = _Order(command, (self._calibrations.line(command.pump) or Line()).gain)
        duration_s = 60 * order.nominal_ml / pump.flow_ml_min
        if refusal := self._outputs.why_not_on(pump.output, duration_s):
            raise CommandError("guard_refused", f"pump: {refusal}")
        intent = {"command_id": command.id, "pump": command.pump, "asked_ml": command.volume_ml}
        self._journal.set_state(self._key, intent)
        message = f"{command.pump} is about to add {command.volume_ml:g} mL"
        self._reporter.report([event(self._clock.now(), "dose_intended", message, **intent)])
        self._order = order
        self._ordered.set()
        return {"duration_s": round(duration_s, 1)}

    def abort(self) -> None:
        if self._order:
            self._order.aborted.set()

    def take_news(self) -> tuple[float, list[str]]:
        """Litres whose dosing has begun since the last call, and doubts about earlier ones."""
        news, self._started_l, self._doubts = (self._started_l, self._doubts), 0.0, []
        return news

    def nominal_ml_since(self, pump: str, since_s: float) -> float | None:
        """The uncalibrated volume of the pump's doses since that time, if all of it is known."""
        volumes = [ml for name, ended_s, ml in self._recent if name == pump and ended_s > since_s]
        if self._order or None in volumes or len(volumes) == _DOSES_KEPT:
            return None
        return sum(filter(None, volumes))

    async def run(self) -> None:
        if (intent := self._journal.state.get(self._key)) and self._order is None:
            self._report(intent, _CUT_OFF, 1.0)
        while True:
            await self._ordered.wait()
            self._ordered.clear()
            assert self._order is not None
            outcome = _CUT_OFF
            try:
                outcome = await self._carry_out(self._order)
            finally:
                self._report(self._journal.state[self._key], outcome, self._order.gain)
                self._order = None

    async def _carry_out(self, order: _Order) -> Outcome:
        # The command's id goes to disk with the intent, so not even a crash lets it run again.
        if not await self._journal.flush(_STORE_WITHIN_S):
            return Outcome(0.0, "its intent could not be stored")
        pump = self._pumps[order.command.pump]

        def on_start() -> None:
            self._started_l += order.command.volume_ml / 1000

        stroke = Stroke(pump, self._hardware, self._outputs, self._clock, order.aborted, on_start)
        try:
            return await stroke.deliver(order.nominal_ml)
        except Exception as error:
            log.exception("the dose failed", pump=order.command.pump)
            await self._outputs.make_safe([pump.output])
            return Outcome(None, f"a bug in respd or the driver: {error!r}")

    def _report(self, intent: dict[str, Any], outcome: Outcome, gain: float) -> None:
        volume_ml = None if outcome.nominal_ml is None else round(outcome.nominal_ml * gain, 6)
        if volume_ml is None:
            name = "unknown"
        elif math.isclose(volume_ml, intent["asked_ml"], rel_tol=_AS_ASKED):
            name = "delivered"
        elif volume_ml > intent["asked_ml"]:
            name = "exceeded"
        else:
            name = "partial" if volume_ml else "not_delivered"
        flags = [] if name == "delivered" else [f"dose_{name}"]
        quality = _QUALITY.get(name, "bad")
        if not outcome.was_seen:
            flags, quality = [*flags, "dose_unverified"], worst([quality, "uncertain"])
        fields = {
            "assay": "dose",
            **intent,
            "outcome": name,
            "volume_ml": volume_ml,
            "message": outcome.trouble,
            "quality": quality,
            "flags": flags,
            "calibrations": self._calibrations.ids(intent["pump"]),
        }
        self._reporter.report([Finding("result", self._clock.now(), fields)])
        self._journal.set_state(self._key, None)
        self._recent.append((intent["pump"], self._clock.now(), outcome.nominal_ml))
        self._doubts += flags
