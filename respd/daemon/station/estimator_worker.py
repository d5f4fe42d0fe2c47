"""Feeds samples to an estimator, and contains its failures. This runs in the estimator's thread."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import structlog

from respd.base.alarms import AlarmType
from respd.base.records import Alarm, Emitted, PendingRecord, to_json, with_doubts
from respd.base.samples import Sample
from respd.config import Respirometer
from respd.daemon.calibration.calibrations import Calibrations
from respd.daemon.station.flag_history import FlagHistory
from respd.principles.common.estimator import Estimator
from respd.principles.common.rig import RigStatus

Memory = dict[str, Any] | None

FAILED = AlarmType(
    "estimator_failed",
    "The calculation of rates has a bug. Cycling goes on.",
    "Report this as a bug. The samples are stored and can be analysed later.",
)

log = structlog.get_logger()


@dataclass(frozen=True)
class Feed:
    """A job for the estimator: a sample, or with `sample=None` a break in the samples.

    What rests on it inherits its `flags`.
    """

    run: int
    time_s: float
    sample: Sample | None
    flags: Sequence[str]


@dataclass(frozen=True)
class Renew:
    """An order to make the estimator anew: from its own memory, or else from `memory`."""

    run: int
    time_s: float
    keeps_memory: bool = True
    memory: Memory = None


Job = Feed | Renew


class EstimatorWorker:
    """Owns one respirometer's estimator. A new run, or an exception, gets a new estimator."""

    def __init__(
        self,
        respirometer: Respirometer,
        calibrations: Calibrations,
        run: int | None,
        memory: Memory,
        alarms: Iterable[str] = (),
    ) -> None:
        self._respirometer = respirometer
        self._calibrations = calibrations
        self.run = run
        self.memory = memory
        # The estimator's active alarms, which end with the run.
        self.alarms = set(alarms)
        # What the estimator is to know of the rig, and what it was last told.
        self.rig_status: RigStatus | None = None
        self._told_status: RigStatus | None = None
        self._estimator: Estimator | None = None
        self._flags = FlagHistory()

    def work(self, jobs: Iterable[Job]) -> list[tuple[int, list[Emitted]]]:
        """Run the jobs on the estimator in order, and return their reports with their runs."""
        return [(job.run, reports) for job in jobs if (reports := self._do(job))]

    def _do(self, job: Job) -> list[Emitted]:
        reports: list[Emitted] = []
        if job.run != self.run:
            self.run, self.memory, self._estimator = job.run, None, None
            self._flags.clear()
            reports += [Alarm(job.time_s, name, False) for name in sorted(self.alarms)]
        if isinstance(job, Renew):
            self._estimator = None
            self.memory = self.memory if job.keeps_memory else job.memory
            return reports
        self._flags.note(job.time_s, job.flags)
        try:
            reports += self._estimate(job)
        except Exception as error:
            if "estimator_failed" not in self.alarms:
                log.exception("the estimator failed", respirometer=self._respirometer.name)
            self._estimator = None
            reports.append(FAILED.at(job.time_s, repr(error)))
        for report in reports:
            if isinstance(report, Alarm) and report.active:
                self.alarms.add(report.name)
            elif isinstance(report, Alarm):
                self.alarms.discard(report.name)
        return reports

    def _estimate(self, job: Feed) -> list[Emitted]:
        if self._estimator is None:
            self._estimator = self._respirometer.principle.estimator(self._calibrations.settings())
            self._told_status = None
            # A memory that cannot be restored must not fail every later attempt too.
            memory, self.memory = self.memory, None
            if memory is not None:
                self._estimator.restore(memory)
                self.memory = memory
        estimator = self._estimator
        if self.rig_status is not None and self.rig_status is not self._told_status:
            estimator.use_rig_status(self.rig_status)
            self._told_status = self.rig_status
        found = estimator.interrupt() if job.sample is None else estimator.feed(job.sample)
        if found or job.sample is None:
            self.memory = json.loads(to_json(estimator.memory()))
        if any(isinstance(report, PendingRecord) and report.type == "rate" for report in found):
            found = [*found, FAILED.at(job.time_s, "")]
        annotated = [self._annotated(report) for report in found]
        if job.sample is None:
            self._flags.clear()
        return annotated

    def _annotated(self, report: Emitted) -> Emitted:
        """Add the ids of the calibrations, and the samples' flags, to a rate or a result."""
        if isinstance(report, Alarm) or report.type == "event":
            return report
        fields = {**report.fields, "calibrations": self._calibrations.ids()}
        return replace(report, fields=with_doubts(fields, self._flags.flags_for(report)))
