"""Tells systemd that the daemon is ready, and feeds its watchdog while every poll progresses."""

import asyncio
import os
import socket
from collections.abc import Mapping
from typing import Any

import structlog

from respd.service.part import Part, Surroundings

_FEEDS_PER_TIMEOUT = 4
_UNWATCHED_CHECK_S = 10.0

log = structlog.get_logger()


class Notifier(Part):
    """A silent instrument still gives samples, of bad quality: a restart would not cure it."""

    def __init__(self, around: Surroundings, address: str, watchdog_s: float | None) -> None:
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._watchdog_s = watchdog_s
        self._clock = around.shared.clock
        # A poll waits up to `stale_s` for an answer, and may then have missed its next turn.
        self._patience_s = {
            name: respirometer.stale_s + 2 * respirometer.settings.poll_s
            for name, respirometer in around.config.respirometers.items()
        }
        self._sampled_s = dict.fromkeys(self._patience_s, self._clock.now())
        self._problem: str | None = None
        around.shared.link.watchers.append(self._watch)

    async def run(self) -> None:
        check_s = self._watchdog_s / _FEEDS_PER_TIMEOUT if self._watchdog_s else _UNWATCHED_CHECK_S
        self._notify("READY=1")
        known = None
        try:
            while True:
                stuck = ", ".join(self._stuck())
                if stuck != known:
                    self._notify(f"STATUS=polls are stuck: {stuck}" if stuck else "STATUS=polling")
                    if stuck:
                        log.error("polls are stuck; the watchdog is not fed", respirometers=stuck)
                known = stuck
                if self._watchdog_s and not stuck:
                    self._notify("WATCHDOG=1")
                await asyncio.sleep(check_s)
        finally:
            self._notify("STOPPING=1")

    def _watch(self, topic: str, _: Mapping[str, Any]) -> None:
        name, _slash, kind = topic.partition("/")
        if kind == "sample":
            self._sampled_s[name] = self._clock.now()

    def _stuck(self) -> list[str]:
        now_s = self._clock.now()
        return [name for name, s in self._patience_s.items() if now_s - self._sampled_s[name] > s]

    def _notify(self, message: str) -> None:
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.setblocking(False)
                channel.sendto(message.encode(), self._address)
            self._problem = None
        except OSError as error:
            if str(error) != self._problem:
                log.warning("cannot notify systemd", cause=str(error))
            self._problem = str(error)


def build(around: Surroundings) -> Part | None:
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return None
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    is_ours = os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
    watchdog_s = int(microseconds) / 1e6 if is_ours and microseconds.isdecimal() else None
    return Notifier(around, address, watchdog_s)
