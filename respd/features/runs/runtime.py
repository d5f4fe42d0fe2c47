"""Offers the commands `describe_run`, `reopen`, `exclude` and `include`.

None of them changes what is stored. Each adds an event, from which `respd.store.runs` works out
how things now stand.
"""

import asyncio
import sqlite3
from collections.abc import Callable
from typing import TypeVar

from pydantic import Field, field_validator

from respd.base.commands import LARGEST_SEQ, Command, CommandError
from respd.base.errors import RespdError
from respd.base.records import Record, event
from respd.base.runs import RunDetails
from respd.base.settings import Label
from respd.daemon.commands.spec import CommandSpec, specs
from respd.daemon.feature import Feature, NodeContext
from respd.daemon.station.setting_overrides import ATTRIBUTES
from respd.daemon.station.station import NodeServices, Station
from respd.principles.common.settings import AerobicSettings
from respd.store.runs import read_events, read_exclusions, read_record, read_runs

_STORE_WITHIN_S = 1.0
_SLOW = "the disk is slow; try again"

# The results that stay in force, each with the command that ends that.
_CORRECTIONS = {"calibration": "calibrate", "rig_check": "rig_check"}

Found = TypeVar("Found")


class DescribeRun(Command, RunDetails):
    """The command that corrects a run's details. An empty or null value removes one."""

    run: int | None = Field(None, ge=1, description="The run's number. By default the latest.")


class Include(Command):
    """The command that takes back an exclusion."""

    seq: int = Field(ge=1, le=LARGEST_SEQ, description="The `seq` of the rate or result.")


class Exclude(Include):
    """The command that marks a rate or result as not to be used."""

    reason: Label = Field(max_length=500, description="Why it must not be used.")

    @field_validator("reason")
    @classmethod
    def _says_something(cls, reason: str) -> str:
        if not reason.strip():
            raise ValueError("should say why")
        return reason.strip()


class RunCommands:
    """Carries out these commands for one respirometer."""

    def __init__(self, station: Station, services: NodeServices) -> None:
        self._station, self._name = station, station.respirometer.name
        self._store, self._clock = services.store, services.clock

    def offers(self) -> dict[str, CommandSpec]:
        """Return the commands that describe and reopen runs and exclude records, by name."""
        return specs(
            describe_run=self._describe,
            reopen=self._reopen,
            exclude=self._exclude,
            include=self._include,
        )

    async def _describe(self, command: DescribeRun) -> Record:
        current, latest = self._station.current_run, self._station.state.run
        number = command.run or latest
        if number == latest and latest > 0:
            earlier = current.details
        else:
            runs = {run.number: run for run in await self._read(read_runs)}
            if number not in runs:
                raise CommandError("invalid", f"run: {self._name} has no run {number}")
            earlier = runs[number].details
        details = RunDetails.among(earlier.given() | command.model_dump(exclude_unset=True))
        if problem := details.contradiction():
            raise CommandError("invalid", problem)
        if details != earlier:
            current.describe(number, details)
        return {"run": number, "details": details.given()}

    async def _reopen(self, _: Command) -> Record:
        station = self._station
        station.calibrator.require_finished()
        if station.state.run == 0:
            raise CommandError("wrong_mode", "cmd: there has been no run yet; send start")
        if station.state.mode == "stopped":
            await self._require_same_rig()
        await station.runner.reopen()
        return {"run": station.state.run}

    async def _require_same_rig(self) -> None:
        """Refuse to carry on with a run whose rates or totals would mix two set-ups."""
        settings = self._station.overrides.settings
        what, is_totalling = None, not isinstance(settings, AerobicSettings)
        if is_totalling and await self._read(_is_set_up_anew):
            what = "a setting or a calibration"
        for run in (await self._read(read_runs))[-1:]:
            if run.settings.get("principle", settings.principle) != settings.principle:
                what = "the principle"
        if what:
            message = f"cmd: {what} has changed, and one run must not mix two; send start"
            raise CommandError("wrong_mode", message)

    async def _exclude(self, command: Exclude) -> Record:
        record = await self._record(command.seq)
        message = f"{_named(record)} was excluded: {command.reason}"
        self._tell("record_excluded", message, record, reason=command.reason)
        return {"run": record["run"]}

    async def _include(self, command: Include) -> Record:
        record = await self._record(command.seq)
        if command.seq not in await self._read(read_exclusions):
            raise CommandError("invalid", f"seq: record {command.seq} is not excluded")
        message = f"{_named(record)} is no longer excluded"
        self._tell("record_included", message, record)
        return {"run": record["run"]}

    async def _record(self, seq: int) -> Record:
        record = await self._read(lambda connection, name: read_record(connection, name, seq))
        if record is None:
            raise CommandError("invalid", f"seq: {self._name} has no record {seq}")
        if record["type"] == "event":
            raise CommandError("invalid", f"seq: record {seq} is an event, not a rate or result")
        if cmd := _CORRECTIONS.get(record.get("assay", "")):
            message = f"seq: record {seq} corrects later values; send {cmd} step=clear to end that"
            raise CommandError("invalid", message)
        return record

    def _tell(self, name: str, message: str, record: Record, **fields: str) -> None:
        told = event(self._clock.now(), name, message, record_seq=record["seq"], **fields)
        self._station.reporter.report([told], record["run"])

    async def _read(self, reader: Callable[[sqlite3.Connection, str], Found]) -> Found:
        """Read from the database, once it holds the events of the commands before this one."""
        if self._store.problem or not await self._store.flush(_STORE_WITHIN_S):
            cause = self._store.problem or _SLOW
            raise CommandError("storage_failed", f"cmd: {cause}")
        try:
            # A `stop` may be waiting behind this command.
            async with asyncio.timeout(_STORE_WITHIN_S):
                return await self._store.database.call(lambda db: reader(db.connection, self._name))
        except (RespdError, TimeoutError) as error:
            raise CommandError("storage_failed", f"cmd: {str(error) or _SLOW}") from None


def _named(record: Record) -> str:
    return f"{record['type']} number {record['seq']}"


def _is_set_up_anew(connection: sqlite3.Connection, name: str) -> bool:
    """Return whether a setting or a calibration has changed since the latest stop."""
    names = ("stopped", "setting_changed", "calibration_cleared")
    events = read_events(connection, name, names)
    stop_seq = max((e["seq"] for e in events if e["event"] == "stopped"), default=0)
    later = [e for e in events if e["seq"] > stop_seq and e.get("key") not in ATTRIBUTES]
    calibrations = (
        "SELECT 1 FROM records WHERE seq > ? AND +respirometer = ? AND type = 'result' "
        "AND json_extract(body, '$.assay') = 'calibration'"
    )
    return bool(later or connection.execute(calibrations, (stop_seq, name)).fetchone())


class Runs(Feature):
    """Adds the commands to every respirometer."""

    def __init__(self, context: NodeContext) -> None:
        for name, station in context.stations.items():
            context.dispatcher.offer(name, RunCommands(station, context.services).offers())


build = Runs
