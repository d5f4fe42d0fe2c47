"""A damaged, restored or full database, through the whole daemon."""

import asyncio
import shutil
import sqlite3
from types import SimpleNamespace

import pytest

from respd.store.database import FILE_NAME, Database
from tests.support.analyser import Analyser, analyser_config, dose, wait
from tests.support.configs import MINIMAL, config_from
from tests.support.node import Bench, stored_samples
from tests.support.virtual_time import run_virtual

FEEDING = {"steps": [wait(30), dose(), wait(9000)], "autostart": True, "after_restart": "resume"}


def test_a_ruined_file_is_set_aside_and_neither_a_seq_nor_a_dose_comes_twice(tmp_path):
    async def scenario():
        rig = Analyser(analyser_config(tmp_path, p=FEEDING))
        async with rig.running():
            await asyncio.sleep(100)
        last_seq = rig.records()[-1]["seq"]
        (rig.config.data_dir / FILE_NAME).write_bytes(b"garbage" * 999)
        async with rig.running():
            await asyncio.sleep(100)
            assert "is kept as damaged-" in rig.alarms["database_replaced"]["message"]
            assert (await rig.send("dose", pump="sample", volume_ml=5))["error"] == "guard_refused"
        async with rig.running():
            await rig.must("acknowledge", alarm="database_replaced")
            await asyncio.sleep(100)
            assert rig.alarms == {}
        assert rig.records()[0]["seq"] > last_seq
        assert len(rig.spells["sample"]) == 1
        (aside,) = rig.config.data_dir.glob("damaged-*.sqlite3")
        assert aside.read_bytes() == b"garbage" * 999

    run_virtual(scenario())


def test_damage_found_while_running_costs_no_record_and_no_state(tmp_path, monkeypatch):
    def malformed(database, batch):
        monkeypatch.undo()
        error = sqlite3.DatabaseError("database disk image is malformed")
        error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
        raise error

    async def scenario():
        rig = Analyser(analyser_config(tmp_path, p=FEEDING))
        async with rig.running():
            await asyncio.sleep(100)
            first = await rig.must("note", id="once", text="before")
            monkeypatch.setattr(Database, "write", malformed)
            await rig.must("note", text="during")
            await asyncio.sleep(20)
        async with rig.running():
            assert await rig.send("note", id="once", text="again") == first
            assert rig.state["volume_range_l"] == pytest.approx([10.1, 10.1])
            assert rig.state["program"]["step"] == "3"
            assert "database_replaced" in rig.alarms
        assert [note["message"] for note in rig.named("note")] == ["before", "during"]

    run_virtual(scenario())


def test_a_backup_of_a_running_daemon_restores_without_reusing_a_seq(tmp_path, respd):
    (path := tmp_path / "respd.toml").write_text(MINIMAL)

    async def scenario():
        bench = Bench(config_from(MINIMAL, tmp_path))
        async with bench.running():
            await asyncio.sleep(700)
            assert respd("backup", path, tmp_path / "copy").code == 0
            backed_up = bench.records()
            await asyncio.sleep(700)
        last_seq = bench.records()[-1]["seq"]
        assert "overwrites nothing" in respd("backup", path, tmp_path / "copy").err
        shutil.copy(tmp_path / "copy", bench.config.data_dir / FILE_NAME)
        async with bench.running():
            await asyncio.sleep(1)
        assert bench.records()[: len(backed_up)] == backed_up
        assert bench.records()[len(backed_up)]["seq"] > last_seq

    run_virtual(scenario())


def test_old_samples_are_deleted_and_records_are_not(tmp_path):
    async def scenario():
        changes = "storage.keep_samples_d = 0.01\nrespirometers.r1.poll_s = 5.0"
        bench = Bench(config_from(MINIMAL, tmp_path, changes))
        async with bench.running():
            await asyncio.sleep(1810)
        samples = stored_samples(bench.config, "r1")
        assert samples[-1]["time_s"] - samples[0]["time_s"] == pytest.approx(864, abs=15)
        assert bench.records("rate")[0]["clock_s"] < samples[0]["time_s"]

    run_virtual(scenario())


def test_the_last_room_on_a_disk_is_kept_for_results(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=5 * 2**20))

    async def scenario():
        bench = Bench(config_from(MINIMAL, tmp_path))
        async with bench.running():
            await asyncio.sleep(700)
            (alarm,) = (await bench.command("r1", "status"))["alarms"]
        assert alarm["name"] == "disk_low"
        assert "samples are no longer stored" in alarm["message"]
        assert bench.records("rate")
        assert stored_samples(bench.config, "r1") == []

    run_virtual(scenario())
