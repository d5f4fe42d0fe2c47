import asyncio
import json
import uuid
from typing import Annotated

import typer

from respd.cli.broker import (
    ConfigOption,
    HostOption,
    NodeOption,
    PortOption,
    find_broker,
    topic_name,
)
from respd.cli.options import JsonOption, parse_settings
from respd.cli.output import print_json, print_line
from respd.errors import InputError, RespdError
from respd.mqtt.operator import open_operator
from respd.records import Record

_SENDERS_MISTAKES = {"malformed", "invalid", "too_large", "unknown_command", "unknown_respirometer"}


def command(
    respirometer: Annotated[str, typer.Argument(help="Its name in the config.")],
    name: Annotated[str, typer.Argument(metavar="COMMAND", help="Such as stop, start or status.")],
    fields: Annotated[
        list[str] | None, typer.Argument(metavar="[KEY=VALUE]...", help="Further fields.")
    ] = None,
    config: ConfigOption = None,
    host: HostOption = None,
    port: PortOption = None,
    node: NodeOption = None,
    command_id: Annotated[
        str | None, typer.Option("--id", help="The command's id; a new one by default.")
    ] = None,
    timeout_s: Annotated[float, typer.Option(min=0, help="How long to wait for the reply.")] = 10,
    as_json: JsonOption = False,
) -> None:
    """Send a command and print its reply. With one node online, --node can be left out."""
    broker, node = find_broker(config, host, port, node)
    topic_name(respirometer, "respirometer")
    request = {**parse_settings(fields), "id": command_id or uuid.uuid4().hex[:12], "cmd": name}

    async def ask() -> Record:
        async with open_operator(broker) as operator:
            target = node or await operator.only_node()
            return await operator.ask(target, respirometer, request, timeout_s)

    reply = asyncio.run(ask())
    if as_json:
        print_json(reply)
    elif reply.get("ok"):
        details = {key: value for key, value in reply.items() if key not in ("id", "ok")}
        print_line(json.dumps(details, indent=2) if details else "ok")
    if not reply.get("ok"):
        kind = InputError if reply.get("error") in _SENDERS_MISTAKES else RespdError
        raise kind(f"{reply.get('message')} ({reply.get('error')})")
