import math
import re

import pytest

RUNS = ("2019_575", "2019_700", "2019_500", "2020_800a", "2020_800b", "2020_850")
CASES = {f"cleanwater_{run}": () for run in RUNS} | {
    "sludge_pulse_tail_fit": ("--from", "25.5"),
    "sludge_pulse1_tail_fit": ("--from", "500", "--to", "1520"),
    "sludge_pulse2_tail_fit": ("--from", "2360", "--to", "3630"),
    "sludge_pulse3_tail_fit": ("--from", "4040", "--to", "5490"),
}


def curve(folder, do_at, extra_heading="", extra_at=lambda _: ""):
    rows = (f"{t},{do_at(t):.3f}{extra_at(t)}\n" for t in range(0, 600, 5))
    path = folder / "run.csv"
    path.write_text(f"time_s,do_mg_l{extra_heading}\n" + "".join(rows))
    return path


def rising(time_s):
    return 8.26 - 8 * math.exp(-30 * time_s / 3600)


@pytest.mark.parametrize("name", CASES)
def test_measured_curves(respd, data, expected, name):
    case = expected[name]
    (result,) = respd("assay", "kla", data / case["file"], *CASES[name], "--json").records()
    for field, value in case["value"].items():
        assert result[field] == pytest.approx(value, **case["tolerance"])
    assert result["kla_sd"] >= 0.98 * case["standard_error"]["kla_per_h"]
    assert result["kla_20c_per_h"] is None
    assert ("short_of_saturation" in result["flags"]) == name.startswith("cleanwater")


@pytest.mark.parametrize("options", [(), ("--set", "do_start_mg_l=0")])
def test_the_run_that_stopped_too_early_is_refused(respd, data, options):
    outcome = respd("assay", "kla", data / "kla/cleanwater_2020_275.tsv", "--json", *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert "cannot both be identified" in outcome.err


def test_kla_is_brought_to_20_c(respd, tmp_path):
    path = curve(tmp_path, rising, ",temperature_c", lambda _: ",25")
    (result,) = respd("assay", "kla", path, "--json").records()
    assert result["kla_20c_per_h"] == pytest.approx(26.645, rel=0.001)
    assert (result["quality"], result["flags"]) == ("good", [])


def test_the_fit_stops_where_the_air_does(respd, tmp_path):
    def do_at(time_s):
        return rising(min(time_s, 400)) - max(time_s - 400, 0) / 100

    path = curve(tmp_path, do_at, ",air", lambda time_s: f",{int(time_s < 400)}")
    (result,) = respd("assay", "kla", path, "--json").records()
    assert result["kla_per_h"] == pytest.approx(30, rel=0.001)


def test_a_fit_through_the_lag_of_the_probe_is_flagged_and_a_start_is_named(respd, tmp_path):
    def lagging(time_s):
        return 9 - 6 * (120 * math.exp(-time_s / 120) - 15 * math.exp(-time_s / 15)) / 105

    path = curve(tmp_path, lagging)
    (result,) = respd("assay", "kla", path, "--json").records()
    assert (result["quality"], result["flags"][-2]) == ("uncertain", "slow_start")
    assert result["kla_per_h"] == pytest.approx(30, abs=2 * result["kla_sd"])
    start = re.search(r"--from (\S+)", respd("assay", "kla", path).err)[1]
    (result,) = respd("assay", "kla", path, "--json", "--from", start).records()
    assert result["kla_per_h"] == pytest.approx(30, rel=0.01)
    assert result["quality"] == "good"


def test_a_curve_with_surges_is_flagged(respd, tmp_path):
    path = curve(tmp_path, lambda time_s: rising(time_s) + 0.3 * math.sin(time_s / 15))
    (result,) = respd("assay", "kla", path, "--json").records()
    assert "poor_fit" in result["flags"]


@pytest.mark.parametrize(
    ("do_at", "reason"),
    [
        (lambda t: 8 - t / 200, "only 1 follow"),
        (lambda t: 2 + t / 200, "no clear levelling off"),
        (lambda t: min(2 + t / 40, 8), "does not follow a re-aeration curve"),
        (lambda t: 8.0, "no clear levelling off"),
    ],
)
def test_other_shapes_are_refused(respd, tmp_path, do_at, reason):
    outcome = respd("assay", "kla", curve(tmp_path, do_at))
    assert outcome.code == 2
    assert reason in outcome.err
