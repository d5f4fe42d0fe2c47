"""The commands as users run them: separate processes, in real time."""

import json
import re
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from tests.support.foreign_plc import RATE_MG_L_H, foreign_plc
from tests.support.live import (
    HOST,
    PATIENCE_S,
    free_port,
    is_listening,
    json_lines,
    mosquitto,
    program,
    respd_process,
    wait_until,
)
from tests.support.stock import minimal_config, mosquitto_sub


def mosquitto_pub(port, **command):
    target = ["-h", HOST, "-p", str(port), "-t", "respd/lab1/r1/cmd", "-q", "1"]
    subprocess.run([program("mosquitto_pub"), *target, "-m", json.dumps(command)], check=True)


def test_the_minimal_config_runs_a_foreign_server_for_stock_mqtt_clients(tmp_path):
    port = free_port()
    with mosquitto(tmp_path, port), mosquitto_sub(tmp_path, port) as heard, foreign_plc() as plc:
        config = minimal_config(tmp_path, plc.port, port)
        with respd_process("run", config, output=tmp_path / "daemon") as daemon:
            rate = wait_until(lambda: heard("r1/rate"), 2 * PATIENCE_S)[0]
            assert rate["r_o2_mg_l_h"] == pytest.approx(RATE_MG_L_H, rel=0.02)

            wait_until(lambda: not plc.air)
            mosquitto_pub(port, id="a1", cmd="stop")
            wait_until(lambda: heard("r1/reply", id="a1", ok=True))
            assert plc.air
            mosquitto_pub(port, id="a2", cmd="start")
            wait_until(lambda: heard("r1/reply", id="a2", ok=True) and not plc.air)

            daemon.terminate()
            assert daemon.wait(5) == 0
        assert plc.air
        wait_until(lambda: heard("status", state="offline"))
    assert json_lines(tmp_path / "daemon.err")[-1]["event"] == "stopped, with all outputs safe"


def test_sim_read_run_watch_and_send_work_together(tmp_path, respd):
    modbus_port, port = free_port(), free_port()
    config = minimal_config(tmp_path, modbus_port, port)
    with mosquitto(tmp_path, port), respd_process("sim", config, output=tmp_path / "sim") as sim:
        wait_until(lambda: is_listening(modbus_port))
        do, air = respd("read", config, "--json").records()
        good = {"quality": "good", "flags": []}
        assert do == {"channel": "io.do", "value": do["value"], "unit": "mg/L", **good}
        assert 0 < do["value"] < 5.1
        assert air["value"] == 0  # reading did not switch it to its safe state

        watching = ["watch", "--config", config, "--samples", "--json"]
        with (
            respd_process(*watching, output=tmp_path / "watch"),
            respd_process("run", config, output=tmp_path / "daemon") as daemon,
        ):

            def seen(**fields):
                return any(fields.items() <= r.items() for r in json_lines(tmp_path / "watch"))

            wait_until(lambda: seen(type="sample", air=1))
            assert respd("send", "r1", "pause", "--port", port).out == "ok\n"
            (status,) = respd("send", "r1", "status", "-c", config, "--json").records()
            assert status["state"]["mode"] == "paused"
            refused = respd("send", "r1", "resmue", "-c", config)
            assert (refused.code, "did you mean 'resume'" in refused.err) == (2, True)

            with respd_process("run", config, output=tmp_path / "second") as second:
                assert second.wait(PATIENCE_S) == 1
            assert "another respd is running" in (tmp_path / "second.err").read_text()

            daemon.kill()
            wait_until(lambda: seen(type="status", state="offline"))
        sim.terminate()
        assert sim.wait(PATIENCE_S) == 0


def test_sigterm_is_prompt_though_neither_device_nor_broker_answers(tmp_path):
    with socket.create_server((HOST, 0)) as deaf:
        config = minimal_config(tmp_path, *[deaf.getsockname()[1]] * 2)
        with respd_process("run", config, output=tmp_path / "daemon") as daemon:
            wait_until(lambda: "alarm_raised" in (tmp_path / "daemon.err").read_text())
            daemon.terminate()
            assert daemon.wait(5) == 1
    assert "error: io.air is not confirmed to be safe" in (tmp_path / "daemon.err").read_text()


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="reads the signal mask from /proc")
def test_a_signal_during_start_up_still_sets_outputs_safe(tmp_path):
    with foreign_plc() as plc:
        config = minimal_config(tmp_path, plc.port, free_port())
        with respd_process("run", config, output=tmp_path / "daemon") as daemon:
            status, errors = Path(f"/proc/{daemon.pid}/status"), tmp_path / "daemon.err"
            wait_until(
                lambda: re.search(r"SigBlk:\s+0+4a07", status.read_text()) or errors.read_text()
            )
            daemon.send_signal(signal.SIGQUIT)
            assert (daemon.wait(PATIENCE_S), plc.air) == (0, True)


def test_commands_say_what_they_cannot_reach(tmp_path, respd):
    port = free_port()
    read = respd("read", minimal_config(tmp_path, port, port))
    assert (read.code, "no_link" in read.out, f"{HOST}:{port}" in read.err) == (1, True, True)
    send = respd("send", "r1", "stop", "--port", port)
    assert (send.code, f"the broker at {HOST}:{port}" in send.err) == (1, True)


def is_alive(pid):
    status = Path(f"/proc/{pid}/status")
    return status.exists() and "zombie" not in status.read_text()


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="finds children through /proc")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_the_demo_prints_rates_and_leaves_no_process_behind(tmp_path, monkeypatch, ending):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    config = minimal_config(tmp_path, free_port(), free_port())
    own = ["--scenario", config] if ending == signal.SIGINT else []
    with respd_process("demo", "--speed", 100, *own, output=tmp_path / "demo") as demo:
        wait_until(lambda: re.search(r"r_o2 [\d.]+ ± ", (tmp_path / "demo").read_text()))
        assert re.search(r"send r1 stop --port \d+", (tmp_path / "demo").read_text())
        listed = subprocess.run(
            [program("pgrep"), "-P", str(demo.pid)], capture_output=True, check=True
        )
        (broker,) = listed.stdout.split()
        demo.send_signal(ending)
        assert demo.wait(PATIENCE_S) == (0 if ending == signal.SIGINT else -ending)
    wait_until(lambda: not is_alive(int(broker)))
    if ending == signal.SIGINT:
        assert (tmp_path / "demo.err").read_text() == ""
        assert not list(tmp_path.glob("respd-demo-*"))
        assert not (tmp_path / "data").exists()
