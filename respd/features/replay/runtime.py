"""Offers the node's `replay` command, which returns stored records by `seq`, a page at a time.

They go into the reply, not onto their own topics, where other subscribers would take them for news.
"""

import json

from respd.base.commands import CommandError, Replay
from respd.base.errors import RespdError
from respd.base.records import Record
from respd.daemon.commands.spec import NODE, specs
from respd.daemon.feature import Feature, NodeContext

_PAGE_RECORDS = 200
# Some brokers take no more than 128 KiB in a message.
_PAGE_BYTES = 120 * 1024
# Pages share the way to the broker with the replies to `stop`.
_MOST_UNSENT_BYTES = 4 * _PAGE_BYTES


class Replaying(Feature):
    """Offers the `replay` command."""

    def __init__(self, context: NodeContext) -> None:
        self._store = context.services.store
        self._link = context.services.link
        self._dispatcher = context.dispatcher
        self._dispatcher.offer(NODE, specs(replay=self._replay))

    def meta(self) -> Record:
        return {
            "node_commands": {cmd: o.summary for cmd, o in self._dispatcher.offers[NODE].items()}
        }

    async def _replay(self, command: Replay) -> Record:
        if self._link.unsent_reply_bytes > _MOST_UNSENT_BYTES:
            raise CommandError("busy", "earlier replies are still on their way to the broker")
        try:
            rows = await self._store.records_after(command.from_seq - 1, _PAGE_RECORDS + 1)
        except RespdError as error:
            raise CommandError("storage_failed", str(error)) from None
        records: list[Record] = []
        size, page_bytes = 0, _PAGE_BYTES
        if refused := self._link.refused_reply_bytes:
            page_bytes = min(page_bytes, refused // 2)
        for row in rows:
            if command.to_seq is not None and row.seq > command.to_seq:
                break
            size += len(row.body)
            if len(records) == _PAGE_RECORDS or (records and size > page_bytes):
                return {"records": records, "next_seq": row.seq}
            records.append(json.loads(row.body))
        return {"records": records, "next_seq": None}


build = Replaying
