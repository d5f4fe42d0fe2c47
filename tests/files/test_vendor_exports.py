"""Real exports against their reference values, as logged and as spreadsheets save them again."""

import csv
import io
import re

import numpy as np
import openpyxl
import pytest

from respd import api

CASES = [
    *("fibox4", "fibox3", "sdr", "oxy4", "pyro_logger", "pyro_workbench", "go2_decimal_comma"),
    *("go2_no_signal", "witrox", "autoresp", "neofox", "vernier"),
]
# The column of plain CSV, and what 1 in it is in the logged unit.
COLUMNS = {"mg/L": ("do_mg_l", 1), "%air": ("do_pct_air", 1), "%O2": ("do_pct_air", 0.2095)}


def quiet(message):
    pass


def converted(outcome):
    assert outcome.code == 0, outcome.err
    heading, *rows = csv.reader(io.StringIO(outcome.out))
    columns = zip(heading, zip(*rows, strict=True), strict=True)
    return {name: np.array([float(cell or "nan") for cell in cells]) for name, cells in columns}


@pytest.mark.parametrize("name", CASES)
def test_convert_gives_the_reference_values(respd, data, expected, name):
    case = expected[f"import_{name}"]
    column, factor = COLUMNS[case["unit"] or "%air"]
    unit = [] if case["unit"] else ["--unit", "%air"]
    for channel, wanted in case["value"]["channels"].items():
        table = converted(respd("convert", data / case["file"], "--channel", channel, *unit))
        assert len(table["time_s"]) == case["value"]["rows"]
        assert np.ptp(table["time_s"]) == pytest.approx(case["value"]["duration_s"], abs=1.5)
        valid = table[column][~np.isnan(table[column])] * factor
        assert len(valid) == wanted["valid"]
        if len(valid):
            assert valid[[0, -1]] == pytest.approx([wanted["first"], wanted["last"]], abs=1e-9)


def test_the_autoresp_slopes_are_the_published_ones(respd, data, expected):
    case = expected["autoresp_slopes"]
    channels = [word for name in case["value"] for word in ("--column", name)]
    options = ["--principle", "lss", "--slope", "measuring:299", "--json", *channels]
    rates = respd("analyze", data / case["file"], *options).records("rate")
    slopes = [phases[name] for phases in case["value"].values() for name in sorted(phases)]
    assert [-rate["r_o2_mg_l_h"] / 3600 for rate in rates] == pytest.approx(slopes, rel=0.01)


def test_changes_of_unit_leave_no_steps(data):
    six_units = api.read(data / "vendor/presens_fibox3_oxyview.txt", note=quiet)["do_pct_air"]
    assert abs(np.diff(six_units)).max() < 2.5
    one_row = api.read(data / "vendor/presens_fibox4.csv", note=quiet)["do_pct_air"]
    assert one_row[12] == pytest.approx(59.1, abs=0.05)


def test_what_an_export_lacks_is_said(respd, data):
    no_unit = respd("convert", data / "vendor/neofox.csv")
    assert (no_unit.code, no_unit.out) == (2, "")
    assert "--unit" in no_unit.err
    no_signal = respd("analyze", data / "vendor/pyro_go2_no_signal.txt", "--principle", "lss")
    assert no_signal.code == 2
    assert "no valid oxygen data" in no_signal.err
    witrox = data / "vendor/loligo_witrox_4ch.txt"
    assert "reading channel 3" in respd("convert", witrox).err
    assert "no channel '5'; it has 1, 2, 3, 4" in respd("convert", witrox, "--channel", "5").err


def test_saturation_is_converted_with_the_logged_salinity_also_after_convert(respd, data, tmp_path):
    export, plain = data / "vendor/loligo_witrox_4ch.txt", tmp_path / "plain.csv"
    plain.write_text(respd("convert", export, "--channel", "4").out)

    def rate(*arguments):
        options = ["--principle", "lss", "--slope", "all", "--json"]
        return respd("analyze", *arguments, *options).records("rate")[0]["r_o2_mg_l_h"]

    salt = rate(export, "--channel", "4")
    assert rate(plain) == pytest.approx(salt)
    # Benson and Krause's table at 7 °C: 12.14 mg/L in fresh water, and 9.72 at a salinity of 34.
    fresh = rate(export, "--channel", "4", "--set", "salinity_g_kg=0")
    assert salt / fresh == pytest.approx(9.72 / 12.14, rel=0.005)


def shortened(path):
    """The rows of an export as a spreadsheet holds them, down to twelve readings."""
    text = path.read_bytes().decode("cp1252", "replace")
    lines = re.split("\r\n|\r|\n", text)
    separator = next(mark for mark in "\t;," if mark in lines[len(lines) * 3 // 4])
    rows = list(csv.reader(lines, delimiter=separator))
    timed = [i for i, row in enumerate(rows) if len(row) > 4 and re.match(r"\d[^%]*$", row[0])]
    rows = [[cell.strip() for cell in row] for row in rows[: timed[12]]]
    width = max(map(len, rows))
    return [row + [""] * (width - len(row)) for row in rows]


def save(rows, path, form):
    number = re.compile(r"-?\d+([.,]\d+)?")
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(
                [float(c.replace(",", ".")) if number.fullmatch(c) else c or None for c in row]
            )
        book.save(path)
        return
    separator, mark, encoding = form
    with path.open("w", encoding=encoding, errors="replace", newline="") as stream:
        csv.writer(stream, delimiter=separator).writerows(
            [re.sub("[.,]", mark, cell) if number.fullmatch(cell) else cell for cell in row]
            for row in rows
        )


@pytest.mark.parametrize("name", CASES)
def test_an_export_saved_again_reads_the_same(data, expected, tmp_path, name):
    case = expected[f"import_{name}"]
    channel = list(case["value"]["channels"])[-1]
    options = {"unit": None if case["unit"] else "%air", "channel": channel, "note": quiet}
    whole = api.read(data / case["file"], **options)
    rows = shortened(data / case["file"])
    for form in [(",", ".", "utf-8-sig"), (";", ",", "cp1252"), ("\t", ".", "utf-16"), "xlsx"]:
        save(rows, tmp_path / "again", form)
        again = api.read(tmp_path / "again", **options)
        assert list(again) == list(whole), form
        assert len(again["time_s"]) == 12, form
        for column, values in again.items():
            slack = 0.7 if column == "time_s" else 1e-9
            np.testing.assert_allclose(values, whole[column][:12], atol=slack, err_msg=str(form))


def test_logged_flushes_bound_the_declines(respd, data):
    export = data / "vendor/loligo_autoresp_4ch.txt"
    outcome = respd("analyze", export, "--principle", "lss", "--channel", "2", "--json")
    # Each cycle waits for 180 s and measures for 600 s.
    assert [rate["decline_s"] for rate in outcome.records("rate")] == [780] * 3
