"""CPU time and peak memory of `respd export`, for a trace and for one ten times as long."""

import os
import subprocess
import sys
import tempfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

from benchmarks.tables import print_table  # noqa: E402
from respd.config import load_config  # noqa: E402
from respd.store.database import Batch, Database, SampleRow  # noqa: E402
from respd.store.reading import time_label  # noqa: E402

ROWS = 10_000
FIELDS = {"do_mg_l": 5.01, "air": 1, "phase": "aerate", "quality": "good", "flags": []}


def store(folder, rows):
    (path := folder / "respd.toml").write_text((ROOT / "examples/lss.toml").read_text())
    (data_dir := load_config(path).data_dir).mkdir(parents=True)
    with closing(Database(data_dir)) as database:
        for start in range(0, rows, 1000):
            times = {
                t: time_label(datetime.fromtimestamp(t, UTC)) for t in range(start, start + 1000)
            }
            database.write(Batch(samples=[SampleRow("r1", *t, FIELDS) for t in times.items()]))
    return path


def cost(config, name):
    command = "-m", "respd", "export", config, "--what", "samples", "--out", config.with_name(name)
    child = subprocess.Popen([sys.executable, *command], stderr=subprocess.DEVNULL)
    _, child.returncode, usage = os.wait4(child.pid, 0)
    assert child.returncode == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss


def main():
    with tempfile.TemporaryDirectory() as short, tempfile.TemporaryDirectory() as long:
        configs = store(Path(short), ROWS), store(Path(long), 10 * ROWS)
        rows = []
        for name in ("a.csv", "a.xlsx"):
            costs = zip(*(cost(config, name) for config in configs), strict=True)
            rows.append([name[2:], *(f"{more / less:.2f}" for less, more in costs)])
    print_table(f"{10 * ROWS:,} samples over {ROWS:,}", ["Format", "CPU time", "Peak memory"], rows)


if __name__ == "__main__":
    main()
