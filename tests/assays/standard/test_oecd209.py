"""`respd assay oecd209`, on flasks whose inhibition is known."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.scores.oecd209 import DESIGNS, score
from tests.support.tables import refusal, sets, write

DOSES = (10, 32, 100, 320, 1000)
# The offsets of three replicates, as shares of their rate.
SCATTER = (-0.03, 0.0, 0.03)
HEADER = "vessel,role,concentration_mg_l,atu,r_o2_mg_l_h"


def left(dose, ec50, hill=1.5):
    return 1 / (1 + (dose / ec50) ** hill)


def flasks(role, doses, rate, atu=0, scatter=SCATTER):
    return [(role, dose, atu, rate(dose) * (1 + off)) for dose in doses for off in scatter]


def controls(rate=45.0, atu=0, scatter=SCATTER):
    return flasks("control", (0, 0), lambda _: rate, atu, scatter)


def dosed(ec50=100.0, doses=DOSES, top=45.0):
    return flasks("test", doses, lambda dose: top * left(dose, ec50))


def reference(ec50=9.0, top=45.0):
    return flasks("reference", (1, 3.2, 10, 32), lambda dose: top * left(dose, ec50), scatter=[0])


@pytest.fixture
def evaluate(respd, tmp_path):
    def run(rows, **settings):
        lines = [f"v{number}," + ",".join(map(str, row)) for number, row in enumerate(rows)]
        path = write(tmp_path / "flasks.csv", "\n".join([HEADER, *lines]))
        outcome = respd("assay", "oecd209", path, *sets(mlss_g_l=1.5, **settings), "--json")
        return {(result["role"], result["respiration"]): result for result in outcome.records()}

    return run


def effects(result):
    return [result[f"ec{pct}_mg_l"] for pct in (10, 20, 50, 80)]


def unmet(result):
    return [criterion["name"] for criterion in result["criteria"] if criterion["met"] is False]


def test_a_full_test(evaluate):
    result = evaluate(controls() + dosed() + reference())["test", "total"]
    # 100 mg/L times the odds to the power of 1 / 1.5.
    assert effects(result) == pytest.approx([23.11, 39.69, 100, 251.98], rel=0.001)
    assert 90 < result["ec50_low_mg_l"] < 100 < result["ec50_high_mg_l"] < 110
    assert (result["noec_mg_l"], result["loec_mg_l"]) == (10, 32)
    assert (result["valid"], result["quality"]) == (True, "good")


def test_ryegrass(evaluate, data):
    table = np.loadtxt(data / "dose_response/ryegrass.csv", delimiter=",", skiprows=1)
    rows = [("test" if dose else "control", dose, 0, length) for length, dose in table]
    assert evaluate(rows)["test", "total"]["ec50_mg_l"] == pytest.approx(3.26336, abs=0.001)
    result = evaluate(rows, bottom="fitted")["test", "total"]
    assert result["midpoint_mg_l"] == pytest.approx(3.05795, abs=0.001)


def with_atu(heterotrophic_ec50=15.0, nitrification_ec50=2.0, nitrification=15.0, scatter=SCATTER):
    rows = controls(30 + nitrification) + controls(30, 1, scatter)
    for role, doses, (of_30, of_15) in (
        ("test", DOSES, (300, 40)),
        ("reference", (0.02, 0.1, 1, 3.2, 10, 32, 100), (heterotrophic_ec50, nitrification_ec50)),
    ):
        for atu in (0, 1):
            rates = {
                c: 30 * left(c, of_30) + nitrification * (1 - atu) * left(c, of_15) for c in doses
            }
            rows += flasks(role, doses, rates.get, atu)
    return rows


def test_atu_tells_heterotrophs_from_nitrifiers(evaluate):
    results = evaluate(with_atu())
    assert results["test", "heterotrophic"]["ec50_mg_l"] == pytest.approx(300, rel=0.001)
    assert results["test", "nitrification"]["ec50_mg_l"] == pytest.approx(40, rel=0.001)
    assert 100 < results["test", "total"]["ec50_mg_l"] < 200
    assert [result["valid"] for result in results.values()] == [True] * 6


def test_a_sludge_that_does_not_nitrify_gives_no_ec50_for_it(evaluate):
    results = evaluate(with_atu(nitrification=0.3))
    assert effects(results["test", "nitrification"]) == [None] * 4
    assert "no_respiration" in results["test", "nitrification"]["flags"]
    assert results["test", "total"]["valid"]


def spread(cv_pct):
    """Three offsets that give this coefficient of variation when each is taken twice."""
    return np.array([-1, 0, 1]) * cv_pct / 100 / np.sqrt(0.8)


@pytest.mark.parametrize(
    ("rows", "respiration", "lost"),
    [
        (controls(30.3) + dosed(top=30.3) + reference(top=30.3), "total", []),
        (controls(29.7) + dosed(top=29.7) + reference(top=29.7), "total", ["control_uptake"]),
        (controls(scatter=spread(29)) + dosed() + reference(), "total", []),
        (controls(scatter=spread(31)) + dosed() + reference(), "total", ["control_cv"]),
        (controls() + dosed() + reference(2.1), "total", []),
        (controls() + dosed() + reference(1.9), "total", ["reference_total"]),
        (controls() + dosed() + reference(24), "total", []),
        (controls() + dosed() + reference(26), "total", ["reference_total"]),
        (controls() + dosed() + reference(500), "total", ["reference_total"]),
        (controls() + dosed() + reference(0.01), "total", ["reference_total"]),
        (with_atu(scatter=spread(29)), "heterotrophic", []),
        (with_atu(scatter=spread(31)), "heterotrophic", ["control_atu_cv"]),
        (with_atu(5.2), "heterotrophic", []),
        (with_atu(4.8), "heterotrophic", ["reference_heterotrophic"]),
        (with_atu(39), "heterotrophic", []),
        (with_atu(41), "heterotrophic", ["reference_heterotrophic"]),
        (with_atu(15, 0.11), "nitrification", []),
        (with_atu(15, 0.09), "nitrification", ["reference_nitrification"]),
        (with_atu(15, 9.5), "nitrification", []),
        (with_atu(15, 10.5), "nitrification", ["reference_nitrification"]),
    ],
)
def test_each_side_of_every_criterion(evaluate, rows, respiration, lost):
    result = evaluate(rows)["test", respiration]
    assert (unmet(result), result["valid"], result["quality"] == "bad") == (
        lost,
        not lost,
        bool(lost),
    )


def test_a_reference_near_its_limit_is_too_close_and_the_limits_are_settings(evaluate):
    rows = controls() + dosed() + reference(24.5)
    assert "too_close" in evaluate(rows)["test", "total"]["flags"]
    assert evaluate(rows, reference_total_mg_l=[53, 155])["test", "total"]["valid"] is False


def test_without_a_reference_the_test_is_not_validated(evaluate):
    result = evaluate(controls() + dosed())["test", "total"]
    assert (result["valid"], result["flags"]) == (None, ["not_validated"])


@pytest.mark.parametrize(
    ("column", "value", "lost"),
    [
        *(
            ("temperature_c", value, lost)
            for value, lost in ((17.9, 1), (18, 0), (22, 0), (22.1, 1))
        ),
        *(("pH", value, lost) for value, lost in ((6.9, 1), (7, 0), (8, 0), (8.1, 1))),
    ],
)
def test_a_condition_out_of_range_is_a_deviation(respd, tmp_path, column, value, lost):
    rows = controls() + dosed(doses=[10]) + reference()
    lines = [f"v{n},{','.join(map(str, row))},{value}" for n, row in enumerate(rows)]
    path = write(tmp_path / "flasks.csv", "\n".join([f"{HEADER},{column}", *lines]))
    result = respd("assay", "oecd209", path, "--set", "mlss_g_l=1.5", "--json").records()[0]
    assert (result["valid"], result["flags"]) == (True, ["deviation"] * lost)


def test_the_abiotic_uptake_is_taken_off_the_test_substance_only(evaluate):
    rows = controls() + reference() + flasks("test", DOSES, lambda c: 45 * left(c, 100) + c / 100)
    results = evaluate(rows + flasks("abiotic", (10, 1000), lambda c: c / 100))
    assert results["test", "total"]["ec80_mg_l"] == pytest.approx(251.98, rel=0.001)
    assert results["reference", "total"]["ec50_mg_l"] == pytest.approx(9, rel=0.001)
    assert results["test", "total"]["flags"] == []
    only_highest = evaluate(rows + flasks("abiotic", [1000], lambda c: c / 100))
    assert "abiotic_assumed" in only_highest["test", "total"]["flags"]


def test_nothing_is_extrapolated_above_the_highest_dose(evaluate):
    result = evaluate(controls() + dosed(1500) + reference())["test", "total"]
    assert effects(result) == [
        pytest.approx(346.7, rel=0.01),
        pytest.approx(595, rel=0.01),
        None,
        None,
    ]
    assert (result["above_highest_dose"], result["quality"]) == (["ec50", "ec80"], "good")


def test_a_curve_that_levels_off_has_no_ec50(evaluate):
    rows = flasks("test", DOSES, lambda dose: 27 + 18 * left(dose, 30))
    result = evaluate(controls() + rows + reference())["test", "total"]
    assert effects(result) == [
        pytest.approx(14.42, rel=0.01),
        pytest.approx(30, rel=0.01),
        None,
        None,
    ]


def test_an_effect_between_two_doses_has_them_as_its_limits(evaluate):
    rows = flasks("test", DOSES, lambda dose: 45 if dose < 200 else 0.01)
    result = evaluate(controls() + rows + reference())["test", "total"]
    assert (result["ec50_low_mg_l"], result["ec50_high_mg_l"]) == (100, 320)
    assert result["flags"] == ["steep"]


def test_stimulation_is_flagged(evaluate):
    rows = flasks("test", DOSES, lambda dose: 45 + dose / 50)
    result = evaluate(controls() + rows + reference())["test", "total"]
    assert (effects(result), result["flags"]) == ([None] * 4, ["stimulation"])


@pytest.mark.parametrize(("rate", "noec"), [(44.0, 1000), (42.0, None)])
def test_the_limit_test_is_students(evaluate, rate, noec):
    rows = flasks("test", [1000], lambda _: rate)
    result = evaluate(controls() + rows + reference())["test", "total"]
    rates = [[row[-1] for row in own] for own in (rows, controls())]
    expected = stats.ttest_ind(*rates, alternative="less").pvalue
    assert result["doses"][0]["p_value"] == pytest.approx(expected, abs=0.001)
    assert (result["limit_test"], result["noec_mg_l"]) == (True, noec)
    assert result["above_highest_dose"] == ["ec10", "ec20", "ec50", "ec80"]


def test_the_noec_is_dunnetts(evaluate):
    rows = dosed(1200)[1:]
    result = evaluate(controls() + rows)["test", "total"]
    groups = [[row[-1] for row in rows if row[1] == dose] for dose in DOSES]
    expected = stats.dunnett(*groups, control=[row[-1] for row in controls()], alternative="less")
    assert [dose["p_value"] for dose in result["doses"]] == pytest.approx(
        expected.pvalue, abs=0.005
    )
    assert result["noec_mg_l"] == 100


@pytest.mark.parametrize("layout", ["one table", "long", "wide"])
def test_rates_from_do(respd, tmp_path, layout):
    rows, time_s = controls() + dosed() + reference(), np.arange(0, 601, 20)
    lagging_s = time_s + 15 * np.expm1(-time_s / 15)
    logs = [np.maximum(8.4 - rate * lagging_s / 3600, 0.2).round(2) for *_, rate in rows]
    set_up = [f"v{n},{role},{dose}" for n, (role, dose, *_) in enumerate(rows)]
    files = [write(tmp_path / "a.csv", "\n".join(["vessel,role,concentration_mg_l", *set_up]))]
    names = set_up if layout == "one table" else [line.partition(",")[0] for line in set_up]
    lines = [
        f"{name},{t},{do}"
        for name, log in zip(names, logs, strict=True)
        for t, do in zip(time_s, log, strict=True)
    ]
    header = "vessel,time_s,do_mg_l"
    if layout == "one table":
        files, header = [], "vessel,role,concentration_mg_l,time_s,do_mg_l"
    elif layout == "wide":
        header = ",".join(["time_s", *names])
        lines = [",".join(map(str, row)) for row in zip(time_s, *logs, strict=True)]
    files.append(write(tmp_path / "b.csv", "\n".join([header, *lines])))
    result = respd("assay", "oecd209", *files, "--set", "mlss_g_l=1.5", "--json").records()[0]
    assert effects(result) == pytest.approx([23.11, 39.69, 100, 251.98], rel=0.02)
    assert (result["valid"], result["quality"]) == (True, "good")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("c,control,0,0,45 | t,tset,10,0,40", "did you mean 'test'"),
        ("c,control,0,0,45 | t,test,,0,40", "t needs a concentration_mg_l"),
        ("c,control,5,0,45 | t,test,10,0,40", "c is a control"),
        ("c,control,0,0,45 | t,test,10,1,40", "no control with ATU"),
        ("c,control,0,0,45 | t,test,10,2,40", "is no atu"),
        ("c,control,0,0,45 | c,control,0,0,44 | t,test,10,0,40", "is there twice"),
        ("c,control,0,0,45", "no flask has the role test"),
        ("c,control,0,0, | t,test,10,0,40", "both have a rate"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(respd, tmp_path, rows, message):
    path = write(tmp_path / "flasks.csv", f"{HEADER} | {rows}")
    assert message in refusal(respd("assay", "oecd209", path, "--set", "mlss_g_l=1.5"))


def test_the_limits_cover_the_true_ec50_in_200_tests():
    coverage, _, errors = score(DESIGNS["ordinary"], range(200))
    assert 0.90 <= coverage <= 0.99
    assert abs(np.median(errors)) < 0.01


def test_doses_convert_by_mass_but_not_from_moles(respd, tmp_path):
    def run(unit):
        header = HEADER.replace("concentration_mg_l", f"concentration ({unit})")
        lines = [f"v{n}," + ",".join(map(str, row)) for n, row in enumerate(controls() + dosed())]
        table = write(tmp_path / "t.csv", "\n".join([header, *lines]))
        return respd("assay", "oecd209", table, "--set=mlss_g_l=1.5", "--json")

    assert run("g/L").records()[0]["ec50_mg_l"] == pytest.approx(100_000, rel=0.02)
    assert "not in moles" in refusal(run("mmol/L"))
