"""The page and its routes, served by a daemon that runs beside its simulators."""

import json
import re
import socket
import sqlite3
from base64 import b64encode
from contextlib import closing
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from aiohttp.test_utils import make_mocked_request
from selenium.webdriver.common.by import By

from respd.features.web.access import Gate
from respd.features.web.settings import WebSettings
from respd.store.database import FILE_NAME, Batch, Database, SampleRow
from respd.store.history import MOST_SAMPLES, read_history
from respd.store.reading import time_label
from respd.store.schema import APPLICATION_ID, STEPS
from tests.features.web import served
from tests.support import live
from tests.support.browser import Reader, browser
from tests.support.configs import MINIMAL

HURRIED = "poll_s = 0.1\nrise_s = 1\ndecline_s = 2"
STATUS = {"id": 3, "cmd": "status"}
ALARMING = "[alarms.low_do]\nbelow_mg_l = 20.0\ndelay_s = 0\n"


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    """Its port is taken at first, which must not keep it from cycling."""
    folder, modbus, port = tmp_path_factory.mktemp("node"), live.free_port(), live.free_port()
    text = re.sub(r"\[mqtt\].*?1883", "", MINIMAL, flags=re.DOTALL).replace("5020", str(modbus))
    config = folder / "respd.toml"
    config.write_text(f"{text.replace('poll_s = 1.0', HURRIED)}{ALARMING}[web]\nport = {port}\n")
    with (
        socket.create_server((live.HOST, port)) as squatter,
        live.respd_process("sim", config, output=folder / "sim"),
        live.respd_process("run", config, output=folder / "daemon") as daemon,
    ):
        log = folder / "daemon.err"
        live.wait_until(
            lambda: "cannot be served" in log.read_text() and '"rate"' in log.read_text()
        )
        squatter.close()
        live.wait_until(lambda: live.is_listening(port))
        token = (folder / "data/web.token").read_text()
        yield SimpleNamespace(url=f"http://{live.HOST}:{port}", token=token, daemon=daemon)
        assert token not in log.read_text()
        assert (folder / "data/web.token").stat().st_mode & 0o077 == 0


def fetch(node, path, command=None, **headers):
    status, _, content = served.fetch(node.url + path, command, **headers)
    return status, content.decode()


def test_routes_and_then_a_browser(node, tmp_path):
    stop, bearer = {"id": 1, "cmd": "stop"}, f"Bearer {node.token}"
    assert fetch(node, "/health") == (200, '{"ok":true,"problems":[]}')
    metrics = fetch(node, "/metrics")[1]
    assert 'respd_running{respirometer="r1"} 1.0' in metrics
    assert all(
        re.fullmatch(r"# HELP \w+ .+|# TYPE \w+ gauge|\w+(\{.+\})? [-+\d.e]+", line)
        for line in metrics.splitlines()
    )
    assert fetch(node, "/api/r1/cmd", stop, Authorization="Bearer wrong")[0] == 401
    assert (
        fetch(node, "/api/r1/cmd", stop, Authorization=bearer, Origin="http://other.test")[0] == 403
    )
    assert fetch(node, "/api/state", Host="other.test")[0] == 403
    assert fetch(node, "/api/r1/history?from_s=nan&to_s=1")[0] == 400
    note = {"id": 2, "cmd": "note", "text": "<img src=x id=injected>"}
    assert json.loads(fetch(node, "/api/r1/cmd", note, Authorization=bearer)[1])["ok"]

    with browser(tmp_path) as driver:
        page = Reader(driver)
        driver.get(node.url)
        first = page.sees(".figure", r"-?[\d.]+ ± [\d.]+")[0]
        page.sees(".tile.main .figure", rf"^(?!{re.escape(first)})-?[\d.]+ ± ")
        page.sees("#events", "<img src=x id=injected>")
        assert not driver.find_elements(By.ID, "injected")
        assert driver.get_log("browser") == []

        page.press("acknowledge")
        page.answer(token=node.token)
        page.sees("#alarms", "acknowledged")

        # A value that is refused stays in the form, with the reason.
        page.follow("Settings")
        page.type(do_low_mg_l=6.2, do_high_mg_l=7).send_keys("\n")
        page.sees("form", r"(?s)The config has 4\..*The config has 6\.")
        driver.find_element(By.NAME, "renewal").send_keys("refill")
        page.click(".savebar button")
        page.sees(".savebar", r"(?s)need other signals.*Not saved: Renewal")
        status = json.loads(fetch(node, "/api/r1/cmd", STATUS, Authorization=bearer)[1])
        assert status["changed_settings"] == {"do_low_mg_l": 6.2, "do_high_mg_l": 7}

        page.follow("Live")
        page.press("stop")
        page.sees("h1", "stopped")
        assert json.loads(fetch(node, "/api/state")[1])["units"]["r1"]["state"]["mode"] == "stopped"

        node.daemon.terminate()
        page.sees("#banner", "No link to respd")
        assert node.daemon.wait(10) == 0


@pytest.mark.parametrize(
    ("authorization", "status"),
    [
        ("", 401),
        ("Bearer a-long-secret", 200),
        (f"Basic {b64encode(b'x:a-long-secret').decode()}", 200),
        ("Basic é", 401),
    ],
)
async def test_off_loopback_everything_needs_the_token(authorization, status):
    async def handler(_):
        return SimpleNamespace(status=200, headers={})

    gate = Gate(WebSettings(host="0.0.0.0", names=["rig.lab"]), "a-long-secret")
    request = make_mocked_request(
        "GET", "/health", {"Host": "rig.lab:80", "Authorization": authorization}
    )
    assert (await gate.check(request, handler)).status == status


def label(time_s):
    return time_label(datetime.fromtimestamp(time_s, UTC))


def test_a_long_history_is_thinned_evenly_from_a_database_of_the_first_schema(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as old:
        old.executescript(
            f"{STEPS[0]} PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = 1;"
        )
        event = {"event": "old", "seq": 1, "time": "1970-01-01T01:00:00.000Z"}
        old.execute(
            "INSERT INTO records VALUES (1, 'r1', 'event', ?, ?)",
            (event["time"], json.dumps(event)),
        )
        old.commit()
    with closing(Database(tmp_path)) as database:
        database.write(
            Batch(samples=[SampleRow("r1", t, label(t), {"air": t % 5}) for t in range(20000)])
        )
    found = read_history(tmp_path, "r1", 0, 20000, label)
    assert (found["is_thinned"], found["others"]) == (True, [{**event, "clock_s": 3600}])
    assert 0.9 * MOST_SAMPLES < len(found["samples"]) <= MOST_SAMPLES
    assert {sample["air"] for sample in found["samples"]} == {0, 1, 2, 3, 4}
