"""Reads the uptake or the pressures of a 301F test with its set-up, and evaluates the test."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np

from respd.analysis.assays import FileAssay
from respd.analysis.assays.bottles import BOTTLE_OPTIONS, read_sheets, split_bottles
from respd.analysis.assays.flask_tables import FLASK, PH, ROLE, one_choice, set_up_sheets
from respd.analysis.assays.uptakes import UPTAKE_ROLES, bottle_rows, read_uptake, zero_of_pressure
from respd.analysis.request import Request
from respd.analysis.result import Analysis
from respd.assays.bod.curves import Uptake
from respd.assays.bod.fields import FLAGS as BOD_FLAGS
from respd.assays.standard.oecd301f.evaluation import Rack, evaluate_biodegradation
from respd.assays.standard.oecd301f.fields import READING_FLAGS, UNITS
from respd.assays.standard.oecd301f.flasks import Flask, Substance, thod_by_flask
from respd.assays.standard.oecd301f.settings import Oecd301fSettings
from respd.assays.standard.oecd301f.settings import Role as FlaskRole
from respd.assays.standard.oecd301f.thod import Thod, thod_of
from respd.base.errors import InputError, suggest
from respd.base.validation import validate
from respd.files.sheet import Role, Sheet
from respd.files.wide import bottle_columns
from respd.numerics.noise import running_median
from respd.report.standard.oecd301f import degradation_figures

_ROLES = UPTAKE_ROLES | {
    "bottle": FLASK,
    "bod": Role(("bod", "uptake"), "mg/L", substance="O2"),
    "role": ROLE,
    "substance": Role(("substance",), "mg/L", 0, 1e5),
    "formula": Role(("formula",)),
    "thod": Role(("thod_mg_mg", "thod", "cod_mg_mg"), "mg/mg", 0, 10),
    "ph": PH,
    "nitrate": Role(("nitrate_n",), "mg/L"),
    "nitrite": Role(("nitrite_n",), "mg/L"),
}
_FLASK_ROLES: dict[str, FlaskRole] = {role: role for role in get_args(FlaskRole)}
_FLASK_ROLES["sterile"] = "abiotic"
# A ThOD that is given beside a formula goes before it, but is remarked on if this far off.
_THOD_MISMATCH = 0.05


def _evaluate(request: Request) -> Analysis:
    settings = validate(Oecd301fSettings, request.settings)
    sheets = read_sheets(request, _ROLES)
    set_ups = set_up_sheets(sheets)
    for sheet in set_ups:
        sheet.column("bottle")
    set_up = split_bottles(set_ups, ())
    logs = [sheet for sheet in sheets if not sheet.find("role") or _has_readings(sheet)]
    if not logs:
        raise InputError(f"{set_ups[0].source} is the set-up: give the table of readings too")
    readings = split_bottles(logs, (), partial(_logged_rows, set_up))
    for name in request.texts("exclude"):
        if not [table.pop(name) for table in (set_up, readings) if name in table]:
            raise InputError(f"--exclude {name}: there is no such flask")
    for name in readings:
        if name not in set_up:
            hint = f"add it, or give --exclude {name}; {suggest(name, set_up)}"
            raise InputError(f"{readings[name].source}: the set-up has no {name!r}: {hint}")

    flasks = [_flask(name, rows) for name, rows in set_up.items()]
    try:
        thod_mg_l = thod_by_flask(flasks, request.note)
    except InputError as error:
        raise InputError(f"{set_ups[0].source}: {error}") from None
    uptakes = _uptakes(readings, set_up, settings)
    rack = Rack(flasks, thod_mg_l, uptakes, _temperatures(list(readings.values()), settings))
    for flask in flasks:
        if flask not in rack.usable(flask.role):
            request.note(f"flask {flask.name!r} has no readings to the end, and is left out")
    records = [{"type": "result", **result} for result in evaluate_biodegradation(rack, settings)]
    return Analysis(records, UNITS, settings.model_dump(), degradation_figures(records), "standard")


def _has_readings(sheet: Sheet) -> bool:
    return any(map(sheet.find, ("bod", "pressure", "do")))


def _logged_rows(set_up: Mapping[str, Sheet], sheet: Sheet) -> dict[str, Sheet]:
    """Return each flask's readings, and refuse columns of flasks that do not say what they hold."""
    found = bottle_rows(sheet)
    if not any(map(_has_readings, found.values())):
        shared = [*filter(None, [sheet.find("temperature")])]
        if any(column.name in set_up for column in bottle_columns(sheet, shared)):
            raise InputError(
                f"{sheet.source}: has a column for each flask; say what they hold, with "
                "--unit bod=mg/L for the oxygen used, or --unit pressure=hPa"
            )
    return found


def _flask(name: str, rows: Sheet) -> Flask:
    """Return a flask's contents. In a set-up table, each of its rows is a substance in it."""
    role = one_choice(rows, "role", _FLASK_ROLES)
    count = 1 if _has_readings(rows) else len(rows.column("substance").cells)
    if _has_readings(rows):
        rows.constant("substance")
    found = (_substance(rows.rows([row])) for row in range(count))
    substances = [substance for substance in found if substance]
    if len(substances) > len(set(substances)):
        raise rows.column("bottle").error(1, "is there twice: give each flask its own name")
    analysed = (rows.constant(column) for column in ("ph", "nitrate", "nitrite"))
    return Flask(name, role, substances, *analysed)


def _substance(row: Sheet) -> Substance | None:
    if not (mg_l := row.constant("substance")):
        return None
    given = row.constant("thod")
    formula = row.column("formula").texts()[0].strip() if row.find("formula") else ""
    if not formula:
        if not given:
            raise row.column("substance").error(0, "needs a formula or a thod_mg_mg beside it")
        return Substance(mg_l, Thod(given, given))
    try:
        thod = thod_of(formula)
    except InputError as error:
        if given:
            return Substance(mg_l, Thod(given, given))
        raise row.column("formula").error(0, str(error).removeprefix(f"{formula} ")) from None
    if not given:
        return Substance(mg_l, thod)
    if all(abs(given - own) > _THOD_MISMATCH * own for own in thod):
        reason = f"is used, but {formula} has a ThOD of {thod.to_ammonium:.3f} mg/mg"
        row.reading.note(str(row.column("thod").error(0, reason)))
    return Substance(mg_l, Thod(given, max(given, thod.to_nitrate if thod[0] < thod[1] else 0)))


def _uptakes(
    readings: Mapping[str, Sheet], set_up: Mapping[str, Sheet], settings: Oecd301fSettings
) -> dict[str, Uptake]:
    zero_hpa, uptakes = zero_of_pressure(list(readings.values()), settings), {}
    for name, rows in readings.items():
        sizes = {f"{role}_l": set_up[name].constant(role) for role in ("volume", "headspace")}
        own = settings.model_copy(update={key: size for key, size in sizes.items() if size})
        uptake = read_uptake(rows, zero_hpa, own)
        for flag in uptake.flags if not uptake.time_d.size else ():
            rows.reading.note(f"flask {name!r}: {BOD_FLAGS[flag].advice}")
        flags = tuple(flag for flag in uptake.flags if flag in READING_FLAGS)
        uptakes[name] = replace(uptake, flags=flags)
    return uptakes


def _temperatures(readings: Sequence[Sheet], settings: Oecd301fSettings) -> list[float]:
    """Return each flask's extreme temperatures, or else the setting if it was given."""
    extremes = []
    for rows in readings:
        if (logged := rows.optional("temperature")) is not None:
            logged = logged[~np.isnan(logged)]
            # In a dense log, a door that was open for one reading is no deviation.
            logged = running_median(logged, 2) if len(logged) > 100 else logged
            extremes += [float(logged.min()), float(logged.max())]
    is_given = "temperature_c" in settings.model_fields_set
    return extremes or ([settings.temperature_c] if is_given else [])


ASSAY = FileAssay(
    _evaluate,
    UNITS,
    BOTTLE_OPTIONS,
    "Readings as for `respd assay bod`, and a set-up table of the flasks, in any order.",
    settings=[Oecd301fSettings],
)
