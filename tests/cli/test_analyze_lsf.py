import json

import numpy as np
import pytest

CELL = ("--principle", "lsf", "--set", "volume_l=0.75", "--set", "flow_l_h=22.5")


def test_a_trace_from_another_simulator(respd, traces):
    rates = respd("analyze", traces / "lsf.csv", *CELL, "--json").records()
    truth = np.loadtxt(traces / "lsf.true.csv", delimiter=",", skiprows=1).T
    tau_s = json.loads((traces / "truth.json").read_text())["lsf"]["probe_tau_s"]
    errors = [r["r_o2_mg_l_h"] / np.interp(r["time_s"], *truth) - 1 for r in rates]
    assert len(rates) >= 60
    assert np.sqrt(np.mean(np.square(errors))) < 0.015
    assert {rate["quality"] for rate in rates} == {"good"}
    assert [rate["probe_tau_s"] for rate in rates] == pytest.approx([tau_s] * len(rates), rel=0.05)


def test_the_published_uptake_of_a_chiton(respd, data, expected):
    case = expected["chiton_flowthrough"]
    settings = ("--principle", "lsf", "--set", "probes=2", "--set", f"flow_l_h={2.34 * 0.06}")
    columns = ("--column", "do=oxy.out", "--column", "do_in=oxy.in")
    rates = respd("analyze", data / case["file"], *settings, *columns, "--json").records("rate")
    mg_per_min = np.mean([rate["uptake_mg_h"] for rate in rates]) / 60
    assert -mg_per_min == pytest.approx(case["value"], **case["tolerance"])
    assert rates[0]["flags"] == ["offset_unchecked", "steady_state_assumed"]


def test_without_a_volume_the_table_leads_with_the_uptake(respd, tmp_path):
    rows = "".join(f"{t},6,8\n" for t in range(130))
    (tmp_path / "cell.csv").write_text(f"time_s,do_mg_l,do_in_mg_l\n{rows}")
    outcome = respd("analyze", tmp_path / "cell.csv", *CELL[:2], *CELL[4:], "--set", "probes=2")
    names, units, _, first = (line.split() for line in outcome.out.splitlines()[:4])
    assert (names[1], units[1], float(first[1])) == ("uptake", "mg/h", 22.5 * (8 - 6))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (CELL, "one probe needs a column `reverse`"),
        (CELL[:4], "flow_l_h: this key is required"),
        ((*CELL[:2], *CELL[4:]), "volume_l is required"),
        ((*CELL, "--set", "mixing=plug"), "needs probes = 2"),
    ],
)
def test_what_is_missing_is_named(respd, tmp_path, arguments, message):
    (tmp_path / "cell.csv").write_text("time_s,do_mg_l\n0,7.1\n1,7.2\n2,7.3\n")
    outcome = respd("analyze", tmp_path / "cell.csv", *arguments)
    assert outcome.code == 2
    assert message in outcome.err
