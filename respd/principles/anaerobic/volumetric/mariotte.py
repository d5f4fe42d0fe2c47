"""Measures gas with a Mariotte bottle, in which it displaces a liquid that a balance weighs.

gas = change of weight / density, brought to normal conditions
"""

from typing import Any

from respd.base.alarms import AlarmType
from respd.base.stored import Stored
from respd.principles.anaerobic.conditions import Reading
from respd.principles.anaerobic.estimator import Meter
from respd.principles.anaerobic.ledger import GasLedger
from respd.principles.anaerobic.volumetric.normal import nml_per_ml, step_nml_per_ml
from respd.principles.anaerobic.volumetric.settings import VolumetricSettings

# The limits below are our own. Drips and draughts move a balance by less than this.
_JITTER_G = 2.0
# After a disturbance, the balance must be calm for `_CALM_S` before its readings count again. For
# `_HANDLING_S` after a step back, a sudden gain is taken for the beaker being put back.
_CALM_S = 30.0
_HANDLING_S = 1800.0
# A balance that is left with less than this share of its load is bare.
_BARE_SHARE = 0.05
_BACKFLOW_NML = 25.0
# Shares of the reservoir. The last drops may never leave it.
_REFILL_DUE = 0.85

REFILL = AlarmType(
    "refill_due",
    f"The Mariotte bottle has given {100 * _REFILL_DUE:g} % of its `reservoir_l`.",
    "Refill the Mariotte bottle.",
)
BACKFLOW = AlarmType(
    "backflow",
    f"The total of gas has fallen by more than {_BACKFLOW_NML:g} NmL.",
    "Check the heating, and that no liquid is being sucked into the reactor. If the weight runs "
    "the other way, change `weighed`.",
)
_EMPTY = 0.98


class MariotteState(Stored):
    """The stored state of a Mariotte bottle's meter."""

    displaced_ml: float = 0.0
    disturbed_s: float | None = None
    stepped_back: bool = False
    # Until the weight is seen to move after a disturbance, the balance may be bare.
    flowing: bool = True
    idle_s: float = 0.0
    idle_nml: float = 0.0
    # How far the measured total stands below its highest.
    fallen_nml: float = 0.0
    # The liquid displaced, and the weight, just before the latest handling began.
    untouched_ml: float = 0.0
    untouched_g: float = 0.0

    @classmethod
    def upgrade(cls, data: Any, version: int) -> Any:
        """Name the values that release 0.1.0 stored by position."""
        data = dict(data)
        data["untouched_ml"], data["untouched_g"] = data.pop("untouched")
        return data


class MariotteBottle(Meter):
    """Turns weights into gas, and bridges the time in which someone refills the bottle."""

    column = "weight_g"

    def __init__(self, settings: VolumetricSettings) -> None:
        self._settings = settings
        sign = 1 if settings.weighed == "collected" else -1
        self._ml_per_g = sign / settings.liquid_density_g_ml
        self.state: MariotteState = MariotteState()

    def book(self, before: Reading, after: Reading, ledger: GasLedger) -> None:
        """Enter the displaced liquid as gas. Estimate it if the bottle was handled or is empty."""
        state, duration_s = self.state, after.time_s - before.time_s
        ml = (after.value - before.value) * self._ml_per_g
        per_ml = step_nml_per_ml(before, after, self._settings)
        expected_ml = ledger.expected_nml(duration_s) / per_ml
        calm_s = _HANDLING_S if state.disturbed_s is None else before.time_s - state.disturbed_s
        if self._is_handling(before, after, expected_ml, calm_s):
            self._note_handling(before, after, calm_s, ledger)
            ledger.add(-state.idle_nml)
            ledger.bridge(state.idle_s + duration_s)
            state.idle_s, state.idle_nml, state.flowing = 0.0, 0.0, False
        elif calm_s + duration_s < _CALM_S:
            ledger.bridge(duration_s)
        elif self._is_filled_to(_EMPTY):
            ledger.flag("reservoir_empty")
            ledger.bridge(duration_s)
        else:
            if after.after_gap and expected_ml - ml > max(ml / 2, self._settings.refill_g):
                ledger.flag("gap")  # it may have been refilled, unseen
                ledger.estimate_sd_nml += (expected_ml - ml) * per_ml
            nml = ml * per_ml + self._swelling_nml(before, after)
            state.displaced_ml += ml
            state.fallen_nml = max(0.0, state.fallen_nml - nml)
            state.flowing |= calm_s >= _HANDLING_S or abs(state.idle_nml + nml) >= _JITTER_G
            if not state.flowing:
                state.idle_s += duration_s
                state.idle_nml += nml
                ledger.add(nml)
            else:
                state.idle_s, state.idle_nml = 0.0, 0.0
                ledger.measure(duration_s, nml)
                if expected_ml and abs(ml - expected_ml) < _JITTER_G:
                    ledger.note_noise((ml - expected_ml) * per_ml)
        self._watch(after.time_s, ledger)

    def _is_handling(
        self, before: Reading, after: Reading, expected_ml: float, calm_s: float
    ) -> bool:
        """Return whether a change of weight is someone's handling, and not gas."""
        duration_s = after.time_s - before.time_s
        ml = (after.value - before.value) * self._ml_per_g
        refill_ml = self._settings.refill_g * abs(self._ml_per_g)
        fastest_ml = self._settings.max_flow_l_h / 3.6 * duration_s + _JITTER_G
        if ml < 0:
            return -ml >= (_JITTER_G if calm_s < _CALM_S else min(refill_ml, fastest_ml))
        is_put_back = self.state.stepped_back and calm_s + duration_s < _HANDLING_S
        is_lifted = abs(after.value) < _BARE_SHARE * before.value
        return ml > fastest_ml or ((is_put_back or is_lifted) and ml > refill_ml + 3 * expected_ml)

    def _note_handling(
        self, before: Reading, after: Reading, calm_s: float, ledger: GasLedger
    ) -> None:
        state = self.state
        if calm_s >= _HANDLING_S:
            state.untouched_ml, state.untouched_g = state.displaced_ml, before.value
        if state.flowing:
            ledger.end_stretch()
            change = f"the weight went from {before.value:z.1f} g to {after.value:z.1f} g"
            ledger.add_event(after.time_s, "refill", f"{change}: the gas meanwhile is estimated")
        # A knock that leaves the weight where it was has refilled nothing.
        displaced_ml, weight_g = state.untouched_ml, state.untouched_g
        returned_ml = (weight_g - after.value) * self._ml_per_g
        state.displaced_ml = 0.0 if returned_ml > displaced_ml / 2 else displaced_ml
        state.disturbed_s, state.fallen_nml = after.time_s, 0.0
        state.stepped_back = (after.value - before.value) * self._ml_per_g < 0
        ledger.flag("refill")

    def _swelling_nml(self, before: Reading, after: Reading) -> float:
        """Return the normal volume that the stored gas gains by a change in conditions."""
        if self._settings.headspace_l is None:
            return 0.0
        before = before.like(after)
        stored_ml = 1000 * self._settings.headspace_l + self.state.displaced_ml
        if after.after_break:  # the step was normalised with the mean of both ends
            stored_ml += (after.value - before.value) * self._ml_per_g / 2
        return stored_ml * (nml_per_ml(after, self._settings) - nml_per_ml(before, self._settings))

    def _is_filled_to(self, share: float) -> bool:
        reservoir_l = self._settings.reservoir_l
        return reservoir_l is not None and self.state.displaced_ml >= share * 1000 * reservoir_l

    def _watch(self, now_s: float, ledger: GasLedger) -> None:
        if self._is_filled_to(_REFILL_DUE):
            message = f"{self.state.displaced_ml:.0f} mL of the liquid is used"
            ledger.raise_alarm(now_s, REFILL, message)
        else:
            ledger.clear_alarm(now_s, "refill_due")
        if self.state.fallen_nml > _BACKFLOW_NML:
            message = f"the total has fallen by over {_BACKFLOW_NML:g} NmL"
            ledger.raise_alarm(now_s, BACKFLOW, message)
        elif not self.state.fallen_nml:
            ledger.clear_alarm(now_s, "backflow")
