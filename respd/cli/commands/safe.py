"""`respd safe` sets every output to its safe state, without a daemon."""

import asyncio
from typing import Annotated

import typer

from respd.base.errors import RespdError
from respd.cli.options import ConfigArgument
from respd.cli.output import print_line
from respd.daemon.rescue import describe_unsafe, load_wiring, set_all_safe


def command(
    path: ConfigArgument,
    timeout_s: Annotated[
        float, typer.Option(min=0.1, help="How long to keep trying a device.")
    ] = 10,
) -> None:
    """Set every output to its safe state, as after a crash. Refused while the daemon runs."""
    config = load_wiring(path)
    problems = asyncio.run(set_all_safe(config, timeout_s))
    for name, output in config.outputs.items():
        if name not in problems:
            how = "read back" if output.verify_s else "written, not read back"
            print_line(f"{name} is safe at {output.safe:g} ({how})")
    if not config.outputs:
        print_line(f"{path} has no outputs")
    if problems:
        raise RespdError("\n".join(describe_unsafe(problems)))
