"""Follows one respirometer's samples, rates and events, so that a step can wait for them."""

import asyncio
import math
from collections import deque
from collections.abc import Callable

from respd.base.records import PendingRecord, Record
from respd.clock import Clock
from respd.daemon.station.station import Station
from respd.features.programs.rest import is_at_rest
from respd.features.programs.wording import span

_RATES_KEPT = 500
_KLA_FAILURES = ("kla_rejected", "interruption_skipped")


class StepError(Exception):
    """A step failed. One that `is_spent` has had an effect, and must not be tried again."""

    def __init__(self, message: str, is_spent: bool = False) -> None:
        super().__init__(message)
        self.is_spent = is_spent


class WaitConditions:
    """Knows the latest readings, the latest rate and the latest kLa of one respirometer."""

    def __init__(self, station: Station, clock: Clock) -> None:
        self._clock = clock
        self._tells_rest = station.respirometer.principle.tells_rest
        self._polled = asyncio.Event()
        self._samples: deque[tuple[float, Record]] = deque(maxlen=2)
        self._rate: PendingRecord | None = None
        self._totals: deque[tuple[float, float, float]] = deque(maxlen=_RATES_KEPT)
        self._before_dose: float | None = None
        # The latest times at which the estimator found the sludge at rest, and not at rest.
        self._resting_s = self._busy_s = -math.inf
        # When the sludge was last dosed, or its cycle put aside.
        self.disturbed_s = -math.inf
        self.kla_s = -math.inf
        self.kla_failure: tuple[float, str] = (-math.inf, "")
        station.reporter.sample_watchers.append(self._note_sample)
        station.reporter.record_watchers.append(self._note_record)

    async def next_poll(self) -> None:
        """Wait for the next sample."""
        await self._polled.wait()

    async def wait(self, is_done: Callable[[], bool], timeout_s: float, awaited: str) -> None:
        """Check a condition after each sample, and raise `StepError` once the time is up."""
        deadline_s = self._clock.now() + timeout_s
        while True:
            await self.next_poll()
            if is_done():
                return
            if self._clock.now() >= deadline_s:
                raise StepError(f"{awaited} did not come within {span(timeout_s)}")

    def is_endogenous(self) -> bool:
        """Return whether the sludge has used up what it was given.

        Where the principle tells, its cycle and its estimator must agree. The cycle knows whether
        it is about to stop the air, and the estimator's state is what the assays will go by.
        """
        if self._tells_rest:
            is_cycle_at_rest = self._samples[-1][1]["phase"] == "endogenous"
            return is_cycle_at_rest and self._resting_s >= self._busy_s
        return is_at_rest(list(self._totals), self._before_dose)

    def holds(self, field: str, test: Callable[[float], bool], since_s: float) -> bool:
        """Return whether a field passes a test, in data from `since_s` on.

        A reading must pass twice in a row, so that a spike ends no wait. A usable rate need pass
        only once.
        """
        if field in self._samples[-1][1]:
            values = [fields[field] for time_s, fields in self._samples if time_s >= since_s]
            return len(values) == 2 and all(v is not None and test(v) for v in values)
        if (rate := self._rate) is None or rate.time_s < since_s:
            return False
        return rate.fields.get(field) is not None and test(rate.fields[field])

    def _note_sample(self, time_s: float, fields: Record, is_cycling: bool) -> None:
        self._samples.append((time_s, fields))
        if fields.get("dose_l") or not is_cycling:
            if self._totals and is_at_rest(list(self._totals), self._before_dose):
                self._before_dose = self._totals[-1][1]
            self._before_dose = self._before_dose if is_cycling else None
            self._totals.clear()
            self.disturbed_s = time_s
        polled, self._polled = self._polled, asyncio.Event()
        polled.set()

    def _note_record(self, finding: PendingRecord) -> None:
        fields, name = finding.fields, finding.fields.get("event")
        state = fields.get("state") if finding.type == "rate" else None
        if "endogenous" in (name, state):
            self._resting_s = max(self._resting_s, finding.time_s)
        elif name == "dose_started" or state:
            self._busy_s = max(self._busy_s, finding.time_s)
        if finding.type == "rate" and fields["quality"] != "bad":
            self._rate = finding
            if not self._tells_rest and finding.time_s > self.disturbed_s:
                if (total := fields.get("r_o2_mg_l_h")) is not None:
                    self._totals.append((finding.time_s, total, fields.get("r_o2_sd") or 0.0))
                if fields.get("kla_per_h") is not None:
                    self.kla_s = finding.time_s
        elif name == "kla_updated" and fields.get("kla_source") != "tail":
            self.kla_s = finding.time_s
        elif name in _KLA_FAILURES and fields.get("kla_source") != "tail":
            self.kla_failure = (finding.time_s, fields["message"])
