"""The settings of the tests of biochemical oxygen demand."""

from typing import Literal

from pydantic import Field

from respd.base.settings import Label, Settings
from respd.physics.gas import STANDARD_PRESSURE_HPA


class UptakeSettings(Settings):
    """How the readings of a closed bottle are turned into oxygen uptake."""

    volume_l: float | None = Field(
        None, gt=0, description="Liquid in a bottle, for pressures or a `sample_ml` column."
    )
    headspace_l: float | None = Field(None, gt=0, description="Gas in a manometric bottle.")
    pressure_reference: Literal["absolute", "gauge"] | None = Field(
        None,
        description="Whether pressures count from vacuum, or from zero at the start as an "
        "OxiTop's do. Unset, they count from zero if every bottle starts near it.",
    )
    barometer_hpa: float = Field(
        STANDARD_PRESSURE_HPA,
        ge=500,
        le=1100,
        description="The air pressure when the bottles were closed, for pressures from zero.",
    )
    temperature_c: float = Field(
        20.0, ge=0, le=60, description="Temperature of the incubator, where no column gives it."
    )
    settle_h: float = Field(
        0.0,
        ge=0,
        description="Pressure counts from this time, when the bottle had stopped cooling.",
    )
    transfer_limit_mg_l_h: float = Field(
        100.0,
        gt=0,
        description="Fastest uptake that stirring can supply: about 10 if it is gentle.",
    )
    do_sd_mg_l: float = Field(0.1, gt=0, description="Standard uncertainty of one DO reading.")


class BodSettings(UptakeSettings):
    """The settings of `respd assay bod`."""

    day: float = Field(5.0, gt=0, description="The day for `bod_mg_l`, such as 5 or 7.")
    terms: Literal[1, 2, "auto"] = Field(
        1, description="First-order terms to fit. `auto` takes two where they fit clearly better."
    )
    blank: Label | None = Field(
        None,
        description="The bottle or group with seed and dilution water only. By default, those "
        "with a `sample_fraction` of 0.",
    )
    control: Label | None = Field(
        None, description="The glucose and glutamic acid standard. By default the one named `gga`."
    )
    control_mg_l: float = Field(
        200.0,
        gt=0,
        description="The BOD that the standard must give. The default is that of the dilution "
        "method. A respirometric method may expect more: check it against your standard.",
    )
    control_tolerance_mg_l: float = Field(
        30.0, gt=0, description="How far the standard may be from `control_mg_l`."
    )
    control_day: float = Field(5.0, gt=0, description="The day for which `control_mg_l` holds.")
    sample_fraction: float = Field(
        1.0, gt=0, le=1, description="Sample's share of the liquid, where no column gives it."
    )
