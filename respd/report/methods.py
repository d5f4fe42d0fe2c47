"""Describes each principle and assay for its report: what leads, how it works, and its source.

The texts are short forms of the pages in docs/methods, and must agree with them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from respd.report.values import Values
from respd.report.wording import capitalised, words


@dataclass(frozen=True)
class Method:
    """What a report says about one way of measuring."""

    title: str
    text: str = ""
    equations: Sequence[str] = ()
    source: str = ""
    # The fields with which the report leads. By default that is the main field.
    leading: Sequence[str] = ()
    # The settings that shape the result even at their defaults. Any other is listed once changed.
    settings: Sequence[str] = ()
    # What the uncertainty of its results includes, and what it leaves out.
    uncertainty: str = ""
    # Its results are in proportion to the rates, and so share the rates' systematic error.
    shares_rig_error: bool = False


def _handbook(section: str, rest: str = "") -> str:
    return (
        "Spanjers H. and Vanrolleghem P.A. (2016), Respirometry, in Experimental Methods in "
        f"Wastewater Treatment, IWA Publishing, section {section}. {rest}"
    ).strip()


_OWN_FIT = "The way of estimating the terms is respd's own."
_DEDUCED = (
    "Spanjers H., Vanrolleghem P.A., Olsson G. and Dold P.L. (1998), Respirometry in Control of "
    "the Activated Sludge Process: Principles, IAWQ, Table 4.1."
)
_TOTAL = "It is the total, of the fit and of what is not known about the probe and the rig."
_NOISE = "It comes from the scatter of the readings, and leaves out the instruments' calibration."
_CONSTANTS = "It includes the scatter of the rates and the uncertainty of the assumed constants."
_RATIO = "It comes from the scatter of the rates. The probe's calibration cancels in their ratio."
_RATES = ("r_o2_mg_l_h", "sour_mg_g_h", "sour_ts_mg_g_h", "r_o2_20c_mg_l_h")
_YIELD = ("y_h", "y_h_sd")
_GAS = ("barometer_hpa", "relative_humidity")
_PROBE = ("probe_span_sd_pct",)

_GAS_PHASE = Method(
    "Oxygen uptake rate, from the gas phase",
    "The rate follows from a balance of the oxygen in the gas above the sludge.",
    ["V r = oxygen brought in − oxygen carried out − change of the oxygen held in the vessel"],
    _handbook("3.2.2.2"),
    _RATES,
    ("method",),
    _NOISE,
)
_ANAEROBIC = Method(
    "Gas production",
    "The gas is added up, and given dry at 0 °C and 1013.25 hPa (NmL).",
    source=_handbook("3.3.1"),
    leading=("methane_nml", "gas_nml"),
    settings=("meter", *_GAS),
    uncertainty=_NOISE,
)
_BOD_CURVE = Method(
    "Biochemical oxygen demand (BOD)",
    "The blanks' uptake, if there are blanks, is taken from each bottle's. A first-order curve "
    "fitted to the uptake gives the ultimate BOD.",
    ["BOD(t) = BOD_U (1 − exp(−k t))"],
    _handbook("3.4.2"),
    ("bod_mg_l", "bod_u_mg_l"),
    ("day", "terms"),
    _NOISE,
)
_BOD_DILUTION = replace(
    _BOD_CURVE,
    text="Each sample's BOD is the mean of its dilutions that used enough oxygen and kept enough.",
    equations=["BOD = (fall in DO − the blanks' fall) / sample fraction"],
    leading=("bod_mg_l",),
    settings=("day", "do_sd_mg_l"),
    uncertainty="It covers the DO readings, the blanks and the scatter between dilutions.",
)

METHODS = {
    "lss": Method(
        "Oxygen uptake rate",
        "The vessel is aerated or refilled, and then left without air (LSS: liquid phase, static "
        "gas, static liquid). Each decline of the dissolved oxygen (DO, S) gives one rate r, from "
        "a fit that allows for the probe's lag. kLa is the oxygen transfer coefficient, and S* the "
        "saturation DO.",
        ["dS/dt = kLa (S* − S) − r"],
        _handbook("3.2", _OWN_FIT),
        _RATES,
        ("renewal", *_PROBE),
        _TOTAL,
    ),
    "slope": Method(
        "Oxygen uptake rate",
        "A straight line is fitted to the dissolved oxygen (DO, S) over each chosen stretch "
        "without air. The slope of any blank is subtracted.",
        ["r = −dS/dt"],
        _handbook("3.2"),
        _RATES,
        _PROBE,
        _TOTAL,
    ),
    "lfs": Method(
        "Respirogram and short-term BOD",
        "The sludge is aerated all the time (LFS: liquid phase, flowing gas, static liquid), and "
        "its rate r follows from the dissolved oxygen (DO, S), the oxygen transfer coefficient "
        "kLa and the saturation DO, S*.",
        ["r = kLa (S* − S) − dS/dt"],
        _handbook("3.2", _OWN_FIT),
        ("r_endo_mg_l_h",),
        (*_PROBE, "dose_kla_sd_pct"),
        _TOTAL,
    ),
    "lsf": Method(
        "Oxygen uptake rate",
        "A flow Q passes through a closed cell of volume V (LSF: liquid phase, static gas, flowing "
        "liquid). The rate r follows from the dissolved oxygen (DO, S) that it loses there.",
        ["r = Q / V (S_in − S) − dS/dt"],
        _handbook("3.2", _OWN_FIT),
        _RATES,
        ("probes", "mixing", *_PROBE, "flow_sd_pct", "volume_sd_pct"),
        _TOTAL,
    ),
    "lff": Method(
        "Oxygen uptake rate",
        "The aerated vessel is its own respirometer (LFF: liquid phase, flowing gas, flowing "
        "liquid). kLa is learnt from how the dissolved oxygen (DO, S) answers changes of the air.",
        ["r = kLa (S* − S) + Q / V (S_in − S) − dS/dt"],
        _handbook("3.2", _OWN_FIT),
        _RATES,
        ("window_s", *_PROBE, "flow_sd_pct"),
        _TOTAL,
    ),
    **dict.fromkeys(("gss", "gsf", "gfs", "gff"), _GAS_PHASE),
    **dict.fromkeys(("manometric", "volumetric"), _ANAEROBIC),
    "bod_st": Method(
        "Short-term BOD of each dose",
        "The short-term BOD (BODst) of a dose v in a volume V is the area between the rate and the "
        "endogenous rate.",
        ["BODst of the sample = (V + v) / v × ∫ (r − r_endo) dt"],
        _handbook("3.4.3"),
        ("bod_st_sample_mg_l",),
        uncertainty=_TOTAL,
    ),
    "our": Method(
        "Oxygen uptake rate of sludge",
        "The OUR is the plateau of the rate after a dose in excess, or the endogenous rate if "
        "nothing is dosed.",
        ["SOUR = OUR / VSS"],
        _handbook("3.5.3"),
        ("our_mg_l_h", "sour_mg_g_h"),
        ("plateau_s",),
        shares_rig_error=True,
    ),
    "aur": Method(
        "Nitrification rate (AUR)",
        "The ammonium uptake rate follows from the plateau of the oxygen uptake rate after a dose "
        "of ammonium in excess. For a dose of nitrite, the divisor is 1.14 − Y_NOO.",
        ["AUR = (highest rate − rate without nitrification) / (4.57 − Y_A)"],
        _handbook("3.5.3"),
        ("aur_mg_l_h", "saur_mg_g_h"),
        ("y_a", "plateau_s"),
        shares_rig_error=True,
    ),
    "aur_table": Method(
        "Nitrification rate (AUR)",
        "Up to three straight phases are fitted to the nitrogen over time, and the steepest is "
        "taken.",
        source=_handbook("3.5.3"),
        leading=("aur_mg_l_h", "saur_mg_g_h"),
        uncertainty=_NOISE,
    ),
    "two_step": Method(
        "Both steps of nitrification",
        "With ammonium in excess, chlorate stops the nitrite oxidisers, and then allylthiourea "
        "(ATU) stops the ammonium oxidisers.",
        [
            "nitrite oxidation = fall in rate at the chlorate / (1.14 − Y_NOO)",
            "ammonium oxidation = fall in rate at the ATU / (3.43 − Y_AOO)",
        ],
        _handbook("3.5.3"),
        ("ammonium_oxidation_mg_l_h", "nitrite_oxidation_mg_l_h"),
        ("y_aoo", "y_noo", "settle_s", "window_s"),
        shares_rig_error=True,
    ),
    "nur": Method(
        "Denitrification rate (NUR)",
        "Up to three straight phases are fitted to nitrate plus nitrite over time, and the "
        "steepest is taken.",
        ["η = 2.86 (NUR − endogenous NUR) / aerobic exogenous rate"],
        _handbook("3.5.3"),
        ("nur_mg_l_h", "snur_mg_g_h", "eta"),
        uncertainty=_NOISE,
    ),
    "biomass": Method(
        "Active biomass",
        "The biomass X follows from the rate at rest, or from the rate with a substrate in excess.",
        ["at rest: r_endo = (1 − f_E) b_H X", "on acetate: r_exo = µ_H X (1 − Y_H) / Y_H"],
        _DEDUCED,
        settings=("b_h_per_d", "b_h_sd", "f_e"),
        uncertainty=_CONSTANTS,
        shares_rig_error=True,
    ),
    "decay": Method(
        "Decay rate",
        "The rates are corrected for dilution and temperature, and a line is fitted to their "
        "logarithm.",
        ["ln r = ln r_0 − b t"],
        "respd's manual, Assays on doses.",
        uncertainty=_RATIO,
    ),
    "loading": Method(
        "Sludge loading rate",
        "The tank is taken to be steady and mixed, and to use COD as fast as it comes.",
        ["r_endo = r_RAS Q_return / (Q_return + Q_influent)", "load = (r − r_endo) / (1 − Y_H)"],
        "The formula is respd's own.",
        ("b_x_per_d", "b_x_vss_g_g_d", "b_v_g_l_d"),
        (*_YIELD, "b_h_per_d"),
        _CONSTANTS,
        shares_rig_error=True,
    ),
    "substrate": Method(
        "Substrate in mixed liquor",
        "The Monod equation compares the rate before and after a dose of substrate in excess.",
        ["S = K_S (r − r_endo) / (r_max − r)"],
        _DEDUCED,
        settings=("k_s_sd_pct",),
        uncertainty=_CONSTANTS,
    ),
    "bod": _BOD_CURVE,
    "bodst": Method(
        "Short-term BOD (BODst)",
        "The BODst of a dose is the area between the rate and the endogenous rate. The nearest "
        "calibration dose of known COD gives the yield Y_H. Without one, the yield is assumed.",
        ["BODst = ∫ (r − r_endo) dt", "biodegradable COD = BODst / (1 − Y_H)"],
        _handbook("3.4.3"),
        ("bod_st_sample_mg_l", "biodegradable_cod_mg_l"),
        (*_YIELD, "recovery_within_pct"),
        shares_rig_error=True,
    ),
    "fractions": Method(
        "COD fractions of wastewater",
        "After a dose of sample the rate shows a first peak, and then a tail of hydrolysis. A "
        "model of uptake and hydrolysis is fitted to tell the oxygen of each. Where the model "
        "cannot follow the rates, the tail alone is fitted, and extended back beneath the peak. "
        "A calibration dose, if there is one, measures the yields. Without one, the uncertainty "
        "allows for ready COD that the sludge stores before it respires it.",
        [
            "readily biodegradable COD = oxygen of the peak / (1 − yield of the peak)",
            "slowly biodegradable COD = all the oxygen / (1 − Y_H) − readily biodegradable COD",
        ],
        _handbook("3.4.5", "The split of the peak from the tail is respd's own."),
        ("s_b_mg_l", "xc_b_mg_l", "biodegradable_cod_mg_l", "s_nhx_mg_l"),
        (*_YIELD, "storage_sd_pct", "nitrification_inhibited"),
        _CONSTANTS,
        shares_rig_error=True,
    ),
    "square_wave": Method(
        "Readily biodegradable COD of a feed",
        "When a steady feed Q into a volume V stops, the rate drops by what the feed's readily "
        "biodegradable COD was taking.",
        ["S_B = drop × V / (Q (1 − Y_H))"],
        _handbook("3.4.5"),
        settings=(*_YIELD, "settle_s", "window_s"),
        uncertainty=_CONSTANTS,
        shares_rig_error=True,
    ),
    "nitrate_fractions": Method(
        "COD fractions of wastewater, from nitrate",
        "The fast and the slow phase of nitrate uptake give the two fractions. The split is "
        "rough: the ready fraction tends to be low, and the slow one high.",
        ["COD = 2.86 × nitrate used / (1 − anoxic yield)"],
        _handbook("3.4.5"),
        ("s_b_mg_l", "xc_b_mg_l"),
        ("y_h_anoxic", "y_h_anoxic_sd"),
        _CONSTANTS,
    ),
    "growth": Method(
        "Heterotrophs in wastewater",
        "Wastewater with no sludge added respires ever faster until its ready COD is gone.",
        ["r = r_0 exp((µ_H − b_H) t)", "X = r_0 / (µ_H (1 − Y_H) / Y_H + (1 − f_E) b_H)"],
        _handbook("3.4.5"),
        ("x_oho_mg_l", "mu_h_per_d", "s_b_mg_l"),
        (*_YIELD, "b_h_per_d", "f_e"),
        _CONSTANTS,
        shares_rig_error=True,
    ),
    "nitrogen": Method(
        "Nitrifiable nitrogen",
        "The oxygen for nitrification is found with an inhibitor, or from a dose of ammonium. "
        "Nitrogen that is built into biomass is left out.",
        ["nitrifiable nitrogen = oxygen for nitrification / (4.57 − Y_A)"],
        "respd's manual, Assays on doses.",
        settings=("y_a",),
        shares_rig_error=True,
    ),
    "toxicity": Method(
        "Toxicity to activated sludge",
        "The sludge gets a reference dose, then the sample, and then the same reference again. "
        "The peaks of the exogenous rate are corrected for dilution and temperature.",
        ["inhibition = 100 % × (1 − peak after / peak before)"],
        _handbook("3.4.4"),
        settings=("alarm_pct",),
        uncertainty=_RATIO,
    ),
    "ic50": Method(
        "Inhibitory concentration (IC50)",
        "A reference dose is repeated at rising concentrations c of the substance, and a "
        "log-logistic curve is fitted to its peak rates.",
        ["activity = top / (1 + (c / IC50)^hill)"],
        _handbook("3.4.4", "The weak prior on the curve's slope is respd's own."),
        settings=("cumulative",),
        uncertainty="It comes from the fit, and leaves out the error of the concentrations.",
    ),
    "bmp": Method(
        "Biomethane potential (BMP)",
        "The methane of the inoculum, known from the blanks, is taken from each bottle's. The BMP "
        "is the mean of the replicates, as dry gas at 0 °C and 1013.25 hPa per gram of substrate.",
        ["BMP = (methane − inoculum × the blanks' methane per g of inoculum) / substrate"],
        _handbook("3.4.1"),
        settings=(
            *("basis", "until", "stop_pct", "stop_days", "substrate_sd_pct"),
            *("control_low_nml_g", "control_high_nml_g", "control_rsd_pct"),
        ),
        uncertainty="It covers the scatter of the replicates and of the blanks, and the "
        "substrate's analysis as set below. It leaves out the calibration of the gas measurement, "
        "and with few replicates the range is too narrow.",
    ),
    "sma": Method(
        "Specific methanogenic activity (SMA)",
        "The activity is the steepest sustained slope of each bottle's methane.",
        ["SMA = slope in NmL/d / (350 NmL per g COD × g VSS)"],
        _handbook("3.5.2"),
        settings=("warm_up_h", "sustained_pct"),
        uncertainty=_NOISE,
    ),
    "methane": replace(_ANAEROBIC, title="Methane of each bottle", leading=("methane_nml",)),
    "kla": Method(
        "Oxygen transfer coefficient (kLa)",
        "An exponential approach to a final level is fitted by least squares to the rising "
        "dissolved oxygen (DO, C). The probe is taken to be fast, and any respiration constant.",
        ["C = C_inf − (C_inf − C_0) exp(−kLa t)", "kLa at 20 °C = kLa × θ^(20 − T)"],
        "respd's manual, The re-aeration test.",
        ("kla_per_h", "kla_20c_per_h"),
        ("do_start_mg_l", "kla_theta"),
        "It is the fit's standard error, widened where the residuals come in runs. The probe's "
        "span does not affect kLa.",
    ),
    "tracer": Method(
        "Tracer test",
        "Tanks in series are fitted to the tracer that leaves each reactor. A further tank is "
        "added only if an F-test asks for it.",
        source="Coen F., Petersen B., Vanrolleghem P.A., Vanderhaegen B. and Henze M. (1998), "
        "Model-based characterisation of hydraulic, kinetic and influent properties of an "
        "industrial WWTP, Water Science and Technology.",
        leading=("active_volume_m3", "dead_share_pct"),
        settings=("mass_sd_pct", "max_tanks", "significance"),
    ),
    "fit": Method(
        "Kinetic fit",
        "The model is fitted to the respirograms by weighted least squares. Parameters that are "
        "fixed or assumed are not estimated, and the estimates depend on them.",
        source="respd's manual, Fitting kinetic models. Its reference gives each model's "
        "processes.",
        uncertainty="It comes from the fit, and holds if the model and its assumed parameters "
        "are right. It leaves out the probe's calibration.",
    ),
    "sour": Method(
        "Specific oxygen uptake rate (SOUR)",
        "A straight line is fitted to the falling DO. Its slope is divided by the total solids, "
        "and brought to 20 °C.",
        leading=("sour_20c_mg_g_h",),
        settings=("limit_mg_g_h", "lowest_do_mg_l", "ts_sd_pct", *_PROBE),
        uncertainty=_TOTAL,
    ),
    "oecd209": Method(
        "Respiration inhibition (OECD 209)",
        "Each flask's oxygen uptake rate is compared with the controls', and a log-logistic curve "
        "is fitted against the concentration. The limits in brackets are 95 % limits.",
        settings=("bottom", "significance", "highest_do_mg_l", "lowest_do_mg_l"),
    ),
    "oecd301f": Method(
        "Ready biodegradability (OECD 301F)",
        "Each flask's oxygen uptake, less that of the blanks, is given as a share of the "
        "substance's theoretical oxygen demand.",
        leading=("degradation_pct",),
        settings=("nitrification", "window", "replicates", "uptake_sd_pct"),
    ),
    "dose": Method("Doses"),
    "calibration": Method("Calibrations"),
    "rig_check": Method("Rig checks"),
}


def find_method(name: str, results: Sequence[Values] = ()) -> Method:
    """Return the description of a principle or assay. An unknown one gets only a title."""
    if name == "bod" and any("rejected" in result for result in results):
        return _BOD_DILUTION
    return METHODS.get(name) or Method(capitalised(words(name)))
