"""Writes to the database from the event loop without ever making a cycle wait for the disk."""

import asyncio
import sqlite3
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, Generic, TypeVar

import structlog

from respd.errors import RespdError
from respd.records import Record
from respd.store.database import Batch, CommandRow, Database, SampleRow, StoredRecord
from respd.tasks import wait_for_event

SAMPLE_BATCH_S = 5.0
MOST_WAITING = 100_000
_RETRY_S = 1.0

Item = TypeVar("Item")
log = structlog.get_logger()


class _Backlog(Generic[Item]):
    """Items waiting for the disk. When it is full the oldest are dropped, and counted."""

    def __init__(self) -> None:
        self._items: deque[Item] = deque(maxlen=MOST_WAITING)
        self.dropped = 0

    def add(self, item: Item) -> None:
        self.dropped += len(self._items) == MOST_WAITING
        self._items.append(item)

    def take(self) -> list[Item]:
        taken = list(self._items)
        self._items.clear()
        return taken

    def put_back(self, taken: list[Item]) -> None:
        for item in [*taken, *self.take()]:
            self.add(item)


class Journal:
    """Whatever is added between two awaits is stored in one transaction."""

    def __init__(self, database: Database, thread: ThreadPoolExecutor) -> None:
        self._database = database
        self._thread = thread
        self._records = _Backlog[Record]()
        self._samples = _Backlog[SampleRow]()
        self._commands = _Backlog[CommandRow]()
        self._changed_state: dict[str, Any] = {}
        self._urgent = asyncio.Event()
        self._attempted = asyncio.Event()
        self.state: dict[str, Any] = {}
        # Each is called with the records of every transaction, once they are on disk.
        self.listeners: list[Callable[[list[Record]], None]] = []
        self.problem: str | None = None

    def add_record(self, record: Record) -> None:
        self._records.add(record)
        self._urgent.set()

    def add_sample(self, sample: SampleRow) -> None:
        self._samples.add(sample)

    def add_command(self, command: CommandRow) -> None:
        self._commands.add(command)
        self._urgent.set()

    def set_state(self, key: str, value: Any) -> None:
        """Keep a JSON value across restarts. It is written with the next transaction."""
        self.state[key] = self._changed_state[key] = value

    async def flush(self, timeout_s: float) -> bool:
        """Whether all that was added so far reached the disk in time."""
        self._urgent.set()
        return await wait_for_event(self._attempted, timeout_s) and self.problem is None

    async def last_sample_time_s(self, respirometers: Iterable[str]) -> float:
        return await self._call(self._database.last_sample_time_s, respirometers)

    async def records_after(self, seq: int, limit: int) -> list[StoredRecord]:
        return await self._call(self._database.records_after, seq, limit)

    async def records_before(
        self, respirometer: str, seq: int | None, limit: int
    ) -> list[StoredRecord]:
        return await self._call(self._database.records_before, respirometer, seq, limit)

    async def latest_replies(self, limit: int) -> list[tuple[str, Record]]:
        return await self._call(self._database.latest_replies, limit)

    async def load_state(self) -> None:
        self.state = await self._call(self._database.state)

    async def run(self) -> None:
        while True:
            if self.problem:
                await asyncio.sleep(_RETRY_S)
            else:
                await wait_for_event(self._urgent, SAMPLE_BATCH_S)
            self._urgent.clear()
            attempted, self._attempted = self._attempted, asyncio.Event()
            await self._write()
            attempted.set()

    async def _write(self) -> None:
        records, samples = self._records.take(), self._samples.take()
        commands = self._commands.take()
        state, self._changed_state = self._changed_state, {}
        if not (records or samples or commands or state):
            return
        try:
            batch = Batch(records, samples, commands, list(state.items()))
            stored = await self._call(self._database.write, batch)
        except RespdError as error:
            self._records.put_back(records)
            self._samples.put_back(samples)
            self._commands.put_back(commands)
            self._changed_state = state | self._changed_state
            if self.problem is None:
                log.error("cannot store; keeping data in memory and retrying", cause=str(error))
            self.problem = str(error)
            return
        if self.problem:
            self.problem = None
            log.warning(
                "storing again",
                records_dropped=self._records.dropped,
                samples_dropped=self._samples.dropped,
            )
        for listener in self.listeners:
            listener(stored)

    async def _call(self, function: Callable[..., Item], *arguments: object) -> Item:
        try:
            loop = asyncio.get_running_loop()
            return await loop.run_in_executor(self._thread, function, *arguments)
        except sqlite3.Error as error:
            raise RespdError(f"the database failed: {error}") from None


@asynccontextmanager
async def open_journal(folder: Path) -> AsyncIterator[Journal]:
    loop = asyncio.get_running_loop()
    thread = ThreadPoolExecutor(1, "respd-store")
    try:
        database = await loop.run_in_executor(thread, Database, folder)
        try:
            journal = Journal(database, thread)
            await journal.load_state()
            yield journal
        finally:
            await asyncio.wait([loop.run_in_executor(thread, database.close)], timeout=0.3)
    finally:
        thread.shutdown(wait=False)
