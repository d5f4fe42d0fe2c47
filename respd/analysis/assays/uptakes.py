"""Reads the oxygen that closed bottles have used over time, for the BOD and for OECD 301F."""

from collections.abc import Sequence

import numpy as np

from respd.assays.bod.curves import Uptake, uptake_from_do
from respd.assays.bod.manometric import POSSIBLE_HPA, uptake_from_pressure
from respd.assays.bod.settings import UptakeSettings
from respd.base.errors import InputError
from respd.files.sheet import BOTTLE, GROUP, PRESSURE, TEMPERATURE, Role, Sheet
from respd.files.table import listed
from respd.files.wide import bottle_columns, one_sheet_each

UPTAKE_ROLES = {
    "bottle": BOTTLE,
    "group": GROUP,
    "bod": Role(("bod",), "mg/L", substance="O2"),
    "pressure": PRESSURE,
    "do": Role(("do",), "mg/L", -0.5, 70, substance="O2"),
    "do_start": Role(("do_start",), "mg/L", 0, 70, substance="O2"),
    "temperature": TEMPERATURE,
    "volume": Role(("volume",), "L", 1e-4, must_state_unit=True),
    "headspace": Role(("headspace",), "L", 1e-4, must_state_unit=True),
}
_LATEST_START_D = 0.25
# A head that counts from the start reads within this of zero at first.
_NEAR_ZERO_HPA = 20.0


def bottle_rows(sheet: Sheet) -> dict[str, Sheet]:
    """Return each bottle's rows, also of a table headed such as `Head 1 [hPa]`, `Head 2 [hPa]`."""
    if any(map(sheet.find, ("bottle", "bod", "do", "do_start", "pressure"))):
        return sheet.bottles()
    shared = [*filter(None, [sheet.find("temperature")])]
    columns = bottle_columns(sheet, shared)
    kinds = {(column.unit and column.unit.standard, column.quantity) for column in columns}
    if "pressure" in sheet.reading.units or {standard for standard, _ in kinds} == {"hPa"}:
        role = "pressure"
    elif "bod" in sheet.reading.units or kinds == {("mg/L", "bod")}:
        role = "bod"
    else:
        return sheet.bottles()
    return one_sheet_each(sheet, shared, [(column.name, column) for column in columns], role)


def _series(rows: Sheet) -> str:
    """Return the role of the column that holds a bottle's readings.

    Heads may log BOD beside pressure, and DO meters the air pressure beside DO.
    """
    roles = sorted(("bod", "do", "pressure"), key=lambda role: role not in rows.reading.columns)
    if role := next((role for role in roles if rows.find(role)), None):
        return role
    raise InputError(
        f"{rows.source}: none of {listed(rows.table.columns)} is bod_mg_l, pressure_hpa, do_mg_l "
        "or do_start_mg_l; name one, as --column bod=NAME"
    )


def zero_of_pressure(bottles: Sequence[Sheet], settings: UptakeSettings) -> float:
    """Return the absolute pressure at which the heads read zero.

    If only some bottles read too low, their heads are faulty, and their results say so.
    """
    heads = [rows for rows in bottles if _series(rows) == "pressure"]
    readings = [hpa[~np.isnan(hpa)] for hpa in (rows.numbers("pressure") for rows in heads)]
    if not any(hpa.size for hpa in readings):
        return 0.0
    column = heads[0].column("pressure")
    is_absolute = any((hpa >= POSSIBLE_HPA[0]).any() for hpa in readings)
    if settings.pressure_reference == "gauge":
        if all(hpa[0] >= POSSIBLE_HPA[0] for hpa in readings if hpa.size):
            raise column.error(0, "is no gauge pressure; give --set pressure_reference=absolute")
        return settings.barometer_hpa
    if is_absolute:
        return 0.0
    starts_at_zero = all(abs(hpa[0]) <= _NEAR_ZERO_HPA for hpa in readings if hpa.size)
    if settings.pressure_reference or not starts_at_zero:
        raise column.error(
            0,
            "is no absolute pressure in hPa; if it counts from the air pressure at the start, "
            "give --set pressure_reference=gauge",
        )
    heads[0].reading.note(
        f"the pressures count from zero, which is taken as {settings.barometer_hpa:g} hPa "
        "(the setting barometer_hpa changes that)"
    )
    return settings.barometer_hpa


def read_uptake(rows: Sheet, zero_hpa: float, settings: UptakeSettings) -> Uptake:
    """Return the oxygen that one bottle has used, from its BOD, its DO or its pressure."""
    role = _series(rows)
    time_d, values = rows.days(), rows.numbers(role)
    read = np.flatnonzero(~np.isnan(values))
    if not read.size:
        return Uptake(time_d[read], values[read], flags=("no_readings",))
    if role == "bod":
        rows.require_start(role, values[0] != 0)
        return Uptake(time_d[read], values[read])
    if time_d[read[0]] > _LATEST_START_D:
        raise rows.column(role).error(read[0], "is this bottle's first reading: give one on day 0")
    if role == "do":
        return uptake_from_do(time_d[read], values[read], settings)
    headspace_l = rows.constant("headspace") or settings.headspace_l
    volume_l = rows.constant("volume") or settings.volume_l
    if not (headspace_l and volume_l):
        raise InputError(
            f"{rows.source}: pressures need the liquid and gas volumes of the bottle: "
            "give --set volume_l=VALUE --set headspace_l=VALUE"
        )
    temperature_c = rows.interpolated("temperature", time_d[read], settings.temperature_c)
    assert temperature_c is not None
    uptake, faulty = uptake_from_pressure(
        time_d[read], values[read] + zero_hpa, temperature_c, headspace_l, volume_l, settings
    )
    for row in read[faulty]:
        rows.reading.note(str(rows.column(role).error(row, "is a spike, and is left out")))
    return uptake
