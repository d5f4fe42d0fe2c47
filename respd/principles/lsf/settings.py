"""Settings of the static gas, flowing liquid principle."""

from typing import Literal, Self

from pydantic import Field, model_validator

from respd.physics.units import HOUR_S
from respd.principles.common.rig import FlowSettings


class LsfSettings(FlowSettings):
    """The cell, its probes and valves, and the limits on its rates."""

    flow_l_h: float = Field(
        gt=0, description="Flow through the cell. Where a `flow` signal is wired, its normal value."
    )
    probes: Literal[1, 2] = Field(
        1, description="One probe with flow reversal, or one at the inlet and one at the outlet."
    )
    mixing: Literal["mixed", "plug"] = Field(
        "mixed", description="A stirred cell, or a tube in plug flow, which needs two probes."
    )
    valves: Literal[1, 2, 4] = Field(1, description="One probe: outputs that reverse the flow.")
    half_period_s: float = Field(30.0, gt=0, description="One probe: time between reversals.")
    max_probe_tau_s: float = Field(
        25.0, gt=0, description="One probe: time constant above which it is due for cleaning."
    )
    probe_tau_s: float = Field(
        10.0, gt=0, le=600, description="Two probes: their time constant. One probe: a first guess."
    )
    max_damping_s: float = Field(
        120.0, ge=0, description="One probe: the longest damping that the transmitter may have."
    )
    offset_mg_l: float | None = Field(
        None,
        ge=-5,
        le=5,
        description="Two probes: outlet minus inlet reading in the same liquid, until a check "
        "through `bypass` measures it.",
    )
    max_offset_mg_l: float = Field(
        0.3, gt=0, description="Two probes: measured offset above which they need calibrating."
    )
    offset_every_s: float = Field(
        2 * HOUR_S, gt=0, description="Two probes: time from one offset check to the next."
    )
    offset_check_s: float = Field(
        120.0, gt=0, description="Two probes: length of a check, ten time constants or more."
    )
    check_stops_pump: bool = Field(
        True,
        description="Whether `rig_check` may stop the pump to look for a clog or a leak. Turn it "
        "off for a membrane electrode, which needs flow past it.",
    )
    do_limiting_mg_l: float = Field(
        2.0, ge=0, le=70, description="DO below which oxygen may limit the rate."
    )

    @model_validator(mode="after")
    def _rig_can_work(self) -> Self:
        if self.probes == 1 and self.mixing == "plug":
            raise ValueError("a plug-flow cell cannot be reversed, so it needs probes = 2")
        if self.volume_l is None and (self.probes == 1 or self.mixing == "plug"):
            raise ValueError("volume_l is required: the volume of the cell")
        if self.probes == 2 and self.valves != 1:
            raise ValueError("valves is for flow reversal, which needs probes = 1")
        if self.probes == 1 and self.half_period_s < 5 * self.poll_s:
            raise ValueError(
                f"half_period_s ({self.half_period_s:g}) must be at least five times "
                f"poll_s ({self.poll_s:g})"
            )
        if self.offset_check_s >= self.offset_every_s:
            raise ValueError("offset_check_s must be shorter than offset_every_s")
        return self
