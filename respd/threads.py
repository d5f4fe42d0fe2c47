"""Runs blocking calls in a thread that cannot keep the process from exiting."""

import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

Result = TypeVar("Result")


class DaemonThread(Executor):
    """Runs calls one after another in a daemon thread, which starts with the first of them.

    Python waits at exit for the threads of a `ThreadPoolExecutor`, and so would wait for ever for
    an estimator or a server that hangs.
    """

    def __init__(self, name: str) -> None:
        self._calls: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        """Queue a call, and return its future."""
        future = Future[Result]()
        self._calls.put((future, partial(fn, *args, **kwargs)))
        if self._thread.ident is None:
            self._thread.start()
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Let the thread end after the calls so far. This never waits."""
        self._calls.put(None)

    def _serve(self) -> None:
        while queued := self._calls.get():
            future, call = queued
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(call())
                except Exception as error:
                    future.set_exception(error)
