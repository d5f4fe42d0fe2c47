"""A DO probe that lags, is noisy and rounds."""

import math

import numpy as np
from pydantic import Field

from respd_simulators.plant import Table


class ProbeSpec(Table):
    tau_s: float = Field(12.0, gt=0, description="First-order time constant.")
    noise_mg_l: float = Field(0.02, ge=0, description="Standard deviation of the noise.")
    resolution_mg_l: float = Field(0.01, gt=0, description="Step to which readings are rounded.")


class Probe:
    def __init__(self, spec: ProbeSpec, do_mg_l: float, random: np.random.Generator) -> None:
        self._spec = spec
        self._random = random
        self._liquid = self._signal = do_mg_l
        self.tau_s = spec.tau_s

    def follow(self, do_mg_l: float, step_s: float) -> None:
        """Respond to a liquid that went steadily to `do_mg_l` during the step."""
        lag = (do_mg_l - self._liquid) / step_s * self.tau_s
        left = (self._signal - self._liquid + lag) * math.exp(-step_s / self.tau_s)
        self._liquid, self._signal = do_mg_l, do_mg_l - lag + left

    def read(self) -> float:
        noisy = self._signal + self._random.normal(0.0, self._spec.noise_mg_l)
        return round(round(noisy / self._spec.resolution_mg_l) * self._spec.resolution_mg_l, 9)
