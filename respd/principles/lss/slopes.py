"""Rates from plain slopes over chosen stretches of closed phases, less those of blanks."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from respd.base.fields import Field, Fields
from respd.base.quality import Flag, Flags
from respd.base.records import PendingRecord
from respd.base.samples import Floats, Trace
from respd.physics.units import HOUR_S
from respd.principles.common.corrections import status_at
from respd.principles.common.fields import DERIVED_WITH_TOTALS, R_O2, UPTAKE
from respd.principles.common.rig import Rig
from respd.principles.lss import totals
from respd.principles.lss.checks import decline_flags
from respd.principles.lss.decline import Decline, Estimate
from respd.principles.lss.fields import FLAGS, METHOD, POINTS, SURFACE_CORRECTION
from respd.principles.lss.line import LEAST_POINTS, enough_oxygen_mg_l, fit_decline
from respd.principles.lss.settings import LssSettings
from respd.principles.lss.slope_windows import SLACK_S, Search, Span, Window

_FLAGS = FLAGS | Flags(
    Flag("not_closed", "bad", "The air or the pump was on in this stretch. Choose another one."),
    Flag("no_blank", "bad", "A blank has too few readings for a slope. Check its column."),
)
SLOPE_UNITS = Fields(
    R_O2.with_total(),
    Field("from_s", "s", "From", "The time of the stretch's first reading."),
    Field("to_s", "s", "To", "The time of the stretch's last reading."),
    Field(
        "blank_mg_l_h",
        "mg/L/h",
        "Blank",
        "The mean rate of the blanks, which has been subtracted.",
        sd="blank_sd",
    ),
    # Uptake per vessel is what the user of a closed chamber asks for first.
    UPTAKE.with_total(),
    *DERIVED_WITH_TOTALS,
    POINTS,
    METHOD,
    SURFACE_CORRECTION,
    flags=_FLAGS,
)

_SIGNIFICANT = 3


def slope_rates(
    trace: Trace, choices: Sequence[Window | Search], blanks: Sequence[Trace], settings: LssSettings
) -> list[PendingRecord]:
    """Return a rate for each stretch that the choices pick, less the mean rate of the blanks."""
    time_s, do_mg_l = _readings(trace, (-math.inf, math.inf))
    if not time_s.size:
        return []
    # A search must not settle on the flat stretch after the oxygen has run out.
    enough_mg_l = enough_oxygen_mg_l(do_mg_l, settings.do_limiting_mg_l)
    usable = do_mg_l >= (-math.inf if enough_mg_l is None else enough_mg_l)
    rates = []
    for choice in choices:
        rows = usable if isinstance(choice, Search) else slice(None)
        for span in choice.spans(time_s[rows], do_mg_l[rows]):
            rates.append(_rate(trace, span, choice.method, blanks, settings))
    return rates


def _readings(trace: Trace, span: Span, column: str = "do_mg_l") -> tuple[Floats, Floats]:
    if column not in trace.columns:
        return np.empty(0), np.empty(0)
    rows = slice(*np.searchsorted(trace.time_s, [span[0] - SLACK_S, span[1] + SLACK_S]))
    values = trace.columns[column][rows]
    return trace.time_s[rows][~np.isnan(values)], values[~np.isnan(values)]


def _line(trace: Trace, span: Span) -> Decline | None:
    time_s, do_mg_l = _readings(trace, span)
    return fit_decline(time_s, do_mg_l, keep_spikes=True) if len(time_s) >= LEAST_POINTS else None


def _rate(
    trace: Trace, span: Span, method: str, blanks: Sequence[Trace], settings: LssSettings
) -> PendingRecord:
    time_s, _ = _readings(trace, span)
    if time_s.size:
        span = float(time_s[0]), float(time_s[-1])
    elif math.isinf(span[1] - span[0]):
        span = (min(span, key=abs),) * 2
    rig = Rig(settings)
    rig.status = status_at(trace, span[0])
    line = _line(trace, span)
    blank = _blank_rate(blanks, span) if blanks else Estimate(0.0, 0.0)
    measured = (_readings(trace, span, name)[1] for name in ("temperature_c", "barometer_hpa"))
    temperature_c, barometer_hpa = (float(x.mean()) if x.size else None for x in measured)
    ambient = totals.Ambient.of(temperature_c, barometer_hpa, settings)
    if line and blank:
        saturation = ambient.saturation
        if blanks:
            # A blank takes up oxygen through its surface too, so only the difference in DO counts.
            levels = [_readings(other, span)[1] for other in blanks]
            if all(level.size for level in levels):
                reading_mg_l = float(np.mean([level.mean() for level in levels]))
                saturation = Estimate(rig.true_do(reading_mg_l), 0.0)
        rate = Estimate(line.rate.value - blank.value, math.hypot(line.rate.sd, blank.sd))
        true = replace(
            line,
            rate=Estimate(*map(rig.true_do, rate)),
            mean_mg_l=rig.true_do(line.mean_mg_l),
        )
        surface_per_h = totals.surface_kla_per_h(rig, settings).value
        net = totals.with_surface(true, surface_per_h, saturation.value)
        fields = totals.rate_fields(net, saturation, ambient, rig, settings)
        flags = decline_flags(net, settings)
    else:
        fields = totals.no_rate_fields(ambient, settings)
        flags = ["no_blank" if line else "too_few_points"]
    # An output holds from its row onwards, so the last row's does not count.
    if any(_readings(trace, span, switch)[1][:-1].any() for switch in ("air", "pump")):
        flags.append("not_closed")
    fields |= {"method": method, "from_s": span[0], "to_s": span[1], "points": len(time_s)}
    fields |= _FLAGS.verdict(flags)
    if fields["r_o2_mg_l_h"] is None:
        fields["quality"] = "bad"
    if blanks and blank:
        fields.update(blank_mg_l_h=blank.value * HOUR_S, blank_sd=blank.sd * HOUR_S)
    return PendingRecord("rate", sum(span) / 2, fields, curves=[line.curve] if line else [])


def _blank_rate(blanks: Sequence[Trace], span: Span) -> Estimate | None:
    """Return the blanks' mean rate. It is no surer than their agreement with each other allows."""
    lines = [line for blank in blanks if (line := _blank_line(blank, span))]
    if len(lines) < len(blanks):
        return None
    rates = np.array([line.rate.value for line in lines])
    within = math.hypot(*(line.rate.sd for line in lines)) / len(lines)
    between = float(rates.std(ddof=1)) / math.sqrt(len(lines)) if len(lines) > 1 else 0.0
    return Estimate(float(rates.mean()), max(within, between))


def _blank_line(blank: Trace, span: Span) -> Decline | None:
    """Fit a line to the whole blank, or only to the span if the blank differs there.

    A blank falls slowly, so the longer stretch gives a far surer slope.
    """
    whole, part = _line(blank, (-math.inf, math.inf)), _line(blank, span)
    if whole and part and abs(whole.rate.value - part.rate.value) > _SIGNIFICANT * part.rate.sd:
        return part
    return whole
