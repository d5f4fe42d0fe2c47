"""Reads logged files as the experiment that an aerobic assay evaluates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np
from pydantic import Field

from respd.analysis.request import UnreportedNote
from respd.assays.aerobic.experiment import Addition, Experiment
from respd.assays.standard.decline import straight_slope
from respd.base.contents import Contents, contents_of
from respd.base.errors import InputError
from respd.base.records import PendingRecord, Record
from respd.base.samples import Trace
from respd.base.settings import Label
from respd.files.recording import FileOptions, Recording
from respd.files.source import Source
from respd.files.text import Note
from respd.principles import (
    CONTENTS,
    DISSOLVED_OXYGEN,
    OXYGEN_UPTAKE,
    TEMPERATURE,
    Input,
    Output,
    Signals,
    find_principle,
)
from respd.principles.common.settings import AerobicSettings, RespirometerSettings

# In place of a principle, for a file that holds rates already.
RATES = "rates"
_RATE_SIGNALS: Signals = {
    "r_o2": OXYGEN_UPTAKE,
    "dose": Input("dose_l", "L", 0, required=False),
    "temperature": Input("temperature_c", "°C", required=False),
    **CONTENTS,
}
_ROLES = ("sample", "calibration", "reference", "acetate", "ammonium", "nitrite", "atu", "chlorate")
_LOWEST_DO_MG_L = 2.0
_ONE_DOSE_S = 60.0
_BETWEEN_FILES_S = 3600.0


class DoseNote(Contents):
    """What the user says of a dose."""

    label: Label | None = None
    volume_l: float | None = Field(None, gt=0)
    time_s: float | None = None


def settings_type(principle: str) -> type[RespirometerSettings]:
    """Return the settings class of an aerobic principle, or that for a file of rates."""
    kind = AerobicSettings if principle == RATES else find_principle(principle).settings
    if not issubclass(kind, AerobicSettings):
        raise InputError(f"--principle: {principle} measures no oxygen uptake")
    return kind


def holds_only_rates(file: Source, reading: FileOptions) -> bool:
    """Tell whether a file has a column of rates and none of DO."""
    roles = {text.partition("=")[0] if "=" in text else "do" for text in reading.columns or ()}
    if roles & {"do", "r_o2"}:
        return "r_o2" in roles
    signals = {**_RATE_SIGNALS, "do": Input("do_mg_l", "mg/L", required=False)}
    try:
        recording = Recording(
            file, signals, AerobicSettings(principle=RATES), reading, lambda _: None
        )
        return "do_mg_l" not in recording.trace().columns
    except InputError:
        return False


def holds_one_decline(file: Source, reading: FileOptions) -> bool:
    """Tell whether a file is the plain test in a closed bottle: one straight fall of DO."""
    signals: Signals = {
        "do": DISSOLVED_OXYGEN,
        "air": Output("air", required=False),
        "dose": _RATE_SIGNALS["dose"],
        "temperature": TEMPERATURE,
    }
    try:
        rig = AerobicSettings(principle="lss")
        trace = Recording(file, signals, rig, reading, lambda _: None).trace()
    except InputError:
        return False
    do_mg_l = trace.columns["do_mg_l"]
    slope = straight_slope(trace.time_s, do_mg_l, _LOWEST_DO_MG_L)
    if slope is None or {"air", "dose_l"} & trace.columns.keys():
        return False
    # An aerated vessel's DO falls too, but along a curve and for only a part of the file.
    is_whole = np.ptp(slope.time_s) >= np.ptp(trace.time_s[do_mg_l >= _LOWEST_DO_MG_L]) / 2
    is_straight = not {"not_linear", "several_declines"} & set(slope.flags)
    return bool(is_whole and is_straight and slope.fitted_mg_l[0] - slope.fitted_mg_l[-1] >= 1)


def read_experiment(
    files: Sequence[Source],
    settings: RespirometerSettings,
    notes: Sequence[DoseNote],
    reading: FileOptions,
    note: Note,
) -> Experiment:
    """Read the rates and doses of one experiment from files in time order.

    A file whose times do not follow those of the file before it is moved to an hour after its end.
    """
    rates: list[Record] = []
    additions: list[Addition] = []
    starts: list[float] = []
    end_s = -math.inf
    for file in files:
        is_rates = settings.principle == RATES
        signals = (
            _RATE_SIGNALS if is_rates else find_principle(settings.principle).signals(settings)
        )
        trace = Recording(file, signals, settings, reading, note).trace()
        if trace.time_s[0] <= end_s:
            shift_s = end_s + _BETWEEN_FILES_S - trace.time_s[0]
            note(f"{file}: its times are taken as {shift_s:.10g} s later, after the file before")
            trace = replace(trace, time_s=trace.time_s + shift_s)
        end_s = float(trace.time_s[-1])
        starts.append(float(trace.time_s[0]))
        found = _given_rates(trace) if is_rates else _estimates(trace, settings)
        rates += [record for record in found if "assay" not in record]
        additions += _additions(trace, [r for r in found if r.get("assay") == "bod_st"])
    additions = _in_vessel(_with_notes(additions, notes), settings.volume_l, starts)
    for addition in additions:
        note(UnreportedNote(f"a dose at {addition.time_s:.10g} s: {addition.label or 'no label'}"))
        near = get_close_matches(addition.label or "", _ROLES, 1, 0.8)
        if near and addition.label not in _ROLES:
            note(f"no assay knows the label {addition.label!r}; did you mean {near[0]!r}?")
    return Experiment(settings, rates, additions)


def _given_rates(trace: Trace) -> list[Record]:
    rows = (sample for sample in trace.samples() if "r_o2_mg_l_h" in sample.values)
    return [{"time_s": time_s, **row, "quality": "good", "flags": []} for time_s, row in rows]


def _estimates(trace: Trace, settings: RespirometerSettings) -> list[Record]:
    reports = find_principle(settings.principle).analyze(trace, settings)
    findings = (r for r in reports if isinstance(r, PendingRecord) and r.type != "event")
    return [{"time_s": finding.time_s, **finding.fields} for finding in findings]


def _additions(trace: Trace, results: Sequence[Record]) -> list[Addition]:
    """Return the doses that the file logs, and those that the estimator found in the DO."""
    logged: list[Addition] = []
    last_s = -math.inf
    for row in np.flatnonzero(trace.columns.get("dose_l", np.zeros(0)) > 0):
        time_s = float(trace.time_s[row])
        at = {name: float(column[row]) for name, column in trace.columns.items()}
        known: Mapping[str, float] = {name: v for name, v in at.items() if not math.isnan(v)}
        vessel_l, share = known.get("vessel_l"), known.get("biomass_share", 1.0)
        addition = Addition(time_s, None, known["dose_l"], vessel_l, Contents(), share)
        if time_s - last_s <= _ONE_DOSE_S:
            first = logged.pop()
            addition = replace(
                addition, time_s=first.time_s, volume_l=(first.volume_l or 0) + known["dose_l"]
            )
        logged.append(addition)
        last_s = time_s
    for result in results:
        near = [a for a in logged if abs(a.time_s - result["time_s"]) <= _ONE_DOSE_S]
        if near:
            logged[logged.index(near[0])] = replace(near[0], result=result)
        else:
            logged.append(Addition(result["time_s"], None, None, None, Contents(), result=result))
    return sorted(logged, key=lambda addition: addition.time_s)


def _with_notes(found: list[Addition], notes: Sequence[DoseNote]) -> list[Addition]:
    """Return the doses with what the user said of them.

    A note with a time describes the dose at that time, or adds one. The others go in order.
    """
    noted: list[Addition] = []
    for said in notes:
        if (time_s := said.time_s) is not None:
            near = next((a for a in found if abs(a.time_s - time_s) <= _ONE_DOSE_S), None)
            found = [addition for addition in found if addition is not near]
            noted.append(_described(near or Addition(time_s, None, None, None, Contents()), said))
    in_order = [said for said in notes if said.time_s is None]
    if in_order and len(in_order) != len(found):
        times = ", ".join(f"{addition.time_s:.10g} s" for addition in found) or "none"
        raise InputError(
            f"--dose: {len(in_order)} are given in order, but the doses found are: {times}. "
            "Give one for each, or add time_s=... to each"
        )
    noted += map(_described, found, in_order) if in_order else found
    return sorted(noted, key=lambda addition: addition.time_s)


def _described(addition: Addition, said: DoseNote) -> Addition:
    volume_l = said.volume_l or addition.volume_l
    return replace(addition, label=said.label, volume_l=volume_l, contents=contents_of(said))


def _in_vessel(
    additions: Sequence[Addition], first_l: float | None, starts: Sequence[float]
) -> list[Addition]:
    """Fill in the vessel's volume after each dose where the file does not log it.

    Each file is taken to begin with `first_l`, to which its doses add.
    """
    placed: list[Addition] = []
    added_l: dict[int, float] = {}
    for addition in additions:
        changes: dict[str, Any] = {}
        if first_l and addition.vessel_l is None:
            file = sum(start_s <= addition.time_s for start_s in starts)
            added_l[file] = added_l.get(file, 0.0) + (addition.volume_l or 0.0)
            vessel_l = first_l + added_l[file]
            changes = {"vessel_l": vessel_l, "biomass_share": first_l / vessel_l}
        placed.append(replace(addition, **changes))
    return placed
