"""Stopping works with no broker, a wrong config, an unusable folder or a second node."""

import asyncio
import socket
import threading
from contextlib import ExitStack, asynccontextmanager, closing, contextmanager
from dataclasses import replace

import pytest

from respd.base.errors import RespdError
from respd.clock import Clock
from respd.config import MqttSettings, load_config
from respd.daemon.commands.local import SOCKET_NAME
from respd.daemon.node import open_node, run_daemon
from respd.store.database import FolderInUseError, claim_folder
from tests.support.configs import MINIMAL, config_from
from tests.support.foreign_plc import foreign_plc
from tests.support.live import HOST, free_port, mosquitto, subscriber, wait_until
from tests.support.node import stored_records

BROKER = '[mqtt]\nhost = "127.0.0.1"\nport = 1883\n'


@asynccontextmanager
async def daemon(config):
    stop = asyncio.Event()
    running = asyncio.create_task(run_daemon(config, stop, Clock()))
    try:
        yield
    finally:
        stop.set()
        await running


@contextmanager
def daemon_in_a_thread(config):
    leave = threading.Event()

    async def run():
        async with daemon(config):
            await asyncio.to_thread(leave.wait)

    thread = threading.Thread(target=lambda: asyncio.run(run()))
    thread.start()
    try:
        yield
    finally:
        leave.set()
        thread.join()


@pytest.mark.parametrize(("depth", "has_broker"), [("", False), ("deep" * 40, True)])
def test_send_reaches_a_daemon_without_a_broker_or_a_sound_config(
    tmp_path, respd, depth, has_broker
):
    path = tmp_path / depth / "respd.toml"
    (folder := path.parent / "data").mkdir(parents=True)
    (folder / SOCKET_NAME).touch()  # as a kill leaves it
    with foreign_plc() as plc:
        broker = BROKER.replace("1883", str(free_port())) if has_broker else ""
        text = MINIMAL.replace(BROKER, broker).replace("5020", str(plc.port))
        text = text.replace("= 4.0", "= 1.0").replace("= 6.0", "= 2.0")
        path.write_text(text + "[commands]\nallow = ['stop']\n")
        with daemon_in_a_thread(load_config(path)):
            wait_until(lambda: (folder / SOCKET_NAME).is_socket())
            wait_until(lambda: plc.air)
            wait_until(lambda: not plc.air)
            assert (folder / SOCKET_NAME).stat().st_mode & 0o777 == 0o600
            path.write_text(text.replace("poll_s = 1.0", "poll_s = 1,0").replace("host", "hots"))
            assert "not_allowed" in respd("send", "r1", "pause", "--config", path).err
            outcome = respd("send", "r1", "stop", "--config", path)
            assert (outcome.code, plc.air) == (0, True)
            assert respd("backup", path, tmp_path / "copy.sqlite3").code == 0
    assert not (folder / SOCKET_NAME).exists()
    if not has_broker:
        assert "no daemon is running there" in respd("send", "r1", "stop", "--config", path).err


async def test_a_client_that_misbehaves_holds_up_neither_commands_nor_the_exit(tmp_path_factory):
    with foreign_plc() as plc:
        config = config_from(MINIMAL, tmp_path_factory.mktemp("n"), f"buses.plc.port = {plc.port}")
        address = str(config.data_dir / SOCKET_NAME)
        with socket.socket(socket.AF_UNIX) as silent:
            async with daemon(config):
                await asyncio.to_thread(wait_until, lambda: silent.connect_ex(address) == 0)
                for request, expected in [
                    (b"\xff\n{}\n", b""),
                    (b"r1\nstop\n", b"malformed"),
                    (b'r1\n{"id": 1, "cmd": "stop"}\n', b'"ok":true'),
                ]:
                    reader, writer = await asyncio.open_unix_connection(address)
                    with closing(writer):
                        writer.write(request)
                        assert expected in await reader.read()


@pytest.mark.parametrize("fault", ["a file", "no lock", "in use"])
async def test_outputs_go_safe_with_an_unusable_folder_unless_a_daemon_holds_it(tmp_path, fault):
    with foreign_plc() as plc, claim_folder(tmp_path / "in use"):
        (tmp_path / "a file").touch()
        (tmp_path / "no lock/respd.lock").mkdir(parents=True)
        changes = {"buses": {"plc": {"port": plc.port}}, "node": {"data_dir": fault}}
        with pytest.raises(RespdError, match=r"node\.data_dir") as refusal:
            async with open_node(config_from(MINIMAL, tmp_path, changes), Clock()):
                pass
        assert plc.air == (fault != "in use")
        assert isinstance(refusal.value, FolderInUseError) == (fault == "in use")


@pytest.mark.parametrize("folder", ["used", "new", "in use"])
def test_outputs_go_safe_with_a_wrong_config_if_a_daemon_may_have_left_them(
    tmp_path, respd, folder
):
    path = tmp_path / "respd.toml"
    with foreign_plc() as plc, ExitStack() as daemons:
        path.write_text(MINIMAL.replace("5020", str(plc.port)).replace("poll_s", "pol_s"))
        if folder != "new":
            daemons.enter_context(claim_folder(tmp_path / "data"))
        if folder == "used":
            daemons.close()
        outcome = respd("run", path)
        assert (outcome.code, plc.air) == (2, folder == "used")
        assert "pol_s" in outcome.err


async def test_two_nodes_of_one_name_both_stop_and_neither_starts(tmp_path):
    with foreign_plc() as one, foreign_plc() as other, mosquitto(tmp_path, port := free_port()):
        first, second = (
            replace(
                config_from(MINIMAL, tmp_path / str(plc.port), f"buses.plc.port = {plc.port}"),
                mqtt=MqttSettings(host=HOST, port=port),
            )
            for plc in (one, other)
        )
        async with subscriber(port) as operator, daemon(first):
            await operator.next("status", state="online")
            async with daemon(second):
                for _ in range(2):
                    await operator.next("event", event="alarm_raised", alarm="duplicate_node")
                for cmd, error in (("stop", None), ("start", "duplicate_node")):
                    await operator.publish("r1", {"id": cmd, "cmd": cmd})
                    for _ in range(2):
                        assert (await operator.next("reply", id=cmd)).get("error") == error
            await operator.next("event", event="alarm_cleared", alarm="duplicate_node")
            assert (await operator.ask("r1", {"id": "start", "cmd": "start"}))["ok"]
    for config in (first, second):
        assert "stopped" in [event["event"] for event in stored_records(config, "event")]
