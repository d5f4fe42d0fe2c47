"""Solves Monod uptake by constant biomass in closed form, so that it needs no integrator.

dS/dt = -q S / (K + S) (1 - exp(-t / tau)) has the solution S = K w(ln(S0 / K) + (S0 - q T) / K),
where w is the Wright omega function and T the integral of the start-up term.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from respd.base.samples import Floats
from respd.kinetics.formulas import TIME, Formula
from respd.kinetics.model import Model, Process

_TINY = 1e-12
# Below this argument, less than 1e-16 of K is left.
_EXHAUSTED = -37.0


@dataclass(frozen=True)
class Pool:
    """A substrate that one process uses up, and that nothing else touches."""

    constants: tuple[Formula, ...]
    half: Formula
    amount: Formula
    tau_d: Formula
    substrate: Formula
    oxygen: Formula

    def terms(self, known: Mapping[str, Any]) -> tuple[Any, ...]:
        """Return the highest rate, K and the amount, all as oxygen, and the start-up constant."""
        oxygen = self.oxygen.value(known)
        demand = oxygen / self.substrate.value(known)
        return (
            -oxygen * math.prod(factor.value(known) for factor in self.constants),
            demand * self.half.value(known),
            demand * self.amount.value(known),
            self.tau_d.value(known),
        )


def find_pools(model: Model) -> list[Pool] | None:
    """Return the model as independent Monod substrates, or None if it is anything more."""
    found = [_pool(model, process) for process in model.processes.values()]
    pools = dict(filter(None, found))
    return list(pools.values()) if len(pools) == len(found) else None


def _pool(model: Model, process: Process) -> tuple[str, Pool] | None:
    """Return the substrate's name and pool, if this process is plain Monod uptake."""
    changing = {TIME, *model.initial}
    factors = list(process.rate.factors())
    varying = [factor for factor in factors if factor.names & changing]
    by_kind = {factor.head: factor.arguments for factor in varying}
    if len(by_kind) < len(varying) or by_kind.keys() - {"startup"} != {"monod"}:
        return None
    substrate, half = by_kind["monod"]
    tau_d = by_kind["startup"][0] if "startup" in by_kind else Formula(0.0)
    name, row = str(substrate.head), process.stoichiometry
    if (half.names | tau_d.names) & changing or row.keys() & changing != {name}:
        return None
    typical = {key: parameter.typical for key, parameter in model.parameters.items()}
    if model.oxygen not in row or max(row[key].value(typical) for key in (name, model.oxygen)) >= 0:
        return None
    constants = tuple(factor for factor in factors if factor not in varying)
    return name, Pool(constants, half, model.initial[name], tau_d, row[name], row[model.oxygen])


def pool_uptake(terms: Floats, time_d: Floats, cumulative: bool, slopes: bool) -> Floats:
    """Return one pool's uptake rate, or its cumulative uptake, as the first row.

    With `slopes`, four more rows hold the derivatives with respect to each of the `terms`.
    """
    from scipy.special import wrightomega

    top, half, amount, tau = np.maximum(terms, _TINY).tolist()
    waiting = np.exp(-np.minimum(time_d / tau, -_EXHAUSTED)) if tau > _TINY else 0 * time_d
    active_d = time_d - tau * (1 - waiting)
    argument = math.log(amount / half) + (amount - top * active_d) / half
    left = np.zeros(len(time_d))
    present = argument > _EXHAUSTED
    left[present] = wrightomega(argument[present])
    saturation = left / (1 + left)
    value = amount - half * left if cumulative else top * saturation * (1 - waiting)
    if not slopes:
        return np.asarray(value[None])
    # First the derivatives of w's argument, each times K. The chain rule follows below.
    rows = np.empty((5, len(time_d)))
    rows[1] = -active_d
    rows[2] = -1 - (amount - top * active_d) / half
    rows[3] = 1 + half / amount
    rows[4] = top * (1 - waiting - waiting * time_d / tau)
    if cumulative:
        rows[1:] *= -saturation
        rows[2] -= left
        rows[3] += 1
    else:
        rows[1:] *= top / half * (1 - waiting) * saturation / (1 + left) ** 2
        rows[1] += saturation * (1 - waiting)
        rows[4] -= top * saturation * waiting * time_d / tau**2
    rows[0] = value
    return rows
