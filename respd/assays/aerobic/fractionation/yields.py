"""Turns the oxygen of a dose into COD, by yields that are assumed or measured on acetate.

    S_B = oxygen of the peak / (1 − yield of the peak)
    biodegradable COD = all the oxygen / (1 − Y_H)

Many sludges first store ready COD, and grow on the store afterwards (Spanjers and Vanrolleghem,
2016, section 3.5.3.2). The peak then takes less oxygen than Y_H implies. The rest comes as a tail,
which oxygen alone cannot tell from hydrolysis, or comes too slowly to be seen. A calibration dose
of known COD shows both yields. Without one, storage can only be counted as an uncertainty.
"""

from typing import NamedTuple

from respd.assays.aerobic.fractionation.settings import FractionsSettings
from respd.numerics.uncertain import Uncertain, measured

# Our own limits for a measured yield. Outside them, the COD or a volume was probably misstated.
_LEAST_YIELD, _GREATEST_YIELD = 0.4, 0.92


class Yields(NamedTuple):
    """The share of the COD that takes no oxygen, in all and by the end of the first peak."""

    overall: Uncertain
    # `None` if no calibration dose has measured it.
    peak: Uncertain | None = None

    @classmethod
    def assumed(cls, settings: FractionsSettings) -> "Yields":
        """Return the yield that the settings give."""
        return cls(measured(settings.y_h, settings.y_h_sd))

    @classmethod
    def calibrated(
        cls, peak_mg_l: Uncertain, total_mg_l: Uncertain, cod_mg_l: float, y_h_sd: float
    ) -> "Yields | None":
        """Return the yields on a dose of this COD that took this oxygen, or None if implausible.

        `y_h_sd` remains in both, because the yield on a wastewater is not quite that on acetate.
        """
        on_sample = measured(1.0, y_h_sd)
        peak = on_sample - peak_mg_l / cod_mg_l
        overall = on_sample - total_mg_l / cod_mg_l if total_mg_l.value > peak_mg_l.value else peak
        is_plausible = overall.value >= _LEAST_YIELD and peak.value <= _GREATEST_YIELD
        return cls(overall, peak) if is_plausible else None

    def fractions(
        self, peak_mg_l: Uncertain, total_mg_l: Uncertain, storage_sd_pct: float
    ) -> tuple[Uncertain, Uncertain]:
        """Return the readily and the slowly biodegradable COD of a sample that took this oxygen."""
        ready = peak_mg_l / (1 - (self.peak or self.overall))
        slow = total_mg_l / (1 - self.overall) - ready
        if self.peak:
            return ready, slow
        stored = measured(0.0, storage_sd_pct / 100 * ready.value)
        # What was stored has been counted as slow COD, as far as there is a tail to hold it.
        in_tail = min(max(slow.value / ready.value, 0.0), 1.0) if ready.value > 0 else 0.0
        return ready + stored, slow - stored * in_tail
