"""`respd run` starts the daemon."""

import asyncio

from respd.base.errors import InputError
from respd.cli.options import ConfigArgument
from respd.cli.signals import run_until_signal
from respd.clock import Clock
from respd.config import load_config
from respd.daemon.node import run_daemon
from respd.daemon.rescue import describe_unsafe, set_safe_despite_config
from respd.logs import logging_aside


def command(path: ConfigArgument) -> None:
    """Run the daemon until SIGTERM or Ctrl-C."""
    try:
        config = load_config(path)
        if not (config.respirometers or config.sections.get("loops")):
            raise InputError(f"{path}: there is nothing to run; add a [respirometers.NAME] table")
    except InputError as error:
        # A crash may have left a pump on, and that cannot wait for the config to be corrected.
        if problems := asyncio.run(set_safe_despite_config(path)):
            raise InputError("\n".join([str(error), *describe_unsafe(problems)])) from None
        raise

    async def run(stop: asyncio.Event) -> None:
        await run_daemon(config, stop, Clock())

    with logging_aside():
        run_until_signal(run)
