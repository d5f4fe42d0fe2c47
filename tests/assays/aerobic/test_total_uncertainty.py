"""An assay's total uncertainty carries what the rates' totals say of the rig."""

import math

import pytest

from respd.assays.aerobic.activity.our import Our
from respd.assays.aerobic.activity.settings import OurSettings
from respd.assays.aerobic.experiment import Addition, Experiment, aerobic_assay_type
from respd.base.contents import Contents
from respd.principles.lss.settings import LssSettings


def our_of(rig_sd_at):
    """Rest at 10 mg/L/h, and then a plateau at 200."""
    rates = []
    for time_s in range(0, 2400, 60):
        rate = 10.0 if time_s <= 1200 else 200.0
        total = rig_sd_at and math.hypot(0.1, rig_sd_at(rate))
        fields = {"r_o2_mg_l_h": rate, "r_o2_sd": 0.1, "r_o2_total_sd": total}
        rates.append({"time_s": time_s, "quality": "good", **fields})
    settings = LssSettings(principle="lss", vss_g_l=2.0, vss_sd_pct=4.0)
    dose = Addition(1230, "acetate", None, None, Contents())
    (result,) = Our(OurSettings()).evaluate(Experiment(settings, rates, [dose]))
    return result.fields


def test_an_error_of_span_stays_in_every_figure_and_adds_to_that_of_the_solids():
    found = our_of(lambda rate: 0.03 * rate)
    assert found["our_sd"] == pytest.approx(0.1)
    assert found["our_total_sd"] == pytest.approx(6.0, rel=0.01)
    assert found["r_exo_total_sd"] == pytest.approx(0.03 * 190, rel=0.01)
    assert found["sour_total_sd"] == pytest.approx(0.05 * 100, rel=0.01)


def test_transfer_through_the_surface_stays_in_the_endogenous_rate():
    found = our_of(lambda rate: math.hypot(0.03 * rate, 2.0))
    assert found["r_endo_total_sd"] == pytest.approx(math.hypot(0.3, 2.0), rel=0.01)


def test_rates_that_say_nothing_of_their_rig_give_no_total():
    assert our_of(None)["our_total_sd"] is None


def evaluate(name, doses, result=None, **settings):
    """Rates with an error of span of 3 %: 10 mg/L/h at rest, and each dose's rise for 20 min."""
    rates = []
    for time_s in range(5, 9000, 10):
        rate = 10.0 + sum(rise for _, at_s, rise in doses if 0 < time_s - at_s < 1200)
        total = math.hypot(0.1, 0.03 * rate)
        fields = {"r_o2_mg_l_h": rate, "r_o2_sd": 0.1, "r_o2_total_sd": total}
        rates.append({"time_s": time_s, "quality": "good", **fields})
    contents = Contents(cod_mg_l=6e4)
    additions = [
        Addition(at_s, label, 0.002, 2.0, contents, result=result) for label, at_s, _ in doses
    ]
    kind = aerobic_assay_type(name)
    experiment = Experiment(LssSettings(principle="lss"), rates, additions)
    return kind(kind.settings_type(**settings)).evaluate(experiment)[-1].fields


def rig_share(found, stem, unit="mg_l"):
    rig_sd = math.sqrt(found[f"{stem}_total_sd"] ** 2 - found[f"{stem}_sd"] ** 2)
    return rig_sd / found[f"{stem}_{unit}"]


STEPS = [("ammonium", 1000, 10), ("ammonium", 1600, 30), ("chlorate", 2200, 0), ("atu", 2800, 0)]


@pytest.mark.parametrize(
    ("name", "doses", "field"),
    [
        ("bodst", [("sample", 1000, 60)], ["biodegradable_cod"]),
        ("nitrogen", [("ammonium", 1000, 60)], ["nitrogen"]),
        ("nitrogen", [("sample", 1000, 60), ("atu", 4000, 0), ("sample", 6000, 20)], ["nitrogen"]),
        ("biomass", [], ["x"]),
        ("two_step", STEPS, ["ammonium_oxidation", "mg_l_h"]),
    ],
)
def test_every_assay_in_proportion_to_the_rates_carries_their_span(name, doses, field):
    assert rig_share(evaluate(name, doses), *field) == pytest.approx(0.03, rel=0.02)


def test_the_rigs_error_of_a_principles_bodst_is_kept_unless_a_calibration_cancels_it():
    result = {"bod_st_mg_l": 20.0, "bod_st_sd": 0.6, "bod_st_total_sd": 1.0}
    result |= {"quality": "good", "flags": []}
    found = evaluate("bodst", [("calibration", 1000, 60), ("sample", 5000, 60)], result)
    assert rig_share(found, "bod_st_sample") == pytest.approx(0.04)
    assert found["biodegradable_cod_total_sd"] == pytest.approx(found["biodegradable_cod_sd"])
