"""Replays a recording as the daemon saw it, where an export marks its runs, boots and breaks."""

from collections.abc import Callable

import numpy as np

from respd.base.records import Emitted
from respd.base.samples import Trace
from respd.principles.common.estimator import Estimator, replay

MARKS = ("run", "boot", "stretch")


def replay_stretches(new_estimator: Callable[[], Estimator], trace: Trace) -> list[Emitted]:
    """Analyse an exported recording as the daemon did, with its runs, restarts and pauses.

    A run begins with nothing learned, and a restart with only what the estimator had stored.
    """
    estimator = new_estimator()
    if not all(mark in trace.columns for mark in MARKS):
        return replay(estimator, trace)
    marks = np.nan_to_num([trace.columns[mark] for mark in MARKS])
    signals = {name: values for name, values in trace.columns.items() if name not in MARKS}
    breaks = np.flatnonzero(np.diff(marks).any(axis=0)) + 1
    reports: list[Emitted] = []
    before = None
    for rows in np.split(np.arange(len(trace.time_s)), breaks):
        run, boot, stretch = marks[:, rows[0]]
        if not stretch:
            continue
        if before not in (None, (run, boot)):
            earlier, estimator = estimator, new_estimator()
            if before and before[0] == run:
                estimator.restore(earlier.memory())
        before = run, boot
        columns = {name: values[rows] for name, values in signals.items()}
        reports += replay(estimator, Trace(trace.time_s[rows], columns))
    return reports
