"""Puts the `[commands]` table into force at the desk."""

from respd.config.sections.commands import SECTION
from respd.records import Record
from respd.service.desk import Desk
from respd.service.part import Part, Surroundings
from respd.settings.commands import CommandSettings


class Restriction(Part):
    def __init__(self, settings: CommandSettings, desk: Desk) -> None:
        self._settings = settings
        desk.restrict(settings)

    def meta(self) -> Record:
        return {"read_only": self._settings.read_only}


def build(around: Surroundings) -> Part | None:
    settings = SECTION.of(around.config)
    return None if settings is None else Restriction(settings, around.desk)
