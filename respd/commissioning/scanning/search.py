"""Decides which line settings and addresses a scan tries, and in which order."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from respd.base.errors import RespdError
from respd.commissioning.scanning.found import Unit
from respd.commissioning.scanning.ports import Host, Target, link_advice
from respd.commissioning.scanning.scanner import Scanner
from respd_drivers.base import CannotConnectError, LinkError
from respd_drivers.buses.modbus import ModbusTcpSettings, RtuOverTcpSettings, RtuSerialSettings
from respd_drivers.buses.text import SerialTextSettings, TcpTextSettings
from respd_drivers.links import LinkSettings

Parity = Literal["N", "E", "O"]

USUAL_BAUDS = (9600, 19200, 38400, 115200, 57600, 4800)
_RARE_BAUDS = (2400, 1200)
LIKELY_ADDRESSES = (*range(1, 33), 247)
ALL_ADDRESSES = tuple(range(1, 248))
_OTHER_ADDRESSES = tuple(a for a in ALL_ADDRESSES if a not in LIKELY_ADDRESSES)
# Only a virtual port can answer at this many baud rates with the very same units.
_BAUDS_OF_A_VIRTUAL_PORT = 3


@dataclass(frozen=True)
class Search:
    """The baud rates and addresses to which the user has limited a scan.

    What is left empty is searched for.
    """

    bauds: Sequence[int] = ()
    addresses: Sequence[int] = ()
    # Whether to go on through every setting and address even after something is found.
    is_thorough: bool = False


async def scan(target: Target, search: Search, scanner: Scanner) -> list[Unit]:
    """Return the units on one serial port or at one host."""
    try:
        if isinstance(target, Host):
            return await _scan_host(target, search, scanner)
        return await _scan_port(target, search, scanner)
    except LinkError as error:
        cause = str(error).rpartition(": ")[2]
        raise RespdError(f"cannot use {target}: {cause}. {link_advice(target, error)}") from None


def rtu_lines(
    path: Path, bauds: Sequence[int], parities: Sequence[Parity] = ("N", "E")
) -> list[RtuSerialSettings]:
    """Return the settings of a Modbus line for each of these baud rates and parities."""
    lines = [
        # A unit that wants one stop bit takes a second for a pause, so two suit both kinds.
        RtuSerialSettings(
            protocol="modbus-rtu",
            path=str(path),
            baud=baud,
            parity=parity,
            stop_bits=2 if parity == "N" else 1,
        )
        for baud in dict.fromkeys(bauds)
        for parity in parities
    ]
    return [line for line in lines if line.parity == "N" or not line.is_virtual]


async def _scan_port(path: Path, search: Search, scanner: Scanner) -> list[Unit]:
    """Try the likely addresses at the usual settings, and widen the search step by step."""
    bauds = search.bauds or USUAL_BAUDS
    usual = rtu_lines(path, bauds)
    rare = rtu_lines(path, bauds, ["O"]) + rtu_lines(path, () if search.bauds else _RARE_BAUDS)
    likely = search.addresses or LIKELY_ADDRESSES
    others = () if search.addresses else _OTHER_ADDRESSES
    units: list[Unit] = []

    async def try_on(line: RtuSerialSettings, addresses: Sequence[int]) -> None:
        # A lenient unit answers with any parity, and is listed only for the first.
        known = {unit.address for unit in units if unit.baud == line.baud and not unit.collides}
        if wanted := [address for address in addresses if address not in known]:
            found = await scanner.modbus(line, wanted)
            # Replies with the wrong parity are garbled, which looks like a collision.
            clear = {(unit.baud, unit.address) for unit in found}
            units[:] = [u for u in units if (u.baud, u.address) not in clear] + found

    for line in usual:
        await try_on(line, likely)
    units[:] = _without_repeats(units, scanner)
    if not units and not search.addresses:
        for baud in bauds:
            text_line = SerialTextSettings(protocol="serial", path=str(path), baud=baud)
            if found := await scanner.text(text_line):
                scanner.notes.clear()
                return found
    in_use = {getattr(unit.bus, "line", "") for unit in units}
    for line in usual:
        is_named = bool(search.bauds) and all(unit.baud != line.baud for unit in units)
        if line.line in in_use or not units or is_named or search.is_thorough:
            await try_on(line, others)
    for line in rare:
        if not units or search.is_thorough:
            await try_on(line, (*likely, *others))
    return sorted(units, key=lambda unit: (unit.baud or 0, unit.address or 0))


def _without_repeats(units: list[Unit], scanner: Scanner) -> list[Unit]:
    by_baud: dict[int | None, set[int | None]] = {}
    for unit in units:
        by_baud.setdefault(unit.baud, set()).add(unit.address)
    answering = list(by_baud.values())
    if len(answering) < _BAUDS_OF_A_VIRTUAL_PORT or any(a != answering[0] for a in answering):
        return units
    scanner.notes.append("The same units answer at every baud rate, so each is listed once.")
    return [unit for unit in units if unit.baud == units[0].baud]


async def _scan_host(host: Host, search: Search, scanner: Scanner) -> list[Unit]:
    """Try Modbus TCP, then RTU frames through a gateway, and then text."""
    buses: list[LinkSettings] = [
        ModbusTcpSettings(protocol="modbus-tcp", host=host.host, port=host.port),
        RtuOverTcpSettings(protocol="modbus-rtu-over-tcp", host=host.host, port=host.port),
    ]
    others = () if search.addresses else _OTHER_ADDRESSES
    for bus in buses:
        try:
            units = await scanner.modbus(bus, search.addresses or LIKELY_ADDRESSES)
        except LinkError as error:
            if isinstance(error, CannotConnectError) and bus is buses[0]:
                raise
            continue  # it hung up on a protocol that it does not speak
        if units:
            wants_more = others and search.is_thorough
            return units + (await scanner.modbus(bus, others) if wants_more else [])
    if not others:
        return []
    text = await scanner.text(TcpTextSettings(protocol="tcp", host=host.host, port=host.port))
    return text or await scanner.modbus(buses[0], others) or await scanner.modbus(buses[1], others)
