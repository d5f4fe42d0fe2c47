"""Healthy rigs raise no alarm of the probe check, whatever their rate, cycle and probe.

The sludge is fed every hour with up to fifteen times its resting rate, which then ends at once.
"""

import asyncio
import random

import pytest

from tests.daemon.probe_check.rigs import ALARMS, CheckedLss, ProbeBench, probe_of_kind
from tests.support.configs import MINIMAL, config_from
from tests.support.node import Bench
from tests.support.virtual_time import run_virtual

HOUR_S = 3600
RATES_MG_L_H = (0.7, 1.5, 3, 6, 12, 25, 60)
PROBES = ("plain", "quiet", "lab", "plant", "coarse")
CYCLES = (
    {},
    {"do_low_mg_l": 5.0, "do_high_mg_l": 5.5},
    {"do_low_mg_l": 2.0, "do_high_mg_l": 7.0},
    {"rise_s": 30.0, "decline_s": 30.0},
    {"rise_s": 120.0, "decline_s": 300.0},
)


def draw(seed):
    """Return a source of chance, a resting rate, a time between polls, and a simulation's table."""
    chance = random.Random(seed)
    simulation = {
        "kla_per_h": chance.choice([20.0, 45.0, 120.0]),
        "initial_do_mg_l": chance.choice([2.0, 5.0, 8.8]),
        "probe": probe_of_kind(PROBES[seed % len(PROBES)], seed),
        "seed": seed,
    }
    rate = RATES_MG_L_H[seed % len(RATES_MG_L_H)]
    return chance, rate, chance.choice([1.0, 2.0, 5.0, 10.0]), simulation


def feed(sludge, chance):
    exogenous_mg_l_h = min(200, sludge.resting_mg_l_h * chance.choice([0, 1, 5, 15]))
    sludge.feed(exogenous_mg_l_h, chance.uniform(300, 1500))


def run_lss_check(seed, hours):
    chance, rate, poll_s, simulation = draw(seed)
    rig = CheckedLss(rate, {"poll_s": poll_s, **chance.choice(CYCLES)}, simulation)
    rig.plant.longest_step_s, rig.is_told_rate = 2.0, seed % 2 == 0
    for _ in range(hours):
        feed(rig.sludge, chance)
        rig.run(HOUR_S)
        assert rig.alarmed_s is None, (seed, rig.check.verdict)


def run_daemon(folder, principle, seed, hours):
    chance, rate, poll_s, simulation = draw(seed)
    settings = {"principle": principle, "poll_s": max(poll_s, 2.0)}
    if principle == "lss":
        settings |= chance.choice(CYCLES)
    elif seed % 3 == 0:
        settings |= {"interruption_every_s": 0.0, "kla_per_h": simulation["kla_per_h"]}

    async def scenario():
        async with ProbeBench(folder, rate, settings, simulation).running() as rig:
            rig.plant.longest_step_s = 2.0
            for _ in range(hours):
                feed(rig.sludge, chance)
                if chance.random() < 0.5:
                    await rig.command("r1", "addition", volume_ml=1)
                await asyncio.sleep(HOUR_S)
        return rig.records("event")

    events = run_virtual(scenario())
    assert [event["message"] for event in events if event.get("alarm") in ALARMS] == []
    return sum(event["event"] == "probe_check_started" for event in events)


def test_a_day_of_lss_rigs():
    for seed in range(12):
        run_lss_check(seed, 2)


def test_cycles_of_a_few_seconds_call_for_no_test(tmp_path):
    async def scenario():
        changes = "respirometers.r1 = { poll_s = 0.2, rise_s = 1.0, decline_s = 2.0 }"
        bench = Bench(config_from(MINIMAL, tmp_path, f"{changes}\nsimulation.r1.seed = 1"))
        async with bench.running():
            await asyncio.sleep(150)
        return bench.events()

    assert "probe_check_started" not in run_virtual(scenario())


def test_two_hours_of_lfs_with_a_rough_probe(tmp_path):
    run_daemon(tmp_path, "lfs", 8, 2)


def test_a_high_span_under_strong_steady_air_is_not_taken_for_stopped_sludge(tmp_path):
    # This probe reads 2.8 % high, which at a kLa of 120 hides the whole resting rate.
    run_daemon(tmp_path, "lfs", 33, 1)


@pytest.mark.soak
def test_a_month_of_lss_rigs_without_the_daemon():
    for seed in range(1000, 1240):
        run_lss_check(seed, 3)


@pytest.mark.soak
@pytest.mark.parametrize("principle", ["lss", "lfs"])
@pytest.mark.parametrize("seed", range(28))
def test_a_week_of_rigs_in_the_daemon(tmp_path, principle, seed):
    # A test of the probe is no alarm, but it costs a measurement, so it must be rare.
    assert run_daemon(tmp_path, principle, seed, 3) <= 12
