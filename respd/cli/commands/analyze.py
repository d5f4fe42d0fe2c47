"""`respd analyze`: the daemon's estimators on a logged file."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, cast

import typer

from respd.cli import options
from respd.cli.output import print_records
from respd.cli.recording import FileOptions, Recording
from respd.errors import InputError
from respd.estimators.slopes import SLOPE_UNITS, slope_rates
from respd.estimators.windows import Search, Window
from respd.principles import describe, find_principle
from respd.records import Alarm, Record, Report
from respd.settings.base import RespirometerSettings
from respd.settings.lss import LssSettings
from respd.settings.validation import validate

_SLOPES = "Plain slopes of closed phases (lss)"
_SEARCHES = ("steepest", "flattest", "linear")
_FORMS = "all, FROM:TO, FROM:TO:PERIOD, steepest:WIDTH, flattest:WIDTH or linear"


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV or other text table.")],
    principle_name: Annotated[
        str, typer.Option("--principle", metavar="NAME", help="The measuring principle, as lss.")
    ],
    assignments: options.SetOption = None,
    as_json: options.JsonOption = False,
    columns: options.ColumnOption = None,
    units: options.UnitOption = None,
    time_column: options.TimeColumnOption = None,
    time_unit: options.TimeUnitOption = None,
    from_time: options.FromOption = None,
    to_time: options.ToOption = None,
    decimal: options.DecimalOption = None,
    date_order: options.DateOrderOption = None,
    slopes: Annotated[
        list[str] | None,
        typer.Option(
            "--slope",
            metavar="STRETCH",
            help=f"Fit a straight line in place of the model, over: {_FORMS}. Repeatable.",
            rich_help_panel=_SLOPES,
        ),
    ] = None,
    blanks: Annotated[
        list[str] | None,
        typer.Option(
            "--blank",
            metavar="NAME",
            help="Subtract the rate of this column from each slope. Several are averaged.",
            rich_help_panel=_SLOPES,
        ),
    ] = None,
) -> None:
    """Estimate rates from a logged file."""
    principle = find_principle(principle_name)
    table = options.parse_settings(assignments)
    if table.setdefault("principle", principle_name) != principle_name:
        raise InputError("--set principle: differs from --principle")
    settings = validate(principle.settings, table)
    if blanks and not slopes:
        raise InputError("--blank corrects plain slopes: say which with --slope, as --slope all")
    if slopes and not isinstance(settings, LssSettings):
        raise InputError("--slope is for closed phases, so it needs --principle lss")
    reading = FileOptions(
        columns, units, time_column, time_unit, from_time, to_time, decimal, date_order
    )
    recording = Recording(file, principle.signals(settings), settings, reading)
    stretches = [_stretch(text, recording) for text in slopes or ()]
    blank_traces = [recording.trace(name) for name in blanks or ()]
    vessels = recording.chosen_columns()

    records: list[Record] = []
    failures = []
    for column in vessels or [""]:
        trace = recording.trace(column)
        reports: Sequence[Report] = (
            slope_rates(trace, stretches, blank_traces, settings)
            if stretches
            else principle.analyze(trace, settings)
        )
        label = {"column": column} if len(vessels) > 1 else {}
        found = [_record(report, settings) | label for report in reports]
        records += found
        if reason := _why_no_rate(found, bool(stretches)):
            failures.append(
                f"{file}{f', column {column!r}' if column else ''}: no rate from "
                f"{trace.time_s[0]:.10g} s to {trace.time_s[-1]:.10g} s: {reason}"
            )
    print_records(records, SLOPE_UNITS if stretches else principle.units, as_json)
    if failures:
        raise InputError("\n".join(failures))


def _record(report: Report, settings: RespirometerSettings) -> Record:
    finding = report.as_event() if isinstance(report, Alarm) else report
    return {"type": finding.type, "time_s": finding.time_s, **describe(finding, settings)}


def _why_no_rate(records: Sequence[Record], from_slopes: bool) -> str | None:
    """A rate of bad quality counts, as it says itself what is wrong, unless it has no number."""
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
        raise InputError(f"{option}: write {_FORMS}")
    if window.from_s >= window.to_s:
        raise InputError(f"{option}: the window must end after it starts")
    if window.period_s is not None and window.period_s <= 0:
        raise InputError(f"{option}: the period must be above zero")
    return window
