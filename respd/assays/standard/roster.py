"""Keeps track of which run of each vessel belongs to which test, for the live standard tests."""

from collections.abc import Collection
from typing import Generic, TypeVar

from pydantic import Field

from respd.base.stored import StoredPart


class Member(StoredPart):
    """What a live test remembers of one run of one vessel."""

    run: int
    # When the run was stopped, if it has been.
    stopped_s: float | None = None

    def hear(self, clock_s: float) -> None:
        """Take note of a rate from this time, which shows whether a stop has been undone."""
        if self.stopped_s is not None and clock_s > self.stopped_s:
            self.stopped_s = None


MemberT = TypeVar("MemberT", bound=Member)


class Roster(StoredPart, Generic[MemberT]):
    """The vessels of the current test, and those that have been started anew for the next one."""

    test: int = 1
    current: dict[str, MemberT] = Field({})
    upcoming: dict[str, MemberT] = Field({})
    # The runs that are left over from an earlier test, and are ignored.
    spent: dict[str, int] = Field({})

    def enrol(self, name: str, fresh: MemberT, may_replace: bool) -> MemberT | None:
        """Return the entry for a vessel's run, which is `fresh` if that run is new.

        A new run takes the place of the vessel's earlier one if `may_replace` is true, and
        otherwise waits for the next test. Return None for a run of an earlier test.
        """
        if self.spent.get(name) == fresh.run:
            return None
        for entries in (self.current, self.upcoming):
            if name in entries and entries[name].run == fresh.run:
                return entries[name]
        self.spent.pop(name, None)
        (self.current if may_replace else self.upcoming)[name] = fresh
        return fresh

    def stop(self, name: str, run: int, time_s: float) -> None:
        """Take note that a vessel's run was stopped, if that run is part of the current test."""
        if name in self.current and self.current[name].run == run:
            self.current[name].stopped_s = time_s

    @property
    def is_stopped(self) -> bool:
        """Whether every vessel of the current test has been stopped."""
        stops = [own.stopped_s for own in self.current.values()]
        return bool(stops) and None not in stops

    def is_superseded(self, members: Collection[str], is_finished: bool) -> bool:
        """Return whether a next test has begun: in any vessel after the end, or else in most."""
        restarted = sum(name in self.upcoming for name in members)
        return restarted > (0 if is_finished else len(members) / 2)

    def begin_next_test(self, keep: Collection[str] = ()) -> None:
        """Make the vessels that were started anew the current test, with those named in `keep`."""
        self.upcoming = {name: self.current[name] for name in keep} | self.upcoming
        left = {name: own.run for name, own in self.current.items() if name not in self.upcoming}
        self.test, self.spent = self.test + 1, self.spent | left
        self.current, self.upcoming = self.upcoming, {}

    def rename(self, old: str, new: str) -> None:
        """Carry a vessel's entries over to its new name."""
        for entries in (self.current, self.upcoming):
            if old in entries:
                entries[new] = entries.pop(old)
        if old in self.spent:
            self.spent[new] = self.spent.pop(old)
