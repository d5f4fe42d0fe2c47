"""Tells every DO estimator what is known of its rig, and offers `rig_check` where it applies."""

import asyncio

from respd.base.records import PendingRecord
from respd.daemon.commands.spec import specs
from respd.daemon.feature import Feature, NodeContext
from respd.daemon.node_events import report_notice
from respd.daemon.station.station import NodeServices, Station
from respd.features.rig_check.checker import Checker
from respd.features.rig_check.choice import output_limits, why_not
from respd.features.rig_check.config import SECTION
from respd.features.rig_check.findings import Findings
from respd.features.rig_check.settings import RigCheckSettings
from respd.principles.common.rig import LiquidSettings
from respd.store.state import Notice
from respd.tasks import race

_LAPSED_ADVICE = (
    "Run rig_check again: until then, rates are not corrected by it. Acknowledging ends this alarm."
)


class RigChecks(Feature):
    """Keeps the findings of every respirometer, and runs the checks of those that have one."""

    def __init__(self, context: NodeContext) -> None:
        config, services = context.config, context.services
        tables = SECTION.of(config) or {}
        self.checkers: dict[str, Checker] = {}
        for name, station in context.stations.items():
            rig = station.respirometer
            if not isinstance(rig.settings, LiquidSettings):
                continue
            findings = _findings_in_force(station, services)
            if why_not(rig) is None:
                own, limits = (
                    tables.get(name, RigCheckSettings()),
                    output_limits(rig, config.outputs),
                )
                self.checkers[name] = checker = Checker(station, services, findings, own, limits)
                context.dispatcher.offer(name, specs(rig_check=checker.take))

    async def run(self) -> None:
        """Carry out the checks of all respirometers, until cancelled."""
        await race(asyncio.Event().wait(), *(checker.run() for checker in self.checkers.values()))


def _findings_in_force(station: Station, services: NodeServices) -> Findings:
    """Hand a respirometer's findings to its estimator, and have them lapse when they must."""
    findings = Findings(station, services.store.state, services.clock)

    def review(advice: str) -> None:
        if message := findings.lapse_if_edited():
            notice = Notice(station.respirometer.name, "rig_check", message, advice=advice)
            report_notice(notice, station.reporter, services.clock)

    def note(record: PendingRecord) -> None:
        name = record.fields.get("event")
        if name in ("setting_changed", "calibration_cleared"):
            review(_LAPSED_ADVICE)
        elif record.fields.get("assay") == "calibration":
            # A calibration is better than the span that it replaces, so that needs no alarm.
            review("")

    review(_LAPSED_ADVICE)
    station.reporter.record_watchers.append(note)
    station.runner.estimation.rig_status = findings.status
    return findings


build = RigChecks
