import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.scores.lff import analyze, errors
from benchmarks.scores.lsf import rates_of, rms
from respd.base.errors import InputError
from respd.base.records import Alarm
from respd.base.samples import Sample, Trace
from respd.principles.common.estimator import replay
from respd.principles.lff.fields import FIELDS
from respd.principles.lff.principle import PRINCIPLE
from respd.principles.lff.settings import LffSettings
from respd_simulators.families.lff import DEPTH_M, VOLUME_L, draw, record
from respd_simulators.probe import ProbeSpec
from tests.support.configs import config_from

TANK = {"principle": "lff", "volume_l": VOLUME_L, "flow_l_h": VOLUME_L, "depth_m": DEPTH_M}


def hours_of(family, hours, **changes):
    return record(replace(draw(family, 101), duration_s=hours * 3600, **changes), 101)


def rows(day, chosen):
    return Trace(day.time_s[chosen], {name: each[chosen] for name, each in day.columns.items()})


@pytest.mark.parametrize(("family", "hours"), [("lff", 12), ("lff_switched", 3)])
def test_the_rate_is_followed_from_the_start_through_changing_load_flow_and_air(family, hours):
    day = hours_of(family, hours)
    rates = analyze(day)
    error, covered, _ = errors(day, rates)
    assert len(error) == len(rates) >= 60 * hours - 5
    assert rms(error) < 5
    assert covered.mean() > 0.9
    assert rates[-1].fields.keys() - FIELDS.keys() == {"quality", "flags", "limited_by"}


@pytest.mark.parametrize(
    ("faults", "field", "value"),
    [
        ({"refresh_s": 30.0}, "sensor_refresh_s", 30),
        ({"damping_s": 40.0, "second_tau_s": 6.0, "dead_time_s": 3.0}, "sensor_damping_s", 40),
    ],
)
def test_a_transmitter_that_holds_or_damps_its_reading_is_allowed_for(faults, field, value):
    day = hours_of("lff_switched", 1.5, probe=ProbeSpec(tau_s=20.0, **faults))
    reports = analyze(day)
    rates = rates_of(reports)
    assert rms(errors(day, rates)[0]) < 5
    assert rates[-1].fields[field] == pytest.approx(value, rel=0.3)
    assert "sensor_advice" in [report.fields.get("event") for report in reports]


def test_bubbles_that_pass_for_a_quick_probe_leave_no_rate_wrong_and_good():
    tank = draw("lff_plant", 2)
    probe = tank.probe.model_copy(update={"bubble_cover": 0.06})
    day = record(replace(tank, probe=probe, duration_s=5 * 3600), 2)
    last = rates_of(analyze(day))[-1]
    error = last.fields["r_o2_mg_l_h"] - np.interp(last.time_s, day.time_s, day.r_o2_mg_l_h)
    assert abs(error) < 3 * last.fields["r_o2_total_sd"]


def test_a_probe_that_is_much_quicker_than_was_set_is_flagged_and_its_rates_stay_right():
    day = hours_of("lff", 3, probe_tau_s=4.0)
    rates = rates_of(analyze(day, probe_tau_s=40))[-30:]
    assert "bubbles_suspected" in rates[-1].fields["flags"]
    assert rms(errors(day, rates)[0]) < 5


def test_bubbles_that_cover_a_tenth_of_the_probe_are_corrected_for():
    """Taken for a quick probe, they make this tank's rates half too high."""
    tank = draw("lff_plant", 3)
    probe = tank.probe.model_copy(update={"bubble_cover": 0.1, "span": 1.0})
    day = record(replace(tank, probe=probe, duration_s=4 * 3600), 3)
    rates = rates_of(analyze(day))[-60:]
    assert rms(errors(day, rates)[0]) < 15
    assert rates[-1].fields["probe_tau_s"] == pytest.approx(probe.tau_s, rel=0.4)
    assert "bubbles_suspected" in rates[-1].fields["flags"]


def test_air_that_only_follows_the_load_gives_no_number():
    """The controller's first swing once passed for a step of air, and put rates 65 % high."""
    day = record(replace(draw("lff_held", 5), duration_s=3 * 3600), 5)
    assert {rate.fields["r_o2_mg_l_h"] for rate in rates_of(analyze(day))} == {None}


def test_a_set_point_that_alternates_gives_rates_even_where_do_moves_slowly():
    day = record(replace(draw("lff_set_point", 3), duration_s=2 * 3600), 3)
    error, covered, _ = errors(day, analyze(day))
    assert len(error) > 100
    assert covered.all()


def test_air_that_is_set_from_the_inflow_gives_no_number():
    day = hours_of("lff_steady", 1)
    # The load steps just as the air does, so DO does not answer.
    day.columns["air_flow_l_h"] *= 1 + 0.3 * (day.time_s // 500 % 2)
    day.columns["do_mg_l"] = np.random.default_rng(0).normal(3, 0.02, len(day.time_s))
    assert {rate.fields["r_o2_mg_l_h"] for rate in rates_of(analyze(day))} == {None}


def test_a_known_surface_transfer_is_added_to_the_supply_and_an_unknown_one_to_the_total():
    day = hours_of("lff_switched", 0.6)
    sealed, known, unknown = (
        analyze(day, **changes)[-1].fields
        for changes in (
            {"surface_kla_per_h": 0.0},
            {"surface_kla_per_h": 0.5},
            {"surface_kla_sd_per_h": 0.5},
        )
    )
    supplied = 0.5 * (sealed["s_star_mg_l"] - sealed["do_mg_l"])
    assert known["r_o2_mg_l_h"] - sealed["r_o2_mg_l_h"] == pytest.approx(supplied, rel=0.2)
    assert unknown["limited_by"] == "surface_transfer"
    added = (unknown["r_o2_total_sd"] ** 2 - sealed["r_o2_total_sd"] ** 2) ** 0.5
    assert added == pytest.approx(supplied)


def test_kla_and_its_relation_to_the_air_flow_are_found():
    day = hours_of("lff", 4, levelling=0.5, alpha_swing=0.0)
    air = day.columns["air_flow_l_h"]
    calm = [r for r in analyze(day)[60:] if air[np.abs(day.time_s - r.time_s) < 200].min() > 0]
    true = np.interp([rate.time_s for rate in calm], day.time_s, day.kla_per_h)
    assert rms([rate.fields["kla_per_h"] for rate in calm] / true - 1) < 0.06
    level = 0.5 * calm[-1].fields["air_flow_l_h"] / 2e6
    assert calm[-1].fields["kla_exponent"] == pytest.approx(level / np.expm1(level), abs=0.2)


@pytest.mark.parametrize("family", ["lff_steady", "lff_held"])
def test_air_that_shows_nothing_gives_no_good_rate_and_an_alarm(family):
    reports = analyze(hours_of(family, 3))
    assert {tuple(r.fields["flags"]) for r in rates_of(reports)} == {
        ("kla_unknown", "air_too_steady")
    }
    assert [(r.name, r.active) for r in reports if isinstance(r, Alarm)] == [
        ("air_too_steady", True)
    ]


def test_a_given_kla_serves_under_steady_air_but_is_flagged():
    day = hours_of("lff_steady", 1, alpha_swing=0.0)
    rates = analyze(day, kla_per_h=float(day.kla_per_h[-1]))
    assert rms(errors(day, rates)[0]) < 8
    assert all("air_too_steady" in rate.fields["flags"] for rate in rates)


@pytest.mark.parametrize(
    ("family", "factor"), [("lff", 0.7), ("lff", 0.85), ("lff", 1.3), ("lff_switched", 0.85)]
)
def test_a_sudden_change_of_transfer_is_flagged_at_the_next_stop_and_relearned(family, factor):
    day = hours_of(family, 2, upset=(3300, factor), step_every_s=600.0)
    air = day.columns.get("air", day.columns.get("air_flow_l_h"))
    stop_s = day.time_s[(day.time_s > 3300) & (air == 0)][0]
    rates = analyze(day)
    assert not any("kla_changed" in r.fields["flags"] for r in rates if r.time_s < 3000)
    later = [rate for rate in rates if rate.time_s > stop_s + 60]
    assert later[0].fields["quality"] == "uncertain"
    error, covered, good = errors(day, later)
    assert np.abs(error[good > 0]).max() < 8
    assert covered.mean() > 0.9
    assert rms(error) < 5
    assert good[-10:].all()


def test_a_restart_keeps_the_doubt_about_a_changed_kla():
    day = hours_of("lff", 1.4, upset=(3300, 0.7), step_every_s=600.0)
    first, restored = (PRINCIPLE.estimator(LffSettings(**TANK)) for _ in range(2))
    replay(first, rows(day, day.time_s < 3720))
    restored.restore(json.loads(json.dumps(first.memory())))
    rates = rates_of(replay(restored, rows(day, day.time_s > 4500)))
    assert "kla_changed" in rates[0].fields["flags"]
    assert rates[0].fields["r_o2_sd"] > 0.2 * rates[0].fields["r_o2_mg_l_h"]


def test_air_that_a_stop_of_the_daemon_would_leave_off_is_refused(tmp_path):
    example = (Path(__file__).parents[3] / "examples/lff.toml").read_text()
    with pytest.raises(InputError, match=r"signals\.air: this role needs safe = true"):
        config_from(example.replace("safe = true\nmax_off_s = 300", "safe = false"), tmp_path)


def test_spikes_holes_and_a_log_of_one_row_a_minute_do_little_harm():
    day = hours_of("lff_switched", 2)
    day.columns["do_mg_l"][50::70] += 1.5
    day.columns["do_mg_l"][9::31] = np.nan
    assert rms(errors(day, analyze(day))[0]) < 5
    day = hours_of("lff", 4)
    sparse = PRINCIPLE.analyze(rows(day, slice(None, None, 12)), LffSettings(**TANK))
    assert errors(day, rates_of(sparse))[1].mean() > 0.8


def test_what_is_not_measured_is_flagged():
    day = hours_of("lff_switched", 1)
    del day.columns["do_in_mg_l"], day.columns["temperature_c"]
    assert {"do_in_assumed", "temperature_assumed"} <= {*analyze(day)[-1].fields["flags"]}
    assert analyze(day, do_in_mg_l=1.0, temperature_c=17.0)[-1].fields["flags"] == []


def test_after_a_restart_rates_need_no_new_stop_of_the_air():
    day = hours_of("lff", 2, step_every_s=900.0)
    first, restored = (PRINCIPLE.estimator(LffSettings(**TANK)) for _ in range(2))
    replay(first, rows(day, day.time_s < 6000))
    restored.restore(json.loads(json.dumps(first.memory())))
    error = errors(day, replay(restored, rows(day, day.time_s > 6300)))[0]
    assert len(error) >= 9
    assert rms(error) < 6


@settings(max_examples=20)
@given(
    st.sampled_from([0.0, 0.02, 30.0]),
    st.sampled_from([0.0, 0.1, 0.7]),
    st.sampled_from([0.01, 10.0, 900.0]),
    st.sampled_from(["air", "air_flow_l_h"]),
    st.integers(0, 1000),
)
def test_any_samples_give_finite_numbers_or_none(noise, missing, step_s, air, seed):
    random = np.random.default_rng(seed)
    given_kla = {"kla_per_h": 5.0} if seed % 2 else {}
    estimator, reports, time_s = PRINCIPLE.estimator(LffSettings(**TANK, **given_kla)), [], 1.8e9
    for row in range(90):
        time_s += step_s * random.uniform(0.5, 1.5)
        values = {"do_mg_l": random.normal(seed % 5, noise), air: row // (1 + seed % 30) % 2}
        kept = {name: value for name, value in values.items() if random.random() >= missing}
        reports += estimator.feed(Sample(time_s, kept))
    for rate in rates_of(reports + estimator.interrupt()):
        json.dumps(rate.fields, allow_nan=False)
        assert (rate.fields["r_o2_mg_l_h"] is None) == (rate.fields["quality"] == "bad")
