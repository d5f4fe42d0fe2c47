"""Cuts a gas-phase respirometer's samples into windows, and reports a rate for each."""

import math
from collections import deque
from collections.abc import Mapping
from statistics import median
from typing import Any

import numpy as np

from respd.base.alarms import AlarmType, by_name
from respd.base.records import Emitted, event
from respd.base.samples import Sample
from respd.base.stored import Stored
from respd.physics.headspace import percent_of_air
from respd.physics.units import HOUR_S
from respd.principles.common.estimator import Estimator
from respd.principles.gas_phase.balance import WindowUptake, uptake
from respd.principles.gas_phase.gases import ImpossibleGasError, gas_for
from respd.principles.gas_phase.rates import lacks_co2, rate_record, uptake_flags
from respd.principles.gas_phase.settings import GasPhaseSettings, GssSettings, LiquidFlow
from respd.principles.gas_phase.window import Window, gather

# The constants below are our own, and are exercised by the benchmark `gas_phase`.
_LEAST_POINTS = 3
_ENOUGH_POINTS = 12
_MOST_POINTS = 20000
# A window of no fixed length grows by steps until it is precise, or both long and well filled.
_SHORTEST_S = 300.0
_GROWTH = 1.4
_PRECISE = 0.004
_LONG_S = HOUR_S
_WELL_FILLED = 30
# Each reading of flowing gas gives a rate by itself, so its window needs fewer readings.
_ENOUGH_OF_A_STREAM = 8
_LONGEST_OF_A_STREAM_S = 7200.0
# What is left over after the last full window is worth a rate of its own if it is this precise.
_PRECISE_REMNANT = 0.01
# Oxygen that returns to a closed vessel shows that it has been opened.
_OPENED_PCT_AIR = 5.0
_RECOVERED_PCT_AIR = 2.0
_LEVELS = 5

ALARMS = by_name(
    AlarmType(
        "oxygen_depleted",
        "Too little oxygen is left in the gas.",
        "Flush the headspace with air, or use less sample.",
    ),
    AlarmType(
        "transfer_limited",
        "The DO is low, although the gas would allow more.",
        "Stir or aerate harder, or dilute the sample. The rate may show the transfer, not the "
        "demand.",
    ),
)


class GasPhaseMemory(Stored):
    """The stored state of a gas-phase respirometer."""

    # The nitrogen and argon that were sealed in, or None while the vessel is open.
    inert_mmol: float | None = None


class GasPhaseEstimator(Estimator):
    """Reports a rate for each window, and the alarms for low oxygen and poor transfer.

    Unless `window_s` is set, a window grows until its rate is precise or it is about an hour long.
    """

    def __init__(self, settings: GasPhaseSettings) -> None:
        self._settings = settings
        self._gas = gas_for(settings)
        self._constants = settings.constants() | self._gas.constants()
        self._is_closed = isinstance(settings, GssSettings) and not isinstance(settings, LiquidFlow)
        self._latest: dict[str, float] = {}
        self._needs_sealing = True
        self._has_reported = False
        self._level_noise = 0.0
        self._alarms: dict[str, bool] = {}
        self._begin_stretch()

    def _begin_stretch(self) -> None:
        self._samples: list[Sample] = []
        self._settling: deque[Sample] = deque(maxlen=_MOST_POINTS)
        self._since_s: float | None = None
        self._due_s = self._settings.window_s or _SHORTEST_S
        self._has_rated = False
        self._levels: deque[tuple[float, float]] = deque(maxlen=_LEVELS)
        self._lowest = (math.inf, math.inf)

    def feed(self, sample: Sample) -> list[Emitted]:
        """Add a sample to the window, unless the vent is open or the phases are still settling."""
        self._latest.update(sample.values)
        if self._latest.pop("vent", 0):
            self._needs_sealing = True
            return self._end_stretch(owes_a_rate=not self._has_rated)
        reports = self._watch_oxygen(sample)
        if self._since_s is None:
            if self._gas.column not in sample.values:
                return reports
            self._since_s = sample.time_s
        if sample.time_s - self._since_s < self._settings.settle_s:
            self._settling.append(sample)
            return reports
        self._samples.append(sample)
        return reports + self._rate_if_due()

    def interrupt(self) -> list[Emitted]:
        return self._end_stretch(owes_a_rate=not self._has_reported)

    def _end_stretch(self, owes_a_rate: bool) -> list[Emitted]:
        """End the current window. An imprecise rate is reported only if `owes_a_rate` is true."""
        reports: list[Emitted] = []
        if rated := self._rate(self._samples):
            if owes_a_rate or _is_precise(rated[1], _PRECISE_REMNANT):
                reports = self._report(*rated)
        elif owes_a_rate and (rated := self._rate([*self._settling, *self._samples])):
            reports = self._report(rated[0], rated[1], [*rated[2], "settling"])
        self._begin_stretch()
        return reports

    def memory(self) -> dict[str, Any]:
        sealed = self._gas.sealed
        if sealed is None or self._needs_sealing:
            return GasPhaseMemory().dump()
        return GasPhaseMemory(inert_mmol=sealed.inert_mmol).dump()

    def restore(self, memory: Mapping[str, Any]) -> None:
        inert_mmol = GasPhaseMemory.load(memory).inert_mmol
        if self._gas.sealed and inert_mmol is not None:
            self._gas.sealed.inert_mmol = inert_mmol
            self._needs_sealing = False

    def _watch_oxygen(self, sample: Sample) -> list[Emitted]:
        """Follow a closed headspace reading by reading, as its alarm cannot wait for a rate."""
        gas, values = self._gas.sealed, self._constants | self._latest
        if gas is None or gas.column not in sample.values:
            return []
        try:
            with np.errstate(all="raise"):
                if self._needs_sealing:
                    gas.seal(values)
                self._levels.append((percent_of_air(gas.o2_hpa(values), values), sample.time_s))
        except (KeyError, ArithmeticError):
            return []
        self._needs_sealing = False
        if len(self._levels) < _LEVELS:
            return []
        level = median(level for level, _ in self._levels)
        middle, middle_s = self._levels[_LEVELS // 2]
        self._level_noise += (min(abs(middle - level), _OPENED_PCT_AIR) - self._level_noise) / 20
        self._lowest = min(self._lowest, (level, middle_s))
        if self._is_closed and level > self._lowest[0] + _OPENED_PCT_AIR + 6 * self._level_noise:
            return self._reopened(sample.time_s)
        limit = self._settings.depleted_pct_air
        if limit <= level < limit + _RECOVERED_PCT_AIR:
            return []
        return self._alarm(sample.time_s, "oxygen_depleted", level < limit, _gas_message(level))

    def _reopened(self, time_s: float) -> list[Emitted]:
        last_sealed_s = self._lowest[1]
        was_measuring = bool(self._samples)
        self._samples = [sample for sample in self._samples if sample.time_s < last_sealed_s]
        self._settling.clear()
        reports = self._end_stretch(owes_a_rate=not self._has_rated)
        self._needs_sealing = True
        if was_measuring:
            message = "the oxygen rose in the closed vessel, which is taken to hold fresh air again"
            reports.append(event(time_s, "vessel_opened", message))
        return reports

    def _rate_if_due(self) -> list[Emitted]:
        samples, fixed_s = self._samples, self._settings.window_s
        span_s = samples[-1].time_s - samples[0].time_s
        is_full = len(samples) >= _MOST_POINTS
        least = _LEAST_POINTS if fixed_s else _ENOUGH_POINTS
        of_stream = _LEAST_POINTS if span_s >= _LONGEST_OF_A_STREAM_S else _ENOUGH_OF_A_STREAM
        filled = _WELL_FILLED if self._gas.sealed else of_stream
        is_long = not fixed_s and span_s >= _LONG_S and len(samples) >= filled
        if not (is_full or is_long) and (span_s < self._due_s or len(samples) < least):
            return []
        rated = self._rate(samples)
        if not (is_full or (rated and (fixed_s or is_long or _is_precise(rated[1], _PRECISE)))):
            self._due_s = span_s * _GROWTH if span_s >= _LONG_S else min(span_s * _GROWTH, _LONG_S)
            return []
        self._samples, self._due_s, self._has_rated = samples[-1:], fixed_s or _SHORTEST_S, True
        return self._report(*rated) if rated else []

    def _rate(self, samples: list[Sample]) -> tuple[Window, WindowUptake | None, list[str]] | None:
        """Return the window, its uptake and its flags, or None if there are too few readings."""
        if sum(self._gas.column in sample.values for sample in samples) < _LEAST_POINTS:
            return None
        with np.errstate(all="ignore"):
            window = gather(samples, self._gas.column, self._latest, self._constants)
            if self._gas.sealed is None and not np.any(window.columns.get("gas_flow_nl_h", 1) > 0):
                return window, None, ["no_gas_flow"]
            try:
                found = uptake(window, self._gas, self._settings)
            except KeyError:
                return window, None, ["signal_missing"]
            except (ImpossibleGasError, np.linalg.LinAlgError):
                return window, None, ["impossible_gas"]
        if not math.isfinite(found.rate + found.noise_sd):
            return window, None, ["impossible_gas"]
        flags = uptake_flags(found, self._settings)
        if lacks_co2(window, self._settings):
            flags.append("co2_implausible")
        return window, found, flags

    def _report(
        self, window: Window, found: WindowUptake | None, flags: list[str]
    ) -> list[Emitted]:
        self._has_reported = True
        record = rate_record(window, found, flags, self._settings)
        if found is None:
            return [record]
        message = f"DO is {found.do_mg_l:.1f} mg/L, though the gas would allow more"
        limited = "transfer_limited" in flags
        alarms = self._alarm(window.last_s, "transfer_limited", limited, message)
        if not self._levels:
            depleted, message = "oxygen_depleted" in flags, _gas_message(found.o2_pct_air)
            alarms += self._alarm(window.last_s, "oxygen_depleted", depleted, message)
        return [record, *alarms]

    def _alarm(self, time_s: float, name: str, active: bool, message: str) -> list[Emitted]:
        if self._alarms.get(name, False) == active:
            return []
        self._alarms[name] = bool(active)
        return [ALARMS[name].at(time_s, message if active else "")]


def _gas_message(pct_air: float) -> str:
    return f"the gas is down to {pct_air:.0f} % of the oxygen in air"


def _is_precise(found: WindowUptake | None, share: float) -> bool:
    """Return whether noise is within `share` of the rate, or there is no rate to improve."""
    return found is None or found.noise_sd <= share * abs(found.rate)
