"""Evaluates a 301F test while it runs, with one result a day for each role."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, Self

from pydantic import Field, model_validator

from respd.assays.group import GroupAssay, GroupSettings
from respd.assays.standard.announcements import (
    Announced,
    live_result,
    missing_alarm,
    new_test,
    vessel_problems,
)
from respd.assays.standard.oecd301f.degradation import PASS_PCT, TEST_DAYS
from respd.assays.standard.oecd301f.evaluation import Rack, evaluate_biodegradation
from respd.assays.standard.oecd301f.fields import UNITS
from respd.assays.standard.oecd301f.flasks import Flask, Substance, thod_by_flask
from respd.assays.standard.oecd301f.running_uptake import RunningUptake
from respd.assays.standard.oecd301f.settings import Oecd301fMethod, Role
from respd.assays.standard.oecd301f.thod import Thod, thod_of
from respd.assays.standard.oecd301f.validity import CONTROL_DAY
from respd.assays.standard.roster import Roster
from respd.base.errors import InputError
from respd.base.records import Emitted, Record
from respd.base.settings import Settings
from respd.base.stored import Stored
from respd.physics.units import DAY_S
from respd.principles.common.settings import RespirometerSettings

# A day's result waits this long for a flask that gives no usable rates.
_PATIENCE_S = DAY_S


class FlaskSettings(Settings):
    """What one flask of a live 301F test holds."""

    role: Role = Field(description="Its part in the test. `abiotic` is the sterile flask.")
    substance_mg_l: float = Field(
        0.0,
        ge=0,
        description="The substance in it. Unset, a toxicity flask holds the test substance and "
        "the reference as the other flasks do.",
    )
    formula: str | None = Field(None, description="Its molecular formula, for the ThOD.")
    thod_mg_mg: float | None = Field(None, gt=0, le=10, description="Or else its ThOD or COD.")
    ph: float | None = Field(None, ge=0, le=14, description="The pH at the end of the test.")
    nitrate_n_mg_l: float | None = Field(None, description="How much nitrate N rose in the test.")
    nitrite_n_mg_l: float | None = Field(None, description="How much nitrite N rose in the test.")

    def flask(self, name: str) -> Flask:
        """Return these contents as the evaluation takes them."""
        substances = []
        if self.substance_mg_l and self.thod_mg_mg:
            substances = [Substance(self.substance_mg_l, Thod(self.thod_mg_mg, self.thod_mg_mg))]
        elif self.substance_mg_l and self.formula:
            substances = [Substance(self.substance_mg_l, thod_of(self.formula))]
        return Flask(name, self.role, substances, self.ph, self.nitrate_n_mg_l, self.nitrite_n_mg_l)

    @model_validator(mode="after")
    def _has_a_demand(self) -> Self:
        if self.substance_mg_l and not (self.formula or self.thod_mg_mg):
            raise ValueError("substance_mg_l needs a formula or thod_mg_mg")
        return self


class Live301fSettings(Oecd301fMethod, GroupSettings):
    """The settings of a live 301F test, with its flasks."""

    days: int = Field(
        int(TEST_DAYS),
        ge=14,
        le=90,
        description="When the test finishes. The verdict goes by the first 28 days.",
    )
    flasks: dict[str, FlaskSettings] = Field(
        min_length=2, description="What is in each flask, by the name of its respirometer."
    )


class Live301fMemory(Stored):
    """The stored state of a live 301F test."""

    roster: Roster[RunningUptake] = Roster[RunningUptake]()
    announced: Announced = Announced()
    # The day and the settings of the latest results.
    day: float = 0
    settings: str = ""


class Live301f(GroupAssay[Live301fSettings]):
    """Follows the flasks, and says when the window opens and closes or a criterion is lost."""

    settings_type = Live301fSettings
    units = UNITS

    def __init__(
        self, settings: Live301fSettings, respirometers: Mapping[str, RespirometerSettings]
    ) -> None:
        super().__init__(settings, respirometers)
        self._state = Live301fMemory()
        # This is not remembered, so that every flask gets its time after a restart.
        self._heard_s: dict[str, float] = {}

    @property
    def members(self) -> Collection[str]:
        return self.settings.flasks.keys()

    @property
    def run(self) -> int:
        return self._state.roster.test

    def problems(self) -> Iterator[str]:
        yield from vessel_problems("flasks", self.members, self.respirometers)
        try:
            self._rack(0)
        except InputError as error:
            yield f"flasks: {error}"

    def feed(self, time_s: float, rate: Record) -> list[Emitted]:
        """Take a flask's rate, and evaluate each day that all awaited flasks have completed."""
        name, state = rate["respirometer"], self._state
        self._heard_s = self._heard_s or dict.fromkeys(self.members, time_s)
        earlier = state.roster.current.get(name)
        # A flask that is started again on its first day was only being set up.
        may_replace = earlier is None or earlier.last_day < 1
        if flask := state.roster.enrol(name, RunningUptake(run=rate["run"]), may_replace):
            latest = flask.latest
            flask.add(rate, stays_sealed="vent" not in self.respirometers[name].signals)
            if flask.latest is not latest and name not in state.roster.upcoming:
                self._heard_s[name] = time_s
        if state.roster.is_superseded(self.members, state.announced.is_finished):
            closing = [] if state.announced.is_finished else self._final_results(time_s)
            if closing and state.announced.is_finished:
                # These results belong to the old test, so the new one begins with the next rate.
                return closing
            state.roster.begin_next_test()
            state.announced, state.day, self._heard_s = Announced(), 0, {}
            return new_test(time_s)

        if state.roster.is_stopped:
            return self._final_results(time_s)
        return self._daily_results(time_s)

    def end_run(self, time_s: float, name: str, run: int) -> list[Emitted]:
        self._state.roster.stop(name, run, time_s)
        return self._final_results(time_s) if self._state.roster.is_stopped else []

    def memory(self) -> dict[str, Any]:
        return self._state.dump()

    def restore(self, memory: Mapping[str, Any]) -> None:
        self._state = Live301fMemory.load(memory)

    def rename_member(self, old: str, new: str) -> None:
        self._state.roster.rename(old, new)

    def _daily_results(self, time_s: float) -> list[Emitted]:
        """Evaluate the days that all the flasks which still give rates have newly completed."""
        state, current = self._state, self._state.roster.current
        awaited = [name for name in self.members if time_s - self._heard_s[name] <= _PATIENCE_S]
        reached = [current[name].last_day if name in current else 0 for name in awaited]
        last_day = min(int(min(reached, default=0)), self.settings.days)
        # New settings, such as the pH at the end, change the latest results.
        is_edited = self.settings.model_dump_json() != state.settings
        first_day = min(int(state.day), last_day) if is_edited else int(state.day) + 1
        reports = []
        for day in range(max(first_day, 1), last_day + 1):
            reports += self._evaluate(time_s, day, is_running=day < self.settings.days)
        return reports

    def _final_results(self, time_s: float) -> list[Emitted]:
        """Finish a test whose flasks were stopped or started anew before its last day."""
        state = self._state
        ends_d = [flask.last_day for flask in state.roster.current.values()]
        day = min(*(end_d for end_d in ends_d if end_d > max(ends_d) - 1), self.settings.days)
        if day < 1 or (state.announced.is_finished and day <= state.day):
            return []
        return self._evaluate(time_s, day, is_running=False)

    def _rack(self, day: float) -> Rack:
        """Return the flasks, with the uptakes of those that have got as far as they must."""
        flasks = [own.flask(name) for name, own in self.settings.flasks.items()]
        current = self._state.roster.current
        ready = {}
        for flask in flasks:
            # The controls are judged on day 14, and may then be taken away.
            needed_d = day if flask.role in ("test", "blank") else min(day, CONTROL_DAY)
            if flask.name in current and current[flask.name].last_day >= needed_d:
                ready[flask.name] = current[flask.name]
        return Rack(
            flasks,
            thod_by_flask(flasks, lambda _: None),
            {name: own.until(day) for name, own in ready.items()},
            [celsius for own in ready.values() for celsius in own.temperatures_c],
        )

    def _evaluate(self, time_s: float, day: float, is_running: bool) -> list[Emitted]:
        self._state.day, self._state.settings = day, self.settings.model_dump_json()
        rack, announced = self._rack(day), self._state.announced
        missing = missing_alarm(time_s, [name for name in self.members if name not in rack.uptakes])
        if not (rack.usable("test") and rack.usable("blank")):
            return [missing]
        results = evaluate_biodegradation(rack, self.settings, is_running)
        test = results[0]
        reports: list[Emitted] = [live_result(time_s, result, self.settings) for result in results]
        reports += [missing, *announced.criteria(time_s, test["criteria"])]
        if self.settings.window and test["lag_d"] is not None:
            reports += self._window_events(time_s, day, test)
        if is_running:
            announced.reopen()
        else:
            verdict, pct = test["verdict"], test["degradation_pct"]
            message = f"the verdict is {verdict}, with {pct:.0f} % degraded by day {test['day']:g}"
            reports += announced.once(time_s, "test_finished", message, day=day, verdict=verdict)
        return reports

    def _window_events(self, time_s: float, day: float, test: Record) -> list[Emitted]:
        announced, end_d, pct = self._state.announced, test["window_end_d"], test["window_pct"]
        message = (
            f"10 % was reached on day {test['lag_d']:.1f}, so the window ends on day {end_d:.1f}"
        )
        reports = announced.once(time_s, "window_opened", message, window_end_d=end_d)
        if day >= end_d:
            side = "reaches" if test["criteria"][0]["met"] else "is short of"
            message = f"the window closed at {pct:.1f} %, which {side} the {PASS_PCT:g} % to pass"
            reports += announced.once(time_s, "window_closed", message, window_pct=pct)
        return reports


ASSAY = Live301f
