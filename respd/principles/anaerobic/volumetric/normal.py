"""Converts the volume that a meter sees to dry gas at 0 °C and 1013.25 hPa."""

from respd.physics.gas import normal_volume
from respd.principles.anaerobic.conditions import Reading
from respd.principles.anaerobic.volumetric.settings import VolumetricSettings


def nml_per_ml(reading: Reading, settings: VolumetricSettings) -> float:
    """Return the normal mL in one mL of gas at this reading's conditions."""
    temperature_c, barometer_hpa = reading.conditions(settings)
    pressure_hpa = barometer_hpa + settings.back_pressure_hpa
    # At the boiling point there is no dry gas, so the floor prevents a division by zero.
    return max(1e-3, normal_volume(1.0, temperature_c, pressure_hpa, settings.relative_humidity))


def step_nml_per_ml(before: Reading, after: Reading, settings: VolumetricSettings) -> float:
    """Return the normal mL per mL of the gas between two readings.

    It is that of the later reading, or the mean of both across a break.
    """
    if after.after_break:
        return (nml_per_ml(before, settings) + nml_per_ml(after, settings)) / 2
    return nml_per_ml(after, settings)
