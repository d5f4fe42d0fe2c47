"""Turns a table into the trace of a principle's signals."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from respd.base.errors import InputError, suggest
from respd.base.samples import Floats, Trace
from respd.files.column import Column
from respd.files.delivered import as_delivered
from respd.files.oxygen import SALINITY, Water
from respd.files.signal_columns import (
    find_column,
    is_dissolved_oxygen,
    likely_column,
)
from respd.files.signals import read_input
from respd.files.table import Table
from respd.files.temperatures import find_temperature
from respd.files.text import Note, count
from respd.files.times import TimeAxis, refuse_lost_seconds
from respd.principles import Input, Output, Signals
from respd.principles.common import corrections
from respd.principles.common.settings import RespirometerSettings
from respd.principles.common.stretches import MARKS

_DOSE = "dose_l"


@dataclass(frozen=True)
class Choices:
    """The columns and units that the user has chosen, by role. Headings give the rest."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)


def read_trace(
    table: Table,
    axis: TimeAxis,
    signals: Signals,
    settings: RespirometerSettings,
    choices: Choices,
    note: Note,
) -> Trace:
    """Return every required input and any other signal that the table has, at rising times."""
    trace = read_rows(table, axis, signals, settings, choices, note)
    return trace if np.all(np.diff(trace.time_s) > 0) else _merge_repeats(trace, note)


def read_rows(
    table: Table,
    axis: TimeAxis,
    signals: Signals,
    settings: RespirometerSettings,
    choices: Choices,
    note: Note,
) -> Trace:
    """Return every row that has a time, even if it is that of the row before."""
    is_chosen = "salinity" in (*choices.columns, *choices.units)
    signals = {**signals, "salinity": SALINITY} if is_chosen else signals
    columns, guessed = assign_columns(table, axis, signals, choices, note)
    values: dict[str, Floats] = {}

    def read(role: str, signal: Input, column: Column) -> Floats:
        try:
            return read_input(column, role, signal, choices.units.get(role), water, note)
        except InputError as error:
            # A sensor that is not plugged in logs nonsense, and a likely column may be another.
            is_spare = role in guessed or (table.export and not is_dissolved_oxygen(signal))
            if not is_spare or role in choices.columns:
                raise
            note(f"not using the {role}: {error}")
            return np.full(len(column.cells), np.nan)

    def condition(signal: Input) -> Floats | None:
        """Return a condition of the water, even from a column that the principle does not use."""
        if signal.column in values or not (table.export or signal is SALINITY):
            return values.get(signal.column)
        role = signal.column.partition("_")[0]
        column = find_column(table, role, signal, [axis.column])
        if not column and (column := likely_column(table, signal, [axis.column])):
            guessed.add(role)
        return read(role, signal, column) if column else None

    water = Water(table.source, condition, settings, note)
    # Oxygen may need the temperature and the barometer to be converted, so they go first.
    for role in sorted(columns, key=lambda role: is_dissolved_oxygen(signals[role])):
        signal, column = signals[role], columns[role]
        readings = column.switches() if isinstance(signal, Output) else read(role, signal, column)
        if not np.isnan(readings).all():
            values[signal.column] = readings
        elif isinstance(signal, Input) and signal.required:
            raise InputError(f"{table.source}: {column.heading!r} holds no valid readings")
    values = as_delivered(values, table)
    if all(map(table.find, MARKS)):
        values |= {mark: table.column(mark).numbers() for mark in MARKS}
    if any(map(is_dissolved_oxygen, signals.values())):
        values |= {column.label: column.numbers() for column in _correction_columns(table)}
    return _timed_rows(table, axis, columns.values(), values, note)


def _correction_columns(table: Table) -> list[Column]:
    return [column for column in table.columns if column.label in corrections.COLUMNS]


def _timed_rows(
    table: Table, axis: TimeAxis, used: Collection[Column], values: dict[str, Floats], note: Note
) -> Trace:
    timed = ~np.isnan(axis.time_s)
    if not timed.all():
        line = axis.column.lines[int(timed.argmin())]
        note(f"skipped {count(int((~timed).sum()), 'row')} with no time, the first on line {line}")
    if not np.all(np.diff(axis.time_s[timed]) > 0):
        _refuse_interleaved_series(table, axis, used)
        refuse_lost_seconds(axis)
    return Trace(axis.time_s[timed], {name: column[timed] for name, column in values.items()})


def main_role(signals: Signals) -> str:
    """Return the role that `--column` and `--unit` mean when they name none."""
    inputs = (role for role, signal in signals.items() if isinstance(signal, Input))
    return max(inputs, key=lambda role: signals[role].required)


def assign_columns(
    table: Table, axis: TimeAxis, signals: Signals, choices: Choices, note: Note
) -> tuple[dict[str, Column], set[str]]:
    """Return the column of each role that has one, and the roles whose column is only likely."""
    for role in (*choices.columns, *choices.units):
        if role not in signals:
            raise InputError(f"unknown signal {role!r}; {suggest(role, signals)}")
    columns = {role: table.column(name) for role, name in choices.columns.items()}
    # A column under one signal's own name is no candidate for another.
    named = [table.find(signal.column) for role, signal in signals.items() if role not in columns]
    reserved = [*filter(None, named), *(c for c in table.columns if c.label == axis.column.label)]
    reserved += _correction_columns(table)
    for role, signal in signals.items():
        taken = [*columns.values(), *reserved]
        is_open = role not in columns and role != "temperature"
        if is_open and (column := find_column(table, role, signal, taken)):
            columns[role] = column
    if "temperature" in signals and "temperature" not in columns:
        taken = [*columns.values(), *reserved]
        is_optional = _is_about_dissolved_oxygen(signals, columns)
        column, passed_over = find_temperature(
            table, signals["temperature"], taken, columns.get("do"), is_optional, note
        )
        columns |= {"temperature": column} if column else {}
        reserved += passed_over
    guessed = set()
    # The barometer goes before a bottle's pressure, which any unit of pressure would fit.
    for role, signal in sorted(signals.items(), key=lambda item: item[0] != "barometer"):
        taken = [*columns.values(), *reserved]
        if role not in columns and (column := likely_column(table, signal, taken)):
            columns[role] = column
            guessed.add(role)
    return columns, guessed


def _is_about_dissolved_oxygen(signals: Signals, found: Collection[str]) -> bool:
    """Tell whether one of the roles found is a DO, and no other kind of reading is required."""
    inputs = {role: signal for role, signal in signals.items() if isinstance(signal, Input)}
    oxygen = {role for role, signal in inputs.items() if is_dissolved_oxygen(signal)}
    required = {role for role, signal in inputs.items() if signal.required}
    return required <= oxygen and not oxygen.isdisjoint(found)


def _refuse_interleaved_series(table: Table, axis: TimeAxis, used: Collection[Column]) -> None:
    """Refuse rows that share a time but differ in a label, as they are of different vessels."""
    times, repeats = np.unique(axis.time_s, return_counts=True)
    if table.export or len(times) > 0.75 * len(axis.time_s):
        return
    for column in table.columns:
        if column in used or not 1 < len(set(column.cells)) <= repeats.max():
            continue
        if len(set(zip(axis.time_s.tolist(), column.cells, strict=True))) == len(column.cells):
            raise InputError(
                f"{table.source}: the rows hold one series for each {column.heading!r}; "
                "give each series a column or a file of its own"
            )


def _merge_repeats(trace: Trace, note: Note) -> Trace:
    """Merge rows that have the same time: the last reading stands, and their doses add up."""
    time_s, group = np.unique(trace.time_s, return_inverse=True)
    note(
        f"merged {count(len(group) - len(time_s), 'row')} with a repeated time: "
        "the last reading at each time is used"
    )
    columns = {}
    for name, values in trace.columns.items():
        if name == _DOSE:
            columns[name] = np.bincount(group, np.nan_to_num(values)).astype(float)
        else:
            known = np.flatnonzero(~np.isnan(values))
            last = known[np.diff(group[known], append=-1) != 0]
            columns[name] = np.full(len(time_s), np.nan)
            columns[name][group[last]] = values[last]
    return Trace(time_s, columns)


def between(trace: Trace, from_s: float, to_s: float) -> Trace:
    """Return the rows in a window, both ends included."""
    inside = (trace.time_s >= from_s) & (trace.time_s <= to_s)
    if not inside.any():
        raise InputError(
            f"--from and --to leave no rows: the file runs from {trace.time_s[0]:.10g} s "
            f"to {trace.time_s[-1]:.10g} s"
        )
    return Trace(trace.time_s[inside], {name: row[inside] for name, row in trace.columns.items()})
