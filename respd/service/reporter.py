"""Labels one respirometer's samples and reports, and hands them to the store and the broker."""

from collections.abc import Iterable, Mapping
from typing import Any

import structlog

from respd.clock import Clock
from respd.mqtt.link import Link
from respd.principles import describe
from respd.records import Alarm, Finding, Record, Report, plain
from respd.settings.base import RespirometerSettings
from respd.store.database import SampleRow
from respd.store.journal import Journal

log = structlog.get_logger()


class Reporter:
    def __init__(
        self,
        node: str,
        name: str,
        settings: RespirometerSettings | None,
        journal: Journal,
        link: Link,
        clock: Clock,
    ) -> None:
        """An assay over several respirometers reports under its own name, without `settings`."""
        self._name = name
        self._settings = settings
        self._origin = {"node": node, "respirometer": self._name}
        self._journal = journal
        self._link = link
        self._clock = clock
        self._alarms: dict[str, Record] = {}
        self._status: Record = {}
        self._latest_rate: Record | None = None
        journal.listeners.append(self._note_stored)
        self._publish_alarms()

    @property
    def state(self) -> Record:
        return {**self._status, "rate": self._latest_rate}

    @property
    def alarms(self) -> list[Record]:
        return list(self._alarms.values())

    def status(self, mode: str, phase: str, run: int) -> None:
        status = {"mode": mode, "phase": phase, "run": run}
        if status != self._status:
            if run != self._status.get("run"):
                self._latest_rate = None
            self._status = status
            self._link.retain(f"{self._name}/state", self.state)

    def sample(self, time_s: float, fields: Mapping[str, Any]) -> None:
        time = self._clock.label(time_s)
        self._journal.add_sample(SampleRow(self._name, time_s, time, fields))
        self._link.sample(self._name, {"type": "sample", **self._origin, "time": time, **fields})

    def report(self, reports: Iterable[Report], run: int | None = None) -> None:
        """Store findings, and the changes among the alarms. They belong to the current run."""
        for report in reports:
            if isinstance(report, Finding):
                self._store(report, run)
            elif report.active != (report.name in self._alarms):
                self._change_alarm(report)
                self._store(report.as_event(), run)

    def _store(self, finding: Finding, run: int | None) -> None:
        fields = describe(finding, self._settings) if self._settings else dict(finding.fields)
        time = self._clock.label(finding.time_s)
        self._journal.add_record(
            {
                "type": finding.type,
                **self._origin,
                "seq": None,
                "time": time,
                "run": self._status["run"] if run is None else run,
                "clock_s": round(finding.time_s, 3),
                **fields,
            }
        )
        # The log is a second copy, should the disk and the broker both fail.
        name = fields.pop("event", finding.type)
        write = log.warning if name == "alarm_raised" else log.info
        write(name, **{"respirometer": self._name, "time": time, **plain(fields)})

    def _note_stored(self, records: list[Record]) -> None:
        for record in records:
            is_our_rate = (record["respirometer"], record["type"]) == (self._name, "rate")
            if is_our_rate and record["run"] == self._status["run"]:
                self._latest_rate = record
                self._link.retain(f"{self._name}/state", self.state)

    def _change_alarm(self, alarm: Alarm) -> None:
        if alarm.active:
            self._alarms[alarm.name] = {
                "name": alarm.name,
                "since": self._clock.label(alarm.time_s),
                "message": alarm.message,
                "action": alarm.action,
            }
        else:
            del self._alarms[alarm.name]
        self._publish_alarms()

    def _publish_alarms(self) -> None:
        self._link.retain(f"{self._name}/alarms", {"alarms": self.alarms})
