"""Gives commands a set of options that they would otherwise each spell out."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

from respd.cli import options
from respd.files.recording import FileOptions

Command = Callable[..., None]

_FILE_OPTIONS = {
    "channel": options.ChannelOption,
    "columns": options.ColumnOption,
    "units": options.UnitOption,
    "time_column": options.TimeColumnOption,
    "time_unit": options.TimeUnitOption,
    "from_time": options.FromOption,
    "to_time": options.ToOption,
    "decimal": options.DecimalOption,
    "date_order": options.DateOrderOption,
}


def extended(
    command: Command, wrapper: Command, added: Mapping[str, Any], hidden: str = ""
) -> Command:
    """`wrapper`, which typer then takes for `command` with these options and without `hidden`."""
    signature, only = inspect.signature(command), inspect.Parameter.KEYWORD_ONLY
    parameters = [p for name, p in signature.parameters.items() if name != hidden]
    parameters += [inspect.Parameter(n, only, default=None, annotation=a) for n, a in added.items()]
    wrapped = wraps(command)(wrapper)
    vars(wrapped)["__signature__"] = signature.replace(parameters=parameters)
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapped


def with_file_options(command: Command) -> Command:
    """The command gets them together, as its first parameter `reading`."""

    def gathered(**given: Any) -> None:
        reading = FileOptions(**{name: given.pop(name) for name in _FILE_OPTIONS})
        command(reading=reading, **given)

    return extended(command, gathered, _FILE_OPTIONS, hidden="reading")
