"""A vessel that is re-aerated, or a closed cell that a pump flushes with fresh sludge."""

import math
from collections.abc import Mapping
from typing import Any

from pydantic import Field

from respd_simulators.plant import Plant, Scenario
from respd_simulators.probe import Probe, ProbeSpec
from respd_simulators.sludge import Sludge, SludgeSpec
from respd_simulators.water import air_saturation_mg_l

_FED_SLUDGE = SludgeSpec(
    substrate_mg_l=2.0, ammonium_mg_l=0.3, substrate_feed_mg_l_h=60.0, ammonium_feed_mg_l_h=4.0
)


class LssScenario(Scenario):
    kla_per_h: float = Field(45.0, ge=0, description="Oxygen transfer with the air on.")
    bubble_tau_s: float = Field(4.0, gt=0, description="Time constant of forming and clearing.")
    flush_per_h: float = Field(90.0, ge=0, description="Cell volumes an hour with the pump on.")
    inlet_do_mg_l: float = Field(8.0, ge=0, description="DO of the liquid that the pump brings.")
    initial_do_mg_l: float = Field(5.0, ge=0, description="DO at the start.")
    probe: ProbeSpec = Field(ProbeSpec(), description="The DO probe.")
    sludge: SludgeSpec = Field(_FED_SLUDGE, description="The biology; by default steadily fed.")


class LssPlant(Plant[LssScenario]):
    scenario_type = LssScenario

    def __init__(self, respirometer: Mapping[str, Any], scenario: LssScenario) -> None:
        super().__init__(respirometer, scenario)
        self.sludge = Sludge(scenario.sludge, scenario.temperature_c)
        self.probe = Probe(scenario.probe, scenario.initial_do_mg_l, self.random)
        self.do_mg_l = scenario.initial_do_mg_l
        self.kla_per_h = scenario.kla_per_h
        self.saturation_mg_l = air_saturation_mg_l(
            scenario.temperature_c, scenario.barometer_hpa, respirometer.get("salinity_g_kg", 0.0)
        )
        self._bubbles = 0.0

    def step(self, step_s: float) -> None:
        air, before = self.outputs.get("air", 0.0), self._bubbles
        self._bubbles = air + (before - air) * math.exp(-step_s / self.scenario.bubble_tau_s)
        transfer = self.kla_per_h * (before + self._bubbles) / 2 * step_s / 3600
        flush = self.scenario.flush_per_h * self.outputs.get("pump", 0.0) * step_s / 3600
        change = (
            transfer * (self.saturation_mg_l - self.do_mg_l)
            + flush * (self.scenario.inlet_do_mg_l - self.do_mg_l)
            - self.sludge.respire(self.do_mg_l, step_s)
        )
        # The divisor makes this the trapezoid rule.
        self.do_mg_l = max(0.0, self.do_mg_l + change / (1 + (transfer + flush) / 2))
        self.probe.follow(self.do_mg_l, step_s)

    def measure(self, role: str) -> float:
        return self.probe.read() if role == "do" else super().measure(role)


PLANT = LssPlant
