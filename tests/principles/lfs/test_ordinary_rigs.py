"""The LFS estimator on rigs with one ordinary fault each. The truth comes from the simulator."""

import json
from dataclasses import replace

import numpy as np
import pytest

from respd.base.records import to_json
from respd.base.samples import Trace
from respd.principles.common.rig import Measured, RigFindings, RigStatus
from respd.principles.lfs.noise import BinNoise, fit_wander
from respd_simulators.families import lfs
from respd_simulators.families.lfs import Fraction
from respd_simulators.probe import ProbeSpec
from tests.principles.lfs.runs import RIG, Run, new_estimator, record, samples

UNDOSED = replace(RIG, dose_times_s=(), duration_s=1500)


def with_probe(rig=RIG, **faults):
    return replace(rig, probe=ProbeSpec(**faults))


def kla_event(run):
    return next(event for event in run.events if event["event"] == "kla_updated")


def advice(run):
    return {event["setting"] for event in run.events if event["event"] == "sensor_advice"}


def assert_no_rate_is_wrong_yet_good(run, rig):
    truth = record(rig, 1)
    for rate in (rate for rate in run.rates if rate["quality"] == "good"):
        true = truth.r_o2_mg_l_h[int(rate["time_s"])]
        assert rate["r_o2_mg_l_h"] == pytest.approx(true, abs=3 * rate["r_o2_total_sd"], rel=0.05)


@pytest.mark.parametrize(
    ("faults", "most_rms", "advised"),
    [
        ({"refresh_s": 15}, 2.0, {"refresh"}),
        ({"refresh_s": 30}, 3.0, {"refresh"}),
        ({"damping_s": 50}, 1.5, {"damping"}),
        ({"resolution_mg_l": 0.1, "noise_mg_l": 0.004}, 3.0, {"resolution"}),
        ({"wander_mg_l": 0.03, "noise_mg_l": 0.01}, 2.5, set()),
        ({"bubble_offset_mg_l": 0.25}, 1.0, set()),
        ({"refresh_s": 3, "bubble_spike_share": 0.01}, 1.5, set()),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_a_fault_of_the_sensor_is_modelled(faults, most_rms, advised):
    rig = with_probe(**faults)
    run = Run(samples(rig))
    assert run.rms_error(rig) < most_rms
    assert_no_rate_is_wrong_yet_good(run, rig)
    (result,) = run.results
    assert result["quality"] == "good"
    assert result["bod_st_mg_l"] == pytest.approx(5, abs=min(0.5, 2 * result["bod_st_total_sd"]))
    assert advice(run) == advised


def test_the_total_allows_for_a_probe_that_bubbles_make_seem_quicker():
    rig = replace(RIG, kla_per_h=18.0, r_endo_mg_l_h=10.0, dose_times_s=(2400,), duration_s=2800)
    rig = with_probe(rig, tau_s=18, bubble_cover=0.055, noise_mg_l=0.01)
    run = Run(samples(rig))
    run.rates = [rate for rate in run.rates if 2400 < rate["time_s"] < 2550]
    assert_no_rate_is_wrong_yet_good(run, rig)


def test_the_total_allows_for_unequal_lags_of_a_probe_as_slow_as_the_aeration():
    rig = with_probe(replace(RIG, kla_per_h=90.0), tau_s=36.0, falling_tau_ratio=1.35)
    (result,) = Run(samples(rig)).results
    assert result["kla_per_h"] == pytest.approx(90, abs=2 * result["kla_total_sd"])
    assert result["kla_quality"] == "uncertain"


def test_a_bod_st_that_is_lost_in_the_noise_is_not_good():
    rig = with_probe(replace(RIG, fractions=(Fraction(0.3, 60.0, 0.15),)), wander_mg_l=0.04)
    (result,) = Run(samples(rig)).results
    assert "bod_st_imprecise" in result["flags"]


def test_the_whole_delay_of_a_slow_sensor_is_learned_published_and_kept():
    rig = with_probe(UNDOSED, tau_s=20, second_tau_s=9, dead_time_s=8, noise_mg_l=0.005)
    first = new_estimator()
    learned = kla_event(Run(samples(rig), first))
    stages_s = learned["sensor_second_lag_s"] + learned["sensor_dead_time_s"]
    delay_s = learned["probe_tau_s"] + stages_s + learned["sensor_damping_s"] / 2
    assert delay_s == pytest.approx(37, abs=3)

    second = new_estimator()
    second.restore(json.loads(to_json(first.memory())))
    dosed = replace(rig, dose_times_s=(1700,), duration_s=2400)
    assert Run(samples(dosed, rows=slice(1550, None)), second).rms_error(dosed) < 1.2


def test_noise_that_suits_a_damping_with_a_dead_time_below_zero_is_not_believed():
    rig = replace(lfs.draw("lfs_inhibited", 90041), dose_times_s=(), duration_s=2400)
    log = lfs.record(rig, 90041)
    run = Run(Trace(log.time_s, {"do_mg_l": log.do_mg_l, "air": log.air}).samples())
    assert not advice(run)
    assert kla_event(run)["probe_tau_s"] == pytest.approx(rig.probe_tau_s, abs=3)


def test_whitening_agrees_with_the_covariance_of_the_noise():
    time_s = np.cumsum(np.random.default_rng(0).uniform(2, 30, 40))
    readings = np.tile([1.0, 5.0], 20)
    covariance = 0.03**2 * np.exp(-abs(time_s[:, None] - time_s) / 40) + np.diag(0.02**2 / readings)
    rows = BinNoise(0.02, 0.03, 40).whiten(time_s, np.zeros(40), readings)(np.eye(40))
    assert rows.T @ covariance @ rows == pytest.approx(np.eye(40), abs=1e-9)


@pytest.mark.parametrize("wander_s", [30, 150])
def test_wander_is_found_where_there_is_some(wander_s):
    random, kept = np.random.default_rng(1), np.exp(-5 / wander_s)
    white, wander = random.normal(0, 0.01, 8000), np.zeros(8000)
    for row in range(1, 8000):
        wander[row] = kept * wander[row - 1] + random.normal(0, 0.02 * (1 - kept**2) ** 0.5)
    assert fit_wander(white, 5.0)[0] == 0
    assert fit_wander(white + wander, 5.0) == pytest.approx((0.02, wander_s), rel=0.25)


def test_surface_transfer_is_corrected_for_and_knowing_it_narrows_the_total():
    fed = samples(replace(UNDOSED, surface_kla_per_h=2.0, noise_mg_l=0.01))
    unknown, told = Run(fed).rates[-1], Run(fed, surface_kla_per_h=2.0).rates[-1]
    # The plain slope of the fall is 12 % low.
    assert unknown["r_endo_mg_l_h"] == pytest.approx(20, rel=0.04)
    assert told["r_endo_mg_l_h"] == pytest.approx(20, rel=0.01)
    assert told["r_endo_sd"] < told["r_endo_total_sd"] < unknown["r_endo_total_sd"]


def test_findings_of_a_later_rig_check_correct_the_rates_and_make_no_dose():
    rig = with_probe(replace(UNDOSED, surface_kla_per_h=1.0, duration_s=2200), span=0.9)
    fed, estimator = samples(rig), new_estimator(temperature_c=20.0, surface_kla_per_h=None)
    before = Run(fed[:1600], estimator)
    assert advice(before) == {"span"}
    assert before.rates[-1]["r_endo_mg_l_h"] == pytest.approx(
        20, abs=3 * before.rates[-1]["r_endo_total_sd"]
    )
    found = {"span": Measured(value=0.9, sd=0.005), "surface_kla_per_h": Measured(value=1, sd=0.05)}
    estimator.use_rig_status(RigStatus(RigFindings(**found)))
    after = Run(fed[1600:], estimator)
    assert after.results == []
    assert after.rates[-1]["r_endo_mg_l_h"] == pytest.approx(20, rel=0.02)
    assert after.rates[-1]["s_star_mg_l"] == pytest.approx(9.09, abs=0.03)
    assert after.rates[-1]["r_endo_total_sd"] < before.rates[-1]["r_endo_total_sd"] / 1.5


def test_settling_is_corrected_for_and_reported():
    rate = Run(samples(replace(UNDOSED, sinking_s=400.0))).rates[-1]
    assert (rate["flags"], rate["kla_quality"]) == (["sludge_settles"], "uncertain")
    assert rate["kla_per_h"] == pytest.approx(40, rel=0.01)
    # A line through the whole fall is 30 % low.
    assert rate["r_endo_mg_l_h"] == pytest.approx(20, rel=0.03)


def test_a_fall_that_no_curve_follows_is_left_to_the_textbook_method():
    do_mg_l = record(UNDOSED, 1).do_mg_l.copy()
    # A bubble that was caught on the probe lets go before the air returns.
    do_mg_l[500:560] += 0.25
    rate = Run(samples(UNDOSED, do_mg_l=do_mg_l)).rates[-1]
    assert (rate["flags"], rate["kla_quality"]) == (["interruption_misfit"], "uncertain")
    assert rate["kla_per_h"] == pytest.approx(40, rel=0.03)
    assert rate["r_endo_mg_l_h"] == pytest.approx(20, rel=0.05)


def test_a_surface_that_sparse_rows_cannot_show_is_not_corrected_for():
    runs = [Run(samples(UNDOSED, rows=slice(first, None, 20))) for first in range(0, 20, 2)]
    assert np.mean([run.rates[-1]["r_endo_mg_l_h"] for run in runs]) == pytest.approx(20, rel=0.005)


@pytest.mark.parametrize("sample_do_mg_l", [0.0, 8.6])
def test_the_do_of_a_sample_is_read_from_the_step_at_its_dose(sample_do_mg_l):
    # An oxygen-free sample takes 0.41 mg/L off DO, which is 8 % of this BODst.
    rig = replace(RIG, dose_l=0.5, sample_do_mg_l=sample_do_mg_l)
    (result,) = Run(samples(rig), volume_l=10.0).results
    assert result["bod_st_mg_l"] == pytest.approx(5, rel=0.025)


@pytest.mark.parametrize("spike_s", [5, 2150], ids=["at the start", "in a recovery"])
def test_a_spike_that_a_filter_draws_out_starts_no_dose(spike_s):
    do_mg_l = record(RIG, 1).do_mg_l.copy()
    do_mg_l[spike_s : spike_s + 20] += 0.4
    (result,) = Run(samples(RIG, do_mg_l=do_mg_l)).results
    assert (result["bod_st_mg_l"], result["quality"]) == (pytest.approx(5, rel=0.03), "good")


@pytest.mark.parametrize(("spike_s", "length_s"), [(640, 5), (700, 12), (1200, 5), (1200, 10)])
def test_a_bubble_that_stays_for_seconds_costs_no_kla(spike_s, length_s):
    do_mg_l = record(UNDOSED, 1).do_mg_l.copy()
    do_mg_l[spike_s : spike_s + length_s] += 1.0
    measured = kla_event(Run(samples(UNDOSED, do_mg_l=do_mg_l)))
    assert (measured["kla_per_h"], measured["kla_quality"]) == (pytest.approx(40, rel=0.03), "good")


def test_a_burst_of_noise_is_not_taken_for_swings_of_the_rate():
    rig = replace(UNDOSED, noise_mg_l=0.007)
    do_mg_l = record(rig, 1).do_mg_l.copy()
    do_mg_l[1200:1220] += 0.07
    run = Run(samples(rig, do_mg_l=do_mg_l))
    assert run.column("r_o2_mg_l_h")[run.column("time_s") > 1000] == pytest.approx(20, rel=0.15)


@pytest.mark.parametrize(("row_s", "held_s"), [(20, 40), (30, 30), (60, 60)])
@pytest.mark.parametrize("spike_s", [1080, 1440], ids=["after an interruption", "before a dose"])
def test_a_spike_in_sparse_rows_spoils_neither_kla_nor_the_baseline(row_s, held_s, spike_s):
    rig = replace(RIG, airless_s=((300, 600),), dose_times_s=(1620,))
    do_mg_l = record(rig, 1).do_mg_l.copy()
    do_mg_l[spike_s : spike_s + held_s] = do_mg_l[spike_s] + 1.0
    (result,) = Run(samples(rig, rows=slice(None, None, row_s), do_mg_l=do_mg_l)).results
    assert (result["kla_per_h"], result["quality"]) == (pytest.approx(40, rel=0.08), "good")
    assert result["bod_st_mg_l"] == pytest.approx(5, rel=0.08)


def test_a_small_dose_without_a_tail_is_closed_soon():
    rig = replace(RIG, fractions=(Fraction(1.5, 60.0, 0.15),), duration_s=5000)
    (result,) = Run(samples(rig, rows=slice(None, None, 5))).results
    assert result["bod_st_mg_l"] == pytest.approx(1.5, rel=0.03)
    # The substrate is gone after 4 minutes, and DO is back within its noise after 9.
    assert result["duration_s"] < 20 * 60


def test_the_endogenous_rate_follows_a_logged_warming_through_a_dose():
    rig = replace(RIG, warming_c_per_h=1.0, fractions=(Fraction(8.0, 25.0, 0.1),), duration_s=4200)
    truth = record(rig, 1)
    run = Run(samples(rig, ("air", "dose_l", "temperature_c")))
    true = np.interp(run.column("time_s"), truth.time_s, truth.r_o2_mg_l_h - truth.r_exo_mg_l_h)
    assert run.column("r_endo_mg_l_h")[160:] == pytest.approx(true[160:], rel=0.025)
    (result,) = run.results
    assert (result["bod_st_mg_l"], result["quality"]) == (pytest.approx(8, rel=0.03), "good")


def test_a_warming_that_is_not_logged_is_not_all_put_down_to_the_sludge():
    rig = replace(UNDOSED, warming_c_per_h=0.5, duration_s=4500)
    run = Run(samples(rig))
    rate, true = run.rates[-1], record(rig, 1).r_o2_mg_l_h[-1]
    # Following the baseline alone would give 20 % too much.
    assert rate["r_endo_mg_l_h"] == pytest.approx(true, rel=0.05)
    assert rate["limited_by"] == "baseline"
    assert rate["kla_total_sd"] > 3 * run.rates[100]["kla_total_sd"]


def test_a_storage_tail_is_counted_in():
    rig = replace(RIG, stored_share=0.25, storage_s=1200.0, duration_s=7500)
    (result,) = Run(samples(rig, rows=slice(None, None, 2))).results
    assert (result["bod_st_mg_l"], result["quality"]) == (pytest.approx(5, rel=0.04), "good")


def test_the_tail_that_another_dose_cuts_off_counts_for_the_first():
    rig = replace(RIG, stored_share=0.25, storage_s=1200.0, noise_mg_l=0.005)
    rig = replace(rig, dose_times_s=(1600, 3700), duration_s=9000)
    results = Run(samples(rig, rows=slice(None, None, 2))).results
    assert [result["bod_st_mg_l"] for result in results] == pytest.approx([5, 5], rel=0.03)


@pytest.mark.parametrize("ending", ["the readings stop", "another dose"])
def test_a_dose_that_is_cut_off_near_its_end_is_right_or_flagged(ending):
    fractions = (Fraction(3.0, 60.0, 0.15), Fraction(2.0, 12.0, 0.6))
    good = []
    for end_s in range(2700, 3400, 200):
        rig = replace(RIG, fractions=fractions, duration_s=end_s)
        if ending == "another dose":
            rig = replace(rig, dose_times_s=(1600, end_s), duration_s=end_s + 100)
        result = Run(samples(rig, rows=slice(None, None, 2))).results[0]
        if result["quality"] == "good":
            good.append(result)
    assert len(good) >= 3
    for result in good:
        assert result["bod_st_mg_l"] == pytest.approx(5, abs=min(2 * result["bod_st_sd"], 0.4))


@pytest.mark.parametrize("stored_share", [0.3, 0.4])
def test_a_tail_of_many_hours_is_not_taken_for_the_baseline(stored_share):
    fractions = (Fraction(25.0, 60.0, 0.15),)
    rig = replace(
        RIG, fractions=fractions, stored_share=stored_share, storage_s=9000.0, duration_s=15000
    )
    run = Run(samples(replace(rig, noise_mg_l=0.01), rows=slice(None, None, 10)))
    assert run.rates[-20]["state"] == "exogenous"
    (result,) = run.results
    assert result["bod_st_mg_l"] == pytest.approx(25, rel=0.08)


def test_a_dose_that_ends_low_without_a_new_kla_is_not_good():
    (result,) = Run(samples(replace(RIG, dosed_kla_factor=0.84, duration_s=4500))).results
    assert "kla_suspect" in result["flags"]
    assert result["kla_quality"] == "uncertain"
    assert result["bod_st_mg_l"] == pytest.approx(5, abs=2.5 * result["bod_st_total_sd"])


def test_the_doubt_about_kla_holds_for_later_doses_though_a_drift_hides_it():
    rig = replace(RIG, dosed_kla_factor=0.84, dose_times_s=(1600, 4500), duration_s=7500)
    do_mg_l = record(rig, 1).do_mg_l + np.interp(np.arange(7500), [4000, 7500], [0.0, 0.06])
    run = Run(samples(rig, rows=slice(None, None, 2), do_mg_l=do_mg_l))
    assert ["kla_suspect" in result["flags"] for result in run.results] == [True, True]
    assert all("kla_suspect" in r["flags"] for r in run.rates if 4600 < r["time_s"] < 5000)


def test_do_that_creeps_back_as_after_sewage_casts_no_doubt_on_kla():
    fractions = (Fraction(20.0, 60.0, 0.15),)
    rig = replace(RIG, fractions=fractions, stored_share=0.45, storage_s=6000.0, duration_s=12000)
    run = Run(samples(replace(rig, noise_mg_l=0.01), rows=slice(None, None, 3)))
    assert np.mean(["kla_suspect" in rate["flags"] for rate in run.rates]) < 0.05


def test_a_dose_between_the_rows_of_a_slow_logger_loses_no_oxygen():
    rig = replace(RIG, dose_times_s=(1630,), start_up_s=5.0, noise_mg_l=0.005)
    dose_l = np.zeros(3000)
    dose_l[1680] = 0.01
    (result,) = Run(samples(rig, rows=slice(None, None, 60), dose_l=dose_l), kla_per_h=40.0).results
    assert result["bod_st_mg_l"] == pytest.approx(5, rel=0.05)
