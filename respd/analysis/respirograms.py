"""Reads logged files as the respirograms that kinetic models are fitted to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from respd.base.errors import InputError, located
from respd.base.records import PendingRecord
from respd.base.samples import Trace
from respd.base.validation import validate
from respd.files.recording import FileOptions, Recording
from respd.files.source import Source
from respd.files.text import Note
from respd.kinetics.experiment import Experiment, Signal, split_doses
from respd.kinetics.settings import FitFileSettings
from respd.principles import (
    BAROMETER,
    CONTENTS,
    DISSOLVED_OXYGEN,
    OXYGEN_UPTAKE,
    TEMPERATURE,
    Input,
    Output,
    Signals,
)
from respd.principles.common.corrections import with_true_do
from respd.principles.lfs.principle import PRINCIPLE
from respd.principles.lfs.settings import LfsSettings

# In the order of preference.
_ROLES: dict[str, Signal] = {"r_o2": "r_o2_mg_l_h", "r_exo": "r_exo_mg_l_h", "do": "do_mg_l"}
_SIGNALS: Signals = {
    "do": DISSOLVED_OXYGEN.optional(),
    "r_o2": OXYGEN_UPTAKE.optional(),
    "r_exo": replace(OXYGEN_UPTAKE.optional(), column="r_exo_mg_l_h"),
    "air": Output("air", required=False),
    "dose": Input("dose_l", "L", 0, required=False),
    "vessel": CONTENTS["vessel"],
    "temperature": TEMPERATURE,
    "barometer": BAROMETER,
}
_SAME_DOSE_S = 300.0
_NEEDED_DO = replace(
    DISSOLVED_OXYGEN, otherwise="for a rate, name it r_o2_mg_l_h or give --column r_o2=NAME"
)


def read_experiments(
    file: Source,
    settings: FitFileSettings,
    reading: FileOptions,
    note: Note,
    doses_at: Sequence[str] = (),
) -> list[Experiment]:
    """Return an experiment for each dose in a file.

    A column of rates is preferred to one of DO, unless `--column` names the DO.
    """
    own_roles = {column: role for role, column in _ROLES.items()}
    columns = [f"{own_roles[c]}={c}" if c in own_roles else c for c in reading.columns or ()]
    recording = Recording(file, _SIGNALS, settings, replace(reading, columns=columns), note)
    if len(recording.chosen_columns()) > 1:
        raise InputError("--column: a fit takes one vessel from each file")
    named = {text.partition("=")[0] for text in columns} & _ROLES.keys()
    named |= {"do"} if recording.chosen_columns() else set()
    wanted = [signal for role, signal in _ROLES.items() if role in named or not named]
    trace = recording.trace()
    signal = next((signal for signal in wanted if signal in trace.columns), None)
    if signal is None and "do_mg_l" in wanted:
        recording.read_as({**_SIGNALS, "do": _NEEDED_DO}, settings)
        trace, signal = recording.trace(), "do_mg_l"
    if signal is None:
        raise InputError(f"{file}: the column of the rate holds no readings")
    marks_s = [recording.seconds(text, "--dose-at") for text in doses_at]
    with located(file):
        experiments = split_doses(with_true_do(trace), signal, settings.volume_l, marks_s)
    if signal == "do_mg_l" and 0 in trace.columns.get("air", ()):
        experiments = _with_measured_kla(experiments, trace, settings)
    if settings.dose_l and not settings.volume_l:
        raise InputError("--set dose_l needs --set volume_l too")
    if not marks_s and "dose_l" not in trace.columns and any(e.dosed_by_s for e in experiments):
        times = ", ".join(f"{experiment.dose_s:.0f}" for experiment in experiments)
        note(f"{file} seems to have been dosed near {times} s (see --dose-at)")
    for number, experiment in enumerate(experiments):
        name = f"{file}, dose {number + 1}" if len(experiments) > 1 else str(file)
        dilution = experiment.dilution
        if settings.dose_l and settings.volume_l and not dilution:
            dilution = settings.dose_l / (settings.volume_l + (number + 1) * settings.dose_l)
        warmth = trace.columns.get("temperature_c", np.zeros(0))
        warmth = warmth[~np.isnan(warmth)]
        temperature_c = float(warmth.mean()) if warmth.size else None
        experiments[number] = replace(
            experiment, name=name, dilution=dilution, temperature_c=temperature_c
        )
    return experiments


def _with_measured_kla(
    experiments: Sequence[Experiment], trace: Trace, settings: FitFileSettings
) -> list[Experiment]:
    """Give each experiment the kLa that the LFS estimator finds from air interruptions."""
    own = validate(
        LfsSettings,
        settings.model_dump(exclude={"dose_l"}, exclude_unset=True) | {"principle": "lfs"},
    )
    reports = PRINCIPLE.analyze(trace, own)
    results = [
        r for r in reports if isinstance(r, PendingRecord) and r.fields.get("assay") == "bod_st"
    ]
    informed = []
    for experiment in experiments:
        near = [r.fields for r in results if abs(r.time_s - experiment.dose_s) < _SAME_DOSE_S]
        fields = near[0] if near and near[0].get("s_star_source") == "interruption" else {}
        informed.append(experiment.with_kla(fields.get("kla_per_h"), fields.get("kla_sd")))
    return informed
