import csv
import json

import numpy as np
import pytest

from respd_simulators.families import kinetics as truth

TIME_S = np.arange(0.0, 4500, 45)


@pytest.fixture
def write(tmp_path):
    random = np.random.default_rng(0)

    def write(name, time_s, values, noise=0.0, column="r_o2_mg_l_h"):
        rows = np.c_[time_s, values + random.normal(0, noise, len(time_s))]
        np.savetxt(tmp_path / name, rows, "%.8g", ",", header=f"time_s,{column}", comments="")
        return tmp_path / name

    return write


@pytest.fixture
def ammonium(write):
    return write("nh.csv", TIME_S, 9 + truth.spanjers_rate(truth.SPANJERS_AMMONIUM, 1, TIME_S), 0.2)


@pytest.fixture
def _few_starts(monkeypatch):
    """Structures that do not fit would use up every start, and most of these tests' time."""
    monkeypatch.setattr("respd.kinetics.search._MOST_STARTS", 3)


def fixes(**values):
    return [f"--fix={name}={value}" for name, value in values.items()]


def values(record, table="parameters"):
    return {name: own["value"] for name, own in record[table].items()}


def test_insels_model_comes_back_with_nothing_fixed_and_is_biased_as_in_table_4(respd, write):
    time_s = np.linspace(0, 43200, 250)
    file = write("our.csv", time_s, truth.insel_rate(truth.DOMESTIC, time_s))
    (record,) = respd("fit", file, "--model", "insel", "--json").records()
    assert values(record) == pytest.approx(truth.DOMESTIC, rel=1e-3)
    assert record["parameters"]["y_h"]["status"] == "assumed"
    assert (record["parameters"]["mu_h"]["unit"], record["quality"]) == ("1/d", "good")

    held = fixes(b_h=0.1, y_h=0.67, f_e=0.2, s_s0=54, x_s0=216)
    (record,) = respd("fit", file, "--model", "insel", *held, "--json").records()
    printed = {"x_h0": 506, "mu_h": 2.56, "k_s": 23.42, "k_h": 1.36, "k_x": 0.04}
    assert {name: values(record)[name] for name in printed} == pytest.approx(printed, rel=0.1)


def test_the_measured_acetate_pulse_gives_the_published_yield_and_kla(respd, data):
    file = data / "kla/sludge_acetate_pulse.tsv"
    (record,) = respd("fit", file, "--model", "monod", "--fix", "s_s0=58.48", "--json").records()
    assert values(record)["y_h"] == pytest.approx(0.78, abs=0.015)
    assert values(record)["kla"] == pytest.approx(15.405, rel=0.02)


@pytest.mark.parametrize(("held", "within"), [({}, 0.04), ({"kla": 23.714}, 0.015)])
def test_three_measured_pulses_are_found_and_fitted_jointly(respd, data, held, within):
    doses = fixes(**{"s_s0@1": 17.25, "s_s0@2": 34.5, "s_s0@3": 8.625}, **held)
    file = data / "kla/sludge_acetate_3_pulses.csv"
    (record,) = respd("fit", file, "--model", "monod", *doses, "--json").records()
    assert [own["dose_s"] for own in record["experiments"]] == pytest.approx(
        [0, 1540, 3650], abs=30
    )
    assert values(record)["y_h"] == pytest.approx(0.72, abs=within)
    assert "structured_residuals" in record["flags"]


def test_diagnostics_for_people_and_curves_in_a_file(respd, ammonium, tmp_path):
    asked = ["--profile=mu_a", "--contour=mu_a,k_nh", "--vary=x_a0=50,200", "--bound=k_nh=0:5"]
    curves = tmp_path / "curves.csv"
    models = ["--model=nitrification", "--fix=tau=0"]
    outcome = respd("fit", ammonium, *models, *asked, "--curves", curves)
    for text in ("r_max_n", "95 % profile limits", "region has the area", "delta_chi2", "quality"):
        assert text in outcome.out
    with curves.open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == len(TIME_S)
    # At the first reading, the exogenous rate is proportional to the growth rate.
    exogenous = float(rows[0]["fitted"]) - float(rows[0]["sensitivity_r_endo"])
    assert float(rows[0]["sensitivity_mu_a"]) == pytest.approx(exogenous, rel=1e-3)

    (record,) = respd("fit", ammonium, *models, asked[2], "--json").records()
    half, double = (row["estimates"]["mu_a"] for row in record["varied"]["x_a0"])
    assert half == pytest.approx(4 * double, rel=1e-3)


def test_an_exported_do_is_corrected_for_the_span_that_the_rig_check_found(respd, tmp_path):
    run, substrates = truth.coen_respirogram(0), []
    for span in 1.0, 0.9:
        time_s, path = run.time_s[::20], tmp_path / f"{span}.csv"
        rows = np.c_[time_s, span * run.do_mg_l[::20], np.full(len(time_s), span)]
        np.savetxt(path, rows, "%.8g", ",", header="time_s,do_mg_l,rig_check.span", comments="")
        (record,) = respd("fit", path, "--model", "monod", "--json").records()
        substrates.append(values(record)["s_s0"])
    assert substrates[1] == pytest.approx(substrates[0], rel=0.01)


def test_a_needless_fraction_is_not_chosen(respd, write):
    rate = truth.spanjers_rate(truth.SPANJERS_AMMONIUM, 1, TIME_S)
    file = write("r.csv", np.r_[TIME_S[:20], TIME_S + 900], np.r_[np.zeros(20), rate], 0.2)
    (record,) = respd("fit", file, "--model=double_monod", "--model=monod", "--json").records()
    # The rate leaps between the rows at 855 s and 900 s.
    assert (record["model"], record["experiments"][0]["dose_s"]) == ("monod", 877.5)
    assert record["comparison"][1]["p"] > 0.05
    assert values(record, "combinations")["r_max"] == pytest.approx(0.23 * 60, rel=0.03)


@pytest.mark.usefixtures("_few_starts")
def test_spanjers_tables_select_two_substrates_and_return_the_ammonium(respd, write, ammonium):
    rate = truth.spanjers_rate(truth.SPANJERS_RAW, truth.SPANJERS_DILUTION, TIME_S)
    files = ["--ammonium", ammonium, "--raw", write("raw.csv", TIME_S, 9 + rate, 0.2)]
    settings = ["--set=volume_l=1.5", "--set=dose_l=0.07", "--set=ammonium_mg_l=2.364"]
    # The tables give the nitrifiers' rate in the mixture, for both runs alike.
    settings.append("--set=sludge_share=1")
    first, raw = respd("kinetics", "wastewater", *files, *settings, "--json").records()
    assert values(first)["y_a"] == pytest.approx(0.36, abs=0.06)
    assert raw["model"] == "spanjers_ss1_ss2_n"
    sample = values(raw, "in_sample")
    assert [sample["s_nh0"], sample["bod_st_1"], sample["bod_st_2"]] == pytest.approx(
        [34.1, 43.4, 60.8], rel=0.05
    )


@pytest.mark.usefixtures("_few_starts")
@pytest.mark.soak
def test_the_difference_method_finds_organic_nitrogen_and_what_a_filter_holds_back(
    respd, write, ammonium, monkeypatch
):
    # The test above covers the choice among them, which takes most of the time.
    monkeypatch.setattr("respd.kinetics.staged._CARBON", ("spanjers_ss1_ss2",))
    time_s, arguments = np.arange(0.0, 21600, 90), ["--ammonium", ammonium]
    for name, table, organic in (
        ("raw", truth.SPANJERS_RAW, (60, 0, 0.012, 1)),
        ("filtered", truth.SPANJERS_FILTERED, (0, 0, 1, 1)),
    ):
        plain = truth.spanjers_rate(table, 0.1, time_s, organic)
        inhibited = truth.spanjers_rate((*table[:2], (0, 1, 0)), 0.1, time_s)
        arguments += [f"--{name}", write(f"{name}.csv", time_s, 9 + plain, 0.1)]
        arguments += [f"--{name}-atu", write(f"{name}_atu.csv", time_s, 8 + inhibited, 0.1)]
    settings = ["--set=volume_l=0.9", "--set=dose_l=0.1", *fixes(y_a=0.36, x_nd0=0)]
    settings.append("--set=sludge_share=1")
    stages = {
        r["stage"]: r
        for r in respd("kinetics", "wastewater", *arguments, *settings, "--json").records()
    }
    assert stages["raw_nitrogen"]["model"] == "spanjers_difference_organic_n"
    assert stages["filtered_nitrogen"]["model"] == "spanjers_difference"
    nitrogen = values(stages["raw_nitrogen"], "in_sample")
    assert [nitrogen["s_nh0"], nitrogen["s_nd0"]] == pytest.approx([34.1, 60 / 4.21], rel=0.05)
    retained = values(stages["particulate"], "in_sample")
    assert retained["s_2"] == pytest.approx((60.8 - 31.2) / 0.33, rel=0.05)


def test_decay_coefficients_from_the_falling_rates(respd, write):
    arguments = ["--ammonium-mg-l=2.07", "--json"]
    for day in (0, 6):
        heterotrophs, nitrifiers = 0.6 * np.exp(-0.04 * day), 0.23 * np.exp(-0.11 * day)
        table = ((heterotrophs, 0.2, 0.33 * 19.1), (0, 1, 0), (nitrifiers, 0.43, 4.21 * 2.07))
        rate = 9 + truth.spanjers_rate(table, 1, TIME_S)
        arguments += [write(f"{day}.csv", TIME_S, rate, 0.05), f"--day={day}"]
    record = respd("kinetics", "decay", *arguments).records()[-1]
    assert values(record) == pytest.approx({"b_h": 0.04, "b_a": 0.11}, rel=0.1)
    assert "few_days" in record["flags"]


@pytest.mark.parametrize(("acetate_mg_l", "is_flagged"), [(19.1, True), (8.0, False)])
def test_decay_says_when_it_may_have_swapped_the_groups(respd, write, acetate_mg_l, is_flagged):
    # This sludge builds none of the ammonium into biomass, which the model assumes that it does.
    table = ((0.6, 0.2, 0.33 * acetate_mg_l), (0, 1, 0), (0.23, 0.43, 4.33 * 2.07))
    file = write("day.csv", TIME_S, 9 + truth.spanjers_rate(table, 1, TIME_S), 0.05)
    arguments = [file, "--day=0", file, "--day=3", "--ammonium-mg-l=2.07", "--json"]
    records = respd("kinetics", "decay", *arguments).records()
    assert ["groups_may_be_swapped" in record["flags"] for record in records] == [is_flagged] * 3


def test_runs_at_different_temperatures_and_a_test_too_short_to_end_are_flagged(respd, tmp_path):
    table = ((0.6, 0.2, 0.33 * 19.1), (0, 1, 0), (0.23, 0.43, 4.21 * 2.07))
    arguments, rates = ["--ammonium-mg-l=2.07", "--json"], 9 + truth.spanjers_rate(table, 1, TIME_S)
    for day in (0, 3):
        rows = "".join(f"{t},{r},{20 + day}\n" for t, r in zip(TIME_S, rates, strict=True))
        (tmp_path / f"{day}.csv").write_text("time_s,r_o2_mg_l_h,temperature_c\n" + rows)
        arguments += [tmp_path / f"{day}.csv", f"--day={day}"]
    assert "temperature_differs" in respd("kinetics", "decay", *arguments).records()[-1]["flags"]
    design = ["--model=insel", "--target=k_h", "--set=duration_s=900", "--json"]
    (plan,) = respd("kinetics", "design", *design).records()
    assert "incomplete" in plan["candidates"][-1]["flags"]


def test_models_are_listed_and_a_design_is_printed(respd):
    assert "triple_monod" in respd("kinetics", "models").out
    assert "conserves cod, n, charge" in respd("kinetics", "models", "asm1").out
    assert "best" in respd("kinetics", "design", "--model=monod", "--target=k_s").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model=insell"], "did you mean 'insel'"),
        (["--model=none.toml"], "cannot be read"),
        (["--fix=mu=1"], "unknown parameter 'mu'; did you mean 'mu_h'"),
        (["--fix=k_s"], "write NAME=VALUE"),
        (["--fix=k_s=nan"], "finite"),
        (["--fix=k_s=-1"], "k_s=-1 is outside"),
        (["--fix=y_h=1"], "y_h=1 is outside"),
        (["--fix=k_s=1", "--fix=k_s=2"], "given twice"),
        (["--fix=k_s=1", "--start=k_s=2"], "is fixed"),
        (["--fix=k_s@2=1"], "numbered 1 to 1"),
        (["--bound=k_s=2:1"], "no possible value"),
        (["--bound=k_s=1:2", "--start=k_s=3"], "outside 1 to 2"),
        (["--contour=k_s"], "two different"),
        (["--profile=y_h"], "--free y_h"),
        (["--dose-at=2h"], "too few readings"),
        (["--to=180"], "5 readings cannot determine"),
        (["--set=dose_l=0.1"], "volume_l"),
    ],
)
def test_bad_input_is_named(respd, ammonium, arguments, message):
    outcome = respd("fit", ammonium, "--model=monod", *arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_files_that_cannot_be_fitted_and_a_fit_out_of_time(respd, write, ammonium):
    for file, message in (
        (write("flat.csv", TIME_S, 0 * TIME_S + 5), "never changes"),
        (write("one.csv", [0.0], [5.0]), "too few readings"),
        (write("other.csv", TIME_S, TIME_S, column="ph"), "r_o2_mg_l_h"),
    ):
        outcome = respd("fit", file, "--model=monod")
        assert (outcome.code, message in outcome.err) == (2, True), outcome.err
    assert respd("fit", ammonium, "--model=monod", "--curves", ammonium).code == 2
    outcome = respd("fit", ammonium, "--model=monod", "--time-limit-s=0")
    assert (outcome.code, outcome.err) == (1, "error: the fit did not finish within 0 s\n")


def test_a_tailing_rate_is_not_taken_for_slow_aeration(respd, traces):
    known = json.loads((traces / "truth.json").read_text())["lfs"]
    arguments = ["fit", traces / "lfs.csv", "--model=double_monod", "--to=5990", "--json"]
    (informed,) = respd(*arguments).records()
    bod = informed["combinations"]["bod_st"]
    assert bod["value"] == pytest.approx(known["bod_st_mg_l"], rel=0.03)
    # Without the air interruption, the doubt must show.
    (alone,) = respd(*arguments, "--from=2300").records()
    bod = alone["combinations"]["bod_st"]
    assert bod["value"] == pytest.approx(known["bod_st_mg_l"], abs=3 * bod["sd"])


def test_a_hydrolysis_that_has_not_ended_is_not_taken_for_decay(respd, write):
    time_s = np.linspace(0, 14400, 120)
    file = write("short.csv", time_s, truth.insel_rate(truth.DOMESTIC, time_s), 0.5)
    (record,) = respd("fit", file, "--model", "insel", "--fix", "b_h=0.2", "--json").records()
    assert "undetermined" in record["combinations"]["s_total"]["flags"]


@pytest.mark.parametrize(
    ("heading", "per_hour"),
    [("OUR (mg/L/h)", 1), ("r_o2_mg_l_min", 60), ("OUR [g O2/m3/d]", 1 / 24)],
)
# With the second of these draws, the start-up constant ends at its bound.
@pytest.mark.parametrize("seed", range(2))
def test_a_rate_in_any_unit_and_with_an_instant_onset(respd, write, heading, per_hour, seed):
    # Monod uptake of 40 mg/L at 100 mg/L/h with K = 2, by its implicit solution.
    left = np.geomspace(40, 1e-6, 4000)
    since_s = 36 * (40 - left + 2 * np.log(40 / left))
    time_s = np.arange(0.0, 3000, 10)
    rate = 12 + np.interp(time_s, since_s, 33 * left / (2 + left)) * (time_s > 0)
    rate += np.random.default_rng(seed).normal(0, 0.5, len(rate))
    file = write("r.csv", time_s, rate / per_hour, column=heading)
    (record,) = respd("fit", file, "--model", "monod", "--dose-at", "0", "--json").records()
    amount = record["parameters"]["s_s0"]
    assert (amount["value"], amount["flags"]) == (pytest.approx(40, rel=0.02), [])
