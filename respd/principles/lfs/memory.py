"""What the LFS estimator stores, so that a restart loses nothing that it has learned."""

from typing import Any

from pydantic import Field

from respd.base.stored import Stored, StoredPart
from respd.principles.common.rig import UNKNOWN_SURFACE_SD_PER_H
from respd.principles.common.sensor import SensorModel


class StoredMoment(StoredPart):
    """A time, with the conditions on which kLa and S* depend."""

    time_s: float
    temperature_c: float | None
    barometer_hpa: float


class StoredConstant(StoredPart):
    """One constant of the oxygen balance, and how and when it was measured."""

    value: float
    sd: float
    source: str
    when: StoredMoment


class StoredFilling(StoredPart):
    """How kLa changes with the volume."""

    volume_l: float
    exponent: float
    variance: float
    covariance: float


class StoredLevel(StoredPart):
    """A DO with its uncertainty and its time."""

    value: float
    sd: float
    time_s: float


class LastInterruption(StoredPart):
    """The stored by-products and assumptions of the last interruption's fit.

    The defaults suit release 0.1.0.
    """

    surface_kla_per_h: float = 0.0
    surface_sd_per_h: float = UNKNOWN_SURFACE_SD_PER_H
    mean_deficit_mg_l: float = 1.5
    biomass_share: float = 1.0
    is_textbook: bool = False
    has_settled: bool = False
    is_unconfirmed: bool = False
    switch_shift_s: float = 0.0
    delay_sd: float | None = None


class LfsMemory(Stored):
    """The constants of the balance, the baseline, and the doses that have no result yet."""

    constants: dict[str, StoredConstant]
    filling: StoredFilling | None
    baseline: StoredLevel | None
    added_l: float
    unfinished_doses_s: list[float]
    last_interruption: LastInterruption = Field(default_factory=LastInterruption)
    sensor: SensorModel = Field(default_factory=SensorModel)

    @classmethod
    def upgrade(cls, data: Any, version: int) -> Any:
        """Name the values that release 0.1.0 stored by position."""
        constants = dict(data.pop("calibration"))
        filling = constants.pop("filling", None)
        return data | {
            "constants": {
                name: {
                    "value": value,
                    "sd": sd,
                    "source": source,
                    "when": _named(when, "time_s", "temperature_c", "barometer_hpa"),
                }
                for name, (value, sd, source, when) in constants.items()
            },
            "filling": _named(filling, "volume_l", "exponent", "variance", "covariance"),
            "baseline": _named(data["baseline"], "value", "sd", "time_s"),
        }


def _named(values: list[Any] | None, *names: str) -> dict[str, Any] | None:
    return None if values is None else dict(zip(names, values, strict=True))
