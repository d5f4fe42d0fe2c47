"""The whole daemon measures kLa again when a detergent or fouling has moved it."""

import asyncio

import pytest

from respd.base.records import event
from tests.support.analyser import EXAMPLES
from tests.support.configs import config_from
from tests.support.node import Bench
from tests.support.virtual_time import run_virtual

# The share of COD that is respired, for the simulator's yield of 0.67, times the example's dose.
TRUE_BOD_MG_L = 0.33 * 20


def run_example(tmp_path, seconds, changes):
    """Return the events, the results, the rates and the true kLa at the end."""
    changes = f"""
        respirometers.r1.poll_s = 5.0
        outputs."io.air".verify_s = 60
        simulation.r1.dosing.every_s = 99999.0
        {changes}"""
    config = config_from((EXAMPLES / "lfs.toml").read_text(), tmp_path, changes)

    async def run():
        bench = Bench(config)
        plant = bench.rig.plants["r1"]
        plant.longest_step_s = 1.0
        async with bench.running():
            await asyncio.sleep(seconds)
        true_kla = plant.kla_per_h + plant.scenario.surface_kla_per_h
        return bench.events(), bench.records("result"), bench.records("rate"), true_kla

    return run_virtual(run())


@pytest.mark.parametrize("factor", [0.7, pytest.param(0.8, marks=pytest.mark.soak)])
def test_a_detergent_is_found_and_the_result_spans_both_values(tmp_path, factor):
    changes = f"simulation.r1.dosing.kla_factor = {factor}"
    events, (result,), rates, true_kla = run_example(tmp_path, 5200, changes)
    assert events.count("kla_doubted") == 1
    assert rates[-1]["kla_per_h"] == pytest.approx(true_kla, rel=0.1)
    # While kLa is measured again and afterwards, the sludge is at rest.
    for rate in rates[-120:]:
        if rate["quality"] == "good":
            assert rate["r_exo_mg_l_h"] == pytest.approx(0, abs=3.5 * rate["r_exo_total_sd"])
    assert rates[-1]["quality"] == "good"
    assert ("kla_changed" in result["flags"], result["quality"]) == (True, "uncertain")
    assert result["bod_st_mg_l"] == pytest.approx(TRUE_BOD_MG_L, rel=0.1)
    assert result["kla_before_per_h"] == pytest.approx(60, rel=0.1)
    change = result["kla_before_per_h"] / result["kla_per_h"] - 1
    assert 2 * result["kla_total_sd"] > change * result["kla_per_h"]
    assert 2 * result["bod_st_total_sd"] > change * result["bod_st_mg_l"]


def test_fouling_is_followed_between_the_scheduled_interruptions(tmp_path):
    changes = "simulation.r1.fouling_per_h = 0.15\nsimulation.r1.dosing.first_s = 99999.0"
    events, results, rates, true_kla = run_example(tmp_path, 5400, changes)
    assert ("kla_doubted" in events, results) == (True, [])
    # The first kLa would by now be 25 % too high.
    assert rates[-1]["kla_per_h"] == pytest.approx(true_kla, rel=0.1)


@pytest.mark.soak
def test_a_measured_warming_and_a_storage_tail_call_for_no_interruption(tmp_path):
    changes = """
        simulation.r1.warming_c_per_h = 1.0
        simulation.r1.dosing.stored_share = 0.2
        simulation.r1.dosing.storage_s = 700.0"""
    events, (result,), _, _ = run_example(tmp_path, 6000, changes)
    assert events.count("kla_updated") == 1
    assert result["bod_st_mg_l"] == pytest.approx(TRUE_BOD_MG_L, rel=0.1)
    assert result["quality"] == "good"


def test_the_daemon_interrupts_the_air_when_the_estimator_doubts_kla(tmp_path):
    changes = "respirometers.r1.poll_s = 5.0\nsimulation.r1.dosing.first_s = 99999.0"
    config = config_from((EXAMPLES / "lfs.toml").read_text(), tmp_path, changes)

    async def run():
        async with Bench(config).running() as bench:
            await bench.until(lambda: "kla_updated" in bench.events(), 2400, 30)
            await asyncio.sleep(300)
            station = bench.node.stations["r1"]
            station.reporter.report([event(station.runner._clock.now(), "kla_doubted", "")])
            await bench.until(lambda: station.state.phase == "interruption", 60, 5)

    run_virtual(run())
