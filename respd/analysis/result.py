"""What an analysis of files returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from pydantic import BaseModel

from respd.analysis.request import Request, UnreportedNote
from respd.base.errors import InputError
from respd.base.fields import Fields
from respd.base.records import Record
from respd.report.document import Table
from respd.report.figures import Figure

# How records are best laid out for people: a table of rates and a line for each result, a row for
# each bottle, a column for each reactor, or the tables of a kinetic fit or of a standard test.
Layout = Literal["records", "bottles", "reactors", "fits", "standard"]


@dataclass(frozen=True)
class Analysis:
    """The records that an analysis found, and all that is needed to show them to people."""

    records: list[Record]
    # The declarations of the records' fields and flags.
    fields: Fields
    # The settings that were used, defaults included.
    settings: Mapping[str, Any]
    # Each makes one figure or a list of them, and is called only if a report or a plot is wanted.
    figures: Sequence[Callable[[], Figure | list[Figure]]] = ()
    layout: Layout = "records"
    # Why a vessel or a file gave no result, while the others may have.
    failures: Sequence[str] = ()
    # What people should be told below the records. Programs find the same in the records.
    remarks: Sequence[str] = ()
    # Makes the rows of the fitted curves, for `--curves`.
    curves: Callable[[], list[Record]] = field(default=list)
    # The principle or assay, as `respd.report.methods` names it.
    method: str = ""
    # The principle that gave an assay its rates.
    principle: str | None = None
    # What a report adds on the method, such as a model's description, and on the set-up.
    description: Sequence[str] = ()
    tables: Sequence[Table] = ()
    # The classes that declare the settings.
    declarations: Sequence[type[BaseModel]] = ()
    # The options that were given, and what was detected, assumed or skipped, for the report.
    options: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()

    def raise_failures(self) -> None:
        """Raise an `InputError` that lists the failures, if there are any."""
        if self.failures:
            raise InputError("\n".join(self.failures))


def keeping_notes(request: Request) -> tuple[Request, list[str]]:
    """Return a request that also adds its notes for the report to a list, and that list."""
    notes: list[str] = []

    def note(message: str) -> None:
        if not isinstance(message, UnreportedNote):
            notes.append(message)
        request.note(message)

    return replace(request, note=note), notes
