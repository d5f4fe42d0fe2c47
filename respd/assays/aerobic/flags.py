"""The flags of the assays on doses. A result also inherits the flags of its rates and doses."""

from respd.base.quality import Flag, Flags

FLAGS = Flags(
    Flag(
        "no_addition",
        "bad",
        "The records hold no dose with the label that this assay needs. Check the labels of the "
        "doses.",
    ),
    Flag(
        "no_rates",
        "bad",
        "There are too few usable rates. Record for longer, and check why rates are `bad`.",
    ),
    Flag(
        "no_baseline",
        "bad",
        "The endogenous rate is not known. Record ten minutes before the dose, or set "
        "`r_endo_mg_l_h`.",
    ),
    Flag(
        "no_drop",
        "bad",
        "The rate shows no clear drop where the readily biodegradable part runs out. Dose more, "
        "or record for longer.",
    ),
    Flag(
        "no_growth",
        "bad",
        "The rate does not rise as it does when biomass grows. Use fresh wastewater with no "
        "sludge added.",
    ),
    Flag(
        "no_volume",
        "bad",
        "The volume of the dose or of the vessel is not known. Give `volume_l` for both.",
    ),
    Flag(
        "start_missed",
        "bad",
        "The first rate came so long after the dose that the peak may have been missed, or the "
        "rate rose before the dose's stated time. Measure more often, or correct that time.",
    ),
    Flag(
        "rate_rose",
        "bad",
        "The rate rose after an inhibitor was added. Check the order and the labels of the doses.",
    ),
    Flag(
        "saturated",
        "bad",
        "More substrate did not raise the rate, so the concentration is too high to read from "
        "it. Dilute the sample.",
    ),
    Flag(
        "negative_result",
        "bad",
        "The result is below zero. The sludge was probably not at rest before the dose, so wait "
        "longer.",
    ),
    Flag(
        "peak_missed",
        "bad",
        "Only one rate lies in the upper half of the response. Dose more, or measure more often.",
    ),
    Flag(
        "not_endogenous",
        "uncertain",
        "The sludge was still using an earlier dose. Wait for the endogenous rate before dosing.",
    ),
    Flag(
        "not_steady",
        "uncertain",
        "The rate was changing where the method needs it to be steady. Wait until it has settled.",
    ),
    Flag(
        "baseline_shifted",
        "uncertain",
        "The rate ended at another level than it began, as when a slow tail is cut off. Record "
        "for longer.",
    ),
    Flag(
        "incomplete",
        "uncertain",
        "The dose had not been used up when the rates ended. Record for longer, or dose less.",
    ),
    Flag(
        "gap",
        "uncertain",
        "Rates are missing during the response. Check the probe and the alarms of that time.",
    ),
    Flag(
        "few_rates",
        "uncertain",
        "Only two rates lie in the upper half of the response, or a single rate of unknown "
        "precision stands alone. Dose more, or measure more often.",
    ),
    Flag(
        "volume_unknown",
        "uncertain",
        "A dose diluted the sludge by an unknown share. Give the vessel's `volume_l`.",
    ),
    Flag(
        "total_unknown",
        "uncertain",
        "The rig gave only exogenous rates, and the total is needed. Add an air interruption to "
        "the test.",
    ),
    Flag(
        "endogenous_unknown",
        "uncertain",
        "The endogenous rate is not known, so the values that need it are empty. Record before "
        "the dose.",
    ),
    Flag(
        "endogenous_from_tail",
        "uncertain",
        "The endogenous rate was taken from the end of the test. Record ten minutes before the "
        "dose.",
    ),
    Flag(
        "nitrification_possible",
        "uncertain",
        "Oxygen used for nitrification may have been counted as COD. Add ATU, or set "
        "`nitrification_inhibited`.",
    ),
    Flag(
        "nitrification_not_inhibited",
        "uncertain",
        "Nitrifiers add to the endogenous rate. Add ATU, or set `nitrification_inhibited`.",
    ),
    Flag(
        "no_response",
        "uncertain",
        "The dose did not change the rate by more than its noise. Check that it went in, or "
        "dose more.",
    ),
    Flag(
        "no_plateau",
        "uncertain",
        "The highest rate did not hold for `plateau_s`, so the sludge may be able to go faster. "
        "Dose more.",
    ),
    Flag(
        "small_dose",
        "uncertain",
        "The dose may have been too small to saturate the sludge. Dose more.",
    ),
    Flag(
        "inhibitor_present",
        "uncertain",
        "An inhibitor of this step was added before the substrate. Repeat the test with fresh "
        "sludge.",
    ),
    Flag(
        "nitrite_left",
        "uncertain",
        "The rate stayed high after ATU, probably because nitrite had built up. Record for "
        "longer after the ATU.",
    ),
    Flag(
        "nitrite_limited",
        "uncertain",
        "The nitrite oxidisers used all that they were given, and could do more. Add nitrite "
        "with the ammonium.",
    ),
    Flag(
        "yield_assumed",
        "uncertain",
        "There was no calibration dose, so the setting `y_h` was used. Add a dose of known COD "
        "to measure it.",
    ),
    Flag(
        "poor_recovery",
        "uncertain",
        "The calibration dose took up more or less oxygen than `y_h` implies. Check its COD, or "
        "set `y_h` for your sludge.",
    ),
    Flag(
        "calibration_doubtful",
        "uncertain",
        "The calibration dose has flags of its own, or could not be used. Check its COD, look at "
        "its response, and repeat it.",
    ),
    Flag(
        "dose_without_response",
        "uncertain",
        "A dose gave no clear response and was left out. Check that it went in.",
    ),
    Flag(
        "short_test",
        "uncertain",
        "The test lasted under half a day, which is too short to see decay well. Run it for "
        "several days.",
    ),
    Flag(
        "not_exponential",
        "uncertain",
        "The logarithm of the rate bends, although the method assumes a straight line. Check "
        "for a lag or a change of temperature.",
    ),
    Flag(
        "no_decay",
        "uncertain",
        "The rate did not fall by more than its uncertainty. Run the test for longer.",
    ),
    Flag(
        "too_few_points",
        "uncertain",
        "There are too few points for the fit. Add doses, or record for longer.",
    ),
    Flag(
        "point_dropped",
        "uncertain",
        "A reference dose gave no usable peak and was left out. Check the rates after each dose.",
    ),
    Flag(
        "not_bracketed",
        "uncertain",
        "The doses do not lie on both sides of 50 % inhibition. Widen the range of concentrations.",
    ),
    Flag(
        "poor_fit",
        "uncertain",
        "The data depart from the curve that the method assumes. Look at the plot before using "
        "the result.",
    ),
    Flag(
        "no_reference",
        "uncertain",
        "The first reference dose gave no clear response. Check the sludge and the reference "
        "solution.",
    ),
    Flag(
        "dose_differs",
        "uncertain",
        "The two reference doses differ in volume by over 5 %. Use the same dose both times.",
    ),
    Flag(
        "bod_differs",
        "uncertain",
        "The two reference doses differ in oxygen demand by over 20 %. Check the pump and the "
        "solution.",
    ),
    Flag(
        "tail_extrapolated",
        "uncertain",
        "Over a tenth of the oxygen demand was still to come when the rates ended. Record for "
        "longer.",
    ),
    Flag(
        "imprecise",
        "uncertain",
        "A fraction is uncertain by over 15 % of the total. Dose more, or measure more often.",
    ),
    Flag(
        "split_unclear",
        "uncertain",
        "The rates do not fix the readily and the slowly biodegradable COD to within 8 % each. "
        "Measure more often, record for longer, or dose so that the first peak stands out. If "
        "the rate wanders, hold the temperature and the aeration steadier.",
    ),
    Flag(
        "storage_suspected",
        "uncertain",
        "The rate climbs during the peak, as in sludge that stores substrate. The readily "
        "biodegradable COD may then be far too low. Add a `calibration` dose of acetate.",
    ),
    Flag(
        "long_peak",
        "uncertain",
        "The first peak lasted over an hour, so hydrolysis may have passed unseen beneath it. "
        "Dose less.",
    ),
    Flag(
        "ammonium_unknown",
        "uncertain",
        "The dose without ATU could not be evaluated, so there is no ammonium. Repeat that dose.",
    ),
    Flag(
        "no_nitrification",
        "uncertain",
        "The dose without ATU took no more oxygen than the one with it. Check that the sludge "
        "nitrifies.",
    ),
    Flag(
        "little_growth",
        "uncertain",
        "The rate grew by less than half, so the growth rate is poorly known. Use stronger "
        "wastewater.",
    ),
    Flag(
        "substrate_left",
        "uncertain",
        "The rate never dropped, so the readily biodegradable COD is not known. Record for longer.",
    ),
)
