"""The rate in a flow-through cell, from one probe with flow reversal or from two probes."""

from respd.estimators.lsf.one_probe import OneProbeEstimator
from respd.estimators.lsf.rates import FLAGS, UNITS
from respd.estimators.lsf.two_probes import TwoProbeEstimator

__all__ = ["FLAGS", "UNITS", "OneProbeEstimator", "TwoProbeEstimator"]
