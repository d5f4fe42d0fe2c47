import json

import pytest

TIPPING = ("--principle", "volumetric", "--set", "ml_per_tip=3.2", "--set", "counter_bits=16")
BOTTLE = ("--principle", "manometric", "--set", "headspace_l=0.2", "--set", "temperature_c=35")


@pytest.fixture
def table(tmp_path):
    def write(**columns):
        rows = enumerate(zip(*columns.values(), strict=True))
        lines = [["time_s", *columns], *([600 * row, *cells] for row, cells in rows)]
        path = tmp_path / "log.csv"
        path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
        return path

    return write


def test_the_tipping_trace_gives_its_total(respd, traces):
    truth = json.loads((traces / "truth.json").read_text())["tipping"]
    outcome = respd("analyze", traces / "tipping.csv", *TIPPING, "--json")
    last = outcome.records("rate")[-1]
    assert last["gas_nml"] == pytest.approx(truth["gas_nml"], rel=0.001)
    assert last["quality"] == "good"
    assert [event["event"] for event in outcome.records("event")] == ["counter_reset"]


def test_gauge_and_absolute_logs_agree(respd, table):
    gauge = [0, 60, 120, 180, 40, 100]
    absolute = respd("analyze", table(pressure_hpa=[p + 1013 for p in gauge]), *BOTTLE, "--json")
    as_gauge = ("--set", "pressure_reference=gauge", "--json")
    for outcome in (absolute, respd("analyze", table(pressure_hpa=gauge), *BOTTLE, *as_gauge)):
        # 300 hPa in 200 mL at 35 °C.
        assert outcome.records("rate")[-1]["gas_nml"] == pytest.approx(52.49, abs=0.01)


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({"pressure_hpa": [0, 100, 200]}, BOTTLE, ["pressure_hpa", "gauge"]),
        ({"pressure_hpa": [0, 510, 700, 900]}, BOTTLE, ["pressure_hpa", "gauge"]),
        (
            {"pressure_hpa": [1013, 1100]},
            (*BOTTLE, "--set", "pressure_reference=gauge"),
            ["pressure_hpa", "absolute"],
        ),
        ({"pressure_hpa": [1013]}, (*BOTTLE, "--set", "vent_hpa=200"), ["vent_hpa", "gauge"]),
        ({"pressure_hpa": [1013]}, (*BOTTLE, "--set", "vent_hpa=1500"), ["max_pressure_hpa"]),
        ({"pressure_hpa": [1013]}, BOTTLE[:2], ["headspace_l"]),
        ({"tips": [1, 2]}, TIPPING[:2], ["ml_per_tip"]),
        ({"tips": [1, 2]}, (*TIPPING, "--set", "methane_fraction=60"), ["methane_fraction"]),
        ({"tips": [1, 2], "methane_fraction": [60, 61]}, TIPPING, ["methane_fraction", "per cent"]),
        ({"tips": [70000, 70001]}, TIPPING, ["tips", "counter_bits"]),
        ({"tips": [1, 2]}, (*TIPPING, "--set", "refill_g=5"), ["refill_g", "mariotte"]),
        (
            {"tips": [1, 2]},
            (*TIPPING, "--set", "scrubber=true", "--set", "methane_fraction=0.6"),
            ["scrubber", "methane_fraction"],
        ),
    ],
)
def test_impossible_input_is_refused_by_name(respd, table, columns, options, words):
    outcome = respd("analyze", table(**columns), *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert all(word in outcome.err for word in words), outcome.err
