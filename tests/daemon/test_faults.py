"""The whole daemon in virtual time, when something goes wrong."""

import asyncio
import math
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from respd.base.errors import RespdError
from respd.principles.lss.cycle import LssCycle
from respd.principles.lss.estimator import LssEstimator
from respd.store.database import FILE_NAME, Database
from tests.support.configs import MINIMAL, config_from
from tests.support.node import Bench, stored_samples
from tests.support.virtual_time import run_virtual

REFILL = (Path(__file__).parents[2] / "examples/lss-refill.toml").read_text()


async def declining(bench):
    outputs = bench.rig.plants["r1"].outputs
    await bench.until(lambda: outputs.get("air") == 0, 400, 1)
    return outputs


@pytest.mark.parametrize(
    ("reading", "within_s", "cause"),
    [(math.nan, 4, "not_a_number"), (-999, 4, "out_of_range"), (5.0, 32, "exactly 5 for 30 s")],
)
def test_a_bad_or_frozen_reading_turns_the_air_on_until_it_is_sound(
    tmp_path, reading, within_s, cause
):
    async def scenario():
        async with Bench(config_from(MINIMAL, tmp_path)).running() as bench:
            outputs, stuck = await declining(bench), bench.rig.instruments["io"].wiring.stuck
            stuck["do"] = reading
            await bench.until(lambda: outputs["air"] == 1, within_s)
            await asyncio.sleep(100)
            (alarm,) = (await bench.command("r1", "status"))["alarms"]
            assert (alarm["name"], outputs["air"]) == ("stale_signal", 1)
            assert cause in alarm["message"]
            stuck.clear()
            await declining(bench)
        assert bench.events() == ["booted", "+stale_signal", "-stale_signal", "exited"]
        assert all(rate["quality"] != "good" for rate in bench.records("rate"))

    run_virtual(scenario())


def test_a_silent_probe_stops_the_pump_on_the_same_bus(tmp_path):
    async def scenario():
        async with Bench(config_from(REFILL, tmp_path)).running() as bench:
            outputs = bench.rig.plants["cell"].outputs
            await bench.until(lambda: outputs.get("pump"), 20)
            bench.rig.instruments["probe"].faults.silent = True
            await bench.until(lambda: not outputs["pump"], 6 + 3)
        last = stored_samples(bench.config, "cell")[-1]
        assert (last["do_mg_l"], last["quality"]) == (None, "bad")

    run_virtual(scenario())


def test_a_pump_is_stopped_on_time_and_the_cycle_carries_on(tmp_path):
    changes = "respirometers.cell = { rise_s = 500, poll_s = 7.0 }"

    async def scenario():
        async with Bench(config_from(REFILL, tmp_path, changes)).running() as bench:
            outputs = bench.rig.plants["cell"].outputs
            await bench.until(lambda: outputs.get("pump"), 20)
            assert await bench.until(lambda: not outputs["pump"], 91) > 89
            assert await bench.until(lambda: outputs["pump"], 200) > 170
        assert "+output_limit" in bench.events()

    run_virtual(scenario())


def test_a_pump_that_keeps_reaching_its_limit_is_paused_before_it_floods(tmp_path):
    async def scenario():
        bench = Bench(config_from(REFILL, tmp_path, "respirometers.cell.rise_s = 500"))
        async with bench.running():
            await asyncio.sleep(2000)
            status = await bench.command("cell", "status")
            assert (status["state"]["mode"], status["alarms"][0]["name"]) == (
                "paused",
                "output_limit",
            )
            pumped_s = 2 * sum(
                sample["pump"] == 1 for sample in stored_samples(bench.config, "cell")
            )
            assert pumped_s == pytest.approx(3 * 90, abs=6)
            await bench.command("cell", "resume")
            await bench.until(lambda: bench.rig.plants["cell"].outputs["pump"], 5)

    run_virtual(scenario())


def test_a_stop_that_cannot_reach_the_pump_says_so_and_keeps_trying(tmp_path):
    async def scenario():
        async with Bench(config_from(REFILL, tmp_path)).running() as bench:
            outputs, relays = bench.rig.plants["cell"].outputs, bench.rig.instruments["relays"]
            await bench.until(lambda: outputs.get("pump"), 20)
            relays.faults.silent = True
            reply = await bench.command("cell", "stop")
            assert (reply["error"], "relays.pump" in reply["message"]) == ("output_failed", True)
            await asyncio.sleep(60)
            relays.faults.silent = False
            await bench.until(lambda: not outputs["pump"], 4)
            await asyncio.sleep(10)
        assert bench.events() == ["booted", "stopped", "+output_fault", "-output_fault", "exited"]

    run_virtual(scenario())


@pytest.mark.parametrize("fault", ["power cut", "ignored write"])
def test_an_output_in_the_wrong_state_is_noticed(tmp_path, fault):
    async def scenario():
        async with Bench(config_from(MINIMAL, tmp_path)).running() as bench:
            device = bench.rig.instruments["io"]
            await asyncio.sleep(10)
            if fault == "power cut":
                device.power_cycle()
            else:
                device.wiring.stuck["air"] = 1
            await bench.until(lambda: "+output_fault" in bench.events(), 200, 1)
            assert bench.rig.plants["r1"].outputs["air"] == 1
            device.wiring.stuck.clear()
            await bench.until(lambda: "-output_fault" in bench.events(), 30, 1)
            await bench.until(lambda: bench.records("rate"), 600, 10)
            assert bench.records("rate")[-1]["flags"] == []

    run_virtual(scenario())


def test_a_pump_left_on_by_a_crash_is_stopped_even_if_the_database_is_unusable(tmp_path):
    async def scenario():
        bench = Bench(config_from(REFILL, tmp_path))
        outputs = bench.rig.plants["cell"].outputs
        async with bench.running(crash=True):
            await bench.until(lambda: outputs.get("pump"), 20)
        assert outputs["pump"] == 1
        with closing(sqlite3.connect(bench.config.data_dir / FILE_NAME)) as database:
            database.execute("PRAGMA user_version = 99")
        with pytest.raises(RespdError, match="needs a newer respd"):
            await bench.running().__aenter__()
        assert outputs["pump"] == 0

    run_virtual(scenario())


def test_a_full_disk_stops_no_cycle_and_loses_nothing(tmp_path, monkeypatch):
    def full(self, batch):
        raise sqlite3.OperationalError("database or disk is full")

    async def scenario():
        async with Bench(config_from(MINIMAL, tmp_path)).running() as bench:
            with monkeypatch.context() as patch:
                patch.setattr(Database, "write", full)
                await asyncio.sleep(700)
                (alarm,) = (await bench.command("r1", "status"))["alarms"]
                assert "disk is full" in alarm["message"]
                assert "not on disk" in (await bench.command("r1", "start"))["warning"]
            await asyncio.sleep(9.5)
        assert len(bench.records("rate")) >= 2
        assert len(stored_samples(bench.config, "r1")) == 710
        assert bench.events() == ["booted", "+storage_failed", "-storage_failed", "exited"]

    run_virtual(scenario())


@pytest.mark.parametrize(
    ("part", "method", "alarm"),
    [(LssCycle, "step", "cycle_failed"), (LssEstimator, "feed", "estimator_failed")],
)
def test_a_bug_raises_an_alarm_and_the_daemon_recovers(tmp_path, monkeypatch, part, method, alarm):
    async def scenario():
        async with Bench(config_from(MINIMAL, tmp_path)).running() as bench:
            outputs = await declining(bench)
            with monkeypatch.context() as patch:
                patch.setattr(part, method, lambda self, sample: 1 / 0)
                await asyncio.sleep(30)
                assert outputs["air"] == (part is LssCycle)
            await asyncio.sleep(600)
        assert bench.events() == ["booted", f"+{alarm}", f"-{alarm}", "exited"]

    run_virtual(scenario())


TWO_CELLS = """
[devices.relays.channels]
other = { table = "coil", register = 1 }
[outputs]
"relays.pump" = { max_on_s = 8, min_rest_s = 5, never_with = ["relays.other"] }
"relays.other" = { safe = false, max_on_s = 8 }
[respirometers]
cell = { rise_s = 12, decline_s = 4 }
[respirometers.twin]
principle = "lss"
renewal = "refill"
temperature_c = 20
rise_s = 5
decline_s = 9
signals = { do = "probe.do", pump = "relays.other" }
"""
MISHAPS = st.tuples(
    st.sampled_from(["start", "stop", "pause", "resume", "probe", "lost", "corrupt", "late"]),
    st.floats(0, 20),
)


@settings(max_examples=15)
@given(mishaps=st.lists(MISHAPS, max_size=8))
def test_no_mishaps_breach_a_limit_or_leave_a_pump_on(tmp_path_factory, mishaps):
    async def scenario():
        bench, switches = Bench(config_from(REFILL, tmp_path_factory.mktemp("x"), TWO_CELLS)), []
        probe, relays = bench.rig.instruments.values()
        write, now = relays.wiring.write, asyncio.get_running_loop().time
        relays.wiring.write = lambda *args: (write(*args), switches.append((now(), *args)))
        relays.faults.late_by_s = 1.5
        with suppress(RespdError):
            async with bench.running():
                for mishap, wait_s in mishaps:
                    await asyncio.sleep(wait_s)
                    if mishap == "probe":
                        probe.faults.silent = not probe.faults.silent
                    elif mishap in ("lost", "corrupt", "late"):
                        setattr(relays.faults, f"{mishap}_replies", 1)
                    else:
                        await bench.command("cell", mishap)
                await asyncio.sleep(30)
        return switches

    on_since, off_since = {}, {"pump": -math.inf}
    for time_s, name, value in run_virtual(scenario()):
        if value:
            on_since.setdefault(name, time_s)
            assert len(on_since) == 1
            assert name != "pump" or time_s - off_since["pump"] >= 5
        elif name in on_since:
            # A stop can be held up by a timeout and its quiet time.
            assert time_s - on_since.pop(name) <= 8 + 2.5
            off_since[name] = time_s
    assert on_since == {}


def test_air_that_goes_off_unseen_is_found_before_its_rates_are_published(tmp_path):
    async def scenario():
        changes = {
            "outputs": {"io.air": {"verify_s": 600}},
            "respirometers": {"r1": {"principle": "lfs", "poll_s": 5.0, "kla_per_h": 45.0}},
        }
        lfs = {"do_low_mg_l": None, "do_high_mg_l": None, "interruption_every_s": 0.0}
        changes["respirometers"]["r1"] |= lfs
        async with Bench(config_from(MINIMAL, tmp_path, changes)).running() as bench:
            await asyncio.sleep(700)
            bench.rig.instruments["io"].wiring.write("air", 0)
            await bench.until(lambda: "+output_fault" in bench.events(), 40, 1)

    run_virtual(scenario())
