"""Reports the kLa, S* and probe that a cycle's fit has found, with a quality of their own."""

import math
from typing import Any

import numpy as np

from respd.numerics.noise import median
from respd.physics.units import HOUR_S
from respd.principles.lss.decline import Estimate
from respd.principles.lss.fit import CycleFit
from respd.principles.lss.model import (
    BUBBLE_TAU,
    COVER,
    DAMPING,
    DELAY,
    FAULTS,
    KLA,
    OFFSET,
    PROBE_TAU,
    SUPPLY,
    Water,
)
from respd.principles.lss.totals import Ambient
from respd.principles.lss.window import Window

# These limits are judgement, as shares of the value.
_KLA_UNIDENTIFIED = 0.3
_KLA_DOUBTFUL = 0.15
_SOLUBILITY_TOLERANCE = 0.1
# Judgement too: how far the probe's span and the diffuser's depth put S* from the solubility, as a
# share of it, on a usual rig and on an odd one, and how common each is.
_S_STAR_SPREADS, _S_STAR_CHANCES = np.array([0.035, 0.5]), (0.85, 0.15)
# The next six are uncertainties of kLa as shares of it. They are tuned to make the totals cover
# the errors on simulated rigs with mixed faults, as in `benchmarks/accuracy.py lss_ordinary`.
# What the model of the probe and the bubbles leaves out on any rig.
_MODEL_SD = 0.04
# For a moving average, or a gap between a logger's rows, that lasts 1/kLa.
_BLURRING_SD = 0.2
# For readings that are 1/kLa apart, so that few of them fall in a rise.
_SPARSE_SD = 0.5
# The fit's own uncertainty is that of a linear model, and falls short by this times its square.
_NONLINEAR_SD = 4.0
# Where the switches were not logged, what bubbles do to the probe passes for their timing.
_UNLOGGED_SD = 0.07
# Per unit of each of `model.FAULTS`, since one fault can pass for another.
_FAULT_SD = np.array([0.0, 0.3, 0.5, 0.4])
# With no temperature, S* can only be held against all the temperatures that a sample might have.
_ANY_TEMPERATURE_C = (40.0, 5.0)
_SHORT_LAG_S = 2.0
_LIKELY_FAULT = 0.9


def lags_s(fit: CycleFit) -> float:
    """Return the mean time by which the reading follows a switch of the air."""
    rig = fit.rig.mean
    return max(0.0, float(rig[[PROBE_TAU, BUBBLE_TAU, DELAY]].sum() + rig[DAMPING] / 2))


def probe_fields(fit: CycleFit) -> dict[str, float]:
    """Return the probe's time constant, once the data show it."""
    tau_s, tau_sd = fit.rig.along(np.eye(len(fit.rig.mean))[PROBE_TAU])
    shown = tau_sd < max(_SHORT_LAG_S, tau_s / 2)
    return {"probe_tau_s": tau_s, "probe_tau_sd": tau_sd} if shown else {}


def sensor_findings(fit: CycleFit) -> dict[str, float | None]:
    """Return what the fit says about the sensor. A fault has a size only if it is likely."""
    sizes = fit.rig.mean.copy()
    sizes[FAULTS] *= fit.fault_chances > _LIKELY_FAULT
    return {
        "lag_s": probe_fields(fit).get("probe_tau_s"),
        "dead_time_s": max(0.0, float(sizes[DELAY])),
        "damping_s": max(0.0, float(sizes[DAMPING])) or None,
        "bubble_offset_mg_l": float(sizes[OFFSET]) or None,
        "bubble_cover": float(sizes[COVER]) or None,
    }


def transfer(fit: CycleFit, water: Water) -> tuple[Estimate, Estimate] | None:
    """Return kLa, per second, and S* of the bubbles and the surface together, if they are known."""
    rig, unit = fit.rig, np.eye(len(fit.rig.mean))
    kla, kla_sd = rig.along(unit[KLA])
    kla += water.surface_kla
    if kla_sd > _KLA_UNIDENTIFIED * kla:
        return None
    s_star = float(rig.mean[SUPPLY] + water.surface_kla * water.s_star_mg_l) / kla
    s_star_sd = rig.along((unit[SUPPLY] - s_star * unit[KLA]) / kla)[1]
    return Estimate(kla, kla_sd), Estimate(s_star, s_star_sd)


def transfer_fields(
    fit: CycleFit,
    window: Window,
    found: tuple[Estimate, Estimate],
    span_sd: float,
    kla_doubt: float,
    saturation: Estimate | None,
) -> dict[str, Any]:
    """Return kLa and S* with their totals, or nothing if they are too rough to be of use.

    `kla_doubt` is a further uncertainty of kLa, per second, and `saturation` is the S* to expect.
    A rise fixes kLa (S* - S), so what makes kLa too high makes S* - S too low by the same share.
    """
    kla, s_star = found
    unseen = math.hypot(_model_sd(fit, window, kla), kla_doubt / kla.value)
    share = math.hypot(unseen, kla.sd / kla.value)
    # Unless the decline soon shows, an unlogged stop of the air cannot be told from saturation.
    shown_mg_l = fit.decline.rate.value * window.timing_sd_s
    if share > _KLA_UNIDENTIFIED or (
        window.timing_sd_s and shown_mg_l < 2 * fit.decline.scatter_mg_l
    ):
        return {}
    deficit_mg_l = s_star.value - fit.decline.mean_mg_l
    s_star_sd = math.hypot(s_star.sd, unseen * deficit_mg_l)
    shift_mg_l = _towards(saturation, Estimate(s_star.value, s_star_sd)) if saturation else 0.0
    if min(deficit_mg_l, deficit_mg_l + shift_mg_l) > s_star_sd:
        factor = deficit_mg_l / (deficit_mg_l + shift_mg_l)
        kla = Estimate(kla.value * factor, kla.sd * factor)
        s_star = Estimate(s_star.value + shift_mg_l, s_star.sd)
    return {
        "kla_per_h": kla.value * HOUR_S,
        "kla_sd": kla.sd * HOUR_S,
        # kLa errs by factors, so three of these must reach as far up as three of `share` do.
        "kla_total_sd": kla.value * math.expm1(3 * share) / 3 * HOUR_S,
        "s_star_mg_l": s_star.value,
        "s_star_sd": s_star.sd,
        "s_star_total_sd": math.hypot(s_star_sd, span_sd * s_star.value),
    }


def _towards(saturation: Estimate, fitted: Estimate) -> float:
    """Return how far a fitted S* moves when it is weighed against the solubility of oxygen.

    A short rise hardly shows where it is heading, so the solubility has much to add. But a deep
    tank or a wrong span can put S* anywhere, so it counts only as far as the two can agree.
    """
    gap_mg_l = saturation.value - fitted.value
    variances = fitted.sd**2 + saturation.sd**2 + (_S_STAR_SPREADS * saturation.value) ** 2
    scores = np.log(_S_STAR_CHANCES) - (gap_mg_l**2 / variances + np.log(variances)) / 2
    chances = np.exp(scores - scores.max())
    return gap_mg_l * float(np.average(fitted.sd**2 / variances, weights=chances))


def _model_sd(fit: CycleFit, window: Window, kla: Estimate) -> float:
    """Return how far the model's simplifications may put kLa off, as a share of it."""
    rig = fit.rig.mean
    step_s = median(np.diff(window.time_s))
    return math.hypot(
        _MODEL_SD * math.sqrt(fit.rise_misfit),
        _BLURRING_SD * kla.value * math.hypot(rig[DAMPING], window.row_gap_s),
        _SPARSE_SD * (kla.value * step_s) ** 2,
        _NONLINEAR_SD * (kla.sd / kla.value) ** 2,
        _UNLOGGED_SD if window.timing_sd_s else 0.0,
        *(_FAULT_SD * rig[FAULTS]),
    )


def is_off_solubility(s_star: Estimate, ambient: Ambient) -> bool:
    """Return whether a fitted S* is clearly not the solubility of oxygen under air."""
    known_c = ambient.temperature_c
    temperatures_c = _ANY_TEMPERATURE_C if known_c is None else (known_c, known_c)
    least, most = (ambient.solubility_mg_l(value) for value in temperatures_c)
    least = least * (1 - _SOLUBILITY_TOLERANCE) - 2 * s_star.sd
    most = most * (1 + _SOLUBILITY_TOLERANCE) + 2 * s_star.sd
    return not least <= s_star.value <= most


def is_doubtful(fields: dict[str, Any]) -> bool:
    """Return whether the kLa that `transfer_fields` gave is too uncertain to be called good."""
    return bool(fields["kla_total_sd"] > _KLA_DOUBTFUL * fields["kla_per_h"])
