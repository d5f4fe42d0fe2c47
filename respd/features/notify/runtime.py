"""Turns the node's alarms and events into notifications, and has them sent."""

import asyncio
from datetime import datetime

from respd.base.alarms import AlarmType
from respd.base.records import Record
from respd.daemon.feature import Feature, NodeContext
from respd.daemon.latest import LatestValues, main_field
from respd.daemon.station.feed import AlarmChange
from respd.features.notify.config import SECTION
from respd.features.notify.outbox import Outbox, OutboxState, Severity
from respd.features.notify.sender import Sender
from respd.features.notify.settings import NotifySettings, Topic
from respd.tasks import race

_TICK_S = 1.0
NOTIFY_FAILED = AlarmType(
    "notify_failed",
    "The file of URLs is faulty, or one URL has failed for 15 minutes.",
    "Run `respd notify-test` on the config, and check the network and the URL that fails.",
)
_ALARM_AFTER_S = 900.0
# Every respirometer raises these at once, and people need to hear of each only once.
_NODE_ALARMS = (NOTIFY_FAILED.name, "storage_failed", "disk_low", "backlog", "modbus_server_failed")

# For each event that is sent: its topic, its subject, and what the reader should do.
_EVENTS: dict[str, tuple[Topic, str, str]] = {
    "question": (
        "questions",
        "a program needs you",
        "do what it asks, and then answer on the page or with the command `answer`.",
    ),
    "program_finished": ("finished_tests", "a program has ended", "look at its results."),
    "test_finished": ("finished_tests", "a test has finished", "look at its results."),
}


class Notifications(Feature):
    """The feature that sends people notifications of alarms and records.

    A message is queued in the same transaction as the record that causes it.
    """

    def __init__(self, settings: NotifySettings, context: NodeContext) -> None:
        self._settings, self._context = settings, context
        config, services = context.config, context.services
        self._clock = clock = services.clock
        self._slot = services.store.state.slot(OutboxState, "notify", "")
        self._outbox = Outbox(config.node, settings, self._slot.get() or OutboxState())
        self._sender = Sender(settings.urls_file, self._outbox, self._save_at_once)
        self._latest = {
            name: LatestValues(station, config, services, None)
            for name, station in context.stations.items()
            if settings.daily_summary_at
        }
        self._outbox.restart(clock.now(), _shown(self._local_time()))
        for change in services.feed.active_alarms():
            self._note_alarm(change)
        self._save()
        services.feed.subscribe_to_alarms(self._note_alarm)
        services.feed.subscribe_to_records(self._note_record)

    async def run(self) -> None:
        """Send messages, and queue those that fall due with time."""
        await race(self._sender.run(), self._keep_time())

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            if self._outbox.advance(self._clock.now()):
                self._save()
            self._summarise_if_due()
            self._context.set_alarm(NOTIFY_FAILED, self._sender.problem(_ALARM_AFTER_S))

    def _save(self) -> None:
        self._slot.set(self._outbox.state)

    async def _save_at_once(self) -> None:
        """Get a delivery onto the disk, so that a crash does not have it repeated."""
        self._save()
        await self._context.services.store.flush(_TICK_S)

    def _local_time(self, utc: str | None = None) -> datetime:
        """Return a time, by default the present, in the computer's time zone."""
        return datetime.fromisoformat(utc or self._clock.label(self._clock.now())).astimezone()

    def _note_alarm(self, change: AlarmChange) -> None:
        alarm, owner = change.alarm, change.owner
        if alarm.name in _NODE_ALARMS:
            owner = ""
        if change.is_active:
            since = _shown(self._local_time(alarm.since))
            self._outbox.alarm_raised(owner, alarm.name, since, alarm.message, alarm.action)
        else:
            now = _shown(self._local_time())
            self._outbox.alarm_cleared(owner, alarm.name, self._clock.now(), now)
        self._save()

    def _note_record(self, record: Record) -> None:
        if record.get("event") not in _EVENTS:
            return
        topic, subject, action = _EVENTS[record["event"]]
        if topic in self._settings.send:
            source, time = record["respirometer"], _shown(self._local_time(record["time"]))
            body = f"On {source} at {time}: {record['message']}\nWhat to do: {action}"
            self._outbox.add(source, subject, body, "warning" if topic == "questions" else "info")
            self._save()

    def _summarise_if_due(self) -> None:
        at, now, state = self._settings.daily_summary_at, self._local_time(), self._outbox.state
        today = now.date().isoformat()
        if at is None or f"{now:%H:%M}" < at or state.last_summary_date == today:
            return
        state.last_summary_date = today
        active = list(self._context.services.feed.active_alarms())
        lines = [f"The node {self._context.config.node} is alive at {_shown(now)}."]
        lines += [self._describe(name) for name in self._latest]
        lines += [f"Alarm on {a.owner}: {a.alarm.name}: {a.alarm.message}" for a in active]
        lines.append(f"What to do: {'attend to the alarms' if active else 'nothing'}.")
        severity: Severity = "warning" if active else "info"
        self._outbox.add("", "daily summary", "\n".join(lines), severity)
        self._save()

    def _describe(self, name: str) -> str:
        """Say in a sentence what a respirometer is doing, with its latest value."""
        station = self._context.stations[name]
        field = main_field(station.respirometer)
        latest, mode = self._latest[name].get(field), station.state.mode
        if latest.value is None:
            return f"{name} is {mode}, and has no usable value at present."
        sd = "" if latest.sd is None else f" ± {latest.sd:.2g}"
        unit = station.respirometer.units[field]
        return f"{name} is {mode}, and measures {latest.value:.4g}{sd} {unit} ({latest.quality})."


def _shown(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M %Z}"


def build(context: NodeContext) -> Feature | None:
    """Return the notifications, if the config has a `[notify]` table."""
    settings = SECTION.of(context.config)
    return None if settings is None else Notifications(settings, context)
