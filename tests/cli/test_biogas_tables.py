import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.support.tables import by, refusal, sets, write

SET_UP = "bottle,group,inoculum_g,substrate_vs_g | b,seed,100,0 | s,food,200,2"
READINGS = "bottle,time_d,methane_nml | b,10,50 | s,10,700"
# At 0 °C, dry, one mL is one NmL.
NORMAL = sets(temperature_c=0, relative_humidity=0)
SCRUBBED = [*NORMAL, *sets(scrubber="true")]


@pytest.fixture
def assay(respd, tmp_path):
    def run(name, *tables, options=()):
        paths = [write(tmp_path / f"t{number}.csv", text) for number, text in enumerate(tables)]
        return respd("assay", name, *paths, *options, "--json")

    return run


@pytest.mark.parametrize(
    ("tables", "options"),
    [
        ([SET_UP, READINGS], []),
        (["time_h,b,s | 0,5,7 | 240,55,707", SET_UP], []),
        (["time_d,b,s | 10,100,1400", SET_UP], sets(wide="gas_nml", methane_fraction=0.5)),
        (["Bottle;Days;Methane (NL) | b;10;0,05 | s;10;0,7", SET_UP], []),
        (["bottle,time_d,volume_l | b,10,0.05 | s,4,0.5 | s,10,0.2", SET_UP], SCRUBBED),
        (["bottle,time_d,gas_nml,methane_fraction (%) | b,10,100,50 | s,10,1000,70", SET_UP], []),
        ([READINGS.replace("bottle", "Flask"), SET_UP], ["--column", "bottle=Flask"]),
        (["date,b,s | 2026-03-01,0,0 | 2026-03-11,50,700", SET_UP], []),
        ([READINGS, SET_UP.replace("seed", "1")], sets(blank=1)),
        (["time_d,1E+00,s | 10,50,700", SET_UP.replace("| b,", "| 1.0,")], []),
        ([READINGS + " | x,1,1", SET_UP], ["--exclude", "x"]),
        ([READINGS, SET_UP.replace("_vs_", "_cod_")], sets(basis="cod")),
        (
            [
                "bottle,group,inoculum_g,substrate_vs_mg,time_d,methane_nml | b,seed,100,0,10,50"
                " | s,food,200,2000,5,400 | s,food,200,2000,10,700"
            ],
            [],
        ),
    ],
)
def test_forms_of_one_test(assay, tables, options):
    [result] = assay("bmp", *tables, options=options).records()
    assert (result["bmp_nml_g"], result["day"]) == pytest.approx((300, 10))
    assert result["bmp_sd"] is None


def test_the_daemons_records(assay):
    def rate(seq, name, elapsed_s, methane_nml, flags=()):
        fields = {"elapsed_s": elapsed_s, "gas_nml": 2 * methane_nml, "methane_nml": methane_nml}
        label = {"type": "rate", "seq": seq, "respirometer": name, "time": "2026-01-01T00:00:00Z"}
        return json.dumps(label | fields | {"flags": flags})

    lines = [
        rate(1, "b", 864000, 50),
        rate(2, "s", 864000, 700, ["gas_unmeasured"]),
        '{"type": "event"}',
    ]
    [result] = assay("bmp", "\n".join([*lines, lines[0]]), SET_UP).records()
    assert result["bmp_nml_g"] == 300
    assert "meter_uncertain" in result["flags"]


@pytest.mark.parametrize(
    ("table", "nml"),
    [
        ("time_d,volume_ml | 1,100 | 2,-3 | 3,4 | 4,-2", 99),
        ("time_d,gas_nml | 1,100 | 2,101 | 3,99", 99),
        ("time_d,pressure_hpa | 1,1213.25 | 2,1008.25", 195),
    ],
)
def test_small_negative_steps_are_kept(assay, table, nml):
    [result] = assay("methane", table, options=[*SCRUBBED, *sets(headspace_l=1.01325)]).records()
    assert (result["methane_nml"], result["quality"]) == (pytest.approx(nml), "good")


def test_each_volume_has_its_own_conditions(assay):
    table = "time_d,volume_ml,temperature_c,barometer_kpa | 1,100,20,95 | 2,100,35,101.325"
    [result] = assay("methane", table, options=sets(scrubber="true")).records()
    assert result["methane_nml"] == pytest.approx(85.205 + 83.702, rel=1e-3)


def test_pressure_left_after_venting_is_not_counted_again(assay):
    table = "time_d,pressure_hpa,residual_hpa | 1,300,100 | 2,150,"
    options = [*SCRUBBED, *sets(headspace_l=1.01325, pressure_reference="gauge")]
    assert assay("methane", table, options=options).records()[0]["gas_nml"] == pytest.approx(350)


def test_a_sealed_bottle_is_vented_only_where_it_says_so(assay):
    table = "time_d,pressure_hpa,residual_hpa | 1,100, | 2,, | 3,300,0 | 4,50,"
    sealed = sets(headspace_l=1.01325, pressure_reference="gauge", cumulative="true")
    [result] = assay("methane", table, options=[*SCRUBBED, *sealed]).records()
    assert (result["gas_nml"], result["quality"]) == (pytest.approx(350), "good")
    unsaid = assay("methane", table.replace("300,0", "300,"), options=[*SCRUBBED, *sealed])
    assert "give its residual_hpa" in refusal(unsaid)


@pytest.mark.parametrize("name", ["s2", "b2"])
def test_a_bottle_that_ends_early_is_named(assay, name):
    set_up = SET_UP + " | b2,seed,100,0 | s2,food,200,2"
    readings = (READINGS + " | b2,10,50 | s2,10,700").replace(f"{name},10", f"{name},4")
    outcome = assay("bmp", readings, set_up)
    assert "bottle_ended_early" in outcome.records()[0]["flags"]
    assert f"--exclude {name}" in outcome.err
    [result] = assay("bmp", readings, set_up, options=["--exclude", name]).records()
    assert (result["bmp_nml_g"], result["day"]) == (300, 10)
    assert "bottle_ended_early" not in result["flags"]


def test_a_row_that_only_one_bottle_lacks_is_named(assay):
    days = {"a": (1, 2, 3), "b": (1.01, 2.01, 3.01), "c": (1, 3)}
    rows = [f"{name},{day},50" for name in days for day in days[name]]
    outcome = assay("methane", " | ".join(["bottle,time_d,volume_ml", *rows]), options=SCRUBBED)
    assert [result["flags"] for result in outcome.records()] == [[], [], ["reading_missing"]]
    assert "'c' has no row between days 1 and 3" in outcome.err


def test_lost_gas_is_flagged(assay):
    table = "bottle,time_d,volume_ml | a,1,100 | a,2, | a,3,50 | b,1,100 | b,2,-30"
    results = by("bottle", assay("methane", table, options=SCRUBBED))
    assert (results["a"]["flags"], results["b"]["flags"]) == (["reading_missing"], ["gas_fell"])


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ([READINGS + " | x,1,1", SET_UP], [], "bottle 'x' is missing from the set-up"),
        ([READINGS, SET_UP + " | y,food,1,1"], [], "bottle 'y' is in the set-up, but has no"),
        ([READINGS, SET_UP + " | s,food,201,2"], [], "line 4, column 'inoculum_g'"),
        ([READINGS, SET_UP.replace("200,2", "200,-2")], [], "'-2' is impossible"),
        ([READINGS, SET_UP.replace("200,2", "200,")], [], "blank: which group"),
        ([READINGS, SET_UP], sets(blank="sed"), "did you mean 'seed'"),
        ([READINGS, SET_UP], sets(methane_fraction=65), "methane_fraction: should be less"),
        ([READINGS, SET_UP], ["--column", "bottel=bottle"], "did you mean 'bottle'"),
        ([READINGS, SET_UP + " | y,Food,1,1"], [], "'Food' is almost 'food'"),
        ([READINGS], [], "give a set-up table"),
        ([READINGS, READINGS], [], "bottle 'b' has readings in"),
        (["time_d,gas_nml,xCH4 | 1,9,0.6 | 2,9,65"], [], "line 3, column 'xCH4': '65' is impos"),
        (["time_d,gas_nml | 1,9"], [], "how much of the gas"),
        (["time_d,volume_ml | 1,9"], [], "at what temperature"),
        (["time_d,volume_ml | 1,9 | 1,9"], SCRUBBED, "line 3, column 'time_d': '1' repeats"),
        (["time_d,vol | 1,1 | 2,2 | 3,3 | 4,4 | 5,5 | 6,6"], SCRUBBED, "--set cumulative=true"),
        (["time_d,methane_nml | 1,400 | 2,30"], [], "was the counter reset?"),
        (["time_d,methane_ml | 1,400"], [], "what is in 'methane_ml'?"),
        (["time,methane_nml | 1,400 | 30,500"], [], "give --time-unit"),
        (["time_s,methane_nml | 1800000000,400"], [], "times count from the start"),
        (["date,methane_nml | 2026-03-01,40 | 2026-03-09,90"], [], "when the bottle was closed"),
        (["time_d,pres | 1,1200"], SCRUBBED, "--unit pressure=hPa"),
        (["time_d,pressure_hpa | 1,1200"], SCRUBBED, "has no headspace"),
        (["time_d,pressure_hpa | 1,200"], SCRUBBED, "pressure_reference=gauge"),
        (
            ["time_d,pressure_hpa | 0,1013 | 1,1200"],
            [*SCRUBBED, *sets(pressure_reference="gauge")],
            "absolute, not gauge",
        ),
        (["time_s,tips | 0,0 | 9000,4"], [], "respd analyze"),
        (["time_s,pressure_hpa,vent | 0,1013,0 | 9000,1100,0"], [], "respd analyze"),
        (['{"type": "rate"} | {"type"'], [], "line 2: is not a JSON record"),
    ],
)
def test_refusals(assay, tables, options, message):
    name = "bmp" if "bottle" in tables[0] else "methane"
    assert message in refusal(assay(name, *tables, options=options))


HEADINGS = st.sampled_from(
    [
        *("bottle", "group", "methane_nml", "volume_ml", "pressure_hpa", "xCH4", "xCO2", "a"),
        *("inoculum_g", "substrate_vs_g", "bod_mg_l", "do_mg_l", "sample_fraction", "temp_c"),
    ]
)
CELLS = st.sampled_from(["", "0", "0", "1", "1", "0.5", "7", "1000", "-1", "1e300"])


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(
    st.sampled_from(["bmp", "sma", "methane", "bod"]),
    st.lists(HEADINGS, min_size=1, max_size=3, unique=True),
    st.lists(st.lists(CELLS, min_size=3, max_size=3), min_size=1, max_size=6),
)
def test_any_table_gives_results_or_a_message(assay, name, headings, rows):
    lines = [",".join([str(day), *row[: len(headings)]]) for day, row in enumerate(rows)]
    own = {"sma": {"vss_g": 1}, "bod": {"volume_l": 0.4}}.get(name, {})
    options = sets(temperature_c=20, headspace_l=0.1, **own)
    outcome = assay(name, "\n".join([",".join(["time_d", *headings]), *lines]), options=options)
    assert (outcome.code, bool(outcome.out)) in ((0, True), (2, False))
