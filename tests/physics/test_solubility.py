import csv

import pytest

from respd.physics.solubility import oxygen_saturation_mg_l
from respd_simulators.water import air_saturation_mg_l

EN_25814 = {16: 9.87, 20: 9.09, 25: 8.26, 30: 7.56}


@pytest.mark.parametrize(("temperature_c", "printed"), EN_25814.items())
def test_both_equations_match_the_standard_table(temperature_c, printed):
    assert oxygen_saturation_mg_l(temperature_c) == pytest.approx(printed, abs=0.005)
    assert air_saturation_mg_l(temperature_c, 1013.25) == pytest.approx(printed, abs=0.03)


def test_salinity_and_pressure_match_the_reference_table(data):
    with (data / "solubility/oxygen_saturation.csv").open() as file:
        rows = list(csv.DictReader(file))
    found = [
        oxygen_saturation_mg_l(
            float(row["temp_c"]), 10 * float(row["pressure_kpa"]), float(row["salinity"])
        )
        for row in rows
    ]
    assert len(found) > 40
    assert found == pytest.approx([float(row["benson_krause_mg_l"]) for row in rows], abs=0.001)
