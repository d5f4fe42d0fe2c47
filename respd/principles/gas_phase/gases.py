"""Works out the gas's terms of the oxygen balance, for each way of measuring the gas."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from respd.base.samples import Floats
from respd.physics.gas import O2_FRACTION_OF_DRY_AIR, O2_G_PER_MOL, STANDARD_PRESSURE_HPA
from respd.physics.headspace import (
    SealedGas,
    air_o2_hpa,
    gas_mmol,
    inert_mmol_l_per_hpa,
    vapour_hpa,
)
from respd.physics.units import HOUR_S
from respd.principles.gas_phase.settings import GasPhaseSettings, GfsSettings

# Readings without holes, by column. `time_h` counts from the window's start.
Columns = Mapping[str, Floats]

# Physics: Faraday's law, with four electrons for each molecule of oxygen.
_O2_MG_H_PER_MA = HOUR_S * O2_G_PER_MOL / (4 * 96485.33212)
# Our standard uncertainties for what is assumed where there is no sensor.
_TEMPERATURE_DRIFT_K_H = 0.1
_WEATHER_HPA_H = 0.3
_QUOTIENT_SD = 0.3
# Sparged gas mixes and dissolves with some delay, so the oxygen it holds is known only so well.
_HOLD_UP_SD = 0.1


class ImpossibleGasError(ValueError):
    """The readings add up to more than the whole gas."""


class Exchange(NamedTuple):
    """The oxygen in the headspace at each reading, and what the gas streams leave behind."""

    o2_hpa: Floats
    # The oxygen that the headspace holds. Only its changes matter, so it may have any offset.
    held_mg: Floats
    # The oxygen that the streams bring in less what they take out, from each reading to the next.
    gained_mg_h: Floats


class Assumption(NamedTuple):
    """An assumed column that may be off by `sd`, and the flag that a rate gets if this matters."""

    flag: str
    column: str
    sd: float | Floats


def between_readings(values: Floats) -> Floats:
    """Return the mean of each pair of neighbouring values."""
    return (values[1:] + values[:-1]) / 2


def running_total(steps: Floats) -> Floats:
    """Return the cumulative sum of the steps, starting from 0."""
    return np.concatenate(([0.0], np.cumsum(steps)))


class Gas(ABC):
    """One way of measuring the gas side of the oxygen balance."""

    # The column of the main signal. A row without it is not used.
    column: str
    sealed: SealedGas | None = None

    @abstractmethod
    def exchange(self, columns: Columns) -> Exchange:
        """Return the oxygen that the gas holds and brings in over a window."""

    @abstractmethod
    def assumptions(self, columns: Columns, measured: frozenset[str]) -> list[Assumption]:
        """Return what this method assumes, given the columns that were `measured`."""

    def constants(self) -> dict[str, float]:
        """Return constant values for the columns that this method needs and the settings lack."""
        return {}


class StaticGas(Gas):
    """A closed headspace, whose oxygen follows from its pressure or from an oxygen probe."""

    sealed: SealedGas

    def __init__(self, settings: GasPhaseSettings) -> None:
        self.sealed = settings.sealed_gas()
        self.column = self.sealed.column

    def exchange(self, columns: Columns) -> Exchange:
        o2_hpa = self.sealed.o2_hpa(columns)
        mmol = gas_mmol(o2_hpa, self.sealed.headspace_l, columns["temperature_c"])
        return Exchange(o2_hpa, mmol * O2_G_PER_MOL, np.zeros(len(o2_hpa) - 1))

    def assumptions(self, columns: Columns, measured: frozenset[str]) -> list[Assumption]:
        hours = columns["time_h"] - columns["time_h"].mean()
        drifts = (
            Assumption("temperature_assumed", "temperature_c", _TEMPERATURE_DRIFT_K_H * hours),
            Assumption("barometer_assumed", "barometer_hpa", _WEATHER_HPA_H * hours),
        )
        # Temperature and weather do not drift one way for days, so the drift is limited to 12
        # hours.
        share = min(1.0, 12 / columns["time_h"][-1])
        return [d._replace(sd=d.sd * share) for d in drifts if d.column not in measured]


class SuppliedGas(StaticGas):
    """A closed vessel that is topped up with oxygen. Unless measured, its pressure is constant."""

    def __init__(self, settings: GfsSettings) -> None:
        super().__init__(settings)
        self.column = settings.meter_column
        self._settings = settings
        self._mg_h_per_unit: float = (
            _O2_MG_H_PER_MA * settings.current_efficiency
            if settings.method == "electrolysis"
            else _mmol_per_normal_litre(settings) * O2_G_PER_MOL
        )
        if settings.meter_column in settings.constants():
            self.column = "supply"

    def exchange(self, columns: Columns) -> Exchange:
        meter = between_readings(columns[self._settings.meter_column])
        gained = meter * self._mg_h_per_unit
        if self.column == "supply":
            gained *= columns["supply"][:-1]
        if "pressure_hpa" in columns:
            return super().exchange(columns)._replace(gained_mg_h=gained)
        o2_hpa = air_o2_hpa(self._settings.barometer_hpa, columns["temperature_c"])
        return Exchange(o2_hpa, np.zeros_like(o2_hpa), gained)

    def assumptions(self, columns: Columns, measured: frozenset[str]) -> list[Assumption]:
        return super().assumptions(columns, measured) if "pressure_hpa" in columns else []


class OffGas(Gas):
    """Gas that flows through the vessel, with its oxygen analysed at the outlet.

    The outflow is not measured. It follows from the inert gas, which passes unchanged:

        O2 out = inert gas in × y_O2,out / y_inert,out
    """

    column = "o2_pct"

    def __init__(self, settings: GfsSettings) -> None:
        self._settings = settings

    def constants(self) -> dict[str, float]:
        settings = self._settings
        return {
            "o2_in_pct": 100 * settings.inlet_o2_fraction,
            "quotient": settings.respiratory_quotient,
            "hold_up": 1.0,
        }

    def exchange(self, columns: Columns) -> Exchange:
        """Balance the inert gas to find the outflow, and with it the oxygen that stays behind."""
        settings, temperature_c = self._settings, columns["temperature_c"]
        total_hpa = columns["barometer_hpa"]
        o2_in = columns["o2_in_pct"] / 100
        inert_in = 1 - o2_in - settings.inlet_co2_fraction
        dry = self._dry_share(total_hpa, temperature_c)
        o2 = columns["o2_pct"] / 100 / dry
        if "co2_ppm" in columns:
            inert = 1 - o2 - columns["co2_ppm"] / 1e6 / dry
        elif settings.co2_trap:
            inert = 1 - o2
        else:
            quotient = columns["quotient"]
            inert = inert_in * (1 - o2 * (1 - quotient)) / (1 - o2_in * (1 - quotient))
        if min(inert.min(), inert_in.min(), (1 - o2).min()) <= 0:
            raise ImpossibleGasError
        dry_hpa = total_hpa - vapour_hpa(temperature_c)
        inflow_mmol_h = columns["gas_flow_nl_h"] * _mmol_per_normal_litre(settings)
        solubility = inert_mmol_l_per_hpa(temperature_c) * dry_hpa
        # Inflowing liquid is taken to bring the inert gas that it holds under air.
        stripped = columns.get("flow_l_h", 0.0) * solubility * (1 - O2_FRACTION_OF_DRY_AIR - inert)
        o2_per_inert = o2 / inert
        outflow_mmol_h = (inflow_mmol_h * inert_in + stripped) * o2_per_inert
        gained = (inflow_mmol_h * o2_in - outflow_mmol_h) * O2_G_PER_MOL
        # Inert gas that stays in the headspace or dissolves takes no oxygen out with it.
        inert_mmol = gas_mmol(dry_hpa * inert, settings.headspace_l, temperature_c)
        dissolving = np.diff(settings.volume_l * solubility * inert)
        kept = between_readings(inert_mmol) * np.diff(o2_per_inert)
        held_mg = running_total(kept - between_readings(o2_per_inert) * dissolving) * O2_G_PER_MOL
        return Exchange(o2 * dry_hpa, held_mg * columns["hold_up"], between_readings(gained))

    def assumptions(self, columns: Columns, measured: frozenset[str]) -> list[Assumption]:
        return [
            Assumption("small_depletion", "o2_pct", self._settings.o2_sd_pct),
            Assumption("co2_assumed", "quotient", _QUOTIENT_SD),
            Assumption("unsteady", "hold_up", _HOLD_UP_SD),
        ]

    def _dry_share(self, total_hpa: Floats, temperature_c: Floats) -> Floats | float:
        if self._settings.moisture == "dry":
            return 1.0
        if self._settings.dew_point_c is not None:
            temperature_c = np.minimum(temperature_c, self._settings.dew_point_c)
        share: Floats = 1 - vapour_hpa(temperature_c) / total_hpa
        return share


def _mmol_per_normal_litre(settings: GfsSettings) -> float:
    return float(gas_mmol(STANDARD_PRESSURE_HPA, 1.0, settings.normal_temperature_c))


def gas_for(settings: GasPhaseSettings) -> Gas:
    """Return the gas side that these settings describe."""
    if not isinstance(settings, GfsSettings):
        return StaticGas(settings)
    return OffGas(settings) if settings.method == "offgas" else SuppliedGas(settings)
