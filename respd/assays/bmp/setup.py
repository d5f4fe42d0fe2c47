"""Sorts the bottles of a BMP test into blanks, the control and groups of replicates."""

from collections.abc import Sequence
from dataclasses import dataclass

from respd.assays.bmp.settings import BmpSettings
from respd.base.errors import InputError, suggest

_BLANK_NAMES = ("blank", "inoc", "inoculum")
_CONTROL_NAMES = ("cel", "cellu", "cellulose")


@dataclass(frozen=True)
class Bottle:
    """The contents of one bottle."""

    name: str
    # Replicates share a group.
    group: str
    # Only its ratio to the blanks' inoculum matters, so it may be given as wet mass or as solids.
    inoculum_g: float
    # VS or COD, as `basis` says.
    substrate_g: float
    # VS or VSS, for the inoculum ratio.
    inoculum_vs_g: float | None = None


@dataclass(frozen=True)
class Arrangement:
    """The blanks of a test, its other bottles by group, and the name of the control group."""

    blanks: list[Bottle]
    groups: dict[str, list[Bottle]]
    control: str | None


def arrange(bottles: Sequence[Bottle], settings: BmpSettings) -> Arrangement:
    """Sort the bottles into groups. Raise `InputError` if no yield could come from them."""
    groups: dict[str, list[Bottle]] = {}
    for bottle in bottles:
        if sum(other.name == bottle.name for other in bottles) > 1:
            raise InputError(f"bottle {bottle.name!r} is in the set-up more than once")
        if not bottle.inoculum_g > 0:
            raise InputError(f"bottle {bottle.name!r} has no inoculum")
        groups.setdefault(bottle.group, []).append(bottle)
    for key, name in (("blank", settings.blank), ("control", settings.control)):
        if name is not None and name not in groups:
            raise InputError(f"{key}: no group is named {name!r}; {suggest(name, groups)}")
    blanks = groups.pop(settings.blank or _blank_group(groups))
    if not groups:
        raise InputError("every bottle is a blank: none has substrate")
    for members in groups.values():
        for bottle in members:
            if not bottle.substrate_g > 0:
                raise InputError(
                    f"bottle {bottle.name!r} has no substrate, "
                    f"but is not in the blank group {blanks[0].group!r}"
                )
    named = [name for name in groups if name.casefold() in _CONTROL_NAMES]
    if len(named) > 1 and not settings.control:
        raise InputError(f"control: which of {', '.join(named)} is the cellulose control?")
    if settings.control == blanks[0].group:
        raise InputError(f"control: {settings.control!r} is the blank group")
    return Arrangement(blanks, groups, settings.control or next(iter(named), None))


def _blank_group(groups: dict[str, list[Bottle]]) -> str:
    unfed = [name for name, members in groups.items() if not any(b.substrate_g for b in members)]
    # Some set-ups enter the inoculum of a blank as its substrate too.
    found = unfed or [name for name in groups if name.casefold() in _BLANK_NAMES]
    if len(found) != 1:
        raise InputError(
            f"blank: which group holds inoculum only? Choose from {', '.join(found or groups)}"
        )
    return found[0]
