"""Runs the aerobic assays of programs on logged files of DO or of rates."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from respd.analysis import experiments
from respd.analysis.assays import FileAssay
from respd.analysis.options import FILE_OPTIONS, Option
from respd.analysis.request import Request, as_texts
from respd.analysis.result import Analysis
from respd.assays.aerobic.dose_series.ic50 import Ic50
from respd.assays.aerobic.experiment import AerobicAssay, Experiment, aerobic_assay_type
from respd.base.assignments import parse_settings
from respd.base.errors import InputError, suggest
from respd.base.fields import Fields
from respd.base.records import PendingRecord, Record
from respd.base.validation import validate
from respd.principles import find_principle
from respd.principles.common.fields import R_O2
from respd.principles.common.settings import AerobicSettings
from respd.report.doses import Dose, assay_figures, ic50_figures
from respd.report.figures import Figure
from respd.report.findings import Results
from respd.report.set_up import dose_tables
from respd.report.traces import trace_figure

_OPTIONS = (
    Option(
        "principle", "NAME", "How DO was measured: lfs by default, or rates for a file of rates."
    ),
    Option(
        "dose",
        "LABEL[,KEY=VALUE]...",
        "One for each dose, in order. Keys: cod_mg_l, nitrogen_mg_l, substance_mg_l, "
        "volume_l, and time_s for a dose that the file does not show.",
        "many",
    ),
    *FILE_OPTIONS,
)


def aerobic_assay(name: str) -> FileAssay:
    """Return the assay of this name in `respd.assays.aerobic` as one that reads files."""
    kind, files = aerobic_assay_type(name), "DO or rates, in time order."
    settings = kind.settings_type, AerobicSettings
    return FileAssay(partial(_evaluate, name), kind.units, _OPTIONS, files, settings=settings)


def _evaluate(name: str, request: Request) -> Analysis:
    principle = request.text("principle")
    if principle is None:
        principle = _likely_principle(name, request)
    kind, rig_type = aerobic_assay_type(name), experiments.settings_type(principle)

    # One table holds the settings of the assay and those of the respirometer.
    assay_keys, rig_keys = kind.settings_type.model_fields.keys(), rig_type.model_fields.keys()
    for key in request.settings:
        if key not in assay_keys | rig_keys:
            raise InputError(f"--set {key}: unknown key; {suggest(key, assay_keys | rig_keys)}")
    assay_table = {key: value for key, value in request.settings.items() if key in assay_keys}
    rig_table = {key: value for key, value in request.settings.items() if key in rig_keys}
    assay = kind(validate(kind.settings_type, assay_table))
    rig = validate(rig_type, rig_table | {"principle": principle})

    doses = _dose_notes(request.options.get("dose"))
    experiment = experiments.read_experiment(
        request.sources, rig, doses, request.reading, request.note
    )
    if problems := list(assay.problems(experiment.additions)):
        raise InputError("\n".join(f"{name} {problem} (see --dose)" for problem in problems))
    records = [
        {"type": found.type, "time_s": found.time_s, **found.fields}
        for found in assay.evaluate(experiment)
        if isinstance(found, PendingRecord)
    ]
    is_rates = principle == experiments.RATES
    rate_fields = Fields(R_O2) if is_rates else find_principle(principle).units
    return Analysis(
        records,
        assay.units,
        assay.settings.model_dump() | rig.model_dump(),
        [partial(_figures, assay, experiment, records, rate_fields)],
        remarks=assay.remarks(records),
        declarations=[kind.settings_type, rig_type],
        principle=None if is_rates else principle,
        tables=dose_tables(experiment.additions),
    )


def _likely_principle(name: str, request: Request) -> str:
    """Choose how to read files for which no `--principle` is given."""
    file, reading = request.sources[0], request.reading
    if experiments.holds_only_rates(file, reading):
        return experiments.RATES
    is_undosed = name == "our" and not request.options.get("dose")
    if is_undosed and experiments.holds_one_decline(file, reading):
        request.note(
            "the DO falls in one straight line, so it is read as a closed bottle (--principle lss)"
        )
        return "lss"
    return "lfs"


def _figures(
    assay: AerobicAssay[Any],
    experiment: Experiment,
    records: Sequence[Record],
    rate_fields: Fields,
) -> list[Figure]:
    """Return the figures that are made for the assay, and then that of the whole experiment."""
    doses = [
        Dose(own.time_s, own.sample or own.label, (own.result or {}).get("duration_s"), own.label)
        for own in experiment.additions
    ]
    figures = ic50_figures(assay.curves(experiment)) if isinstance(assay, Ic50) else []
    if results := [record for record in records if record["type"] == "result"]:
        found = Results(results[0]["assay"], results, assay.units)
        figures += assay_figures(found, experiment.rates, doses)
    return [*figures, trace_figure(None, experiment.rates, rate_fields, doses)]


def _dose_notes(given: Any) -> list[experiments.DoseNote]:
    """Read the `dose` option: one dose or a list of them, each a text, a mapping or a list."""
    doses = given if isinstance(given, list | tuple) else [given] if given else []
    notes = []
    for dose in doses:
        parts = as_texts(dose) if isinstance(dose, Mapping) else ",".join(as_texts(dose)).split(",")
        assignments = [part if "=" in part else f"label={part}" for part in parts]
        notes.append(
            validate(experiments.DoseNote, parse_settings(assignments, "--dose"), "--dose")
        )
    return notes
