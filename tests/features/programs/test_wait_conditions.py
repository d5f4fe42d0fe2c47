"""A wait for rest on LFS, where the cycle and the estimator each have a view of it."""

from types import SimpleNamespace

import pytest

from respd.base.records import PendingRecord, event
from respd.features.programs.wait_conditions import WaitConditions
from respd.principles.lfs.principle import PRINCIPLE


def rate(time_s, state):
    return PendingRecord("rate", time_s, {"state": state, "quality": "good"})


DOSED, RESTED = event(100, "dose_started", ""), event(900, "endogenous", "")


@pytest.mark.parametrize(
    ("phase", "records", "is_over"),
    [
        ("endogenous", [DOSED], False),
        ("endogenous", [DOSED, RESTED], True),
        ("aerate", [DOSED, RESTED], False),
        # Rates are issued late, so the last ones of a dose come after its end is announced.
        ("endogenous", [DOSED, RESTED, rate(890, "exogenous")], True),
        ("endogenous", [DOSED, RESTED, rate(1200, "interruption")], False),
        ("endogenous", [DOSED, RESTED, rate(1200, "settling"), rate(1500, "endogenous")], True),
        # A plugin's estimator need not say anything about rest.
        ("endogenous", [rate(1200, None)], True),
    ],
)
def test_the_cycle_and_the_estimator_must_both_find_the_sludge_at_rest(phase, records, is_over):
    reporter = SimpleNamespace(sample_watchers=[], record_watchers=[])
    station = SimpleNamespace(respirometer=SimpleNamespace(principle=PRINCIPLE), reporter=reporter)
    conditions = WaitConditions(station, clock=None)
    for record in records:
        reporter.record_watchers[0](record)
    reporter.sample_watchers[0](2000.0, {"phase": phase}, True)
    assert conditions.is_endogenous() == is_over
