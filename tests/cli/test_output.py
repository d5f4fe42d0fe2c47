import os
import subprocess
import sys

import pytest

from respd.base.fields import Field, Fields
from respd.cli.records import format_record, print_records
from respd.principles.common.fields import KLA, PROBE_TAU, R_ENDO, R_EXO, R_O2, S_STAR, SOUR
from respd.report.values import format_value


@pytest.mark.parametrize(
    ("value", "sd", "text"),
    [(41.834, 0.123, "41.83 ± 0.12"), (1234.5, 250.0, "1234 ± 250"), (None, None, "-")],
)
def test_a_value_is_rounded_to_its_uncertainty(value, sd, text):
    assert format_value(value, sd) == text


def test_a_live_rate_is_one_line():
    rate = {
        "type": "rate",
        "time": "2026-12-17T10:03:12.400Z",
        "respirometer": "[red]r1\x1b",
        "r_o2_mg_l_h": 41.8,
        "r_o2_sd": 0.1,
        "kla_per_h": None,
        "quality": "uncertain",
        "flags": ["curvature"],
    }
    assert format_record(rate, Fields(R_O2, KLA)) == (
        "2026-12-17 10:03:12Z  [red]r1   r_o2 41.80 ± 0.10 mg/L/h  uncertain (curvature)"
    )


def test_a_sour_is_shown_however_little_room_there_is(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    fields = [R_O2, R_ENDO, R_EXO, KLA, S_STAR, PROBE_TAU, SOUR]
    rate = {"type": "rate", "time_s": 0.0, "quality": "good", "flags": []}
    rate |= {field.name: 42.0 for field in fields} | {field.sd: 0.1 for field in fields}
    print_records([rate], Fields(*fields))
    printed = capsys.readouterr()
    assert printed.out.split()[:3] == ["time", "r_o2", "sour"]
    assert "probe_tau" in printed.err
    assert "sour 42.00 ± 0.10 mg/g VSS/h" in format_record(rate, Fields(*fields))


def test_a_count_has_no_unit(capsys):
    rate = {"type": "rate", "time_s": 0.0, "r_o2_mg_l_h": 42.0, "points": 45, "quality": "good"}
    print_records([rate], Fields(R_O2, Field("points", "1", "Readings", "")))
    assert capsys.readouterr().out.splitlines()[1].split() == ["s", "mg/L/h"]


def test_a_closed_pipe_ends_the_command_quietly(tmp_path):
    path = tmp_path / "run.csv"
    path.write_text("time_s,do_mg_l\n0,7\n1,6\n2,5\n")
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "respd", "analyze", path, "--principle=lss", "--slope=all"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_figure_does_not_borrow_the_uncertainty_of_one_that_begins_alike(capsys):
    figures = {"s_b_mg_l": 52.0, "s_b_sd": 3.0, "s_b_used_s": 840.0}
    record = {"type": "result", "time_s": 0.0, "assay": "a", "quality": "good", "flags": []}
    peak = Field("s_b_used_s", "s", "Length of the peak", "")
    fields = Fields(peak, Field("s_b_mg_l", "mg/L", "Ready COD", "", "s_b_sd"))
    print_records([record | figures], fields)
    rows = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert rows[2:5] == ["Length of the peak 840 s", "Ready COD 52.0 ± 3.0 mg/L", "quality: good"]
