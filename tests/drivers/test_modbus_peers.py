"""Real ports, with each side checked against somebody else's Modbus: pymodbus's and libmodbus."""

import asyncio
import math
import subprocess
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from respd.commissioning.scanning.ports import link_advice
from respd.daemon.hardware import Hardware
from respd.demo.simulation import build_rig
from respd.tasks import background
from respd_drivers.base import DeviceError
from tests.support.configs import MINIMAL, config_from
from tests.support.live import HOST, free_port, program

CHANNELS = """
[devices.io.channels]
do = { table = "input", register = 0, type = "float32", unit = "mg/L" }
swapped = { table = "input", register = 2, type = "float32", order = "CDAB" }
absent = { table = "input", register = 4 }
cold = { table = "holding", register = 0, type = "int16", scale = 0.1, offset = -1.0 }
count = { table = "holding", register = 1, type = "uint32", order = "DCBA" }
air = { table = "coil", register = 0 }
second = { table = "coil", register = 1 }
door = { table = "discrete", register = 0 }
"""


def config_for(folder, protocol, port=0):
    serial = {"host": None, "port": None, "path": "tty"}
    place = serial if protocol == "modbus-rtu" else {"port": port}
    bus = {"protocol": protocol, "timeout_s": 20.0, **place}
    text = MINIMAL.replace("channels.", "#") + CHANNELS
    return config_from(text, folder, {"buses": {"plc": bus}})


@asynccontextmanager
async def connected(config):
    hardware = Hardware(config)
    async with background(hardware.run()):
        yield hardware


async def read_all(hardware):
    readings = await hardware.read(list(hardware.channels), None)
    return {name[3:]: r.flags[0] if r.value is None else r.value for name, r in readings.items()}


@pytest.mark.parametrize(
    ("protocol", "framer"),
    [("modbus-tcp", FramerType.SOCKET), ("modbus-rtu-over-tcp", FramerType.RTU)],
)
async def test_the_driver_against_the_pymodbus_server(tmp_path, protocol, framer):
    tables = (
        [SimData(0, values=[False, True], datatype=DataType.BITS)],
        [SimData(0, values=True, datatype=DataType.BITS)],
        [SimData(0, values=[0xFFCE, 0xA086, 0x0100], datatype=DataType.REGISTERS)],
        [SimData(0, values=[0x4104, 0x28F6, 0x0000, 0x7FC0], datatype=DataType.REGISTERS)],
    )
    port = free_port()
    server = ModbusTcpServer(SimDevice(1, tables), address=(HOST, port), framer=framer)
    await server.serve_forever(background=True)
    try:
        async with connected(config_for(tmp_path, protocol, port)) as hardware:
            before = await read_all(hardware)
            for channel, value in {"io.air": 1, "io.cold": 20.5, "io.count": 70000}.items():
                await hardware.write(channel, value)
            with pytest.raises(DeviceError, match="cold cannot take 4000"):
                await hardware.write("io.cold", 4000)
            after = await read_all(hardware)
    finally:
        await server.shutdown()
    assert before == {
        "do": 8.26,
        "swapped": "not_a_number",
        "absent": "modbus_exception_2",
        "cold": -6,
        "count": 100000,
        "air": 0,
        "second": 1,
        "door": 1,
    }
    assert after == {**before, "air": 1, "cold": 20.5, "count": 70000}


@pytest.mark.parametrize("protocol", ["modbus-tcp", "modbus-rtu"])
async def test_mbpoll_reads_and_writes_the_simulator(tmp_path, protocol):
    rig = build_rig(config_for(tmp_path, protocol), lambda: 0.0)
    rig.instruments["io"].wiring.stuck.update(swapped=20.5)

    async def mbpoll(*options, write=()):
        *link, target = (
            ["-m", "rtu", "-b", 9600, "-P", "none", place["path"]]
            if "path" in place
            else ["-p", place["port"], HOST]
        )
        command = [program("mbpoll"), "-0", "-1", "-o", 10, *link, *options, target, *write]
        done = await asyncio.to_thread(subprocess.run, map(str, command), capture_output=True)
        return done.stdout.split()[-1].decode() if done.returncode == 0 else done.stderr.decode()

    async with rig.serve() as places:
        place = places["plc"]
        assert float(await mbpoll("-t", "3:float", "-B", "-r", 0)) == pytest.approx(5, abs=0.1)
        assert await mbpoll("-t", "3:float", "-r", 2) == "20.5"
        assert "Illegal data address" in await mbpoll("-t", 3, "-r", 9)
        await mbpoll("-t", 0, "-r", 0, write=[1, 0])
        await mbpoll("-t", 4, "-r", 0, write=[215, 0xA086, 0x0100])
    assert rig.plants["r1"].outputs == {"air": 1}
    assert rig.instruments["io"].wiring.written == {
        "air": 1,
        "second": 0,
        "cold": 20.5,
        "count": 1e5,
    }


async def test_a_serial_port_is_exclusive_and_survives_replugging(tmp_path):
    config = config_for(tmp_path, "modbus-rtu")
    rig = build_rig(config, lambda: 0.0)
    rig.instruments["io"].wiring.stuck.update(do=7.5, swapped=math.inf, cold=-3.2)
    async with rig.serve(), connected(config) as hardware, connected(config) as second:
        first = await read_all(hardware)
        assert (first["do"], first["swapped"], first["cold"]) == (7.5, "over_range", -3.2)
        await read_all(second)
        assert "another program has the port" in str(second.silent["io"])
        port = Path(config.buses["plc"].path)
        assert "Stop that program" in link_advice(port, second.silent["io"])

        rig.lines["plc"].unplug()
        assert (await read_all(hardware))["do"] == "no_link"
        rig.lines["plc"].plug_in()
        await asyncio.sleep(1.1)
        assert await read_all(hardware) == first
    assert not (tmp_path / "tty").is_symlink()


def test_the_simulator_never_replaces_a_file(respd, tmp_path):
    text = MINIMAL.replace(
        '"modbus-tcp"\nhost = "127.0.0.1"\nport = 5020', '"modbus-rtu"\npath = "respd.toml"'
    )
    (tmp_path / "respd.toml").write_text(text)
    outcome = respd("sim", tmp_path / "respd.toml")
    assert (outcome.code, "buses.plc.path: cannot make a port" in outcome.err) == (2, True)
    assert (tmp_path / "respd.toml").read_text() == text
