"""An aerated vessel of resting sludge that is dosed on a schedule."""

import math
from collections.abc import Mapping
from typing import Any

from pydantic import Field

from respd_simulators.plant import Table
from respd_simulators.plants.lss import LssPlant, LssScenario
from respd_simulators.sludge import SludgeSpec

_RESTING_SLUDGE = SludgeSpec(ammonium_mg_l=0.02, k_s_mg_l=1.0)


class Dosing(Table):
    first_s: float | None = Field(None, ge=0, description="Time of the first dose, if any.")
    every_s: float = Field(3600.0, gt=0, description="Time from one dose to the next.")
    substrate_mg_l: float = Field(15.0, ge=0, description="Ready COD that each adds to the vessel.")
    ammonium_mg_l: float = Field(0.0, ge=0, description="Ammonium N likewise.")


class LfsScenario(LssScenario):
    kla_per_h: float = Field(25.0, ge=0, description="Oxygen transfer with the air on.")
    initial_do_mg_l: float = Field(8.0, ge=0, description="DO at the start.")
    sludge: SludgeSpec = Field(_RESTING_SLUDGE, description="The biology; by default at rest.")
    dosing: Dosing = Field(Dosing(), description="Doses of negligible volume, which nothing logs.")


class LfsPlant(LssPlant):
    scenario_type = LfsScenario

    def __init__(self, respirometer: Mapping[str, Any], scenario: LfsScenario) -> None:
        super().__init__(respirometer, scenario)
        self._dosing = scenario.dosing
        self._next_dose_s = math.inf if self._dosing.first_s is None else self._dosing.first_s
        if "air" not in respirometer.get("signals", {}):
            self.outputs["air"] = 1.0

    def step(self, step_s: float) -> None:
        if self.time_s >= self._next_dose_s:
            self._next_dose_s += self._dosing.every_s
            self.sludge.substrate += self._dosing.substrate_mg_l
            self.sludge.ammonium += self._dosing.ammonium_mg_l
        super().step(step_s)


PLANT = LfsPlant
