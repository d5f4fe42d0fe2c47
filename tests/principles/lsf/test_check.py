"""The step test and the pump stop, run against a simulated cell."""

from dataclasses import replace

import pytest

from benchmarks.scores.lsf import analyze, check, rates_of
from respd.base.samples import Trace
from respd_simulators.families.lsf import Rig, draw, record
from respd_simulators.families.lss import steady
from respd_simulators.probe import ProbeSpec

PROBE = ProbeSpec(tau_s=12.0, second_tau_s=4.0, dead_time_s=2.0, noise_mg_l=0.01)
RIG = Rig(steady(45), steady(7.5), steady(12), probe=PROBE, stated_flow_l_h=22.5, duration_s=400)
CLOGGED = replace(RIG, flow_l_h=steady(18))


@pytest.mark.parametrize(
    ("rig", "faults", "factor"),
    [
        (replace(RIG, leak_share=0.07), ["leaking_valve"], 1 / 0.86),
        (CLOGGED, ["clog"], 0.8),
        (replace(CLOGGED, probes=2, bypass_s=120), ["clog"], 0.8),
        (replace(RIG, probes=2, bypass_s=120), [], 1.0),
    ],
    ids=["leak", "clog", "two probes, clog", "two probes, sound"],
)
def test_a_pump_stop_finds_what_the_readings_hide_and_corrects_later_rates(rig, faults, factor):
    result = check(rig, 1)
    assert (list(result.faults), result.not_tested) == (faults, {})
    assert result.findings.flow_balance_factor.value == pytest.approx(factor, rel=0.04)
    trace = Trace(*record(rig, 1))
    unchecked, checked = (rates_of(analyze(rig, trace, f))[-1] for f in (None, result.findings))
    assert unchecked.fields["r_o2_mg_l_h"] == pytest.approx(45 / factor, rel=0.06)
    assert checked.fields["r_o2_mg_l_h"] == pytest.approx(45, rel=0.05)
    assert checked.fields["r_o2_total_sd"] / 45 < 0.04


@pytest.mark.parametrize(
    ("rig", "seed", "damping_s"),
    [
        (draw("lsf_plant", 0), 0, 30),
        (
            replace(RIG, probe=ProbeSpec(tau_s=20, second_tau_s=6, dead_time_s=2, damping_s=60)),
            5,
            60,
        ),
    ],
    ids=["smooth noise", "long damping"],
)
def test_a_healthy_probe_behind_a_damping_transmitter_passes_the_step_test(rig, seed, damping_s):
    result = check(rig, seed, roles=())
    assert (result.faults, list(result.not_tested)) == ({}, ["flow_balance"])
    assert result.findings.damping_s.value == pytest.approx(damping_s, rel=0.2)


def test_without_a_pump_output_only_the_response_is_measured():
    result = check(RIG, 1, roles=())
    found = result.findings
    stages = [found.lag_s, found.second_lag_s, found.dead_time_s, found.damping_s]
    assert [stage.value for stage in stages] == pytest.approx([12, 4, 2, 0], abs=0.6)
    assert found.flow_balance_factor is None
    assert "cannot stop the pump" in result.not_tested["flow_balance"][0]
