"""Takes the manual's pictures of the page and of a report: `python -m docs.screenshots`.

It doses the tests' simulated rig for a few minutes, and needs Chromium and its driver.
"""

import asyncio
import json
import subprocess
import sys
import tempfile
import time
from io import BytesIO
from pathlib import Path
from uuid import uuid4

from PIL import Image

from respd_simulators.sludge import Liquid
from tests.features.web.served import LAB, UnhurriedLoop
from tests.support.browser import Reader, browser
from tests.support.configs import config_from
from tests.support.fast_node import FastBench
from tests.support.live import HOST, free_port

IMAGES = Path(__file__).resolve().parent / "images"
# The rig gets a true probe, and patience for a computer that is busy with the browser.
RIG = LAB.replace("span = 0.96", "span = 1.0").replace("autostart", "stale_s = 60.0\nautostart")
RUN = {"name": "Influent BODst", "sample": "Return sludge", "operator": "Day shift", "vss_g_l": 2.5}
# Each dose's name, its volume in mL and its COD in mg/L.
EFFLUENT, DAIRY = ("Primary effluent", 200, 700.0), ("Dairy discharge", 100, 2600.0)
DOSES = EFFLUENT, EFFLUENT, DAIRY, EFFLUENT
FIRST_DOSE_S, BETWEEN_DOSES_S, SPEED = 1100, 1300, 50


def save(driver, name, width, height):
    """Save the top of what the browser shows, in few colours to keep the file small."""
    size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    driver.execute_script("document.documentElement.style.overflow = 'hidden'")
    # The charts are drawn again for the new size.
    time.sleep(2)
    picture = Image.open(BytesIO(driver.get_screenshot_as_png())).convert("RGB")
    picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1).save(IMAGES / name, optimize=True)


def photograph_page(driver, port):
    driver.get(f"http://{HOST}:{port}")
    reader = Reader(driver)
    reader.sees("body", "Charts")
    # A real click would leave the pointer over a chart, which then shows its cursor.
    driver.execute_script("arguments[0].click()", driver.find_element("xpath", "//button[.='6 h']"))
    reader.sees("body", "Dairy discharge")
    save(driver, "page.png", 1270, 1422)


async def run_and_photograph(config, driver, port):
    """Give the doses, take the picture of the page, and stop the run."""
    async with FastBench(config, SPEED).running() as bench:

        async def command(cmd, wait_s, **fields):
            payload = json.dumps({"id": uuid4().hex, "cmd": cmd, **fields}).encode()
            bench.node.dispatcher.receive("r1", payload, False, print)
            await asyncio.sleep(wait_s / SPEED)

        await command("start", FIRST_DOSE_S, **RUN)
        for name, volume_ml, cod_mg_l in DOSES:
            bench.rig.plants["r1"].scenario.pumps["sample"] = Liquid(substrate_mg_l=cod_mg_l)
            await command("dose", BETWEEN_DOSES_S, pump="sample", volume_ml=volume_ml, sample=name)
        await asyncio.to_thread(photograph_page, driver, port)
        await command("stop", 60)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, browser(folder := Path(name)) as driver:
        config = config_from(RIG, folder, {"web": {"port": (port := free_port())}})
        with asyncio.Runner(loop_factory=UnhurriedLoop) as runner:
            runner.run(run_and_photograph(config, driver, port))

        (folder / "rig.toml").write_text(RIG)
        report = [sys.executable, "-m", "respd", "report", "rig.toml", "--report", "run.html"]
        subprocess.run(report, cwd=folder, check=True)
        driver.get((folder / "run.html").as_uri())
        save(driver, "report.png", 860, 1290)
