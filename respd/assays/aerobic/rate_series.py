"""Holds an experiment's usable rates as arrays, and takes their means, lines and areas."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from respd.base.records import Record
from respd.base.samples import Floats
from respd.numerics.noise import second_difference_noise
from respd.numerics.shapes import uncertain_line
from respd.numerics.uncertain import RigError, Uncertain, measured
from respd.physics.units import HOUR_S

# The constants below are our own, and are exercised by the benchmark `fractions`. No rate is taken
# to be more certain than this.
LEAST_SD_MG_L_H = 0.01
# Rates closer together than this come from the same readings, and share their noise.
_INDEPENDENT_S = 60.0
# A result inherits a flag once this share of its rates has it, except for the flags below.
_INHERITED = 0.2
_NOT_INHERITED = ("kla_unidentified", "rate_leaping")
# A gap is longer than both this many usual steps and this time.
_GAP_STEPS, _LEAST_GAP_S = 3.5, 120.0
# A plateau holds the rates within this share of the highest rise.
_FLAT = 0.04
# A peak is read from means over this time.
_PEAK_S = 90.0


def _number(value: Any) -> float:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else math.nan


@dataclass(frozen=True)
class RateSeries:
    """The usable oxygen uptake rates of an experiment, in time order.

    They are total rates, or exogenous ones (`is_total` false) if the principle gave no totals.
    """

    records: Sequence[Record]
    time_s: Floats
    rate: Floats
    # Each rate's own uncertainty. The error that all rates share is left out, if it is known.
    sd: Floats
    is_total: bool
    # The usual time between the experiment's rates.
    step_s: float
    # A factor of 1 that carries the relative error which all the rates share.
    scale: Uncertain

    @classmethod
    def of(cls, rates: Sequence[Record]) -> "RateSeries":
        """Build the series from rate records, leaving out those that are `bad` or empty."""

        def having(field: str) -> list[Record]:
            usable = (r for r in rates if r.get("quality") != "bad")
            by_time = {r["time_s"]: r for r in usable if not math.isnan(_number(r.get(field)))}
            return list(by_time.values())

        totals, exogenous = having("r_o2_mg_l_h"), having("r_exo_mg_l_h")
        is_total = len(totals) >= 0.8 * len(exogenous)
        records = totals if is_total else exogenous
        time_s = _column(records, "time_s")
        rate = _column(records, "r_o2_mg_l_h" if is_total else "r_exo_mg_l_h")
        sd = np.fmin(_column(records, "r_o2_sd"), _column(records, "r_exo_sd"))
        sd[np.isnan(sd)] = second_difference_noise(rate) if len(rate) > 4 else 0.03 * _top(rate)
        sd = np.maximum(sd, LEAST_SD_MG_L_H)
        step_s = float(np.median(np.diff(time_s))) if len(records) > 1 else 0.0
        scale = _scale(records, rate, sd) + _rig_scale(records, rate, is_total)
        return cls(records, time_s, rate, sd, is_total, step_s, scale)

    def __len__(self) -> int:
        return len(self.records)

    def rows(self, first: int, end: int | None = None) -> "RateSeries":
        """Return the rates from index `first` up to, but not including, `end`."""
        cut = slice(first, end)
        arrays = {name: getattr(self, name)[cut] for name in ("records", "time_s", "rate", "sd")}
        return replace(self, **arrays)

    def between(self, from_s: float, to_s: float) -> "RateSeries":
        """Return the rates from `from_s` up to, but not including, `to_s`."""
        return self.rows(*np.searchsorted(self.time_s, [from_s, to_s]).tolist())

    def last(self, span_s: float) -> "RateSeries":
        """Return the rates of the last `span_s` seconds."""
        return self.between(self.time_s[-1] - span_s, math.inf) if self else self

    @property
    def span_s(self) -> float:
        """The time from the first rate to the last."""
        return float(self.time_s[-1] - self.time_s[0]) if self else 0.0

    @property
    def rig_share(self) -> float | None:
        """The rig's error as a share of any difference between rates, or None if not known."""
        return self.scale.errors.get(RigError.SCALE)

    def typical(self, field: str) -> float | None:
        """Return the median of a field of the records, or None if no record has it."""
        values = _column(self.records, field)
        known = values[~np.isnan(values)]
        return float(np.median(known)) if known.size else None

    def inherited_flags(self) -> list[str]:
        """Return the flags that are common enough among these rates to pass to a result."""
        uncertain = (r.get("flags") or () for r in self.records if r.get("quality") == "uncertain")
        counts = Counter(
            flag for flags in uncertain for flag in flags if flag not in _NOT_INHERITED
        )
        return [flag for flag, count in counts.items() if count >= _INHERITED * len(self)]

    def level(self) -> Uncertain:
        """Return the mean of the rates, with its uncertainty.

        It is no more certain than one rate, as all may share an error.
        """
        count = min(len(self), 1 + self.span_s / _INDEPENDENT_S)
        scatter = float(self.rate.std(ddof=1)) / count**0.5 if len(self) > 1 else 0.0
        level = measured(self.rate.mean(), max(float(self.sd.mean()), scatter))
        if self.rig_share is None:
            return level
        in_proportion = self.rig_share * level.value
        whole = float(np.nan_to_num(_rig_sd(self.records, self.is_total)).mean())
        offset = math.sqrt(max(whole**2 - in_proportion**2, 0.0))
        return level + Uncertain(0.0, {RigError.SCALE: in_proportion, RigError.OFFSET: offset})

    def line(self, at_s: float) -> tuple[Uncertain, Uncertain]:
        """Fit a straight line, and return its rate at `at_s` and its change per hour."""
        time_s, rate, sd = self.binned()
        return uncertain_line((time_s - at_s) / HOUR_S, rate, float(np.median(sd)))

    def binned(self, most: int = 200) -> tuple[Floats, Floats, Floats]:
        """Return times, rates and their sd, averaged in bins whose errors are about independent."""
        width_s = max(_INDEPENDENT_S, self.span_s / most)
        _, bins = np.unique((self.time_s - self.time_s[:1]) // width_s, return_inverse=True)
        counts = np.bincount(bins)
        time_s, rate, sd = (
            np.bincount(bins, v) / counts for v in (self.time_s, self.rate, self.sd)
        )
        return time_s, rate, sd

    def smoothed(self) -> Floats:
        """Return running means over 90 s, since the highest single rate is partly noise."""
        first = np.searchsorted(self.time_s, self.time_s - _PEAK_S / 2)
        end = np.searchsorted(self.time_s, self.time_s + _PEAK_S / 2, "right")
        sums = np.r_[0.0, self.rate.cumsum()]
        means: Floats = (sums[end] - sums[first]) / (end - first)
        return means

    def plateau(self, base: float) -> "RateSeries":
        """Return the unbroken run of rates that are about as far above `base` as the highest."""
        smooth = self.smoothed()
        top = int(smooth.argmax())
        lower = smooth < smooth[top] - max(_FLAT * (smooth[top] - base), 2 * self.sd[top])
        before, after = np.flatnonzero(lower[:top]), np.flatnonzero(lower[top:])
        first = int(before[-1]) + 1 if before.size else 0
        return self.rows(first, top + int(after[0]) if after.size else None)

    def gaps(self, from_s: float) -> Any:
        """Return a mask of the rates that follow a gap in the series.

        The first rate's gap counts from `from_s`.
        """
        return np.diff(self.time_s, prepend=from_s) > max(_GAP_STEPS * self.step_s, _LEAST_GAP_S)

    def area(self, from_s: float) -> Uncertain:
        """Return the oxygen used from `from_s` to the last rate, in mg/L, by the trapezoid rule.

        The first rate is taken to have held since `from_s`.
        """
        hours = np.diff(self.time_s, prepend=from_s) / HOUR_S
        earlier = np.r_[self.rate[0], self.rate[:-1]]
        # Between two rates, the change may have come at any moment.
        changes = np.abs(self.rate - earlier)
        changes[0] = self.rate[0] - self.rate.min()
        if self.gaps(from_s)[0]:
            # The whole peak may have been missed.
            changes[0] = 3 * self.rate[0]
        unseen = float(((changes * hours) ** 2).sum()) / 12
        noise = float(self.sd**2 @ (hours * np.maximum(hours, _INDEPENDENT_S / HOUR_S)))
        return measured(float((self.rate + earlier) @ hours) / 2, math.sqrt(unseen + noise))


def _column(records: Sequence[Record], field: str) -> Floats:
    return np.array([_number(record.get(field)) for record in records], dtype=float)


def _top(rate: Floats) -> float:
    return float(np.abs(rate).max(initial=LEAST_SD_MG_L_H))


def _rig_sd(records: Sequence[Record], is_total: bool) -> Floats:
    """Return what the rig adds to each rate's uncertainty, or NaN where a record does not say."""
    stem = "r_o2" if is_total else "r_exo"
    total, fitted = _column(records, f"{stem}_total_sd"), _column(records, f"{stem}_sd")
    return np.asarray(np.sqrt(np.maximum(total**2 - fitted**2, 0.0)))


def _rig_scale(records: Sequence[Record], rate: Floats, is_total: bool) -> Uncertain:
    """Return a zero that carries the rig's relative error, as it stands at the highest rate."""
    rig_sd = _rig_sd(records, is_total)
    if not (known := np.flatnonzero(~np.isnan(rig_sd) & (rate > 0))).size:
        return Uncertain(0.0)
    highest = known[rate[known].argmax()]
    return Uncertain(0.0, {RigError.SCALE: float(rig_sd[highest] / rate[highest])})


def _scale(records: Sequence[Record], rate: Floats, sd: Floats) -> Uncertain:
    """Return a factor of 1 that carries the relative error which all the rates share.

    It is kLa's where the rates rest on kLa, and otherwise the least relative error of any rate.
    """
    resting = [r for r in records if r.get("r_exo_mg_l_h") is not None and r.get("kla_per_h")]
    shares = _column(resting, "kla_sd") / _column(resting, "kla_per_h")
    if (known := shares[~np.isnan(shares)]).size:
        return measured(1.0, float(np.median(known)))
    return measured(1.0, float((sd / np.maximum(np.abs(rate), sd)).min(initial=1.0)))
