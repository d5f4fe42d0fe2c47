"""Reads an assay's table, whose rows belong to bottles and whose columns are known by name."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from respd.base.errors import InputError, suggest
from respd.base.samples import Floats
from respd.files.column import Column
from respd.files.headings import split_heading, words, written_unit
from respd.files.table import Table, listed
from respd.files.text import Note
from respd.files.times import find_time_column, read_times
from respd.physics.units import DAY_S, Unit

# Our limits. No assay on bottles is this brief, so such times were meant in another unit.
_SHORTEST_S = 1800
_LONGEST_S = 3653 * DAY_S
_DATE = re.compile(r":|\d[./-]\d+[./-]\d")
_FORMATTED_NUMBER = re.compile(r"\d+\.0+|\d(\.\d+)?E\+0\d")
# Rounding in a conversion of units must not push a value past its limit.
_SLACK = 1e-9
# Loggers write numbers beyond this for a failed reading.
_HUGE = 1e9
_FRACTION = "fraction"


@dataclass(frozen=True)
class Role:
    """What a column means and may hold. Its heading is one of `names`, with or without a unit."""

    names: tuple[str, ...]
    # Values are converted to this unit, which is also taken where the heading states none.
    unit: str = ""
    low: float = -_HUGE
    high: float = _HUGE
    must_state_unit: bool = False
    # What it is a concentration of, if molar units of that substance are known.
    substance: str | None = None


def fraction(*names: str) -> Role:
    """Return the role of a share from 0 to 1, which may also be given in per cent."""
    return Role(names, _FRACTION, 0, 1)


BOTTLE = Role(("bottle", "id", "respirometer", "column"))
GROUP = Role(("group", "descrip", "description"))
TEMPERATURE = Role(("temperature", "temp"), "°C", 0, 80)
PRESSURE = Role(("pressure", "pres"), "hPa", must_state_unit=True)


@dataclass(frozen=True)
class Reading:
    """How to read tables: the roles there are, and what the user has chosen."""

    roles: Mapping[str, Role]
    note: Note
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    time_column: str | None = None
    time_unit: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        for role in (*self.columns, *self.units):
            if role not in self.roles:
                raise InputError(f"no column has the role {role!r}; {suggest(role, self.roles)}")


@dataclass(frozen=True)
class Sheet:
    """A table, or some of its rows, whose columns are looked up by their role."""

    table: Table
    reading: Reading
    # The times of the rows, where they were read before rows or columns were left out.
    known_days: Floats | None = None

    @property
    def source(self) -> str:
        """The name of the file, for messages."""
        return self.table.source

    def find(self, role: str) -> Column | None:
        """Return the column that the user chose for a role, or else the one named for it."""
        chosen = self.reading.columns
        if role in chosen and (column := self.table.find(chosen[role])):
            return column
        taken = [self.table.find(heading) for heading in chosen.values()]
        free = [column for column in self.table.columns if column not in taken]
        for name in self.reading.roles[role].names:
            found = [column for column in free if self._heading(column, role)[0] == words(name)]
            if len(found) > 1:
                raise InputError(
                    f"{self.source}: {listed(found)} could each be the {role}; "
                    f"choose with --column {role}=NAME"
                )
            if found:
                return found[0]
        return None

    def column(self, role: str) -> Column:
        """Return the column of a role that must have one."""
        if column := self.find(role):
            return column
        raise InputError(
            f"{self.source}: no column gives the {role}; name one of "
            f"{listed(self.table.columns)} with --column {role}=NAME"
        )

    def numbers(self, role: str) -> Floats:
        """Return a column in its role's unit, with NaN for no value. Refuse an impossible one."""
        column, meaning = self.column(role), self.reading.roles[role]
        values = self._converted(column, role)
        outside = np.flatnonzero((values < meaning.low - _SLACK) | (values > meaning.high + _SLACK))
        if not outside.size:
            return values
        limits = f"{meaning.low:g} or more"
        if meaning.high < _HUGE or values[outside[0]] > _HUGE:
            limits = f"from {meaning.low:g} to {meaning.high:g}"
        unit = f" {meaning.unit}"
        if meaning.unit == _FRACTION:
            unit = f"; for per cent give --unit {role}=%"
        raise column.error(outside[0], f"is impossible for {role}, which is {limits}{unit}")

    def optional(self, role: str) -> Floats | None:
        """Return a role's numbers, or None if its column is absent or empty."""
        values = self.numbers(role) if self.find(role) else None
        return None if values is None or np.isnan(values).all() else values

    def interpolated(self, role: str, wanted_d: Floats, default: float | None) -> Floats | None:
        """Return a role's values on the wanted days, or the default if it has none."""
        return filled(wanted_d, self.days(), self.optional(role), default)

    def names(self, role: str) -> list[str]:
        """Return each row's bottle or group. Refuse names that are empty or almost the same."""
        column = self.column(role)
        names = [*map(bottle_name, column.texts())] if role == "bottle" else column.texts()
        if "" in names:
            raise column.error(names.index(""), f"is empty, but each row needs its {role}")
        # A slip of the keyboard would split a bottle or a group in two.
        spellings: dict[str, str] = {}
        for name in dict.fromkeys(names):
            folded = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
            if (first := spellings.setdefault(folded, name)) != name:
                reason = f"is almost {first!r}: spell the two alike, or more unlike"
                raise column.error(names.index(name), reason)
        return names

    def constant(self, role: str) -> float | None:
        """Return the one value that a bottle's rows give, or None if they give none."""
        if (values := self.optional(role)) is None:
            return None
        rows = np.flatnonzero(~np.isnan(values))
        if (others := rows[values[rows] != values[rows[0]]]).size:
            raise self.column(role).error(others[0], "differs from this bottle's earlier row")
        return float(values[rows[0]])

    def rows(self, rows: list[int]) -> "Sheet":
        """Return the sheet with only these rows."""
        days = None if self.known_days is None else self.known_days[rows]
        return replace(self, table=self.table.rows(rows), known_days=days)

    def with_days(self) -> "Sheet":
        """Return the sheet with its times fixed, so that leaving rows out cannot change them.

        A clock without dates shows a new day only through the rows in between.
        """
        return replace(self, known_days=self.days())

    def bottles(self) -> dict[str, "Sheet"]:
        """Split the table into the rows of each bottle, by the bottle's name.

        A table that names no bottles is one, named after its file.
        """
        if self.find("group"):
            self.names("group")
        if not self.find("bottle"):
            return {Path(self.source).stem: self}
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(self.names("bottle")):
            rows.setdefault(name, []).append(row)
        return {name: self.rows(chosen) for name, chosen in rows.items()}

    def time_column(self) -> Column:
        """Return the column of times that the user chose, or else the one that is found."""
        name = self._time_name()
        return self.table.column(name) if name else find_time_column(self.table)

    def is_dated(self) -> bool:
        """Tell whether the times are dates or clock times, which count from the first row."""
        return bool(_DATE.search(self.time_column().cells[0]))

    def require_start(self, role: str, has_begun: bool, otherwise: str = "") -> None:
        """Refuse a dated first row with a reading that shows the test had already begun."""
        if has_begun and self.is_dated():
            reason = "is later than the start: with dates, add a row for when the bottle was closed"
            raise self.column(role).error(0, reason + otherwise)

    def days(self) -> Floats:
        """Return the times of one bottle's rows in days. They must rise."""
        if self.known_days is not None:
            return self.known_days
        reading, heading = self.reading, self.time_column().label
        axis = read_times(self.table, heading, reading.time_unit, reading.date_order, reading.note)
        column, time_s = axis.column, axis.time_s
        faults = {
            "is no time, but each reading needs one": np.isnan(time_s),
            "is before the start of the test": time_s < 0,
            "is over ten years: times count from the start of the test": time_s > _LONGEST_S,
            "repeats this bottle's time before it": np.diff(time_s, prepend=-1) == 0,
        }
        for reason, rows in faults.items():
            if rows.any():
                raise column.error(int(rows.argmax()), reason)
        if axis.unit_s == 1 and 0 < time_s[-1] < _SHORTEST_S and not reading.time_unit:
            reason = f"ends the test after {time_s[-1]:g} s: give --time-unit d, h, min or s"
            raise column.error(len(time_s) - 1, reason)
        return time_s / DAY_S

    def _time_name(self) -> str | None:
        # The daemon's records hold the age of the run beside the time of day.
        known = (name for name in (self.reading.time_column, "elapsed_s") if name)
        return next((name for name in known if self.table.find(name)), None)

    def _heading(self, column: Column, role: str) -> tuple[list[str], str]:
        unit = written_unit(self.reading.roles[role].unit)
        heading = split_heading(column.heading, column.unit_cell, [unit.standard] if unit else [])
        return heading.name, heading.unit

    def _converted(self, column: Column, role: str) -> Floats:
        meaning = self.reading.roles[role]
        stated = self.reading.units.get(role) or self._heading(column, role)[1]
        place = f"{self.source}, column {column.heading!r}"
        if not stated and meaning.must_state_unit:
            raise InputError(f"{place}: has no unit; give it, as --unit {role}={meaning.unit}")
        if not stated or stated.casefold() == meaning.unit.casefold():
            return column.numbers()
        given = written_unit(stated)
        wanted = Unit("", "%", 100) if meaning.unit == _FRACTION else written_unit(meaning.unit)
        if not (given and wanted and given.standard == wanted.standard):
            raise InputError(
                f"{place}: {role} cannot be in {stated!r}; if it is in {meaning.unit}, "
                f"give --unit {role}={meaning.unit}"
            )
        if given.substance not in (None, meaning.substance):
            raise InputError(f"{place}: give it by mass, in {meaning.unit}, not in moles")
        standard = column.numbers() * given.factor + given.offset
        return (standard - wanted.offset) / wanted.factor


def bottle_name(text: str) -> str:
    """Return a bottle's name, which is still `1` where a spreadsheet wrote 1.0 or 1E+00."""
    return f"{float(text):.15g}" if _FORMATTED_NUMBER.fullmatch(text) else text


def filled(
    wanted_d: Floats, time_d: Floats, values: Floats | None, default: float | None
) -> Floats | None:
    """Interpolate values on the wanted days, and hold the nearest one beyond their ends."""
    if values is None or not (known := ~np.isnan(values)).any():
        return None if default is None else np.full(len(wanted_d), default)
    return np.interp(wanted_d, time_d[known], values[known])
