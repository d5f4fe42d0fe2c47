"""Reads the flasks of a respiration inhibition test, with their rates or their DO over time."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np

from respd.analysis.assays import FileAssay
from respd.analysis.assays.bottles import BOTTLE_OPTIONS, read_sheets, split_bottles
from respd.analysis.assays.flask_tables import FLASK, PH, ROLE, one_choice, set_up_sheets
from respd.analysis.request import Request
from respd.analysis.result import Analysis
from respd.assays.standard.decline import Slope, straight_slope
from respd.assays.standard.oecd209.evaluation import design_problems, evaluate_inhibition
from respd.assays.standard.oecd209.fields import UNITS
from respd.assays.standard.oecd209.series import Flask
from respd.assays.standard.oecd209.settings import Oecd209Settings
from respd.assays.standard.oecd209.settings import Role as FlaskRole
from respd.base.errors import InputError, suggest
from respd.base.samples import Floats
from respd.base.validation import validate
from respd.files.sheet import GROUP, TEMPERATURE, Role, Sheet
from respd.files.times import read_times
from respd.files.wide import bottle_columns
from respd.report.standard.oecd209 import declines_figure, inhibition_figures

_ROLES = {
    "bottle": FLASK,
    "group": GROUP,
    "role": ROLE,
    "concentration": Role(("concentration", "conc", "dose"), "mg/L", 0),
    "atu": Role(("atu",)),
    "r_o2": Role(("r_o2", "our", "rate", "respiration_rate"), "mg/L/h", -20, 2000),
    "do": Role(("do",), "mg/L", -0.5, 70, substance="O2"),
    "temperature": TEMPERATURE,
    "ph": PH,
}
_FLASK_ROLES: dict[str, FlaskRole] = {role: role for role in get_args(FlaskRole)}
_FLASK_ROLES["blank"] = "control"
_YES_OR_NO = dict.fromkeys(("1", "yes", "true", "1.0"), True)
_YES_OR_NO |= dict.fromkeys(("0", "no", "false", "0.0", ""), False)
# Ours: no decline is read this quickly, so such times were meant in minutes.
_SHORTEST_S = 30.0

Readings = tuple[Floats, Floats, Slope | None]


def _evaluate(request: Request) -> Analysis:
    settings = validate(Oecd209Settings, request.settings)
    sheets = read_sheets(request, _ROLES)
    set_ups = set_up_sheets(sheets)
    set_up = split_bottles(set_ups, (), _flask_rows)
    logs = [sheet for sheet in sheets if not sheet.find("role")]
    logged = split_bottles(logs, (), partial(_logged_rows, set_up))
    for name in request.texts("exclude"):
        if not set_up.pop(name, None):
            raise InputError(f"--exclude {name}: there is no such flask")

    flasks, declines = [], {}
    for name, rows in set_up.items():
        flask, readings = _flask(name, rows), logged.get(name, rows)
        if readings.find("r_o2"):
            flask = replace(flask, rate_mg_l_h=_rate(readings))
        elif readings.find("do"):
            declines[name] = *_, slope = _readings(readings, settings)
            if slope:
                flask = replace(flask, rate_mg_l_h=slope.rate_mg_l_h, flags=slope.flags)
        elif not logs:
            raise InputError(f"{rows.source}: give a column r_o2_mg_l_h, or time_s and do_mg_l")
        if flask.rate_mg_l_h is None:
            request.note(
                f"flask {name!r} has no rate, or too few readings for one, and is left out"
            )
        flasks.append(replace(flask, temperature_c=_mean("temperature", rows, readings)))
    if problems := list(design_problems(flasks)):
        raise InputError("\n".join(f"{set_ups[0].source}: {problem}" for problem in problems))
    records = [{"type": "result", **result} for result in evaluate_inhibition(flasks, settings)]
    if not records:
        raise InputError(f"{sheets[0].source}: no control and dosed flask both have a rate")
    figures = inhibition_figures(records)
    if declines:
        figures.append(partial(declines_figure, declines))
    return Analysis(records, UNITS, settings.model_dump(), figures, "standard")


def _flask_rows(sheet: Sheet) -> dict[str, Sheet]:
    """Split a table into the rows of each flask, by the flask's name.

    A vessel that was measured with and without ATU counts as two.
    """
    if not sheet.find("bottle") and sheet.find("r_o2"):
        lines = sheet.column("r_o2").lines
        return {f"line {line}": sheet.rows([row]) for row, line in enumerate(lines)}
    sheet.column("bottle")
    return dict(part for name, rows in sheet.bottles().items() for part in _by_atu(name, rows))


def _by_atu(name: str, rows: Sheet) -> Iterator[tuple[str, Sheet]]:
    words = (
        [word.strip().casefold() for word in rows.column("atu").texts()] if rows.find("atu") else []
    )
    kinds = [_YES_OR_NO.get(word) if word else None for word in words]
    if set(kinds) != {True, False}:
        yield name, rows
        return
    yield name, rows.rows([row for row, has_atu in enumerate(kinds) if not has_atu])
    yield f"{name} with ATU", rows.rows([row for row, has_atu in enumerate(kinds) if has_atu])


def _logged_rows(set_up: Mapping[str, Sheet], sheet: Sheet) -> dict[str, Sheet]:
    """Return each flask's readings, from rows that name it or from a column named after it."""
    if sheet.find("bottle") or sheet.find("do"):
        found = sheet.bottles()
    else:
        found = {}
        for own in bottle_columns(sheet, [*filter(None, [sheet.find("temperature")])]):
            columns = {**sheet.reading.columns, "do": own.column.label}
            found[own.name] = replace(sheet, reading=replace(sheet.reading, columns=columns))
    for name in found.keys() - set_up.keys():
        raise InputError(f"{sheet.source}: the set-up has no {name!r}; {suggest(name, set_up)}")
    return found


def _flask(name: str, rows: Sheet) -> Flask:
    role = one_choice(rows, "role", _FLASK_ROLES)
    rows.column("concentration")
    has_atu = bool(rows.find("atu")) and one_choice(rows, "atu", _YES_OR_NO)
    concentration = rows.constant("concentration") or 0.0
    return Flask(name, role, concentration, has_atu, None, ph=_mean("ph", rows))


def _mean(role: str, *sheets: Sheet) -> float | None:
    for sheet in sheets:
        if (values := sheet.optional(role)) is not None:
            return float(np.nanmean(values))
    return None


def _rate(rows: Sheet) -> float | None:
    if len(rows.column("r_o2").cells) > 1:
        raise rows.column("bottle").error(1, "is there twice: give each flask its own name")
    return rows.constant("r_o2")


def _readings(rows: Sheet, settings: Oecd209Settings) -> Readings:
    """Return a flask's times and DO, and their slope."""
    reading, heading = rows.reading, rows.time_column().label
    axis = read_times(rows.table, heading, reading.time_unit, reading.date_order, reading.note)
    time_s, do_mg_l = axis.time_s, rows.numbers("do")
    if (faulty := np.flatnonzero(np.isnan(time_s) | (np.diff(time_s, prepend=np.nan) == 0))).size:
        raise axis.column.error(int(faulty[0]), "is no new time, but each reading needs one")
    if 0 < np.ptp(time_s) < _SHORTEST_S:
        reason = f"ends the decline after {np.ptp(time_s):g} s; for minutes, give --time-unit min"
        raise axis.column.error(len(time_s) - 1, reason)
    slope = straight_slope(time_s, do_mg_l, settings.lowest_do_mg_l, settings.highest_do_mg_l)
    return time_s, do_mg_l, slope


ASSAY = FileAssay(
    _evaluate,
    UNITS,
    BOTTLE_OPTIONS,
    "A table of flasks with their rates or their DO over time. The DO may be in further tables.",
    settings=[Oecd209Settings],
)
