"""The oxygen uptake rate, kLa and S* from a DO that falls and is renewed in turn."""

from respd.estimators.lss.estimator import LssEstimator
from respd.estimators.lss.rates import UNITS
from respd.estimators.lss.unaided import analyze_unaided

__all__ = ["UNITS", "LssEstimator", "analyze_unaided"]
