"""Finds the IC50 of a substance by fitting a log-logistic (Hill) curve to a series of doses.

    activity = top / (1 + (c / IC50)^hill)

The fit is that of `respd.numerics.dose_response`. Its weak prior on `hill` is respd's own.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from respd.assays.aerobic.dose_series.settings import Ic50Settings
from respd.assays.aerobic.doses import REFERENCES, Activity, activities
from respd.assays.aerobic.experiment import Addition, AerobicAssay, Experiment
from respd.assays.aerobic.fields import GROUP
from respd.assays.aerobic.flags import FLAGS
from respd.assays.aerobic.response import (
    Values,
    empty_result,
    flags_where,
    missing_label,
    result,
    share_of_vessel,
)
from respd.base.fields import Field, Fields
from respd.base.records import Emitted, PendingRecord
from respd.base.samples import Floats
from respd.numerics.dose_response import DoseResponse, fit_dose_response
from respd.numerics.uncertain import measured

UNITS = Fields(
    Field(
        "ic50_mg_l",
        "mg/L",
        "IC50",
        "The concentration in the vessel that halves the activity.",
        sd="ic50_sd",
    ),
    Field("hill", "", "Hill slope", "The steepness of the dose-response curve.", sd="hill_sd"),
    Field("points", "", "Points", "The number of concentrations that were fitted."),
    GROUP,
    flags=FLAGS,
)
# Our choices. The prior holds the slope within about a factor of 2 of 1, where the data leave it
# open, and no activity is taken as more certain than `_LEAST_SD`.
_LOG_HILL_SD = 0.7
_LEAST_SD = 0.005
# There is no IC50 unless some dose removes this share of the activity, and some dose leaves it.
_LEAST_EFFECT = 0.2


class _Point(NamedTuple):
    """The sludge's activity at one concentration of the toxicant, with its uncertainty."""

    substance_mg_l: float
    activity: float
    sd: float


class InhibitionCurve(NamedTuple):
    """The activities of one series of reference doses, as shares of the clean sludge's."""

    population: str
    substance_mg_l: Floats
    activity: Floats
    sd: Floats
    # None if the doses do not determine a curve.
    fit: DoseResponse | None


class Ic50(AerobicAssay[Ic50Settings]):
    """Gives an IC50 for each kind of reference dose that is repeated between toxic doses."""

    settings_type = Ic50Settings
    units = UNITS

    def problems(self, planned: Sequence[Addition]) -> Iterator[str]:
        yield from missing_label(planned, *REFERENCES)
        toxic = [addition for addition in planned if addition.contents.substance_mg_l]
        if len(toxic) < 2:
            yield "needs two or more doses with substance_mg_l"
        elif not all(map(share_of_vessel, toxic)):
            yield "needs the volume of each dose, and the vessel's volume_l"

    def evaluate(self, experiment: Experiment) -> list[Emitted]:
        series = (activities(experiment, label) for label in REFERENCES)
        found: list[Emitted] = [
            self._result(doses, experiment) for doses in series if len(doses) > 1
        ]
        return found or [empty_result("ic50", experiment, UNITS, "no_addition")]

    def curves(self, experiment: Experiment) -> list[InhibitionCurve]:
        """Return the points and the fitted curve behind each result, for a figure."""
        series = (activities(experiment, label) for label in REFERENCES)
        return [self._curve(doses, experiment) for doses in series if len(doses) > 1]

    def _curve(self, series: Sequence[Activity], experiment: Experiment) -> InhibitionCurve:
        points = self._points(series, experiment.additions)
        substance, activity, sd = np.array(points, float).reshape(-1, 3).T
        sd, left, fit = np.maximum(sd, _LEAST_SD), activity[substance > 0], None
        if len(left) >= 2 and left.min() <= 1 - _LEAST_EFFECT and left.max() >= _LEAST_EFFECT:
            fit = fit_dose_response(substance, activity, sd, log_hill_sd=_LOG_HILL_SD)
        return InhibitionCurve(series[-1].population, substance, activity, sd, fit)

    def _result(self, series: Sequence[Activity], experiment: Experiment) -> PendingRecord:
        curve = self._curve(series, experiment)
        flags = [flag for activity in series if activity.specific for flag in activity.flags]
        flags += flags_where(point_dropped=not all(activity.specific for activity in series))
        left = curve.activity[curve.substance_mg_l > 0]
        values: Values = {"points": len(left)}
        if curve.fit is None:
            flags.append("too_few_points" if len(left) < 2 else "not_bracketed")
        else:
            fitted, misfit = _estimates(curve.fit, len(curve.activity))
            values |= fitted
            flags += flags_where(
                not_bracketed=not left.min() <= 0.5 <= left.max(), poor_fit=misfit > 3
            )
        last = series[-1]
        return result("ic50", last.addition.time_s, UNITS, values, flags, group=last.population)

    def _points(self, series: Sequence[Activity], additions: Sequence[Addition]) -> list[_Point]:
        """Return each reference's activity, as a share of the clean sludge's, by concentration."""
        points: list[_Point] = []
        clean, since_s = None, -np.inf
        for activity in series:
            until_s = activity.addition.time_s
            substance_mg_l = _concentration([a for a in additions if since_s < a.time_s <= until_s])
            if not self.settings.cumulative:
                since_s = until_s
            if (rate := activity.specific) is None:
                clean = clean if substance_mg_l or self.settings.cumulative else None
            elif not substance_mg_l and rate.exceeds():
                clean = clean if clean and self.settings.cumulative else rate
                points.append(_Point(0.0, rate.value / clean.value, rate.sd / clean.value))
            elif substance_mg_l and clean:
                ratio = rate / (clean.value if self.settings.cumulative else clean)
                points.append(_Point(substance_mg_l, ratio.value, ratio.sd))
        return points


def _concentration(additions: Sequence[Addition]) -> float:
    """Return the substance's concentration in the vessel after these doses."""
    in_vessel = 0.0
    for addition in additions:
        share = share_of_vessel(addition) or 0.0
        in_vessel += share * ((addition.contents.substance_mg_l or 0.0) - in_vessel)
    return in_vessel


def _estimates(curve: DoseResponse, points: int) -> tuple[Values, float]:
    """Return a fitted curve's values, and its RMS misfit in standard deviations."""
    misfit = float(np.sqrt(curve.rss / max(points - 2, 1)))
    _, log_ic50_sd, log_hill_sd = np.sqrt(np.diag(curve.covariance)) * max(misfit, 1.0)
    return {
        "ic50_mg_l": measured(curve.midpoint, curve.midpoint * log_ic50_sd),
        "hill": measured(curve.hill, curve.hill * log_hill_sd),
    }, misfit


ASSAY = Ic50
