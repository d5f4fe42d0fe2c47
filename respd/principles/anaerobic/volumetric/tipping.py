"""Measures gas with a tipping box, whose counter can roll over or lose its count without power.

gas = tips × volume of a tip, brought to normal conditions
"""

from typing import Any

from respd.base.alarms import AlarmType
from respd.base.stored import Stored, StoredPart
from respd.principles.anaerobic.conditions import Reading
from respd.principles.anaerobic.estimator import Meter
from respd.principles.anaerobic.ledger import GasLedger
from respd.principles.anaerobic.volumetric.normal import step_nml_per_ml
from respd.principles.anaerobic.volumetric.settings import VolumetricSettings

# The limits below are our own, and are exercised by the benchmark `volumetric`. No box tips this
# many times faster than its range, so the counter itself has jumped.
_BEYOND_BELIEF = 20
# Tips that may come on top of any expectation, as when a bottle is shaken.
_SLACK_TIPS = 10
# The relative uncertainty of gas that was counted above the meter's range.
_OVER_RANGE_RSD = 0.25

OVER_RANGE = AlarmType(
    "over_range",
    "The gas flow is above the meter's `max_flow_l_h`.",
    "Use less substrate or a larger meter: gas slips past a box that tips too fast.",
)


class BeforeZero(StoredPart):
    """The count, the total and the pace of tipping just before the counter fell to zero."""

    count: float
    gas_nml: float
    tips_s: float


class TippingState(Stored):
    """The stored state of a tipping box's meter."""

    over_range_s: float | None = None
    # The pace of the latest step, for as long as there are too few to give a flow.
    last_tips_s: float = 0.0
    before_zero: BeforeZero | None = None

    @classmethod
    def upgrade(cls, data: Any, version: int) -> Any:
        """Name the values that release 0.1.0 stored by position."""
        if data["before_zero"] is None:
            return data
        named = dict(zip(("count", "gas_nml", "tips_s"), data["before_zero"], strict=True))
        return {**data, "before_zero": named}


class TippingBox(Meter):
    """Turns counts of tips into gas, and tells a roll-over from a reset or a jump."""

    column = "tips"

    def __init__(self, settings: VolumetricSettings) -> None:
        assert settings.ml_per_tip is not None
        self._settings = settings
        self._ml_per_tip = settings.ml_per_tip
        self._most_tips_s = settings.max_flow_l_h / 3.6 / settings.ml_per_tip
        self._modulus = 2**settings.counter_bits
        self.state: TippingState = TippingState()

    def is_suspect(self, before: Reading, after: Reading, ledger: GasLedger) -> bool:
        """Return whether the count has fallen, or risen by more than the box can tip."""
        tips = self._tips(before, after, ledger)
        return tips is None or tips > self._most_tips(before, after) + _SLACK_TIPS

    def was_glitch(
        self, before: Reading, suspect: Reading, after: Reading, ledger: GasLedger
    ) -> bool:
        """Return whether the count carries on better from `before` than from the suspect one."""
        skipping = self._tips(before, after, ledger)
        if skipping is None:
            return False
        if after.value < suspect.value:
            return self._tips(suspect, after, ledger) is None or skipping < _SLACK_TIPS
        if ledger.flow_nml_s is None and suspect.value > 0:
            return False  # counting on from a small number is what a reset looks like
        expected = self._expected_tips(before, after, ledger)
        carries_on = abs(skipping - expected) < abs(after.value - expected)
        return suspect.value < before.value and carries_on

    def book(self, before: Reading, after: Reading, ledger: GasLedger) -> None:
        """Enter the tips between two counts, or estimate them if the counter lost its place."""
        duration_s = after.time_s - before.time_s
        tip_nml = self._tip_nml(before, after)
        tips = self._tips(before, after, ledger)
        if tips is None:
            self._book_lost_count(before, after, ledger)
            return
        if self._has_come_back(before, after, ledger):
            return
        if after.after_gap:
            self._check_for_hidden_loss(before, after, tips, ledger)
        ledger.measure(duration_s, tips * tip_nml, tip_nml)
        self.state.last_tips_s = tips / duration_s
        # One tip more than the flow accounts for can fall into any step.
        is_over = tips - 1 > self._most_tips(before, after)
        self._watch_range(after.time_s, is_over, tips * tip_nml, tip_nml, ledger)

    def _tip_nml(self, before: Reading, after: Reading) -> float:
        return self._ml_per_tip * step_nml_per_ml(before, after, self._settings)

    def _most_tips(self, before: Reading, after: Reading) -> float:
        return self._most_tips_s * (after.time_s - before.time_s)

    def _expected_tips(self, before: Reading, after: Reading, ledger: GasLedger) -> float:
        return ledger.expected_nml(after.time_s - before.time_s) / self._tip_nml(before, after)

    def _tips(self, before: Reading, after: Reading, ledger: GasLedger) -> float | None:
        """Return the tips between two counts, or None if the counter has lost its place."""
        tips = after.value - before.value
        if tips < 0:
            likely = self._most_tips(before, after)
            if ledger.flow_nml_s is not None:
                likely = 3 * max(self._expected_tips(before, after, ledger), after.value)
            elif self.state.last_tips_s:
                likely = 3 * max(
                    self.state.last_tips_s * (after.time_s - before.time_s), after.value
                )
            if self._modulus - before.value > likely + _SLACK_TIPS:
                return None
            tips += self._modulus
        believable = _BEYOND_BELIEF * self._most_tips(before, after) + _SLACK_TIPS
        return tips if 0 <= tips <= believable else None

    def _book_lost_count(self, before: Reading, after: Reading, ledger: GasLedger) -> None:
        duration_s = after.time_s - before.time_s
        expected = self._expected_tips(before, after, ledger)
        likely = 3 * expected if ledger.flow_nml_s else self._most_tips(before, after)
        most = max(likely, min(self._most_tips(before, after), before.value / 2))
        tip_nml = self._tip_nml(before, after)
        # The estimate may hold a fraction of a tip although only whole tips can be lost, which adds
        # variance.
        ledger.noise_nml2 += tip_nml**2 * min(expected, 1 / 6)
        if after.value == 0:
            self.state.before_zero = BeforeZero(
                count=before.value, gas_nml=ledger.gas_nml, tips_s=expected / duration_s
            )
        change = f"the counter went from {before.value:.0f} to {after.value:.0f}"
        if after.value > before.value or after.value > most + _SLACK_TIPS:
            ledger.add_event(after.time_s, "counter_jump", f"{change}, which no flow explains")
            ledger.bridge(duration_s)
            return
        ledger.add_event(after.time_s, "counter_reset", f"{change}: tips before that are estimated")
        # The new count is real gas. It covers the end of the step, and the rest is bridged.
        counted_s = duration_s * min(1.0, after.value / expected) if expected else 0.0
        if counted_s < duration_s and (ledger.flow_nml_s is not None or not after.value):
            ledger.bridge(duration_s - counted_s)
        elif ledger.flow_nml_s is None:
            ledger.estimate_sd_nml += after.value * tip_nml
        if counted_s:
            ledger.measure(counted_s, after.value * tip_nml, tip_nml)
        else:
            ledger.add(after.value * tip_nml)

    def _has_come_back(self, before: Reading, after: Reading, ledger: GasLedger) -> bool:
        """Enter the gas and return True if the counter showed zero but had kept its count."""
        if after.value == 0 or self.state.before_zero is None:
            return False
        last, self.state.before_zero = self.state.before_zero, None
        duration_s = after.time_s - before.time_s
        if after.value < last.count or after.value <= 3 * last.tips_s * duration_s + _SLACK_TIPS:
            return False
        ledger.add_event(after.time_s, "counter_jump", f"the counter is back, at {after.value:.0f}")
        counted_nml = (after.value - last.count) * self._tip_nml(before, after)
        ledger.add(counted_nml - (ledger.gas_nml - last.gas_nml))
        ledger.gap = ledger.earlier_flow_nml_s = None
        ledger.history.forget()
        return True

    def _check_for_hidden_loss(
        self, before: Reading, after: Reading, tips: float, ledger: GasLedger
    ) -> None:
        """Widen the uncertainty if a long break may hide a reset or a whole turn of the counter."""
        expected = self._expected_tips(before, after, ledger)
        hidden = [before.value] if after.value >= before.value else []
        for lost in (*hidden, self._modulus):
            if lost >= 2 and expected > 1.5 * tips + 2 and expected - tips > lost / 2:
                ledger.flag("gap")
                ledger.estimate_sd_nml += lost * self._tip_nml(before, after)
                return

    def _watch_range(
        self, now_s: float, is_over: bool, nml: float, tip_nml: float, ledger: GasLedger
    ) -> None:
        if not is_over and nml and len(ledger.history.knots) > 3:
            is_over = (ledger.flow_nml_s or 0.0) > self._most_tips_s * tip_nml
        if is_over:
            self.state.over_range_s = now_s
            ledger.estimate_sd_nml += _OVER_RANGE_RSD * nml
            message = f"the flow is over the meter's {self._settings.max_flow_l_h:g} L/h"
            ledger.raise_alarm(now_s, OVER_RANGE, message)
        elif (over_s := self.state.over_range_s) is not None and now_s - over_s >= ledger.window_s:
            self.state.over_range_s = None
            ledger.clear_alarm(now_s, "over_range")
