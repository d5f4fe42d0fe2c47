"""Carries the findings of `rig_check` as plain numbers, so that a file is corrected as a run is.

They are the columns `rig_check.NAME` of a trace. An export of samples has them, and for any other
file they are given as settings of the same names.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from pydantic import Field, model_validator

from respd.base.samples import Trace
from respd.base.settings import Settings
from respd.base.validation import validate
from respd.physics.units import HOUR_S
from respd.principles.common.rig import Measured, RigFindings, RigStatus

GROUP = "rig_check"
# The event that gives the corrections in force from then on, in its field `rig_check`.
EVENT = "corrections_changed"

# Each finding that has an uncertainty, with the name of that.
_SD_NAMES = {
    "span": "span_sd",
    "surface_kla_per_h": "surface_kla_sd",
    "settling_loss": "settling_loss_sd",
    "flow_balance_factor": "flow_balance_sd",
    "lag_s": "lag_sd",
    "second_lag_s": "second_lag_sd",
    "dead_time_s": "dead_time_sd",
    "damping_s": "damping_sd",
}


class Corrections(Settings):
    """The fields of `RigFindings`, named as in a check's result, and the hours since the check.

    The default uncertainties are those of a usual check on simulated rigs.
    """

    span: float | None = Field(None, ge=0.5, le=2)
    span_sd: float = Field(0.015, ge=0)
    surface_kla_per_h: float | None = Field(None, ge=-1)
    surface_kla_sd: float = Field(0.1, ge=0)
    settling_loss: float | None = Field(None, ge=-1, le=1)
    settling_loss_sd: float = Field(0.01, ge=0)
    settling_decline_s: float | None = Field(None, gt=0)
    flow_balance_factor: float | None = Field(None, gt=0, le=10)
    flow_balance_sd: float = Field(0.02, ge=0)
    lag_s: float | None = None
    lag_sd: float = Field(1.0, ge=0)
    second_lag_s: float | None = None
    second_lag_sd: float = Field(1.0, ge=0)
    dead_time_s: float | None = None
    dead_time_sd: float = Field(1.0, ge=0)
    damping_s: float | None = None
    damping_sd: float = Field(1.0, ge=0)
    age_h: float = Field(0.0, ge=0)

    @model_validator(mode="after")
    def _settling_has_a_length(self) -> "Corrections":
        if self.settling_loss and self.settling_decline_s is None:
            raise ValueError(
                "settling_loss needs settling_decline_s, the length of the decline that the "
                "check's message names"
            )
        return self

    def status(self) -> RigStatus:
        """Return these corrections as an estimator is given them."""
        findings = RigFindings(settling_decline_s=self.settling_decline_s)
        for name, sd_name in _SD_NAMES.items():
            if (value := getattr(self, name)) is not None:
                setattr(findings, name, Measured(value=value, sd=getattr(self, sd_name)))
        return RigStatus(findings, self.age_h * HOUR_S)


COLUMNS = {f"{GROUP}.{name}": name for name in Corrections.model_fields}


def as_numbers(status: RigStatus) -> dict[str, float]:
    """Return the findings in force by the names of `Corrections`, or nothing if there are none."""
    numbers: dict[str, float] = {}
    for name, found in status.findings:
        if isinstance(found, Measured):
            numbers |= {name: found.value, _SD_NAMES[name]: found.sd}
        elif name in Corrections.model_fields and found is not None:
            numbers[name] = found
    return numbers | {"age_h": status.findings_age_s // HOUR_S} if numbers else {}


def with_corrections(trace: Trace, given: Corrections) -> Trace:
    """Return the trace with a column for each correction that was given."""
    added = {
        f"{GROUP}.{name}": np.full(len(trace.time_s), value)
        for name, value in given.model_dump(exclude_unset=True, exclude_none=True).items()
    }
    return Trace(trace.time_s, {**trace.columns, **added})


def with_true_do(trace: Trace) -> Trace:
    """Return the trace with its DO corrected for the span, for a fit that takes no `RigStatus`."""
    span = trace.columns.get(f"{GROUP}.span")
    if span is None or "do_mg_l" not in trace.columns:
        return trace
    do_mg_l = trace.columns["do_mg_l"] / np.nan_to_num(span, nan=1.0)
    return Trace(trace.time_s, {**trace.columns, "do_mg_l": do_mg_l})


def by_status(trace: Trace) -> Iterator[tuple[RigStatus, Trace]]:
    """Split a trace where its corrections change, and yield them with each part's other columns."""
    names = [name for name in trace.columns if name in COLUMNS]
    changes = np.zeros(max(len(trace.time_s) - 1, 0), dtype=bool)
    for name in names:
        values = np.nan_to_num(trace.columns[name], nan=np.inf)
        changes |= values[1:] != values[:-1]
    for first, end in pairwise([0, *np.flatnonzero(changes) + 1, len(trace.time_s)]):
        others = {
            key: column[first:end] for key, column in trace.columns.items() if key not in names
        }
        yield _status_in_row(trace, first), Trace(trace.time_s[first:end], others)


def status_at(trace: Trace, time_s: float) -> RigStatus:
    """Return the corrections that a trace holds for this time, or else for the nearest."""
    return _status_in_row(trace, min(int(trace.time_s.searchsorted(time_s)), len(trace.time_s) - 1))


def _status_in_row(trace: Trace, row: int) -> RigStatus:
    cells = {
        COLUMNS[key]: float(column[row]) for key, column in trace.columns.items() if key in COLUMNS
    }
    present = {name: value for name, value in cells.items() if not np.isnan(value)}
    return validate(Corrections, present, GROUP).status()
