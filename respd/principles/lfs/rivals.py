"""Bayesian model averaging of one linear fit under several rival priors."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from respd.base.samples import Floats


class Rivals(NamedTuple):
    """The fits of one model under rival priors: each one's mean, covariance and log evidence."""

    means: Floats
    covs: Floats
    log_evidence: Floats


def fit_rivals(design: Floats, target: Floats, means: Floats, spreads: Floats) -> Rivals:
    """Fit `target = parameters @ design`, both whitened, under independent normal priors.

    `means` and `spreads` have a row for each rival. A spread of 0 holds a parameter at its mean.
    """
    scaled = spreads[:, :, None] * spreads[:, None, :]
    information = design @ design.T * scaled + np.eye(len(design))
    unit_covs = np.linalg.inv(information)
    left = target - means @ design
    steps = np.einsum("hij,hj->hi", unit_covs, left @ design.T * spreads)
    fitted = means + steps * spreads
    misfit = ((target - fitted @ design) ** 2).sum(axis=1) + (steps**2).sum(axis=1)
    return Rivals(fitted, unit_covs * scaled, -(misfit + np.linalg.slogdet(information)[1]) / 2)


def probabilities(log_odds: Floats) -> Floats:
    """Return the probabilities that are in proportion to these odds."""
    odds = np.exp(log_odds - log_odds.max())
    return np.asarray(odds / odds.sum())


def mixed(weights: Floats, means: Floats, covs: Floats) -> tuple[Floats, Floats]:
    """Return the mean and covariance over all rivals, which includes their disagreement."""
    mean = weights @ means
    away = means - mean
    return mean, np.einsum("h,hij->ij", weights, covs) + (away.T * weights) @ away


def mixed_if_shown(
    rivals: Rivals, log_odds: Floats, is_usual: NDArray[np.bool_], least: float
) -> tuple[Floats, Floats]:
    """Return the mean of the usual rivals, or of all if the usual are less probable than `least`.

    So an effect that is merely possible moves no figure. It still widens the covariance.
    """
    weights = probabilities(log_odds)
    mean, cov = mixed(weights, rivals.means, rivals.covs)
    if weights[is_usual].sum() < least:
        return mean, cov
    usual = probabilities(log_odds[is_usual]) @ rivals.means[is_usual]
    return usual, cov + np.outer(mean - usual, mean - usual)
