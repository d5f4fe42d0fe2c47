"""Takes commands, runs each at most once, and answers every one."""

import asyncio
from collections.abc import Callable, Mapping

import structlog

from respd.clock import Clock
from respd.control.commands import CommandError, CommandId, decode, parse
from respd.errors import suggest
from respd.records import Record
from respd.service.offers import Offer
from respd.store.database import CommandRow
from respd.store.journal import Journal
from respd.tasks import race

REMEMBERED_REPLIES = 10_000
# A respirometer refuses commands as `busy` while this many wait.
_MOST_WAITING = 1000
# A reply waits this long for its command to reach the disk, but a bad disk must not silence it.
_STORE_WAIT_S = 1.0

Answer = Callable[[Record], None]

log = structlog.get_logger()


def _refusal(command_id: CommandId | None, error: CommandError) -> Record:
    return {"id": command_id, "ok": False, "error": error.code, "message": str(error)}


class Desk:
    """Each target, such as a respirometer, takes its commands in order and waits for no other."""

    def __init__(self, journal: Journal, clock: Clock) -> None:
        self.offers: dict[str, dict[str, Offer]] = {}
        self._journal = journal
        self._clock = clock
        self._replies: dict[tuple[str, CommandId], Record] = {}
        self._queues: dict[str, asyncio.Queue[tuple[CommandId, Record, Answer]]] = {}

    def offer(self, target: str, offers: Mapping[str, Offer]) -> None:
        """Add to a target's commands, before `run`."""
        self.offers.setdefault(target, {}).update(offers)
        self._queues.setdefault(target, asyncio.Queue(_MOST_WAITING))

    async def recall(self) -> None:
        """Load the replies given before the last restart."""
        for name, reply in await self._journal.latest_replies(REMEMBERED_REPLIES):
            self._replies[name, reply["id"]] = reply

    def receive(self, name: str, payload: bytes, retained: bool, answer: Answer) -> None:
        """Take a command for a respirometer. `answer` is called with its reply, now or later."""
        try:
            command_id, fields = decode(payload)
            if name not in self.offers:
                message = f"no respirometer {name!r}; {suggest(name, filter(None, self.offers))}"
                raise CommandError("unknown_respirometer", message, command_id)
            if retained and (name, command_id) not in self._replies:
                message = "a retained command is never run; clear it, and send it without retain"
                raise CommandError("retained", message, command_id)
            if self._queues[name].full():
                raise CommandError("busy", "too many commands are waiting", command_id)
        except CommandError as error:
            log.warning("command refused", respirometer=name, error=error.code, cause=str(error))
            answer(_refusal(error.command_id, error))
        else:
            self._queues[name].put_nowait((command_id, fields, answer))

    async def run(self) -> None:
        await race(asyncio.Event().wait(), *(self._serve(name) for name in self.offers))

    async def _serve(self, name: str) -> None:
        while True:
            command_id, fields, answer = await self._queues[name].get()
            if (reply := self._replies.get((name, command_id))) is None:
                reply = await self._carry_out(name, command_id, fields)
                self._replies[name, command_id] = reply
                if len(self._replies) > REMEMBERED_REPLIES:
                    del self._replies[next(iter(self._replies))]
                time = self._clock.label(self._clock.now())
                self._journal.add_command(CommandRow(name, time, fields, reply))
                if self._journal.problem or not await self._journal.flush(_STORE_WAIT_S):
                    reply = {**reply, "warning": "not on disk yet: a restart now would undo it"}
            answer(reply)

    async def _carry_out(self, name: str, command_id: CommandId, fields: Record) -> Record:
        try:
            forms = {cmd: offer.form for cmd, offer in self.offers[name].items()}
            command = parse(fields, forms, self._clock.wall())
            extra = await self.offers[name][command.cmd].run(command)
        except CommandError as error:
            log.warning("command refused", respirometer=name, error=error.code, cause=str(error))
            return _refusal(command_id, error)
        except Exception as error:
            log.exception("command failed", respirometer=name)
            return _refusal(command_id, CommandError("internal", f"a bug in respd: {error!r}"))
        return {"id": command_id, "ok": True, **(extra or {})}
