"""The time to draw a month of 1 Hz samples, beside an hour, and what polls feel of it."""

import json
import sys
import tempfile
import time
import urllib.request
from contextlib import closing
from itertools import pairwise
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.tables import print_table
from respd.store.database import Database
from tests.support import live
from tests.support.browser import browser
from tests.support.configs import MINIMAL

MONTH_S = 30 * 86400
TIMES = "WITH RECURSIVE t(s) AS (SELECT ?1 UNION ALL SELECT s + ?2 FROM t WHERE s < ?3)"
LABEL = "strftime('%Y-%m-%dT%H:%M:%fZ', s, 'unixepoch')"
# Resolves once the hint below the charts says what was drawn, and the next frame is painted.
DRAW = """
const [text, done] = [arguments[0], arguments[1]], began = performance.now();
const hint = document.getElementById("hint");
hint.replaceChildren();
const painted = () => requestAnimationFrame(() => done(performance.now() - began));
new MutationObserver(painted).observe(hint, { childList: true });
[...document.querySelectorAll("#spans button")].find((b) => b.textContent === text).click();
"""


def store_month(folder):
    """With a rate every 10 s, as LFS gives."""
    folder.mkdir()
    now = int(time.time())
    sample = "json_object('do_mg_l', 4 + s % 300 / 150.0, 'air', s % 300 < 60, 'phase', 'decline')"
    rate = "json_object('type', 'rate', 'clock_s', s, 'r_o2_mg_l_h', 40 + s % 86400 / 9000.0, "
    rate += "'quality', 'good', 'flags', json('[]'), 'rest', hex(zeroblob(300)))"
    with closing(Database(folder)) as database, database.connection as connection:
        connection.execute(
            f"{TIMES} INSERT INTO samples SELECT 'r1', s, {LABEL}, {sample} FROM t",
            (now - MONTH_S, 1, now),
        )
        connection.execute(
            f"{TIMES} INSERT INTO records SELECT NULL, 'r1', 'rate', {LABEL}, {rate} FROM t",
            (now - MONTH_S, 10, now),
        )


def main():
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), live.free_port()
        text = MINIMAL.replace("5020", str(live.free_port())).replace("1883", str(live.free_port()))
        (config := folder / "respd.toml").write_text(
            f"{text.replace('poll_s = 1.0', 'poll_s = 0.1')}[web]\nport = {port}\n"
        )
        store_month(folder / "data")
        url, rows = f"http://{live.HOST}:{port}", []
        with (
            live.respd_process("sim", config, output=folder / "sim"),
            live.respd_process("run", config, output=folder / "daemon"),
            browser(folder) as page,
        ):
            live.wait_until(lambda: live.is_listening(port))
            page.get(url)
            time.sleep(3)
            for span in ("1 h", "30 d"):
                draws_ms, began_s = [], time.time()
                for _ in range(5):
                    page.execute_async_script(DRAW, "1 d")
                    time.sleep(0.2)
                    draws_ms.append(page.execute_async_script(DRAW, span))
                with urllib.request.urlopen(
                    f"{url}/api/r1/history?from_s={began_s}&to_s={time.time()}"
                ) as reply:
                    times = [sample["clock_s"] for sample in json.load(reply)["samples"]]
                late_ms = max(1000 * (b - a - 0.1) for a, b in pairwise(times))
                rows.append((span, max(draws_ms), late_ms))
    cells = [
        [span, f"{ms:.0f}", f"{ms / rows[0][1]:.1f}", f"{late:.0f}"] for span, ms, late in rows
    ]
    print_table("Worst of five draws", ["Span", "ms", "Times an hour", "Latest poll, ms"], cells)
    sys.exit(int(rows[-1][1] >= 1000 or rows[-1][2] >= 50))


if __name__ == "__main__":
    main()
