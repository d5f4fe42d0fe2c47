"""LSF on probes and valves with the faults of ordinary rigs."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scores.lsf import analyze, errors, judged, plain_errors, rates_of, rms, settings_of
from respd.base.samples import Trace
from respd.principles.common.estimator import replay
from respd.principles.lsf.principle import PRINCIPLE
from respd_simulators.families.lsf import Rig, record
from respd_simulators.families.lss import steady
from respd_simulators.probe import ProbeSpec, readings

RIG = Rig(steady(45), steady(7.5), steady(12), duration_s=900)


def run(rig=RIG, **probe):
    rig = replace(rig, probe=ProbeSpec(**{"noise_mg_l": 0.01, **probe}))
    trace = Trace(*record(rig, 1))
    return analyze(rig, trace, max_damping_s=30), plain_errors(rig, trace)


@pytest.mark.parametrize(
    ("probe", "field", "value"),
    [
        ({"second_tau_s": 4.0, "dead_time_s": 2.0}, "sensor_second_lag_s", 4),
        ({"damping_s": 24.0}, "sensor_damping_s", 24),
        ({"refresh_s": 4.0}, "sensor_refresh_s", 4),
        ({"falling_tau_ratio": 1.5}, "probe_tau_s", 12 * 1.5**0.5),
    ],
    ids=lambda each: "+".join(each) if isinstance(each, dict) else "",
)
def test_a_fault_of_the_probe_is_learned_and_leaves_the_rate_right(probe, field, value):
    rates = rates_of(run(**probe)[0])
    error, _, good = judged(rates, RIG.r_o2_mg_l_h)
    assert rms(error) < 2.5
    assert np.mean(good) > 0.9
    assert rates[-1].fields[field] == pytest.approx(value, rel=0.25)
    (curve,) = rates[-1].curves
    assert rms(np.subtract(curve.measured, curve.fitted)) < 0.025


@pytest.mark.parametrize("seed", [0, 6])
def test_two_equal_lags_are_not_taken_for_a_probe_that_keeps_changing(seed):
    probe = ProbeSpec(tau_s=9, second_tau_s=9, dead_time_s=3, noise_mg_l=0.02)
    rig = replace(RIG, r_o2_mg_l_h=steady(30), probe=probe, duration_s=1500)
    error, _, good = judged(rates_of(analyze(rig, Trace(*record(rig, seed)))), rig.r_o2_mg_l_h)
    assert rms(error) < 3
    assert all(good)


@pytest.mark.parametrize("seed", [2, 7])
def test_a_slow_probe_behind_a_damping_of_a_half_period_is_not_wrong_yet_good(seed):
    probe = ProbeSpec(
        tau_s=27, second_tau_s=5, dead_time_s=3, damping_s=30, noise_mg_l=0.03, wander_mg_l=0.015
    )
    rig = replace(RIG, probe=probe, duration_s=1800)
    rates = rates_of(analyze(rig, Trace(*record(rig, seed)), max_damping_s=30))
    assert len(rates) > 40
    for rate in (rate.fields for rate in rates):
        is_right = rate["r_o2_mg_l_h"] == pytest.approx(45, abs=3 * rate["r_o2_total_sd"])
        assert is_right or "imprecise" in rate["flags"]


def first_rates_after_a_rest(seed, stale_mg_l=0.0, first_row=120):
    """Judge the rates of a slow probe that rested `stale_mg_l` above the inlet's DO until 150 s."""
    probe = ProbeSpec(tau_s=16, second_tau_s=9, dead_time_s=3, noise_mg_l=0.02)
    rig = replace(RIG, r_o2_mg_l_h=steady(30), probe=probe, duration_s=500)
    time_s, columns = record(replace(rig, valves_move=lambda t: t >= 150), seed)
    since_s = np.maximum(time_s - 153, 0)
    columns["do_mg_l"] += stale_mg_l * (16 * np.exp(-since_s / 16) - 9 * np.exp(-since_s / 9)) / 7
    return judge_rows(rig, time_s, columns, slice(first_row, None))


def judge_rows(rig, time_s, columns, rows):
    trace = Trace(time_s[rows], {name: each[rows] for name, each in columns.items()})
    return judged(rates_of(analyze(rig, trace)), rig.r_o2_mg_l_h)


def test_a_probe_that_had_settled_before_the_run_gives_better_first_rates():
    # Ten seconds are too few to show a rest.
    rested, unseen = (
        rms([first_rates_after_a_rest(seed, first_row=row)[0] for seed in range(2)])
        for row in (120, 140)
    )
    assert rested < 5 < unseen


@pytest.mark.parametrize(("seed", "stale_mg_l"), [(2, -3.0), (2, -0.3), (1, 0.15), (1, 0.3)])
def test_a_probe_that_had_settled_in_other_liquid_does_not_mislead(seed, stale_mg_l):
    error, total_sd, _ = first_rates_after_a_rest(seed, stale_mg_l)
    assert rms(error) < 20
    assert (np.abs(error) < 2 * total_sd).all()


@pytest.mark.parametrize(
    ("damping_s", "first_row", "is_doubted"), [(75, 120, True), (75, 270, True), (15, 120, False)]
)
def test_a_damping_that_may_hide_most_of_the_step_is_flagged(damping_s, first_row, is_doubted):
    # Once under way, 75 s of damping give the readings of 15 s with a fifth of the step. Only the
    # start from rest, at 150 s, tells them apart.
    probe = ProbeSpec(tau_s=10, damping_s=damping_s, noise_mg_l=0.02)
    rig = replace(RIG, probe=probe, valves_move=lambda t: t >= 150, duration_s=first_row + 340)
    time_s, columns = record(rig, 1)
    trace = Trace(time_s[first_row:], {name: each[first_row:] for name, each in columns.items()})
    doubted = {"damping_in_doubt" in rate.fields["flags"] for rate in rates_of(analyze(rig, trace))}
    assert doubted == {is_doubted}


def test_a_step_of_which_the_readings_show_a_tenth_is_not_good():
    # A quick probe that is damped for one half period gives nearly the same readings.
    rig = replace(RIG, r_o2_mg_l_h=steady(120), duration_s=700)
    rates = rates_of(run(rig, tau_s=90.0, second_tau_s=10.0, noise_mg_l=0.003)[0])
    assert all("imprecise" in rate.fields["flags"] for rate in rates)


def test_wander_is_learned_and_widens_the_uncertainty_to_match():
    rates = rates_of(run(wander_mg_l=0.03, wander_s=15.0)[0])
    assert errors(rates, "r_o2_mg_l_h", "r_o2_sd", RIG.r_o2_mg_l_h)[1].mean() > 0.8
    assert "poor_fit" not in rates[-1].fields["flags"]
    # The sizes that are tried are a factor of two apart.
    assert 0.015 < rates[-1].fields["sensor_wander_mg_l"] < 0.06


def test_valves_that_move_sooner_one_way_do_no_harm():
    error, _, good = judged(rates_of(run(replace(RIG, return_delay_s=3.0))[0]), RIG.r_o2_mg_l_h)
    assert rms(error) < 2.5
    assert all(good)


def test_a_response_of_no_known_shape_is_flagged_with_a_total_that_covers_its_error():
    # A quarter of the liquid takes a detour of 14 s.
    (time_s, direct), (_, late) = (
        record(replace(RIG, probe=ProbeSpec(tau_s=8.0, dead_time_s=dead_s), duration_s=500), 1)
        for dead_s in (0.0, 14.0)
    )
    mixed = direct | {"do_mg_l": 0.75 * direct["do_mg_l"] + 0.25 * late["do_mg_l"]}
    error, total_sd, good = judged(rates_of(analyze(RIG, Trace(time_s, mixed))), RIG.r_o2_mg_l_h)
    assert not any(good)
    assert (np.abs(error) < 2 * total_sd).all()


@pytest.mark.parametrize(("first_row_s", "least_good"), [(0, 0.8), (2, 0), (4, 0), (9, 0.8)])
def test_a_logger_with_three_rows_in_a_half_period_gives_an_honest_total(first_row_s, least_good):
    # Rows that fall on the reversals show a single lag for what it is. Otherwise, the later the
    # rows come after a reversal, the more of the step the last one shows.
    rig = replace(RIG, duration_s=1800)
    error, total_sd, good = judge_rows(rig, *record(rig, 1), slice(first_row_s, None, 10))
    assert rms(error) < 8
    assert (np.abs(error) < 2 * total_sd).all()
    assert np.mean(good) >= least_good


@pytest.mark.parametrize("switches_at_rows", [False, True])
def test_rows_that_do_not_divide_the_half_period_give_good_rates(switches_at_rows):
    # Valves on a timer move between rows. A controller's move at a row, after 28 or 35 s.
    rig, time_s = replace(RIG, duration_s=700), np.arange(700.0)
    reverse = (time_s // 7 * 7 if switches_at_rows else time_s) // 30 % 2
    seen = np.repeat(7.5 - 1.5 * reverse, 4)
    do_mg_l = readings(ProbeSpec(tau_s=12, noise_mg_l=0.01), seen, 0.25, np.random.default_rng(1))
    columns = {"do_mg_l": do_mg_l, "reverse": reverse}
    error, _, good = judge_rows(rig, time_s, columns, slice(0, None, 7))
    assert rms(error) < 3
    assert all(good)


def test_too_few_readings_fall_back_to_a_rate_that_beats_the_plain_method():
    reports, plain = run(refresh_s=15.0)
    error, total_sd, good = judged(rates_of(reports), RIG.r_o2_mg_l_h)
    assert rms(error) < rms(plain) / 2
    assert (np.abs(error) < 2 * total_sd).all()
    assert not any(good)
    assert [r.fields["setting"] for r in reports if r.type == "event"] == ["refresh"]


def test_the_fall_back_gives_no_number_for_a_stuck_valve():
    rig = replace(RIG, valves_move=lambda t: False, duration_s=500)
    time_s, columns = record(rig, 1)
    sparse = Trace(time_s[14::15], {name: each[14::15] for name, each in columns.items()})
    assert {tuple(rate.fields["flags"]) for rate in rates_of(analyze(rig, sparse))} == {
        ("no_step",)
    }


def test_the_total_adds_span_flow_and_volume_to_the_fit():
    rig = replace(RIG, duration_s=300)
    shares = {"probe_span_sd_pct": 3.0, "flow_sd_pct": 12.0, "volume_sd_pct": 4.0}
    rate = rates_of(analyze(rig, Trace(*record(rig, 1)), **shares))[0].fields
    assert rate["r_o2_total_sd"] == pytest.approx(np.hypot(rate["r_o2_sd"], 0.13 * 45), rel=0.03)
    assert rate["limited_by"] == "flow"


def test_two_probes_that_were_never_compared_may_differ_by_their_spans():
    rig = replace(RIG, probes=2, duration_s=300)
    rate = rates_of(analyze(rig, Trace(*record(rig, 1))))[0].fields
    # Each probe is good to 2 % of 7.5 mg/L, and the cell is flushed 30 times an hour.
    assert rate["r_o2_total_sd"] == pytest.approx(0.15 * 2**0.5 * 30, rel=0.15)
    assert rate["limited_by"] == "probe_span"


def test_the_liquid_that_stood_in_a_tube_during_a_bypass_is_not_taken_for_wander():
    rig = replace(RIG, probes=2, plug=True, bypass_s=120)
    assert rates_of(analyze(rig, Trace(*record(rig, 1))))[-1].fields["sensor_wander_mg_l"] == 0


def test_a_memory_of_release_0_1_0_narrows_the_first_rate_and_hides_no_second_lag():
    drift = [[0.6, 0.3, 0.1], [[np.log(12), 0.0, 0.0]] * 3, [(1e-4 * np.eye(3)).tolist()] * 3]
    diagnosis = {"time_s": 0.0, "step_mg_l": 1.5, "abrupt": False}
    memory = {"response": {"drift": drift, "learned_s": 0.0}, "diagnosis": diagnosis, "alarms": []}

    def rates(rig, restored):
        estimator = PRINCIPLE.estimator(settings_of(rig))
        if restored:
            estimator.restore(memory)
        return [rate.fields for rate in rates_of(replay(estimator, Trace(*record(rig, 1))))]

    short = replace(RIG, duration_s=280)
    assert rates(short, True)[0]["r_o2_sd"] < 0.7 * rates(short, False)[0]["r_o2_sd"]
    later = rates(replace(RIG, probe=ProbeSpec(second_tau_s=4.0), duration_s=600), True)[-1]
    assert later["r_o2_mg_l_h"] == pytest.approx(45, rel=0.05)
