"""Settings of the flowing gas, static liquid principle."""

from pydantic import Field

from respd.principles.common.rig import OpenVesselSettings


class LfsSettings(OpenVesselSettings):
    """When the air is interrupted, how doses are found, and what is known beforehand."""

    interruption_every_s: float = Field(
        21600.0,
        ge=0,
        description="Time from one air interruption to the next, which then waits for the "
        "endogenous state. The first is due at once. 0 never interrupts the air.",
    )
    remeasure_kla_pct: float = Field(
        10.0,
        ge=0,
        le=1000,
        description="The air is also interrupted when the gap between the resting DO and "
        "saturation has changed by this much for no known reason. 0 turns that off.",
    )
    dose_kla_sd_pct: float = Field(
        2.5,
        ge=0,
        le=50,
        description="Standard uncertainty of what a dose does to kLa while it lasts. Set 0 for "
        "pure substrates, and 10 for wastewater with detergents.",
    )
    interruption_drop_mg_l: float = Field(
        2.0, gt=0, le=70, description="Fall of DO that ends an interruption."
    )
    max_interruption_s: float = Field(
        600.0, gt=0, le=7200, description="An interruption ends after this long at the latest."
    )
    do_floor_mg_l: float = Field(
        3.0, ge=0, le=70, description="DO that ends an interruption at once."
    )
    do_limiting_mg_l: float = Field(
        2.0, ge=0, le=70, description="DO below which oxygen may limit the rate."
    )
    dose_threshold_mg_l: float = Field(
        0.1, gt=0, le=70, description="The least fall of DO that is taken for a dose."
    )
    max_respirogram_s: float = Field(
        43200.0,
        ge=600,
        le=259200,
        description="A dose is closed after this long, even short of the endogenous state.",
    )
    sample_do_mg_l: float | None = Field(
        None,
        ge=0,
        le=70,
        description="DO of what is dosed. By default it is read from the step of DO at the dose.",
    )
    kla_per_h: float | None = Field(
        None, gt=0, le=1000, description="A known kLa, used as exact in place of an estimate."
    )
    probe_tau_s: float | None = Field(
        None, gt=0, le=300, description="A known probe time constant, used as exact."
    )
