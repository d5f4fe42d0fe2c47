"""Flowing gas, static liquid: the rate from the oxygen balance of an aerated vessel."""

from respd.control.lfs import LfsCycle
from respd.estimators.lfs import UNITS, LfsEstimator
from respd.estimators.lfs.episodes import Episodes
from respd.principles import (
    BAROMETER,
    DISSOLVED_OXYGEN,
    TEMPERATURE,
    Input,
    Output,
    Principle,
    Signals,
)
from respd.settings.lfs import LfsSettings


class Lfs(Principle[LfsSettings]):
    settings = LfsSettings
    units = UNITS

    def signals(self, settings: LfsSettings) -> Signals:
        return {
            "do": DISSOLVED_OXYGEN,
            "air": Output("air", required=False, safe=True),
            "dose": Input("dose_l", "L", low=0, required=False),
            "temperature": TEMPERATURE,
            "barometer": BAROMETER,
        }

    def cycle(self, settings: LfsSettings) -> LfsCycle:
        return LfsCycle(settings, Episodes(settings).is_endogenous_after)

    def estimator(self, settings: LfsSettings) -> LfsEstimator:
        return LfsEstimator(settings)


PRINCIPLE = Lfs()
