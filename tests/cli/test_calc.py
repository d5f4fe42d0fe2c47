import csv

import pytest

from tests.support.tables import refusal


def saturation(respd, *options):
    return respd("calc", "saturation", "--temperature-c", *options, "--json").records()[0]


def test_saturation_table(respd, data, expected):
    case = expected["oxygen_saturation"]
    rows = list(csv.DictReader((data / case["file"]).read_text().splitlines()))
    assert len(rows) == 43
    for row in rows:
        pressure = ("--pressure-hpa", 10 * float(row["pressure_kpa"]))
        result = saturation(respd, row["temp_c"], *pressure, "--salinity-g-kg", row["salinity"])
        reference = float(row["benson_krause_mg_l"])
        assert result["s_star_mg_l"] == pytest.approx(reference, **case["tolerance"])


def test_printed_saturation(respd, expected):
    case = expected["oxygen_saturation_printed"]
    found = {celsius: saturation(respd, celsius)["s_star_mg_l"] for celsius in case["value"]}
    assert found == pytest.approx(case["value"], **case["tolerance"])


def test_saturation_beyond_the_fitted_range_is_flagged(respd):
    assert saturation(respd, 55)["flags"] == ["extrapolated"]


def test_standard_volume(respd, expected):
    case = expected["standard_volume"]
    for row in case["value"]:
        [result] = respd(
            *("calc", "gas-volume", "--volume-ml", 100, "--temperature-c", row["temp_c"]),
            *("--pressure-hpa", 10 * row["pressure_kpa"]),
            *("--relative-humidity", row["rel_humidity"], "--json"),
        ).records()
        assert result["gas_nml"] == pytest.approx(row["std_ml"], **case["tolerance"])


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--pressure-hpa", 200, "not gauge"),
        ("--relative-humidity", 80, "--relative-humidity 80"),
        ("--temperature-c", "nan", "--temperature-c nan"),
    ],
)
def test_impossible_conditions(respd, option, value, message):
    outcome = respd("calc", "gas-volume", "--volume-ml", 1, "--temperature-c", 20, option, value)
    assert message in refusal(outcome)
