"""Estimates rates from a logged file, with the daemon's estimators or with plain slopes."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Literal, cast

from respd.analysis.options import FILE_OPTIONS, Option
from respd.analysis.request import Request
from respd.analysis.result import Analysis, keeping_notes
from respd.base.errors import InputError
from respd.base.fields import Fields
from respd.base.records import Alarm, Emitted, FittedCurve, PendingRecord, Record
from respd.base.samples import Floats, Trace
from respd.base.validation import validate
from respd.files.recording import MEASURING, Recording, read_plain
from respd.principles import describe, find_principle
from respd.principles.common import corrections
from respd.principles.common.rig import LiquidSettings
from respd.principles.common.settings import RespirometerSettings
from respd.principles.lss.settings import LssSettings
from respd.principles.lss.slope_windows import Search, Window
from respd.principles.lss.slopes import SLOPE_UNITS, slope_rates
from respd.report.doses import Dose, respirogram_figures
from respd.report.figures import Figure
from respd.report.traces import trace_figure

_SEARCHES = ("steepest", "flattest", "linear")
SLOPE_FORMS = (
    "all, FROM:TO, FROM:TO:PERIOD, steepest:WIDTH, flattest:WIDTH, linear or measuring:WIDTH"
)
_SLOPES = "Plain slopes of closed phases (lss)"
ANALYZE_OPTIONS = (
    Option(
        "slope",
        "STRETCH",
        f"Fit a straight line in place of the model, over: {SLOPE_FORMS}. Repeatable.",
        "many",
        _SLOPES,
    ),
    Option(
        "blank",
        "NAME",
        "Subtract the rate of this column or channel. Several are averaged.",
        "many",
        _SLOPES,
    ),
    *FILE_OPTIONS,
)


def convert(request: Request) -> dict[str, Floats]:
    """Return the columns of a logged file under respd's names, with NaN for no reading."""
    request.check(FILE_OPTIONS)
    return read_plain(request.source(), request.settings, request.reading, request.note)


def analyze(principle_name: str, request: Request) -> Analysis:
    """Return the rates, results and events that a principle finds in each vessel of a file."""
    request.check(ANALYZE_OPTIONS)
    request, notes = keeping_notes(request)
    file, note = request.source(), request.note
    slopes, blanks = request.texts("slope"), request.texts("blank")
    principle = find_principle(principle_name)
    table = dict(request.settings)
    if table.setdefault("principle", principle_name) != principle_name:
        raise InputError("--set principle: differs from --principle")
    takes_corrections = issubclass(principle.settings, LiquidSettings)
    given = table.pop(corrections.GROUP, {}) if takes_corrections else {}
    checked = validate(corrections.Corrections, given, corrections.GROUP)
    settings = validate(principle.settings, table)
    if blanks and not slopes:
        raise InputError("--blank corrects plain slopes: say which with --slope, as --slope all")
    if slopes and not isinstance(settings, LssSettings):
        raise InputError("--slope is for closed phases, so it needs --principle lss")
    recording = Recording(file, principle.signals(settings), settings, request.reading, note)
    if isinstance(settings, LssSettings) and "renewal" not in table and recording.marks_phases():
        note("the file marks its flushes, so renewal=refill")
        settings = validate(LssSettings, table | {"renewal": "refill"})
        recording.read_as(principle.signals(settings), settings)
    stretches = [stretch for text in slopes for stretch in _stretches(text, recording)]
    blank_traces = [recording.trace(name) for name in blanks]
    vessels = recording.chosen_columns()

    fields = SLOPE_UNITS if slopes else principle.units
    records: list[Record] = []
    failures, figures = [], []
    for column in vessels or [""]:
        trace = recording.trace(column)
        if corrections.COLUMNS.keys() & trace.columns.keys():
            note("rates are corrected by what rig_check found, as the file's columns give it")
        trace = corrections.with_corrections(trace, checked)
        reports: Sequence[Emitted] = (
            slope_rates(trace, stretches, blank_traces, settings)
            if slopes
            else principle.analyze(trace, settings)
        )
        label = {"column": column} if len(vessels) > 1 else {}
        found = [_record(report, settings) | label for report in reports]
        records += found
        rates = (r for r in reports if isinstance(r, PendingRecord) and r.type == "rate")
        curves = [curve for rate in rates for curve in rate.curves]
        figures.append(partial(_figures, label.get("column", ""), trace, found, fields, curves))
        if reason := _why_no_rate(found, bool(slopes)):
            failures.append(
                f"{file}{f', column {column!r}' if column else ''}: no rate from "
                f"{trace.time_s[0]:.10g} s to {trace.time_s[-1]:.10g} s: {reason}"
            )
    return Analysis(
        records,
        fields,
        settings.model_dump() | {f"{corrections.GROUP}.{key}": given[key] for key in given},
        figures,
        failures=failures,
        method="slope" if slopes else principle_name,
        declarations=[principle.settings],
        options=request.options,
        notes=notes,
    )


def _figures(
    vessel: str,
    trace: Trace,
    records: Sequence[Record],
    fields: Fields,
    curves: Sequence[FittedCurve],
) -> list[Figure]:
    rates = [record for record in records if record["type"] == "rate"]
    starts = [record["time_s"] for record in records if record.get("event") == "dose_started"]
    ends = {r["time_s"]: r.get("duration_s") for r in records if r.get("assay") == "bod_st"}
    doses = [Dose(time_s, duration_s=ends.get(time_s)) for time_s in starts]
    whole = trace_figure(trace, rates, fields, doses, curves, vessel)
    return [whole, *respirogram_figures(rates, doses)]


def _record(report: Emitted, settings: RespirometerSettings) -> Record:
    finding = report.as_event() if isinstance(report, Alarm) else report
    return {"type": finding.type, "time_s": finding.time_s, **describe(finding, settings)}


def _why_no_rate(records: Sequence[Record], from_slopes: bool) -> str | None:
    """Say why a vessel gave no rate, or return None if it gave one.

    A rate of bad quality counts if it has a number, since its flags say what is wrong.
    """
    estimates = [record for record in records if record["type"] != "event"]
    if any(record.get("r_o2_mg_l_h", 0) is not None for record in estimates):
        return None
    reasons = [flag for record in estimates for flag in record["flags"]]
    reasons += [record["message"] for record in records if record["type"] == "event"]
    if reasons:
        return ", ".join(dict.fromkeys(reasons))
    if from_slopes:
        return "no stretch given with --slope lies within the readings"
    return "the readings hold no phase that this principle can measure; check --principle"


def _stretches(text: str, recording: Recording) -> list[Window | Search]:
    kind, _, width = text.strip().lower().partition(":")
    if kind != MEASURING:
        return [_stretch(text, recording)]
    width_s = recording.seconds(width, f"--slope {text}") if width else math.inf
    if width_s <= 0:
        raise InputError(f"--slope {text}: the width must be above zero")
    return [Window(start, min(start + width_s, end)) for start, end in recording.measuring_spans()]


def _stretch(text: str, recording: Recording) -> Window | Search:
    option = f"--slope {text}"
    kind, *rest = parts = text.strip().lower().split(":")
    if parts == ["all"]:
        return Window()
    if kind in _SEARCHES and len(rest) <= 1:
        width_s = recording.seconds(rest[0], option) if rest else None
        if width_s is not None and width_s <= 0:
            raise InputError(f"{option}: the width must be above zero")
        return Search(cast(Literal["steepest", "flattest", "linear"], kind), width_s)
    if len(parts) == 2 and any(parts):
        window = Window(
            recording.seconds(parts[0], option) if parts[0] else -math.inf,
            recording.seconds(parts[1], option) if parts[1] else math.inf,
        )
    elif len(parts) == 3:
        window = Window(*(recording.seconds(part, option) for part in parts))
    else:
        raise InputError(f"{option}: write {SLOPE_FORMS}")
    if window.from_s >= window.to_s:
        raise InputError(f"{option}: the window must end after it starts")
    if window.period_s is not None and window.period_s <= 0:
        raise InputError(f"{option}: the period must be above zero")
    return window
