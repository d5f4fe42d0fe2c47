"""Finds the BOD of dilution bottles, whose DO is read at the start and at the end.

    BOD = (fall in DO − demand of the seed and the water) / sample fraction

The test follows Spanjers and Vanrolleghem (2016), section 3.4.2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from respd.assays.bod.checks import (
    LEAST_DEPLETION_MG_L,
    LEAST_DO_MG_L,
    find_control,
    validated_records,
)
from respd.assays.bod.settings import BodSettings
from respd.base.errors import InputError
from respd.base.records import Record
from respd.physics.solubility import oxygen_saturation_mg_l

# The usual limits: the demand of dilution water, and the range of dilutions over their mean.
_GREATEST_WATER_DEMAND_MG_L = 0.2
_GREATEST_RANGE = 0.3
# DO is read to 0.01 mg/L, and 8.2 − 6.2 must count as 2.
_SLACK_MG_L = 1e-9


@dataclass(frozen=True)
class DilutionBottle:
    """The two DO readings of one bottle, and its shares of sample and seed."""

    name: str
    group: str
    do_start_mg_l: float
    do_end_mg_l: float
    sample_fraction: float
    # None where the blanks have as much seed as every other bottle.
    seed_ml: float | None = None

    @property
    def depletion_mg_l(self) -> float:
        """The fall in DO over the test."""
        return self.do_start_mg_l - self.do_end_mg_l

    @property
    def is_complete(self) -> bool:
        """Whether both readings and the dilution were recorded. A missing one is NaN."""
        return not math.isnan(self.depletion_mg_l + self.sample_fraction)

    @property
    def fault(self) -> str | None:
        """The flag that makes this bottle invalid, or None if it counts."""
        if not self.is_complete:
            return "reading_missing"
        if self.do_end_mg_l < LEAST_DO_MG_L:
            return "oxygen_depleted"
        return "depletion_low" if self.depletion_mg_l < LEAST_DEPLETION_MG_L - _SLACK_MG_L else None


def evaluate_dilutions(bottles: Sequence[DilutionBottle], settings: BodSettings) -> list[Record]:
    """Return a result for each sample, from those of its dilutions that are valid."""
    control = find_control(dict.fromkeys(bottle.group for bottle in bottles), settings)
    blanks, groups = [], dict[str, list[DilutionBottle]]()
    for bottle in bottles:
        if bottle.group == settings.blank or not bottle.sample_fraction:
            blanks.append(bottle)
        else:
            groups.setdefault(bottle.group, []).append(bottle)
    correction = _Blanks(blanks, settings)
    results = {name: _sample(members, correction, settings) for name, members in groups.items()}
    return validated_records(results, "group", settings, control)


class _Blanks:
    """The blanks of a test, which give the oxygen demand of the seed and the dilution water."""

    def __init__(self, blanks: list[DilutionBottle], settings: BodSettings) -> None:
        self._sd = math.sqrt(2) * settings.do_sd_mg_l
        read = [blank for blank in blanks if not math.isnan(blank.depletion_mg_l)]
        usable = [blank for blank in read if blank.do_end_mg_l >= LEAST_DO_MG_L]
        self._water = [blank for blank in usable if blank.seed_ml == 0]
        self._seeded = [blank for blank in usable if blank.seed_ml != 0]
        self.flags = []
        if len(usable) < len(read):
            self.flags.append("blank_depleted")
        if len(read) < len(blanks):
            self.flags.append("blank_uncertain")
        self._any_lost = len(usable) < len(blanks)
        limit = _GREATEST_WATER_DEMAND_MG_L + _SLACK_MG_L
        if self._water and np.mean([blank.depletion_mg_l for blank in self._water]) > limit:
            self.flags.append("dilution_water_high")

    def demand(self, bottle: DilutionBottle) -> tuple[float, float] | None:
        """Return what seed and water used in this bottle and its SD, or None with no blank."""
        water = self._mean([blank.depletion_mg_l for blank in self._water], [1] * len(self._water))
        if bottle.seed_ml == 0:
            return water
        if bottle.seed_ml and not self._seeded and not self._any_lost:
            raise InputError(f"bottle {bottle.name!r} is seeded, but no blank is")
        # Only the seed's part grows with the amount of seed.
        base, base_sd = water or (0.0, 0.0)
        shares = [(bottle.seed_ml or 1) / (blank.seed_ml or 1) for blank in self._seeded]
        seed = self._mean([blank.depletion_mg_l - base for blank in self._seeded], shares)
        if seed is None:
            return None
        return base + seed[0], math.hypot(seed[1], (1 - float(np.mean(shares))) * base_sd)

    def _mean(self, demands: list[float], shares: Sequence[float]) -> tuple[float, float] | None:
        if not demands:
            return None
        scaled = np.multiply(demands, shares)
        scatter = scaled.std(ddof=1) / math.sqrt(len(scaled)) if len(scaled) > 1 else 0.0
        return float(scaled.mean()), max(self._sd * math.hypot(*shares) / len(scaled), scatter)


def _sample(
    bottles: list[DilutionBottle], blanks: _Blanks, settings: BodSettings
) -> dict[str, Any]:
    valid = [bottle for bottle in bottles if not bottle.fault]
    rejected = {bottle.name: bottle.fault for bottle in bottles if bottle.fault}
    fields = {"bod_mg_l": None, "bod_sd": None, "replicates": len(valid), "rejected": rejected}
    used = valid or [bottle for bottle in bottles if bottle.is_complete]
    if not used:
        return {**fields, "flags": ["reading_missing"]}
    demands = [blanks.demand(bottle) for bottle in used]
    needs_blank = [bottle.sample_fraction < 1 or bool(bottle.seed_ml) for bottle in used]
    flags = [*blanks.flags]
    if any(needed and demand is None for needed, demand in zip(needs_blank, demands, strict=True)):
        flags.append("no_blank")
    demand, demand_sd = np.array([demand or (0.0, 0.0) for demand in demands]).T
    share = np.array([bottle.sample_fraction for bottle in used])
    depletion = np.array([bottle.depletion_mg_l for bottle in used])
    values = (depletion - demand) / share
    if not valid:
        starved = np.array([bottle.fault == "oxygen_depleted" for bottle in used])
        if starved.any():
            fields["bod_at_least_mg_l"] = values[starved].max()
        if not starved.all():
            fields["bod_at_most_mg_l"] = ((LEAST_DEPLETION_MG_L - demand) / share)[~starved].min()
        return {**fields, "flags": [*rejected.values(), *flags]}
    readings = math.sqrt(2) * settings.do_sd_mg_l * math.hypot(*(1 / share)) / len(values)
    scatter = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else 0.0
    sd = math.hypot(max(readings, scatter), np.mean(demand_sd / share))
    saturated = oxygen_saturation_mg_l(settings.temperature_c) + 2 * settings.do_sd_mg_l
    checks = {
        "dilutions_disagree": np.ptp(values) > _GREATEST_RANGE * abs(values.mean()),
        "supersaturated": any(bottle.do_start_mg_l > saturated for bottle in valid),
        "negative": values.mean() < 0,
    }
    flags += [flag for flag, raised in checks.items() if raised]
    return {**fields, "bod_mg_l": values.mean(), "bod_sd": sd, "flags": flags}
