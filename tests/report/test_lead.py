"""The results and the verdict with which a report begins."""

import pytest

from respd.analysis.assays import ASSAYS, find_assay
from respd.analysis.catalog import fields_of
from respd.principles import find_principle, principle_names
from respd.report.averages import RateSummary
from respd.report.findings import Findings, Rates, grouped
from respd.report.lead import lead_of
from respd.report.methods import METHODS
from respd.report.wording import duration, label_and_unit, likely_range, number


def dose(value, **changes):
    """A BODst result with 3 % from the fit and 4 % from the rig."""
    sds = {"bod_st_sample_sd": 0.03 * value, "bod_st_sample_total_sd": 0.05 * value}
    about = {"assay": "bod_st", "principle": "lfs", "time_s": value, "sample": "dairy"}
    return {**about, "bod_st_sample_mg_l": value, **sds, "quality": "good", "flags": [], **changes}


def lead(*records):
    return lead_of(Findings("lfs", "", [], grouped(records, fields_of)))


def test_an_excluded_or_bad_dose_is_left_out_of_its_samples_mean():
    cut_short = dose(30.0, quality="bad", flags=["incomplete"])
    found = lead(dose(100.0), dose(100.0, time_s=0.0), dose(700.0, excluded=True), cut_short)
    *singles, mean = found.results
    assert [line.value for line in singles] == ["100.0 ± 5.0", "100.0 ± 5.0", "30.0 ± 1.5"]
    assert [line.interval for line in singles] == ["90.0 to 110.0", "90.0 to 110.0", ""]
    assert (mean.subject, mean.value) == ("dairy, mean of 2 doses", "100.0 ± 5.0")
    assert found.validity.verdict == "Valid only in part"
    assert "excluded 1 result" in found.validity.explanation
    assert "cut short" in dict(found.validity.reasons)["Incomplete (1 result)"]


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({}, "Valid"),
        ({"quality": "uncertain"}, "Use with care"),
        ({"quality": "bad"}, "Not valid"),
        ({"excluded": True}, "No result"),
    ],
)
def test_the_verdict(changes, verdict):
    assert lead(dose(100.0, **changes)).validity.verdict == verdict


@pytest.mark.parametrize(
    ("total_sd", "shown", "remark"),
    [(5.0, "100.0 ± 5.0", "counts what is not known"), (None, "100.0 ± 3.0", "leaves out any")],
)
def test_an_assay_says_whether_its_uncertainty_counts_the_rig(total_sd, shown, remark):
    result = {"assay": "bodst", "quality": "good", "flags": [], "bod_st_sample_mg_l": 100.0}
    found = lead(result | {"bod_st_sample_sd": 3.0, "bod_st_sample_total_sd": total_sd})
    assert [line.value for line in found.results] == [shown]
    assert remark in " ".join(found.remarks)


def test_a_mean_of_a_changing_rate_says_so_and_old_rates_claim_no_total():
    fields = find_principle("lss").units
    rates = [{"r_o2_mg_l_h": r, "r_o2_sd": 0.1, "quality": "good", "flags": []} for r in (20, 60)]
    rates *= 10
    own = Rates("lss", fields, RateSummary(fields, rates), rates)
    remarks = " ".join(lead_of(Findings("lss", "", [], rates=[own])).remarks)
    assert "ranged from 20 to 60 mg/L/h" in remarks
    assert "fit alone" in remarks


def test_a_programs_assay_leads_in_place_of_the_doses_that_it_rests_on():
    toxic = {"assay": "toxicity", "inhibition_pct": 40.0, "inhibition_sd": 1.0, "flags": []}
    toxic |= {"quality": "good", "effect": "inhibition", "group": "nitrifiers"}
    found = lead(dose(100.0), dose(90.0), toxic)
    assert [line.quantity for line in found.results] == ["Inhibition"]
    assert found.conclusions == ["The sample inhibits the nitrifiers."]
    assert "2 further results" in found.remarks[-1]


def test_a_live_fit_leads_with_every_estimate_of_the_latest_dose():
    fit = {"assay": "fit", "model": "monod", "quality": "good", "flags": []}
    fit |= {"k_s": 1.0, "k_s_sd": 0.1, "bod_st": 9.0, "bod_st_sd": 0.2}
    found = lead(fit | {"k_s": 5.0, "time_s": 0.0}, fit | {"time_s": 600.0})
    assert [(line.quantity, line.value) for line in found.results] == [
        ("Half-saturation constant (k_s)", "1.00 ± 0.10"),
        ("Short-term BOD (bod_st)", "9.00 ± 0.20"),
    ]


@pytest.mark.parametrize("name", [*ASSAYS, *principle_names()])
def test_every_method_is_described_in_the_names_that_it_declares(name):
    method = METHODS[name.replace("-", "_")]
    if name in ASSAYS:
        fields, kinds = find_assay(name).fields, find_assay(name).settings
    else:
        fields, kinds = find_principle(name).units, [find_principle(name).settings]
    assert method.text
    assert set(method.leading) <= {*fields, "sour_ts_mg_g_h"}
    assert not method.shares_rig_error or next(iter(fields.declared.values())).total_sd
    # The two anaerobic principles and `methane` share a description, and one has a `meter`.
    keys = {key for kind in kinds for key in kind.model_fields}
    assert set(method.settings) <= keys | {"meter"}


def test_numbers_times_and_labels_are_written_for_people():
    assert [duration(s) for s in (2592000, 21600, 840, 45)] == ["30 d", "6 h", "14 min", "45 s"]
    assert number(3293.7, 237.0) == "3290 ± 240"
    assert likely_range(10.0, 11.513, is_logarithmic=True) == "1 to 100"
    assert label_and_unit("y_h") == ("Yield of heterotrophs", "")
    assert label_and_unit("surface_kla_sd_per_h") == ("Surface kLa (uncertainty)", "1/h")
