"""The database is opened so that a power cut takes back nothing that was stored."""

from contextlib import closing

from respd.store.database import Database

# SQLite's number for `synchronous = FULL`, which syncs the log at every commit.
FULL = 2


def test_every_commit_is_synced_to_the_disk(tmp_path):
    with closing(Database(tmp_path)) as database:
        assert database.connection.execute("PRAGMA synchronous").fetchone() == (FULL,)
