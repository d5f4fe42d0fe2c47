"""Runs one respirometer's estimator off the event loop, and stores what it finds and learns."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

from respd.base.alarms import AlarmType
from respd.base.records import Alarm, Emitted, PendingRecord, event, with_doubts
from respd.base.samples import Sample
from respd.clock import Clock
from respd.config import Respirometer
from respd.daemon.calibration.calibrations import Calibrations
from respd.daemon.station.estimator_worker import (
    FAILED,
    EstimatorWorker,
    Feed,
    Job,
    Memory,
    Renew,
)
from respd.daemon.station.reporter import Reporter
from respd.daemon.stored_state.estimator_memory import EstimatorMemory
from respd.principles.common.rig import RigStatus
from respd.store.async_store import AsyncStore
from respd.threads import DaemonThread

# Newer samples are dropped beyond this. They are still stored, and later rates are flagged.
_MOST_WAITING = 10_000
# A backlog is worked off in portions, so that a long one is not taken for a hang.
_JOBS_AT_ONCE = 100
# In real seconds, for one portion: when the other estimators stop waiting for it, when the alarm
# is raised, and when the estimator is given up and replaced.
_TURN_S, _STALLED_S, _HUNG_S = 2.0, 60.0, 600.0
# A thread cannot be ended from outside, and one that was given up may keep a processor busy.
_MOST_GIVEN_UP = 2
STALLED = AlarmType(
    "estimator_stalled",
    "The calculation of rates has not answered for a minute. After ten more it is replaced, twice "
    "at most.",
    FAILED.advice,
)
# For `forget_since`: an hour of memories, one a minute.
_SNAPSHOT_EVERY_S, _SNAPSHOTS_KEPT = 60.0, 60


class Estimation:
    """Queues one respirometer's samples for its estimator, and reports the rates and results.

    Each estimator has its own thread, so that one which hangs holds up no other. They still take
    turns, by the node's `turn` lock, because many busy threads would starve the event loop.
    """

    def __init__(
        self,
        respirometer: Respirometer,
        calibrations: Calibrations,
        annotators: Sequence[Callable[[PendingRecord], PendingRecord]],
        reporter: Reporter,
        store: AsyncStore,
        turn: asyncio.Lock,
        clock: Clock,
    ) -> None:
        """Set up the estimator's worker, with its stored memory and an empty queue.

        Each of the `annotators` may amend a rate or a result before it is reported.
        """
        self._respirometer = respirometer
        self._calibrations = calibrations
        self._annotators = annotators
        self._reporter = reporter
        self._turn = turn
        self._clock = clock
        self._stored = stored = EstimatorMemory(respirometer, store.state)
        self._worker = EstimatorWorker(respirometer, calibrations, stored.run, stored.memory)
        self._thread = DaemonThread(f"respd-estimate-{respirometer.name}")
        self._given_up = 0
        self._snapshots = deque[tuple[float, int | None, Memory]](maxlen=_SNAPSHOTS_KEPT)
        self._snapshots.append((clock.now(), stored.run, stored.memory))
        self._jobs: list[Job] = []
        self._has_jobs = asyncio.Event()
        self._dose_started_s: float | None = None
        # Says what is known of the rig. The feature `rig_check` keeps that, and replaces this.
        self.rig_status: Callable[[], RigStatus | None] = lambda: None
        self.idle = asyncio.Event()
        self.idle.set()

    @property
    def may_have_open_respirogram(self) -> bool:
        """Whether the estimator is following a dose whose result is still to come."""
        return self._dose_started_s is not None

    def feed(self, run: int, sample: Sample, flags: Sequence[str]) -> None:
        """Queue a sample. The rates and results that rest on it inherit its flags."""
        if sample.values.get("dose_l"):
            self._dose_started_s = sample.time_s
        if len(self._jobs) < _MOST_WAITING:
            self._add(Feed(run, sample.time_s, sample, flags))
        elif isinstance(last := self._jobs[-1], Feed) and last.sample is not None:
            self.interrupt(run, sample.time_s, ["samples_dropped"])

    def interrupt(self, run: int, time_s: float, flags: Sequence[str] = ()) -> None:
        """Queue a break in the samples, at which the estimator reports what it can."""
        self._dose_started_s = None
        self._add(Feed(run, time_s, None, flags))

    def renew(self, run: int, time_s: float) -> None:
        """Have the estimator made anew from its memory, with the settings now in force."""
        self._add(Renew(run, time_s))

    def forget_since(self, run: int, since_s: float) -> None:
        """Have the estimator unlearn the samples since that time, which have proved false."""
        earlier = [memory for at_s, of, memory in self._snapshots if of == run and at_s <= since_s]
        self._add(Renew(run, self._clock.now(), False, earlier[-1] if earlier else None))

    async def run(self) -> None:
        """Pass the queued jobs to the estimator in batches, until cancelled."""
        try:
            while True:
                await self._has_jobs.wait()
                jobs, self._jobs = self._jobs[:_JOBS_AT_ONCE], self._jobs[_JOBS_AT_ONCE:]
                await self._work(jobs)
                if not self._jobs:
                    self._has_jobs.clear()
                    self.idle.set()
        finally:
            self._thread.shutdown()

    def _add(self, job: Job) -> None:
        self._jobs.append(job)
        self.idle.clear()
        self._has_jobs.set()

    async def _work(self, jobs: list[Job]) -> None:
        loop, worker = asyncio.get_running_loop(), self._worker
        run_before, memory_before = worker.run, worker.memory
        worker.rig_status = self.rig_status()
        async with self._turn:
            work = loop.run_in_executor(self._thread, worker.work, jobs)
            if not work.done():
                await asyncio.wait([work], timeout=_TURN_S)
        if not work.done() and not await self._wait_out_stall(work):
            self._replace_worker(run_before, memory_before, jobs[-1])
            return
        self._reporter.report([STALLED.at(self._clock.now(), "")])
        for run, reports in work.result():
            self._reporter.report([self._annotated(report, run) for report in reports], run)
        if worker.memory is not memory_before:
            self._stored.save(worker.run, worker.memory)
            if jobs[-1].time_s >= self._snapshots[-1][0] + _SNAPSHOT_EVERY_S:
                self._snapshots.append((jobs[-1].time_s, worker.run, worker.memory))

    async def _wait_out_stall(self, work: asyncio.Future[list[tuple[int, list[Emitted]]]]) -> bool:
        """Wait for slow work, with an alarm if it is very slow. Return False to give it up."""
        await asyncio.wait([work], timeout=_STALLED_S)
        if not work.done():
            message = f"the estimator has not answered for {_STALLED_S:g} s, so no rates come"
            self._reporter.report([STALLED.at(self._clock.now(), message)])
            await asyncio.wait([work], timeout=_HUNG_S if self._given_up < _MOST_GIVEN_UP else None)
        return work.done()

    def _replace_worker(self, run: int | None, memory: Memory, last_job: Job) -> None:
        self._given_up += 1
        self._thread.shutdown()
        self._thread = DaemonThread(f"respd-estimate-{self._respirometer.name}")
        alarms = self._worker.alarms.copy()
        self._worker = EstimatorWorker(self._respirometer, self._calibrations, run, memory, alarms)
        message = "the estimator hung, and was replaced by one with its last stored memory"
        self._reporter.report(
            [event(self._clock.now(), "estimator_replaced", message)], last_job.run
        )

    def _annotated(self, report: Emitted, run: int) -> Emitted:
        if isinstance(report, Alarm):
            return report
        self._follow_respirogram(report)
        if report.type == "event":
            return report
        for annotate in self._annotators:
            report = annotate(report)
        return replace(report, fields=with_doubts(report.fields, self._stored.flags(run)))

    def _follow_respirogram(self, record: PendingRecord) -> None:
        name, started_s = record.fields.get("event"), self._dose_started_s
        is_an_end = name == "endogenous" or record.fields.get("assay") == "bod_st"
        if name == "dose_started":
            self._dose_started_s = record.time_s
        elif is_an_end and started_s is not None and record.time_s >= started_s:
            self._dose_started_s = None
