"""Real processes and Mosquitto: no broker at first, then `kill -9` at random moments."""

import json
import os
import random
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

from tests.support import live
from tests.support.node import stored_records
from tests.support.stock import minimal_config, mosquitto_sub

# Every short cycle gives a record, good or not.
HURRIED = "poll_s = 0.02\nrise_s = 0.1\ndecline_s = 0.2"


@pytest.mark.parametrize("kills", [3, pytest.param(50, marks=pytest.mark.soak)])
def test_a_subscriber_gets_every_seq(tmp_path, kills):
    modbus_port, port, draw = live.free_port(), live.free_port(), random.Random(kills)
    config = minimal_config(tmp_path, modbus_port, port)
    config.write_text(config.read_text().replace("poll_s = 1.0", HURRIED))
    node = SimpleNamespace(data_dir=tmp_path / "data")

    def daemon():
        return live.respd_process("run", config, output=tmp_path / "daemon")

    def logged(event):
        return sum(line["event"] == event for line in live.json_lines(tmp_path / "daemon.err"))

    with live.respd_process("sim", config, output=tmp_path / "sim"):
        with daemon():
            live.wait_until(lambda: logged("rate") >= 3)
        with live.mosquitto(tmp_path, port), mosquitto_sub(tmp_path, port) as heard:
            ping = ["-h", live.HOST, "-p", str(port), "-t", "respd/lab1/ping", "-m", "{}"]
            publish = [live.program("mosquitto_pub"), *ping]
            live.wait_until(lambda: subprocess.run(publish, check=True) and heard("ping"))
            for _ in range(kills):
                with daemon():
                    live.wait_until(lambda: logged("running"))
                    time.sleep(draw.choice([0.01, 0.1, 1.5]) * draw.random())
            with daemon() as last:
                live.wait_until(lambda: logged("rate") and logged("connected to the broker"))
                last.terminate()
                assert last.wait(10) == 0
            stored = stored_records(node)

            def received():
                return {json.dumps(r) for kind in ("rate", "event") for r in heard(f"r1/{kind}")}

            with daemon():
                live.wait_until(lambda: received() >= {json.dumps(record) for record in stored})
            seqs = [json.loads(record)["seq"] for record in received()]
    assert [record["seq"] for record in stored] == list(range(1, len(stored) + 1))
    assert len(seqs) == len(set(seqs))
    assert sum(record.get("event") == "booted" for record in stored) > 1


def test_a_log_that_nobody_reads_stops_no_cycle_and_no_exit(tmp_path):
    modbus_port = live.free_port()
    config = minimal_config(tmp_path, modbus_port, live.free_port())
    config.write_text(config.read_text().replace("poll_s = 1.0", HURRIED))
    node = SimpleNamespace(data_dir=tmp_path / "data")
    unread, full = os.pipe()
    os.set_blocking(full, False)
    os.write(full, bytes(1 << 20))
    os.set_blocking(full, True)
    search = os.pathsep.join(str(live.ROOT / part) for part in (".", "drivers", "simulators"))
    command = [sys.executable, "-m", "respd", "run", config]
    with (
        live.respd_process("sim", config, output=tmp_path / "sim"),
        subprocess.Popen(command, stderr=full, env={**os.environ, "PYTHONPATH": search}) as daemon,
    ):
        try:
            mark = node.data_dir / "respd.seq"
            live.wait_until(lambda: mark.exists() and len(stored_records(node, "rate")) >= 2)
            daemon.terminate()
            assert daemon.wait(10) == 0
        finally:
            daemon.kill()
            os.close(unread)
            os.close(full)
