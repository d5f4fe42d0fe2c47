"""What the live standard tests share: the check of their vessels, and their events and alarms."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from pydantic import Field

from respd.assays.group import GroupSettings
from respd.assays.standard.criteria import limit_text
from respd.base.alarms import AlarmType
from respd.base.errors import suggest
from respd.base.records import Alarm, Emitted, PendingRecord, Record, event
from respd.base.stored import StoredPart
from respd.principles.common.settings import AerobicSettings, RespirometerSettings

TEST_INVALID = AlarmType(
    "test_invalid",
    "A live test can no longer meet one of its criteria of validity.",
    "Find the cause, and decide whether to end the test and start it again.",
)
FLASK_MISSING = AlarmType(
    "flask_missing",
    "A vessel of a live test gives no usable rates, and is left out.",
    "Check that the vessel was started, and check its sensor.",
)


def vessel_problems(
    key: str, names: Iterable[str], respirometers: Mapping[str, RespirometerSettings]
) -> Iterator[str]:
    """Yield a message for each name in the table `key` that is no aerobic respirometer."""
    for name in names:
        if name not in respirometers:
            yield f"{key}.{name}: no such respirometer; {suggest(name, respirometers)}"
        elif not isinstance(rig := respirometers[name], AerobicSettings):
            yield f"{key}.{name}: needs to measure oxygen uptake, which {rig.principle} does not"


def doubts_of(rate: Record) -> list[str]:
    """Return the flags of a rate that is not good. Those of a good one concern other fields."""
    return [] if rate["quality"] == "good" else list(rate["flags"])


def live_result(time_s: float, result: Record, settings: GroupSettings) -> PendingRecord:
    """Return a result with the settings that its report must show, which may be edited later."""
    table = settings.model_dump(mode="json", exclude={"assay", "flasks", "vessels"})
    return PendingRecord("result", time_s, {**result, "settings": table})


class Announced(StoredPart):
    """What has been said about the current test, so that each thing is said once."""

    lost: list[str] = Field([])
    events: list[str] = Field([])

    @property
    def is_finished(self) -> bool:
        """Whether the end of the test has been announced."""
        return "test_finished" in self.events

    def once(self, time_s: float, name: str, message: str, **fields: object) -> list[Emitted]:
        """Return an event, unless one of this name has been given in this test."""
        if name in self.events:
            return []
        self.events.append(name)
        return [event(time_s, name, message, **fields)]

    def reopen(self) -> None:
        """Forget an end that was announced, because the test goes on after all."""
        self.events = [name for name in self.events if name != "test_finished"]

    def criteria(self, time_s: float, criteria: Sequence[Record]) -> list[Emitted]:
        """Return an event for each criterion that is newly lost, and the alarm `test_invalid`."""
        lost = {c["name"]: c for c in criteria if c["met"] is False and c["kind"] != "result"}
        reports: list[Emitted] = [
            event(time_s, "criterion_lost", _describe(criterion), criterion=name)
            for name, criterion in lost.items()
            if name not in self.lost
        ]
        self.lost = list(lost)
        causes = "; ".join(_describe(c) for c in lost.values() if c["kind"] == "validity")
        message = f"the test is invalid. {causes}"
        return [*reports, TEST_INVALID.at(time_s, message if causes else "")]


def missing_alarm(time_s: float, names: Sequence[str]) -> Alarm:
    """Return the alarm for vessels that give no rates, or its end if there are none."""
    message = f"no usable rates come from {', '.join(names)}"
    return FLASK_MISSING.at(time_s, message if names else "")


def new_test(time_s: float) -> list[Emitted]:
    """Return the event of a new test, and the end of the previous test's alarms."""
    started = event(time_s, "test_started", "the vessels were started anew, as a new test")
    return [started, TEST_INVALID.at(time_s, ""), missing_alarm(time_s, [])]


def _describe(criterion: Record) -> str:
    value = f"{criterion['value']:.3g} {criterion['unit']}".rstrip()
    return f"{criterion['label']}: {value}, but it must be {limit_text(criterion)}"
