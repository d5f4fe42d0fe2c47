"""Gathers each bottle's methane on each whole day of a test from its rates."""

from dataclasses import dataclass, field

import numpy as np

from respd.assays.methane.curve import MethaneCurve
from respd.base.records import Record
from respd.physics.units import DAY_S
from respd.principles.anaerobic.fields import FLAGS_OF_THE_TOTAL

# This bounds the stored state.
_LONGEST_TEST_D = 730
# Rates further apart than this leave a whole day to a straight line.
_WIDEST_STEP_D = 1.5


@dataclass
class DailyMethane:
    """One bottle's cumulative methane at the end of each whole day of one run."""

    run: int
    # The total at the end of day 1, of day 2, and so on.
    days_nml: list[float] = field(default_factory=list)
    latest_d: float = 0.0
    latest_nml: float = 0.0
    flags: list[str] = field(default_factory=list)
    interpolated: bool = False

    def add(self, rate: Record) -> None:
        """Take a rate, and interpolate the methane of each day that has ended since the last."""
        now_d, nml = rate["elapsed_s"] / DAY_S, rate["methane_nml"]
        if now_d <= self.latest_d:
            return
        for day in range(len(self.days_nml) + 1, min(int(now_d), _LONGEST_TEST_D) + 1):
            share = (day - self.latest_d) / (now_d - self.latest_d)
            self.days_nml.append(self.latest_nml + share * (nml - self.latest_nml))
            self.interpolated |= now_d - self.latest_d > _WIDEST_STEP_D
            self.flags = [flag for flag in rate["flags"] if flag in FLAGS_OF_THE_TOTAL]
        self.latest_d, self.latest_nml = now_d, nml

    def curve(self, last_day: int, more_flags: list[str]) -> MethaneCurve:
        """Return the days up to `last_day` as a curve, with `more_flags` beside its own."""
        nml = np.array(self.days_nml[:last_day])
        own = [*self.flags, "interpolated"] if self.interpolated else self.flags
        flags = (*own, *more_flags)
        return MethaneCurve(np.arange(1.0, len(nml) + 1), nml, flags)


@dataclass
class Rack:
    """Sorts the runs of the bottles into tests, so that two tests are never mixed."""

    test: int = 1
    current: dict[str, DailyMethane] = field(default_factory=dict)
    # Bottles that were started anew while others still carry on with the current test.
    upcoming: dict[str, DailyMethane] = field(default_factory=dict)
    # The run with which each bottle took part in an earlier test.
    spent: dict[str, int] = field(default_factory=dict)

    def add(self, name: str, rate: Record) -> None:
        """Give a bottle's rate to the current test, or to the next if the bottle was restarted."""
        run = rate["run"]
        if self.spent.get(name) == run:
            return
        joined = self.current.get(name)
        # A bottle that is restarted within its first day stays in the current test.
        belongs = joined is None or joined.run == run or not joined.days_nml
        test = self.current if belongs else self.upcoming
        if name not in test or test[name].run != run:
            test[name] = DailyMethane(run)
        test[name].add(rate)

    def days(self, name: str) -> int:
        """Return how many whole days the bottle has in the current test."""
        return len(self.current[name].days_nml) if name in self.current else 0

    def rename(self, old: str, new: str) -> None:
        """Move a bottle's days to its new name. Nothing happens if `old` is not known."""
        for test in (self.current, self.upcoming):
            if old in test:
                test[new] = test.pop(old)
        if old in self.spent:
            self.spent[new] = self.spent.pop(old)

    def begin_next_test(self) -> None:
        """End the current test. Bottles that have no whole day yet move on to the next one."""
        young = {name: daily for name, daily in self.current.items() if not daily.days_nml}
        self.spent |= {name: d.run for name, d in self.current.items() if name not in young}
        self.test, self.current, self.upcoming = self.test + 1, young | self.upcoming, {}
