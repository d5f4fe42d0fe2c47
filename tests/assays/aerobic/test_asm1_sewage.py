"""COD fractions of sewage whose respirogram follows ASM1, and the influent file made of them."""

import json

import numpy as np
import pytest
from scipy.integrate import odeint

from benchmarks.scores.asm1 import wandering
from respd import api

INHIBITED = {"volume_l": 1.5, "nitrification_inhibited": True}
PLANT = ["--set=total_cod_mg_l=381.19", "--set=effluent_cod_mg_l=30", "--set=flow_m3_d=18446"]


def respirogram(ready_mg_l, slow_mg_l, biomass_mg_l=2400.0, k_s=10.0, k_x=0.1, step_s=30):
    """Half a litre of sewage in 1.5 L of sludge at rest, by default with BSM1's heterotrophs."""

    def growth(ready, biomass):
        return 4.0 * ready / (k_s + ready) * biomass

    def change(state, _):
        ready, slow, biomass = state
        hydrolysis = 3.0 * slow / (k_x + slow / biomass)
        grown, decayed = growth(ready, biomass), 0.3 * biomass
        return hydrolysis - grown / 0.67, 0.92 * decayed - hydrolysis, grown - decayed

    time_s = np.arange(0.0, 25200, 30)
    before = odeint(change, (0, 0, biomass_mg_l), np.r_[-0.5, time_s[:121] / 86400])[1:]
    mixed = 0.75 * before[-1] + 0.25 * np.array([ready_mg_l, slow_mg_l, 0])
    states = np.r_[before[:-1], odeint(change, mixed, time_s[120:] / 86400)]
    rate = 0.33 / 0.67 * growth(states[:, 0], states[:, 2]) / 24
    rate += np.random.default_rng(1).normal(0, 0.2, len(rate))
    columns = {"time_s": time_s, "r_o2_mg_l_h": rate, "dose_l": 0.5 * (time_s == 3600)}
    return {name: values[:: step_s // 30] for name, values in columns.items()}


def fractions_of(columns):
    settings = INHIBITED | {"y_h_sd": 0, "storage_sd_pct": 0}
    (found,) = api.assay("fractions", columns, settings, dose=["sample"])
    return found


@pytest.mark.parametrize(
    ("ready", "slow", "sludge"),
    [
        (30, 150, {}),
        (60, 300, {}),
        (120, 400, {}),
        (200, 100, {}),
        # A small peak on a high tail, and a slow uptake that meets a fast hydrolysis.
        (30, 400, {"biomass_mg_l": 1500}),
        (80, 300, {"k_s": 20, "k_x": 0.06}),
    ],
)
def test_the_assay_gives_both_fractions(ready, slow, sludge):
    found = fractions_of(respirogram(ready, slow, **sludge))
    assert found["s_b_mg_l"] == pytest.approx(ready, rel=0.08, abs=4)
    assert (found["xc_b_mg_l"], found["quality"]) == (pytest.approx(slow, rel=0.08), "good")


@pytest.mark.parametrize("sludge", [{"step_s": 300}, {"k_s": 40, "k_x": 0.02}])
def test_a_peak_that_cannot_be_seen_is_not_good_and_its_uncertainty_covers_the_truth(sludge):
    found = fractions_of(respirogram(40, 300, **sludge))
    assert "split_unclear" in found["flags"]
    assert abs(found["s_b_mg_l"] - 40) < 3 * found["s_b_sd"]
    assert abs(found["xc_b_mg_l"] - 300) < 3 * found["xc_b_sd"]


def test_a_fast_hydrolysis_that_ends_with_the_peak_is_not_taken_for_ready_cod():
    found = fractions_of(respirogram(80, 130, k_s=18, k_x=0.015, step_s=180))
    assert abs(found["s_b_mg_l"] - 80) < 3 * found["s_b_sd"]


def test_a_curve_that_the_model_cannot_follow_is_split_by_its_areas():
    """A late hump of 3 mg/L of oxygen is 3 × 4 / 0.33 = 36 mg/L more slow COD in the sample."""
    columns = respirogram(100, 200)
    hump = np.exp(-(((columns["time_s"] - 10800) / 600) ** 2))
    columns["r_o2_mg_l_h"] += 3 * hump / (hump.sum() * 30 / 3600)
    found = fractions_of(columns)
    assert (found["s_b_mg_l"], found["xc_b_mg_l"]) == pytest.approx((100, 236), rel=0.08)


@pytest.mark.parametrize("seed", [1, 6])
def test_a_wandering_rate_widens_the_uncertainty_until_it_covers_the_truth(seed):
    found = fractions_of(wandering(respirogram(100, 200), seed, 0.0, 0.3))
    assert abs(found["xc_b_mg_l"] - 200) < 2.5 * found["xc_b_sd"]
    assert "split_unclear" in found["flags"] or found["xc_b_mg_l"] == pytest.approx(200, rel=0.08)


def test_a_dose_that_was_noted_a_minute_late_is_not_trusted():
    columns = respirogram(100, 200)
    assert (
        "start_missed" in fractions_of(columns | {"dose_l": np.roll(columns["dose_l"], 2)})["flags"]
    )


def test_measured_acetate_is_all_readily_biodegradable(data):
    settings = {"volume_l": 10, "nitrification_inhibited": True}
    file, dose = data / "kla/sludge_acetate_pulse.tsv", "sample,volume_l=0.1,time_s=0"
    (found,) = api.assay("fractions", file, settings, dose=[dose])
    assert found["s_b_mg_l"] == pytest.approx(found["biodegradable_cod_mg_l"], rel=0.03)
    assert "split_unclear" not in found["flags"]


def test_a_fit_does_not_credit_the_sample_with_the_sludges_own_substrate(respd, tmp_path):
    fix = {"x_a0": 0.01, "s_nh0": 20, "b_h": 0.3}
    (found,) = api.fit(respirogram(50, 150), "asm1", {"volume_l": 1.5}, fix=fix)
    fractions = [found["in_sample"][name]["value"] for name in ("s_s0", "x_s0")]
    assert fractions == pytest.approx([50, 150], rel=0.04)

    (tmp_path / "fit.json").write_text(json.dumps(found))
    table = respd("influent", tmp_path / "fit.json", *PLANT, "--set=ammonium_mg_l=30").out
    first = np.loadtxt(table.splitlines(), delimiter=",")[0]
    assert first[[2, 4]] == pytest.approx(fractions)
    assert first[1:8].sum() == pytest.approx(381.19)


@pytest.fixture
def bsm1_sewage(tmp_path):
    record = {"s_b_mg_l": 69.5, "xc_b_mg_l": 202.32, "s_nhx_mg_l": 31.56, "quality": "good"}
    (tmp_path / "fractions.json").write_text(json.dumps(record) + "\n")
    return tmp_path / "fractions.json"


# BSM1's TKN is 31.56 + 6.95 + 10.59 + 0.08 × 28.17 + 0.06 × 51.2.
@pytest.mark.parametrize("nitrogen", [[], ["--set=tkn_mg_l=54.4256"]])
def test_bsm1s_mean_influent_comes_back_from_its_analyses(respd, bsm1_sewage, nitrogen):
    outcome = respd("influent", bsm1_sewage, *PLANT, "--set=biomass_mg_l=28.17", *nitrogen)
    rows = np.loadtxt(outcome.out.splitlines(), delimiter=",")
    published = [30, 69.5, 51.2, 202.32, 28.17, 0, 0, 0, 0, 31.56, 6.95, 10.59, 7, 211.2675]
    assert rows[-1] == pytest.approx([14, *published, 18446, 15, 0, 0, 0, 0, 0])
    assert np.diff(rows[:, 0]) == pytest.approx(15 / 1440, abs=1e-7)


def test_qsdsan_gets_headings_and_alkalinity_as_carbon(respd, bsm1_sewage):
    heading, first, *_ = respd("influent", bsm1_sewage, *PLANT, "--for=qsdsan").out.splitlines()
    row = dict(zip(heading.split("\t"), map(float, first.split("\t")), strict=True))
    assert " ".join(row) == "t S_I S_S X_I X_S X_BH S_NH S_ND X_ND S_ALK Q"
    assert (row["S_ALK"], row["X_I"]) == (84, pytest.approx(79.37))


@pytest.mark.parametrize(
    ("text", "setting", "message"),
    [
        (None, "biomass_mg_l=100", "already add up to 401.8"),
        (None, "tkn_mg_l=20", "tkn_mg_l is 20"),
        ("S_B 69.5", "biomass_mg_l=0", "line 1: is not a JSON record"),
        ('{"s_b_mg_l": 1}', "biomass_mg_l=0", "holds 0 results"),
        ('{"s_b_mg_l": 1, "xc_b_mg_l": 2, "quality": "bad"}', "biomass_mg_l=0", "result is bad"),
    ],
)
def test_what_cannot_be_an_influent_is_refused(respd, bsm1_sewage, text, setting, message):
    if text:
        bsm1_sewage.write_text(text)
    outcome = respd("influent", bsm1_sewage, *PLANT, "--set", setting)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
