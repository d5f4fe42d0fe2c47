"""The rate in an aerated tank with flow, and the relation of its kLa to the air flow."""

from respd.estimators.lff.estimator import LffEstimator
from respd.estimators.lff.rates import FLAGS, UNITS

__all__ = ["FLAGS", "UNITS", "LffEstimator"]
