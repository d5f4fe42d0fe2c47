"""The shipped programs with their assays, through the whole daemon."""

import asyncio
import tomllib

import pytest

from tests.support.analyser import EXAMPLES, Analyser, analyser_config
from tests.support.configs import merged
from tests.support.virtual_time import run_virtual

STOCKS = {
    "sludge": {"heterotrophs_mg_l": 2500.0},
    "toxicant": {"toxicant_mg_l": 7000.0},
    "ammonium": {"ammonium_mg_l": 1000.0},
    "atu": {"atu_mg_l": 5000.0},
}


def config_for(folder, name, changes=""):
    tables = {"devices": {"io": {"channels": {}}}, "outputs": {}, "pumps": {}}
    for register, pump in enumerate(STOCKS, 5):
        tables["devices"]["io"]["channels"][pump] = {"table": "coil", "register": register}
        tables["outputs"][f"io.{pump}"] = {"safe": False, "verify_s": 60}
        flow = 3000 if pump == "sludge" else 300
        tables["pumps"][pump] = {
            "output": f"io.{pump}",
            "respirometer": "r1",
            "flow_ml_min": flow,
            "max_dose_ml": 10000,
        }
    more = """
        pumps = { sludge.biomass_share = 1.0, toxicant.substance_mg_l = 7000, sample.max_dose_ml = 3000, decant.flow_ml_min = 3000 }
        outputs."io.sample".max_on_s = 300
        vessels.r1.min_l = 0.4
    """
    tables["simulation"] = {"r1": {"pumps": STOCKS}}
    tables = merged(merged(tables, tomllib.loads(more)), tomllib.loads(changes))
    return analyser_config(folder, tables, p={"file": f"programs/{name}.toml", "autostart": True})


@pytest.mark.parametrize("path", sorted((EXAMPLES / "programs").iterdir()), ids=lambda p: p.stem)
def test_each_passes_its_dry_run(tmp_path, path):
    assert config_for(tmp_path, path.stem).sections["programs"]["p"].description


def test_a_toxic_sample_raises_the_alarm_in_its_own_cycle_and_a_clean_one_ends_it(tmp_path):
    async def run():
        rig = Analyser(
            config_for(
                tmp_path,
                "toxicity-watch",
                "simulation.r1.pumps.sample = { substrate_mg_l = 200.0, toxicant_mg_l = 2050.0 }",
            )
        )
        async with rig.running():
            await rig.until(lambda: "toxicity" in rig.alarms, 3 * 3600, 30)
            assert len(rig.spells["sample"]) == 1
            pumps = rig.plant.scenario.pumps
            pumps["sample"] = pumps["sample"].model_copy(update={"toxicant_mg_l": 0.0})
        async with rig.running():
            assert "toxicity" in rig.alarms
            await rig.until(lambda: "toxicity" not in rig.alarms, 3 * 3600, 30)
        toxic, clean = rig.named("toxicity")
        # 50 mg/L in the vessel, which is the simulated toxicant's IC50.
        assert (toxic["inhibition_pct"], toxic["effect"]) == (
            pytest.approx(50, abs=3),
            "inhibition",
        )
        assert clean["inhibition_pct"] == pytest.approx(0, abs=3)
        assert "not_endogenous" not in toxic["flags"] + clean["flags"]

    run_virtual(run())


def results_of(folder, name, assay, hours, changes=""):
    async def run():
        rig = Analyser(config_for(folder, name, changes))
        async with rig.running():
            await asyncio.sleep(60)
            while rig.state["program"]:
                assert rig._loop.time() < hours * 3600
                if rig.state["program"]["status"] == "asking":
                    await rig.must("answer")
                await asyncio.sleep(60)
        assert rig.named("step_failed") == []
        print("", *rig.named(assay), sep="\n")
        return rig.named(assay)

    return run_virtual(run())


@pytest.mark.soak
def test_the_dose_series(tmp_path):
    (result,) = results_of(tmp_path, "dose-series", "ic50", 12)
    assert result["ic50_mg_l"] == pytest.approx(50, rel=0.1)


@pytest.mark.soak
@pytest.mark.parametrize("name", ["spanjers-200", "spanjers-20"])
def test_spanjers_procedures(tmp_path, name):
    changes = """
        simulation.r1.sludge = { nitrifiers_mg_l = 150.0, k_nh_mg_l = 0.2, b_h_per_d = 0.04 }
        simulation.r1.pumps.sample = { substrate_mg_l = 100.0, ammonium_mg_l = 50.0 }
    """
    standard, sample = results_of(tmp_path, name, "nitrogen", 24, changes)
    assert standard["nitrogen_mg_l"] == pytest.approx(1000, rel=0.1)
    assert sample["nitrogen_mg_l"] == pytest.approx(50 - 0.086 * 0.67 * 100, rel=0.1)
