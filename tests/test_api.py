import json
import subprocess
import sys

import pytest

from respd import api


@pytest.fixture
def chambers(tmp_path):
    """Vessel a loses 6 mg/L/h, and the blank 0.6."""
    rows = (f"{minute},{8 - minute / 10},{8 - minute / 100}" for minute in range(20))
    path = tmp_path / "chambers.csv"
    path.write_text("\n".join(["time_min,a,blank", *rows, ""]))
    return path


def test_analyze_gives_plain_records_and_says_each_note_once(chambers):
    notes = []
    [rate] = api.analyze(
        str(chambers),
        "lss",
        {"volume_l": 2},
        column="a",
        blank=["blank"],
        slope="all",
        from_time=5,
        note=notes.append,
    )
    assert (rate["r_o2_mg_l_h"], rate["uptake_mg_h"]) == pytest.approx((5.4, 10.8))
    assert rate["from_s"] == 300
    assert json.loads(json.dumps(rate, allow_nan=False)) == rate
    assert notes.count("time is 'time_min', in min") == 1


def test_bad_input_raises(chambers):
    with pytest.raises(api.InputError, match="which column is do"):
        api.read(chambers)
    with pytest.raises(api.InputError, match="no rate"):
        api.analyze(chambers, "lss", column="a", slope="30:40")
    with pytest.raises(TypeError, match="volume_l"):
        api.analyze(chambers, "lss", volume_l=2)
    with pytest.raises(api.InputError, match="decimal='dot'"):
        api.read(chambers, decimal="dot")


def test_assay_gives_the_records_of_the_command(data, chambers):
    [result] = api.assay("bod", data / "bod/boxbod.csv", {"day": 7}, time_unit="d")
    # NIST's certified values.
    assert (result["bod_u_mg_l"], result["k_per_d"]) == pytest.approx((213.8094, 0.5472375), 1e-5)
    assert result["time_s"] == 7 * 86400
    with pytest.raises(api.InputError, match=r"^\S*chambers.csv: none of"):
        api.assay("bod", [chambers])


def test_importing_respd_imports_nothing_heavy():
    code = "import sys, respd; print(*{'numpy', 'pydantic', 'openpyxl'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""


def test_fit_takes_its_options_as_dictionaries_and_a_wrong_one_is_a_plain_error(data):
    file = data / "kla/sludge_acetate_pulse.tsv"
    [record] = api.fit(file, "monod", fix={"s_s0": 58.48})
    assert record["parameters"]["y_h"]["value"] == pytest.approx(0.78, abs=0.015)
    with pytest.raises(api.InputError, match=r"^No such option\W+fixx[^\n]*$"):
        api.fit(file, "monod", fixx=1)
