"""Activated sludge: growth, hydrolysis, nitrification and decay, with their inhibitors."""

from pydantic import Field

from respd_simulators.plant import Table

# Typical values for municipal sludge at 20 °C. Concentrations are mg COD/L, or mg N/L.
HETEROTROPH_YIELD = 0.67
NITRIFIER_YIELD = 0.24
OXYGEN_PER_NITRITE = 1.14
COD_PER_NITRATE = 2.86
OXYGEN_PER_NITROGEN = 4.57
INERT_FRACTION = 0.2
NITROGEN_IN_BIOMASS = 0.086
THETA = 1.07
# Chosen so that the usual doses, 5 and 2000 mg/L, stop all but 0.1 % of the activity.
ATU_HALVING_MG_L = 0.15
CHLORATE_HALVING_MG_L = 60.0


class SludgeSpec(Table):
    """The starting concentrations and the kinetic constants of a simulated sludge."""

    heterotrophs_mg_l: float = Field(1800.0, ge=0, description="Heterotrophic biomass, as COD.")
    nitrifiers_mg_l: float = Field(90.0, ge=0, description="Nitrifying biomass, as COD.")
    substrate_mg_l: float = Field(0.0, ge=0, description="Readily biodegradable COD at the start.")
    slow_substrate_mg_l: float = Field(
        0.0, ge=0, description="Slowly biodegradable COD at the start."
    )
    ammonium_mg_l: float = Field(0.0, ge=0, description="Ammonium N at the start.")
    toxicant_mg_l: float = Field(0.0, ge=0, description="Toxicant at the start.")
    atu_mg_l: float = Field(0.0, ge=0, description="Allylthiourea at the start.")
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
    nitrate_mg_l: float = Field(0.0, ge=0, description="Nitrate N at the start.")
    eta: float = Field(0.0, ge=0, le=1, description="Heterotrophs' rate on nitrate, as a share.")
    k_no_mg_l: float = Field(0.2, gt=0, description="Half-saturation for nitrate and nitrite.")
    nitrite_uptake_per_d: float = Field(
        3.0, ge=0, description="Highest oxidation of added nitrite, in N per nitrifier COD."
    )
    ic50_heterotrophs_mg_l: float = Field(
        50.0, gt=0, description="Toxicant that halves the growth of heterotrophs."
    )
    ic50_nitrifiers_mg_l: float = Field(
        10.0, gt=0, description="Toxicant that halves the growth of nitrifiers."
    )
    toxicant_loss_per_h: float = Field(
        0.0, ge=0, description="Loss of toxicant by stripping or breakdown."
    )


class Liquid(Table):
    """The concentrations in a simulated liquid that a pump or an operator adds."""

    substrate_mg_l: float = Field(0.0, ge=0, description="Readily biodegradable COD.")
    slow_substrate_mg_l: float = Field(0.0, ge=0, description="Slowly biodegradable COD.")
    ammonium_mg_l: float = Field(0.0, ge=0, description="Ammonium N.")
    nitrite_mg_l: float = Field(0.0, ge=0, description="Nitrite N.")
    nitrate_mg_l: float = Field(0.0, ge=0, description="Nitrate N.")
    toxicant_mg_l: float = Field(0.0, ge=0, description="A non-competitive toxicant.")
    atu_mg_l: float = Field(0.0, ge=0, description="Allylthiourea: stops ammonium oxidation.")
    chlorate_mg_l: float = Field(0.0, ge=0, description="Chlorate: stops nitrite oxidation.")
    heterotrophs_mg_l: float = Field(0.0, ge=0, description="Heterotrophic biomass, as COD.")
    nitrifiers_mg_l: float = Field(0.0, ge=0, description="Nitrifying biomass, as COD.")
    do_mg_l: float | None = Field(
        None, ge=0, description="The liquid's DO; by default the vessel's."
    )


_SOLUTES = ("substrate", "ammonium", "nitrite", "nitrate", "toxicant", "atu", "chlorate")
_SOLIDS = ("slow_substrate", "heterotrophs", "nitrifiers", "inert")


def _monod(concentration: float, half: float) -> float:
    return concentration / (half + concentration) if concentration > 0 else 0.0


class Sludge:
    """Simulated activated sludge, which grows, decays and takes up oxygen step by step.

    Nitrogen never limits growth: heterotrophs take what ammonium there is.
    """

    def __init__(self, spec: SludgeSpec, temperature_c: float) -> None:
        self._spec = spec
        self.set_temperature(temperature_c)
        self.heterotrophs = spec.heterotrophs_mg_l
        self.nitrifiers = spec.nitrifiers_mg_l
        self.substrate = spec.substrate_mg_l
        self.slow_substrate = spec.slow_substrate_mg_l
        self.ammonium = spec.ammonium_mg_l
        self.nitrate = spec.nitrate_mg_l
        self.toxicant, self.atu = spec.toxicant_mg_l, spec.atu_mg_l
        self.nitrite = self.chlorate = self.inert = 0.0
        self.uptake_mg_l_h = 0.0

    def set_temperature(self, temperature_c: float) -> None:
        """Let every process run at the pace of this temperature."""
        self._activity: float = THETA ** (temperature_c - 20)

    def mix(self, liquid: Liquid, share: float) -> None:
        """Mix a liquid into the sludge, so that it makes up this share of the volume."""
        for name in (*_SOLUTES, *_SOLIDS):
            added = getattr(liquid, f"{name}_mg_l", 0.0)
            setattr(self, name, getattr(self, name) * (1 - share) + added * share)

    def thicken(self, factor: float) -> None:
        """Concentrate the solids by a factor, as when clear liquid has been drawn off."""
        for name in _SOLIDS:
            setattr(self, name, getattr(self, name) * factor)

    def respire(self, do_mg_l: float, step_s: float) -> float:
        """Advance the sludge by one step at this DO, and return the oxygen used in mg/L."""
        spec = self._spec
        days = step_s / 86400 * self._activity
        aerobic = _monod(do_mg_l, spec.k_oh_mg_l)
        anoxic = spec.eta * (1 - aerobic) * _monod(self.nitrate, spec.k_no_mg_l)
        heterotroph_work = self.heterotrophs * (aerobic + anoxic) * days
        nitrifier_work = self.nitrifiers * _monod(do_mg_l, spec.k_oa_mg_l) * days

        hydrolysis = spec.k_h_per_d * _monod(self.slow_substrate, spec.k_x * self.heterotrophs)
        growth = spec.mu_h_per_d * _monod(self.substrate, spec.k_s_mg_l)
        growth /= 1 + self.toxicant / spec.ic50_heterotrophs_mg_l
        hydrolysed = min(self.slow_substrate, hydrolysis * heterotroph_work)
        eaten = min(self.substrate, growth * heterotroph_work / HETEROTROPH_YIELD)
        nitrified, nitrate_made = self._nitrify(nitrifier_work)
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
        self.nitrite += nitrified - nitrate_made
        self.toxicant /= 1 + spec.toxicant_loss_per_h * step_s / 3600

        electrons = (1 - HETEROTROPH_YIELD) * eaten + (1 - INERT_FRACTION) * heterotrophs_lost
        on_nitrate = electrons * anoxic / (aerobic + anoxic) if anoxic else 0.0
        self.nitrate = max(0.0, self.nitrate + nitrate_made - on_nitrate / COD_PER_NITRATE)
        oxygen = eaten + OXYGEN_PER_NITROGEN * nitrified - grown + respired - on_nitrate
        oxygen -= OXYGEN_PER_NITRITE * (nitrified - nitrate_made)
        self.uptake_mg_l_h = oxygen / step_s * 3600
        return oxygen

    def _nitrify(self, work: float) -> tuple[float, float]:
        """Return the ammonium and the nitrite that are oxidised in one step.

        Only chlorate lets fresh nitrite build up.
        """
        spec = self._spec
        work /= 1 + self.toxicant / spec.ic50_nitrifiers_mg_l
        growth = spec.mu_a_per_d * _monod(self.ammonium, spec.k_nh_mg_l)
        growth /= 1 + (self.atu / ATU_HALVING_MG_L) ** 2
        ammonium = min(self.ammonium, growth * work / NITRIFIER_YIELD)
        standing = spec.nitrite_uptake_per_d * _monod(self.nitrite, spec.k_no_mg_l) * work
        nitrite = ammonium + min(self.nitrite, standing)
        return ammonium, nitrite / (1 + (self.chlorate / CHLORATE_HALVING_MG_L) ** 2)
