import asyncio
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
from respd.cli.live import LivePrinter
from respd.cli.options import JsonOption
from respd.cli.signals import run_until_signal
from respd.mqtt.operator import open_operator
from respd.tasks import race, wait_for_event


def command(
    config: ConfigOption = None,
    host: HostOption = None,
    port: PortOption = None,
    node: NodeOption = None,
    respirometer: Annotated[str | None, typer.Option(help="Show only this one.")] = None,
    samples: Annotated[bool, typer.Option("--samples", help="Show every reading too.")] = False,
    duration_s: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Print rates, results and events as they are published, from every node by default."""
    broker, node = find_broker(config, host, port, node)
    source = topic_name(respirometer, "--respirometer") if respirometer else "+"
    kinds = ["rate", "result", "event", *(["sample"] if samples else [])]
    show = LivePrinter(as_json, name_nodes=node is None)

    async def relay() -> None:
        async with open_operator(broker) as operator:
            topics = ["meta", "status", *(f"{source}/{kind}" for kind in kinds)]
            await operator.subscribe(node or "+", topics)
            while True:
                show(await operator.receive())

    async def watch(stop: asyncio.Event) -> None:
        await race(relay(), wait_for_event(stop, duration_s))

    run_until_signal(watch)
