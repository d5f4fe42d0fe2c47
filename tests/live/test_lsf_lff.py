"""The flow principles through the daemon, over real Modbus and MQTT."""

import asyncio
from pathlib import Path

import numpy as np
import pytest

from tests.support.configs import config_from
from tests.support.live import run_live
from tests.support.node import write_samples_csv

EXAMPLES = Path(__file__).parents[2] / "examples"
NUMBERS = ("r_o2_mg_l_h", "r_o2_sd")
# Sludge that only decays: 0.8 x 0.2 per day of 6000 mg/L is 40 mg/L/h at 20 °C.
DECAYING = {"heterotrophs_mg_l": 6000.0, "nitrifiers_mg_l": 0.0, "k_oh_mg_l": 0.01}


@pytest.mark.parametrize(
    ("example", "name", "poll_s", "speed"),
    [("lsf", "cell", 2.0, 60), ("lsf-two-probes", "tube", 4.0, 120), ("lff", "tank", 10.0, 300)],
)
def test_the_logged_samples_give_the_published_rates(respd, tmp_path, example, name, poll_s, speed):
    patient = {"poll_s": poll_s, "stale_s": 10.0 * speed}
    truth = {"sludge": DECAYING, "temperature_c": 20.0}
    if example == "lff":
        patient |= {"air_on_s": 400.0, "air_off_s": 120.0}
    changes = {"respirometers": {name: patient}, "simulation": {name: truth}}
    config = config_from((EXAMPLES / f"{example}.toml").read_text(), tmp_path, changes)

    def usable(records):
        return [r for r in records if r["type"] == "rate" and r["r_o2_mg_l_h"] is not None]

    published = usable(asyncio.run(run_live(config, speed, lambda heard: len(usable(heard)) >= 4)))
    assert np.median([rate["r_o2_mg_l_h"] for rate in published]) == pytest.approx(40, rel=0.15)

    settings = config.respirometers[name].settings
    given = settings.model_dump(exclude_unset=True, exclude={"signals"})
    assignments = [part for key, value in given.items() for part in ("--set", f"{key}={value}")]
    path = write_samples_csv(config, name, tmp_path / "samples.csv")
    outcome = respd("analyze", path, "--principle", settings.principle, *assignments, "--json")
    for live, again in zip(published[:4], usable(outcome.records())[:4], strict=True):
        assert [again[key] for key in NUMBERS] == pytest.approx([live[key] for key in NUMBERS])
