"""The readily biodegradable COD of a feed, from the sudden drop in rate when the feed stops.

    S_B = drop × V / (Q (1 − Y_H))

The drop is the distance, at the stop, between lines through the rates before and after it. The test
follows Spanjers and Vanrolleghem (2016), section 3.4.5.1.
"""

import numpy as np

from respd.assays.aerobic.experiment import AerobicAssay, Experiment
from respd.assays.aerobic.fields import S_B, Y_H
from respd.assays.aerobic.flags import FLAGS
from respd.assays.aerobic.fractionation.settings import SquareWaveSettings
from respd.assays.aerobic.rate_series import RateSeries
from respd.assays.aerobic.response import (
    Values,
    empty_result,
    flags_where,
    is_changing,
    is_inhibited,
    result,
)
from respd.base.fields import Field, Fields
from respd.base.records import Emitted
from respd.numerics.uncertain import measured
from respd.physics.units import HOUR_S

UNITS = Fields(
    S_B.with_total(),
    Field(
        "drop_mg_l_h",
        "mg/L/h",
        "Drop in rate",
        "The sudden fall of the oxygen uptake rate when the feed stopped.",
        sd="drop_sd",
    ).with_total(),
    Y_H,
    flags=FLAGS,
)
# The constants below are our own, and are exercised by the benchmark `fractions`.
_LEAST_RATES = 3
# A drop is at least this share of the greatest one, and has begun once this share of it is seen.
_LIKE_GREATEST, _BEGUN = 0.4, 0.2
# Hydrolysis slows along a curve, so this share of the line's extrapolation is uncertain.
_BACKWARD_RSD = 0.4


class SquareWave(AerobicAssay[SquareWaveSettings]):
    """Finds each stop of the feed in the rates, and gives a result for it."""

    settings_type = SquareWaveSettings
    units = UNITS

    def evaluate(self, experiment: Experiment) -> list[Emitted]:
        vessels = [a.vessel_l for a in experiment.additions if a.vessel_l]
        if not (volume_l := vessels[-1] if vessels else experiment.respirometer.volume_l):
            return [empty_result("square_wave", experiment, UNITS, "no_volume")]
        rates = RateSeries.of(experiment.rates)
        if len(rates) < 2 * _LEAST_RATES:
            return [empty_result("square_wave", experiment, UNITS, "no_rates")]
        found = (self._at(stop_s, rates, volume_l, experiment) for stop_s in self._stops(rates))
        return list(filter(None, found)) or [
            empty_result("square_wave", experiment, UNITS, "no_drop")
        ]

    def _stops(self, rates: RateSeries) -> list[float]:
        """Return the times at which the rate drops as it does when the feed stops."""
        time_s, smooth, settings = rates.time_s, rates.smoothed(), self.settings
        reach_s = max(settings.settle_s, 1.5 * rates.step_s)
        ends = np.minimum(np.searchsorted(time_s, time_s + reach_s), len(rates) - 1)
        falls = smooth - smooth[ends]
        least = max(_LIKE_GREATEST * float(falls.max()), 4 * float(np.median(rates.sd)))
        stops = []
        while falls[first := int(falls.argmax())] > least:
            begun = smooth[first:] < smooth[first] - _BEGUN * falls[first]
            row = first + int(begun.argmax())
            stops.append(float(time_s[row - 1 : row + 1].mean()))
            falls[np.abs(time_s - time_s[first]) < reach_s + settings.window_s] = 0
        return sorted(stops)

    def _at(
        self, stop_s: float, rates: RateSeries, volume_l: float, experiment: Experiment
    ) -> Emitted | None:
        settings = self.settings
        settled_s = stop_s + settings.settle_s
        fed = rates.between(stop_s - settings.window_s, stop_s - max(60.0, rates.step_s))
        unfed = rates.between(settled_s, settled_s + settings.window_s)
        flags = [flag for a in experiment.additions if a.time_s <= stop_s for flag in a.flags]
        if min(len(fed.binned()[0]), len(unfed.binned()[0])) < _LEAST_RATES:
            return result("square_wave", stop_s, UNITS, {}, ["no_rates", *flags])
        (high, _), (low, slope) = fed.line(stop_s), unfed.line(stop_s)
        carried_h = (float(unfed.time_s.mean()) - stop_s) / HOUR_S
        drop = ((high - low) * rates.scale).widened(_BACKWARD_RSD * slope.value * carried_h)
        if not drop.exceeds():
            return None
        y_h = measured(settings.y_h, settings.y_h_sd)
        values: Values = {
            "s_b_mg_l": drop * (volume_l / settings.feed_l_h) / (1 - y_h),
            "drop_mg_l_h": drop,
            "y_h": settings.y_h,
        }
        flags += flags_where(
            not_steady=is_changing(fed),
            gap=rates.between(fed.time_s[-1], unfed.time_s[0] + 1).gaps(fed.time_s[-1]).any(),
            nitrification_possible=not is_inhibited(experiment.additions, stop_s, settings),
        )
        return result(
            "square_wave",
            stop_s,
            UNITS,
            values,
            flags + fed.inherited_flags() + unfed.inherited_flags(),
        )


ASSAY = SquareWave
