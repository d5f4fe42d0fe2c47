import numpy as np
import pytest

from respd.physics.solubility import oxygen_saturation_mg_l

SARDINE = (
    "--unit %air --set temperature_c=14.8 --set salinity_g_kg=35 --set barometer_hpa=1013.253 "
    "--set volume_l=12.3"
)
PER_HOUR = {
    "mg/L/s": 3600,
    "mg/L/min": 60,
    "%air/s": 36 * oxygen_saturation_mg_l(14.8, 1013.253, 35),
    "mg/h": 1,
}
URCHINS = [*"abcdefghijklmnop", "b1", "b2"]
CASES = {
    "urchin_cycles_wait300": "--slope 300:1199 --slope 2400:3299 --slope 4200:",
    "urchin_cycles_full": "--slope :1799 --slope 2100:3499 --slope 3900:4799",
    "urchin_n_window": "--column n --slope 4:29",
    "urchin_blanks": "--column b1 --column b2 --slope all",
    "urchin_n_uptake": "--column n --slope 4:29 --blank b1 --blank b2 --set volume_l=1.09",
    "urchins_all_columns": "--slope all" + "".join(f" --column {name}" for name in URCHINS),
    "sardine_window": f"{SARDINE} --slope all --from 2000 --to 4000",
    "sardine_uptake": f"{SARDINE} --slope 2000:4000",
    "sardine_most_linear": f"{SARDINE} --slope linear",
    "sardine_rolling_extremes": f"{SARDINE} --slope steepest:899 --slope flattest:899",
    "zebrafish_background": "--slope :4999 --slope 75140:",
    "zebrafish_105_cycles": "--slope 5960:6319:11min --to 75139",
}


@pytest.mark.parametrize("name", CASES)
def test_closed_phases_give_the_reference_answers(respd, data, expected, name):
    case = expected[name]
    rates = respd(
        "analyze", data / case["file"], "--principle", "lss", "--json", *CASES[name].split()
    ).records("rate")
    field = "uptake_mg_h" if case["unit"] == "mg/h" else "r_o2_mg_l_h"
    found = [-rate[field] / PER_HOUR[case["unit"]] for rate in rates]
    if isinstance(case["value"], dict):
        found = dict(zip((r.get("column", r["method"]) for r in rates), found, strict=True))
    elif not isinstance(case["value"], list):
        (found,) = found
    assert found == pytest.approx(case["value"], **case["tolerance"])
    assert all(rate["r_o2_sd"] > 0 and rate["quality"] != "bad" for rate in rates)


@pytest.fixture
def analyze(respd, tmp_path):
    """A vessel falls at 36 mg/L/h, beside a blank at 3.6; the air comes on at 200 s."""
    noise = np.random.default_rng(1).normal(0, 0.005, 220)
    rows = (f"{t},{8 - t / 100 + noise[t]},{8 - t / 1000},{int(t >= 200)}" for t in range(220))
    path = tmp_path / "run.csv"
    path.write_text("time_s,do_mg_l,blank,air\n" + "\n".join(rows) + "\n")
    return lambda options: respd("analyze", path, "--principle", "lss", *options.split())


def test_a_slope_is_a_rate_record_on_the_files_axis(analyze):
    (rate,) = analyze("--slope 100:200 --blank blank --set substrate=ww --json").records()
    assert rate["r_o2_mg_l_h"] == pytest.approx(32.4, abs=0.2)
    assert rate["blank_mg_l_h"] == pytest.approx(3.6)
    wanted = {"type": "rate", "time_s": 150, "principle": "lss", "substrate": "ww", "flags": []}
    assert wanted.items() <= rate.items()


def test_a_slope_through_aeration_is_bad(analyze):
    (rate,) = analyze("--slope all --json").records()
    assert rate["quality"] == "bad"
    assert "not_closed" in rate["flags"]


def test_people_get_a_table_that_fits(analyze):
    table = analyze("--slope 0:49:50 --set volume_l=2 --set vss_g_l=3 --set temperature_c=15").out
    assert max(map(len, table.splitlines())) <= 100
    assert [line.split()[0] for line in table.splitlines()[3:]] == [
        "24.5",
        "74.5",
        "124.5",
        "174.5",
    ]
    assert table.count("good") == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--set volum_l=2", "did you mean 'volume_l'"),
        ("--set volume_l", "KEY=VALUE"),
        ("--set volume_l=big", "volume_l: should be a valid number"),
        ("--column nope", "no column is named 'nope'"),
        ("--unit oxygen=mg/L", "unknown signal 'oxygen'"),
        ("--from 5h", "leave no rows"),
        ("--from soon", "--from: 'soon'"),
        ("--blank blank", "--slope"),
        ("--slope best", "FROM:TO"),
        ("--slope 9:3", "end after"),
        ("--slope 0:9:0", "period"),
        ("--slope steepest:1h", "no stretch of 3600 s"),
        ("--slope 900:1000", "no rate from 0 s to 219 s: too_few_points"),
        ("--from 205", "no rate from 205 s to 219 s"),
    ],
)
def test_bad_input_exits_2_with_the_cause(analyze, options, message):
    outcome = analyze(options)
    assert outcome.code == 2
    assert message in outcome.err


@pytest.mark.parametrize(("heading", "volume_l"), [("Vessel", 2), ("vessel_l", 3)])
def test_a_vessels_number_is_not_its_volume(respd, tmp_path, heading, volume_l):
    rows = "".join(f"{t},{8 - t / 100},0,3\n" for t in range(0, 300, 2))
    (tmp_path / "t.csv").write_text(f"time_s,do_mg_l,air,{heading}\n{rows}")
    options = ["--principle", "lss", "--set", "volume_l=2", "--json"]
    (rate,) = respd("analyze", tmp_path / "t.csv", *options).records("rate")
    assert rate["uptake_mg_h"] == pytest.approx(36 * volume_l, rel=0.01)
