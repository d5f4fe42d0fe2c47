"""Turns a fit into a result record, with its quality, flags and warnings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from respd.base.records import Record, with_doubts
from respd.kinetics.fitting import Estimate, Fit
from respd.kinetics.flags import FIT_FLAGS
from respd.kinetics.uptake import ModelUptake, UnsolvableError
from respd.physics.units import DAY_S

# The limits below are our own.
_STRONG_CORRELATION = 0.95
# Substrate was left if the rate ends above this share of its peak, or this multiple of decay's.
_UNFINISHED = 0.05
_ABOVE_DECAY = 2.0
LIMITING_DO_MG_L = 2.0


def entries(estimates: Mapping[str, Estimate]) -> dict[str, dict[str, Any]]:
    """Convert estimates to the form in which records hold them."""
    return {
        label: {"value": own.value, "sd": own.sd, "unit": own.unit, "flags": list(own.flags)}
        for label, own in estimates.items()
    }


def summarize(fit: Fit) -> Record:
    """Return the record of a fit: its parameters, combinations, residuals and warnings."""
    problem, parameters = fit.problem, entries(fit.parameters())
    for slot in problem.slots:
        parameters[slot.label]["status"] = slot.status
    warnings = _warnings(fit)
    return {
        "assay": "fit",
        "model": problem.model.name,
        "parameters": parameters,
        "combinations": entries(fit.combinations()),
        "in_sample": entries(fit.in_sample()),
        "experiments": [_experiment(fit, number) for number in range(len(fit.curves))],
        "started": fit.started,
        **FIT_FLAGS.verdict(warnings),
        "warnings": list(warnings.values()),
    }


def with_warning(record: Record, flag: str, message: str) -> Record:
    """Return the record with one more flag and its message."""
    return with_doubts(record, [flag]) | {"warnings": [*record["warnings"], message]}


def correlations(fit: Fit) -> dict[str, dict[str, float]]:
    """Return the correlation matrix of the estimated parameters, by label."""
    places = [place for place in fit.problem.free if place not in fit.without_effect]
    covariance = fit.covariance[np.ix_(places, places)]
    sds = np.sqrt(np.diag(covariance))
    matrix = np.round(covariance / np.outer(sds, sds), 4).tolist()
    labels = [fit.problem.labels[place] for place in places]
    return {a: dict(zip(labels, row, strict=True)) for a, row in zip(labels, matrix, strict=True)}


def strong_correlations(matrix: Mapping[str, Mapping[str, float]]) -> list[tuple[str, str, float]]:
    """Return the pairs that are correlated by 0.95 or more, the strongest first."""
    pairs = [(a, b, r) for a, row in matrix.items() for b, r in row.items() if a < b]
    return sorted((p for p in pairs if abs(p[2]) >= _STRONG_CORRELATION), key=lambda p: -abs(p[2]))


def elasticities(fit: Fit) -> dict[str, dict[str, float]]:
    """Return the per cent by which each estimate moves if a held parameter is 1 % higher."""
    problem, values = fit.problem, fit.values
    moving = [i for i in problem.free if values[i] and "undetermined" not in fit.parameter(i).flags]
    return {
        label: {
            problem.labels[i]: round(float(fit.shifts[i, held] * values[held] / values[i]), 3)
            for i in moving
        }
        for held, label in enumerate(problem.labels)
        if held not in problem.free and values[held]
    }


def _experiment(fit: Fit, number: int) -> Record:
    experiment, check = fit.curves[number].experiment, fit.checks[number]
    return {
        "name": experiment.name,
        "signal": experiment.signal,
        "readings": len(experiment.time_s),
        "dose_s": experiment.dose_s,
        "duration_s": float(experiment.time_s[-1]) - experiment.dose_s,
        "dilution": experiment.dilution,
        "residual_rms": check.rms,
        "residual_mean": check.mean,
        "noise": check.noise,
        "autocorrelation": check.autocorrelation,
        "runs_z": check.runs_z,
        "variance_ratio": check.variance_ratio,
    }


def _warnings(fit: Fit) -> dict[str, str]:
    """Return a message for each flag that the fit earns."""
    estimates, curves = fit.parameters(), fit.curves
    # A lag that is too short to see affects nothing else, so it earns no warning.
    for slot in fit.problem.slots:
        value, sd = estimates[slot.label].value or 0, estimates[slot.label].sd or 0
        is_unseen = slot.name == "tau" and _ends_before_first_rate(fit, value)
        if is_unseen or value + sd < {"probe_tau": 30, "tau": 0.25}.get(slot.name, -np.inf):
            del estimates[slot.label]

    def named(flag: str) -> str:
        return ", ".join(label for label, own in estimates.items() if flag in own.flags)

    imprecise = ", ".join(fit.flagged_amounts("imprecise"))
    silent = any(
        np.std(curve.fitted) < check.rms / 2 and not check.is_gross
        for curve, check in zip(curves, fit.checks, strict=True)
    )
    starved = any(c.experiment.is_do and c.fitted.min() < LIMITING_DO_MG_L for c in curves)
    is_gross = any(check.is_gross for check in fit.checks)
    is_structured = any(check.is_structured for check in fit.checks)
    is_incomplete = any(is_unfinished(fit, number) for number in range(len(curves)))
    undetermined, at_bound = named("undetermined"), named("at_bound")
    checks: list[tuple[str, object, str]] = [
        ("no_response", silent, "no response to a dose stands out from the noise"),
        ("poor_fit", is_gross, "the model does not describe the data"),
        ("not_converged", not fit.best.converged, "the search ended before it had settled"),
        ("undetermined", undetermined, f"the data cannot determine {undetermined}"),
        ("imprecise", imprecise, f"{imprecise} may be more than 10 % off"),
        ("at_bound", at_bound, f"{at_bound} ended at a bound"),
        (
            "structured_residuals",
            is_structured,
            "the residuals are not noise: the model or a held value may be wrong, and the "
            "standard errors are widened",
        ),
        (
            "incomplete",
            is_incomplete,
            "substrate was left when the readings ended, so amounts are extrapolated",
        ),
        (
            "oxygen_limited",
            starved,
            f"DO fell below {LIMITING_DO_MG_L:g} mg/L, where oxygen may limit the rate",
        ),
    ]
    return {flag: message for flag, applies, message in checks if applies}


def _ends_before_first_rate(fit: Fit, tau_min: float) -> bool:
    """Return whether a start-up is 98 % over by the first rate that follows each dose."""
    experiments = [curve.experiment for curve in fit.curves]
    return all(
        not own.is_do and own.time_s[own.time_s > own.dose_s][0] - own.dose_s > 4 * 60 * tau_min
        for own in experiments
    )


def is_unfinished(fit: Fit, number: int) -> bool:
    """Return whether the fitted rate was still above the endogenous one when the readings ended."""
    model, experiment = fit.problem.model, fit.curves[number].experiment
    values = {name: float(fit.values[i]) for name, i in fit.problem.places[number].items()}
    # The grid runs half as long again as the readings, which end at its index 40.
    time_d = np.linspace(0, 1.5 * (experiment.time_s[-1] - experiment.dose_s), 61) / DAY_S
    later_d = time_d[-1] + np.array([1.0, 2.0]) if model.endogenous else []
    try:
        rate, later = np.split(
            ModelUptake(model)(values, (), np.r_[time_d, later_d], False)[0], [61]
        )
    except UnsolvableError:
        return False
    # A plateau on substrate is as flat as decay alone. So the rate of decay is simulated days
    # later, and extrapolated back to the end of the readings for comparison.
    if len(later) and later[1] > 0:
        back_d = later_d[0] - time_d[40]
        if rate[40] > _ABOVE_DECAY * later[0] * max(later[0] / later[1], 1.0) ** back_d:
            return True
    if model.endogenous and rate[-1] > 1.05 * rate[40]:
        return True
    left = np.ptp(rate[40:]) if model.endogenous else rate[40]
    return bool(left > _UNFINISHED * rate.max() and left > 0.25 * rate[40])
