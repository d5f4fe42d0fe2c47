"""Solves first-order linear systems, such as a lagging probe, exactly on uneven time steps.

The recurrence x[i + 1] = a[i] x[i] + u[i] is solved by a cumulative sum, without a Python loop over
the steps. The sum is taken in blocks, so that the products of a[i] do not overflow.
"""

import numpy as np

from respd.base.samples import Floats

# Limits of floating point: exp(-30) of a state is negligible, and exp(500) is still finite.
_FORGOTTEN = 30.0
_LARGEST_EXPONENT = 500.0


class Decay:
    """A linear state that shrinks by the factor exp(-exponent) in each time step."""

    def __init__(self, exponents: Floats) -> None:
        exponents = np.maximum(exponents, 1e-12)
        self.exponents = exponents
        self.left: Floats = np.exp(-exponents)
        # What remains at the end of a step of an input that was spread evenly over it.
        self.spread: Floats = -np.expm1(-exponents) / exponents
        total = np.concatenate(([0.0], np.cumsum(np.minimum(exponents, _FORGOTTEN))))
        self._blocks: list[tuple[int, int, Floats]] = []
        first = 0
        while first < len(exponents):
            last = int(total.searchsorted(total[first] + _LARGEST_EXPONENT)) - 1
            last = max(last, first + 1)
            self._blocks.append((first, last, np.exp(total[first + 1 : last + 1] - total[first])))
            first = last

    def run(self, start: Floats | float, inputs: Floats) -> Floats:
        """Return x along the last axis: x[0] = start, and x[i + 1] = left[i] x[i] + inputs[i]."""
        states = np.empty((*inputs.shape[:-1], inputs.shape[-1] + 1))
        states[..., 0] = start
        for first, last, growth in self._blocks:
            gathered = (inputs[..., first:last] * growth).cumsum(axis=-1)
            states[..., first + 1 : last + 1] = (states[..., first, None] + gathered) / growth
        return states


class ProbeLag:
    """A probe that follows the DO as d(reading)/dt = (DO − reading) / tau.

    The DO is taken to change linearly within each step.
    """

    def __init__(self, steps_s: Floats, tau_s: float) -> None:
        self._tau_s = tau_s
        self._decay = Decay(steps_s / tau_s)

    def reading(self, liquid: Floats, first_excess: Floats | float) -> Floats:
        """Return what the probe shows if it starts `first_excess` above the liquid's DO.

        Each row of `liquid` is a separate series.
        """
        change = liquid[..., 1:] - liquid[..., :-1]
        return liquid + self._decay.run(first_excess, -self._decay.spread * change)

    def by_tau(self, liquid: Floats, reading: Floats) -> Floats:
        """Return the derivative of the readings with respect to the time constant."""
        decay = self._decay
        kept = decay.left * decay.exponents * (reading - liquid)[:-1]
        added = (decay.left - decay.spread) * (liquid[1:] - liquid[:-1])
        return decay.run(0.0, (kept + added) / self._tau_s)
