"""respd for notebooks and scripts: what the file commands give, as Python values.

    from respd import api

    rates = api.analyze("run.csv", "lss", {"volume_l": 2}, from_time="5min")
    [bod] = api.assay("bod", {"time_d": [1, 2, 3, 5, 7], "bod_mg_l": [109, 149, 170, 191, 213]})

These rules hold for every function:

- A table is the path of a file, a mapping from headings to columns of values, or a pandas
  DataFrame. Columns are read as a CSV file with those headings would be, so the first row of values
  is "line 2" in a message. A DataFrame's index counts as a column if it has a name or holds times.
- `settings` holds the keys of the command's `--set`. A value of None or NaN is as if not given.
- Other keywords are the command's options, with underscores: `time_unit="min"`. `--from` and `--to`
  are `from_time` and `to_time`. A list repeats an option, and a mapping gives `NAME=VALUE` pairs:
  `column={"do": "O2", "temperature": "T1"}`.
- `report="bod.html"` writes a report, which shows the `sample`, `operator` and `notes` that you
  give. It replaces an existing file only with `force=True`.
- `note` is called once with each thing that was detected, assumed or skipped. By default these are
  printed on standard error.
- Bad input raises `InputError` with the command's message. Other failures raise `RespdError`.

The work is done in the caller's process. Only the names in this module are a stable interface.
"""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from respd.analysis import inspection, recordings
from respd.analysis.assays import find_assay, run_assay
from respd.analysis.outputs import REPORT_KEYS, analysis_files
from respd.analysis.request import Request, as_texts, each_once
from respd.analysis.result import Analysis
from respd.base.assignments import assign, parse_settings
from respd.base.errors import InputError, RespdError
from respd.base.records import Record, plain
from respd.base.samples import Floats
from respd.files.source import Columns, Source, from_columns
from respd.files.text import Note

__all__ = ["InputError", "RespdError", "analyze", "assay", "fit", "inspect", "read"]

File = str | os.PathLike[str]
Table = File | Columns

# An option may also be spelled as its flag is.
_ALIASES = {"from": "from_time", "to": "to_time"}


def _print_note(message: str) -> None:
    print(f"note: {message}", file=sys.stderr)


def read(
    file: Table,
    settings: Mapping[str, Any] | None = None,
    *,
    note: Note = _print_note,
    **options: Any,
) -> dict[str, Floats]:
    """Read a logged table into columns with respd's names and units, as `respd convert` does.

    Args:
        file: A path, a mapping of columns or a DataFrame.
        settings: The conditions that the table lacks and a conversion of oxygen needs:
            `temperature_c`, `barometer_hpa` and `salinity_g_kg`.
        note: Is told what was detected or assumed.
        **options: How to read the table: `channel`, `column`, `unit`, `time_column`, `time_unit`,
            `from_time`, `to_time`, `header_line`, `decimal` and `date_order`.

    Returns:
        A NumPy array for each column, such as `time_s` and `do_mg_l`, with NaN for no reading.

    Raises:
        InputError: The table, a setting or an option is wrong.
    """
    return recordings.convert(_request([file], settings, options, note))


def inspect(file: Table, **options: Any) -> Record:
    """Describe how a table is read, as `respd inspect` does.

    Args:
        file: A path, a mapping of columns or a DataFrame.
        **options: Those of `read`, except `from_time` and `to_time`.

    Returns:
        A dictionary with the `header_lines`, the `columns` with their units and roles, the `time`
        span with its gaps, the `notes` on what was assumed or skipped, any `problem` that stops the
        readings from being used, and the command to try `next`.

    Raises:
        InputError: No table can be found in the file, or an option is wrong.
    """
    return inspection.inspect_file(_request([file], None, options, _print_note))


def analyze(
    file: Table,
    principle: str,
    settings: Mapping[str, Any] | None = None,
    *,
    slope: str | Sequence[str] = (),
    blank: str | Sequence[str] = (),
    note: Note = _print_note,
    **options: Any,
) -> list[Record]:
    """Estimate rates from a logged table with the daemon's estimators, as `respd analyze` does.

    Args:
        file: A path, a mapping of columns or a DataFrame.
        principle: How the rig measures, such as `"lss"` for a closed vessel or `"lfs"` for an
            aerated one.
        settings: The principle's settings, such as `{"volume_l": 2}`. The findings of a rig check
            go here too, such as `{"rig_check.span": 0.92}`.
        slope: Stretches over which to fit a straight line in place of the model, such as `"all"`
            or `"5min:20min"`. For `"lss"` only.
        blank: Columns or channels whose mean slope is subtracted.
        note: Is told what was detected or assumed.
        **options: Those of `read`, and `report` or `plot` with the path of a file to write.

    Returns:
        A dictionary for each rate, result and event, which `type` tells apart. A rate or result
        has `quality` and `flags`, and None for a number that could not be estimated.
        docs/reference/fields.md explains the fields.

    Raises:
        InputError: The table, a setting or an option is wrong, or any vessel gives no rate.
    """
    options |= {"slope": slope, "blank": blank}
    request = _request([file], settings, options, note)
    return _run(lambda own: recordings.analyze(principle, own), request)


def assay(
    name: str,
    files: Table | Sequence[Table],
    settings: Mapping[str, Any] | None = None,
    *,
    note: Note = _print_note,
    **options: Any,
) -> list[Record]:
    """Evaluate an assay, as `respd assay NAME` does.

    Args:
        name: The assay, such as `"bod"`, `"bmp"` or `"toxicity"`. `respd assay --help` lists them.
        files: One table or a list of them. Each is a path, a mapping of columns or a DataFrame.
        settings: The assay's settings, such as `{"day": 7}`.
        note: Is told what was detected or assumed.
        **options: Those that `respd assay NAME --help` lists, such as `exclude="B3"` or
            `report="bod.html"`. `dose` takes a list with a text or a dictionary for each dose.

    Returns:
        A dictionary for each result, with `quality` and `flags`, and None for a number that could
        not be estimated. docs/reference/fields.md explains the fields.

    Raises:
        InputError: The name, a table, a setting or an option is wrong.
    """
    has_curves = find_assay(name).has_curves
    request = _request(_listed(files), settings, options, note)
    return _run(lambda own: run_assay(name, own), request, has_curves)


def fit(
    files: Table | Sequence[Table],
    model: str | Sequence[str],
    settings: Mapping[str, Any] | None = None,
    *,
    note: Note = _print_note,
    **options: Any,
) -> list[Record]:
    """Fit a kinetic model to respirograms, as `respd fit` does.

    Args:
        files: One table of rates or DO, or a list of them, which are fitted jointly. Each is a
            path, a mapping of columns or a DataFrame.
        model: A shipped model such as `"monod"`, or the path of a `.toml` model. Of a list of
            models, the best is chosen.
        settings: The settings of the vessel, such as `{"volume_l": 2}`.
        note: Is told what was detected or assumed, and each warning about a fit.
        **options: Those that `respd fit --help` lists, such as `fix={"y_h": 0.67}`,
            `bound={"k_s": "0.1:10"}`, `each=True` or `curves="curves.csv"`.

    Returns:
        A dictionary for each fit: one, or with `each` one for each dose. Its `parameters` give
        each parameter's `value`, `sd` and `unit`, and it has `quality`, `flags` and `warnings`.

    Raises:
        InputError: A table, a model, a setting or an option is wrong.
        RespdError: The fit failed, or ran out of time.
    """
    # The fits need more of SciPy than the other functions do, and it is slow to import.
    from respd.analysis import fits

    request = _request(_listed(files), settings, options, note)
    records = _run(lambda own: fits.fit(as_texts(model), own), request, has_curves=True)
    for record in records:
        for warning in record["warnings"]:
            request.note(warning)
    return records


def _run(
    analyse: Callable[[Request], Analysis], request: Request, has_curves: bool = False
) -> list[Record]:
    """Run an analysis, write the files that the options name, and return its plain records."""
    options = dict(request.options)
    keys = ("report", "plot", "curves") if has_curves else ("report", "plot")
    paths: dict[str, Any] = {key: Path(path) for key in keys if (path := options.pop(key, None))}
    about = {key: options.pop(key) for key in REPORT_KEYS if key in options}
    with analysis_files(request.sources, **paths, **about) as write:
        analysis = analyse(Request(request.sources, request.settings, options, request.note))
        analysis.raise_failures()
        write(analysis)
    return [plain(record) for record in analysis.records]


def _request(
    tables: Sequence[Table],
    settings: Mapping[str, Any] | None,
    options: Mapping[str, Any],
    note: Note,
) -> Request:
    names = [f"table {n + 1}" for n in range(len(tables))] if len(tables) > 1 else ["table"]
    sources = [_source(table, name) for table, name in zip(tables, names, strict=False)]
    spelled = {_ALIASES.get(key, key.replace("-", "_")): value for key, value in options.items()}
    given = {key: _as_list(value) for key, value in spelled.items()}
    # Release 0.1.0 passed every keyword on to the command, so these two flags were accepted.
    given.pop("json", None)
    table = parse_settings(as_texts(given.pop("set", None)))
    if settings is not None and not hasattr(settings, "items"):
        raise InputError(f"settings must be a dictionary, not {settings!r}")
    for key, value in () if settings is None else settings.items():
        if (value := plain(_as_list(value))) is not None:
            assign(table, str(key), value)
    return Request(sources, table, given, each_once(note))


def _listed(files: Table | Sequence[Table]) -> Sequence[Table]:
    return files if isinstance(files, Sequence) and not isinstance(files, str) else [files]


def _as_list(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


def _source(table: Table, name: str) -> Source:
    if isinstance(table, str | os.PathLike):
        return Path(table)
    if not hasattr(table, "items"):
        raise InputError(
            f"{name}: give a path, a mapping of columns or a DataFrame, not {type(table).__name__}"
        )
    return from_columns(table, name)
