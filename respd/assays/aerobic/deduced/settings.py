"""Settings of the variables that follow by arithmetic from a few rates."""

from pydantic import Field

from respd.assays.aerobic.activity.settings import Plateau
from respd.assays.aerobic.stoichiometry import (
    DecayConstants,
    HeterotrophYield,
    Inhibition,
    NitrifierYield,
)


class BiomassSettings(Plateau, Inhibition, DecayConstants, NitrifierYield, HeterotrophYield):
    """The settings of the assay `biomass`."""

    mu_h_per_d: float | None = Field(
        None, gt=0, description="Heterotrophs' highest growth rate, for X from an `acetate` dose."
    )
    mu_a_per_d: float | None = Field(
        None, gt=0, description="Nitrifiers' highest growth rate, for X from an `ammonium` dose."
    )
    mu_sd_pct: float = Field(20.0, ge=0, description="Standard uncertainty of either growth rate.")


class SubstrateSettings(Plateau, Inhibition, HeterotrophYield):
    """The settings of the assay `substrate`."""

    k_s_mg_l: float = Field(gt=0, description="Half-saturation concentration, as COD.")
    k_s_sd_pct: float = Field(20.0, ge=0, description="Standard uncertainty of `k_s_mg_l`.")


class LoadingSettings(Inhibition, DecayConstants, HeterotrophYield):
    """The settings of the assay `loading`."""

    influent_m3_h: float = Field(ge=0, description="The plant's influent flow.")
    return_m3_h: float = Field(gt=0, description="The plant's return sludge flow.")
    r_ras_mg_l_h: float = Field(gt=0, description="The rate of the return sludge, at rest.")
    r_ras_sd_pct: float = Field(
        5.0,
        ge=0,
        description="Standard uncertainty of the return sludge's rate and of the flows' ratio.",
    )
