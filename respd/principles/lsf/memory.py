"""What the LSF estimators store, so that a restart loses nothing that they have learned."""

from typing import Any

import numpy as np
from pydantic import Field

from respd.base.stored import Stored, StoredPart
from respd.principles.common.sensor import SensorModel
from respd.principles.lsf.drift import ABSENT_VARIANCE


class StoredCandidate(StoredPart):
    """One candidate shape of the response: its weight, and the three arrays of its `Drift`."""

    log_weight: float
    weights: list[float]
    means: list[list[float]]
    covs: list[list[list[float]]]


class ResponseMemory(StoredPart):
    """The attributes of `ResponseTracker` that have these names."""

    candidates: list[StoredCandidate] = Field(default_factory=list)
    learned_s: float = 0.0
    is_searched: bool = False
    step_factor: float = 1.0
    step_doubt: float = 0.0
    shows_full_step: bool | None = None
    checked: list[float] = Field(default_factory=list)


class LastSoundStep(StoredPart):
    """The latest window with nothing wrong in it, from which a fault is told apart."""

    time_s: float = 0.0
    step_mg_l: float = 0.0
    # Whether the step has since been lost faster than the cell is flushed.
    abrupt: bool = False


class StoredOffset(StoredPart):
    """The latest offset between two probes."""

    time_s: float
    mg_l: float
    sd: float
    do_mg_l: float | None = None


class LsfMemory(Stored):
    """The stored state of an LSF estimator, with one probe or with two.

    After a change of `probes`, the other's part is unused.
    """

    alarms: list[str] = Field(default_factory=list)
    sensor: SensorModel = Field(default_factory=SensorModel)
    # One probe.
    response: ResponseMemory | None = None
    noise_costs: list[float] = Field(default_factory=list)
    diagnosis: LastSoundStep = Field(default_factory=LastSoundStep)
    # Two probes.
    inlet_sensor: SensorModel = Field(default_factory=SensorModel)
    offset: StoredOffset | None = None

    @classmethod
    def upgrade(cls, data: Any, version: int) -> Any:
        """Convert the form of release 0.1.0, whose response had only its first three figures."""
        data = dict(data)
        if offset := data.get("offset"):
            data["offset"] = dict(zip(("time_s", "mg_l", "sd"), offset, strict=True))
        if (response := data.get("response")) is not None:
            data["response"] = {}
            if "drift" in response and response["learned_s"] is not None:
                weights, means, covs = response["drift"]
                covs = np.pad(covs, ((0, 0), (0, 3), (0, 3)))
                covs[:, [3, 4, 5], [3, 4, 5]] = 0.1**2, ABSENT_VARIANCE, ABSENT_VARIANCE
                candidate = {
                    "log_weight": 0.0,
                    "weights": weights,
                    "means": [[*mean, 0.0, 0.0, 0.0] for mean in means],
                    "covs": covs.tolist(),
                }
                data["response"] = {"candidates": [candidate], "learned_s": response["learned_s"]}
        return data
