"""Static gas, static liquid: the rate from the fall of DO between renewals."""

from dataclasses import replace

from respd.control.lss import LssCycle
from respd.estimators.contents import WithContents
from respd.estimators.lss import UNITS, LssEstimator, analyze_unaided
from respd.principles import (
    BAROMETER,
    CONTENTS,
    DISSOLVED_OXYGEN,
    TEMPERATURE,
    Output,
    Principle,
    Signals,
)
from respd.records import Report
from respd.samples import Trace
from respd.settings.lss import LssSettings


class Lss(Principle[LssSettings]):
    settings = LssSettings
    units = UNITS

    def signals(self, settings: LssSettings) -> Signals:
        return {
            "do": replace(DISSOLVED_OXYGEN, keeps_moving=True),
            settings.switch: Output(settings.switch, by_hand=True),
            "temperature": TEMPERATURE,
            "barometer": BAROMETER,
            **CONTENTS,
        }

    def cycle(self, settings: LssSettings) -> LssCycle:
        return LssCycle(settings, settings.switch)

    def estimator(self, settings: LssSettings) -> WithContents:
        return WithContents(LssEstimator(settings), settings)

    def analyze(self, trace: Trace, settings: LssSettings) -> list[Report]:
        if settings.switch in trace.columns:
            return super().analyze(trace, settings)
        return analyze_unaided(trace, settings)


PRINCIPLE = Lss()
