"""A probe that is lifted or stuck for a while must give no wrong rate, kLa or S* unflagged."""

from dataclasses import replace

import numpy as np
import pytest

from respd_simulators.families.lfs import Fraction
from tests.principles.lfs.runs import RIG, Run, record, samples

AIRLESS_S = ((320, 620), (2000, 2300), (3800, 4100))
THRICE = replace(RIG, airless_s=AIRLESS_S, dose_times_s=(), duration_s=5400)
EVERY_5_S = slice(None, None, 5)


def run_lifted(from_s, to_s, rig=THRICE):
    """Run with a probe that reads the air, through its own lag, between two times."""
    log = record(rig, 1)
    lifted, back = (
        -np.expm1(-np.maximum(log.time_s - time_s, 0) / RIG.probe_tau_s)
        for time_s in (from_s, to_s)
    )
    in_air = 9.09 + np.random.default_rng(0).normal(0, 0.02, len(log.time_s))
    do_mg_l = log.do_mg_l + (lifted - back) * (in_air - log.do_mg_l)
    return Run(samples(rig, rows=EVERY_5_S, do_mg_l=do_mg_l))


def run_stuck(from_s, to_s, rig, flicker_mg_l=0.01):
    """Run with a probe that repeats its last reading between two times, but for a flicker."""
    do_mg_l = record(rig, 1).do_mg_l.copy()
    flicker = np.random.default_rng(0).integers(-1, 2, to_s - from_s)
    do_mg_l[from_s:to_s] = do_mg_l[from_s] + flicker_mg_l * flicker
    return Run(samples(rig, rows=EVERY_5_S, do_mg_l=do_mg_l))


def wrong_yet_good(run, rig):
    """Return the times of good rates that are far from every true one within a minute."""
    true = record(rig, 1).r_o2_mg_l_h
    wrong = []
    for rate in run.rates:
        near = true[max(0, int(rate["time_s"]) - 60) : int(rate["time_s"]) + 60]
        if rate["quality"] == "good":
            value = rate["r_o2_mg_l_h"]
            if max(near.min() - value, value - near.max()) > 1 + 4 * rate["r_o2_total_sd"]:
                wrong.append(rate["time_s"])
    return wrong


@pytest.mark.parametrize("flicker_mg_l", [0.0, 0.01])
@pytest.mark.parametrize(
    "stuck_s", [(1680, 1900), (1655, 1695), (1850, 2400)], ids=["falling", "briefly", "turning"]
)
def test_a_probe_that_sticks_in_a_dose_flags_its_rates_and_its_bodst(stuck_s, flicker_mg_l):
    rig = replace(RIG, duration_s=3600)
    run = run_stuck(*stuck_s, rig, flicker_mg_l)
    assert wrong_yet_good(run, rig) == []
    assert "probe_disturbed" in run.results[0]["flags"]
    assert run.rates[-20]["quality"] == "good"


@pytest.mark.parametrize("stuck_s", [(2150, 2290), (2340, 2440)], ids=["air off", "air back"])
def test_a_probe_that_sticks_in_an_interruption_teaches_no_kla(stuck_s):
    run = run_stuck(*stuck_s, THRICE)
    assert wrong_yet_good(run, THRICE) == []
    outcomes = [event for event in run.events if event["event"].startswith("kla_")]
    assert [event["event"] for event in outcomes] == ["kla_updated", "kla_rejected", "kla_updated"]
    assert "stuck" in outcomes[1]["message"]


def test_a_probe_that_is_stuck_for_an_hour_stays_flagged_though_its_noise_is_forgotten():
    run = run_stuck(1600, 5200, replace(THRICE, airless_s=AIRLESS_S[:1]))
    stuck = [rate for rate in run.rates if 1700 < rate["time_s"] < 5200]
    assert all("probe_disturbed" in rate["flags"] for rate in stuck)


def test_the_plateau_of_an_unlogged_dose_in_a_recovery_is_not_taken_for_a_stuck_probe():
    rig = replace(
        THRICE,
        airless_s=((320, 620), (2000, 2040)),
        fractions=(Fraction(20.0, 70.0, 0.02),),
        dose_times_s=(2045,),
        noise_mg_l=0.002,
        duration_s=3000,
    )
    run = Run(samples(rig, columns=("air",), rows=EVERY_5_S))
    assert not any("probe_disturbed" in rate["flags"] for rate in run.rates)


def test_a_sound_probe_is_not_flagged():
    for rig in (RIG, THRICE):
        run = Run(samples(rig, rows=EVERY_5_S))
        assert not any("probe_disturbed" in found["flags"] for found in run.rates + run.results)


@pytest.mark.parametrize(
    "lifted_s",
    [(1850, 2040), (2350, 3000), (1500, 1560)],
    ids=["as the air goes off", "in the recovery", "at rest"],
)
def test_no_rate_after_a_lift_is_wrong_yet_good(lifted_s):
    run = run_lifted(*lifted_s)
    for rate in run.rates:
        if rate["time_s"] > lifted_s[0] + 30 and rate["quality"] == "good":
            allowed = 1 + 4 * rate["r_o2_total_sd"]
            assert rate["r_o2_mg_l_h"] == pytest.approx(20, abs=allowed), rate["time_s"]
    for event in run.events:
        if event["event"] == "kla_updated":
            assert event["kla_per_h"] == pytest.approx(40, rel=0.1)
            assert event["s_star_mg_l"] == pytest.approx(9.09, abs=0.1)
    assert run.rates[-20]["quality"] == "good"


def test_an_interruption_that_contradicts_the_last_is_flagged_until_another_agrees():
    do_mg_l = record(THRICE, 1).do_mg_l.copy()
    # The probe is calibrated anew, which moves S* by 0.45 mg/L.
    do_mg_l[1550:] *= 1.05
    run = Run(samples(THRICE, rows=EVERY_5_S, do_mg_l=do_mg_l))
    flagged_s = [rate["time_s"] for rate in run.rates if "kla_unconfirmed" in rate["flags"]]
    assert 2300 < min(flagged_s) < 3300
    assert 4100 < max(flagged_s) < 5100
    assert [event["event"] for event in run.events].count("kla_doubted") == 1


@pytest.mark.parametrize("lifted_s", [(1950, 2200), (2600, 3300)], ids=["in a dose", "at rest"])
def test_the_level_of_a_lifted_probe_leaves_no_dose_open(lifted_s):
    run = run_lifted(*lifted_s, replace(RIG, duration_s=6000))
    assert run.rates[-20]["state"] == "endogenous"
    assert run.rates[-20]["r_endo_mg_l_h"] == pytest.approx(20, rel=0.05)


def test_a_brief_test_of_the_probe_does_not_replace_a_full_measurement():
    rig = replace(THRICE, airless_s=((320, 620), (2000, 2080)), duration_s=3000)
    names = [event["event"] for event in Run(samples(rig, rows=EVERY_5_S)).events]
    assert (names.count("kla_updated"), names.count("kla_rejected")) == (1, 1)


def test_a_rate_that_is_lost_in_noise_is_not_good():
    do_mg_l = record(RIG, 1).do_mg_l.copy()
    do_mg_l[1300:1600] += np.random.default_rng(0).normal(0, 1.0, 300)
    rates = Run(samples(RIG, rows=EVERY_5_S, do_mg_l=do_mg_l)).rates
    lost = [r for r in rates if (r["r_o2_sd"] or 0) > max(abs(r["r_o2_mg_l_h"] or 0), 25)]
    assert lost
    assert all("rate_imprecise" in rate["flags"] for rate in lost)
