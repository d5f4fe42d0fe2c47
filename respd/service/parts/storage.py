"""Deletes old samples."""

import asyncio

from respd.config.sections.storage import SECTION
from respd.service.part import Part, Surroundings

_PRUNE_EVERY_S = 600.0


class Storage(Part):
    def __init__(self, around: Surroundings) -> None:
        self._settings = SECTION.of(around.config)
        self._journal, self._clock = around.shared.journal, around.shared.clock

    async def run(self) -> None:
        while self._settings and (days := self._settings.keep_samples_d):
            await asyncio.sleep(_PRUNE_EVERY_S / self._clock.speed)
            await self._journal.prune_samples(self._clock.now() - days * 86400)
        await super().run()


build = Storage
