"""Simulates a bottle of anaerobic sludge, and the room and the weather around its meter."""

import math
from typing import TypeVar

from pydantic import Field

from respd_simulators.plant import Plant, Scenario, Table
from respd_simulators.water import water_vapour_hpa

_DAY_S = 86400.0
_HPA_ML_PER_MMOL_K = 83.14462618
NML_PER_MMOL = 22.41396954


class DigesterSpec(Table):
    """A bottle's inoculum and substrate, each of which gives methane by a first-order law."""

    inoculum_nml: float = Field(150.0, ge=0, description="Methane from the inoculum in the end.")
    inoculum_k_per_d: float = Field(
        0.08, gt=0, description="Rate constant of the inoculum's methane."
    )
    substrate_nml: float = Field(1100.0, ge=0, description="Methane from the substrate in the end.")
    substrate_k_per_d: float = Field(0.4, gt=0, description="Hydrolysis constant of the substrate.")
    lag_d: float = Field(0.0, ge=0, description="Time before the substrate is attacked.")
    methane_fraction: float = Field(0.6, gt=0, le=1, description="Methane's share of the gas.")

    def methane_nml(self, time_s: float) -> float:
        """Return the methane that has been produced up to this time."""
        days = time_s / _DAY_S
        inoculum = -math.expm1(-self.inoculum_k_per_d * days)
        substrate = -math.expm1(-self.substrate_k_per_d * max(0.0, days - self.lag_d))
        return self.inoculum_nml * inoculum + self.substrate_nml * substrate


class DigesterScenario(Scenario):
    """The truth about a simulated biogas bottle: its biology, its room and the weather."""

    digester: DigesterSpec = Field(DigesterSpec(), description="The biology.")
    temperature_swing_c: float = Field(0.0, ge=0, le=15, description="Amplitude of a daily swing.")
    barometer_swing_hpa: float = Field(0.0, ge=0, le=50, description="Amplitude of the weather.")
    weather_d: float = Field(6.0, gt=0, description="Period of the weather.")


DigesterScenarioT = TypeVar("DigesterScenarioT", bound=DigesterScenario)


class DigesterPlant(Plant[DigesterScenarioT]):
    """The base of the simulated biogas bottles, which produces the gas for their meters."""

    longest_step_s = 900.0

    def gas_nml(self, time_s: float) -> float:
        """Return the true dry gas that has reached the meter: only methane after a scrubber."""
        spec = self.scenario.digester
        share = 1.0 if self.respirometer.get("scrubber") else spec.methane_fraction
        return spec.methane_nml(time_s) / share

    def produced_mmol(self, step_s: float) -> float:
        """Return the gas that reaches the meter during the next step."""
        return (self.gas_nml(self.time_s + step_s) - self.gas_nml(self.time_s)) / NML_PER_MMOL

    def temperature_c(self, time_s: float) -> float:
        """Return the temperature at a time, with its daily swing."""
        swing = math.sin(math.tau * time_s / _DAY_S)
        return self.scenario.temperature_c + self.scenario.temperature_swing_c * swing

    def barometer_hpa(self, time_s: float) -> float:
        """Return the air pressure at a time, with the weather's swing."""
        swing = math.sin(math.tau * time_s / _DAY_S / self.scenario.weather_d)
        return self.scenario.barometer_hpa + self.scenario.barometer_swing_hpa * swing

    def hpa_ml_per_mmol(self, time_s: float) -> float:
        """Return RT of the ideal gas law at the temperature of that time."""
        return _HPA_ML_PER_MMOL_K * (self.temperature_c(time_s) + 273.15)

    def vapour_hpa(self, time_s: float) -> float:
        """Return the pressure of the water vapour in the gas at a time."""
        humidity: float = self.respirometer.get("relative_humidity", 1.0)
        return humidity * water_vapour_hpa(self.temperature_c(time_s))

    def measure(self, role: str) -> float:
        if role == "temperature":
            return self.temperature_c(self.time_s)
        if role == "barometer":
            return self.barometer_hpa(self.time_s)
        if role == "methane":
            return self.scenario.digester.methane_fraction
        return super().measure(role)
