"""Settings of the flowing gas, flowing liquid principle."""

from pydantic import Field

from respd.principles.common.rig import FlowSettings, OpenVesselSettings


class LffSettings(OpenVesselSettings, FlowSettings):
    """The tank, its aeration, and how respd varies the air."""

    volume_l: float = Field(gt=0, description="Liquid volume of the vessel or the mixed zone.")
    flow_l_h: float = Field(
        ge=0, description="All liquid that flows through, recycles too, where no signal gives it."
    )
    do_in_mg_l: float | None = Field(
        None, ge=0, le=70, description="DO of that liquid, where no signal gives it."
    )
    s_star_mg_l: float | None = Field(
        None,
        gt=0,
        le=70,
        description="Measured saturation DO. By default it follows from solubility and `depth_m`.",
    )
    depth_m: float = Field(0.0, ge=0, le=30, description="Depth of the diffusers.")
    kla_per_h: float | None = Field(
        None, gt=0, description="A kLa from a separate test, to start from. It is trusted to 10 %."
    )
    air_flow_l_h: float | None = Field(
        None, gt=0, description="The air flow of that test. By default the first one seen."
    )
    probe_tau_s: float = Field(
        20.0, gt=0, le=600, description="A first guess at the probe's time constant."
    )
    window_s: float = Field(
        300.0, ge=30, le=1800, description="The time over which each rate is a mean."
    )
    air_on_s: float = Field(900.0, gt=0, description="Time with the `air` output on.")
    air_off_s: float = Field(180.0, gt=0, description="Time with the `air` output off.")
    do_floor_mg_l: float = Field(
        1.5, ge=0, le=70, description="DO below which the `air` output goes on, and stays on."
    )
    do_limiting_mg_l: float = Field(
        1.0, ge=0, le=70, description="DO below which oxygen may limit the rate."
    )
