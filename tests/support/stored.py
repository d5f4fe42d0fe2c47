"""Databases as the daemon leaves them after an eventful day, in virtual time."""

import asyncio
import math
from pathlib import Path

from respd.config import load_config
from tests.support.node import Bench
from tests.support.virtual_time import run_virtual

EXAMPLES = Path(__file__).parents[2] / "examples"


def config_file(example, folder):
    """The example without its broker, as a file in `folder`."""
    text = (EXAMPLES / f"{example}.toml").read_text()
    path = folder / "respd.toml"
    path.write_text(text.replace('[mqtt]\nhost = "127.0.0.1"\nport = 1883\n', ""))
    return path


def eventful_day(example, folder, calm_s, between_s):
    """Run 1 has a pause, a fault and a restart, then comes a stop, and run 2 is left open.

    Returns the path of the config.
    """
    path = config_file(example, folder)

    async def scenario():
        bench = Bench(load_config(path))
        stuck = bench.rig.instruments["io"].wiring.stuck
        async with bench.running():
            await asyncio.sleep(calm_s + 0.3)
            await bench.command("r1", "pause")
            await asyncio.sleep(40)
            await bench.command("r1", "resume")
            await asyncio.sleep(between_s)
            stuck["do"] = math.nan
            await asyncio.sleep(30)
            stuck.clear()
            await asyncio.sleep(between_s)
        await asyncio.sleep(20)
        async with bench.running():
            await asyncio.sleep(between_s + 0.3)
            await bench.command("r1", "stop")
            await asyncio.sleep(10)
            await bench.command("r1", "=1+1", id="@SUM(A1);-2\x1b[0m")
            await asyncio.sleep(1)
            await bench.command("r1", "start")
            await asyncio.sleep(between_s)

    run_virtual(scenario())
    return path
