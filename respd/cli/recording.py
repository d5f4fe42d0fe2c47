"""A logged file, read as the options of a file command ask."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from respd.cli.options import decimal_mark
from respd.cli.output import Notes
from respd.errors import InputError
from respd.files.table import read_table
from respd.files.times import read_times, seconds_per
from respd.files.trace import Choices, between, main_role, read_trace
from respd.principles import Signals
from respd.samples import Trace
from respd.settings.base import RespirometerSettings

_TIME = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,2})?)\s*([a-z]*)\s*", re.IGNORECASE)


@dataclass(frozen=True)
class FileOptions:
    """The options of `respd.cli.options` that say how to read a file, as typed."""

    columns: Sequence[str] | None = None
    units: Sequence[str] | None = None
    time_column: str | None = None
    time_unit: str | None = None
    from_time: str | None = None
    to_time: str | None = None
    decimal: str | None = None
    date_order: str | None = None


class Recording:
    def __init__(
        self, path: Path, signals: Signals, settings: RespirometerSettings, options: FileOptions
    ) -> None:
        self._signals, self._settings, self._options = signals, settings, options
        self._note = Notes()
        self._role = main_role(signals)
        mark = decimal_mark(options.decimal)
        self._table = read_table(path, self._note, mark)
        self._axis = read_times(
            self._table, options.time_column, options.time_unit, options.date_order, self._note
        )
        self._columns = [self._with_role(text) for text in options.columns or ()]

    def chosen_columns(self) -> list[str]:
        """The columns named for the main signal: one for each vessel."""
        return [name for role, name in self._columns if role == self._role]

    def trace(self, column: str | None = None) -> Trace:
        """With the main signal from `column`, or else from the column chosen or found."""
        choices = Choices(
            dict(self._columns) | ({self._role: column} if column else {}),
            dict(map(self._with_role, self._options.units or ())),
        )
        trace = read_trace(
            self._table, self._axis, self._signals, self._settings, choices, self._note
        )
        start, end = self._options.from_time, self._options.to_time
        return between(
            trace,
            self.seconds(start, "--from") if start else -math.inf,
            self.seconds(end, "--to") if end else math.inf,
        )

    def seconds(self, text: str, option: str) -> float:
        """A time such as `4min`. A bare number is in the file's own unit."""
        if time := _TIME.fullmatch(text):
            unit_s = seconds_per(time[2]) if time[2] else self._axis.unit_s
            if unit_s and math.isfinite(float(time[1]) * unit_s):
                return round(float(time[1]) * unit_s, 6)
        raise InputError(f"{option}: {text!r} is not a time; write such as 300, 300s, 5min or 1.5h")

    def _with_role(self, text: str) -> tuple[str, str]:
        role, equals, value = text.partition("=")
        is_heading = any(column.heading == text for column in self._table.columns)
        return (role.strip(), value.strip()) if equals and not is_heading else (self._role, text)
