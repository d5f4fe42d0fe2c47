"""Describes a command that a target offers."""

import pkgutil
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from respd.base.command_catalog import ENTRIES
from respd.base.commands import Command
from respd.base.records import Record

# The target of commands for the node as a whole.
NODE = ""

Handler = Callable[[Any], Awaitable[Record | None]]


@dataclass(frozen=True)
class CommandSpec:
    """A command's summary for people, the function that runs it, and the model of its fields.

    `run` takes an instance of `form`, and what it returns is added to the reply.
    """

    summary: str
    run: Handler
    form: type[Command]


def specs(**handlers: Handler) -> dict[str, CommandSpec]:
    """Join each function to the catalog's entry for the command of that name."""
    return {
        name: CommandSpec(ENTRIES[name].summary, run, pkgutil.resolve_name(ENTRIES[name].form))
        for name, run in handlers.items()
    }
