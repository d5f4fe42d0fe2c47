"""Turns windows into rate records: fits each, checks the fit, and may fall back to a line."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from respd.base.records import Emitted, PendingRecord, Quality, worst
from respd.physics.units import HOUR_S
from respd.principles.common.rig import Rig
from respd.principles.common.sensor import Sensor
from respd.principles.lss import totals, transfer
from respd.principles.lss.checks import (
    ENOUGH_POINTS,
    IMPRECISE,
    decline_flags,
    held_near_line,
    line_is_safer,
    with_visible_slowing,
)
from respd.principles.lss.decline import Decline, Estimate
from respd.principles.lss.fields import FLAGS, MEASURED
from respd.principles.lss.fit import CycleFit
from respd.principles.lss.learning import Learning
from respd.principles.lss.line import (
    LEAST_POINTS,
    before_oxygen_ran_out,
    between_missed_rises,
    fit_decline,
    plain_slope,
)
from respd.principles.lss.memory import LssMemory, StoredKnowledge
from respd.principles.lss.model import Water
from respd.principles.lss.settings import LssSettings
from respd.principles.lss.totals import Ambient
from respd.principles.lss.window import Window

# All of these are judgement. A rise shorter than this may have had no time to show.
_SHOWN_S = 45.0
# A rise that restores less than this share of the decline's fall has brought no oxygen to speak of.
_LEAST_RENEWAL = 0.05
# An unlogged renewal is over after this many times the time that it took to get halfway.
_SETTLED_RISES = 3.0
# How well the fit's correction of the plain slope for the lags is known, as a share of it.
_LAG_CORRECTION_SD = 0.2
# What lags that are not corrected for may do to a plain slope, as a share of it.
_PLAIN_SLOPE_SD = 0.05


@dataclass
class _Rated:
    """A decline's rate, with the method, the fit and the flags behind it."""

    decline: Decline | None = None
    method: str = "line"
    fit: CycleFit | None = None
    # The window as the fit believed it to be.
    window: Window | None = None
    flags: list[str] = field(default_factory=list)
    # Further terms of the rate's uncertainty, in mg/L/s.
    doubts: dict[str, float] = field(default_factory=dict)


class Rates:
    """Turns windows into rates in time order, and learns the rig and the sensor from them."""

    def __init__(self, settings: LssSettings) -> None:
        self._settings = settings
        self._refill = settings.renewal == "refill"
        self._learning = Learning(self._refill)
        # What was last reported.
        self._kla: float | None = None
        self._s_star: Estimate | None = None
        self.rig = Rig(settings)
        self.sensor = Sensor()

    def memory(self) -> dict[str, Any]:
        """Return what has been learned, for storing."""
        known, water = self._learning.known, self._learning.water
        rig = StoredKnowledge.of(known) if known else None
        return LssMemory(rig=rig, water=water, sensor=self.sensor.model).dump()

    def restore(self, memory: Mapping[str, Any]) -> None:
        """Restore what was learned from what `memory` returned, in this or an earlier release."""
        stored = LssMemory.load(memory)
        self._learning.restore(stored.rig.knowledge() if stored.rig else None)
        self._learning.water = stored.water
        self.sensor = Sensor(stored.sensor)

    def rate(self, window: Window, flags: Sequence[str] = ()) -> list[Emitted]:
        """Return the rate and any advice; nothing for a decline cut short before it showed one."""
        if parts := between_missed_rises(window):
            return [report for part in parts for report in self.rate(part, ["rise_missed"])]
        ambient = Ambient.of(window.temperature_c, window.barometer_hpa, self._settings)
        saturation = self._saturation(ambient)
        surface = totals.surface_kla_per_h(self.rig, self._settings)
        water = Water(surface.value / HOUR_S, saturation.value)
        rig_is_known = self._learning.known is not None
        if ambient.temperature_c is not None and not self._refill:
            self._learning.follow_water(ambient.temperature_c, ambient.saturation.value)
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
                rated = self._best_method(window, water, "rise_missed" in flags)
        except (ArithmeticError, ValueError):
            rated = _Rated(flags=["fit_failed"])
        if window.off_s is not None and window.on_s is None and not _has_shown_rate(rated):
            return []

        decline, fit = rated.decline, rated.fit
        first_s, last_s = window.decline if decline is None else (decline.first_s, decline.last_s)
        fields: dict[str, Any] = dict.fromkeys(MEASURED)
        fields.update(decline_s=last_s - first_s, points=int(window.declining.sum()))
        if window.on_s is not None and not window.timing_sd_s and "rise_missed" not in flags:
            fields["rise_s"] = window.end_s - window.on_s + window.row_gap_s
        if decline is None:
            fields |= totals.no_rate_fields(ambient, self._settings)
            verdict = {"quality": "bad", "flags": rated.flags or ["too_few_points"]}
            return [PendingRecord("rate", (first_s + last_s) / 2, fields | verdict)]

        fields.update(points=decline.points, residual_mg_l=decline.residual_mg_l)
        fields |= totals.rate_fields(
            decline, saturation, ambient, self.rig, self._settings, **rated.doubts
        )
        raised = decline_flags(decline, self._settings, rig_is_known and rated.method != "line")
        raised += [*rated.flags, *flags]
        if fit is not None:
            raised += self._learn(fit, rated.window or window, water, ambient, fields)
        fields |= {"method": rated.method, **self.sensor.fields(), **FLAGS.verdict(raised)}
        if fields["kla_per_h"] is not None:
            own: Quality = "uncertain" if "kla_doubtful" in raised else "good"
            fields["kla_quality"] = worst([fields["quality"], own])
        record = PendingRecord("rate", (first_s + last_s) / 2, fields, curves=[decline.curve])
        return [record, *self.sensor.advice(window.end_s)]

    def _saturation(self, ambient: Ambient) -> Estimate:
        """Return a rough S* for the surface and the bubbles: the table's or the fit's."""
        table, fitted = ambient.saturation, self._s_star
        return fitted if fitted is not None and fitted.sd < table.sd else table

    def _best_method(self, window: Window, water: Water, rise_missed: bool) -> _Rated:
        if rise_missed:
            return self._plain(window, water, "rise_missed")
        if early := before_oxygen_ran_out(window, self._settings.do_limiting_mg_l):
            return self._plain(early, water, "oxygen_ran_out")
        count = window.declining.sum()
        if window.off_s is None and window.on_s is None:
            if count < LEAST_POINTS:
                return _Rated()
            return _Rated(_corrected(fit_decline(window.time_s, window.do_mg_l), water))
        # One reading beside a rise is enough for the model once it knows the rig.
        if count < (1 if self._learning.known else 2) or len(window.time_s) < LEAST_POINTS:
            return _Rated()
        try:
            fitted, fit = self._learning.fit(window, water, self.sensor.noise)
        except (ArithmeticError, ValueError):  # Singular matrices are ValueErrors.
            # What led this fit astray is not left to spoil the next.
            self._learning.restore(None)
            return self._plain(window, water, "plain_slope")
        if settled := _line_if_settled(window, fit.decline):
            return _Rated(_corrected(settled, water), fit=fit, window=fitted)
        window = fitted
        if window.timing_sd_s:
            window = replace(window, off_s=fit.decline.first_s, on_s=fit.decline.last_s)
        plain = self._plain(window, water, "plain_slope", transfer.lags_s(fit))
        if plain.decline is None:
            return _Rated(fit.decline, "cycle_fit", fit, fitted)
        if line_is_safer(fit.decline, plain.decline):
            return plain
        decline = with_visible_slowing(fit.decline, plain.decline)
        if window.row_gap_s:
            decline = held_near_line(decline, plain.decline)
        correction = fit.decline.rate.value - plain.decline.rate.value
        unexplained = math.sqrt(max(0.0, correction**2 - plain.decline.rate.sd**2))
        doubts = {"probe_response": _LAG_CORRECTION_SD * unexplained}
        return _Rated(decline, "cycle_fit", fit, fitted, doubts=doubts)

    def _plain(self, window: Window, water: Water, flag: str, lags_s: float = 0.0) -> _Rated:
        line = plain_slope(window, lags_s, self.sensor.noise.white_sd)
        if line is None:
            return _Rated()
        doubts = {} if window.off_s is None else {"model": _PLAIN_SLOPE_SD * line.rate.value}
        return _Rated(_corrected(line, water), flags=[flag], doubts=doubts)

    def _learn(
        self, fit: CycleFit, window: Window, water: Water, ambient: Ambient, fields: dict[str, Any]
    ) -> list[str]:
        """Keep what the fit found of the rig, add it to `fields`, and return the flags for it."""
        if _brought_no_oxygen(fit, window):
            # A rise that was found in the DO itself did bring oxygen, whatever the fit made of it.
            return ["kla_unidentified" if window.timing_sd_s else "no_reaeration"]
        self._learning.accept()
        self.sensor.learn_noise(*fit.residuals)
        self.sensor.update(**transfer.sensor_findings(fit))
        fields |= transfer.probe_fields(fit)
        if self._refill:
            return []
        if (found := transfer.transfer(fit, water)) is None:
            return ["kla_unidentified"]
        # A rate that leaps during a rise looks like a new kLa, until the next cycle has agreed.
        kla, before = found[0].value, self._kla or found[0].value
        surface_sd = totals.surface_kla_per_h(self.rig, self._settings).sd / HOUR_S
        doubt = math.hypot(surface_sd, (kla - before) / 2)
        is_off = transfer.is_off_solubility(found[1], ambient)
        expected = None if is_off or self._settings.pure_oxygen else ambient.saturation
        fields |= transfer.transfer_fields(fit, window, found, self.rig.span_sd, doubt, expected)
        self._kla = kla
        if fields["kla_per_h"] is None:
            return ["kla_unidentified"]
        self._s_star = Estimate(fields["s_star_mg_l"], fields["s_star_total_sd"])
        raised = {"s_star_off_solubility": is_off, "kla_doubtful": transfer.is_doubtful(fields)}
        return [flag for flag, applies in raised.items() if applies]


def _corrected(line: Decline, water: Water) -> Decline:
    return totals.with_surface(line, water.surface_kla * HOUR_S, water.s_star_mg_l)


def _brought_no_oxygen(fit: CycleFit, window: Window) -> bool:
    if (renewed := fit.renewed_mg_l) is None:
        return False
    # With no uptake a vessel rests at saturation, and gains nothing however well aerated.
    least_mg_l = max(fit.decline.scatter_mg_l, _LEAST_RENEWAL * fit.decline.fall_mg_l)
    # A rise that was cut short, or lay between a logger's rows, has the benefit of the doubt.
    is_unseen = window.end_s - window.decline[1] < _SHOWN_S or window.row_gap_s
    return renewed.value + (2 if is_unseen else -2) * renewed.sd < least_mg_l


def _line_if_settled(window: Window, fitted: Decline) -> Decline | None:
    """Return a line through the rated span, if that is well clear of the unlogged renewals.

    Such renewals may be of any kind, and the line gives the rate without leaning on the model.
    """
    clear_s = fitted.first_s - window.decline[0]
    span = (window.time_s >= fitted.first_s) & (window.time_s <= fitted.last_s)
    if 0 < _SETTLED_RISES * window.timing_sd_s < clear_s and span.sum() > ENOUGH_POINTS:
        line = fit_decline(window.time_s[span], window.do_mg_l[span])
        return replace(line, lowest_mg_l=fitted.lowest_mg_l)
    return None


def _has_shown_rate(rated: _Rated) -> bool:
    """Return whether a decline that was cut short outlasted the lags well enough to be rated."""
    if rated.decline is None or rated.fit is None:
        return "oxygen_ran_out" in rated.flags
    lag_s = transfer.lags_s(rated.fit)
    length_s = rated.decline.last_s - rated.decline.first_s
    rate, sd = rated.decline.rate
    return length_s > 10 * lag_s or (length_s > 2 * lag_s and sd < IMPRECISE * abs(rate))
