"""Respirograms of a continuously aerated vessel. docs/lfs.md has the equations."""

from respd.estimators.lfs.estimator import LfsEstimator
from respd.estimators.lfs.fields import UNITS

__all__ = ["UNITS", "LfsEstimator"]
