"""Writes what the daemon has stored as CSV, as a workbook or as JSON lines.

For example, this writes the rates of one run as CSV, in bounded memory:

    with open_archive(data_dir) as archive:
        export = Export(node, archive, ["r1"], Selection(run=3))
        write_text(export.listings(["rates"], "csv"), stream, "csv")
"""

import json
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Literal

from respd.analysis.catalog import fields_of
from respd.analysis.corrections_in_force import with_corrections_in_force
from respd.analysis.delivered_volumes import with_delivered_volumes
from respd.analysis.stored_runs import Annotations
from respd.base.errors import InputError, suggest
from respd.base.records import Record, to_json
from respd.daemon.dosing.fields import DOSE_UNITS
from respd.daemon.fields import COMMON
from respd.files.export import Listing, whole_file, write_csv, write_json
from respd.files.text import Note
from respd.principles import find_principle, principle_names
from respd.store.reading import Archive, Selection
from respd.store.runs import Run

Format = Literal["csv", "xlsx", "json"]

# Samples come first, as `respd analyze` reads a workbook's first sheet.
KINDS = ("samples", "rates", "results", "events", "commands", "runs")

# The units of what any record has, and of the columns that only an export adds.
_COMMON_UNITS = {
    **COMMON,
    **DOSE_UNITS,
    "start_time": "UTC",
    "end_time": "UTC",
    "duration_s": "s",
    "dose_l": "L",
    "delivered_l": "L",
}
_LEADING = {
    "samples": ("time_s", "time", "respirometer", "run", "boot", "stretch"),
    "commands": ("time", "respirometer", "run", "id", "cmd", "ok", "error", "message"),
    "runs": ("respirometer", "run", "principle", "start_time", "end_time", "duration_s"),
}
_RECORD_LEADING = ("time", "respirometer", "run", "seq")
# Settings of the daemon alone.
_NOT_FOR_FILES = ("principle", "signals", "autostart", "stale_s", "frozen_s")


@dataclass(frozen=True)
class Export:
    """The part of a node's database that is to be written out."""

    node: str
    archive: Archive
    names: Sequence[str]
    selection: Selection

    def listings(self, kinds: Sequence[str], form: Format) -> list[Listing]:
        """Return a listing for each of `kinds`, which are among `KINDS`.

        In a workbook, each respirometer's samples have a sheet, as each has its own signals.
        """
        sampled = [name for name in self.names if name in self.archive.sampled]
        listings = []
        for kind in kinds:
            if kind == "samples" and form == "xlsx" and sampled:
                for name in sampled:
                    own = replace(self, names=[name]).listing(kind)
                    listings.append(replace(own, title=f"samples of {name}"))
            else:
                listings.append(self.listing(kind))
        return listings

    def listing(self, kind: str) -> Listing:
        """Return the records of one kind, of all the chosen respirometers together."""
        units = dict(_COMMON_UNITS)
        for name in self.names:
            units |= self.archive.units(name)
        sources = {"samples": self._samples, "commands": self._commands, "runs": self._runs}
        stored = partial(self._records, kind.removesuffix("s"))
        if kind == "results":
            # Results are few, and each kind has fields of its own.
            for result in stored():
                units = dict(fields_of(result)) | units
        return Listing(kind, sources.get(kind, stored), _LEADING.get(kind, _RECORD_LEADING), units)

    def runs(self, name: str) -> list[Run]:
        """Return the runs of a respirometer that reach into the selection."""
        chosen = self.selection
        return [
            run
            for run in self.archive.runs(name)
            if chosen.run in (None, run.number)
            and run.start_time <= chosen.to_time
            and (run.end_time is None or run.end_time >= chosen.from_time)
        ]

    def advice_on_analysis(self, file: str) -> Iterator[str]:
        """Yield what someone should know who gives the samples in `file` to `respd analyze`."""
        runs = {name: runs for name in self.names if (runs := self.runs(name))}
        if len(runs) > 1:
            yield "for respd analyze, export one respirometer at a time, with --respirometer"
        if len(runs) != 1:
            return
        ((first, *later),) = runs.values()
        if any(run.reconfigured or run.settings != first.settings for run in (first, *later)):
            yield (
                "the settings changed along the way: "
                "see booted and setting_changed in --what events"
            )
        elif words := analyze_command(first, file):
            yield f"to analyse it with the daemon's settings: {words}"

    def _records(self, kind: str) -> Iterator[Record]:
        """Yield the records with their exclusions, and rates and results with their run's names."""
        annotations = {name: Annotations.of(self.archive, name) for name in self.names}
        for record in self.archive.records(self.names, kind, self.selection):
            own = annotations[record["respirometer"]]
            yield record if kind == "event" else own.applied(record) | own.names(record["run"])

    def _samples(self) -> Iterator[Record]:
        for name in self.names:
            # A dose may end after the selection does, so all of the records are read.
            records = chain(*(self.archive.records([name], kind) for kind in ("event", "result")))
            samples = self.archive.samples(name, self.selection)
            samples = with_corrections_in_force(samples, self.archive.records([name], "event"))
            for sample in with_delivered_volumes(samples, records):
                yield {**self._origin("sample", name), **sample}

    def _commands(self) -> Iterator[Record]:
        for command in self.archive.commands(self.names, self.selection):
            outcome = {key: command["reply"].get(key) for key in ("id", "ok", "error", "message")}
            origin = self._origin("command", command["respirometer"])
            yield {**origin, "cmd": command["request"].get("cmd"), **outcome, **command}

    def _runs(self) -> Iterator[Record]:
        for name in self.names:
            for run in self.runs(name):
                yield {
                    **self._origin("run", name),
                    "run": run.number,
                    **run.details.given(),
                    "principle": run.settings.get("principle"),
                    "start_time": run.start_time,
                    "end_time": run.end_time,
                    "duration_s": run.end_s and round(run.end_s - run.start_s, 3),
                    "reconfigured": run.reconfigured,
                    "analyze_command": analyze_command(run),
                    "settings": run.settings,
                }

    def _origin(self, kind: str, name: str) -> Record:
        return {"type": kind, "node": self.node, "respirometer": name}


def choose_kinds(given: Sequence[str] | None, form: Format) -> list[str]:
    """Return the kinds that are named, or the default: all for a workbook, and else rates."""
    if not given:
        return list(KINDS) if form == "xlsx" else ["rates"]
    kinds = list(dict.fromkeys(word.strip() for text in given for word in text.split(",")))
    for kind in kinds:
        if kind not in KINDS:
            raise InputError(f"--what {kind}: is unknown; {suggest(kind, KINDS)}")
    if form == "csv" and len(kinds) > 1:
        raise InputError("--what: a CSV holds one kind; for several give --out FILE.xlsx or --json")
    return kinds


def write_text(
    listings: Sequence[Listing], stream: IO[str], form: Format, with_units: bool = False
) -> list[int]:
    """Write listings as CSV or JSON lines, and return the number of records in each."""
    if form == "json":
        return [write_json(listing, stream) for listing in listings]
    return [write_csv(listing, stream, with_units) for listing in listings]


def write_file(
    listings: Sequence[Listing], path: Path, form: Format, with_units: bool, note: Note
) -> list[int]:
    """Write listings to a file, whole or not at all, and return the number of records in each."""
    with whole_file(path) as draft:
        if form == "xlsx":
            # openpyxl is slow to import.
            from respd.files.export_xlsx import write_xlsx

            return write_xlsx(listings, draft, note)
        with draft.open("w", encoding="utf-8", newline="") as stream:
            return write_text(listings, stream, form, with_units)


def analyze_command(run: Run, file: str = "FILE") -> str | None:
    """Return the `respd analyze` command that has the settings which the daemon had in a run."""
    if (name := run.settings.get("principle")) not in principle_names():
        return None
    settings = run.settings | run.details.model_dump(include={"vss_g_l"}, exclude_none=True)
    words = ["respd", "analyze", file, "--principle", name]
    for key, field in find_principle(name).settings.model_fields.items():
        value = settings.get(key)
        default = field.get_default(call_default_factory=True)
        if key not in _NOT_FOR_FILES and value is not None and value != default:
            for assignment in _assignments(field.alias or key, value):
                words += ["--set", assignment]
    return shlex.join(words)


def _assignments(key: str, value: object) -> Iterator[str]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _assignments(f"{key}.{name}", item)
    elif value is not None:
        text = json.dumps(value, ensure_ascii=False) if isinstance(value, str) else to_json(value)
        yield f"{key}={text}"
