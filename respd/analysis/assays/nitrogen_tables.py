"""Tables of nitrate, nitrite and ammonium over time, for the assays that read them."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from respd.analysis.assays.bottles import BottleResults, split_bottles
from respd.assays.aerobic.activity.settings import AurTableSettings
from respd.assays.aerobic.nitrogen_series import NitrogenSeries
from respd.base.records import Record
from respd.base.samples import Floats
from respd.files.sheet import BOTTLE, GROUP, Role, Sheet, fraction
from respd.report.results import nitrogen_figure


def _nitrogen(*names: str) -> Role:
    return Role((*names, *(f"{name}_n" for name in names)), "mg/L", -1, 1e4)


ROLES = {
    "bottle": BOTTLE,
    "group": GROUP,
    "nitrate": _nitrogen("nitrate", "no3"),
    "nitrite": _nitrogen("nitrite", "no2"),
    "nox": _nitrogen("nox"),
    "ammonium": _nitrogen("ammonium", "nh4", "nhx", "ammonia"),
    "vss": Role(("vss_g_l", "vss"), "g/L", 1e-3, 200),
    "sample_fraction": fraction("sample_fraction"),
}


def each_bottle(
    sheets: Sequence[Sheet],
    excluded: Sequence[str],
    evaluate: Callable[[NitrogenSeries, Sheet], Record],
    needed: Sequence[str] = ("nitrate", "nox"),
) -> BottleResults:
    """Evaluate the nitrogen series of each bottle in the tables separately.

    Every table must have one of the `needed` columns.
    """
    for sheet in sheets:
        if not any(map(sheet.find, needed)):
            sheet.column(needed[0])
    bottles = split_bottles(sheets, excluded)
    series = {name: _series(rows) for name, rows in bottles.items()}
    results = [
        {"time_s": 0.0, "bottle": name, **evaluate(series[name], rows)}
        for name, rows in bottles.items()
    ]
    return BottleResults(results, [partial(nitrogen_figure, series)])


def vss_g_l(rows: Sheet, settings: AurTableSettings) -> float | None:
    """Return a bottle's volatile suspended solids: from its rows, or else from the settings."""
    return rows.constant("vss") or settings.vss_g_l


def _series(rows: Sheet) -> NitrogenSeries:
    time_h = rows.days() * 24
    nitrate, nitrite, nox, ammonium = (
        _values(rows, role, len(time_h)) for role in ("nitrate", "nitrite", "nox", "ammonium")
    )
    if np.isnan(nitrate).all():
        nitrate = nox if np.isnan(nitrite).all() else nox - nitrite
    elif np.isnan(nitrite).all():
        nitrite = nox - nitrate
    return NitrogenSeries(time_h, nitrate, nitrite, ammonium)


def _values(rows: Sheet, role: str, count: int) -> Floats:
    return rows.numbers(role) if rows.find(role) else np.full(count, np.nan)
