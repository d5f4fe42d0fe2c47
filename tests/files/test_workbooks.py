import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from respd import api
from respd.files.text import LIMIT_BYTES


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "times",
    [
        [["Time"], [datetime(2026, 1, 2, 23, 59)], [datetime(2026, 1, 3)]],  # noqa: DTZ001
        [["Date", "Time"], [date(2026, 1, 2), time(23, 59)], [date(2026, 1, 3), time(0, 0)]],
        [["Time"], [timedelta(hours=24)], [timedelta(hours=24, minutes=1)]],
        [["Time (min)"], [0], [1.0]],
    ],
)
def test_typed_cells_are_read_as_they_show(tmp_path, times):
    readings = [["DO (mg/L)", "Air"], [7.251, True], [7.125, False]]
    rows = [[None, *when, *what] for when, what in zip(times, readings, strict=True)]
    table = api.read(workbook(tmp_path / "a.xlsx", Log=[[None, "Run 4, tank B"], [], *rows]))
    assert {name: values.tolist() for name, values in table.items()} == {
        "time_s": [0, 60],
        "do_mg_l": [7.251, 7.125],
        "air": [1, 0],
    }


def test_a_cell_formatted_as_per_cent_is_not_a_hundredth(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["time_s", "do_pct_air"])
    book.active.append([0, 0.955])
    book.active["B2"].number_format = "0.0%"
    book.save(tmp_path / "a.xlsx")
    assert api.read(tmp_path / "a.xlsx")["do_pct_air"].tolist() == [95.5]


def test_the_first_table_is_read_and_another_sheet_can_be_named(respd, tmp_path):
    header = ["time_s", "do_mg_l"]
    first, second = [header, [0, 8], [1, 7]], [header, [0, 6], [1, "x"]]
    path = workbook(tmp_path / "a.xlsx", Cover=[["Tank", 2], ["Day", 3]], One=first, Two=second)
    outcome = respd("convert", path)
    assert outcome.out == "time_s,do_mg_l\n0,8\n1,7\n"
    assert "'One'; for 'Cover', 'Two' write a.xlsx#SHEET" in outcome.err
    assert "a.xlsx#two, line 3, column 'do_mg_l'" in respd("convert", f"{path}#two").err
    assert "no sheet is named 'Nine'" in respd("convert", f"{path}#Nine").err


def test_an_assay_takes_a_workbook(respd, tmp_path, data):
    text = (data / "bod/boxbod.csv").read_text()
    header, *rows = (line.split(",") for line in text.splitlines())
    path = workbook(tmp_path / "a.xlsx", BOD=[header, *([*map(float, row)] for row in rows)])
    [result] = respd("assay", "bod", f"{path}#BOD", "--json").records()
    # NIST's certified value.
    assert result["bod_u_mg_l"] == pytest.approx(213.80940889, rel=1e-5)


def test_a_file_past_the_limit_is_refused_unread(respd, tmp_path):
    with (tmp_path / "big.csv").open("wb") as stream:
        stream.truncate(LIMIT_BYTES + 1)
    outcome = respd("convert", tmp_path / "big.csv")
    assert outcome.code == 2
    assert "over the limit of 128 MB" in outcome.err


def test_a_workbook_that_unpacks_past_the_limit_is_refused(respd, tmp_path):
    path = workbook(tmp_path / "a.xlsx", Log=[["time_s", "do_mg_l"], [0, 8]])
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/media/large.bin", b"")
        archive.getinfo("xl/media/large.bin").file_size = LIMIT_BYTES
    outcome = respd("convert", path)
    assert outcome.code == 2
    assert "unpacks to over the limit" in outcome.err
