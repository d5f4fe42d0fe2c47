"""The rig of `examples/coen.toml` in virtual time, with a record of what its relays really did."""

import tomllib
from collections import defaultdict
from pathlib import Path

from respd.config import parse_config
from tests.support.configs import merged
from tests.support.node import Bench

EXAMPLES = Path(__file__).parents[2] / "examples"
PUMPS = ("sample", "acetate", "decant")


def analyser_config(folder, changes="", **programs):
    """With `programs` in place of Coen's, if any are given: each a table, or a list of steps."""
    tables = tomllib.loads((EXAMPLES / "coen.toml").read_text())
    del tables["mqtt"]
    tables["node"]["data_dir"] = str(folder / "data")
    tables["respirometers"]["r1"]["poll_s"] = 5.0
    for output in tables["outputs"].values():
        output["verify_s"] = 60
    if programs:
        tables["programs"] = {
            name: {"respirometer": "r1", **({"steps": body} if isinstance(body, list) else body)}
            for name, body in programs.items()
        }
    changes = tomllib.loads(changes) if isinstance(changes, str) else changes
    return parse_config(merged(tables, changes), EXAMPLES)


def dose(volume_ml=100, pump="sample", **keys):
    return {"do": "dose", "pump": pump, "volume_ml": volume_ml, **keys}


def wait(for_s):
    return {"do": "wait", "for_s": for_s}


class Analyser(Bench):
    def __init__(self, config):
        super().__init__(config)
        self.plant, self.io = self.rig.plants["r1"], self.rig.instruments["io"]
        self.plant.longest_step_s = 1.0
        # For each relay: when it left its safe state, and when it came back.
        self.spells = defaultdict(list)
        write = self.io.wiring.write
        self.io.wiring.write = lambda name, value: (write(name, value), self._note(name, value))

    def _note(self, name, value):
        is_safe = value == self.config.outputs[f"io.{name}"].safe
        if not is_safe and name not in self.unsafe():
            self.spells[name].append([self._loop.time(), None])
        elif is_safe and name in self.unsafe():
            self.spells[name][-1][1] = self._loop.time()

    def unsafe(self):
        return {name for name, spells in self.spells.items() if spells and spells[-1][1] is None}

    def true_volume_l(self):
        self.plant.advance(self._loop.time())
        return self.plant.liquor.volume_l

    def pumped_ml(self, pump):
        self.plant.advance(self._loop.time())
        return 1000 * self.plant.liquor.pumped_l.get(pump, 0.0)

    @property
    def state(self):
        return self.node.stations["r1"].reporter.state

    @property
    def alarms(self):
        return {alarm["name"]: alarm for alarm in self.node.stations["r1"].reporter.alarms}

    async def send(self, cmd, **fields):
        return await self.command("r1", cmd, **fields)

    async def must(self, cmd, **fields):
        reply = await self.send(cmd, **fields)
        assert reply["ok"], reply
        return reply

    async def finished(self, within_s=3600, kind="program"):
        await self.until(lambda: self.state[kind] is None, within_s, 1)
        await self.send("status")
        return self.named(f"{kind}_finished")[-1]

    def named(self, name):
        return [r for r in self.records() if name in (r.get("event"), r.get("assay"))]
