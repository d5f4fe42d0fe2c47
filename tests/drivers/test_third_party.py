import shutil
import socket
import threading
import tomllib
from pathlib import Path

import pytest

from tests.support.live import HOST

EXAMPLE = Path(__file__).parents[2] / "examples/third-party-driver"
CONFIG = """
node.name = "n"
buses.line = {{ protocol = "tcp", host = "127.0.0.1", port = {port}, timeout_s = 20 }}
devices.t = {{ driver = "{driver}", bus = "line" }}
"""


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    """What installing the example would leave behind, and a second driver that is broken."""
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    ((group, entries),) = project["entry-points"].items()
    lines = [f"[{group}]", *map(" = ".join, entries.items()), "broken = no_such_module:Driver"]
    (metadata := tmp_path / "example_thermometer-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: example-thermometer\n")
    (metadata / "entry_points.txt").write_text("\n".join(lines))
    shutil.copy(EXAMPLE / "example_thermometer.py", tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


def test_the_example_driver_is_found_read_and_traced(tmp_path, respd):
    def thermometer():
        with server.accept()[0] as connection:
            connection.sendall(b"T=21.5\r\n" if connection.recv(9) == b"T?\r" else b"")

    with socket.create_server((HOST, 0)) as server:
        server.settimeout(20)
        text = CONFIG.format(port=server.getsockname()[1], driver="example-thermometer")
        (tmp_path / "c.toml").write_text(text)
        (thread := threading.Thread(target=thermometer)).start()
        outcome = respd("read", tmp_path / "c.toml", "--trace")
        thread.join()
    assert outcome.out.splitlines()[-1].split() == [
        "t.temperature",
        "21.5",
        "°C",
        "good",
        "example-thermometer",
    ]
    assert [line[8:] for line in outcome.err.splitlines()] == [
        r"line > 'T?\r'",
        r"line < 'T=21.5\r\n'",
    ]


def test_a_driver_that_cannot_be_loaded_is_a_config_error(tmp_path, respd):
    (tmp_path / "c.toml").write_text(CONFIG.format(port=1, driver="broken"))
    outcome = respd("check", tmp_path / "c.toml")
    assert outcome.code == 2
    assert "devices.t.driver: no_such_module:Driver cannot be loaded" in outcome.err
