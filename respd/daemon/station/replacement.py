"""Tells operators that the database had to be replaced, until they have seen it."""

from respd.base.alarms import AlarmType
from respd.clock import Clock
from respd.daemon.node_events import end_when_acknowledged
from respd.daemon.station.reporter import Reporter
from respd.store.async_store import AsyncStore

REPLACED = AlarmType(
    "database_replaced",
    "The database was damaged, deleted or restored from a backup.",
    "Check the disk, and modes, volumes and programs. Acknowledging ends this alarm.",
)


def tell_of_replacement(reporter: Reporter, store: AsyncStore, clock: Clock) -> None:
    """Raise the alarm if the database was replaced at start-up, and whenever it is later."""

    def tell(message: str) -> None:
        reporter.report([REPLACED.at(clock.now(), message)], latch=True)

    end_when_acknowledged(reporter, [REPLACED.name])
    store.database.on_recovery.append(tell)
    if recovery := store.database.recovery:
        tell(recovery.message)
