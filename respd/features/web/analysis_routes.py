"""The routes that analyse uploaded files."""

import asyncio
import json
import secrets
import shutil
from pathlib import Path
from typing import Any

from aiohttp import BodyPartReader, web
from pydantic import Field

from respd.base.errors import InputError
from respd.base.records import Record
from respd.base.settings import Settings
from respd.base.validation import validate
from respd.features.web.jobs import Jobs
from respd.features.web.replies import RouteError, as_file, as_json

_MOST_FILES = 20
_LARGEST_REQUEST_BYTES = 2**16
# The reports of this many analyses stay on offer, until the daemon ends.
_KEPT = 10
_FORM = "send multipart/form-data, with JSON in the part `request` and one or more parts `file`"


class AnalysisRequest(Settings):
    """What is to be done with the uploaded files."""

    analysis: str = Field(description="`analyze/PRINCIPLE`, `assay/NAME`, `fit/MODEL`, `inspect`.")
    settings: dict[str, Any] = Field({}, description="Values by the keys that `--set` takes.")
    set: list[str] = Field([], description="Further settings, each as `KEY=VALUE`.")
    options: dict[str, bool | str | list[str]] = Field({}, description="As in `respd.api`.")


class AnalysisRoutes:
    """Takes uploads, has them analysed in another process, and serves the outcome."""

    def __init__(self, jobs: Jobs, scratch: Path, max_upload_mib: float) -> None:
        self._jobs, self._scratch, self._max_upload_mib = jobs, scratch, max_upload_mib
        self._offer: Record | None = None
        # The name of the first file of each finished analysis, by its id.
        self._finished: dict[str, str] = {}

    def routes(self) -> list[web.RouteDef]:
        """Return the web routes that list the analyses, run one, and serve its files."""
        return [
            web.get("/api/analyses", self._describe),
            web.post("/api/analyses", self._analyse, name="analyse"),
            web.get(
                r"/api/analyses/{id}/{file:report\.html|records\.csv}", self._file, name="outcome"
            ),
        ]

    async def _describe(self, _: web.Request) -> web.Response:
        self._offer = self._offer or await self._jobs.run({"job": "offer"}, self._scratch)
        return as_json({**self._offer, "max_upload_mib": self._max_upload_mib})

    async def _analyse(self, request: web.Request) -> web.Response:
        """Analyse uploaded files, and answer with `notes`, `failures` and an `id`."""
        # Reading needs no token on loopback, so the id is what keeps a report private.
        folder = self._scratch / secrets.token_hex(16)
        folder.mkdir()
        try:
            job = await self._receive(request, folder)
            outcome = await self._jobs.run({"job": "analyse", **job}, folder)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        if "inspection" in outcome:
            shutil.rmtree(folder)
            return as_json({"ok": True, **outcome})
        for number in range(len(job["names"])):
            (folder / str(number)).unlink()
        self._finished[folder.name] = Path(job["names"][0]).stem
        for old in list(self._finished)[:-_KEPT]:
            del self._finished[old]
            shutil.rmtree(self._scratch / old, ignore_errors=True)
        return as_json({"ok": True, "id": folder.name, **outcome})

    async def _file(self, request: web.Request) -> web.Response:
        """Give the outcome of an analysis."""
        identifier, file = request.match_info["id"], request.match_info["file"]
        if identifier not in self._finished:
            raise RouteError(404, "not_found", "this analysis is no longer kept; run it again")
        return as_file(self._scratch / identifier / file, f"{self._finished[identifier]}-{file}")

    async def _receive(self, request: web.Request, folder: Path) -> Record:
        """Save the uploads under numbers, never under their own names, and return the job."""
        if request.content_type != "multipart/form-data":
            raise RouteError(400, "malformed", _FORM)
        names: list[str] = []
        asked, room = None, round(self._max_upload_mib * 2**20)
        try:
            async for part in await request.multipart():
                if not isinstance(part, BodyPartReader) or part.name not in ("request", "file"):
                    raise RouteError(400, "malformed", _FORM)
                if part.name == "request" and asked is None:
                    await self._save(part, folder / "request", _LARGEST_REQUEST_BYTES)
                    asked = _parsed(folder / "request")
                elif len(names) < _MOST_FILES:
                    room -= await self._save(part, folder / str(len(names)), room)
                    names.append(part.filename or f"file {len(names) + 1}")
                else:
                    raise RouteError(413, "too_large", f"send at most {_MOST_FILES} files")
        except ValueError:
            raise RouteError(400, "malformed", _FORM) from None
        except OSError as error:
            raise RouteError(503, "failed", f"the upload failed: {error.strerror}") from None
        if asked is None or not names:
            raise RouteError(400, "malformed", _FORM)
        return {**asked.model_dump(), "names": names}

    async def _save(self, part: BodyPartReader, path: Path, most_bytes: int) -> int:
        size = 0
        with path.open("wb") as file:
            while chunk := await part.read_chunk(2**16):
                if (size := size + len(chunk)) > most_bytes:
                    message = f"the upload is over the limit of {self._max_upload_mib:g} MiB"
                    raise RouteError(413, "too_large", f"{message}, which is web.max_upload_mib")
                await asyncio.to_thread(file.write, chunk)
        return size


def _parsed(path: Path) -> AnalysisRequest:
    try:
        return validate(AnalysisRequest, json.loads(path.read_bytes()), "request")
    except (InputError, ValueError, RecursionError) as error:
        raise RouteError(400, "invalid", str(error)) from None
