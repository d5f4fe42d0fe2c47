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
from respd_simulators.probe import ProbeSpec

RIG = Rig(steady(45), steady(7.5), steady(12), duration_s=900)


def run(rig=RIG, **probe):
    rig = replace(rig, probe=ProbeSpec(**{"noise_mg_l": 0.01, **probe}))
    trace = Trace(*record(rig, 1))
    return analyze(rig, trace), plain_errors(rig, trace)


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


def first_errors_after_a_rest(seed, stale_mg_l=0.0):
    """Return the errors of a slow probe that had settled, `stale_mg_l` above the inlet's DO."""
    probe = ProbeSpec(tau_s=16, second_tau_s=9, dead_time_s=3, noise_mg_l=0.02)
    rig = replace(RIG, r_o2_mg_l_h=steady(30), probe=probe, duration_s=500)
    time_s, columns = record(replace(rig, valves_move=lambda t: t >= 150), seed)
    columns["do_mg_l"] += stale_mg_l * np.exp(-np.maximum(time_s - 152, 0) / 16)
    trace = Trace(time_s[120:], {name: each[120:] for name, each in columns.items()})
    return judged(rates_of(analyze(rig, trace)), rig.r_o2_mg_l_h)[0]


def test_a_probe_that_had_settled_before_the_run_gives_better_first_rates():
    assert rms([first_errors_after_a_rest(seed) for seed in range(3)]) < 5


@pytest.mark.parametrize("stale_mg_l", [-3.0, -0.3])
def test_a_probe_that_had_settled_in_other_liquid_does_not_mislead(stale_mg_l):
    assert rms(first_errors_after_a_rest(2, stale_mg_l)) < 20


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


@pytest.mark.parametrize(("first_row_s", "least_good"), [(2, 0), (4, 0), (9, 0.8)])
def test_a_logger_with_three_rows_in_a_half_period_gives_an_honest_total(first_row_s, least_good):
    # The later the rows come after a reversal, the more of the step the last one shows.
    rig = replace(RIG, duration_s=1800)
    time_s, columns = record(rig, 1)
    rows = slice(first_row_s, None, 10)
    trace = Trace(time_s[rows], {name: each[rows] for name, each in columns.items()})
    error, total_sd, good = judged(rates_of(analyze(rig, trace)), rig.r_o2_mg_l_h)
    assert rms(error) < 8
    assert (np.abs(error) < 2 * total_sd).all()
    assert np.mean(good) >= least_good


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
