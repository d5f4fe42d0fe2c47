"""Finds kLa and the final DO from one rising curve of a re-aeration test.

    C = C_inf − (C_inf − C_0) exp(−kLa t)
    kLa at 20 °C = kLa × theta^(20 − T)

The fit is the usual nonlinear regression. The check for a slow start is respd's own.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from respd.assays.kla.fields import FLAGS
from respd.assays.kla.settings import KlaSettings
from respd.base.errors import InputError
from respd.base.samples import Floats, Trace
from respd.numerics.noise import scatter
from respd.numerics.reaeration import FEWEST_READINGS, Reaeration, fit_reaeration
from respd.physics.units import HOUR_S

# Our limits on kLa's relative error: a run is refused above the first, and flagged above the
# second.
_MOST_RSD, _IMPRECISE = 0.25, 0.05
# In time constants: what a curve must cover to be fitted at all, and to have shown its end.
_LEAST_COVERED, _WELL_COVERED = 0.25, 2.0
# The time constants left out by the later fits, and the least gain in kLa that matters.
_LATER_STARTS, _LEAST_GAIN = (0.1, 0.2, 0.35, 0.5, 0.75, 1.0), 0.01


def evaluate_kla(trace: Trace, settings: KlaSettings) -> dict[str, Any]:
    """Return the result of one re-aeration. Raise `InputError` if the trace cannot give kLa."""
    rows = _rise(trace, settings.do_start_mg_l)
    time_s, do_mg_l = trace.time_s[rows], trace.columns["do_mg_l"][rows]
    fit = fit_reaeration(time_s, do_mg_l)
    if fit and fit.c_inf_mg_l <= fit.c_0_mg_l:
        raise InputError("DO does not rise in these rows; choose the rise with --from and --to")
    if fit and fit.time_constants >= _WELL_COVERED and fit.kla_sd > _MOST_RSD * fit.kla_per_h:
        raise InputError(
            "DO does not follow a re-aeration curve in these rows; choose the rise with --from "
            "and --to"
        )
    if not fit or fit.time_constants < _LEAST_COVERED or fit.kla_sd > _MOST_RSD * fit.kla_per_h:
        raise InputError(
            f"DO goes from {do_mg_l[0]:.2f} to {do_mg_l[-1]:.2f} mg/L with no clear levelling "
            "off, so kLa and the saturation value cannot both be identified; aerate for longer"
        )
    temperature_c = _temperature(trace.columns.get("temperature_c"), rows, settings)
    to_20c = None if temperature_c is None else settings.kla_theta ** (20 - temperature_c)
    rise = fit.c_inf_mg_l - fit.c_0_mg_l
    kla_sd, message = fit.kla_sd, None
    if later := _later_start(time_s, do_mg_l, fit):
        from_s, better = later
        kla_sd = math.hypot(kla_sd, better.kla_per_h - fit.kla_per_h)
        message = (
            "DO starts to rise too slowly, as through the lag of a probe, so kLa may be low; "
            f"--from {from_s:.12g}s gives {better.kla_per_h:.4g} /h"
        )
    conditions = {
        "short_of_saturation": fit.time_constants < _WELL_COVERED,
        "imprecise": kla_sd > _IMPRECISE * fit.kla_per_h,
        "poor_fit": fit.residual_mg_l > max(0.02 * rise, 2 * scatter(do_mg_l)),
        "slow_start": later is not None,
        "temperature_unknown": temperature_c is None,
    }
    return {
        "time_s": float(time_s[0]),
        "assay": "kla",
        "kla_per_h": fit.kla_per_h,
        "kla_sd": kla_sd,
        "kla_20c_per_h": to_20c and to_20c * fit.kla_per_h,
        "kla_20c_sd": to_20c and to_20c * kla_sd,
        "c_inf_mg_l": fit.c_inf_mg_l,
        "c_inf_sd": fit.c_inf_sd,
        "c_0_mg_l": fit.c_0_mg_l,
        "temperature_c": temperature_c,
        "duration_s": float(time_s[-1] - time_s[0]),
        "points": len(rows),
        "residual_mg_l": fit.residual_mg_l,
        **FLAGS.verdict(conditions),
        "message": message,
    }


def _later_start(
    time_s: Floats, do_mg_l: Floats, whole: Reaeration
) -> tuple[float, Reaeration] | None:
    """Return the later start that gives a clearly higher kLa, with its fit, or None."""
    # A curve that is already short is not shortened further, as its kLa would be meaningless.
    if whole.time_constants < _WELL_COVERED:
        return None
    firsts = time_s.searchsorted(time_s[0] + np.array(_LATER_STARTS) * HOUR_S / whole.kla_per_h)
    clearly_higher = [
        (float(time_s[first]), fit)
        for first in firsts[firsts <= len(time_s) - 2 * FEWEST_READINGS]
        if (fit := fit_reaeration(time_s[first:], do_mg_l[first:]))
        and fit.kla_per_h - whole.kla_per_h > max(2 * fit.kla_sd, _LEAST_GAIN * whole.kla_per_h)
    ]
    return max(
        clearly_higher, key=lambda later: later[1].kla_per_h - 2 * later[1].kla_sd, default=None
    )


def _rise(trace: Trace, start_mg_l: float) -> NDArray[np.intp]:
    """Return the rows of the rise: after the lowest DO, from `start_mg_l` on, while air flows."""
    do_mg_l = trace.columns["do_mg_l"]
    rows = np.flatnonzero(~np.isnan(do_mg_l))
    if not len(rows):
        raise InputError("there is no DO reading in these rows")
    rows = rows[do_mg_l[rows].argmin() :]
    if not (high_enough := do_mg_l[rows] >= start_mg_l).any():
        raise InputError(
            f"the run stopped too early: DO rose only to {do_mg_l[rows].max():.2f} mg/L, short of "
            f"do_start_mg_l={start_mg_l:g}, so kLa and the saturation value cannot both be "
            "identified"
        )
    rows = rows[high_enough.argmax() :]
    if "air" in trace.columns:
        airless = trace.columns["air"][rows] == 0
        rows, airless = rows[airless.argmin() :], airless[airless.argmin() :]
        rows = rows[: airless.argmax()] if airless.any() else rows
    if len(rows) < FEWEST_READINGS:
        raise InputError(
            f"kLa takes {FEWEST_READINGS} readings of a rise, and only {len(rows)} follow the "
            "lowest DO; choose the rise with --from and --to"
        )
    return rows


def _temperature(
    column: Floats | None, rows: NDArray[np.intp], settings: KlaSettings
) -> float | None:
    if column is None or np.isnan(column[rows]).all():
        return settings.temperature_c
    return float(np.nanmean(column[rows]))
