"""The fields, flags and alarms of LSF rates."""

from respd.base.fields import Field, Fields
from respd.base.quality import Flag, Flags
from respd.principles.common.fields import DERIVED_WITH_TOTALS, PROBE_TAU, R_O2
from respd.principles.common.sensor import SENSOR_FIELDS

# What happened and what to do, for each flag that raises an alarm of its name once it persists.
ALARMS = {
    "no_flow": ("no liquid seems to pass the cell", "Check the pump, the tubing and the valves."),
    "stuck_valve": (
        "the probe has abruptly stopped answering the reversals",
        "Check that every valve moves, and that the probe is clean and in the stream.",
    ),
    "no_step": (
        "the probe does not answer the reversals: a stuck valve, no flow, or no respiration",
        "Check the valves and the pump, and that the transmitter's damping is shorter than "
        "half_period_s. If all is well, check the sludge for toxicity.",
    ),
    "no_oxygen": (
        "the cell has run out of oxygen: no flow, or a rate that the flow cannot supply",
        "Check the pump and the tubing. Then raise the flow, or aerate the liquid that enters.",
    ),
    "flow_in_doubt": (
        "DO at the outlet keeps falling as it would with no flow",
        "Check the pump and the tubing.",
    ),
    "distorted": (
        "the probe's answer to the reversals has the wrong shape",
        "Check for a valve that sticks one way, and for air in the cell.",
    ),
    "negative_rate": (
        "the outlet holds more oxygen than the inlet",
        "Check that inlet and outlet are not swapped, and that no air enters the cell.",
    ),
    "probe_slow": ("the probe's time constant is above max_probe_tau_s", "Clean the probe."),
    "offset_large": (
        "the probes differ by more than max_offset_mg_l in the same liquid",
        "Clean and calibrate both probes, and check that the bypass valve moves.",
    ),
}


def _as_advice(alarm: str) -> str:
    what, action = ALARMS[alarm]
    return f"{what[0].upper()}{what[1:]}. {action}"


FLAGS = Flags(
    *(
        Flag(name, "bad", _as_advice(name))
        for name in ("no_flow", "stuck_valve", "no_step", "no_oxygen", "distorted", "negative_rate")
    ),
    Flag(
        "too_few_points",
        "bad",
        "There were too few new readings. Poll the probe more often, shorten its measuring "
        "interval, or raise half_period_s.",
    ),
    Flag("flow_in_doubt", "uncertain", _as_advice("flow_in_doubt")),
    Flag("offset_large", "uncertain", _as_advice("offset_large")),
    Flag(
        "poor_fit",
        "uncertain",
        "The readings do not quite follow any response that respd knows. Check for air in the "
        "cell, and raise half_period_s so that less has to be extrapolated.",
    ),
    Flag(
        "changing_fast",
        "uncertain",
        "The rate or the inlet DO changed too fast to follow. This passes by itself.",
    ),
    Flag(
        "response_assumed",
        "uncertain",
        "There were too few readings to fit the probe's response, so the rate is from the last "
        "reading of each half period. Read the probe more often, or raise half_period_s.",
    ),
    Flag(
        "damping_in_doubt",
        "uncertain",
        "The transmitter may average its readings over more than two half periods, and the rate "
        "is then far too low. Turn its damping off, give it as max_damping_s, or run rig_check.",
    ),
    Flag(
        "imprecise",
        "uncertain",
        "The readings give the rate to no better than 10 %. Lower the flow to get a larger step, "
        "raise half_period_s, or run rig_check to measure the probe's response.",
    ),
    Flag(
        "oxygen_limited",
        "uncertain",
        "DO at the outlet is under do_limiting_mg_l, so oxygen may limit the rate. Raise the flow.",
    ),
    Flag(
        "flow_assumed",
        "uncertain",
        "The flow meter gave no reading, so the setting flow_l_h was used. Check the meter.",
    ),
    Flag(
        "offset_unchecked",
        "uncertain",
        "The two probes have not been compared lately. Wire a bypass, or set offset_mg_l.",
    ),
    Flag("probe_slow", "good", _as_advice("probe_slow")),
    Flag(
        "steady_state_assumed",
        "good",
        "Without volume_l, the oxygen stored in the cell is taken as constant. Set volume_l.",
    ),
)

FIELDS = (
    Fields(
        R_O2.with_total(),
        Field("do_in_mg_l", "mg/L", "Inlet DO", "The DO of the liquid that enters."),
        Field("do_out_mg_l", "mg/L", "Outlet DO", "The DO of the liquid that leaves the cell."),
        Field("flow_l_h", "L/h", "Flow", "The flow through the cell, metered or as set."),
        PROBE_TAU,
        Field(
            "dead_time_s",
            "s",
            "Dead time",
            "The time from a reversal until the reading starts to answer it.",
        ),
        Field(
            "offset_mg_l",
            "mg/L",
            "Probe offset",
            "What the outlet probe reads more than the inlet probe in the same liquid.",
            sd="offset_sd",
        ),
        Field("residence_s", "s", "Residence time", "The time that a plug takes through the cell."),
        Field("residual_mg_l", "mg/L", "Residual", "The scatter of the readings about the fit."),
        *DERIVED_WITH_TOTALS,
        flags=FLAGS,
    )
    | SENSOR_FIELDS
)
