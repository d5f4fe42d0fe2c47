"""A gas meter needs no switching."""

from respd.control.cycle import Step
from respd.samples import Sample


class VolumetricCycle:
    def step(self, sample: Sample) -> Step:
        return Step("measure", {})
