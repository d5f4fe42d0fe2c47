"""The columns of a table that is no instrument's export, with the units written among them."""

import re
from bisect import bisect
from dataclasses import replace

from respd.files.column import MISSING, Column, decimal_marks
from respd.files.grid import Grid
from respd.files.headings import is_unit_heading, split_heading, written_unit
from respd.files.layout import QUANTITIES, Layout, find_layout, stated_unit
from respd.files.text import Note

_WITH_UNIT = re.compile(r"[+\-−]?[\d.,]+\s*([^\d\s.,].*)")


def plain_columns(grid: Grid, decimal_mark: str | None, note: Note) -> list[Column]:
    layout = find_layout(grid, note)
    cells = list(zip(*layout.rows, strict=True))
    mark_of = decimal_marks(cells, grid.separator, decimal_mark, note)
    parts = zip(layout.headings, layout.units, cells, strict=True)
    columns = [Column(grid.source, *part, layout.lines, mark_of) for part in parts]
    for place, column in enumerate(columns):
        units = _units_beside(columns[place + 1 : place + 2]) or _units_above(layout, place)
        columns[place] = column.with_units(units) if units else _with_suffix(column)
    return columns


def _units_beside(neighbours: list[Column]) -> list[str]:
    for neighbour in neighbours:
        # A plant's units are called A and B, which are not amperes.
        if is_unit_heading(neighbour.heading) and any(
            written_unit(name) and not (len(name) == 1 and name.isupper())
            for name in set(neighbour.texts())
        ):
            return neighbour.texts()
    return []


def _units_above(layout: Layout, place: int) -> list[str]:
    """From each row's header, if a later one differs."""
    later = layout.later_headings
    headings = [
        layout.headings[place],
        *("".join(row[place : place + 1]) for row in later.values()),
    ]
    if len(set(headings)) == 1:
        return []
    units, starts = [stated_unit(heading) for heading in headings], list(later)
    return [units[bisect(starts, line)] for line in layout.lines]


def _with_suffix(column: Column) -> Column:
    """Cells such as `7.2 mg/L` state the column's unit, unless its heading names another."""
    cells = (cell.strip() for cell in column.cells)
    filled = (cell for cell in cells if cell.casefold() not in MISSING)
    found = _WITH_UNIT.fullmatch(next(filled, ""))
    if not (found and (unit := written_unit(found[1]))):
        return column
    stated = split_heading(column.heading, column.unit_cell, [unit.standard, *QUANTITIES]).unit
    fits = not stated or written_unit(stated) == unit or (found[1] == "%" and "%" in stated)
    if not (fits and all(cell.endswith(found[1]) for cell in filled)):
        return column
    return replace(column, suffix=found[1], unit_cell=column.unit_cell or found[1])
