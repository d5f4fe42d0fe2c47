"""Adds to stored samples the findings of `rig_check` that the daemon corrected its rates by."""

from collections import deque
from collections.abc import Iterable, Iterator

from respd.base.records import Record
from respd.physics.units import HOUR_S
from respd.principles.common.corrections import EVENT, GROUP


def with_corrections_in_force(
    samples: Iterable[Record], events: Iterable[Record]
) -> Iterator[Record]:
    """Yield one respirometer's samples, each with the corrections that were then in force."""
    changes = deque(event for event in events if event.get("event") == EVENT)
    since_s, in_force = 0.0, {}
    for sample in samples:
        while changes and changes[0]["clock_s"] <= sample["time_s"]:
            change = changes.popleft()
            since_s, in_force = change["clock_s"], change[GROUP]
        if in_force:
            age_h = in_force["age_h"] + (sample["time_s"] - since_s) // HOUR_S
            yield sample | {GROUP: in_force | {"age_h": age_h}}
        else:
            yield sample
