"""Finds the decay rate b of unfed sludge, from the fall of its endogenous rate or its peak rates.

    ln r = ln r_0 − b t

The rates are first corrected for dilution and temperature. Spanjers and Vanrolleghem (1995) use
repeated doses in this way.
"""

import math
from collections.abc import Sequence

import numpy as np

from respd.assays.aerobic.dose_series.settings import DecaySettings
from respd.assays.aerobic.doses import REFERENCES, activities, at_20c
from respd.assays.aerobic.experiment import AerobicAssay, Experiment
from respd.assays.aerobic.fields import GROUP
from respd.assays.aerobic.flags import FLAGS
from respd.assays.aerobic.rate_series import RateSeries
from respd.assays.aerobic.response import Values, empty_result, flags_where, is_inhibited, result
from respd.base.fields import Field, Fields
from respd.base.records import Emitted, PendingRecord, Record
from respd.numerics.shapes import uncertain_line
from respd.physics.units import DAY_S
from respd.principles.common.fields import TEMPERATURE

UNITS = Fields(
    Field(
        "b_per_d",
        "1/d",
        "Decay rate",
        "The first-order rate at which the unfed sludge loses activity.",
        sd="b_sd",
    ),
    Field("span_d", "d", "Duration", "The time from the first point of the fit to the last."),
    Field("points", "", "Points", "The number of points that were fitted."),
    TEMPERATURE,
    Field(
        "method",
        None,
        "Method",
        "Whether the `endogenous` rate or the peaks of repeated `doses` were followed.",
    ),
    GROUP,
    flags=FLAGS,
)
# Our limits: the shortest useful test, and the number of means that are fitted.
_SHORTEST_D = 0.5
_BINS = 24
# If the rates do not say whether they are endogenous, those this soon after a dose are left out.
_AFTER_DOSE_S = 7200.0
# No point is taken to have a smaller relative error than this.
_LEAST_RSD = 0.003


class Decay(AerobicAssay[DecaySettings]):
    """Gives a decay rate for each kind of repeated dose, or else one from the endogenous rate."""

    settings_type = DecaySettings
    units = UNITS

    def evaluate(self, experiment: Experiment) -> list[Emitted]:
        temperature_c = RateSeries.of(experiment.rates).typical("temperature_c")
        found: list[Emitted] = []
        for label in REFERENCES:
            doses = activities(experiment, label)
            points = [
                (dose.addition.time_s, dose.specific.value, dose.specific.sd)
                for dose in doses
                if dose.specific and dose.specific.exceeds()
            ]
            if len(doses) > 1:
                flags = [flag for dose in doses for flag in dose.flags]
                flags += flags_where(dose_without_response=len(points) < len(doses))
                group, last_s = doses[0].population, doses[-1].addition.time_s
                found.append(_fitted(points, last_s, flags, temperature_c, "doses", group))
        return found or [self._from_endogenous(experiment, temperature_c)]

    def _from_endogenous(
        self, experiment: Experiment, temperature_c: float | None
    ) -> PendingRecord:
        atu_s = next((a.time_s for a in experiment.additions if a.label == "atu"), -math.inf)
        resting = [r for r in experiment.rates if r["time_s"] > atu_s and _rests(r, experiment)]
        series = RateSeries.of(resting)
        if not (series and series.is_total):
            return empty_result("decay", experiment, UNITS, "no_rates")
        points = []
        for rows in np.array_split(np.arange(len(series)), min(_BINS, len(series))):
            part = series.rows(int(rows[0]), int(rows[-1]) + 1)
            time_s = float(part.time_s.mean())
            shares = [a.biomass_share for a in experiment.additions if a.time_s <= time_s]
            share = part.typical("biomass_share") or (shares and shares[-1]) or 1.0
            factor = at_20c(part.typical("temperature_c"), experiment) / share
            if (rate := float(part.rate.mean()) * factor) > 0:
                points.append((time_s, rate, rate * _LEAST_RSD))
        is_stopped = is_inhibited(experiment.additions, series.time_s[0], self.settings)
        flags = [
            *series.inherited_flags(),
            *flags_where(nitrification_not_inhibited=not is_stopped),
        ]
        last_s = float(series.time_s[-1])
        return _fitted(points, last_s, flags, temperature_c, "endogenous", "heterotrophs")


def _rests(rate: Record, experiment: Experiment) -> bool:
    """Return whether this rate is endogenous."""
    if "state" in rate:
        return bool(rate["state"] == "endogenous")
    return not any(0 <= rate["time_s"] - a.time_s < _AFTER_DOSE_S for a in experiment.additions)


def _fitted(
    points: Sequence[tuple[float, float, float]],
    time_s: float,
    flags: list[str],
    temperature_c: float | None,
    method: str,
    group: str,
) -> PendingRecord:
    """Build the result from a line through the logarithms of the points (time, rate, sd)."""
    values: Values = {"points": len(points), "temperature_c": temperature_c}
    if len(points) >= 2:
        seconds, rate, sd = np.array(points).T
        days, logs = (seconds - seconds[0]) / DAY_S, np.log(rate)
        rsd = max(float(np.median(sd / rate)), _LEAST_RSD)
        b = 0 - uncertain_line(days, logs, rsd)[1]
        bend = 0.0
        if len(points) >= 6:
            half = len(points) // 2
            early, late = (
                uncertain_line(days[s], logs[s], rsd)[1] for s in (np.s_[:half], np.s_[half:])
            )
            difference = early - late if early.value > late.value else late - early
            bend = difference.value if difference.exceeds(0.25 * abs(b.value)) else 0.0
        values |= {"b_per_d": b.widened(bend / 2), "span_d": float(days[-1])}
        flags = flags + flags_where(
            short_test=days[-1] < _SHORTEST_D, not_exponential=bend, no_decay=not b.exceeds()
        )
    flags = flags + flags_where(too_few_points=len(points) < 3)
    return result("decay", time_s, UNITS, values, flags, method=method, group=group)


ASSAY = Decay
