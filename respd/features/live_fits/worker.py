"""Fits each finished respirogram in a thread that nothing else waits for."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import structlog

from respd.base.errors import RespdError
from respd.base.records import PendingRecord, Record, with_doubts
from respd.base.samples import Floats, Trace
from respd.daemon.feature import Feature
from respd.daemon.station.station import Station
from respd.features.live_fits.config import LiveFit
from respd.kinetics.deadline import Deadline, OutOfTimeError
from respd.kinetics.experiment import split_doses

# Beyond this the oldest is given up, and its result says so.
_MOST_WAITING = 16
# Of each respirometer: 18 hours at 1 Hz, in 2 MB. The oldest are overwritten.
_SAMPLES_KEPT = 65_536
_COLUMNS = ("do_mg_l", "air", "biomass_share")
_BEFORE_S = 60.0

log = structlog.get_logger()


class _Recent:
    """Keeps the latest samples in memory, so that a fit need not read the disk."""

    def __init__(self) -> None:
        self._rows = np.full((_SAMPLES_KEPT, 1 + len(_COLUMNS)), np.nan)
        self._count = 0

    def add(self, time_s: float, fields: Record, _: bool) -> None:
        """Keep a sample, in place of the oldest one if the buffer is full."""
        cells = (math.nan if fields.get(name) is None else fields[name] for name in _COLUMNS)
        self._rows[self._count % _SAMPLES_KEPT] = (time_s, *cells)
        self._count += 1

    def between(self, from_s: float, to_s: float) -> Floats:
        """Return the samples between these times as rows, in time order."""
        rows = self._rows[(self._rows[:, 0] >= from_s) & (self._rows[:, 0] <= to_s)]
        return rows[np.unique(rows[:, 0], return_index=True)[1]]


@dataclass(frozen=True)
class _Job:
    """A respirogram that waits to be fitted, with its samples and the record that it came from."""

    name: str
    run: int
    # The `bod_st` result, and the samples that it came from, with DO corrected for its span.
    source: PendingRecord
    rows: Floats


class Fits(Feature):
    """The feature that fits a kinetic model to each finished respirogram and reports it."""

    def __init__(self, fits: Mapping[str, LiveFit], stations: Mapping[str, Station]) -> None:
        self._settings = {name: own.settings for name, own in fits.items()}
        self._trackers = {name: copy(own.tracker) for name, own in fits.items()}
        self._reporters = {
            n: stations[own.respirometer].reporter for n, own in self._settings.items()
        }
        self._stations = stations
        self._jobs: deque[_Job] = deque()
        self._has_jobs = asyncio.Event()
        self._has_ended = False
        recents = {settings.respirometer: _Recent() for settings in self._settings.values()}
        for respirometer, recent in recents.items():
            stations[respirometer].reporter.sample_watchers.append(recent.add)
        for name, settings in self._settings.items():
            watcher = partial(self._note, name, recents[settings.respirometer])
            self._reporters[name].record_watchers.append(watcher)

    def meta(self) -> Record:
        keys = {"respirometer", "model", "labels"}
        fits = {
            name: settings.model_dump(include=keys) | {"units": self._trackers[name].units}
            for name, settings in self._settings.items()
        }
        return {"fits": fits}

    def _note(self, name: str, recent: _Recent, finding: PendingRecord) -> None:
        fields, labels = finding.fields, self._settings[name].labels
        if fields.get("assay") != "bod_st" or (labels and fields.get("label") not in labels):
            return
        end_s = finding.time_s + (fields.get("duration_s") or 0)
        rows = recent.between(finding.time_s - _BEFORE_S, end_s)
        estimation = self._stations[self._settings[name].respirometer].runner.estimation
        if (status := estimation.rig_status()) and (span := status.findings.span):
            rows[:, 1 + _COLUMNS.index("do_mg_l")] /= span.value
        self._jobs.append(_Job(name, self._reporters[name].run, finding, rows))
        self._has_jobs.set()
        if self._has_ended:
            self._give_up_waiting()
        elif len(self._jobs) > _MOST_WAITING:
            self._give_up(self._jobs.popleft(), "skipped", "too many fits were waiting")

    async def run(self) -> None:
        thread = ThreadPoolExecutor(1, "fits")
        try:
            while True:
                await self._has_jobs.wait()
                self._has_jobs.clear()
                while self._jobs:
                    await self._do(self._jobs.popleft(), thread)
        finally:
            thread.shutdown(wait=False)
            self._has_ended = True
            self._give_up_waiting()

    def _give_up_waiting(self) -> None:
        while self._jobs:
            self._give_up(self._jobs.popleft(), "interrupted", "respd stopped before the fit")

    async def _do(self, job: _Job, thread: ThreadPoolExecutor) -> None:
        deadline = Deadline(self._settings[job.name].time_limit_s, time.monotonic)
        loop = asyncio.get_running_loop()
        try:
            fields = await loop.run_in_executor(thread, self._fit, job, deadline)
        except asyncio.CancelledError:
            deadline.cancel()
            self._give_up(job, "interrupted", "respd stopped during the fit")
            raise
        except RespdError as error:
            flag = "timed_out" if isinstance(error, OutOfTimeError) else "fit_failed"
            self._give_up(job, flag, str(error))
        except Exception as error:
            log.exception("a fit failed", fit=job.name)
            self._give_up(job, "fit_failed", repr(error))
        else:
            self._report(job, fields)

    def _fit(self, job: _Job, deadline: Deadline) -> Record:
        source, dose_s = job.source.fields, job.source.time_s
        trace = Trace(job.rows[:, 0], dict(zip(_COLUMNS, job.rows.T[1:], strict=True)))
        if not len(trace.time_s) or trace.time_s[0] > dose_s + _BEFORE_S:
            raise RespdError("the samples of this respirogram's start are no longer at hand")
        (experiment,) = split_doses(trace, "do_mg_l", None, [dose_s])
        if (dose_l := source.get("dose_l")) and (volume_l := source.get("volume_l")):
            experiment = replace(experiment, dilution=dose_l / (volume_l + dose_l))
        if source.get("dose_source") == "do":
            # Nothing logged this dose, so its time is estimated too.
            (wider,) = split_doses(trace, "do_mg_l", None, [float(trace.time_s[0])])
            experiment = replace(wider, dose_s=dose_s, dosed_by_s=dose_s + _BEFORE_S)
        experiment = experiment.with_kla(source.get("kla_per_h"), source.get("kla_sd"))
        shares = trace.columns["biomass_share"][trace.time_s > dose_s]
        shares = shares[shares > 0]
        share = float(np.median(shares)) if len(shares) else 1.0
        fields = self._trackers[job.name].follow(experiment, share, deadline)
        return with_doubts(fields, [] if source["quality"] == "good" else ["doubtful_respirogram"])

    def _give_up(self, job: _Job, flag: str, message: str) -> None:
        self._report(job, self._trackers[job.name].failed(flag, message))

    def _report(self, job: _Job, fields: Record) -> None:
        about = {key: job.source.fields.get(key) for key in ("label", "duration_s")}
        result = PendingRecord("result", job.source.time_s, {"fit": job.name, **about, **fields})
        self._reporters[job.name].report([result], job.run)
