"""A sealed bottle with a pressure sensor and a vent valve, either of which can fail."""

import math
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from respd_simulators.digester import DigesterPlant, DigesterScenario

Fault = Literal["vent_stuck_shut", "vent_stuck_open", "sensor_dead", "sensor_frozen", "leak"]


class ManometricScenario(DigesterScenario):
    """The truth about a sealed bottle, its pressure sensor and its vent, with any fault."""

    temperature_c: float = Field(35.0, ge=0, le=60, description="Mean temperature of the bottle.")
    noise_hpa: float = Field(0.3, ge=0, description="Noise of the pressure sensor.")
    resolution_hpa: float = Field(0.1, gt=0, description="Smallest step of the pressure sensor.")
    vent_tau_s: float = Field(1.0, gt=0, description="Time constant of the open vent.")
    vapour_tau_s: float = Field(
        40.0, gt=0, description="Time constant with which vented water vapour comes back."
    )
    fault: Fault | None = Field(None, description="What goes wrong.")
    fault_from_s: float = Field(0.0, ge=0, description="When it begins.")
    fault_until_s: float | None = Field(None, ge=0, description="When it ends.")
    leak_tau_s: float = Field(7200.0, gt=0, description="Time constant of the `leak` fault.")


class ManometricPlant(DigesterPlant[ManometricScenario]):
    """A simulated sealed bottle, in which gas builds up pressure until it is vented."""

    scenario_type = ManometricScenario

    def __init__(self, respirometer: Mapping[str, Any], scenario: ManometricScenario) -> None:
        super().__init__(respirometer, scenario)
        self._headspace_ml: float = 1000 * respirometer["headspace_l"]
        self._missing_vapour_hpa = 0.0
        self._dry_mmol = self._vented_mmol(0.0)
        self._shown_hpa = math.nan
        self.highest_hpa = self.pressure_hpa(0.0)

    def pressure_hpa(self, time_s: float) -> float:
        """Return the true absolute pressure in the headspace, water vapour included."""
        dry_hpa = self._dry_mmol * self.hpa_ml_per_mmol(time_s) / self._headspace_ml
        return dry_hpa + self.vapour_hpa(time_s) - self._missing_vapour_hpa

    def step(self, step_s: float) -> None:
        end_s, produced = self.time_s + step_s, self.produced_mmol(step_s)
        is_open = self.outputs.get("vent", 0.0) and not self._has("vent_stuck_shut")
        returning = math.exp(-step_s / self.scenario.vapour_tau_s)
        if is_open or self._has("vent_stuck_open"):
            # Vapour leaves in proportion, and the dry gas that stays makes up for it.
            leaving = -math.expm1(-step_s / self.scenario.vent_tau_s)
            share = leaving * max(0.0, 1 - self.barometer_hpa(end_s) / self.pressure_hpa(end_s))
            self._missing_vapour_hpa += share * (self.vapour_hpa(end_s) - self._missing_vapour_hpa)
            self._missing_vapour_hpa *= returning
            self._escape(produced, step_s / self.scenario.vent_tau_s, end_s)
        else:
            self._missing_vapour_hpa *= returning
            if self._has("leak"):
                self._escape(produced, step_s / self.scenario.leak_tau_s, end_s)
            else:
                self._dry_mmol += produced
        self.highest_hpa = max(self.highest_hpa, self.pressure_hpa(end_s))

    def measure(self, role: str) -> float:
        if role != "pressure":
            return super().measure(role)
        if self._has("sensor_dead"):
            return math.nan
        if not self._has("sensor_frozen") or math.isnan(self._shown_hpa):
            hpa = self.pressure_hpa(self.time_s) + self.random.normal(0, self.scenario.noise_hpa)
            if self.respirometer.get("pressure_reference") == "gauge":
                hpa -= self.barometer_hpa(self.time_s)
            step_hpa = self.scenario.resolution_hpa
            self._shown_hpa = round(hpa / step_hpa) * step_hpa
        return self._shown_hpa

    def _has(self, fault: Fault) -> bool:
        scenario = self.scenario
        until_s = math.inf if scenario.fault_until_s is None else scenario.fault_until_s
        return scenario.fault == fault and scenario.fault_from_s <= self.time_s < until_s

    def _vented_mmol(self, time_s: float) -> float:
        dry_hpa = self.barometer_hpa(time_s) - self.vapour_hpa(time_s) + self._missing_vapour_hpa
        return dry_hpa * self._headspace_ml / self.hpa_ml_per_mmol(time_s)

    def _escape(self, produced_mmol: float, time_constants: float, end_s: float) -> None:
        """Let gas out for one step, at a flow that is proportional to the overpressure.

        The solution is exact for a steady production of gas.
        """
        level_mmol = self._vented_mmol(end_s)
        kept = (self._dry_mmol - level_mmol) * math.exp(-time_constants)
        gained = produced_mmol * -math.expm1(-time_constants) / time_constants
        self._dry_mmol = level_mmol + kept + gained


PLANT = ManometricPlant
