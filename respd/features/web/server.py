"""Assembles the page's routes and serves them.

A route with a `name` is offered to other programs, and the manual lists it with its handler's
docstring. The others are the page's own.
"""

import tempfile
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from aiohttp import web

from respd.base.commands import LARGEST_COMMAND_BYTES
from respd.base.errors import RespdError
from respd.features.web.access import Gate, Handler
from respd.features.web.analysis_routes import AnalysisRoutes
from respd.features.web.jobs import Jobs
from respd.features.web.replies import RouteError, refusal
from respd.features.web.run_routes import RunRoutes, StoredData
from respd.features.web.settings import WebSettings

_STATIC = Path(__file__).with_name("static")


async def _index(_: web.Request) -> web.FileResponse:
    return web.FileResponse(_STATIC / "index.html")


@web.middleware
async def _explain_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except RouteError as error:
        return refusal(error.status, error.code, str(error))
    except RespdError as error:
        return refusal(503, "failed", str(error))


@asynccontextmanager
async def serve(
    settings: WebSettings, token: str, routes: Sequence[web.RouteDef], data: StoredData | None
) -> AsyncIterator[int]:
    """Serve the page, the analysis of files, these routes and any stored data. Yield the port."""
    async with AsyncExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="respd-page-")))
        thread, jobs = ThreadPoolExecutor(1, "respd-history"), Jobs()
        stack.callback(thread.shutdown, wait=False, cancel_futures=True)
        app = web.Application(
            middlewares=[Gate(settings, token).check, _explain_errors],
            # Uploads are read as a stream, with a limit of their own.
            client_max_size=2 * LARGEST_COMMAND_BYTES,
        )
        app.add_routes([web.get("/", _index), web.static("/static", _STATIC), *routes])
        app.add_routes(AnalysisRoutes(jobs, scratch, settings.max_upload_mib).routes())
        if data:
            app.add_routes(RunRoutes(data, thread, jobs, scratch).routes())
        runner = web.AppRunner(
            app, access_log=None, shutdown_timeout=0.05, handler_cancellation=True
        )
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        await web.TCPSite(runner, settings.host, settings.port).start()
        yield runner.addresses[0][1]
