"""The LFS example through the daemon, over real Modbus and MQTT."""

import pytest

from tests.support.configs import config_from
from tests.support.live import ROOT, run_live
from tests.support.node import stored_samples, write_samples_csv

# A quicker vessel than the example's, and patience with a slow machine on a fast clock.
CHANGES = """
respirometers.r1 = { poll_s = 2.0, stale_s = 600.0, max_interruption_s = 180.0 }
simulation.r1.dosing.first_s = 1400.0
"""


async def test_an_interruption_and_a_dose_give_rates_that_the_samples_reproduce(tmp_path, respd):
    config = config_from((ROOT / "examples/lfs.toml").read_text(), tmp_path, CHANGES)
    records = await run_live(config, 200, lambda heard: any("assay" in r for r in heard))
    rates = [record for record in records if record.get("type") == "rate"]
    result = next(record for record in records if record.get("type") == "result")
    # Loose, since a busy machine stretches every switching delay 200 times.
    assert result["kla_per_h"] == pytest.approx(60, rel=0.2)
    assert result["bod_st_mg_l"] == pytest.approx(20 * (1 - 0.67), rel=0.2)
    assert rates[-5]["r_endo_mg_l_h"] == pytest.approx(2500 * 0.2 * 0.8 / 24, rel=0.2)
    assert {sample["air"] for sample in stored_samples(config, "r1")} == {0, 1}

    csv = write_samples_csv(config, "r1", tmp_path / "r1.csv")
    options = ("--principle", "lfs", "--set", "poll_s=2", "--set", "max_interruption_s=180")
    again = respd("analyze", csv, *options, "--json").records("rate")[: len(rates)]
    assert [r["r_o2_mg_l_h"] for r in again] == pytest.approx([r["r_o2_mg_l_h"] for r in rates])
