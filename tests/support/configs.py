"""The smallest complete config, and ways to vary it."""

import tomllib

from respd.config import parse_config

MINIMAL = """
[node]
name = "lab1"
data_dir = "data"

[mqtt]
host = "127.0.0.1"
port = 1883

[buses.plc]
protocol = "modbus-tcp"
host = "127.0.0.1"
port = 5020

[devices.io]
driver = "modbus-generic"
bus = "plc"
address = 1
channels.do = { table = "input", register = 0, type = "float32", order = "ABCD", unit = "mg/L" }
channels.air = { table = "coil", register = 0 }

[outputs."io.air"]
safe = true

[respirometers.r1]
principle = "lss"
volume_l = 2.0
poll_s = 1.0
do_low_mg_l = 4.0
do_high_mg_l = 6.0
signals = { do = "io.do", air = "io.air" }
"""
PUMP_LOOP = """
[devices.plant]
driver = "modbus-generic"
bus = "plc"
address = 2
channels.level = { table = "input", register = 0, type = "float32", order = "ABCD" }
channels.pump = { table = "coil", register = 0 }

[outputs."plant.pump"]
safe = false

[loops.feed]
output = "plant.pump"
min = 0
max = 1
fallback = 0
inputs.level = { channel = "plant.level", stale_s = 600, min = 0, max = 10 }
blocks.on = { kind = "threshold", of = "level", high_above = 5, low_below = 4 }
"""


def merged(tables, changes):
    """`tables` with `changes` laid over them. A change to `None` removes the key."""
    result = dict(tables)
    for key, value in changes.items():
        if value is None:
            del result[key]
        elif isinstance(value, dict):
            result[key] = merged(result.get(key, {}), value)
        else:
            result[key] = value
    return result


def config_from(text, folder, changes=""):
    """The config in `text` without its broker, with `changes` (TOML or a dict) laid over it."""
    changes = tomllib.loads(changes) if isinstance(changes, str) else changes
    tables = {key: table for key, table in tomllib.loads(text).items() if key != "mqtt"}
    return parse_config(merged(tables, changes), folder)
