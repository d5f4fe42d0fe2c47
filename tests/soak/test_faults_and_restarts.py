"""Seeded faults of buses, devices, probes, pumps, broker, disk and clock, on a whole daemon.

It is also killed and restarted, with an edited config or on a wrong clock.
A failure replays from its seed: `make soak ARGS="-k month" RESPD_SOAK_SEED=7`.
"""

import asyncio
import gc
import os
import random
import resource
from collections import Counter

import pytest

from respd.tasks import background
from tests.soak.world import WITH_LFS, World, checksum
from tests.support.node import stored_samples
from tests.support.virtual_time import run_virtual

HOUR_S, DAY_S = 3600, 86400
RESUMES_WITHIN_S = 1800
REPLY_FAULTS = ("lost_replies", "corrupt_replies", "late_replies")


class Mischief:
    def __init__(self, world, seed):
        self.world, self.random, self.counts = world, random.Random(seed), Counter()
        self._dose_ids = ["d0"]
        self._kinds = [self.bus, self.silence, self.replies, self.power, self.probe]
        self._kinds += [self.broker, self.acknowledgements, self.disk, self.clock]
        self._kinds += [self.lifted_probe, self.stuck_probe, self.uncommanded_pump]

    async def _a_while(self):
        await asyncio.sleep(self.random.choice([0.5, 5, 40, 300, 1200]) * self.random.random())

    def _instrument(self):
        return self.world.rig.instruments[self.random.choice(["io", "probe", "relays"])]

    async def bus(self):
        line = self.world.rig.lines[self.random.choice(["plc", "rs485"])]
        line.unplug()
        await self._a_while()
        line.plug_in()

    async def silence(self):
        faults = self._instrument().faults
        faults.silent = True
        await self._a_while()
        faults.silent = False

    async def replies(self):
        faults = self._instrument().faults
        faults.late_by_s = self.random.uniform(0.5, 4)
        setattr(faults, self.random.choice(REPLY_FAULTS), self.random.randint(1, 5))
        await asyncio.sleep(120)

    async def power(self):
        self._instrument().power_cycle()

    async def probe(self):
        stuck = self._instrument().wiring.stuck
        stuck["do"] = self.random.choice([float("nan"), -9.0, 400.0])
        await self._a_while()
        stuck.clear()

    async def lifted_probe(self):
        probe = self.random.choice(list(self.world.probes.values()))
        probe.lift()
        await self._a_while()
        probe.repair()

    async def stuck_probe(self):
        probe = self.random.choice(list(self.world.probes.values()))
        probe.stick()
        await self._a_while()
        probe.repair()

    async def uncommanded_pump(self):
        """A pump runs until the daemon stops it, or for a little longer than `verify_s`."""
        world = self.world
        await asyncio.sleep(60)
        pump, relay = ("waste", "relay3") if world.true_volume_l() > 10.02 else ("feed", "relay2")
        if world.node.stations["tank"].dosing.is_idle() and not world.unsafe() - {"io.air"}:
            world.unseen_pumps.add(pump)
            world.switch_relay(relay, 1)
            await asyncio.sleep(130)
            if f"relays.{relay}" not in world.unsafe():
                world.switch_relay(relay, 0)

    def edit_config(self):
        """An operator changes a setting, or the volume with or without changing the vessel's."""
        self.counts["config_edit"] += 1
        volume_l = self.random.choice([9.95, 10.0, 10.05])
        edits = [{"volume_l": volume_l}, {"do_low_mg_l": self.random.choice([3.5, 4.5])}]
        edits += [
            {"vss_g_l": self.random.uniform(1, 4)},
            {"poll_s": self.random.choice([8.0, 10.0])},
        ]
        edit = self.random.choice([edits[0], *edits])
        is_new = volume_l != self.world.config.respirometers["tank"].settings.volume_l
        if "volume_l" in edit and is_new and self.random.random() < 0.5:
            self.world.true_volume_l()
            self.world.rig.plants["tank"].liquor.volume_l = volume_l
        self.world.edit_config({"respirometers": {"tank": edit}})

    async def broker(self):
        self.world.broker.is_up = False
        self.world.broker.drop()
        await self._a_while()
        self.world.broker.is_up = True

    async def acknowledgements(self):
        self.world.broker.lost_acknowledgements = self.random.randint(1, 3)

    async def disk(self):
        self.world.is_disk_full = True
        await self._a_while()
        self.world.is_disk_full = False

    async def clock(self):
        self.world.wall_offset_s += self.random.choice([-1, 1]) * 10 ** self.random.uniform(0, 4.5)

    def order_dose(self):
        """A new one, or like an operator who saw no reply, a recent one again."""
        if self.random.random() < 0.5:
            self._dose_ids = [*self._dose_ids[-2:], f"d{self.counts.total()}"]
        command = {"id": self.random.choice(self._dose_ids), "cmd": "dose"}
        self.world.broker.send("respd/n/tank/cmd", {**command, "pump": "feed", "volume_ml": 12})

    async def strike(self):
        """Up to three faults at once, often in the middle of a dose."""
        self.order_dose()
        await asyncio.sleep(self.random.choice([0, 0.01, 10, 30, 200]))
        kinds = self.random.sample(self._kinds, self.random.randint(1, 3))
        self.counts.update(kind.__name__ for kind in kinds)
        self.world.cut_off(any(kind in self._kinds[:3] for kind in kinds))
        await asyncio.gather(*(kind() for kind in kinds))
        self.world.cut_off(False)


async def see_it_resume(world):
    began_s = world.now()
    latest = world.latest_rate_s
    await world.until(
        lambda: all(latest.get(name, 0) > began_s + 60 for name in ("tank", "cell")),
        RESUMES_WITHIN_S,
        30,
    )
    station = world.node.stations["tank"]
    least_l, most_l = station.reporter.state["volume_range_l"]
    if station.dosing.is_idle():
        assert world.unseen_pumps or least_l - 0.002 <= world.true_volume_l() <= most_l + 0.002
        world.unseen_pumps.clear()
        await world.command("tank", "set_volume", volume_l=world.true_volume_l())
        # A program waits for its operator after an edit of the config.
        if (station.reporter.state.get("program") or {}).get("status") == "paused":
            assert (await world.command("tank", "resume_program"))["ok"]


async def life(world, mischief, until_s, is_killed):
    """One life of the daemon."""
    async with world.running(crash=is_killed):
        world.cut_off(False)
        await see_it_resume(world)
        while world.now() < until_s:
            await mischief.strike()
            await see_it_resume(world)
            await asyncio.sleep(mischief.random.uniform(0, 2400))
        mischief.order_dose()
        await asyncio.sleep(mischief.random.choice([0, 0.001, 1, 20]))
        if is_killed:
            # Nothing that it does from now on reaches the rig, the disk or the broker.
            world.is_disk_full = True
            world.broker.drop()
            for line in world.rig.lines.values():
                line.unplug()
        world.cut_off(True)
    assert is_killed or not world.unsafe()
    mischief.counts["kill" if is_killed else "restart"] += 1
    await asyncio.sleep(mischief.random.choice([0.1, 30, 600]))
    world.is_disk_full = False
    for line in world.rig.lines.values():
        line.plug_in()


async def life_on_a_wrong_clock(world, mischief, until_s, is_killed):
    """The clock is a year out for one life, which must not cost the samples from before it."""
    mischief.counts["wrong_clock"] += 1
    latest = stored_samples(world.config, "cell")[-1:]
    error_s = mischief.random.choice([-365, 365]) * DAY_S
    world.wall_offset_s += error_s
    await life(world, mischief, until_s, is_killed)
    world.wall_offset_s -= error_s
    assert all(sample in stored_samples(world.config, "cell") for sample in latest)


def memory():
    gc.collect()
    return len(gc.get_objects()), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


async def soak(world, mischief, days, unbroken_days):
    """Returns the memory in use early in the last life, which is a long one, and at its end."""
    async with background(world.keep_checking()):
        while world.now() < (days - unbroken_days) * DAY_S:
            until_s = world.now() + mischief.random.uniform(0, 2 * HOUR_S)
            is_wrong = world.now() > 0 and mischief.random.random() < 0.2
            live = life_on_a_wrong_clock if is_wrong else life
            await live(world, mischief, until_s, mischief.random.random() < 0.7)
            if mischief.random.random() < 0.5:
                mischief.edit_config()
        async with world.running():
            world.cut_off(False)
            used = []
            for share in (0.2, 0.8):
                until_s = world.now() + share * unbroken_days * DAY_S
                while world.now() < until_s:
                    await mischief.strike()
                    await see_it_resume(world)
                    await asyncio.sleep(mischief.random.uniform(0, 2400))
                used.append(memory())
            world.broker.lost_acknowledgements = 0
            await asyncio.sleep(60)
    return used


def run_and_check(folder, monkeypatch, seed, days, unbroken_days, more_config=""):
    async def run():
        world = World(folder, monkeypatch, more_config)
        mischief = Mischief(world, seed)
        return world, mischief.counts, await soak(world, mischief, days, unbroken_days)

    world, counts, used = run_virtual(run())
    assert world.breaches == []
    assert world.unsafe() == set()
    records = world.records()
    assert [record["seq"] for record in records] == list(range(1, len(records) + 1))
    assert list(world.heard) == [checksum(record) for record in records]
    intents = [record for record in records if record.get("event") == "dose_intended"]
    outcomes = [record for record in records if record.get("assay") == "dose"]
    for name in world.config.respirometers:
        asked = [r["command_id"] for r in intents if r["respirometer"] == name]
        done = [r["command_id"] for r in outcomes if r["respirometer"] == name]
        assert done == list(dict.fromkeys(asked))
    assert len(outcomes) == len(intents)
    moved = Counter(r["pump"] for r in outcomes if r["outcome"] != "not_delivered")
    assert 0 < world.starts["relays.relay2"] <= moved["feed"]
    assert world.starts["relays.relay3"] <= moved["waste"]
    assert [error for truth in world.truths.values() for error in truth.errors] == []
    checked = {name: truth.checked for name, truth in world.truths.items()}
    assert sum(checked.values()) > 100 * days
    bugs = (
        "cycle_failed",
        "estimator_failed",
        "estimator_stalled",
        "respiration_stopped",
        "air_inverted",
    )
    assert not [r for r in records if r.get("alarm") in bugs or "a bug" in r.get("message", "")]
    print(f"\nseed {seed}: {counts.total()} faults in {world.now() / DAY_S:.1f} d: {dict(counts)}")
    print(f"{len(records)} records, {len(outcomes)} doses; objects and peak MiB: {used}")
    print(f"good figures that were compared with the truth: {checked}")
    return counts, len(outcomes), used


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_few_hours(tmp_path, monkeypatch, seed):
    counts, _, _ = run_and_check(tmp_path, monkeypatch, seed, 0.1, 0.01)
    assert counts.total() >= 5


@pytest.mark.soak
def test_two_days_with_respirograms(tmp_path, monkeypatch):
    seed = int(os.environ.get("RESPD_SOAK_SEED", 100))
    counts, _, _ = run_and_check(tmp_path, monkeypatch, seed, 2, 0.1, WITH_LFS)
    new_kinds = ("lifted_probe", "stuck_probe", "uncommanded_pump", "config_edit", "wrong_clock")
    assert all(counts[kind] for kind in new_kinds)


@pytest.mark.soak
def test_a_month(tmp_path, monkeypatch):
    seed = int(os.environ.get("RESPD_SOAK_SEED", 100))
    counts, doses, ((objects, mib), (later_objects, later_mib)) = run_and_check(
        tmp_path, monkeypatch, seed, 30, 10
    )
    assert counts.total() >= 1000
    assert doses >= 2000
    assert later_objects < 1.02 * objects
    assert later_mib < mib + 5
