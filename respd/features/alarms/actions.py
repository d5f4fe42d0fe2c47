"""Gives a respirometer or a loop the commands that the config names for its alarms."""

import asyncio
from collections.abc import Mapping

from respd.base.alarms import AlarmType
from respd.base.commands import Command, CommandError
from respd.base.records import event
from respd.clock import Clock
from respd.daemon.commands.spec import CommandSpec
from respd.daemon.station.reporter import Reporter
from respd.features.alarms.settings import AlarmSettings, Watch
from respd.features.alarms.symptoms import Delay

HALTED = AlarmType(
    "halted_by_alarm",
    "Another alarm's `then` has paused or stopped the respirometer or the loop.",
    "Deal with the cause, and set it going again.",
)


class AlarmActions:
    """Sends the command that an alarm's `then` names, once the alarm has lasted its delay."""

    def __init__(
        self,
        settings: AlarmSettings,
        reporter: Reporter,
        offers: Mapping[str, CommandSpec],
        clock: Clock,
    ) -> None:
        self._settings, self._reporter = settings, reporter
        self._offers, self._clock = offers, clock
        self._delays = {
            name: Delay(0.0 if isinstance(alarm, Watch) else alarm.delay_s)
            for name, alarm in settings
            if alarm.then != "report"
        }
        self._answered: set[str] = set()
        self._due: asyncio.Queue[str] = asyncio.Queue()

    def look(self, now_s: float) -> None:
        """Queue the configured response to each alarm that has lasted its delay.

        An alarm gets one each time that it is raised.
        """
        active = set(self._reporter.active_alarms)
        if HALTED.name in active and not self._is_halted():
            self._reporter.report([HALTED.at(now_s, "")])
        self._answered &= active
        for name, delay in self._delays.items():
            if delay(now_s, name if name in active else "") and name not in self._answered:
                self._answered.add(name)
                self._due.put_nowait(name)

    def _is_halted(self) -> bool:
        return self._reporter.mode in ("paused", "stopped", "advisory")

    async def run(self) -> None:
        """Carry out the queued responses, for ever."""
        while True:
            name = await self._due.get()
            then, was_going = getattr(self._settings, name).then, not self._is_halted()
            try:
                if then not in self._offers:
                    raise CommandError("wrong_mode", "cmd: there is no such command here")
                await self._offers[then].run(Command(id=name, cmd=then))
                outcome = "done"
            except CommandError as error:
                outcome = str(error).removeprefix("cmd: ")
            message = f"{then} on account of {name}: {outcome}"
            now_s = self._clock.now()
            self._reporter.report([event(now_s, "alarm_answered", message, alarm=name)])
            # Halting often ends the alarm that called for it, and nothing else would say why.
            if then in ("pause", "stop") and was_going and self._is_halted():
                self._reporter.report([HALTED.at(now_s, message)], latch=True)
