"""Doses through the whole daemon, by a relay and by both pumps that measure for themselves."""

import asyncio
import sqlite3

import pytest

from respd.daemon.dosing.dosing import Dose
from respd.store.database import Database
from respd_drivers.base import RefusedError
from respd_simulators.instruments.new_era_ne1000 import Phase
from tests.support.configs import MINIMAL, config_from
from tests.support.node import Bench, stored_samples
from tests.support.virtual_time import run_virtual

PUMPS = {
    "relay": ("modbus-rtu", 'driver = "waveshare-relay", address = 1', "relay1", 30),
    "atlas": ("serial", 'driver = "atlas-ezo-pmp"', "run", 105),
    "syringe": ("serial", 'driver = "new-era-ne1000", flow_ml_min = 30', "run", 30),
}
each_pump = pytest.mark.parametrize("kind", PUMPS)


class DosingBench(Bench):
    def __init__(self, kind, folder):
        protocol, device, channel, flow = PUMPS[kind]
        changes = f"""
            buses.second = {{ protocol = "{protocol}", path = "unused" }}
            devices.p = {{ bus = "second", {device} }}
            outputs."p.{channel}" = {{ safe = false, max_on_s = 100, min_rest_s = 5 }}
            [pumps.feed]
            output = "p.{channel}"
            respirometer = "r1"
            flow_ml_min = {flow}
            max_dose_ml = 40
        """
        super().__init__(config_from(MINIMAL, folder, changes))
        self.pump, self._ml_per_s = self.rig.instruments["p"], flow / 60
        self.spells = []
        write = self.pump.wiring.write
        self.pump.wiring.write = lambda name, value: (write(name, value), self._note(value))

    def _note(self, value):
        if value and not self.is_pumping():
            self.spells.append([self._loop.time(), None])
        elif not value and self.is_pumping():
            self.spells[-1][1] = self._loop.time()

    def is_pumping(self):
        return bool(self.spells) and self.spells[-1][1] is None

    def pumped_ml(self):
        """The true volume of each spell."""
        return pytest.approx(
            [(end - start) * self._ml_per_s for start, end in self.spells], abs=0.02
        )

    async def dose(self, volume_ml, **fields):
        await asyncio.sleep(10)
        return await self.command("r1", "dose", pump="feed", volume_ml=volume_ml, **fields)

    async def result(self, count=1):
        await self.until(lambda: len(self.records("result")) == count, 200, 1)
        return self.records("result")[-1]


@each_pump
def test_a_dose_is_stored_first_delivered_once_and_logged_with_the_samples(tmp_path, kind):
    async def scenario():
        async with DosingBench(kind, tmp_path).running() as bench:
            reply = await bench.dose(12.5, id="d1")
            await bench.until(bench.is_pumping, 5, 0.001)
            assert bench.events()[-1] == "dose_intended"
            assert (await bench.command("r1", "dose", pump="feed", volume_ml=1))["error"] == "busy"
            result = await bench.result()
            assert await bench.dose(12.5, id="d1") == reply
            await asyncio.sleep(60)
        assert bench.pumped_ml() == [12.5]
        assert (result["outcome"], result["quality"], result["command_id"]) == (
            "delivered",
            "good",
            "d1",
        )
        assert result["volume_ml"] == pytest.approx(12.5, abs=0.02)
        assert [s["dose_l"] for s in stored_samples(bench.config, "r1") if "dose_l" in s] == [
            0.0125
        ]
        assert bench.events() == ["booted", "dose_intended", "exited"]

    run_virtual(scenario())


@pytest.mark.parametrize(
    ("kind", "start", "outcome"),
    [
        ("relay", b"\x05\x02\x00", "unknown"),
        ("atlas", b"D,20", "delivered"),
        ("syringe", b"RUN", "delivered"),
    ],
)
def test_a_dose_whose_reply_is_lost_goes_out_exactly_once(tmp_path, kind, start, outcome):
    async def scenario():
        async with DosingBench(kind, tmp_path).running() as bench:
            starts, answer = [], bench.pump.answer

            def lose_the_reply(request, *rest):
                return starts.append(request) if start in request else answer(request, *rest)

            bench.pump.answer = lose_the_reply
            await bench.dose(20)
            result = await bench.result()
            await asyncio.sleep(120)
            assert (len(starts), len(bench.spells), bench.is_pumping()) == (1, 1, False)
            assert result["outcome"] == outcome
            assert result["volume_ml"] == (None if outcome == "unknown" else 20)

    run_virtual(scenario())


@each_pump
@pytest.mark.parametrize("cause", ["stop", "bad probe"])
def test_a_dose_cut_short_reports_what_came_and_does_not_resume(tmp_path, kind, cause):
    async def scenario():
        async with DosingBench(kind, tmp_path).running() as bench:
            await bench.dose(40)
            await asyncio.sleep(8)
            if cause == "stop":
                assert (await bench.command("r1", "stop"))["ok"]
            else:
                bench.rig.instruments["io"].wiring.stuck["do"] = -999
                await asyncio.sleep(4)
            assert not bench.is_pumping()
            first = await bench.result()
            bench.rig.instruments["io"].wiring.stuck.clear()
            await bench.dose(2)
            await bench.result(2)
            assert (first["outcome"], first["quality"]) == ("partial", "uncertain")
            assert bench.pumped_ml() == [first["volume_ml"], 2]

    run_virtual(scenario())


@each_pump
def test_a_power_cut_at_the_pump_makes_the_outcome_unknown(tmp_path, kind):
    async def scenario():
        async with DosingBench(kind, tmp_path).running() as bench:
            await bench.dose(40)
            await asyncio.sleep(8)
            bench.pump.power_cycle()
            result = await bench.result()
            assert (result["outcome"], result["volume_ml"], len(bench.spells)) == (
                "unknown",
                None,
                1,
            )

    run_virtual(scenario())


@each_pump
def test_after_a_crash_the_pump_stops_by_itself_and_the_dose_is_not_repeated(tmp_path, kind):
    async def scenario():
        bench = DosingBench(kind, tmp_path)
        async with bench.running(crash=True):
            reply = await bench.dose(20, id="d1")
            await asyncio.sleep(3)
        assert bench.is_pumping()
        await asyncio.sleep(40)
        assert not bench.is_pumping()
        async with bench.running():
            assert await bench.dose(20, id="d1") == reply
            await asyncio.sleep(60)
        assert [result["outcome"] for result in bench.records("result")] == ["unknown"]
        assert len(bench.spells) == 1

    run_virtual(scenario())


def test_a_dose_that_cannot_be_stored_is_not_given(tmp_path, monkeypatch):
    def full(self, batch):
        raise sqlite3.OperationalError("database or disk is full")

    async def scenario():
        async with DosingBench("relay", tmp_path).running() as bench:
            with monkeypatch.context() as patch:
                patch.setattr(Database, "write", full)
                await bench.dose(5)
                await asyncio.sleep(30)
            assert ((await bench.result())["outcome"], bench.spells) == ("not_delivered", [])

    run_virtual(scenario())


@pytest.mark.parametrize(("delay_s", "outcome"), [(3, "delivered"), (20, "not_delivered")])
def test_a_pump_waits_until_a_slow_disk_has_its_intent(tmp_path, monkeypatch, delay_s, outcome):
    async def scenario():
        async with DosingBench("relay", tmp_path).running() as bench:
            await asyncio.sleep(10)
            loop = asyncio.get_running_loop()
            in_thread, disk_is_back = loop.run_in_executor, asyncio.Event()

            async def slowly(*call):
                await disk_is_back.wait()
                return await in_thread(*call)

            with monkeypatch.context() as patch:
                patch.setattr(loop, "run_in_executor", lambda *c: loop.create_task(slowly(*c)))
                sent = asyncio.create_task(bench.command("r1", "dose", pump="feed", volume_ml=5))
                await asyncio.sleep(delay_s)
                assert "dose_intended" not in bench.events()
                assert bench.spells == []
            disk_is_back.set()
            await sent
            assert (await bench.result())["outcome"] == outcome
            assert len(bench.spells) == (outcome == "delivered")

    run_virtual(scenario())


def test_a_dose_that_is_stopped_before_it_begins_moves_nothing(tmp_path):
    async def scenario():
        async with DosingBench("relay", tmp_path).running() as bench:
            await asyncio.sleep(10)
            dosing = bench.node.stations["r1"].dosing
            dosing.accept(Dose(id="d1", cmd="dose", pump="feed", volume_ml=5), "dose")
            dosing.abort()
            result = await bench.result()
        assert (result["outcome"], result["volume_ml"], bench.spells) == ("not_delivered", 0, [])

    run_virtual(scenario())


def test_nothing_is_dosed_during_a_fault(tmp_path):
    async def scenario():
        async with DosingBench("relay", tmp_path).running() as bench:
            stuck = bench.rig.instruments["io"].wiring.stuck
            stuck["do"] = -999
            refusal = await bench.dose(5)
            assert (refusal["ok"], refusal.get("error")) == (False, "wrong_mode")
            stuck.clear()
            assert (await bench.dose(2))["ok"]
            await bench.result()
        assert bench.pumped_ml() == [2]

    run_virtual(scenario())


@pytest.mark.parametrize("selected", [0, 1, 2])
def test_a_syringe_pump_gives_the_dose_and_not_its_stored_program(tmp_path, selected):
    async def scenario():
        bench = DosingBench("syringe", tmp_path)
        bench.pump.program[:3] = [Phase("RAT", 30.0, 3.0) for _ in range(3)]
        bench.pump.selected = selected
        async with bench.running():
            await bench.dose(10)
            assert (await bench.result())["outcome"] == "delivered"
        assert bench.pump.motor.pumped_ml == pytest.approx(10)

    run_virtual(scenario())


def test_a_pump_that_does_not_finish_is_stopped_and_the_alarm_ends_with_the_next_dose(tmp_path):
    async def scenario():
        async with DosingBench("atlas", tmp_path).running() as bench:
            await bench.dose(10.5)
            await bench.until(bench.is_pumping, 5)
            bench.pump.motor._timer.cancel()
            assert await bench.until(lambda: not bench.is_pumping(), 2 * 6 + 5.5) > 16
            assert (await bench.result())["outcome"] == "exceeded"
            await bench.dose(1)
            await bench.result(2)
            await asyncio.sleep(2)
        assert [name for name in bench.events() if "limit" in name] == [
            "+output_limit",
            "-output_limit",
        ]

    run_virtual(scenario())


@pytest.mark.parametrize("fault", ["ignored", "dropped"])
def test_a_short_relay_dose_is_watched_too(tmp_path, fault):
    async def scenario():
        async with DosingBench("relay", tmp_path).running() as bench:
            bench.pump.follows_inputs = fault == "ignored"
            await bench.dose(1)
            await asyncio.sleep(0.7)
            bench.pump.power_cycle()
            result = await bench.result()
            assert (result["outcome"], result["message"]) == ("unknown", "its relay was found off")

    run_virtual(scenario())


@pytest.mark.parametrize("slow_by_s", [0.03, 0.9])
def test_a_slow_bus_changes_neither_a_timed_dose_nor_its_record(tmp_path, slow_by_s):
    async def scenario():
        async with DosingBench("relay", tmp_path).running() as bench:
            bench.pump.faults.slow_by_s = slow_by_s
            for count in range(1, 4):
                await bench.dose(1)
                assert (await bench.result(count))["volume_ml"] == 1
            bench.pump.faults.slow_by_s = 0
            assert bench.pumped_ml() == [1, 1, 1]

    run_virtual(scenario())


def test_a_reset_whose_one_notice_is_lost_is_not_taken_for_an_empty_dose(tmp_path):
    async def scenario():
        async with DosingBench("syringe", tmp_path).running() as bench:
            await bench.dose(10)
            await asyncio.sleep(8)
            bench.pump.power_cycle()
            bench.pump.faults.lost_replies = 1
            assert (await bench.result())["outcome"] == "unknown"

    run_virtual(scenario())


@pytest.mark.parametrize(("kind", "request_"), [("atlas", b"TV,?"), ("syringe", b"STP")])
def test_one_lost_reply_after_a_dose_does_not_cost_its_volume(tmp_path, kind, request_):
    async def scenario():
        async with DosingBench(kind, tmp_path).running() as bench:
            await bench.dose(5)
            answer = bench.pump.answer

            def lose_one(request, *rest):
                bench.pump.answer = answer if request_ in request else lose_one
                return request_ in request or answer(request, *rest)

            bench.pump.answer = lose_one
            assert (await bench.result())["volume_ml"] == 5
            assert bench.pump.answer == answer

    run_virtual(scenario())


@pytest.mark.parametrize("step", ["arm", "fire"])
def test_a_dose_that_the_pump_refuses_is_known_not_to_have_come(tmp_path, monkeypatch, step):
    async def refuse(*_):
        raise RefusedError("the syringe is empty")

    async def scenario():
        async with DosingBench("syringe", tmp_path).running() as bench:
            monkeypatch.setattr(bench.node._hardware.dispenser("p.run"), step, refuse)
            await bench.dose(5)
            result = await bench.result()
        assert (result["outcome"], result["volume_ml"]) == ("not_delivered", 0)
        assert result["message"] == "the syringe is empty"
        assert not any("dose_l" in sample for sample in stored_samples(bench.config, "r1"))

    run_virtual(scenario())


def test_a_pump_that_never_gives_its_count_makes_the_outcome_unknown(tmp_path):
    async def scenario():
        async with DosingBench("atlas", tmp_path).running() as bench:
            await bench.dose(5)
            answer = bench.pump.answer
            bench.pump.answer = lambda request, *rest: b"TV,?" in request or answer(request, *rest)
            result = await bench.result()
            assert (result["outcome"], result["volume_ml"]) == ("unknown", None)
            assert "bug" not in result["message"]

    run_virtual(scenario())


@each_pump
def test_a_dose_that_the_exit_cuts_off_is_reported_with_the_volume_that_came(tmp_path, kind):
    async def scenario():
        async with DosingBench(kind, tmp_path).running() as bench:
            await bench.dose(20)
            await asyncio.sleep(3)
        (result,) = bench.records("result")
        assert (result["outcome"], result["message"]) == ("partial", "the daemon was shut down")
        assert bench.pumped_ml() == [result["volume_ml"]]

    run_virtual(scenario())


def test_refusals(tmp_path):
    async def scenario():
        async with DosingBench("relay", tmp_path).running() as bench:
            assert "max_dose_ml is 40" in (await bench.dose(41))["message"]
            assert "volume_ml: should be greater than 0" in (await bench.dose(-1))["message"]
            misspelt = await bench.command("r1", "dose", pump="fead", volume_ml=1)
            assert "did you mean 'feed'" in misspelt["message"]
            await bench.dose(1)
            await bench.result()
            too_soon = await bench.command("r1", "dose", pump="feed", volume_ml=1)
            assert (too_soon["error"], "must rest" in too_soon["message"]) == (
                "guard_refused",
                True,
            )

    run_virtual(scenario())


def test_a_pump_calibration_corrects_later_doses_and_is_named_in_their_results(tmp_path):
    async def scenario():
        async with DosingBench("relay", tmp_path).running() as bench:

            def calibrate(step, **fields):
                return bench.command("r1", "calibrate", target="feed", step=step, **fields)

            await bench.command("r1", "pause")
            await calibrate("begin")
            assert (await calibrate("measured", volume_ml=8))["error"] == "wrong_mode"
            for count in (1, 2):
                await bench.dose(5)
                await bench.result(count)
            await calibrate("measured", volume_ml=8)
            applied = await calibrate("apply")
            await bench.dose(10)
            result = await bench.result(4)
        assert bench.pumped_ml() == [5, 5, 12.5]  # by the nominal flow, of which 80 % comes
        assert result["volume_ml"] == pytest.approx(10, abs=0.02)
        assert result["calibrations"] == [applied["calibration"]]

    run_virtual(scenario())
