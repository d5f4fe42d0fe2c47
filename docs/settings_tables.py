"""Rewrites the generated tables that stand within written pages: `make docs`.

A table of settings stands between `<!-- settings MODULE:CLASS -->` and `<!-- end -->`. Naming a
second class after `without` leaves out the keys that it has, for a base whose table stands
elsewhere. `<!-- table NAME -->` begins one of the tables in `declared_tables.py`.
"""

import pkgutil
import re
from pathlib import Path

from declared_tables import TABLES
from table_layout import settings_table

TABLE = re.compile(r"(<!-- (settings|table) (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)


def _rewritten(match):
    opening, kind, subject, closing = match.groups()
    if kind == "table":
        body = TABLES[subject]()
    else:
        body = settings_table(*map(pkgutil.resolve_name, subject.split(" without ")))
    return f"{opening}{body}\n{closing}"


def refreshed(page: Path) -> str:
    return TABLE.sub(_rewritten, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for path in Path(__file__).parent.rglob("*.md"):
        path.write_text(refreshed(path), encoding="utf-8")
