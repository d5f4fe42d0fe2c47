"""Runs the Modbus server beside the respirometers. Whatever becomes of it, the cycles go on."""

import asyncio
import os

import structlog

from respd.base.alarms import AlarmType
from respd.daemon.feature import Feature, NodeContext
from respd.daemon.latest import LatestValues
from respd.features.modbus_server import register_map
from respd.features.modbus_server.config import SECTION
from respd.features.modbus_server.register_map import BLOCK_SIZE, MODE_CODES, RigStatus
from respd.features.modbus_server.settings import ModbusServerSettings

_RETRY_S = 5.0
SERVER_FAILED = AlarmType(
    "modbus_server_failed",
    "The Modbus server cannot open its port. The rigs go on.",
    "Check `host` and `port` under [modbus_server], and that no other program has the port.",
)

log = structlog.get_logger()


class ModbusServer(Feature):
    """The feature that serves the latest values as Modbus registers.

    It works them out at the moment that they are read, so that none is ever outdated.
    """

    def __init__(self, settings: ModbusServerSettings, context: NodeContext) -> None:
        self._settings, self._context = settings, context
        config = context.config
        self._names = {slot: name for name, slot in register_map.slots_of(settings, config).items()}
        self._latest = {
            name: LatestValues(station, config, context.services, settings.stale_s)
            for name, station in context.stations.items()
        }

    async def run(self) -> None:
        """Serve the registers until cancelled, and keep trying if the port cannot be opened."""
        # pymodbus takes a while to import, which a node without the server is spared.
        from respd.features.modbus_server.server import serve

        settings = self._settings
        register_count = BLOCK_SIZE * (max(self._names, default=0) + 1)
        while True:
            try:
                async with serve(settings, register_count, self.read):
                    log.info("serving Modbus", host=settings.host, port=settings.port)
                    self._context.set_alarm(SERVER_FAILED, "")
                    await super().run()
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
                place = f"{settings.host}, port {settings.port}"
                message = f"the Modbus server cannot listen on {place}: {cause}"
                self._context.set_alarm(SERVER_FAILED, message)
            await asyncio.sleep(_RETRY_S)

    def read(self, first: int, count: int) -> list[int]:
        """Return `count` registers from `first` on."""
        slots = range(first // BLOCK_SIZE, (first + count - 1) // BLOCK_SIZE + 1)
        registers = [register for slot in slots for register in self._block(slot)]
        return registers[first % BLOCK_SIZE :][:count]

    def _block(self, slot: int) -> list[int]:
        if slot == 0:
            return self._node_block()
        if (name := self._names.get(slot)) is None:
            return register_map.pack_block(self._settings, {}, register_map.EMPTY_SLOT)
        station = self._context.stations[name]
        fields = register_map.block_fields(station.respirometer)
        values = {offset: self._latest[name].get(field) for offset, field in fields.items()}
        state, alarms = station.state, station.reporter.active_alarms.values()
        status = RigStatus(
            mode=MODE_CODES["fault" if state.has_fault else state.mode],
            alarms=len(alarms),
            unacknowledged_alarms=sum(not alarm.acknowledged for alarm in alarms),
        )
        return register_map.pack_block(self._settings, values, status)

    def _node_block(self) -> list[int]:
        services = self._context.services
        return register_map.pack_node_block(
            self._settings,
            heartbeat=int(asyncio.get_running_loop().time()),
            has_problem=bool(services.store.problem or services.outputs.problems),
            alarms=len(list(services.feed.active_alarms())),
        )


def build(context: NodeContext) -> Feature | None:
    """Return the server, if the config has a `[modbus_server]` table."""
    settings = SECTION.of(context.config)
    return None if settings is None else ModbusServer(settings, context)
