"""Works out why a device of a config gives no good reading, and says what to try next."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from respd.commissioning.scanning.found import Unit
from respd.commissioning.scanning.ports import Host, link_advice
from respd.commissioning.scanning.scanner import COLLISION, Scanner
from respd.commissioning.scanning.search import LIKELY_ADDRESSES, USUAL_BAUDS, rtu_lines
from respd.commissioning.survey import Survey
from respd.config import Config
from respd.daemon.driver_bugs import ADVICE as BUG_ADVICE
from respd.daemon.driver_bugs import DriverBugError
from respd.daemon.reading_flags import explain
from respd_drivers.base import DeviceSettings, LinkError, NoReplyError
from respd_drivers.buses.modbus import RtuSerialSettings
from respd_drivers.catalog import driver_type
from respd_drivers.links import SerialSettings, TcpSettings

_GENERIC = "modbus-generic"
_ANSWERS_OTHER_READS = (
    "The unit is there, and answers other reads. Check the driver and the registers, or raise the "
    "bus's timeout_s."
)


def reading_advice(found: Survey) -> dict[str, str]:
    """Explain the flags of each reading that is not good, by the channels that share a text."""
    channels: dict[str, list[str]] = {}
    for channel, reading in found.readings.items():
        if reading.quality != "good" and (text := explain(reading.flags)):
            channels.setdefault(text, []).append(channel)
    return {", ".join(names): text for text, names in channels.items()}


async def device_advice(config: Config, found: Survey, scanner: Scanner) -> dict[str, str]:
    """Explain each device that is silent or refuses everything, by its name.

    On a serial Modbus line this looks for the device at other baud rates and addresses.
    """
    advice = {}
    for name, device in config.devices.items():
        readings = [r for channel, r in found.readings.items() if channel.startswith(f"{name}.")]
        bus, error = config.buses[device.bus], found.silent.get(name)
        refuses = all(any("modbus_exception" in f for f in r.flags) for r in readings)
        if isinstance(error, DriverBugError):
            advice[name] = BUG_ADVICE
        elif isinstance(error, LinkError) and isinstance(bus, SerialSettings | TcpSettings):
            target = Path(bus.path) if isinstance(bus, SerialSettings) else Host(bus.host, bus.port)
            advice[name] = link_advice(target, error)
        elif isinstance(bus, RtuSerialSettings) and (error or (readings and refuses)):
            with suppress(LinkError):
                advice[name] = await _look_for(name, config.devices, bus, scanner, bool(error))
        elif isinstance(error, NoReplyError):
            advice[name] = _silence_advice(bus.protocol, getattr(bus, "place", "PORT"))
    return {name: text for name, text in advice.items() if text}


async def _look_for(
    name: str,
    devices: Mapping[str, DeviceSettings],
    bus: RtuSerialSettings,
    scanner: Scanner,
    is_silent: bool,
) -> str:
    """Search the line for a device, and say where it was found or else what to try."""
    device = devices[name]
    address: int = getattr(device, "address", 1)

    def fits(unit: Unit) -> bool:
        return unit.identity.driver in (device.driver, None) or device.driver == _GENERIC

    in_its_place = await scanner.modbus(bus, [address])
    if any(unit.identity.driver in (device.driver, None) for unit in in_its_place):
        if in_its_place[0].collides:
            return COLLISION
        return _ANSWERS_OTHER_READS if is_silent else ""
    for line in rtu_lines(Path(bus.path), _likely_bauds(device)):
        if (line.baud, line.parity) != (bus.baud, bus.parity):
            for unit in await scanner.modbus(line, [address]):
                if fits(unit) and not unit.collides:
                    key = "baud" if line.baud != bus.baud else "parity"
                    return (
                        f"The {key} is wrong: address {address} answers at {line.baud} baud with "
                        f"parity {line.parity}, and the bus has {bus.baud} with {bus.parity}. "
                        "Every unit on a line must have the settings of its bus."
                    )
    taken = {getattr(other, "address", 1) for other in devices.values() if other.bus == device.bus}
    strangers = await scanner.modbus(bus, [a for a in LIKELY_ADDRESSES if a not in taken])
    if candidates := [str(unit) for unit in strangers if fits(unit)]:
        return f"The address is probably wrong: the line has {' and '.join(candidates)}."
    if in_its_place:
        if device.driver == _GENERIC:
            return f"respd has a driver for this unit: {in_its_place[0].identity.driver}."
        return f"The address or the driver is wrong: the line has {in_its_place[0]}."
    return _silence_advice(bus.protocol, bus.path)


def _likely_bauds(device: DeviceSettings) -> list[int]:
    factory = driver_type(device.driver).factory_line
    return [*(factory.bauds if factory else ()), *USUAL_BAUDS]


def _silence_advice(protocol: str, place: str) -> str:
    checks = {
        "modbus-rtu": "Check its power, its address and baud rate, and try swapping wires A and B.",
        "serial": "Check its power and its baud rate, and try swapping the wires RX and TX.",
        "modbus-tcp": "Check its address, and whether the protocol is modbus-rtu-over-tcp.",
    }
    check = checks.get(protocol, "Check its address, and the baud rate that its gateway is set to.")
    return f"{check} `respd scan {place}` searches for it."
