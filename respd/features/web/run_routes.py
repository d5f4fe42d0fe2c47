"""The routes of stored data: runs, their downloads, single records and the charts' history."""

import asyncio
import json
import math
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

from aiohttp import web

from respd.base.records import Record
from respd.features.web import stored
from respd.features.web.jobs import Jobs
from respd.features.web.replies import RouteError, as_file, as_json, in_pieces
from respd.store.reading import time_label

# Ten years. A longer span is a mistake.
_LONGEST_S = 3.2e8
_FILES = r"rates\.csv|samples\.csv|results\.csv|events\.csv|export\.xlsx|report\.html"
_NUMBER = r"\d{1,18}"

Found = TypeVar("Found")


def _unix_label(time_s: float) -> str:
    return time_label(datetime.fromtimestamp(time_s, UTC))


@dataclass(frozen=True)
class StoredData:
    """A node's data folder, and what a running daemon adds to it."""

    node: str
    folder: Path
    # Turns a time on the daemon's clock into a UTC label.
    label: Callable[[float], str] = _unix_label
    # Returns a respirometer's latest samples, which may not be on disk yet, or None if it has gone.
    recent: Callable[[str], Sequence[Mapping[str, Any]] | None] = lambda _: None


class RunRoutes:
    """Reads the database in a thread, and has downloads written by another process."""

    def __init__(self, data: StoredData, thread: Executor, jobs: Jobs, scratch: Path) -> None:
        self._data, self._thread, self._jobs, self._scratch = data, thread, jobs, scratch

    def routes(self) -> list[web.RouteDef]:
        """Return the web routes that serve stored runs, records and downloads."""
        run = f"/api/{{name}}/runs/{{run:{_NUMBER}}}"
        return [
            web.get("/api/runs", self._list, name="runs"),
            web.get(run, self._run),
            web.get(f"{run}/{{file:{_FILES}}}", self._download, name="download"),
            web.get(f"/api/{{name}}/records/{{seq:{_NUMBER}}}", self._record),
            web.get("/api/{name}/history", self._history),
            web.get("/api/{name}/test", self._test),
            web.get(
                f"/api/{{name}}/tests/{{test:{_NUMBER}}}/report.html",
                self._test_report,
                name="test_report",
            ),
        ]

    async def _read(self, reader: Callable[..., Found], *arguments: object) -> Found:
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._thread, reader, self._data.folder, *arguments)

    async def _list(self, _: web.Request) -> web.Response:
        """List all runs, newest first."""

        def read(folder: Path) -> str:
            return f"[{','.join(map(json.dumps, stored.list_runs(folder)))}]"

        return web.json_response(text=await self._read(read))

    async def _run(self, request: web.Request) -> web.Response:
        name, number = request.match_info["name"], int(request.match_info["run"])
        return as_json(await self._read(stored.describe_run, name, number))

    async def _record(self, request: web.Request) -> web.Response:
        name, seq = request.match_info["name"], int(request.match_info["seq"])
        return as_json(await self._read(stored.describe_record, name, seq))

    async def _test(self, request: web.Request) -> web.Response:
        def read(folder: Path) -> str:
            return in_pieces(stored.latest_test(folder, request.match_info["name"]))

        return web.json_response(text=await self._read(read))

    async def _history(self, request: web.Request) -> web.Response:
        name, query = request.match_info["name"], request.query
        try:
            from_s, to_s = float(query["from_s"]), float(query["to_s"])
            run = int(query["run"]) if "run" in query else None
        except (KeyError, ValueError):
            from_s = to_s = math.nan
        if not 0 < to_s - from_s < _LONGEST_S or not 0 < from_s < 1e11:
            raise RouteError(400, "invalid", "give from_s and a later to_s")
        fields = [field for field in query.get("fields", "").split(",") if field]
        recent = self._data.recent(name)

        def read(folder: Path) -> str:
            found = stored.history(folder, name, (from_s, to_s), self._data.label, run, fields)
            if recent is None and not stored.has_name(folder, name):
                raise RouteError(404, "not_found", f"nothing is stored under the name {name}")
            samples = found["samples"]
            stored_s = samples[-1]["clock_s"] if samples else from_s
            samples += [sample for sample in recent or () if stored_s < sample["clock_s"] < to_s]
            return in_pieces(found)

        return web.json_response(text=await self._read(read))

    async def _download(self, request: web.Request) -> web.Response:
        """Give a run's export or report."""
        name, file = request.match_info["name"], request.match_info["file"]
        run = await self._read(stored.find_run, name, int(request.match_info["run"]))
        return await self._written({"job": "download", **run}, file, _file_name(run, file))

    async def _test_report(self, request: web.Request) -> web.Response:
        """Give the report of a live test."""
        name, test = request.match_info["name"], request.match_info["test"]
        job = {"job": "test_report", "name": name, "test": test}
        return await self._written(job, "report.html", f"{name}-test{test}-report.html")

    async def _written(self, job: Record, file: str, name: str) -> web.Response:
        """Have a job write a file, and return that file under this name."""
        place = {"node": self._data.node, "data_dir": str(self._data.folder), "file": file}
        with tempfile.TemporaryDirectory(dir=self._scratch) as folder:
            await self._jobs.run(job | place, Path(folder))
            return as_file(Path(folder, file), name)


def _file_name(run: Record, file: str) -> str:
    """Return a name such as `r1-run3-Influent-12-May-rates.csv`."""
    words = re.findall(r"\w+", run["name"] or "")
    return "-".join([run["respirometer"], f"run{run['run']}", *words])[:80] + f"-{file}"
