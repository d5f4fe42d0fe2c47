"""The one table of the units that instruments and files use, with their conversion to respd's."""

from dataclasses import dataclass

from respd.base.errors import InputError, suggest
from respd.physics.gas import O2_G_PER_MOL, ZERO_CELSIUS_K

HOUR_S = 3600.0
DAY_S = 86400.0

PERCENT_AIR = "%air"
PERCENT_O2 = "%O2"
SATURATION_UNITS = (PERCENT_AIR, PERCENT_O2)


@dataclass(frozen=True)
class Unit:
    """A unit, and its conversion to `standard`, which is respd's unit for the same quantity."""

    name: str
    standard: str
    factor: float = 1.0
    offset: float = 0.0
    # A molar unit converts to a mass only for this substance.
    substance: str | None = None

    def to_standard(self, value: float) -> float:
        """Convert a value in this unit to the standard one."""
        return value * self.factor + self.offset


UNITS = (
    Unit("mg/L", "mg/L"),
    Unit("g/m3", "mg/L"),
    Unit("g/L", "mg/L", 1000),
    Unit("µg/L", "mg/L", 1e-3),
    Unit("µmol/L", "mg/L", O2_G_PER_MOL / 1000, substance="O2"),
    Unit("mmol/L", "mg/L", O2_G_PER_MOL, substance="O2"),
    Unit("mg/L/h", "mg/L/h"),
    Unit("mg/L/s", "mg/L/h", HOUR_S),
    Unit("mg/L/min", "mg/L/h", 60),
    Unit("mg/L/d", "mg/L/h", 1 / 24),
    Unit("g/kg", "g/kg"),
    Unit(PERCENT_AIR, PERCENT_AIR),
    Unit("%sat", PERCENT_AIR),
    Unit(PERCENT_O2, PERCENT_O2),
    Unit("%vol", PERCENT_O2),
    Unit("°C", "°C"),
    Unit("K", "°C", 1, -ZERO_CELSIUS_K),
    Unit("°F", "°C", 5 / 9, -160 / 9),
    Unit("hPa", "hPa"),
    Unit("mbar", "hPa"),
    Unit("Pa", "hPa", 0.01),
    Unit("kPa", "hPa", 10),
    Unit("bar", "hPa", 1000),
    Unit("atm", "hPa", 1013.25),
    Unit("psi", "hPa", 68.94757293),
    Unit("Torr", "hPa", 1013.25 / 760),
    Unit("mmHg", "hPa", 1.33322387),
    Unit("g", "g"),
    Unit("mg", "g", 1e-3),
    Unit("kg", "g", 1000),
    Unit("NmL", "NmL"),
    Unit("NL", "NmL", 1000),
    Unit("L", "L"),
    Unit("mL", "L", 1e-3),
    Unit("L/h", "L/h"),
    Unit("L/min", "L/h", 60),
    Unit("L/s", "L/h", HOUR_S),
    Unit("L/d", "L/h", 1 / 24),
    Unit("mL/h", "L/h", 1e-3),
    Unit("mL/min", "L/h", 0.06),
    Unit("m3/s", "L/h", 1000 * HOUR_S),
    Unit("m3/h", "L/h", 1000),
    Unit("m3/d", "L/h", 1000 / 24),
    # Normal litres count an amount of gas, so they do not convert to the litres that it fills.
    Unit("NL/h", "NL/h"),
    Unit("NL/min", "NL/h", 60),
    Unit("NmL/h", "NL/h", 1e-3),
    Unit("NmL/min", "NL/h", 0.06),
    Unit("Nm3/h", "NL/h", 1000),
    Unit("ppm", "ppm"),
    Unit("%CO2", "ppm", 1e4),
    Unit("mA", "mA"),
    Unit("A", "mA", 1000),
    Unit("s", "s"),
    Unit("ms", "s", 1e-3),
    Unit("min", "s", 60),
    Unit("h", "s", HOUR_S),
    Unit("d", "s", DAY_S),
    Unit("pH", "pH"),
    Unit("", ""),
)
_KEYBOARD_SPELLINGS = {"μ": "u", "°": "", "º": "", "deg": "", "³": "3", "₂": "2", " ": "", "-": ""}


def _spelling(name: str) -> str:
    folded = name.casefold()
    for written, plain in _KEYBOARD_SPELLINGS.items():
        folded = folded.replace(written, plain)
    return folded


_BY_SPELLING = {_spelling(unit.name): unit for unit in UNITS}


def find_unit(name: str) -> Unit | None:
    """Look up a unit in any letter case, with `u` for `µ`, and with or without `°`."""
    return _BY_SPELLING.get(_spelling(name))


def parse_unit(name: str) -> Unit:
    """Look up a unit as `find_unit` does, and raise `InputError` if it is unknown or ambiguous."""
    if name.strip() == "%":
        raise InputError(
            f"the unit '%' is ambiguous: write {PERCENT_AIR!r} (100 in air) "
            f"or {PERCENT_O2!r} (20.95 in air)"
        )
    if unit := find_unit(name):
        return unit
    raise InputError(f"unknown unit {name!r}; {suggest(name, (u.name for u in UNITS if u.name))}")


def factors_to(name: str) -> dict[str, float]:
    """Return the factor from every unit of the same quantity to the unit `name`, that one first."""
    wanted = parse_unit(name)
    alike = (unit for unit in UNITS if unit.standard == wanted.standard and not unit.substance)
    return {unit.name: unit.factor / wanted.factor for unit in (wanted, *alike)}
