"""The baseline of `load.py`: read each probe once a second with pymodbus, and publish it."""

import asyncio
import json
import struct
import sys
import time
import tomllib
from pathlib import Path

import aiomqtt
from pymodbus.client import AsyncModbusTcpClient


async def poll(modbus, mqtt, name, address, offset_s):
    loop = asyncio.get_running_loop()
    due_s = loop.time() + offset_s
    while True:
        await asyncio.sleep(due_s - loop.time())
        reply = await modbus.read_input_registers(0, count=2, device_id=address)
        (do_mg_l,) = struct.unpack(">f", struct.pack(">2H", *reply.registers))
        await mqtt.publish(f"bare/{name}", json.dumps({"time": time.time(), "do_mg_l": do_mg_l}))
        due_s += 1


async def main(config):
    buses = {n: AsyncModbusTcpClient(b["host"], port=b["port"]) for n, b in config["buses"].items()}
    for bus in buses.values():
        await bus.connect()
    devices = config["devices"]
    async with aiomqtt.Client(config["mqtt"]["host"], config["mqtt"]["port"]) as mqtt:
        await asyncio.gather(
            *(
                poll(buses[device["bus"]], mqtt, name, device["address"], number / len(devices))
                for number, (name, device) in enumerate(devices.items())
            )
        )


if __name__ == "__main__":
    asyncio.run(main(tomllib.loads(Path(sys.argv[1]).read_text())))
