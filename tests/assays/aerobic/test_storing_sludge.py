"""COD fractions on sludge that stores its ready COD, whose respirogram follows ASM3."""

import pytest

from benchmarks.scores.asm3 import Sludge, fractions, respirogram
from respd import api
from respd.assays.aerobic.fractionation.fractions import Fractions
from respd.assays.aerobic.fractionation.settings import FractionsSettings

SEWAGE = 120, 300
MARKED = Sludge(k_h=6, k_x=0.2, k_sto=6, k_s=2, half_store=0.1, mu_h=3, y_sto=0.82, y_h=0.8)
MILD = MARKED._replace(k_sto=10, k_s=8, y_sto=0.73, y_h=0.9)


def test_a_calibration_dose_corrects_both_fractions():
    found = fractions(respirogram(MARKED, 2400, SEWAGE, acetate_h=4))
    assert (found["s_b_mg_l"], found["xc_b_mg_l"]) == pytest.approx(SEWAGE, rel=0.08)
    assert found["peak_yield"] == pytest.approx(0.82, abs=0.015)
    assert found["y_h"] == pytest.approx(0.82 * 0.8, abs=0.02)
    assert found["quality"] == "good"


def test_marked_storage_is_flagged_without_a_calibration():
    assert "storage_suspected" in fractions(respirogram(MARKED, 2400, SEWAGE))["flags"]


def test_the_uncertainty_covers_storage_that_is_too_mild_to_be_seen():
    found = fractions(respirogram(MILD, 2400, SEWAGE))
    assert "calibration dose" in Fractions(FractionsSettings()).remarks([found])[0]
    assert 0.15 * 120 < 120 - found["s_b_mg_l"] < 2 * found["s_b_sd"]
    assert found["quality"] == "good"


def test_a_sample_on_the_tail_of_the_calibration_is_not_good():
    assert "not_endogenous" in fractions(respirogram(MARKED, 2400, SEWAGE, acetate_h=1))["flags"]


@pytest.mark.soak
def test_a_calibration_with_a_misstated_cod_is_not_used():
    found = fractions(respirogram(MILD, 2400, SEWAGE, acetate_h=4), cod_mg_l=600)
    assert (found["y_h"], found["peak_yield"]) == (0.67, None)
    assert "calibration_doubtful" in found["flags"]


def test_one_measured_dose_of_acetate_calibrates_another(data):
    """They were 17.25 and 34.5 mg COD/L. With the usual yield, the second's S_B is 26 % low."""
    doses = [
        "calibration,cod_mg_l=17250,volume_l=0.01,time_s=0",
        "sample,volume_l=0.01,time_s=1540",
        "other,volume_l=0.01,time_s=3650",
    ]
    settings = {"volume_l": 10, "nitrification_inhibited": True}
    file = data / "kla/sludge_acetate_3_pulses.csv"
    (found,) = api.assay("fractions", file, settings, dose=doses)
    assert found["biodegradable_cod_mg_l"] == pytest.approx(34500, rel=0.08)
    # The second dose leaves more of a tail than the first, so its peak still reads low.
    assert abs(found["s_b_mg_l"] - 34500) < min(2 * found["s_b_sd"], 0.15 * 34500)
