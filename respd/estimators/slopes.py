"""Rates from plain slopes over chosen stretches of closed phases, less those of blanks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from respd.estimators.derived import DERIVED_UNITS, derived_rates
from respd.estimators.line import MIN_POINTS, Line, fit_line
from respd.estimators.windows import SLACK_S, Search, Span, Window
from respd.records import Finding, Quality, worst
from respd.samples import Floats, Trace
from respd.settings.lss import LssSettings

SLOPE_UNITS = {
    "r_o2_mg_l_h": "mg/L/h",
    "r_o2_sd": "mg/L/h",
    "from_s": "s",
    "to_s": "s",
    "blank_mg_l_h": "mg/L/h",
    "blank_sd": "mg/L/h",
    # Uptake per vessel is what the user of a closed chamber asks for first.
    **dict(sorted(DERIVED_UNITS.items(), key=lambda item: not item[0].startswith("uptake"))),
    "points": "",
}

_HOUR_S = 3600
_FEW_POINTS = 10
# As shares of the slope, of the whole fall, and of the rate.
_LARGE_BEND = 0.2
_LARGE_MISFIT = 0.1
_LARGE_SD = 0.1
_SIGNIFICANT = 3
_BAD_FLAGS = {"not_closed", "negative_rate"}


def slope_rates(
    trace: Trace, choices: Sequence[Window | Search], blanks: Sequence[Trace], settings: LssSettings
) -> list[Finding]:
    time_s, do_mg_l = _readings(trace, (-math.inf, math.inf))
    if not time_s.size:
        return []
    return [
        _rate(trace, span, choice.method, blanks, settings)
        for choice in choices
        for span in choice.spans(time_s, do_mg_l)
    ]


def _readings(trace: Trace, span: Span, column: str = "do_mg_l") -> tuple[Floats, Floats]:
    if column not in trace.columns:
        return np.empty(0), np.empty(0)
    rows = slice(*np.searchsorted(trace.time_s, [span[0] - SLACK_S, span[1] + SLACK_S]))
    values = trace.columns[column][rows]
    return trace.time_s[rows][~np.isnan(values)], values[~np.isnan(values)]


def _hourly_line(trace: Trace, span: Span) -> Line | None:
    time_s, do_mg_l = _readings(trace, span)
    return fit_line(time_s / _HOUR_S, do_mg_l) if len(time_s) >= MIN_POINTS else None


def _rate(
    trace: Trace, span: Span, method: str, blanks: Sequence[Trace], settings: LssSettings
) -> Finding:
    time_s, _ = _readings(trace, span)
    if time_s.size:
        span = float(time_s[0]), float(time_s[-1])
    elif math.isinf(span[1] - span[0]):
        span = (min(span, key=abs),) * 2
    rate = sd = None
    flags = ["too_few_points"]
    blank_fields: dict[str, Any] = {}
    if line := _hourly_line(trace, span):
        rate, sd, flags = -line.slope, line.slope_sd, _flags(trace, span, line, settings)
        if blanks and (blank := _blank_rate(blanks, span)):
            rate, sd = rate - blank[0], math.hypot(sd, blank[1])
            blank_fields = {"blank_mg_l_h": blank[0], "blank_sd": blank[1]}
            if rate < 0:
                flags.append("below_blank")
        elif blanks:
            rate = sd = None
            flags.append("no_blank")
        if rate is not None and sd is not None and sd >= _LARGE_SD * abs(rate):
            flags.append("imprecise")
    _, temperatures = _readings(trace, span, "temperature_c")
    temperature_c = float(temperatures.mean()) if temperatures.size else settings.temperature_c
    fields = {
        "r_o2_mg_l_h": rate,
        "r_o2_sd": sd,
        **blank_fields,
        **derived_rates(rate, sd, temperature_c, settings),
        "method": method,
        "from_s": span[0],
        "to_s": span[1],
        "points": len(time_s),
        "quality": "bad" if rate is None else worst(map(_quality, flags)),
        "flags": flags,
    }
    return Finding("rate", sum(span) / 2, fields)


def _quality(flag: str) -> Quality:
    return "bad" if flag in _BAD_FLAGS else "uncertain"


def _flags(trace: Trace, span: Span, line: Line, settings: LssSettings) -> list[str]:
    time_s, do_mg_l = _readings(trace, span)
    fall = abs(line.slope) * (span[1] - span[0]) / _HOUR_S
    # An output holds from its row onwards, so the last row's does not count.
    switches = [_readings(trace, span, name)[1][:-1] for name in ("air", "pump")]
    raised = {
        "too_few_points": len(time_s) < _FEW_POINTS,
        "not_closed": any(switch.any() for switch in switches),
        "negative_rate": line.slope > _SIGNIFICANT * line.slope_sd,
        "curvature": (
            line.bend_score > _SIGNIFICANT and abs(line.bend) > _LARGE_BEND * abs(line.slope)
        ),
        "poor_fit": line.misfit > _LARGE_MISFIT * fall,
        "oxygen_limited": np.percentile(do_mg_l, 5) < settings.do_limiting_mg_l,
    }
    return [flag for flag, is_raised in raised.items() if is_raised]


def _blank_rate(blanks: Sequence[Trace], span: Span) -> tuple[float, float] | None:
    """The blanks' mean rate. It is no surer than their agreement with each other allows."""
    lines = [line for blank in blanks if (line := _blank_line(blank, span))]
    if len(lines) < len(blanks):
        return None
    rates = np.array([-line.slope for line in lines])
    within = math.hypot(*(line.slope_sd for line in lines)) / len(lines)
    between = float(rates.std(ddof=1)) / math.sqrt(len(lines)) if len(lines) > 1 else 0.0
    return float(rates.mean()), max(within, between)


def _blank_line(blank: Trace, span: Span) -> Line | None:
    """A blank falls slowly, so all of it is used, unless it behaves otherwise within the span."""
    whole, part = _hourly_line(blank, (-math.inf, math.inf)), _hourly_line(blank, span)
    if whole and part and abs(whole.slope - part.slope) > _SIGNIFICANT * part.slope_sd:
        return part
    return whole
