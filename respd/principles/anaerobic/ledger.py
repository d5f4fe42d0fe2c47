"""Keeps the total of a bottle's gas, with the part that was estimated and its uncertainty.

Time in which gas could not be measured is "bridged": it is filled in at the flow before it. A long
gap is corrected to the mean of the flows on both sides, once the later one is known.
"""

import math
from dataclasses import dataclass, field

from respd.base.alarms import AlarmType
from respd.base.records import Alarm, Emitted, event
from respd.principles.anaerobic.flow import FlowHistory

# The constants below are our own, and are exercised by the benchmarks `manometric` and
# `volumetric`. These are the relative errors of bridged gas, with the flow known on both sides or
# only before.
_SETTLED_RSD = 0.05
_OPEN_RSD = 0.5
# A gap under this share of the flow window is too short for the flow to change.
_SHORT_GAP = 0.25
# The shares of a `good` total that may be uncertain or estimated, and an amount that never matters.
_MOST_UNCERTAIN = 0.01
_MOST_ESTIMATED = 0.2
_NEGLIGIBLE_NML = 1.0
# The noise of the readings is a running mean over this many steps.
_STEPS_OF_NOISE = 50


@dataclass
class _OpenGap:
    """An unmeasured time whose estimate will be corrected once the flow after it is known."""

    duration_s: float = 0.0
    booked_nml: float = 0.0
    # The part of that time for which no earlier flow was known.
    blind_s: float = 0.0
    measured_since_s: float = 0.0


@dataclass
class GasLedger:
    """A bottle's gas and methane so far, with their uncertainty, flags and alarms."""

    window_s: float
    gas_nml: float = 0.0
    estimated_nml: float = 0.0
    methane_nml: float = 0.0
    methane_fraction: float | None = None
    # Errors of bridging tend to share a sign, so they add. Those of reading add as squares.
    estimate_sd_nml: float = 0.0
    noise_nml2: float = 0.0
    # The variance of the difference between two readings, and how many steps have shown it.
    step_nml2: float = 0.0
    steps: int = 0
    history: FlowHistory = field(default_factory=FlowHistory)
    earlier_flow_nml_s: float | None = None
    gap: _OpenGap | None = None
    # How long nothing has been measured, over however many polls.
    unmeasured_s: float = 0.0
    # Flags for the next rate only, and for the rest of the run.
    flags: list[str] = field(default_factory=list)
    lasting_flags: list[str] = field(default_factory=list)
    alarms: dict[str, tuple[str, str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._reports: list[Emitted] = []

    @property
    def flow_nml_s(self) -> float | None:
        """The current flow, or the flow before a gap that is still open. None if it is unknown."""
        recent = self.history.mean_nml_s(self.window_s)
        settling = self.gap is not None and self.earlier_flow_nml_s is not None
        return self.earlier_flow_nml_s if recent is None or settling else recent

    @property
    def unmeasured_sd(self) -> float:
        """The uncertainty of the gas that was estimated."""
        return self.estimate_sd_nml + (_OPEN_RSD * abs(self.gap.booked_nml) if self.gap else 0.0)

    @property
    def is_too_uncertain(self) -> bool:
        """Whether so much of the total is estimated that it must be flagged."""
        return (
            self.unmeasured_sd > max(_NEGLIGIBLE_NML, _MOST_UNCERTAIN * self.gas_nml)
            or self.estimated_nml > max(_NEGLIGIBLE_NML, _MOST_ESTIMATED * self.gas_nml)
            or (self.gap is not None and self.gap.blind_s > self.window_s)
        )

    @property
    def sd(self) -> float:
        """The total's uncertainty, from estimates, noise and the gas under a tipping box."""
        waiting_sd = self.history.tip_nml / math.sqrt(3)
        return math.hypot(
            self.unmeasured_sd, math.sqrt(self.noise_nml2 + self.step_nml2), waiting_sd
        )

    def expected_nml(self, duration_s: float) -> float:
        """Return the gas that the current flow would give in this time."""
        return max(0.0, self.flow_nml_s or 0.0) * duration_s

    def set_methane_fraction(self, fraction: float | None) -> None:
        """Set methane's share from now on. The first one known also applies to the earlier gas."""
        if fraction is not None:
            if self.methane_fraction is None:
                self.methane_nml = fraction * self.gas_nml
            self.methane_fraction = fraction

    def measure(self, duration_s: float, nml: float, tip_nml: float = 0.0) -> None:
        """Enter gas that was measured over `duration_s`, which also updates the flow."""
        self.add(nml)
        self.unmeasured_s = 0.0
        self.history.add(duration_s, nml, tip_nml, self.window_s)
        if self.gap:
            self.gap.measured_since_s += duration_s
            self._settle(self.gap)

    def note_noise(self, surprise_nml: float) -> None:
        """Update the noise estimate with the difference between a step and its expected size."""
        self.steps = min(self.steps + 1, _STEPS_OF_NOISE)
        self.step_nml2 += (surprise_nml**2 - self.step_nml2) / self.steps

    def end_stretch(self) -> None:
        """End an unbroken run of readings. The noise of its two ends stays in the total."""
        self.noise_nml2 += self.step_nml2

    def bridge(self, duration_s: float) -> None:
        """Enter the estimated gas of a time in which nothing was measured."""
        flow = self.flow_nml_s
        nml = self.expected_nml(duration_s)
        self.estimate(nml, 0.0)
        self.unmeasured_s += duration_s
        is_short = self.unmeasured_s < _SHORT_GAP * self.window_s
        if flow is not None and self.gap is None and is_short:
            self.estimate_sd_nml += _SETTLED_RSD * nml
            return
        self.gap = gap = self.gap or _OpenGap()
        gap.duration_s += duration_s
        gap.booked_nml += nml
        if flow is None:
            gap.blind_s += duration_s
        if self.unmeasured_s > self.window_s:
            self.earlier_flow_nml_s, gap.measured_since_s = flow, 0.0
            self.history.forget()

    def estimate(self, nml: float, sd_nml: float) -> None:
        """Enter gas that was not measured, with its uncertainty."""
        self.add(nml)
        self.estimated_nml += nml
        self.estimate_sd_nml += sd_nml

    def add(self, nml: float) -> None:
        """Add gas to the total, without affecting the flow or the uncertainty."""
        self.gas_nml += nml
        self.methane_nml += nml * (self.methane_fraction or 0.0)

    def _settle(self, gap: _OpenGap) -> None:
        """Correct a gap's estimate, if the flow after it has been measured for long enough."""
        if gap.measured_since_s < min(self.window_s, 4 * gap.duration_s):
            return
        if (after := self.history.mean_nml_s(self.window_s)) is None:
            return
        after = max(0.0, after)
        change = (after * (gap.duration_s - gap.blind_s) - gap.booked_nml) / 2
        blind_nml = after * gap.blind_s
        sd = _SETTLED_RSD * (gap.booked_nml + change) + abs(change) / 2
        self.estimate(change + blind_nml, sd + _OPEN_RSD * blind_nml)
        self.gap = self.earlier_flow_nml_s = None

    def flag(self, name: str, lasting: bool = False) -> None:
        """Flag the next rate or, if `lasting`, every rate for the rest of the run."""
        flags = self.lasting_flags if lasting else self.flags
        if name not in flags:
            flags.append(name)

    def add_event(self, time_s: float, name: str, message: str) -> None:
        """Report an event, and flag the next rate with its name."""
        self.flag(name)
        self._reports.append(event(time_s, name, message))

    def raise_alarm(self, time_s: float, alarm: AlarmType, message: str) -> None:
        """Raise an alarm unless it is already active, and flag the next rate with its name."""
        self.flag(alarm.name)
        if alarm.name not in self.alarms:
            self.alarms[alarm.name] = (message, alarm.advice)
            self._reports.append(alarm.at(time_s, message))

    def clear_alarm(self, time_s: float, name: str) -> None:
        """End an alarm if it is active."""
        if self.alarms.pop(name, None):
            self._reports.append(Alarm(time_s, name, False))

    def take_reports(self) -> list[Emitted]:
        """Return the events and alarms since the last call, and forget them."""
        reports, self._reports = self._reports, []
        return reports
