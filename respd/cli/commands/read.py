import asyncio

from respd.cli.options import ConfigArgument, JsonOption
from respd.cli.output import format_value, print_json, print_table
from respd.config import Config, load_config
from respd.errors import RespdError
from respd.service.hardware import Hardware, by_device, in_standard_unit
from respd.tasks import race
from respd_drivers.base import Reading


def command(path: ConfigArgument, as_json: JsonOption = False) -> None:
    """Read every channel once, and switch nothing."""
    readings, silent = asyncio.run(_read_all(load_config(path)))
    if as_json:
        for channel, r in readings.items():
            fields = {"value": r.value, "unit": r.unit, "quality": r.quality, "flags": r.flags}
            print_json({"channel": channel, **fields})
    else:
        rows = (
            [channel, format_value(r.value), r.unit, r.quality, ", ".join(r.flags)]
            for channel, r in readings.items()
        )
        print_table([["channel", "value", "unit", "quality", "flags"]], rows)
    if silent:
        raise RespdError("\n".join(f"devices.{name}: {cause}" for name, cause in silent.items()))


async def _read_all(config: Config) -> tuple[dict[str, Reading], dict[str, str]]:
    """The readings by channel, and why any device did not answer."""
    hardware = Hardware(config)
    readings: dict[str, Reading] = {}

    async def read() -> None:
        for channels in by_device(hardware.channels):
            for channel, reading in (await hardware.read(channels, None)).items():
                readings[channel] = in_standard_unit(reading)

    await race(read(), hardware.run())
    return readings, hardware.silent
