"""Defines a feature, which runs beside a node's respirometers, and what it may use."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from respd.base.alarms import AlarmType
from respd.base.plugins import load_module
from respd.base.records import Record
from respd.config import Config
from respd.config.features import FEATURES
from respd.daemon.commands.dispatcher import CommandDispatcher
from respd.daemon.station.station import NodeServices, Station

Kind = TypeVar("Kind", bound="Feature")


@dataclass(frozen=True)
class NodeContext:
    """What a feature may use of the node that it runs in."""

    config: Config
    services: NodeServices
    stations: Mapping[str, Station]
    dispatcher: CommandDispatcher
    built: list["Feature"] = field(default_factory=list)

    def feature(self, kind: type[Kind]) -> Kind:
        """Return another feature, which must stand earlier in the list of features."""
        return next(feature for feature in self.built if isinstance(feature, kind))

    def set_alarm(self, alarm_type: AlarmType, message: str) -> None:
        """Raise an alarm of the whole node on every respirometer, or end it with no message."""
        alarm = alarm_type.at(self.services.clock.now(), message)
        for station in self.stations.values():
            station.reporter.report([alarm])


class Feature:
    """An optional feature that runs beside the respirometers, such as the page.

    `run` is cancelled at shutdown, before outputs go safe. If it raises, the daemon exits.
    """

    def meta(self) -> Record:
        """Return what the feature adds to the node's `meta` topic."""
        return {}

    def amend(self, meta: Record) -> None:
        """Add the feature's description to the contents of the node's `meta` topic."""
        meta |= self.meta()

    async def run(self) -> None:
        """Do the feature's background work until cancelled. By default there is none."""
        await asyncio.Event().wait()


def build_features(context: NodeContext) -> list[Feature]:
    """Build, in order, each feature that this config has a use for."""
    for entry in FEATURES:
        feature = load_module("respd.features", f"{entry.folder}.runtime").build(context)
        if feature is not None:
            context.built.append(feature)
    return context.built
