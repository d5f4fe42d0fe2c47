"""Passes a bottle's readings to its meter, and reports the total gas and the flow."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from respd.base.records import Alarm, Emitted, PendingRecord
from respd.base.samples import Sample
from respd.base.stored import Stored
from respd.physics.units import HOUR_S
from respd.principles.anaerobic.conditions import Reading, SlowSignals
from respd.principles.anaerobic.fields import FLAGS
from respd.principles.anaerobic.ledger import GasLedger
from respd.principles.anaerobic.settings import AnaerobicSettings
from respd.principles.common.estimator import Estimator

# Our rule: an interval is a gap if it is `_GAP_STEPS` times the usual one. The usual one is the
# longest recent interval, and shrinks by the factor `_STEP_FADING` at each reading.
_GAP_STEPS, _STEP_FADING = 3.5, 0.7


class Meter(ABC):
    """Works out the gas between two readings of one kind of instrument.

    `column` is the signal that it reads, and `state` is what it keeps across restarts.
    """

    column: ClassVar[str]
    state: Stored

    @abstractmethod
    def book(self, before: Reading, after: Reading, ledger: GasLedger) -> None:
        """Enter the gas between two readings in the ledger."""

    def is_suspect(self, before: Reading, after: Reading, ledger: GasLedger) -> bool:
        """Return whether `after` is so unexpected that the next reading must confirm it."""
        return False

    def was_glitch(
        self, before: Reading, suspect: Reading, after: Reading, ledger: GasLedger
    ) -> bool:
        """Return whether `after` shows that the suspect reading was wrong."""
        return False


@dataclass
class _Run:
    """The state of one run: its ledger, its conditions and its latest readings."""

    ledger: GasLedger
    conditions: SlowSignals = field(default_factory=SlowSignals)
    booked: Reading | None = None
    suspect: Reading | None = None
    started_s: float = 0.0
    reported_s: float | None = None
    broken: bool = False
    vent_open: bool | None = None
    step_s: float = 0.0


class BottleMemory(Stored):
    """The stored state of a bottle. The fields of its parts are also the storage format."""

    # The column that the meter reads, which tells whether `meter` is of the same kind of meter.
    column: str
    run: _Run
    # The meter's own state, which has its own version.
    meter: dict[str, Any]

    @classmethod
    def upgrade(cls, data: Any, version: int) -> Any:
        """Convert the names of release 0.1.0."""
        run = dict(data["run"])
        run["ledger"] = dict(run.pop("account"))
        run["ledger"]["estimate_sd_nml"] = run["ledger"].pop("doubt_nml")
        return {**data, "run": run}


class GasEstimator(Estimator):
    """The estimator of both anaerobic principles. It reports a rate at regular intervals.

    A suspect reading is held back until the next one confirms it or shows it to be a spike.
    """

    def __init__(self, settings: AnaerobicSettings, meter: Meter) -> None:
        self._settings = settings
        self._meter = meter
        self._run = _Run(GasLedger(settings.flow_window_s))
        self._alarms_to_repeat = False

    def feed(self, sample: Sample) -> list[Emitted]:
        """Enter the sample's reading in the ledger, and report a rate if one is due."""
        run = self._run
        run.conditions.note(sample)
        reading = self._reading(sample)
        if reading is None:
            return []
        run.ledger.set_methane_fraction(run.conditions.methane_fraction(self._settings))
        self._take(reading)
        reports = run.ledger.take_reports()
        if self._alarms_to_repeat:
            self._alarms_to_repeat = False
            alarms = run.ledger.alarms.items()
            reports += [Alarm(sample.time_s, name, True, *texts) for name, texts in alarms]
        due_s = self._settings.report_every_s - self._settings.poll_s / 2
        booked_s = (run.booked or reading).time_s
        if run.reported_s is None or booked_s - run.reported_s >= max(due_s, 1e-3):
            reports.append(self._rate(booked_s))
        return reports

    def interrupt(self) -> list[Emitted]:
        """Report the total up to the last reading, if that has not been reported yet."""
        run = self._run
        run.broken = True
        if run.booked and run.suspect:
            # This last rate takes the suspect reading as true, but a later one may yet undo it.
            trial = deepcopy(self)
            trial._meter.book(run.booked, run.suspect, trial._run.ledger)
            trial._run.ledger.flag("unconfirmed")
            return [trial._rate(run.suspect.time_s)]
        if run.booked is None or run.booked.time_s == run.reported_s:
            return []
        return [self._rate(run.booked.time_s)]

    def memory(self) -> dict[str, Any]:
        meter = self._meter
        return BottleMemory(column=meter.column, run=self._run, meter=meter.state.dump()).dump()

    def restore(self, memory: Mapping[str, Any]) -> None:
        stored = BottleMemory.load(memory)
        is_same_meter = stored.column == self._meter.column
        if is_same_meter:
            self._meter.state = self._meter.state.load(stored.meter)
        self._run = run = stored.run
        run.ledger.window_s = self._settings.flow_window_s
        run.broken = self._alarms_to_repeat = True
        if not is_same_meter:
            run.booked = run.suspect = None
            run.ledger.flag("meter_changed", lasting=True)

    def _reading(self, sample: Sample) -> Reading | None:
        run, values = self._run, sample.values
        if "vent" in values:
            run.vent_open = bool(values["vent"])
        latest = run.suspect or run.booked
        if self._meter.column not in values:
            # A venting that falls among missing readings must not pass for a sealed period.
            run.broken |= bool(run.vent_open and latest and not latest.vent_open)
            return None
        if latest and sample.time_s <= latest.time_s:
            return None
        known = run.conditions.values
        broken, run.broken = run.broken, False
        step_s = sample.time_s - latest.time_s if latest else 0.0
        is_gap = 0 < _GAP_STEPS * run.step_s < step_s
        # Fading slowly lets long and short steps alternate, as rows around a venting do.
        run.step_s = max(step_s, _STEP_FADING * run.step_s)
        return Reading(
            sample.time_s,
            values[self._meter.column],
            known.get("temperature_c"),
            known.get("barometer_hpa"),
            broken,
            run.vent_open,
            broken or is_gap,
        )

    def _take(self, reading: Reading) -> None:
        run, meter = self._run, self._meter
        if run.booked is None:
            run.booked = reading
            run.started_s = reading.time_s if run.reported_s is None else run.started_s
            return
        if suspect := run.suspect:
            run.suspect = None
            if meter.was_glitch(run.booked, suspect, reading, run.ledger):
                run.ledger.flag("spike")
                unwatched = reading.after_break or suspect.after_break or bool(suspect.vent_open)
                reading = replace(
                    reading,
                    after_break=unwatched,
                    after_gap=unwatched or suspect.after_gap or reading.after_gap,
                )
            else:
                meter.book(run.booked, suspect, run.ledger)
                run.booked = suspect
        if meter.is_suspect(run.booked, reading, run.ledger):
            run.suspect = reading
        else:
            meter.book(run.booked, reading, run.ledger)
            run.booked = reading

    def _rate(self, time_s: float) -> PendingRecord:
        run, ledger = self._run, self._run.ledger
        flow = ledger.history.flow(ledger.window_s)
        flags = [*ledger.flags, *ledger.alarms, *ledger.lasting_flags]
        flags += run.conditions.flags(time_s, self._settings)
        if flow is None or flow.is_bound:
            flags.append("tip_overdue" if flow else "no_flow_yet")
        if ledger.is_too_uncertain:
            flags.append("gas_unmeasured")
        fields: dict[str, Any] = {
            "gas_nml": ledger.gas_nml,
            "gas_sd": ledger.sd,
            "estimated_nml": ledger.estimated_nml,
            "gas_nml_h": flow and flow.nml_s * HOUR_S,
            "gas_nml_h_sd": None if flow is None or flow.sd is None else flow.sd * HOUR_S,
        }
        if (fraction := ledger.methane_fraction) is not None:
            fields["methane_nml"] = ledger.methane_nml
            fields["methane_sd"] = ledger.sd * fraction
            for ending in ("nml_h", "nml_h_sd"):
                of_gas = fields[f"gas_{ending}"]
                fields[f"methane_{ending}"] = None if of_gas is None else of_gas * fraction
        ledger.flags, run.reported_s = [], time_s
        fields["elapsed_s"] = time_s - run.started_s
        return PendingRecord("rate", time_s, fields | FLAGS.verdict(flags))
