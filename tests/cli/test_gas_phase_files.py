"""Files whose answers are worked out by hand."""

import numpy as np
import pytest

GSS = ("--principle", "gss", "--set", "volume_l=0.432", "--set", "headspace_l=0.078")
GFS = ("--principle", "gfs", "--set", "volume_l=2", "--set", "headspace_l=0.1")
TIME_S = np.arange(0, 7200, 20.0)
# The formula of manometric BOD bottles: M / (R T) (V_gas / V_liquid + 0.03103 T / 273.15).
MG_L_PER_HPA = 32000 / (83.144 * 293.15) * (78 / 432 + 0.03103 * 293.15 / 273.15)


@pytest.fixture
def analyze(respd, tmp_path):
    def run(*options, time_s=TIME_S, **columns):
        cells = np.column_stack(np.broadcast_arrays(time_s, *columns.values()))
        path = tmp_path / "log.csv"
        np.savetxt(path, cells, "%.10g", ",", header=",".join(["time_s", *columns]), comments="")
        return respd("analyze", path, *options, "--json")

    return run


def rates(outcome, quality="good"):
    records = outcome.records("rate")
    assert {record["quality"] for record in records} == {quality}
    return np.array([record["r_o2_mg_l_h"] for record in records])


def test_a_pressure_log_gives_the_rate_with_the_dissolved_share(analyze):
    outcome = analyze(*GSS, pressure_hpa=1000 - TIME_S / 100, temperature_c=20)
    assert rates(outcome) == pytest.approx(36 * MG_L_PER_HPA, rel=0.002)


def test_coarse_readings_hours_apart_will_do(analyze):
    time_s = np.arange(0, 5 * 86400, 7200.0)
    hpa = np.round(1000 - time_s / 4100)
    outcome = analyze(*GSS, time_s=time_s, pressure_hpa=hpa, temperature_c=20)
    assert rates(outcome) == pytest.approx(36 / 41 * MG_L_PER_HPA, rel=0.02)


def test_spikes_holes_and_an_unlogged_vent_spoil_no_rate(analyze):
    hpa = 1000 - TIME_S % 4000 / 100 + np.random.default_rng(1).normal(0, 0.05, len(TIME_S))
    hpa[[50, 120, 121, 300]] += [40, -60, -60, 25]
    celsius = np.where(TIME_S % 60, np.nan, 20)
    outcome = analyze(*GSS, pressure_hpa=hpa, temperature_c=celsius)
    assert rates(outcome) == pytest.approx(36 * MG_L_PER_HPA, rel=0.015)
    assert [event["event"] for event in outcome.records("event")] == ["vessel_opened"]


def test_a_noisy_sensor_is_not_mistaken_for_an_opened_vessel(analyze):
    hpa = 1000 - TIME_S / 100 + np.random.default_rng(1).normal(0, 5, len(TIME_S))
    outcome = analyze(*GSS, pressure_hpa=hpa, temperature_c=20)
    assert outcome.records("event") == []
    first = outcome.records("rate")[0]
    assert first["r_o2_mg_l_h"] == pytest.approx(36 * MG_L_PER_HPA, abs=3 * first["r_o2_sd"])


@pytest.mark.parametrize(
    ("hpa", "flag", "quality"),
    [
        (1000 - TIME_S / 100 - 6 * (TIME_S > 3150), "step", "bad"),
        (1000 + TIME_S / 1000, "negative_rate", "bad"),
        (1000 + 0 * TIME_S, "rate_near_zero", "uncertain"),
        (np.where(TIME_S < 500, 1000 - TIME_S / 100, np.nan), "settling", "uncertain"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubtful_pressure_log_is_flagged(analyze, hpa, flag, quality):
    records = analyze(*GSS, pressure_hpa=hpa, temperature_c=20).records("rate")
    assert {record["quality"] for record in records if flag in record["flags"]} == {quality}


def test_a_rate_that_needs_fast_transfer_is_not_trusted_blindly(analyze):
    outcome = analyze(*GSS[:4], "--set", "headspace_l=1", pressure_hpa=1000 - TIME_S / 100,
                      temperature_c=20)  # fmt: skip
    assert all("transfer_unverified" in rate["flags"] for rate in outcome.records("rate"))


@pytest.mark.parametrize(("normal_c", "litres_per_mol"), [(0, 22.414), (25, 24.465)])
def test_off_gas_by_the_inert_balance(analyze, normal_c, litres_per_mol):
    outcome = analyze(*GFS, "--set", f"normal_temperature_c={normal_c}", o2_pct=20, co2_ppm=6000,
                      gas_flow_nl_h=6, temperature_c=20)  # fmt: skip
    mg_h = 6 / litres_per_mol * (0.20946 - 0.2 * 0.79012 / 0.794) * 31999
    assert rates(outcome) == pytest.approx(mg_h / 2, rel=0.001)


def test_an_ampere_hour_is_298_mg_of_oxygen(analyze):
    outcome = analyze(*GFS, "--set", "method=electrolysis", current_ma=100, temperature_c=20)
    assert rates(outcome) == pytest.approx(29.85 / 2, rel=0.001)


def test_flowing_liquid_carries_oxygen_away(analyze):
    options = ("--principle", "gsf", *GSS[2:], "--set", "flow_l_h=0.216")
    outcome = analyze(*options, pressure_hpa=1000, temperature_c=20, do_in_mg_l=8, do_mg_l=5)
    assert rates(outcome) == pytest.approx(0.216 * 3 / 0.432)


AIRED = {"o2_pct": 20, "gas_flow_nl_h": 6, "temperature_c": 20}


@pytest.mark.parametrize(
    ("options", "columns", "named"),
    [
        (GSS, {"pressure_hpa": -TIME_S / 100, "temperature_c": 20}, 'reference = "gauge"'),
        (
            (*GSS, "--set", "pressure_reference=gauge"),
            {"pressure_hpa": 990, "temperature_c": 20},
            'reference = "absolute"',
        ),
        (GSS, {"o2_pct": 20}, "--set method=oxygen"),
        (GFS, {"o2_pct": 20}, "Name it gas_flow_nl_h; if it is constant, give --set gas_flow_nl_h"),
        (("--principle", "gff", *GFS[2:]), AIRED | {"flow_l_h": 4}, "--set do_in_mg_l"),
        ((*GSS, "--set", "co2_trap=false"), {"pressure_hpa": 990, "temperature_c": 20}, "co2"),
        (GSS[:4], {"pressure_hpa": 990}, "headspace_l"),
        ((*GFS, "--set", "inlet_o2_fraction=20.95"), AIRED, "inlet_o2_fraction"),
        ((*GFS, "--set", "inlet_o2_fraction=1"), AIRED, "too little inert gas"),
        ((*GFS, "--set", "current_efficiency=1.1"), AIRED, "current_efficiency"),
        ((*GFS, "--set", "current_ma=50"), AIRED, 'method = "electrolysis"'),
        ((*GFS, "--set", "method=electrolysis", "--set", "current_ma=50"),
         {"pressure_hpa": 990, "temperature_c": 20}, "column `supply`"),
        ((*GFS, "--unit", "gas_flow=L/h"), AIRED, "L/h cannot be converted to NL/h"),
        (GFS, AIRED | {"o2_pct": 0.2}, "looks like a fraction"),
        (GFS, AIRED | {"o2_pct": 120}, "o2_pct"),
        (GFS, AIRED | {"co2_ppm": 9e5}, "impossible_gas"),
        (GFS, AIRED | {"gas_flow_nl_h": 0}, "no_gas_flow"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)  # fmt: skip
def test_impossible_input_is_refused_by_name(analyze, options, columns, named):
    outcome = analyze(*options, **columns)
    assert outcome.code == 2
    assert named in outcome.err


@pytest.mark.parametrize("heading", ["co2_pct", "CO2 (%)", "CO2 [vol%]", "CO2 (%vol)"])
def test_co2_in_per_cent(analyze, heading):
    in_ppm = rates(analyze(*GFS, **AIRED, co2_ppm=6000))
    assert rates(analyze(*GFS, **AIRED, **{heading: 0.6})) == pytest.approx(in_ppm)
    named = analyze(*GFS, "--column", f"co2={heading}", **AIRED, **{heading: 0.6})
    assert rates(named) == pytest.approx(in_ppm)


def test_per_cent_under_the_heading_of_ppm_is_flagged(analyze):
    records = analyze(*GFS, **AIRED, co2_ppm=0.6).records("rate")
    assert {tuple(record["flags"]) for record in records} == {("co2_implausible",)}


def test_a_file_without_a_temperature_is_taken_at_20_degrees(analyze):
    outcome = analyze(*GSS, pressure_hpa=1000 - TIME_S / 100)
    assert rates(outcome, "uncertain") == pytest.approx(36 * MG_L_PER_HPA, rel=0.002)
    assert outcome.records("rate")[0]["flags"] == ["temperature_assumed"]


def test_a_daily_swing_in_hourly_off_gas_is_not_averaged_away(analyze):
    time_s = np.arange(0, 48 * 3600, 3600.0)
    used_pct = 0.6 + 0.3 * np.sin(2 * np.pi * time_s / 86400)
    columns = AIRED | {"o2_pct": 20.946 - used_pct, "co2_ppm": 420 + 1e4 * used_pct}
    records = analyze(*GFS, time_s=time_s, **columns).records("rate")
    assert max(record["window_s"] for record in records) == 7200
    for record in records:
        pct = 0.6 + 0.3 * np.sin(2 * np.pi * record["time_s"] / 86400)
        assert record["r_o2_mg_l_h"] == pytest.approx(6 / 22.414 * pct * 320 / 2, rel=0.025)
