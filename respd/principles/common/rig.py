"""What is known about a rig that no fit can see: the probe's span, surface transfer and settling.

The settings describe an ordinary rig that nobody has checked. The daemon narrows them with the age
of the probe's calibration and the findings of `rig_check`. See docs/methods/uncertainty.md.
"""

import math
from dataclasses import dataclass, field

from pydantic import Field

from respd.base.stored import Stored, StoredPart
from respd.physics.units import DAY_S
from respd.principles.common.settings import AerobicSettings

# All of these are judgement, as standard uncertainties.
# Open stirred vessels take up oxygen through the surface with a kLa of up to about 1 per hour.
UNKNOWN_SURFACE_SD_PER_H = 0.45
# A surface kLa changes with the stirring, the level and films on the surface.
_SURFACE_REPEATABILITY = 0.1
# A calibration in air is as good as the temperature, pressure and humidity that it assumed.
_FRESH_CALIBRATION_SD = 0.007
# Settling depends on the sludge of the day, so a correction for it is rough.
_SETTLING_REPEATABILITY = 0.5
_MOST_SETTLING_LOSS = 0.5
# Our limit for the share of the rate that settling may hide before it needs attention.
LARGE_SETTLING_LOSS = 0.05
_MONTH_S = 30 * DAY_S


class LiquidSettings(AerobicSettings):
    """Settings of the principles that measure dissolved oxygen: how well the rig is known."""

    probe_span_sd_pct: float = Field(
        2.0,
        ge=0,
        le=50,
        description="Standard uncertainty of the DO probe's span, until respd has calibrated or "
        "checked it.",
    )
    probe_drift_pct_per_month: float = Field(
        1.0, ge=0, le=100, description="How fast the span may drift after a calibration or check."
    )
    volume_sd_pct: float = Field(
        2.0, ge=0, le=50, description="Standard uncertainty of `volume_l`."
    )
    vss_sd_pct: float = Field(5.0, ge=0, le=50, description="Standard uncertainty of `vss_g_l`.")
    temperature_sd_c: float = Field(
        0.3, ge=0, le=10, description="Standard uncertainty of the temperature."
    )
    theta_sd: float = Field(0.015, ge=0, le=0.1, description="Standard uncertainty of `theta`.")


class OpenVesselSettings(LiquidSettings):
    """Settings of the principles whose liquid may take up oxygen through its surface."""

    surface_kla_per_h: float | None = Field(
        None,
        ge=-1,
        le=50,
        description="Oxygen transfer through the surface with the air off, which is corrected "
        "for. 0 declares a sealed vessel. Unset, it is what `rig_check` found, or else unknown, "
        "and then it counts in the total uncertainty.",
    )
    surface_kla_sd_per_h: float | None = Field(
        None,
        ge=0,
        le=50,
        description="Standard uncertainty of `surface_kla_per_h`. By default a tenth of it, or "
        "0.45 if it is unknown.",
    )


class FlowSettings(LiquidSettings):
    """Settings of the principles whose rate rests on a flow of liquid."""

    flow_sd_pct: float = Field(
        3.0, ge=0, le=50, description="Standard uncertainty of the flow, set or metered."
    )


class Measured(StoredPart):
    """A value with its standard uncertainty."""

    value: float
    sd: float


class RigFindings(Stored):
    """The properties of a rig and its probe that `rig_check` measured.

    None means that it did not measure that.
    """

    surface_kla_per_h: Measured | None = None
    # The reading over the true DO: 0.92 for a probe that reads 8 % low.
    span: Measured | None = None
    lag_s: Measured | None = None
    second_lag_s: Measured | None = None
    dead_time_s: Measured | None = None
    damping_s: Measured | None = None
    # The share of the rate that the probe misses, on average, in the first `settling_decline_s`
    # after the air stops, because the sludge sinks away from it.
    settling_loss: Measured | None = None
    settling_decline_s: float | None = None
    # LSF: the rate with the pump stopped over the rate from the flow balance. It is under 1 with a
    # clog, and over 1 with a leaking valve.
    flow_balance_factor: Measured | None = None


@dataclass(frozen=True)
class RigStatus:
    """What the daemon tells an estimator through `Estimator.use_rig_status`.

    The daemon drops the finding `span` when the probe is calibrated after the check.
    """

    findings: RigFindings = field(default_factory=RigFindings)
    # The time since the check, and since respd calibrated the DO probe (None if it never has).
    findings_age_s: float = 0.0
    calibration_age_s: float | None = None


class Rig:
    """Combines the settings and the `status` into the best value and uncertainty of each effect."""

    def __init__(self, settings: LiquidSettings) -> None:
        self.settings = settings
        self.status = RigStatus()

    def true_do(self, reading_mg_l: float) -> float:
        """Return a DO reading, corrected for the span that `rig_check` found."""
        span = self.status.findings.span
        return reading_mg_l / span.value if span else reading_mg_l

    @property
    def span_sd(self) -> float:
        """The relative uncertainty of `true_do`, and so of any rate or demand found from it."""
        status, span = self.status, self.status.findings.span
        if span is not None:
            at_first, age_s = span.sd / span.value, status.findings_age_s
        elif status.calibration_age_s is not None:
            at_first, age_s = _FRESH_CALIBRATION_SD, status.calibration_age_s
        else:
            return self.settings.probe_span_sd_pct / 100
        drift = self.settings.probe_drift_pct_per_month / 100 * age_s / _MONTH_S
        return math.hypot(at_first, drift)

    @property
    def surface_is_known(self) -> bool:
        """Whether the surface kLa was set or measured."""
        settings = self.settings
        if not isinstance(settings, OpenVesselSettings) or settings.surface_kla_per_h is not None:
            return True
        return self.status.findings.surface_kla_per_h is not None

    @property
    def surface_kla_per_h(self) -> Measured:
        """The kLa of the surface. A setting goes before a finding, and an unknown one is 0."""
        settings, found = self.settings, self.status.findings.surface_kla_per_h
        if not isinstance(settings, OpenVesselSettings):
            return Measured(value=0.0, sd=0.0)
        if (value := settings.surface_kla_per_h) is not None:
            usual_sd = _SURFACE_REPEATABILITY * abs(value)
        elif found is not None:
            sd = math.hypot(found.sd, _SURFACE_REPEATABILITY * found.value)
            return Measured(value=found.value, sd=sd)
        else:
            value, usual_sd = 0.0, UNKNOWN_SURFACE_SD_PER_H
        sd_set = settings.surface_kla_sd_per_h
        return Measured(value=value, sd=usual_sd if sd_set is None else sd_set)

    @property
    def sludge_settles(self) -> bool:
        """Whether a check has found that settling hides a large share of the rate."""
        loss = self.status.findings.settling_loss
        return loss is not None and loss.value >= LARGE_SETTLING_LOSS

    def settling_loss(self, decline_s: float) -> Measured:
        """Return the share of the rate that settling hides in a decline of this length."""
        findings = self.status.findings
        if (loss := findings.settling_loss) is None or not findings.settling_decline_s:
            return Measured(value=0.0, sd=0.0)
        # The loss grows with the time at first, and then levels off as the sludge runs out.
        longer = decline_s / findings.settling_decline_s
        found = min(max(loss.value, 0.0), _MOST_SETTLING_LOSS)
        scale = longer / (1 - found + found * longer)
        value = found * scale
        sd = math.hypot(loss.sd * scale, _SETTLING_REPEATABILITY * value)
        return Measured(value=min(value, _MOST_SETTLING_LOSS), sd=sd)
