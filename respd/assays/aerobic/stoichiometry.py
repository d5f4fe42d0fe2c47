"""The settings that state what the aerobic assays assume about the biomass.

The default yields are the usual values of activated sludge models.
"""

from pydantic import Field

from respd.base.settings import Settings


class Inhibition(Settings):
    """The setting that says whether nitrification is already inhibited."""

    nitrification_inhibited: bool = Field(
        False,
        description="The sludge does not nitrify, or had its inhibitor before these records. "
        "An addition labelled `atu` says the same from then on.",
    )


class HeterotrophYield(Settings):
    """The settings that give the heterotrophs' yield and its uncertainty."""

    y_h: float = Field(0.67, gt=0, le=0.95, description="Heterotrophs' yield, COD per COD.")
    y_h_sd: float = Field(0.02, ge=0, le=0.5, description="Standard uncertainty of `y_h`.")


class NitrifierYield(Settings):
    """The setting that gives the nitrifiers' yield."""

    y_a: float = Field(0.24, gt=0, le=1, description="Nitrifiers' yield, COD per N.")


class DecayConstants(Settings):
    """The settings that describe the heterotrophs' endogenous decay."""

    b_h_per_d: float = Field(
        0.2,
        gt=0,
        le=5,
        description="Heterotrophs' endogenous decay rate at the temperature of the test.",
    )
    b_h_sd: float = Field(0.05, ge=0, le=5, description="Standard uncertainty of the decay rate.")
    f_e: float = Field(0.2, ge=0, le=0.9, description="Share of decayed biomass that is inert.")


class Endogenous(Settings):
    """The setting that gives the endogenous rate, for records that do not show it."""

    r_endo_mg_l_h: float | None = Field(
        None,
        ge=0,
        description="The endogenous rate of the sludge at the start of the run, taken as known to "
        "5 %. It serves where the rates do not show it.",
    )
