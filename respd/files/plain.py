"""The columns of a table that is no instrument's export, with the units written among them."""

from bisect import bisect
from dataclasses import replace

from respd.files.column import MISSING, Column, decimal_marks
from respd.files.grid import Grid
from respd.files.headings import is_unit_heading, written_unit
from respd.files.layout import Layout, find_layout, stated_unit
from respd.files.text import Note


def plain_columns(grid: Grid, decimal_mark: str | None, note: Note) -> list[Column]:
    layout = find_layout(grid, note)
    cells = list(zip(*layout.rows, strict=True))
    mark_of = decimal_marks(cells, grid.separator, decimal_mark, note)
    parts = zip(layout.headings, layout.units, cells, strict=True)
    columns = [Column(grid.source, *part, layout.lines, mark_of) for part in parts]
    for place, column in enumerate(columns):
        units = _units_beside(columns[place + 1 : place + 2]) or _units_above(layout, place)
        columns[place] = column.with_units(units) if units else _without_per_cent_signs(column)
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


def _without_per_cent_signs(column: Column) -> Column:
    cells = (cell.strip() for cell in column.cells)
    filled = (cell for cell in cells if cell.casefold() not in MISSING)
    if not next(filled, "").endswith("%") or not all(cell.endswith("%") for cell in filled):
        return column
    stripped = [cell.strip().removesuffix("%") for cell in column.cells]
    return replace(column, cells=stripped, unit_cell=column.unit_cell or "%")
