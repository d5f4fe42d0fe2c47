"""The unit's two commands as systemd would run them, against a Modbus server that is not ours."""

import socket

from tests.support.configs import MINIMAL
from tests.support.foreign_plc import foreign_plc
from tests.support.live import HOST, PATIENCE_S, free_port, respd_process, wait_until

WITHOUT_BROKER = MINIMAL.replace('[mqtt]\nhost = "127.0.0.1"\nport = 1883\n', "")


def test_safe_waits_its_turn_and_then_needs_no_database(tmp_path, respd, monkeypatch):
    config = tmp_path / "respd.toml"
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
    monkeypatch.setenv("WATCHDOG_USEC", "2000000")
    with foreign_plc() as plc, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(PATIENCE_S)
        plc.air = True
        # With these limits the air goes off at once, and stays off.
        text = WITHOUT_BROKER.replace("5020", str(plc.port)).replace("= 4.0", "= 1.0")
        config.write_text(text.replace("= 6.0", "= 2.0"))
        with respd_process("run", config, output=tmp_path / "daemon"):
            assert systemd.recv(100) == b"READY=1"
            wait_until(lambda: systemd.recv(100) == b"WATCHDOG=1")
            wait_until(lambda: not plc.air)
            refused = respd("safe", config)
            assert (refused.code, "respd is running" in refused.err) == (1, True)
        assert not plc.air  # as SIGKILL left it

        (tmp_path / "data/respd.sqlite3").write_text("ruined")
        config.write_text(text.replace("poll_s", "a_slip"))
        outcome = respd("safe", config)
        assert (outcome.code, outcome.out, plc.air) == (
            0,
            "io.air is safe at 1 (read back)\n",
            True,
        )
    assert (tmp_path / "data/respd.sqlite3").read_text() == "ruined"


def test_a_dead_device_is_named_and_holds_up_no_other(tmp_path, respd):
    dead = f"""
    [buses.dead]
    protocol = "modbus-tcp"
    host = "{HOST}"
    port = {free_port()}
    [devices.gone]
    driver = "modbus-generic"
    bus = "dead"
    address = 1
    channels.pump = {{ table = "coil", register = 0 }}
    [outputs."gone.pump"]
    safe = false
    """
    with foreign_plc() as plc:
        (tmp_path / "respd.toml").write_text(WITHOUT_BROKER.replace("5020", str(plc.port)) + dead)
        outcome = respd("safe", tmp_path / "respd.toml", "--timeout-s", 3)
        assert (outcome.code, plc.air) == (1, True)
    assert "error: gone.pump is not confirmed to be safe: " in outcome.err
    assert not (tmp_path / "data").exists()
