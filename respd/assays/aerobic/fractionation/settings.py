"""Settings of the direct fractionation assays."""

from pydantic import Field

from respd.assays.aerobic.stoichiometry import (
    DecayConstants,
    Endogenous,
    HeterotrophYield,
    Inhibition,
    NitrifierYield,
)
from respd.base.settings import Settings


class FractionsSettings(Endogenous, Inhibition, NitrifierYield, HeterotrophYield):
    """The settings of the assay `fractions`."""

    i_n_biomass: float = Field(0.086, ge=0, le=0.2, description="N in new biomass, per COD.")
    # Two measured sludges took 15 and 33 % less oxygen for acetate than the usual yield implies.
    storage_sd_pct: float = Field(
        20.0,
        ge=0,
        le=100,
        description="Standard uncertainty of the ready COD for what the sludge may store without "
        "respiring it. A `calibration` dose measures that, and then this is not used.",
    )


class GrowthSettings(Inhibition, DecayConstants, HeterotrophYield):
    """The settings of the assay `growth`."""

    skip_s: float = Field(
        0.0, ge=0, description="Time at the start that is left out of the line, for a lag."
    )


class SquareWaveSettings(Inhibition, HeterotrophYield):
    """The settings of the assay `square_wave`."""

    feed_l_h: float = Field(gt=0, description="Flow of wastewater while the feed is on.")
    settle_s: float = Field(
        900.0, gt=0, description="Time after the feed stops in which the ready COD is used up."
    )
    window_s: float = Field(
        2400.0, gt=0, description="Length of the lines before the stop and after the settling."
    )


class NitrateFractionsSettings(Settings):
    """The settings of the assay `nitrate-fractions`."""

    sample_fraction: float | None = Field(
        None, gt=0, le=1, description="Share of wastewater in the vessel."
    )
    y_h_anoxic: float = Field(0.54, gt=0, le=0.95, description="Yield on nitrate, COD per COD.")
    y_h_anoxic_sd: float = Field(
        0.03, ge=0, le=0.5, description="Standard uncertainty of `y_h_anoxic`."
    )
