"""`respd convert`: any file that respd reads, as plain CSV."""

import math

from respd.cli import options
from respd.cli.output import Notes, print_line
from respd.files.recording import FileOptions, read_plain

_ROWS_AT_ONCE = 10_000


def command(
    file: options.FileArgument,
    channel: options.ChannelOption = None,
    assignments: options.SetOption = None,
    columns: options.ColumnOption = None,
    units: options.UnitOption = None,
    time_column: options.TimeColumnOption = None,
    time_unit: options.TimeUnitOption = None,
    from_time: options.FromOption = None,
    to_time: options.ToOption = None,
    decimal: options.DecimalOption = None,
    date_order: options.DateOrderOption = None,
) -> None:
    """Print an instrument's export, or another table, as plain CSV."""
    reading = FileOptions(
        columns, units, time_column, time_unit, from_time, to_time, decimal, date_order, channel
    )
    table = read_plain(file, options.parse_settings(assignments), reading, Notes())
    print_line(",".join(table))
    for start in range(0, len(table["time_s"]), _ROWS_AT_ONCE):
        parts = (values[start : start + _ROWS_AT_ONCE].tolist() for values in table.values())
        print_line("\n".join(",".join(map(_cell, row)) for row in zip(*parts, strict=True)))


def _cell(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.14g}"
