"""Reads every channel of a config once, and asks each device about itself. It switches nothing."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from respd.config import Config
from respd.daemon.conversion import Water, as_concentration, conflicts, in_standard_unit
from respd.daemon.hardware import Hardware, by_device
from respd.daemon.plausibility import Plausibility
from respd.physics.units import parse_unit
from respd.principles import DISSOLVED_OXYGEN, Input
from respd.principles.common.settings import RespirometerSettings
from respd.tasks import race
from respd_drivers.base import DeviceError, Inspection, Reading
from respd_drivers.links import OpenLink

# What is possible for a channel that no respirometer uses.
_UNUSED = {"mg/L": DISSOLVED_OXYGEN, "°C": Input("temperature_c", "°C", -100, 500)}


@dataclass
class Survey:
    """A reading of each channel, and what each device said about itself."""

    readings: dict[str, Reading] = field(default_factory=dict)
    inspections: dict[str, Inspection] = field(default_factory=dict)
    # Why a device did not answer.
    silent: dict[str, DeviceError] = field(default_factory=dict)


async def survey(
    config: Config,
    trace: Callable[[str, str, bytes], None] | None = None,
    links: Mapping[str, OpenLink] | None = None,
) -> Survey:
    """Read every channel of a config once, and ask each device about itself.

    `trace` is shown each byte with its bus and direction.
    """
    hardware = Hardware(config, links)
    found = Survey(silent=hardware.silent)
    if trace:
        hardware.trace(trace)

    async def visit() -> None:
        found.readings = await read_as_used(config, hardware, list(hardware.channels))
        for device in config.devices:
            if device not in hardware.silent and (inspection := await hardware.inspect(device)):
                site, _ = _use_of(f"{device}.do", config)
                warnings = [*inspection.warnings, *conflicts(inspection.assumes, site)]
                found.inspections[device] = replace(inspection, warnings=warnings)

    await race(visit(), hardware.run())
    return found


async def read_as_used(
    config: Config, hardware: Hardware, channels: Sequence[str]
) -> dict[str, Reading]:
    """Read channels, and convert and judge them as the daemon would, but without calibrations."""
    raw: dict[str, Reading] = {}
    for group in by_device(channels):
        raw |= {c: in_standard_unit(r) for c, r in (await hardware.read(group, None)).items()}
    readings = {}
    for channel, reading in raw.items():
        site, signal = _use_of(channel, config)
        unit = signal.unit if signal else parse_unit(hardware.channels[channel].unit).standard
        if unit == "mg/L":
            reading = as_concentration(reading, _water(reading, site, raw))
        if signal := signal or _UNUSED.get(unit):
            has_do_probe = "do" in site.signals
            reading = Plausibility(signal, has_do_probe).judge(reading, site)
        readings[channel] = reading
    return readings


def _use_of(channel: str, config: Config) -> tuple[RespirometerSettings, Input | None]:
    """Return the settings of the respirometer that reads a channel, and what it is read as."""
    for respirometer in config.respirometers.values():
        for role, signal in respirometer.inputs.items():
            if respirometer.settings.signals[role] == channel:
                return respirometer.settings, signal
    return RespirometerSettings(principle=""), None


def _water(do: Reading, site: RespirometerSettings, raw: Mapping[str, Reading]) -> Water:
    """Return the conditions at a probe: from signals, else from the probe, else the settings."""

    def measured(role: str, otherwise: float | None) -> float | None:
        reading = raw.get(site.signals.get(role, ""))
        return otherwise if reading is None else reading.value

    temperature_c = site.temperature_c if do.temperature_c is None else do.temperature_c
    return Water(
        measured("temperature", temperature_c),
        measured("barometer", site.barometer_hpa),
        site.salinity_g_kg,
    )
