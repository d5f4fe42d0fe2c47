"""The smallest config as a file, and Mosquitto's own subscriber."""

import json
from contextlib import contextmanager

from tests.support.configs import MINIMAL
from tests.support.live import HOST, process, program


def minimal_config(folder, modbus_port, mqtt_port):
    text = MINIMAL.replace("5020", str(modbus_port)).replace("1883", str(mqtt_port))
    (folder / "respd.toml").write_text(text)
    return folder / "respd.toml"


@contextmanager
def mosquitto_sub(folder, port):
    """Yields a function that lists the bodies received so far on a topic below the node."""
    command = [
        program("mosquitto_sub"),
        "-h",
        HOST,
        "-p",
        port,
        "-t",
        "respd/lab1/#",
        "-v",
        "-q",
        1,
    ]
    output = folder / "subscriber"

    def heard(topic, **fields):
        lines = (line.split(" ", 1) for line in output.read_text().split("\n")[:-1])
        bodies = [json.loads(body) for name, body in lines if name == f"respd/lab1/{topic}"]
        return [body for body in bodies if fields.items() <= body.items()]

    with process(*command, output=output):
        yield heard
