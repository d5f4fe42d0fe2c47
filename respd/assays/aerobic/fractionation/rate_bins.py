"""Averages the rates after a dose in bins, which keeps a fit of many hours of rates quick."""

from typing import NamedTuple

import numpy as np

from respd.assays.aerobic.rate_series import RateSeries
from respd.base.samples import Floats
from respd.physics.units import HOUR_S

# By our own choice, the first bin is this long, and each later one is longer by this share.
_FIRST_BIN_S, _BIN_SHARE = 20.0, 0.02


class Bins(NamedTuple):
    """Means of the rates, in bins that widen with the time since the dose."""

    hours: Floats
    rate: Floats
    sd: Floats
    sizes: Floats
    # The variance of the times in each bin, and that which a mean over one step adds, in h².
    spread: Floats
    step_spread: float

    @classmethod
    def of(cls, rates: RateSeries, start_s: float) -> "Bins":
        """Average the rates after a dose at `start_s`."""
        elapsed_s = rates.time_s - start_s
        place = np.log1p(elapsed_s * _BIN_SHARE / _FIRST_BIN_S) // _BIN_SHARE
        _, bins, count = np.unique(place, return_inverse=True, return_counts=True)
        hours, rate, sd = (
            np.bincount(bins, values) / count
            for values in (elapsed_s / HOUR_S, rates.rate, rates.sd)
        )
        spread = np.bincount(bins, (elapsed_s / HOUR_S - hours[bins]) ** 2) / count
        return cls(hours, rate, sd, count.astype(float), spread, (rates.step_s / HOUR_S) ** 2 / 12)

    @property
    def widths_h(self) -> Floats:
        """The time from the bin before, or from the dose, to each bin."""
        return np.diff(self.hours, prepend=0)
