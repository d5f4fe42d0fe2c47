"""Says which register holds what, and packs values into registers.

Every respirometer's block has the same layout, whatever it measures, so that a change of principle
or an upgrade moves nothing under a PLC. docs/reference/plc.md describes the map.
"""

import math
import struct
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from respd.config import Config, Respirometer
from respd.daemon.latest import NO_VALUE, QUALITY_CODES, Latest, main_field, measured_units
from respd.features.modbus_server.settings import ModbusServerSettings
from respd_drivers.modbus.numbers import to_registers

BLOCK_SIZE = 100
# A client that reads this number back has the right address base and byte order.
TEST_NUMBER = 1234.5
MODE_CODES = {"stopped": 0, "running": 1, "paused": 2, "fault": 3}
# Where each field's six registers start in a block. The main value's start at 0.
FIELD_OFFSETS = {
    "do_mg_l": 10,
    "temperature_c": 20,
    "kla_per_h": 30,
    "r_endo_mg_l_h": 40,
    "r_exo_mg_l_h": 50,
    "bod_st_sample_mg_l": 60,
    "inhibition_pct": 70,
    "sour_mg_g_h": 80,
    "gas_nml_h": 90,
}
_LARGEST_REGISTER = 0xFFFF
_LARGEST_FLOAT = 3e38
_MODE_LEGEND = ", ".join(f"{code} {mode}" for mode, code in MODE_CODES.items())


class Register(NamedTuple):
    """A register's place within its group, whether a float begins there, and what it holds.

    In `meaning` and `unit`, `{}` stands for the name and the unit of the group's field.
    """

    offset: int
    is_float: bool
    meaning: str
    unit: str = ""


NODE_REGISTERS = (
    Register(0, True, f"the constant {TEST_NUMBER}, to check the byte order"),
    Register(2, False, "heartbeat: counts seconds, and wraps after 65535"),
    Register(3, False, "1 while the node cannot store data or control an output"),
    Register(4, False, "active alarms of the whole node"),
)
FIELD_REGISTERS = (
    Register(0, True, "{}", "{}"),
    Register(2, True, "{}: standard uncertainty", "{}"),
    Register(4, False, "{}: quality (0 good, 1 uncertain, 2 bad, 3 stale or none)"),
    Register(5, False, "{}: age", "s"),
)
# These follow the registers of the main value.
STATUS_REGISTERS = (
    Register(6, False, f"mode ({_MODE_LEGEND})"),
    Register(7, False, "active alarms"),
    Register(8, False, "active alarms not yet acknowledged"),
)


class RigStatus(NamedTuple):
    """What a block tells of a respirometer besides its values."""

    mode: int
    alarms: int
    unacknowledged_alarms: int


EMPTY_SLOT = RigStatus(mode=_LARGEST_REGISTER, alarms=0, unacknowledged_alarms=0)


class MapRow(NamedTuple):
    """One entry of the register map, as `respd check` lists it."""

    register: int
    type: str
    respirometer: str
    meaning: str
    unit: str


def slots_of(settings: ModbusServerSettings, config: Config) -> dict[str, int]:
    """Return each respirometer's slot: the pinned one, or else its place in the config."""
    places = enumerate(config.respirometers, start=1)
    return {name: settings.slots.get(name, place) for place, name in places}


def block_fields(respirometer: Respirometer) -> dict[int, str]:
    """Return the field at each offset of a respirometer's block."""
    return {0: main_field(respirometer)} | {at: name for name, at in FIELD_OFFSETS.items()}


def pack_node_block(
    settings: ModbusServerSettings, heartbeat: int, has_problem: bool, alarms: int
) -> list[int]:
    """Return registers 0 to 99, which describe the node as a whole."""
    registers = [
        *_pack_float(TEST_NUMBER, settings),
        heartbeat % (_LARGEST_REGISTER + 1),
        int(has_problem),
        min(alarms, _LARGEST_REGISTER),
    ]
    return registers + [0] * (BLOCK_SIZE - len(registers))


def pack_block(
    settings: ModbusServerSettings, values: Mapping[int, Latest], status: RigStatus
) -> list[int]:
    """Return a respirometer's registers, from its values by their offsets."""
    registers = [0] * BLOCK_SIZE
    for offset in (0, *FIELD_OFFSETS.values()):
        # Zeros would read as a good value of 0, so a value that is absent is filled in too.
        latest = values.get(offset, NO_VALUE)
        registers[offset : offset + 6] = [
            *_pack_float(latest.value, settings),
            *_pack_float(latest.sd, settings),
            QUALITY_CODES[latest.quality],
            round(min(latest.age_s, _LARGEST_REGISTER)),
        ]
    registers[6:9] = status
    return registers


def _pack_float(value: float | None, settings: ModbusServerSettings) -> list[int]:
    if value is None or abs(value) > _LARGEST_FLOAT:
        value = math.nan if settings.no_value is None else settings.no_value
    return to_registers(struct.pack(">f", value), settings.order)


def map_rows(settings: ModbusServerSettings, config: Config) -> Iterator[MapRow]:
    """List the registers that this config fills, in order."""

    def row(register: Register, start: int, name: str, field: str, unit: str) -> MapRow:
        kind = f"float32 {settings.order}" if register.is_float else "uint16"
        meaning = register.meaning.format(field)
        return MapRow(start + register.offset, kind, name, meaning, register.unit.format(unit))

    yield from (row(register, 0, "", "", "") for register in NODE_REGISTERS)
    for name, slot in sorted(slots_of(settings, config).items(), key=lambda item: item[1]):
        respirometer = config.respirometers[name]
        units = measured_units(respirometer, config)
        for offset, field in block_fields(respirometer).items():
            if field in units:
                start = BLOCK_SIZE * slot + offset
                for register in FIELD_REGISTERS + (STATUS_REGISTERS if offset == 0 else ()):
                    yield row(register, start, name, field, units[field])
