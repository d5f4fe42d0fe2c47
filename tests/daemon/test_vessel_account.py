"""The vessel's account of volume, sludge and additions, against sums done by hand."""

import asyncio

import pytest

from respd.base.records import PendingRecord
from respd.daemon.dosing.dosing import Dose
from respd.store.database import FILE_NAME
from tests.support.configs import MINIMAL, config_from
from tests.support.node import Bench, stored_samples
from tests.support.virtual_time import run_virtual

# The vessel starts with 2 L. Every pump moves 1 mL a second.
PUMPS = """
vessels.r1 = { min_l = 1.0, max_l = 3.2 }
buses.second = { protocol = "modbus-rtu", path = "unused" }
devices.board = { bus = "second", driver = "waveshare-relay", address = 1 }
devices.coils.bus = "second"
devices.coils.driver = "modbus-generic"
devices.coils.address = 2
devices.coils.channels.feed = { table = "coil", register = 0 }
devices.coils.channels.drain = { table = "coil", register = 1 }
"""
OUTPUTS = {
    "feed": "board.relay1",
    "drain": "board.relay2",
    # Unlike the relay board, plain coils have no timer.
    "plain_feed": "coils.feed",
    "plain_drain": "coils.drain",
}
for name, output in OUTPUTS.items():
    direction = "out" if "drain" in name else "in"
    PUMPS += f"""
    outputs."{output}" = {{ safe = false, max_on_s = 200, verify_s = 10 }}
    pumps.{name}.output = "{output}"
    pumps.{name}.respirometer = "r1"
    pumps.{name}.flow_ml_min = 60
    pumps.{name}.max_dose_ml = 100
    pumps.{name}.direction = "{direction}"
    """


class PumpedVessel(Bench):
    def __init__(self, folder):
        super().__init__(config_from(MINIMAL, folder, PUMPS))

    @property
    def station(self):
        return self.node.stations["r1"]

    def level(self):
        """Return the least, the likeliest and the most volume, in mL beyond the first 2 L."""
        state = self.station.reporter.state
        least_l, most_l = state["volume_range_l"]
        return [1000 * (litres - 2) for litres in (least_l, state["volume_l"], most_l)]

    def begin(self, pump, volume_ml, purpose="dose"):
        dose = Dose(id=str(self._loop.time()), cmd="dose", pump=pump, volume_ml=volume_ml)
        self.station.dosing.accept(dose, purpose)

    async def result(self):
        await self.station.dosing.until_idle()
        await asyncio.sleep(2)
        return [r for r in self.records("result") if r["assay"] == "dose"][-1]

    async def dose(self, pump, volume_ml):
        self.begin(pump, volume_ml)
        return await self.result()

    def bod_st(self, time_s, **fields):
        """Return what the vessel makes of the result of a respirogram that began then."""
        fields |= {"assay": "bod_st", "quality": "good", "flags": []}
        return self.station.vessel.annotated(PendingRecord("result", time_s, fields)).fields


def with_vessel(folder, scenario):
    async def run():
        async with PumpedVessel(folder).running() as bench:
            await asyncio.sleep(5)
            await scenario(bench)

    run_virtual(run())


@pytest.mark.parametrize(
    ("pump", "purpose", "change_ml", "sludge_share", "is_addition"),
    [
        ("feed", "dose", 20, 2000 / 2020, True),
        ("plain_feed", "dose", 20, 2000 / 2020, True),
        ("feed", "fill", 20, 2000 / 2020, False),
        ("feed", "calibration", 0, 1, False),
        ("drain", "dose", -20, 1, False),
        ("drain", "drain", -20, 1, False),
        ("drain", "decant", -20, 2000 / 1980, False),
    ],
)
def test_what_each_kind_of_dose_does(tmp_path, pump, purpose, change_ml, sludge_share, is_addition):
    async def scenario(bench):
        bench.begin(pump, 20, purpose)
        await asyncio.sleep(5)
        assert bench.station.vessel.columns()["vessel_l"] == pytest.approx(2 + change_ml / 1000)
        result = await bench.result()
        assert (result["outcome"], result["quality"]) == ("delivered", "good")
        assert result["biomass_share"] == pytest.approx(sludge_share, abs=1e-4)
        assert bench.level() == pytest.approx([change_ml] * 3, abs=0.1)
        volumes_l = [addition.volume_l for addition in bench.station.vessel.additions()]
        assert volumes_l == pytest.approx([0.02] * is_addition, abs=1e-4)
        await asyncio.sleep(10)
        logged = [s["dose_l"] for s in stored_samples(bench.config, "r1") if "dose_l" in s]
        assert logged == [0.02] * is_addition

    with_vessel(tmp_path, scenario)


@pytest.mark.parametrize(
    ("pump", "expected_ml"),
    [
        ("feed", [0, 20, 20]),
        ("drain", [-20, -20, 0]),
        # These run on until the daemon is back, 65 s after they started.
        ("plain_feed", [0, 20, 65]),
        ("plain_drain", [-65, -20, 0]),
    ],
)
def test_a_crash_during_a_dose_leaves_bounds_for_all_that_may_have_come(
    tmp_path, pump, expected_ml
):
    async def scenario():
        bench = PumpedVessel(tmp_path)
        async with bench.running(crash=True):
            await asyncio.sleep(30)
            bench.begin(pump, 20)
            await asyncio.sleep(5)
        await asyncio.sleep(60)
        async with bench.running():
            await asyncio.sleep(5)
            assert bench.level() == pytest.approx(expected_ml, abs=1.5)

    run_virtual(scenario())


def test_a_plain_pump_that_cannot_be_switched_off_counts_until_it_is_off(tmp_path):
    async def scenario(bench):
        faults = bench.rig.instruments["coils"].faults
        bench.begin("plain_feed", 20)
        await asyncio.sleep(10)
        faults.silent = True
        assert (await bench.result())["outcome"] == "unknown"
        assert "is not known" in bench.station.vessel.refusal(0.001)
        await asyncio.sleep(65 - bench._loop.time())
        faults.silent = False
        await asyncio.sleep(20)
        least_ml, _, most_ml = bench.level()
        assert least_ml == pytest.approx(0, abs=0.1)
        assert 60 <= most_ml < 70
        assert bench.station.vessel.refusal(0.001) is None

    with_vessel(tmp_path, scenario)


@pytest.mark.parametrize(("late_s", "outcome"), [(0.6, "delivered"), (1.4, "unknown")])
def test_a_plain_pump_may_stop_late_by_a_fiftieth_of_its_time(tmp_path, late_s, outcome):
    async def scenario(bench):
        outputs = bench.node._outputs
        make_safe = outputs.make_safe

        async def slowly(names):
            await asyncio.sleep(late_s)
            return await make_safe(names)

        outputs.make_safe = slowly
        result = await bench.dose("plain_feed", 50)
        assert result["outcome"] == outcome
        if outcome == "unknown":
            assert result["message"] == "it was switched off 1.4 s late"
        else:
            assert result["volume_ml"] == pytest.approx(50.6, abs=0.05)

    with_vessel(tmp_path, scenario)


@pytest.mark.parametrize(("pump", "gain"), [("feed", 1), ("drain", 1), ("feed", 2)])
def test_the_time_for_which_a_relay_was_not_seen_is_in_doubt(tmp_path, pump, gain):
    async def scenario(bench):
        faults, sign = bench.rig.instruments["board"].faults, 1 if pump == "feed" else -1
        bench.station.dosing._gain = lambda pump: gain
        bench.begin(pump, 20 * gain)
        await asyncio.sleep(12)
        faults.silent = True
        await asyncio.sleep(7.9)
        faults.silent = False
        result = await bench.result()
        assert (result["outcome"], result["flags"]) == ("delivered", ["dose_unverified"])
        seconds = sorted(sign * ml / gain for ml in bench.level())
        assert seconds == pytest.approx([12, 20, 20], abs=0.4)

    with_vessel(tmp_path, scenario)


@pytest.mark.parametrize(("pump", "sign"), [("plain_feed", 1), ("plain_drain", -1)])
def test_an_uncommanded_pump_counts_from_when_it_was_last_seen_off(tmp_path, pump, sign):
    async def scenario(bench):
        await asyncio.sleep(32)
        bench.rig.instruments["coils"].wiring.write(pump.removeprefix("plain_"), 1)
        await asyncio.sleep(30)
        # It is read back every 10 s, and the account is closed at the next poll.
        assert sorted(sign * ml for ml in bench.level()) == pytest.approx([0, 0, 10.7], abs=0.8)
        assert bench.events().count("pump_uncommanded") == 1
        await asyncio.sleep(700)
        first, *later = ("uncommanded_pump" in rate["flags"] for rate in bench.records("rate"))
        assert (first, set(later)) == (True, {False})
        assert bench.station.dosing.nominal_ml_since(pump, 0) is None

    with_vessel(tmp_path, scenario)


def test_a_runaway_counts_from_its_first_notice(tmp_path):
    async def scenario(bench):
        vessel, now_s = bench.station.vessel, bench.station._clock.now()
        vessel.mark_runaway("feed", 0.001, now_s - 50)
        vessel.mark_runaway("feed", 0.001, now_s - 10)
        vessel.end_runaway("feed", now_s)
        assert bench.level() == pytest.approx([0, 0, 50])

    with_vessel(tmp_path, scenario)


def test_a_lost_database_leaves_the_volume_unknown_also_after_the_next_restart(tmp_path):
    async def scenario():
        bench = PumpedVessel(tmp_path)
        async with bench.running():
            await asyncio.sleep(5)
        (bench.config.data_dir / FILE_NAME).write_bytes(b"garbage" * 999)
        for _ in range(2):
            async with bench.running():
                assert bench.level() == pytest.approx([-1000, 0, 1200])

    run_virtual(scenario())


def test_a_new_run_allows_for_a_refill_unless_the_volume_was_stated(tmp_path):
    async def scenario(bench):
        await bench.dose("feed", 30)
        for cmd in ("stop", "start"):
            await bench.command("r1", cmd)
        assert bench.level() == pytest.approx([0, 0, 30], abs=0.1)
        assert bench.station.vessel.additions() == []
        await bench.command("r1", "stop")
        assert (await bench.command("r1", "set_volume", volume_l=4.85))["error"] == "invalid"
        assert (await bench.command("r1", "set_volume", volume_l=4.75, biomass_share=0.5))["ok"]
        await bench.command("r1", "set_volume", volume_l=2.1)
        await bench.command("r1", "start")
        assert bench.level() == pytest.approx([100] * 3)
        assert bench.station.vessel.columns()["biomass_share"] == 0.5

    with_vessel(tmp_path, scenario)


def test_a_respirogram_takes_its_label_from_the_doses_that_made_it(tmp_path):
    async def scenario(bench):
        times_s = {}
        for label, after_s in [("first", 0), ("atu", 200), ("sample", 50), ("later", 70)]:
            await asyncio.sleep(after_s)
            times_s[label] = bench.station._clock.now()
            await bench.command("r1", "addition", volume_ml=10, label=label, sample=label.upper())

        def label_and_flags(label, later_s):
            result = bench.bod_st(times_s[label] + later_s)
            return result["label"], result["flags"]

        assert bench.level() == pytest.approx([40] * 3)
        # A dose may show two polls and 30 s late.
        assert label_and_flags("first", 31) == ("first", [])
        assert label_and_flags("first", 33) == (None, [])
        assert label_and_flags("atu", 1) == ("atu+sample", ["merged_doses"])
        assert bench.bod_st(times_s["atu"])["sample"] == "ATU + SAMPLE"
        assert label_and_flags("later", 1) == ("later", [])

    with_vessel(tmp_path, scenario)


def test_a_respirogram_is_flagged_after_a_decantation_or_on_a_doubtful_volume(tmp_path):
    async def scenario(bench):
        async def flags_of_the_next():
            await asyncio.sleep(100)
            await bench.command("r1", "addition", volume_ml=1)
            return bench.bod_st(bench.station._clock.now())["flags"]

        vessel = bench.station.vessel
        vessel.note_decantation()
        assert await flags_of_the_next() == ["after_decantation"]
        assert await flags_of_the_next() == []
        vessel.widen(0.03)
        assert await flags_of_the_next() == ["volume_uncertain"]
        assert "look, and send set_volume" in vessel.refusal(1.2)

    with_vessel(tmp_path, scenario)


def test_the_strength_of_a_sample_is_corrected_to_the_volume_that_came(tmp_path):
    async def scenario(bench):
        began_s = bench.station._clock.now()
        bench.begin("feed", 100)
        await asyncio.sleep(40)
        bench.station.dosing.abort()
        assert (await bench.result())["outcome"] == "partial"
        # 10 mg/L in the vessel, as worked out for the 100 mL that were asked for.
        result = bench.bod_st(began_s, dose_l=0.1, volume_l=2.0, bod_st_sample_mg_l=210.0)
        assert result["dose_l"] == pytest.approx(0.04, rel=0.002)
        assert bench.bod_st(began_s, dose_l=0.1, volume_l=None)["flags"] == ["dose_partial"]
        assert result["bod_st_sample_mg_l"] == pytest.approx(10 * 2.04 / 0.04, rel=0.002)

    with_vessel(tmp_path, scenario)
