"""The live standard tests, fed with rates that are worked out here."""

import json

import numpy as np
import pytest

from respd.assays.group import assay_type
from respd.base.records import Alarm, to_json
from respd.cli.records import format_record
from respd.principles.common.settings import AerobicSettings

HOUR_S, DAY_S = 3600, 86400


class Lab:
    """Feeds a group assay as the daemon does, and keeps what it reports."""

    def __init__(self, assay, key, vessels, step_s, signals=None, **settings):
        self.kind, self.step_s = assay_type(assay), step_s
        self.table = {"assay": assay, key: vessels, **settings}
        rig = AerobicSettings(principle="gss", signals=signals or {})
        self.rigs = dict.fromkeys(vessels, rig)
        self.runs, self.started_s = dict.fromkeys(vessels, 1), dict.fromkeys(vessels, 0)
        self.now_s, self.results, self.events, self.alarms = 0, [], [], {}
        self.assay = None
        self.restart()

    def restart(self, **changes):
        memory = self.assay and json.loads(to_json(self.assay.memory()))
        self.table |= changes
        self.assay = self.kind(self.kind.settings_type(**self.table), self.rigs)
        if memory:
            self.assay.restore(memory)

    def start_anew(self, *names):
        for name in names:
            self.runs[name] += 1
            self.started_s[name] = self.now_s

    def stop(self):
        for name, run in self.runs.items():
            for report in self.assay.end_run(self.now_s, name, run):
                self._hear(report)

    def wait(self, duration_s, rate_of, silent=()):
        for _ in range(round(duration_s / self.step_s)):
            self.now_s += self.step_s
            for name in (name for name in self.runs if name not in silent):
                age_s = self.now_s - self.started_s[name]
                rate = {"respirometer": name, "run": self.runs[name], "elapsed_s": age_s}
                rate |= {"clock_s": self.now_s, "quality": "good", "flags": []}
                for report in self.assay.feed(self.now_s, rate | rate_of(name, age_s)):
                    self._hear(report)

    def _hear(self, report):
        if isinstance(report, Alarm):
            self.alarms[report.name] = report.active
        elif report.type == "result":
            self.results.append(report.fields | {"run": self.assay.run})
        else:
            self.events.append((report.fields["event"], report.time_s))

    def active(self):
        return [name for name, is_active in self.alarms.items() if is_active]

    def names(self):
        return [name for name, _ in self.events]

    def latest(self, role):
        return [result for result in self.results if result["role"] == role][-1]


def ready_lab(**settings):
    substance = {"substance_mg_l": 50, "thod_mg_mg": 2}
    flasks = {name: {"role": "test", **substance} for name in ("t1", "t2")}
    flasks |= {name: {"role": "blank"} for name in ("b1", "b2")}
    flasks["r"] = {"role": "reference", **substance}
    return Lab("oecd301f", "flasks", flasks, 6 * HOUR_S, **settings)


def bottles(blank_mg_l_d=1.0, reference_pct=85):
    """The test substance reaches 10 % on day 3, and 80 % on day 13."""

    def used(name, day):
        curves = {
            "t": ([0, 3, 13], [0, 10, 80]),
            "r": ([0, 8], [0, reference_pct]),
            "b": ([0], [0]),
        }
        return blank_mg_l_d * day + np.interp(day, *curves[name[0]])

    def rate(name, age_s):
        day = age_s / DAY_S
        per_h = (used(name, day + 0.125) - used(name, day - 0.125)) / 6
        return {"r_o2_mg_l_h": per_h, "o2_held_mg_l": 600 - used(name, day), "temperature_c": 22}

    return rate


def test_301f_says_each_thing_once_and_on_its_day_through_restarts():
    lab = ready_lab()
    for _ in range(6):
        lab.wait(5 * DAY_S, bottles())
        lab.restart()
    days = {name: time_s / DAY_S for name, time_s in lab.events}
    assert (len(lab.events), lab.active()) == (3, [])
    assert days == {"window_opened": 3, "window_closed": 13, "test_finished": 28}
    tests = [result for result in lab.results if result["role"] == "test"]
    assert [(result["day"], result["verdict"]) for result in tests] == [
        *((day, None) for day in range(1, 28)),
        (28, "pass"),
    ]
    line = format_record({"type": "result", **tests[-1]}, lab.assay.units).split("  ")
    assert (line[1], line[-2:]) == ("test", ["pass", "good"])
    assert (tests[-1]["window_pct"], tests[-1]["blank_mg_l"]) == pytest.approx((80, 28), abs=0.1)


@pytest.mark.parametrize(
    ("rates", "day"), [(bottles(blank_mg_l_d=7), 9), (bottles(reference_pct=50), 14)]
)
def test_301f_raises_the_alarm_on_the_day_that_a_criterion_is_lost(rates, day):
    lab = ready_lab()
    lab.wait((day - 0.25) * DAY_S, rates)
    assert lab.active() == []
    lab.wait(1.5 * DAY_S, rates)
    assert [time_s / DAY_S for name, time_s in lab.events if name == "criterion_lost"] == [day]
    assert (lab.active(), lab.latest("test")["verdict"]) == (["test_invalid"], "invalid")


@pytest.mark.parametrize(("signals", "is_exact"), [({}, True), ({"vent": "io.vent"}, False)])
def test_301f_loses_no_uptake_of_a_sealed_bottle_in_an_outage(signals, is_exact):
    lab = ready_lab(signals=signals)
    lab.wait(2 * DAY_S, bottles())
    lab.now_s += 4 * DAY_S
    lab.restart()
    lab.wait(9 * DAY_S, bottles())
    test = lab.latest("test")
    assert (test["degradation_pct"] == pytest.approx(80, abs=0.1)) == is_exact
    assert test["flags"] == ["interpolated"]


def test_301f_goes_on_without_a_silent_flask_and_takes_it_back():
    lab = ready_lab()
    lab.wait(2 * DAY_S, bottles())
    lab.wait(3 * DAY_S, bottles(), silent=["t2"])
    assert (lab.active(), lab.latest("test")["replicates"]) == (["flask_missing"], 1)
    lab.wait(DAY_S, bottles())
    assert (lab.active(), lab.latest("test")["replicates"]) == ([], 2)


def test_301f_needs_its_reference_only_until_day_14():
    lab = ready_lab()
    lab.wait(15 * DAY_S, bottles())
    lab.wait(14 * DAY_S, bottles(), silent=["r"])
    assert (lab.latest("test")["verdict"], lab.latest("reference")["day"]) == ("pass", 15)
    assert lab.active() == []


def test_301f_begins_a_new_test_only_when_most_flasks_are_started_anew():
    lab = ready_lab()
    lab.wait(4 * DAY_S, bottles())
    lab.start_anew("t2")
    lab.wait(3 * DAY_S, bottles())
    assert (lab.assay.run, lab.latest("test")["day"], lab.active()) == (1, 7, ["flask_missing"])
    lab.start_anew(*lab.runs)
    lab.wait(2 * DAY_S, bottles())
    test = lab.latest("test")
    assert (lab.assay.run, test["day"], test["replicates"], lab.active()) == (2, 2, 2, [])
    assert test["degradation_pct"] == pytest.approx(6.67, abs=0.1)


def test_301f_gives_its_verdict_when_the_flasks_are_started_anew_before_the_end():
    lab = ready_lab()
    lab.wait(20 * DAY_S, bottles())
    lab.start_anew(*lab.runs)
    lab.wait(2 * DAY_S, bottles())
    (final,) = (r for r in lab.results if r["role"] == "test" and r["verdict"])
    assert (final["run"], final["day"], final["verdict"], lab.assay.run) == (1, 20, "pass", 2)


@pytest.mark.parametrize(("days", "verdict"), [(8.5, "invalid"), (18.5, "pass"), (27.75, "pass")])
def test_301f_finishes_when_all_flasks_are_stopped_and_goes_on_if_that_is_undone(days, verdict):
    lab = ready_lab()
    lab.wait(days * DAY_S, bottles())
    lab.stop()
    test = lab.latest("test")
    assert (test["day"], test["verdict"], lab.names()[-1]) == (days, verdict, "test_finished")
    lab.wait((29 - days) * DAY_S, bottles())
    assert (lab.latest("test")["day"], lab.latest("test")["verdict"], lab.active()) == (
        28,
        "pass",
        [],
    )


def inhibition_lab():
    flasks = {f"c{number}": {"role": "control"} for number in (1, 2, 3)}
    flasks |= {f"t{c}": {"role": "test", "concentration_mg_l": c} for c in (10, 32, 100, 320)}
    flasks |= {f"r{c}": {"role": "reference", "concentration_mg_l": c} for c in (3, 10, 30)}
    return Lab("oecd209", "flasks", flasks, 420, mlss_g_l=1.5)


def vessels(control_mg_l_h=45):
    """The EC50 halves with each hour of contact, and is 60 mg/L after three."""

    def rate(name, age_s):
        ec50 = {"t": 480, "r": 80, "c": np.inf}[name[0]] / 2 ** (age_s / HOUR_S)
        return {"r_o2_mg_l_h": control_mg_l_h / (1 + int(name[1:]) / ec50)}

    return rate


def test_209_takes_each_vessel_at_its_own_contact_time():
    lab = inhibition_lab()
    for name in lab.runs:
        lab.start_anew(name)
        lab.wait(840, vessels())
    for _ in range(4):
        lab.wait(HOUR_S, vessels())
        lab.restart()
    assert (lab.names(), lab.assay.run, len(lab.results)) == (["test_finished"], 1, 2)
    assert lab.latest("test")["ec50_mg_l"] == pytest.approx(60, rel=0.002)
    assert (lab.latest("test")["valid"], lab.active()) == (True, [])


def test_209_raises_the_alarm_for_slow_controls_before_the_last_vessel_is_due():
    lab = inhibition_lab()
    lab.wait(HOUR_S, vessels(25))
    lab.start_anew("t320")
    lab.wait(2.2 * HOUR_S, vessels(25))
    assert (lab.names(), lab.active(), lab.results) == (["criterion_lost"], ["test_invalid"], [])


def test_209_finishes_without_a_silent_vessel_and_can_be_run_again():
    lab = inhibition_lab()
    lab.wait(4 * HOUR_S, vessels(), silent=["t32"])
    assert (lab.latest("test")["flags"], lab.active()) == (["flask_missing"], ["flask_missing"])
    lab.start_anew(*lab.runs)
    lab.wait(3.2 * HOUR_S, vessels())
    assert lab.names() == ["test_finished", "test_started", "test_finished"]
    assert (lab.assay.run, lab.latest("test")["flags"], lab.active()) == (2, [], [])


@pytest.mark.parametrize("order", [1, -1])
def test_209_closes_an_unfinished_test_before_the_next_which_has_all_its_vessels(order):
    lab = inhibition_lab()
    lab.wait(HOUR_S, vessels())
    lab.start_anew("t320")
    lab.wait(2.2 * HOUR_S, vessels())
    for name in list(lab.runs)[::order]:
        lab.start_anew(name)
        lab.wait(420, vessels())
    lab.wait(4 * HOUR_S, vessels())
    tests = [result for result in lab.results if result["role"] == "test"]
    assert [(test["run"], test["flags"]) for test in tests] == [(1, ["flask_missing"]), (2, [])]
    assert [test["ec50_mg_l"] for test in tests] == pytest.approx([60, 60], rel=0.002)


@pytest.mark.parametrize(
    ("r_o2", "flags", "kept"),
    [
        (-0.2, ["negative_rate", "imprecise"], []),
        (-0.2, ["negative_rate", "probe_unverified"], ["probe_unverified"]),
        (-9.0, ["negative_rate"], ["flask_missing"]),
    ],
)
def test_209_takes_a_dead_vessel_as_a_finding_unless_its_rig_is_in_doubt(r_o2, flags, kept):
    lab, dead = inhibition_lab(), {"r_o2_mg_l_h": r_o2, "quality": "bad", "flags": flags}
    lab.wait(4 * HOUR_S, lambda name, age_s: dead if name == "t320" else vessels()(name, age_s))
    assert [flag for flag in lab.latest("test")["flags"] if flag != "poor_fit"] == kept


def test_209_finishes_when_all_vessels_are_stopped_but_not_while_it_is_set_up():
    lab = inhibition_lab()
    lab.wait(HOUR_S, vessels())
    lab.stop()
    lab.start_anew(*lab.runs)
    lab.wait(3.1 * HOUR_S, vessels(), silent=["t32"])
    assert lab.events == []
    lab.stop()
    assert (lab.names(), lab.latest("test")["flags"]) == (["test_finished"], ["flask_missing"])


def test_sour_judges_the_first_rate_of_a_run_once_its_solids_are_known():
    lab = Lab("sour", "vessels", {"a": {}}, 600)

    def slowing(**solids):
        return lambda _, age_s: {"r_o2_mg_l_h": 30 - age_s / 200, "temperature_c": 20, **solids}

    lab.wait(1800, slowing())
    assert (lab.results, lab.active()) == ([], ["solids_unknown"])
    lab.restart()
    lab.wait(1800, slowing(ts_g_l=15))
    assert [(r["sour_20c_mg_g_h"], r["verdict"]) for r in lab.results] == [(1.8, "fail")]
    lab.start_anew("a")
    lab.wait(1800, slowing(ts_g_l=20))
    assert (lab.results[-1]["verdict"], len(lab.results), lab.active()) == ("pass", 2, [])
    assert lab.names() == ["test_finished", "test_started", "test_finished"]


def test_sour_loses_no_result_when_another_vessel_is_started_anew():
    lab = Lab("sour", "vessels", {"a": {}, "b": {"ts_g_l": 15}}, 600)
    rate = {"r_o2_mg_l_h": 15, "temperature_c": 20}
    lab.wait(600, lambda *_: rate)
    lab.start_anew("b")
    lab.wait(600, lambda *_: rate)
    lab.wait(600, lambda *_: rate | {"ts_g_l": 15})
    assert [result["vessel"] for result in lab.results] == ["b", "b", "a"]
