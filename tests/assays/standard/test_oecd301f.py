"""`respd assay oecd301f`, on curves whose degradation is known."""

import numpy as np
import pytest

from tests.support.tables import by, refusal, sets, write

DAYS = np.arange(29.0)
# Days and per cent. This is a pass in a registration dossier at ECHA.
PASSING = {3: 13, 13: 65, 28: 80}
REFERENCE = {1: 10, 7: 70, 14: 80, 28: 85}
HEADER = "bottle,role,substance_mg_l,formula,thod_mg_mg,ph,nitrate_n_mg_l,nitrite_n_mg_l"


def through(points, days=DAYS):
    return np.interp(days, [0, *points], [0, *points.values()])


def ready(window_pct, end_pct=85):
    """A curve whose window opens on day 3."""
    return {3: 10, 13: window_pct, 28: end_pct}


@pytest.fixture
def run(respd, tmp_path):
    def run(test=PASSING, second=None, reference=REFERENCE, toxicity=None, blank=25, **more):
        days, rows = more.pop("days", DAYS), more.pop("rows", {})
        # The substance has a ThOD of 100 mg/L, and the reference one of 166.5 mg/L.
        flasks = {
            "t1": ("test,50,,2", through(test, days)),
            "t2": ("test,50,,2", through(second or test, days)),
        }
        flasks |= dict.fromkeys(("b1", "b2"), ("blank,0", 0 * days))
        if reference:
            flasks["r"] = ("reference,100,C7H5NaO2", 1.66536 * through(reference, days))
        if toxicity:
            flasks["x"] = ("toxicity", 2.66536 * through(toxicity, days))
        set_up = []
        for name, (cells, _) in flasks.items():
            for row in rows.get(name, cells).split(" | "):
                set_up.append(f"{name},{row}" + "," * (6 - row.count(",")))
        readings = [
            f"{name},{day},{mg_l + blank * day / 28:.6f}"
            for name, (_, net) in flasks.items()
            for day, mg_l in zip(days, net, strict=True)
        ]
        files = [
            write(tmp_path / "readings.csv", "\n".join(["bottle,time_d,bod_mg_l", *readings])),
            write(tmp_path / "setup.csv", "\n".join([HEADER, *set_up])),
        ]
        return respd("assay", "oecd301f", *files, *sets(**more), "--json")

    return run


@pytest.mark.parametrize("days", [DAYS, np.array([0, 3, 13, 28.0])])
def test_a_pass(run, days):
    results = by("role", run(days=days))
    test = results["test"]
    assert (test["verdict"], test["valid"], test["quality"]) == ("pass", True, "good")
    # By hand: 10 % on day 3 × 10/13, and 72 % on day 13 + 15 × 7/15.
    assert (test["lag_d"], test["window_end_d"]) == pytest.approx((2.308, 12.308), abs=0.001)
    assert (test["window_pct"], test["degradation_pct"]) == pytest.approx((61.4, 80), abs=0.01)
    assert test["degradation_time_d"] == pytest.approx(20 - 2.308, abs=0.01)
    assert results["reference"]["degradation_pct"] == pytest.approx(85, abs=0.01)


def both(cells):
    return {"rows": dict.fromkeys(("t1", "t2"), cells)}


FAILING = ready(40, 50)


@pytest.mark.parametrize(
    ("given", "verdict", "unmet"),
    [
        ({"test": ready(63)}, "pass", []),
        ({"test": ready(61)}, "too_close", []),
        ({"test": ready(59)}, "too_close", ["pass_level"]),
        ({"test": ready(57)}, "fail", ["pass_level"]),
        ({"test": ready(57), "window": "false"}, "pass", []),
        ({"test": {28: 8}}, "fail", ["pass_level"]),
        # A window that opens late still closes on day 28.
        ({"test": {22: 10, 28: 50, 32: 80}, "days": np.arange(36.0)}, "fail", ["pass_level"]),
        ({"test": {22: 10, 28: 70}}, "pass", []),
        ({"test": ready(55, 70), "second": ready(71, 80)}, "too_close", []),
        ({"test": ready(70, 75), "second": ready(75, 94)}, "pass", []),
        ({"test": ready(70, 75), "second": ready(75, 95)}, "invalid", ["replicates"]),
        ({"test": ready(65, 90), "second": ready(86, 90)}, "invalid", ["replicates"]),
        ({"test": ready(70, 75), "second": ready(75, 91), "replicates": "relative"}, "pass", []),
        (
            {"test": ready(70, 75), "second": ready(75, 93), "replicates": "relative"},
            "invalid",
            ["replicates"],
        ),
        ({"reference": {14: 63, 28: 80}}, "pass", []),
        ({"reference": {14: 60.5, 28: 80}}, "too_close", []),
        ({"reference": {14: 59, 28: 80}}, "invalid", ["reference"]),
        ({"reference": None}, "invalid", ["reference"]),
        ({"test": FAILING, "toxicity": {14: 27, 28: 50}}, "fail", ["pass_level"]),
        ({"test": FAILING, "toxicity": {14: 24, 28: 50}}, "invalid", ["pass_level", "toxicity"]),
        ({"blank": 60}, "pass", []),
        ({"blank": 61}, "invalid", ["blank"]),
        ({"test": FAILING, **both("test,50,,2,6")}, "fail", ["pass_level"]),
        ({"test": FAILING, **both("test,50,,2,5.9")}, "invalid", ["pass_level", "ph"]),
        ({"test": FAILING, **both("test,50,,2,8.5")}, "fail", ["pass_level"]),
        ({"test": FAILING, **both("test,50,,2,8.6")}, "invalid", ["pass_level", "ph"]),
        (both("test,50,,2,8.6"), "pass", ["ph"]),
        ({"temperature_c": 24}, "pass", []),
        ({"temperature_c": 24.5}, "pass", ["temperature"]),
        ({"temperature_c": 20}, "pass", []),
        ({"temperature_c": 19.5}, "pass", ["temperature"]),
        ({"inoculum_mg_l": 30}, "pass", []),
        ({"inoculum_mg_l": 31}, "pass", ["inoculum"]),
        ({"test": {3: 5, 13: 40}, **both("test,25,,2")}, "pass", []),
        ({"test": {3: 5, 13: 40}, **both("test,24,,2")}, "pass", ["thod"]),
        # A test may end early on a plateau, but not while its window is open and it still rises.
        ({"test": {8: 10, 12: 30}, "days": DAYS[:17]}, "fail", ["pass_level"]),
        ({"test": {8: 10, 18: 70}, "days": DAYS[:16]}, "invalid", ["pass_level", "duration"]),
    ],
)
def test_each_side_of_every_criterion(run, given, verdict, unmet):
    test = by("role", run(**{"test": ready(70)} | given))["test"]
    assert test["verdict"] == verdict
    assert [criterion["name"] for criterion in test["criteria"] if not criterion["met"]] == unmet
    assert (test["quality"] == "bad") == (verdict == "invalid")


@pytest.mark.parametrize(
    "row",
    [
        "toxicity",
        "toxicity,50,,2",
        "toxicity,100,C7H5NaO2",
        "toxicity,50,,2 | toxicity,100,C7H5NaO2",
        "toxicity,150,,1.77691",
    ],
)
def test_a_toxicity_flask_counts_both_substances_however_it_is_listed(run, row):
    toxicity = by("role", run(toxicity={14: 50, 28: 70}, rows={"x": row}))["toxicity"]
    assert (toxicity["thod_mg_l"], toxicity["degradation_pct"]) == pytest.approx(
        (266.54, 70), abs=0.01
    )


def test_the_thod_of_a_registration_dossier(run):
    """It gives 51.54 mg/L for 30.86 mg/L of benzoate, and 53.24 + 53.02 for the toxicity flask."""
    rows = {"r": "reference,30.86,C7H5NaO2", "x": "toxicity,53.24,,1 | toxicity,53.02,,1"}
    results = by("role", run(toxicity={28: 30}, rows=rows))
    assert results["reference"]["thod_mg_l"] == pytest.approx(51.54, rel=0.003)
    assert results["toxicity"]["thod_mg_l"] == pytest.approx(106.26)


def test_nitrification(run):
    # 100 mg/L of glutamic acid has a ThOD of 97.9 mg/L, or 141.4 mg/L with nitrification.
    curve, glutamic = {3: 10, 8: 75, 28: 75}, "test,100,C5H9NO4"
    plain = by("role", run(curve, **both(glutamic)))["test"]
    assert plain["degradation_pct"] == pytest.approx(76.6, abs=0.1)
    assert (plain["verdict"], plain["flags"]) == ("pass", ["nitrification_possible"])
    full = by("role", run(curve, nitrification="true", **both(glutamic)))["test"]
    assert (full["degradation_pct"], full["verdict"]) == (pytest.approx(53.05, abs=0.1), "fail")
    # Beyond the blanks, 4 mg/L of nitrate N and 1 mg/L of nitrite N took 18.28 + 3.43 mg/L.
    rows = both(f"{glutamic},,,5,1")["rows"] | dict.fromkeys(("b1", "b2"), "blank,0,,,,1,0")
    analysed = by("role", run(curve, rows=rows))["test"]
    assert analysed["degradation_pct"] == pytest.approx(54.44, abs=0.1)
    assert (analysed["verdict"], analysed["flags"]) == ("fail", [])


def test_weekly_readings_leave_the_window_in_doubt(run):
    test = by("role", run({7: 40, 14: 60, 21: 68, 28: 70}, days=DAYS[::7]))["test"]
    assert (test["window_pct"], test["verdict"]) == (pytest.approx(53.57, abs=0.01), "too_close")


def test_one_high_reading_does_not_open_the_window(run):
    test = by("role", run({1: 1, 2: 12, 3: 1, 9: 3, 10: 10, 20: 70, 28: 80}))["test"]
    assert (test["lag_d"], test["verdict"]) == (pytest.approx(10), "pass")


def test_pressures_with_the_volumes_in_the_set_up_and_a_leaking_head(respd, tmp_path):
    days, lines = np.arange(0, 28.01, 0.125), ["bottle,time_d,pressure_hpa"]
    curves = {"t1": ready(70), "t2": ready(70), "t3": {5: 30, 9: -20}, "r": REFERENCE}
    for name in (*curves, "b1", "b2"):
        mg_l = days + (through(curves[name], days) if name in curves else 0)
        # The gas law at 22 °C, and 0.042 mg/L of DO for each hPa of oxygen.
        mg_l_hpa = 32 * 0.35 / (0.083145 * 295.15 * 0.15) + 0.042
        lines += [f"{name},{d},{1000 - m / mg_l_hpa:.1f}" for d, m in zip(days, mg_l, strict=True)]
    roles = {"t": "test,50", "r": "reference,50", "b": "blank,"}
    set_up = ["bottle,role,substance_mg_l,thod_mg_mg,volume_ml,headspace_ml"]
    set_up += [f"{name},{roles[name[0]]},2,150,350" for name in (*curves, "b1", "b2")]
    lines = [line for line in lines if not line.startswith("t3") or float(line.split(",")[1]) < 9]
    files = [write(tmp_path / f"{n}.csv", "\n".join(own)) for n, own in enumerate((set_up, lines))]
    outcome = respd("assay", "oecd301f", *files, "--json")
    test = by("role", outcome)["test"]
    assert (test["window_pct"], test["degradation_pct"]) == pytest.approx((70, 85), abs=0.5)
    assert (test["replicates"], test["flags"]) == (2, ["flask_missing"])
    assert "'t3' has no readings to the end" in outcome.err


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"t1": "test,50"}, "needs a formula or a thod_mg_mg"),
        ({"t1": "test,,C6H6"}, "t1 needs substance_mg_l"),
        ({"t1": "test,50,C6H1206"}, "zero typed for the letter O"),
        ({"t1": "tests,50,,2"}, "did you mean 'test'"),
        ({"t1": "test,50,,2 | test,50,,2"}, "is there twice"),
        ({"t1": "test,50,,1670"}, "is impossible"),
        ({"b1": "blank,50,,2"}, "b1 is a blank"),
        ({"b1": "test,50,,2", "b2": "test,50,,2"}, "no flask has the role blank"),
    ],
)
def test_a_faulty_set_up_is_refused_with_its_cause(run, rows, message):
    assert message in refusal(run(rows=rows))


def test_a_table_with_a_column_for_each_flask_must_say_what_it_holds(respd, tmp_path):
    curve = enumerate(through(PASSING))
    rows = (f"{day};{pct + day:.2f};{day}".replace(".", ",") for day, pct in curve)
    files = [
        write(tmp_path / "readings.csv", "\n".join(["Day;Test 1;Blank 1", *rows])),
        write(tmp_path / "setup.csv", f"{HEADER}\nTest 1,test,50,,2,,,\nBlank 1,blank,0,,,,,"),
    ]
    assert "--unit bod=mg/L" in refusal(respd("assay", "oecd301f", *files))
    test = by("role", respd("assay", "oecd301f", *files, "--unit=bod=mg/L", "--json"))["test"]
    assert test["degradation_pct"] == pytest.approx(80)
