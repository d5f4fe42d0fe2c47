"""Runs the `[fits.NAME]` tables."""

from respd.config.sections.fits import SECTION
from respd.service.part import Part, Surroundings


def build(around: Surroundings) -> Part | None:
    if not (fits := SECTION.of(around.config)):
        return None
    from respd.service.fitting import Fits

    return Fits(fits, around.stations)
