"""What a format says of an export: where each channel's readings are, and in what unit."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from respd.files.column import UNSTATED
from respd.files.grid import Row

TIME_WORD = "time|zeit|temps|heure|tiempo|hora|tempo|tijd"
DATE_WORD = "date|datum|fecha"
OXYGEN_WORD = r"oxyg\w*|oxy|o2|sauerstoff|ox[ií]geno|ossigeno|zuurstof"


@dataclass(frozen=True)
class Field:
    """A column by its place, or a constant from the settings above the table."""

    place: int | None = None
    unit: str = ""
    # The column that gives each row's unit.
    unit_place: int | None = None
    constant: float | None = None


@dataclass(frozen=True)
class Plan:
    name: str
    oxygen: Field
    # The columns that together hold the date and the time of day.
    clock: Sequence[int] = ()
    elapsed: Field | None = None
    temperature: Field | None = None
    barometer: Field | None = None
    salinity: Field | None = None
    # The instrument's warnings.
    status: int | None = None
    # Whether the chamber is being flushed or measured.
    phase: int | None = None
    # The column that names each row's channel, where channels follow one another.
    channel: int | None = None


# From a header and the rows above it, the channels; none if the header is not of this format.
Format = Callable[[Row, Sequence[Row]], list[Plan]]


def places(headings: Row, pattern: str) -> list[int]:
    whole = re.compile(pattern, re.IGNORECASE)
    return [place for place, heading in enumerate(headings) if whole.fullmatch(heading)]


def place_of(headings: Row, pattern: str) -> int | None:
    return next(iter(places(headings, pattern)), None)


def unit_in(heading: str) -> str:
    """What is in the first brackets of `O2 [mg/L]`, or after the slash of `oxygen/hPa (mbar)`."""
    found = re.search(r"/(.*)|\(([^)]*)\)|\[(.*)\]", heading)
    return (found[found.lastindex or 0].strip() if found else "") or UNSTATED


def field(headings: Row, pattern: str, unit: str = "") -> Field | None:
    """The first column so headed. Its unit is the heading's, unless one is given."""
    place = place_of(headings, pattern)
    return None if place is None else Field(place, unit or unit_in(headings[place]))


def constant(text: str | None, unit: str) -> Field | None:
    number = re.match(r"\s*(-?\d+(?:[.,]\d+)?)", text or "")
    return number and Field(unit=unit, constant=float(number[1].replace(",", ".")))


def stated(preamble: Sequence[Row], pattern: str) -> str | None:
    """The pattern's group in the last line that has it."""
    found = (re.search(pattern, " ".join(row), re.IGNORECASE) for row in reversed(preamble))
    return next((match[1].strip() for match in found if match), None)


def setting(names: Row, values: Row, pattern: str) -> str | None:
    """From a row of settings below a row of their names."""
    place = place_of([name.strip() for name in names], pattern)
    return values[place].strip() if place is not None and place < len(values) else None
