"""A table's time axis, from numbers, timestamps or clock times."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from respd.errors import InputError
from respd.files.column import MISSING, Column
from respd.files.headings import split_heading, words, written_unit
from respd.files.table import Table, listed
from respd.files.text import Note
from respd.samples import Floats

_NAMES = {"time", "t", "timestamp", "datetime", "elapsed", "logtime", "zeit", "temps", "tiempo"}
# `Run time` is the time axis, but `Fill time` is not.
_QUALIFIERS = {"date", "stamp", "run", "log", "relative", "local", "utc", "since", "start", "in"}
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*([ap]m)?", re.IGNORECASE)
_DATED = re.compile(r"(\d{1,4})[./-](\d{1,2})[./-](\d{1,4})(?:[\sT,]+(.+))?")
_DAY_S = 86400


@dataclass(frozen=True)
class TimeAxis:
    column: Column
    # NaN for a row without a time.
    time_s: Floats
    # The length of the unit that the file counts in.
    unit_s: float


def seconds_per(unit_name: str) -> float | None:
    unit = written_unit(unit_name)
    return unit.factor if unit and unit.standard == "s" else None


def read_times(
    table: Table, name: str | None, unit: str | None, date_order: str | None, note: Note
) -> TimeAxis:
    column = table.column(name) if name else find_time_column(table)
    cells = (cell.strip() for cell in column.cells)
    first = next((cell for cell in cells if cell.casefold() not in MISSING), None)
    if first is None:
        raise InputError(f"{table.source}: the time column {column.heading!r} is empty")
    if ":" in first or _DATED.fullmatch(first) or re.match(r"\d{8}T", first):
        if _CLOCK.fullmatch(first) and (dates := table.find("date")) and dates is not column:
            pairs = zip(dates.texts(), column.texts(), strict=True)
            column = replace(column, cells=[clock and f"{day} {clock}" for day, clock in pairs])
        time_s = _stamps(column, date_order, note)
        note(f"time_s counts from the first row, {first}")
        axis = TimeAxis(column, np.round(time_s - time_s[~np.isnan(time_s)][0], 6), 1)
    else:
        unit_s = _unit_s(column, unit, note)
        axis = TimeAxis(column, np.round(column.numbers() * unit_s, 6), unit_s)
    rows = np.flatnonzero(~np.isnan(axis.time_s))
    if not rows.size:
        raise InputError(f"{table.source}: the time column {column.heading!r} is empty")
    if (back := np.flatnonzero(np.diff(axis.time_s[rows]) < 0)).size:
        before, row = rows[back[0]], rows[back[0] + 1]
        raise column.error(
            row,
            f"is earlier than {column.cells[before].strip()!r} on line {column.lines[before]}: "
            "time must not run backwards; sort the rows, or split the file there",
        )
    return axis


def _named_unit(column: Column) -> str:
    """The unit of a column with a heading such as `Minutes` or `Day fraction`."""
    name = words(column.heading)
    is_unit = name[:2] == ["day", "fraction"] or (len(name) == 1 and len(name[0]) > 2)
    return name[0] if is_unit and seconds_per(name[0]) else ""


def find_time_column(table: Table) -> Column:
    if column := table.find("time_s"):
        return column
    names = {
        column: split_heading(column.heading, column.unit_cell, ["s"]) for column in table.columns
    }
    timed = [
        column
        for column, heading in names.items()
        if _NAMES.intersection(heading.name)
        and (_NAMES | _QUALIFIERS).issuperset(heading.name)
        # `T (°C)` is not a time.
        and not ((unit := written_unit(heading.unit)) and unit.standard != "s")
    ]
    found = (
        [column for column in timed if names[column].name == ["time"]]
        or timed
        or [column for column in names if _named_unit(column) or names[column].name == ["date"]]
    )
    if len(found) != 1:
        raise InputError(
            f"{table.source}: which column is the time? Name it time_s, or choose from "
            f"{listed(found or table.columns)} with --time-column"
        )
    return found[0]


def _unit_s(column: Column, chosen: str | None, note: Note) -> float:
    stated = split_heading(column.heading, column.unit_cell, ["s"]).unit or _named_unit(column)
    name = chosen or stated
    if not name:
        note(f"assuming that {column.heading!r} is in seconds (--time-unit changes that)")
        return 1
    unit_s = seconds_per(name)
    if unit_s is None:
        raise InputError(
            f"{column.source}, column {column.heading!r}: {name!r} is not a unit of time; "
            "give --time-unit s, min, h or d"
        )
    if unit_s != 1:
        note(f"time is {column.heading!r}, in {name}")
    return unit_s


def _stamps(column: Column, date_order: str | None, note: Note) -> Floats:
    texts = enumerate(column.texts())
    cells = {row: cell for row, cell in texts if cell.casefold() not in MISSING}
    time_s = np.full(len(column.cells), np.nan)
    first = next(iter(cells.values()))
    if _CLOCK.fullmatch(first):
        time_s[list(cells)] = _clock_times(column, cells, note)
    elif (dated := _DATED.fullmatch(first)) and len(dated[1]) < 4:
        time_s[list(cells)] = _local_dates(column, cells, date_order, note)
    else:
        time_s[list(cells)] = _dates(column, cells, "ymd")
    return time_s


def _clock_s(text: str) -> float:
    if not (clock := _CLOCK.fullmatch(text)):
        raise ValueError(text)
    hours = int(clock[1])
    if clock[4]:
        hours = hours % 12 + 12 * (clock[4].lower() == "pm")
    return hours * 3600 + int(clock[2]) * 60 + float((clock[3] or "0").replace(",", "."))


def _clock_times(column: Column, cells: dict[int, str], note: Note) -> Floats:
    for row, cell in cells.items():
        if not (clock := _CLOCK.fullmatch(cell)) or not (clock[3] or clock[4]):
            raise column.error(row, "is not a time in hours, minutes and seconds, like 14:05:00")
    time_s = np.array([_clock_s(cell) for cell in cells.values()])
    midnights = np.cumsum(np.diff(time_s, prepend=time_s[0]) < -_DAY_S / 2)
    if midnights[-1]:
        note("the clock times have no date: assuming that they pass midnight")
    return np.asarray(time_s + _DAY_S * midnights, dtype=float)


def _local_dates(column: Column, cells: dict[int, str], order: str | None, note: Note) -> Floats:
    """Dates with the day or the month first. The order is asked for only where it matters."""
    readings, errors = {}, []
    for candidate in [order] if order else ["dmy", "mdy"]:
        try:
            time_s = _dates(column, cells, candidate)
            readings[candidate] = time_s - time_s[0]
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if len(readings) == 1:
        note(f"dates are in the order {next(iter(readings))}")
    elif (differing := np.flatnonzero(abs(readings["dmy"] - readings["mdy"]) > 1)).size:
        raise column.error(
            list(cells)[differing[0]],
            "may have the day or the month first; give --date-order dmy or mdy",
        )
    return next(iter(readings.values()))


def _dates(column: Column, cells: dict[int, str], order: str) -> Floats:
    time_s, zoned = [], set()
    for row, cell in cells.items():
        try:
            seconds, has_zone = _date_s(cell, order)
        except ValueError:
            raise column.error(row, "is not a date and time like 2026-12-17T10:03:12") from None
        zoned.add(has_zone)
        if len(zoned) > 1:
            raise column.error(row, "differs from the rows above: give all or none a time zone")
        time_s.append(seconds)
    return np.array(time_s)


def _date_s(cell: str, order: str) -> tuple[float, bool]:
    """Seconds since 1970, and whether the cell names its time zone."""
    with suppress(ValueError):
        moment = datetime.fromisoformat(cell.upper().replace(" UTC", "Z"))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), moment.tzinfo is not None
    if not (dated := _DATED.fullmatch(cell)):
        raise ValueError(cell)
    year, month, day = (int(dated[order.index(part) + 1]) for part in "ymd")
    midnight = datetime(year + 2000 * (year < 100), month, day, tzinfo=UTC)
    return midnight.timestamp() + _clock_s(dated[4] or "0:00"), False
