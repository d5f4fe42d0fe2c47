"""Anaerobic gas by pressure: a sealed bottle that is vented automatically."""

import numpy as np

from respd.control.manometric import VentCycle
from respd.errors import InputError
from respd.estimators.anaerobic.estimator import UNITS, GasEstimator
from respd.estimators.manometric.headspace import Headspace
from respd.principles import Input, Output, Principle, Signals
from respd.principles._anaerobic import gas_signals
from respd.records import Report
from respd.samples import Trace
from respd.settings.manometric import ManometricSettings

_HIGHEST_HPA = 11000
_GAUGE_HINT = 'if it is a gauge pressure, set pressure_reference = "gauge"'
_PRESSURE = {
    "absolute": Input(Headspace.column, "hPa", 500, _HIGHEST_HPA, hint=_GAUGE_HINT),
    "gauge": Input(Headspace.column, "hPa", -500, _HIGHEST_HPA),
}
# A bottle starts at the air's pressure, so its low readings lie nearer to that or to zero.
_DIVIDING_SHARE = 0.65


class Manometric(Principle[ManometricSettings]):
    settings = ManometricSettings
    units = UNITS

    def signals(self, settings: ManometricSettings) -> Signals:
        return {
            "pressure": _PRESSURE[settings.pressure_reference],
            "vent": Output("vent", safe=True),
            **gas_signals(settings),
        }

    def cycle(self, settings: ManometricSettings) -> VentCycle:
        return VentCycle(settings)

    def estimator(self, settings: ManometricSettings) -> GasEstimator:
        return GasEstimator(settings, Headspace(settings))

    def analyze(self, trace: Trace, settings: ManometricSettings) -> list[Report]:
        readings = trace.columns[Headspace.column]
        if not np.isnan(readings).all():
            _check_reference(float(np.nanpercentile(readings, 2)), settings)
        return super().analyze(trace, settings)


def _check_reference(low_hpa: float, settings: ManometricSettings) -> None:
    looks_absolute = low_hpa > _DIVIDING_SHARE * settings.barometer_hpa
    if settings.pressure_reference == "absolute" and not looks_absolute:
        raise InputError(
            f"pressure_hpa goes down to {low_hpa:.0f}, too low for an absolute pressure; "
            f"{_GAUGE_HINT}"
        )
    if settings.pressure_reference == "gauge" and looks_absolute:
        raise InputError(
            f"pressure_hpa stays above {low_hpa:.0f}, too high for a gauge pressure; "
            'if it is an absolute one, set pressure_reference = "absolute"'
        )


PRINCIPLE = Manometric()
