"""The settings of a tracer test."""

from typing import Literal

from pydantic import Field

from respd.base.settings import Settings

MOST_TANKS = 20


class TracerSettings(Settings):
    """What is known about a tracer test besides its tables."""

    influent_m3_h: float | None = Field(
        None, ge=1e-9, le=1e9, description="A steady influent flow, where no column gives it."
    )
    recycle_m3_h: float | None = Field(
        None,
        ge=0,
        le=1e9,
        description="A steady return sludge flow, where no column gives it. Give 0 for none.",
    )
    mass_kg: float | None = Field(
        None,
        ge=1e-15,
        le=1e9,
        description="The dose, as the substance that is measured: 1 kg of LiCl is 0.1637 kg of Li.",
    )
    mass_sd_pct: float = Field(
        3.0,
        ge=0.01,
        le=100,
        description="Standard uncertainty of the dose, with the calibration of the analysis.",
    )
    dosed_into: Literal["mixed", "influent"] = Field(
        "mixed",
        description="Parallel reactors share the dose as they share the whole flow, or as they "
        "share the influent.",
    )
    background_mg_l: float | None = Field(
        None,
        ge=0,
        le=1e9,
        description="The level without the dose. By default it is fitted if there are samples "
        "from before the dose, and is otherwise 0.",
    )
    volume_m3: float | None = Field(
        None, ge=1e-9, le=1e9, description="The built volume of a single reactor."
    )
    settler_m3: float = Field(
        0.0, ge=0, le=1e9, description="A mixed volume between the outlets and the recycle."
    )
    return_sludge_g_l: float | None = Field(
        None, gt=0, le=200, description="Suspended solids in the recycle, for the sludge balance."
    )
    sludge_sd_pct: float = Field(
        2.0, ge=0.01, le=100, description="Standard uncertainty of each sludge concentration."
    )
    sludge_recycle_ratio: float | None = Field(
        None,
        ge=0.001,
        le=1000,
        description="Recycle over influent when the sludge was sampled, if not as in the test.",
    )
    max_tanks: int = Field(
        8, ge=1, le=MOST_TANKS, description="The most tanks in series for a reactor."
    )
    significance: float = Field(
        0.05, gt=0, lt=0.5, description="The level of the F-test for one more tank."
    )
