"""Goes over a rig's first cycles again, once later ones have shown more of it.

Each cycle's readings are passed on as a Gaussian, which is exact only near the parameters at which
the model was made linear. The first cycles leave those far from settled, so their Gaussians
disagree slightly on how one parameter can stand in for another. Combined, they seem to rule out
values that the readings allow, and kLa can stay a quarter off with a small uncertainty. Making all
of them linear at the same, better parameters removes that. This is the relinearisation of an
iterated Kalman filter; its use here is ours.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from respd.base.samples import Floats
from respd.numerics.solver import Gaussian
from respd.principles.lss import faults, model
from respd.principles.lss.fit import CycleFit, relinearised
from respd.principles.lss.priors import Knowledge

# The numbers of cycles after which all are gone over. Tuned on simulated rigs with mixed faults:
# doing it after every cycle gains little more, at several times the work.
_REVISED_AFTER = (3, 6, 12)


@dataclass(frozen=True)
class Learned:
    """What is known of a rig, and the first cycles behind it for as long as they are needed."""

    known: Knowledge | None = None
    # What was known before those cycles.
    origin: Knowledge | None = None
    # Each of them, with the `scale` of its time. None once they have been revised for good.
    cycles: tuple[tuple[CycleFit, Floats], ...] | None = ()
    # The factor by which temperature and pressure have moved each parameter since `origin`.
    scale: Floats = field(default_factory=lambda: np.ones(len(model.CARRIED_NAMES)))

    def scaled(self, factors: Floats) -> "Learned":
        """Return what is known once each parameter has moved by a known factor."""
        return replace(self, known=_scaled(self.known, factors), scale=self.scale * factors)

    def after(self, fit: CycleFit, refill: bool) -> tuple["Learned", CycleFit]:
        """Return what is known after one more cycle, and its fit with the rig as now known."""
        # Cycles from before a change of the rig say nothing of its new parameters.
        is_new = self.cycles == () or fit.knowledge.rig_has_changed
        learned = Learned(self.known, self.known) if is_new else self
        if learned.cycles is None:
            return replace(learned, known=fit.knowledge), fit
        cycles = (*learned.cycles, (fit, learned.scale))
        # Fitted switch times trade with the lags too crookedly to be moved in a straight line.
        if len(cycles) in _REVISED_AFTER and not fit.readings.window.timing_sd_s:
            fit = _revised(cycles, learned.origin, refill)
        still_needed = cycles if len(cycles) < _REVISED_AFTER[-1] else None
        return replace(learned, known=fit.knowledge, cycles=still_needed), fit


def _revised(
    cycles: tuple[tuple[CycleFit, Floats], ...], known: Knowledge | None, refill: bool
) -> CycleFit:
    """Return the last cycle's fit, with the rig as all the cycles show it near that fit."""
    last, last_scale = cycles[-1]
    lower = model.lower_bounds(last.rig.mean[model.KLA])[model.CARRIED]
    best = np.maximum(last.rig.mean, lower)
    scale_before = cycles[0][1]
    for fit, scale in cycles:
        known = _scaled(known, scale / scale_before)
        known, scale_before = relinearised(fit, known, best * scale / last_scale, refill), scale
    assert known is not None
    weighed = faults.weigh(known.rig, switches_logged=not last.readings.window.timing_sd_s)
    rig = Gaussian(
        np.maximum(weighed.average.mean, model.LOWER[model.CARRIED]), weighed.average.cov
    )
    return replace(last, knowledge=known, rig=rig, fault_chances=weighed.chances)


def _scaled(known: Knowledge | None, factors: Floats) -> Knowledge | None:
    if known is None:
        return None
    rig = Gaussian(known.rig.mean * factors, known.rig.cov * np.outer(factors, factors))
    return replace(known, rig=rig)
