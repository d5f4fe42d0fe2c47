"""Rates that respd printed or published as JSON lines, read back as a table."""

import json
from pathlib import Path

from respd.errors import InputError
from respd.files.column import Column
from respd.files.table import Table
from respd.files.text import Note, read_text


def read_rates(path: Path, note: Note) -> Table | None:
    """None for a file that does not hold JSON lines. A record delivered twice counts once."""
    text = read_text(path, note)
    if not text.lstrip().startswith("{"):
        return None
    rates, seen = {}, set()
    for line, content in enumerate(text.split("\n"), 1):
        if not content.strip():
            continue
        try:
            record = dict(json.loads(content))
        except (ValueError, TypeError, RecursionError):
            raise InputError(f"{path}, line {line}: is not a JSON record") from None
        identity = str((record.get("node"), record["seq"]) if "seq" in record else line)
        if record.get("type") == "rate" and identity not in seen:
            seen.add(identity)
            rates[line] = record
    if not rates:
        raise InputError(f"{path}: holds no record of type rate")
    keys = dict.fromkeys(key for rate in rates.values() for key in rate)
    lines = list(rates)
    cells = {key: [str(rate.get(key, "")) for rate in rates.values()] for key in keys}
    return Table(str(path), [Column(str(path), key, "", cells[key], lines, _point) for key in keys])


def _point(column: Column) -> str:
    return "."
