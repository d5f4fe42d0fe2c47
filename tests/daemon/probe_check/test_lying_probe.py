"""A probe that is lifted or stuck, sludge that stops, and an inverted valve, with no config."""

import asyncio
import math

import pytest

from respd.daemon.probe_check.check import ProbeCheck
from respd.daemon.probe_check.expectation import Rig
from tests.daemon.probe_check.rigs import CheckedLss, ProbeBench, probe_of_kind
from tests.support.virtual_time import run_virtual

WITHIN_S = 300
CAUSES = {"lift": "probe_failed", "stick": "probe_failed", "poison": "respiration_stopped"}
# The rate, the settings and kLa of rigs whose cycles take about a minute.
ONE_MINUTE = {
    "limits": (240, {}, 150.0),
    "narrow limits": (90, {"do_low_mg_l": 5.0, "do_high_mg_l": 5.5}, 60.0),
    "fixed times": (120, {"rise_s": 30.0, "decline_s": 30.0}, 120.0),
}
LOW_RATE = (60, {"rise_s": 30.0, "decline_s": 30.0}, 45.0)


def strike(rig, fault):
    if fault == "poison":
        rig.sludge.resting_mg_l_h = 0.0
    elif fault == "flicker":
        rig.probe.stick(0.1)
    else:
        getattr(rig.probe, fault)()


def lss(folder, **tables):
    return ProbeBench(folder, 240, {"poll_s": 2.0}, {"kla_per_h": 150.0}, **tables)


def lfs(folder, kind="plain", **settings):
    settings = {"principle": "lfs", "poll_s": 2.0, "interruption_drop_mg_l": 1.0, **settings}
    simulation = {"kla_per_h": 40.0, "initial_do_mg_l": 7.6, "probe": probe_of_kind(kind, 0)}
    return ProbeBench(folder, 60, settings, simulation)


def good(rates):
    return [rate["r_o2_mg_l_h"] for rate in rates if rate["quality"] == "good"]


def strike_lss(cycle, kind, fault, seed):
    """Return the rig at its verdict, and the times from the fault to the alarm and the verdict."""
    rate, settings, kla = cycle
    simulation = {"kla_per_h": kla, "seed": seed, "probe": probe_of_kind(kind, seed)}
    rig = CheckedLss(rate, settings, simulation)
    assert rig.run(600 + 13 * seed) is None
    struck_s = rig.time_s
    strike(rig, fault)
    found = rig.run(1200)
    # Where a lifted probe and stopped sludge look alike, the message names both.
    cause = CAUSES.get(fault, "probe_failed")
    assert found == cause or (found and "looks the same" in rig.check.verdict.message)
    return rig, rig.alarmed_s - struck_s, rig.time_s - struck_s


@pytest.mark.parametrize("fault", CAUSES)
@pytest.mark.parametrize("cycle", ONE_MINUTE)
def test_the_cause_is_named_within_five_minutes_wherever_in_the_cycle_it_begins(cycle, fault):
    for seed in range(4):
        rig, _, verdict_s = strike_lss(ONE_MINUTE[cycle], "plain", fault, seed)
        assert (rig.check.verdict.cause, verdict_s <= WITHIN_S) == (CAUSES[fault], True)


@pytest.mark.parametrize("fault", ["lift", "stick"])
@pytest.mark.parametrize("cycle", ONE_MINUTE)
@pytest.mark.parametrize("kind", ["lab", "plant", "coarse"])
def test_so_is_a_rough_probe_that_fails(kind, cycle, fault):
    _, _, verdict_s = strike_lss(ONE_MINUTE[cycle], kind, fault, 0)
    assert verdict_s <= WITHIN_S


@pytest.mark.parametrize("kind", ["lab", "plant", "coarse"])
def test_stopped_sludge_behind_a_rough_probe_raises_an_alarm_before_its_cause_is_known(kind):
    rig, alarm_s, verdict_s = strike_lss(ONE_MINUTE["limits"], kind, "poison", 0)
    assert rig.check.verdict.cause == "respiration_stopped"
    assert alarm_s <= WITHIN_S
    assert alarm_s < verdict_s <= 420


@pytest.mark.parametrize(
    ("cycle", "seed"), [("limits", 15), ("narrow limits", 15), ("fixed times", 8)]
)
def test_a_rounded_probe_that_begins_to_flicker_is_named_within_five_minutes(cycle, seed):
    _, _, verdict_s = strike_lss(ONE_MINUTE[cycle], "coarse", "flicker", seed)
    assert verdict_s <= WITHIN_S


@pytest.mark.parametrize(("kind", "seed"), [("plant", 3), ("plant", 7), ("coarse", 13)])
def test_a_waver_of_the_reading_does_not_undo_the_wait_for_a_stop(kind, seed):
    _, alarm_s, _ = strike_lss(ONE_MINUTE["narrow limits"], kind, "poison", seed)
    assert alarm_s <= WITHIN_S


def test_the_jump_of_a_lifted_probe_shows_through_coarse_rounding():
    _, _, verdict_s = strike_lss(ONE_MINUTE["narrow limits"], "coarse", "lift", 29)
    assert verdict_s <= WITHIN_S


@pytest.mark.parametrize("flicker_mg_l", [0.0, 0.1])
def test_a_routine_test_finds_a_probe_whose_swing_was_lost_in_its_rounding(flicker_mg_l):
    rate, settings, kla = LOW_RATE
    rig = CheckedLss(rate, settings, {"kla_per_h": kla, "probe": probe_of_kind("coarse", 1)})
    assert rig.run(1800) is None
    rig.probe.stick(flicker_mg_l)
    assert rig.run(900) == "probe_failed"


@pytest.mark.parametrize("fault", ["lift", "stick"])
def test_a_probe_too_slow_for_its_cycles_is_tested_seldom_yet_found_in_time(tmp_path, fault):
    async def scenario():
        rate, settings, kla = ONE_MINUTE["fixed times"]
        simulation = {"kla_per_h": kla, "probe": probe_of_kind("plant", 4), "seed": 4}
        async with ProbeBench(
            tmp_path, rate, {"poll_s": 2.0, **settings}, simulation
        ).running() as rig:
            await asyncio.sleep(1200)
            assert rig.events().count("probe_check_started") <= 2
            strike(rig, fault)
            await rig.until(lambda: rig.alarms, WITHIN_S, 5)
            assert rig.alarms == ["probe_failed"]

    run_virtual(scenario())


@pytest.mark.parametrize(("decline_s", "is_tested"), [(30.0, True), (5.0, False)])
def test_a_collapsed_rate_starts_a_test_if_its_decline_should_have_shown_a_fall(
    decline_s, is_tested
):
    rate, settings, kla = LOW_RATE
    rig = CheckedLss(rate, settings, {"kla_per_h": kla, "probe": probe_of_kind("coarse", 1)})
    rig.run(1000)
    rig.is_told_rate, tests = False, rig.tests
    collapsed = {"r_o2_mg_l_h": 0.0, "r_o2_sd": 1.0, "quality": "good", "decline_s": decline_s}
    assert rig.check.doubts_rate(collapsed, rig.time_s)
    rig.run(10)
    assert rig.tests - tests == is_tested


def test_a_probe_that_was_lifted_in_a_gap_of_the_readings_is_not_taken_for_stopped_sludge():
    settings = {"poll_s": 10.0, "rise_s": 120.0, "decline_s": 300.0}
    rig = CheckedLss(25, settings, {"kla_per_h": 20.0, "seed": 0})
    rig.run(3000)
    rig.probe.lift()
    rig.check.interrupt()
    rig.time_s += 450
    assert rig.run(900) == "probe_failed"


def test_a_rate_is_not_good_if_its_cycle_was_lost_in_the_rounding():
    rate, settings, kla = LOW_RATE
    good_rate = {"r_o2_mg_l_h": rate, "r_o2_sd": 2.0, "quality": "good"}
    for kind, is_doubted in (("plain", False), ("coarse", True)):
        rig = CheckedLss(rate, settings, {"kla_per_h": kla, "probe": probe_of_kind(kind, 1)})
        rig.run(500)
        assert not rig.check.is_testing
        assert rig.check.doubts_rate(good_rate, rig.time_s) == is_doubted


@pytest.mark.parametrize(
    ("fault", "do_mg_l", "within_s"), [("stick", 2.0, 300), ("stick", 5.0, 300), ("lift", 9.0, 420)]
)
def test_a_probe_that_is_faulty_from_the_start_is_found(fault, do_mg_l, within_s):
    rig = CheckedLss(60, {}, {"kla_per_h": 45.0, "initial_do_mg_l": do_mg_l, "seed": 0})
    strike(rig, fault)
    assert rig.run(within_s) == "probe_failed"


@pytest.mark.parametrize("fault", CAUSES)
def test_lss_gets_its_air_back_gives_no_good_rate_and_resumes_after_the_repair(tmp_path, fault):
    async def scenario():
        async with lss(tmp_path).running() as rig:
            await asyncio.sleep(240)
            await rig.until_air_is(False)
            await asyncio.sleep(8)
            struck_s = rig.clock_s()
            strike(rig, fault)
            await rig.until(lambda: rig.alarms and rig.is_aerated, WITHIN_S, 2)
            assert rig.alarms == [CAUSES[fault]]
            await asyncio.sleep(400)
            assert (rig.alarms, rig.plant.do_mg_l > 7) == ([CAUSES[fault]], True)
            assert good(rig.rates_since(struck_s)) == []
            rig.probe.repair()
            rig.sludge.resting_mg_l_h = 240
            await rig.until(lambda: not rig.alarms, 700, 10)
            repaired_s = rig.clock_s()
            await asyncio.sleep(300)
        rates = rig.rates_since(repaired_s)
        assert rates[-1]["r_o2_mg_l_h"] == pytest.approx(240, rel=0.1)
        assert not {"probe_unverified", *CAUSES.values()} & set(rates[-1]["flags"])
        events = rig.events()
        assert events.count(f"+{CAUSES[fault]}") == 1
        assert events.count("+no_uptake_seen") == events.count("-no_uptake_seen")
        if fault == "poison":
            assert events.index("+no_uptake_seen") < events.index("+respiration_stopped")

    run_virtual(scenario())


@pytest.mark.parametrize("fault", CAUSES)
def test_lfs_raises_the_alarm_and_gives_no_good_rate_that_is_wrong(tmp_path, fault):
    async def scenario():
        async with lfs(tmp_path).running() as rig:
            await rig.until(lambda: good(rig.records("rate")), 3600, 120)
            struck_s = rig.clock_s()
            strike(rig, fault)
            if fault == "stick":
                rig.sludge.feed(60, 900)
                await rig.command("r1", "addition", volume_ml=10)
            await rig.until(
                lambda: rig.alarms and rig.is_aerated, WITHIN_S + 60 * (fault == "poison"), 5
            )
            assert rig.alarms == [CAUSES[fault]]
            await asyncio.sleep(200)
        assert good(rig.rates_since(struck_s + 10)) == []

    run_virtual(scenario())


@pytest.mark.parametrize(("fault", "after_s"), [("lift", 150), ("stick", 20)])
def test_a_fault_that_passes_before_any_test_flags_the_figures_around_it(tmp_path, fault, after_s):
    async def scenario():
        async with lfs(tmp_path, interruption_every_s=0.0, kla_per_h=40.0).running() as rig:
            await asyncio.sleep(600)
            rig.sludge.feed(100, 400)
            await rig.command("r1", "addition", volume_ml=1)
            await asyncio.sleep(after_s)
            struck_s = rig.clock_s()
            strike(rig, fault)
            await asyncio.sleep(26)
            rig.probe.repair()
            await rig.until(lambda: rig.records("result"), 3600, 120)
        rates = rig.rates_since(struck_s)
        assert all("probe_disturbed" in r["flags"] or r["quality"] == "bad" for r in rates[:8])
        assert not any("probe_disturbed" in rate["flags"] for rate in rates[24:])
        assert rates[20]["r_o2_mg_l_h"] == pytest.approx(160, rel=0.1)
        assert "probe_disturbed" in rig.records("result")[0]["flags"]
        assert "probe_check_started" not in rig.events()

    run_virtual(scenario())


@pytest.mark.parametrize("fault", ["lift", "stick"])
def test_lfs_that_must_not_interrupt_its_air_finds_the_probe_without_doing_so(tmp_path, fault):
    async def scenario():
        async with lfs(tmp_path, interruption_every_s=0.0, kla_per_h=40.0).running() as rig:
            await asyncio.sleep(900)
            strike(rig, fault)
            await rig.until(lambda: rig.alarms or not rig.is_aerated, WITHIN_S + 30, 2)
            assert (rig.alarms, rig.is_aerated) == (["probe_failed"], True)
            rig.probe.repair()
            await rig.until(lambda: not rig.alarms, 400, 10)

    run_virtual(scenario())


@pytest.mark.parametrize(("flicker_mg_l", "within_s"), [(0.01, WITHIN_S), (0.0, 600)])
def test_lfs_finds_a_quiet_probe_that_sticks_at_rest(tmp_path, flicker_mg_l, within_s):
    async def scenario():
        async with lfs(tmp_path, "quiet", poll_s=5.0).running() as rig:
            await rig.until(lambda: good(rig.records("rate")), 3600, 120)
            rig.probe.stick(flicker_mg_l)
            await rig.until(lambda: rig.alarms, within_s, 5)
            assert rig.alarms == ["probe_failed"]

    run_virtual(scenario())


@pytest.mark.parametrize("after_s", [30, 100])
def test_lfs_soon_doubts_a_quiet_probe_that_sticks_in_a_respirogram(tmp_path, after_s):
    async def scenario():
        async with lfs(tmp_path, "quiet", poll_s=5.0).running() as rig:
            await rig.until(lambda: good(rig.records("rate")), 3600, 120)
            rig.sludge.feed(60, 900)
            await rig.command("r1", "addition", volume_ml=10)
            await asyncio.sleep(after_s)
            struck_s = rig.clock_s()
            rig.probe.stick(0.0)
            await asyncio.sleep(600)
        assert good(rig.rates_since(struck_s + 200)) == []

    run_virtual(scenario())


def test_lfs_that_may_not_test_a_quiet_probe_doubts_it_after_half_an_hour():
    check = ProbeCheck(Rig(10.0, False, False, 9.09, 3.0, 600.0, math.inf))
    rate = {"r_o2_mg_l_h": 20.0, "kla_per_h": 20.0, "s_star_mg_l": 9.1, "quality": "good"}
    doubted_s = []
    for time_s in range(0, 2400, 10):
        check.step(time_s, 8.1, is_on=True, is_wanted=True, is_resting=True)
        doubted_s += [time_s] if check.doubts_rate(rate, time_s) else []
    assert doubted_s == list(range(1810, 2400, 10))
    assert check.verdict is None


def test_lfs_that_may_not_test_a_quiet_probe_soon_doubts_one_whose_last_digit_stops():
    check = ProbeCheck(Rig(10.0, False, False, 9.09, 3.0, 600.0, math.inf))
    rate = {"r_o2_mg_l_h": 20.0, "kla_per_h": 20.0, "s_star_mg_l": 9.1, "quality": "good"}
    doubted_s = []
    for time_s in range(0, 1500, 10):
        do_mg_l = 8.11 if time_s < 1000 and time_s % 40 == 0 else 8.1
        check.step(time_s, do_mg_l, is_on=True, is_wanted=True, is_resting=True)
        doubted_s += [time_s] if check.doubts_rate(rate, time_s) else []
    assert doubted_s == list(range(1280, 1500, 10))


def test_a_failed_probe_outlasts_a_restart_and_ends_with_the_run(tmp_path):
    async def scenario():
        rig = lss(tmp_path)
        async with rig.running():
            await asyncio.sleep(240)
            rig.probe.lift()
            await rig.until(lambda: rig.alarms, WITHIN_S, 5)
        async with rig.running():
            await asyncio.sleep(20)
            assert (rig.alarms, rig.node.stations["r1"].state.has_fault) == (["probe_failed"], True)
            assert (await rig.command("r1", "stop"))["ok"]
            assert (rig.alarms, rig.is_aerated) == ([], True)

    run_virtual(scenario())


def test_a_closed_cell_that_ran_out_of_oxygen_resumes_after_the_repair(tmp_path):
    async def scenario():
        cell = {"renewal": "refill", "poll_s": 5.0, "signals": {"air": None, "pump": "io.air"}}
        rig = ProbeBench(tmp_path, 120, cell, {}, outputs={"io.air": {"safe": False}})
        async with rig.running():
            await asyncio.sleep(400)
            rig.probe.stick()
            await rig.until(lambda: rig.alarms and rig.plant.do_mg_l < 0.1, 900, 5)
            rig.probe.repair()
            await rig.until(lambda: not rig.alarms, WITHIN_S, 5)

    run_virtual(scenario())


def test_the_check_can_be_turned_off(tmp_path):
    async def scenario():
        async with lss(tmp_path, alarms={"probe_failed": {"enabled": False}}).running() as rig:
            await asyncio.sleep(240)
            rig.probe.lift()
            await asyncio.sleep(WITHIN_S)
            assert (rig.alarms, rig.is_aerated) == ([], False)

    run_virtual(scenario())


@pytest.mark.parametrize("principle", ["lss", "lfs"])
def test_an_inverted_valve_is_named_and_held_so_that_air_flows(tmp_path, principle):
    async def scenario():
        settings = {"principle": principle, "poll_s": 2.0}
        rig = ProbeBench(tmp_path, 90, settings, {"kla_per_h": 45.0, "initial_do_mg_l": 5.0})
        rig.invert_the_valve()
        async with rig.running():
            await rig.until(lambda: rig.alarms, WITHIN_S, 5)
            await asyncio.sleep(900)
            assert (rig.alarms, rig.plant.do_mg_l > 4) == (["air_inverted"], True)
        assert "-air_inverted" not in rig.events()
        assert {rate["quality"] for rate in rig.records("rate")} <= {"bad"}

    run_virtual(scenario())


@pytest.mark.soak
@pytest.mark.parametrize("kind", ["plain", "lab", "plant", "coarse"])
def test_the_time_to_the_alarm(kind):
    """Print the longest times for each cycle and fault. Every fault must be found and named."""
    for name, cycle in (ONE_MINUTE | {"fixed times, low rate": LOW_RATE}).items():
        # A rounded probe that is stuck may also flicker by its own coarse step.
        for fault in [*CAUSES, "flicker"] if kind == "coarse" else CAUSES:
            _, alarms_s, verdicts_s = zip(
                *(strike_lss(cycle, kind, fault, seed) for seed in range(16)), strict=True
            )
            late = sum(alarm_s > WITHIN_S for alarm_s in alarms_s)
            print(
                f"\n{kind}, {name}, {fault}: alarm {max(alarms_s):.0f} s ({late} of 16 late), "
                f"cause {max(verdicts_s):.0f} s"
            )
            if fault != "poison" and kind != "coarse":
                assert max(verdicts_s) <= WITHIN_S
