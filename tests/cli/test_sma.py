import numpy as np
import pytest

from tests.support.tables import by, refusal, sets, write, write_columns

DAYS = np.arange(0, 6, 1 / 96)


def textbook(day, slope=35.0):
    """Warm-up gas, two slow days, two at full speed, and then hardly any."""
    produced = np.interp(day, [0, 2, 4, 6], np.cumsum([0, 8, 2 * slope, 3]))
    return produced + 12 * -np.expm1(-day * 1440 / 5)


@pytest.fixture
def sma(respd, tmp_path):
    def run(day, methane_nml, vss_g=0.8):
        table = write_columns(tmp_path / "sludge.csv", time_d=day, methane_nml=methane_nml)
        return respd("assay", "sma", table, *sets(vss_g=vss_g), "--json").records()[0]

    return run


@pytest.mark.parametrize("day", [DAYS, np.arange(0, 6, 1 / 1440), np.arange(0, 6, 0.25)])
def test_35_nml_a_day_on_800_mg_is_0_125(sma, day):
    result = sma(day, textbook(day))
    assert result["sma_g_cod_g_d"] == pytest.approx(0.125, abs=1e-4)
    assert 1.99 <= result["from_d"] < result["to_d"] <= 4.01
    assert result["lag_d"] == pytest.approx(2 - 8 / 35, abs=0.03)
    assert result["quality"] == "good"


def test_a_smooth_curve_gives_nearly_its_tangent(sma):
    gompertz = 100 * np.exp(-np.exp(35 * np.e / 100 * (1.5 - DAYS) + 1))
    assert 0.975 < sma(DAYS, gompertz)["sma_g_cod_g_d"] / 0.125 < 1


@pytest.mark.parametrize("slope", [7.0, 35.0, 83.9, 101.3])
def test_a_straight_line_from_the_start_has_no_lag(sma, slope):
    assert sma(DAYS, slope * DAYS)["lag_d"] == 0


def test_daily_readings_are_few(sma):
    result = sma(np.arange(7.0), textbook(np.arange(7.0)))
    assert (result["sma_g_cod_g_d"], result["flags"]) == (pytest.approx(0.125), ["few_readings"])


def test_noise_does_not_steepen_the_slope(sma):
    random = np.random.default_rng(2)
    results = [sma(DAYS, textbook(DAYS) + random.normal(0, 1, DAYS.size)) for _ in range(12)]
    errors = np.array([result["sma_g_cod_g_d"] - 0.125 for result in results])
    assert abs(errors.mean()) < 0.01 * 0.125
    assert (abs(errors) < [3 * result["sma_sd"] for result in results]).all()


@pytest.mark.parametrize("tip_nml", [2, 9])
def test_tips_do_not_steepen_the_slope(sma, tip_nml):
    result = sma(DAYS, textbook(DAYS) // tip_nml * tip_nml)
    assert result["sma_g_cod_g_d"] == pytest.approx(0.125, rel=0.01)


def test_a_burst_is_not_a_sustained_slope(sma):
    result = sma(DAYS, textbook(DAYS) + 8 * (DAYS > 0.5))
    assert result["sma_g_cod_g_d"] == pytest.approx(0.125, rel=1e-3)


@pytest.mark.parametrize(
    ("methane_nml", "flag", "quality"),
    [
        (12 * (DAYS > 0), "no_methane", "bad"),
        (np.random.default_rng(1).normal(0, 1, DAYS.size), "no_methane", "bad"),
        (np.expm1(DAYS), "still_accelerating", "uncertain"),
        (DAYS + 50 * (DAYS > 3), "no_methane", "bad"),
    ],
)
def test_curves_without_a_steady_slope(sma, methane_nml, flag, quality):
    result = sma(DAYS, methane_nml)
    assert (result["flags"][0], result["quality"]) == (flag, quality)


def test_replicates_are_averaged_and_the_blank_is_not_subtracted(respd, tmp_path):
    curves = {"a": textbook(DAYS, 33), "b": textbook(DAYS, 37), "c": 3.5 * DAYS}
    readings = write_columns(tmp_path / "gas.csv", time_d=DAYS, **curves)
    set_up = write(tmp_path / "s.csv", "bottle,group,vss_mg | a,fed,800 | b,fed,800 | c,blank,800")
    groups = by("group", respd("assay", "sma", readings, set_up, "--json"))
    assert groups["fed"]["sma_g_cod_g_d"] == pytest.approx(0.125)
    assert groups["fed"]["sma_sd"] == pytest.approx(2 / 280)
    assert groups["blank"]["sma_g_cod_g_d"] == pytest.approx(0.0125)
    assert "vss_g" in refusal(respd("assay", "sma", readings))


def test_a_tipping_box_through_analyze(respd, tmp_path):
    # One tip of 2 mL at 20 °C is 1.8204 NmL.
    tips = textbook(DAYS) // 1.8204
    log = write_columns(tmp_path / "box.csv", time_s=DAYS * 86400, tips=tips)
    meter = sets(ml_per_tip=2, temperature_c=20, scrubber="true")
    rates = respd("analyze", log, "--principle", "volumetric", *meter, "--json").out
    (tmp_path / "rates.jsonl").write_text(rates)
    [result] = respd("assay", "sma", tmp_path / "rates.jsonl", *sets(vss_g=0.8), "--json").records()
    assert result["sma_g_cod_g_d"] == pytest.approx(0.125, rel=0.01)


@pytest.mark.parametrize("lag_d", [0, 0.5, 1])
def test_the_lag_is_not_the_first_reading(sma, lag_d):
    day = np.arange(6.0)
    assert sma(day, 35 * np.maximum(day - lag_d, 0))["lag_d"] == pytest.approx(lag_d, abs=1e-6)


def test_an_activity_beyond_any_sludge_is_flagged(sma):
    assert sma(DAYS, textbook(DAYS), vss_g=0.008)["flags"] == ["implausibly_high"]


@pytest.mark.parametrize("per_day", [1, 24, 288])
def test_a_sealed_bottle_is_questioned_and_then_read(respd, tmp_path, per_day):
    day = np.arange(0, 4.001, 1 / per_day)
    hpa = 1013.25 * (1 + 35 * day / 500 * 308.15 / 273.15)
    hpa += np.random.default_rng(0).normal(0, 0.3, day.size)
    log = write_columns(tmp_path / "sealed.csv", time_d=day, pressure_hpa=hpa)
    options = (log, "--json", *sets(scrubber="true", temperature_c=35, headspace_l=0.5))
    assert "cumulative=true" in refusal(respd("assay", "methane", *options))
    options += (*sets(cumulative="true"),)
    [total] = respd("assay", "methane", *options).records()
    [result] = respd("assay", "sma", *options, *sets(vss_g=0.8)).records()
    assert (total["methane_nml"], result["sma_g_cod_g_d"]) == pytest.approx((140, 0.125), rel=0.01)
