"""An estimator that hangs, and what features are told of the node."""

import asyncio
import subprocess
import sys

from tests.support.configs import MINIMAL, config_from
from tests.support.node import Bench
from tests.support.virtual_time import run_virtual

TWO = """
    devices.io.channels.do2 = { table = "input", register = 2, type = "uint16", scale = 0.01, unit = "mg/L" }
    devices.io.channels.air2 = { table = "coil", register = 1 }
    outputs."io.air" = { verify_s = 60 }
    outputs."io.air2" = { safe = true, verify_s = 60 }
    respirometers.r1.poll_s = 5.0
    respirometers.r2 = { principle = "lss", poll_s = 5.0, signals = { do = "io.do2", air = "io.air2" } }
"""  # noqa: E501


def test_a_hung_estimator_holds_up_no_other_raises_an_alarm_and_is_replaced(tmp_path, monkeypatch):
    async def scenario():
        loop, blocked = asyncio.get_running_loop(), []
        in_thread = loop.run_in_executor

        def with_threads_that_block(thread, function, *arguments):
            """The first call to r2's estimator never returns, so its thread does nothing more."""
            owner = getattr(getattr(function, "__self__", None), "_respirometer", None)
            if not blocked and owner and owner.name == "r2":
                blocked.append(thread)
            if thread in blocked:
                return loop.create_future()
            return in_thread(thread, function, *arguments)

        def rates(name):
            return [rate["respirometer"] for rate in bench.records("rate")].count(name)

        monkeypatch.setattr(loop, "run_in_executor", with_threads_that_block)
        async with Bench(config_from(MINIMAL, tmp_path, TWO)).running() as bench:
            await asyncio.sleep(600)
            assert (rates("r1") > 0, rates("r2")) == (True, 0)
            alarms = [list(s.reporter.active_alarms) for s in bench.node.stations.values()]
            assert alarms == [[], ["estimator_stalled"]]
            await bench.until(lambda: rates("r2"), 300, 30)
        assert {"estimator_replaced", "-estimator_stalled"} <= set(bench.events())

    run_virtual(scenario())


def test_a_hung_estimators_thread_lets_the_process_exit():
    program = """
import threading
from respd.threads import DaemonThread
thread = DaemonThread("hung")
assert thread.submit(pow, 2, 3).result() == 8
assert isinstance(thread.submit(int, "x").exception(), ValueError)
thread.submit(threading.Event().wait)
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=60)


def test_a_feature_can_follow_every_record_and_alarm_even_beside_one_that_raises(tmp_path):
    async def scenario():
        records, changes = [], []
        async with Bench(config_from(MINIMAL, tmp_path, TWO)).running() as bench:
            feed = bench.node.stations["r1"].reporter._feed
            feed.subscribe_to_records(lambda record: 1 / 0)
            feed.subscribe_to_records(records.append)
            feed.subscribe_to_alarms(changes.append)
            stuck = bench.rig.instruments["io"].wiring.stuck
            stuck["do"] = -999
            await asyncio.sleep(30)
            assert list(feed.active_alarms()) == changes
            stuck.clear()
            await bench.command("r2", "note", text="seen")
            await asyncio.sleep(30)
        told = [(change.owner, change.alarm.name, change.is_active) for change in changes]
        assert told == [("r1", "stale_signal", True), ("r1", "stale_signal", False)]
        stored = [record for record in bench.records() if record.get("event") != "booted"]
        assert [(r["respirometer"], r["time"], r.get("event")) for r in records] == [
            (r["respirometer"], r["time"], r.get("event")) for r in stored
        ]

    run_virtual(scenario())
