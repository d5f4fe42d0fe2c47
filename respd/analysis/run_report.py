"""Makes the report of a run that the daemon has stored."""

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from respd.analysis.catalog import fields_of
from respd.analysis.stored_runs import Annotations
from respd.base.errors import InputError, suggest
from respd.base.records import FittedCurve, Record
from respd.base.samples import Trace
from respd.principles import find_principle, principle_names
from respd.report.averages import RateSummary
from respd.report.compose import compose, sample_facts, temperature_facts
from respd.report.document import Document
from respd.report.doses import Dose, assay_figures, respirogram_figures
from respd.report.findings import Findings, Rates, grouped
from respd.report.lead import leading
from respd.report.traces import MOST_CURVES, trace_figure
from respd.report.wording import duration, utc
from respd.store.curves import read_curves
from respd.store.history import read_samples
from respd.store.reading import Archive, Selection, open_checked
from respd.store.runs import Run

_MOST_RATES = 5000
# A step between samples that is this many times the usual one is drawn as a gap.
_GAP_STEPS = 6
_DOSES = ("dose_started", "dose_intended", "added_by_hand")
_PROGRAM_SETTINGS = (
    "The settings below are the respirometer's. Those of an assay, such as an assumed yield, are "
    "in the program that ran it."
)
# Events and results within this time of each other are of one dose.
_ONE_DOSE_S = 60.0


def only_respirometer(archive: Archive) -> str:
    """Return the name of the respirometer that has stored runs, if there is exactly one."""
    names = [name for name in archive.names if archive.runs(name)]
    if not names:
        raise InputError("there is no such run: none has been stored")
    if len(names) > 1:
        raise InputError(f"--respirometer: {suggest('', names)}")
    return names[0]


def find_run(archive: Archive, name: str, number: str) -> Run:
    """Return a respirometer's run by its number, or its latest for `last`."""
    runs = {str(run.number): run for run in archive.runs(name)}
    run = runs.get(next(reversed(runs), "") if number == "last" else number)
    if run is None:
        stored = ", ".join(runs) or "none"
        raise InputError(f"there is no such run of {name}; its stored runs are: {stored}")
    return run


def run_report(node: str, data_dir: Path, archive: Archive, name: str, run: Run) -> Document:
    """Return the report of a run. `respd.report.document.as_html` makes a file of it.

    `archive` is the database in `data_dir`, opened in the thread that calls this.
    """
    selection, annotations = Selection(run.number), Annotations.of(archive, name)

    def read(kind: str) -> Iterator[Record]:
        for record in archive.records([name], kind, selection):
            time_s = record.get("clock_s") or datetime.fromisoformat(record["time"]).timestamp()
            yield annotations.applied(record) | {"time_s": time_s - run.start_s}

    first = next(read("rate"), {})
    principle = first.get("principle") or run.settings.get("principle", "")
    fields = fields_of({"principle": principle})
    summary = RateSummary(fields)
    rates = _thinned(read("rate"), summary)
    records, events = list(read("result")), list(read("event"))

    # The calibrations that this run used may have been made in earlier runs.
    used = {identifier for r in (*rates, *records) for identifier in r.get("calibrations", ())}
    earlier = archive.records([name], "result") if used else ()
    records += [r for r in earlier if r.get("calibration") in used and r["run"] != run.number]

    areas = [record for record in records if record.get("assay") == "bod_st"]
    results = grouped(records, fields_of)
    doses = _doses(events, areas)
    trace = _trace(read_samples(data_dir, name, run.start_s, run.end_s), run.start_s)
    figures = [trace_figure(trace, rates, fields, doses, _curves(data_dir, rates))]
    made_for = [figure for own in results for figure in assay_figures(own, rates, doses)]
    figures += made_for or respirogram_figures(rates, doses)

    title = f"{node}/{name}, run {run.number}"
    sample = [
        *sample_facts(run.details, run.settings.get("vss_g_l")),
        *_conditions(title, run, summary),
        ("Calibrations by respd", ", ".join(sorted(used)) or "none"),
    ]
    # The report of a program that ran one assay is named after that assay.
    assays = {own.assay for own in leading(results)} - {"bod_st", "fit"}
    findings = Findings(
        next(iter(assays)) if len(assays) == 1 else principle,
        run.details.name or title,
        sample,
        results,
        [Rates(principle, fields, summary, rates)] if rates else [],
        events,
        figures,
        description=[_PROGRAM_SETTINGS] if assays else [],
        settings=run.settings | run.details.model_dump(include={"vss_g_l"}, exclude_none=True),
        declarations=[find_principle(principle).settings] if principle in principle_names() else [],
    )
    return compose(findings)


def _conditions(title: str, run: Run, summary: RateSummary) -> Iterator[tuple[str, str]]:
    """Yield where and when a run was measured, and at what temperature."""
    yield "Respirometer", title
    if run.end_time and run.end_s:
        span = f"to {utc(run.end_time)} UTC ({duration(run.end_s - run.start_s)})"
    else:
        span = "UTC, and not stopped yet, so these results may change"
    yield "Measured", f"{utc(run.start_time)} {span}"
    yield from temperature_facts(summary)
    if run.reconfigured:
        yield "Settings", "They changed during the run. Those of its start are listed."


def _thinned(rates: Iterable[Record], summary: RateSummary) -> list[Record]:
    """Add every rate to `summary`, and return evenly spaced ones with all that are excluded."""
    kept, excluded, stride = list[Record](), list[Record](), 1
    for count, rate in enumerate(rates):
        summary.add(rate)
        if rate.get("excluded"):
            excluded.append(rate)
        elif count % stride == 0:
            kept.append(rate)
        if len(kept) > _MOST_RATES:
            kept, stride = kept[::2], 2 * stride
    return sorted([*kept, *excluded], key=lambda rate: rate["time_s"])


def _doses(events: Sequence[Record], areas: Sequence[Record]) -> list[Dose]:
    """Return each dose once, though both the pump and the estimator may have reported it."""
    merged: list[Record] = []
    reports = [*(event for event in events if event["event"] in _DOSES), *areas]
    for report in sorted(reports, key=lambda report: report["time_s"]):
        known = {key: value for key, value in report.items() if value is not None}
        last = merged[-1] if merged else {"time_s": -math.inf}
        is_other = known.get("label", last.get("label")) != last.get("label", known.get("label"))
        if report["time_s"] - last["time_s"] > _ONE_DOSE_S or is_other:
            merged.append(known)
        else:
            merged[-1] = known | last
    return [
        Dose(
            own["time_s"],
            own.get("sample") or own.get("label"),
            own.get("duration_s") if "assay" in own else None,
            own.get("label"),
            bool(own.get("excluded")),
        )
        for own in merged
    ]


def _curves(data_dir: Path, rates: Sequence[Record]) -> list[FittedCurve]:
    """Return the stored curves of the rates, if they are few enough to tell apart."""
    if len(rates) > MOST_CURVES:
        return []
    with open_checked(data_dir) as connection:
        return [
            FittedCurve(
                rate["time_s"] + np.array(own["offset_s"], float),
                own["measured"],
                own["fitted"],
                own["column"],
            )
            for rate in rates
            for own in read_curves(connection, rate)
        ]


def _trace(samples: list[Record], start_s: float) -> Trace | None:
    if not samples:
        return None
    names = [name for name, value in samples[-1].items() if not isinstance(value, str | list)]
    columns = {name: np.array([sample.get(name) for sample in samples], float) for name in names}
    # A line must not bridge a time without samples.
    steps = np.diff(times := columns["clock_s"])
    gaps = np.flatnonzero(steps > _GAP_STEPS * (np.median(steps) if steps.size else 0))
    columns = {name: np.insert(own, gaps + 1, np.nan) for name, own in columns.items()}
    columns["clock_s"] = np.insert(times, gaps + 1, times[gaps] + 1e-3)
    return Trace(columns.pop("clock_s") - start_s, columns)
