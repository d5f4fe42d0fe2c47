"""Labels one respirometer's samples and reports, and hands them to the store and the broker."""

from collections.abc import Callable, Iterable
from typing import Any

import structlog
from pydantic import Field

from respd.base.commands import Command, CommandError
from respd.base.errors import suggest
from respd.base.records import Alarm, Emitted, PendingRecord, Record, event, plain
from respd.clock import Clock
from respd.daemon.commands.spec import CommandSpec, specs
from respd.daemon.station.active_alarms import ActiveAlarm, ActiveAlarms
from respd.daemon.station.feed import AlarmChange, NodeFeed
from respd.daemon.station.state_topic import StateTopic
from respd.mqtt.session import BrokerSession
from respd.principles import describe
from respd.principles.common.settings import RespirometerSettings
from respd.store.async_store import AsyncStore
from respd.store.curves import curve_row
from respd.store.database import SampleRow

log = structlog.get_logger()


class Acknowledge(Command):
    """The command that marks alarms as seen."""

    alarm: str | None = Field(None, description="The alarm's name. By default all that are active.")


class Reporter:
    """Stores and publishes all that one respirometer, loop or group assay has to report.

    It labels samples and records, and passes them on: to the store, to the log and to subscribers.
    `ActiveAlarms` keeps the alarms, and `StateTopic` what is displayed.
    """

    def __init__(
        self,
        node: str,
        name: str,
        settings: RespirometerSettings | None,
        store: AsyncStore,
        link: BrokerSession,
        clock: Clock,
        feed: NodeFeed,
    ) -> None:
        """Set up reporting under one name, and publish its restored alarms.

        A group assay or a loop reports under its own name, without `settings`.
        """
        self._name = name
        self.settings = settings
        self._origin = {"node": node, "respirometer": self._name}
        self._store = store
        self._link = link
        self._clock = clock
        self._feed = feed
        self._topic = StateTopic(name, link)
        self.active_alarms = ActiveAlarms(store.state, name)
        # The owner's mode and run, as it last gave them to `status`.
        self.mode, self.run = "stopped", 0
        # How long after it was due the latest reading was in hand.
        self.late_s = 0.0
        # Called with each sample's time, its fields, and whether a cycle was measuring.
        self.sample_watchers: list[Callable[[float, Record, bool], None]] = []
        self.record_watchers: list[Callable[[PendingRecord], None]] = []
        store.listeners.append(self._topic.note_stored)
        self._feed.register(name, self.active_alarms)
        self._publish_alarms()

    @property
    def state(self) -> Record:
        """The contents of the `state` topic. They are for display, and no decision reads them."""
        return self._topic.body

    @property
    def alarms(self) -> list[Record]:
        """The active alarms, as the `alarms` topic lists them."""
        return [alarm.model_dump() for alarm in self.active_alarms.values()]

    def offers(self) -> dict[str, CommandSpec]:
        """Return the commands that every owner of alarms takes."""
        return specs(acknowledge=self._acknowledge)

    def status(self, mode: str, phase: str, run: int) -> None:
        """Publish the mode and the phase, and label further records with this run."""
        self.mode, self.run = mode, run
        self._topic.set_status(mode, phase, run)

    def show(self, **fields: Any) -> None:
        """Add fields to the `state` topic."""
        self._topic.add(**fields)

    def sample(self, time_s: float, fields: Record, is_cycling: bool = True) -> None:
        """Store and publish the readings of one poll."""
        time = self._clock.label(time_s)
        self._store.add_sample(SampleRow(self._name, time_s, time, fields))
        labels: Record = {"type": "sample", **self._origin, "time": time, "clock_s": time_s}
        labels["late_s"] = self.late_s
        self._link.sample(self._name, {**labels, **fields})
        for watcher in self.sample_watchers:
            watcher(time_s, fields, is_cycling)

    def report(
        self, reports: Iterable[Emitted], run: int | None = None, latch: bool = False
    ) -> None:
        """Store records, and an event for each alarm that begins or ends.

        They belong to the current run unless `run` says otherwise. With `latch`, the alarms that
        are raised outlast a restart.
        """
        for report in reports:
            if isinstance(report, PendingRecord):
                self._store_record(report, run)
            elif report.active != (report.name in self.active_alarms):
                self._change_alarm(report, latch)
                self._store_record(report.as_event(), run)

    async def _acknowledge(self, command: Acknowledge) -> Record:
        alarms = self.active_alarms
        if command.alarm is not None and command.alarm not in alarms:
            choices = suggest(command.alarm, alarms) if alarms else "none is"
            raise CommandError("invalid", f"alarm: {command.alarm!r} is not active; {choices}")
        names = [name for name in alarms if command.alarm in (None, name)]
        for name in names:
            if name in alarms and not alarms[name].acknowledged:
                alarms.acknowledge(name)
                message = f"{name} was acknowledged"
                self.report([event(self._clock.now(), "alarm_acknowledged", message, alarm=name)])
        self._publish_alarms()
        return {"acknowledged": names}

    def _store_record(self, pending: PendingRecord, run: int | None) -> None:
        fields = describe(pending, self.settings) if self.settings else dict(pending.fields)
        time = self._clock.label(pending.time_s)
        record = {
            "type": pending.type,
            **self._origin,
            "seq": None,
            "time": time,
            "run": self.run if run is None else run,
            "clock_s": round(pending.time_s, 3),
            **fields,
        }
        self._store.add_record(record)
        if pending.curves:
            self._store.add_curves(curve_row(record, pending.curves))
        # The log is a second copy, should the disk and the broker both fail.
        name = fields.pop("event", pending.type)
        write = log.warning if name == "alarm_raised" else log.info
        write(name, **{"respirometer": self._name, "time": time, **plain(fields)})
        self._feed.publish_record(dict(record))
        for watcher in self.record_watchers:
            watcher(pending)

    def _change_alarm(self, alarm: Alarm, latch: bool) -> None:
        if alarm.active:
            since = self._clock.label(alarm.time_s)
            changed = ActiveAlarm(
                name=alarm.name, since=since, message=alarm.message, action=alarm.action
            )
            self.active_alarms.add(changed, latch)
        else:
            changed = self.active_alarms.remove(alarm.name)
        self._publish_alarms()
        self._feed.publish_alarm(AlarmChange(self._name, changed, alarm.active))

    def _publish_alarms(self) -> None:
        self._link.retain(f"{self._name}/alarms", {"alarms": self.alarms})
