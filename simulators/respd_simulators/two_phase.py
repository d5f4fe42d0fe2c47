"""Sludge under a headspace: O2, nitrogen and CO2 pass between them, and sensors watch the gas."""

import math
from collections.abc import Mapping
from typing import Any

from pydantic import Field

from respd_simulators.plant import Plant, Scenario
from respd_simulators.probe import Probe, ProbeSpec
from respd_simulators.sludge import Sludge, SludgeSpec
from respd_simulators.water import air_saturation_mg_l, water_vapour_hpa

# Lists of three hold oxygen, the inert gases and CO2, in this order.
AIR = (0.20946, 0.79012, 0.00042)
_O2_MG_PER_MMOL = 32.0
_NORMAL_ML_PER_MMOL = 22.414
_COULOMB_PER_MMOL_O2 = 385.94
# Transfer of each gas against that of oxygen, by their diffusivities.
_RELATIVE_KLA = (1.0, 0.95, 0.91)

_STEADY_SLUDGE = SludgeSpec(
    substrate_mg_l=1.4, ammonium_mg_l=0.3, substrate_feed_mg_l_h=50.0, ammonium_feed_mg_l_h=4.0
)


class TwoPhaseScenario(Scenario):
    """The truth about a simulated gas-phase rig: its sludge, its gas and its analysers."""

    sludge: SludgeSpec = Field(_STEADY_SLUDGE, description="The biology; by default steadily fed.")
    kla_per_h: float = Field(60.0, ge=0, le=600, description="Oxygen transfer to the liquid.")
    respiratory_quotient: float = Field(0.9, ge=0, description="Moles of CO2 per mole of O2.")
    trap_per_h: float = Field(240.0, ge=0, description="Headspaces that a trap clears of CO2.")
    warming_k_h: float = Field(0.0, ge=-5, le=5, description="Drift of the temperature at first.")
    weather_hpa_h: float = Field(0.0, ge=-5, le=5, description="Drift of the barometer at first.")
    flush_tau_s: float = Field(15.0, gt=0, description="Time constant of the open vent.")
    vent_works: bool = Field(True, description="False for a vent that is stuck shut.")
    gas_flow_nl_h: float = Field(20.0, ge=0, description="Gas flow, unless the config sets one.")
    current_ma: float = Field(
        300.0, ge=0, description="Electrolysis current, unless the config sets one."
    )
    flow_l_h: float = Field(2.0, ge=0, description="Liquid flow, unless the config sets one.")
    do_in_mg_l: float = Field(
        2.0, ge=0, description="DO of the inflow, unless the config sets one."
    )
    analyser_tau_s: float = Field(15.0, gt=0, description="Lag of the O2 and CO2 analysers.")
    o2_noise_pct: float = Field(0.005, ge=0, description="Noise of the oxygen analyser, in %O2.")
    o2_offset_pct: float = Field(0.0, description="Calibration error of the oxygen analyser.")
    noise_hpa: float = Field(0.1, ge=0, description="Noise of the pressure sensor.")
    probe: ProbeSpec = Field(ProbeSpec(), description="The DO probe.")
    step_s: float = Field(
        2.0, gt=0, le=1800, description="The model's time step. A test of weeks can take 900."
    )


def _inert_mmol_l_hpa(celsius: float) -> float:
    """Return the solubility of the inert part of air at this temperature.

    It comes from the Bunsen coefficients of nitrogen: 0.0237, 0.0157 and 0.0121 at 0, 20 and 40 °C.
    """
    bunsen = 0.0237 - 5.1e-4 * celsius + 5.5e-6 * celsius**2
    return 1.014 * bunsen * 1000 / _NORMAL_ML_PER_MMOL / 1013.25


class TwoPhasePlant(Plant[TwoPhaseScenario]):
    """A simulated vessel of sludge that exchanges gases with its headspace.

    Inflowing liquid is like the vessel's sludge, but for its gases.
    """

    scenario_type = TwoPhaseScenario

    def __init__(self, respirometer: Mapping[str, Any], scenario: TwoPhaseScenario) -> None:
        super().__init__(respirometer, scenario)
        self.longest_step_s = scenario.step_s
        self.sludge = Sludge(scenario.sludge, scenario.temperature_c)
        self._method: str = respirometer["method"]
        self._is_open = self._method == "offgas"
        self._is_supplied = self._method in ("electrolysis", "metered")
        self._flow_l_h = self._given("flow_l_h") if "flow_l_h" in respirometer else 0.0
        self._has_trap = respirometer["co2_trap"] or self._is_supplied
        self._own_pressostat = self._is_supplied and "supply" not in respirometer["signals"]
        self._update_conditions()
        self.gas_mmol = [share * self._ambient_mmol for share in AIR]
        self.liquid_mmol_l = self._saturation(self.gas_mmol)
        self._sealed_hpa = self.pressure_hpa
        self.probe = Probe(scenario.probe, self.do_mg_l, self.random)
        o2_pct, co2_ppm = self._analysed()
        self._o2 = self._analyser(o2_pct, scenario.o2_noise_pct, 0.001)
        self._co2 = self._analyser(co2_ppm, 10.0, 1.0)

    @property
    def do_mg_l(self) -> float:
        """The true dissolved oxygen in the liquid."""
        return self.liquid_mmol_l[0] * _O2_MG_PER_MMOL

    @property
    def pressure_hpa(self) -> float:
        """The true pressure in the headspace, water vapour included."""
        return sum(self.gas_mmol) * self._hpa_per_mmol + self._vapour_hpa

    def step(self, step_s: float) -> None:
        self._update_conditions()
        hours, liquid = step_s / 3600, self.liquid_mmol_l
        used = min(liquid[0], self.sludge.respire(self.do_mg_l, step_s) / _O2_MG_PER_MMOL)
        liquid[0] -= used
        liquid[2] += used * self.scenario.respiratory_quotient
        self._exchange_liquid(hours)
        self._transfer(hours)
        if self._has_trap and not self._is_open:
            self.gas_mmol[2] *= math.exp(-self.scenario.trap_per_h * hours)
        self._move_gas(step_s)
        self.probe.follow(self.do_mg_l, step_s)
        for analyser, value in zip((self._o2, self._co2), self._analysed(), strict=True):
            analyser.follow(value, step_s)

    def measure(self, role: str) -> float:
        if probe := {"o2": self._o2, "co2": self._co2, "do": self.probe}.get(role):
            return probe.read() + self.scenario.o2_offset_pct * (role == "o2")
        on = self.outputs.get("supply", 0.0) if self._is_supplied else 1.0
        gauge = self.respirometer["pressure_reference"] == "gauge"
        match role:
            case "pressure":
                hpa = self.pressure_hpa - gauge * self._barometer_hpa
                return self._noisy(hpa, self.scenario.noise_hpa, 2)
            case "temperature":
                return self._noisy(self._celsius, 0.01, 2)
            case "barometer":
                return self._noisy(self._barometer_hpa, 0.03, 2)
            case "gas_flow" | "current" | "flow":
                key = {"gas_flow": "gas_flow_nl_h", "current": "current_ma", "flow": "flow_l_h"}
                return self._given(key[role]) * self._noisy(1, 0.003, 5) * (role == "flow" or on)
            case "do_in":
                return self._noisy(self._given("do_in_mg_l"), 0.02, 2)
            case "o2_in":
                return self._noisy(100 * self._inlet()[0], self.scenario.o2_noise_pct, 3)
        return super().measure(role)

    def _update_conditions(self) -> None:
        scenario = self.scenario
        # The drifts swing back over a day.
        hours = math.sin(self.time_s / 86400 * math.tau) * 24 / math.tau
        self._celsius = celsius = scenario.temperature_c + scenario.warming_k_h * hours
        self._barometer_hpa = scenario.barometer_hpa + scenario.weather_hpa_h * hours
        self._vapour_hpa = water_vapour_hpa(celsius)
        headspace_ml: float = 1000 * self.respirometer["headspace_l"]
        self._hpa_per_mmol = 1013.25 * _NORMAL_ML_PER_MMOL * (1 + celsius / 273.15) / headspace_ml
        self._ambient_mmol = (self._barometer_hpa - self._vapour_hpa) / self._hpa_per_mmol
        in_air_mg_l = air_saturation_mg_l(celsius, 1013.25, self.respirometer["salinity_g_kg"])
        self._mmol_l_per_hpa = (
            in_air_mg_l / _O2_MG_PER_MMOL / (AIR[0] * (1013.25 - self._vapour_hpa)),
            _inert_mmol_l_hpa(celsius),
            0.0386 * math.exp(-0.028 * (celsius - 20)),
        )

    def _saturation(self, gas_mmol: list[float]) -> list[float]:
        pairs = zip(gas_mmol, self._mmol_l_per_hpa, strict=True)
        return [mmol * self._hpa_per_mmol * solubility for mmol, solubility in pairs]

    def _exchange_liquid(self, hours: float) -> None:
        if self._flow_l_h:
            inflow = self._saturation([share * self._ambient_mmol for share in AIR])
            inflow[0] = self._given("do_in_mg_l") / _O2_MG_PER_MMOL
            renewed = -math.expm1(-self._flow_l_h / self.respirometer["volume_l"] * hours)
            for gas, arriving in enumerate(inflow):
                self.liquid_mmol_l[gas] += renewed * (arriving - self.liquid_mmol_l[gas])

    def _transfer(self, hours: float) -> None:
        litres = self.respirometer["volume_l"]
        for gas, saturation in enumerate(self._saturation(self.gas_mmol)):
            # Both phases move towards each other, so the gap closes faster than by kLa alone.
            both = 1 + litres * self._mmol_l_per_hpa[gas] * self._hpa_per_mmol
            closed = -math.expm1(-self.scenario.kla_per_h * _RELATIVE_KLA[gas] * both * hours)
            moved = (saturation - self.liquid_mmol_l[gas]) * closed / both
            self.liquid_mmol_l[gas] += moved
            self.gas_mmol[gas] -= moved * litres

    def _move_gas(self, step_s: float) -> None:
        if self._is_open:
            pairs = zip(self.gas_mmol, self._inlet(), strict=True)
            mixed = [mmol + share * self._metered_mmol_s() * step_s for mmol, share in pairs]
            self.gas_mmol = [mmol * self._ambient_mmol / sum(mixed) for mmol in mixed]
        elif self._is_supplied:
            self.gas_mmol[0] += self.outputs.get("supply", 0.0) * self._supply_mmol_s() * step_s
        elif self.outputs.get("vent") and self.scenario.vent_works:
            renewed = -math.expm1(-step_s / self.scenario.flush_tau_s)
            for gas, share in enumerate(AIR):
                self.gas_mmol[gas] += renewed * (share * self._ambient_mmol - self.gas_mmol[gas])
        lacking_hpa = self._sealed_hpa - self.pressure_hpa
        if self._own_pressostat and not 0 < lacking_hpa < 1:
            self.outputs["supply"] = float(lacking_hpa > 0)

    def _metered_mmol_s(self) -> float:
        warmth = 1 + float(self.respirometer["normal_temperature_c"]) / 273.15
        return self._given("gas_flow_nl_h") / 3.6 / (_NORMAL_ML_PER_MMOL * warmth)

    def _supply_mmol_s(self) -> float:
        if self._method == "metered":
            return self._metered_mmol_s()
        efficiency: float = self.respirometer["current_efficiency"]
        return efficiency * self._given("current_ma") / 1000 / _COULOMB_PER_MMOL_O2

    def _inlet(self) -> tuple[float, float, float]:
        o2, co2 = (self.respirometer[f"inlet_{gas}_fraction"] for gas in ("o2", "co2"))
        return o2, 1 - o2 - co2, co2

    def _analysed(self) -> tuple[float, float]:
        """Return the %O2 and the ppm of CO2 in the gas as it reaches the analysers."""
        o2, inert, co2 = (mmol * self._hpa_per_mmol for mmol in self.gas_mmol)
        if not self._is_open:
            partial = self.respirometer.get("probe_reads") == "partial_pressure"
            whole = self.respirometer["barometer_hpa"] if partial else self.pressure_hpa
            return 100 * o2 / whole, 1e6 * co2 / self.pressure_hpa
        water_hpa = 0.0
        if self.respirometer["moisture"] == "saturated":
            cooler_c = self.respirometer["dew_point_c"]
            water_hpa = self._vapour_hpa if cooler_c is None else water_vapour_hpa(cooler_c)
        co2 *= not self._has_trap
        whole = (o2 + inert + co2) / (1 - water_hpa / self._barometer_hpa)
        return 100 * o2 / whole, 1e6 * co2 / whole

    def _analyser(self, start: float, noise: float, resolution: float) -> Probe:
        tau_s = self.scenario.analyser_tau_s
        spec = ProbeSpec(tau_s=tau_s, noise_mg_l=noise, resolution_mg_l=resolution)
        return Probe(spec, start, self.random)

    def _given(self, key: str) -> float:
        value = self.respirometer.get(key)
        return float(getattr(self.scenario, key) if value is None else value)

    def _noisy(self, value: float, sd: float, places: int) -> float:
        return round(value + self.random.normal(0.0, sd), places)
