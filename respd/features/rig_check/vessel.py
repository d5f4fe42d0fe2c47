"""The check of an LSS or LFS vessel: it runs the steps, fits the readings and judges the fit.

All limits and uncertainties in this file are judgement. See docs/methods/rig-check.md.
"""

import math

import numpy as np

from respd.base.records import FittedCurve
from respd.base.samples import Floats, Sample
from respd.features.rig_check.probe_tests import (
    Saturation,
    judge_noise,
    judge_response,
    judge_span,
    response_time_s,
)
from respd.features.rig_check.procedure import Check, OutputLimits, Progress, Report
from respd.features.rig_check.settings import Liquid
from respd.features.rig_check.vessel_fit import VesselFit, VesselFitter
from respd.features.rig_check.vessel_model import Recording, VesselModel
from respd.features.rig_check.vessel_steps import VesselSteps
from respd.physics.solubility import bounded_saturation_mg_l
from respd.physics.units import HOUR_S
from respd.principles.common.cycle import Step
from respd.principles.common.rig import LARGE_SETTLING_LOSS, UNKNOWN_SURFACE_SD_PER_H, Measured
from respd.principles.common.settings import ASSUMED_TEMPERATURE_C
from respd.principles.lfs.settings import LfsSettings
from respd.principles.lss.settings import LssSettings

VesselSettings = LssSettings | LfsSettings

# The model must follow the means of readings to within this, and half of their white noise.
_MOST_MISFIT_MG_L = 0.035
# Oxygen need not limit sludge just as Monod's law has it. This share of the rate may be mistaken
# for surface transfer over the range of DO that the declines cover.
_LIMITATION_SD = 0.015
_LARGE_SURFACE_PER_H = 2.0
_LEAST_SETTLING_LOSS = 0.01
# Sludge liquor holds a little less oxygen than clean water, and a diffuser's depth adds a little.
_SATURATION_FACTOR = {
    "sludge": Measured(value=0.99, sd=0.011),
    "water": Measured(value=1.0, sd=0.005),
}
# What the weather does to a pressure that is not measured, and a room to such a temperature.
_WEATHER_SD, _SET_TEMPERATURE_SD_C = 0.009, 1.0
_SOLUBILITY_PER_C = 0.02

_OBSTACLES = {
    "no_room": Check(
        "aeration",
        "attention",
        "DO does not rise far enough above the floor for the air to be stopped safely.",
        "Give more air, clean the diffuser, or wait until the sludge respires more slowly.",
    ),
    "no_fall": Check(
        "response",
        "attention",
        "The reading did not fall with the air off.",
        "See that the probe is in the liquid, that the air really stops and that the sludge is "
        "alive. For clean water, send the command with liquid = water.",
    ),
    "not_lowered": Check(
        "surface",
        "not_tested",
        "DO was not lowered in time for a blank.",
        "Begin again, and lower DO with nitrogen or a little sulfite when the check asks for it.",
    ),
    "not_clean": Check(
        "surface",
        "not_tested",
        "DO fell during the blank, so something in the water uses oxygen.",
        "Rinse out sludge and surplus sulfite, and begin again with clean water.",
    ),
    "few_readings": Check(
        "surface",
        "not_tested",
        "There were too few readings with the air on and off.",
        "Shorten poll_s and the probe's measuring interval, or allow the air longer spells.",
    ),
    "unsteady": Check(
        "surface",
        "not_tested",
        "The readings do not follow a steady rate, so span and settling are not known either.",
        "Repeat the check on sludge at rest, with no feed. If it was at rest, look for a "
        "stirrer or an air flow that varies, and for a probe that wanders.",
    ),
}


class VesselCheck:
    """The `Procedure` for a vessel whose air, or whose refilling pump, respd can switch."""

    def __init__(
        self,
        settings: VesselSettings,
        liquid: Liquid,
        lowest_mg_l: float,
        limits: OutputLimits,
        known_rate_mg_l_h: float = 0.0,
    ) -> None:
        self._settings, self._liquid = settings, liquid
        self._switch = settings.switch if isinstance(settings, LssSettings) else "air"
        if isinstance(settings, LssSettings) and self._switch == "pump":
            # A pump moves liquid, so it runs no longer than it does in a cycle.
            limits = limits._replace(on_s=min(limits.on_s, settings.rise_s or settings.max_rise_s))
        self._steps = VesselSteps(self._switch, liquid, lowest_mg_l, limits, known_rate_mg_l_h)
        self.longest_s = self._steps.longest_s

    @property
    def progress(self) -> Progress | None:
        """The step under way, or None once all are done."""
        return self._steps.progress

    def step(self, sample: Sample) -> Step:
        """Take a sample, and return the state of the air from now on."""
        return self._steps.step(sample)

    def report(self, span_sd: float) -> Report:
        """Fit the readings, and judge the probe, the surface and the settling."""
        if self._steps.obstacle:
            return Report([_OBSTACLES[self._steps.obstacle]])
        recording, solubility_mg_l = self._recording()
        air_mg_l = solubility_mg_l if self._switch == "pump" else None
        model = VesselModel(recording, self._settings.theta, air_mg_l)
        fitter = VesselFitter(recording, model, self._liquid == "water")
        if not fitter.has_enough:
            return Report([_OBSTACLES["few_readings"]])
        fit = fitter.fit()
        time_s = self._samples()[0].time_s + fit.time_s
        report = Report(curves=[FittedCurve(time_s, fit.measured, fit.fitted)])
        report.figures["misfit_mg_l"] = fit.misfit_mg_l
        surface = self._surface(fit)
        is_impossible = surface.value < -3 * surface.sd - 0.1
        if is_impossible or fit.misfit_mg_l > _MOST_MISFIT_MG_L + fitter.noise.white_sd / 2:
            judge_noise(report, fitter.noise.white_sd, fitter.aerated_noise_mg_l)
            report.checks.append(_OBSTACLES["unsteady"])
            return report
        noise = fitter.noise
        judge_noise(report, noise.sd, math.hypot(fitter.aerated_noise_mg_l, noise.wander_sd))
        damping = fit.estimate(lambda vessel: vessel.damping_s)
        sensor = fitter.transmitter.model_copy(update={"damping_s": damping.value - 2 * damping.sd})
        judge_response(report, fit.estimate(lambda v: response_time_s(v.response)), sensor)
        self._judge_span(report, fit, solubility_mg_l, span_sd)
        self._judge_surface(report, surface)
        if self._liquid == "sludge":
            self._judge_settling(report, fit)
        return report

    def _samples(self) -> list[Sample]:
        return [sample for sample in self._steps.samples if sample.time_s >= self._steps.fit_from_s]

    def _column(self, name: str, otherwise: float) -> Floats:
        """Return a column of the samples that are fitted, with its gaps interpolated."""
        samples = self._samples()
        known = [(s.time_s, s.values[name]) for s in samples if name in s.values]
        time_s, values = np.array(known or [(0.0, otherwise)]).T
        return np.interp([sample.time_s for sample in samples], time_s, values)

    def _recording(self) -> tuple[Recording, float]:
        """Return the samples for the fit, and the mean solubility of oxygen during them."""
        settings = self._settings
        samples = self._samples()
        set_c = ASSUMED_TEMPERATURE_C if settings.temperature_c is None else settings.temperature_c
        celsius = self._column("temperature_c", set_c)
        conditions = zip(
            celsius, self._column("barometer_hpa", settings.barometer_hpa), strict=True
        )
        solubility = np.array(
            [bounded_saturation_mg_l(c, hpa, settings.salinity_g_kg) for c, hpa in conditions]
        )
        recording = Recording(
            np.array([sample.time_s - samples[0].time_s for sample in samples]),
            self._column(self._switch, 1.0),
            np.array([sample.values.get("do_mg_l", math.nan) for sample in samples]),
            celsius - celsius.mean(),
            solubility / solubility.mean(),
        )
        return recording, float(solubility.mean())

    def _was_measured(self, column: str) -> bool:
        return any(column in sample.values for sample in self._steps.samples)

    def _judge_span(
        self, report: Report, fit: VesselFit, solubility_mg_l: float, known_sd: float
    ) -> None:
        settings, has_barometer = self._settings, self._was_measured("barometer_hpa")
        # These rigs never come to equilibrium with air, so the test does not apply to them.
        if settings.pure_oxygen or self._switch == "pump":
            return
        temperature_sd_c = settings.temperature_sd_c
        if not self._was_measured("temperature_c"):
            temperature_sd_c = max(temperature_sd_c, _SET_TEMPERATURE_SD_C)
            if settings.temperature_c is None:
                message = "The solubility of oxygen is not known without the temperature."
                advice = "Add a temperature signal, or set temperature_c."
                report.checks.append(Check("span", "not_tested", message, advice))
                return
        factor = _SATURATION_FACTOR[self._liquid]
        weather_sd = 0.0 if has_barometer else _WEATHER_SD
        share_sd = math.hypot(factor.sd, weather_sd, _SOLUBILITY_PER_C * temperature_sd_c)
        expected = Saturation(
            Measured(value=factor.value * solubility_mg_l, sd=share_sd * solubility_mg_l),
            knows_pressure=has_barometer or "barometer_hpa" in settings.model_fields_set,
        )
        judge_span(report, fit.estimate(lambda vessel: vessel.s_star_mg_l), expected, known_sd)

    def _surface(self, fit: VesselFit) -> Measured:
        found = fit.estimate(lambda vessel: vessel.surface_kla_per_h)
        mistaken_per_h = _LIMITATION_SD * abs(fit.vessel.rate_mg_l_h) / float(np.ptp(fit.measured))
        return Measured(value=found.value, sd=math.hypot(found.sd, mistaken_per_h))

    def _judge_surface(self, report: Report, found: Measured) -> None:
        report.figures |= {"surface_kla_per_h": found.value, "surface_kla_sd": found.sd}
        message = f"The kLa of the surface is {found.value:.2f} ± {found.sd:.2f} per hour."
        is_clear, set_per_h = found.value > 2 * found.sd, self._settings.surface_kla_per_h
        if found.sd > UNKNOWN_SURFACE_SD_PER_H and not is_clear:
            advice = "Repeat the check on sludge that respires more slowly, or with clean water."
            check = Check("surface", "not_tested", f"{message} That is too rough to use.", advice)
            report.checks.append(check)
            return
        # A closed cell counts as sealed unless the check shows otherwise.
        if is_clear or self._switch == "air":
            report.findings.surface_kla_per_h = Measured(value=max(found.value, 0.0), sd=found.sd)
        check = Check("surface", "ok", message)
        if set_per_h is not None:
            if abs(found.value - set_per_h) > 3 * math.hypot(found.sd, 0.1 * set_per_h):
                advice = (
                    f"Rates use the setting surface_kla_per_h = {set_per_h:g}, which disagrees. "
                    "Look for a leak of air, or remove the setting so that this value is used."
                )
                check = Check("surface", "attention", message, advice)
        elif is_clear:
            advice = ""
            if found.value > _LARGE_SURFACE_PER_H:
                advice = "That is a lot. Float a lid on the liquid, or stir without a vortex."
            check = Check("surface", "corrected", message, advice)
        report.checks.append(check)

    def _judge_settling(self, report: Report, fit: VesselFit) -> None:
        decline_s = self._usual_decline_s(fit.vessel.rate_mg_l_h)
        loss = fit.estimate(lambda vessel: vessel.settling_loss(decline_s))
        report.figures |= {"settling_loss": loss.value, "settling_loss_sd": loss.sd}
        report.findings.settling_loss, report.findings.settling_decline_s = loss, decline_s
        if loss.value < 0:
            # Estimators correct only for a loss, so a gain can only widen their uncertainty.
            report.findings.settling_loss = Measured(value=0.0, sd=math.hypot(loss.value, loss.sd))
        if abs(loss.value) < _LEAST_SETTLING_LOSS:
            report.checks.append(
                Check("settling", "ok", "The sludge stays mixed with the air off.")
            )
            return
        message = (
            f"The sludge settles with the air off. In a decline of {decline_s:.0f} s, the probe "
            f"sees {100 * abs(loss.value):.0f} % too {'low' if loss.value > 0 else 'high'} a rate."
        )
        is_large = not 0 < loss.value < LARGE_SETTLING_LOSS
        advice = "Stir harder, or shorten the declines. A correction for settling is only rough."
        report.checks.append(
            Check("settling", "attention" if is_large else "corrected", message, advice)
        )

    def _usual_decline_s(self, rate_mg_l_h: float) -> float:
        """Return how long the respirometer's own cycle keeps the air off at this rate."""
        settings, s_per_mg_l = self._settings, HOUR_S / max(rate_mg_l_h, 0.1)
        if isinstance(settings, LfsSettings):
            return min(settings.max_interruption_s, settings.interruption_drop_mg_l * s_per_mg_l)
        fall_mg_l = max(settings.do_high_mg_l - settings.do_low_mg_l, 0.5)
        return settings.decline_s or min(settings.max_decline_s, fall_mg_l * s_per_mg_l)
