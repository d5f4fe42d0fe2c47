"""The cycle of a rig that needs no switching."""

from respd.control.cycle import Step
from respd.samples import Sample


class IdleCycle:
    def step(self, sample: Sample) -> Step:
        return Step("measure", {})
