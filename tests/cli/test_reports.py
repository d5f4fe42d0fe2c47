"""`--report` and `--plot`."""

import asyncio
import re
from base64 import b64decode
from xml.etree import ElementTree

import numpy as np
import pytest

from respd import __version__, api
from respd.analysis.assays import run_assay
from respd.analysis.outputs import analysis_report
from respd.analysis.request import Request
from respd.files.source import from_columns
from tests.release.upgrade import OldFolder
from tests.support.configs import MINIMAL, config_from
from tests.support.node import Bench
from tests.support.virtual_time import run_virtual

BOD = {"time_d": [1, 2, 3, 5, 7], "bod_mg_l": [109, 149, 170, 191, 213]}


def pictures(html):
    assert not re.search(r"<script|https?://", html)
    return [b64decode(data).decode() for data in re.findall(r'base64,([^"]+)"', html)]


def test_an_analysis_has_plots_residuals_settings_and_version(respd, traces, tmp_path):
    report, plot = tmp_path / "r.html", tmp_path / "p.png"
    options = ["--sample", "<b>$x_$", "--report", report, "--plot", plot, "--json"]
    rate = respd("analyze", traces / "lss.csv", "--principle", "lss", *options).records("rate")[0]
    html = report.read_text()
    assert "Residual" in pictures(html)[0]
    for text in (
        f"respd {__version__}",
        "Renewal",
        "&lt;b&gt;$x_$",
        f"{rate['r_o2_mg_l_h']:.1f} ± {rate['r_o2_total_sd']:.1f}",
    ):
        assert text in html
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "table", "shown"),
    [
        (
            "assay bod",
            "time_d,bod_mg_l\n" + "".join(f"{t},{200 - 200 * 0.8**t:.1f}\n" for t in range(9)),
            "Ultimate BOD",
        ),
        (
            "assay kla",
            "time_s,do_mg_l\n" + "".join(f"{9 * t},{9 - 8 * 0.9**t:.2f}\n" for t in range(50)),
            "Final DO",
        ),
        (
            "fit --model monod",
            "time_s,r_o2_mg_l_h\n"
            + "".join(f"{30 * t},{10 + 30 / (1 + 2 ** (t - 30)):.2f}\n" for t in range(60)),
            "Fit of monod",
        ),
    ],
    ids=["bod", "kla", "fit"],
)
def test_assays_and_fits(respd, tmp_path, command, table, shown):
    (tmp_path / "t.csv").write_text(table)
    outcome = respd(*command.split(), tmp_path / "t.csv", "--report", tmp_path / "r.html")
    assert outcome.code == 0, outcome.err
    html = (tmp_path / "r.html").read_text()
    assert shown in html
    assert "Residual" in pictures(html)[0]


@pytest.mark.parametrize(
    ("option", "name"), [("--report", "no/r.html"), ("--plot", "p.jpg"), ("--report", "r.html")]
)
def test_nothing_is_left_by_a_refusal(respd, tmp_path, option, name):
    assert respd("assay", "bod", tmp_path / "missing.csv", option, tmp_path / name).code == 2
    assert list(tmp_path.iterdir()) == []


def test_doses_are_noted_in_the_terminal_but_only_tabled_in_the_report(respd, tmp_path):
    rates = "".join(f"{minute},{40 if minute > 15 else 10}\n" for minute in range(40))
    (table := tmp_path / "rates.csv").write_text("time_min,r_o2_mg_l_h\n" + rates)
    dose = "--dose=acetate,time_s=930"
    outcome = respd("assay", "our", table, dose, "--report", tmp_path / "our.html")
    report = (tmp_path / "our.html").read_text().lower()
    assert "a dose at 930 s" in outcome.err
    assert ("a dose at" in report, "time_min" in report) == (False, True)


def test_a_report_replaces_a_file_only_when_asked(respd, tmp_path):
    (table := tmp_path / "t.csv").write_bytes(from_columns(BOD, "t").content)
    (report := tmp_path / "r.html").write_text("signed")
    refused = respd("assay", "bod", table, "--report", report)
    assert (refused.code, refused.out) == (2, "")
    assert "--force" in refused.err
    with pytest.raises(api.InputError, match="force=True"):
        api.assay("bod", BOD, report=report)
    assert report.read_text() == "signed"
    assert respd("assay", "bod", table, "--report", report, "--force").code == 0
    assert "t.csv" in report.read_text()
    api.assay("bod", BOD, report=report, force=True, operator="Night shift")
    assert "Night shift" in report.read_text()


def test_a_file_that_appears_during_the_analysis_is_kept_and_an_empty_one_is_not(tmp_path):
    report = tmp_path / "r.html"
    with pytest.raises(api.InputError, match="exists already"):
        api.assay("bod", BOD, report=report, note=lambda _: report.write_text("signed"))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["signed"]
    report.write_text("")
    api.assay("bod", BOD, report=report)
    assert "BOD on day 5" in report.read_text()


def test_users_text_stays_text_in_the_page_its_style_and_its_figures(tmp_path):
    text = '_"</style><b>$x_$ 汚泥'
    table = {key: values * 2 for key, values in BOD.items()} | {"bottle": [text] * 5 + ["B"] * 5}
    api.assay("bod", table, report=tmp_path / "r.html", sample=text, notes=text)
    html = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert (html.count("</style>"), "<b>$" in html) == (1, False)
    assert "&lt;/style&gt;&lt;b&gt;$x_$" in html
    assert "$x_$" in pictures(html)[0]
    assert ElementTree.fromstring(pictures(html)[0]).tag.endswith("svg")


def test_a_bmp_report_has_bands_that_end_in_its_result_and_only_its_own_settings():
    # Less 50 NmL of the blanks, 2 g of food give 290, 300 and 310 NmL/g, whose SD is 10.
    ends = {"b1": 50, "b2": 50, "b3": 50, "f1": 630, "f2": 650, "f3": 670}
    gas = {"time_d": [0, 10, 20, 30]} | {k: [0, 0.9 * v, v, v] for k, v in ends.items()}
    set_up = {"bottle": list(ends), "group": ["blank"] * 3 + ["food"] * 3}
    set_up |= {"inoculum_g": [100] * 6, "substrate_vs_g": [0] * 3 + [2] * 3}
    request = Request([from_columns(gas, "gas"), from_columns(set_up, "set-up")], {"stop_pct": 2})
    report = analysis_report(run_assay("bmp", request), request.sources)
    [line] = report.lead.results
    assert (line.quantity, line.value, line.unit) == ("BMP on day 30", "300.0 ± 5.8", "NmL/g VS")
    [curve] = report.figures[0].panels[0].series
    assert (curve.y[-1], curve.sd[-1]) == pytest.approx((300, 10 / np.sqrt(3)))
    sections = {section.title: section.blocks for section in report.sections if section.blocks}
    assert list(sections) == ["Sample", "Plots", "Method", "Settings"]
    settings = {row[0]: row[1:3] for row in sections["Settings"][0].rows}
    assert settings["Stop rule's share"] == ["2 %", "set"]
    assert "Pressure reference" not in settings


def test_a_stored_run(respd, tmp_path):
    (path := tmp_path / "respd.toml").write_text(MINIMAL)

    async def run():
        async with Bench(config_from(MINIMAL, tmp_path)).running() as bench:
            await asyncio.sleep(1000)
            await bench.command("r1", "note", text="<i>foam")
            await bench.command("r1", "describe_run", name="Monday", operator="<Day>", ts_g_l=4.0)
            first, *others = bench.records("rate")
            await bench.command("r1", "exclude", seq=first["seq"], reason="lid open")
            assert respd("report", path, "--report", tmp_path / "r.html").code == 0
            return [rate["r_o2_mg_l_h"] for rate in others]

    kept = run_virtual(run())
    html = (tmp_path / "r.html").read_text()
    for text in ("lab1/r1, run 1", "Monday", "&lt;Day&gt;", "&lt;i&gt;foam", "excluded: lid open"):
        assert text in html
    rate, sour = map(float, re.findall(r"<strong>([\d.]+) ±", html)[:2])
    assert (rate, sour) == pytest.approx((np.mean(kept), np.mean(kept) / 4), abs=0.051)
    assert "poll" not in html.partition("<h2>Settings")[2].partition("</section>")[0].lower()
    assert all(word in pictures(html)[0] for word in ("fitted curves", "excluded"))
    assert "its stored runs are: 1" in respd("report", path, "--run", 4).err
    assert "--force" in respd("report", path, "--report", tmp_path / "r.html").err


@pytest.mark.parametrize(
    ("schema", "folder", "name", "shown"),
    [(1, "lfs", "r1", "fit alone"), (2, "bmp", "bmp1", "BMP on day")],
)
def test_what_an_earlier_release_stored(respd, tmp_path, schema, folder, name, shown):
    config, report = OldFolder(schema, folder, tmp_path).config_path, tmp_path / "r.html"
    outcome = respd("report", config, "--respirometer", name, "--report", report)
    assert outcome.code == 0, outcome.err
    assert shown in report.read_text()
