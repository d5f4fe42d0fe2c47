"""A small model of how sludge respires on a dose of wastewater, for the assay `fractions`.

It has ASM1's processes for heterotrophs, with every substrate counted as the oxygen that it will
take. S is the ready substrate, X the slow one, and B the biomass as a share of that at the dose.

    uptake     u = R B S / (K + S)
    hydrolysis h = H B X / (K_X B + X)
    dS/dt = h − u + k Z      dX/dt = f e B − h      dZ/dt = −k Z
    dB/dt = b (G (u − f e B) / e − B)
    rate  = u + (1 − f) e B

Here e is the endogenous rate, b the net decay rate, and G is `BIOMASS_PER_OXYGEN`. In ASM1 decayed
biomass becomes slow substrate (f = 1), and in the older models it is respired at once (f = 0).
Three additions are our own: f may lie between the two, the uptake may start with a lag, and the
dose may hold a second slow substrate, Z.
"""

import warnings
from typing import NamedTuple

import numpy as np

from respd.base.samples import Floats

# From the literature: (1 − f_E) Y / (1 − Y), with f_E = 0.2 and Y = 0.67.
BIOMASS_PER_OXYGEN = 1.62
# The integrator's relative and absolute error, far below the noise of any rate.
_TOLERANCE = 1e-5


class Sludges(NamedTuple):
    """The constants of several dosed sludges, in mg O2/L and hours, with an entry for each."""

    # What the dose adds to S, X and Z.
    ready: Floats
    slow: Floats
    second_slow: Floats
    # R and H, less the f e that they must reach for the sludge to come to rest.
    spare_uptake: Floats
    spare_hydrolysis: Floats
    # K and K_X.
    uptake_half: Floats
    hydrolysis_half: Floats
    # k, e, b and f, and the time constant of the lag.
    second_hydrolysis: Floats
    endogenous: Floats
    decay: Floats
    recycled: Floats
    lag: Floats


class Course(NamedTuple):
    """What follows the dose, with a row for each time and a column for each sludge."""

    # The rate less e.
    rate_above_rest: Floats
    # How fast S falls.
    ready_used: Floats
    # What is left of all that the dose added.
    left: Floats


class UnsolvableError(ArithmeticError):
    """The model cannot be integrated with these constants."""


def simulate(sludges: Sludges, hours: Floats, kept_share: float) -> Course:
    """Integrate the model up to each of these rising times after the dose.

    The dose dilutes the resting sludge to `kept_share`. All sludges are integrated with the same
    steps, so that small differences between them give smooth derivatives.
    """
    from scipy.integrate import ODEintWarning, odeint

    turnover = sludges.recycled * sludges.endogenous
    top_uptake = turnover + sludges.spare_uptake
    top_hydrolysis = turnover + sludges.spare_hydrolysis
    growth = BIOMASS_PER_OXYGEN * sludges.decay / sludges.endogenous

    def second_left(hour: Floats | float) -> Floats:
        return sludges.second_slow * np.exp(-sludges.second_hydrolysis * hour)

    def processes(state: Floats, hour: Floats | float) -> tuple[Floats, Floats, Floats]:
        """Return the rates of uptake, and of the hydrolysis of X and of Z."""
        ready, slow, biomass = state[..., 0::3], state[..., 1::3], state[..., 2::3]
        # A trial step may go below zero, and must not meet a pole there.
        activity = top_uptake * ready / (sludges.uptake_half + abs(ready))
        activity += (turnover - activity) * np.exp(-hour / sludges.lag)
        hydrolysis = top_hydrolysis * slow / (sludges.hydrolysis_half + abs(slow) / biomass)
        return activity * biomass, hydrolysis, sludges.second_hydrolysis * second_left(hour)

    def change(state: Floats, hour: float) -> Floats:
        uptake, hydrolysis, second = processes(state, hour)
        biomass, changes = state[2::3], np.empty_like(state)
        recycled = turnover * biomass
        changes[0::3] = hydrolysis + second - uptake
        changes[1::3] = recycled - hydrolysis
        changes[2::3] = growth * (uptake - recycled) - sludges.decay * biomass
        return changes

    # Resting sludge holds as much of each substrate as keeps up its own turnover.
    own_ready = sludges.uptake_half * turnover / sludges.spare_uptake
    own_slow = sludges.hydrolysis_half * turnover / sludges.spare_hydrolysis
    start = sludges.ready + kept_share * own_ready, sludges.slow + own_slow, np.ones(len(turnover))
    with (
        warnings.catch_warnings(action="ignore", category=ODEintWarning),
        np.errstate(all="ignore"),
    ):
        path, outcome = odeint(
            change,
            np.column_stack(start).ravel(),
            np.r_[0, hours],
            # Each state depends only on the two others of its own sludge.
            ml=2,
            mu=2,
            rtol=_TOLERANCE,
            atol=_TOLERANCE,
            full_output=True,
        )
    if "successful" not in outcome["message"] or not np.isfinite(path).all():
        raise UnsolvableError
    states, times = path[1:], hours[:, None]
    ready, slow, biomass = states[:, 0::3], states[:, 1::3], states[:, 2::3]
    uptake, hydrolysis, second = processes(states, times)
    return Course(
        uptake + (sludges.endogenous - turnover) * biomass - sludges.endogenous,
        uptake - hydrolysis - second,
        ready - own_ready + slow - own_slow * biomass + second_left(times),
    )
