"""Writes each `[plc_outputs.NAME]` value to its registers, through the guard."""

import asyncio
from dataclasses import replace

from respd.base.alarms import AlarmType
from respd.daemon.feature import Feature, NodeContext
from respd.daemon.latest import QUALITY_CODES, Latest, LatestValues, main_field
from respd.daemon.outputs import OutputError
from respd.features.plc_outputs.config import SECTION
from respd.features.plc_outputs.settings import PlcOutputSettings
from respd.tasks import race

WRITE_FAILED = AlarmType(
    "plc_write_failed_NAME",
    "The value of `[plc_outputs.NAME]` does not fit its register, or could not be written. Its "
    "quality stays at 3.",
    "Check the PLC and its cable, and that the register's type and scale can hold the value.",
)


class PlcWriter:
    """Keeps one value and its quality up to date in a PLC."""

    def __init__(self, name: str, settings: PlcOutputSettings, context: NodeContext) -> None:
        self._alarm = replace(WRITE_FAILED, name=WRITE_FAILED.name.replace("NAME", name))
        self._settings = settings
        self._config, self._services = context.config, context.services
        self._station = station = context.stations[settings.respirometer]
        self._field = settings.field or main_field(station.respirometer)
        self._latest = LatestValues(station, context.config, context.services, settings.stale_s)

    async def run(self) -> None:
        """Write the latest value and its quality to the PLC at intervals.

        A failure raises an alarm, and leaves the value marked stale.
        """
        outputs, clock = self._services.outputs, self._services.clock
        names = list(self._settings.outputs.values())
        while True:
            await asyncio.sleep(self._settings.every_s / clock.speed)
            problems = [outputs.readback_mismatches.pop(name, "") for name in names]
            try:
                await self._write(self._latest.get(self._field))
            except OutputError as error:
                problems.append(str(error))
                outputs.release([self._settings.quality])
            message = "; ".join(filter(None, problems))
            self._station.reporter.report([self._alarm.at(clock.now(), message)])

    async def _write(self, latest: Latest) -> None:
        settings, outputs = self._settings, self._services.outputs
        code = QUALITY_CODES[latest.quality]
        # Between two writes the PLC must never see a number under a better quality than its own.
        # So a worse quality goes ahead of its number, and a better one follows it.
        shown = outputs.guard.value(settings.quality)
        if shown is None or code > shown:
            await self._set(settings.quality, code)
        await self._set(settings.value, latest.value)
        if settings.sd:
            await self._set(settings.sd, latest.sd)
        await self._set(settings.quality, code)
        if settings.heartbeat:
            await self._set(settings.heartbeat, float(not outputs.guard.value(settings.heartbeat)))

    async def _set(self, output: str, value: float | None) -> None:
        """Write a number, rounded to what the register holds, or the safe state for None."""
        outputs = self._services.outputs
        if value is None:
            value = self._config.outputs[output].safe
        elif step := self._services.hardware.channels[output].step:
            value = round(value / step) * step
        await outputs.apply({output: value})
        if outputs.guard.value(output) != value:
            raise OutputError(f"the limits under [outputs] hold {output} back")


class PlcOutputs(Feature):
    """Runs a `PlcWriter` for each table."""

    def __init__(self, context: NodeContext) -> None:
        tables = SECTION.of(context.config) or {}
        self._writers = [PlcWriter(name, table, context) for name, table in tables.items()]

    async def run(self) -> None:
        """Run every PLC writer until the daemon stops. The outputs then go to their safe states."""
        await race(super().run(), *(writer.run() for writer in self._writers))


build = PlcOutputs
