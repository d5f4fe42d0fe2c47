"""Prints rates, results and events for people: as lines, or as tables that fit the terminal."""

import shutil
from collections.abc import Sequence

from respd.base.fields import Field, Fields
from respd.cli.output import GAP, Notes, print_line, print_table, printable
from respd.report.values import (
    Values,
    format_field,
    format_quality,
    format_seconds,
    format_time,
    format_value,
    quantities,
    shown_unit,
)

# How many values a rate shows beside its main one, so that its line fits a terminal.
_MORE_VALUES = 2
# How many values the line of a standard test shows. Its report has the rest.
_STANDARD_VALUES = 3
# A rate has these only because the user gave the solids, so they are never left out.
_ASKED_FOR = ("sour_mg_g_h", "sour_ts_mg_g_h")
_LABELS = ("respirometer", "column", "assay", "group", "vessel", "role", "respiration")
_TRACER_METHODS = {
    "simulation": "Method 1: simulation of the whole plant",
    "single_pass": "Method 2: single-pass residence time distribution",
}


def print_records(records: Sequence[Values], fields: Fields) -> None:
    """Print a table of the rates, and then a line for each result and event.

    An assay has no rates. Each of its results then gets a table, with its values named in words.
    """
    if rates := [record for record in records if record["type"] == "rate"]:
        _print_rates(rates, fields)
    for record in records:
        if record["type"] == "result" and not rates:
            _print_result(record, fields)
        elif record["type"] != "rate":
            print_line(format_record(record, fields))


def print_bottles(results: Sequence[Values], fields: Fields) -> None:
    """Print a table with a row for each bottle or group, without the quantities that none has."""
    columns = _label_columns(results, ("group", "bottle"))
    columns += [_column(results, field) for field in _filled(results, fields)]
    _print_columns([*columns, _quality_column(results)])


def print_reactors(results: Sequence[Values], fields: Fields) -> None:
    """Print a tracer test's results, with a column for each reactor, as there are few of them."""
    for method, title in _TRACER_METHODS.items():
        own = [result for result in results if result["method"] == method]
        rows = [
            [field.short_name, shown_unit(field), *(format_field(r, field) for r in own)]
            for field in _filled(own, fields)
        ]
        rows.append(["quality", "", *(format_value(result["quality"]) for result in own)])
        print_line(title)
        print_table([["", "", *(result["reactor"] for result in own)]], rows)
        for result in own:
            if result["flags"]:
                print_line(f"{result['reactor']}: {', '.join(result['flags'])}")
        print_line("")


def format_record(record: Values, fields: Fields) -> str:
    """Return a rate, a result or an event as one line."""
    parts = [format_time(record), *(str(record[key]) for key in _LABELS if record.get(key))]
    if record.get("type") == "event":
        parts.append(f"{record.get('alarm') or record.get('event')}: {record.get('message', '')}")
        parts.append(str(record.get("action") or ""))
    else:
        shown = quantities([record], fields)
        if record.get("type") != "result":
            # The main value is shown even when it is null, and the others only with an uncertainty.
            others = [field for field in shown[1:] if field.shown_sd(record) is not None]
            others.sort(key=lambda field: field.name not in _ASKED_FOR)
            shown = shown[:1] + others[:_MORE_VALUES]
        elif "criteria" in record:
            shown = shown[:_STANDARD_VALUES]
        for field in shown:
            value = format_field(record, field)
            parts.append(f"{field.short_name} {value} {shown_unit(field)}".rstrip())
        parts += [str(record.get("verdict") or ""), format_quality(record)]
    return printable(GAP.join(part for part in parts if part))


def _print_result(result: Values, fields: Fields) -> None:
    title = " ".join(str(result[key]) for key in (*_LABELS, "label") if result.get(key))
    if time := format_time(result):
        title += f" at {time}"
    rows = [
        [field.label, format_field(result, field), shown_unit(field)]
        for field in _filled([result], fields)
    ]
    print_table([[title, "value", "unit"]], rows)
    print_line(printable(f"quality: {format_quality(result)}") + "\n")


def _print_rates(rates: Sequence[Values], fields: Fields) -> None:
    """Print the main value and any SOUR, and then as many other values as fit the terminal."""
    columns = _label_columns(rates, _LABELS)
    columns.append(["time", "s", *(format_seconds(rate["time_s"]) for rate in rates)])
    qualities = _quality_column(rates)
    room = max(shutil.get_terminal_size((100, 24)).columns, 80)
    # One row with many flags may run over, and should not cost every row its values.
    room -= min(max(map(len, qualities)), 30) + sum(map(_width, columns))
    filled = _filled(rates, fields)
    essential = filled[:1] + [field for field in filled[1:] if field.name in _ASKED_FOR]
    left_out = []
    for field in essential + [field for field in filled if field not in essential]:
        column = _column(rates, field)
        room -= _width(column)
        if room < 0 and field not in essential:
            left_out.append(field.short_name)
        else:
            columns.append(column)
    _print_columns([*columns, qualities])
    if left_out:
        Notes()(f"a wider window, or --json, also gives {', '.join(left_out)}")


def _filled(records: Sequence[Values], fields: Fields) -> list[Field]:
    """Return the main field, and each other that has a value in any of the records."""
    found = quantities(records, fields)
    return found[:1] + [f for f in found[1:] if any(r.get(f.name) is not None for r in records)]


def _label_columns(records: Sequence[Values], keys: Sequence[str]) -> list[list[str]]:
    present = [key for key in keys if any(key in record for record in records)]
    return [[key, "", *(str(record.get(key, "")) for record in records)] for key in present]


def _column(records: Sequence[Values], field: Field) -> list[str]:
    return [field.short_name, shown_unit(field), *(format_field(r, field) for r in records)]


def _quality_column(records: Sequence[Values]) -> list[str]:
    return ["quality", "", *map(format_quality, records)]


def _print_columns(columns: Sequence[Sequence[str]]) -> None:
    """Print columns that each begin with a name and a unit."""
    rows = list(zip(*columns, strict=True))
    print_table(rows[:2], rows[2:])


def _width(column: Sequence[str]) -> int:
    return max(map(len, column)) + len(GAP)
