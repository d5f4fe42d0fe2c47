"""A text file as named columns. Every command that reads a file starts here."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from respd.errors import InputError
from respd.files.column import Column, proven_decimal_mark
from respd.files.headings import words
from respd.files.layout import Layout, find_layout
from respd.files.text import Note, read_text


@dataclass(frozen=True)
class Table:
    source: str
    columns: Sequence[Column]

    def find(self, name: str) -> Column | None:
        """The column so named. Letter case and punctuation matter only to tell two apart."""
        found = [column for column in self.columns if column.heading == name]
        found = found or [column for column in self.columns if words(column.heading) == words(name)]
        if len(found) > 1:
            raise InputError(f"{self.source}: {len(found)} columns are named {name!r}; rename one")
        return found[0] if found else None

    def column(self, name: str) -> Column:
        if column := self.find(name):
            return column
        raise InputError(
            f"{self.source}: no column is named {name!r}; it has {listed(self.columns)}"
        )


def listed(columns: Sequence[Column]) -> str:
    return ", ".join(repr(column.heading[:40]) for column in columns if column.heading)


def read_table(path: Path, note: Note, decimal_mark: str | None = None) -> Table:
    """`decimal_mark` is `.` or `,`, and is needed only where the file leaves it open."""
    source = str(path)
    layout = find_layout(read_text(path, note), source, note)
    cells = list(zip(*layout.rows, strict=True))

    @cache
    def table_mark() -> str | None:
        return proven_decimal_mark("\n".join("\n".join(column) for column in cells))

    def mark_of(column: Column) -> str:
        if decimal_mark:
            return decimal_mark
        text = "\n".join(column.cells)
        if not has_commas or not ("," in text or "." in text):
            return "."
        mark = proven_decimal_mark(text) or table_mark() or _customary_mark(column, layout)
        if mark == ",":
            note("numbers have decimal commas")
        return mark

    has_commas = any("," in "".join(column) for column in cells)
    parts = zip(layout.headings, layout.units, cells, strict=True)
    return Table(source, [Column(source, *part, layout.lines, mark_of) for part in parts])


def _customary_mark(column: Column, layout: Layout) -> str:
    """For a column in which every mark could also separate thousands."""
    with_comma = [row for row, cell in enumerate(column.cells) if "," in cell]
    if not with_comma:
        return "."
    if layout.separator == ";":
        return ","
    raise column.error(
        with_comma[0],
        "is not a plain number: if the comma is a decimal mark, give --decimal comma; "
        "if it separates thousands, --decimal point",
    )
