"""Figures of bottle tests."""

from collections.abc import Mapping, Sequence

from respd.assays.methane import MethaneCurve
from respd.records import Record
from respd.report.figures import Figure, Panel, Series


def methane_figure(curves: Mapping[str, MethaneCurve]) -> Figure:
    series = [Series(name, curve.time_d, curve.methane_nml) for name, curve in curves.items()]
    return Figure("Each bottle's methane, blanks included", "Time, d", [Panel("NmL", series)])


def results_figure(results: Sequence[Record], units: Mapping[str, str]) -> Figure:
    """The main figure of each result, with two standard uncertainties."""
    field = next(iter(units))
    stems = (key.removesuffix("_sd") for key in units if key.endswith("_sd"))
    stem = max((stem for stem in stems if field.startswith(stem)), key=len, default=field)
    shown = [result for result in results if result.get(field) is not None]
    names = [str(r.get("bottle") or r.get("group") or r.get("assay")) for r in shown]
    values, sds = [r[field] for r in shown], [r.get(f"{stem}_sd") or 0.0 for r in shown]
    series = Series("", range(len(shown)), values, "points", sds)
    return Figure("Results, ± 2 sd", "", [Panel(f"{stem}, {units[field]}", [series])], names=names)
