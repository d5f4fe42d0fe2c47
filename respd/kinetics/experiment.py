"""Cuts a recording into experiments, each of which holds the readings that follow one dose.

The rules for finding doses that were not logged are respd's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from respd.base.errors import InputError
from respd.base.samples import Floats, Trace
from respd.numerics.noise import rounded_noise, running_median

Signal = Literal["do_mg_l", "r_o2_mg_l_h", "r_exo_mg_l_h"]
SIGNALS: tuple[Signal, ...] = ("r_o2_mg_l_h", "r_exo_mg_l_h", "do_mg_l")

# The constants below are our own. The noise is taken to be at least this share of the signal's
# range, so that the residuals of a trace without noise can still be weighted.
_LEAST_NOISE = 2e-4
# The least relative error of a measured kLa, since a dose changes the transfer a little.
_LEAST_KLA_SD = 0.005
# Logged volumes this close together are one dose. The DO before a dose is a mean over the second
# time, and the third is kept ahead of a dose that was not logged.
_ONE_DOSE_S = 90.0
_LEVEL_BEFORE_S = 20.0
_LEAD_IN_S = 90.0
# A dip in DO under this share of the deepest one is not taken for a dose.
_LEAST_DIP = 0.2


@dataclass(frozen=True)
class Experiment:
    """The readings of DO or of the rate after one dose, with what is known about that dose."""

    signal: Signal
    time_s: Floats
    observed: Floats
    dose_s: float
    name: str = ""
    # If `dose_s` is only a guess, this is the latest time at which the dose can have come.
    dosed_by_s: float | None = None
    # The sample's share of the vessel's contents.
    dilution: float | None = None
    temperature_c: float | None = None
    # What the probe showed as the dose came.
    do_before_mg_l: float | None = None
    # kLa per hour as measured otherwise, and its standard uncertainty.
    measured_kla: tuple[float, float] | None = None
    # How many readings each value is the mean of.
    counts: Floats | float = 1.0
    # The noise that a planned experiment is expected to have. It is None for real readings.
    expected_noise: float | None = None

    @property
    def is_do(self) -> bool:
        """Whether the readings are of DO, and not of a rate."""
        return self.signal == "do_mg_l"

    @property
    def least_noise(self) -> float:
        """The floor on the noise, in the signal's unit."""
        return self.expected_noise or _LEAST_NOISE * (float(np.ptp(self.observed)) or 1.0)

    def noise(self) -> float:
        """Estimate the noise of one reading from the differences between neighbours."""
        return self.expected_noise or rounded_noise(self.observed, self.least_noise)

    def rows(self, kept: np.ndarray) -> "Experiment":
        """Return the experiment with only the readings that `kept` selects."""
        return replace(self, time_s=self.time_s[kept], observed=self.observed[kept])

    def with_kla(self, kla_per_h: float | None, sd: float | None) -> "Experiment":
        """Return the experiment with a kLa that was measured separately, if there is one."""
        if not kla_per_h:
            return self
        return replace(self, measured_kla=(kla_per_h, max(sd or 0, _LEAST_KLA_SD * kla_per_h)))

    def from_dose(self) -> "Experiment":
        """Return the experiment without the readings before its dose."""
        return replace(self.rows(self.time_s >= self.dose_s), dosed_by_s=None)

    def without_leap_at_dose(self) -> "Experiment":
        """Return the experiment without a rate that has already leapt in the row of the dose.

        The dose then came a moment before that row, whereas a start-up begins from rest.
        """
        if self.is_do or len(self.time_s) < 3 or self.time_s[0] != self.dose_s:
            return self
        excess = self.observed - self.observed.min()
        has_leapt = excess[0] > excess[1] / 2 > excess.max() / 4
        return self.rows(self.time_s > self.dose_s) if has_leapt else self

    def binned(self, most: int) -> "Experiment":
        """Average the readings into about `most` bins, which are shortest at the start."""
        if len(self.time_s) <= 1.5 * most:
            return self
        edges = np.unique((np.linspace(0, 1, most + 1) ** 1.5 * len(self.time_s)).astype(int))
        counts = np.diff(edges).astype(float)
        time_s, observed = (
            np.add.reduceat(column, edges[:-1]) / counts for column in (self.time_s, self.observed)
        )
        return replace(self, time_s=time_s, observed=observed, counts=counts)


def split_doses(
    trace: Trace, signal: Signal, volume_l: float | None, marks_s: Sequence[float] = ()
) -> list[Experiment]:
    """Cut a recording into one experiment for each dose.

    The doses are at `marks_s` if those are given, or else where the column `dose_l` has them, or
    else where the signal shows them. An experiment ends at the next dose, or when the air goes off.
    """
    read = ~np.isnan(trace.columns[signal])
    whole = Experiment(signal, trace.time_s[read], trace.columns[signal][read], 0.0)
    doses = _logged_doses(trace, volume_l)
    if marks_s:
        near = [[d for at, d in doses if abs(at - mark) <= _ONE_DOSE_S] for mark in sorted(marks_s)]
        doses = [(at, d[0] if d else None) for at, d in zip(sorted(marks_s), near, strict=True)]
    airless_s = trace.time_s[trace.columns["air"] == 0] if "air" in trace.columns else np.empty(0)
    if not doses:
        return _unmarked(whole, airless_s)
    ends_s = [*(at for at, _ in doses[1:]), np.inf]
    experiments = []
    for (dose_s, dilution), end_s in zip(doses, ends_s, strict=True):
        end_s = min([end_s, *airless_s[airless_s > dose_s][:1]])
        before = whole.observed[
            (whole.time_s >= dose_s - _LEVEL_BEFORE_S) & (whole.time_s < dose_s)
        ]
        experiments.append(
            replace(
                whole.rows((whole.time_s >= dose_s) & (whole.time_s < end_s)),
                dose_s=dose_s,
                dilution=dilution,
                do_before_mg_l=float(before.mean()) if whole.is_do and len(before) > 2 else None,
            )
        )
    return experiments


def _logged_doses(trace: Trace, volume_l: float | None) -> list[tuple[float, float | None]]:
    """Return the start of each logged dose, and its share of the vessel if that is known."""
    added_l = np.nan_to_num(trace.columns.get("dose_l", np.zeros(len(trace.time_s))))
    rows = np.flatnonzero(added_l > 0)
    runs = np.split(rows, np.flatnonzero(np.diff(trace.time_s[rows]) > _ONE_DOSE_S) + 1)
    doses = []
    for run in runs if len(rows) else ():
        held_l = volume_l and volume_l + float(added_l[: run[-1] + 1].sum())
        if "vessel_l" in trace.columns:
            logged = trace.columns["vessel_l"][: run[0]]
            if len(logged := logged[logged > 0]):
                held_l = float(logged[-1] + added_l[run].sum())
        share = float(added_l[run].sum()) / held_l if held_l else None
        doses.append((float(trace.time_s[run[0]]), share))
    return doses


def _unmarked(whole: Experiment, airless_s: Floats) -> list[Experiment]:
    """Find doses from dips in the DO or from a leap in the rate."""
    from scipy.signal import find_peaks

    if len(whole.time_s) < 20:
        return [replace(whole, dose_s=float(whole.time_s[0]))]
    if not whole.is_do:
        return [_after_lead_in(whole)]
    experiments = []
    stretch = np.searchsorted(airless_s, whole.time_s, side="right")
    aerated = ~np.isin(whole.time_s, airless_s)
    for number in np.unique(stretch[aerated]):
        part = whole.rows(aerated & (stretch == number))
        depth = -running_median(part.observed, max(1, min(7, len(part.time_s) // 100)))
        least = max(_LEAST_DIP * float(np.ptp(depth)), 8 * whole.noise())
        # A tiny ramp separates equal values, each of which would otherwise count as a trough.
        depth += 1e-9 * np.arange(len(depth))
        troughs = find_peaks(depth, prominence=least)[0].tolist()
        if not troughs and not len(airless_s):
            troughs = [int(depth.argmax())]
        onsets = []
        for last, trough in zip([0, *troughs], troughs, strict=False):
            top = last + int(depth[last : trough + 1].argmin())
            onsets.append(_onset(part.time_s[top : trough + 1], depth[top : trough + 1]))
        ends_s = [*(onset - _LEAD_IN_S for onset, _ in onsets[1:]), np.inf]
        for (onset_s, by_s), end_s in zip(onsets, ends_s, strict=False):
            own = part.rows((part.time_s >= onset_s - _LEAD_IN_S) & (part.time_s < end_s))
            if onset_s - whole.time_s[0] < _LEVEL_BEFORE_S:
                experiments.append(replace(own, dose_s=float(whole.time_s[0])))
            else:
                experiments.append(replace(own, dose_s=onset_s, dosed_by_s=by_s))
    if not experiments:
        raise InputError("no dose shows while the air is on; give its time with --dose-at")
    return experiments


def _onset(time_s: Floats, rising: Floats) -> tuple[float, float]:
    """Return when a rise that ends at the last value began, and when it was well under way."""
    share = (rising - rising[0]) / (rising[-1] - rising[0] or 1.0)
    low, high = (int(np.flatnonzero(share <= level)[-1]) for level in (0.1, 0.25))
    onset_s = max(time_s[0], time_s[low] - (time_s[high] - time_s[low]))
    return float(onset_s), float(time_s[min(high + 1, len(time_s) - 1)])


def _after_lead_in(whole: Experiment) -> Experiment:
    """Place the dose where a flat rate leaps, or else at the first reading."""
    time_s, rate = whole.time_s, running_median(whole.observed, 1)
    rise = float(rate.max() - rate[0])
    first = replace(whole, dose_s=float(time_s[0]))
    if rise < max(0.5 * float(np.ptp(rate)), 8 * whole.noise()):
        return first
    half = int(np.argmax(rate >= rate[0] + rise / 2))
    level = float(np.median(rate[: half // 2 + 1]))
    resting = np.flatnonzero(rate[:half] <= level + max(0.02 * rise, whole.noise()))
    if not len(resting) or (last := int(resting[-1])) < max(2, half - last):
        return first
    if half == last + 1:
        # The dose fell between two rows, so the middle is at most half a step from the truth.
        return replace(whole, dose_s=float(time_s[last] + time_s[half]) / 2)
    return replace(whole, dose_s=float(time_s[last]), dosed_by_s=float(time_s[half]))
