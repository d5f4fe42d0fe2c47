"""Judges the SOUR of each vessel from the first usable rate of its run.

Later rates do not count: the sludge slows as it is aerated, so waiting would favour a pass.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from pydantic import Field

from respd.assays.group import GroupAssay, GroupSettings
from respd.assays.standard.announcements import (
    Announced,
    doubts_of,
    live_result,
    new_test,
    vessel_problems,
)
from respd.assays.standard.roster import Member, Roster
from respd.assays.standard.sour.evaluation import Decline, evaluate_sour
from respd.assays.standard.sour.fields import UNITS
from respd.assays.standard.sour.settings import SourMethod
from respd.base.alarms import AlarmType
from respd.base.records import Emitted, Record
from respd.base.settings import Settings
from respd.base.stored import Stored
from respd.principles.common.settings import RespirometerSettings

SOLIDS_UNKNOWN = AlarmType(
    "solids_unknown",
    "A live SOUR test is waiting for its total solids.",
    "Give the run its ts_g_l, or set ts_g_l in the assay's table.",
)


class VesselSettings(Settings):
    """The sludge in one vessel, where it differs from that of the others."""

    ts_g_l: float | None = Field(None, gt=0, le=300, description="Its total dry solids.")
    vss_g_l: float | None = Field(None, gt=0, le=200, description="Its volatile suspended solids.")


class LiveSourSettings(SourMethod, GroupSettings):
    """The settings of a live SOUR test, with its vessels."""

    vessels: dict[str, VesselSettings] = Field(
        min_length=1,
        description="Each vessel by the name of its respirometer. Solids that were given to "
        "`start` go before those set here.",
    )


class _Vessel(Member):
    """One vessel's decline and its SOUR result, once it has them."""

    decline: Decline | None = None
    result: Record | None = None


class LiveSourMemory(Stored):
    """The stored state of a live SOUR test."""

    roster: Roster[_Vessel] = Roster[_Vessel]()
    announced: Announced = Announced()


class LiveSour(GroupAssay[LiveSourSettings]):
    """Gives one SOUR and one verdict for each run of each vessel."""

    settings_type = LiveSourSettings
    units = UNITS

    def __init__(
        self, settings: LiveSourSettings, respirometers: Mapping[str, RespirometerSettings]
    ) -> None:
        super().__init__(settings, respirometers)
        self._state = LiveSourMemory()

    @property
    def members(self) -> Collection[str]:
        return self.settings.vessels.keys()

    @property
    def run(self) -> int:
        return self._state.roster.test

    def problems(self) -> Iterator[str]:
        yield from vessel_problems("vessels", self.members, self.respirometers)
        for name in self.members:
            rig = self.respirometers.get(name)
            if rig and rig.temperature_c is None and "temperature" not in rig.signals:
                yield f"vessels.{name}: needs a temperature signal, or else temperature_c"

    def feed(self, time_s: float, rate: Record) -> list[Emitted]:
        """Take a rate, and judge the run's first one as soon as the solids are known."""
        name, roster = rate["respirometer"], self._state.roster
        reports: list[Emitted] = []
        earlier = roster.current.get(name)
        vessel = roster.enrol(name, _Vessel(run=rate["run"]), not (earlier and earlier.result))
        if roster.upcoming:
            # A vessel that has no result yet gets it in the next test.
            roster.upcoming |= {n: own for n, own in roster.current.items() if own.result is None}
            roster.begin_next_test()
            self._state.announced, reports = Announced(), new_test(time_s)
        if vessel is None:
            return reports
        vessel.decline = vessel.decline or _decline(rate)
        if vessel.decline is None:
            return reports
        settings = self._with_solids(name, rate)
        message = f"the SOUR of {name} cannot be judged without its total solids"
        is_unknown = settings.ts_g_l is None
        if is_unknown or vessel.result is None:
            reports.append(SOLIDS_UNKNOWN.at(time_s, message if is_unknown else ""))
        if is_unknown:
            return reports
        # Solids are often weighed later than the test, and the result then follows them.
        result = {"vessel": name, **evaluate_sour(vessel.decline, settings)}
        if result != vessel.result:
            vessel.result = result
            reports += [live_result(time_s, result, self.settings), *self._announce(time_s)]
        return reports

    def memory(self) -> dict[str, Any]:
        return self._state.dump()

    def restore(self, memory: Mapping[str, Any]) -> None:
        self._state = LiveSourMemory.load(memory)

    def rename_member(self, old: str, new: str) -> None:
        self._state.roster.rename(old, new)

    def _with_solids(self, name: str, rate: Record) -> SourMethod:
        own = self.settings.vessels[name].model_dump(exclude_none=True)
        of_run = {key: rate[key] for key in VesselSettings.model_fields if rate.get(key)}
        return self.settings.model_copy(update=own | of_run)

    def _announce(self, time_s: float) -> list[Emitted]:
        announced, vessels = self._state.announced, self._state.roster.current
        results = {name: own.result for name, own in vessels.items() if own.result}
        reports = announced.criteria(time_s, [c for r in results.values() for c in r["criteria"]])
        if all(name in results for name in self.members):
            message = "; ".join(
                f"{name}: {result['verdict']}, at {result['sour_20c_mg_g_h']:.2f} mg/g/h"
                for name, result in results.items()
            )
            reports += announced.once(time_s, "test_finished", message)
        return reports


def _decline(rate: Record) -> Decline | None:
    """Return what the test needs of a rate, or None if the rate cannot be used."""
    if rate["quality"] == "bad" or None in (rate.get("r_o2_mg_l_h"), rate.get("temperature_c")):
        return None
    sd = rate.get("r_o2_sd") or 0.0
    return Decline(
        rate["r_o2_mg_l_h"],
        sd,
        rate.get("r_o2_total_sd") or sd,
        rate["temperature_c"],
        rate.get("decline_s"),
        rate.get("points"),
        doubts_of(rate),
    )


ASSAY = LiveSour
