"""Fractions, activities and deduced variables, against simulated sludge and worked figures."""

import numpy as np
import pytest

from benchmarks.scores.fractions import CASES, RESPIROMETER, evaluate, sd_of
from respd.assays.aerobic.experiment import (
    Addition,
    Experiment,
    aerobic_assay_names,
    aerobic_assay_type,
)
from respd.base.contents import Contents


@pytest.mark.parametrize(("case", "steps", "rms_pct"), CASES, ids=[c[0].__name__ for c in CASES])
def test_the_truth_comes_back_within_twice_the_stated_rms_error(case, steps, rms_pct):
    fields, truths = case(np.random.default_rng(7), steps[0])
    for name, truth in truths.items():
        assert fields[name] == pytest.approx(truth, rel=2 * rms_pct / 100)
        assert abs(fields[name] - truth) < 3 * sd_of(fields, name)


@pytest.mark.parametrize("name", aerobic_assay_names())
@pytest.mark.parametrize("count", [0, 1, 5, 400])
def test_poor_data_gives_a_result_and_never_an_error(name, count):
    """The sludge does not respond to anything."""
    needed = {
        k: 1.0
        for k, f in aerobic_assay_type(name).settings_type.model_fields.items()
        if f.is_required()
    }
    rates = [
        {"time_s": 30.0 * n, "r_o2_mg_l_h": 10.0, "quality": "good", "flags": []}
        for n in range(count)
    ]
    labels = [
        "reference",
        "ammonium",
        "sample",
        "chlorate",
        "atu",
        "sample",
        "reference",
        "acetate",
        "calibration",
    ]
    contents = Contents(cod_mg_l=100.0, substance_mg_l=5.0)
    doses = [Addition(1000.0 * n, label, 0.001, 2.0, contents) for n, label in enumerate(labels, 1)]
    for additions in ([], doses):
        kind = aerobic_assay_type(name)
        result, *_ = kind(kind.settings_type(**needed)).evaluate(
            Experiment(RESPIROMETER, rates, additions)
        )
        assert count > 1 or result.fields["quality"] != "good"


def test_nitrification_takes_4_33_g_of_oxygen_for_1_g_of_nitrogen():
    rates = [
        {"time_s": t, "r_o2_mg_l_h": 10 + 43.3 * (t > 1000), "quality": "good", "flags": []}
        for t in range(0, 3000, 10)
    ]
    dose = Addition(1000, "ammonium", None, None, Contents())
    (result,) = evaluate("aur", Experiment(RESPIROMETER, rates, [dose]))
    assert result["aur_mg_l_h"] == pytest.approx(10, rel=0.002)


def test_nitrate_stands_for_2_86_g_of_cod(respd, tmp_path):
    rows = "".join(f"{t / 4},{40 - 11 * t / 4}\n" for t in range(12))
    (tmp_path / "t.csv").write_text(f"time_h,nitrate_mg_l\n{rows}")
    known = ["--set=r_exo_mg_l_h=57.2", "--set=nur_endo_mg_l_h=1", "--set=vss_g_l=2"]
    (result,) = respd("assay", "nur", tmp_path / "t.csv", *known, "--json").records()
    assert (result["nur_mg_l_h"], result["snur_mg_g_h"], result["eta"]) == pytest.approx(
        (11, 5.5, 0.5)
    )


def test_our_reads_a_single_decline_as_a_closed_bottle(respd, tmp_path):
    """DO falls by 0.4 mg/L a minute, which is 24 mg/L/h."""
    noise = np.random.default_rng(1).normal(0, 0.01, 27)
    rows = "".join(f"{n / 2},{8 - 0.2 * n + noise[n]:.2f}\n" for n in range(27))
    (tmp_path / "t.csv").write_text(f"time_min,do_mg_l\n{rows}")
    (result,) = respd("assay", "our", tmp_path / "t.csv", "--set=vss_g_l=2.4", "--json").records()
    assert (result["our_mg_l_h"], result["sour_mg_g_h"]) == pytest.approx((24, 10), rel=0.01)
    assert result["quality"] == "good"
