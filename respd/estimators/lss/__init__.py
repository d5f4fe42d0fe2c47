"""The oxygen uptake rate, kLa and S* from a DO that falls and is renewed in turn."""

from respd.estimators.lss.estimator import LssEstimator
from respd.estimators.lss.rates import UNITS

__all__ = ["UNITS", "LssEstimator"]
