"""Removes the recycled tracer and fits what is left, which is method 2 of Coen et al. (1998).

The outlet is the dose's own response plus the recycle's tracer convolved with that response, which
is solved for the response. Coen does so at the mean flow. Here the axis is the volume that has
passed through the reactor, on which it holds at any flow.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from respd.base.samples import Floats
from respd.kinetics.tracer import search
from respd.kinetics.tracer.plant import integral, pulse_response
from respd.kinetics.tracer.search import Choice, Sizes
from respd.kinetics.tracer.simulation import Simulated

# Numerical settings: the points of the deconvolution, and the Monte Carlo repeats for its errors.
_POINTS = 512
_REPEATS = 60


class Uncoupled:
    """One reactor on its own, with the tracer that came back to it as a measured input."""

    def __init__(self, simulated: Simulated, index: int, measured: Sequence[Floats]) -> None:
        model, fit = simulated.model, simulated.choice.fit
        plant, split = model.plant, model.split(fit.others)
        background = model.background_mg_l(fit.others)
        self.after = plant.reactors[index].time_h > 0
        self._sd = model.scatter.effective_mg_l[index][self.after]
        self._measured = measured[index][self.after] - background
        self._dose_g = model.dose_g(fit.others) * plant.dose_shares(split)[index]

        returned = split.recycle[index] * plant.returned_m3
        passed = returned + split.influent[index] * (plant.knots_m3 - plant.returned_m3)
        self._passed_m3 = float(passed[-1])
        self.sampled_m3 = np.interp(plant.sampled_m3[index], plant.knots_m3, passed)[self.after]
        self._grid_m3, self._step_m3 = np.linspace(0, self.sampled_m3[-1], _POINTS, retstep=True)

        # Between samples the curves follow the simulation, as straight lines would cut the peak.
        outlets = model.simulate(fit.sizes, fit.others)[0]
        parts = plant.sampled_m3, measured, plant.at_samples(outlets)
        steps_m3 = np.diff(plant.knots_m3)
        means = (outlets[:, 1:] + outlets[:, :-1]) / 2 + [
            np.diff(integral(sampled, values - background - curve, plant.knots_m3)) / steps_m3
            for sampled, values, curve in zip(*parts, strict=True)
        ]
        mixed = np.sum(split.shares(plant.recycled) * means.T, axis=1)
        settled = _through_settler(mixed, steps_m3, plant.settings.settler_m3)
        came_back_g = np.append(0, np.cumsum(settled * np.diff(returned)))
        # What came back within half a step of each point.
        edges = np.append(0, self._grid_m3 + self._step_m3 / 2)
        self._returns_g = np.diff(np.interp(edges, passed, came_back_g))
        missed = means[index] - (outlets[index, 1:] + outlets[index, :-1]) / 2
        self._outlet = np.interp(self._grid_m3, passed, outlets[index])
        self._outlet += np.interp(self._grid_m3, (passed[1:] + passed[:-1]) / 2, missed)

    def dose_g(self, others: Floats) -> float:
        """Return the mass of tracer that went into this reactor."""
        return float(self._dose_g * np.exp(others[0]))

    def single_pass(self, others: Floats) -> Floats:
        """Return the concentrations that the samples would have had without a recycle."""
        from scipy.linalg import solve_triangular, toeplitz

        dose_g, returns_g = self.dose_g(others), self._returns_g
        kernel = np.append(dose_g + returns_g[0], returns_g[1:])
        # The trapezoid rule gives half the weight to the response's first point.
        known = self._outlet + returns_g * self._outlet[0] / (2 * dose_g)
        known[0] = self._outlet[0] * kernel[0] / dose_g
        response = solve_triangular(toeplitz(kernel), known, lower=True, check_finite=False)
        recycled = self._outlet - dose_g * response
        return np.asarray(self._measured - np.interp(self.sampled_m3, self._grid_m3, recycled))

    def fitted(self, sizes: Sizes, others: Floats) -> Floats:
        """Return the concentrations that these tanks in series would give at the samples."""
        # Finer than the grid, so that straight lines between its points will do.
        points = 8 * _POINTS
        grid, step = np.linspace(0, self.sampled_m3[-1], points, retstep=True)
        response = pulse_response(sizes[0] * self._passed_m3, float(step), points)
        return np.asarray(self.dose_g(others) * np.interp(self.sampled_m3, grid, response))

    def residuals(self, sizes: Sizes, others: Floats) -> tuple[list[Floats], Floats]:
        """Return the weighted differences between the single pass and the tanks' curve."""
        return [(self.single_pass(others) - self.fitted(sizes, others)) / self._sd], np.zeros(0)


def _through_settler(inflow: Floats, steps_m3: Floats, settler_m3: float) -> Floats:
    """Return the settler's mean outflow concentration in each step, from that of its inflow."""
    if not settler_m3:
        return inflow
    outflow, held = [], 0.0
    for entering, renewals in zip(inflow, steps_m3 / settler_m3, strict=True):
        gain = (entering - held) * -np.expm1(-renewals)
        outflow.append(entering - gain / renewals)
        held += gain
    return np.array(outflow)


@dataclass(frozen=True)
class SinglePass:
    """The outcome of method 2 for one reactor."""

    reactor: Uncoupled
    choice: Choice
    # The change in the residuals in each Monte Carlo repeat of the test, with a row for each.
    noise: Floats


def fit_single_pass(simulated: Simulated, index: int) -> SinglePass:
    """Fit tanks to one reactor's single pass, and find its errors by Monte Carlo repeats."""
    model, whole = simulated.model, simulated.choice.fit
    settings, least_variance = model.plant.settings, model.scatter.least_variance
    reactor = Uncoupled(simulated, index, [r.tracer_mg_l for r in model.plant.reactors])
    # From a start with too few tanks, the fit may run off to an endless tank and an endless dose.
    fit = search.fit(reactor.residuals, [whole.sizes[index]], np.zeros(1))
    choice = search.choose(reactor.residuals, fit, settings, least_variance)
    fit = choice.fit

    # Noise in the recycled tracer spreads over all later points, which a fit's own errors miss.
    random, curves = np.random.default_rng(0), model.curves(whole.sizes, whole.others)
    centre = Uncoupled(simulated, index, curves).residuals(fit.sizes, fit.others)[0][0]
    (background_sd,) = whole.spread(lambda _, others: np.array([model.background_mg_l(others)]))
    misses = []
    for offset in random.normal(0, background_sd, _REPEATS):
        scatter = zip(curves, model.scatter.effective_mg_l, strict=True)
        noisy = [random.normal(curve + offset, sd) for curve, sd in scatter]
        misses.append(Uncoupled(simulated, index, noisy).residuals(fit.sizes, fit.others)[0][0])
    return SinglePass(reactor, replace(choice, fit=fit), np.array(misses) - centre)
