"""Copies a database that is in use."""

import os
import sqlite3
import tempfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from respd.errors import InputError, RespdError
from respd.store.reading import open_archive


def back_up(folder: Path, target: Path, node: str) -> Path:
    """The copy appears under its name only once it is whole, checked and on disk."""
    if target.is_dir():
        target /= f"{node}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.sqlite3"
    if target.exists():
        raise InputError(f"{target} exists, and a backup overwrites nothing")
    if not target.parent.is_dir():
        raise InputError(f"{target.parent} is not a folder")
    try:
        with tempfile.TemporaryDirectory(prefix=".respd-", dir=target.parent) as scratch:
            draft = Path(scratch) / target.name
            with open_archive(folder) as archive:
                archive.copy_to(draft)
            with closing(sqlite3.connect(draft)) as copy:
                if (verdict := copy.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                    raise RespdError(f"the copy is damaged: {verdict}")
            with draft.open("rb") as written:
                os.fsync(written.fileno())
            draft.rename(target)
    except (OSError, sqlite3.Error) as error:
        raise RespdError(f"cannot write {target}: {error}") from None
    return target
