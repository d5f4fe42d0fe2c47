"""Real ports, real brokers and real processes, all on loopback."""

import asyncio
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

import pytest

from respd.config import MqttSettings
from respd.demo.session import run_demo
from respd.mqtt.operator import open_operator

ROOT = Path(__file__).parents[2]
HOST = "127.0.0.1"
PATIENCE_S = 60


def free_port():
    with socket.create_server((HOST, 0)) as server:
        return server.getsockname()[1]


def wait_until(condition, within_s=PATIENCE_S):
    deadline = time.monotonic() + within_s
    while not (outcome := condition()):
        assert time.monotonic() < deadline, f"not within {within_s} s"
        time.sleep(0.02)
    return outcome


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def program(name):
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    return found or pytest.skip(f"{name} is not installed")


@contextmanager
def process(*arguments, output):
    """A child whose standard output goes to the file `output`, and its errors to `output`.err."""
    search = [ROOT, ROOT / "drivers", ROOT / "simulators"]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, search))}
    with output.open("wb") as out, output.with_suffix(".err").open("wb") as err:
        child = subprocess.Popen(
            list(map(str, arguments)), stdout=out, stderr=err, cwd=output.parent, env=environment
        )
    try:
        yield child
    finally:
        child.kill()
        child.wait()


def respd_process(*arguments, output):
    return process(sys.executable, "-m", "respd", *arguments, output=output)


def json_lines(path):
    """The complete lines of a file that is still being written."""
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]]


@contextmanager
def mosquitto(folder, port):
    (folder / "mosquitto.conf").write_text(
        f"listener {port} {HOST}\nallow_anonymous true\nmax_queued_messages 0\n"
    )
    with process(program("mosquitto"), "-c", "mosquitto.conf", output=folder / "broker") as broker:
        wait_until(lambda: is_listening(port))
        yield broker


class Subscriber:
    """Hears everything below one node, and can send it commands."""

    def __init__(self, operator, node):
        self._operator, self._node = operator, node
        self.heard = []

    async def next(self, kind, **fields):
        """The body of the next message on a topic ending in `kind` that has these fields."""
        async with asyncio.timeout(PATIENCE_S):
            while True:
                self.heard.append(message := await self._operator.receive())
                if message.kind == kind and fields.items() <= message.body.items():
                    return message.body

    def bodies(self, *kinds):
        return [message.body for message in self.heard if message.kind in kinds]

    async def publish(self, respirometer, payload, retain=False):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload)
        topic = f"respd/{self._node}/{respirometer}/cmd"
        await self._operator._client.publish(topic, payload, qos=1, retain=retain)

    async def ask(self, respirometer, payload):
        await self.publish(respirometer, payload)
        return await self.next("reply")


@asynccontextmanager
async def subscriber(port, node="lab1"):
    async with open_operator(MqttSettings(host=HOST, port=port)) as operator:
        below = ("sample", "rate", "result", "event", "state", "alarms", "reply")
        await operator.subscribe(node, ["status", "meta", *(f"+/{kind}" for kind in below)])
        yield Subscriber(operator, node)


async def run_live(config, speed, is_enough):
    """Run a config over real Modbus and MQTT, on free ports, until `is_enough(records)`.

    Returns every rate, result and event that a subscriber received. The daemon's database stays
    in `config.data_dir`.
    """
    stop, records = asyncio.Event(), []

    def hear(message):
        if message.kind not in ("meta", "status"):
            records.append(message.body)
            if is_enough(records):
                stop.set()

    await run_demo(config, speed, PATIENCE_S, stop, lambda broker: None, hear)
    assert is_enough(records), f"not within {PATIENCE_S} s"
    return records
