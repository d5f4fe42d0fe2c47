"""Oxygen uptake from the gas phase: one balance for GSS, GFS, GSF and GFF."""

from respd.estimators.gas_phase.estimator import GasPhaseEstimator
from respd.estimators.gas_phase.rates import UNITS

__all__ = ["UNITS", "GasPhaseEstimator"]
