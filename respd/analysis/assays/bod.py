"""Reads dilution bottles, pressures, or DO or BOD over time, and evaluates the BOD."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from respd.analysis.assays.bottles import BottleResults, bottle_assay, split_bottles
from respd.analysis.assays.uptakes import UPTAKE_ROLES, bottle_rows, read_uptake, zero_of_pressure
from respd.assays.bod.curves import Uptake, evaluate_curves
from respd.assays.bod.dilution import DilutionBottle, evaluate_dilutions
from respd.assays.bod.fields import UNITS
from respd.assays.bod.settings import BodSettings
from respd.base.errors import InputError, suggest
from respd.files.sheet import Role, Sheet, fraction
from respd.numerics.first_order import fit_first_order
from respd.physics.units import DAY_S
from respd.report.figures import Figure, fit_figure

_ROLES = UPTAKE_ROLES | {
    "do_end": Role(("do_end",), "mg/L", -0.5, 70, substance="O2"),
    "sample_fraction": fraction("sample_fraction"),
    "sample": Role(("sample",), "mL", 0, must_state_unit=True),
    "seed": Role(("seed",), "mL", 0),
}


def _evaluate(
    sheets: Sequence[Sheet], settings: BodSettings, excluded: Sequence[str]
) -> BottleResults:
    for sheet in sheets:
        if sheet.find("do_start"):
            sheet.column("bottle")
    bottles = split_bottles(sheets, excluded, bottle_rows)
    blanks = _named_blanks(bottles, settings)
    # From here on the blanks are known by having no sample.
    settings = settings.model_copy(update={"blank": None})
    figures = []
    if any(sheet.find("do_start") for sheet in sheets):
        dilutions = [
            _dilution(name, rows, name in blanks, settings) for name, rows in bottles.items()
        ]
        results = evaluate_dilutions(dilutions, settings)
    else:
        zero_hpa = zero_of_pressure([*bottles.values()], settings)
        uptakes = {
            name: replace(
                read_uptake(rows, zero_hpa, settings),
                sample_fraction=0.0 if name in blanks else _sample_fraction(rows, settings),
            )
            for name, rows in bottles.items()
        }
        results = evaluate_curves(uptakes, settings)
        figures.append(partial(_figure, uptakes, 1 if settings.terms == 1 else 2))
    for result in results:
        if "poor_fit" in result["flags"] and settings.terms == 1:
            note = sheets[0].reading.note
            note(f"one term fits bottle {result['bottle']!r} poorly: try --set terms=auto")
    timed = [{"time_s": settings.day * DAY_S, **result} for result in results]
    return BottleResults(timed, figures)


def _named_blanks(bottles: Mapping[str, Sheet], settings: BodSettings) -> set[str]:
    """Return the bottles that the setting `blank` names, by their own name or by their group."""
    if settings.blank is None:
        return set()
    groups = {name: rows.names("group")[0] for name, rows in bottles.items() if rows.find("group")}
    blanks = {name for name in bottles if settings.blank in (name, groups.get(name))}
    if not blanks:
        hint = suggest(settings.blank, {*bottles, *groups.values()})
        raise InputError(f"blank: nothing is named {settings.blank!r}; {hint}")
    return blanks


def _figure(uptakes: Mapping[str, Uptake], terms: int) -> Figure:
    curves, smooth = [], {}
    for name, uptake in uptakes.items():
        fit = fit_first_order(uptake.time_d, uptake.mg_l, terms=terms)
        fitted = fit.at(uptake.time_d) if fit else uptake.mg_l * np.nan
        curves.append((name, uptake.time_d, uptake.mg_l, fitted))
        if fit:
            days = np.linspace(0, uptake.time_d[-1], 100)
            smooth[name] = days, fit.at(days)
    title = "Oxygen used in each bottle, with no blank subtracted"
    return fit_figure(title, "Time, d", "Oxygen used, mg/L", curves, smooth)


def _sample_fraction(rows: Sheet, settings: BodSettings) -> float:
    for role in ("sample_fraction", "sample"):
        if rows.find(role) and rows.optional(role) is None:
            raise rows.column(role).error(0, "is empty: give the sample's amount, or 0 for a blank")
    if (share := rows.constant("sample_fraction")) is not None:
        return share
    if (sample_ml := rows.constant("sample")) is None:
        return settings.sample_fraction
    if not (volume_l := rows.constant("volume") or settings.volume_l):
        raise InputError(f"{rows.source}: how much does a bottle hold? Give as --set volume_l=0.3")
    if sample_ml > 1000 * volume_l * (1 + 1e-9):
        raise rows.column("sample").error(0, f"is more than the bottle's {1000 * volume_l:g} mL")
    return min(sample_ml / 1000 / volume_l, 1.0)


def _dilution(name: str, rows: Sheet, is_blank: bool, settings: BodSettings) -> DilutionBottle:
    if len(rows.column("do_start").cells) > 1:
        raise rows.column("bottle").error(1, "is there twice: give replicates one group instead")
    needed = ("do_start", "do_end", *(() if is_blank else ("sample_fraction", "sample")))
    empty = [role for role in needed if rows.find(role) and rows.optional(role) is None]
    for role in empty:
        reason = f"is empty, so bottle {name!r} is left out"
        rows.reading.note(str(rows.column(role).error(0, reason)))
    if is_blank:
        share = 0.0
    else:
        is_unknown = {"sample_fraction", "sample"} & set(empty)
        share = np.nan if is_unknown else _sample_fraction(rows, settings)
    return DilutionBottle(
        name,
        rows.names("group")[0] if rows.find("group") else name,
        float(rows.numbers("do_start")[0]),
        float(rows.numbers("do_end")[0]),
        share,
        (rows.constant("seed") or 0.0) if rows.find("seed") else None,
    )


ASSAY = bottle_assay(_evaluate, BodSettings, _ROLES, UNITS)
