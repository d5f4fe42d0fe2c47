"""A file from a checked rig is corrected as the daemon corrects its own rates."""

import asyncio

import numpy as np
import pytest

from respd import api
from respd.analysis.export import Export, write_file
from respd.store.reading import EVERYTHING, open_archive
from respd_simulators.families.lss_ordinary import OrdinaryRig, record
from respd_simulators.probe import ProbeSpec
from tests.support.node import stored_records
from tests.support.rig_check import on_rig, rig_config

FAULTS = {
    "lss": "simulation.r1.probe.span = 0.92\nsimulation.r1.surface_kla_per_h = 1.5",
    "lsf": "simulation.cell.flow_factor = 0.8",
}


@pytest.mark.parametrize("principle", ["lss", pytest.param("lsf", marks=pytest.mark.soak)])
def test_an_export_gives_the_daemons_rates_before_and_after_a_check(tmp_path, principle):
    async def script(bench):
        await asyncio.sleep(700)
        await bench.check()
        await asyncio.sleep(700)
        await bench.send("pause")
        await bench.send("rig_check", step="clear")
        await bench.send("resume")
        await asyncio.sleep(700)

    on_rig(tmp_path, principle, FAULTS[principle], script)
    config = rig_config(tmp_path, principle, FAULTS[principle])
    ((name, respirometer),) = config.respirometers.items()
    with open_archive(config.data_dir) as archive:
        listings = Export("lab", archive, [name], EVERYTHING).listings(["samples"], "csv")
        write_file(listings, tmp_path / "samples.csv", "csv", True, print)
    settings = respirometer.settings.model_dump(exclude_unset=True, exclude={"signals"})
    notes = []
    again = api.analyze(tmp_path / "samples.csv", principle, settings, note=notes.append)

    def rates(records):
        rated = (r for r in records if r["type"] == "rate" and r["r_o2_mg_l_h"])
        return np.array([(r["r_o2_mg_l_h"], r["r_o2_total_sd"]) for r in rated])

    stored = rates(stored_records(config))
    assert np.ptp(stored[:, 0]) > 0.15 * stored[0, 0]
    assert rates(again) == pytest.approx(stored, rel=1e-3)
    assert [note for note in notes if "rig_check" in note] == [
        "rates are corrected by what rig_check found, as the file's columns give it"
    ]


@pytest.fixture(scope="module")
def log():
    rig = OrdinaryRig(surface_kla_per_h=1.0, probe=ProbeSpec(span=0.92), cycles=3)
    return vars(record(rig, 1)[0])


@pytest.mark.parametrize(
    ("columns", "slope"),
    [(["air"], ()), ([], ()), (["air"], "150:250")],
    ids=["air logged", "air not logged", "plain slope"],
)
def test_findings_given_as_settings_correct_any_log(log, columns, slope):
    table = {name: log[name] for name in ("time_s", "do_mg_l", *columns)}
    found = {"rig_check.span": 0.92, "rig_check.surface_kla_per_h": 1.0}
    unchecked, checked = (
        api.analyze(table, "lss", {"temperature_c": 20, **given}, slope=slope)[0]
        for given in ({}, found)
    )
    assert unchecked["r_o2_mg_l_h"] < 0.88 * 40
    assert checked["r_o2_mg_l_h"] == pytest.approx(40, rel=0.02)


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"rig_check.span": 92}, "rig_check.span: should be less than or equal to 2"),
        ({"rig_check.spann": 0.9}, "rig_check.spann: unknown key; did you mean 'span'"),
        ({"rig_check.settling_loss": 0.1}, "needs settling_decline_s"),
        ({"rig_check": True}, "rig_check: should be a table"),
    ],
)
def test_a_mistake_in_the_findings_is_named(log, given, complaint):
    with pytest.raises(api.InputError, match=complaint):
        api.analyze(log, "lss", given)
