"""The fields of LFS records, and the flags that they can carry."""

from respd.base.fields import Field, Fields
from respd.base.quality import Flag, Flags
from respd.principles.common.fields import (
    DERIVED_WITH_TOTALS,
    KLA,
    PROBE_TAU,
    R_ENDO,
    R_EXO,
    R_O2,
    S_STAR,
)
from respd.principles.common.sensor import SENSOR_FIELDS

FLAGS = Flags(
    Flag(
        "kla_from_tail",
        "uncertain",
        "kLa comes from the recovery after a dose, which gives too low a value if substrate "
        "lingers. Let respd interrupt the air, or set `kla_per_h`.",
    ),
    Flag(
        "kla_stale",
        "uncertain",
        "kLa was measured more than two days ago. Let the sludge come to rest, so that the air "
        "can be interrupted.",
    ),
    Flag(
        "kla_imprecise",
        "uncertain",
        "kLa is uncertain by more than 15 %. Allow a longer or deeper air interruption.",
    ),
    Flag(
        "kla_suspect",
        "uncertain",
        "DO is steady but well below its old baseline, so kLa may have fallen. Check the air flow "
        "and the diffuser, and let respd interrupt the air.",
    ),
    Flag(
        "kla_unconfirmed",
        "uncertain",
        "The last air interruption gave a kLa or a saturation DO far from the one before, as when "
        "the probe was disturbed. The flag ends when another interruption agrees with either.",
    ),
    Flag(
        "rate_imprecise",
        "uncertain",
        "The rate's uncertainty exceeds both the rate and the endogenous rate. Check the probe for "
        "noise or jumps.",
    ),
    Flag(
        "probe_disturbed",
        "uncertain",
        "Around this time the DO reading jumped or stood still as the liquid's DO cannot, or the "
        "rate fell far below the endogenous rate. The probe may have been out of the water or "
        "stuck.",
    ),
    Flag(
        "kla_changed",
        "uncertain",
        "kLa was measured again after the dose and had changed, as it does with detergents or a "
        "fouling diffuser. The total uncertainty spans both values. Repeat the dose.",
    ),
    Flag(
        "interruption_misfit",
        "uncertain",
        "DO did not fall and recover as it should when the air was interrupted, so a simpler "
        "method was used. Check the stirring and the probe's place.",
    ),
    Flag(
        "sludge_settles",
        "uncertain",
        "The sludge settles with the air off. The endogenous rate is corrected for that where "
        "possible, but settled sludge may run short of oxygen. Stir harder.",
    ),
    Flag(
        "s_star_from_solubility",
        "uncertain",
        "The total and endogenous rates rest on the solubility table, and may be out by several "
        "mg/L/h. The exogenous rate does not. An air interruption measures the saturation DO.",
    ),
    Flag(
        "s_star_unknown",
        "uncertain",
        "The saturation DO is not known, so there is no total or endogenous rate. Let respd "
        "interrupt the air, or give a temperature.",
    ),
    Flag(
        "oxygen_limited",
        "uncertain",
        "DO was below `do_limiting_mg_l`, so oxygen may have limited the rate. Aerate more, or "
        "dose less.",
    ),
    Flag(
        "few_readings",
        "uncertain",
        "There is a hole in the readings. Check the connection to the probe.",
    ),
    Flag(
        "rate_leaping",
        "uncertain",
        "A dose has just begun, and the readings cannot show how far the rate has risen yet. "
        "Later rates are not affected.",
    ),
    Flag(
        "negative_rate",
        "bad",
        "The rate is clearly below zero, which no sludge can do. kLa or the probe has changed: "
        "check the air flow and the probe.",
    ),
    Flag("no_readings", "bad", "There are no DO readings for this time. Check the probe."),
    Flag(
        "no_kla",
        "bad",
        "kLa is not known. It takes an air interruption, a dose with its recovery, or the setting "
        "`kla_per_h`.",
    ),
    Flag(
        "no_baseline",
        "bad",
        "The DO of the resting sludge is not known. Record some minutes of rest before a dose.",
    ),
    Flag(
        "baseline_held",
        "uncertain",
        "The sludge has not been seen at rest since a restart or a shift of DO, so an earlier "
        "baseline is used. Wait until DO is steady.",
    ),
    Flag(
        "baseline_shifted",
        "uncertain",
        "DO came to rest at another level after the dose. The dose may be toxic or may have "
        "changed kLa.",
    ),
    Flag(
        "bod_st_imprecise",
        "uncertain",
        "BODst is uncertain by more than a quarter. Use a larger dose, or less air so that DO dips "
        "further.",
    ),
    Flag(
        "incomplete",
        "bad",
        "The dose was cut short, so much of its BODst was not seen. Wait for the endogenous "
        "state before the next dose.",
    ),
    Flag(
        "overlapped",
        "uncertain",
        "The dose before was not over, so its remainder may be counted in. Leave more time "
        "between doses.",
    ),
    Flag(
        "second_rise",
        "uncertain",
        "The exogenous rate leapt a second time, as at a dose that was not logged. BODst is the "
        "sum of both. Log every dose.",
    ),
    Flag(
        "start_missed",
        "bad",
        "The readings begin after the dose did, so part of its BODst is missing. Repeat the dose.",
    ),
    Flag(
        "air_interrupted",
        "uncertain",
        "The air was off during the dose, so BODst also rests on the endogenous rate.",
    ),
    Flag(
        "no_response",
        "uncertain",
        "BODst is under 0.1 mg/L. Check that the dose arrived and that the sludge is alive.",
    ),
    Flag(
        "volume_unknown",
        "good",
        "BODst in the sample cannot be given. Log the dose's volume and set `volume_l`.",
    ),
)

UNITS = (
    Fields(
        R_O2.with_total(),
        R_EXO.with_total(),
        R_ENDO.with_total(),
        Field(
            "bod_st_mg_l",
            "mg/L",
            "BODst in the vessel",
            "The short-term BOD: the oxygen that a dose used, per litre of the vessel.",
            sd="bod_st_sd",
        ).with_total(),
        Field(
            "bod_st_sample_mg_l",
            "mg/L",
            "BODst of the sample",
            "The oxygen that a dose used, per litre of what was dosed.",
            sd="bod_st_sample_sd",
        ).with_total(),
        Field(
            "peak_r_exo_mg_l_h",
            "mg/L/h",
            "Peak exogenous rate",
            "The highest mean of the exogenous rate over a minute.",
            sd="peak_r_exo_sd",
        ),
        Field(
            "time_to_endogenous_s",
            "s",
            "Time to endogenous",
            "The time from the dose until the exogenous rate is below 2 % of its peak.",
        ),
        KLA.with_total(),
        S_STAR.with_total(),
        Field(
            "s_star_endo_mg_l",
            "mg/L",
            "Baseline DO",
            "The DO at which the aerated sludge rests when it has no substrate.",
            sd="s_star_endo_sd",
        ),
        PROBE_TAU,
        Field("do_min_mg_l", "mg/L", "Lowest DO", "The lowest DO during the dose."),
        Field("dose_l", "L", "Dose", "The volume that was logged for the dose."),
        Field("volume_l", "L", "Volume", "The volume in the vessel before the dose."),
        Field("duration_s", "s", "Duration", "The time over which the dose's oxygen was summed."),
        Field("delay_s", "s", "Delay", "How long after its time the rate was issued."),
        Field("state", None, "State", "`settling`, `endogenous`, `exogenous` or `interruption`."),
        Field("kla_source", None, "Source of kLa", "`interruption`, `tail` or `setting`."),
        Field("s_star_source", None, "Source of S*", "`interruption` or `solubility`."),
        Field(
            "dose_source",
            None,
            "Dose found by",
            "`dose_l` for a dose that was logged, and `do` for one that was found from DO.",
        ),
        Field(
            "kla_quality",
            None,
            "Quality of kLa",
            "The quality of kLa and of the saturation DO, which can be worse than the record's.",
        ),
        Field(
            "kla_before_per_h",
            "1/h",
            "kLa before",
            "The kLa from before a dose, if the one that was measured after it disagrees.",
        ),
        *DERIVED_WITH_TOTALS,
        flags=FLAGS,
    )
    | SENSOR_FIELDS
)

# The fields that are in proportion to the DO readings, and so to the probe's span.
FROM_READINGS = frozenset(
    name for name, unit in UNITS.items() if unit.startswith("mg/") and name not in SENSOR_FIELDS
)
