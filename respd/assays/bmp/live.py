"""Evaluates a biomethane potential test while it runs, with one result a day for each group."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from respd.assays.bmp.daily import Rack
from respd.assays.bmp.fields import UNITS
from respd.assays.bmp.live_settings import LiveBmpSettings
from respd.assays.bmp.results import evaluate_bmp
from respd.assays.bmp.setup import Arrangement, Bottle, arrange
from respd.assays.group import GroupAssay
from respd.assays.methane.curve import MethaneCurve
from respd.base.errors import InputError, suggest
from respd.base.records import Emitted, PendingRecord, Record, event
from respd.base.stored import Stored
from respd.physics.units import HOUR_S
from respd.principles.anaerobic.settings import AnaerobicSettings
from respd.principles.common.settings import RespirometerSettings

# A day's result waits this long for a silent bottle, and at least for three of its rates.
_PATIENCE_S = 6 * HOUR_S


@dataclass
class _Published:
    """What has been published of the current test."""

    results: dict[str, Record] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)
    finished: bool = False


class LiveBmpMemory(Stored):
    """The stored state of a live test. The fields of its parts are also the storage format."""

    rack: Rack = Rack()
    told: _Published = _Published()


class LiveBmp(GroupAssay[LiveBmpSettings]):
    """Follows the bottles of a BMP test, and reports daily yields and when the stop rule is met."""

    settings_type = LiveBmpSettings
    units = UNITS

    def __init__(
        self, settings: LiveBmpSettings, respirometers: Mapping[str, RespirometerSettings]
    ) -> None:
        super().__init__(settings, respirometers)
        self._bottles = [Bottle(name, **b.model_dump()) for name, b in settings.bottles.items()]
        self._state = LiveBmpMemory()
        # These two are not stored. After a restart, every bottle is waited for anew, and the latest
        # day is evaluated again.
        self._heard_s: dict[str, float] = {}
        self._evaluated_day = 0

    @property
    def members(self) -> Collection[str]:
        return self.settings.bottles.keys()

    @property
    def run(self) -> int:
        return self._state.rack.test

    def roles(self) -> dict[str, str]:
        """Return each bottle's role: `blank`, `control` or `test`."""
        setup = arrange(self._bottles, self.settings)
        by_group = {setup.blanks[0].group: "blank", setup.control: "control"}
        return {bottle.name: by_group.get(bottle.group, "test") for bottle in self._bottles}

    def problems(self) -> Iterator[str]:
        for name in self.members:
            rig = self.respirometers.get(name)
            if rig is None:
                yield f"bottles.{name}: no such respirometer; {suggest(name, self.respirometers)}"
            elif not isinstance(rig, AnaerobicSettings):
                yield f"bottles.{name}: needs to be manometric or volumetric, not {rig.principle}"
            elif not rig.measures_methane:
                yield (
                    f"bottles.{name}: its methane is not known; give respirometers.{name} "
                    "scrubber = true, a methane_fraction or a methane signal"
                )
        try:
            arrange(self._bottles, self.settings)
        except InputError as error:
            yield f"bottles: {error}"

    def feed(self, time_s: float, rate: Record) -> list[Emitted]:
        """Take a bottle's rate, and evaluate a day once every awaited bottle has completed it."""
        if rate.get("methane_nml") is None:
            return []
        name, rack = rate["respirometer"], self._state.rack
        rack.add(name, rate)
        self._heard_s = self._heard_s or dict.fromkeys(self.members, time_s)
        if rack.spent.get(name) != rate["run"]:
            self._heard_s[name] = time_s
        awaited = [name for name in self.members if self._is_awaited(name, time_s)]
        days = [rack.days(name) for name in awaited]
        if rack.upcoming and not any(days):
            return self._begin_next_test(time_s)
        day = min(days, default=0)
        if day <= self._evaluated_day:
            return []
        self._evaluated_day = day
        return self._evaluate(time_s, day)

    def memory(self) -> dict[str, Any]:
        return self._state.dump()

    def restore(self, memory: Mapping[str, Any]) -> None:
        self._state = LiveBmpMemory.load(memory)

    def rename_member(self, old: str, new: str) -> None:
        self._state.rack.rename(old, new)
        told = self._state.told
        told.missing = [new if name == old else name for name in told.missing]

    def _is_awaited(self, name: str, now_s: float) -> bool:
        rig = self.respirometers[name]
        assert isinstance(rig, AnaerobicSettings)
        patience_s = max(_PATIENCE_S, 3 * rig.report_every_s)
        return name not in self._state.rack.upcoming and now_s - self._heard_s[name] <= patience_s

    def _begin_next_test(self, time_s: float) -> list[Emitted]:
        self._state.rack.begin_next_test()
        self._state.told, self._evaluated_day = _Published(), 0
        return [event(time_s, "test_started", "the bottles were started anew, as a new test")]

    def _evaluate(self, time_s: float, day: int) -> list[Emitted]:
        told, setup = self._state.told, arrange(self._bottles, self.settings)
        reports = self._name_missing(time_s, day)
        for result in self._results(setup, day):
            earlier = told.results.get(result["group"], {})
            if result != earlier:
                told.results[result["group"]] = result
                reports += [
                    PendingRecord("result", time_s, result),
                    *_stop_rule_events(time_s, earlier, result),
                ]
        finished = all(told.results.get(name, {}).get("stop_day") for name in setup.groups)
        if finished and not told.finished:
            message = f"every group has met the stop rule by day {day}: the test may be ended"
            reports.append(event(time_s, "test_finished", message, day=day))
        told.finished = finished
        return reports

    def _results(self, setup: Arrangement, day: int) -> list[Record]:
        blanks = self._curves(setup.blanks, day)
        groups = {name: self._curves(bottles, day) for name, bottles in setup.groups.items()}
        fed = {name: curve for curves in groups.values() for name, curve in curves.items()}
        if not (blanks and fed):
            return []
        changes = {
            # Until the day asked for has come, the yield so far is of more use than none.
            "day": self.settings.day if day >= (self.settings.day or 0) else None,
            "blank": setup.blanks[0].group,
            "control": setup.control if groups.get(setup.control or "") else None,
        }
        bottles = [bottle for bottle in self._bottles if bottle.name in blanks | fed]
        return evaluate_bmp(bottles, blanks | fed, self.settings.model_copy(update=changes))

    def _curves(self, replicates: list[Bottle], day: int) -> dict[str, MethaneCurve]:
        """Return the curves of the replicates that got furthest, up to `day`."""
        rack = self._state.rack
        reached = min(day, max(rack.days(bottle.name) for bottle in replicates))
        names = [b.name for b in replicates if rack.days(b.name) >= max(1, reached)]
        flags = ["bottle_missing"] if len(names) < len(replicates) else []
        return {name: rack.current[name].curve(day, flags) for name in names}

    def _name_missing(self, time_s: float, day: int) -> list[Emitted]:
        """Return an event for each bottle that has newly fallen behind."""
        told = self._state.told
        known = told.missing
        told.missing = [name for name in self.members if self._state.rack.days(name) < day]
        return [
            event(time_s, "bottle_missing", f"{name} has no methane for day {day}", bottle=name)
            for name in told.missing
            if name not in known
        ]


def _stop_rule_events(time_s: float, earlier: Record, result: Record) -> Iterator[Emitted]:
    group, stop_day = result["group"], result["stop_day"]
    if stop_day is not None and earlier.get("stop_day") is None:
        message = f"{group} met the stop rule on day {stop_day:g}"
        figures = {key: result[key] for key in ("group", "stop_day", "bmp_nml_g", "bmp_sd")}
        yield event(time_s, "stop_rule_met", message, **figures)
    elif stop_day is None and earlier.get("stop_day") is not None:
        yield event(time_s, "stop_rule_lapsed", f"{group} is producing again", group=group)


ASSAY = LiveBmp
