"""The example rigs of named instruments, through `respd sim` and `respd run`, in real time."""

import re
from contextlib import ExitStack

import pytest

from tests.support.live import PATIENCE_S, ROOT, free_port, json_lines, respd_process, wait_until

RIGS = {"hamilton-waveshare": "r1", "pyroscience-alicat": "r1", "atlas": "cell"}
# Endogenous respiration alone: 80 % of a decay of 2 per day, for cycles of half a minute.
RATE_MG_L_H = 0.8 * 2 * 4500 / 24
HASTY = """
[simulation.{name}]
kla_per_h = 400.0
flush_per_h = 400.0
bubble_tau_s = 0.5
probe = {{ tau_s = 1.0, noise_mg_l = 0.005 }}
sludge = {{ heterotrophs_mg_l = 4500.0, nitrifiers_mg_l = 0.0, b_h_per_d = 2.0, k_oh_mg_l = 0.001 }}
"""


def test_each_rig_gives_a_true_rate_from_a_whole_cycle(tmp_path):
    with ExitStack() as running:
        daemons = {}
        for rig, name in RIGS.items():
            text = (ROOT / f"examples/{rig}.toml").read_text().replace("[mqtt]", "")
            text = re.sub(r"rise_s = \d+\ndecline_s = \d+", "", text).replace(
                "poll_s = 2", "poll_s = 1"
            )
            (config := tmp_path / f"{rig}.toml").write_text(
                text.replace("4001", str(free_port())) + HASTY.format(name=name)
            )
            running.enter_context(respd_process("sim", config, output=(log := tmp_path / rig)))
            wait_until(log.read_text)
            output = tmp_path / f"{rig}-daemon"
            daemons[rig] = running.enter_context(respd_process("run", config, output=output))

        def rates(rig):
            lines = json_lines(tmp_path / f"{rig}-daemon.err")
            return [line for line in lines if line["event"] == "rate" and line["rise_s"]]

        wait_until(lambda: all(map(rates, RIGS)), 3 * PATIENCE_S)
        for rig, daemon in daemons.items():
            daemon.terminate()
            assert daemon.wait(PATIENCE_S) == 0
            assert rates(rig)[0]["r_o2_mg_l_h"] == pytest.approx(RATE_MG_L_H, rel=0.04), rig
