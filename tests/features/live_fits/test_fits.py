import asyncio
import threading
import time
from functools import partial
from types import SimpleNamespace

import pytest

from respd.base.errors import InputError
from respd.base.records import PendingRecord
from respd.features.live_fits.config import SECTION
from respd.features.live_fits.worker import Fits
from respd.kinetics.tracking import Tracker
from respd.principles.common.rig import Measured, RigFindings, RigStatus
from respd.tasks import cancel
from respd_simulators.families.kinetics import coen_respirogram
from tests.support.analyser import analyser_config, dose
from tests.support.coen import run_sequence, true_fractions

RESTED = {"do": "wait", "until": "endogenous", "timeout_s": 3600}
MONOD = {"respirometer": "r1", "model": "monod"}


def test_each_kind_of_dose_is_fitted_by_its_own_model_and_a_time_out_harms_nothing(tmp_path):
    sample, acetate = dose(250, label="sample"), dose(25, "acetate")
    steps = [{"do": "measure_kla"}, sample, RESTED, acetate, RESTED, sample, RESTED]
    changes = {
        "respirometers": {"r1": {"poll_s": 5.0}},
        "fits": {"hasty": MONOD | {"time_limit_s": 1e-9}},
    }
    bench = run_sequence(tmp_path, 2.0, changes, short={"steps": steps, "autostart": True})
    sources = bench.named("bod_st")
    fits = {
        n: [r for r in bench.named("fit") if r["fit"] == n] for n in bench.config.sections["fits"]
    }
    assert bench.named("program_finished")
    assert [(r["quality"], r["flags"], r["s_s0"]) for r in fits["hasty"]] == [
        ("bad", ["timed_out"], None)
    ] * 3
    assert [r["clock_s"] for r in fits["hasty"]] == [r["clock_s"] for r in sources]
    (calibration,) = fits["acetate"]
    assert calibration["s_s0_sample"] == pytest.approx(10_000, rel=0.03)
    assert calibration["mu_h"] == pytest.approx(3.93, rel=0.1)
    assert [r["started"] for r in fits["wastewater"]] == ["automatic", "previous"]
    for result in fits["wastewater"]:
        truth = true_fractions(bench, result)
        assert result["s_total_sample"] == pytest.approx(truth.sum(), rel=0.03)
        assert not any(isinstance(value, dict) for value in result.values())
    assert fits["wastewater"][1]["x_h0"] == pytest.approx(2000 * 10 / 10.525, rel=0.01)


class Rig:
    """The part on a real loop with its real thread, beside a reporter that only listens."""

    def __init__(self, tmp_path, span=1.0):
        self.results, self.run = [], 1
        self.sample_watchers, self.record_watchers = [], []
        fits = SECTION.read({"f": MONOD}, tmp_path)
        status = RigStatus(RigFindings(span=Measured(value=span, sd=0.01)))
        runner = SimpleNamespace(estimation=SimpleNamespace(rig_status=lambda: status))
        station = SimpleNamespace(reporter=self, runner=runner)
        self.task = asyncio.create_task(Fits(fits, {"r1": station}).run())
        run = coen_respirogram(0)
        for time_s, do in zip(run.time_s[::10], run.do_mg_l[::10], strict=True):
            self.sample_watchers[0](time_s + 1000, {"do_mg_l": span * do}, True)

    def report(self, findings, run):
        self.results += [finding.fields for finding in findings]

    def finish(self, time_s=1000.0):
        fields = {"assay": "bod_st", "duration_s": 3000, "dose_source": "do", "quality": "bad"}
        self.record_watchers[0](PendingRecord("result", time_s, fields))

    async def until(self, condition):
        async with asyncio.timeout(60):
            while not condition():  # noqa: ASYNC110
                await asyncio.sleep(0.005)


async def test_failures_are_results_and_the_next_fit_goes_ahead(tmp_path, monkeypatch):
    rig = Rig(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Tracker, "follow", lambda *_: 1 / 0)
        rig.finish()
        await rig.until(lambda: rig.results)
    rig.finish(time_s=0.0)
    rig.finish()
    await rig.until(lambda: len(rig.results) == 3)
    await cancel([rig.task])
    crashed, unseen, fitted = rig.results
    assert (crashed["flags"], unseen["flags"]) == (["fit_failed"], ["fit_failed"])
    assert "no longer at hand" in unseen["message"]
    assert fitted["s_s0"] > 0
    assert "doubtful_respirogram" in fitted["flags"]
    assert crashed.keys() == fitted.keys()


async def test_a_probe_that_the_rig_check_found_to_read_low_gives_the_same_fit(tmp_path):
    substrates = []
    for span in 1.0, 0.9:
        rig = Rig(tmp_path, span)
        rig.finish()
        await rig.until(partial(len, rig.results))
        await cancel([rig.task])
        substrates.append(rig.results[0]["s_s0"])
    assert substrates[1] == pytest.approx(substrates[0], rel=0.01)


async def test_a_slow_fit_leaves_the_loop_free_and_every_respirogram_gets_an_answer(
    tmp_path, monkeypatch
):
    threads = []

    def endless(tracker, experiment, share, check):
        threads.append(threading.current_thread())
        while True:
            check()
            time.sleep(0.005)

    monkeypatch.setattr(Tracker, "follow", endless)
    rig = Rig(tmp_path)
    rig.finish()
    await rig.until(lambda: threads)
    for _ in range(17):
        rig.finish()
    await cancel([rig.task])
    rig.finish()
    assert [result["flags"] for result in rig.results] == [["skipped"]] + [["interrupted"]] * 18
    await rig.until(lambda: not threads[0].is_alive())


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"respirometer": "r2"}, "fits.f.respirometer: there is no 'r2'"),
        ({"model": "models/none.toml"}, "none.toml: cannot be read"),
        ({"model": "models/storage.toml", "free": ["mu_h"]}, "unknown parameter 'mu_h'"),
        ({"model": "monad"}, "fits.f: unknown model 'monad'"),
        ({"fix": {"mu_1": 1.0}}, "fits.f: unknown parameter 'mu_1'"),
        ({"fix": {"mu_h@1": 1.0}}, "take no @"),
        ({"label": "sample"}, "did you mean 'labels'"),
    ],
)
def test_a_wrong_table_is_refused(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        analyser_config(tmp_path, {"fits": {"f": MONOD | table}})
