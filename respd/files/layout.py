"""Finds the table in a text: its separator, its header, and the rows that hold data."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass

from respd.errors import InputError
from respd.files.column import MISSING
from respd.files.headings import written_unit
from respd.files.text import Note

# In this order, because a comma may also be a decimal mark.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}

_VALUE = re.compile(r"\s*'?[+\-−]?[.,]?\d[\d\s.,:/+\-TZeEAPMapmUC']*")
# A line of figures inside a quoted cell.
_SWALLOWED_ROW = re.compile(r"\n\d[\d.:TZ -]*[,;\t|] *-?\d")
_SAMPLE_ROWS = 50

Row = list[str]


@dataclass(frozen=True)
class Layout:
    separator: str
    headings: Row
    units: Row
    # Each as long as `headings`.
    rows: list[Row]
    lines: list[int]


def find_layout(text: str, source: str, note: Note) -> Layout:
    separator = _separator(text)
    rows, lines = _split(text, separator, source)
    if len(rows) < 2:
        raise InputError(f"{source}: {'has no rows of data' if rows else 'the file is empty'}")
    header, has_units = _find_header(rows, lines, source)
    headings = [cell.strip() for cell in rows[header]]
    headings[0] = headings[0].lstrip("# ")
    start = header + 1 + has_units
    if separator != ",":
        note(f"columns are separated by {SEPARATORS[separator]}")
    if header:
        note(f"the header is on line {lines[header]}: skipped {count(header, 'line')} above it")
    units = rows[header + 1] if has_units else []
    rows, lines = _data_rows(rows[start:], lines[start:], rows[header:start], note)
    if not text.endswith("\n") and _is_cut_off(rows):
        note(f"skipped line {lines.pop()}, which looks cut off")
        rows.pop()
    if not rows:
        raise InputError(f"{source}: has no rows of data")
    width = _square(rows, lines, len(headings), separator, source, note)
    return Layout(separator, _padded(headings, width), _padded(units, width), rows, lines)


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _padded(row: Row, width: int) -> Row:
    return (row + [""] * width)[:width]


def _middle(length: int) -> slice:
    """Rows well clear of titles and footers."""
    return slice(length // 2, length // 2 + _SAMPLE_ROWS)


def _separator(text: str) -> str:
    lines = [line for line in text.split("\n") if line.strip()]
    sample = [re.sub('"[^"]*"', "x", line).strip() for line in lines[_middle(len(lines))]]
    shares = {mark: sum(mark in line for line in sample) for mark in SEPARATORS}
    usual = (mark for mark, share in shares.items() if share >= len(sample) / 2 > 0)
    return next(usual, "\t" if "\t" in text else ",")


def _split(text: str, separator: str, source: str) -> tuple[list[Row], list[int]]:
    """The rows that are not blank, and the line that each starts on."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, lines, line = [], [], 1
    try:
        for row in reader:
            if reader.line_num > line and _SWALLOWED_ROW.search("\0".join(row)):
                raise csv.Error
            if "".join(row).strip():
                rows.append(row)
                lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}, line {line}: a cell does not end; is a quotation mark left open?"
        ) from None
    return rows, lines


def _is_value(cell: str) -> bool:
    return _VALUE.fullmatch(cell) is not None


def _is_text(cell: str) -> bool:
    return cell.strip().casefold() not in MISSING and not _is_value(cell)


def _is_unit_row(row: Row) -> bool:
    cells = [cell for cell in row if _is_text(cell)]
    known = sum(bool(written_unit(cell)) or cell.strip()[0] in "([" for cell in cells)
    return known >= len(cells) / 2 > 0 and not any(map(_is_value, row))


def _find_header(rows: list[Row], lines: list[int], source: str) -> tuple[int, bool]:
    """The header is the row above the data that names the most of its columns."""
    sample = rows[_middle(len(rows))]
    values = Counter(place for row in sample for place, cell in enumerate(row) if _is_value(cell))
    texts = Counter(place for row in sample for place, cell in enumerate(row) if _is_text(cell))
    numeric = [place for place in values if values[place] >= texts[place]]
    if not numeric:
        return 0, False

    def is_data(row: Row) -> bool:
        cells = [row[place] for place in numeric if place < len(row)]
        return sum(map(_is_value, cells)) >= min(2, len(numeric)) and not any(map(_is_text, cells))

    def fit(index: int) -> tuple[int, int, int]:
        cells = [cell for place, cell in enumerate(rows[index]) if place in values + texts]
        return sum(bool(cell.strip()) for cell in cells), sum(map(_is_text, cells)), index

    first = next((index for index, row in enumerate(rows) if is_data(row)), 1)
    # Columns may be named by numbers, so that the first row passes for data.
    above = [index for index in range(first or 1) if any(map(_is_text, rows[index]))]
    if not above:
        raise InputError(
            f"{source}, line {lines[0]}: there is no header; "
            "add a first line that names the columns, such as time_s,do_mg_l"
        )
    last = above[-1]
    if len(above) > 1 and _is_unit_row(rows[last]) and fit(above[-2])[0] >= fit(last)[0]:
        return last - 1, True
    return max(above, key=fit), False


def _data_rows(
    rows: list[Row], lines: list[int], header_rows: list[Row], note: Note
) -> tuple[list[Row], list[int]]:
    """Without comments, repeats of the header, and closing lines that hold only words."""
    end = len(rows)
    while end > 1 and _is_text(rows[end - 1][0]) and not "".join(rows[end - 1][1:]).strip():
        end -= 1
    kept = [
        index
        for index, row in enumerate(rows[:end])
        if row not in header_rows and not (row[0][:1] == "#" and not row[0][1:2].isalnum())
    ]
    if len(kept) < len(rows):
        first = lines[min(set(range(len(rows))).difference(kept))]
        note(
            f"skipped {count(len(rows) - len(kept), 'line')} of comment or repeated header, "
            f"the first on line {first}"
        )
    return [rows[index] for index in kept], [lines[index] for index in kept]


def _is_cut_off(rows: list[Row]) -> bool:
    """Whether a last line that has no line end is shorter than every one of those before it."""
    before = rows[-_SAMPLE_ROWS - 1 : -1]
    if not before:
        return False
    if len(rows[-1]) < min(map(len, before)):
        return True
    # In a short table, a short last cell is too likely to be chance.
    return len(before) == _SAMPLE_ROWS and len(rows[-1][-1]) < min(len(row[-1]) for row in before)


def _square(
    rows: list[Row], lines: list[int], named: int, separator: str, source: str, note: Note
) -> int:
    """Bring all rows to one width, and return it."""
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    # Some loggers leave their last columns unnamed. But between commas, spare cells are more likely
    # split decimals, and a single spare cell may be a row number that shifts every name.
    width = usual if separator != "," and usual > named + 1 else named
    short = []
    for index, row in enumerate(rows):
        if len(row) != width:
            if "".join(row[width:]).strip():
                hint = "; decimal commas need quotes, or semicolons between columns"
                raise InputError(
                    f"{source}, line {lines[index]}: {len(row)} cells, but the header names "
                    f"{named}{hint if separator == ',' else ''}"
                )
            if len(row) < min(width, usual):
                short.append(lines[index])
            rows[index] = _padded(row, width)
    if short:
        note(
            f"{count(len(short), 'row')} with too few cells, the first on line {short[0]}: "
            "taking the last cells as empty"
        )
    return width
