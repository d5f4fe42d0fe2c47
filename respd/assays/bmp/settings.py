"""The settings by which a biomethane potential test is judged."""

from typing import Literal, Self

from pydantic import Field, model_validator

from respd.base.settings import Label, Settings


class BmpSettings(Settings):
    """The settings that choose the day, the blank and the control, and the limits of validity."""

    day: float | None = Field(
        None, gt=0, description="Give the yields on this day. By default, at the last reading."
    )
    until: Literal["end", "stop"] = Field(
        "end", description="`stop` gives each group's yield on the day it met the stop rule."
    )
    blank: Label | None = Field(
        None, description="The group with inoculum only. By default, the bottles without substrate."
    )
    control: Label | None = Field(
        None,
        description="The cellulose group. By default the one named `cellulose`, `cellu` or `cel`.",
    )
    basis: Literal["vs", "cod"] = Field(
        "vs", description="Whether substrate is given in g of volatile solids or g of COD."
    )
    substrate_sd_pct: float = Field(
        0.0, ge=0, le=50, description="Standard uncertainty of the substrate's VS or COD analysis."
    )
    stop_pct: float = Field(
        1.0, gt=0, le=100, description="Stop rule: a day's net methane, as a share of the total."
    )
    stop_days: int = Field(
        3, ge=1, le=100, description="Stop rule: days in a row under that share."
    )
    least_inoculum_ratio: float = Field(
        2.0, ge=0, description="Inoculum solids per substrate below which acids may build up."
    )
    control_low_nml_g: float = Field(340.0, ge=0, description="Least yield of cellulose, per g VS.")
    control_high_nml_g: float = Field(
        395.0, gt=0, description="Greatest yield of cellulose, per g VS."
    )
    control_rsd_pct: float = Field(
        6.0, gt=0, description="Greatest relative standard deviation of the cellulose bottles."
    )

    @model_validator(mode="after")
    def _choices_agree(self) -> Self:
        if self.day is not None and self.until == "stop":
            raise ValueError("give day or until = stop, not both")
        if self.control_low_nml_g >= self.control_high_nml_g:
            raise ValueError("control_low_nml_g must be below control_high_nml_g")
        if self.blank is not None and self.blank == self.control:
            raise ValueError(f"{self.blank!r} cannot be both blank and control")
        return self
