"""Feeds an assay over several respirometers their stored rates, and stores what it finds."""

import asyncio
import json
import math
from collections import deque
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import structlog
from pydantic import Field

from respd.assays.group import GroupAssay
from respd.base.alarms import AlarmType
from respd.base.records import Alarm, Emitted, Record, event, to_json, with_doubts
from respd.base.stored import Stored
from respd.clock import Clock
from respd.config import Config
from respd.daemon.group_assay_replay import (
    Checkpoint,
    ends_run,
    revised_rates,
    revises_rates,
    worth_repeating,
)
from respd.daemon.node_events import report_notices
from respd.daemon.station.reporter import Reporter
from respd.daemon.stored_state.names import renaming_advice
from respd.daemon.stored_state.run_flags import FLAGS as RUN_FLAGS
from respd.store.async_store import AsyncStore
from respd.store.reading import open_archive

# The oldest rates are dropped beyond this. They stay stored, and later ones carry their totals.
_MOST_WAITING = 10_000
FAILED = AlarmType(
    "assay_failed",
    "The evaluation of a live test has a bug. Its vessels carry on.",
    "Report this as a bug. The rates are stored and can be evaluated later.",
)

# Reports, each list with the number of the test that it belongs to.
Found = list[tuple[int, list[Emitted]]]

log = structlog.get_logger()


class StoredAssay(Stored):
    """A group assay's memory, in the form that the assay declares, and the number of its test."""

    memory: dict[str, Any]
    run: int = 1
    # The flags that each member's latest rate had for the whole of its run.
    member_flags: dict[str, list[str]] = Field({})
    # The number of each member's latest run, and when that run began.
    run_starts: dict[str, tuple[int, float]] = Field({})
    # From where the test can be worked out again. Release 0.1.0 kept none.
    checkpoint: Checkpoint | None = None

    @classmethod
    def upgrade(cls, data: Any, version: int) -> Any:
        """Convert the form of release 0.1.0, which stored the bare memory."""
        return {"memory": data}


class GroupAssayRunner:
    """Runs one group assay in the daemon.

    Its memory holds what the members measured, from which every result is worked out afresh. So it
    outlasts an edit of the assay's settings, which is reported and applies to the whole test.
    """

    def __init__(
        self,
        name: str,
        config: Config,
        reporter: Reporter,
        store: AsyncStore,
        thread: Executor,
        clock: Clock,
    ) -> None:
        self._name = name
        self._new_assay = partial(config.new_assay, name)
        self._assay = assay = self._new_assay()
        self._reporter = reporter
        self._renamed = config.renamed
        self._thread = thread
        self._clock = clock
        settings = assay.settings.model_dump(mode="json") | {"members": sorted(assay.members)}
        kind = f"assay/{assay.settings.assay}"
        self._slot = store.state.slot(StoredAssay, kind, name, depends_on=settings)
        saved = self._slot.get()
        self._saved = saved.memory if saved else None
        self._memory = self._saved
        # The stored rates of members that have since been renamed or added would not fit it.
        is_usable = saved is not None and "members" not in self._slot.edited_keys
        self._checkpoint = saved.checkpoint if saved and is_usable else None
        self._revisions: list[Record] = []
        self._last_seq = store.last_seq
        self._member_flags = saved.member_flags if saved else {}
        self._run_starts = saved.run_starts if saved else {}
        self._data_dir = config.data_dir
        if edits := self._slot.edits:
            message = f"earlier results of this test no longer apply, because {'; '.join(edits)}"
            self._slot.tell(message, "state_doubted")
        gone = [other for other in store.state.owners(kind) if other not in config.assays]
        if saved is None and gone:
            message = f"{name} is new and {', '.join(gone)} has left the config: it begins anew"
            self._slot.tell(message, "possibly_renamed", renaming_advice(gone, name, "all is well"))
        report_notices(name, reporter, store.state, clock, saved.run if saved else 1)
        self._has_failed = False
        self._waiting: deque[tuple[float, Record]] = deque(maxlen=_MOST_WAITING)
        self._has_rates = asyncio.Event()
        store.listeners.append(self._note_stored)

    async def run(self) -> None:
        """Evaluate the members' rates as they are stored, until cancelled."""
        loop = asyncio.get_running_loop()
        while True:
            await self._has_rates.wait()
            self._has_rates.clear()
            rates, revisions, last_seq = list(self._waiting), self._revisions, self._last_seq
            self._waiting.clear()
            self._revisions = []
            if rates:
                self._take(*await loop.run_in_executor(self._thread, self._work, rates))
            if revisions:
                now_s = self._clock.now()
                work = partial(self._work_again, revisions, last_seq, now_s)
                self._take(*await loop.run_in_executor(self._thread, work))

    def _take(self, found: Found, memory: dict[str, Any] | None) -> None:
        """Report what the assay has found, and store its memory."""
        for run, reports in found:
            for report in reports:
                # An invalid test is still invalid after a restart, but a bug may be gone.
                is_failure = isinstance(report, Alarm) and report.name == FAILED.name
                self._reporter.report([report], run, latch=not is_failure)
        if memory is not None:
            self._memory = memory
            stored = StoredAssay(
                memory=memory,
                run=self._assay.run,
                member_flags=self._member_flags,
                run_starts=self._run_starts,
                checkpoint=self._checkpoint,
            )
            self._slot.set(stored)

    def _note_stored(self, records: list[Record]) -> None:
        for record in records:
            self._last_seq = record["seq"]
            if record["respirometer"] not in self._assay.members:
                continue
            if record["type"] == "rate" or ends_run(record):
                self._waiting.append((self._clock.now(), record))
                self._has_rates.set()
            elif revises_rates(record):
                self._revisions.append(record)
                self._has_rates.set()

    def _work(self, rates: list[tuple[float, Record]]) -> tuple[Found, dict[str, Any] | None]:
        """Feed the assay, in a worker thread, and return its reports and its memory.

        A failure must stop no cycle and overwrite no memory.
        """
        found: Found = []
        try:
            assay = self._restored()
            run = assay.run
            for time_s, rate in rates:
                if reports := self._feed(assay, time_s, rate):
                    self._has_failed = False
                    found.append((assay.run, [*reports, FAILED.at(time_s, "")]))
            if self._checkpoint is None or assay.run != run:
                self._checkpoint = Checkpoint(memory=self._memory, seq=rates[0][1]["seq"] - 1)
            return found, json.loads(to_json(assay.memory()))
        except Exception as error:
            return [*found, self._failure(rates[-1][0], error)], None

    def _work_again(
        self, revisions: list[Record], last_seq: int, now_s: float
    ) -> tuple[Found, dict[str, Any] | None]:
        """Replace the assay by one that was fed the revised rates, and return its reports."""
        try:
            checkpoint, run = self._checkpoint, self._restored().run
            reports = self._too_early(revisions, checkpoint.seq if checkpoint else last_seq, now_s)
            if checkpoint is None:
                return [(run, reports)], None
            assay, again, time_s = self._new_assay(), list[Emitted](), 0.0
            if checkpoint.memory is not None:
                self._restore(assay, checkpoint.memory)
            for rate in revised_rates(self._data_dir, assay.members, checkpoint.seq, last_seq):
                time_s = max(time_s, rate["clock_s"])
                found = self._feed(assay, time_s, rate)
                again += found if assay.run == run else []
            if (memory := json.loads(to_json(assay.memory()))) == self._memory:
                return [(run, reports)], None
            self._assay = assay
            message = "a rate or the solids were revised, so earlier results no longer apply"
            reports += [event(now_s, "test_reevaluated", message), *worth_repeating(again)]
            return [(run, reports)], memory
        except Exception as error:
            return [self._failure(now_s, error)], None

    def _too_early(self, revisions: list[Record], first_seq: int, now_s: float) -> list[Emitted]:
        """Return an event for each revised record of a latest run that the checkpoint holds."""
        early = [r for r in revisions if r.get("record_seq", math.inf) <= first_seq]
        with open_archive(self._data_dir) as archive:
            early = [r for r in early if r["run"] == archive.runs(r["respirometer"])[-1].number]
        message = "record {} is too early to be revised in this test; evaluate an export instead"
        return [event(now_s, "exclusion_ignored", message.format(r["record_seq"])) for r in early]

    def _restored(self) -> GroupAssay[Any]:
        """Return the assay, having given it its stored memory if that is still to do."""
        if self._saved is not None:
            self._restore(self._assay, self._saved)
            self._saved = None
        return self._assay

    def _restore(self, assay: GroupAssay[Any], memory: dict[str, Any]) -> None:
        assay.restore(memory)
        for old, new in self._renamed.items():
            assay.rename_member(old, new)

    def _feed(self, assay: GroupAssay[Any], time_s: float, rate: Record) -> list[Emitted]:
        """Give the assay a member's rate, or the event of its stop."""
        if ends_run(rate):
            reports = assay.end_run(rate["clock_s"], rate["respirometer"], rate["run"])
            return [self._flagged(report) for report in reports]
        lasting = [flag for flag in rate["flags"] if flag in RUN_FLAGS]
        self._member_flags[rate["respirometer"]] = lasting
        return [self._flagged(report) for report in assay.feed(time_s, self._with_age(rate))]

    def _failure(self, time_s: float, error: Exception) -> tuple[int, list[Emitted]]:
        if not self._has_failed:
            log.exception("the assay failed", assay=self._name)
        self._has_failed = True
        return self._assay.run, [FAILED.at(time_s, repr(error))]

    def _with_age(self, rate: Record) -> Record:
        """Give a rate the age of its run, unless its principle counts that itself."""
        if "elapsed_s" in rate:
            return rate
        name, run = rate["respirometer"], rate["run"]
        if name not in self._run_starts or self._run_starts[name][0] != run:
            # The run may be older than the assay, so only the stored events know when it began.
            with open_archive(self._data_dir) as archive:
                starts = {own.number: own.start_s for own in archive.runs(name)}
            self._run_starts[name] = run, starts.get(run, float(rate["clock_s"]))
        return rate | {"elapsed_s": rate["clock_s"] - self._run_starts[name][1]}

    def _flagged(self, report: Emitted) -> Emitted:
        """Pass a doubt about a member's whole run on to the results, which rest on that run."""
        if isinstance(report, Alarm) or report.type != "result":
            return report
        flags = {flag for name in self._assay.members for flag in self._member_flags.get(name, ())}
        return replace(report, fields=with_doubts(report.fields, sorted(flags)))
