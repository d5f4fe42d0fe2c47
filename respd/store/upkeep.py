"""Keeps a database within its disk."""

import shutil
from pathlib import Path

from respd.store.database import Database

_PRUNED_AT_ONCE = 2000
_PRUNE = """
DELETE FROM samples WHERE respirometer = ?1 AND time_s IN (
    SELECT time_s FROM samples WHERE respirometer = ?1 AND time_s < ?2 ORDER BY time_s LIMIT ?3
)"""


def free_mib(database: Database, folder: Path) -> float:
    """Room on the disk, and in the file where samples were deleted."""
    (pages,) = database.connection.execute("PRAGMA freelist_count").fetchone()
    (page_bytes,) = database.connection.execute("PRAGMA page_size").fetchone()
    return float(shutil.disk_usage(folder).free + pages * page_bytes) / 2**20


def prune(database: Database, before_s: float) -> bool:
    """Delete a portion of the samples before that time, and say whether there may be more."""
    for name in database.sampled():
        with database.connection as connection:
            if connection.execute(_PRUNE, (name, before_s, _PRUNED_AT_ONCE)).rowcount:
                return True
    return False
