"""One connection to a broker, with aiomqtt's rough edges taken off."""

import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import aiomqtt

from respd.config import MqttSettings

TOPIC_ROOT = "respd"
# Messages that arrive beyond this are dropped, and logged.
_MOST_UNREAD = 10_000


@asynccontextmanager
async def connect(
    broker: MqttSettings, identifier: str | None = None, will: aiomqtt.Will | None = None
) -> AsyncIterator[aiomqtt.Client]:
    # A client that is used twice resends publishes that have already failed.
    client = aiomqtt.Client(
        broker.host,
        broker.port,
        identifier=identifier,
        will=will,
        keepalive=broker.keepalive_s,
        max_queued_incoming_messages=_MOST_UNREAD,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    client.pending_calls_threshold = 1000
    try:
        # Not `async with`: after an error that would say goodbye, and the will would not be sent.
        yield await client.__aenter__()
        await client.__aexit__(None, None, None)
    finally:
        # aiomqtt leaves the socket open when a connect times out.
        client._client._sock_close()
        if client._disconnected.done() and not client._disconnected.cancelled():
            client._disconnected.exception()  # or asyncio logs it as never retrieved
