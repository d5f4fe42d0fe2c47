"""The routes of a running node: its state, its health, its settings and its commands."""

import asyncio

from aiohttp import web

from respd.base.records import Record
from respd.features.web.metrics import exposition
from respd.features.web.replies import RouteError, as_json
from respd.features.web.view import View


class LiveRoutes:
    """The web routes for the node's health, metrics, state, settings and commands.

    They answer from memory, without waiting for the disk.
    """

    def __init__(self, view: View) -> None:
        self._view = view

    def routes(self) -> list[web.RouteDef]:
        """Return the web routes for health, metrics, state, settings and commands."""
        return [
            web.get("/health", self._health, name="health"),
            web.get("/metrics", self._metrics, name="metrics"),
            web.get("/api/meta", self._meta),
            web.get("/api/state", self._state),
            web.get("/api/{name}/settings", self._settings),
            web.post("/api/{name}/cmd", self._command, name="command"),
        ]

    async def _health(self, _: web.Request) -> web.Response:
        """Answer with 200, or with 503 and the `problems`.

        The problems are an output that is not confirmed safe, stuck polls and a failing disk.
        """
        problems = self._view.snapshot()["problems"]
        return as_json({"ok": not problems, "problems": problems}, 503 if problems else 200)

    async def _metrics(self, _: web.Request) -> web.Response:
        """Give the node's gauges, for Prometheus."""
        return web.Response(text=exposition(self._view.snapshot()))

    async def _meta(self, _: web.Request) -> web.Response:
        return web.json_response(text=self._view.description)

    async def _state(self, request: web.Request) -> web.Response:
        # Release 0.1.0 gave `meta` with every state. The page asks for it only once.
        meta = {} if "brief" in request.query else {"meta": self._view.meta}
        return as_json({**meta, **self._view.snapshot()})

    async def _settings(self, request: web.Request) -> web.Response:
        if (settings := self._view.settings(name := request.match_info["name"])) is None:
            raise RouteError(404, "not_found", f"there is no respirometer {name}")
        return as_json(settings)

    async def _command(self, request: web.Request) -> web.Response:
        """Take a command as JSON, and answer with its reply."""
        reply = asyncio.Queue[Record]()
        self._view.command(request.match_info["name"], await request.read(), reply.put_nowait)
        return as_json(await reply.get())
