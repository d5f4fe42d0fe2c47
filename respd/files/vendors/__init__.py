"""Instruments' exports, known by their header row alone, whatever separates its cells."""

import csv
import re
from contextlib import suppress

from respd.files.grid import Grid, Row
from respd.files.text import Note
from respd.files.vendors import loligo, neofox, presens, pyroscience, vernier
from respd.files.vendors.export import Export
from respd.files.vendors.plan import TIME_WORD, Format

_FORMATS: dict[str, Format] = {
    "PreSens Fibox 4 or Measurement Studio": presens.units_beside,
    "PreSens OxyView or OXY": presens.units_in_header,
    "PreSens SDR": presens.plate,
    "PyroScience Workbench": pyroscience.workbench,
    "PyroScience Oxygen Logger": pyroscience.oxygen_logger,
    "PyroScience FireStingGO2": pyroscience.pocket_meter,
    "Loligo Witrox or AutoResp": loligo.channels,
    "NeoFox": neofox.channels,
    "Vernier": vernier.channels,
}
# The settings of a plate of 96 wells fill a few hundred.
_MOST_PREAMBLE_LINES = 1000
_TIMED = re.compile(f"{TIME_WORD}|dat[eu]", re.IGNORECASE)


def _format_of(row: Row) -> str | None:
    if len(row) < 2 or not _TIMED.search("".join(row)):
        return None
    headings = [cell.strip() for cell in row]
    return next((name for name, plans in _FORMATS.items() if plans(headings, [])), None)


def export_separator(text: str) -> str | None:
    """A short export is mostly preamble, so only its header shows the separator."""
    for line in filter(_TIMED.search, text.split("\n", _MOST_PREAMBLE_LINES)[:-1]):
        for separator in sorted("\t;,|", key=line.count, reverse=True):
            with suppress(csv.Error):
                if _format_of(next(csv.reader([line], delimiter=separator, skipinitialspace=True))):
                    return separator
    return None


def find_export(grid: Grid, decimal_mark: str | None, note: Note) -> Export | None:
    for index, row in enumerate(grid.rows[:_MOST_PREAMBLE_LINES]):
        if name := _format_of(row):
            note(f"{grid.source} is a {name} export, with its header on line {grid.lines[index]}")
            return Export(grid, index, _FORMATS[name], decimal_mark, note)
    return None
