"""Measured tests, against the answers of the R package biogas."""

import pytest

from tests.support.tables import by, refusal, sets, write

SYRINGE = sets(temperature_c=20)
VENTED = ["--unit", "pressure=mbar", *sets(temperature_c=30, barometer_hpa=1013)]
GAUGE = [*VENTED, *sets(pressure_reference="gauge")]


@pytest.fixture
def run(respd, data, expected):
    def assay(name, case, *options):
        files = expected[case]["file"]
        paths = [data / file for file in ([files] if isinstance(files, str) else files)]
        return respd("assay", name, *paths, *options)

    return assay


@pytest.mark.parametrize(
    ("case", "options", "validated"),
    [
        ("ampts_bmp_day20", sets(day=20), True),
        ("ampts_bmp_end", [], True),
        ("ampts_bmp_1pct_3d", sets(until="stop"), True),
        ("syringe_bmp_day30", [*SYRINGE, *sets(day=30)], False),
        ("manometric_bmp_end", GAUGE, None),
    ],
)
def test_yields(run, expected, case, options, validated):
    results = by("group", run("bmp", case, *options, "--json"))
    references, tolerance = expected[case]["value"], expected[case]["tolerance"]
    assert results.keys() == references.keys()
    for group, reference in references.items():
        result = results[group]
        assert result["bmp_nml_g"] == pytest.approx(reference["mean"], rel=tolerance["mean_rel"])
        assert result["spread_nml_g"] == pytest.approx(reference["sd"], rel=tolerance["sd_rel"])
        assert result["bmp_sd"] == pytest.approx(result["spread_nml_g"] / 3**0.5)
        assert "day" not in reference or result["day"] == reference["day"]
        assert result["validated"] is validated
        assert (result["quality"] == "bad") == (validated is False)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("sludge_volumetric_ch4", sets(temperature_c=25)),
        ("syringe_ch4", SYRINGE),
        ("manometric_ch4_method1", GAUGE),
        ("manometric_ch4_method2", [*GAUGE, *sets(composition="headspace")]),
    ],
)
def test_totals(run, expected, case, options):
    results = by("bottle", run("methane", case, *options, "--json"))
    for key, field in (("value", "methane_nml"), ("biogas_ml", "gas_nml")):
        if key in expected[case]:
            found = {bottle: result[field] for bottle, result in results.items()}
            assert found == pytest.approx(expected[case][key], **expected[case]["tolerance"])


def test_worked_manometric_example(respd, expected, tmp_path):
    case = expected["manometric_worked_example"]
    table = write(
        tmp_path / "bottle.csv",
        "time_d,pressure_kpa,methane_fraction,co2_fraction | 0,101.3,0.587, | 1,203.1,0.656,0.289",
    )
    options = ("assay", "methane", table, "--json", *sets(temperature_c=30, headspace_l=0.0813))
    [first] = respd(*options).records()
    [second] = respd(*options, *sets(composition="headspace")).records()
    found = {
        "biogas": first["gas_nml"],
        "ch4_method1": first["methane_nml"],
        "ch4_method2": second["methane_nml"],
    }
    assert found == pytest.approx(case["value"], **case["tolerance"])


def test_gauge_pressure_given_as_absolute(run):
    message = refusal(run("bmp", "manometric_bmp_end", *VENTED))
    assert "line 2, column 'pres'" in message
    assert "pressure_reference=gauge" in message


def test_people_get_a_table(run):
    outcome = run("bmp", "ampts_bmp_end")
    assert outcome.out.splitlines()[3].split()[:4] == ["CEL", "376.6", "±", "2.7"]
    assert "the blanks are group 'BK'" in outcome.err
