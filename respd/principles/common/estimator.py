"""Defines the interface of an estimator, which turns samples into rates and results."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from respd.base.records import Emitted
from respd.base.samples import Sample, Trace
from respd.principles.common import corrections
from respd.principles.common.rig import RigStatus


class Estimator(ABC):
    """Turns a respirometer's samples, taken in time order, into rates and results.

    It lives for one run, which may last months, so the memory that it uses must be bounded.
    """

    @abstractmethod
    def feed(self, sample: Sample) -> list[Emitted]:
        """Take one sample and report whatever it completes."""

    @abstractmethod
    def interrupt(self) -> list[Emitted]:
        """Return what can still be reported when the samples break off, as at a pause or a fault.

        What has been learned stays, and samples may follow after a gap of any length.
        """

    @abstractmethod
    def memory(self) -> dict[str, Any]:
        """Return the estimator's state that must outlast a restart, as a small JSON value.

        It is stored with each report.
        """

    @abstractmethod
    def restore(self, memory: Mapping[str, Any]) -> None:
        """Restore the estimator's state from an earlier `memory`, before the first sample.

        The time axis carries on.
        """

    def use_rig_status(self, status: RigStatus) -> None:  # noqa: B027 - not every principle has one
        """Take the age of the probe's calibration and the findings of `rig_check`.

        The daemon calls this before the first sample and as often as it likes afterwards.
        """


def replay(estimator: Estimator, trace: Trace) -> list[Emitted]:
    """Feed a whole recording to an estimator, and return everything that it reports.

    Any findings of `rig_check` that the recording holds replace those that the estimator has.
    """
    reports: list[Emitted] = []
    has_findings = bool(corrections.COLUMNS.keys() & trace.columns.keys())
    for status, part in corrections.by_status(trace):
        if has_findings:
            estimator.use_rig_status(status)
        reports += (report for sample in part.samples() for report in estimator.feed(sample))
    return reports + estimator.interrupt()
