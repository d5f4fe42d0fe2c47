"""`respd assay tracer` on an independent simulator's tests, and on curves known in closed form."""

import csv
import math
import random
from dataclasses import replace
from pathlib import Path

import pytest

from respd_simulators.families.tracer import SAMPLING_H, Works, outlets_mg_l, tables

EXAMPLE = sorted((Path(__file__).parents[2] / "examples/tracer").glob("*.csv"))
TABLE_1 = {"AS1": (175, 1570), "AS2": (250, 2555), "AS3": (430, 2010)}
MASS = "mass_kg=3.274"
STEADY = "influent_m3_h=100", "recycle_m3_h=0"
HOURS = [half / 2 for half in range(1, 60)]


@pytest.fixture
def tracer(respd, tmp_path):
    def run(files, *settings, options=("--json",)):
        for name, text in files.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        sets = (word for setting in settings for word in ("--set", setting))
        return respd("assay", "tracer", *(tmp_path / name for name in files), *sets, *options)

    return run


def alone(*tanks_m3, **changes):
    one = Works((tanks_m3,), built_m3=(2000,), influent_split=(1,), recycle_split=(1,))
    return replace(one, **changes)


def samples(curve, hours=HOURS, heading="time_h,li_mg_l"):
    return {"samples.csv": heading + "\n" + "".join(f"{h},{curve(h):.6f}\n" for h in hours)}


def two_tanks(hour):
    """1 kg into 200 m³ and then 800 m³, at 100 m³/h."""
    return 1000 / 600 * (math.exp(-hour / 8) - math.exp(-hour / 2)) * (hour > 0)


def tanks(result):
    return [result[f"tank_{number + 1}_m3"] for number in range(result["tanks"])]


def test_coens_volumes_and_dead_space_come_back_by_both_methods(respd):
    results = respd("assay", "tracer", *EXAMPLE, "--set", MASS, "--json").records("result")
    assert [r["method"] for r in results] == ["simulation", "single_pass"] * 3
    for result in results:
        name = result["reactor"]
        assert tanks(result) == pytest.approx(TABLE_1[name], rel=0.03)
        miss = abs(result["active_volume_m3"] - sum(TABLE_1[name]))
        assert miss < 3 * result["active_volume_sd"] < 200
        dead_pct = {"AS1": 9, "AS2": 8, "AS3": 20}[name]
        assert result["dead_share_pct"] == pytest.approx(dead_pct, abs=2)
        assert result["remaining_pct"] == pytest.approx(31, abs=2)
        assert result["p_fewer_tanks"] < 1e-6 < 0.05 < result["p_more_tanks"]
        assert result["flags"] == []


@pytest.mark.soak
def test_precise_balances_give_coens_flow_splits(tracer):
    known = "return_sludge_g_l=6", "sludge_sd_pct=0.1", "mass_sd_pct=0.1"
    known += (f"sludge_recycle_ratio={125 / 110}",)
    results = tracer(tables(Works(), noise=0, sludge_noise=0), MASS, *known).records()
    splits = [(r["influent_fraction"], r["recycle_fraction"]) for r in results[::2]]
    published = [0.36, 0.35, 0.24, 0.31, 0.40, 0.34]
    assert [f for split in splits for f in split] == pytest.approx(published, abs=0.003)
    assert all(tanks(r) == pytest.approx(TABLE_1[r["reactor"]], rel=0.01) for r in results)


def test_without_a_recycle_parallel_reactors_give_residence_times_but_no_volumes(tracer):
    works = Works(((500,), (900,)), (600, 1000), (0.7, 0.3), (0.5, 0.5), recycle_m3_h=0.0)
    files = tables(replace(works, daily_swing=0.0))
    results = tracer(files | {"reactors.csv": "reactor,volume_m3\nAS1,600\nAS2,1000\n"}).records()
    assert [r["residence_h"] for r in results[::2]] == pytest.approx([500 / 77, 900 / 33], rel=0.03)
    for result in results:
        assert (result["active_volume_m3"], result["influent_fraction"]) == (None, None)
        assert (result["quality"], result["flags"]) == ("bad", ["split_undetermined"])


def test_a_dose_into_the_influent_and_a_settler(tracer):
    works = Works(((100, 600), (900,)), (800, 1000), (0.7, 0.3), (0.4, 0.6), settler_m3=300)
    files = tables(replace(works, dosed_into_influent=True), noise=0)
    results = tracer(files, MASS, "dosed_into=influent", "settler_m3=300").records()
    found = [m3 for result in results for m3 in tanks(result)]
    assert found == pytest.approx([100, 600, 100, 600, 900, 900], rel=0.005)


def test_equal_tanks_give_their_number_and_sum_but_not_each_size(tracer):
    for result in tracer(tables(alone(450, 450, 450, 450)), MASS).records():
        assert (result["tanks"], result["flags"]) == (4, ["tanks_imprecise"])
        assert result["active_volume_m3"] == pytest.approx(1800, rel=0.02)


def test_the_single_pass_distribution_is_that_of_the_tanks_alone(tracer, tmp_path):
    files = tables(alone(235, 940, daily_swing=0.0), noise=0)
    outcome = tracer(files, options=("--curves", tmp_path / "curves.csv"))
    assert "Method 2" in outcome.out
    rows = list(csv.DictReader((tmp_path / "curves.csv").read_text().splitlines()))
    exact = [(math.exp(-hour / 4) - math.exp(-hour)) / 3 for hour in SAMPLING_H]
    assert [float(row["rtd_per_h"]) for row in rows] == pytest.approx(exact, abs=3e-4)


def test_other_units_a_background_and_rows_that_name_their_reactor(tracer):
    rows = (f"A;{60 * h};{1000 * two_tanks(h) + 50:.3f};2400\n" for h in [-1, 0, *HOURS])
    text = "Reactor;Time (min);Li (µg/L);Flow (m³/d)\n" + "".join(rows).replace(".", ",")
    for result in tracer({"a.csv": text}, "recycle_m3_h=0", "mass_kg=1").records():
        assert tanks(result) == pytest.approx([200, 800], rel=0.002)
        assert result["background_mg_l"] == pytest.approx(0.05, abs=1e-4)
        assert result["recovery_pct"] == pytest.approx(100, abs=0.2)


def test_a_sample_at_the_dose_is_no_background_in_a_mixed_tank(tracer):
    result, _ = tracer(samples(lambda h: math.exp(-h / 8), [0, *HOURS]), *STEADY).records()
    assert (tanks(result), result["flags"]) == ([pytest.approx(800, rel=0.002)], [])


@pytest.mark.parametrize(
    ("files", "setting", "flag"),
    [
        (samples(two_tanks), "mass_kg=6.1", "recovery_off"),
        (samples(two_tanks), "volume_m3=900", "exceeds_volume"),
        (samples(two_tanks), "max_tanks=1", "more_tanks_possible"),
        (samples(two_tanks, HOURS[:12]), "mass_kg=1", "short_test"),
        (samples(two_tanks, range(16, 50, 4)), "max_tanks=8", "rise_missed"),
        (samples(lambda h: two_tanks(h) * (1 + (h == 9) / 2)), "mass_kg=1", "outlier"),
        (samples(lambda h: math.exp(-h / 9) + 3 * math.exp(-h)), "max_tanks=8", "poor_fit"),
        (samples(lambda h: random.Random(h).gauss(1, 0.05)), "max_tanks=8", "volume_undetermined"),
    ],
)
def test_what_the_data_cannot_say_is_flagged(tracer, files, setting, flag):
    for result in tracer(files, *STEADY, setting).records():
        assert (flag in result["flags"], result["quality"] == "good") == (True, False)
        if flag == "recovery_off":
            assert tanks(result) == pytest.approx([200, 800], rel=0.002)
        if flag == "volume_undetermined":
            assert result["active_volume_m3"] is None


GOOD = samples(two_tanks)


@pytest.mark.parametrize(
    ("files", "settings", "message"),
    [
        (GOOD, STEADY[:1], "recycle_m3_h=VALUE, which is 0 if there is none"),
        (samples(two_tanks, [1]), STEADY, "has 1 sampling time after the dose"),
        (samples(lambda _: 0), STEADY, "shows no tracer"),
        (samples(lambda h: -9999 if h == 2 else h), STEADY, "line 5"),
        (GOOD | {"q.csv": "time_h,flow\n0,1\n"}, STEADY[1:], "unit is missing or unknown"),
        (GOOD | {"q.csv": "time_h,flow_l_s\n0,1\n5,1\n"}, STEADY[1:], "known from 0 h to 5 h"),
        (GOOD | {"q.csv": "time_h,flow_l_s\n0,0\n30,0\n"}, STEADY[1:], "no influent flows"),
        (GOOD | {"q.csv": "time_h,flow_l_s\n0,1\n"}, STEADY, "given twice"),
        (GOOD | {"q.csv": "time,flow_l_s\n2026-01-01T10:00,1\n"}, STEADY[1:], "begin at the dose"),
        (GOOD | {"r.csv": "reactor,volume_m3\nli,1\nb,1\n"}, STEADY, "b has no samples"),
        (GOOD | {"r.csv": "reactor,influent_fraction\nli,0.5\n"}, STEADY, "adds up to 0.5"),
        (GOOD | {"r.csv": "reactor,volume_m3,sluge_g_l\nli,1,3\n"}, STEADY, "'sludge_g_l'?"),
        ({"a.csv": "time_h,li,ph\n1,2,7\n"}, STEADY, "with --column NAME"),
        ({"r.csv": "reactor,volume_m3\nli,1\n"}, STEADY, "no table holds samples"),
    ],
)
def test_bad_tables(tracer, files, settings, message):
    outcome = tracer(files, *settings)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_the_simulator_gives_the_textbook_curve():
    works = alone(200, 800, mean_influent_m3_h=100, daily_swing=0, recycle_m3_h=0, lithium_g=1000)
    found = [mg_l for (mg_l,) in outlets_mg_l(works, HOURS)]
    assert found == pytest.approx(list(map(two_tanks, HOURS)), abs=2e-4)
