"""Tells the operators of one respirometer, loop or assay of what concerns the node as a whole."""

from collections.abc import Collection

from respd.base.alarms import AlarmType, by_name
from respd.base.records import Alarm, PendingRecord, event
from respd.clock import Clock
from respd.daemon.station.reporter import Reporter
from respd.mqtt.session import BrokerSession
from respd.store.state import Notice, StateTable

NAMESAKE = "another daemon on the broker has this node's name"
DUPLICATE_NODE = AlarmType(
    "duplicate_node",
    "Another daemon on the broker has this node's name. Cycles, programs and loops go on.",
    "End one of the two, or give it another node.name. Until then, no command that moves anything "
    "is taken, except stop and pause.",
)
TOO_LARGE = AlarmType(
    "message_too_large",
    "The broker hung up four times on one record or retained topic.",
    "Raise the broker's limit on the size of a message. Records stay stored, and respd export has "
    "them. Acknowledging ends this alarm.",
)
# A notice with advice raises the alarm that has the name of its event.
NOTICE_ALARMS = by_name(
    AlarmType(
        "state_lapsed",
        "An edit of the config has made something void, such as a calibration.",
    ),
    AlarmType(
        "state_doubted",
        "Something that was stored may no longer fit the edited config.",
    ),
    AlarmType(
        "possibly_renamed",
        "One name has left the config and another is new, so the new one has not been started.",
    ),
    AlarmType(
        "clock_jumped",
        "The computer's clock cannot be believed, in a run that adds up gas.",
    ),
)


def end_when_acknowledged(reporter: Reporter, alarms: Collection[str]) -> None:
    """Have these alarms end once they are acknowledged. Nothing else would end them."""

    def note(record: PendingRecord) -> None:
        fields = record.fields
        if fields.get("event") == "alarm_acknowledged" and fields["alarm"] in alarms:
            reporter.report([Alarm(record.time_s, fields["alarm"], False)])

    reporter.record_watchers.append(note)


def report_notices(
    name: str, reporter: Reporter, state: StateTable, clock: Clock, run: int | None = None
) -> None:
    """Report what became of a name's stored state at start-up."""
    end_when_acknowledged(reporter, NOTICE_ALARMS)
    for notice in state.notices:
        if notice.owner == name:
            report_notice(notice, reporter, clock, run)


def report_notice(notice: Notice, reporter: Reporter, clock: Clock, run: int | None = None) -> None:
    """Report a notice as an event, and if it has advice as an alarm too."""
    reporter.report([event(clock.now(), notice.event, notice.message, state=notice.kind)], run)
    if notice.advice:
        alarm = Alarm(clock.now(), notice.event, True, notice.message, notice.advice)
        reporter.report([alarm], run, latch=True)


def report_link_trouble(reporter: Reporter, link: BrokerSession, clock: Clock) -> None:
    """Raise alarms for a second daemon of this name, and for a message that the broker refuses."""

    def tell_of_namesake(is_present: bool) -> None:
        reporter.report([DUPLICATE_NODE.at(clock.now(), NAMESAKE if is_present else "")])

    def tell_of_size(message: str) -> None:
        reporter.report([TOO_LARGE.at(clock.now(), message)], latch=True)

    link.on_namesake.append(tell_of_namesake)
    link.on_too_large.append(tell_of_size)
    end_when_acknowledged(reporter, [TOO_LARGE.name])
