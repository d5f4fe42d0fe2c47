"""What a heading says: `Time (min)`, `time.min` and `do_mg_l` each hold a name and a unit."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

from respd.physics.units import Unit, find_unit

_SPELLINGS = {
    "s": r"secs?|seconds?",
    "min": r"mins|minutes?",
    "h": r"hrs?|hours?",
    "d": r"days?",
    "mg/L": r"mg(o2)?(/|per)?l(-1)?(o2)?",
    "µmol/L": r"[uμ]m|[uμ]mol(o2)?l(-1)?",
    "%air": r"(%|pct|percent)(air|a\.?s|(air)?sat(ur(ation)?)?)|(air)?sat(uration)?(%|pct)",
    "%O2": r"(pct|percent)o2",
    "%": r"pct|percent",
    "°C": r"celsius",
    "°F": r"fahrenheit",
}
_BRACKETED = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]\s*")
# Known to be a unit, but it fits no signal: it may be of air saturation or of oxygen.
_PERCENT = Unit("%", "%")
_MILLISECOND = Unit("ms", "s", 1e-3)


def words(text: str) -> list[str]:
    """The words of a name, whatever its letter case and punctuation."""
    return re.findall(r"%|[^\W_]+", unicodedata.normalize("NFKC", text).casefold())


def written_unit(text: str) -> Unit | None:
    """A unit as people write it in headings."""
    spelling = re.sub(r"[\s()\[\]_^·]", "", unicodedata.normalize("NFKC", text).casefold())
    spelling = spelling.replace("−", "-").rstrip(".")
    known = (name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, spelling))
    name = next(known, spelling)
    if name in ("", "-"):
        return None
    return {"%": _PERCENT, "ms": _MILLISECOND}.get(name) or find_unit(name)


@dataclass(frozen=True)
class Heading:
    name: list[str]
    # As written, so it may be unknown; empty where none is stated.
    unit: str


def split_heading(heading: str, unit_cell: str, standards: Collection[str]) -> Heading:
    """Last words count as a unit only if it converts to one of `standards`: `do_a` has none."""
    stated = unit_cell.strip("()[]- ")
    if bracketed := _BRACKETED.fullmatch(heading):
        return Heading(words(bracketed[1]), bracketed[2].strip("- ") or stated)
    parts = words(heading)
    for start in range(1, len(parts)):
        for joint in ("/", ""):
            ending = joint.join(parts[start:])
            if (unit := written_unit(ending)) and unit.standard in (*standards, "%"):
                return Heading(parts[:start], unit.name)
    return Heading(parts, stated)
