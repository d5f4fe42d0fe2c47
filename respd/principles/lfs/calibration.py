"""What is known of kLa, S*, r_endo and the sensor, and how it carries over to other times.

kLa follows the temperature by `KLA_THETA` and the volume by `Filling`, S* follows the solubility,
and r_endo follows the temperature by `theta` and the dilution of the sludge.
"""

import math
from typing import NamedTuple

from respd.base.samples import Sample
from respd.numerics.sensor_response import Response
from respd.physics.solubility import bounded_saturation_mg_l
from respd.physics.transfer import KLA_THETA
from respd.physics.units import DAY_S, HOUR_S
from respd.principles.common.contents import Changes
from respd.principles.common.rig import Rig
from respd.principles.common.settings import ASSUMED_TEMPERATURE_C
from respd.principles.lfs.air import Bubbles
from respd.principles.lfs.conditions import Moment
from respd.principles.lfs.filling import Filling
from respd.principles.lfs.history import History
from respd.principles.lfs.interruption import Interruption, MeasuredSensor, checked_response
from respd.principles.lfs.interruption_model import USUAL_BUBBLE_LAG_S, USUAL_LAG_S
from respd.principles.lfs.memory import (
    LastInterruption,
    LfsMemory,
    StoredConstant,
    StoredFilling,
    StoredMoment,
)
from respd.principles.lfs.recovery_kla import Tail
from respd.principles.lfs.settings import LfsSettings

# The constants of this file are judgement.
# In `kla_sd`, kLa wanders by this share in an hour, and with the root of longer times.
_WANDER = 0.002
_STALE_S = 2 * DAY_S
_USUAL_LAG_SD = 7.0
# Salts, the depth of the diffuser and the probe's calibration all move S* off the table.
_USUAL_OF_TABLE, _TABLE_SD = 0.985, 0.03
# An S* that is off the table by more than the first share points at the probe's span. Beyond the
# second, the gas is not air.
_SUSPECT_SPAN = (0.05, 0.3)
# A bend in the fall may have other causes than the surface. So this share of a surface kLa that
# was read from it stays uncertain, and at least this share of the uncertainty of an unknown one.
_SURFACE_FROM_BEND_SD, _LEAST_OF_UNKNOWN_SURFACE = 0.15, 0.4
# An interruption contradicts an earlier one if kLa differs by this factor, or S* by this much, in
# mg/L, beyond three standard deviations and beyond its drift in mg/L/h. That drift is the first
# figure where the temperature is known.
_OTHER_KLA, _OTHER_S_STAR_MG_L, _S_STAR_DRIFT = 1.7, 0.1, (0.02, 0.06)


class Learned(NamedTuple):
    """One constant of the balance, and how and when it was measured."""

    value: float
    sd: float
    source: str
    when: Moment


class Aeration(NamedTuple):
    """The constants of the oxygen balance at one moment."""

    kla_per_h: float
    kla_sd: float
    kla_source: str
    # When kLa, or else S*, was measured.
    measured_s: float
    is_stale: bool
    # Whether the textbook method had to stand in for the fit of the last interruption.
    is_textbook: bool
    temperature_is_known: bool
    response: Response
    probe_tau_sd: float
    # The uncertainty of the sensor's whole delay.
    delay_sd: float
    bubbles: Bubbles
    surface_kla_per_h: float
    # The relative uncertainty of the probe's span.
    span_sd: float
    s_star_mg_l: float | None = None
    # The uncertainty of S* - S*_endo, which is all that the rates need of S*.
    s_star_sd: float | None = None
    s_star_source: str | None = None
    # r_endo as the last interruption measured it, at this temperature and dilution.
    r_endo_mg_l_h: float | None = None
    r_endo_sd: float | None = None
    # What the surface adds to its total uncertainty.
    surface_sd: float = 0.0
    # Whether `rig_check` or the last interruption found that the sludge settles with the air off.
    sludge_settles: bool = False
    # Whether the last interruption contradicted those before it.
    is_unconfirmed: bool = False


class Calibration:
    """Keeps the kLa, S* and endogenous rate that were measured, and gives them for any moment.

    They come from interruptions of the air, and from the recoveries after doses.
    """

    def __init__(self, settings: LfsSettings, history: History) -> None:
        self._settings, self._history = settings, history
        self.rig = Rig(settings)
        # This counts up whenever something is learned.
        self.updates = 0
        self.last_interruption = LastInterruption()
        self._known: dict[str, Learned] = {}
        # kLa and S* as they were before an interruption that is still unconfirmed.
        self._trusted: tuple[Learned, Learned] | None = None
        self._filling: Filling | None = None
        self._volumes, self._logged_shares = Changes("vessel_l"), Changes("biomass_share")
        # Where the sludge's share of the liquid is not logged, it follows from the doses.
        self._added_l, self._dosed_shares = 0.0, Changes("biomass_share")
        self._add_volume(-math.inf, 0.0)

    @property
    def has_kla(self) -> bool:
        """Whether kLa is set or has been measured."""
        return self._settings.kla_per_h is not None or "kla" in self._known

    @property
    def has_s_star(self) -> bool:
        """Whether an interruption has measured S*."""
        return "s_star" in self._known

    def feed(self, sample: Sample) -> None:
        """Update the volume and the dilution of the sludge from a sample."""
        self._volumes.feed(sample)
        self._logged_shares.feed(sample)
        if (dose_l := sample.values.get("dose_l", 0)) > 0:
            self._add_volume(sample.time_s, dose_l)

    def _add_volume(self, time_s: float, dose_l: float) -> None:
        self._added_l += dose_l
        if volume_l := self._settings.volume_l:
            share = volume_l / (volume_l + self._added_l)
            self._dosed_shares.feed(Sample(time_s, {"biomass_share": share}))

    def _biomass_share(self, time_s: float) -> float:
        return self._logged_shares.at(time_s) or self._dosed_shares.at(time_s) or 1.0

    def wants_tail(self, time_s: float) -> bool:
        """Return whether kLa should be taken from a dose's recovery (its tail).

        That is so only if kLa is not set and no recent interruption has measured it.
        """
        kla = self._known.get("kla")
        measured = kla and kla.source == "interruption" and time_s - kla.when.time_s < _STALE_S
        return self._settings.kla_per_h is None and not measured

    def learn_interruption(self, fit: Interruption) -> None:
        """Update kLa, S*, the endogenous rate and the sensor from an interruption's fit."""
        when = self._history.moment(fit.rest.time_s)
        is_unconfirmed = self._is_unconfirmed(fit, when)
        self._learn_kla(Learned(fit.kla_per_h, fit.kla_sd, "interruption", when))
        kla, kla_sd, _ = self._kla(when)
        deficit = fit.r_endo_mg_l_h / kla
        sd = math.hypot(fit.r_endo_sd / kla, deficit * kla_sd / kla, fit.rest.sd)
        r_endo_sd = math.hypot(fit.r_endo_sd, kla * fit.rest.sd)
        self._known["s_star"] = Learned(fit.rest.value + deficit, sd, "interruption", when)
        self._known["r_endo"] = Learned(fit.r_endo_mg_l_h, r_endo_sd, "interruption", when)
        self.last_interruption = self.last_interruption.model_copy(
            update={
                "surface_kla_per_h": fit.surface_kla_per_h,
                "surface_sd_per_h": fit.surface_sd_per_h,
                "mean_deficit_mg_l": fit.mean_deficit_mg_l,
                "biomass_share": self._biomass_share(when.time_s),
                "is_textbook": fit.sensor is None,
                "has_settled": fit.has_settled,
                "is_unconfirmed": is_unconfirmed,
            }
        )
        if fit.sensor:
            self._learn_sensor(fit.sensor, when)

    def _is_unconfirmed(self, fit: Interruption, when: Moment) -> bool:
        """Say whether a fit contradicts both the last interruption and the last trusted one."""
        if "s_star" not in self._known:
            return False
        last = self._known["kla"], self._known["s_star"]
        if not self.last_interruption.is_unconfirmed:
            self._trusted = last
        return not any(self._agrees(fit, when, *known) for known in (last, self._trusted) if known)

    def _agrees(self, fit: Interruption, when: Moment, kla: Learned, s_star: Learned) -> bool:
        deficit = fit.r_endo_mg_l_h / fit.kla_per_h
        moved = fit.rest.value + deficit - s_star.value * self._solubility_ratio(when, s_star.when)
        sd = math.hypot(s_star.sd, deficit * fit.kla_sd / fit.kla_per_h, fit.rest.sd)
        hours = abs(when.time_s - s_star.when.time_s) / HOUR_S
        allowed = _OTHER_S_STAR_MG_L + 3 * sd + _S_STAR_DRIFT[when.temperature_c is None] * hours
        return abs(moved) <= allowed and 1 / _OTHER_KLA < fit.kla_per_h / kla.value < _OTHER_KLA

    def _learn_sensor(self, sensor: MeasuredSensor, when: Moment) -> None:
        response, bubbles = sensor.response, sensor.bubbles
        if response.dead_time_s < 0:
            # No sensor answers early, so the other stages shrink, and the whole delay is kept.
            stages = response._replace(dead_time_s=0.0)
            share = max(response.mean_delay_s / stages.mean_delay_s, 0.5)
            response = Response(*(share * stage_s for stage_s in stages))
        self._known["probe_tau"] = Learned(response.lag_s, sensor.lag_sd, "interruption", when)
        self._known["bubble_delay"] = Learned(bubbles.lag_s, 0.0, "interruption", when)
        self.last_interruption.switch_shift_s = bubbles.shift_s
        self.last_interruption.delay_sd = sensor.delay_sd
        self._history.sensor.update(**response._asdict(), bubble_offset_mg_l=bubbles.offset_mg_l)

    def learn_tail(self, fit: Tail, when: Moment) -> None:
        """Update kLa from the fit of a dose's recovery, and drop the measured S*."""
        self._learn_kla(Learned(fit.kla_per_h, fit.kla_sd, "tail", when))
        # An S* that was worked out with another kLa would now give a wrong r_endo.
        self._known.pop("s_star", None)

    def _learn_kla(self, new: Learned) -> None:
        """Average a new kLa with the old one if they agree, and otherwise replace the old."""
        self.updates += 1
        old, volume_l = self._known.get("kla"), self._volumes.at(new.when.time_s)
        filling = Filling(volume_l) if volume_l else None
        if old and old.source == new.source and self._settings.kla_per_h is None:
            value, sd, _ = self._kla(new.when)
            old_variance, variance = (sd / value) ** 2, (new.sd / new.value) ** 2
            gain, surprise = old_variance / (old_variance + variance), math.log(new.value / value)
            is_tail = new.source == "tail"
            if surprise**2 < 9 * (old_variance + variance):
                if self._filling and volume_l and not is_tail:
                    filling = self._filling.updated(volume_l, surprise, old_variance, variance)
                # Tails of one sludge share their error, so several are no surer than the best.
                variance = min(old_variance, variance) if is_tail else variance * gain
                value += gain * (new.value - value)
                new = new._replace(value=value, sd=value * variance**0.5)
            elif is_tail and new.value < value and variance > 4 * old_variance:
                return
        self._known["kla"] = new
        self._filling = filling

    def _kla(self, now: Moment) -> tuple[float, float, str]:
        if self._settings.kla_per_h is not None:
            return self._settings.kla_per_h, 0.0, "setting"
        value, sd, source, then = self._known["kla"]
        factor = KLA_THETA ** _warming_c(now, then)
        wander = value * _WANDER * (abs(now.time_s - then.time_s) / HOUR_S) ** 0.5
        if self._filling and (volume_l := self._volumes.at(now.time_s)):
            fuller, variance = self._filling.carried(volume_l)
            factor, sd = factor * fuller, math.sqrt(max(0.0, sd**2 + value**2 * variance))
        return value * factor, math.hypot(sd, wander) * factor, source

    def at(self, now: Moment) -> Aeration:
        """Return kLa, S* and the other constants of the oxygen balance at a moment.

        Call this only once `has_kla`.
        """
        kla, kla_sd, source = self._kla(now)
        measured = self._known.get("s_star") or self._known.get("kla")
        measured_s = measured.when.time_s if measured else now.time_s
        last, surface = self.last_interruption, self.rig.surface_kla_per_h
        aeration = Aeration(
            kla,
            kla_sd,
            source,
            measured_s,
            source != "setting" and now.time_s - measured_s > _STALE_S,
            last.is_textbook and "s_star" in self._known,
            now.temperature_c is not None,
            *self._sensor(),
            surface.value if self.rig.surface_is_known else last.surface_kla_per_h,
            self._span_sd(),
            sludge_settles=self.rig.sludge_settles or last.has_settled,
            is_unconfirmed=last.is_unconfirmed and "s_star" in self._known,
        )
        if "s_star" in self._known:
            return self._with_measured_s_star(aeration, now, surface.sd)
        if now.temperature_c is None:
            return aeration
        s_star = self._solubility(now.temperature_c, now.barometer_hpa)
        return aeration._replace(
            s_star_mg_l=s_star, s_star_sd=_TABLE_SD * s_star, s_star_source="solubility"
        )

    def _with_measured_s_star(self, aeration: Aeration, now: Moment, surface_sd: float) -> Aeration:
        s_star, r_endo, last = self._known["s_star"], self._known["r_endo"], self.last_interruption
        then = s_star.when
        # A surface kLa that was set or checked since then changes what the interruption meant.
        missed = (aeration.surface_kla_per_h - last.surface_kla_per_h) * last.mean_deficit_mg_l
        if not self.rig.surface_is_known:
            unseen_sd = max(last.surface_sd_per_h, _LEAST_OF_UNKNOWN_SURFACE * surface_sd)
            from_bend_sd = _SURFACE_FROM_BEND_SD * last.surface_kla_per_h
            surface_sd = math.hypot(from_bend_sd, min(unseen_sd, surface_sd))
        activity = self._settings.theta ** _warming_c(now, then)
        activity *= self._biomass_share(now.time_s) / last.biomass_share
        hours = abs(now.time_s - then.time_s) / HOUR_S
        return aeration._replace(
            s_star_mg_l=s_star.value * self._solubility_ratio(now, then)
            + missed / aeration.kla_per_h,
            s_star_sd=s_star.sd,
            s_star_source=s_star.source,
            r_endo_mg_l_h=(r_endo.value + missed) * activity,
            r_endo_sd=math.hypot(r_endo.sd, r_endo.value * _WANDER * hours**0.5),
            surface_sd=surface_sd * last.mean_deficit_mg_l,
        )

    def _sensor(self) -> tuple[Response, float, float, Bubbles]:
        """Return the response, the uncertainties of its lag and its delay, and the bubbles."""
        model, last = self._history.sensor.model, self.last_interruption
        response, lag_sd = Response(USUAL_LAG_S), _USUAL_LAG_SD
        if lag := self._known.get("probe_tau"):
            others = (model.second_lag_s, model.dead_time_s, model.damping_s)
            response, lag_sd = Response(lag.value, *(other or 0.0 for other in others)), lag.sd
        elif (checked := checked_response(self.rig)) and (found := self.rig.status.findings.lag_s):
            response, lag_sd = checked, found.sd
        delay_sd = last.delay_sd or lag_sd
        if self._settings.probe_tau_s is not None:
            response, lag_sd = response._replace(lag_s=self._settings.probe_tau_s), 0.0
            delay_sd = last.delay_sd or 0.0
        delay = self._known.get("bubble_delay")
        bubble_lag_s = max(delay.value, 0.05) if delay else USUAL_BUBBLE_LAG_S
        bubbles = Bubbles(bubble_lag_s, last.switch_shift_s, model.bubble_offset_mg_l or 0.0)
        return response, lag_sd, delay_sd, bubbles

    def suspect_span(self) -> float | None:
        """Return the measured S* over the table's, if that casts doubt on the probe's span."""
        s_star = self._known.get("s_star")
        if not s_star or s_star.when.temperature_c is None or self.rig.status.findings.span:
            return None
        ratio = s_star.value / self._solubility(
            s_star.when.temperature_c, s_star.when.barometer_hpa
        )
        return ratio if _SUSPECT_SPAN[0] < abs(ratio - _USUAL_OF_TABLE) < _SUSPECT_SPAN[1] else None

    def _span_sd(self) -> float:
        # The cause may as well be the altitude or the salts, so the span is not corrected.
        off_table = (self.suspect_span() or _USUAL_OF_TABLE) - _USUAL_OF_TABLE
        return math.hypot(self.rig.span_sd, off_table / 3**0.5)

    def _solubility(self, temperature_c: float, barometer_hpa: float) -> float:
        return bounded_saturation_mg_l(temperature_c, barometer_hpa, self._settings.salinity_g_kg)

    def _solubility_ratio(self, now: Moment, then: Moment) -> float:
        now_c, then_c = now.temperature_c, then.temperature_c
        if now_c is None or then_c is None:
            now_c = then_c = ASSUMED_TEMPERATURE_C
        earlier = self._solubility(then_c, then.barometer_hpa)
        return self._solubility(now_c, now.barometer_hpa) / earlier

    def stored_constants(self) -> dict[str, StoredConstant]:
        """Return what has been measured, in the form in which it is stored."""
        return {
            name: StoredConstant(
                value=value, sd=sd, source=source, when=StoredMoment(**when._asdict())
            )
            for name, (value, sd, source, when) in self._known.items()
        }

    def stored_filling(self) -> StoredFilling | None:
        """Return how kLa follows the volume, in the form in which it is stored."""
        return StoredFilling(**self._filling._asdict()) if self._filling else None

    def restore(self, memory: LfsMemory) -> None:
        """Take up what an earlier estimator had measured."""
        if memory.filling:
            self._filling = Filling(**memory.filling.model_dump())
        for name, known in memory.constants.items():
            when = Moment(**known.when.model_dump())
            self._known[name] = Learned(known.value, known.sd, known.source, when)
        self.last_interruption = memory.last_interruption
        self._dosed_shares = Changes("biomass_share")
        self._add_volume(-math.inf, memory.added_l)


def _warming_c(now: Moment, then: Moment) -> float:
    if now.temperature_c is None or then.temperature_c is None:
        return 0.0
    return now.temperature_c - then.temperature_c
