"""Which commands a node takes, how many, and its own `replay`."""

import asyncio
import json
from collections import Counter
from dataclasses import replace

import pytest
from structlog.testing import capture_logs

from respd.base.command_catalog import ENTRIES
from respd.base.errors import InputError
from respd.config import load_config
from respd.daemon.commands.spec import NODE
from tests.support.analyser import EXAMPLES
from tests.support.configs import MINIMAL, config_from
from tests.support.node import Bench
from tests.support.virtual_time import run_virtual


def with_node(folder, changes, scenario):
    async def run():
        async with Bench(config_from(MINIMAL, folder, changes)).running() as bench:
            await asyncio.sleep(2)
            return await scenario(bench)

    return run_virtual(run())


async def burst(bench, commands):
    """All arrive before any runs. The replies are in the order of the commands."""
    replies = [asyncio.get_running_loop().create_future() for _ in commands]
    for command, reply in zip(commands, replies, strict=True):
        bench.node.dispatcher.receive("r1", json.dumps(command).encode(), False, reply.set_result)
    return await asyncio.gather(*replies)


def numbered(cmd, count, **fields):
    return [{"id": f"{cmd}{number}", "cmd": cmd, **fields} for number in range(count)]


def outcomes(replies):
    return [reply.get("error", "ok") for reply in replies]


@pytest.mark.parametrize(
    ("table", "offered", "expected"),
    [
        ("read_only = true", ["status"], ["not_allowed", "not_allowed"]),
        ("read_only = true\nallow = ['stop']", ["status"], ["not_allowed", "not_allowed"]),
        ("allow = ['stop']", ["stop", "status"], ["not_allowed", "ok"]),
        ("allow = []", ["status"], ["not_allowed", "not_allowed"]),
    ],
)
def test_what_is_withheld_is_refused_and_not_on_offer(tmp_path, table, offered, expected):
    async def scenario(bench):
        assert outcomes([await bench.command("r1", cmd) for cmd in ("pause", "stop")]) == expected
        mode = (await bench.command("r1", "status"))["state"]["mode"]
        assert mode == ("stopped" if "ok" in expected else "running")
        assert (await bench.command(NODE, "replay", from_seq=1))["ok"]
        assert (await bench.command("r1", "fly"))["error"] == "unknown_command"
        meta = json.loads(bench.node._link.retained["meta"])
        assert meta["respirometers"]["r1"]["commands"] == offered

    with_node(tmp_path, f"[commands]\n{table}", scenario)


def test_a_command_that_ran_keeps_its_reply_once_the_node_is_read_only(tmp_path):
    for changes in ("", "commands.read_only = true"):
        replies = with_node(tmp_path, changes, lambda bench: burst(bench, numbered("pause", 1)))
        assert outcomes(replies) == ["ok"]


def test_a_misspelt_allow_list_is_an_error(tmp_path):
    with pytest.raises(InputError, match="no command 'stpo'; did you mean 'stop'"):
        with_node(tmp_path, "commands.allow = ['stpo']", None)


def test_every_command_on_offer_can_be_allowed(tmp_path):
    async def offered(name):
        config = replace(
            load_config(EXAMPLES / f"control/{name}.toml"), data_dir=tmp_path, mqtt=None
        )
        async with Bench(config).running() as bench:
            return {cmd for offers in bench.node.dispatcher.offers.values() for cmd in offers}

    assert run_virtual(offered("aeration")) | run_virtual(offered("toxic-diversion")) == set(
        ENTRIES
    )


def test_a_thousand_honest_commands_at_once_all_run_in_order(tmp_path):
    cycle = ("pause", "status", "resume", "status")
    commands = [{"id": number, "cmd": cycle[number % 4]} for number in range(1000)]
    replies = with_node(tmp_path, "", lambda bench: burst(bench, commands))
    assert set(outcomes(replies)) == {"ok"}
    assert [reply["state"]["mode"] for reply in replies[1::2]] == ["paused", "running"] * 250


def test_the_rate_is_limited_and_a_refused_command_can_be_sent_again(tmp_path):
    async def scenario(bench):
        commands = numbered("status", 20)
        assert outcomes(await burst(bench, commands)) == ["ok"] * 5 + ["rate_limited"] * 15
        assert outcomes(await burst(bench, commands[:1])) == ["ok"]  # its first reply
        await asyncio.sleep(1.6)
        assert outcomes(await burst(bench, commands[5:9])) == ["ok"] * 3 + ["rate_limited"]

    with_node(tmp_path, "commands = { rate_per_s = 2.0, burst = 5 }", scenario)


@pytest.fixture
def short_line(monkeypatch):
    monkeypatch.setattr("respd.daemon.commands.dispatcher._MOST_WAITING", 20)


@pytest.mark.usefixtures("short_line")
@pytest.mark.parametrize(
    "flood",
    [
        numbered("start", 200),
        numbered("stop", 200, expires=1),
        numbered("stop", 200, nonsense=1),
        [{"id": "same", "cmd": "start"}, *[{"id": "same", "cmd": "stop"}] * 200],
    ],
    ids=["other", "expired", "invalid", "repeated"],
)
@pytest.mark.parametrize("changes", ["", "commands.burst = 3"])
def test_no_flood_shuts_out_stop_or_fills_the_log(tmp_path, flood, changes):
    async def scenario(bench):
        with capture_logs() as logged:
            replies = await burst(bench, [*flood, {"id": "mine", "cmd": "stop"}, *flood[:9]])
        assert replies[len(flood)] == {"id": "mine", "ok": True}
        assert len(logged) < 110
        await asyncio.sleep(1)
        assert (await bench.command("r1", "status"))["state"]["mode"] == "stopped"

    with_node(tmp_path, changes, scenario)


@pytest.mark.usefixtures("short_line")
def test_a_flood_of_stops_is_bounded(tmp_path):
    replies = with_node(tmp_path, "", lambda bench: burst(bench, numbered("stop", 50)))
    assert Counter(outcomes(replies)) == {"ok": 40, "busy": 10}


def test_stop_does_not_wait_for_a_hung_disk_once_for_each_command_before_it(tmp_path):
    async def scenario(bench):
        bench.node._store.flush, flush = (
            lambda s: asyncio.sleep(s, False),
            bench.node._store.flush,
        )
        began = asyncio.get_running_loop().time()
        replies = await burst(bench, [*numbered("status", 100), *numbered("stop", 1)])
        assert asyncio.get_running_loop().time() - began < 3
        assert (replies[-1]["ok"], "not on disk" in replies[-1]["warning"]) == (True, True)
        bench.node._store.flush = flush

    with_node(tmp_path, "", scenario)


def test_a_stop_runs_whatever_its_id_and_no_other_command_borrows_one(tmp_path):
    note = {"id": "c1", "cmd": "note", "text": "fed", "expires": 4e9}

    async def first(bench):
        await burst(bench, [note])

    async def after_a_restart(bench):
        others = [{"id": "c1", "cmd": "pause"}, {**note, "text": "starved"}]
        assert outcomes(await burst(bench, others)) == ["id_reused"] * 2
        assert outcomes(await burst(bench, [{"id": "c1", "cmd": "stop"}])) == ["ok"]
        assert (await bench.command("r1", "status", id="s"))["state"]["mode"] == "stopped"
        # The id is still the note's, whatever the order of its keys and its time of expiry.
        copy = dict(reversed({**note, "expires": 5e9}.items()))
        assert outcomes(await burst(bench, [copy])) == ["ok"]
        assert bench.events().count("note") == 1

    with_node(tmp_path, "", first)
    with_node(tmp_path, "", after_a_restart)


def test_a_stop_with_a_used_id_passes_the_rate_limit(tmp_path):
    async def scenario(bench):
        commands = [{"id": 1, "cmd": cmd} for cmd in ("status", "start", "stop")]
        assert outcomes(await burst(bench, commands)) == ["ok", "rate_limited", "ok"]
        assert "stopped" in bench.events()

    with_node(tmp_path, "commands = { rate_per_s = 0.1, burst = 1 }", scenario)


def test_replay_pages_through_exactly_what_is_stored(tmp_path):
    async def scenario(bench):
        await burst(bench, [{"id": n, "cmd": ("pause", "resume")[n % 2]} for n in range(451)])
        await asyncio.sleep(1)
        pages, seq = [], 1
        while seq:
            pages.append(await bench.command(NODE, "replay", from_seq=seq))
            seq = pages[-1]["next_seq"]
        assert [len(page["records"]) for page in pages[:2]] == [200, 200]
        assert [record for page in pages for record in page["records"]] == bench.records()

        part = await bench.command(NODE, "replay", from_seq=7, to_seq=9)
        assert ([r["seq"] for r in part["records"]], part["next_seq"]) == ([7, 8, 9], None)
        assert (await bench.command(NODE, "replay", from_seq=2**63 - 1))["records"] == []
        for fields in ({}, {"from_seq": 0}, {"from_seq": 2**63}, {"from_seq": 2, "to_seq": 1}):
            assert (await bench.command(NODE, "replay", **fields))["error"] == "invalid"

    with_node(tmp_path, "", scenario)
