"""Activated sludge: growth, hydrolysis, nitrification and endogenous decay, all needing oxygen."""

from pydantic import Field

from respd_simulators.plant import Table

# Typical values for municipal sludge at 20 °C. Concentrations are mg COD/L, or mg N/L.
HETEROTROPH_YIELD = 0.67
NITRIFIER_YIELD = 0.24
OXYGEN_PER_NITROGEN = 4.57
INERT_FRACTION = 0.2
NITROGEN_IN_BIOMASS = 0.086
THETA = 1.07


class SludgeSpec(Table):
    heterotrophs_mg_l: float = Field(1800.0, ge=0, description="Heterotrophic biomass, as COD.")
    nitrifiers_mg_l: float = Field(90.0, ge=0, description="Nitrifying biomass, as COD.")
    substrate_mg_l: float = Field(0.0, ge=0, description="Readily biodegradable COD at the start.")
    slow_substrate_mg_l: float = Field(0.0, ge=0, description="Slowly biodegradable COD likewise.")
    ammonium_mg_l: float = Field(0.0, ge=0, description="Ammonium N at the start.")
    substrate_feed_mg_l_h: float = Field(0.0, ge=0, description="Steady feed of ready COD.")
    ammonium_feed_mg_l_h: float = Field(0.0, ge=0, description="Steady feed of ammonium N.")
    mu_h_per_d: float = Field(2.0, ge=0, description="Highest growth rate of heterotrophs.")
    mu_a_per_d: float = Field(0.5, ge=0, description="Highest growth rate of nitrifiers.")
    b_h_per_d: float = Field(0.2, ge=0, description="Decay rate of heterotrophs.")
    b_a_per_d: float = Field(0.1, ge=0, description="Decay rate of nitrifiers.")
    k_h_per_d: float = Field(1.5, ge=0, description="Highest hydrolysis rate.")
    k_x: float = Field(0.1, gt=0, description="Half-saturation of hydrolysis, per biomass.")
    k_s_mg_l: float = Field(5.0, gt=0, description="Half-saturation for ready COD.")
    k_nh_mg_l: float = Field(0.5, gt=0, description="Half-saturation for ammonium.")
    k_oh_mg_l: float = Field(0.1, gt=0, description="Half-saturation of heterotrophs for oxygen.")
    k_oa_mg_l: float = Field(0.3, gt=0, description="Half-saturation of nitrifiers for oxygen.")


def _monod(concentration: float, half: float) -> float:
    return concentration / (half + concentration) if concentration > 0 else 0.0


class Sludge:
    """Nitrogen never limits growth: heterotrophs take what ammonium there is."""

    def __init__(self, spec: SludgeSpec, temperature_c: float) -> None:
        self._spec = spec
        self._activity: float = THETA ** (temperature_c - 20)
        self.heterotrophs = spec.heterotrophs_mg_l
        self.nitrifiers = spec.nitrifiers_mg_l
        self.substrate = spec.substrate_mg_l
        self.slow_substrate = spec.slow_substrate_mg_l
        self.ammonium = spec.ammonium_mg_l
        self.nitrate = 0.0
        self.inert = 0.0
        self.uptake_mg_l_h = 0.0

    def respire(self, do_mg_l: float, step_s: float) -> float:
        """Live through one step at this DO, and return the oxygen used in mg/L."""
        spec = self._spec
        days = step_s / 86400 * self._activity
        heterotroph_work = self.heterotrophs * _monod(do_mg_l, spec.k_oh_mg_l) * days
        nitrifier_work = self.nitrifiers * _monod(do_mg_l, spec.k_oa_mg_l) * days

        hydrolysis = spec.k_h_per_d * _monod(self.slow_substrate, spec.k_x * self.heterotrophs)
        growth = spec.mu_h_per_d * _monod(self.substrate, spec.k_s_mg_l)
        nitrifier_growth = spec.mu_a_per_d * _monod(self.ammonium, spec.k_nh_mg_l)
        hydrolysed = min(self.slow_substrate, hydrolysis * heterotroph_work)
        eaten = min(self.substrate, growth * heterotroph_work / HETEROTROPH_YIELD)
        nitrified = min(self.ammonium, nitrifier_growth * nitrifier_work / NITRIFIER_YIELD)
        heterotrophs_lost = spec.b_h_per_d * heterotroph_work
        nitrifiers_lost = spec.b_a_per_d * nitrifier_work
        grown = HETEROTROPH_YIELD * eaten + NITRIFIER_YIELD * nitrified
        respired = (1 - INERT_FRACTION) * (heterotrophs_lost + nitrifiers_lost)

        self.heterotrophs += HETEROTROPH_YIELD * eaten - heterotrophs_lost
        self.nitrifiers += NITRIFIER_YIELD * nitrified - nitrifiers_lost
        self.inert += INERT_FRACTION * (heterotrophs_lost + nitrifiers_lost)
        self.slow_substrate -= hydrolysed
        self.substrate += hydrolysed - eaten + spec.substrate_feed_mg_l_h * step_s / 3600
        released = NITROGEN_IN_BIOMASS * (respired - grown)
        fed = spec.ammonium_feed_mg_l_h * step_s / 3600
        self.ammonium = max(0.0, self.ammonium + released + fed - nitrified)
        self.nitrate += nitrified

        oxygen = eaten + OXYGEN_PER_NITROGEN * nitrified - grown + respired
        self.uptake_mg_l_h = oxygen / step_s * 3600
        return oxygen
