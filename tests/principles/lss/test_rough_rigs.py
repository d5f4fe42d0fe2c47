"""Each fault of an ordinary rig, alone, against the simulator's truth."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scores.lss import rms
from benchmarks.scores.lss_ordinary import estimate, kla_errors, plain_errors, rate_errors
from respd.principles.common.rig import Measured, RigFindings
from respd_simulators.families.lss_ordinary import OrdinaryRig, record
from respd_simulators.probe import ProbeSpec


class Run:
    def __init__(self, probe=None, findings=None, settings=None, seed=1, **changes):
        self.rig = OrdinaryRig(probe=ProbeSpec(**probe or {}), **changes)
        self.recording, self.true = record(self.rig, seed)
        self.reports = estimate(self.rig, self.recording, findings, **settings or {})
        self.rates = [report.fields for report in self.reports if report.type == "rate"]
        self.errors, self.sds, self.good = np.array(rate_errors(self.reports, self.true)).T

    @property
    def kla_error(self):
        return rms([error for error, *_ in kla_errors(self.reports, self.rig)])

    @property
    def advice(self):
        return [report.fields["setting"] for report in self.reports if report.type == "event"]


def test_a_held_reading_counts_once():
    run = Run({"refresh_s": 15.0})
    assert run.good.all()
    assert rms(run.errors) < 0.015
    assert run.rates[-1]["sensor_refresh_s"] == pytest.approx(15)
    assert run.rates[-1]["points"] == pytest.approx(run.rates[-1]["decline_s"] / 15, abs=1.5)
    assert run.advice == ["refresh"]


def test_steps_of_a_coarse_reading_are_no_jumps():
    run = Run({"resolution_mg_l": 0.1})
    assert run.good.all()
    assert run.advice == ["resolution"]


@pytest.mark.parametrize(
    ("probe", "field", "size"),
    [
        ({"damping_s": 45.0}, "sensor_damping_s", 45),
        ({"bubble_offset_mg_l": 0.25}, "sensor_bubble_offset_mg_l", 0.25),
        ({"bubble_cover": 0.08, "noise_mg_l": 0.01}, "sensor_bubble_cover", 0.08),
    ],
)
def test_a_fault_of_the_probe_is_found_and_leaves_kla_right(probe, field, size):
    run = Run(probe, bubble_tau_s=3.0)
    assert run.rates[-1][field] == pytest.approx(size, rel=0.35)
    assert run.kla_error < 0.06
    assert run.advice == (["damping"] if "damping_s" in probe else [])


def test_a_probe_that_falls_more_slowly_than_it_rises_leaves_kla_right():
    assert Run({"falling_tau_ratio": 1.5, "noise_mg_l": 0.01}).kla_error < 0.05


def test_the_first_cycles_do_not_hold_kla_at_a_wrong_value():
    """Unless they are gone over again, this rig's kLa stays 13 % low."""
    probe = {"tau_s": 7.0, "bubble_offset_mg_l": 0.15, "bubble_noise_ratio": 3.0}
    run = Run(probe, seed=5, kla_per_h=58.0, r_o2_mg_l_h=30.0, bubble_tau_s=2.5)
    assert run.rates[-1]["kla_per_h"] == pytest.approx(58, rel=0.07)


def test_a_rise_of_a_second_does_not_make_the_lags_change_places():
    """At a low rate, a decline can run out of time while DO is still above the upper limit."""
    rig = OrdinaryRig(r_o2_mg_l_h=1.0, kla_per_h=58.0, probe=ProbeSpec(tau_s=18.0), cycles=2)
    rates = [report.fields for report in estimate(rig, record(rig, 0)[0])]
    assert rates[0]["rise_s"] == 1
    assert rates[-1]["probe_tau_s"] == pytest.approx(18, rel=0.2)


@pytest.mark.parametrize(("beta", "error"), [(1.0, 0.02), (1.15, 0.04)])
def test_the_solubility_steadies_a_rough_s_star_but_does_not_hide_an_odd_one(beta, error):
    """A diffuser some 5 m deep would raise S* by the larger factor."""
    run = Run({"damping_s": 40.0, "second_tau_s": 8.0, "noise_mg_l": 0.03}, beta=beta)
    assert run.rates[-1]["s_star_mg_l"] == pytest.approx(run.rig.s_star_mg_l, rel=error)
    assert ("s_star_off_solubility" in run.rates[-1]["flags"]) == (beta > 1)


def test_a_sound_probe_is_given_no_fault_and_its_noise_is_learned():
    run = Run()
    last = run.rates[-1]
    assert not {"sensor_damping_s", "sensor_bubble_offset_mg_l", "sensor_bubble_cover"} & set(last)
    assert last["sensor_noise_mg_l"] == pytest.approx(0.02, rel=0.15)
    assert (last["sensor_refresh_s"], last["sensor_resolution_mg_l"]) == (0, 0.01)
    assert (last["kla_quality"], run.advice) == ("good", [])


def test_noisy_bubbles_cost_no_rate_its_quality():
    assert Run({"bubble_noise_ratio": 5.0}).good.all()


@pytest.mark.parametrize("log_every", [25, 55])
def test_a_slow_logger_whose_rows_miss_the_switches(log_every):
    run = Run(log_every=log_every)
    assert len(run.errors) == run.rig.cycles
    assert rms(run.errors) < max(0.02, 1.2 * rms(list(plain_errors(run.recording, run.true))))


def test_a_rough_kla_does_not_borrow_the_quality_of_a_good_rate():
    rates = Run({"noise_mg_l": 0.08}, r_o2_mg_l_h=20.0, cycles=4).rates
    rough = [r for r in rates if r["kla_per_h"] and r["kla_total_sd"] > 0.15 * r["kla_per_h"]]
    assert {(rate["quality"], rate["kla_quality"]) for rate in rough} == {("good", "uncertain")}


def test_an_unknown_surface_is_in_the_total_and_a_known_one_is_corrected_for():
    open_vessel = {"surface_kla_per_h": 0.8, "cycles": 3}
    unknown = Run(**open_vessel)
    assert (unknown.errors < -0.06).all()
    assert (abs(unknown.errors) < 2 * unknown.sds).all()
    assert unknown.rates[-1]["limited_by"] == "surface_transfer"

    found = RigFindings(surface_kla_per_h=Measured(value=0.8, sd=0.05))
    told = Run(settings={"surface_kla_per_h": 0.8}, **open_vessel)
    for run in (told, Run(findings=found, **open_vessel)):
        assert rms(run.errors) < 0.007
        assert run.sds.max() < 0.025
        assert run.rates[-1]["limited_by"] == "probe_span"
        # The deficit is 9.09 - 5.3 mg/L in the middle of a decline.
        assert run.rates[-1]["surface_mg_l_h"] == pytest.approx(0.8 * 3.8, rel=0.1)


def test_a_straight_slow_decline_shows_that_little_comes_through_the_surface():
    # An unknown surface would otherwise count as 1.7 mg/L/h, or 28 % of this rate.
    assert Run(r_o2_mg_l_h=6.0, cycles=2).sds.max() < 0.2


def test_a_span_that_was_found_corrects_the_rate_and_the_saturation():
    found = RigFindings(span=Measured(value=0.92, sd=0.005))
    run = Run({"span": 0.92}, found, {"surface_kla_per_h": 0.0}, cycles=5)
    assert rms(run.errors) < 0.005
    assert run.sds.max() < 0.008
    assert run.rates[-1]["s_star_mg_l"] == pytest.approx(9.09, rel=0.02)


def test_sludge_that_sinks_is_never_wrong_and_good():
    for sinking_s in (500.0, 1500.0):
        run = Run(settings={"surface_kla_per_h": 0.0}, sinking_s=sinking_s, cycles=3)
        assert (run.errors < -0.05).all()
        assert not (run.good * (abs(run.errors) > 3 * run.sds)).any()


def test_settling_that_was_found_corrects_the_rate():
    # In t seconds the probe misses t / (2 sinking_s) of the rate on average.
    found = RigFindings(settling_loss=Measured(value=0.05, sd=0.005), settling_decline_s=300)
    assert rms(Run(sinking_s=3000.0, cycles=3).errors) > 0.03
    assert rms(Run(findings=found, sinking_s=3000.0, cycles=3).errors) < 0.012


@pytest.mark.parametrize("shift_s", [-45, 20, 45])
def test_an_air_column_that_is_out_of_step_is_never_wrong_and_good(shift_s):
    rig = OrdinaryRig(cycles=4)
    recording, true = record(rig, 1)
    recording = replace(recording, air=np.roll(recording.air, shift_s))
    rows = rate_errors(estimate(rig, recording, surface_kla_per_h=0.0), true)
    assert len(rows) >= 3
    assert not any(good and abs(error) > 3 * sd for error, sd, good in rows)


def test_a_fit_that_fails_falls_back_to_the_plain_slope(monkeypatch):
    def singular(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("respd.principles.lss.learning.fit_cycle", singular)
    run = Run(settings={"surface_kla_per_h": 0.0}, cycles=3)
    assert [(rate["method"], rate["flags"]) for rate in run.rates] == [
        ("line", ["plain_slope"])
    ] * 3
    assert rms(run.errors) < 0.02
    assert run.sds.min() > 0.05


def test_rises_that_fall_between_a_loggers_rows_are_not_taken_for_uptake():
    run = Run(log_every=60, kla_per_h=120.0, r_o2_mg_l_h=25.0)
    assert any("rise_missed" in rate["flags"] for rate in run.rates)
    assert len(run.errors) >= 7
    assert abs(run.errors).max() < 0.08


def test_the_fits_own_uncertainty_allows_for_wander():
    run = Run({"noise_mg_l": 0.01, "wander_mg_l": 0.02, "wander_s": 40.0}, cycles=24)
    scores = run.errors * 40 / [rate["r_o2_sd"] for rate in run.rates]
    assert 0.6 < rms(scores[3:]) < 1.4
    assert run.rates[-1]["sensor_wander_mg_l"] == pytest.approx(0.02, rel=0.35)
