"""Runs the respiration inhibition test over parallel vessels.

Each vessel's contact time counts from the start of its own run, so the vessels may be filled and
started one after another. Its rate is interpolated between those on either side of that time.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import Field

from respd.assays.group import GroupAssay, GroupSettings
from respd.assays.standard.announcements import (
    Announced,
    doubts_of,
    live_result,
    missing_alarm,
    new_test,
    vessel_problems,
)
from respd.assays.standard.oecd209.evaluation import (
    control_criteria,
    design_problems,
    evaluate_inhibition,
)
from respd.assays.standard.oecd209.fields import UNITS
from respd.assays.standard.oecd209.series import Flask
from respd.assays.standard.oecd209.settings import Oecd209Method, Role
from respd.assays.standard.roster import Member, Roster
from respd.base.records import Emitted, Record
from respd.base.settings import Settings
from respd.base.stored import Stored, StoredPart
from respd.principles.common.settings import RespirometerSettings

# Ours. A rate further than this from the contact time does not stand for it, and a vessel is waited
# for until then. One that has not been started is waited for this long after all the others.
_NEAR_S = 1800.0
# A strongly inhibited or abiotic vessel hardly respires. Within this much of zero, these flags of
# its rate are then a finding and no fault.
_SLOW_MG_L_H = 2.0
_EXPECTED_WHEN_SLOW = {
    "rate_near_zero",
    "negative_rate",
    "imprecise",
    "curvature",
    "kla_doubtful",
    "kla_unidentified",
}


class FlaskSettings(Settings):
    """What one vessel of a live inhibition test holds."""

    role: Role = Field(description="Its part in the test.")
    concentration_mg_l: float = Field(0.0, ge=0, description="Of the substance, in the vessel.")
    atu: bool = Field(False, description="It holds allylthiourea, which stops nitrification.")


class Live209Settings(Oecd209Method, GroupSettings):
    """The settings of a live inhibition test, with its vessels."""

    flasks: dict[str, FlaskSettings] = Field(
        min_length=2, description="What is in each vessel, by the name of its respirometer."
    )


class _Rate(StoredPart):
    """One rate of a vessel, with its age, its temperature and its flags."""

    age_s: float
    r_o2_mg_l_h: float
    temperature_c: float | None
    flags: list[str]


class _Vessel(Member):
    """When a vessel was started, and its rates just before and after the contact time."""

    # When its run began, on the clock that `feed` is given.
    started_s: float
    # The last usable rate before the contact time, and the first after it.
    before: _Rate | None = None
    after: _Rate | None = None


class Live209Memory(Stored):
    """The stored state of a live inhibition test."""

    roster: Roster[_Vessel] = Roster[_Vessel]()
    announced: Announced = Announced()
    # The flasks as they were last evaluated, to tell when there is something new to report.
    evaluated: str = ""


class Live209(GroupAssay[Live209Settings]):
    """Takes each vessel's rate at the contact time, and evaluates the test once all are in."""

    settings_type = Live209Settings
    units = UNITS

    def __init__(
        self, settings: Live209Settings, respirometers: Mapping[str, RespirometerSettings]
    ) -> None:
        super().__init__(settings, respirometers)
        self._state = Live209Memory()
        self._contact_s = 60 * settings.contact_min

    @property
    def members(self) -> Collection[str]:
        return self.settings.flasks.keys()

    @property
    def run(self) -> int:
        return self._state.roster.test

    def problems(self) -> Iterator[str]:
        yield from vessel_problems("flasks", self.members, self.respirometers)
        yield from (f"flasks: {problem}" for problem in design_problems(self._flasks()))

    def feed(self, time_s: float, rate: Record) -> list[Emitted]:
        """Take a vessel's rate, judge the controls as soon as they are in, and then the test."""
        name, state = rate["respirometer"], self._state
        fresh = _Vessel(run=rate["run"], started_s=rate["clock_s"] - rate["elapsed_s"])
        earlier = state.roster.current.get(name)
        may_replace = earlier is None or not (earlier.after or state.announced.is_finished)
        if vessel := state.roster.enrol(name, fresh, may_replace):
            self._keep(vessel, rate)
        reports: list[Emitted] = []
        if state.roster.is_superseded(self.members, state.announced.is_finished):
            if not state.announced.is_finished and (closing := self._evaluate(time_s)):
                # These results belong to the old test, so the new one begins with the next rate.
                return closing
            state.roster.begin_next_test(keep=self._started_too_late())
            state.announced, state.evaluated, reports = Announced(), "", new_test(time_s)
        return reports + self._judge(time_s)

    def end_run(self, time_s: float, name: str, run: int) -> list[Emitted]:
        self._state.roster.stop(name, run, time_s)
        return self._judge(time_s)

    def memory(self) -> dict[str, Any]:
        return self._state.dump()

    def restore(self, memory: Mapping[str, Any]) -> None:
        self._state = Live209Memory.load(memory)

    def rename_member(self, old: str, new: str) -> None:
        self._state.roster.rename(old, new)

    def _started_too_late(self) -> list[str]:
        """Return the vessels that were started anew only after others had given their rate.

        If such a run has no rate yet when the next test begins, it belongs to that test.
        """
        current = self._state.roster.current
        first_s = min((own.started_s for own in current.values() if own.after), default=math.inf)
        waiting = {name: own for name, own in current.items() if own.after is None}
        return [name for name, own in waiting.items() if own.started_s > first_s + self._contact_s]

    def _judge(self, time_s: float) -> list[Emitted]:
        """Return what can be said so far: nothing, the controls' criteria, or the results."""
        announced, current = self._state.announced, self._state.roster.current
        awaited = self._awaited(time_s)
        if self._state.roster.is_stopped:
            # Vessels that were all stopped before their contact time were only being set up.
            return self._evaluate(time_s) if any(own.after for own in current.values()) else []
        if not awaited:
            return self._evaluate(time_s)
        roles = [self.settings.flasks[name].role for name in awaited]
        if "control" in roles or announced.is_finished:
            return []
        criteria = control_criteria(self._flasks(), "nitrification", self.settings)
        return announced.criteria(time_s, [criterion.as_record() for criterion in criteria])

    def _keep(self, vessel: _Vessel, rate: Record) -> None:
        vessel.hear(rate["clock_s"])
        if rate.get("r_o2_mg_l_h") is None:
            return
        flags, is_slow = doubts_of(rate), abs(rate["r_o2_mg_l_h"]) < _SLOW_MG_L_H
        if rate["quality"] == "bad" and not (is_slow and "negative_rate" in flags):
            return
        found = _Rate(
            age_s=rate["elapsed_s"],
            r_o2_mg_l_h=rate["r_o2_mg_l_h"],
            temperature_c=rate.get("temperature_c"),
            flags=[flag for flag in flags if not (is_slow and flag in _EXPECTED_WHEN_SLOW)],
        )
        if found.age_s < self._contact_s:
            vessel.before, vessel.after = found, None
        elif vessel.after is None and found.age_s <= self._contact_s + _NEAR_S:
            vessel.after = found

    def _awaited(self, now_s: float) -> list[str]:
        """Return the vessels whose rate at the contact time may still come."""
        current = self._state.roster.current
        last_start_s = max((vessel.started_s for vessel in current.values()), default=now_s)

        def is_awaited(vessel: _Vessel | None) -> bool:
            if vessel and vessel.after:
                return False
            started_s = vessel.started_s if vessel and vessel.stopped_s is None else last_start_s
            return now_s < started_s + self._contact_s + _NEAR_S

        return [name for name in self.members if is_awaited(current.get(name))]

    def _flasks(self) -> list[Flask]:
        return [self._flask(name, own) for name, own in self.settings.flasks.items()]

    def _flask(self, name: str, own: FlaskSettings) -> Flask:
        vessel = self._state.roster.current.get(name)
        kept = [vessel.before, vessel.after] if vessel else []
        near = [rate for rate in kept if rate and abs(rate.age_s - self._contact_s) <= _NEAR_S]
        # A rate from before the contact time cannot stand alone: the contact was too short.
        if not near or near[-1].age_s < self._contact_s:
            return Flask(name, own.role, own.concentration_mg_l, own.atu, None)
        ages_s, values = [rate.age_s for rate in near], [rate.r_o2_mg_l_h for rate in near]
        flags = [flag for rate in near for flag in rate.flags]
        rate_mg_l_h = float(np.interp(self._contact_s, ages_s, values))
        temperature_c = near[-1].temperature_c
        return Flask(
            name, own.role, own.concentration_mg_l, own.atu, rate_mg_l_h, temperature_c, flags=flags
        )

    def _evaluate(self, time_s: float) -> list[Emitted]:
        state, flasks = self._state, self._flasks()
        basis = repr([[flask.rate_mg_l_h for flask in flasks], self.settings.model_dump_json()])
        if basis == state.evaluated:
            return []
        state.evaluated = basis
        results = evaluate_inhibition(flasks, self.settings)
        missing = [flask.name for flask in flasks if flask.rate_mg_l_h is None]
        criteria = [criterion for result in results for criterion in result["criteria"]]
        return [
            *(live_result(time_s, result, self.settings) for result in results),
            *state.announced.criteria(time_s, criteria),
            missing_alarm(time_s, missing),
            *state.announced.once(time_s, "test_finished", _summary(results)),
        ]


def _summary(results: list[Record]) -> str:
    if not results:
        return "the test is over, but too few vessels gave a rate for any result"
    result = results[0]
    validity = {True: "valid", False: "invalid", None: "not validated"}[result["valid"]]
    ec50 = "not known"
    if result["ec50_mg_l"] is not None:
        ec50 = f"{result['ec50_mg_l']:.3g} mg/L"
    elif "ec50" in result["above_highest_dose"]:
        ec50 = f"above {result['highest_dose_mg_l']:g} mg/L"
    return f"the test is over and {validity}; the EC50 of the {result['role']} substance is {ec50}"


ASSAY = Live209
