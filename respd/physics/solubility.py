"""Oxygen solubility by Benson and Krause (1984), fitted for 0-40 °C and salinity 0-40."""

import math

from respd.physics.gas import STANDARD_PRESSURE_HPA, ZERO_CELSIUS_K, vapour_pressure_hpa


def oxygen_saturation_mg_l(
    temperature_c: float, pressure_hpa: float = STANDARD_PRESSURE_HPA, salinity: float = 0.0
) -> float:
    """DO in equilibrium with water-saturated air at the given total pressure."""
    kelvin = temperature_c + ZERO_CELSIUS_K
    fresh = (
        -139.34411
        + 1.575701e5 / kelvin
        - 6.642308e7 / kelvin**2
        + 1.243800e10 / kelvin**3
        - 8.621949e11 / kelvin**4
    )
    salting_out = salinity * (1.7674e-2 - 10.754 / kelvin + 2140.7 / kelvin**2)

    atmospheres = pressure_hpa / STANDARD_PRESSURE_HPA
    vapour = vapour_pressure_hpa(temperature_c) / STANDARD_PRESSURE_HPA
    virial = 9.75e-4 - 1.426e-5 * temperature_c + 6.436e-8 * temperature_c**2
    dry_air = (atmospheres - vapour) * (1 - virial * atmospheres) / ((1 - vapour) * (1 - virial))
    return math.exp(fresh - salting_out) * dry_air
