"""Finds rates and COD fractions from concentrations of nitrate, nitrite or ammonium over time.

    η   = 2.86 (NUR − NUR_endo) / r_exo
    COD = 2.86 × nitrate used / (1 − Y_anoxic)

The tests follow Spanjers and Vanrolleghem (2016), sections 3.4.5 and 3.5.3. Finding the phases, by
fitting up to three joined lines, is respd's own method.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from respd.assays.aerobic.activity.settings import NurSettings
from respd.assays.aerobic.fractionation.hydrolysis import SATURATIONS, hydrolysis
from respd.assays.aerobic.fractionation.settings import NitrateFractionsSettings
from respd.assays.aerobic.nitrogen_fields import AUR_UNITS, FRACTION_UNITS, NUR_UNITS
from respd.assays.aerobic.response import Values, flags_where
from respd.base.fields import Fields
from respd.base.records import Record
from respd.base.samples import Floats
from respd.numerics.shapes import ShapeFit, fit_shapes
from respd.numerics.uncertain import Uncertain, measured, uncertain_fields
from respd.physics.stoichiometry import COD_PER_NITRATE

# Nitrite takes three electrons on its way to nitrogen gas, where nitrate takes five.
_NITRITE_ELECTRONS = 0.6
# The constants below are our own, and are exercised by the benchmark `fractions`. Below these
# concentrations, a few times the usual half-saturation, the substrate limits the rate.
_LIMITING_MG_L = {"ammonium": 2.0, "nitrate": 1.0}
_NITRITE_BUILT_UP_MG_L = 2.0
_LEAST_NOISE_MG_L = 0.02
_LEAST_POINTS, _FEW_POINTS, _MOST_POINTS, _MOST_BENDS = 3, 5, 120, 40
# A bend must lower the sum of squares by this many variances.
_BEND_CHI2 = 10.0
# Growth and saturation bend each phase a little, so its slope is uncertain by at least this share.
_UNSTRAIGHT = 0.02
# The endogenous rate sinks by about this share an hour.
_DRIFT = 0.12 / 24
# The share of the slow COD by which the split between the two may be out.
_SPLIT_RSD = 0.15
_IMPRECISE, _CURVES_DIFFER = 0.15, 0.15


@dataclass(frozen=True)
class NitrogenSeries:
    """A bottle's analyses in mg N/L, with NaN for none. `nitrate` may include the nitrite."""

    time_h: Floats
    nitrate: Floats
    nitrite: Floats
    ammonium: Floats

    def oxidised(self, nitrite_share: float = 1.0) -> Floats:
        """Return nitrate plus `nitrite_share` times the nitrite."""
        known = ~np.isnan(self.nitrite)
        if not known.any():
            return self.nitrate
        nitrite = np.interp(self.time_h, self.time_h[known], self.nitrite[known])
        return self.nitrate + nitrite_share * nitrite

    @property
    def has_nitrite(self) -> bool:
        """Whether nitrite built up enough to matter."""
        return bool((self.nitrite > _NITRITE_BUILT_UP_MG_L).any())


class _Fall(NamedTuple):
    """The rate of each straight phase of a falling curve."""

    rates: list[Uncertain]
    points: int
    # Whether the first phase is over by the third point, so that its end cannot be placed.
    starts_unseen: bool

    @property
    def steepest(self) -> Uncertain:
        """The highest rate, judged by its lower limit so that a noisy short phase cannot win."""
        return max(self.rates, key=lambda rate: rate.value - 2 * rate.sd)


def _points(time_h: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return the known values, averaged in groups if a probe has given very many."""
    known = ~np.isnan(values)
    if known.sum() <= _MOST_POINTS:
        return time_h[known], values[known]
    groups = np.array_split(np.flatnonzero(known), _MOST_POINTS)
    means = np.array([(time_h[rows].mean(), values[rows].mean()) for rows in groups])
    return means[:, 0], means[:, 1]


def _until_spent(values: Floats, substrate: Floats, limit: float) -> Floats:
    """Blank out the values from the time when the substrate stays below `limit`."""
    ample = np.flatnonzero(substrate >= limit)
    low = np.flatnonzero(substrate < limit)
    low = low[low > ample[-1]] if ample.size else low
    if not low.size:
        return values
    return np.where(np.arange(len(values)) <= ample.max(initial=-1), values, np.nan)


def _bends(time_h: Floats) -> Floats:
    """Return the times at which a phase may end, leaving two points on each side."""
    rows = np.geomspace(4, len(time_h) + 1, _MOST_BENDS) - 3
    return np.asarray(np.interp(rows, np.arange(len(time_h)), time_h))


def _straight_phases(time_h: Floats, values: Floats, phases: int) -> tuple[ShapeFit, Floats]:
    """Fit joined lines, whose coefficients are the start and each phase's rate of fall."""
    edges = np.array([(0, *at, np.inf) for at in combinations(_bends(time_h), phases - 1)])
    inside = np.searchsorted(time_h, edges)
    edges = edges[(np.diff(inside) >= 2).all(axis=1)]
    spent = np.clip(time_h[:, None], edges[:, None, :-1], edges[:, None, 1:]) - edges[:, None, :-1]
    designs = np.concatenate((np.ones((*spent.shape[:2], 1)), -spent), axis=2)
    return fit_shapes(designs, values, _LEAST_NOISE_MG_L, phases - 1), edges


def _is_better(richer: ShapeFit, plainer: ShapeFit) -> bool:
    gain = plainer.residuals @ plainer.residuals - richer.residuals @ richer.residuals
    return bool(gain > _BEND_CHI2 * richer.noise**2)


def _fall(time_h: Floats, values: Floats) -> _Fall | None:
    """Fit one to three straight phases, as many as the data support."""
    time_h, values = _points(time_h, values)
    if len(time_h) < _LEAST_POINTS:
        return None
    fit, edges = _straight_phases(time_h, values, 1)
    for phases in (2, 3):
        if len(time_h) >= 3 * phases:
            richer, bends = _straight_phases(time_h, values, phases)
            fit, edges = (richer, bends) if _is_better(richer, fit) else (fit, edges)
    rates = fit.combine(np.eye(fit.coefficients.shape[1])[1:])
    rates = [rate.widened(_UNSTRAIGHT * rate.value) for rate in rates]
    return _Fall(rates, len(time_h), bool(edges[fit.best, 1] < time_h[2]))


def _record(assay: str, units: Fields, fields: Values, flags: Iterable[str]) -> Record:
    return {"assay": assay, **uncertain_fields(units, fields), **units.flags.verdict(flags)}


def _rate_flags(fall: _Fall) -> list[str]:
    rate = fall.steepest
    return flags_where(
        no_activity=rate.value < 2 * rate.sd,
        imprecise=rate.sd > _IMPRECISE * rate.value > 0,
        few_points=fall.points < _FEW_POINTS or fall.starts_unseen,
    )


def evaluate_aur(series: NitrogenSeries, vss_g_l: float | None) -> Record:
    """Return the nitrification rate of one bottle.

    It comes from the nitrate and nitrite made if they were measured, since ammonium is also
    released and assimilated.
    """

    def fall(values: Floats) -> _Fall | None:
        limit = _LIMITING_MG_L["ammonium"]
        return _fall(series.time_h, _until_spent(values, series.ammonium, limit))

    made, used = fall(-series.oxidised()), fall(series.ammonium)
    if not (main := made or used):
        return _record("aur_table", AUR_UNITS, {}, ["too_few_points"])
    aur, flags = main.steepest, _rate_flags(main)
    fields: Values = {"aur_mg_l_h": aur, "saur_mg_g_h": aur / vss_g_l if vss_g_l else None}
    if used:
        fields["ammonium_uptake_mg_l_h"] = used.steepest
        apart = used.steepest - aur
        flags += flags_where(
            from_ammonium=not made,
            curves_differ=abs(apart.value) > max(3 * apart.sd, _CURVES_DIFFER * abs(aur.value)),
        )
    if series.has_nitrite and (second := _fall(series.time_h, -series.nitrate)):
        fields["nitrate_production_mg_l_h"] = second.steepest
    return _record("aur_table", AUR_UNITS, fields, flags)


def _anoxic(series: NitrogenSeries, nitrite_share: float) -> Floats:
    return _until_spent(
        series.oxidised(nitrite_share), series.oxidised(), _LIMITING_MG_L["nitrate"]
    )


def evaluate_nur(series: NitrogenSeries, vss_g_l: float | None, settings: NurSettings) -> Record:
    """Return the nitrate uptake rate of one anoxic bottle, and η if the aerobic rate is set."""
    fall = _fall(series.time_h, _anoxic(series, 1.0))
    electrons = _fall(series.time_h, _anoxic(series, _NITRITE_ELECTRONS))
    if not (fall and electrons):
        return _record("nur", NUR_UNITS, {}, ["too_few_points"])
    nur, last, flags = fall.steepest, fall.rates[-1], _rate_flags(fall)
    endogenous = None
    if settings.nur_endo_mg_l_h is not None:
        endogenous = measured(1.0, 0.1) * settings.nur_endo_mg_l_h
    elif (nur / 2 - last).exceeds():
        endogenous = last
    fields: Values = {
        "nur_mg_l_h": nur,
        "snur_mg_g_h": nur / vss_g_l if vss_g_l else None,
        "nur_endo_mg_l_h": endogenous,
    }
    if (r_exo := settings.r_exo_mg_l_h) and endogenous:
        aerobic = measured(r_exo, 0.03 * r_exo if settings.r_exo_sd is None else settings.r_exo_sd)
        fields["eta"] = (electrons.steepest - endogenous) * COD_PER_NITRATE / aerobic
    flags += flags_where(endogenous_unknown=r_exo and not endogenous, nitrite=series.has_nitrite)
    return _record("nur", NUR_UNITS, fields, flags)


def _uses(time_h: Floats, values: Floats, has_slow: bool) -> tuple[ShapeFit, Floats]:
    """Fit nitrate as a start, less an endogenous use, a fast amount and perhaps a slow amount.

    Also return how far each shape's last amount has got by the end. While there is readily
    biodegradable COD, nitrate falls in a straight line whatever is being hydrolysed.
    """
    designs = []
    for bend_h in _bends(time_h)[: _MOST_BENDS * 2 // 3 if has_slow else None]:
        ramp = np.minimum(time_h / bend_h, 1)
        common = [np.ones(len(time_h)), -time_h * (1 - _DRIFT * time_h / 2), -ramp]
        if not has_slow:
            designs.append(common)
            continue
        for slow_h in np.geomspace(1.5 * bend_h, 1.2 * time_h[-1], _MOST_BENDS):
            later = np.maximum(time_h, bend_h) / slow_h
            designs += [
                [*common, -ramp * hydrolysis(later, half)[0]] for half in (0.0, *SATURATIONS)
            ]
    shapes = np.transpose(designs, (0, 2, 1))
    return fit_shapes(shapes, values, _LEAST_NOISE_MG_L, 1 + 2 * has_slow), -shapes[:, -1, -1]


def evaluate_nitrate_fractions(
    series: NitrogenSeries, sample_fraction: float, settings: NitrateFractionsSettings
) -> Record:
    """Return a wastewater's COD fractions from its nitrate use. Times count from its addition."""
    usable = _anoxic(series, _NITRITE_ELECTRONS)
    time_h, values = _points(series.time_h, usable)
    if len(time_h) < 2 * _LEAST_POINTS:
        return _record("nitrate_fractions", FRACTION_UNITS, {}, ["too_few_points"])
    fit, _ = _uses(time_h, values, has_slow=False)
    flags = ["two_phases"]
    if len(time_h) >= 3 * _LEAST_POINTS:
        richer, progress = _uses(time_h, values, has_slow=True)
        if _is_better(richer, fit):
            fit, flags = richer, flags_where(tail_extrapolated=richer.weights @ progress < 0.9)
    endogenous, ready, *slow = fit.combine(np.eye(fit.coefficients.shape[1])[1:])
    if ready.value < 2 * ready.sd:
        return _record("nitrate_fractions", FRACTION_UNITS, {}, ["one_phase"])
    if slow:
        shift = measured(0.0, _SPLIT_RSD * slow[0].value)
        ready, slow = ready + shift, [slow[0] - shift]
    y = measured(settings.y_h_anoxic, settings.y_h_anoxic_sd)
    cod_per_nitrate = Uncertain(COD_PER_NITRATE / sample_fraction) / (1 - y)
    fields: Values = {
        "s_b_mg_l": ready * cod_per_nitrate,
        "s_b_nitrate_mg_l": ready,
        "y_h_anoxic": y.value,
    }
    if slow:
        fields |= {
            "xc_b_mg_l": slow[0] * cod_per_nitrate,
            "xc_b_nitrate_mg_l": slow[0],
            "nur_endo_mg_l_h": endogenous,
        }
    whole = ready.value + sum(part.value for part in slow)
    flags += flags_where(
        imprecise=any(part.sd > _IMPRECISE * whole for part in (ready, *slow)),
        split_approximate=slow,
        nitrate_spent=np.isnan(usable).sum() > np.isnan(series.nitrate).sum(),
        late_start=time_h[0] > np.median(np.diff(time_h)) * 1.5,
        implausible=any((0 - part).exceeds() for part in (endogenous, *slow)),
    )
    return _record("nitrate_fractions", FRACTION_UNITS, fields, flags)
