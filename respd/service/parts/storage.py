"""Deletes old samples, and tells operators when the database had to be replaced."""

import asyncio
from functools import partial

from respd.config.sections.storage import SECTION
from respd.records import Alarm, Finding
from respd.service.part import Part, Surroundings
from respd.service.reporter import Reporter

_PRUNE_EVERY_S = 600.0
_ALARM = "database_replaced"
_ADVICE = "Check the disk, and each vessel's volume and program. Acknowledging ends this alarm."


class Storage(Part):
    def __init__(self, around: Surroundings) -> None:
        self._settings = SECTION.of(around.config)
        self._journal, self._clock = around.shared.journal, around.shared.clock
        self._reporters = [station.reporter for station in around.stations.values()]
        for reporter in self._reporters:
            reporter.finding_watchers.append(partial(_end_once_seen, reporter))
        self._journal.on_recovery = self._tell
        if self._journal.recovery:
            self._tell(self._journal.recovery.message)

    async def run(self) -> None:
        while self._settings and (days := self._settings.keep_samples_d):
            await asyncio.sleep(_PRUNE_EVERY_S / self._clock.speed)
            await self._journal.prune_samples(self._clock.now() - days * 86400)
        await super().run()

    def _tell(self, message: str) -> None:
        for reporter in self._reporters:
            reporter.report([Alarm(self._clock.now(), _ALARM, True, message, _ADVICE)], latch=True)


def _end_once_seen(reporter: Reporter, finding: Finding) -> None:
    if (finding.fields.get("event"), finding.fields.get("alarm")) == ("alarm_acknowledged", _ALARM):
        reporter.report([Alarm(finding.time_s, _ALARM, False)])


build = Storage
