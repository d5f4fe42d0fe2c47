"""Runs the checks of one respirometer: on command, for a program, or on schedule."""

import asyncio
import math
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import structlog

from respd.base.alarms import AlarmType
from respd.base.commands import CommandError, CommandId
from respd.base.records import PendingRecord, Record, event
from respd.base.samples import Sample
from respd.daemon.calibration.rig_check_fields import RIG_CHECK
from respd.daemon.node_events import end_when_acknowledged
from respd.daemon.outputs import OutputError
from respd.daemon.station.station import NodeServices, Station
from respd.features.rig_check.choice import procedure_for
from respd.features.rig_check.findings import Findings
from respd.features.rig_check.procedure import Procedure, Report
from respd.features.rig_check.settings import Liquid, RigCheck, RigCheckSettings
from respd.physics.units import HOUR_S
from respd.principles.common.rig import LiquidSettings, Rig, RigFindings
from respd.principles.lsf.settings import LsfSettings
from respd.safety.settings import OutputSettings
from respd.tasks import cancel
from respd.threads import DaemonThread

PHASE = "rig_check"
NEEDS_ATTENTION = AlarmType("rig_needs_attention", "One of the rig check's tests has failed.")
# A scheduled check waits until the cycle has run this long, so that the sludge has shown its rate.
_SETTLED_S = 1800.0
# A scheduled check that was cut short, or could not test the rig, is tried again after this long.
_RETRY_S = 6 * HOUR_S
# A rate that is older than this says little about the sludge.
_RECENT_RATE_S = 1800.0
# The time that a check is given beyond its longest, for outputs that must rest.
_PATIENCE_S = 1800.0

log = structlog.get_logger()


@dataclass
class Run:
    """One check, from its request to its end."""

    procedure: Procedure
    liquid: Liquid
    command_id: CommandId | None
    began_s: float
    samples: asyncio.Queue[Sample] = field(default_factory=asyncio.Queue)
    ended: asyncio.Event = field(default_factory=asyncio.Event)
    task: asyncio.Task[None] | None = None
    # It ends with one of these two.
    report: Report | None = None
    why_aborted: str | None = None


class Checker:
    """Puts the cycle aside for a check, switches its outputs through the guard, and reports."""

    def __init__(
        self,
        station: Station,
        services: NodeServices,
        findings: Findings,
        settings: RigCheckSettings,
        limits: Mapping[str, OutputSettings],
    ) -> None:
        self._station, self._outputs, self._clock = station, services.outputs, services.clock
        self._findings, self._settings, self._limits = findings, settings, limits
        signals = station.respirometer.settings.signals
        self._switches = {role: signals[role] for role in limits}
        # Each raises `CommandError` while something else, such as a program, has the rig.
        self.other_users: list[Callable[[], None]] = []
        self._run: Run | None = None
        self._is_asked = asyncio.Event()
        self._shown: object = ()
        self._phase, self._overruns = "", Counter[str]()
        self._cycling_since_s, self._tried_s = math.inf, -math.inf
        self._latest_rate = (-math.inf, 0.0)
        station.runner.on_rest.append(self.abort)
        station.reporter.sample_watchers.append(self._on_sample)
        station.reporter.record_watchers.append(self._on_record)
        end_when_acknowledged(station.reporter, [NEEDS_ATTENTION.name])
        if findings.stored.is_under_way:
            findings.update(is_under_way=False)
            self._tell_aborted("the daemon restarted")
        self._show()

    async def take(self, command: RigCheck) -> Record:
        """Carry out the `rig_check` command."""
        if command.step == "cancel":
            if self._run is None:
                raise CommandError("wrong_mode", "step: no check is under way")
            self.abort("it was cancelled by command")
            return {}
        if command.step == "clear":
            self._findings.clear()
            self._findings.update(ended_s=self._clock.now())
            self._tell("rig_check_cleared", "rates are no longer corrected by rig_check")
            self._station.reporter.report([NEEDS_ATTENTION.at(self._clock.now(), "")])
            self._show()
            return {}
        self._require_unused()
        return {"longest_s": round(self.begin(command.liquid, command.id).procedure.longest_s)}

    def begin(self, liquid: Liquid = "sludge", command_id: CommandId | None = None) -> Run:
        """Begin a check, or raise `CommandError` if the respirometer is not ready for one."""
        self._require_ready(liquid)
        now_s, (rate_s, rate) = self._clock.now(), self._latest_rate
        known = rate if liquid == "sludge" and now_s - rate_s < _RECENT_RATE_S else 0.0
        settings = self._station.overrides.settings
        procedure = procedure_for(settings, self._limits, self._settings, liquid, known)
        self._run, self._tried_s = Run(procedure, liquid, command_id, now_s), now_s
        self._findings.update(is_under_way=True)
        message = f"the rig is being checked, for {procedure.longest_s / 60:.0f} min at most"
        self._tell("rig_check_started", message, liquid=liquid, command_id=command_id)
        self._is_asked.set()
        self._show()
        return self._run

    def abort(self, why: str) -> None:
        """End the check under way, if there is one. Its outputs go safe, and nothing is stored."""
        if (run := self._run) and run.why_aborted is None:
            run.why_aborted = why
            if run.task:
                run.task.cancel()

    def require_idle(self) -> None:
        """Refuse a command that would use the rig during a check."""
        if self._run is not None:
            message = "cmd: the rig is being checked; wait, or send rig_check with step=cancel"
            raise CommandError("busy", message)

    def is_at_rest(self) -> bool:
        """Return whether no dose is under way, and the sludge rests, if the cycle can tell."""
        tells_rest = self._station.respirometer.principle.tells_rest
        return not self._is_dosed() and (not tells_rest or self._phase == "endogenous")

    async def run(self) -> None:
        """Carry out each check that is begun, until cancelled."""
        while True:
            await self._is_asked.wait()
            self._is_asked.clear()
            run = self._run
            assert run is not None
            if run.why_aborted is None:
                run.task = task = asyncio.create_task(self._carry_out(run))
                try:
                    await asyncio.wait([task])
                finally:
                    await cancel([task])
            self._finish(run)

    def _require_unused(self) -> None:
        for require_free in self.other_users:
            require_free()

    def _require_ready(self, liquid: Liquid) -> None:
        station = self._station
        self.require_idle()
        station.calibrator.require_finished()
        if liquid == "water" and isinstance(station.overrides.settings, LsfSettings):
            raise CommandError("invalid", "liquid: a flow-through cell is checked with sludge")
        has_probe_fault = liquid == "sludge" and station.probe.fault is not None
        if has_probe_fault or (station.state.has_fault and station.probe.fault is None):
            raise CommandError("wrong_mode", "cmd: outputs stay safe during a fault")
        if station.state.override_phase:
            raise CommandError("busy", f"cmd: it is in the phase {station.state.override_phase}")
        if self._is_dosed():
            raise CommandError("busy", "cmd: a dose is under way; wait until the sludge is at rest")

    def _is_dosed(self) -> bool:
        station = self._station
        is_following = station.runner.estimation.may_have_open_respirogram
        is_respiring = is_following and station.respirometer.principle.tells_rest
        return is_respiring or station.dosing.has_unlogged_dose or not station.dosing.is_idle()

    async def _carry_out(self, run: Run) -> None:
        # Fits take too long for the event loop, and the assays' thread may be busy for minutes.
        thread, loop = DaemonThread("respd-rig-check"), asyncio.get_running_loop()
        try:
            async with self._station.runner.suspend_cycle(PHASE):
                await self._take_steps(run, thread)
                if problems := await self._outputs.make_safe(self._switches.values()):
                    raise OutputError("; ".join(problems))
                report = await loop.run_in_executor(thread, run.procedure.report, self._span_sd())
                # The cycle begins again only with the new findings in force.
                self._findings.enter(report.findings, report.verdict)
                run.report = report
        except OutputError as error:
            run.why_aborted = str(error)
        except Exception as error:
            log.exception("rig_check failed", respirometer=self._station.respirometer.name)
            run.why_aborted = f"of a bug in respd: {error!r}"
        finally:
            thread.shutdown()

    async def _take_steps(self, run: Run, thread: DaemonThread) -> None:
        loop, names = asyncio.get_running_loop(), self._switches.values()
        has_begun = False
        while run.procedure.progress:
            sample = await run.samples.get()
            if sample.time_s - run.began_s > run.procedure.longest_s + _PATIENCE_S:
                raise OutputError("the outputs did not follow it in time")
            has_begun = has_begun or all(map(self._outputs.is_ready, names))
            if not has_begun or not self._switches.keys() <= sample.values.keys():
                continue
            step = await loop.run_in_executor(thread, run.procedure.step, sample)
            await self._outputs.settle(names)
            await self._outputs.apply({self._switches[r]: v for r, v in step.outputs.items()})
            self._show()

    def _span_sd(self) -> float:
        """Return how well the span is known from its calibration alone."""
        settings = self._station.overrides.settings
        assert isinstance(settings, LiquidSettings)
        rig = Rig(settings)
        rig.status = replace(self._findings.status(), findings=RigFindings())
        return rig.span_sd

    def _finish(self, run: Run) -> None:
        self._run = None
        self._findings.update(is_under_way=False)
        if (report := run.report) is None:
            self._tell_aborted(run.why_aborted or "it was cut short")
        else:
            now_s, reporter = self._clock.now(), self._station.reporter
            fields = {
                "assay": "rig_check",
                "verdict": report.verdict,
                "message": report.message,
                "checks": [check.described() for check in report.checks],
                **report.figures,
                "liquid": run.liquid,
                "duration_s": round(now_s - run.began_s),
                "command_id": run.command_id,
                "calibrations": self._station.calibrator.calibrations.ids(),
                **RIG_CHECK.flags.verdict(
                    {"not_all_tested": any(c.outcome == "not_tested" for c in report.checks)}
                ),
            }
            reporter.report([PendingRecord("result", now_s, fields, report.curves)])
            if report.verdict != "incomplete":
                reporter.report([NEEDS_ATTENTION.at(now_s, "")])
            if report.verdict == "needs_attention":
                advice = f"{report.advice} Then check again. Acknowledging ends this alarm."
                alarm = replace(NEEDS_ATTENTION, advice=advice).at(now_s, report.message)
                reporter.report([alarm], latch=True)
        self._show()
        run.ended.set()

    def _on_sample(self, time_s: float, fields: Record, is_cycling: bool) -> None:
        self._cycling_since_s = min(self._cycling_since_s, time_s) if is_cycling else math.inf
        self._phase, overran = fields["phase"], self._newly_overran()
        if (run := self._run) is None:
            self._show()
            self._begin_if_due(time_s)
        elif overran:
            self.abort(f"{', '.join(overran)} reached its time limit")
        elif "stale_signal" in self._station.reporter.active_alarms:
            # A respirometer that is not running calls this no fault.
            self.abort("a signal gives no usable reading")
        elif self._station.calibrator.target:
            self.abort("a calibration was begun")
        elif self._phase == PHASE:
            values = {name: x for name, x in fields.items() if isinstance(x, int | float)}
            run.samples.put_nowait(Sample(time_s, values))

    def _newly_overran(self) -> list[str]:
        """Return the outputs that the guard has set safe since this was last asked."""
        before = self._overruns
        self._overruns = Counter({n: self._outputs.overran[n] for n in self._switches.values()})
        return list(self._overruns - before)

    def _begin_if_due(self, now_s: float) -> None:
        every_s, stored = self._settings.every_s, self._findings.stored
        if every_s is None or now_s - self._cycling_since_s < _SETTLED_S:
            return
        retry_s = min(every_s, _RETRY_S)
        has_failed = stored.last is not None and not stored.found_s
        due_s = -math.inf if stored.ended_s is None or has_failed else stored.ended_s + every_s
        if now_s >= max(due_s, self._tried_s + retry_s) and self.is_at_rest():
            with suppress(CommandError):
                self._require_unused()
                self.begin()

    def _on_record(self, record: PendingRecord) -> None:
        fields = record.fields
        if record.type == "rate" and fields["quality"] != "bad" and fields.get("r_o2_mg_l_h"):
            self._latest_rate = (record.time_s, fields["r_o2_mg_l_h"])
        elif fields.get("event") == "added_by_hand":
            self.abort("something was added to the vessel")
        elif fields.get("event") == "setting_changed":
            self.abort("a setting was changed")

    def _show(self) -> None:
        """Bring the `state` topic up to date."""
        run, last, under_way = self._run, self._findings.stored.last, None
        if (shown := (run and run.began_s, run and run.procedure.progress, last)) == self._shown:
            return
        self._shown = shown
        if run and (progress := run.procedure.progress):
            began, longest_s = self._clock.label(run.began_s), round(run.procedure.longest_s)
            under_way = {**progress._asdict(), "began": began, "longest_s": longest_s}
        self._station.reporter.show(rig_check=under_way, last_rig_check=last and last.model_dump())

    def _tell_aborted(self, why: str) -> None:
        self._tell("rig_check_aborted", f"the check ended without a result, because {why}")

    def _tell(self, name: str, message: str, **fields: object) -> None:
        self._station.reporter.report([event(self._clock.now(), name, message, **fields)])
