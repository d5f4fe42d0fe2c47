"""Carries what is known of the rig from each cycle's fit to the next.

A file with sparse rows has two explanations. Either the controller switched the air at those rows,
or a separate logger wrote them and the switches fell in between. Each explanation is followed with
its own knowledge until the evidence has decided between them.
"""

from dataclasses import replace

import numpy as np

from respd.numerics.sensor_noise import Noise
from respd.physics.transfer import KLA_THETA
from respd.principles.lss.fit import CycleFit, fit_cycle
from respd.principles.lss.model import CARRIED_NAMES, DAMPING, KLA, SUPPLY, Water
from respd.principles.lss.priors import Knowledge
from respd.principles.lss.revision import Learned
from respd.principles.lss.window import Window

# These are logarithms of the odds that the switches came at the rows, and are judgement. That
# explanation gives the narrower uncertainty, so it is believed only on good evidence.
_BELIEVED = 4.0
_DECIDED = 12.0
# One cycle that something else has upset must not decide the matter.
_MOST_PER_CYCLE = 6.0
_SLIGHT_DAMPING_S = 5.0


class Learning:
    """Fits windows in time order, and carries what is known of the rig from each to the next.

    What a fit has found is kept only once it is `accept`ed.
    """

    def __init__(self, refill: bool) -> None:
        self._refill = refill
        # By whether the switches are taken to have come at the rows.
        self._learned = {True: Learned(), False: Learned()}
        self._found: dict[bool, Learned] = {}
        self._log_odds = 0.0
        self._at_rows = True
        self._may_be_damped = True
        # The temperature and the solubility that went with what is known.
        self.water: tuple[float, float] | None = None

    @property
    def known(self) -> Knowledge | None:
        """What is known under the explanation that is believed."""
        return self._learned[self._at_rows].known

    def restore(self, known: Knowledge | None) -> None:
        """Replace what has been learned of the rig by `known`, which may be None."""
        self._learned = {True: Learned(known), False: Learned(known)}

    def follow_water(self, temperature_c: float, solubility_mg_l: float) -> None:
        """Move kLa and S* as far as a measured change of temperature or pressure must have."""
        before, self.water = self.water, (temperature_c, solubility_mg_l)
        if before is not None:
            factors = np.ones(len(CARRIED_NAMES))
            factors[[KLA, SUPPLY]] = KLA_THETA ** (temperature_c - before[0])
            factors[SUPPLY] *= solubility_mg_l / before[1]
            self._learned = {key: each.scaled(factors) for key, each in self._learned.items()}

    def fit(self, window: Window, water: Water, sensor: Noise) -> tuple[Window, CycleFit]:
        """Fit a window, and return it with its fit under the likelier timing of the switches."""
        windows = {True: replace(window, row_gap_s=0.0) if window.row_gap_s else window}
        if window.row_gap_s and self._log_odds < _DECIDED:
            windows[False] = window
            if self._log_odds <= -_DECIDED:
                del windows[True]
        # Modelling the wander makes a fit lean on the finest detail of the readings. The model is
        # too rough for that where a transmitter damps them, or the switches were not logged.
        usable = None if self._may_be_damped or window.timing_sd_s else sensor
        fits: dict[bool, CycleFit] = {}
        self._found = {}
        for at_rows, version in windows.items():
            learned = self._learned[at_rows]
            fit = fit_cycle(version, learned.known, water, usable, self._refill)
            self._found[at_rows], fits[at_rows] = learned.after(fit, self._refill)
        if len(fits) == 2:
            evidence = fits[True].log_evidence - fits[False].log_evidence
            self._log_odds += max(-_MOST_PER_CYCLE, min(evidence, _MOST_PER_CYCLE))
        self._at_rows = not window.row_gap_s or self._log_odds >= _BELIEVED
        rig = fits[self._at_rows].rig
        self._may_be_damped = rig.mean[DAMPING] > _SLIGHT_DAMPING_S
        return windows[self._at_rows], fits[self._at_rows]

    def accept(self) -> None:
        """Keep what the last fit found, as the starting knowledge for the next window."""
        self._learned |= self._found
