"""Settings of fitting kinetic models: to files, in the daemon, and in planning."""

from typing import Annotated, Literal

from pydantic import Field

from respd.settings.base import RespirometerSettings, Settings


class FitFileSettings(RespirometerSettings):
    principle: str = Field("lfs", description="The measuring principle.")
    dose_l: float | None = Field(
        None,
        gt=0,
        description="Volume of the sample added to `volume_l`, where the file has no `dose_l`.",
    )


class StagedSettings(FitFileSettings):
    ammonium_mg_l: float | None = Field(
        None,
        gt=0,
        le=1000,
        description="Ammonium-N in the vessel after the calibration dose. With it Y_A is "
        "estimated, and without it assumed.",
    )
    sludge_share: float | None = Field(
        None,
        gt=0,
        le=20,
        description="Sludge concentration in the wastewater runs over that in the ammonium run. "
        "By default it follows from the doses' volumes.",
    )


class DesignSettings(Settings):
    vary: Literal["dose", "biomass"] = Field("dose", description="What the candidates differ in.")
    signal: Literal["rate", "do"] = Field("rate", description="What will be fitted.")
    duration_s: float = Field(14400.0, gt=0, le=3e6, description="How long the test may take.")
    interval_s: float = Field(60.0, ge=0.01, description="Time between readings.")
    noise_mg_l_h: float = Field(0.5, ge=1e-6, le=1e3, description="Noise of a rate.")
    noise_mg_l: float = Field(0.02, ge=1e-6, le=10, description="Noise of a DO reading.")
    second: bool = Field(
        False, description="Plan a second experiment, to be fitted jointly with the one given."
    )


class LiveFitSettings(Settings):
    respirometer: str = Field(description="The LFS respirometer whose respirograms are fitted.")
    model: str = Field(description="A shipped model, or a file that ends in `.toml`.")
    labels: list[str] | None = Field(
        None, min_length=1, description="The labels of the doses it applies to; by default all."
    )
    fix: dict[str, float] = Field({}, description="Parameters held at a value.")
    start: dict[str, float] = Field({}, description="Starts to try beside the automatic ones.")
    bounds: dict[str, Annotated[list[float], Field(min_length=2, max_length=2)]] = Field(
        {}, description="The lowest and highest value of a parameter."
    )
    free: list[str] = Field([], description="Parameters to estimate that the model assumes.")
    time_limit_s: float = Field(
        120.0, gt=0, le=3600, description="A fit is given up after this much real time."
    )
