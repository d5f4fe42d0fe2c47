"""What runs beside a node's respirometers, and what it may use."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass

from respd.config import Config
from respd.plugins import load_module, module_names
from respd.records import Record
from respd.service.desk import Desk
from respd.service.station import Shared, Station

_PACKAGE = "respd.service.parts"


@dataclass(frozen=True)
class Surroundings:
    config: Config
    shared: Shared
    stations: Mapping[str, Station]
    desk: Desk


class Part:
    """It is cancelled before outputs go safe at exit. An error from `run` ends the daemon."""

    def meta(self) -> Record:
        """What it adds to the node's `meta` topic."""
        return {}

    def amend(self, meta: Record) -> None:
        """Add to what `meta` already holds."""
        meta |= self.meta()

    async def run(self) -> None:
        await asyncio.Event().wait()


def build_parts(surroundings: Surroundings) -> list[Part]:
    built = (load_module(_PACKAGE, name).build(surroundings) for name in module_names(_PACKAGE))
    return [part for part in built if part is not None]
