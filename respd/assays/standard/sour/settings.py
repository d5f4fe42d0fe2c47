"""The settings of the SOUR test."""

from typing import Self

from pydantic import Field, model_validator

from respd.base.settings import Label, Settings


class SourMethod(Settings):
    """The settings of a SOUR test, whether it is read from a file or runs live."""

    ts_g_l: float | None = Field(
        None, gt=0, le=300, description="Total dry solids of the sludge. 1 % is 10 g/L."
    )
    vss_g_l: float | None = Field(
        None, gt=0, le=200, description="Volatile suspended solids, for the SOUR per VSS as well."
    )
    held_min: float | None = Field(
        None, ge=0, description="Minutes from taking the sample to the test, if you want it judged."
    )
    kept_aerated: bool = Field(False, description="The sample was aerated while it was held.")
    limit_mg_g_h: float = Field(1.5, gt=0, description="The highest SOUR at 20 °C that passes.")
    ts_sd_pct: float = Field(2.0, ge=0, le=50, description="Standard uncertainty of `ts_g_l`.")
    temperature_sd_c: float = Field(
        0.3, ge=0, le=10, description="Standard uncertainty of the temperature."
    )
    sample: Label | None = Field(None, description="Where and when it was taken, for the report.")
    operator: Label | None = Field(None, description="Who ran the test, for the report.")

    @model_validator(mode="after")
    def _solids_are_in_order(self) -> Self:
        if self.vss_g_l and self.ts_g_l and self.vss_g_l > self.ts_g_l:
            raise ValueError(
                f"vss_g_l ({self.vss_g_l:g}) cannot be more than ts_g_l ({self.ts_g_l:g}); "
                "solids of 1 % are 10 g/L"
            )
        return self


class SourSettings(SourMethod):
    """The settings of `respd assay sour`."""

    temperature_c: float | None = Field(
        None,
        ge=-2,
        le=80,
        description="The sample's temperature in the test, where no column gives it.",
    )
    lowest_do_mg_l: float = Field(
        2.0,
        ge=0,
        le=10,
        description="Readings below this DO are left out. Check it against your standard.",
    )
    probe_span_sd_pct: float = Field(
        2.0, ge=0, le=50, description="Standard uncertainty of the DO probe's calibration."
    )
    barometer_hpa: float = Field(
        1013.25, ge=500, le=1100, description="Air pressure, for DO in per cent of saturation."
    )
