"""Settings of the assays of biomass activity."""

from pydantic import Field

from respd.assays.aerobic.stoichiometry import Endogenous, Inhibition, NitrifierYield
from respd.base.settings import Settings


class Plateau(Endogenous):
    """The setting that says how long a highest rate must hold."""

    plateau_s: float = Field(
        300.0, gt=0, description="A highest rate must hold this long to count as saturated."
    )


class NitriteYield(Settings):
    """The setting that gives the nitrite oxidisers' yield."""

    y_noo: float = Field(0.06, ge=0, le=0.5, description="Nitrite oxidisers' yield, COD per N.")


class OurSettings(Plateau, Inhibition):
    """The settings of the assay `our`."""


class AurSettings(Plateau, NitriteYield, NitrifierYield):
    """The settings of the assay `aur`."""


class TwoStepSettings(NitriteYield):
    """The settings of the assay `two_step`."""

    y_aoo: float = Field(0.18, ge=0, le=1, description="Ammonium oxidisers' yield, COD per N.")
    settle_s: float = Field(
        60.0, ge=0, description="Time that an inhibitor needs to act. Rates in it are left out."
    )
    window_s: float = Field(
        300.0, gt=0, description="Rates are averaged over at most this long on each side."
    )


class AurTableSettings(Settings):
    """The settings of the assay `aur-table`."""

    vss_g_l: float | None = Field(
        None, gt=0, le=200, description="Volatile suspended solids, where no column gives them."
    )


class NurSettings(AurTableSettings):
    """The settings of the assay `nur`."""

    nur_endo_mg_l_h: float | None = Field(
        None,
        ge=0,
        description="The NUR with no COD added, taken as known to 10 %. By default the slope once "
        "the COD has run out.",
    )
    r_exo_mg_l_h: float | None = Field(
        None,
        gt=0,
        description="For η: the highest exogenous oxygen uptake rate on the same substrate, at "
        "the same sludge concentration and temperature.",
    )
    r_exo_sd: float | None = Field(
        None, ge=0, description="Standard uncertainty of that rate; by default 3 %."
    )
