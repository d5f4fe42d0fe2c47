"""Runs a test in virtual time. For in-memory links only, never real ports."""

import asyncio
from unittest import mock

from respd.demo.virtual import VirtualLoop
from respd.store.database import Database

_open = Database.__init__


def _open_without_syncing(database, folder):
    """Syncing guards only against a power cut, and would take half of a virtual daemon's time."""
    _open(database, folder)
    database.connection.execute("PRAGMA synchronous = OFF")


def run_virtual(coroutine):
    """Run a coroutine in virtual time, and fail if it leaves a task behind."""

    async def checked():
        result = await coroutine
        assert asyncio.all_tasks() == {asyncio.current_task()}
        return result

    with (
        mock.patch.object(Database, "__init__", _open_without_syncing),
        asyncio.Runner(loop_factory=VirtualLoop) as runner,
    ):
        return runner.run(checked())
