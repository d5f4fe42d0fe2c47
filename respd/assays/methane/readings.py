"""Turns one bottle's volumes or pressures into its cumulative gas and methane."""

from dataclasses import dataclass

import numpy as np

from respd.assays.methane.curve import MethaneCurve
from respd.base.samples import Floats
from respd.physics.gas import normal_volume

# Our limits: a fall beyond both of these is more than cooling or a reading error explains.
_FALL_NML = 10.0
_FALL_SHARE = 0.05


@dataclass(frozen=True)
class Conditions:
    """The temperature, air pressure and humidity of the gas at each reading."""

    temperature_c: Floats
    barometer_hpa: Floats
    relative_humidity: float

    def nml(self, volume_ml: Floats | float, pressure_hpa: Floats | None = None) -> Floats:
        """Convert a volume to normal mL at each reading, by default at the air's pressure."""
        pressure_hpa = self.barometer_hpa if pressure_hpa is None else pressure_hpa
        normalise = np.vectorize(normal_volume, otypes=[float])
        return np.asarray(
            normalise(volume_ml, self.temperature_c, pressure_hpa, self.relative_humidity)
        )


@dataclass(frozen=True)
class GasBalance:
    """The gas that a bottle produced between its readings, dry at 0 °C and 1013.25 hPa.

    Negative steps are kept, because clipping them would turn noise into gas.
    """

    time_d: Floats
    # The gas of each interval since the reading before.
    produced_nml: Floats
    # What the headspace holds at the start and after each reading, where that is known.
    held_nml: Floats | None = None

    @property
    def total_nml(self) -> float:
        """The gas produced over all readings."""
        return float(self.produced_nml.sum())

    def methane_by_share(self, fraction: Floats | float) -> MethaneCurve:
        """Return the methane curve, where `fraction` is methane's share of the gas produced."""
        return methane_curve(self.time_d, np.cumsum(self.produced_nml * fraction))

    def methane_by_headspace(self, fraction: Floats) -> MethaneCurve:
        """Return the methane removed plus that left, where `fraction` is of the headspace's gas."""
        assert self.held_nml is not None
        removed = self.produced_nml - np.diff(self.held_nml)
        at_start = self.held_nml[0] * fraction[0] * (self.time_d[0] == 0)
        staying = self.held_nml[1:] * fraction - at_start
        return methane_curve(self.time_d, np.cumsum(removed * fraction) + staying)


def methane_curve(time_d: Floats, methane_nml: Floats) -> MethaneCurve:
    """Build a curve, flagged `gas_fell` if it drops clearly below its earlier peak."""
    peak = np.maximum.accumulate(np.maximum(methane_nml, 0))
    fell = (peak - methane_nml).max() > max(_FALL_NML, _FALL_SHARE * peak[-1])
    return MethaneCurve(time_d, methane_nml, ("gas_fell",) if fell else ())


def vented_bottle(
    time_d: Floats, before_hpa: Floats, after_hpa: Floats, headspace_ml: float, at: Conditions
) -> GasBalance:
    """Return the gas produced, from the absolute pressures before and after each venting.

    A reading on day 0 is the start. Without one, the bottle starts at the air's pressure.
    """
    before = at.nml(headspace_ml, before_hpa)
    # Venting is quick, so vapour leaves in proportion. The water that then evaporates is not gas.
    after = before * after_hpa / before_hpa
    start = before[0] if time_d[0] == 0 else at.nml(headspace_ml)[0]
    held = np.r_[start, after]
    return GasBalance(time_d, before - held[:-1], held)
