"""Doses into one respirometer. Each is stored before it starts, and started at most once."""

import asyncio
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import structlog
from pydantic import Field

from respd.assays.aerobic.experiment import Addition
from respd.base.commands import Command, CommandError, CommandId
from respd.base.contents import Contents, HandAddition, contents_of
from respd.base.errors import suggest
from respd.base.records import PendingRecord, event
from respd.base.settings import Label
from respd.clock import Clock
from respd.config import Respirometer
from respd.daemon.calibration.calibrations import Calibrations
from respd.daemon.calibration.line import Line
from respd.daemon.dosing.delivery import DoseDelivery, Outcome
from respd.daemon.dosing.fields import DOSE_UNITS
from respd.daemon.dosing.stored import DoseEffect, DoseIntent, DoseOutcome, DoseOutcomes, Purpose
from respd.daemon.dosing.vessel import Vessel
from respd.daemon.hardware import Hardware
from respd.daemon.outputs import Outputs
from respd.daemon.station.reporter import Reporter
from respd.daemon.station.run_state import RunState
from respd.store.async_store import AsyncStore

__all__ = ["DOSE_UNITS", "Dose", "Dosing", "Purpose"]

_STORE_WITHIN_S = 5.0
_DOSES_KEPT = 100
_CUT_OFF = Outcome(None, "the daemon stopped during the dose")
# The fields of an intent that its event and its result repeat.
_PUBLISHED = {"command_id", "pump", "asked_ml", "purpose", "label", "sample"}

log = structlog.get_logger()


class Dose(Command, Contents):
    """The command that moves a volume with a pump."""

    pump: str = Field(description="The name of its table under `pumps`.")
    volume_ml: float = Field(gt=0, description="How much to move.")
    label: Label | None = Field(None, max_length=64, description="In place of the pump's.")
    sample: Label | None = Field(None, max_length=120, description="Your name for the liquid.")


@dataclass
class _Order:
    """A dose that was accepted since the daemon last started, and its delivery so far."""

    intent: DoseIntent
    # The pump's calibration: the true volume over the nominal one.
    gain: float
    aborted: asyncio.Event = field(default_factory=asyncio.Event)
    delivery: DoseDelivery | None = None
    started_s: float | None = None


class Dosing:
    """Checks, carries out and reports a respirometer's doses, one at a time.

    It also keeps the `Vessel` informed of everything that the pumps may have done.
    """

    def __init__(
        self,
        respirometer: Respirometer,
        state: RunState,
        calibrations: Calibrations,
        vessel: Vessel,
        hardware: Hardware,
        outputs: Outputs,
        reporter: Reporter,
        store: AsyncStore,
        clock: Clock,
    ) -> None:
        self._pumps = respirometer.pumps
        self._state = state
        self._intent = store.state.slot(DoseIntent, "dose", respirometer.name)
        self._outcomes = store.state.slot(DoseOutcomes, "dose_outcomes", respirometer.name)
        self._calibrations = calibrations
        self._vessel = vessel
        self._hardware = hardware
        self._outputs = outputs
        self._reporter = reporter
        self._store = store
        self._clock = clock
        self._order: _Order | None = None
        self._ordered = asyncio.Event()
        self._idle = asyncio.Event()
        if self._intent.get() is None:
            self._idle.set()
        # The pump, end and nominal volume of the latest doses, for calibrations.
        self._recent: deque[tuple[str, float, float | None]] = deque(maxlen=_DOSES_KEPT)
        # What the next sample has to carry.
        self._unlogged_l = 0.0
        self._unlogged_flags: list[str] = []
        # The pumps that were found running uncommanded, and are not confirmed off yet.
        self._uncommanded: set[str] = set()
        self.outputs = [pump.output for pump in self._pumps.values()]

    @property
    def has_unlogged_dose(self) -> bool:
        """Whether a dose has begun since the last sample."""
        return self._unlogged_l > 0

    def is_idle(self) -> bool:
        """Return whether no dose is waiting or under way."""
        return self._idle.is_set()

    async def until_idle(self) -> None:
        """Wait until no dose is waiting or under way."""
        while not self.is_idle():
            await self._idle.wait()

    async def outcome_of(self, dose_id: CommandId) -> tuple[str, str]:
        """Return how an accepted dose went, even before a restart, and what went wrong."""
        await self.until_idle()
        for dose in self._stored_outcomes():
            if dose.command_id == dose_id:
                return dose.outcome, dose.message
        return "unknown", ""

    def accept(self, command: Dose, purpose: Purpose) -> dict[str, Any]:
        """Check a dose and queue it. How it went follows as a result."""
        if (pump := self._pumps.get(command.pump)) is None:
            message = f"pump: no pump {command.pump!r}; {suggest(command.pump, self._pumps)}"
            raise CommandError("invalid", message)
        if command.volume_ml > pump.max_dose_ml:
            raise CommandError("invalid", f"volume_ml: max_dose_ml is {pump.max_dose_ml:g}")
        if earlier := self._intent.get():
            raise CommandError("busy", f"cmd: dose {earlier.command_id} has not ended")
        if self._state.has_fault:
            raise CommandError("wrong_mode", "cmd: nothing is dosed during a fault")
        self._account_for_runaways()
        gain = self._gain(command.pump)
        duration_s = 60 * command.volume_ml / gain / pump.flow_ml_min
        effect = self._effect(command.pump, purpose, duration_s)
        refusal = self._outputs.why_not_on(pump.output, duration_s)
        if refusal := refusal or self._vessel.refusal(effect.litres_per_ml * command.volume_ml):
            raise CommandError("guard_refused", f"pump: {refusal}")
        intent = DoseIntent(
            command_id=command.id,
            pump=command.pump,
            asked_ml=command.volume_ml,
            purpose=purpose,
            label=command.label or pump.label or command.pump,
            sample=command.sample or None,
            contents=contents_of(pump, command).model_dump(exclude_none=True),
            time_s=self._clock.now(),
            duration_s=duration_s,
            effect=effect,
        )
        self._intent.set(intent)
        verb = "add" if pump.direction == "in" else "draw off"
        message = f"{command.pump} is about to {verb} {command.volume_ml:g} mL"
        published = intent.model_dump(include=_PUBLISHED)
        self._reporter.report([event(self._clock.now(), "dose_intended", message, **published)])
        self._reporter.show(dose={"pump": command.pump, "asked_ml": command.volume_ml})
        self._order = _Order(intent, gain)
        self._idle.clear()
        self._ordered.set()
        return {"duration_s": round(duration_s, 1)}

    def note_by_hand(self, added: HandAddition, sample: str | None = None) -> None:
        """Record what an operator has poured in. Only a volume that cannot be true is refused."""
        now_s, volume_l = self._clock.now(), added.volume_ml / 1000
        self._vessel.require_room_for(volume_l)
        self._unlogged_l += volume_l
        self._vessel.change(volume_l, 0.0)
        contents = contents_of(added)
        addition = Addition(now_s, added.label, volume_l, None, contents, sample=sample or None)
        self._vessel.note_addition(addition)
        known = {"volume_ml": added.volume_ml, "label": added.label, "sample": addition.sample}
        known |= contents.model_dump(exclude_none=True)
        message = f"{added.volume_ml:g} mL were added by hand"
        self._reporter.report([event(now_s, "added_by_hand", message, **known)])

    def abort(self, only: CommandId | None = None) -> None:
        """End the dose under way. If `only` is given, end it only if it has that command id."""
        if self._order and only in (None, self._order.intent.command_id):
            self._order.aborted.set()

    def drain_dose_columns(self) -> tuple[dict[str, float], list[str]]:
        """Return the dose and vessel columns for the next sample, and the flags that it carries.

        Both are reset, so call it once a poll.
        """
        self._account_for_runaways()
        columns = {"dose_l": self._unlogged_l} if self._unlogged_l else {}
        flags, self._unlogged_l, self._unlogged_flags = self._unlogged_flags, 0.0, []
        return columns | self._vessel.columns(), flags

    def nominal_ml_since(self, pump: str, since_s: float) -> float | None:
        """Return the uncalibrated volume that a pump has moved since then, if all is known."""
        volumes = [ml for name, ended_s, ml in self._recent if name == pump and ended_s > since_s]
        if self._order or None in volumes or len(volumes) == _DOSES_KEPT:
            return None
        return sum(filter(None, volumes))

    async def run(self) -> None:
        """Carry out the doses as they are accepted, after reporting one that a crash cut off."""
        if self._order is None and (intent := self._intent.get()):
            self._report(intent, _CUT_OFF)
        while True:
            if self._order is None:
                self._idle.set()
            await self._ordered.wait()
            self._ordered.clear()
            assert self._order is not None
            # If this is cancelled, the order stays for `close`, which knows when the pump stopped.
            outcome = await self._carry_out(self._order)
            try:
                self._report(self._order.intent, outcome)
            finally:
                self._order = None

    async def measure_cut_off_dose(self) -> None:
        """Ask a pump that was dosing at exit for its own count, once the pumps are off."""
        if self._order and self._order.delivery:
            await self._order.delivery.count_after_cut_off()

    def close(self) -> None:
        """Report a dose that the daemon's exit cut short, once the pumps are off."""
        if order := self._order:
            not_begun = Outcome(0.0, "the daemon stopped before the dose began")
            outcome = order.delivery.cut_off_outcome() if order.delivery else not_begun
            self._report(order.intent, outcome or _CUT_OFF)
            self._order = None
        self._account_for_runaways()

    def _gain(self, pump: str) -> float:
        return (self._calibrations.line(pump) or Line()).gain

    def _effect(self, name: str, purpose: Purpose, duration_s: float | None) -> DoseEffect:
        """Return what a dose does to the vessel, by the present config."""
        pump = self._pumps.get(name)
        litres_per_ml = 0.0 if purpose == "calibration" else 0.001
        if pump is None:
            return DoseEffect(litres_per_ml=litres_per_ml, biomass_share=0.0, stops_itself=True)
        share: float | None = pump.biomass_share
        if pump.direction == "out":
            litres_per_ml, share = -0.001, None
        has_timer = duration_s is None or self._hardware.timer_s(pump.output, duration_s)
        return DoseEffect(
            litres_per_ml=litres_per_ml,
            biomass_share=0.0 if purpose == "decant" else share,
            stops_itself=bool(has_timer or self._hardware.dispenser(pump.output)),
        )

    def _stored_outcomes(self) -> list[DoseOutcome]:
        stored = self._outcomes.get()
        return stored.doses if stored else []

    def _account_for_runaways(self) -> None:
        """Update the vessel's account for pumps that run uncommanded or may have overrun a dose."""
        guard, now_s = self._outputs.guard, self._clock.now()
        for name, pump in self._pumps.items():
            if (since_s := self._outputs.found_on.pop(pump.output, None)) is not None:
                self._note_uncommanded(name, since_s)
        if self._uncommanded:
            self._unlogged_flags.append("uncommanded_pump")
        for name in {*self._vessel.runaways, *self._uncommanded}:
            output = self._pumps[name].output if name in self._pumps else None
            if output is None or guard.is_safe(output):
                self._uncommanded.discard(name)
                if name in self._vessel.runaways:
                    self._vessel.end_runaway(name, now_s)

    def _note_uncommanded(self, name: str, since_s: float) -> None:
        if name in self._uncommanded:
            return
        pump, now_s = self._pumps[name], self._clock.now()
        self._uncommanded.add(name)
        l_per_s = self._gain(name) * pump.flow_ml_min / 60 / 1000
        self._vessel.mark_runaway(name, l_per_s if pump.direction == "in" else -l_per_s, since_s)
        self._recent.append((name, now_s, None))
        message = (
            f"{name} is running uncommanded, and was last seen off {now_s - since_s:.0f} s ago"
        )
        self._reporter.report([event(now_s, "pump_uncommanded", message, pump=name)])

    async def _carry_out(self, order: _Order) -> Outcome:
        # The command's id goes to disk with the intent, so not even a crash lets it run again.
        if not await self._store.flush(_STORE_WITHIN_S):
            return Outcome(0.0, "its intent could not be stored")
        intent = order.intent
        pump, effect = self._pumps[intent.pump], intent.effect
        assert effect is not None

        def on_start() -> None:
            order.started_s = self._clock.now()
            self._vessel.under_way = (effect.litres_per_ml * intent.asked_ml, effect.biomass_share)
            if pump.direction == "in" and intent.purpose == "dose":
                self._unlogged_l += intent.asked_ml / 1000

        order.delivery = DoseDelivery(
            pump, self._hardware, self._outputs, self._clock, order.aborted, on_start
        )
        try:
            return await order.delivery.deliver(intent.asked_ml / order.gain)
        except Exception as error:
            log.exception("the dose failed", pump=intent.pump)
            await self._outputs.make_safe([pump.output])
            return Outcome(None, f"a bug in respd or the driver: {error!r}")

    def _report(self, intent: DoseIntent, outcome: Outcome) -> None:
        """Enter a finished dose in the vessel's account, and store its result."""
        now_s, gain = self._clock.now(), self._order.gain if self._order else 1.0
        verdict = outcome.verdict(intent.asked_ml, gain)
        self._account(intent, verdict["volume_ml"], outcome.unseen_ml * gain, verdict["flags"])
        fields = {
            "assay": "dose",
            **intent.model_dump(include=_PUBLISHED),
            **verdict,
            **self._vessel.columns(),
            "calibrations": self._calibrations.ids(intent.pump),
        }
        self._reporter.report([PendingRecord("result", now_s, fields)])
        self._intent.set(None)
        self._reporter.show(dose=None)
        latest = DoseOutcome(
            command_id=intent.command_id, outcome=verdict["outcome"], message=outcome.trouble
        )
        self._outcomes.set(DoseOutcomes(doses=[*self._stored_outcomes(), latest][-_DOSES_KEPT:]))
        self._recent.append((intent.pump, now_s, outcome.nominal_ml))
        self._unlogged_flags += verdict["flags"]

    def _account(
        self, intent: DoseIntent, volume_ml: float | None, unseen_ml: float, flags: list[str]
    ) -> None:
        vessel, duration_s = self._vessel, intent.duration_s
        effect = intent.effect or self._effect(intent.pump, intent.purpose, duration_s)
        by_l = effect.litres_per_ml * (intent.asked_ml if volume_ml is None else volume_ml)
        vessel.under_way = (0.0, None)
        vessel.change(by_l, effect.biomass_share, is_sure=volume_ml is not None)
        vessel.widen(-effect.litres_per_ml * unseen_ml)
        began_s = (self._order and self._order.started_s) or intent.time_s or self._clock.now()
        if volume_ml is None and duration_s and not effect.stops_itself:
            vessel.mark_runaway(intent.pump, by_l / duration_s, began_s + duration_s)
        if by_l > 0 and intent.purpose == "dose":
            volume_l = None if volume_ml is None else by_l
            contents = Contents(**intent.contents)
            vessel.note_addition(
                Addition(
                    began_s,
                    intent.label,
                    volume_l,
                    None,
                    contents,
                    flags=flags,
                    sample=intent.sample,
                )
            )
