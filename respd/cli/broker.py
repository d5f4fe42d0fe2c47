"""How `watch` and `send` are told which broker and node to talk to."""

from pathlib import Path
from typing import Annotated

import typer

from respd.config import MqttSettings, load_config
from respd.config.model import fits_a_topic
from respd.errors import InputError
from respd.settings.validation import validate

ConfigOption = Annotated[
    Path | None,
    typer.Option("--config", "-c", help="Take the broker and the node from this config."),
]
HostOption = Annotated[str | None, typer.Option(help="The broker; 127.0.0.1 by default.")]
PortOption = Annotated[int | None, typer.Option(help="The broker's port; 1883 by default.")]
NodeOption = Annotated[str | None, typer.Option(help="The node's name.")]


def find_broker(
    path: Path | None, host: str | None, port: int | None, node: str | None
) -> tuple[MqttSettings, str | None]:
    """The broker and the node. An option overrides the config."""
    table = {}
    if path is not None:
        config = load_config(path)
        if config.mqtt is None:
            raise InputError(f"{path}: there is no [mqtt] table, so this node has no broker")
        table, node = config.mqtt.model_dump(), node or config.node
    table |= {key: value for key, value in (("host", host), ("port", port)) if value is not None}
    return validate(MqttSettings, table), node and topic_name(node, "--node")


def topic_name(name: str, place: str) -> str:
    try:
        return fits_a_topic(name)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
