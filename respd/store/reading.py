"""Reads a node's database without changing it, whether or not its daemon is running."""

import json
import sqlite3
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from respd.base.errors import InputError, RespdError
from respd.base.records import Record
from respd.principles import Input, find_principle, principle_names
from respd.store.database import FILE_NAME, is_damage
from respd.store.runs import TURNS, Exclusion, Run, read_events, read_exclusions, read_runs
from respd.store.schema import APPLICATION_ID, STEPS

# In these phases there is no cycle, and the estimator is given no samples.
IDLE_PHASES = (
    "waiting",
    "fault",
    "paused",
    "stopped",
    "settle",
    "draw_off",
    "fill",
    "drain",
    "manual",
    "rig_check",
)

# Each page is a transaction of its own: a long one would keep the daemon's log from being emptied.
_PAGE_ROWS = 2000
# An event's `clock_s` is rounded to the millisecond.
_ROUNDING_S = 0.001
# These settings are only copied to rates, so changing one breaks nothing off.
_ATTRIBUTES = ("biomass", "substrate", "time_aspect")


def time_label(moment: datetime) -> str:
    """Return a moment in the form in which times are stored, which sorts as text."""
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


@dataclass(frozen=True)
class Selection:
    """Narrows what is read to one run, or to a span of UTC labels with both ends included."""

    run: int | None = None
    from_time: str = "0000"
    to_time: str = "9999-13"


EVERYTHING = Selection()


class Archive:
    """Reads the database as it stood when opened: what the daemon adds later is not seen."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._turning_points: dict[str, list[Record]] = {}
        self._runs: dict[str, list[Run]] = {}
        connection.execute("BEGIN")
        self._last_seq = self._value("SELECT max(seq) FROM records") or 0
        self._last_command = self._value("SELECT max(number) FROM commands") or 0
        latest = "SELECT max(time_s) FROM samples WHERE respirometer = ?"
        self._last_sample_s = {name: self._value(latest, name) for name in self._names("samples")}
        self.sampled = list(self._last_sample_s)
        # Respirometers, and whatever else reports under a name of its own.
        self.names = sorted({*self._last_sample_s, *self._names("records")})
        connection.execute("COMMIT")

    def runs(self, name: str) -> list[Run]:
        """Return a respirometer's runs, oldest first, as its events show them."""
        if name not in self._runs:
            self._runs[name] = read_runs(self._connection, name, self._last_seq)
        return self._runs[name]

    def exclusions(self, name: str) -> dict[int, Exclusion]:
        """Return a respirometer's exclusions, by the `seq` of the excluded record."""
        return read_exclusions(self._connection, name, self._last_seq)

    def units(self, name: str) -> dict[str, str]:
        """Return the unit of each field that a respirometer has had, under any principle."""
        units: dict[str, str] = {}
        for event in self._turns(name):
            stored = event.get("settings", {})
            if stored.get("principle") in principle_names():
                principle = find_principle(stored["principle"])
                signals = principle.signals(principle.settings.model_construct(**stored))
                units |= {s.column: s.unit for s in signals.values() if isinstance(s, Input)}
                units |= principle.units
        return units

    def records(
        self, names: Sequence[str], kind: str, selection: Selection = EVERYTHING
    ) -> Iterator[Record]:
        """Yield each `rate`, `result` or `event` as it was published, in the order of `seq`."""
        # The `+` keeps SQLite from sorting all that its index finds, for every page again.
        among = f"respirometer IN ({', '.join('?' * len(names))})"
        wanted = (
            "type = ? AND time BETWEEN ? AND ? AND (? IS NULL OR json_extract(body, '$.run') = ?)"
        )
        values = (*names, kind, selection.from_time, selection.to_time, *[selection.run] * 2)
        after, last = self._seq_range(names, kind, selection.run)
        if kind == "rate":
            query = f"SELECT seq, body FROM records WHERE seq > ? AND seq <= ? AND +{among} AND "
            bodies = (
                row[1] for row in self._pages(f"{query}{wanted} ORDER BY seq", after, last, *values)
            )
        else:
            # The few results and events are found without reading the rates between them.
            query = f"SELECT seq FROM records WHERE +seq > ? AND +seq <= ? AND {among} AND "
            query += f"type != 'rate' AND {wanted} ORDER BY +seq"
            rows = self._connection.execute(query, (after, last, *values)).fetchall()
            bodies = (self._value("SELECT body FROM records WHERE seq = ?", seq) for (seq,) in rows)
        return map(json.loads, bodies)

    def rates_between(self, name: str, after_seq: int, last_seq: int) -> Iterator[Record]:
        """Yield a respirometer's rates that follow one `seq`, up to another."""
        query = (
            "SELECT seq, body FROM records WHERE seq > ? AND seq <= ? AND +respirometer = ? "
            "AND type = 'rate' ORDER BY seq"
        )
        return (json.loads(body) for _, body in self._pages(query, after_seq, last_seq, name))

    def samples(self, name: str, selection: Selection = EVERYTHING) -> Iterator[Record]:
        """Yield each poll with `time_s`, `time`, and its `run`, `boot` and `stretch`."""
        from_s, to_s = -float("inf"), self._last_sample_s.get(name, -float("inf"))
        if selection.run is not None:
            run = next((run for run in self.runs(name) if run.number == selection.run), None)
            if run is None:
                return
            # A poll may have begun well before the command that it then followed.
            before = "SELECT time_s FROM samples WHERE respirometer = ? AND time_s < ? "
            before += "ORDER BY time_s DESC LIMIT 1 OFFSET 2"
            from_s = self._value(before, name, run.start_s) or from_s
            to_s = min(to_s, (run.end_s or to_s) + _ROUNDING_S)
        query = (
            "SELECT time_s, time, body FROM samples WHERE time_s > ? AND time_s <= ? "
            "AND respirometer = ? AND time BETWEEN ? AND ? ORDER BY time_s"
        )
        place = _Place(self._turns(name))
        rows = self._pages(query, from_s, to_s, name, selection.from_time, selection.to_time)
        for time_s, time, body in rows:
            fields = json.loads(body)
            marks = place.at(time_s, fields.get("phase"))
            if selection.run in (None, marks["run"]):
                yield {"time_s": time_s, "time": time, **fields, **marks}

    def commands(self, names: Sequence[str], selection: Selection = EVERYTHING) -> Iterator[Record]:
        """Yield each command with its `request`, its `reply` and the run that had begun last."""
        query = (
            "SELECT number, respirometer, time, request, reply FROM commands "
            "WHERE number > ? AND number <= ? AND time BETWEEN ? AND ? ORDER BY number"
        )
        runs = {name: self.runs(name) for name in names}
        rows = self._pages(query, 0, self._last_command, selection.from_time, selection.to_time)
        for _, name, time, request, reply in rows:
            run = max((r.number for r in runs.get(name, ()) if r.start_time <= time), default=None)
            if name in runs and selection.run in (None, run):
                said = {"request": json.loads(request), "reply": json.loads(reply)}
                yield {"respirometer": name, "time": time, "run": run, **said}

    def command_targets(self) -> list[str]:
        """Return the names to which commands were sent."""
        rows = self._connection.execute("SELECT DISTINCT respirometer FROM commands")
        return sorted(name for (name,) in rows)

    def _seq_range(self, names: Sequence[str], kind: str, number: int | None) -> tuple[int, int]:
        """Return a `seq` before all of a run's records of one kind, and one that none exceeds."""
        runs = (
            {run.number: run for run in self.runs(names[0])} if number and len(names) == 1 else {}
        )
        if number not in runs:
            return 0, self._last_seq
        last, following = None, runs.get(number + 1)
        if kind == "rate" and following:
            # An estimator reports in order, so a run's rates end before those of the next begin.
            query = (
                "SELECT seq FROM records WHERE seq > ? AND +respirometer = ? AND type = 'rate' "
                "AND json_extract(body, '$.run') > ? ORDER BY seq LIMIT 1"
            )
            last = self._value(query, following.first_seq, names[0], number)
        return runs[number].first_seq - 1, min(last or self._last_seq, self._last_seq)

    def _turns(self, name: str) -> list[Record]:
        """Return the events at which a respirometer's measuring begins or breaks off."""
        if name not in self._turning_points:
            turns = read_events(self._connection, name, TURNS, self._last_seq)
            self._turning_points[name] = turns
        return self._turning_points[name]

    def _pages(self, query: str, after: float, *arguments: object) -> Iterator[tuple[Any, ...]]:
        """Yield a query's rows, a page at a time.

        The query's first column must rise, and its first parameter is the value to begin after.
        """
        query += f" LIMIT {_PAGE_ROWS}"
        while rows := self._connection.execute(query, (after, *arguments)).fetchall():
            yield from rows
            if len(rows) < _PAGE_ROWS:
                return
            after = rows[-1][0]

    def _names(self, table: str) -> Iterator[str]:
        """Yield the names in a table by hopping along its index; DISTINCT might read every row."""
        query, name = f"SELECT min(respirometer) FROM {table} WHERE respirometer > ?", ""
        while name := self._value(query, name):
            yield name

    def _value(self, query: str, *arguments: object) -> Any:
        row = self._connection.execute(query, arguments).fetchone()
        return row and row[0]


class _Place:
    """Finds the run and the stretch of each stored sample, from a respirometer's events.

    A stretch is a row of samples that the estimator was given without a break.
    """

    def __init__(self, turns: Sequence[Record]) -> None:
        self._turns = deque(turns)
        self._run = self._boot = self._stretch = 0
        self._stopped = self._broken = True

    def at(self, time_s: float, phase: str | None) -> Record:
        """Return the run, boot and stretch of a sample. Give the samples in the order of time."""
        while self._turns and self._has_passed(self._turns[0], time_s, phase):
            event = self._turns.popleft()
            if "key" in event and (event["key"] in _ATTRIBUTES or event["old"] == event["value"]):
                continue
            self._boot += event["event"] == "booted"
            self._stopped = event["event"] == "stopped" or (
                self._stopped and event["run"] == self._run and event["event"] != "reopened"
            )
            self._run, self._broken = event["run"], True
        measuring = phase not in IDLE_PHASES
        self._stretch += measuring and self._broken
        self._broken = not measuring
        return {
            "run": None if self._stopped or phase == "stopped" else self._run,
            "boot": self._boot,
            "stretch": self._stretch if measuring else None,
        }

    def _has_passed(self, event: Record, time_s: float, phase: str | None) -> bool:
        """Tell whether an event came before a sample.

        A sample's time is when its poll began, so in a close race only its phase can tell.
        """
        if event["event"] in ("started", "reopened") and self._stopped:
            return phase != "stopped" or event["clock_s"] < time_s - _ROUNDING_S
        if event["event"] == "booted":
            return bool(event["clock_s"] <= time_s + _ROUNDING_S)
        return bool(event["clock_s"] < time_s - _ROUNDING_S)


@contextmanager
def open_archive(folder: Path) -> Iterator[Archive]:
    """Open a folder's database for reading from one thread, with no lock that the daemon minds."""
    with open_checked(folder) as connection:
        yield Archive(connection)


@contextmanager
def open_checked(folder: Path) -> Iterator[sqlite3.Connection]:
    """Open a folder's database for reading, and turn every failure into a plain message."""
    path = folder / FILE_NAME
    try:
        if not path.is_file():
            raise InputError(f"nothing is stored yet: there is no {path}")
        with closing(connect_read_only(path)) as connection:
            if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise RespdError(f"cannot read {path}: it is not a database of respd")
            if connection.execute("PRAGMA user_version").fetchone()[0] > len(STEPS):
                raise RespdError(f"cannot read {path}: it needs a newer respd")
            yield connection
    except (sqlite3.Error, json.JSONDecodeError, PermissionError) as error:
        advice = "; respd backup copies all that can still be read" if is_damage(error) else ""
        raise RespdError(f"cannot read {path}: {error}{advice}") from None


def connect_read_only(path: Path) -> sqlite3.Connection:
    """Connect to a database without writing, even if its folder is read-only."""
    uri = f"{path.absolute().as_uri()}?mode=ro"
    connection = sqlite3.connect(uri, uri=True, isolation_level=None)
    try:
        connection.execute("SELECT 1 FROM sqlite_master").fetchall()
    except sqlite3.Error as error:
        connection.close()
        # SQLite makes a log beside the file even to read it, which a read-only folder forbids.
        # With no log there, no daemon is running and the file is whole.
        if not isinstance(error, sqlite3.OperationalError) or Path(f"{path}-wal").exists():
            raise
        return sqlite3.connect(f"{uri}&immutable=1", uri=True, isolation_level=None)
    return connection
