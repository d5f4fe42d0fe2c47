"""Fits a simulation of the whole plant with its recycle, which is method 1 of Coen et al. (1998).

The flow splits are fitted along with the tanks. The simulation conserves the tracer, so matching
the dose is the lithium balance, and the sludge balance of the distribution tank is added to it.
"""

from dataclasses import dataclass, replace

import numpy as np

from respd.base.samples import Floats
from respd.kinetics.tracer import search
from respd.kinetics.tracer.plant import FlowSplit, Plant
from respd.kinetics.tracer.scatter import Scatter, even_scatter, find_scatter
from respd.kinetics.tracer.search import Choice, Sizes, TankFit

# With nothing else known, a fraction is taken to be within a factor e or so of an even share.
_SPLIT_LOG_SD = 1.0
_STARTING_SIZES = np.geomspace(0.003, 3, 13)
_GRAMS_PER_KG = 1000.0


@dataclass(frozen=True)
class PlantModel:
    """The plant's simulation as a least-squares model.

    Beside the tank sizes, its `others` are the dose's logarithm, any background, and any free
    splits.
    """

    plant: Plant
    scatter: Scatter
    frees_split: bool = False
    trusts_mass: bool = False

    @property
    def fits_background(self) -> bool:
        """Whether the background is estimated, which takes samples from before the dose."""
        has_samples = any(reactor.time_h[0] <= 0 for reactor in self.plant.reactors)
        return has_samples and self.plant.settings.background_mg_l is None

    @property
    def given(self) -> list[Floats | None]:
        """The influent and the recycle fractions, each None if it has to be fitted."""
        reactors = self.plant.reactors
        if len(reactors) == 1:
            return [np.ones(1), np.ones(1)]
        columns = [r.influent_fraction for r in reactors], [r.recycle_fraction for r in reactors]
        influent, recycle = (
            None if np.isnan(given).any() else given / given.sum()
            for given in np.array(columns, dtype=float)
        )
        return [influent, recycle if self.plant.mean_recycled else np.zeros(len(reactors))]

    def dose_g(self, others: Floats) -> float:
        """Return the mass of tracer that these parameters stand for."""
        return float(np.exp(others[0]) * self._peak_mg_l * self.plant.throughput_m3)

    def background_mg_l(self, others: Floats) -> float:
        """Return the background concentration, as fitted or as set."""
        if self.fits_background:
            return float(others[1]) * self._peak_mg_l
        return self.plant.settings.background_mg_l or 0.0

    def split(self, others: Floats) -> FlowSplit:
        """Return the flow splits, as given or as these parameters stand for."""
        count, free = len(self.plant.reactors), others[1 + self.fits_background :]
        fractions = []
        for given in self.given:
            if given is None:
                weights = np.exp(np.append(free[: count - 1], 0)) if len(free) else np.ones(count)
                given, free = weights / weights.sum(), free[count - 1 :]
            fractions.append(given)
        return FlowSplit(*fractions)

    def volumes_m3(self, sizes: Sizes, others: Floats) -> list[Floats]:
        """Convert each reactor's tank sizes to volumes."""
        passed = self.split(others).shares(self.plant.mean_recycled) * self.plant.throughput_m3
        return [tanks * own for tanks, own in zip(sizes, passed, strict=True)]

    def simulate(self, sizes: Sizes, others: Floats) -> tuple[Floats, float]:
        """Return the outlets above the background, and the share of the dose still inside."""
        outlets, left = self.plant.simulate(self.volumes_m3(sizes, others), self.split(others))
        return outlets * self.dose_g(others), left

    def curves(self, sizes: Sizes, others: Floats) -> list[Floats]:
        """Return the predicted samples of each reactor."""
        curves = self.plant.at_samples(self.simulate(sizes, others)[0])
        return [curve + self.background_mg_l(others) for curve in curves]

    def recovery(self, others: Floats) -> float | None:
        """Return the fitted dose over the stated one, or None if no mass is stated."""
        mass_kg = self.plant.settings.mass_kg
        return mass_kg and self.dose_g(others) / (mass_kg * _GRAMS_PER_KG)

    def residuals(self, sizes: Sizes, others: Floats) -> tuple[list[Floats], Floats]:
        """Return each curve's weighted residuals, and those of the priors and balances."""
        parts = self.plant.reactors, self.curves(sizes, others), self.scatter.effective_mg_l
        curves = [(r.tracer_mg_l - curve) / sd for r, curve, sd in zip(*parts, strict=True)]
        known = [np.zeros(0)]
        if self.frees_split:
            split = self.split(others)
            free = [np.log(f) for f, given in zip(split, self.given, strict=True) if given is None]
            known += [(logs - logs.mean()) / _SPLIT_LOG_SD for logs in free]
            known.append(self.sludge_misses(split))
        if self.trusts_mass and (recovery := self.recovery(others)):
            known.append(np.log([recovery]) / (self.plant.settings.mass_sd_pct / 100))
        return curves, np.concatenate(known)

    def sludge_misses(self, split: FlowSplit) -> Floats:
        """Return the residuals of the sludge balance.

        Each reactor's sludge should be the return sludge, diluted by its share of the influent.
        """
        plant, settings = self.plant, self.plant.settings
        ratio = settings.sludge_recycle_ratio
        recycled = ratio / (1 + ratio) if ratio else plant.mean_recycled
        strengths = recycled * split.recycle / split.shares(recycled)
        measured = [reactor.sludge_g_l for reactor in plant.reactors]
        pairs = zip([*measured, settings.return_sludge_g_l], [*strengths, 1], strict=True)
        # Each measurement is one estimate of the return sludge.
        logs = np.log([sludge / strength for sludge, strength in pairs if sludge and strength])
        return np.asarray(
            (logs - logs.mean()) / (settings.sludge_sd_pct / 100) if len(logs) else []
        )

    def rescattered(self, fit: TankFit) -> "PlantModel":
        """Return the model with its weights estimated from the residuals of `fit`."""
        measured = [reactor.tracer_mg_l for reactor in self.plant.reactors]
        fitted = self.curves(fit.sizes, fit.others)
        return replace(self, scatter=find_scatter(measured, fitted, fit.freedom))

    def refit(self, fit: TankFit) -> TankFit:
        """Fit the plant's model again, starting from the values in `fit`."""
        return search.fit(self.residuals, fit.sizes, fit.others)

    def first_fit(self) -> TankFit:
        """Fit one tank to each reactor, starting from the best of a range of sizes."""
        plant = self.plant
        measured = np.concatenate([reactor.tracer_mg_l for reactor in plant.reactors])
        measured -= plant.settings.background_mg_l or 0.0
        trials = []
        for size in _STARTING_SIZES:
            sizes, others = [np.array([size])] * len(plant.reactors), np.zeros(2)
            others = others[: 1 + self.fits_background]
            shape = np.concatenate(plant.at_samples(self.simulate(sizes, others)[0]))
            factor = np.clip(shape @ measured / max(shape @ shape, 1e-100), 1e-6, 1e6)
            others[0] = np.log(factor)
            trials.append((float(np.sum((measured - factor * shape) ** 2)), sizes, others))
        _, sizes, others = min(trials, key=lambda trial: trial[0])
        return search.fit(self.residuals, sizes, others)

    @property
    def _peak_mg_l(self) -> float:
        return max(float(np.abs(reactor.tracer_mg_l).max()) for reactor in self.plant.reactors)


@dataclass(frozen=True)
class Simulated:
    """The outcome of method 1: the final model, its fit, and the recovery of the dose."""

    model: PlantModel
    choice: Choice
    # The dose that the curves alone account for, over the one stated, and its standard error.
    recovery: tuple[float, float] | None
    recovery_is_off: bool


def fit_plant(plant: Plant) -> Simulated:
    """Fit the whole plant in stages: the tanks, then the splits, and then the stated dose."""
    settings = plant.settings
    model = PlantModel(plant, even_scatter([reactor.tracer_mg_l for reactor in plant.reactors]))
    # The splits stay even at first, or they would bend to make up for missing tanks.
    fit = search.grow(model.residuals, model.first_fit(), settings, model.scatter.least_variance)
    if free := sum(given is None for given in model.given) * (len(plant.reactors) - 1):
        model = replace(model.rescattered(fit), frees_split=True)
        fit = search.fit(model.residuals, fit.sizes, np.append(fit.others, np.zeros(free)))
    model = model.rescattered(fit)
    choice = search.choose(
        model.residuals, model.refit(fit), settings, model.scatter.least_variance
    )
    model = model.rescattered(choice.fit)
    fit = model.refit(choice.fit)

    recovery, is_off = None, False
    if found := model.recovery(fit.others):
        (relative_sd,) = fit.spread(lambda _, others: others[:1])
        recovery = found, found * float(relative_sd)
        is_off = bool(abs(np.log(found)) > 3 * np.hypot(relative_sd, settings.mass_sd_pct / 100))
        # A dose that is plainly wrong, such as the salt's mass, must not bend the volumes.
        if not is_off:
            model = replace(model, trusts_mass=True)
            fit = model.refit(fit)
    return Simulated(model, replace(choice, fit=fit), recovery, is_off)
