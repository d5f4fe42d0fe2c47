"""What a report is made from, in the same form for analysed files and for stored runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

from respd.base.fields import Fields
from respd.report.averages import RateSummary
from respd.report.document import Table
from respd.report.figures import Figure
from respd.report.methods import Method, find_method
from respd.report.values import Values

# These kinds of result record what was done to the rig, and never lead a report.
_HOUSEKEEPING = ("dose", "calibration", "rig_check")


@dataclass(frozen=True)
class Results:
    """The results of one assay, with the declarations of their fields."""

    assay: str
    records: Sequence[Values]
    fields: Fields

    @property
    def method(self) -> Method:
        """The description of the assay."""
        return find_method(self.assay, self.records)

    @property
    def is_measurement(self) -> bool:
        """Whether these are results on a sample, and not doses or calibrations."""
        return self.assay not in _HOUSEKEEPING

    @property
    def counts_rig_error(self) -> bool:
        """Whether the assay has carried the rates' systematic error into its uncertainty."""
        totals = [own.total_sd for own in self.fields.declared.values() if own.total_sd]
        is_known = any(record.get(name) is not None for record in self.records for name in totals)
        return self.method.shares_rig_error and is_known


def grouped(records: Sequence[Values], fields_of: Callable[[Values], Fields]) -> list[Results]:
    """Sort result records by their assay. Live fits of different models are kept apart."""
    kinds: dict[tuple[str, str | None], list[Values]] = {}
    for record in records:
        kinds.setdefault((record["assay"], record.get("model")), []).append(record)
    # A live fit declares only the estimates that it has, so the fullest record is asked.
    return [Results(assay, own, fields_of(max(own, key=len))) for (assay, _), own in kinds.items()]


@dataclass(frozen=True)
class Rates:
    """The rates of one vessel."""

    principle: str
    fields: Fields
    summary: RateSummary
    # The rates to list. Of a very long run these are only some, while the summary counts all.
    records: Sequence[Values]
    # The vessel's name, where a report has several.
    vessel: str = ""


@dataclass(frozen=True)
class Findings:
    """Everything that goes into one report."""

    # The principle or assay that the report is named after.
    method: str
    subtitle: str
    # Labelled facts on the sample and on where the data came from.
    sample: Sequence[tuple[str, str]]
    results: Sequence[Results] = ()
    rates: Sequence[Rates] = ()
    events: Sequence[Values] = ()
    figures: Sequence[Figure] = ()
    # The principle that gave an assay its rates, if the rates themselves are not reported.
    principle: str | None = None
    # More paragraphs on the method, and tables of the set-up.
    description: Sequence[str] = ()
    tables: Sequence[Table] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    # The classes that declare the settings. Where two have a key, the first counts.
    declarations: Sequence[type[BaseModel]] = ()
    # What was detected, assumed, skipped or left out on the way.
    notes: Sequence[str] = ()
    # Why a vessel or a file gave no result.
    failures: Sequence[str] = ()
