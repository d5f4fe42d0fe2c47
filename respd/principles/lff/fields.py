"""The fields and flags of LFF rates."""

from respd.base.fields import Field, Fields
from respd.base.quality import Flag, Flags
from respd.principles.common.fields import DERIVED_WITH_TOTALS, KLA, PROBE_TAU, R_O2, S_STAR
from respd.principles.common.sensor import SENSOR_FIELDS

VARY_THE_AIR = (
    "Step the air flow or the DO set point several times an hour, or wire an `air` output."
)

FLAGS = Flags(
    Flag("kla_unknown", "bad", f"The air has not yet varied enough to show kLa. {VARY_THE_AIR}"),
    Flag(
        "too_few_points",
        "bad",
        "Too many readings of DO or air flow are missing. Check the probe and the meter.",
    ),
    Flag(
        "negative_rate",
        "bad",
        "The balance gives a rate below zero. Check the inlet DO, the flow and the DO probe.",
    ),
    Flag(
        "air_too_steady",
        "uncertain",
        f"The air has not shown kLa for two hours, so kLa may have drifted. {VARY_THE_AIR}",
    ),
    Flag(
        "bubbles_suspected",
        "uncertain",
        "Bubbles cover much of the probe, or make it seem much quicker than probe_tau_s, so rates "
        "may be too high. Move it away from the diffusers. If it is that quick, set probe_tau_s.",
    ),
    Flag(
        "kla_changed",
        "uncertain",
        "kLa has jumped, as after a surfactant or a cleaning. This passes once the air has varied "
        "again.",
    ),
    Flag(
        "imprecise",
        "uncertain",
        "The readings give the rate to no better than 5 %. Make the air's steps larger or sharper.",
    ),
    Flag(
        "oxygen_limited",
        "uncertain",
        "DO is under do_limiting_mg_l, so oxygen may limit the rate. Raise the DO set point.",
    ),
    Flag(
        "flow_assumed",
        "uncertain",
        "The flow meter gave no reading, so the setting flow_l_h was used. Check the meter.",
    ),
    Flag(
        "do_in_assumed",
        "uncertain",
        "The DO of the entering liquid is not known. Measure it, or set do_in_mg_l.",
    ),
    Flag(
        "temperature_assumed",
        "uncertain",
        "The temperature is not known, so S* is that of 20 °C. Measure it, or set temperature_c.",
    ),
)

FIELDS = (
    Fields(
        R_O2.with_total(),
        KLA.with_total(),
        Field("air_flow_l_h", "L/h", "Air flow", "The mean air flow, at which kLa is given."),
        Field(
            "kla_exponent",
            "1",
            "kLa exponent",
            "The power of the air flow with which kLa rises, at this air flow.",
            sd="kla_exponent_sd",
        ),
        S_STAR.with_total(),
        PROBE_TAU,
        Field("do_mg_l", "mg/L", "DO", "The mean DO while the rate was measured."),
        *DERIVED_WITH_TOTALS,
        flags=FLAGS,
    )
    | SENSOR_FIELDS
)
