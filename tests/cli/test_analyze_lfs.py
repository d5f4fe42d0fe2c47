"""LFS through the command line, on measured traces and on traces simulated elsewhere."""

import json

import numpy as np
import pytest


def analyze(respd, path, *options):
    return respd("analyze", path, "--principle", "lfs", "--json", *options)


def within(case, scale=1):
    return pytest.approx(scale * np.array(case["value"]), **case["tolerance"])


def deflected(source, folder, scale):
    """The file itself, or its DO with deflections `scale` times as large."""
    if scale == 1:
        return source
    in_minutes = source.suffix == ".tsv"
    rows = np.loadtxt(source, skiprows=1 + in_minutes, delimiter=None if in_minutes else ",")
    columns = rows[:, 0] * (60 if in_minutes else 1), 9 + scale * (rows[:, 1] - rows[0, 1])
    path = folder / "scaled.csv"
    np.savetxt(path, np.transpose(columns), "%.6f", ",", header="time_s,do_mg_l", comments="")
    return path


@pytest.mark.parametrize("scale", [1, 0.25, 4])
def test_one_acetate_pulse(respd, data, expected, tmp_path, scale):
    outcome = analyze(respd, deflected(data / "kla/sludge_acetate_pulse.tsv", tmp_path, scale))
    (result,) = outcome.records("result")
    assert result["kla_per_h"] == within(expected["sludge_pulse_kla"])
    assert result["bod_st_mg_l"] == within(expected["sludge_pulse_bodst"], scale)
    assert ("oxygen_limited" in result["flags"]) == (scale == 4)
    assert "second_rise" not in result["flags"]
    plateau = [r["r_exo_mg_l_h"] for r in outcome.records("rate") if 300 <= r["time_s"] <= 1200]
    assert np.mean(plateau) == within(expected["sludge_pulse_our_plateau"], scale)


@pytest.mark.parametrize("scale", [1, 0.25, 4])
def test_three_acetate_pulses(respd, data, expected, tmp_path, scale):
    path = deflected(data / "kla/sludge_acetate_3_pulses.csv", tmp_path, scale)
    results = analyze(respd, path).records("result")
    assert [r["time_s"] for r in results] == within(expected["sludge_3_pulses_onsets"])
    for number, result in enumerate(results, 1):
        assert result["kla_per_h"] == within(expected["sludge_3_pulses_kla"])
        assert result["bod_st_mg_l"] == within(expected[f"sludge_pulse{number}_bodst"], scale)
        assert "second_rise" not in result["flags"]


@pytest.mark.parametrize(
    ("name", "volume"), [("lfs", ["--set=volume_l=10"]), ("lfs_inhibited", [])]
)
def test_traces_of_another_simulator(respd, traces, name, volume):
    truth = json.loads((traces / "truth.json").read_text())[name]
    true_s, true_rate = np.loadtxt(traces / f"{name}.true.csv", delimiter=",", skiprows=1).T
    outcome = analyze(respd, traces / f"{name}.csv", *volume)
    time_s, rate = np.transpose([(r["time_s"], r["r_o2_mg_l_h"]) for r in outcome.records("rate")])
    true = np.interp(time_s, true_s, true_rate)
    assert np.sqrt(np.mean((rate - true)[true > true[0] + 0.1] ** 2)) < 0.8
    results = outcome.records("result")
    assert [result["time_s"] for result in results] == truth["dose_times_s"]
    for result in results:
        assert result["kla_per_h"] == pytest.approx(truth["kla_per_h"], rel=0.015)
        assert result["bod_st_mg_l"] == pytest.approx(truth["bod_st_mg_l"], rel=0.02)
        assert (result["bod_st_sample_mg_l"] is not None) == bool(volume)


def test_a_flat_trace_is_refused_with_what_it_lacks(respd, tmp_path):
    path = tmp_path / "flat.csv"
    path.write_text("time_s,do_mg_l\n" + "".join(f"{second},8.0\n" for second in range(600)))
    outcome = analyze(respd, path)
    assert outcome.code == 2
    assert "kLa is not known" in outcome.err
