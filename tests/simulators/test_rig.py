import asyncio
import os
from contextlib import contextmanager

import pytest

from respd.daemon.hardware import Hardware
from respd.demo.simulation import build_rig
from respd.physics import units
from respd.tasks import background
from respd_simulators.plants.lss import LssPlant, LssScenario
from respd_simulators.ports import SimulationError
from respd_simulators.wiring import Wiring
from tests.support.configs import MINIMAL, config_from
from tests.support.virtual_time import run_virtual

SERIAL = {"protocol": "modbus-rtu", "host": None, "port": None, "path": "tty"}


def config_with(folder, **bus):
    return config_from(MINIMAL, folder, {"buses": {"plc": {"timeout_s": 20.0, **bus}}})


def rig_with(folder, **bus):
    return build_rig(config_with(folder, **bus), lambda: 0.0)


def shown(value, unit, role):
    plant, wiring = LssPlant({}, LssScenario()), Wiring(lambda: 0.0)
    measure = plant.measure
    plant.measure = lambda asked: value if asked == role else measure(asked)
    wiring.roles["x"] = [(plant, role)]
    return wiring.read("x", unit)


@contextmanager
def pty_linked_at(path):
    near, far = os.openpty()
    try:
        path.symlink_to(os.ttyname(far))
        yield
    finally:
        os.close(near)
        os.close(far)


def test_the_simulators_conversions_undo_respds_for_every_unit():
    back = {unit.name: unit.to_standard(shown(7.0, unit.name, "x")) for unit in units.UNITS}
    assert back == pytest.approx(dict.fromkeys(back, 7.0), rel=1e-5)


@pytest.mark.parametrize(("unit", "in_air"), [("%air", 100), ("%O2", 20.95)])
def test_do_as_saturation(unit, in_air):
    assert shown(9.09, unit, "do") == pytest.approx(in_air, rel=0.003)  # tabled for 20 °C


@pytest.mark.parametrize("protocol", ["modbus-tcp", "modbus-rtu-over-tcp"])
async def test_two_clients_share_a_port_that_is_then_busy_and_at_last_free(tmp_path, protocol):
    async with rig_with(tmp_path, protocol=protocol, port=0).serve() as places:
        config = config_with(tmp_path, protocol=protocol, **places["plc"])
        first, second = Hardware(config), Hardware(config)
        async with background(first.run()), background(second.run()):
            for value in (1, 0):
                await first.write("io.air", value)
                assert (await second.read(["io.air"], None))["io.air"].value == value
        with pytest.raises(SimulationError, match=r"buses\.plc\.port: cannot listen"):
            async with build_rig(config, lambda: 0.0).serve():
                pass
    async with build_rig(config, lambda: 0.0).serve() as again:
        assert again == places


async def test_only_loopback_is_served(tmp_path, monkeypatch):
    monkeypatch.setattr(asyncio.get_running_loop(), "create_server", None)
    with pytest.raises(SimulationError, match=r"buses\.plc\.host: .* use 127\.0\.0\.1"):
        async with rig_with(tmp_path, host="plc.invalid").serve():
            pass


async def test_nothing_is_made_among_real_ports(tmp_path, monkeypatch):
    monkeypatch.setattr("respd_simulators.ports._open_pty", None)
    with pytest.raises(SimulationError, match=r"buses\.plc\.path: .* is for a real port"):
        async with rig_with(tmp_path, **{**SERIAL, "path": "/dev/no-such-port"}).serve():
            pass


async def test_the_link_to_a_pty_in_use_is_left_alone(tmp_path):
    with pty_linked_at(tmp_path / "tty"):
        target = (tmp_path / "tty").readlink()
        with pytest.raises(SimulationError, match=r"buses\.plc\.path: .* in use"):
            async with rig_with(tmp_path, **SERIAL).serve():
                pass
        assert (tmp_path / "tty").readlink() == target


@pytest.mark.parametrize("number_is_reused", [False, True])
async def test_the_link_of_a_killed_simulator_is_replaced(tmp_path, number_is_reused):
    link, rig = tmp_path / "tty", rig_with(tmp_path, **SERIAL)

    async def serve():
        os.utime(link, (0, 0), follow_symlinks=False)
        async with rig.serve():
            assert link.is_char_device()

    with pty_linked_at(link):
        if number_is_reused:
            await serve()
    if not number_is_reused:
        await serve()
    assert not link.is_symlink()


async def test_a_file_that_took_the_links_place_outlives_the_simulator(tmp_path):
    async with rig_with(tmp_path, **SERIAL).serve():
        (tmp_path / "tty").unlink()
        (tmp_path / "tty").write_text("mine")
    assert (tmp_path / "tty").read_text() == "mine"


def test_plants_keep_up_while_nobody_reads(tmp_path):
    async def scenario():
        rig = build_rig(config_with(tmp_path, **SERIAL), asyncio.get_running_loop().time)
        async with rig.serve():
            await asyncio.sleep(100)
            assert rig.plants["r1"].time_s >= 99

    run_virtual(scenario())
